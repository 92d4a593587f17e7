"""Divides time into fusion steps, and applies each measurement at its own time, even if late.

A step ends at a fix. Unless the next fix is due soon, it also ends at the first aid after the
fusion period, or else after a fixed time (a tick). A snapshot of the estimator is kept after each
step. For a late measurement, the timeline returns to the snapshot before it and repeats the later
steps. So the result does not depend on the order of arrival.
"""

from bisect import bisect_left, bisect_right, insort
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from ..estimator.cascade import Cascade
from ..estimator.interval import FusionStep, Segment
from ..estimator.measurements import Aid, ImuChange, Measurement, Outcome
from ..estimator.settings import Settings
from ..estimator.states import MissingImuParts
from ..geometry.strapdown import Step
from .horizon import FusionHorizon

FUSION_PERIOD_NS = 150_000_000  # The aids then end a step at about 5 Hz, despite their jitter.
TICK_NS = 300_000_000  # This is the longest step, which bounds the age of the covariance.
# With a vehicle model or ZUPTs to apply, the longest step is just over the aids' period.
MODEL_TICK_NS = 230_000_000
# Fixes at 2 Hz or more set the cadence alone. The second number allows for the jitter of a period.
SLOWEST_CADENCE_S, PERIOD_MARGIN = 0.51, 1.15
MAX_EVENTS = 4000  # This only limits the memory. It holds about 30 s of every sensor.


class Event(NamedTuple):
    time_ns: int
    source: str
    """It orders events of the same time, so that their order does not depend on arrival."""
    serial: int
    measurement: Measurement


class Timeline:
    def __init__(self, start_ns: int, estimator: Cascade, settings: Settings) -> None:
        self.settings = settings
        self.memory_ns = 0
        """How far before the newest IMU sample a measurement may lie."""
        self.times_ns = [start_ns]
        self.steps: list[Step] = []
        """``steps[i]`` leads from ``times_ns[i]`` to ``times_ns[i + 1]``. The caller adds both."""
        self.due_ns = start_ns
        """``catch_up`` has nothing to do before the IMU reaches this time."""
        self.on_settled: Callable[[int, Cascade], None] | None = None
        """It is called with each snapshot and its time, once no late measurement can change it."""
        self.outcomes: deque[tuple[Event, Outcome]] = deque()
        """The outcome of each measurement when it was first applied. The caller empties this."""
        self._horizon = FusionHorizon()
        self._snapshots = [(start_ns, 0, estimator)]
        """Each holds its time, the number of events applied so far, and the estimator."""
        self._events: list[Event] = []
        self._forgotten_events = 0
        self._unreported: set[int] = set()
        self._serial = 0

    @property
    def estimator(self) -> Cascade:
        return self._snapshots[-1][2]

    @property
    def estimator_time_ns(self) -> int:
        return self._snapshots[-1][0]

    @property
    def missing(self) -> MissingImuParts:
        """The parts of the IMU that are missing after all scheduled events."""
        changes = [e.measurement for e in self._events if isinstance(e.measurement, ImuChange)]
        return changes[-1].missing if changes else self.estimator.front_end.missing

    @property
    def _earliest_ns(self) -> int:
        """The earliest time at which the oldest snapshot still allows a change."""
        time_ns, applied, _ = self._snapshots[0]
        return time_ns + bool(applied)

    def insert(self, time_ns: int, source: str, measurement: Measurement) -> str | None:
        """Schedules a measurement. Returns the reason if it has to be dropped."""
        if time_ns < self._earliest_ns:
            return "too_late"
        # A flood of samples must not keep out a pose from the user, or a change of the IMU.
        if len(self._events) >= (MAX_EVENTS if source else 2 * MAX_EVENTS):
            return "flood"
        self._serial += 1
        event = Event(time_ns, source, self._serial, measurement)
        insort(self._events, event)
        self._unreported.add(event.serial)
        while len(self._snapshots) > 1 and self._snapshots[-1][0] >= time_ns:
            self._snapshots.pop()
        if source:
            self._horizon.record_arrival(source, time_ns, self.times_ns[-1])
        self.due_ns = self._horizon.release_ns(self._next_step()[0])
        return None

    def discard_future(self, source: str) -> int:
        """Discards a source's measurements that are ahead of the IMU. Returns their number."""
        now_ns = self.times_ns[-1]
        gone = {e.serial for e in self._events if e.source == source and e.time_ns > now_ns}
        self._events = [event for event in self._events if event.serial not in gone]
        self._unreported -= gone
        return len(gone)

    def rewind(self, before_ns: int) -> bool:
        """Discards the steps that end at or after this time. Returns False if it is too old."""
        kept = bisect_left(self.times_ns, before_ns)
        if not kept or self.times_ns[kept - 1] < self._earliest_ns:
            return False
        del self.times_ns[kept:], self.steps[kept - 1 :]
        self.due_ns = now_ns = self.times_ns[-1]
        while len(self._snapshots) > 1 and self._snapshots[-1][0] >= now_ns:
            self._snapshots.pop()
        self._events = [
            event
            for event in self._events
            if event.time_ns < now_ns or not isinstance(event.measurement, ImuChange)
        ]
        return True

    def catch_up(self) -> None:
        """Runs all fusion steps up to the fusion horizon."""
        settings, now_ns = self.settings, self.times_ns[-1]
        while True:
            (start_ns, applied, estimator), (end_ns, events) = (
                self._snapshots[-1],
                self._next_step(),
            )
            self.due_ns = self._horizon.release_ns(end_ns)
            if self.due_ns > now_ns:
                break
            estimator = estimator.copy()
            outcomes = estimator.advance(self._fusion_step(start_ns, end_ns, events), settings)
            self._snapshots.append((end_ns, applied + len(events), estimator))
            for event, outcome in zip(events, outcomes, strict=False):
                if event.serial in self._unreported:
                    self._unreported.remove(event.serial)
                    self.outcomes.append((event, outcome))
        self._forget(now_ns - self.memory_ns)

    def _next_step(self) -> tuple[int, list[Event]]:
        """The end of the next step, and its events. At most one of them is not an aid."""
        start_ns, applied, estimator = self._snapshots[-1]
        front = estimator.front_end
        # Until there is a position, each aid may be the one that starts dead reckoning.
        shortest_ns = FUSION_PERIOD_NS * front.has_position
        has_model = self.settings.vehicle or self.settings.detects_standstill
        longest_ns = MODEL_TICK_NS if has_model else TICK_NS
        if estimator.starts_at_fix and front.fix_period_s < SLOWEST_CADENCE_S:
            shortest_ns = max(round(1e9 * PERIOD_MARGIN * front.fix_period_s), shortest_ns)
            longest_ns = max(shortest_ns, longest_ns)
        earliest_end_ns, end_ns = start_ns + shortest_ns, start_ns + longest_ns
        events, has_other = [], False
        for index in range(applied - self._forgotten_events, len(self._events)):
            event = self._events[index]
            is_other = not isinstance(event.measurement, Aid)
            if event.time_ns > end_ns or (is_other and has_other):
                break
            events.append(event)
            has_other |= is_other
            if is_other or event.time_ns >= earliest_end_ns:
                end_ns = event.time_ns
        return end_ns, events

    def _fusion_step(self, start_ns: int, end_ns: int, events: list[Event]) -> FusionStep:
        stops: list[tuple[int, Measurement | None]] = [(e.time_ns, e.measurement) for e in events]
        if not events or events[-1].time_ns < end_ns:
            stops.append((end_ns, None))
        steps, segments, from_ns = self.steps_between(start_ns, end_ns), [], start_ns
        for to_ns, measurement in stops:
            is_whole = to_ns - from_ns == end_ns - start_ns
            part = steps if is_whole else self.steps_between(from_ns, to_ns)
            segments.append(Segment(part, (to_ns - from_ns) * 1e-9, measurement))
            from_ns = to_ns
        return FusionStep(steps, (end_ns - start_ns) * 1e-9, segments)

    def steps_between(self, start_ns: int, end_ns: int) -> list[Step]:
        if end_ns <= start_ns:
            return []
        times_ns = self.times_ns
        first, last = bisect_right(times_ns, start_ns) - 1, bisect_left(times_ns, end_ns)
        steps = self.steps[first:last]
        first_ns = min(times_ns[first + 1], end_ns) - start_ns
        steps[0] = (first_ns * 1e-9, *steps[0][1:])
        if len(steps) > 1:
            steps[-1] = ((end_ns - times_ns[last - 1]) * 1e-9, *steps[-1][1:])
        return steps

    def settle(self, count: int | None = None) -> None:
        """Passes the oldest ``count`` snapshots to ``on_settled``, or by default all of them."""
        if self.on_settled:
            for time_ns, _, estimator in self._snapshots[:count]:
                self.on_settled(time_ns, estimator)

    def _forget(self, before_ns: int) -> None:
        stale = 0
        while stale + 1 < len(self._snapshots) and self._snapshots[stale + 1][0] < before_ns:
            stale += 1
        if stale:
            self.settle(stale)
            del self._snapshots[:stale]
            oldest_ns, applied, _ = self._snapshots[0]
            del self._events[: applied - self._forgotten_events]
            self._forgotten_events = applied
            first = bisect_right(self.times_ns, oldest_ns) - 1
            del self.times_ns[:first], self.steps[:first]
