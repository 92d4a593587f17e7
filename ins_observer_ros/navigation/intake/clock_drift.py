"""Estimates the drift between two clocks that agree at the start but run at different rates.

    stamp - arrival time = rate * t - latency

The latency varies and may step, but only a drift grows along a straight line. So a line is fitted
to the medians of successive windows, and its slope is used only if it fits well.
"""

from statistics import median_low

WINDOW_NS = 5_000_000_000  # Even at 1 Hz, this gives a median of several samples.
MAX_OFFSETS = 5000  # This is a window at 1 kHz. It limits the memory if the arrival times stop.
MIN_WINDOWS = 6  # Empirical: fewer points can lie on a line by chance.
MIN_DRIFT_S = 0.03  # A receiver's latency changes by less than this with the number of satellites.
MIN_R_SQUARED = 0.97  # The line must explain this share of the variance. A step reaches 0.75.
MAX_RATE = 0.005  # This is the tolerance of a ceramic resonator. A faster change is a step.
RATE_GAIN = 0.2  # With this, the rate follows the temperature within about half a minute.


class ClockDrift:
    def __init__(self) -> None:
        self._offsets_ns: list[int] = []
        self._opened_ns = 0
        self._start_again()

    def _start_again(self) -> None:
        self.rate = 0.0
        """The relative rate error of the sensor's clock. It is zero until a drift is detected."""
        self._last: tuple[int, int] | None = None
        """The time of the middle of the last window, and its median offset."""
        self._elapsed_s = self._drifted_s = self._origin_s = 0.0
        self._sums: tuple[float, ...] = (0.0,) * 6

    def drift_ns(self, now_ns: int) -> int:
        """The time that the sensor's clock has gained on the IMU's since the start."""
        if not (self.rate and self._last):
            return 0
        ahead_ns = self.rate * (now_ns - self._last[0])
        return round((self._drifted_s - self._origin_s) * 1e9 + ahead_ns)

    def add(self, offset_ns: int, now_ns: int) -> None:
        offsets_ns, span_ns = self._offsets_ns, now_ns - self._opened_ns
        if offsets_ns and not 0 <= span_ns < WINDOW_NS:
            if span_ns > 0:
                self._close_window(self._opened_ns + WINDOW_NS // 2, median_low(offsets_ns))
            offsets_ns.clear()
        if not offsets_ns:
            self._opened_ns = now_ns
        if len(offsets_ns) < MAX_OFFSETS:
            offsets_ns.append(offset_ns)

    def _close_window(self, time_ns: int, offset_ns: int) -> None:
        last_ns, last_offset_ns = self._last or (time_ns, offset_ns)
        step_s, change_s = (time_ns - last_ns) * 1e-9, (offset_ns - last_offset_ns) * 1e-9
        if abs(change_s - self.rate * step_s) > MAX_RATE * step_s:
            drift_s = self._drifted_s - self._origin_s
            if step_s < 0.0 or not self.rate or abs(drift_s + change_s) < 0.5 * abs(drift_s):
                self._start_again()  # A clock was set, or no drift was known yet.
                step_s = 0.0
            change_s = self.rate * step_s
        self._last = (time_ns, offset_ns)
        self._elapsed_s += step_s
        self._drifted_s += change_s
        if self.rate:
            self.rate += RATE_GAIN * (change_s / step_s - self.rate)
        else:
            self._fit(self._elapsed_s, self._drifted_s)

    def _fit(self, t: float, y: float) -> None:
        terms = (1.0, t, y, t * t, t * y, y * y)
        self._sums = tuple(total + term for total, term in zip(self._sums, terms, strict=True))
        n, st, sy, stt, sty, syy = self._sums
        tt, ty, yy = stt - st * st / n, sty - st * sy / n, syy - sy * sy / n
        if n >= MIN_WINDOWS and ty * ty > MIN_R_SQUARED * tt * yy:
            rate = ty / tt
            if abs(rate * t) > MIN_DRIFT_S:
                self.rate = rate
                self._origin_s = (sy - rate * st) / n - rate * 0.5e-9 * WINDOW_NS
