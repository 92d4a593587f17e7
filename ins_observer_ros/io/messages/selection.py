"""Samples from only those fields of a message that a robot_localization ``_config`` selects.

The other fields may hold anything, so each is replaced by what a robot on level ground would say.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ...config.ekf_sources import RATES, Source
from ...geometry import rotation as rot
from ...geometry.pose import Pose
from ...geometry.rotation import IDENTITY, UP, ZERO, Quaternion, Vector
from ...navigation.frames.local_odom import ORIGIN
from ...navigation.frames.prediction import arc
from ...sensors.common import fields
from ...sensors.common.reporter import Notice
from ...sensors.common.sensor import Convert
from ...sensors.heading import Heading
from ...sensors.imu import ImuSample, SecondImuSample
from ...sensors.odometry import OdometryPose, SecondOdometryPose
from ...sensors.position import PositionFix
from ...sensors.wheel import WheelSpeed

MESSAGE_TYPES = {
    "imu": fields.IMU,
    "odom": fields.ODOMETRY,
    "pose": fields.POSE_WITH_COVARIANCE,
    "twist": fields.TWIST_WITH_COVARIANCE,
}
_POSITION, _ANGLES, _VELOCITY = ("x", "y", "z"), ("roll", "pitch", "yaw"), ("vx", "vy", "vz")
_MAX_STEP_S = 2.0  # two messages of the slowest source
_JITTER, _MAX_ACCELERATION = 1.0, 20.0  # of a differenced twist, in metres or radians and seconds
_UNSELECTED_HEIGHT_SD_M = 10.0  # keeps the height bounded, and lets the robot climb a hill


class Robot(NamedTuple):
    """What a selection has to know besides its messages."""

    q_base_frame: Callable[[str], Quaternion]
    """How a sensor is mounted."""
    heading_rad: Callable[[int], float]
    """The published heading at a stamp."""
    rate_base_radps: Callable[[], Vector]
    on_notice: Callable[[Notice], None]


def converter(name: str, source: Source, robot: Robot) -> Convert:
    """For our input of this name."""
    selection = Selection(source, robot)
    if name.startswith("imu"):
        kind = ImuSample if name == "imu" else SecondImuSample
        return lambda m, arrival_ns: selection.imu(kind, m, arrival_ns)
    if name.startswith("odometry"):
        pose = OdometryPose if name == "odometry" else SecondOdometryPose
        return lambda m, arrival_ns: selection.odometry(pose, m, arrival_ns)
    plain = {"wheel": selection.wheel, "position": selection.position, "heading": selection.heading}
    return plain[name]


class Selection:
    def __init__(self, source: Source, robot: Robot) -> None:
        self._source, self._robot = source, robot
        self._last: tuple[int, Pose] | None = None
        self._first: Pose | None = None
        self._integral = ORIGIN
        self._differenced: tuple[float, ...] = (*ZERO, *ZERO)

    def imu(self, kind: Any, m: Any, arrival_ns: int) -> Sequence[ImuSample]:
        """The source may also be another kind of message that gives nothing but the turn."""
        source, stamp_ns, frame_id = self._source, fields.stamp_ns(m), self._frame(m)
        up = rot.rotate(rot.inverse(self._robot.q_base_frame(frame_id)), UP)
        vertical = RATES[max(range(3), key=lambda axis: abs(up[axis]))]
        has_gyro = source.has(vertical) and not _is_absent(m, "angular_velocity")
        gyro, accel, q = fields.NO_VECTOR, fields.NO_VECTOR, None
        if has_gyro:
            rates = m.angular_velocity if source.kind == "imu" else m.twist.twist.angular
            gyro = self._selected(fields.vector(rates), RATES, self._tilt_rate_radps(m, stamp_ns))
        elif source.has("yaw"):
            q = self._q_world_frame(m)
        else:
            cure = f"select {vertical} or yaw in {source.name}_config, and check its driver"
            message = f"{source} gives no rotation about the vertical axis: {cure}"
            self._robot.on_notice(Notice(f"no_turn:{source.name}", message))
            return ()
        if source.has_whole_accelerometer and not _is_absent(m, "linear_acceleration"):
            accel = fields.vector(m.linear_acceleration)
        return (kind(stamp_ns, gyro, accel, frame_id, arrival_ns, q),)

    def heading(self, m: Any, arrival_ns: int) -> Sequence[Heading]:
        if (q := self.q_world_base(m)) is None:
            return ()
        covariance = m.orientation_covariance if self._source.kind == "imu" else m.pose.covariance
        sd_rad = fields.deviation(covariance[-1])
        return (Heading(fields.stamp_ns(m), rot.to_rpy(q)[2], sd_rad, arrival_ns),)

    def wheel(self, m: Any, arrival_ns: int) -> Sequence[WheelSpeed]:
        source, stamp_ns = self._source, fields.stamp_ns(m)
        if (twist := self._twist(m, stamp_ns)) is None:
            return ()
        (forward_mps, left_mps, _), (_, _, turn_radps) = twist
        rate_radps = turn_radps if source.has_any("yaw", "vyaw") else None
        frame_id = self._frame(m)
        return (
            WheelSpeed(stamp_ns, forward_mps, arrival_ns, rate_radps, frame_id, left_mps or None),
        )

    def odometry(self, kind: Any, m: Any, arrival_ns: int) -> Sequence[OdometryPose]:
        """A source whose pose is not selected is integrated."""
        source, stamp_ns, frame_id = self._source, fields.stamp_ns(m), self._frame(m)
        if source.has("x", "y", "yaw"):
            pose = self.pose(m)
            return (kind(stamp_ns, *pose, frame_id, arrival_ns),) if pose else ()
        step_s = (stamp_ns - self._last[0]) * 1e-9 if self._last else 0.0
        if (twist := self._twist(m, stamp_ns)) is None:
            return ()
        velocity_mps, rate_radps = twist
        if not source.has_any("yaw", "vyaw"):
            q_frame_base = rot.inverse(self._robot.q_base_frame(frame_id))
            rate_radps = rot.rotate(q_frame_base, self._robot.rate_base_radps())
        if 0.0 < step_s <= _MAX_STEP_S and math.isfinite(sum(velocity_mps) + sum(rate_radps)):
            position_m, q = self._integral.then(arc(velocity_mps, rate_radps, step_s))
            self._integral = Pose(position_m, rot.normalised(q))
        return (kind(stamp_ns, *self._integral, frame_id, arrival_ns),)

    def position(self, m: Any, arrival_ns: int) -> Sequence[PositionFix]:
        source = self._source
        if (pose := self.pose(m)) is None:
            return ()
        if source.is_relative:
            self._first = self._first or pose
            pose = self._first.inverse().then(pose)
        sd_m = fields.deviations(m.pose.covariance, 6)
        if sd_m and not source.has("z"):
            sd_m = (sd_m[0], sd_m[1], _UNSELECTED_HEIGHT_SD_M)
        q = pose.q if source.has("yaw") else None
        rest = (self._frame(m), arrival_ns, q, m.header.frame_id)
        return (PositionFix(fields.stamp_ns(m), pose.position_m, sd_m, *rest),)

    def pose(self, m: Any) -> Pose | None:
        """Of the message's own frame. None if a selected field holds no number."""
        position_m = self._selected(fields.vector(m.pose.pose.position), _POSITION)
        q = self._q_world_frame(m) if self._source.has_any(*_ANGLES) else IDENTITY
        if q is None or not math.isfinite(sum(position_m)):
            self._name_bad_pose()
            return None
        return Pose(position_m, q)

    def q_world_base(self, m: Any) -> Quaternion | None:
        q = self._q_world_frame(m)
        return q and rot.multiply(q, rot.inverse(self.mounting(m)))

    def mounting(self, m: Any) -> Quaternion:
        return self._robot.q_base_frame(self._frame(m))

    def _name_bad_pose(self) -> None:
        message = f"{self._source} has a selected field that is not finite or not filled in"
        self._robot.on_notice(
            Notice(f"invalid:{self._source.name}", f"{message}: check its driver")
        )

    def _frame(self, m: Any) -> str:
        """That of the sensor. A pose's header names the frame that the pose is in."""
        if self._source.kind == "pose":
            return ""
        return str(m.child_frame_id if self._source.kind == "odom" else m.header.frame_id)

    def _selected(self, values: Vector, names: Sequence[str], others: Vector = ZERO) -> Vector:
        chosen = self._source.fields
        x, y, z = (v if n in chosen else o for v, n, o in zip(values, names, others, strict=True))
        return x, y, z

    def _q_world_frame(self, m: Any) -> Quaternion | None:
        """The angles are selected as the base's, so that the sensor may be mounted in any way."""
        q = fields.quaternion(
            m.orientation if self._source.kind == "imu" else m.pose.pose.orientation
        )
        if _is_absent(m, "orientation") or not rot.is_rotation(q):
            return None
        q_base_frame = self.mounting(m)
        rpy_rad = rot.to_rpy(rot.multiply(rot.normalised(q), rot.inverse(q_base_frame)))
        return rot.multiply(rot.from_rpy(*self._selected(rpy_rad, _ANGLES)), q_base_frame)

    def _step(self, stamp_ns: int, pose: Pose) -> tuple[float, Pose] | None:
        """The time since the last message, and the pose then."""
        last, self._last = self._last, (stamp_ns, pose)
        step_s = (stamp_ns - last[0]) * 1e-9 if last else 0.0
        return (step_s, last[1]) if last and 0.0 < step_s <= _MAX_STEP_S else None

    def _tilt_rate_radps(self, m: Any, stamp_ns: int) -> Vector:
        """Stands in for the gyro's other axes, if roll and pitch are selected in their place."""
        if self._source.has(*RATES) or not self._source.has("roll", "pitch"):
            return ZERO
        q = self._q_world_frame(m)
        if q is None or (step := self._step(stamp_ns, Pose(ZERO, q))) is None:
            return ZERO
        up, up_before = (rot.rotate(rot.inverse(each), UP) for each in (q, step[1].q))
        return rot.scaled(rot.cross(up, up_before), 1.0 / step[0])

    def _twist(self, m: Any, stamp_ns: int) -> tuple[Vector, Vector] | None:
        """Velocity and rate in the sensor's frame. Differences of poses supply what is missing."""
        source, velocity_mps, rate_radps = self._source, ZERO, ZERO
        needs_pose = not source.has("vx") or (source.has("yaw") and not source.has("vyaw"))
        if not needs_pose:
            self._last = (stamp_ns, ORIGIN)
        elif (pose := self.pose(m)) is None:
            return None
        else:
            if not source.has("yaw"):
                pose = Pose(pose.position_m, self._q_for_positions(m, stamp_ns))
            if (step := self._step(stamp_ns, pose)) is None:
                return None
            step_s, before = step
            shift_m, q = before.inverse().then(pose)
            turn_rad = rot.log(q)
            if source.has("yaw"):
                rate_radps = rot.scaled(turn_rad, 1.0 / step_s)
            if not source.has("vx"):
                shift_m = rot.rotate(rot.exp(rot.scaled(turn_rad, -0.5)), shift_m)
                velocity_mps = rot.scaled(shift_m, 1.0 / step_s)
            if self._is_jump(velocity_mps, rate_radps, step_s):
                return None
        if source.kind == "pose":
            return velocity_mps, rate_radps
        twist = m.twist.twist
        return (
            self._selected(fields.vector(twist.linear), _VELOCITY, velocity_mps),
            self._selected(fields.vector(twist.angular), RATES, rate_radps),
        )

    def _is_jump(self, velocity_mps: Vector, rate_radps: Vector, step_s: float) -> bool:
        """A driver that restarts or is reset moves its pose, which is no motion of the robot."""
        before, self._differenced = self._differenced, (*velocity_mps, *rate_radps)
        return math.dist(before, self._differenced) > _JITTER + _MAX_ACCELERATION * step_s

    def _q_for_positions(self, m: Any, stamp_ns: int) -> Quaternion:
        """The heading by which steps in x and y become motion of the base.

        As in robot_localization, a differential source is read by its own orientation, and any
        other has the axes of the output.
        """
        q = fields.quaternion(m.pose.pose.orientation)
        if self._source.is_differential and rot.is_rotation(q):
            return rot.normalised(q)
        q_world_base = rot.exp((0.0, 0.0, self._robot.heading_rad(stamp_ns)))
        return rot.multiply(q_world_base, self.mounting(m))


def _is_absent(m: Any, field: str) -> bool:
    covariance = getattr(m, f"{field}_covariance", None)
    return covariance is not None and bool(covariance[0] == fields.ABSENT)
