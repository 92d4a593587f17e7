"""Two properties of a gyro's bias that a random walk does not model.

The biases of the three axes are of similar size, and a bias can change in a step.
"""

import math
from typing import NamedTuple

from ...geometry import rotation as rot
from ...geometry.rotation import ZERO, Array, Quaternion, Vector
from ..states import GYRO_BIAS, UP, Linearisation

MIN_BIAS_SD_RADPS = 0.0003  # A calibrated MEMS gyro drifts by a degree a minute.
LEVEL_BIASES = 2.0  # The vertical axis may be the worst, so it gets twice the others' deviation.
WORTH_NARROWING = 0.7  # The prior is narrowed only if that at least halves its variance.
CONTRADICTION_SD = 3.0  # Nor is it narrowed if the vertical bias is known to be larger.
TREND_MEMORY_S = 8.0  # In this time, a bias step of 1 deg/s turns the heading by over 0.1 rad.
TREND_SD = 4.0  # Chance gives such a trend only once in hours.
# These limit the inflation. A larger error soon causes another trend.
MAX_ERROR_RAD, MAX_ERROR_SD = 0.15, 4.0
# Fixes wander by up to ten times their reported deviation, which bends the track as a gyro bias
# does. So a trend counts only if their deviation, divided by the distance travelled in the trend's
# memory, is under a tenth of the filter's linear range.
MAX_WANDER_RAD = 0.03


class BiasPrior(NamedTuple):
    """What was assumed of the bias at the start. A deviation of zero is never narrowed."""

    sd_radps: float
    mean_radps: Vector = ZERO
    """It is zero, unless the bias had been measured."""

    def narrowed(
        self, q: Quaternion, bias_radps: Vector, covariance: Array
    ) -> "tuple[BiasPrior, Linearisation] | None":
        """Narrows the vertical prior to its error about the level axes, which gravity shows.

        Without this, the wander of the fixes would turn the heading even with a calibrated gyro.
        Returns the new prior, and the pseudo-measurement that narrows the old prior to it.
        """
        east, north, up = rot.rotate(q, rot.subtract(bias_radps, self.mean_radps))
        worth_radps = WORTH_NARROWING * self.sd_radps
        if MIN_BIAS_SD_RADPS + LEVEL_BIASES * math.hypot(east, north) > worth_radps:
            return None
        R = rot.to_matrix(q)
        east_2, north_2, up_2 = (R @ covariance @ R.T).diagonal().tolist()
        level_2 = east**2 + north**2 + east_2 + north_2
        sd_radps = MIN_BIAS_SD_RADPS + LEVEL_BIASES * math.sqrt(0.5 * level_2)
        if sd_radps > worth_radps or up**2 > CONTRADICTION_SD**2 * (sd_radps**2 + up_2):
            return None
        variance = 1.0 / (sd_radps**-2 - self.sd_radps**-2)
        update = Linearisation((-up,), {GYRO_BIAS: R[UP:]}, (variance,))
        return self._replace(sd_radps=sd_radps), update


class CorrectionTrend(NamedTuple):
    """The fading sum of the attitude's corrections. In a consistent filter, their mean is zero."""

    sum_rad: Vector = ZERO
    variance_rad2: Vector = ZERO
    """The expected variance of the sum. A correction's variance is the drop in that of the state.
    """

    def after(self, correction_rad: Vector, variance_rad2: Vector, h_s: float) -> "CorrectionTrend":
        kept = math.exp(-h_s / TREND_MEMORY_S)
        return CorrectionTrend(
            rot.add(correction_rad, self.sum_rad, kept),
            rot.add(variance_rad2, self.variance_rad2, kept * kept),
        )

    def error_rad(self, attitude_rad2: Vector) -> Vector | None:
        """The attitude error that the trend implies, or None if the trend is not significant."""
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
