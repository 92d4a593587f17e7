"""Reads ROS 1 bags (format 2.0), including truncated ones."""

import bz2
import io
import struct
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO

import lz4.frame
from rosbags.rosbag1.reader import Header, Reader, ReaderError, RecordType, read_uint32

from ..formats import ROS1_MAGIC
from .storage import (
    MAX_CHUNK_BYTES,
    BagMessage,
    Storage,
    Topic,
    Warn,
    batched,
    warn_cut_short,
    written_size,
)

_MALFORMED = (
    *(ReaderError, AssertionError, struct.error, ValueError, LookupError, OverflowError),
    *(OSError, EOFError, RuntimeError, MemoryError),  # from the decompressors
)


def open_ros1(path: Path, warn: Warn, resources: ExitStack) -> Storage:
    try:
        return _IndexedBag(path, warn, resources.enter_context(Reader(path)))
    except _MALFORMED:
        warn_cut_short(warn, path)
        return _UnindexedBag(path)


class _IndexedBag:
    def __init__(self, path: Path, warn: Warn, reader: Reader) -> None:
        self._path, self._warn, self._reader = path, warn, reader
        self.topics = {
            c.id: Topic(c.topic, c.msgtype, "ros1", c.msgcount) for c in reader.connections
        }

    def batches(self, keys: Collection[int]) -> Iterator[list[BagMessage]]:
        return batched(self._records(keys))

    def _records(self, keys: Collection[int]) -> Iterator[BagMessage]:
        wanted = [connection for connection in self._reader.connections if connection.id in keys]
        try:
            for connection, time_ns, data in self._reader.messages(wanted):
                yield time_ns, connection.id, data
        except _MALFORMED:
            self._warn(
                f"{self._path.name} is damaged: only the messages before the damage are used"
            )


class _UnindexedBag:
    """Reads a bag that has no index. The index is written last, and ``rosbags`` requires it."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.topics: dict[int, Topic] = {}
        counts = Counter(key for _, key, _ in self._records())
        self.topics = {key: t._replace(messages=counts[key]) for key, t in self.topics.items()}

    def batches(self, keys: Collection[int]) -> Iterator[list[BagMessage]]:
        return batched(record for record in self._records() if record[1] in keys)

    def _records(self) -> Iterator[BagMessage]:
        with self._path.open("rb") as file, suppress(*_MALFORMED):
            file.seek(len(ROS1_MAGIC))
            yield from self._walk(file, written_size(self._path))

    def _walk(self, file: BinaryIO, end: int) -> Iterator[BagMessage]:
        while file.tell() < end:
            header, size = Header.read(file), read_uint32(file)
            kind = header.get_uint8("op")
            if kind == RecordType.CHUNK:
                # If recording stopped in the middle of a chunk, its size field is still zero.
                packed = file.read(max(0, min(size or MAX_CHUNK_BYTES, end - file.tell())))
                data = _unpacked(header.get_string("compression"), packed)
                yield from self._walk(io.BytesIO(data), len(data))
            elif file.tell() + size > end:
                return
            elif kind == RecordType.MSGDATA:
                yield header.get_time("time"), header.get_uint32("conn"), file.read(size)
            elif kind == RecordType.CONNECTION:
                type_name = Header.read(io.BytesIO(size.to_bytes(4, "little") + file.read(size)))
                topic = Topic(header.get_string("topic"), type_name.get_string("type"), "ros1", 0)
                self.topics.setdefault(header.get_uint32("conn"), topic)
            else:
                file.seek(size, io.SEEK_CUR)


def _unpacked(compression: str, packed: bytes) -> bytes:
    if compression == "none":
        return packed
    decompressor = {"bz2": bz2.BZ2Decompressor, "lz4": lz4.frame.LZ4FrameDecompressor}[compression]
    return bytes(decompressor().decompress(packed, MAX_CHUNK_BYTES))
