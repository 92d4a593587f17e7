"""Estimates the white noise of any signal from its second differences, without the filter.

    variance = mean of (x[k-2] - 2 x[k-1] + x[k])^2 / 6

The difference is a sample's miss of the straight line through the two before it, and in that form
it also holds for uneven periods. Fixes, wheels, odometry and the barometer all use this estimator.
"""

import math
from typing import NamedTuple

MEMORY_SAMPLES = 100  # This many samples give a variance to about 20%.
FIRST_WEIGHT = 2.0  # Empirical: the initial value counts as this many samples.
# A difference is limited to three deviations, so that a spike or a step counts little.
MAX_NIS = 9.0


class WhiteNoise(NamedTuple):
    variance: float
    last: tuple[complex, ...] = ()
    weight: float = FIRST_WEIGHT
    last_period: float = 1.0

    def after_gap(self) -> "WhiteNoise":
        """The same estimate, for a next sample that does not continue from the last."""
        return self._replace(last=())

    def after(
        self,
        value: complex,
        min_variance: float,
        *,
        period: float = 1.0,
        unit_variance: float = 1.0,
        max_square: float = math.inf,
    ) -> "WhiteNoise":
        """The estimate after this sample, which may be a horizontal vector as a complex number.

        The estimate is in multiples of ``unit_variance``. ``max_square`` is any other bound on this
        sample's squared noise, for a signal that may itself bend away from the line.
        """
        variance, last, weight, last_period = self
        if len(last) == 2:
            ratio = period / last_period
            miss = value - last[1] - ratio * (last[1] - last[0])
            square = min(abs(miss) ** 2 / (1.0 + (1.0 + ratio) ** 2 + ratio**2), max_square)
            weight = min(weight + 1.0, MEMORY_SAMPLES)
            variance += (min(square / unit_variance, MAX_NIS * variance) - variance) / weight
        return WhiteNoise(max(variance, min_variance), (*last[-1:], value), weight, period)
