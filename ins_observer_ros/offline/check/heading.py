"""Whether a log's motion gives a heading, and what else would: by trying."""

import math
from collections.abc import Collection, Iterable
from typing import NamedTuple

from ...config.values import Config
from ...navigation.estimate import Status
from ...navigation.navigator import Navigator
from ...sensors import INPUTS, Sample
from ..rows import advance

MOVING_MPS = 0.4
MOTION, WHEELED = "motion", "wheeled"


class Outcome(NamedTuple):
    found_after_s: float | None
    """From the first fix."""
    known_share: float
    """Of the time in motion with fixes, or of all the time with fixes if there is little motion."""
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
) -> dict[str, Outcome]:
    """The IMU and the fixes alone, then with the no-slip constraint, then with each aid.

    Without a whole IMU nothing runs without the aids, so there is one trial with all of them.
    """
    if not has_imu:
        trial = _Trial(config, "")
        for sample in samples:
            trial.add(sample)
        return {MOTION: trial.outcome()}
    plain = config.updated({"vehicle": "any"})
    trials = {MOTION: _Trial(plain, "fix"), **{aid: _Trial(config, aid) for aid in aids}}
    if try_wheeled:
        trials[WHEELED] = _Trial(config.updated({"vehicle": "wheeled"}), "fix")
    for sample in samples:
        source = INPUTS.get(type(sample))
        for trial in trials.values():
            if source in (None, "imu", "imu2", "fix", trial.source):
                trial.add(sample)
    return {name: trial.outcome() for name, trial in trials.items()}


class _Trial:
    def __init__(self, config: Config, source: str) -> None:
        self.source = source
        self._navigator = Navigator(config)
        self._first_ns: int | None = None
        self._found_after_s: float | None = None
        self._counts = [[0, 0], [0, 0]]  # by whether moving, then by whether the heading is known

    def add(self, sample: Sample) -> None:
        estimate = advance(self._navigator, sample)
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

    def outcome(self) -> Outcome:
        still, moving = self._counts
        moves = sum(moving) > 0.1 * sum(still)
        unknown, known = moving if moves else still
        return Outcome(self._found_after_s, known / max(known + unknown, 1), moves)
