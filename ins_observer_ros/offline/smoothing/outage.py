"""The first fixes after an outage are often the worst, and come when a filter can least tell.

Taken for true, they would bend the whole bridge over the outage. The fixes after them tell.
"""

from collections.abc import Sequence

from ...estimator.gate import Innovation, Verdict
from .offline_filter import OfflineFilter
from .recording import LiveRecord

LOOK_AHEAD_S = 10.0  # a receiver has its satellites back in half of that
MIN_REJECTED = 2  # one alone is an outlier of its own


def count_bad_first_fixes(kalman: OfflineFilter, records: Sequence[LiveRecord]) -> int:
    """How many of the first fixes to leave out: those that more of the later ones contradict."""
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
    """For each fix but the first few, whether it fits."""
    trial, used = kalman.trial_copy(), []
    for record in records:
        interval = record.interval
        if record.fix and left_out:
            interval, left_out = interval._replace(measurement=None), left_out - 1
        if isinstance(outcome := trial.advance(interval, record.settings), Innovation):
            used.append(outcome.verdict is not Verdict.REJECT)
    return used
