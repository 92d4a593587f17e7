"""Estimates the fixes' noise for the observer, as a share of the variance that they report.

Each fix is compared with the straight line through the two before it. That miss gives the white
part of the error. Smooth fixes lower the share. Large innovations raise it, but only as far as the
white part supports.
"""

import math
from typing import NamedTuple

from ...geometry.rotation import Vector

MEMORY_FIXES = 30  # This many fixes give a variance to about 20%.
MARGIN = 4.0  # Fixes count as smooth only if they scatter by under half their deviation.
MIN_SHARE = 0.1  # This is empirical. With less, the observer follows a receiver's wander.
FIRST_WEIGHT = 0.3  # The initial guess counts as this many fixes.
# The inflation grows by a tenth for each unit of mean NIS above the usual value. The limit keeps
# one outlier from raising it by much more than half.
INFLATION_RATE, USUAL_MEAN_NIS, MAX_LEARNING_MEAN_NIS = 0.1, 1.5, 6.0
# These limits keep a jump of the fixes from counting as white noise.
MAX_MISS, MAX_MISS_PER_WHITE_SHARE = 2.0, 4.0


class FixNoise(NamedTuple):
    white_share: float = 1.0 / MARGIN
    """The variance of the white noise, divided by the reported variance."""
    inflation: float = 1.0
    fixes: float = FIRST_WEIGHT
    last_m: complex | None = None
    last_step: tuple[complex, float] | None = None

    @property
    def share(self) -> float:
        return self.inflation * min(max(MARGIN * self.white_share, MIN_SHARE), 1.0)

    def after(
        self, position_m: Vector, h_s: float, variance_m2: float, mean_nis: float
    ) -> "FixNoise":
        white_share, inflation, fixes, last_m, last_step = self
        growth = INFLATION_RATE * (min(mean_nis, MAX_LEARNING_MEAN_NIS) - USUAL_MEAN_NIS)
        inflation = max(inflation * math.exp(growth), 1.0)
        horizontal_m = complex(position_m[0], position_m[1])
        if last_m is None or not 0.0 < h_s < math.inf:
            return FixNoise(white_share, inflation, fixes, horizontal_m)
        step_m = horizontal_m - last_m
        if last_step:
            ratio = h_s / last_step[1]
            if_white_m2 = 2.0 * variance_m2 * (1.0 + (1.0 + ratio) ** 2 + ratio**2)
            limit = MAX_MISS + MAX_MISS_PER_WHITE_SHARE * white_share
            miss = min(abs(step_m - ratio * last_step[0]) ** 2 / if_white_m2, limit)
            fixes = min(fixes + 1.0, MEMORY_FIXES)
            white_share += (miss - white_share) / fixes
            inflation = min(inflation, max(MARGIN * white_share, 1.0))
        return FixNoise(white_share, inflation, fixes, horizontal_m, (step_m, h_s))
