"""The delayed fusion horizon: the time up to which no measurement is still on its way.

A late measurement makes the timeline replay all that came after it. So the estimator stops just
before the next one of a late source is due, and the output is predicted from there with the IMU.
"""

import math
from typing import NamedTuple

MAX_WAIT_NS = 400_000_000  # the IMU alone drifts by millimetres in this time
JITTER_NS = 30_000_000  # of a period, and of an arrival


class _Source(NamedTuple):
    time_ns: int
    """Of its newest measurement."""
    next_ns: float = math.inf
    """The earliest time that its next one may have."""
    deadline_ns: int = 0
    """The IMU's time by which that should have arrived."""


class FusionHorizon:
    def __init__(self) -> None:
        self._sources: dict[str, _Source] = {}

    def record_arrival(self, source: str, time_ns: int, now_ns: int) -> None:
        last_ns = self._sources.get(source, _Source(time_ns)).time_ns
        if time_ns < last_ns:
            return
        period_ns, late_ns = time_ns - last_ns, now_ns - time_ns
        if period_ns and JITTER_NS < late_ns < MAX_WAIT_NS:
            next_ns = time_ns + max(period_ns - JITTER_NS, period_ns // 2)
            self._sources[source] = _Source(time_ns, next_ns, now_ns + period_ns + JITTER_NS)
        else:
            self._sources[source] = _Source(time_ns)

    def release_ns(self, time_ns: int) -> int:
        """The IMU's time from which the estimator may advance to this time."""
        awaited = [s.deadline_ns for s in self._sources.values() if s.next_ns < time_ns]
        return max([time_ns, *awaited])
