"""Counts every sample's fate, and names each problem once."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

from ...health import InputHealth, Notice

RATE_WINDOW_NS = 2_000_000_000


@dataclass
class Tally:
    received: int = 0
    used: int = 0
    dropped: Counter[str] = field(default_factory=Counter)
    last_ns: int = 0
    rate_hz: float = 0.0
    _window: tuple[int, int] | None = None

    def measure_rate(self) -> None:
        """Call now and then; keeps this work off the path of every IMU sample."""
        start_ns, start_count = self._window or (self.last_ns + 1, 0)
        span_ns = self.last_ns - start_ns
        if span_ns > 0 and (span_ns >= RATE_WINDOW_NS or not self.rate_hz):
            self.rate_hz = (self.received - start_count) * 1e9 / span_ns
        if not 0 <= span_ns < RATE_WINDOW_NS:
            self._window = (self.last_ns, self.received)


class Ledger:
    def __init__(self, on_notice: Callable[[Notice], None] | None) -> None:
        self.tallies: defaultdict[str, Tally] = defaultdict(Tally)
        self.notices: dict[str, Notice] = {}
        self.active: set[str] = set()
        self._on_notice = on_notice

    def receive(self, source: str, at_ns: int) -> None:
        tally = self.tallies[source]
        tally.received += 1
        tally.last_ns = at_ns
        tally.measure_rate()

    def drop(self, source: str, reason: str, count: int = 1) -> None:
        if count:
            self.tallies[source].dropped[reason] += count

    def name(self, code: str, message: str) -> None:
        self.active.add(code)
        if code not in self.notices:
            self.notices[code] = Notice(code, message)
            if self._on_notice:
                self._on_notice(self.notices[code])

    def clear(self, code: str) -> None:
        self.active.discard(code)

    def inputs(self, now_ns: int | None) -> dict[str, InputHealth]:
        heard = {source: tally for source, tally in self.tallies.items() if tally.received}
        if now_ns is None:
            now_ns = max((tally.last_ns for tally in heard.values()), default=0)
        return {
            source: InputHealth(
                t.received, t.used, dict(t.dropped), t.rate_hz, max(now_ns - t.last_ns, 0) * 1e-9
            )
            for source, t in heard.items()
        }
