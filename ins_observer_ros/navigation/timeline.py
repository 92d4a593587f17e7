"""Applies each measurement at its own time, however late it arrives.

The estimator advances from event to event, and a snapshot is kept after each. A late measurement
goes back to the snapshot before it and replays the rest, so the result is the in-order one.
"""

from bisect import bisect_left, bisect_right, insort
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from ..estimator.cascade import Cascade
from ..estimator.measurements import ImuChange, Measurement, Outcome, Settings
from ..estimator.states import Missing
from ..geometry.strapdown import Step
from .horizon import Horizon

TICK_NS = 300_000_000  # the longest that the estimator goes without an event
AIDED_TICK_NS = 230_000_000  # the same with a constraint to apply; just over the aids' period
MAX_EVENTS = 4000  # bounds the memory: 30 s of every sensor


class Event(NamedTuple):
    time_ns: int
    source: str
    """Breaks ties, so that the order does not depend on arrival."""
    serial: int
    measurement: Measurement


class Timeline:
    def __init__(self, start_ns: int, estimator: Cascade, settings: Settings) -> None:
        self.settings = settings
        self.memory_ns = 0
        """How far back a measurement may reach."""
        self.times_ns = [start_ns]
        self.steps: list[Step] = []
        """``steps[i]`` leads from ``times_ns[i]`` to ``times_ns[i + 1]``. The caller appends."""
        self.due_ns = start_ns
        """``catch_up`` has nothing to do before the IMU reaches this time."""
        self.on_settled: Callable[[int, Cascade], None] | None = None
        """Hears of each snapshot, with its time, once no late measurement can change it."""
        self.outcomes: deque[tuple[Event, Outcome]] = deque()
        """What first became of each measurement. The caller empties it."""
        self._horizon = Horizon()
        self._snapshots = [(start_ns, 0, estimator)]  # time, events applied, state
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
    def missing(self) -> Missing:
        """What the IMU lacks, after all that is scheduled."""
        changes = [e.measurement for e in self._events if isinstance(e.measurement, ImuChange)]
        return changes[-1].missing if changes else self.estimator.observers.missing

    def insert(self, time_ns: int, source: str, measurement: Measurement) -> str | None:
        """Schedules a measurement, or says why not."""
        if time_ns < self._snapshots[0][0] + bool(self._snapshots[0][1]):
            return "too_late"
        if len(self._events) >= MAX_EVENTS:
            return "flood"
        self._serial += 1
        event = Event(time_ns, source, self._serial, measurement)
        insort(self._events, event)
        self._unreported.add(event.serial)
        earlier = self._forgotten_events + bisect_left(self._events, event)
        while len(self._snapshots) > 1:
            at_ns, applied, _ = self._snapshots[-1]
            last = applied - self._forgotten_events - 1
            is_event = last >= 0 and applied > self._snapshots[-2][1]
            if applied <= earlier and (is_event or at_ns < time_ns):
                break
            self._snapshots.pop()
        if source:
            self._horizon.hear(source, time_ns, self.times_ns[-1])
        self.due_ns = self._horizon.release_ns(self._next()[0])
        return None

    def discard_future(self, source: str) -> int:
        """Forgets measurements that the IMU has not reached yet; returns how many."""
        now_ns = self.times_ns[-1]
        gone = {e.serial for e in self._events if e.source == source and e.time_ns > now_ns}
        self._events = [event for event in self._events if event.serial not in gone]
        self._unreported -= gone
        return len(gone)

    def rewind(self, before_ns: int) -> bool:
        """Forgets the steps that end at or after this time. Returns False if it is too long ago."""
        kept = bisect_left(self.times_ns, before_ns)
        if not kept or self.times_ns[kept - 1] < self._snapshots[0][0] + bool(
            self._snapshots[0][1]
        ):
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
        """Applies everything up to the horizon."""
        settings, now_ns = self.settings, self.times_ns[-1]
        while True:
            (start_ns, applied, estimator), (end_ns, event) = self._snapshots[-1], self._next()
            self.due_ns = self._horizon.release_ns(end_ns)
            if self.due_ns > now_ns:
                break
            estimator = estimator.copy()
            outcome = estimator.advance(
                self.steps_between(start_ns, end_ns),
                (end_ns - start_ns) * 1e-9,
                event.measurement if event else None,
                settings,
            )
            self._snapshots.append((end_ns, applied + bool(event), estimator))
            if event and event.serial in self._unreported:
                self._unreported.remove(event.serial)
                self.outcomes.append((event, outcome))
        self._forget(now_ns - self.memory_ns)

    def _next(self) -> tuple[int, Event | None]:
        """The estimator's next stop: an event, or a tick if that comes first."""
        start_ns, applied, _ = self._snapshots[-1]
        is_aided = self.settings.constraints or self.settings.detects_standstill
        tick_ns = start_ns + (AIDED_TICK_NS if is_aided else TICK_NS)
        index = applied - self._forgotten_events
        if index < len(self._events) and self._events[index].time_ns <= tick_ns:
            return self._events[index].time_ns, self._events[index]
        return tick_ns, None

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
        """Tells ``on_settled`` of the oldest snapshots; by default of all, as the timeline ends."""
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
