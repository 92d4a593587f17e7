"""Estimates the IMU's vibration from its scatter. The process noise is proportional to it."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...geometry.rotation import Array
from ...geometry.strapdown import Step
from .covariance import determinant

# These squared densities range from a quiet MEMS sensor to a badly balanced multirotor.
GYRO_LIMITS = (5e-4**2, 0.03**2)
ACCEL_LIMITS = (0.01**2, 0.5**2)
# These are typical of a car, and are used until the first window is complete.
TYPICAL_GYRO, TYPICAL_ACCEL = 0.003**2, 0.04**2
# This many steps give a variance to between 20 and 45%.
WINDOW_S, MIN_STEPS, MAX_STEPS = 1.0, 10, 50
# The estimate rises faster than it falls, because too little noise does more harm than too much.
RISE, FALL = 0.5, 0.25


class Vibration(NamedTuple):
    """Noise densities, squared: the geometric mean over the principal axes.

    A mean of the squares would be too high, since vibration along one axis mostly cancels.
    """

    gyro: float = TYPICAL_GYRO
    accel: float = TYPICAL_ACCEL
    is_guess: bool = True
    waiting: tuple[Step, ...] = ()
    waited_s: float = 0.0

    def after(self, steps: Sequence[Step], h_s: float) -> "Vibration":
        waiting, waited_s = (*self.waiting, *steps)[-MAX_STEPS:], self.waited_s + h_s
        if waited_s < WINDOW_S or len(waiting) < MIN_STEPS:
            return Vibration(self.gyro, self.accel, self.is_guess, waiting, waited_s)
        table = np.fromiter(chain.from_iterable(waiting), float, 7 * len(waiting)).reshape(-1, 7)
        changes = table[1:, 1:] - table[:-1, 1:]
        # A step is the mean of two samples, so a change has half of one sample's variance.
        densities = changes.T.dot(changes) * (2.0 * table[:, 0].sum() / len(table) ** 2)
        gyro = self._smoothed(self.gyro, densities[:3, :3], GYRO_LIMITS)
        return Vibration(gyro, self._smoothed(self.accel, densities[3:, 3:], ACCEL_LIMITS), False)

    def _smoothed(self, old: float, densities: Array, limits: tuple[float, float]) -> float:
        new: float = min(limits[0] + abs(determinant(densities)) ** (1 / 3), limits[1])
        return new if self.is_guess else old + (new - old) * (RISE if new > old else FALL)
