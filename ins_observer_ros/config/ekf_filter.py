"""Translates the parameters of one robot_localization filter, for ``ekf_node`` and ``convert``."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import InputError
from ..geometry.pose import Pose
from ..geometry.rotation import from_rpy
from .ekf_sources import (
    ACCELERATIONS,
    FIELDS,
    RATES,
    SOURCE_NAME,
    EkfSource,
    allocate_inputs,
    read_sources,
)
from .values import Config

DEFAULT_RATE_HZ = 30.0  # robot_localization's default frequency
_EQUIVALENTS = {
    "map_frame": "map_frame",
    "odom_frame": "odom_frame",
    "base_link_frame": "base_frame",
    "transform_time_offset": "tf.time_offset",
    "frequency": "max_output_rate",
    "two_d_mode": "planar",
}
OUT_OF_PLANE = ("z", "roll", "pitch", "vz", "vroll", "vpitch")
_TYPES = {"odom": "odometry", "pose": "pose_with_covariance", "twist": "twist_with_covariance"}
_UNKNOWN = "robot_localization does not know this name either, so check its spelling"
_IGNORED = {
    "this tuning is not needed, because it is estimated automatically":
        r".*_covariance|.*_threshold|sensor_timeout|gravitational_acceleration|"
        r"imu\d+_remove_gravitational_acceleration",
    "control commands are not used, only the sensors":
        r".*control.*|.*celeration_(limits|gains)",
    "this behaviour is always on":
        r"print_diagnostics|reset_on_time_jump|smooth_lagged_data|history_length|"
        r".*_pose_use_child_frame",
    "this node does not need it":
        r".*_(queue_size|nodelay)|transform_timeout|debug.*|tf_prefix|"
        r"permit_corrected_publication|alpha|beta|kappa",
    "inputs must be numbered from 0 without gaps, and a lower number is missing":
        rf"{SOURCE_NAME.pattern}(_config|_differential|_relative)?",
}  # fmt: skip


class Reasons(dict[str, list[str]]):
    """The names of parameters, grouped by the reason that is reported for them."""

    def add(self, name: str, why: str) -> None:
        self.setdefault(why, []).append(name)

    def lines(self) -> list[str]:
        return [f"{', '.join(sorted(names))}: {why}" for why, names in self.items()]


def is_in_map(values: Mapping[str, Any]) -> bool:
    return _frame(values, "world_frame", "") == _frame(values, "map_frame", "map")


class EkfTranslation:
    """Sorts every given parameter into ``values``, ``ignored`` or ``refused``.

    If ``sources`` is given, it replaces the inputs that the parameters name.
    """

    def __init__(
        self, given: Mapping[str, Any], sources: Sequence[EkfSource] | None = None
    ) -> None:
        self.values: dict[str, object] = {}
        """The equivalent parameters of this package."""
        self.ignored = Reasons()
        """The settings that do not affect the result, or whose values are estimated here."""
        self.refused = Reasons()
        """The settings that this package cannot reproduce."""
        self._untranslated = {"frequency": DEFAULT_RATE_HZ, **given}
        for theirs, ours in _EQUIVALENTS.items():
            if theirs in self._untranslated:
                self.set(ours, self._untranslated.pop(theirs), theirs)
        self.is_in_map = is_in_map(given)
        self.output_frame = str(self._untranslated.pop("base_link_frame_output", "")).lstrip("/")
        self.start = self._pop_initial_pose()
        self.publishes_tf = self._pop_switch("publish_tf", True)
        self.publishes_acceleration = self._pop_switch("publish_acceleration", False)
        self.starts_disabled = self._pop_switch("disabled_at_startup", False)
        predicts_always = self._pop_switch("predict_to_current_time", False)
        self.values["predict"] = "always" if predicts_always else "when_late"
        if given.get("smooth_lagged_data") and abs(read_number(given, "history_length")) > 1.0:
            self.values["max_lateness"] = min(abs(read_number(given, "history_length")), 10.0)
            del self._untranslated["history_length"]
        self.inputs = self._translate_inputs(read_sources(given), sources)
        self._translate_frames()
        for name in self._untranslated:
            why = (why for why, names in _IGNORED.items() if re.fullmatch(names, name))
            self.ignored.add(name, next(why, _UNKNOWN))

    def set(self, name: str, value: object, theirs: str) -> None:
        try:
            self.values[name] = Config({name: value})[name]
        except InputError as error:
            self.refused.add(theirs, str(error))

    def _pop_switch(self, name: str, default: bool) -> bool:
        if not isinstance(value := self._untranslated.pop(name, default), bool):
            self.refused.add(name, f"it is {value!r:.80}, but must be true or false")
            return default
        return value

    def _pop_initial_pose(self) -> Pose | None:
        state = self._untranslated.pop("initial_state", [0.0] * len(FIELDS))
        is_list = isinstance(state, list) and len(state) == len(FIELDS)
        if not (is_list and all(isinstance(v, int | float) and abs(v) < 1e6 for v in state)):
            self.refused.add("initial_state", f"it must be a list of {len(FIELDS)} numbers")
            return None
        if any(state[3:5] + state[6:]):
            self.ignored.add("initial_state's tilt and motion", "they are measured by the sensors")
        x_m, y_m, z_m, _, _, yaw_rad = map(float, state[:6])
        is_given = any((x_m, y_m, z_m, yaw_rad))
        return Pose((x_m, y_m, z_m), from_rpy(0.0, 0.0, yaw_rad)) if is_given else None

    def _translate_inputs(
        self, own: list[EkfSource], sources: Sequence[EkfSource] | None
    ) -> dict[str, EkfSource]:
        for source in own:
            for ending in ("", "_config", "_differential", "_relative"):
                self._untranslated.pop(source.name + ending, None)
        is_planar = self.values.get("planar") is True
        inputs, needless, refused = allocate_inputs(sources or own, self.is_in_map, is_planar)
        for reasons, found in ((self.ignored, needless), (self.refused, refused)):
            for name, why in found.items():
                reasons.add(name, why)
        self.values["imu.topic"] = ""
        for name, source in inputs.items():
            self.set(f"{name}.topic", source.topic, source.name)
            if name in ("wheel", "position") or (name[:3] != "imu" and source.kind != "twist"):
                self.values[f"{name}.type"] = _TYPES[source.kind]
        if "wheel" in inputs:
            self.values["standstill"] = True
            if inputs["wheel"].may_be_wheels:
                self.values["vehicle"] = "wheeled"
        if "position" in inputs and inputs["position"].has("yaw"):
            self.values["position.use_orientation"] = True
        return inputs

    def apply_selections(self) -> None:
        """Records which selected fields are unused, and refuses a selection that is too small.

        Only ``ekf_node`` needs this, because only it limits itself to the selected fields.
        """
        inputs = self.inputs
        # A track of positions without its yaw appears to slide sideways, and an accelerometer would
        # contradict that.
        lacks_yaw = any(
            not (source.has_any("vx", "yaw") or source.is_differential)
            for name, source in inputs.items()
            if name == "wheel" or name.startswith("odometry")
        )
        for name, source in inputs.items():
            for why, names in _unused_fields(name, source, lacks_yaw).items():
                if unused := [field for field in names if source.has(field)]:
                    self.ignored.add(f"{source.name}'s {' '.join(unused)}", why)
            if lacks_yaw:
                inputs[name] = source._replace(fields=source.fields.difference(ACCELERATIONS))
        moves = not inputs.keys().isdisjoint(("wheel", "odometry"))
        is_inertial = "imu" in inputs and inputs["imu"].has_whole_accelerometer
        turning = [s for name, s in inputs.items() if name != "position"]
        if not (moves or is_inertial):
            why = (
                "no input measures the motion, so select vx, or x and y, or all three rates and "
                "all three accelerations of an IMU"
            )
            self.refused.add("the inputs", why)
        elif not any(source.has_any("yaw", *RATES) for source in turning):
            self.refused.add(
                "the inputs", "no input measures the rotation, so select a yaw or a yaw rate"
            )

    def _translate_frames(self) -> None:
        odom_frame = str(self.values.get("odom_frame", "odom")).lstrip("/")
        world_frame = _frame(self._untranslated, "world_frame", odom_frame)
        self._untranslated.pop("world_frame", None)
        if not (self.is_in_map or world_frame == odom_frame):
            self.refused.add("world_frame", "it must be the same as odom_frame or map_frame")
        if not (self.is_in_map or "position" in self.inputs):
            self.values["tf.mode"] = "odom_to_base" if self.publishes_tf else "odom_only"
        elif not self.publishes_tf:
            self.values["tf.mode"] = "none"
        elif self.is_in_map:
            self.values |= {"tf.mode": "map_to_odom", "odom.topic": ""}
        else:
            self.values["tf.mode"] = "map_to_base"
        if "position" in self.inputs and not self.is_in_map:
            # Absolute positions make their frame jump, and in this package only the map may jump.
            self.values |= {"map_frame": odom_frame, "odom_frame": f"{odom_frame}_unused"}


def _unused_fields(name: str, source: EkfSource, lacks_yaw: bool) -> dict[str, Sequence[str]]:
    if name.startswith("imu"):
        if lacks_yaw:
            return {"accelerations cannot be used with positions that lack a yaw": ACCELERATIONS}
        why = (
            "accelerations are used only if all three are selected, together with all three "
            "rates or with roll and pitch"
        )
        return {} if source.has_whole_accelerometer else {why: ACCELERATIONS}
    if name == "wheel":
        twice = [*(("x", "y") * source.has("vx")), *(("yaw",) * source.has("vyaw"))]
        return {
            "wheel odometry measures only the motion along the ground": OUT_OF_PLANE,
            "the motion is taken from the twist, and an absolute pose sets only the start": twice,
        }
    is_pose = name == "position" or source.has("x", "y", "yaw")
    return {"the pose of the same input is used instead": FIELDS[6:]} if is_pose else {}


def read_number(values: Mapping[str, Any], name: str) -> float:
    try:
        result = float(values.get(name, 0.0))
    except (TypeError, ValueError):
        result = math.nan
    if not math.isfinite(result):
        raise InputError(f"{name} is {values[name]!r:.80}, but must be a number")
    return result


def _frame(values: Mapping[str, Any], name: str, default: str) -> str:
    return str(values.get(name, default)).lstrip("/")
