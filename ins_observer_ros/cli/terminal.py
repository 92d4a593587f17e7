"""Printing for people: plain lines, tables and a progress bar."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import TextIO, TypeVar

T = TypeVar("T")
_ITEMS_PER_UPDATE = 5000
_QUIET_S = 0.5  # a shorter run shows no bar


def say(line: str = "", stream: TextIO | None = None) -> None:
    """One line. Names from a log may hold control characters, which must not reach a terminal."""
    stream = stream or sys.stdout
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in line)
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream)


def complain(level: str, message: str) -> None:
    say(f"ins-observer: {level}: {message}", sys.stderr)


def say_table(rows: Sequence[Sequence[str]], alignments: str, indent: str = "") -> None:
    """``alignments`` has a ``<`` or ``>`` for each column."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = zip(row, alignments, widths, strict=True)
        say(indent + "  ".join(f"{cell:{side}{width}}" for cell, side, width in cells).rstrip())


@contextmanager
def progress_bar(items: Iterable[T], progress: Callable[[], float]) -> Iterator[Iterable[T]]:
    """``items``, which on a terminal move a bar to ``progress()``, from 0 to 1, as they go by."""
    if not sys.stderr.isatty():
        yield items
        return
    try:
        from tqdm import tqdm
    except ModuleNotFoundError:
        complain("note", "for a progress bar: pip install tqdm")
        yield items
        return

    def watched() -> Iterator[T]:
        remaining = iter(items)
        for first in remaining:
            bar.update(min(progress(), 1.0) - bar.n)
            yield first
            yield from islice(remaining, _ITEMS_PER_UPDATE)

    layout = "{percentage:3.0f}% |{bar:40}| {elapsed}, {remaining} left"
    with tqdm(total=1.0, bar_format=layout, delay=_QUIET_S, leave=False, miniters=0) as bar:
        yield watched()
