"""Compares the filter with the observer, and counts the filter's failures."""

import math

from .gate import Innovation
from .integrity import ReferenceAttitude
from .snapshot import Snapshot

FAR_RAD, FAR_SD = 0.3, 3.0  # the filter's linear range, and the observer's own error
PATIENCE_S = 8.0  # the observer's memory: a passing error of its own is gone by then
TRACK_FAR_RAD = 0.15  # a track does not lag as the observer does, but a mounting may be off
FAR_PATIENCE_S = 2.0  # longer than a multipath error passes
FORGIVEN_PER_S = 0.5  # so a filter that is wrong over a third of the time is restarted
MISFIT_MEMORY_S, WORSE, MUCH_WORSE = 1.0, 1.1, 1.5  # empirical: a sound filter predicts better
FAILURE_MEMORY_S, MAX_FAILURES, FAILING_S = 90.0, 2.0, 60.0  # one restart cures a passing fault
STRUGGLE_S = 6.0  # a restart is one failure, and so is a struggle of three of the gate's patiences


class Supervisor(Snapshot):
    def __init__(self) -> None:
        self.restarts = 0
        self._excuses: frozenset[str] = frozenset()
        self._failures = self._failed_s = self._failing_until_s = 0.0
        self.begin()

    def begin(self) -> None:
        """A new filter has started."""
        self._observer_misfit_m = self._filter_misfit_m = self._disagreed_s = 0.0

    def compare(self, observer_m: float, filtered: Innovation, h_s: float) -> None:
        """Notes how far the unaided observer and the filter missed a fix."""
        share, filter_m = min(1.0, h_s / MISFIT_MEMORY_S), math.hypot(*filtered.residual_m[:2])
        self._observer_misfit_m += (observer_m - self._observer_misfit_m) * share
        self._filter_misfit_m += (filter_m - self._filter_misfit_m) * share

    @property
    def filter_agrees(self) -> bool:
        return self._filter_misfit_m < WORSE * self._observer_misfit_m

    def overrules(
        self, miss_rad: float, witness: ReferenceAttitude, h_s: float, has_track: bool
    ) -> bool:
        """Whether to restart a filter that is this far from the witness.

        An observer that a track could have borne out has to predict the fixes better too.
        """
        observer_m, filter_m = self._observer_misfit_m, self._filter_misfit_m
        is_far = (
            miss_rad
            > (TRACK_FAR_RAD if witness.is_track else FAR_RAD) + FAR_SD * witness.leeway_rad
        )
        doubt = -FORGIVEN_PER_S
        if is_far and (witness.is_track or not has_track):
            doubt = PATIENCE_S / FAR_PATIENCE_S
        elif miss_rad > witness.leeway_rad and filter_m > WORSE * observer_m:
            doubt = 1.0
        elif not witness.is_signed and miss_rad > TRACK_FAR_RAD + witness.leeway_rad:
            doubt = 1.0  # with no speed measured, a filter learns less from the way than the track
        self._disagreed_s = max(self._disagreed_s + doubt * h_s, 0.0)
        return (is_far and filter_m > MUCH_WORSE * observer_m) or self._disagreed_s > PATIENCE_S

    def count_restart(self, now_s: float) -> None:
        self.restarts += 1
        self._count_failure(1.0, now_s)

    def count_struggle(self, h_s: float, now_s: float) -> None:
        self._count_failure(h_s / STRUGGLE_S, now_s)

    def forgive(self, found_out: frozenset[str]) -> None:
        """These aids explain the failures so far, unless they have been the excuse before."""
        if found_out - self._excuses:
            self._failures = self._failing_until_s = 0.0
        self._excuses |= found_out

    def is_uneasy(self, now_s: float) -> bool:
        return self._failures * math.exp((self._failed_s - now_s) / FAILURE_MEMORY_S) > 0.5

    def has_given_up(self, now_s: float) -> bool:
        return now_s < self._failing_until_s

    def _count_failure(self, weight: float, now_s: float) -> None:
        self._failures *= math.exp((self._failed_s - now_s) / FAILURE_MEMORY_S)
        self._failures, self._failed_s = self._failures + weight, now_s
        if self._failures > MAX_FAILURES:
            self._failing_until_s = now_s + FAILING_S
