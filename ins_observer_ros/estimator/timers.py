"""The estimator's clock, and the time since each kind of event."""

import math

from .snapshot import Snapshot

SHORTEST_PERIOD_S, LONGEST_PERIOD_S = 1e-3, 1.0  # Sample rates are taken as 1 kHz to 1 Hz.


class Timers(Snapshot):
    def __init__(self) -> None:
        self.now_s = 0.0
        self._started_s: dict[object, float] = {}

    def since_s(self, event: object) -> float:
        """The time is infinite if the event has not happened."""
        return self.now_s - self._started_s.get(event, -math.inf)

    def restart(self, event: object) -> float:
        """Records that the event happens now. Returns the time since its last, within limits."""
        elapsed_s, self._started_s = self.since_s(event), self._started_s.copy()
        self._started_s[event] = self.now_s
        return min(max(elapsed_s, SHORTEST_PERIOD_S), LONGEST_PERIOD_S)

    def forget(self, event: object) -> None:
        self._started_s = {**self._started_s, event: -math.inf}
