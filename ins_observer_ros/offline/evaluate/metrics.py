"""Measures each estimator's error after GNSS outages, its cold-start time and its heading error.

The first pass runs every estimator over the whole log, and records its state ten times a second.
These times are the *epochs*. The run of the configured estimator is the *baseline*: it shows when
the vehicle moves, and gives the attitude that cold starts must reach. The second pass runs the
outage trials and the cold starts.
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
from ...io.logs import OnboardEstimate
from ...navigation.estimate import Status
from ...navigation.navigator import Navigator
from ...sensors import Sample
from ...sensors.common.reporter import Notice
from ..check.heading import MOVING_MPS
from ..rows import ElapsedTime, add_sample, to_rpy_rows, wrap_angles
from ..series import DecimatedSeries
from .trials import AGREEMENT_S, START_TIMEOUT_S, ColdStartTrial, EpochMask, OutageTrial

ESTIMATORS = PARAMETERS["estimator"].choices
_CONVERGENCE_S = 20.0  # empirical: the estimators get this long to converge before they are scored
_COLD_STARTS = 8  # only limits the cost
_EPOCH_S = 0.099  # only limits the cost; just under 0.1 s, to allow for jitter in the stamps


class EstimatorMetrics(NamedTuple):
    outage_errors_m: list[float]
    start_times_s: list[float]
    """The time that each cold start took to agree with the baseline. Infinite means never."""
    reference_heading_errors_rad: Array


class _FullRuns:
    """The first pass: every estimator's state at each epoch."""

    def __init__(self, samples: Iterable[Sample], config: Config) -> None:
        navigators = [Navigator(config.updated({"estimator": name})) for name in ESTIMATORS]
        baseline = ESTIMATORS.index(config["estimator"])
        epochs = DecimatedSeries(5 + 4 * len(navigators), _EPOCH_S)
        elapsed = ElapsedTime()
        for count, sample in enumerate(samples, 1):
            estimates = [e for navigator in navigators if (e := add_sample(navigator, sample))]
            if len(estimates) < len(navigators):
                continue
            stamp_ns, status, _, (east, north, _), *_ = estimates[baseline]
            if epochs.wants(t_s := elapsed.advance_to(stamp_ns)):
                knows = status is Status.NAVIGATING
                has_fixes = knows or status is Status.HEADING_UNKNOWN
                state = [count, 1e-9 * stamp_ns, has_fixes, knows, math.hypot(east, north)]
                epochs.add(t_s, state + [x for e in estimates for x in e.q_map_base])
        rows = epochs.rows()
        self.t_s, self.sample_counts, self.stamp_s, has_fixes, knows, speed_mps = rows[:, :6].T
        self.has_fixes, self.knows_heading = has_fixes > 0.0, knows > 0.0
        self.attitudes = dict(zip(ESTIMATORS, np.hsplit(rows[:, 6:], len(ESTIMATORS)), strict=True))
        moving = self.has_fixes & (speed_mps > MOVING_MPS)
        self.is_scored = moving if moving.sum() > 0.1 * self.has_fixes.sum() else self.has_fixes
        """The epochs that are scored. Time at rest would make every estimator look too good."""
        self.health = navigators[baseline].health()


def evaluate(
    read: Callable[[], Iterable[Sample]],
    references: Iterable[OnboardEstimate],
    config: Config,
    outage_s: float,
) -> tuple[dict[str, EstimatorMetrics], tuple[Notice, ...]]:
    """Each call of ``read`` must give the log's samples from the start."""
    full = _FullRuns(read(), config)
    if not full.is_scored.any():
        causes = "".join(f"; {notice.message}" for notice in full.health.notices)
        raise InputError(f"the log gives no position, so there is nothing to evaluate{causes}")
    settled = full.is_scored & (full.t_s >= full.t_s[full.is_scored][0] + _CONVERGENCE_S)
    schedules = _outage_schedules(full.t_s, settled, outage_s)
    starts, attitude = _start_epochs(full), full.attitudes[config["estimator"]]
    outages, cold_starts = {}, {}
    for name in ESTIMATORS:
        estimator_config = config.updated({"estimator": name})
        outages[name] = [
            OutageTrial(estimator_config, withheld, outage_s) for withheld in schedules
        ]
        cold_starts[name] = ColdStartTrial(estimator_config, starts, full.t_s, attitude)
    trials: list[OutageTrial | ColdStartTrial] = [*cold_starts.values()]
    trials += [trial for group in outages.values() for trial in group]
    for epoch, segment in enumerate(_segments(read(), full.sample_counts)):
        for trial in trials:
            trial.add(epoch, segment)

    epochs, yaw_rad = _reference_yaw(references, full, settled)
    metrics = {
        name: EstimatorMetrics(
            [error_m for trial in outages[name] for error_m in trial.errors_m],
            cold_starts[name].times_s(),
            np.abs(wrap_angles(to_rpy_rows(full.attitudes[name][epochs])[:, 2] - yaw_rad)),
        )
        for name in ESTIMATORS
    }
    return metrics, full.health.notices


def _outage_schedules(t_s: Array, allowed: EpochMask, outage_s: float) -> list[EpochMask]:
    """The epochs at which fixes are withheld, for two runs whose outages alternate.

    In each run, the time between outages is at least three times the length of an outage.
    """
    schedules = [np.zeros(len(t_s), bool) for _ in range(2)]
    next_s, turn = -math.inf, 0
    for epoch in np.flatnonzero(allowed):
        if t_s[epoch] >= next_s:
            schedules[turn][epoch : np.searchsorted(t_s, t_s[epoch] + outage_s)] = True
            next_s, turn = t_s[epoch] + 2.0 * outage_s, 1 - turn
    return schedules


def _start_epochs(full: _FullRuns) -> list[int]:
    """Evenly spread epochs at which the baseline knows the heading and enough log remains."""
    known = np.flatnonzero(full.is_scored & full.knows_heading)
    if not len(known):
        return []
    t_s = full.t_s[known]
    room_s = min(START_TIMEOUT_S, max(0.5 * (t_s[-1] - t_s[0]), 2.0 * AGREEMENT_S))
    usable = known[t_s <= t_s[-1] - room_s].tolist()
    places = np.linspace(0, len(usable) - 1, _COLD_STARTS if usable else 0)
    return sorted({usable[round(place)] for place in places})


def _segments(samples: Iterable[Sample], sample_counts: Array) -> Iterator[list[Sample]]:
    """For each epoch, the samples since the previous epoch."""
    remaining = iter(samples)
    for length in np.diff(sample_counts, prepend=0.0).astype(int).tolist():
        yield list(islice(remaining, length))
    for _ in remaining:  # read to the end, where the log reader may give a warning
        pass


def _reference_yaw(
    references: Iterable[OnboardEstimate], full: _FullRuns, wanted: EpochMask
) -> tuple[NDArray[np.intp], Array]:
    """The ``wanted`` epochs at which the log has its own heading, and that heading."""
    series = DecimatedSeries(4, 0.5 * _EPOCH_S)
    for reference in references:
        if reference.q_enu_base and math.isfinite(sum(reference.q_enu_base)):
            series.add(1e-9 * reference.stamp_ns, reference.q_enu_base)
    rows = series.rows()
    if len(rows) < 2:
        return np.zeros(0, np.intp), np.zeros(0)
    after = np.clip(np.searchsorted(rows[:, 0], full.stamp_s), 1, len(rows) - 1)
    before_s, after_s = rows[after - 1, 0], rows[after, 0]
    covered = (before_s <= full.stamp_s) & (full.stamp_s <= after_s) & (after_s - before_s < 1.1)
    epochs = np.flatnonzero(wanted & covered)
    yaw_rad = np.unwrap(to_rpy_rows(rows[:, 1:])[:, 2])
    return epochs, np.interp(full.stamp_s[epochs], rows[:, 0], yaw_rad)
