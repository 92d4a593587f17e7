"""The path that the IMU alone gives: dR/dt = R skew(rate), and d²P/dt² = R force.

R starts anywhere, so P is in a fixed frame of unknown attitude. Gravity is not removed. The first
axis of each array is time. Further axes may follow, for several versions of the same data.
"""

from typing import NamedTuple

import numpy as np

from ...geometry.rotation import Array

_NEXT, _LAST = [1, 2, 0], [2, 0, 1]


class ImuPath(NamedTuple):
    t_s: Array
    position_m: Array
    R: Array

    @classmethod
    def of_increments(cls, t_s: Array, R: Array, changes_mps: Array) -> "ImuPath":
        """Integrates the velocity increments, in the IMU's axes. ``R`` is from ``attitudes``."""
        rotated_mps = np.einsum("...ij,...j->...i", R[1:] + R[:-1], 0.5 * changes_mps)
        return cls(t_s, integral(t_s, running_sum(rotated_mps)), R)

    def terms(self) -> Array:
        """A 3 x 10 matrix for each time: P, and its derivatives by the lever arm and the biases."""
        t_s, position_m, R = self
        first, last = position_m[1] - position_m[0], position_m[-1] - position_m[-2]
        change_mps = last / (t_s[-1] - t_s[-2]) - first / (t_s[1] - t_s[0])
        by_accel_bias = integral(t_s, integral(t_s, R))
        mean_force = skew(change_mps / (t_s[-1] - t_s[0]))
        by_gyro_bias = mean_force @ integral(t_s, by_accel_bias)
        return np.concatenate([position_m[..., None], R, by_accel_bias, by_gyro_bias], axis=-1)


def attitudes(turns_rad: Array) -> Array:
    """The attitude R at the start and after each angle increment.

    Each quaternion is held as two complex numbers, a + b j.
    """
    half_rad = running_sum(0.0 * turns_rad)
    half_rad[1:] = 0.5 * turns_rad
    x, y, z = np.moveaxis(half_rad, -1, 0)
    angle_rad = np.sqrt(x * x + y * y + z * z) + 1e-30
    scale = np.sin(angle_rad) / angle_rad
    a, b, span = np.cos(angle_rad) + 1j * (scale * x), scale * y + 1j * (scale * z), 1
    while span < len(a):  # Each pass doubles the length of the running products.
        a0, b0, a1, b1 = a[:-span], b[:-span], a[span:], b[span:]
        a[span:], b[span:] = a0 * a1 - b0 * b1.conj(), a0 * b1 + b0 * a1.conj()
        span *= 2
    squares, product, mixed = a * a, 2.0 * a * b, 2.0 * a * b.conj()
    less, more = squares - b * b, squares + b * b
    entries = (
        2.0 * (a * a.conj()).real - 1.0, mixed.imag, mixed.real,
        product.imag, more.real, -less.imag,
        -product.real, more.imag, less.real,
    )  # fmt: skip
    return np.stack(entries, axis=-1).reshape(*a.shape, 3, 3)


def skew(vectors: Array) -> Array:
    matrices = np.zeros((*vectors.shape, 3))
    matrices[..., _LAST, _NEXT], matrices[..., _NEXT, _LAST] = vectors, -vectors
    return matrices


def running_sum(changes: Array) -> Array:
    """The cumulative sum. It begins with zero, so it has one more row than ``changes``."""
    sums = np.zeros((len(changes) + 1, *changes.shape[1:]), changes.dtype)
    np.cumsum(changes, axis=0, out=sums[1:])
    return sums


def integral(t_s: Array, values: Array) -> Array:
    """The cumulative integral by the trapezoidal rule. It begins with zero."""
    half_s = 0.5 * (t_s[1:] - t_s[:-1]).reshape(-1, *[1] * (values.ndim - 1))
    return running_sum(half_s * (values[1:] + values[:-1]))


def interpolated(times_s: Array, t_s: Array, values: Array) -> Array:
    """``np.interp`` for values of any shape."""
    place = np.interp(times_s, t_s, np.arange(len(t_s)))
    index = np.minimum(place.astype(int), len(t_s) - 2)
    share = (place - index).reshape(place.shape + (1,) * (values.ndim - 1))
    before = values[index]
    result: Array = before + share * (values[index + 1] - before)
    return result
