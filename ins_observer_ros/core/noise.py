"""Noise levels estimated by recursive maximum likelihood, from the filter's own innovations."""

import math

import numpy as np

from .rotation import Array
from .snapshot import Snapshot

# The sources of error, in the order of the filter's error budget. OTHER is not estimated.
GYRO, ACCEL, WHITE, WANDER, WHITE_UP, WANDER_UP, OTHER = range(7)
SOURCES = OTHER + 1

# Deviations: start, least, most. Those of the fixes are multiples of what the fixes report.
LEVELS = [
    (0.004, 1e-4, 0.05),  # rad/s/sqrt(Hz)
    (0.06, 3e-3, 1.5),  # m/s^2/sqrt(Hz)
    (0.7, 0.02, 100.0),
    (0.7, 0.02, 100.0),
    (0.7, 0.02, 100.0),
    (0.7, 0.02, 100.0),
]
PRIOR_INFORMATION = 1.0
MEMORY_S = 100.0
MAX_STEP = 0.5


class NoiseLevels(Snapshot):
    def __init__(self) -> None:
        self._start, self._least, self._most = 2.0 * np.log(LEVELS).T
        self._log_variances: Array = self._start
        self._information: Array = np.zeros((OTHER, OTHER))
        self.variances: list[float] = np.exp(self._log_variances).tolist()

    def learn(self, score: Array, information: Array, h_s: float) -> None:
        """One Newton step, given one fix's gradient and Fisher information in log-variance."""
        kept = math.exp(-h_s / MEMORY_S)
        self._information = kept * self._information + information
        step = np.linalg.solve(self._information + PRIOR_INFORMATION * np.eye(OTHER), score)
        step = step.clip(-MAX_STEP, MAX_STEP)
        self._log_variances = (self._log_variances + step).clip(self._least, self._most)
        self.variances = np.exp(self._log_variances).tolist()
