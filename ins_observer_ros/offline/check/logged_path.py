"""The IMU's path over a whole log, from which the delay estimate takes its windows."""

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
from ...navigation.diagnosis.imu_path import ImuPath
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

    def path(self) -> "LoggedPath":
        return LoggedPath(self._knots.rows())


class LoggedPath:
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

    def between(self, start_s: float, end_s: float) -> ImuPath:
        """The part that just covers this interval."""
        first, last = np.searchsorted(self.t_s, [start_s, end_s])
        span = slice(first - 1, last + 1)
        return ImuPath(self.t_s[span], self.position_m[span], self._rotations[span])
