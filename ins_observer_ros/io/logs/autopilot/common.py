"""What the PX4 and ArduPilot readers share: frame conversions and the selection of sensors.

Both autopilots use a forward-right-down (FRD) body frame and a north-east-down (NED) world frame.
This package uses forward-left-up (FLU) and east-north-up (ENU).
"""

import math
from collections.abc import Sequence
from pathlib import Path

from ....config.values import Config
from ....errors import InputError
from ....geometry.rotation import Quaternion, Vector, from_rpy, multiply
from ....sensors import AIDS, SENSORS, Sample
from ....sensors.gnss import NO_FIX, GnssFix
from ....sensors.velocity import GnssVelocity, Velocity
from ..log import Airframe, Log, Stream

MAV_TYPES: dict[float, Airframe] = {1: "fixed_wing", 10: "wheeled"}
MAV_TYPES |= dict.fromkeys((2, 13, 14, 15, 29, 35, 43), "multirotor")
"""The airframe for each MAV_TYPE of MAVLink. VTOLs, helicopters and boats have none."""
_Q_ENU_NED = from_rpy(math.pi, 0.0, 0.5 * math.pi)
_Q_FRD_FLU = from_rpy(math.pi, 0.0, 0.0)
_INPUTS = {sensor.name: sensor.input for sensor in SENSORS}


def flu(forward: float, right: float, down: float, scale: float = 1.0) -> Vector:
    return (scale * forward, -scale * right, -scale * down)


def enu(north: float, east: float, down: float) -> Vector:
    return (east, north, -down)


def q_enu_flu(q_ned_frd: Quaternion) -> Quaternion:
    return multiply(multiply(_Q_ENU_NED, q_ned_frd), _Q_FRD_FLU)


class AutopilotLog(Log):
    """Base class of both readers. ``_chosen`` maps each sensor in use to the name of its stream."""

    has_fixed_units, names_frames = True, False

    def _select_streams(
        self, config: Config, counts: dict[str, int], candidates: dict[str, list[str]]
    ) -> None:
        """Select the stream that each topic parameter names, or else the first candidate."""
        self._chosen: dict[str, str] = {}
        for source, names in candidates.items():
            if name := _named(self.path, source, config[f"{source}.topic"], names):
                self._chosen[source] = name
        if "imu" not in self._chosen:
            raise InputError(
                f"{self.path} has no IMU messages: enable IMU logging in the autopilot"
            )
        for source in ("gnss", *(aid.name for aid in AIDS if aid is not Velocity)):
            if not config[f"{source}.topic"] or source in self._chosen:
                continue
            if source in candidates:
                self.warn(f"the log has no messages for {source}.topic, so this sensor is not used")
            else:
                self.warn(f"{source}.topic is ignored: this input is not read from autopilot logs")
        self._uses_velocity = config["velocity.topic"] != "none"
        inputs = {name: _INPUTS[source] for source, name in reversed(self._chosen.items())}
        self.streams = [Stream(n, self.format, counts[n], inputs.get(n)) for n in sorted(counts)]
        if self._uses_velocity and (name := self._chosen.get("gnss")):
            self.streams.append(Stream(f"{name} velocity", self.format, counts[name], "velocity"))

    def _suggest_angle(self, parameter: str, angle_rad: float) -> None:
        if 0.0 < abs(angle_rad) < math.pi:
            self.suggested[parameter] = round(angle_rad, 4)

    def _gnss_samples(
        self,
        stamp_ns: int,
        status: int,
        position: Vector,
        velocity: Vector | None,
        accuracy: Vector,
    ) -> list[Sample]:
        """``accuracy`` holds the horizontal, vertical and speed accuracies. Zero means unknown."""
        horizontal_m, vertical_m, speed_mps = accuracy
        sd_m = (horizontal_m, horizontal_m, vertical_m or math.nan) if horizontal_m else None
        samples: list[Sample] = [GnssFix(stamp_ns, *position, sd_m, status)]
        if status != NO_FIX and velocity and self._uses_velocity:
            sd_mps = (speed_mps, speed_mps, speed_mps) if speed_mps else None
            samples.append(GnssVelocity(stamp_ns, velocity, sd_mps))
        return samples


def _named(path: Path, source: str, topic: str, names: Sequence[str]) -> str | None:
    if not topic:
        return None
    # A ROS topic, such as the default, selects the first stream.
    if "/" in topic:
        return names[0] if names else None
    for name in names:
        if name.lower().removesuffix("[0]") == topic.lower().removesuffix("[0]"):
            return name
    choices = f"choose one of {', '.join(names)}" if names else "the log has no sensor of this kind"
    raise InputError(f"{source}.topic is {topic!r}, which is not in {path}: {choices}")
