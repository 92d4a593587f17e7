"""Vectors and rotations as tuples of floats, which at this size are much faster than NumPy.

Quaternions follow Hamilton's convention and are stored as (x, y, z, w), as in ROS. ``q_a_b``
rotates a vector from frame b to frame a:

    v_a = q_a_b v_b q_a_b^-1
    exp(phi) = (u sin(angle / 2), cos(angle / 2))  for the rotation vector phi = angle u
"""

import math

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]

ZERO: Vector = (0.0, 0.0, 0.0)
FORWARD: Vector = (1.0, 0.0, 0.0)
UP: Vector = (0.0, 0.0, 1.0)
IDENTITY: Quaternion = (0.0, 0.0, 0.0, 1.0)
TINY = 1e-30  # prevents division by zero


def add(a: Vector, b: Vector, scale: float = 1.0) -> Vector:
    """a + scale * b."""
    return (a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2])


def subtract(a: Vector, b: Vector) -> Vector:
    return (a[0] - b[0], a[1] - b[1], a[2] - b[2])


def scaled(a: Vector, scale: float) -> Vector:
    return (scale * a[0], scale * a[1], scale * a[2])


def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Vector, b: Vector) -> Vector:
    return (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])


def skew(a: Vector) -> Array:
    """The matrix for which skew(a) @ b is the cross product of a and b."""
    x, y, z = a
    return np.array((0.0, -z, y, z, 0.0, -x, -y, x, 0.0)).reshape(3, 3)


def wrap(angle_rad: float) -> float:
    return math.remainder(angle_rad, math.tau)


def multiply(a: Quaternion, b: Quaternion) -> Quaternion:
    ax, ay, az, aw = a
    bx, by, bz, bw = b
    return (
        aw * bx + ax * bw + ay * bz - az * by,
        aw * by - ax * bz + ay * bw + az * bx,
        aw * bz + ax * by - ay * bx + az * bw,
        aw * bw - ax * bx - ay * by - az * bz,
    )


def inverse(q: Quaternion) -> Quaternion:
    return (-q[0], -q[1], -q[2], q[3])


def is_rotation(q: Quaternion) -> bool:
    """Whether the norm is roughly 1. It is not for a message field that was never filled in."""
    return 0.5 < math.hypot(*q) < 2.0


def normalised(q: Quaternion) -> Quaternion:
    norm = math.hypot(*q)
    return (q[0] / norm, q[1] / norm, q[2] / norm, q[3] / norm)


def rotate(q: Quaternion, v: Vector) -> Vector:
    x, y, z, w = q
    vx, vy, vz = v
    tx, ty, tz = 2.0 * (y * vz - z * vy), 2.0 * (z * vx - x * vz), 2.0 * (x * vy - y * vx)
    return (
        vx + w * tx + y * tz - z * ty,
        vy + w * ty + z * tx - x * tz,
        vz + w * tz + x * ty - y * tx,
    )


def exp(rotation_rad: Vector) -> Quaternion:
    x, y, z = rotation_rad
    angle = math.hypot(x, y, z)
    scale = math.sin(0.5 * angle) / angle if angle else 0.5
    return (scale * x, scale * y, scale * z, math.cos(0.5 * angle))


def log(q: Quaternion) -> Vector:
    """The rotation vector of ``q``. Its angle is at most pi."""
    x, y, z, w = q
    sine = math.hypot(x, y, z)
    scale = math.copysign(2.0 * math.atan2(sine, abs(w)) / sine if sine else 2.0, w)
    return (scale * x, scale * y, scale * z)


def between(start: Vector, end: Vector) -> Vector:
    """The shortest rotation vector that turns the direction ``start`` into ``end``."""
    axis = cross(start, end)
    sine, cosine = math.hypot(*axis), dot(start, end)
    if sine > 1e-12 * abs(cosine):
        return scaled(axis, math.atan2(sine, cosine) / sine)
    if cosine >= 0.0:
        return ZERO
    axis = cross(start, FORWARD if abs(start[0]) < abs(start[2]) else UP)
    return scaled(axis, math.pi / math.hypot(*axis))


def to_matrix(q: Quaternion) -> Array:
    x, y, z, w = q
    return np.array((
        1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y - z * w), 2.0 * (x * z + y * w),
        2.0 * (x * y + z * w), 1.0 - 2.0 * (x * x + z * z), 2.0 * (y * z - x * w),
        2.0 * (x * z - y * w), 2.0 * (y * z + x * w), 1.0 - 2.0 * (x * x + y * y),
    )).reshape(3, 3)  # fmt: skip


def from_matrix(rotation: Array) -> Quaternion:
    (a, b, c), (d, e, f), (g, h, i) = rotation.tolist()
    # Each row is q times four times one of its components. The row of the largest component has the
    # smallest rounding error (Shepperd's method).
    rows = (
        (1.0 + a - e - i, b + d, c + g, h - f),
        (b + d, 1.0 - a + e - i, f + h, c - g),
        (c + g, f + h, 1.0 - a - e + i, d - b),
        (h - f, c - g, d - b, 1.0 + a + e + i),
    )
    return normalised(rows[max(range(4), key=lambda k: rows[k][k])])


def from_rpy(roll_rad: float, pitch_rad: float, yaw_rad: float) -> Quaternion:
    """Rotates about the fixed x, y and z axes in that order, as in URDF."""
    tilt = multiply(exp((0.0, pitch_rad, 0.0)), exp((roll_rad, 0.0, 0.0)))
    return multiply(exp((0.0, 0.0, yaw_rad)), tilt)


def to_rpy(q: Quaternion) -> Vector:
    x, y, z, w = q
    # Half-angle sums and differences stay exact at a pitch of 90 degrees.
    total, difference = math.atan2(z + x, w - y), math.atan2(z - x, w + y)
    pitch = 2.0 * math.atan2(math.hypot(z - x, w + y), math.hypot(z + x, w - y)) - 0.5 * math.pi
    return (wrap(total - difference), pitch, wrap(total + difference))
