"""The filter's noise levels, estimated from its innovations by recursive maximum likelihood.

    log-variances <- log-variances + (Fisher information)^-1 * gradient of the log-likelihood

This is Fisher scoring, a form of Newton's method. The information fades with its age.
"""

import math
from typing import NamedTuple

import numpy as np

from ...geometry.rotation import Array

GYRO, GYRO_DYNAMIC, ACCEL, ACCEL_DYNAMIC, WHITE, WALK, WALK_UP, DRIFT, OTHER = range(9)
"""The sources of error, in the order of the split covariance. OTHER is not estimated."""
SOURCES = OTHER + 1

# The levels are given as deviations. "Vibration" is the IMU's own scatter, and "sd" is the
# deviation that the fixes report. The initial values are empirical, and the limits only prevent
# divergence.
LEVELS = np.array([
    # initial, minimum, maximum
    (1.0, 0.1, 30.0),  # gyro noise, times its vibration
    (3.0, 0.1, 30.0),  # the same per rad/s of rotation
    (1.0, 0.1, 30.0),  # accelerometer noise, times its vibration
    (0.01, 0.001, 0.3),  # m/s^2/sqrt(Hz) per m/s^2 of acceleration
    (0.5, 0.02, 1000.0),  # white noise of the fixes, times sd
    (0.2, 0.003, 20.0),  # random walk of the fixes per sqrt(s), times sd
    (0.2, 0.003, 20.0),  # the same, vertically
    (0.3, 0.003, 30.0),  # drift of the fixes per s, times sd
])  # fmt: skip
INFORMATION_MEMORY_S = 100.0  # Hundreds of fixes give the eight levels to about 10%.
MAX_STEP = 0.5  # Newton's quadratic model holds only for this change of a log-variance.
STEP_SHARE_OF_AGE, LONGEST_STEP_S = 0.03, 1.9  # These only limit the cost.
WHITE_ENOUGH = 0.6  # For white fixes, the noisy estimate of the white share stays above this.
HIDDEN_SHARE = 0.05  # A smaller correlated share cannot be told from the noise of that estimate.
# If fixes scatter by twice their reported deviation, that is no bound on their slow error either.
# The slow error is then taken to be as large as the scatter.
UNDERSTATED = 2.0**2
MAX_PLAUSIBLE_ACCEL_DYNAMIC = 0.25  # This is three times what an aircraft in 5 g turns needs.

_START, _MIN, _MAX = 2.0 * np.log(LEVELS).T
_PRIOR_INFORMATION, _NO_SCORE = np.eye(OTHER), np.zeros(OTHER)


class NoiseLevels(NamedTuple):
    log_variances: Array
    variances: tuple[float, ...]
    information: Array = _PRIOR_INFORMATION
    score: Array = _NO_SCORE
    """The log-likelihood's gradient, summed since the last Newton step."""
    accumulated_s: float = 0.0
    age_s: float = 0.0

    @classmethod
    def for_fixes(cls, scatter: float) -> "NoiseLevels":
        """The levels to start from. ``scatter`` is a share of the fixes' reported variance."""
        log_variances = _START.copy()
        log_variances[WHITE] = min(max(_START[WHITE], math.log(scatter + 1e-9)), _MAX[WHITE])
        return cls(log_variances, tuple(np.exp(log_variances).tolist()))

    @property
    def correlated_share(self) -> float:
        """The share of the fixes' reported variance that is correlated in time.

        It is what their scatter does not explain. Receivers smooth their output, so most of a real
        fix's error is still there in the next.
        """
        return max(0.0, 1.0 - self.variances[WHITE] / WHITE_ENOUGH)

    @property
    def published_correlated_share(self) -> float:
        """A more cautious value of that share, for the covariance that is published."""
        white = self.variances[WHITE]
        return max(1.0 - white, HIDDEN_SHARE * white, white - UNDERSTATED)

    @property
    def ignores_accelerometer(self) -> bool:
        """Whether the fixes fit only if the IMU's acceleration is taken for noise."""
        return self.variances[ACCEL_DYNAMIC] > MAX_PLAUSIBLE_ACCEL_DYNAMIC**2

    def after_fix(self, score: Array, information: Array, h_s: float) -> "NoiseLevels":
        """Adds a fix's gradient and Fisher information, and takes a Newton step if one is due.

        Once the levels have settled, a step every few fixes is as good as one for each.
        """
        score, information = self.score + score, self.information + information
        accumulated_s, age_s = self.accumulated_s + h_s, self.age_s + h_s
        if accumulated_s < min(STEP_SHARE_OF_AGE * age_s, LONGEST_STEP_S):
            return NoiseLevels(*self[:2], information, score, accumulated_s, age_s)
        step = np.linalg.solve(information, score)
        log_variances = self.log_variances + np.minimum(np.maximum(step, -MAX_STEP), MAX_STEP)
        log_variances = np.minimum(np.maximum(log_variances, _MIN), _MAX)
        kept = math.exp(-accumulated_s / INFORMATION_MEMORY_S)
        information = kept * information + (1.0 - kept) * _PRIOR_INFORMATION
        variances = tuple(np.exp(log_variances).tolist())
        return NoiseLevels(log_variances, variances, information, _NO_SCORE, 0.0, age_s)
