"""Estimates the white noise of a signal from its second differences, without the filter.

variance = mean of (x[k-2] - 2 x[k-1] + x[k])² / 6
"""

from typing import NamedTuple

MEMORY_SAMPLES = 100  # This many samples give a variance to about 20%.
FIRST_WEIGHT = 2.0  # Empirical: the initial value counts as this many samples.
# A difference is limited to three deviations, so that a spike or a step counts little.
MAX_NIS = 9.0
_DIFFERENCE_VARIANCE = 6.0  # A second difference of white noise has this many times its variance.


class WhiteNoise(NamedTuple):
    variance: float
    last: tuple[float, ...] = ()
    weight: float = FIRST_WEIGHT

    def after_gap(self) -> "WhiteNoise":
        """The same estimate, for a next sample that does not continue from the last."""
        return self._replace(last=())

    def after(self, value: float, min_variance: float) -> "WhiteNoise":
        variance, last, weight = self
        if len(last) == 2:
            square = (last[0] - 2.0 * last[1] + value) ** 2 / _DIFFERENCE_VARIANCE
            weight = min(weight + 1.0, MEMORY_SAMPLES)
            variance += (min(square, MAX_NIS * variance) - variance) / weight
        return WhiteNoise(max(variance, min_variance), (*last[-1:], value), weight)
