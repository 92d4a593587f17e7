"""The deviation of fixes that report none, from how their error changes.

A receiver smooths its fixes, so their scatter says little about their error. But over some seconds,
the distance between two fixes differs from the dead-reckoned one by the change of that error, and
this needs no heading. The deviation is taken to be what that rate of change adds up to.
"""

import math
from typing import NamedTuple

SHORTEST_LAG_S, LONGEST_LAG_S = 2.0, 8.0  # beyond a receiver's smoothing; within a gyro's drift
ERROR_LIFE_S = 100.0  # multipath and the satellites in view change in about this time
FACTOR_MEMORY_S = 5.0  # so it takes 20 s of small changes to cut the deviation to an eighth
MIN_SD_M = 0.02  # RTK


class FixVarianceScale(NamedTuple):
    factor: float = 1.0
    """Of the assumed variance."""
    past: tuple[tuple[float, complex, complex], ...] = ()
    """About a second apart: the time, the fix and the dead-reckoned antenna."""

    def interrupted(self) -> "FixVarianceScale":
        """Dead reckoning does not lead from the earlier fixes to the next."""
        return FixVarianceScale(self.factor)

    def after(
        self, t_s: float, horizontal_m: complex, reckoned_m: complex, assumed_m2: float
    ) -> "FixVarianceScale":
        factor, past = self
        if past and t_s - past[-1][0] < 0.5 * SHORTEST_LAG_S - 0.1:
            return self
        past = tuple(point for point in past if t_s - point[0] <= LONGEST_LAG_S)
        if past and (lag_s := t_s - past[0][0]) >= SHORTEST_LAG_S:
            change_m = abs(horizontal_m - past[0][1]) - abs(reckoned_m - past[0][2])
            estimated_m2 = (change_m * ERROR_LIFE_S / lag_s) ** 2 + MIN_SD_M**2
            gain = -math.expm1((past[-1][0] - t_s) / FACTOR_MEMORY_S)
            factor = min(factor + (estimated_m2 / assumed_m2 - factor) * gain, 1.0)
        return FixVarianceScale(factor, (*past, (t_s, horizontal_m, reckoned_m)))
