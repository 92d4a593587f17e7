"""What the storage formats of ROS bags have in common."""

from bisect import bisect_left
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple, Protocol

BagMessage = tuple[int, int, bytes]
"""The time of recording in nanoseconds, the topic's key, and the serialized message."""
Warn = Callable[[str], None]

MAX_CHUNK_BYTES = 1 << 31  # only limits the memory that a damaged size field can request
_TIME = itemgetter(0)


class Topic(NamedTuple):
    name: str
    type: str
    encoding: str
    messages: int


class Storage(Protocol):
    """One file of a bag."""

    topics: dict[int, Topic]

    def batches(self, keys: Collection[int]) -> Iterator[list[BagMessage]]:
        """Yield the messages of these topics, in the order of recording."""


class FileBlock(NamedTuple):
    """A range of bytes in a file, and the earliest time recorded in it."""

    start_ns: int
    offset: int
    size: int


def batched(records: Iterator[BagMessage]) -> Iterator[list[BagMessage]]:
    while batch := list(islice(records, 500)):
        yield batch


def in_time_order(
    blocks: Iterable[FileBlock], read: Callable[[FileBlock], list[BagMessage]]
) -> Iterator[list[BagMessage]]:
    """Yield the blocks' messages in order of time, holding only overlapping blocks in memory.

    Blocks can overlap in time because converters write one topic after another.
    """
    held: list[BagMessage] = []
    for block in sorted(blocks):
        ready = bisect_left(held, block.start_ns, key=_TIME)
        yield held[:ready]
        held = held[ready:] + read(block)
        held.sort(key=_TIME)
    yield held


def written_size(path: Path) -> int:
    """Return the file's size without the zeros that a power loss can leave at the end."""
    with path.open("rb") as file:
        end = path.stat().st_size
        while end:
            start = file.seek(max(0, end - (1 << 16)))
            if kept := len(file.read(end - start).rstrip(b"\0")):
                return start + kept
            end = start
    return 0


def warn_cut_short(warn: Warn, path: Path) -> None:
    warn(
        f"{path.name} is cut short, probably by a power loss: the messages before the cut are used"
    )


def warn_damaged(warn: Warn, path: Path) -> None:
    warn(f"{path.name} is damaged: the parts that cannot be read are left out")
