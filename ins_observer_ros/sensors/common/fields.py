"""Reads and writes the fields that many messages share, for both rclpy and rosbags messages."""

import math
from collections.abc import Sequence
from typing import Any

from ...geometry.rotation import Quaternion, Vector

IMU = "sensor_msgs/msg/Imu"
ODOMETRY = "nav_msgs/msg/Odometry"
POSE_STAMPED = "geometry_msgs/msg/PoseStamped"
POSE_WITH_COVARIANCE = "geometry_msgs/msg/PoseWithCovarianceStamped"
TWIST_STAMPED = "geometry_msgs/msg/TwistStamped"
TWIST_WITH_COVARIANCE = "geometry_msgs/msg/TwistWithCovarianceStamped"

ABSENT = -1.0
"""As the first element of a covariance in Imu, this means that the field is not measured."""
NO_VECTOR: Vector = (math.nan, math.nan, math.nan)


def deviation(variance: float) -> float | None:
    """The standard deviation, or None if the variance is zero, negative or not finite."""
    return math.sqrt(variance) if 0.0 < variance < math.inf else None


def deviations(covariance: Sequence[float], size: int) -> Vector | None:
    """The deviations from the first three variances. If only z is unknown, it is NaN."""
    x, y, z = map(deviation, covariance[: 3 * size : size + 1])
    return (x, y, z or math.nan) if x and y else None


def stamp_ns(message: Any) -> int:
    stamp = message.header.stamp
    return int(stamp.sec * 1_000_000_000 + stamp.nanosec)


def vector(v: Any) -> Vector:
    return (v.x, v.y, v.z)


def quaternion(q: Any) -> Quaternion:
    return (q.x, q.y, q.z, q.w)


def innermost(message: Any, field: str, sd: Sequence[float] | None = None) -> Any:
    """The pose or twist inside a message. ``sd``, if given, is written to its covariance."""
    while hasattr(message, field):
        if sd and hasattr(message, "covariance"):
            fill_variances(message.covariance, sd)
        message = getattr(message, field)
    return message


def fill(field: Any, values: Sequence[float]) -> None:
    """Writes the values to a point, a vector or a quaternion."""
    for axis, value in zip("xyzw", values, strict=False):
        setattr(field, axis, float(value))


def fill_variances(covariance: Any, sd: Sequence[float]) -> None:
    size = math.isqrt(len(covariance))
    for axis, value in enumerate(sd):
        covariance[axis * (size + 1)] = value * abs(value)
