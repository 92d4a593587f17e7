"""The two accounts of a motion that the delay estimate compares: the IMU's and the fixes'."""

from array import array
from collections.abc import Iterable

import numpy as np

from ...geometry.rotation import (
    IDENTITY,
    ZERO,
    Array,
    Vector,
    add,
    exp,
    multiply,
    rotate,
    scaled,
    to_matrix,
)

MOST_POINTS = 300_000  # at least three hours
GAP_S = 0.3


class Series:
    """Rows that begin with a time. It keeps the first ``MOST_POINTS`` that are a step apart."""

    def __init__(self, width: int, step_s: float) -> None:
        self._width, self._step_s = width + 1, step_s
        self._numbers = array("d")
        self._next_s = -np.inf

    @property
    def full(self) -> bool:
        return len(self._numbers) >= MOST_POINTS * self._width

    def wants(self, t_s: float) -> bool:
        return t_s >= self._next_s and not self.full

    def add(self, t_s: float, values: Iterable[float]) -> None:
        if self.wants(t_s):
            self._numbers.extend((t_s, *values))
            self._next_s = t_s + self._step_s

    def rows(self) -> Array:
        return np.array(self._numbers).reshape(-1, self._width)


class ImuIntegrator:
    """Integrates the IMU alone, gravity and all, in the frame that it had at the first sample."""

    def __init__(self) -> None:
        self._knots = Series(12, 0.039)
        self._t_s: float | None = None
        self._q = IDENTITY
        self._gyro = self._force = self._velocity = self._position = ZERO

    def add(self, t_s: float, gyro_radps: Vector, accel_mps2: Vector) -> None:
        step_s = 0.0 if self._t_s is None else t_s - self._t_s
        if step_s < 0.0 or self._knots.full:
            return
        half_s = 0.5 * step_s if step_s < GAP_S else 0.0
        self._q = multiply(self._q, exp(scaled(add(self._gyro, gyro_radps), half_s)))
        force = rotate(self._q, accel_mps2)
        velocity = add(self._velocity, add(self._force, force), half_s)
        self._position = add(self._position, add(self._velocity, velocity), half_s)
        self._t_s, self._gyro, self._force, self._velocity = t_s, gyro_radps, force, velocity
        if self._knots.wants(t_s):
            self._knots.add(t_s, [*self._position, *to_matrix(self._q).flat])

    def path(self) -> "ImuPath":
        return ImuPath(self._knots.rows())


class ImuPath:
    """The integrator's result."""

    def __init__(self, knots: Array) -> None:
        self.t_s = np.ascontiguousarray(knots[:, 0])
        self.position_m = knots[:, 1:4]
        self._rotations = knots[:, 4:].reshape(-1, 3, 3)
        self._gaps_so_far = np.cumsum(np.diff(self.t_s, prepend=self.t_s[:1]) > GAP_S)

    def covers(self, start_s: float, end_s: float) -> bool:
        first, last = np.searchsorted(self.t_s, [start_s, end_s])
        inside = first > 0 and last < len(self.t_s)
        return bool(inside and self._gaps_so_far[first - 1] == self._gaps_so_far[last])

    def linearised(self, times_s: Array, *, as_velocity: bool) -> Array:
        """A 3 x 10 matrix for each of some nearby times that the path covers.

        Its columns are the position or velocity, and its derivatives by the antenna's lever arm,
        the accelerometer's bias and the gyro's bias.
        """
        first, last = np.searchsorted(self.t_s, [times_s.min(), times_s.max()])
        span = slice(first - 1, last + 1)
        t_s, position_m, rotations = self.t_s[span], self.position_m[span], self._rotations[span]
        step_s = np.gradient(t_s)[:, None, None]

        def integral(values: Array) -> Array:
            result: Array = np.cumsum(values * step_s, axis=0) - 0.5 * values * step_s
            return result

        drift = integral(rotations)
        force = np.gradient(np.gradient(position_m, t_s, axis=0, edge_order=2), t_s, axis=0)
        tilting = integral(np.cross(drift, force[:, :, None], axis=1))
        table = np.dstack([position_m, rotations, integral(drift), integral(tilting)])
        return interpolated(times_s, t_s, np.gradient(table, t_s, axis=0) if as_velocity else table)


def interpolated(times_s: Array, t_s: Array, values: Array) -> Array:
    """``np.interp`` for values of any shape."""
    place = np.interp(times_s, t_s, np.arange(len(t_s)))
    i = np.minimum(place.astype(int), len(t_s) - 2)
    share = (place - i).reshape(place.shape + (1,) * (values.ndim - 1))
    result: Array = values[i] + share * np.diff(values, axis=0)[i]
    return result
