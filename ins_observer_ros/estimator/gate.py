"""The innovation gate for fixes. It adapts and resets, so it cannot reject good fixes for ever.

    accept if mean NIS <= MAX_MEAN_NIS * max(1, recent mean NIS)

The mean NIS is the normalised innovation squared, divided by the number of axes. Its expected value
is 1. Because the limit follows the recent values, fixes that report too small a deviation widen the
gate.
"""

import math
from enum import Enum
from typing import NamedTuple

from ..geometry.rotation import Vector

MAX_AGE_S = 1.5  # With this limit on its age, a sample at 1 Hz is not yet overdue.
MAX_MEAN_NIS = 12.0  # This is an innovation of six deviations along one axis.
# This is longer than a multipath error lasts, and too short for the IMU to drift far.
RESET_AFTER_S, RESET_AFTER_FIXES = 2.0, 3
NIS_MEMORY_FIXES = 10.0  # These are 30 degrees of freedom, which give the mean to 25%.
# These factors on the variance are empirical. A few good fixes undo either.
SCATTER_INFLATION, RESET_INFLATION = 2.0, 4.0
SUDDEN_SHARE = 0.7  # This is half of 1.4, the factor by which two independent errors differ.
SAME_JUMP_SHARE = 0.35  # A drift changes the innovation by a larger share within two fixes.


class Verdict(Enum):
    USE = "use"
    REJECT = "reject"
    RESET = "reset"  # The fixes have disagreed for so long that the position is reset to them.


class Gate(NamedTuple):
    """The gate's state. ``judge`` returns the next one."""

    recent_nis: float = 1.0
    """The average of the mean NIS over the recently accepted fixes."""
    rejected: int = 0
    rejected_for_s: float = 0.0
    last_innovation_m: Vector = (0.0, 0.0, 0.0)
    jump_m: Vector | None = None
    """The first rejected innovation, if it came suddenly and all later ones are close to it."""

    @property
    def is_jump(self) -> bool:
        """Whether the fixes have jumped. A faulty estimate would drift away gradually instead."""
        return self.jump_m is not None

    @property
    def is_drift(self) -> bool:
        """Whether the estimate keeps moving away from the fixes."""
        return self.rejected >= RESET_AFTER_FIXES and not self.is_jump

    @property
    def variance_factor(self) -> float:
        return max(1.0, self.recent_nis)

    def judge(
        self, innovation_m: Vector, mean_nis: float, since_s: float
    ) -> tuple[Verdict, "Gate"]:
        """``since_s`` is the time since the previous fix."""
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
        # Rejected fixes that agree with each other are a jump. Scattered ones are noise.
        recent_nis = SCATTER_INFLATION * self.variance_factor if is_sudden else self.recent_nis
        stays = self.jump_m and math.dist(innovation_m, self.jump_m) < SAME_JUMP_SHARE * size_m
        return Verdict.REJECT, Gate(
            recent_nis, rejected, rejected_for_s, innovation_m, self.jump_m if stays else None
        )


class Innovation(NamedTuple):
    """A fix minus its prediction, the expected variance of that, and the gate's verdict."""

    residual_m: Vector
    variance_m2: Vector
    verdict: Verdict


def nis_per_axis(residual_m: Vector, variance_m2: Vector) -> float:
    """The mean NIS: the mean over the axes of the squared residual divided by its variance."""
    (x, y, z), (s_x, s_y, s_z) = residual_m, variance_m2
    return (x * x / s_x + y * y / s_y + z * z / s_z) / 3.0
