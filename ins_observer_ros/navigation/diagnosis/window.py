"""The last seconds of the IMU, the fixes and the wheels, and the path that the gyro gives."""

from collections import deque
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from ...geometry.geodesy import STANDARD_GRAVITY_MPS2
from ...geometry.rotation import Array, Vector
from ...geometry.strapdown import Step

SPAN_S, LONGEST_SPAN_S = 8.0, 24.0  # a manoeuvre, before the IMU has drifted; with slow fixes
WIDE_SPAN_S = 14.0  # for a filter that fails while short windows show nothing: slow bends
SHORTEST_SPAN_S = 4.5  # for a first look
LEAST_POINTS = 16  # twice the terms of the fit's trend
GRID_S = 0.05  # a turn of 6 rad/s is still resolved
SPACING_S = 0.09  # closer samples add cost only
FALL_S = 3.0  # then 2 m fixes give the acceleration to a sixth of gravity

Point = tuple[float, float, float, float]


class Series(NamedTuple):
    t_s: Array
    values: Array


class WindowData(NamedTuple):
    """A window's data on an even grid. The turns and velocities are those from point to point."""

    t_s: Array
    turns_rad: Array
    changes_mps: Array
    fixes: Series
    speeds: Series


class Window:
    def __init__(self) -> None:
        self.now_s, self.is_wide = 0.0, False
        self._chunks: deque[tuple[float, Sequence[Step]]] = deque()
        length = round(LONGEST_SPAN_S / SPACING_S)
        self._fixes: deque[Point] = deque(maxlen=length)
        self._speeds: deque[Point] = deque(maxlen=length)

    def add_steps(self, steps: Sequence[Step], end_s: float) -> None:
        self._chunks.append((self.now_s, steps))
        self.now_s = end_s
        while self._chunks[0][0] < end_s - self.span_s:
            self._chunks.popleft()
            if not self._chunks:
                break

    def add_fix(self, t_s: float, position_m: Vector) -> None:
        _add(self._fixes, (t_s, *position_m))

    def add_speed(self, t_s: float, forward_mps: float, left_mps: float) -> None:
        _add(self._speeds, (t_s, forward_mps, left_mps, 0.0))

    def skip_to(self, now_s: float) -> None:
        self._chunks.clear()
        self.now_s = now_s

    @property
    def is_empty(self) -> bool:
        """Then there is nothing to hold the IMU against."""
        return not (self._fixes or self._speeds)

    @property
    def span_s(self) -> float:
        fixes = self._fixes
        needed_s = fixes[-1][0] - fixes[-LEAST_POINTS][0] if len(fixes) >= LEAST_POINTS else 0.0
        return min(max(WIDE_SPAN_S if self.is_wide else SPAN_S, 1.2 * needed_s), LONGEST_SPAN_S)

    def gridded(self) -> WindowData | None:
        if not self._chunks or self.now_s - self._chunks[0][0] < SHORTEST_SPAN_S:
            return None
        steps = chain.from_iterable(chain.from_iterable(steps for _, steps in self._chunks))
        table = np.vstack([np.zeros(7), np.fromiter(steps, float).reshape(-1, 7)])
        table[:, 1:] *= table[:, :1]
        sums = table.cumsum(axis=0)
        t_s = np.arange(0.0, sums[-1, 0], GRID_S)
        changes = np.diff([np.interp(t_s, sums[:, 0], each) for each in sums[:, 1:].T]).T
        t_s += self._chunks[0][0]
        fixes, speeds = (_within(points, t_s) for points in (self._fixes, self._speeds))
        return WindowData(t_s, changes[:, :3], changes[:, 3:], fixes, speeds)

    def is_falling(self) -> bool:
        """Whether the fixes show that gravity is unfelt for good reason."""
        t_s, places_m = _within(self._fixes, np.array([self.now_s - FALL_S, np.inf]))
        if len(t_s) <= 3:
            return False
        upward_mps2 = 2.0 * np.polyfit(t_s - self.now_s, places_m[:, 2], 2)[0]
        return bool(upward_mps2 < -0.2 * STANDARD_GRAVITY_MPS2)


def attitudes(turns_rad: Array, changes_mps: Array) -> Array:
    """In the middle of each step, in a frame whose z is the mean force. Any axes may lead."""
    R = _exp(turns_rad)
    span = 1
    while span < R.shape[-3]:  # the running product, by doubling
        R[..., span:, :, :] = R[..., :-span, :, :] @ R[..., span:, :, :]
        span *= 2
    R = R @ _exp(-0.5 * turns_rad)
    up = np.einsum("...kij,...kj->...i", R, changes_mps)
    up /= np.linalg.norm(up, axis=-1, keepdims=True) + 1e-30
    north = np.cross(up, np.eye(3)[np.abs(up).argmin(axis=-1)])
    north /= np.linalg.norm(north, axis=-1, keepdims=True) + 1e-30
    level: Array = np.stack([np.cross(north, up), north, up], axis=-2)[..., None, :, :] @ R
    return level


def middle(values: Array) -> Array:
    """The median along the first axis. NumPy's own pauses for 20 ms to import on first use."""
    found: Array = np.partition(values, len(values) // 2, axis=0)[len(values) // 2]
    return found


def integral(changes: Array, axis: int = 0) -> Array:
    """From zero at the first point of the grid."""
    zero = np.zeros_like(np.take(changes, [0], axis))
    return np.concatenate([zero, changes.cumsum(axis)], axis)


def at_times(values: Array, grid_s: Array, t_s: Array) -> Array:
    """Interpolates along the first axis."""
    place = np.clip((t_s - grid_s[0]) / GRID_S, 0.0, len(values) - 1.001)
    index = place.astype(int)
    share = (place - index).reshape(-1, *[1] * (values.ndim - 1))
    result: Array = values[index] * (1.0 - share) + values[index + 1] * share
    return result


def _exp(turns_rad: Array) -> Array:
    angle = np.linalg.norm(turns_rad, axis=-1)[..., None, None]
    K = np.cross(np.eye(3), turns_rad[..., None, :])
    R: Array = (
        np.eye(3) + np.sinc(angle / np.pi) * K + 0.5 * np.sinc(angle / (2 * np.pi)) ** 2 * (K @ K)
    )
    return R


def _add(points: deque[Point], point: Point) -> None:
    if not points or point[0] >= points[-1][0] + SPACING_S:
        points.append(point)


def _within(points: deque[Point], t_s: Array) -> Series:
    table = np.array(points).reshape(-1, 4)
    table = table[(table[:, 0] >= t_s[0]) & (table[:, 0] <= t_s[-1])]
    return Series(table[:, 0], table[:, 1:])
