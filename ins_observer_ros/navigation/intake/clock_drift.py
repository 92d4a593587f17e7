"""Follows two clocks that agree at the start and run at different rates.

A sample's stamp less its arrival, both on the IMU's clock, is its latency and the clocks' offset.
Latency wanders or steps, but only an offset grows along a straight line.
"""

from statistics import median_low

WINDOW_NS = 5_000_000_000  # the median of a few samples even at 1 Hz
MAX_OFFSETS = 5000  # a window at 1 kHz; more come only if the arrival times stand still
MIN_WINDOWS = 6  # fewer lie on a line by chance
MIN_DRIFT_S = 0.03  # a receiver's latency changes by less with the number of satellites
MIN_R_SQUARED = 0.97  # of the variance, explained by the line; a step reaches 0.75
MAX_RATE = 0.005  # a ceramic resonator's tolerance; anything faster is a step
RATE_GAIN = 0.2  # the rate follows the temperature, over half a minute


class ClockDrift:
    def __init__(self) -> None:
        self._offsets_ns: list[int] = []
        self._opened_ns = 0
        self._start_again()

    def _start_again(self) -> None:
        self.rate = 0.0
        """By how much the sensor's clock is faster than the IMU's; zero until that is sure."""
        self._last: tuple[int, int] | None = None
        """The middle of the last window, and its offset."""
        self._elapsed_s = self._drifted_s = self._origin_s = 0.0
        self._sums: tuple[float, ...] = (0.0,) * 6

    def drift_ns(self, now_ns: int) -> int:
        """What the sensor's clock has gained since the start."""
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
                self._start_again()  # the clocks were set, or nothing was known of them yet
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
