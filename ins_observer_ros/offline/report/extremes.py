"""Thinning a series of any length for a plot, without losing its peaks."""

import numpy as np
from numpy.typing import NDArray

from ...geometry.rotation import Array


class Extremes:
    """At most ``limit`` of the rows added. The first column is the time.

    Time is cut into slots, which double in length as needed. Of each slot it keeps the rows where
    some other column is least or greatest.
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
            rows = rows[_extreme(rows, self.slot_s)]
            if len(rows) > self._limit:
                self.slot_s *= 2.0
        self.rows = rows


def _extreme(rows: Array, slot_s: float) -> NDArray[np.bool_]:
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
