"""Reads the tables that ``ulog2csv`` and ``mavlogdump`` write, one for each kind of message."""

from collections.abc import Iterator
from pathlib import Path

from ....config.text_file import open_text
from ....sensors.common.columns import column
from ..csv.cells import decimal_mark, plain_number
from ..csv.header import header_of
from ..csv.lines import TableLayout, is_blank, line_error, read_cells
from ..csv.source import Warn

_TIMESTAMP = (column("timestamp", {}),)


def export_header(path: Path) -> TableLayout | None:
    """Return the file's layout if its first column is ``timestamp``, as both tools write it."""
    header = header_of(path, _TIMESTAMP) if path.suffix.lower() in (".csv", ".tsv") else None
    match = header and header.matches[0]
    return header.layout if header and match and not (match.column_index or match.prefix) else None


def export_rows(path: Path, header: TableLayout, warn: Warn) -> Iterator[list[float]]:
    mark = ""
    with open_text(path) as file:
        for line, cells in read_cells(path, file, header, len(header.headings), warn):
            mark = mark or decimal_mark(cells)
            try:
                values = list(map(float, cells[: len(header.headings)]))
            except ValueError:
                if is_blank(cells) or cells[0].strip() == header.headings[0]:
                    continue
                pairs = zip(header.headings, cells, strict=False)
                values = [_number(path, line, heading, cell, mark) for heading, cell in pairs]
            yield values


def _number(path: Path, line: int, heading: str, cell: str, mark: str) -> float:
    try:
        return float(plain_number(cell, mark))
    except ValueError as error:
        raise line_error(path, line, f"{cell.strip()!r:.40} under {heading!r} {error}") from None
