"""Converts another sensor's stamps to the IMU's clock."""

from collections.abc import Callable
from typing import NamedTuple

from ...sensors.common.reporter import InputReporter
from .clock_drift import ClockDrift
from .imu_clock import SECOND_NS

# Empirical: a stamp can seem this far ahead because the IMU's samples are late.
MAX_LEAD_NS = SECOND_NS // 2
ARRIVAL_JITTER_NS = SECOND_NS // 2  # Empirical: arrival times vary by this much on a busy computer.
# An offset must last this long, so that one or two corrupt stamps do not change it.
CONFIRM_NS, CONFIRM_SAMPLES = SECOND_NS, 3
# This is longer than the IMU's queue lasts at 100 Hz.
BACKLOG_CONFIRM_NS = MAX_AHEAD_NS = 30 * SECOND_NS
# The samples with the least latency show the true offset, so it follows them 25 times as fast.
SAMPLES_TO_RISE, SAMPLES_TO_FALL = 4, 100
# With these, two repeats close together count as stuck, and a few new stamps clear that.
REPEAT_WEIGHT, MAX_STUCK = 2, 6
# Empirical: after this many unsteady offsets in a row, arrival times are used.
MISFITS_TO_GIVE_UP = 10


class _Candidate(NamedTuple):
    """A clock offset that is not confirmed yet."""

    offset_ns: int
    since_ns: int
    samples: int


class SensorClock:
    """Uses the stamps while they agree with the arrival times. It removes an offset or a drift."""

    def __init__(
        self, source: str, reporter: InputReporter, on_change: Callable[[str], None]
    ) -> None:
        self._source, self._reporter, self._on_change = source, reporter, on_change
        self._offset_ns = 0
        self._drift = ClockDrift()
        self._candidate: _Candidate | None = None
        self._stamp_ns = self._step_ns = self._stuck = self._misfits = 0
        self._has_fitted = False
        """Whether the stamps have agreed with the arrivals, and no clock has jumped since."""

    def forget(self) -> None:
        self._candidate, self._has_fitted = None, False

    def assign_time(
        self, stamp_ns: int, now_ns: int, imu_ns: int, lateness_ns: int, delay_ns: int
    ) -> int:
        """The sample's time on the IMU's clock.

        ``now_ns`` is the sample's arrival on that clock, and ``imu_ns`` is the newest IMU time.
        """
        self._track_stamps(stamp_ns)
        if self._stuck > REPEAT_WEIGHT or (stamp_ns == 0 and abs(now_ns) > lateness_ns):
            return self._use_arrival(now_ns)
        stamp_ns -= self._update_drift(stamp_ns, now_ns, has_arrival=now_ns != imu_ns)
        offset_ns = stamp_ns - now_ns
        # The hysteresis keeps an offset near the limit from being applied and removed repeatedly.
        lead_ns = max(delay_ns, 0) + (MAX_LEAD_NS // 2 if self._offset_ns else MAX_LEAD_NS)
        if -lateness_ns <= offset_ns <= lead_ns:
            if self._offset_ns:
                self._reporter.clear(f"{self._source}_clock")
            self._offset_ns, self._candidate, self._has_fitted = 0, None, True
        elif self._offset_ns and abs(excess_ns := offset_ns - self._offset_ns) < ARRIVAL_JITTER_NS:
            # Follow the drift of the two clocks, mainly by the samples with the least latency.
            self._offset_ns += excess_ns // (SAMPLES_TO_RISE if excess_ns > 0 else SAMPLES_TO_FALL)
            self._candidate = None
        else:
            self._track_candidate(offset_ns, imu_ns)
            is_usable = -lateness_ns <= offset_ns - self._offset_ns <= MAX_AHEAD_NS
            if not (is_usable or self._has_fitted) and self._misfits >= MISFITS_TO_GIVE_UP:
                return self._use_arrival(now_ns)
        return stamp_ns - self._offset_ns

    def _update_drift(self, stamp_ns: int, now_ns: int, has_arrival: bool) -> int:
        drift = self._drift
        # An offset that is already applied follows the drift by itself.
        if has_arrival and (drift.rate or not self._offset_ns):
            drift.add(stamp_ns - now_ns, now_ns)
        if drift.rate:
            self._reporter.warn(
                f"{self._source}_clock_drift",
                f"The {self._source} stamps and the IMU's stamps drift apart by "
                f"{abs(drift.rate) * 1e6:.0f} ppm, so the arrival times are used to correct them. "
                "Make both drivers use the same clock.",
            )
        return drift.drift_ns(now_ns)

    def _use_arrival(self, now_ns: int) -> int:
        self._reporter.warn(
            f"{self._source}_stamps",
            f"The {self._source} stamps are zero or do not advance with time, so arrival times are "
            "used, which is less accurate. Make the driver fill in header.stamp for every sample.",
        )
        return now_ns

    def _track_stamps(self, stamp_ns: int) -> None:
        """Detects stamps that jump or do not advance."""
        step_ns, self._stamp_ns = stamp_ns - self._stamp_ns, stamp_ns
        if not 0 <= step_ns < 2 * self._step_ns + ARRIVAL_JITTER_NS // 2:
            self._has_fitted = False
        self._step_ns = max(step_ns, 0)
        change = REPEAT_WEIGHT if step_ns == 0 else -1
        self._stuck = min(max(self._stuck + change, 0), MAX_STUCK)

    def _track_candidate(self, offset_ns: int, imu_ns: int) -> None:
        old = self._candidate
        if old is None or abs(offset_ns - old.offset_ns) >= ARRIVAL_JITTER_NS:
            # Samples that arrive together tell nothing about how their clock runs.
            self._misfits = self._misfits + (imu_ns != old.since_ns) if old else 0
            self._candidate = _Candidate(offset_ns, imu_ns, 1)
            return
        offset_ns = max(offset_ns, old.offset_ns)
        self._candidate = _Candidate(offset_ns, old.since_ns, old.samples + 1)
        # A lead that grew without any jump more likely means that IMU samples are queued.
        confirm_ns = BACKLOG_CONFIRM_NS if offset_ns > 0 and self._has_fitted else CONFIRM_NS
        if old.samples + 1 >= CONFIRM_SAMPLES and imu_ns - old.since_ns >= confirm_ns:
            self._adopt(offset_ns)

    def _adopt(self, offset_ns: int) -> None:
        self._offset_ns, self._candidate, self._has_fitted = offset_ns, None, False
        self._on_change(self._source)
        side = "ahead of" if offset_ns > 0 else "behind"
        other_advice = (
            "" if offset_ns > 0 else (", or raise max_lateness if they really arrive so late")
        )
        self._reporter.warn_until_cleared(
            f"{self._source}_clock",
            f"The {self._source} stamps are {abs(offset_ns) * 1e-9:.1f} s {side} the IMU's "
            "stamps, so the arrival times are used to correct them. Make both drivers use the "
            f"same clock{other_advice}.",
        )
