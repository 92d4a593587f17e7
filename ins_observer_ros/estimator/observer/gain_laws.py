"""The observer's gains, computed from the data: the translation gain K and the turn Q.

K is the Kalman gain of the model dp/dt = v, dv/dt = white noise, which the three axes share.
Q is the solution of Wahba's problem, if there is enough evidence for its heading.
"""

import math
from typing import NamedTuple

from ...geometry import rotation as rot
from ...geometry.rotation import Quaternion
from .wahba import VectorPairs, WahbaSolution

VELOCITY_COLUMN, POSITION_COLUMN = 0, 1  # These are the columns of V = (v p).
UNKNOWN_HEADING_RAD2 = math.pi**2 / 3.0  # This is the variance of a uniform angle.

NONLINEAR_HEADING_RAD2 = 1.0  # A larger heading error hardly moves a point any further.
EVIDENCE_TO_GUESS, EVIDENCE_TO_ACCEPT = 1.2, 4.0  # These log-likelihoods are odds of 3 and 50 to 1.
TILT_PRIOR_RAD = 0.18  # A start in gentle motion leaves a tilt error of about 10 degrees.
# The best fit is a mean over several seconds, so it lags when the gyro drifts. These are empirical.
TILT_FLOOR_RAD, HEADING_FLOOR_RAD, LAG_S = 0.03, 0.1, 6.0
CONTRADICTION_SD = 3.0  # A fit this far from the heading replaces it, even with a larger variance.

Gain = tuple[float, float]


class AxisCovariance(NamedTuple):
    """The covariance of velocity and position along one axis; the three axes share it."""

    vv: float
    vp: float
    pp: float

    def after(self, h_s: float, noise_mps2_rthz: float) -> "AxisCovariance":
        vv, vp, pp = self
        q = noise_mps2_rthz**2 * h_s
        return AxisCovariance(
            vv + q, vp + h_s * (vv + q / 2.0), pp + h_s * (2.0 * vp + h_s * (vv + q / 3.0))
        )

    def of(self, column: int) -> tuple[float, float]:
        return (self.vv, self.vp) if column == VELOCITY_COLUMN else (self.vp, self.pp)

    def kalman_gain(self, column: int, variance: float) -> Gain:
        v, p = self.of(column)
        total = (v, p)[column] + variance
        return v / total, p / total

    def corrected(self, column: int, variance: float, gain: Gain) -> "AxisCovariance":
        """This is Joseph's form, which holds for any gain."""
        (v, p), (k_v, k_p) = self.of(column), gain
        total = (v, p)[column] + variance
        return AxisCovariance(
            max(self.vv - k_v * (2.0 * v - k_v * total), 0.0),
            self.vp - k_v * p - k_p * v + k_v * k_p * total,
            max(self.pp - k_p * (2.0 * p - k_p * total), 0.0),
        )


class AttitudeCorrection(NamedTuple):
    """A correction of the attitude, and the variances after it."""

    q: Quaternion
    tilt_variance_rad2: float
    heading_variance_rad2: float
    drift_radps: float


def best_fit_turn(
    pairs: VectorPairs, heading_variance_rad2: float, min_variance_rad2: float, may_guess: bool
) -> AttitudeCorrection:
    """Returns the turn to the best fit. Without evidence for a heading, only the tilt changes."""
    fit = pairs.solve()
    lag_rad = 0.0 if pairs.has_bearing else LAG_S * fit.drift_radps
    fit_rad2 = fit.heading_variance_rad2 + HEADING_FLOOR_RAD**2 + lag_rad**2
    variance_rad2 = max(fit_rad2, min_variance_rad2)
    if fit.heading_evidence > EVIDENCE_TO_ACCEPT and (
        variance_rad2 < 2.0 * heading_variance_rad2
        or rot.log(fit.turn)[2] ** 2 > CONTRADICTION_SD**2 * variance_rad2
    ):
        q, heading_variance_rad2 = fit.turn, min(variance_rad2, UNKNOWN_HEADING_RAD2)
    elif (
        may_guess
        and heading_variance_rad2 > NONLINEAR_HEADING_RAD2
        and (guess := pairs.solve(allow_drift=False)).heading_evidence > EVIDENCE_TO_GUESS
    ):
        q = guess.turn  # This may be due to the gyro's drift, so the variance is not reduced.
    else:
        weight = 1.0 / (1.0 + _tilt_variance_rad2(fit, heading_variance_rad2) / TILT_PRIOR_RAD**2)
        q = rot.exp(rot.scaled(fit.tilt_turn_rad, weight))
    tilt_rad2 = _tilt_variance_rad2(fit, heading_variance_rad2) + TILT_FLOOR_RAD**2
    return AttitudeCorrection(q, min(tilt_rad2, 1.0), heading_variance_rad2, fit.drift_radps)


def _tilt_variance_rad2(fit: WahbaSolution, heading_variance_rad2: float) -> float:
    """An acceleration in an unknown direction cannot be told from a tilt."""
    heading_rad2 = min(heading_variance_rad2, NONLINEAR_HEADING_RAD2)
    return fit.tilt_variance_rad2 + fit.sin2_from_vertical * heading_rad2


def paper_variances(pairs: VectorPairs, heading_variance_rad2: float) -> tuple[float, float]:
    """The paper's observer has no covariance, so this uses its distance from the best fit."""
    fit = pairs.solve()
    if fit.heading_evidence > EVIDENCE_TO_ACCEPT:
        left_rad2 = rot.log(fit.turn)[2] ** 2
        heading_variance_rad2 = fit.heading_variance_rad2 + HEADING_FLOOR_RAD**2 + left_rad2
    tilt_rad2 = fit.tilt_variance_rad2 + rot.dot(fit.tilt_turn_rad, fit.tilt_turn_rad)
    return min(tilt_rad2, 1.0), min(heading_variance_rad2, UNKNOWN_HEADING_RAD2)
