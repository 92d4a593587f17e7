"""Thins a stream of stamps to a mean rate."""


class RateLimit:
    def __init__(self, rate_hz: float, late_periods: int = 1) -> None:
        """A rate of zero lets everything through. A delay under ``late_periods`` is made up for."""
        self._period_ns = round(1e9 / max(rate_hz, 1e-9)) if rate_hz else 0
        self._late_ns = late_periods * self._period_ns
        self._last_ns = 0
        self._due_ns = 0

    def allows(self, stamp_ns: int) -> bool:
        if self._last_ns <= stamp_ns < self._due_ns:
            return False
        # Keeping to a grid stops jitter from lowering the rate. A gap or a jump starts a new one.
        on_grid = 0 <= stamp_ns - self._due_ns < self._late_ns
        self._due_ns = (self._due_ns if on_grid else stamp_ns) + self._period_ns
        self._last_ns = stamp_ns
        return True
