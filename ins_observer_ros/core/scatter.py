"""How much of a fix's reported variance shows from one fix to the next."""

import math
from typing import NamedTuple

from .rotation import Vector

MEMORY_FIXES = 30
MARGIN = 4.0
LEAST_SHARE = 0.1


class Scatter(NamedTuple):
    """From each fix's distance to the line through the two before. Acceleration only adds to it."""

    mean_share: float = 0.25
    fixes: float = 0.3
    last_m: complex | None = None
    last_step: tuple[complex, float] | None = None

    @property
    def share(self) -> float:
        return min(max(MARGIN * self.mean_share, LEAST_SHARE), 1.0)

    def after(self, position_m: Vector, h_s: float, variance_m2: float) -> "Scatter":
        place_m = complex(position_m[0], position_m[1])
        mean_share, fixes = self.mean_share, self.fixes
        if self.last_m is None or not 0.0 < h_s < math.inf:
            return Scatter(mean_share, fixes, place_m)
        step_m = place_m - self.last_m
        if self.last_step:
            ratio = h_s / self.last_step[1]
            if_white_m2 = 2.0 * variance_m2 * (1.0 + (1.0 + ratio) ** 2 + ratio**2)
            share = min(abs(step_m - ratio * self.last_step[0]) ** 2 / if_white_m2, 2.0)
            fixes = min(fixes + 1.0, MEMORY_FIXES)
            mean_share += (share - mean_share) / fixes
        return Scatter(mean_share, fixes, place_m, (step_m, h_s))
