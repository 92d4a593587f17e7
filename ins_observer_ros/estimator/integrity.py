"""Which aids are trusted. Each is checked against what the other sources give without it."""

import math
from typing import NamedTuple

from ..geometry import rotation as rot
from ..geometry.rotation import Quaternion
from .measurements import Bearing
from .observer.observer import Observer
from .snapshot import Snapshot

DOUBT_MEMORY_S = 2.0  # longer than a wheel slips or a multipath error passes
MOST_DOUBT_PER_SAMPLE = 0.3  # so that it takes three samples of a slow aid to end the trust
DOUBT_TO_DISTRUST, DOUBT_TO_TRUST = 0.6, 0.05  # most samples contradicted; hardly any
WEAK_TEST_SHARE = 0.1  # so a minute without contradiction readmits any source
BEARING_MEMORY_S = 10.0  # longer than the observer's own errors last
BEARING_TOLERANCE_RAD = 0.1  # the observer's least heading deviation
FRESH_S = 1.5  # a fix at 1 Hz is not yet overdue


class ReferenceAttitude(NamedTuple):
    """The attitude as the motion shows it, with no compass, pose or memory."""

    q: Quaternion
    leeway_rad: float
    is_signed: bool = True
    """If not, it may be half a turn wrong."""
    is_track: bool = False

    def miss_rad(self, yaw_error_rad: float) -> float:
        return math.remainder(yaw_error_rad, math.tau if self.is_signed else math.pi)


class Trust(NamedTuple):
    """``doubt`` is the fading share of an aid's samples that were contradicted."""

    doubt: float = 0.0
    holds: bool = True

    def after(self, agrees: bool, h_s: float) -> "Trust":
        share = min(h_s / DOUBT_MEMORY_S, MOST_DOUBT_PER_SAMPLE)
        doubt = self.doubt + (float(not agrees) - self.doubt) * share
        return Trust(doubt, doubt < (DOUBT_TO_DISTRUST if self.holds else DOUBT_TO_TRUST))


class IntegrityMonitor(Snapshot):
    """One contradicted sample is left out. A run of them ends the trust in that aid."""

    def __init__(self) -> None:
        self.distrusted: frozenset[str] = frozenset()
        self._trust: dict[str, Trust] = {}
        self._mean_miss_rad: dict[str, float] = {}
        self.miss_rad: dict[str, float] = {}
        """By how much each bearing was last counter-clockwise of the witness's."""

    def accepts_bearing(
        self, witness: ReferenceAttitude | None, source: str, aid: Bearing, h_s: float
    ) -> bool:
        if witness is None:
            return source not in self.distrusted
        x, y, _ = rot.rotate(witness.q, aid.direction_imu)
        sd_rad = math.sqrt(witness.leeway_rad**2 + aid.variance_rad2)
        miss_rad = witness.miss_rad(aid.yaw_rad - math.atan2(y, x))
        mean_rad = self._mean_miss_rad.get(source, 0.0)
        mean_rad += (miss_rad - mean_rad) * h_s / BEARING_MEMORY_S
        self._mean_miss_rad = {**self._mean_miss_rad, source: mean_rad}
        self.miss_rad = {**self.miss_rad, source: miss_rad}
        tolerance_rad = sd_rad + BEARING_TOLERANCE_RAD * (source not in self.distrusted)
        agrees = max(0.5 * abs(miss_rad), abs(mean_rad)) < tolerance_rad
        if agrees and source in self.distrusted and not witness.is_signed:
            return False  # it may be half a turn wrong, which this witness can never show
        return self.judge(source, agrees, h_s)

    def judge(self, source: str, agrees: bool, h_s: float, has_power: bool = True) -> bool:
        """Whether to use the sample.

        A test without the power to show a fault readmits the source too, but far more slowly.
        """
        trust = self._trust.get(source, Trust())
        is_weak = agrees and not (trust.holds or has_power)
        trust = trust.after(agrees, h_s * (WEAK_TEST_SHARE if is_weak else 1.0))
        self._trust = {**self._trust, source: trust}
        self.distrusted = self.distrusted - {source} if trust.holds else self.distrusted | {source}
        return agrees and trust.holds


def is_fresh(reference: Observer) -> bool:
    """Whether the fixes hold it well enough to judge by."""
    return reference.since_used_fix_s < FRESH_S * reference.slowness and not reference.gate.rejected
