"""What the storage formats of ROS bags have in common."""

from bisect import bisect_left
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple, Protocol

Record = tuple[int, int, bytes]
"""The time of recording in nanoseconds, the topic's key, and the serialized message."""
Warn = Callable[[str], None]

MAX_CHUNK_BYTES = 1 << 31
_TIME = itemgetter(0)


class Topic(NamedTuple):
    name: str
    type: str
    encoding: str
    messages: int


class Storage(Protocol):
    """One file of a bag."""

    topics: dict[int, Topic]

    def batches(self, keys: Collection[int]) -> Iterator[list[Record]]:
        """The messages of these topics, in the order of recording."""


class Block(NamedTuple):
    """A stretch of a file, and the earliest time recorded in it."""

    start_ns: int
    offset: int
    size: int


def batched(records: Iterator[Record]) -> Iterator[list[Record]]:
    while batch := list(islice(records, 500)):
        yield batch


def in_time_order(
    blocks: Iterable[Block], read: Callable[[Block], list[Record]]
) -> Iterator[list[Record]]:
    """Converters write topic after topic, so blocks may overlap. Only those are held at once."""
    held: list[Record] = []
    for block in sorted(blocks):
        ready = bisect_left(held, block.start_ns, key=_TIME)
        yield held[:ready]
        held = held[ready:] + read(block)
        held.sort(key=_TIME)
    yield held


def written_size(path: Path) -> int:
    """The size without the zeros that a power loss can leave at the end."""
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
