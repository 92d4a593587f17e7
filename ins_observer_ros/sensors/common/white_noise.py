"""A signal's white noise, from its own samples: no other sensor, and no filter, is involved."""

from typing import NamedTuple

MEMORY_SAMPLES = 100  # a variance to 20%
FIRST_WEIGHT = 2.0  # of the first guess, in samples
MAX_NIS = 9.0  # three deviations: a spike or a step is no noise
_DIFFERENCE_VARIANCE = 6.0  # the variance of x0 - 2 x1 + x2, in that of one sample


class WhiteNoise(NamedTuple):
    """Each sample is compared with the straight line through the two before."""

    variance: float
    last: tuple[float, ...] = ()
    weight: float = FIRST_WEIGHT

    def after_gap(self) -> "WhiteNoise":
        """The next sample has nothing to do with the last."""
        return self._replace(last=())

    def after(self, value: float, min_variance: float) -> "WhiteNoise":
        variance, last, weight = self
        if len(last) == 2:
            square = (last[0] - 2.0 * last[1] + value) ** 2 / _DIFFERENCE_VARIANCE
            weight = min(weight + 1.0, MEMORY_SAMPLES)
            variance += (min(square, MAX_NIS * variance) - variance) / weight
        return WhiteNoise(max(variance, min_variance), (*last[-1:], value), weight)
