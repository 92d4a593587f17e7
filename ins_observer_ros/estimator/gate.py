"""An outlier gate that cannot lock good fixes out."""

import math
from enum import Enum
from typing import NamedTuple

from ..geometry.rotation import Vector

FRESH_S = 1.5  # a sample at 1 Hz is not yet overdue
MAX_MEAN_NIS = 12.0  # on the mean square of a normalised innovation: 6 deviations along one axis
RESET_AFTER_S, RESET_AFTER_FIXES = (
    2.0,
    3,
)  # longer than multipath passes, shorter than an IMU drifts
NIS_MEMORY_FIXES = 10.0  # 30 degrees of freedom: the level to 25%
SCATTER_INFLATION, RESET_INFLATION = 2.0, 4.0  # in variance; a few fixes undo either
SUDDEN_SHARE = 0.7  # two independent errors differ by 1.4 times their size: half of that
SAME_JUMP_SHARE = 0.35  # a drift that began with the step grows by more within two fixes


class Verdict(Enum):
    USE = "use"
    REJECT = "reject"
    RESET = "reset"  # the fixes have disagreed for so long that the estimate must move to them


class Gate(NamedTuple):
    """Judges each innovation against the recent ones, so a wrong deviation widens the gate."""

    recent_nis: float = 1.0
    """Recent mean square of the normalised innovations."""
    rejected: int = 0
    rejected_for_s: float = 0.0
    last_innovation_m: Vector = (0.0, 0.0, 0.0)
    """The last innovation."""
    jump_m: Vector | None = None
    """That of the first rejected fix, if it came at once and all since have stayed by it."""

    @property
    def is_jump(self) -> bool:
        """Then the fixes have moved. An estimate that is at fault drifts away instead."""
        return self.jump_m is not None

    @property
    def is_drift(self) -> bool:
        """The estimate keeps moving away from the fixes."""
        return self.rejected >= RESET_AFTER_FIXES and not self.is_jump

    @property
    def variance_factor(self) -> float:
        return max(1.0, self.recent_nis)

    def judge(
        self, innovation_m: Vector, mean_nis: float, since_s: float
    ) -> tuple[Verdict, "Gate"]:
        """``mean_nis`` is the normalised innovation's mean square, ``since_s`` the fix interval."""
        if mean_nis <= MAX_MEAN_NIS * self.variance_factor:
            recent_nis = self.recent_nis + (mean_nis - self.recent_nis) / NIS_MEMORY_FIXES
            return Verdict.USE, Gate(recent_nis, 0, 0.0, innovation_m)
        size_m = math.hypot(*innovation_m)
        is_sudden = math.dist(innovation_m, self.last_innovation_m) > SUDDEN_SHARE * size_m
        if not self.rejected:
            jump_m = innovation_m if is_sudden else None
            return Verdict.REJECT, Gate(self.recent_nis, 1, 0.0, innovation_m, jump_m)
        rejected, rejected_for_s = self.rejected + 1, self.rejected_for_s + since_s
        if rejected >= RESET_AFTER_FIXES and rejected_for_s >= RESET_AFTER_S:
            return Verdict.RESET, Gate(
                self.recent_nis if self.is_jump else RESET_INFLATION * self.variance_factor
            )
        # Rejected fixes that agree with each other are a step. Scattered ones are noise.
        recent_nis = SCATTER_INFLATION * self.variance_factor if is_sudden else self.recent_nis
        stays = self.jump_m and math.dist(innovation_m, self.jump_m) < SAME_JUMP_SHARE * size_m
        return Verdict.REJECT, Gate(
            recent_nis, rejected, rejected_for_s, innovation_m, self.jump_m if stays else None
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
