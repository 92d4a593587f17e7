"""From the position that the fixes describe to the IMU's own: their delay and lever come off."""

from typing import NamedTuple

import numpy as np

from ...estimator.filter.kalman import IMU_LAG_S, significant_part
from ...estimator.states import HEADING, INERTIAL, MOTION, POSITION
from ...geometry import rotation as rot
from ...geometry.rotation import Array, Vector
from ...geometry.strapdown import Motion

LEVER_AT, DELAY_AT, YAW_AT = slice(3), 3, 4
_POSITION = INERTIAL.at[POSITION]


class OutputOffsets(NamedTuple):
    values: Array
    """The antenna's lever and the fixes' delay, beyond what was given; the mounting's yaw."""
    shift_s: float
    """The part of the delay that is off the fixes' times already."""
    lever_is_given: bool
    correlated_m2: Vector
    """The variance of the fixes' error that no filter can average out, a recent step's too."""

    def applied_to(self, motion: Motion, covariance: Array) -> tuple[Motion, Array]:
        """The covariance is of the motion and then the values; the result's, of the motion."""
        (q, velocity_mps, position_m), variances = motion, covariance.diagonal()[MOTION.stop :]
        x, y, z, delay_s, _ = map(significant_part, self.values.tolist(), variances.tolist())
        lag_s = min(max(-delay_s, 0.0), IMU_LAG_S)
        position_m = rot.add(position_m, velocity_mps, delay_s + lag_s - self.shift_s)
        T = np.eye(MOTION.stop, len(covariance))
        by_values = T[:, MOTION.stop :]
        by_values[_POSITION, DELAY_AT], by_values[HEADING, YAW_AT] = velocity_mps, 1.0
        if not self.lever_is_given:
            position_m = rot.subtract(position_m, rot.rotate(q, (x, y, z)))
            by_values[_POSITION, LEVER_AT] = -rot.to_matrix(q)
        covariance = T.dot(covariance).dot(T.T)
        lagged_m = rot.scaled(velocity_mps, lag_s)
        covariance[_POSITION, _POSITION] += np.diag(self.correlated_m2) + np.outer(
            lagged_m, lagged_m
        )
        return Motion(q, velocity_mps, position_m), covariance
