"""Builds samples from only the message fields that a robot_localization ``_config`` selects.

The other fields may contain anything, so they are replaced by the values for a robot on level
ground.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ...config.ekf_sources import RATES, EkfSource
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
_MAX_STEP_S = 2.0  # empirical: two periods of the slowest source
_TWIST_NOISE, _MAX_ACCELERATION = (
    1.0,
    20.0,
    # Empirical limits on the change of a twist from differenced poses, in m or rad and seconds.
)
_UNSELECTED_HEIGHT_SD_M = 10.0  # empirical: bounds the height, but lets the robot climb a hill


class Robot(NamedTuple):
    """What a selection needs to know about the robot, in addition to the messages."""

    q_base_frame: Callable[[str], Quaternion]
    """Gives the orientation of a sensor's frame in the base frame."""
    heading_rad: Callable[[int], float]
    """Gives the published heading at a stamp."""
    rate_base_radps: Callable[[], Vector]
    on_notice: Callable[[Notice], None]


def converter(name: str, source: EkfSource, robot: Robot) -> Convert:
    """Return the function that converts the source's messages for the input called ``name``."""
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
    def __init__(self, source: EkfSource, robot: Robot) -> None:
        self._source, self._robot = source, robot
        self._last: tuple[int, Pose] | None = None
        self._first: Pose | None = None
        self._integral = ORIGIN
        self._last_twist: tuple[float, ...] = (*ZERO, *ZERO)

    def imu(self, kind: Any, m: Any, arrival_ns: int) -> Sequence[ImuSample]:
        """The source may also be another message type, which then supplies only the rotation."""
        source, stamp_ns, frame_id = self._source, fields.stamp_ns(m), self._frame(m)
        up = rot.rotate(rot.inverse(self._robot.q_base_frame(frame_id)), UP)
        vertical = RATES[max(range(3), key=lambda axis: abs(up[axis]))]
        has_gyro = source.has(vertical) and not _is_absent(m, "angular_velocity")
        gyro, accel, q = fields.NO_VECTOR, fields.NO_VECTOR, None
        if has_gyro:
            rates = m.angular_velocity if source.kind == "imu" else m.twist.twist.angular
            gyro = self._selected(
                fields.vector(rates), RATES, self._update_tilt_rate_radps(m, stamp_ns)
            )
        elif source.has("yaw"):
            q = self._q_world_frame(m)
        else:
            remedy = f"select {vertical} or yaw in {source.name}_config, and check its driver"
            message = f"{source} gives no rotation about the vertical axis: {remedy}"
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
        if (twist := self._update_twist(m, stamp_ns)) is None:
            return ()
        (forward_mps, left_mps, _), (_, _, turn_radps) = twist
        rate_radps = turn_radps if source.has_any("yaw", "vyaw") else None
        frame_id = self._frame(m)
        return (
            WheelSpeed(stamp_ns, forward_mps, arrival_ns, rate_radps, frame_id, left_mps or None),
        )

    def odometry(self, kind: Any, m: Any, arrival_ns: int) -> Sequence[OdometryPose]:
        """If the source's pose is not selected, its twist is integrated to a pose."""
        source, stamp_ns, frame_id = self._source, fields.stamp_ns(m), self._frame(m)
        if source.has("x", "y", "yaw"):
            pose = self.pose(m)
            return (kind(stamp_ns, *pose, frame_id, arrival_ns),) if pose else ()
        step_s = (stamp_ns - self._last[0]) * 1e-9 if self._last else 0.0
        if (twist := self._update_twist(m, stamp_ns)) is None:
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
        """Return the pose of the message's own frame, or None if a selected field is not finite."""
        position_m = self._selected(fields.vector(m.pose.pose.position), _POSITION)
        q = self._q_world_frame(m) if self._source.has_any(*_ANGLES) else IDENTITY
        if q is None or not math.isfinite(sum(position_m)):
            self._report_bad_pose()
            return None
        return Pose(position_m, q)

    def q_world_base(self, m: Any) -> Quaternion | None:
        q = self._q_world_frame(m)
        return q and rot.multiply(q, rot.inverse(self.mounting(m)))

    def mounting(self, m: Any) -> Quaternion:
        return self._robot.q_base_frame(self._frame(m))

    def _report_bad_pose(self) -> None:
        message = f"{self._source} has a selected field that is not finite or not filled in"
        self._robot.on_notice(
            Notice(f"invalid:{self._source.name}", f"{message}: check its driver")
        )

    def _frame(self, m: Any) -> str:
        """Return the sensor's frame. A pose's header names the world frame, so it is not used."""
        if self._source.kind == "pose":
            return ""
        return str(m.child_frame_id if self._source.kind == "odom" else m.header.frame_id)

    def _selected(self, values: Vector, names: Sequence[str], others: Vector = ZERO) -> Vector:
        chosen = self._source.fields
        x, y, z = (v if n in chosen else o for v, n, o in zip(values, names, others, strict=True))
        return x, y, z

    def _q_world_frame(self, m: Any) -> Quaternion | None:
        """Return the orientation with the angles that are not selected set to zero.

        The selection applies to the angles of the base, so the sensor may be mounted in any way.
        """
        q = fields.quaternion(
            m.orientation if self._source.kind == "imu" else m.pose.pose.orientation
        )
        if _is_absent(m, "orientation") or not rot.is_rotation(q):
            return None
        q_base_frame = self.mounting(m)
        rpy_rad = rot.to_rpy(rot.multiply(rot.normalised(q), rot.inverse(q_base_frame)))
        return rot.multiply(rot.from_rpy(*self._selected(rpy_rad, _ANGLES)), q_base_frame)

    def _store_pose(self, stamp_ns: int, pose: Pose) -> tuple[float, Pose] | None:
        """Store this pose. If the previous one is recent, return its age and that pose."""
        last, self._last = self._last, (stamp_ns, pose)
        step_s = (stamp_ns - last[0]) * 1e-9 if last else 0.0
        return (step_s, last[1]) if last and 0.0 < step_s <= _MAX_STEP_S else None

    def _update_tilt_rate_radps(self, m: Any, stamp_ns: int) -> Vector:
        """Estimate the tilt rate from successive orientations.

        It replaces the other two gyro axes if roll and pitch are selected instead of their rates.
        """
        if self._source.has(*RATES) or not self._source.has("roll", "pitch"):
            return ZERO
        q = self._q_world_frame(m)
        if q is None or (step := self._store_pose(stamp_ns, Pose(ZERO, q))) is None:
            return ZERO
        up, up_before = (rot.rotate(rot.inverse(each), UP) for each in (q, step[1].q))
        return rot.scaled(rot.cross(up, up_before), 1.0 / step[0])

    def _update_twist(self, m: Any, stamp_ns: int) -> tuple[Vector, Vector] | None:
        """Return the velocity and the angular rate in the sensor's frame.

        Components that are not selected are computed from the difference of successive poses.
        """
        source, velocity_mps, rate_radps = self._source, ZERO, ZERO
        needs_pose = not source.has("vx") or (source.has("yaw") and not source.has("vyaw"))
        if not needs_pose:
            self._last = (stamp_ns, ORIGIN)
        elif (pose := self.pose(m)) is None:
            return None
        else:
            if not source.has("yaw"):
                pose = Pose(pose.position_m, self._q_for_positions(m, stamp_ns))
            if (step := self._store_pose(stamp_ns, pose)) is None:
                return None
            step_s, before = step
            shift_m, q = before.inverse().then(pose)
            turn_rad = rot.log(q)
            if source.has("yaw"):
                rate_radps = rot.scaled(turn_rad, 1.0 / step_s)
            if not source.has("vx"):
                shift_m = rot.rotate(rot.exp(rot.scaled(turn_rad, -0.5)), shift_m)
                velocity_mps = rot.scaled(shift_m, 1.0 / step_s)
            if self._update_jump_test(velocity_mps, rate_radps, step_s):
                return None
        if source.kind == "pose":
            return velocity_mps, rate_radps
        twist = m.twist.twist
        return (
            self._selected(fields.vector(twist.linear), _VELOCITY, velocity_mps),
            self._selected(fields.vector(twist.angular), RATES, rate_radps),
        )

    def _update_jump_test(self, velocity_mps: Vector, rate_radps: Vector, step_s: float) -> bool:
        """Store this twist, and return whether it changed more than real motion allows.

        The pose of a driver jumps when the driver restarts or is reset.
        """
        before, self._last_twist = self._last_twist, (*velocity_mps, *rate_radps)
        return math.dist(before, self._last_twist) > _TWIST_NOISE + _MAX_ACCELERATION * step_s

    def _q_for_positions(self, m: Any, stamp_ns: int) -> Quaternion:
        """Return the orientation that converts steps in x and y into motion of the base.

        As in robot_localization, a differential source uses its own orientation. Any other source
        is assumed to have the same axes as the output.
        """
        q = fields.quaternion(m.pose.pose.orientation)
        if self._source.is_differential and rot.is_rotation(q):
            return rot.normalised(q)
        q_world_base = rot.exp((0.0, 0.0, self._robot.heading_rad(stamp_ns)))
        return rot.multiply(q_world_base, self.mounting(m))


def _is_absent(m: Any, field: str) -> bool:
    covariance = getattr(m, f"{field}_covariance", None)
    return covariance is not None and bool(covariance[0] == fields.ABSENT)
