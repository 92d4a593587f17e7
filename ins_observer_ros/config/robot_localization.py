"""Converts the parameters of one or two robot_localization filters and navsat_transform."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ..errors import InputError
from .ekf_filter import EkfTranslation, Reasons, is_in_map, read_number
from .ekf_sources import ACCELERATIONS, RATES, SOURCE_NAME, EkfSource, read_sources
from .values import PARAMETERS, Config
from .yaml_file import read_sections

_NAVSAT_ONLY = {"magnetic_declination_radians", "yaw_offset", "use_odometry_yaw", "wait_for_datum",
                "zero_altitude", "publish_filtered_gps", "datum"}  # fmt: skip
_NAVSAT_NEEDLESS = {
    "this behaviour is always on": r"publish_filtered_gps|use_local_cartesian",
    "no heading source is needed": r"use_odometry_yaw|delay",
    "navsat_transform_node is not needed": r"frequency|transform_timeout",
    "there is no utm frame": r"broadcast_.*",
}
_FILTERS_OUTPUT = re.compile(r"(.*/)?odom(etry)?[/_](filtered|local)([/_]\w+)?")


class Conversion(NamedTuple):
    config: Config
    to_check: list[str]
    left_out: list[str]
    """One line for each reason, with the names of the parameters."""
    use_sim_time: bool = False


def convert(paths: Sequence[Path]) -> Conversion:
    nodes: dict[str, dict[str, Any]] = {}
    for path in paths:
        for name, values in read_sections(path).items():
            nodes.setdefault(name, {}).update(values)
    shared = nodes.get("/**", {})
    filters = {n: shared | v for n, v in nodes.items() if any(map(SOURCE_NAME.fullmatch, v))}
    navsat = next((n for n, v in nodes.items() if v.keys() & _NAVSAT_ONLY), None)
    if not filters:
        raise InputError(
            f"{', '.join(map(str, paths))}: no node has a source such as imu0 or odom0, so this is "
            "not the file of robot_localization's ekf_node or ukf_node"
        )
    main = next((name for name, v in filters.items() if is_in_map(v)), next(iter(filters)))
    is_pair = is_in_map(filters[main])
    local = next((n for n, v in filters.items() if is_pair and not is_in_map(v)), None)
    use_sim_time = filters[main].pop("use_sim_time", False) is True
    converter = _Converter(filters[main], filters[local] if local is not None else None)
    converter.translate_navsat(None if navsat is None else dict(nodes[navsat]))
    converter.finish()
    for name in sorted(nodes.keys() - {main, navsat, "/**"}):
        why = (
            "keep that node, because it publishes the odom frame"
            if name == local
            else "these parameters belong to another node"
        )
        converter.omitted.add(f"all of {name}", why)
    config = Config(converter.values)
    return Conversion(config, converter.to_check, converter.left_out(), use_sim_time)


class _Converter:
    """Adapts the translation to ``observer_node``, which reads fixes and whole messages."""

    def __init__(self, main: dict[str, Any], local: dict[str, Any] | None) -> None:
        self.to_check: list[str] = []
        self.omitted = Reasons()
        self._has_local = local is not None
        self._filter = EkfTranslation(main, self._sources(main, local))
        self._inputs, self.values = self._filter.inputs, self._filter.values

    def left_out(self) -> list[str]:
        return [*self._filter.refused.lines(), *self.omitted.lines(), *self._filter.ignored.lines()]

    def _sources(self, main: dict[str, Any], local: dict[str, Any] | None) -> list[EkfSource]:
        """One node does the work of both filters, so it reads the sensors of both."""
        sources = read_sources(main)
        if local is None:
            return sources
        more = [source for source in read_sources(local) if not source.is_from_fixes]
        for source in [*sources]:
            if _FILTERS_OUTPUT.fullmatch(source.topic) and all(
                s.topic != source.topic for s in more
            ):
                sources.remove(source)
                self.omitted.add(
                    str(source), "the local filter's own sensors are used in its place"
                )
        # A pose in odom measures the robot's motion, and not its position in the map.
        return sources + [source._replace(is_differential=True) for source in more]

    def translate_navsat(self, navsat: dict[str, Any] | None) -> None:
        position = self._inputs.get("position")
        if position and position.is_from_fixes:
            self._use_fixes(self._inputs.pop("position"))
        elif not position and self._filter.is_in_map and navsat is None:
            self.values["gnss.topic"] = ""
        if navsat is None:
            return
        if not (self._filter.is_in_map or position):
            self.omitted.add(
                "all of navsat_transform", "keep that node, because the filter uses no fixes"
            )
            return
        if navsat.pop("zero_altitude", False) is True:
            self.values["planar"] = True
        self._translate_angles(navsat)
        self._translate_datum(navsat)
        for name in navsat.keys() - {"use_sim_time"}:
            why = (why for why, names in _NAVSAT_NEEDLESS.items() if re.fullmatch(names, name))
            self.omitted.add(name, next(why, "this package has no such setting"))

    def _use_fixes(self, source: EkfSource) -> None:
        for name in ("position.topic", "position.type", "position.use_orientation"):
            self.values.pop(name, None)
        self.omitted.add(str(source), "the fixes are read directly from gnss.topic")
        self.to_check.append("If your launch file remaps gps/fix, set gnss.topic to match.")
        if not self._filter.is_in_map:
            self.to_check.append(
                f"The fixes are fused in {self.values['map_frame']}, as they were before. That "
                "frame can jump, so it is given as map_frame. For a smooth odom frame below a "
                "map frame, remove map_frame and odom_frame, and set tf.mode to both."
            )

    def _translate_angles(self, navsat: dict[str, Any]) -> None:
        """navsat_transform adds both angles to the yaw, so its declination is positive west."""
        names = ("magnetic_declination_radians", "yaw_offset")
        angles_rad = [read_number(navsat, name) for name in names]
        for name in names:
            navsat.pop(name, None)
        if any(angles_rad):
            self._filter.set("heading.offset", math.remainder(sum(angles_rad), math.tau), names[1])
        if angles_rad[0]:
            self._filter.set("mag.declination", -angles_rad[0], names[0])

    def _translate_datum(self, navsat: dict[str, Any]) -> None:
        datum = navsat.pop("datum", None)
        if navsat.pop("wait_for_datum", False) is not True:
            if datum is not None:
                self.omitted.add("datum", "it had no effect, since wait_for_datum was not true")
        elif isinstance(datum, list):
            self._filter.set("datum", datum[:2], "datum")
            if datum[2:3] and datum[2] != 0:
                self.omitted.add("the datum's yaw", "map is always east, north, up")
        else:
            self.omitted.add(
                "wait_for_datum", "the first fix is the datum until the datum service sets another"
            )

    def finish(self) -> None:
        """Lists the guesses for the user to check, and removes what only ``ekf_node`` can do."""
        ekf = self._filter
        only_ekf_node = {"initial_state": ekf.start, "disabled_at_startup": ekf.starts_disabled}
        for name in (name for name, is_set in only_ekf_node.items() if is_set):
            self.omitted.add(name, "only ekf_node supports it")
        if ekf.output_frame:
            self.values["base_frame"] = ekf.output_frame
        for name, source in self._inputs.items():
            if source.kind != "imu" and (name[:3] == "imu" or f"{name}.type" not in self.values):
                self.values[f"{name}.topic"] = ""
                self.omitted.add(str(source), "only ekf_node can use it")
            elif advice := _advice(name, source, ekf.is_in_map):
                self.to_check.append(advice)
        if not any(self.values.get(f"{name}.topic") for name in ("imu", "wheel", "odometry")):
            self.to_check.append("No input measures the motion: set imu.topic or wheel.topic.")
        output = str(PARAMETERS["output.topic"].default)
        is_read = any(source.topic.lstrip("/") == output for source in self._inputs.values())
        if is_read:
            self.values["output.topic"] = "odometry/global"
            self.to_check.append(f"{output} is an input, so the output goes to odometry/global.")
        elif self._has_local:
            self.to_check.append(
                "Set output.topic to the topic that the filter for the map published. The local "
                f"filter also publishes {output}, unless that is remapped."
            )


def _advice(name: str, source: EkfSource, is_in_map: bool) -> str | None:
    topic = source.topic
    if name == "wheel":
        twist = (
            "" if source.has("vx") else " Its twist is used, so its driver must fill in the twist."
        )
        return f"{topic} is assumed to be wheel odometry.{twist}"
    if name.startswith("odometry"):
        return (
            f"{topic} is assumed to be odometry that drifts, and its pose is used. If it is a "
            "position in the map, give it as position.topic."
        )
    if name == "position":
        return None
    advice = []
    if not source.has(*RATES, *ACCELERATIONS):
        advice.append(
            f"All the rates and accelerations of {topic} are used, even those that were not "
            "selected."
        )
    if is_in_map and source.has("yaw") and source.is_absolute:
        advice.append(
            f"The yaw of {topic} is not used, because the heading is estimated from the motion. "
            "If that yaw is accurate, set heading.topic to this topic and heading.type to imu."
        )
    return " ".join(advice)
