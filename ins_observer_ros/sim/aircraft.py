"""Trajectories of aircraft in wind, with the attitude at which their forces give that path.

The wind is given in the trajectory's frame, so ``start_yaw_rad`` rotates it too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..geometry.geodesy import STANDARD_GRAVITY_MPS2
from ..geometry.rotation import Array
from .columns import about, inverse, multiply, rotate, stack
from .trajectories import LegProfile, Trajectory

Legs = Sequence[Sequence[float]]

# Each leg is: duration, velocity east, north and up, yaw rate, and 1 in flight or 0 on the ground.
ROAMING = (
    (3, 0, 0, 2, 0, 1), (4, 7, 0, 1, 0, 1), (4, 3, 6, 1, 0.4, 1), (5, -6, 3, 0, 0.3, 1),
    (5, -3, -6, 0, 0, 1), (4, 0, 0, 0, 0, 1), (6, 0, 0, 0, 0, 1), (4, 0, -7, 0, -0.5, 1),
    (5, 6, 2, 0, 0, 1), (5, -4, 5, -1, -0.3, 1), (4, -5, -2, -0.8, 0, 1), (4, 0, 0, 0, 0, 1),
)  # fmt: skip
# Each leg is: duration, airspeed, climb rate, turn rate, and 1 in flight or 0 on the ground.
CIRCUITS = (
    (6, 18, 2, 0, 1), (3, 18, 0, 0.25, 1), (10, 18, 0, 0.25, 1), (3, 19, 0, 0, 1),
    (12, 21, 0, 0, 1), (3, 20, -1, -0.3, 1), (12, 18, -1, -0.3, 1), (3, 17, 0, 0, 1),
    (8, 18, 0, 0, 1),
)  # fmt: skip

_GUST_PERIODS_S = np.geomspace(2.0, 60.0, 12)  # a modelling choice
# A modelling choice: slower gusts move a fixed wing's path, and faster ones only turn its nose.
_PATH_GUST_PERIOD_S = 10.0
_DIFFERENCE_S = 0.01  # the step of a central difference, much shorter than a leg or a gust


@dataclass(frozen=True)
class Wind:
    """The air's velocity. Gusts are sine waves of random phase with a Kolmogorov spectrum."""

    east_mps: float = 0.0
    north_mps: float = 0.0
    gust_sd_mps: float = 0.0
    seed: int = 0

    def velocity_mps(self, t_s: Array, slower_than_s: float = 0.0) -> Array:
        phases = np.random.default_rng(self.seed).uniform(0, math.tau, (2, len(_GUST_PERIODS_S), 1))
        sizes = np.cbrt(_GUST_PERIODS_S)
        sizes *= self.gust_sd_mps * math.sqrt(2.0 / sizes.dot(sizes))
        waves = np.sin(math.tau * t_s / _GUST_PERIODS_S[:, None] + phases)
        east, north = (sizes * (slower_than_s < _GUST_PERIODS_S)) @ waves
        return stack(self.east_mps + east, self.north_mps + north, 0.0)


def multirotor(
    wind: Wind, rotor_drag_per_s: float = 0.3, body_drag_per_m: float = 0.0, legs: Legs = ROAMING
) -> Trajectory:
    """A multirotor that holds its ground track and tilts against the drag.

    On the ground it is level.
    """
    profile = LegProfile(legs)

    def trajectory(t_s: Array) -> tuple[Array, Array]:
        values, rates, integrals = profile(t_s)
        air_relative_mps = values[:3] - wind.velocity_mps(t_s)
        drag_per_s = rotor_drag_per_s + body_drag_per_m * np.linalg.norm(air_relative_mps, axis=0)
        x, y, z = values[4] * (rates[:3] + drag_per_s * air_relative_mps)
        z = z + STANDARD_GRAVITY_MPS2
        tilt = stack(-y, x, 0.0, z + np.sqrt(x * x + y * y + z * z))
        tilt /= np.linalg.norm(tilt, axis=0)
        return values[:3], multiply(tilt, about(2, integrals[3]))

    return trajectory


def fixed_wing(
    wind: Wind, lift_length_m: float = 2.0, trim_attack_rad: float = 0.0, legs: Legs = CIRCUITS
) -> Trajectory:
    """A fixed wing that flies coordinated turns, at the angle of attack that gives the lift.

    On the ground, the wind does not move it.
    """
    profile = LegProfile(legs)

    def velocity_mps(t_s: Array) -> Array:
        (speed_mps, climb_mps, _, in_flight), _, (_, _, course_rad, _) = profile(t_s)
        air_relative_mps = stack(
            speed_mps * np.cos(course_rad), speed_mps * np.sin(course_rad), climb_mps
        )
        total_mps: Array = air_relative_mps + in_flight * wind.velocity_mps(
            t_s, _PATH_GUST_PERIOD_S
        )
        return total_mps

    def trajectory(t_s: Array) -> tuple[Array, Array]:
        (*_, in_flight), _, (_, _, course_rad, _) = profile(t_s)
        ground_mps = velocity_mps(t_s)
        x, y, z = rotate(about(2, -course_rad), ground_mps - in_flight * wind.velocity_mps(t_s))
        x = np.maximum(x, 1.0)
        yaw, pitch = (
            about(2, course_rad + np.arctan2(y, x)),
            about(1, -np.arctan2(z, np.hypot(x, y))),
        )
        force_mps2 = velocity_mps(t_s + _DIFFERENCE_S) - velocity_mps(t_s - _DIFFERENCE_S)
        force_mps2 = (
            force_mps2 / (2.0 * _DIFFERENCE_S) + stack(0.0, 0.0, STANDARD_GRAVITY_MPS2)[:, None]
        )
        flow = multiply(yaw, pitch)
        _, left, up = rotate(inverse(flow), force_mps2)
        attack_rad = trim_attack_rad + lift_length_m * np.hypot(left, up) / np.maximum(x, 10.0) ** 2
        bank = about(0, -in_flight * np.arctan2(left, up))
        return ground_mps, multiply(multiply(flow, bank), about(1, -in_flight * attack_rad))

    return trajectory
