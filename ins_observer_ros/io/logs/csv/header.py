"""Finds the header of a file, by the names of the wanted columns or by the shape of its rows."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice, product
from pathlib import Path
from typing import NamedTuple

from ....config.text_file import open_text
from ....errors import InputError
from ....sensors.common.columns import Column, squash
from .assignments import ColumnError
from .cells import clean_cell, is_date
from .headings import ColumnHeadings, ColumnMatch, is_time
from .lines import MAX_LINES_ABOVE_HEADER, TableLayout, numbered_lines, split_row

_WORD = re.compile(r"[^\W\d_eE]")
_NUMBER = re.compile(r"[-+]?[\d.,' ]*\d[.,]?(e[-+]?\d+)?|nan", re.IGNORECASE)
_DELIMITERS = (",", ";", "\t", "|", None)
_ROWS_FOR_SHAPE = 20  # empirical: enough rows to find the usual number of cells


class Header(NamedTuple):
    layout: TableLayout
    headings: ColumnHeadings
    matches: list[ColumnMatch | None]
    """The match for each wanted column, or None if it was not found."""
    prefix: str
    """The text that the headings have in front of the column names."""
    unit_row: dict[int, str]


class _Candidate(NamedTuple):
    layout: TableLayout
    headings: ColumnHeadings
    next_line: str


def header_of(path: Path, columns: tuple[Column, ...]) -> Header | None:
    """Like ``find_header``, but accepts ambiguous columns and returns None instead of raising."""
    try:
        return find_header(path, columns, is_strict=False)
    except InputError:
        return None


def find_header(path: Path, columns: tuple[Column, ...], is_strict: bool = True) -> Header:
    """Find the first line that names every required column."""
    if not (lines := _head(path)):
        raise InputError(f"{path} is empty")
    nearest, nearest_line = [column for column in columns if column.required], 1
    shaped = _by_shape(lines) if any(column.given for column in columns) else None
    for candidate in filter(None, (shaped, *_with_words(lines))):
        header, found = _header(candidate, columns)
        missing = [c for c, each in zip(columns, found, strict=True) if c.required and not each]
        if not missing:
            for column, matches in zip(columns, found, strict=True) if is_strict else ():
                if is_ambiguous(column, matches):
                    both = " and ".join(
                        repr(header.layout.headings[m.column_index]) for m in matches[:2]
                    )
                    where = f"{path}, line {candidate.layout.line}"
                    raise ColumnError(f"{where}: {both} could be the same quantity")
            return header
        if len(missing) < len(nearest):
            nearest, nearest_line = missing, max(candidate.layout.line, 1)
    names = ", ".join(column.names[0] for column in nearest)
    raise ColumnError(f"{path}, line {nearest_line}: no column is named {names}")


def header_by_shape(
    path: Path, columns: tuple[Column, ...] = ()
) -> tuple[Header, list[list[ColumnMatch]]] | None:
    """Find the header without relying on its names, and match ``columns`` against it.

    Returns None if the file is not a table.
    """
    try:
        candidate = _by_shape(_head(path))
    except InputError:
        return None
    return candidate and _header(candidate, columns)


def is_ambiguous(column: Column, matches: list[ColumnMatch]) -> bool:
    """Whether several headings match the column equally well.

    The documented name wins over all others. The time column is chosen later, by its values.
    """
    if len(matches) < 2 or is_time(column) or column.may_be_text:
        return False
    return matches[0].rank > 0 or matches[1].rank == 0


def _header(
    candidate: _Candidate, columns: tuple[Column, ...]
) -> tuple[Header, list[list[ColumnMatch]]]:
    """Match the columns. The next line becomes part of the header if it contains units."""
    layout, headings, next_line = candidate
    prefix, found = headings.locate(columns)
    matches = [each[0] if each else None for each in found]
    units = dict(enumerate(map(squash, split_row([next_line], layout.delimiter))))
    below = [(c, units.get(m.column_index, "")) for c, m in zip(columns, matches, strict=True) if m]
    if not any(unit in c.units for c, unit in below) or any(u[:1].isdigit() for _, u in below):
        return Header(layout, headings, matches, prefix, {}), found
    matches = [m and with_unit_row(m, units) for m in matches]
    return Header(layout._replace(line=layout.line + 1), headings, matches, prefix, units), found


def with_unit_row(match: ColumnMatch, units: dict[int, str]) -> ColumnMatch:
    is_given = match.scale is not None
    return match if is_given else match._replace(unit=units.get(match.column_index) or match.unit)


def _head(path: Path) -> tuple[str, ...]:
    with open_text(path) as file:
        lines = islice(numbered_lines(path, file), MAX_LINES_ABOVE_HEADER + 1)
        return tuple(line for _, line in lines)


def _candidate(
    lines: tuple[str, ...], start: int, delimiter: str | None
) -> tuple[TableLayout, str]:
    below = iter(lines[start:])
    headings = [clean_cell(cell) for cell in split_row(below, delimiter)]
    if delimiter is None and headings[:1] in (["#"], ["%"], ["//"]):
        del headings[0]
    rest = list(below)  # a quoted heading may take several lines
    return TableLayout(len(lines) - len(rest), delimiter, headings), "".join(rest[:1])


@lru_cache(maxsize=32)
def _with_words(lines: tuple[str, ...]) -> list[_Candidate]:
    """List every way to read a line as a header. Lines with the same words count once."""
    found: dict[tuple[object, ...], _Candidate] = {}
    with_text = [k for k, line in enumerate(lines) if _WORD.search(line) or '"' in line]
    for start, delimiter in product(with_text, _DELIMITERS):
        if delimiter is None or delimiter in lines[start] or '"' in lines[start]:
            layout, next_line = _candidate(lines, start, delimiter)
            names = tuple(text for text in layout.headings if not _is_value(text))
            # The spaces may be inside the headings of a table that has another separator.
            is_split_wrongly = (
                delimiter is None
                and re.search("[,;\t|].*[,;\t|]", lines[start])
                and len(split_row([next_line], None)) != len(layout.headings)
            )
            if len(layout.headings) > 1 and names and names not in found and not is_split_wrongly:
                found[names] = _Candidate(layout, ColumnHeadings(layout.headings), next_line)
    return list(found.values())


@lru_cache(maxsize=32)
def _by_shape(lines: tuple[str, ...]) -> _Candidate | None:
    """Find the first row of numbers, and choose the header among the lines above it.

    The header is the line of about the same width that has the most distinct headings.
    """
    for delimiter in (";", "\t", "|", ",", None):  # commas may also be decimal marks
        rows = dict(_rows_of_values(lines, delimiter))
        if not rows:
            continue
        width = Counter([*rows.values()][-_ROWS_FOR_SHAPE:]).most_common(1)[0][0]
        first = next(start for start, size in rows.items() if size == width)
        above = [_candidate(lines, k, delimiter) for k in range(max(first - 5, 0), first)]
        above = [each for each in above if abs(len(each[0].headings) - width) <= 1]
        above = [each for each in above if sum(map(_is_value, each[0].headings)) < width / 3]
        if above:
            layout, next_line = max(above, key=lambda each: len({*each[0].headings} - {""}))
        else:
            # pandas numbers the columns of a table that has no names.
            is_numbered = _candidate(lines, first, delimiter)[0].headings == [
                *map(str, range(width))
            ]
            layout, next_line = TableLayout(first + is_numbered, delimiter, [""] * width), ""
        return _Candidate(layout, ColumnHeadings(layout.headings, allows_numbers=True), next_line)
    return None


def _rows_of_values(lines: tuple[str, ...], delimiter: str | None) -> Iterator[tuple[int, int]]:
    """Yield the index and the number of cells of each line that is mostly numbers."""
    for start, line in enumerate(lines):
        if line[0] not in "#%/" and (delimiter is None or delimiter in line):
            cells = split_row([line], delimiter)
            filled = [*filter(None, map(clean_cell, cells))]
            if (values := sum(map(_is_value, filled))) > 1 and 2 * values > len(filled):
                yield start, len(cells)


def _is_value(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text)) or (text[:1].isdigit() and is_date(text))
