"""Estimates the variance of fixes that report none, from how fast their error changes.

    deviation = |distance between two fixes - dead-reckoned distance| / lag * ERROR_LIFE_S

A receiver smooths its fixes, so their scatter says little about their error. But over some seconds,
the two distances differ by the change of that error. Comparing them needs no heading.
"""

import math
from typing import NamedTuple

# The lag is longer than a receiver's smoothing, and too short for the gyro to drift.
SHORTEST_LAG_S, LONGEST_LAG_S = 2.0, 8.0
ERROR_LIFE_S = 100.0  # Multipath and the satellites in view change in about this time.
FACTOR_MEMORY_S = 5.0  # With this, the deviation needs 20 s to fall to an eighth.
MIN_SD_M = 0.02  # This is the accuracy of RTK.


class FixVarianceScale(NamedTuple):
    factor: float = 1.0
    """The estimated variance divided by the assumed one. It is at most 1."""
    past: tuple[tuple[float, complex, complex], ...] = ()
    """The time, the fix and the dead-reckoned antenna position, about once a second."""

    def interrupted(self) -> "FixVarianceScale":
        """Forgets the earlier fixes, because dead reckoning does not link them to the next."""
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
