"""Finds bad fixes at the end of an outage, by testing them against the fixes that follow.

The first fixes after an outage are often the worst, and the filter is then too uncertain to reject
them. If they were used, they would distort the smoothed path through the whole outage.
"""

from collections.abc import Sequence

from ...estimator.gate import Innovation, Verdict
from .offline_filter import OfflineFilter
from .recording import LiveRecord

LOOK_AHEAD_S = 10.0  # A receiver tracks its satellites again in half of this time.
MIN_REJECTED = 2  # A single rejected fix is itself the outlier.


def count_bad_first_fixes(kalman: OfflineFilter, records: Sequence[LiveRecord]) -> int:
    """Counts the first fixes that a larger number of later fixes contradict."""
    used = _fixes_accepted(kalman, records, 0)
    if used.count(False) < MIN_REJECTED or True not in used:
        return 0
    for count in range(used.index(True) + 1, len(used) // 2 + 1):
        if not used[count]:
            return count if all(_fixes_accepted(kalman, records, count)) else 0
    return 0


def _fixes_accepted(
    kalman: OfflineFilter, records: Sequence[LiveRecord], left_out: int
) -> list[bool]:
    """Skips the first ``left_out`` fixes, and returns whether each later one passes the gate."""
    trial, used = kalman.trial_copy(), []
    for record in records:
        interval = record.interval
        if record.fix and left_out:
            interval, left_out = interval._replace(measurement=None), left_out - 1
        if isinstance(outcome := trial.advance(interval, record.settings), Innovation):
            used.append(outcome.verdict is not Verdict.REJECT)
    return used
