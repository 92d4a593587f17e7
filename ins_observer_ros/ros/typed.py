"""Builds rclpy message objects from estimates, poses and vectors."""

from collections.abc import Sequence
from typing import Any

from builtin_interfaces.msg import Time
from geometry_msgs import msg as geometry
from sensor_msgs.msg import Imu, NavSatFix, NavSatStatus
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from ..geometry import rotation
from ..geometry.geodesy import STANDARD_GRAVITY_MPS2
from ..geometry.pose import Edge, Pose
from ..geometry.rotation import Vector
from ..navigation.estimate import Estimate, Status
from ..navigation.frames.tree import checked_pose
from ..navigation.health import Calibration
from ..sensors.common.fields import fill_variances

_UNKNOWN_SD = 1e3  # an arbitrary large value for what is not estimated


def time(stamp_ns: int) -> Time:
    sec, nanosec = divmod(stamp_ns, 1_000_000_000)
    return Time(sec=sec, nanosec=nanosec)


def header(stamp_ns: int, frame: str) -> Header:
    return Header(stamp=time(stamp_ns), frame_id=frame)


def point(v: Vector) -> geometry.Point:
    return geometry.Point(x=float(v[0]), y=float(v[1]), z=float(v[2]))


def vector(v: Vector) -> geometry.Vector3:
    return geometry.Vector3(x=float(v[0]), y=float(v[1]), z=float(v[2]))


def quaternion(q: rotation.Quaternion) -> geometry.Quaternion:
    return geometry.Quaternion(x=float(q[0]), y=float(q[1]), z=float(q[2]), w=float(q[3]))


def pose(value: Pose) -> geometry.Pose:
    return geometry.Pose(position=point(value.position_m), orientation=quaternion(value.q))


def read_pose(message: Any) -> Pose | None:
    """The pose in a geometry_msgs/Pose, or None if the numbers are not a valid pose."""
    p, q = message.position, message.orientation
    return checked_pose((p.x, p.y, p.z), (q.x, q.y, q.z, q.w))


def twist(linear: Vector, angular: Vector) -> geometry.Twist:
    return geometry.Twist(linear=vector(linear), angular=vector(angular))


def wind(estimate: Calibration, stamp_ns: int, map_frame: str) -> Any:
    """The velocity of the air, east and north. Its vertical component is not estimated."""
    message = geometry.TwistWithCovarianceStamped(header=header(stamp_ns, map_frame))
    message.twist.twist = twist((estimate.value[0], estimate.value[1], 0.0), rotation.ZERO)
    fill_variances(message.twist.covariance, (*estimate.sd[:2], *[_UNKNOWN_SD] * 4))
    return message


def transforms(edges: Sequence[Edge]) -> TFMessage:
    return TFMessage(
        transforms=[
            geometry.TransformStamped(
                header=header(stamp_ns, parent),
                child_frame_id=child,
                transform=geometry.Transform(translation=vector(place_m), rotation=quaternion(q)),
            )
            for stamp_ns, parent, child, (place_m, q) in edges
        ]
    )


def fix(estimate: Estimate, geodetic: Vector, base_frame: str) -> NavSatFix:
    lost = estimate.status is Status.LOST
    return NavSatFix(
        header=header(estimate.stamp_ns, base_frame),
        status=NavSatStatus(status=NavSatStatus.STATUS_NO_FIX if lost else NavSatStatus.STATUS_FIX),
        latitude=geodetic[0],
        longitude=geodetic[1],
        altitude=geodetic[2],
        position_covariance=estimate.uncertainty.pose_covariance[:3, :3].ravel(),
        position_covariance_type=NavSatFix.COVARIANCE_TYPE_KNOWN,
    )


def acceleration(estimate: Estimate, before: Estimate | None, base_frame: str) -> Any:
    """The acceleration in the base frame, without gravity. The zero covariance means unknown."""
    message = geometry.AccelWithCovarianceStamped(header=header(estimate.stamp_ns, base_frame))
    up = rotation.rotate(rotation.inverse(estimate.q_map_base), rotation.UP)
    linear_mps2 = rotation.add(estimate.specific_force_base_mps2, up, -STANDARD_GRAVITY_MPS2)
    message.accel.accel.linear = vector(linear_mps2)
    if before and (step_s := (estimate.stamp_ns - before.stamp_ns) * 1e-9) > 0.0:
        change_radps = rotation.subtract(estimate.rate_base_radps, before.rate_base_radps)
        message.accel.accel.angular = vector(rotation.scaled(change_radps, 1.0 / step_s))
    return message


def imu(estimate: Estimate, base_frame: str) -> Imu:
    """The acceleration's covariance is left at zero, which means unknown."""
    uncertainty = estimate.uncertainty
    return Imu(
        header=header(estimate.stamp_ns, base_frame),
        orientation=quaternion(estimate.q_map_base),
        orientation_covariance=uncertainty.pose_covariance[3:, 3:].ravel(),
        angular_velocity=vector(estimate.rate_base_radps),
        angular_velocity_covariance=uncertainty.twist_covariance[3:, 3:].ravel(),
        linear_acceleration=vector(estimate.specific_force_base_mps2),
    )
