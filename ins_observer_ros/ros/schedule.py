"""Chooses the stamps at which the estimate is published."""

MAX_PREDICTION_NS = 600_000_000  # empirical: after this the motion is unknown, so the output stops
# Empirical: a stamp that is further from the node's clock comes from another clock.
_MAX_LATENCY_NS = 500_000_000
# Empirical: after a smaller step back in time, the output pauses until the stamps have caught up.
_SET_BACK_NS = 2_000_000_000


class RateLimit:
    """Thins a stream of stamps to a mean rate."""

    def __init__(self, rate_hz: float, late_periods: int = 1) -> None:
        """A rate of zero admits every stamp. A delay under ``late_periods`` is recovered later."""
        self._period_ns = round(1e9 / max(rate_hz, 1e-9)) if rate_hz else 0
        self._late_ns = late_periods * self._period_ns
        self._last_ns = 0
        self._due_ns = 0

    def admit(self, stamp_ns: int) -> bool:
        if self._last_ns <= stamp_ns < self._due_ns:
            return False
        # A fixed grid of due times keeps jitter from lowering the rate. A gap or a jump in time
        # starts a new grid.
        on_grid = 0 <= stamp_ns - self._due_ns < self._late_ns
        self._due_ns = (self._due_ns if on_grid else stamp_ns) + self._period_ns
        self._last_ns = stamp_ns
        return True


class OutputSchedule:
    """The stamps are on the sensors' clock. They increase unless that clock is set back.

    ``predict`` is the value of that parameter. It has an effect only if the rate is not zero.
    """

    def __init__(self, rate_hz: float, predict: str) -> None:
        self._predict = predict
        self._estimate_ns: int | None = None
        self._published_ns: int | None = None
        self._clock_offset_ns = 0
        self.set_rate(rate_hz)

    def set_rate(self, rate_hz: float) -> None:
        self.predicts = bool(rate_hz) and self._predict != "never"
        # The wait of one period for a missing estimate must not lower the rate.
        self._limit = RateLimit(rate_hz, late_periods=2 if self.predicts else 1)
        self.period_ns = round(1e9 / max(rate_hz, 1e-3))
        self._wait_ns = self.period_ns if self._predict == "when_late" else 0

    def on_estimate(self, stamp_ns: int, clock_ns: int) -> int | None:
        """Returns the stamp to publish at, if one is due. ``clock_ns`` is the time of arrival."""
        if not self.predicts:
            return stamp_ns if self._limit.admit(stamp_ns) else None
        if self._published_ns is not None and stamp_ns < self._published_ns - _SET_BACK_NS:
            self._published_ns = None
        self._estimate_ns = stamp_ns
        is_same_clock = abs(clock_ns - stamp_ns) < _MAX_LATENCY_NS
        self._clock_offset_ns = 0 if is_same_clock else stamp_ns - clock_ns
        now_ns = clock_ns + self._clock_offset_ns
        return self._admit(now_ns if now_ns - stamp_ns > self._wait_ns else stamp_ns)

    def on_clock(self, clock_ns: int) -> int | None:
        return self.on_stamp(clock_ns + self._clock_offset_ns)

    def on_stamp(self, stamp_ns: int) -> int | None:
        """Another sensor's stamp shows that time has passed, even while ``/clock`` is behind."""
        if not self.predicts or self._estimate_ns is None:
            return None
        is_late = self._wait_ns < stamp_ns - self._estimate_ns <= MAX_PREDICTION_NS
        return self._admit(stamp_ns) if is_late else None

    def _admit(self, stamp_ns: int) -> int | None:
        if self._published_ns is not None and stamp_ns <= self._published_ns:
            return None
        if not self._limit.admit(stamp_ns):
            return None
        self._published_ns = stamp_ns
        return stamp_ns
