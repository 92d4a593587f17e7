"""The filter's noise levels, estimated from its innovations by recursive maximum likelihood."""

import math
from typing import NamedTuple

import numpy as np

from .rotation import Array

GYRO, GYRO_SCALE, ACCEL, ACCEL_SCALE, WHITE, WALK, WALK_UP, DRIFT, OTHER = range(9)
"""The sources of error, in the order of the error budget. OTHER is not estimated."""
SOURCES = OTHER + 1

# Deviations. "Shake" is the IMU's own scatter, and "sd" what the fixes report.
LEVELS = np.array([
    # start  least  most
    (1.0, 0.1, 30.0),  # gyro noise, times its shake
    (3.0, 0.1, 30.0),  # the same per rad/s of rotation
    (1.0, 0.1, 30.0),  # accelerometer noise, times its shake
    (0.01, 0.001, 0.3),  # m/s^2/sqrt(Hz) per m/s^2 of acceleration
    (0.5, 0.02, 1000.0),  # the part of a fix's error that is new each time, times sd
    (0.2, 0.003, 20.0),  # its random walk per sqrt(s), times sd
    (0.2, 0.003, 20.0),  # the same, vertically
    (0.3, 0.003, 30.0),  # its drift per s, times sd
])  # fmt: skip
MEMORY_S = 100.0
MAX_STEP = 0.5
WHITE_ENOUGH = 0.6

_START, _LEAST, _MOST = 2.0 * np.log(LEVELS).T
_PRIOR_INFORMATION = np.eye(OTHER)


class NoiseLevels(NamedTuple):
    log_variances: Array = _START
    variances: tuple[float, ...] = tuple(np.exp(_START).tolist())
    information: Array = _PRIOR_INFORMATION

    @property
    def lasting_share(self) -> float:
        """The share of the fixes' reported variance that their scatter does not explain.

        Receivers smooth their output, so most of a real fix's error is still there in the next.
        """
        return max(0.0, 1.0 - self.variances[WHITE] / WHITE_ENOUGH)

    def improved(self, score: Array, information: Array, h_s: float) -> "NoiseLevels":
        """One Newton step, given the gradient and the Fisher information in log-variance."""
        kept = math.exp(-h_s / MEMORY_S)
        total = kept * self.information + (1.0 - kept) * _PRIOR_INFORMATION + information
        step = np.linalg.solve(total, score)
        log_variances = self.log_variances + np.minimum(np.maximum(step, -MAX_STEP), MAX_STEP)
        log_variances = np.minimum(np.maximum(log_variances, _LEAST), _MOST)
        return NoiseLevels(log_variances, tuple(np.exp(log_variances).tolist()), total)
