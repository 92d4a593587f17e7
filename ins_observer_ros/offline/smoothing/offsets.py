"""Converts the position that the fixes report into the IMU's own position.

IMU position = position state + velocity * delay - R lever
"""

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
    """The corrections to the antenna's lever arm and to the fixes' delay, and the mounting's yaw.
    """
    shift_s: float
    """The part of the delay that has already been subtracted from the fixes' times."""
    lever_is_given: bool
    correlated_m2: Vector
    """The variance of the fixes' error that no filter can average out, including a recent jump."""

    def applied_to(self, motion: Motion, covariance: Array) -> tuple[Motion, Array]:
        """``covariance`` covers the motion and then ``values``. The result covers the motion."""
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
        added_m2 = np.diag(self.correlated_m2) + np.outer(lagged_m, lagged_m)
        covariance[_POSITION, _POSITION] += added_m2
        return Motion(q, velocity_mps, position_m), covariance
