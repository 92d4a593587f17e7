"""Trajectories: the base frame's velocity and attitude as smooth functions of time.

Each starts at the origin with zero yaw, in a frame with z up, and has no end.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ..geometry.geodesy import STANDARD_GRAVITY_MPS2
from ..geometry.rotation import Array
from .columns import about, inverse, multiply, rotate, stack

Trajectory = Callable[[Array], tuple[Array, Array]]
"""Maps N times in seconds to velocities (3 x N) and attitude quaternions (4 x N)."""


def steady(
    forward_mps: float = 0.0, left_mps: float = 0.0, yaw_rate_radps: float = 0.0
) -> Trajectory:
    """Constant speed and yaw rate: parked, in a straight line, in a circle or turning in place."""

    def trajectory(t_s: Array) -> tuple[Array, Array]:
        q = about(2, yaw_rate_radps * t_s)
        return rotate(q, (forward_mps, left_mps, 0.0)), q

    return trajectory


def drive(legs: Sequence[Sequence[float]]) -> Trajectory:
    """A wheeled vehicle on level ground.

    Each leg is (duration in s, speed in m/s, yaw rate in rad/s), with an optional fourth value for
    the speed to the left. During a leg, the values change smoothly from those of the previous leg
    to its own. The legs repeat, so the first leg starts from the values of the last.
    """
    profile = LegProfile([(*leg, 0.0)[:4] for leg in legs])

    def trajectory(t_s: Array) -> tuple[Array, Array]:
        (speed_mps, _, left_mps), _, (_, yaw_rad, _) = profile(t_s)
        q = about(2, yaw_rad)
        return rotate(q, (speed_mps, left_mps, 0.0)), q

    return trajectory


def crabbing(trajectory: Trajectory, angle_rad: float) -> Trajectory:
    """Adds a crab angle between heading and course: pi moves backward and pi / 2 sideways."""

    def turned(t_s: Array) -> tuple[Array, Array]:
        velocity_mps, q = trajectory(t_s)
        turn = about(2, np.full_like(t_s, angle_rad))
        return rotate(inverse(turn), velocity_mps), multiply(multiply(inverse(turn), q), turn)

    return turned


def paper(t_s: Array) -> tuple[Array, Array]:
    """The solution of the paper's p'' = 2 R e1 - 0.75 p, rotated by pi about x so that z is up."""
    w = math.sqrt(0.75)
    east = 8.0 * (np.sin(t_s) - w * np.sin(w * t_s))
    north = 8.0 * (np.cos(t_s) - np.cos(w * t_s))
    return stack(east, north, 0.0), about(2, -t_s)


def figure_eight(t_s: Array) -> tuple[Array, Array]:
    """A lap of 60 m by 30 m takes 30 s, facing forward, at 4 to 9 m/s and up to 2.8 m/s^2."""
    w = math.tau / 30.0
    along, across = 30.0 * w * np.cos(w * t_s), 30.0 * w * np.cos(2.0 * w * t_s)
    east, north = (along + across) / math.sqrt(2.0), (across - along) / math.sqrt(2.0)
    return stack(east, north, 0.0), about(2, np.arctan2(north, east))


def car(*, reversing: bool = False) -> Trajectory:
    """Town driving at up to 14 m/s with a stop every minute. It can begin by reversing."""
    back_out = [(2, -3, 0), (3, -3, -0.4), (2, -3, 0), (2, 0, 0)] if reversing else []
    return drive([
        (2, 0, 0), *back_out,
        (7, 12, 0), (3, 12, 0), (4, 6, 0), (2, 6, 0.45), (1.5, 6, 0.45), (2, 6, 0),
        (6, 14, 0), (3, 14, -0.15), (3, 14, 0.15), (3, 14, 0),
        (5, 7, 0), (2, 7, -0.4), (4, 7, -0.4), (2, 7, 0), (5, 0, 0), (5.5, 0, 0),
    ])  # fmt: skip


def slow_robot() -> Trajectory:
    """A differential-drive robot at 1 m/s, which drives curves and also turns in place."""
    return drive([
        (1, 0, 0), (2, 1, 0), (12, 1, 0), (1, 1, 0.3), (4, 1, 0.3), (1, 1, 0), (8, 1, 0),
        (2, 0, 0), (1, 0, -0.6), (3, 0, -0.6), (1, 0, 0),
        (2, 1, 0), (12, 1, 0), (2, 0, 0), (1, 0, 0.6), (2, 0, 0.6), (1, 0, 0), (4, 0, 0),
    ])  # fmt: skip


def _multirotor_without_drag() -> Trajectory:
    """Flies fast legs and tilts to accelerate. It hovers from 25 s to 35 s of each minute."""
    profile = LegProfile([
        # duration, velocity east, north and up, yaw rate
        (3, 0, 0, 2, 0), (4, 7, 0, 0, 0), (4, 3, 6, 0.5, 0.4), (5, -6, 3, 0, 0.3),
        (5, -3, -6, 0, 0), (4, 0, 0, 0, 0), (10, 0, 0, 0, 0),
        (4, 0, -7, 0, -0.5), (5, 6, 2, 0, 0), (5, -4, 5, -1, -0.3), (4, -5, -2, -0.8, 0),
        (4, 2, -1, 0, 0.2), (3, 0, 0, 0, 0),
    ])  # fmt: skip

    def trajectory(t_s: Array) -> tuple[Array, Array]:
        values, rates, integrals = profile(t_s)
        x, y, z = rates[0], rates[1], rates[2] + STANDARD_GRAVITY_MPS2
        tilt = stack(-y, x, 0.0, z + np.sqrt(x * x + y * y + z * z))
        tilt /= np.linalg.norm(tilt, axis=0)
        return values[:3], multiply(tilt, about(2, integrals[3]))

    return trajectory


class LegProfile:
    """Values that follow repeating legs of (duration, end values...).

    A fifth-order polynomial leads from each leg's start to its end, so the first two derivatives
    are continuous.
    """

    def __init__(self, legs: Sequence[Sequence[float]]) -> None:
        table = np.array(legs, dtype=float).T
        self._durations_s, ends = table[0], table[1:]
        self._starts = np.roll(ends, 1, axis=1)
        self._changes = ends - self._starts
        self._times_s = np.cumsum([0.0, *self._durations_s])
        areas = np.cumsum(0.5 * (self._starts + ends) * self._durations_s, axis=1)
        self._areas = np.pad(areas, ((0, 0), (1, 0)))

    def __call__(self, t_s: Array) -> tuple[Array, Array, Array]:
        """Returns the values, their time derivatives and their integrals from time zero."""
        laps, within_s = np.divmod(t_s, self._times_s[-1])
        leg = np.searchsorted(self._times_s[1:-1], within_s, side="right")
        start, change = self._starts[:, leg], self._changes[:, leg]
        duration_s = self._durations_s[leg]
        s = (within_s - self._times_s[leg]) / duration_s
        s2 = s * s
        area = duration_s * (start * s + change * s2 * s2 * (2.5 - 3.0 * s + s2))
        return (
            start + change * s2 * s * (10.0 - 15.0 * s + 6.0 * s2),
            change * 30.0 * s2 * (1.0 - s) ** 2 / duration_s,
            laps * self._areas[:, -1:] + self._areas[:, leg] + area,
        )


TRAJECTORIES: dict[str, Trajectory] = {
    "paper": paper,
    "figure_eight": figure_eight,
    "car": car(),
    "slow_robot": slow_robot(),
    "multirotor": _multirotor_without_drag(),
}
