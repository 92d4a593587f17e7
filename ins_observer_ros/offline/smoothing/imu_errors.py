"""The IMU's errors other than its biases. They cost too much to estimate in the live filter.

    true rate = (I - G) rate,    true force = (I - A) force - lag * d force / dt

The accelerometers define the IMU's axes, so A is symmetric.
"""

import copy
import math

import numpy as np

from ...estimator.gate import Innovation
from ...estimator.interval import Interval
from ...estimator.measurements import Position
from ...estimator.settings import Settings
from ...estimator.states import (
    ACCEL_BIAS,
    ATTITUDE,
    FIX_DELAY,
    GYRO_BIAS,
    GYRO_SCALE,
    INERTIAL,
    MOTION,
    MOUNTING_YAW,
    POSITION,
    VELOCITY,
    Block,
)
from ...geometry import rotation as rot
from ...geometry.rotation import Array
from .offline_filter import InitialConditions, OfflineFilter

# MEMS data sheets allow 1 to 2%. The diagonal of G is the live filter's GYRO_SCALE.
GYRO_SKEW, ACCEL_MATRIX = Block("gyro_skew", 6, sd=0.01), Block("accel_matrix", 6, sd=0.01)
ACCEL_LAG = Block("accel_lag_s", sd=0.005)  # The two sensors' low-pass filters differ.


def _basis(*entries: list[tuple[int, int]]) -> Array:
    """Returns a 3 x 3 x states array, whose product with the states is the matrix."""
    basis = np.zeros((3, 3, len(entries)))
    for state, places in enumerate(entries):
        for row, column in places:
            basis[row, column, state] = 1.0
    return basis


_PAIRS = [(i, j) for i in range(3) for j in range(3)]
_G = _basis(*([(i, j)] for i, j in _PAIRS if i != j))
_A = _basis(*([(i, j), (j, i)] for i, j in _PAIRS if i <= j))
_ATTITUDE, _VELOCITY, _POSITION = (INERTIAL.at[block] for block in (ATTITUDE, VELOCITY, POSITION))


class CalibratingFilter(OfflineFilter):
    def __init__(self, initial: InitialConditions, settings: Settings) -> None:
        super().__init__(initial, settings)
        biases = (GYRO_BIAS.name, ACCEL_BIAS.name)
        self.set_priors(
            {name: prior for name, prior in settings.priors.items() if name not in biases}
        )
        self._add_blocks((GYRO_SCALE, GYRO_SKEW, ACCEL_MATRIX, ACCEL_LAG))
        self._add_blocks((MOUNTING_YAW,) * initial.has_mounting_yaw)
        self._force_mps2: Array | None = None

    def observe_position(self, fix: Position) -> Innovation:
        """Adds the second-order effect of the remaining delay to the fix's variance."""
        late_s = self.value(FIX_DELAY) - fix.shift_s
        left_out_m = 0.5 * late_s**2 * math.hypot(*self.state.acceleration_mps2)
        fix = copy.copy(fix)
        fix.variance_m2 = rot.add(fix.variance_m2, (1.0, 1.0, 1.0), left_out_m**2)
        return super().observe_position(fix)

    def _propagate(self, interval: Interval) -> None:
        skew, matrix, lag = (self.layout.at[b] for b in (GYRO_SKEW, ACCEL_MATRIX, ACCEL_LAG))
        steps, q_before = np.array(interval.steps), self.motion.q
        rates, forces = steps[:, 1:4] - self.gyro_bias_radps, steps[:, 4:].copy()
        turned_rad, gained_mps = steps[:, 0].dot(rates), steps[:, 0].dot(forces)
        change_mps2 = forces[-1] - (forces[-1] if self._force_mps2 is None else self._force_mps2)
        self._force_mps2 = forces[-1]

        steps[:, 1:4] -= rates.dot(_G.dot(self._values[skew]).T)
        steps[:, 4:] -= forces.dot(_A.dot(self._values[matrix]))
        steps[:, 4:] -= change_mps2 * (self._values[lag.start] / interval.duration_s)
        super()._propagate(interval._replace(steps=steps.tolist()))

        R = -0.5 * (rot.to_matrix(q_before) + rot.to_matrix(self.motion.q))
        rows = np.zeros((MOTION.stop, self.layout.size))
        if not interval.is_resting:
            rows[_ATTITUDE, skew] = turn = R.dot(turned_rad.dot(_G))
            rows[_VELOCITY, skew] = 0.5 * rot.skew(R.dot(gained_mps)).dot(turn)
        rows[_VELOCITY, matrix] = R.dot(gained_mps.dot(_A))
        rows[_VELOCITY, lag.start] = R.dot(change_mps2)
        rows[_POSITION] = (0.5 * interval.duration_s) * rows[_VELOCITY]
        rows += self.layout.identity[MOTION]
        self._covariance = self._covariance.assigned(MOTION, rows, 0.0)
