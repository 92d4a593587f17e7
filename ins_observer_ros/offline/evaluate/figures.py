"""``evaluate``: figures for each estimator that need no ground truth.

A first reading runs every estimator on the whole log and notes its state at *marks*, ten to a
second. The run of the configured estimator is the yardstick: it says when the vehicle moves, and
what cold starts must agree with. A second reading makes the outages and the cold starts.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...config.values import PARAMETERS, Config
from ...errors import InputError
from ...geometry.rotation import Array
from ...io.logs import Reference
from ...navigation.estimate import Status
from ...navigation.navigator import Navigator
from ...sensors import Sample
from ...sensors.common.reporter import Notice
from ..check.heading import MOVING_MPS
from ..check.paths import Series
from ..rows import Stopwatch, advance, to_rpy_rows, wrapped
from .trials import CLIP_S, HOLD_S, ColdStarts, Marks, Outages

ESTIMATORS = PARAMETERS["estimator"].choices
SETTLING_S = 20.0
STARTS = 8
_MARK_S = 0.099


class Figures(NamedTuple):
    outage_errors_m: list[float]
    start_times_s: list[float]
    """Infinite for a start that never agrees."""
    reference_heading_errors_rad: Array


class _FullRuns:
    def __init__(self, samples: Iterable[Sample], config: Config) -> None:
        navigators = [Navigator(config.updated({"estimator": name})) for name in ESTIMATORS]
        yardstick = ESTIMATORS.index(config["estimator"])
        marks = Series(5 + 4 * len(navigators), _MARK_S)
        stopwatch = Stopwatch()
        for count, sample in enumerate(samples, 1):
            estimates = [e for navigator in navigators if (e := advance(navigator, sample))]
            if len(estimates) < len(navigators):
                continue
            stamp_ns, status, _, (east, north, _), *_ = estimates[yardstick]
            if marks.wants(t_s := stopwatch.elapsed_s(stamp_ns)):
                knows = status is Status.NAVIGATING
                has_fixes = knows or status is Status.HEADING_UNKNOWN
                state = [count, 1e-9 * stamp_ns, has_fixes, knows, math.hypot(east, north)]
                marks.add(t_s, state + [x for e in estimates for x in e.q_map_base])
        rows = marks.rows()
        self.t_s, self.counts, self.stamp_s, has_fixes, knows, speed_mps = rows[:, :6].T
        self.has_fixes, self.knows_heading = has_fixes > 0.0, knows > 0.0
        self.attitudes = dict(zip(ESTIMATORS, np.hsplit(rows[:, 6:], len(ESTIMATORS)), strict=True))
        moving = self.has_fixes & (speed_mps > MOVING_MPS)
        self.active = moving if moving.sum() > 0.1 * self.has_fixes.sum() else self.has_fixes
        """The marks that count. Standing still flatters every estimator."""
        self.health = navigators[yardstick].health()


def evaluate(
    read: Callable[[], Iterable[Sample]],
    references: Iterable[Reference],
    config: Config,
    outage_s: float,
) -> tuple[dict[str, Figures], tuple[Notice, ...]]:
    """``read`` gives the log's samples from the start."""
    full = _FullRuns(read(), config)
    if not full.active.any():
        causes = "".join(f"; {notice.message}" for notice in full.health.notices)
        raise InputError(f"the log gives no position, so there is nothing to evaluate{causes}")
    settled = full.active & (full.t_s >= full.t_s[full.active][0] + SETTLING_S)
    schedules = _outage_schedules(full.t_s, settled, outage_s)
    starts, attitude = _start_marks(full), full.attitudes[config["estimator"]]
    outages, cold_starts = {}, {}
    for name in ESTIMATORS:
        own = config.updated({"estimator": name})
        outages[name] = [Outages(own, withheld, outage_s) for withheld in schedules]
        cold_starts[name] = ColdStarts(own, starts, full.t_s, attitude)
    trials: list[Outages | ColdStarts] = [*cold_starts.values()]
    trials += [trial for group in outages.values() for trial in group]
    for mark, segment in enumerate(_segments(read(), full.counts)):
        for trial in trials:
            trial.add(mark, segment)

    marks, yaw_rad = _reference_yaw(references, full, settled)
    figures = {
        name: Figures(
            [error_m for trial in outages[name] for error_m in trial.errors_m],
            cold_starts[name].times_s(),
            np.abs(wrapped(to_rpy_rows(full.attitudes[name][marks])[:, 2] - yaw_rad)),
        )
        for name in ESTIMATORS
    }
    return figures, full.health.notices


def _outage_schedules(t_s: Array, allowed: Marks, outage_s: float) -> list[Marks]:
    """The marks without fixes, for two runs that take turns. Each has three times as long with."""
    schedules = [np.zeros(len(t_s), bool) for _ in range(2)]
    next_s, turn = -math.inf, 0
    for mark in np.flatnonzero(allowed):
        if t_s[mark] >= next_s:
            schedules[turn][mark : np.searchsorted(t_s, t_s[mark] + outage_s)] = True
            next_s, turn = t_s[mark] + 2.0 * outage_s, 1 - turn
    return schedules


def _start_marks(full: _FullRuns) -> list[int]:
    """Spread over the motion, where the yardstick knows the heading, and not too near its end."""
    known = np.flatnonzero(full.active & full.knows_heading)
    if not len(known):
        return []
    t_s = full.t_s[known]
    room_s = min(CLIP_S, max(0.5 * (t_s[-1] - t_s[0]), 2.0 * HOLD_S))
    usable = known[t_s <= t_s[-1] - room_s].tolist()
    places = np.linspace(0, len(usable) - 1, STARTS if usable else 0)
    return sorted({usable[round(place)] for place in places})


def _segments(samples: Iterable[Sample], counts: Array) -> Iterator[list[Sample]]:
    """The samples that lead up to each mark."""
    remaining = iter(samples)
    for length in np.diff(counts, prepend=0.0).astype(int).tolist():
        yield list(islice(remaining, length))
    for _ in remaining:  # to the end, where a reader may have something to warn of
        pass


def _reference_yaw(
    references: Iterable[Reference], full: _FullRuns, wanted: Marks
) -> tuple[NDArray[np.intp], Array]:
    """The wanted marks at which the log has a heading of its own, and that heading."""
    series = Series(4, 0.5 * _MARK_S)
    for reference in references:
        if reference.q_enu_base and math.isfinite(sum(reference.q_enu_base)):
            series.add(1e-9 * reference.stamp_ns, reference.q_enu_base)
    rows = series.rows()
    if len(rows) < 2:
        return np.zeros(0, np.intp), np.zeros(0)
    after = np.clip(np.searchsorted(rows[:, 0], full.stamp_s), 1, len(rows) - 1)
    before_s, after_s = rows[after - 1, 0], rows[after, 0]
    covered = (before_s <= full.stamp_s) & (full.stamp_s <= after_s) & (after_s - before_s < 1.1)
    marks = np.flatnonzero(wanted & covered)
    yaw_rad = np.unwrap(to_rpy_rows(rows[:, 1:])[:, 2])
    return marks, np.interp(full.stamp_s[marks], rows[:, 0], yaw_rad)
