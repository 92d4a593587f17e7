"""Splits a text file into rows of cells, and checks every row against the header."""

import csv
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple, TextIO

from ....config.text_file import open_text
from ....errors import InputError
from .cells import SPREADSHEET_ERRORS, clean_cell

# These two only limit the cost of reading a file that is not a table.
MAX_LINE_CHARACTERS = 65_536
MAX_LINES_ABOVE_HEADER = 200


class TableLayout(NamedTuple):
    """Where a file's rows begin, and how they are split. Without a header, headings are empty."""

    line: int
    """How many lines come before the first row."""
    delimiter: str | None
    """The cell separator. None means any run of whitespace."""
    headings: list[str]


def line_error(path: Path, line: int, problem: str) -> InputError:
    return InputError(f"{path}, line {line}: {problem}")


def first_lines(path: Path) -> list[str]:
    """Read enough lines to detect the file's format. The file need not be text."""
    with open_text(path) as file:
        return file.read(MAX_LINE_CHARACTERS).splitlines(keepends=True)


def read_cells(
    path: Path, file: TextIO, layout: TableLayout, needed: int, warn: Callable[[str], None]
) -> Iterator[tuple[int, list[str]]]:
    """Yield the number and cells of each line below the header. Rows need ``needed`` cells."""
    delimiter, width = layout.delimiter, len(layout.headings)
    lines = numbered_lines(path, file)
    for number, line in islice(lines, layout.line, None):
        if line[0] in "#%/" and not line.startswith(SPREADSHEET_ERRORS):
            continue
        if '"' in line:
            cells = split_row(chain([line], (text for _, text in lines)), delimiter)
            if not cells or any(_holds_rows(cell, delimiter, width) for cell in cells):
                raise line_error(path, number, "a quotation mark is not closed")
        else:
            cells = line.split(delimiter)
        if len(cells) != width:
            if is_blank(cells):
                continue
            if len(cells) < width and not line.endswith("\n"):
                warn(f"{path} is cut short in line {number}, which was left out")
                return
            if len(cells) < needed or any(map(clean_cell, cells[width:])):
                other = "the header has" if any(layout.headings) else "other rows have"
                problem = f"{other} {width} cells, but {line.strip()!r:.40} has {len(cells)}"
                raise line_error(path, number, problem)
            cells += [""] * (width - len(cells))
        yield number, cells


def is_blank(cells: Iterable[str]) -> bool:
    return not "".join(map(clean_cell, cells)).strip("\x1a")  # DOS ends a file with this character


def _holds_rows(cell: str, delimiter: str | None, width: int) -> bool:
    return any(len(line.split(delimiter)) >= width for line in cell.split("\n")[1:])


def numbered_lines(path: Path, file: TextIO) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(iter(partial(file.readline, MAX_LINE_CHARACTERS), ""), 1):
        if len(line) == MAX_LINE_CHARACTERS or "\0" in line:
            # A power loss can leave zeros where the last lines should be.
            rest = iter(partial(file.read, MAX_LINE_CHARACTERS), "")
            if line.endswith("\0") and not any(block.strip("\0") for block in rest):
                yield number, line.rstrip("\0") or "\n"
                return
            problem = f"this is not text, or the line has {MAX_LINE_CHARACTERS} characters or more"
            raise line_error(path, number, f"{problem}: save the file as CSV")
        yield number, line


def split_row(lines: Iterable[str], delimiter: str | None) -> list[str]:
    """Split the first row, which may have quoted cells. An overlong quotation gives no cells."""
    texts = lines if delimiter else (line.replace("\t", " ").strip() for line in lines)
    try:
        return next(csv.reader(texts, delimiter=delimiter or " ", skipinitialspace=True), [])
    except csv.Error:
        return []
