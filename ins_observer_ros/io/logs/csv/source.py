"""Sources of one sensor's rows, in the documented columns and units, whichever tool wrote them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from ....sensors.common.columns import Column

Row = tuple[int, list[float]]
"""A stamp in nanoseconds, and a value for each of the source's ``names``."""
Warn = Callable[..., None]


class TableClock(NamedTuple):
    """The unit and the typical step of a file's times. The IMU's helps to interpret the others."""

    unit_ns: float = 10**9
    step_ns: float = 0.0
    start_ns: int | None = None
    column_indices: tuple[int, ...] = ()
    """The columns that make up the time."""


class RowSource(ABC):
    path: Path
    kind: str
    """The name, without extension, of this sensor's file in the documented layout."""
    names: list[str]
    format = "CSV"
    clock = TableClock()
    states_unit: Sequence[bool] = ()
    """For each value, whether the file defines its unit."""
    is_above_sea_level = False
    given: Sequence[Column] = ()
    """The columns that were assigned with ``--column``."""

    @abstractmethod
    def rows(self) -> Iterator[Row]:
        """Yield the rows in the file's order. Each call starts from the beginning."""

    @property
    def progress(self) -> float:
        return 0.0

    @property
    def parts(self) -> list["RowSource"]:
        """The single-file sources from which this source is built."""
        return [self]

    @property
    def paths(self) -> list[Path]:
        return [*dict.fromkeys(part.path for part in self.parts)]

    @cached_property
    def is_empty(self) -> bool:
        return next(self.rows(), None) is None


class ConvertedRows(RowSource):
    """Another source's rows under new ``names``, with ``convert`` applied to their values."""

    def __init__(
        self, inner: RowSource, names: list[str], convert: Callable[[list[float]], list[float]]
    ) -> None:
        self._inner, self._convert, self.names = inner, convert, names
        self.path, self.kind, self.clock = inner.path, inner.kind, inner.clock

    def rows(self) -> Iterator[Row]:
        return ((stamp_ns, self._convert(values)) for stamp_ns, values in self._inner.rows())

    @property
    def progress(self) -> float:
        return self._inner.progress

    @property
    def parts(self) -> list[RowSource]:
        return self._inner.parts


def scaled(source: RowSource, factors: Sequence[float]) -> RowSource:
    return ConvertedRows(
        source, source.names, lambda values: [v * f for v, f in zip(values, factors, strict=True)]
    )


class JoinedRows(RowSource):
    """The values of ``first``, then those of ``second`` interpolated to its times."""

    _MAX_MISSED_SAMPLES = 10
    """Empirical: ``second`` is not interpolated across a gap of more than this many periods."""

    def __init__(self, first: RowSource, second: RowSource) -> None:
        self._first, self._second = first, second
        self.path, self.kind, self.clock = first.path, first.kind, first.clock
        self.names = first.names + second.names
        self.states_unit = [*first.states_unit, *second.states_unit]

    def rows(self) -> Iterator[Row]:
        others = self._second.rows()
        before = after = next(others, None)
        longest_ns = self._MAX_MISSED_SAMPLES * self._second.clock.step_ns
        for stamp_ns, values in self._first.rows():
            while after and after[0] < stamp_ns:
                before, after = after, next(others, None)
            if not (before and after):
                return
            if after[0] == stamp_ns:
                yield stamp_ns, values + after[1]
            elif before[0] < stamp_ns and after[0] - before[0] <= longest_ns:
                share = (stamp_ns - before[0]) / (after[0] - before[0])
                pairs = zip(before[1], after[1], strict=True)
                yield stamp_ns, values + [a + share * (b - a) for a, b in pairs]

    @property
    def progress(self) -> float:
        return self._first.progress

    @property
    def parts(self) -> list[RowSource]:
        return self._first.parts + self._second.parts
