"""What a random walk leaves out about a gyro's bias: its axes are alike, and it can step."""

import math
from typing import NamedTuple

from ...geometry import rotation as rot
from ...geometry.rotation import ZERO, Array, Quaternion, Vector
from ..states import GYRO_BIAS, UP, Linearisation

MIN_BIAS_SD_RADPS = 0.0003  # a calibrated MEMS gyro: a degree a minute
LEVEL_BIASES = 2.0  # the third axis's deviation, in those of the other two: it may be the worst
WORTH_NARROWING = 0.7  # halves the variance
TREND_MEMORY_S = 8.0  # a step of 1 deg/s turns the heading by a tenth of a radian in that time
TREND_SD = 4.0  # chance gives such a trend once in hours
MAX_ERROR_RAD, MAX_ERROR_SD = 0.15, 4.0  # a larger error makes a trend again at once
# Fixes stray by up to ten times what they claim, which bends the track like a turn of the gyro's.
MAX_WANDER_RAD = 0.03  # of their deviation over the way in that time: a tenth of the linear range


def narrowed_prior(
    q: Quaternion, bias_radps: Vector, covariance: Array, prior_radps: float
) -> tuple[float, Linearisation] | None:
    """Gravity soon shows the bias about the level axes, and the third is of the same order.

    Without this prior, a calibrated gyro would let the wander of the fixes turn the heading.
    Returns its deviation, and the measurement that narrows the old prior to it.
    """
    east, north, up = rot.rotate(q, bias_radps)
    if MIN_BIAS_SD_RADPS + LEVEL_BIASES * math.hypot(east, north) > WORTH_NARROWING * prior_radps:
        return None
    R = rot.to_matrix(q)
    level_2 = east**2 + north**2 + (R[:UP] @ covariance @ R[:UP].T).trace()
    sd_radps = MIN_BIAS_SD_RADPS + LEVEL_BIASES * math.sqrt(0.5 * level_2)
    if sd_radps > WORTH_NARROWING * prior_radps:
        return None
    variance = 1.0 / (sd_radps**-2 - prior_radps**-2)
    return sd_radps, Linearisation((-up,), {GYRO_BIAS: R[UP:]}, (variance,))


class CorrectionTrend(NamedTuple):
    """The fading sum of the attitude's corrections. A sound filter's do not keep one direction."""

    sum_rad: Vector = ZERO
    variance_rad2: Vector = ZERO
    """What chance gives that sum: each correction's variance is what it takes off the state's."""

    def after(self, correction_rad: Vector, variance_rad2: Vector, h_s: float) -> "CorrectionTrend":
        kept = math.exp(-h_s / TREND_MEMORY_S)
        return CorrectionTrend(
            rot.add(correction_rad, self.sum_rad, kept),
            rot.add(variance_rad2, self.variance_rad2, kept * kept),
        )

    def error_rad(self, attitude_rad2: Vector) -> Vector | None:
        """If there is a trend: the attitude's error that it is the first sign of."""
        (x, y, z), (xx, yy, zz), limit = self.sum_rad, self.variance_rad2, TREND_SD**2
        if x * x <= limit * abs(xx) and y * y <= limit * abs(yy) and z * z <= limit * abs(zz):
            return None
        x, y, z = (
            min(abs(total * own / expected), MAX_ERROR_SD * own**0.5, MAX_ERROR_RAD)
            if total * total > limit * expected > 0.0
            else 0.0
            for total, expected, own in zip(*self, attitude_rad2, strict=True)
        )
        return x, y, z
