"""Reads one sensor from a CSV file, as exact stamps and values in the documented units."""

import math
from collections.abc import Callable, Iterator
from itertools import islice
from operator import itemgetter, mul
from pathlib import Path

from ....config.text_file import open_text
from ....sensors.common.columns import TIME, Column
from .assignments import COLUMNS, column_flag
from .cells import clean_cell, decimal_mark, plain_number
from .header import find_header
from .headings import ROW_NUMBER, ColumnMatch
from .lines import is_blank, line_error, read_cells
from .source import Row, RowSource, TableClock, Warn
from .stamps import StampParser

HEAD_ROWS = 1000
"""The rows used to detect the decimal mark and the unit of time. This only limits the cost."""
MAX_HOLD_NS = 1_500_000_000
"""In a table of several sensors, a value that repeats from row to row is held, and is not new.

After this time, which is longer than the period of a 1 Hz receiver, it counts as a new sample.
"""
_SWAP_MARKS = str.maketrans(",.", ".,")

Spelling = Callable[[Column], Column]


def as_documented(column: Column) -> Column:
    return column


class Table(RowSource):
    """Reads one sensor's ``columns``, which default to those of its ``kind``.

    ``spelling`` gives the accepted headings. ``is_shared`` means that the file has other sensors
    too.
    """

    def __init__(
        self,
        path: Path,
        kind: str,
        warn: Warn,
        imu: TableClock | None = None,
        columns: tuple[Column, ...] | None = None,
        spelling: Spelling = as_documented,
        is_shared: bool = False,
    ) -> None:
        self.path, self.kind, self._warn, self._is_shared = path, kind, warn, is_shared
        self._is_primary = imu is None or kind in ("imu", "imu2")
        """Whether this sensor drives the estimate. Its repeated values are then new samples."""
        plain_columns, time = columns or COLUMNS[kind], spelling(TIME)
        header = find_header(path, (time, *map(spelling, plain_columns)))
        self._layout, self.headings = header.layout, header.layout.headings
        self._used = [
            (column, match)
            for column, match in zip(plain_columns, header.matches[1:], strict=True)
            if match and not (column.may_be_text and match.unit not in ("", *column.units))
        ]
        self.names = [column.names[0] for column, _ in self._used]
        self.states_unit = [bool(m.unit) or m.scale is not None for _, m in self._used]
        self._factors = [self._factor(*used) for used in self._used]
        indices = [match.column_index for _, match in self._used]
        self._pick: Callable[[list[str]], tuple[str, ...]]
        self._pick = itemgetter(*indices) if indices[1:] else lambda cells: (cells[indices[0]],)
        self._needed = 1 + max(
            match.column_index for column, match in self._used if column.required
        )
        self._counts_rows = any(m.column_index == ROW_NUMBER for m in header.headings.given(time))
        self._progress, self._line, self._previous_line = 0.0, 0, 0

        rows = (cells for _, cells in islice(self._cells(), HEAD_ROWS))
        head = [cells for cells in rows if not self._is_blank_or_header(cells)]
        numeric = indices + header.headings.timelike()
        self._mark = decimal_mark(cells[index] for cells in head for index in numeric)
        self._stamps = StampParser(path, kind, header, time, head, self._mark, warn, imu, is_shared)
        self.clock = self._stamps.clock
        self._needed = max(self._needed, 1 + max(self.clock.column_indices))
        self.has_given_values = any(match.rank < 0 for _, match in self._used)
        self.given = [c for c, m in self._used if m.rank < 0] + [TIME] * self._stamps.is_given

    @property
    def progress(self) -> float:
        return self._progress

    def rows(self) -> Iterator[Row]:
        return self._own_rows() if self._is_shared else self._rows()

    def _own_rows(self) -> Iterator[Row]:
        required = sum(column.required for column, _ in self._used)
        held, held_ns, last_line = None, 0, 0
        for stamp_ns, values in self._rows():
            is_next, last_line = self._previous_line == last_line, self._line
            if all(map(math.isnan, values[:required])):
                held = None
                continue
            if not self._is_primary:
                # The altitude may come from a barometer and change while the position is held.
                # Compare as text, so that NaN equals NaN.
                reading = repr(values[:2] if self.kind == "gnss" else values)
                if is_next and reading == held and 0 <= stamp_ns - held_ns < MAX_HOLD_NS:
                    continue
                held, held_ns = reading, stamp_ns
            yield stamp_ns, values

    def _rows(self) -> Iterator[Row]:
        factors = self._factors if any(factor != 1.0 for factor in self._factors) else None
        has_commas, pick, stamp = self._mark == ",", self._pick, self._stamps.reader()
        rows_without_time, in_minutes = (
            0,
            [k for k, (_, m) in enumerate(self._used) if m.unit == "ddmm"],
        )
        for line, cells in self._cells():
            own = pick(cells)
            try:
                texts = [cell.translate(_SWAP_MARKS) for cell in own] if has_commas else own
                values = list(map(float, texts))
            except ValueError:
                if self._is_blank_or_header(cells):
                    continue
                values = self._convert(line, own)
            if (stamp_ns := stamp(line, cells)) is None:
                rows_without_time += 1
                problem = f"rows left out because they have no time: {rows_without_time}"
                message = f"{self.path}: {problem}, the last in line {line}"
                self._warn(message, f"timeless {self.kind}")
                continue
            self._line = line
            for k in in_minutes:
                values[k] = _from_degrees_and_minutes(values[k])
            yield stamp_ns, list(map(mul, values, factors)) if factors else values

    def _cells(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the line number and cells of this sensor's rows, skipping exact repeats."""
        last, count, repeats, last_line = None, 0, 0, 0
        with open_text(self.path) as file:
            size, pick = max(self.path.stat().st_size, 1), self._pick
            for line, cells in read_cells(self.path, file, self._layout, self._needed, self._warn):
                if not line % 1024:
                    self._progress = file.buffer.tell() / size
                if self._counts_rows:
                    cells.append(str(count))
                    count += not self._is_blank_or_header(cells[:-1])
                if cells == last:
                    repeats += not self._is_blank_or_header(cells)
                    continue
                last, self._previous_line, last_line = cells, last_line, line
                if not self._is_shared or "".join(pick(cells)).strip():
                    yield line, cells
        self._progress = 1.0
        if repeats:
            note = f"{repeats:,} rows of {self.path.name} repeat the previous row and are skipped."
            self._warn(note, f"repeats {self.path}", is_fault=False)

    def _is_blank_or_header(self, cells: list[str]) -> bool:
        """The header appears again where two files were joined."""
        index = self._used[-1][1].column_index
        return (
            is_blank(cells[: len(self.headings)])
            or clean_cell(cells[index]) == self.headings[index] != ""
        )

    def _convert(self, line: int, cells: tuple[str, ...]) -> list[float]:
        """Parse a row that ``float`` cannot read directly. This is the slow path."""
        values = []
        for cell, (column, match) in zip(cells, self._used, strict=True):
            try:
                values.append(float(plain_number(cell, self._mark)))
            except ValueError as error:
                if not column.may_be_text and column.names[0] != "status":
                    problem = f"{cell.strip()!r:.40} under {self._heading(match)!r} {error}"
                    raise line_error(self.path, line, problem) from None
                values.append(math.nan)
        return values

    def _heading(self, match: ColumnMatch) -> str:
        return self.headings[match.column_index] or str(match.column_index + 1)

    def _factor(self, column: Column, match: ColumnMatch) -> float:
        scale = 1.0 if match.scale is None else match.scale
        if match.unit in column.units or not (match.unit and column.units):
            return scale * column.units.get(match.unit, 1.0)
        heading = self._heading(match)
        known = ", ".join({factor: unit for unit, factor in [*column.units.items()][::-1]}.values())
        flag = column_flag(self.kind, column.names[0], f"{heading}:UNIT")
        raise line_error(
            self.path,
            self._layout.line,
            f"{heading!r} is in a unit that is not known ({match.unit!r:.20}): add {flag}, "
            f"where UNIT is one of {known}, the factor to SI units, or a factor and a unit",
        )


def _from_degrees_and_minutes(value: float) -> float:
    """Convert NMEA's angle format to degrees: 4807.5 is 48 degrees and 7.5 minutes."""
    degrees, minutes = divmod(abs(value), 100.0)
    return math.copysign(degrees + minutes / 60.0, value)
