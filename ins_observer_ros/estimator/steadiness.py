"""Detects a steady IMU: one whose rate and force are constant, as when parked or cruising."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..geometry.rotation import ZERO, Vector, add, subtract
from ..geometry.strapdown import Step, averaged

SMOOTHING_S = 0.2  # This time constant averages out the vibration of an idling engine.
# These are empirical: more than on a parked car, and less than on a hovering multirotor.
RATE_CHANGE_RADPS, FORCE_CHANGE_MPS2 = 0.012, 0.12
MAX_RATE_RADPS = 0.05  # A larger constant rate is taken for a turn on the spot, and not for a bias.
MAX_VIBRATION_MPS2 = 0.5  # An idling engine vibrates less than this, and rotors vibrate more.


class Steadiness(NamedTuple):
    steady_s: float = 0.0
    mean_rate_radps: Vector = ZERO
    mean_force_mps2: Vector = ZERO
    """Both means are over the time since the IMU became steady."""
    low_passed: tuple[Vector, Vector] | None = None
    """The rate and the force after a low-pass filter."""

    def after(self, steps: Sequence[Step], h_s: float, gyro_bias_radps: Vector) -> "Steadiness":
        (mean,) = averaged(steps, math.inf)
        rate_radps, force_mps2 = mean[1:4], mean[4:]
        rate, force = self.low_passed or (rate_radps, force_mps2)
        share = 1.0 - math.exp(-h_s / SMOOTHING_S)
        rate, force = _toward(rate, rate_radps, share), _toward(force, force_mps2, share)
        low_passed = rate, force
        has_changed = self.steady_s and (
            math.dist(rate, self.mean_rate_radps) > RATE_CHANGE_RADPS
            or math.dist(force, self.mean_force_mps2) > FORCE_CHANGE_MPS2
        )
        if (
            has_changed
            or math.dist(rate, gyro_bias_radps) > MAX_RATE_RADPS
            or sum(math.dist(s[4:], force_mps2) for s in steps) > MAX_VIBRATION_MPS2 * len(steps)
        ):
            return Steadiness(low_passed=low_passed)
        share = h_s / (self.steady_s + h_s)
        return Steadiness(
            self.steady_s + h_s,
            _toward(self.mean_rate_radps, rate_radps, share),
            _toward(self.mean_force_mps2, force_mps2, share),
            low_passed,
        )


def _toward(old: Vector, new: Vector, share: float) -> Vector:
    return add(old, subtract(new, old), share)
