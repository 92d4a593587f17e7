"""The rate, the gaps and the latency of one sensor's stamps, in bounded memory."""

import math
from collections import Counter, deque
from statistics import median
from typing import NamedTuple

_BINS_PER_OCTAVE = 4
_LEAST_GAP_S = 0.1


class Timing(NamedTuple):
    samples: int
    rate_hz: float | None
    """Leaving out the gaps."""
    gaps: int
    longest_gap_s: float
    longest_gap_at_s: float
    """On the stamps' own clock."""
    latency_s: float | None
    """How much later than its stamp a sample arrives; None if the log does not record that."""


class TimingMeter:
    def __init__(self) -> None:
        self._samples = 0
        self._last_ns: int | None = None
        self._counts: Counter[int] = Counter()  # of steps, by their logarithm
        self._sums_ns: Counter[int] = Counter()
        self._longest = (0, 0)
        self._latencies_ns: deque[int] = deque(maxlen=1000)

    def add(self, stamp_ns: int, arrival_ns: int | None) -> None:
        self._samples += 1
        if arrival_ns is not None and stamp_ns:
            self._latencies_ns.append(arrival_ns - stamp_ns)
        time_ns = stamp_ns or arrival_ns or 0
        if self._last_ns is not None and (step_ns := time_ns - self._last_ns) > 0:
            size = int(_BINS_PER_OCTAVE * math.log2(step_ns))
            self._counts[size] += 1
            self._sums_ns[size] += step_ns
            self._longest = max(self._longest, (step_ns, self._last_ns))
        # After a sample that is slightly out of order, the next step is not a gap.
        if self._last_ns is None or not 0 < self._last_ns - time_ns < 10**9:
            self._last_ns = time_ns

    def timing(self) -> Timing:
        means_s = {size: 1e-9 * self._sums_ns[size] / n for size, n in sorted(self._counts.items())}
        # Drivers send in bursts, so the usual step is one of the longer ones.
        usual_s, left = 0.0, 0.9 * self._counts.total()
        for size, mean_s in means_s.items():
            if left >= 1.0 or not usual_s:
                usual_s, left = mean_s, left - self._counts[size]
        steady = [size for size, s in means_s.items() if s < max(3.5 * usual_s, _LEAST_GAP_S)]
        steps, span_ns = (sum(c[size] for size in steady) for c in (self._counts, self._sums_ns))
        gaps = self._counts.total() - steps
        longest_ns, at_ns = self._longest if gaps else (0, 0)
        return Timing(
            self._samples,
            1e9 * steps / span_ns if steps else None,
            gaps,
            longest_ns / 1e9,
            at_ns / 1e9,
            median(self._latencies_ns) / 1e9 if self._latencies_ns else None,
        )
