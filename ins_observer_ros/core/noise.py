"""The filter's noise levels, estimated from its innovations by recursive maximum likelihood."""

import math
from typing import NamedTuple

import numpy as np

from .rotation import Array

GYRO, GYRO_SCALE, ACCEL, ACCEL_SCALE, WHITE, WALK, WALK_UP, DRIFT, OTHER = range(9)
"""The sources of error, in the order of the error budget. OTHER is not estimated."""
SOURCES = OTHER + 1

# Deviations. Those of the fixes are multiples of the deviation that the fixes report.
LEVELS = np.array([
    # start  least  most
    (0.003, 1e-4, 0.05),  # gyro, rad/s/sqrt(Hz)
    (0.004, 3e-4, 0.1),  # gyro, the same per rad/s of rotation
    (0.04, 2e-3, 1.5),  # accelerometer, m/s^2/sqrt(Hz)
    (0.01, 1e-3, 0.3),  # accelerometer, the same per m/s^2 of acceleration
    (0.5, 0.02, 100.0),  # the part of a fix's error that is new each time
    (0.2, 0.003, 20.0),  # its random walk, per sqrt(s)
    (0.2, 0.003, 20.0),  # the same, vertically
    (0.3, 0.003, 30.0),  # its drift, per s
])  # fmt: skip
MEMORY_S = 100.0
PRIOR_INFORMATION = 1.0
MAX_STEP = 0.5
WHITE_ENOUGH = 0.6

_START, _LEAST, _MOST = 2.0 * np.log(LEVELS).T
_PRIOR = PRIOR_INFORMATION * np.eye(OTHER)


class NoiseLevels(NamedTuple):
    log_variances: Array = _START
    variances: tuple[float, ...] = tuple(np.exp(_START).tolist())
    information: Array = 0.0 * _PRIOR

    @property
    def lasting_share(self) -> float:
        """The share of the fixes' reported variance that their scatter does not explain.

        Receivers smooth their output, so most of a real fix's error is still there in the next.
        """
        return max(0.0, 1.0 - self.variances[WHITE] / WHITE_ENOUGH)

    def improved(self, score: Array, information: Array, h_s: float) -> "NoiseLevels":
        """One Newton step, given the gradient and Fisher information in log-variance."""
        total = math.exp(-h_s / MEMORY_S) * self.information + information
        step = np.linalg.solve(total + _PRIOR, score)
        log_variances = self.log_variances + np.minimum(np.maximum(step, -MAX_STEP), MAX_STEP)
        log_variances = np.minimum(np.maximum(log_variances, _LEAST), _MOST)
        return NoiseLevels(log_variances, tuple(np.exp(log_variances).tolist()), total)
