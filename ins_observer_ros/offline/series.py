"""Time series that use a bounded amount of memory, however long the log is."""

from array import array
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from ..geometry.rotation import Array

_MAX_ROWS = 300_000  # only limits memory; at 25 rows a second this is over three hours


class DecimatedSeries:
    """Rows of a time and ``width`` values. It keeps only rows at least ``step_s`` apart.

    When it is full, it ignores further rows.
    """

    def __init__(self, width: int, step_s: float) -> None:
        self._width, self._step_s = width + 1, step_s
        self._numbers = array("d")
        self._next_s = -np.inf

    @property
    def full(self) -> bool:
        return len(self._numbers) >= _MAX_ROWS * self._width

    def wants(self, t_s: float) -> bool:
        return t_s >= self._next_s and not self.full

    def add(self, t_s: float, values: Iterable[float]) -> None:
        if self.wants(t_s):
            self._numbers.extend((t_s, *values))
            self._next_s = t_s + self._step_s

    def rows(self) -> Array:
        return np.array(self._numbers).reshape(-1, self._width)


class PeakSeries:
    """A series for a plot, reduced to at most ``limit`` rows without losing its peaks.

    The first column is the time. Time is divided into slots, whose length doubles as needed. In
    each slot, it keeps the rows in which another column has its minimum or maximum.
    """

    def __init__(self, width: int, limit: int) -> None:
        self.rows: Array = np.zeros((0, width))
        self.slot_s = 1e-3
        self._limit = limit

    def add(self, *columns: Array) -> None:
        new = np.column_stack(columns)
        rows = np.concatenate([self.rows, new[np.isfinite(new).all(axis=1)]])
        rows = rows[rows[:, 0].argsort(kind="stable")]
        while len(rows) > self._limit:
            rows = rows[_is_extreme(rows, self.slot_s)]
            if len(rows) > self._limit:
                self.slot_s *= 2.0
        self.rows = rows


def _is_extreme(rows: Array, slot_s: float) -> NDArray[np.bool_]:
    slots = np.floor(rows[:, 0] / slot_s)
    starts = np.flatnonzero(np.diff(slots, prepend=-np.inf))
    counts = np.diff(starts, append=len(rows))
    keep = np.zeros(len(rows), bool)
    keep[[0, -1]] = True
    for column in rows[:, 1:].T:
        for best in (np.minimum, np.maximum):
            ties = np.flatnonzero(column == best.reduceat(column, starts).repeat(counts))
            keep[ties[np.searchsorted(ties, starts)]] = True
    return keep
