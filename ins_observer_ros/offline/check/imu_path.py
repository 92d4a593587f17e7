"""The path that the IMU alone gives, which the delay estimate compares with the fixes.

    dR/dt = R ω×,    d²P/dt² = R f

Here ω is the angular rate and f the specific force. R starts at the identity, so P is in the IMU's
frame at the first sample. Gravity is not removed.
"""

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
from ..series import DecimatedSeries

_KNOT_STEP_S = 0.039  # only limits the cost; just under 1/25 s, to allow for jitter in the stamps
_MAX_IMU_STEP_S = 0.3  # empirical: a longer step is a gap, which is not integrated


class ImuIntegrator:
    """Integrates the IMU by the trapezoidal rule, and stores P and R at regular times (knots)."""

    def __init__(self) -> None:
        self._knots = DecimatedSeries(12, _KNOT_STEP_S)
        self._t_s: float | None = None
        self._q = IDENTITY
        self._gyro = self._force = self._velocity = self._position = ZERO

    def add(self, t_s: float, gyro_radps: Vector, accel_mps2: Vector) -> None:
        step_s = 0.0 if self._t_s is None else t_s - self._t_s
        if step_s < 0.0 or self._knots.full:
            return
        half_s = 0.5 * step_s if step_s < _MAX_IMU_STEP_S else 0.0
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
    """The integrated position P and rotation R as functions of time."""

    def __init__(self, knots: Array) -> None:
        self.t_s = np.ascontiguousarray(knots[:, 0])
        self.position_m = knots[:, 1:4]
        self._rotations = knots[:, 4:].reshape(-1, 3, 3)
        self._gaps_so_far = np.cumsum(np.diff(self.t_s, prepend=self.t_s[:1]) > _MAX_IMU_STEP_S)

    def covers(self, start_s: float, end_s: float) -> bool:
        """Whether the IMU has data without a gap for the whole interval."""
        first, last = np.searchsorted(self.t_s, [start_s, end_s])
        inside = first > 0 and last < len(self.t_s)
        return bool(inside and self._gaps_so_far[first - 1] == self._gaps_so_far[last])

    def linearised(self, times_s: Array, *, as_velocity: bool) -> Array:
        """A 3 x 10 matrix for each time. The times must lie in one interval that the path covers.

        The first column is the position or the velocity. The other nine are its derivatives with
        respect to the antenna's lever arm, the accelerometer bias and the gyro bias.
        """
        first, last = np.searchsorted(self.t_s, [times_s.min(), times_s.max()])
        span = slice(first - 1, last + 1)
        t_s, position_m, rotations = self.t_s[span], self.position_m[span], self._rotations[span]
        step_s = np.gradient(t_s)[:, None, None]

        def integral(values: Array) -> Array:
            result: Array = np.cumsum(values * step_s, axis=0) - 0.5 * values * step_s
            return result

        rotation_integral = integral(rotations)
        force = np.gradient(np.gradient(position_m, t_s, axis=0, edge_order=2), t_s, axis=0)
        by_gyro_bias = integral(np.cross(rotation_integral, force[:, :, None], axis=1))
        table = np.dstack(
            [position_m, rotations, integral(rotation_integral), integral(by_gyro_bias)]
        )
        return interpolated(times_s, t_s, np.gradient(table, t_s, axis=0) if as_velocity else table)


def interpolated(times_s: Array, t_s: Array, values: Array) -> Array:
    """``np.interp`` for values of any shape."""
    fractional_index = np.interp(times_s, t_s, np.arange(len(t_s)))
    i = np.minimum(fractional_index.astype(int), len(t_s) - 2)
    share = (fractional_index - i).reshape(fractional_index.shape + (1,) * (values.ndim - 1))
    result: Array = values[i] + share * np.diff(values, axis=0)[i]
    return result
