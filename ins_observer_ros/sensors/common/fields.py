"""The fields that many messages share. Duck-typed, to serve rclpy and rosbags messages alike."""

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
"""As the first element of one of Imu's covariances: the sensor does not give that field."""
NO_VECTOR: Vector = (math.nan, math.nan, math.nan)


def deviation(variance: float) -> float | None:
    """None for the zero, negative or non-finite variance of a driver that does not know."""
    return math.sqrt(variance) if 0.0 < variance < math.inf else None


def deviations(covariance: Sequence[float], size: int) -> Vector | None:
    """From the first three variances. An unknown vertical one alone is NaN."""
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
    """Unwraps the stamp and the covariance around a pose or twist. ``sd`` is filled in."""
    while hasattr(message, field):
        if sd and hasattr(message, "covariance"):
            fill_variances(message.covariance, sd)
        message = getattr(message, field)
    return message


def fill(field: Any, values: Sequence[float]) -> None:
    """A point, a vector or a quaternion."""
    for axis, value in zip("xyzw", values, strict=False):
        setattr(field, axis, float(value))


def fill_variances(covariance: Any, sd: Sequence[float]) -> None:
    size = math.isqrt(len(covariance))
    for axis, value in enumerate(sd):
        covariance[axis * (size + 1)] = value * abs(value)
