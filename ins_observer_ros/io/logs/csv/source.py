"""One sensor's rows in our own columns and units, whatever tool wrote them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from ....sensors.common.columns import Column

Row = tuple[int, list[float]]
"""A stamp in nanoseconds, and a value for each of the source's ``names``."""
Warn = Callable[..., None]


class Clock(NamedTuple):
    """The unit of a file's times, and their usual step. The IMU's is a hint for the others."""

    unit_ns: float = 10**9
    step_ns: float = 0.0
    start_ns: int | None = None
    places: tuple[int, ...] = ()
    """Of the columns that make the time."""


class Source(ABC):
    path: Path
    kind: str
    """The stem of the file that would hold these rows in our own layout."""
    names: list[str]
    format = "CSV"
    clock = Clock()
    states_unit: Sequence[bool] = ()
    """For each value, whether the file settles its unit."""
    is_above_sea_level = False
    given: Sequence[Column] = ()
    """The columns that were found where the user said."""

    @abstractmethod
    def rows(self) -> Iterator[Row]:
        """In the file's order, from the start on each call."""

    @property
    def progress(self) -> float:
        return 0.0

    @property
    def parts(self) -> list["Source"]:
        """The files' own sources, of which this one is made."""
        return [self]

    @property
    def paths(self) -> list[Path]:
        return [*dict.fromkeys(part.path for part in self.parts)]

    @cached_property
    def is_empty(self) -> bool:
        return next(self.rows(), None) is None


class Converted(Source):
    """Another source's rows under new ``names``, with ``convert`` applied to their values."""

    def __init__(
        self, inner: Source, names: list[str], convert: Callable[[list[float]], list[float]]
    ) -> None:
        self._inner, self._convert, self.names = inner, convert, names
        self.path, self.kind, self.clock = inner.path, inner.kind, inner.clock

    def rows(self) -> Iterator[Row]:
        return ((stamp_ns, self._convert(values)) for stamp_ns, values in self._inner.rows())

    @property
    def progress(self) -> float:
        return self._inner.progress

    @property
    def parts(self) -> list[Source]:
        return self._inner.parts


def scaled(source: Source, factors: Sequence[float]) -> Source:
    return Converted(
        source, source.names, lambda values: [v * f for v, f in zip(values, factors, strict=True)]
    )


class Joined(Source):
    """The values of ``first``, then those of ``second`` interpolated to its times."""

    _MOST_MISSED = 10
    """Samples of ``second`` in a row. Across a longer gap its values would be made up."""

    def __init__(self, first: Source, second: Source) -> None:
        self._first, self._second = first, second
        self.path, self.kind, self.clock = first.path, first.kind, first.clock
        self.names = first.names + second.names
        self.states_unit = [*first.states_unit, *second.states_unit]

    def rows(self) -> Iterator[Row]:
        others = self._second.rows()
        before = after = next(others, None)
        longest_ns = self._MOST_MISSED * self._second.clock.step_ns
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
    def parts(self) -> list[Source]:
        return self._first.parts + self._second.parts
