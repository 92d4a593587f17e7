"""Prints lines, tables and a progress bar on the terminal."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import TextIO, TypeVar

T = TypeVar("T")
_ITEMS_PER_UPDATE = 5000  # only limits the cost
_QUIET_S = 0.5  # a shorter run shows no bar


def print_line(line: str = "", stream: TextIO | None = None) -> None:
    """Escapes control characters, since names from a log could otherwise control the terminal."""
    stream = stream or sys.stdout
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in line)
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream)


def print_to_stderr(level: str, message: str) -> None:
    print_line(f"ins-observer: {level}: {message}", sys.stderr)


def print_table(rows: Sequence[Sequence[str]], alignments: str) -> None:
    """``alignments`` has a ``<`` or ``>`` for each column."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = zip(row, alignments, widths, strict=True)
        print_line("  ".join(f"{cell:{side}{width}}" for cell, side, width in cells).rstrip())


@contextmanager
def progress_bar(items: Iterable[T], progress: Callable[[], float]) -> Iterator[Iterable[T]]:
    """Passes ``items`` through. On a terminal, a bar shows ``progress()``, from 0 to 1."""
    if not sys.stderr.isatty():
        yield items
        return
    try:
        from tqdm import tqdm
    except ModuleNotFoundError:
        print_to_stderr("note", "to see a progress bar, run pip install tqdm")
        yield items
        return

    def with_updates() -> Iterator[T]:
        remaining = iter(items)
        for first in remaining:
            bar.update(min(progress(), 1.0) - bar.n)
            yield first
            yield from islice(remaining, _ITEMS_PER_UPDATE)

    layout = "{percentage:3.0f}% |{bar:40}| {elapsed}, {remaining} left"
    with tqdm(total=1.0, bar_format=layout, delay=_QUIET_S, leave=False, miniters=0) as bar:
        yield with_updates()
