"""One CSV file as exact stamps and numbers in our units."""

import math
from collections.abc import Callable, Iterator
from itertools import islice
from operator import itemgetter, mul
from pathlib import Path

from ....config.text_file import open_text
from ....sensors.common.columns import TIME, Column
from .assignments import COLUMNS, flag
from .cells import decimal_mark, plain, tidy
from .header import find_header
from .headings import ROW_NUMBER, Match
from .lines import is_blank, line_error, read_cells
from .source import Clock, Row, Source, Warn
from .stamps import Stamps

HEAD_ROWS = 1000
"""These show the decimal mark and the unit of time."""
HELD_NS = 1_500_000_000
"""In a table of several sensors, a reading that is repeated from row to row only fills the cells.
After this long, more than any receiver's period, it is taken as a new one."""
_SWAP_MARKS = str.maketrans(",.", ".,")

Spelling = Callable[[Column], Column]


def as_documented(column: Column) -> Column:
    return column


class Table(Source):
    """One sensor's ``columns``, by default those of its ``kind``, found by their ``spelling``.

    ``is_shared`` says that other sensors have rows in the file too.
    """

    def __init__(
        self,
        path: Path,
        kind: str,
        warn: Warn,
        imu: Clock | None = None,
        columns: tuple[Column, ...] | None = None,
        spelling: Spelling = as_documented,
        is_shared: bool = False,
    ) -> None:
        self.path, self.kind, self._warn, self._is_shared = path, kind, warn, is_shared
        self._is_lead = imu is None or kind in ("imu", "imu2")
        """Whether its rows drive the estimate, so that none is only there to fill the cells."""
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
        places = [match.place for _, match in self._used]
        self._pick: Callable[[list[str]], tuple[str, ...]]
        self._pick = itemgetter(*places) if places[1:] else lambda cells: (cells[places[0]],)
        self._needed = 1 + max(match.place for column, match in self._used if column.required)
        self._counts_rows = any(m.place == ROW_NUMBER for m in header.headings.given(time))
        self._progress, self._line, self._previous_line = 0.0, 0, 0

        rows = (cells for _, cells in islice(self._cells(), HEAD_ROWS))
        head = [cells for cells in rows if not self._is_no_row(cells)]
        numeric = places + header.headings.timelike()
        self._mark = decimal_mark(cells[place] for cells in head for place in numeric)
        self._stamps = Stamps(path, kind, header, time, head, self._mark, warn, imu, is_shared)
        self.clock = self._stamps.clock
        self._needed = max(self._needed, 1 + max(self.clock.places))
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
            if not self._is_lead:
                # A fix's altitude may be a barometer's, which changes while its place is held.
                reading = repr(values[:2] if self.kind == "gnss" else values)  # NaN equals itself
                if is_next and reading == held and 0 <= stamp_ns - held_ns < HELD_NS:
                    continue
                held, held_ns = reading, stamp_ns
            yield stamp_ns, values

    def _rows(self) -> Iterator[Row]:
        factors = self._factors if any(factor != 1.0 for factor in self._factors) else None
        has_commas, pick, stamp = self._mark == ",", self._pick, self._stamps.reader()
        timeless, in_minutes = 0, [k for k, (_, m) in enumerate(self._used) if m.unit == "ddmm"]
        for line, cells in self._cells():
            own = pick(cells)
            try:
                texts = [cell.translate(_SWAP_MARKS) for cell in own] if has_commas else own
                values = list(map(float, texts))
            except ValueError:
                if self._is_no_row(cells):
                    continue
                values = self._convert(line, own)
            if (stamp_ns := stamp(line, cells)) is None:
                timeless += 1
                problem = f"rows left out because they have no time: {timeless}"
                message = f"{self.path}: {problem}, the last in line {line}"
                self._warn(message, f"timeless {self.kind}")
                continue
            self._line = line
            for k in in_minutes:
                values[k] = _from_degrees_and_minutes(values[k])
            yield stamp_ns, list(map(mul, values, factors)) if factors else values

    def _cells(self) -> Iterator[tuple[int, list[str]]]:
        """Of the rows that this sensor has, each once."""
        last, count, repeats, last_line = None, 0, 0, 0
        with open_text(self.path) as file:
            size, pick = max(self.path.stat().st_size, 1), self._pick
            for line, cells in read_cells(self.path, file, self._layout, self._needed, self._warn):
                if not line % 1024:
                    self._progress = file.buffer.tell() / size
                if self._counts_rows:
                    cells.append(str(count))
                    count += not self._is_no_row(cells[:-1])
                if cells == last:
                    repeats += not self._is_no_row(cells)
                    continue
                last, self._previous_line, last_line = cells, last_line, line
                if not self._is_shared or "".join(pick(cells)).strip():
                    yield line, cells
        self._progress = 1.0
        if repeats:
            note = f"{repeats:,} rows of {self.path.name} repeat the previous row and are skipped."
            self._warn(note, f"repeats {self.path}", is_fault=False)

    def _is_no_row(self, cells: list[str]) -> bool:
        """A blank row, or the header again where two files were joined."""
        place = self._used[-1][1].place
        return (
            is_blank(cells[: len(self.headings)])
            or tidy(cells[place]) == self.headings[place] != ""
        )

    def _convert(self, line: int, cells: tuple[str, ...]) -> list[float]:
        """The slow way, for any row that ``float`` does not read."""
        values = []
        for cell, (column, match) in zip(cells, self._used, strict=True):
            try:
                values.append(float(plain(cell, self._mark)))
            except ValueError as error:
                if not column.may_be_text and column.names[0] != "status":
                    problem = f"{cell.strip()!r:.40} under {self._heading(match)!r} {error}"
                    raise line_error(self.path, line, problem) from None
                values.append(math.nan)
        return values

    def _heading(self, match: Match) -> str:
        return self.headings[match.place] or str(match.place + 1)

    def _factor(self, column: Column, match: Match) -> float:
        scale = 1.0 if match.scale is None else match.scale
        if match.unit in column.units or not (match.unit and column.units):
            return scale * column.units.get(match.unit, 1.0)
        heading = self._heading(match)
        known = ", ".join({factor: unit for unit, factor in [*column.units.items()][::-1]}.values())
        raise line_error(
            self.path,
            self._layout.line,
            f"{heading!r} is in a unit that is not known ({match.unit!r:.20}): add "
            f"{flag(self.kind, column.names[0], f'{heading}:UNIT')}, where UNIT is one of {known}, "
            "the factor to SI units, or a factor and a unit",
        )


def _from_degrees_and_minutes(value: float) -> float:
    """As NMEA writes an angle: 4807.5 is 48 degrees and 7.5 minutes."""
    degrees, minutes = divmod(abs(value), 100.0)
    return math.copysign(degrees + minutes / 60.0, value)
