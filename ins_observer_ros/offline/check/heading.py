"""Finds out which sources give a heading in a log, by running a navigator with each of them."""

import math
from collections.abc import Collection, Iterable
from typing import NamedTuple

from ...config.values import Config
from ...navigation.estimate import Status
from ...navigation.navigator import Navigator
from ...sensors import INPUTS, Sample
from ..rows import add_sample

MOVING_MPS = 0.4  # empirical: above this speed, the vehicle counts as moving
MOTION, WHEELED = "motion", "wheeled"


class HeadingTrialResult(NamedTuple):
    found_after_s: float | None
    """The time from the first fix until the heading was found."""
    known_share: float
    """The fraction of the time with fixes in which the heading was known.

    Only time in motion counts, unless the vehicle hardly moves.
    """
    moves: bool

    @property
    def is_enough(self) -> bool:
        return self.known_share >= 0.5


def try_heading_sources(
    samples: Iterable[Sample],
    config: Config,
    aids: Collection[str],
    try_wheeled: bool,
    has_imu: bool,
) -> dict[str, HeadingTrialResult]:
    """Tries the IMU and fixes alone, with each aid, and with the non-holonomic constraint.

    Without a complete IMU, the navigator needs the aids to run at all. Then there is only one
    trial, which uses all of them.
    """
    if not has_imu:
        trial = _HeadingTrial(config, "")
        for sample in samples:
            trial.add(sample)
        return {MOTION: trial.result()}
    unconstrained = config.updated({"vehicle": "any"})
    trials = {
        MOTION: _HeadingTrial(unconstrained, "fix"),
        **{aid: _HeadingTrial(config, aid) for aid in aids},
    }
    if try_wheeled:
        trials[WHEELED] = _HeadingTrial(config.updated({"vehicle": "wheeled"}), "fix")
    for sample in samples:
        source = INPUTS.get(type(sample))
        for trial in trials.values():
            if source in (None, "imu", "imu2", "fix", trial.source):
                trial.add(sample)
    return {name: trial.result() for name, trial in trials.items()}


class _HeadingTrial:
    def __init__(self, config: Config, source: str) -> None:
        self.source = source
        self._navigator = Navigator(config)
        self._first_ns: int | None = None
        self._found_after_s: float | None = None
        self._counts = [[0, 0], [0, 0]]  # estimates, indexed by [is moving][heading is known]

    def add(self, sample: Sample) -> None:
        estimate = add_sample(self._navigator, sample)
        if not estimate or estimate.status not in (Status.HEADING_UNKNOWN, Status.NAVIGATING):
            return
        if self._first_ns is None:
            self._first_ns = estimate.stamp_ns
        known = estimate.status is Status.NAVIGATING
        if known and self._found_after_s is None:
            self._found_after_s = max(estimate.stamp_ns - self._first_ns, 0) / 1e9
        east, north, _ = estimate.velocity_map_mps
        noise_mps = 2.0 * estimate.uncertainty.sd_velocity_mps[0]
        self._counts[math.hypot(east, north) > max(MOVING_MPS, noise_mps)][known] += 1

    def result(self) -> HeadingTrialResult:
        still, moving = self._counts
        moves = sum(moving) > 0.1 * sum(still)
        unknown, known = moving if moves else still
        return HeadingTrialResult(self._found_after_s, known / max(known + unknown, 1), moves)
