"""Strapdown integration of the IMU's angular rate and specific force.

    dR/dt = R skew(rate - gyro bias)
    dv/dt = R (force - accelerometer bias) + g
    dp/dt = v

The Earth's rotation is neglected. The arithmetic is written out in plain floats for speed.
"""

from collections.abc import Iterable
from math import hypot
from typing import NamedTuple

from .rotation import Quaternion, Vector

Step = tuple[float, float, float, float, float, float, float]
"""A duration in seconds, then the mean angular rate and specific force over it."""

PlainMotion = tuple[Quaternion, Vector, Vector]
"""A Motion as a plain tuple. Building the named tuple would cost a fifth of a step."""


class Motion(NamedTuple):
    """The IMU's attitude, velocity and position: an element of SE2(3)."""

    q: Quaternion
    velocity_mps: Vector
    position_m: Vector


def integrate(
    motion: PlainMotion,
    steps: Iterable[Step],
    gyro_bias_radps: Vector,
    accel_bias_mps2: Vector,
    gravity_mps2: Vector,
) -> PlainMotion:
    """The motion after ``steps``, to second order. Negative durations run time backward."""
    (x, y, z, w), (vx, vy, vz), (px, py, pz) = motion
    bgx, bgy, bgz = gyro_bias_radps
    bax, bay, baz = accel_bias_mps2
    gx, gy, gz = gravity_mps2
    for dt, rx, ry, rz, fx, fy, fz in steps:
        half = 0.5 * dt
        rx, ry, rz = (rx - bgx) * half, (ry - bgy) * half, (rz - bgz) * half
        fx, fy, fz = fx - bax, fy - bay, fz - baz
        # The force acts at the attitude half-way through the step.
        fx, fy, fz = fx + ry * fz - rz * fy, fy + rz * fx - rx * fz, fz + rx * fy - ry * fx
        tx, ty, tz = y * fz - z * fy, z * fx - x * fz, x * fy - y * fx
        ax = (fx + gx + 2.0 * (w * tx + y * tz - z * ty)) * dt
        ay = (fy + gy + 2.0 * (w * ty + z * tx - x * tz)) * dt
        az = (fz + gz + 2.0 * (w * tz + x * ty - y * tx)) * dt
        px += vx * dt + ax * half
        py += vy * dt + ay * half
        pz += vz * dt + az * half
        vx, vy, vz = vx + ax, vy + ay, vz + az
        # The quaternion (r, |r| / tan|r|) is the exact rotation once it is normalised. Its scalar
        # part is computed from the series.
        angle_2 = rx * rx + ry * ry + rz * rz
        rw = 1.0 - angle_2 * (1.0 / 3.0 + angle_2 * (1.0 / 45.0))
        qx = w * rx + x * rw + y * rz - z * ry
        qy = w * ry - x * rz + y * rw + z * rx
        qz = w * rz + x * ry - y * rx + z * rw
        qw = w * rw - x * rx - y * ry - z * rz
        scale = 1.0 / hypot(qx, qy, qz, qw)
        x, y = qx * scale, qy * scale
        z, w = qz * scale, qw * scale
    return (x, y, z, w), (vx, vy, vz), (px, py, pz)


def averaged(steps: Iterable[Step], span_s: float) -> list[Step]:
    """Averages the steps over about ``span_s`` each. Coning and sculling in a span are lost."""
    means: list[Step] = []
    t = rx = ry = rz = fx = fy = fz = 0.0
    for dt, a, b, c, d, e, f in steps:
        if t > span_s:
            means.append((t, rx / t, ry / t, rz / t, fx / t, fy / t, fz / t))
            t = rx = ry = rz = fx = fy = fz = 0.0
        t += dt
        rx, ry, rz = rx + a * dt, ry + b * dt, rz + c * dt
        fx, fy, fz = fx + d * dt, fy + e * dt, fz + f * dt
    means.append((t, rx / t, ry / t, rz / t, fx / t, fy / t, fz / t))
    return means
