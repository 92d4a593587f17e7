"""Measures the rate, the gaps and the latency of one sensor's samples, in bounded memory."""

import math
from collections import Counter, deque
from statistics import median
from typing import NamedTuple

_BINS_PER_OCTAVE = 4  # the resolution of the histogram of steps; it only limits memory
_GAP_FACTOR = 3.5  # empirical: one or two lost samples in a row are not a gap
_MIN_GAP_S = 0.1  # empirical: a shorter step is never reported as a gap


class Timing(NamedTuple):
    samples: int
    rate_hz: float | None
    """The mean rate, leaving out the gaps."""
    gaps: int
    longest_gap_s: float
    longest_gap_at_s: float
    """When the longest gap began, on the clock of the stamps."""
    latency_s: float | None
    """The median time from stamp to arrival. It is None if the log has no arrival times."""


class TimingMeter:
    def __init__(self) -> None:
        self._samples = 0
        self._last_ns: int | None = None
        self._counts: Counter[int] = Counter()  # a histogram of the steps, in logarithmic bins
        self._sums_ns: Counter[int] = Counter()
        self._longest = (0, 0)
        self._latencies_ns: deque[int] = deque(maxlen=1000)

    def add(self, stamp_ns: int, arrival_ns: int | None) -> None:
        self._samples += 1
        if arrival_ns is not None and stamp_ns:
            self._latencies_ns.append(arrival_ns - stamp_ns)
        time_ns = stamp_ns or arrival_ns or 0
        if self._last_ns is not None and (step_ns := time_ns - self._last_ns) > 0:
            bin_index = int(_BINS_PER_OCTAVE * math.log2(step_ns))
            self._counts[bin_index] += 1
            self._sums_ns[bin_index] += step_ns
            self._longest = max(self._longest, (step_ns, self._last_ns))
        # After a sample that is slightly out of order, the next step is not a gap.
        if self._last_ns is None or not 0 < self._last_ns - time_ns < 10**9:
            self._last_ns = time_ns

    def timing(self) -> Timing:
        means_s = {
            bin_index: 1e-9 * self._sums_ns[bin_index] / n
            for bin_index, n in sorted(self._counts.items())
        }
        # Some drivers send in bursts, so the 90th percentile is taken as the usual step.
        usual_s, remaining = 0.0, 0.9 * self._counts.total()
        for bin_index, mean_s in means_s.items():
            if remaining >= 1.0 or not usual_s:
                usual_s, remaining = mean_s, remaining - self._counts[bin_index]
        steady = [
            bin_index
            for bin_index, s in means_s.items()
            if s < max(_GAP_FACTOR * usual_s, _MIN_GAP_S)
        ]
        steps, span_ns = (
            sum(c[bin_index] for bin_index in steady) for c in (self._counts, self._sums_ns)
        )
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
