"""An outlier gate that cannot lock good fixes out."""

import math
from enum import Enum
from typing import NamedTuple

from ..geometry.rotation import Vector

FRESH_S = 1.5  # a sample at 1 Hz is not yet overdue
LIMIT = 12.0  # on the mean square of a normalised innovation: 6 deviations along one axis
PATIENCE_S, PATIENCE_FIXES = 2.0, 3  # longer than multipath passes, shorter than an IMU drifts
MEMORY_FIXES = 10.0  # 30 degrees of freedom: the level to 25%
WIDER_IF_SCATTERED, WIDER_IF_FOLLOWED = 2.0, 4.0  # in variance; a few fixes undo either
SAME_STEP = 0.7  # two independent errors differ by 1.4 times their size: half of that
STILL_A_STEP = 0.35  # a drift that began with the step grows by more within two fixes


class Verdict(Enum):
    USE = "use"
    REJECT = "reject"
    FOLLOW = "follow"  # the fixes have disagreed for so long that the estimate must move to them


class Gate(NamedTuple):
    """Judges each innovation against the recent ones, so a wrong deviation widens the gate."""

    level: float = 1.0
    """Recent mean square of the normalised innovations."""
    rejected: int = 0
    rejected_for_s: float = 0.0
    last_m: Vector = (0.0, 0.0, 0.0)
    """The last innovation."""
    step_m: Vector | None = None
    """That of the first rejected fix, if it came at once and all since have stayed by it."""

    @property
    def is_step(self) -> bool:
        """Then the fixes have moved. An estimate that is at fault drifts away instead."""
        return self.step_m is not None

    @property
    def is_drift(self) -> bool:
        """The estimate keeps moving away from the fixes."""
        return self.rejected >= PATIENCE_FIXES and not self.is_step

    @property
    def excess(self) -> float:
        return max(1.0, self.level)

    def judge(self, innovation_m: Vector, square: float, since_s: float) -> tuple[Verdict, "Gate"]:
        """``square`` is the normalised innovation's mean square, ``since_s`` the fix interval."""
        if square <= LIMIT * self.excess:
            level = self.level + (square - self.level) / MEMORY_FIXES
            return Verdict.USE, Gate(level, 0, 0.0, innovation_m)
        size_m = math.hypot(*innovation_m)
        is_sudden = math.dist(innovation_m, self.last_m) > SAME_STEP * size_m
        if not self.rejected:
            step_m = innovation_m if is_sudden else None
            return Verdict.REJECT, Gate(self.level, 1, 0.0, innovation_m, step_m)
        rejected, rejected_for_s = self.rejected + 1, self.rejected_for_s + since_s
        if rejected >= PATIENCE_FIXES and rejected_for_s >= PATIENCE_S:
            return Verdict.FOLLOW, Gate(
                self.level if self.is_step else WIDER_IF_FOLLOWED * self.excess
            )
        # Rejected fixes that agree with each other are a step. Scattered ones are noise.
        level = WIDER_IF_SCATTERED * self.excess if is_sudden else self.level
        stays = self.step_m and math.dist(innovation_m, self.step_m) < STILL_A_STEP * size_m
        return Verdict.REJECT, Gate(
            level, rejected, rejected_for_s, innovation_m, self.step_m if stays else None
        )


class Innovation(NamedTuple):
    """A fix minus its prediction, the variance expected of that, and what became of the fix."""

    residual_m: Vector
    variance_m2: Vector
    verdict: Verdict


def mean_square(residual_m: Vector, variance_m2: Vector) -> float:
    """Of the normalised residual."""
    (x, y, z), (s_x, s_y, s_z) = residual_m, variance_m2
    return (x * x / s_x + y * y / s_y + z * z / s_z) / 3.0
