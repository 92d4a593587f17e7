"""The filter's noise levels, estimated from its innovations by recursive maximum likelihood."""

import math
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from .rotation import Array
from .strapdown import Step

GYRO, GYRO_SCALE, ACCEL, ACCEL_SCALE, WHITE, WALK, WALK_UP, DRIFT, OTHER = range(9)
"""The sources of error, in the order of the error budget. OTHER is not estimated."""
SOURCES = OTHER + 1

# Deviations. Those of the fixes are multiples of the deviation that the fixes report.
LEVELS = np.array([
    # start  least  most
    (1.0, 0.1, 20.0),  # gyro
    (3.0, 0.1, 30.0),  # gyro, the same per rad/s of rotation
    (1.0, 0.1, 30.0),  # accelerometer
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


LEAST_SHAKE = (5e-4**2, 0.01**2)
MOST_SHAKE = (0.03**2, 0.5**2)
SHAKE_WINDOW_S, SHAKE_MEMORY_S = 1.0, 4.0


class Shake(NamedTuple):
    """The IMU's scatter from sample to sample, as noise densities squared.

    It is the geometric mean over the principal axes: vibration along one axis mostly cancels.
    """

    gyro: float = 0.003**2
    accel: float = 0.04**2
    pending: tuple[Step, ...] = ()
    is_guess: bool = True

    def felt(self, steps: Sequence[Step]) -> "Shake":
        pending = (*self.pending, *steps)
        if len(pending) < 10 or len(pending) * pending[len(pending) // 2][0] < SHAKE_WINDOW_S:
            return Shake(self.gyro, self.accel, pending, self.is_guess)
        table = np.fromiter(chain.from_iterable(pending), float).reshape(-1, 7)
        changes = table[1:, 1:] - table[:-1, 1:]
        products = changes.T.dot(changes)
        # A step is the mean of two samples, so a change of step has half a sample's variance.
        scale = 2.0 * table[:, 0].sum() / len(table) ** 2
        levels = []
        for old, least, most, i in zip(self, LEAST_SHAKE, MOST_SHAKE, (0, 3), strict=False):
            (a, b, c), (_, d, e), (_, _, f) = products[i : i + 3, i : i + 3].tolist()
            determinant = a * (d * f - e * e) + b * (c * e - b * f) + c * (b * e - c * d)
            new = min(least + scale * abs(determinant) ** (1 / 3), most)
            share = 1.0 if self.is_guess else 0.5 if new > old else SHAKE_WINDOW_S / SHAKE_MEMORY_S
            levels.append(old + (new - old) * share)
        return Shake(levels[0], levels[1], (), False)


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
