"""The two experiments of ``evaluate``. Each is fed the samples that lead up to every mark."""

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
from ..rows import advance

Marks = NDArray[np.bool_]
CLIP_S, HOLD_S = 60.0, 10.0
AGREEMENT_RAD = math.radians(10.0)


class Outages:
    """Withholds GNSS. The error is between the first fix after an outage and the output so far."""

    def __init__(self, config: Config, withheld: Marks, outage_s: float) -> None:
        self.errors_m: list[float] = []
        self._navigator = Navigator(config, on_fix=self._note)
        self._withheld, self._outage_s = withheld, outage_s
        self._is_due = False
        self._last_fix_ns = 0
        self._antenna_frame = ""
        self._recent: deque[Estimate] = deque(maxlen=5000)  # reaches back past any fix's delay

    def add(self, mark: int, samples: Sequence[Sample]) -> None:
        withheld = self._withheld[mark]
        self._is_due |= bool(withheld)
        for sample in samples:
            if isinstance(sample, GnssFix | PositionFix):
                self._antenna_frame = sample.frame_id
                if withheld:
                    continue
            # A velocity that came just before the first fix would already have mended the error.
            elif self._is_due and isinstance(sample, GnssVelocity):
                continue
            if estimate := advance(self._navigator, sample):
                self._recent.append(estimate)

    def _note(self, fix: FixOutcome) -> None:
        gap_s, self._last_fix_ns = 1e-9 * (fix.stamp_ns - self._last_fix_ns), fix.stamp_ns
        if self._is_due and gap_s > 0.7 * self._outage_s:  # else it came before the outage
            self._is_due = False
            if self._recent and gap_s < self._outage_s + 2.5:  # else a gap has made it longer
                east, north, _ = subtract(self._antenna_m(fix.stamp_ns), fix.position_map_m)
                self.errors_m.append(math.hypot(east, north))

    def _antenna_m(self, stamp_ns: int) -> Vector:
        """Where the output put the antenna at that time."""
        config = self._navigator.config
        lever_m = config["gnss.offset"]
        if lever_m == AUTO:
            found = self._navigator.transform(config["base_frame"], self._antenna_frame)
            lever_m = found[0] if found else ZERO
        near = min(reversed(self._recent), key=lambda estimate: abs(estimate.stamp_ns - stamp_ns))
        base_m = add(near.position_map_m, near.velocity_map_mps, 1e-9 * (stamp_ns - near.stamp_ns))
        return add(base_m, rotate(near.q_map_base, lever_m))


class ColdStarts:
    """Starts new navigators in mid-log, which know nothing but the static transforms."""

    def __init__(self, config: Config, starts: Sequence[int], t_s: Array, attitude: Array) -> None:
        self._config, self._t_s, self._attitude = config, t_s, attitude
        self._transforms: dict[str, StaticTransform] = {}
        self._running: dict[int, tuple[Navigator, int]] = {}  # with the last mark of disagreement
        self._times_s = dict.fromkeys(starts, math.inf)

    def add(self, mark: int, samples: Sequence[Sample]) -> None:
        for start, (navigator, disagreed) in list(self._running.items()):
            estimates = list(filter(None, (advance(navigator, each) for each in samples)))
            if not (estimates and self._agrees(estimates[-1], mark)):
                self._running[start] = navigator, mark
            elif self._t_s[mark] - self._t_s[disagreed + 1] >= HOLD_S:
                self._times_s[start] = float(self._t_s[disagreed + 1] - self._t_s[start])
            if self._times_s[start] < math.inf or self._t_s[mark] - self._t_s[start] > CLIP_S:
                del self._running[start]
        self._transforms |= {s.child: s for s in samples if isinstance(s, StaticTransform)}
        if mark in self._times_s:
            self._running[mark] = Navigator(self._config), mark
            for transform in self._transforms.values():
                self._running[mark][0].add(transform)

    def times_s(self) -> list[float]:
        """How long each took until its attitude agreed for ``HOLD_S``, or half that at the end."""
        t_s, times_s = self._t_s, dict(self._times_s)
        for start, (_, disagreed) in self._running.items():
            if t_s[-1] - t_s[disagreed] > 0.5 * HOLD_S:
                times_s[start] = float(t_s[disagreed + 1] - t_s[start])
        return list(times_s.values())

    def _agrees(self, estimate: Estimate, mark: int) -> bool:
        return bool(abs(self._attitude[mark] @ estimate.q_map_base) > math.cos(0.5 * AGREEMENT_RAD))
