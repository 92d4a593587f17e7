"""Tests the filter against the unaided observer and the track, which do not depend on it."""

import math

from ..gate import Innovation
from ..snapshot import Snapshot
from .cross_checks import ReferenceAttitude

FAR_RAD, FAR_SD = 0.3, 3.0  # These are the filter's linear range, and the observer's own error.
TRACK_FAR_RAD = 0.15  # A track has no lag, unlike the observer, but the mounting may be wrong.
RESTART_AFTER_S = 8.0  # This is the observer's memory, which its own errors do not outlast.
FAR_RESTART_AFTER_S = 2.0  # This is longer than a multipath error takes to pass.
RECOVERY_PER_S = 0.5  # With this, a filter that is wrong over a third of the time is restarted.
# These are empirical. A healthy filter predicts the fixes better than the observer does.
MISS_MEMORY_S, WORSE, MUCH_WORSE = 1.0, 1.1, 1.5


class Supervisor(Snapshot):
    """Each filter gets a new one."""

    def __init__(self) -> None:
        self._observer_miss_m = self._filter_miss_m = self._disagreed_s = 0.0
        self.is_far = False
        """Whether the filter's attitude was far from the reference at the last test."""

    def record_fix(self, unaided: Innovation, filtered: Innovation, h_s: float) -> None:
        share, self.is_far = min(1.0, h_s / MISS_MEMORY_S), False
        observer_m, filter_m = (math.hypot(*each.residual_m[:2]) for each in (unaided, filtered))
        self._observer_miss_m += (observer_m - self._observer_miss_m) * share
        self._filter_miss_m += (filter_m - self._filter_miss_m) * share

    @property
    def filter_predicts_well(self) -> bool:
        return self._filter_miss_m < WORSE * self._observer_miss_m

    def record_attitude(
        self, miss_rad: float, reference: ReferenceAttitude, h_s: float, has_track: bool
    ) -> bool:
        """Returns whether to restart a filter whose attitude is ``miss_rad`` from the reference.

        If there is a track but the reference is the observer, the observer also has to predict the
        fixes better than the filter does.
        """
        observer_m, filter_m = self._observer_miss_m, self._filter_miss_m
        far_rad = TRACK_FAR_RAD if reference.is_from_track else FAR_RAD
        self.is_far = is_far = miss_rad > far_rad + FAR_SD * reference.sd_rad
        rate = -RECOVERY_PER_S
        if is_far and (reference.is_from_track or not has_track):
            rate = RESTART_AFTER_S / FAR_RESTART_AFTER_S
        elif miss_rad > reference.sd_rad and filter_m > WORSE * observer_m:
            rate = 1.0
        elif not reference.is_signed and miss_rad > TRACK_FAR_RAD + reference.sd_rad:
            rate = 1.0  # With no speed measured, the track shows the heading better than a filter.
        self._disagreed_s = max(self._disagreed_s + rate * h_s, 0.0)
        is_much_worse = is_far and filter_m > MUCH_WORSE * observer_m
        return is_much_worse or self._disagreed_s > RESTART_AFTER_S
