"""The first fixes after an outage are often the worst, and come when a filter can least tell.

Taken for true, they would bend the whole bridge over the outage. The fixes after them tell.
"""

from collections.abc import Sequence

from ...estimator.gate import Innovation, Verdict
from .recording import Record
from .refilter import Refilter

HINDSIGHT_S = 10.0  # a receiver has its satellites back in half of that
LEAST_REFUSED = 2  # one alone is an outlier of its own


def misleading_fixes(kalman: Refilter, records: Sequence[Record]) -> int:
    """How many of the first fixes to leave out: those that more of the later ones contradict."""
    used = _used(kalman, records, 0)
    if used.count(False) < LEAST_REFUSED or True not in used:
        return 0
    for count in range(used.index(True) + 1, len(used) // 2 + 1):
        if not used[count]:
            return count if all(_used(kalman, records, count)) else 0
    return 0


def _used(kalman: Refilter, records: Sequence[Record], left_out: int) -> list[bool]:
    """For each fix but the first few, whether it fits."""
    trial, used = kalman.trial(), []
    for record in records:
        interval = record.interval
        if record.fix and left_out:
            interval, left_out = interval._replace(measurement=None), left_out - 1
        if isinstance(outcome := trial.advance(interval, record.settings), Innovation):
            used.append(outcome.verdict is not Verdict.REJECT)
    return used
