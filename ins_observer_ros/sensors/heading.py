"""A heading from two antennas or a compass. It measures the direction of the base's x axis:

yaw = atan2(north, east) of R forward
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..estimator.measurements import Aid
from ..estimator.observations import Bearing
from ..estimator.states import MOUNTING_YAW, Linearisation, State
from ..geometry import rotation as rot
from ..geometry.rotation import FORWARD, IDENTITY, Quaternion
from ..parameter import ANGLE_RAD, Parameter
from .common import columns, fields
from .common.sensor import ReadRow, Sensor, range_drop_reason

MIN_SD_RAD = 1e-3  # Two antennas with a long baseline reach this accuracy.
MAX_SD_RAD = 1.0  # A heading with a larger deviation is useless.
MAX_YAW_RAD = 100.0  # A larger value is probably in degrees.
QUATERNION_STAMPED = "geometry_msgs/msg/QuaternionStamped"


class Heading(NamedTuple):
    """The direction of an x axis, counter-clockwise from true east.

    The axis is the base's, or that of ``frame_id``. A sensor that measures its whole orientation
    gives ``q_enu_frame`` too, and may then be mounted in any way.
    """

    stamp_ns: int
    yaw_enu_rad: float
    sd_rad: float | None = None
    arrival_ns: int | None = None
    frame_id: str | None = None
    q_enu_frame: Quaternion | None = None


@dataclass
class Yaw(Aid):
    is_absolute = True

    observation: Bearing = field()
    source: str = ""

    def linearise(self, state: State, h_s: float) -> Linearisation | None:
        is_mounted = MOUNTING_YAW in state.layout.at
        return self.observation.linearise(state, MOUNTING_YAW if is_mounted else None)


def _yaw_rad(q: Quaternion) -> float:
    """The yaw, or NaN for a quaternion that was never filled in."""
    return rot.to_rpy(q)[2] if rot.is_rotation(q) else math.nan


def _from_compass(m: Any, arrival_ns: int) -> Sequence[Heading]:
    yaw_enu_rad = rot.wrap(0.5 * math.pi - _yaw_rad(fields.quaternion(m.quaternion)))
    return (Heading(fields.stamp_ns(m), yaw_enu_rad, None, arrival_ns, m.header.frame_id or None),)


def _from_quaternion(m: Any, arrival_ns: int) -> Sequence[Heading]:
    q, frame_id = fields.quaternion(m.quaternion), m.header.frame_id or None
    return (Heading(fields.stamp_ns(m), _yaw_rad(q), None, arrival_ns, frame_id, q),)


def _from_imu(m: Any, arrival_ns: int) -> Sequence[Heading]:
    q, covariance = fields.quaternion(m.orientation), m.orientation_covariance
    yaw_enu_rad = math.nan if covariance[0] == fields.ABSENT else _yaw_rad(q)
    sd_rad = fields.deviation(covariance[-1])
    return (Heading(fields.stamp_ns(m), yaw_enu_rad, sd_rad, arrival_ns, m.header.frame_id, q),)


class Compass(Sensor):
    name = input = usual_topic = "heading"
    noun = "a dual-antenna or compass heading"
    sample = Heading
    advice = "Check heading.type, heading.offset and the IMU's mounting."
    offset_parameter = "heading.offset"
    gives_heading = "at rest"
    messages = {
        "compass": (QUATERNION_STAMPED, _from_compass),
        "quaternion": (QUATERNION_STAMPED, _from_quaternion),
        "imu": (fields.IMU, _from_imu),
    }
    parameters = (
        Parameter("heading.topic", "", "Topic of a dual-antenna or compass heading; empty for "
                  "none."),
        Parameter("heading.type", "compass", "compass: a QuaternionStamped, clockwise from north. "
                  "quaternion, imu: a QuaternionStamped or an Imu's orientation, in ENU.",
                  choices=tuple(messages)),
        Parameter("heading.offset", 0.0, "Added to the measured yaw, for a sensor that does not "
                  "point forward and has no transform.", "rad", ANGLE_RAD, live=True),
        Parameter("heading.default_sd", 0.05, "Standard deviation of headings that report none.",
                  "rad", (0.0001, 1.0), live=True),
    )  # fmt: skip
    file = "compass"
    columns = (
        columns.column("yaw", columns.ANGLE),
        columns.column("sd sdyaw std sigma", columns.ANGLE, required=False),
    )

    @staticmethod
    def fill(message: Any, sample: Heading, config: Mapping[str, Any]) -> None:
        kind, yaw_rad = config["heading.type"], sample.yaw_enu_rad
        angle_rad = 0.5 * math.pi - yaw_rad if kind == "compass" else yaw_rad
        q = rot.from_rpy(0.0, 0.0, angle_rad if math.isfinite(angle_rad) else math.nan)
        if kind != "compass" and sample.q_enu_frame and math.isfinite(yaw_rad):
            q = sample.q_enu_frame
        fields.fill(message.orientation if kind == "imu" else message.quaternion, q)
        if kind == "imu":
            fields.fill_variances(message.orientation_covariance, (0.0, 0.0, sample.sd_rad or 0.0))

    @staticmethod
    def row_reader(names: list[str]) -> ReadRow:
        return lambda t, v, arrival: Heading(
            t, v[0], v[1] if v[1:] and not math.isnan(v[1]) else None, arrival
        )

    def admit(self, sample: Heading, time_ns: int) -> Yaw | str:
        config, sd_rad = self.context.config, sample.sd_rad
        sd_rad = sd_rad if sd_rad and sd_rad > 0.0 else config["heading.default_sd"]
        if not (abs(sample.yaw_enu_rad) < MAX_YAW_RAD and sd_rad < MAX_SD_RAD):
            return range_drop_reason(sample.yaw_enu_rad)
        yaw_rad = self.context.earth.yaw_in_world(self._base_yaw_enu_rad(sample))
        forward = rot.rotate(self.context.mounting.chassis.q_imu_base, FORWARD)
        return Yaw(Bearing(forward, yaw_rad, max(sd_rad, MIN_SD_RAD) ** 2))

    def _base_yaw_enu_rad(self, sample: Heading) -> float:
        frame_id, offset_rad = sample.frame_id, float(self.context.config["heading.offset"])
        placed = None if frame_id is None else self.context.mounting.pose_of(frame_id)
        q_base_frame = placed[1] if placed else IDENTITY
        yaw_rad, mounted_rad = sample.yaw_enu_rad, rot.to_rpy(q_base_frame)[2]
        # An offset that mostly cancels the mounting was set for it, and must not be applied twice.
        if abs(rot.wrap(offset_rad + mounted_rad)) < abs(rot.wrap(offset_rad)):
            offset_rad += mounted_rad
        if sample.q_enu_frame is None:
            return yaw_rad - mounted_rad + offset_rad
        return _yaw_rad(rot.multiply(sample.q_enu_frame, rot.inverse(q_base_frame))) + offset_rad
