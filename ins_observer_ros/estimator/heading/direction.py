"""Decides between two filters with opposite headings: forward and reverse give the same track.

    log-odds = the difference of their log-likelihoods + a prior for driving forward

They differ only in the sign of the horizontal acceleration. So the likelihoods count only after the
IMU has measured one. Their weight is limited, because the errors of the fixes are correlated.
"""

import math
from typing import NamedTuple

from ...geometry import rotation as rot
from ...geometry.rotation import Vector
from ..filter.kalman import KalmanFilter
from ..filter.process_model import excitation_weight

# These are all log-odds.
FORWARD_PER_M, MAX_PRIOR = 0.4, 5.5  # This is 250 to 1, as few vehicles reverse for 14 m.
LIKELY, CERTAIN = 3.0, 30.0  # The first is 95%. The second is more than errors can add up to.
CHANCE = 2.0  # This is empirical: two filters can differ by this much by chance.
# This is just enough to make reversing likely. A jump of the fixes can give far more false
# evidence.
MAX_AGAINST_PRIOR = 11.5
MAX_PER_S = 3.0  # The errors of the fixes within one second are not independent.
WHITE_FACTOR = 3.0  # With fixes whose error is white, the last two limits are this much higher.

MOSTLY_CORRELATED = 0.5  # This is a share of the fixes' variance.
SMOOTHING_S = 1.0  # This averages vibration out, and is shorter than a start or a stop.
MANOEUVRE_MEMORY_S = 8.0  # The fixes show a change of speed within this time.


class DirectionOdds(NamedTuple):
    """The odds of the first filter against the second."""

    evidence: float = 0.0
    prior: float = 0.0
    counted: float = 0.0
    """The difference of the log-likelihoods so far."""
    acceleration_mps2: complex = 0j
    weight: float = 1.0
    """How much the likelihoods count now."""

    @property
    def log_odds(self) -> float:
        return self.evidence - _clipped(self.evidence, CHANCE) + self.prior

    @classmethod
    def after_track(cls, forward_m: float) -> "DirectionOdds":
        """``forward_m`` is the track's length so far, negative if it seems driven backward."""
        return cls(prior=_clipped(FORWARD_PER_M * forward_m, MAX_PRIOR))

    def after_step(self, first: KalmanFilter, forward_imu: Vector, h_s: float) -> "DirectionOdds":
        q, velocity_mps, _ = first.motion
        forward_m = h_s * rot.dot(velocity_mps, rot.rotate(q, forward_imu))
        prior = _clipped(self.prior + FORWARD_PER_M * forward_m, MAX_PRIOR)
        change_mps2 = complex(*first.acceleration_mps2[:2]) - self.acceleration_mps2
        mean_mps2 = self.acceleration_mps2 + change_mps2 * min(h_s / SMOOTHING_S, 1.0)
        weight = max(
            self.weight * math.exp(-h_s / MANOEUVRE_MEMORY_S),
            excitation_weight(abs(mean_mps2), 1.0),
        )
        return DirectionOdds(self.evidence, prior, self.counted, mean_mps2, weight)

    def after_fixes(self, first: KalmanFilter, second: KalmanFilter, h_s: float) -> "DirectionOdds":
        difference = first.log_likelihood - second.log_likelihood
        factor = 1.0 + (WHITE_FACTOR - 1.0) * (1.0 - first.noise.correlated_share)
        limit = min(factor * MAX_PER_S * max(h_s, 0.3), MAX_AGAINST_PRIOR)
        evidence = self.evidence + self.weight * _clipped(difference - self.counted, limit)
        if self.prior * evidence < 0.0:
            evidence = _clipped(evidence, factor * MAX_AGAINST_PRIOR)
        return self._replace(evidence=evidence, counted=difference)

    def is_likely(self, first: KalmanFilter, observer_has_heading: bool) -> bool:
        """Wandering fixes give false evidence for reversing, so the observer must confirm that."""
        may_be_spurious = self.prior < 0.0 and first.noise.correlated_share > MOSTLY_CORRELATED
        return self.log_odds >= LIKELY and (observer_has_heading or not may_be_spurious)

    def swapped(self) -> "DirectionOdds":
        return self._replace(evidence=-self.evidence, prior=-self.prior, counted=-self.counted)


def _clipped(value: float, limit: float) -> float:
    return max(-limit, min(value, limit))
