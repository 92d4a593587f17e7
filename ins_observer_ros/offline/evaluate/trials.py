"""The two trials of ``evaluate``: GNSS outages and cold starts.

At each epoch (see ``metrics``), a trial is given the samples since the previous epoch.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...config.values import Config
from ...geometry.rotation import ZERO, Array, Vector, add, rotate, subtract
from ...geometry.static_tree import StaticTransform
from ...navigation.estimate import Estimate
from ...navigation.health import FixOutcome
from ...navigation.navigator import Navigator
from ...parameter import AUTO
from ...sensors import Sample
from ...sensors.gnss import GnssFix
from ...sensors.position import PositionFix
from ...sensors.velocity import GnssVelocity
from ..rows import add_sample

EpochMask = NDArray[np.bool_]
# These define the cold-start test, and are a convention. A start succeeds if its attitude stays
# within AGREEMENT_RAD of the baseline for AGREEMENT_S, before START_TIMEOUT_S have passed.
START_TIMEOUT_S, AGREEMENT_S = 60.0, 10.0
AGREEMENT_RAD = math.radians(10.0)


class OutageTrial:
    """Withholds GNSS, and measures the distance from the estimate to the first fix afterwards."""

    def __init__(self, config: Config, withheld: EpochMask, outage_s: float) -> None:
        self.errors_m: list[float] = []
        self._navigator = Navigator(config, on_fix=self._score_fix)
        self._withheld, self._outage_s = withheld, outage_s
        self._awaits_first_fix = False
        self._last_fix_ns = 0
        self._antenna_frame = ""
        self._recent: deque[Estimate] = deque(maxlen=5000)  # longer than any fix's delay

    def add(self, epoch: int, samples: Sequence[Sample]) -> None:
        withheld = self._withheld[epoch]
        self._awaits_first_fix |= bool(withheld)
        for sample in samples:
            if isinstance(sample, GnssFix | PositionFix):
                self._antenna_frame = sample.frame_id
                if withheld:
                    continue
            # A velocity just before the first fix would reduce the error that is being measured.
            elif self._awaits_first_fix and isinstance(sample, GnssVelocity):
                continue
            if estimate := add_sample(self._navigator, sample):
                self._recent.append(estimate)

    def _score_fix(self, fix: FixOutcome) -> None:
        gap_s, self._last_fix_ns = 1e-9 * (fix.stamp_ns - self._last_fix_ns), fix.stamp_ns
        # After a shorter gap, this is a delayed fix from before the outage.
        if self._awaits_first_fix and gap_s > 0.7 * self._outage_s:
            self._awaits_first_fix = False
            # An outage is not scored if a real gap in the fixes has made it longer.
            if self._recent and gap_s < self._outage_s + 2.5:
                east, north, _ = subtract(self._antenna_m(fix.stamp_ns), fix.position_map_m)
                self.errors_m.append(math.hypot(east, north))

    def _antenna_m(self, stamp_ns: int) -> Vector:
        """The estimated position of the antenna at that time."""
        config = self._navigator.config
        lever_m = config["gnss.offset"]
        if lever_m == AUTO:
            found = self._navigator.transform(config["base_frame"], self._antenna_frame)
            lever_m = found[0] if found else ZERO
        near = min(reversed(self._recent), key=lambda estimate: abs(estimate.stamp_ns - stamp_ns))
        base_m = add(near.position_map_m, near.velocity_map_mps, 1e-9 * (stamp_ns - near.stamp_ns))
        return add(base_m, rotate(near.q_map_base, lever_m))


class ColdStartTrial:
    """Starts new navigators partway through the log. They know only the static transforms."""

    def __init__(self, config: Config, starts: Sequence[int], t_s: Array, attitude: Array) -> None:
        self._config, self._t_s, self._attitude = config, t_s, attitude
        self._transforms: dict[str, StaticTransform] = {}
        # For each start epoch: the navigator, and the last epoch at which it disagreed.
        self._running: dict[int, tuple[Navigator, int]] = {}
        self._times_s = dict.fromkeys(starts, math.inf)

    def add(self, epoch: int, samples: Sequence[Sample]) -> None:
        for start, (navigator, disagreed) in list(self._running.items()):
            estimates = list(filter(None, (add_sample(navigator, each) for each in samples)))
            if not (estimates and self._agrees(estimates[-1], epoch)):
                self._running[start] = navigator, epoch
            elif self._t_s[epoch] - self._t_s[disagreed + 1] >= AGREEMENT_S:
                self._times_s[start] = float(self._t_s[disagreed + 1] - self._t_s[start])
            if (
                self._times_s[start] < math.inf
                or self._t_s[epoch] - self._t_s[start] > START_TIMEOUT_S
            ):
                del self._running[start]
        self._transforms |= {s.child: s for s in samples if isinstance(s, StaticTransform)}
        if epoch in self._times_s:
            self._running[epoch] = Navigator(self._config), epoch
            for transform in self._transforms.values():
                self._running[epoch][0].add(transform)

    def times_s(self) -> list[float]:
        """The time from each start until its attitude began to agree with the baseline.

        The agreement must last ``AGREEMENT_S``, or half as long if the log ends first.
        """
        t_s, times_s = self._t_s, dict(self._times_s)
        for start, (_, disagreed) in self._running.items():
            if t_s[-1] - t_s[disagreed] > 0.5 * AGREEMENT_S:
                times_s[start] = float(t_s[disagreed + 1] - t_s[start])
        return list(times_s.values())

    def _agrees(self, estimate: Estimate, epoch: int) -> bool:
        return bool(
            abs(self._attitude[epoch] @ estimate.q_map_base) > math.cos(0.5 * AGREEMENT_RAD)
        )
