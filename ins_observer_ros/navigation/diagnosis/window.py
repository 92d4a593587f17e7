"""Stores the last seconds of the IMU's data, the fixes and the wheel speeds."""

from collections import deque
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...geometry.geodesy import STANDARD_GRAVITY_MPS2
from ...geometry.rotation import ZERO, Array, Vector
from ...geometry.strapdown import Step

MIN_SPAN_S = 4.5  # Empirical: this is enough for a first test.
MAX_SPAN_S = 24.0  # A gyro's drift is still linear over this time.
MIN_POINTS = 16  # This is twice the number of terms in a fit's trend, on two axes.
GRID_S = 0.05  # This still resolves a turn of 6 rad/s.
SPACING_S = 0.09  # Closer fixes and speeds only add cost.
FALL_S = 3.0  # In this time, 2 m fixes give the acceleration to a sixth of gravity.

_Point = tuple[float, float, float, float]


class Series(NamedTuple):
    t_s: Array
    values: Array

    def between(self, start_s: float, end_s: float) -> "Series":
        inside = (self.t_s >= start_s) & (self.t_s <= end_s)
        return Series(self.t_s[inside], self.values[inside])


class WindowData(NamedTuple):
    """The data of one window. The IMU's increments lead from each time to the next."""

    t_s: Array
    turns_rad: Array
    changes_mps: Array
    fixes: Series
    speeds: Series

    def last(self, span_s: float) -> "WindowData":
        steps = round(span_s / GRID_S)
        t_s = self.t_s[-steps - 1 :]
        fixes, speeds = (each.between(t_s[0], t_s[-1]) for each in (self.fixes, self.speeds))
        return WindowData(t_s, self.turns_rad[-steps:], self.changes_mps[-steps:], fixes, speeds)


class Window:
    def __init__(self) -> None:
        length = round(MAX_SPAN_S / SPACING_S)
        self._fixes: deque[_Point] = deque(maxlen=length)
        self._speeds: deque[_Point] = deque(maxlen=length)
        self.gyro_bias_radps = ZERO
        """The gyro's reading at the last rest. The fits allow only for a small bias."""
        self.skip_to(0.0)

    def skip_to(self, now_s: float) -> None:
        """Discards the IMU's data, as is needed after a gap."""
        self.now_s = now_s
        self._steps: list[Step] = []
        self._sums = np.array([[now_s, *[0.0] * 6]])
        """Rows of the time and the IMU's six integrals. All but the last are on the grid."""

    def add_steps(self, steps: Sequence[Step], end_s: float) -> None:
        self._steps += steps
        self.now_s = end_s
        if end_s - self._sums.item(-1, 0) > MAX_SPAN_S:
            self._extend_grid()

    def add_fix(self, t_s: float, position_m: Vector) -> None:
        _add(self._fixes, (t_s, *position_m))

    def add_speed(self, t_s: float, forward_mps: float, left_mps: float) -> None:
        _add(self._speeds, (t_s, forward_mps, left_mps, 0.0))

    @property
    def is_empty(self) -> bool:
        """Whether there is nothing to compare the IMU with."""
        return not (self._fixes or self._speeds)

    def read(self) -> WindowData | None:
        """All stored data, or None if they cover too short a time."""
        self._extend_grid()
        t_s, changes = self._sums[:-1, 0], np.diff(self._sums[:-1, 1:], axis=0)
        if len(t_s) * GRID_S < MIN_SPAN_S:
            return None
        turns_rad = changes[:, :3] - np.multiply(GRID_S, self.gyro_bias_radps)
        data = WindowData(
            t_s, turns_rad, changes[:, 3:], _series(self._fixes), _series(self._speeds)
        )
        return data.last(MAX_SPAN_S)

    def is_falling(self) -> bool:
        """Whether the fixes show a fall, in which a correct accelerometer reads less than 1 g."""
        t_s, places_m = _series(self._fixes).between(self.now_s - FALL_S, np.inf)
        if len(t_s) <= 3:
            return False
        upward_mps2 = 2.0 * np.polyfit(t_s - self.now_s, places_m[:, 2], 2)[0]
        return bool(upward_mps2 < -0.2 * STANDARD_GRAVITY_MPS2)

    def _extend_grid(self) -> None:
        if not self._steps:
            return
        table = np.fromiter(chain.from_iterable(self._steps), float).reshape(-1, 7)
        table[:, 1:] *= table[:, :1]
        grid = self._sums[:-1] if len(self._sums) > 1 else self._sums
        sums = np.concatenate([grid[-1:], self._sums[-1:], self._sums[-1] + table.cumsum(axis=0)])
        sums[2:, 0] += self.now_s - sums[-1, 0]  # Rounding errors must not add up.
        t_s = np.arange(grid[-1, 0] + GRID_S, self.now_s, GRID_S)
        new = np.transpose([np.interp(t_s, sums[:, 0], each) for each in sums.T])
        self._sums = np.concatenate([grid, new, sums[-1:]])[-round(MAX_SPAN_S / GRID_S) - 2 :]
        self._steps = []


def _add(points: deque[_Point], point: _Point) -> None:
    if not points or point[0] >= points[-1][0] + SPACING_S:
        points.append(point)


def _series(points: deque[_Point]) -> Series:
    table = np.fromiter(chain.from_iterable(points), float).reshape(-1, 4)
    return Series(table[:, 0], table[:, 1:])
