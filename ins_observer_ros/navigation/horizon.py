"""The delayed fusion horizon: the time up to which all measurements should have arrived.

A late measurement makes the timeline repeat all steps after it. To avoid that cost, the estimator
stops just before the time of a late source's next measurement. The output is predicted from there
with the IMU.
"""

import math
from typing import NamedTuple

MAX_WAIT_NS = 400_000_000  # The IMU alone drifts by only millimetres in this time.
JITTER_NS = 30_000_000  # Empirical: a period or an arrival time varies by this much.


class _Source(NamedTuple):
    time_ns: int
    """The time of its newest measurement."""
    next_ns: float = math.inf
    """The earliest time that its next measurement is expected to have."""
    deadline_ns: int = 0
    """The IMU time by which the next measurement should have arrived."""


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
        """The IMU time at which the estimator may advance to ``time_ns``."""
        awaited = [s.deadline_ns for s in self._sources.values() if s.next_ns < time_ns]
        return max([time_ns, *awaited])
