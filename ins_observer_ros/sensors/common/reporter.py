"""Counts the used and dropped samples of each input, and reports each kind of problem once."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

RATE_WINDOW_NS = 2_000_000_000  # This holds two samples of the slowest input.
LAPSE_S = 10.0  # A notice stays active for this long, so that a person can read it on a display.
DROPS_TO_WARN = 20  # This many drops give their share to about 10%.
SHARE_TO_WARN = 0.45  # This is just under one half, the share when every sample is published twice.
MAX_SPANS = 50  # This only limits the memory. Later occurrences of a notice extend its last span.

_EVENTS = ("imu_gap", "time_jump", "fix_jump", "diverged")
"""These problems are single events, so each occurrence gets its own span."""
# These are the warnings for an input that is often dropped for a reason without its own notice.
_WHY_DROPPED = {
    "not_finite": "they contain NaN or infinity. Check the sensor and its driver.",
    "out_of_range": "their values are physically impossible. Check the units that the driver "
    "sends, and for the IMU also imu.gyro_unit and imu.accel_unit.",
    "stamp_not_increasing": "their stamps do not increase. Make the driver stamp every sample, and "
    "check that nothing publishes them twice.",
    "stamp_jump": "their stamps jump forward and back. Check that only one driver publishes them.",
    "other_frame": "they have a second frame_id. Give each IMU its own topic.",
    "zero_position": "they are at latitude and longitude 0. Check the antenna's view of the sky.",
    "too_uncertain": "they report a standard deviation of a kilometre or more. Check the antenna.",
    "too_late": "they arrive too late. Raise max_lateness, or reduce their latency.",
    "no_imu": "no usable IMU sample has arrived. Check the IMU and imu.topic.",
    "ahead_of_imu": "their stamps are far ahead of the IMU's. Check that the IMU is running, and "
    "that both use the same clock.",
    "flood": "too many are waiting for IMU samples. Check that the IMU is running, and send them "
    "less often.",
}


class Notice(NamedTuple):
    """A problem with an input: a stable code, and one line with the cause and what to do."""

    code: str
    message: str


@dataclass(frozen=True)
class InputHealth:
    """The counts of one input since the start. Its age is on the clock of ``arrival_ns``."""

    received: int
    used: int
    dropped: dict[str, int]
    rate_hz: float
    age_s: float


class TimedNotice(Notice):
    """A notice with the ``spans`` in which it was active. It still unpacks as a pair.

    A span is given by the numbers of its first and last estimates.
    """

    spans: tuple[tuple[int, int], ...] = ()


@dataclass
class InputCounts:
    received: int = 0
    used: int = 0
    dropped: Counter[str] = field(default_factory=Counter)
    last_ns: int = 0
    rate_hz: float = 0.0
    _window: tuple[int, int] | None = None
    _received_at_mark: dict[str, int] = field(default_factory=dict)

    def measure_rate(self) -> None:
        """Updates ``rate_hz``. It is separate so that it need not run for every IMU sample."""
        start_ns, start_count = self._window or (self.last_ns + 1, 0)
        span_ns = self.last_ns - start_ns
        if span_ns > 0 and (span_ns >= RATE_WINDOW_NS or not self.rate_hz):
            self.rate_hz = (self.received - start_count) * 1e9 / span_ns
        if not 0 <= span_ns < RATE_WINDOW_NS:
            self._window = (self.last_ns, self.received)

    def drop(self, reason: str) -> bool:
        """Counts one drop. Returns True after each batch that was a large share of the input."""
        self.dropped[reason] += 1
        place = self.dropped[reason] % DROPS_TO_WARN
        if place == 1:
            self._received_at_mark[reason] = self.received
        among = self.received - self._received_at_mark[reason] + 1
        # A queue that is dropped all at once, as when the IMU starts late, needs no warning.
        return place == 0 and DROPS_TO_WARN <= among <= DROPS_TO_WARN / SHARE_TO_WARN


class InputReporter:
    def __init__(self, on_notice: Callable[[Notice], None] | None) -> None:
        self.tallies: defaultdict[str, InputCounts] = defaultdict(InputCounts)
        self._notices: dict[str, Notice] = {}
        self._spans: dict[str, list[tuple[int, int]]] = {}
        self.active: dict[str, float] = {}
        """The codes of the active notices, each with the seconds until it expires."""
        self.cures: dict[str, Mapping[str, object]] = {}
        """For a notice's code, the parameter values that correct the problem."""
        self._on_notice = on_notice
        self.other_estimates = 0
        """The number of estimates minus the number of usable IMU samples."""

    @property
    def notices(self) -> dict[str, Notice]:
        """One notice for each code so far, with its first message."""
        timed: dict[str, Notice] = {}
        for code, notice in self._notices.items():
            self._extend_open_span(code)
            timed[code] = own = TimedNotice(*notice)
            own.spans = tuple(self._spans[code])
        return timed

    def receive(self, source: str, at_ns: int) -> None:
        tally = self.tallies[source]
        tally.received += 1
        tally.last_ns = at_ns
        tally.measure_rate()

    def drop(self, source: str, reason: str, count: int = 1) -> None:
        for _ in range(count):
            if self.tallies[source].drop(reason) and reason in _WHY_DROPPED:
                message = f"Many {source} samples are dropped because {_WHY_DROPPED[reason]}"
                self.warn(f"{source}_{reason}", message)

    def warn_until_cleared(self, code: str, message: str) -> None:
        """Reports a problem that stays active until ``clear`` is called."""
        self._record_notice(code, message, math.inf)

    def warn(self, code: str, message: str) -> None:
        """Reports a problem that expires unless it is reported again."""
        self._record_notice(code, message, LAPSE_S)

    def has_raised(self, code: str) -> bool:
        return code in self._notices

    def clear(self, code: str) -> None:
        self._extend_open_span(code)
        self.active.pop(code, None)

    def expire_notices(self, elapsed_s: float) -> None:
        self.active = {code: s - elapsed_s for code, s in self.active.items() if s > elapsed_s}

    def inputs(self, now_ns: int | None) -> dict[str, InputHealth]:
        received = {source: tally for source, tally in self.tallies.items() if tally.received}
        if now_ns is None:
            now_ns = max((tally.last_ns for tally in received.values()), default=0)
        return {
            source: InputHealth(
                t.received, t.used, dict(t.dropped), t.rate_hz, max(now_ns - t.last_ns, 0) * 1e-9
            )
            for source, t in received.items()
        }

    def _record_notice(self, code: str, message: str, holds_s: float) -> None:
        spans, now = self._spans.setdefault(code, []), self._next_estimate
        if (code in self.active and code not in _EVENTS) or len(spans) == MAX_SPANS:
            spans[-1] = (spans[-1][0], now)
        else:
            spans.append((max(now - 1, 0), now))
        self.active[code] = holds_s
        if code not in self._notices:
            self._notices[code] = Notice(code, message)
            if self._on_notice:
                self._on_notice(self._notices[code])

    def _extend_open_span(self, code: str) -> None:
        if self.active.get(code) == math.inf:
            self._spans[code][-1] = (self._spans[code][-1][0], self._next_estimate)

    @property
    def _next_estimate(self) -> int:
        """The number of the next estimate. Unlike a clock, it never jumps."""
        imu = self.tallies.get("imu")
        own = imu.used + imu.dropped["spike"] if imu else 0  # A spike still gives an estimate.
        return own + self.other_estimates
