"""How noisy the fixes really are, for the observer, as a share of the variance they report."""

import math
from typing import NamedTuple

from ...geometry.rotation import Vector

MEMORY_FIXES = 30  # a variance to 20%
MARGIN = 4.0  # twice the deviation: fixes are taken for smooth only if they clearly are
MIN_SHARE = 0.1  # empirical: less makes the observer follow a receiver's wander
FIRST_WEIGHT = 0.3  # of the first guess, in fixes
# The inflation grows by a tenth for each unit of normalised square above the usual, up to a limit
# that keeps one outlier from raising it by more than half.
INFLATION_RATE, USUAL_MEAN_NIS, MAX_LEARNING_MEAN_NIS = 0.1, 1.5, 6.0
MAX_MISS, MAX_MISS_PER_WHITE_SHARE = 2.0, 4.0  # a step in the fixes is no roughness


class FixNoise(NamedTuple):
    """Smooth fixes lower the share. Innovations that stay too large raise it, if they are rough."""

    white_share: float = 1.0 / MARGIN
    """The miss of a straight line through the two fixes before: 1 if their noise is white."""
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
        """``mean_nis`` is the mean square of the fix's normalised innovation."""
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
