"""Reads MCAP files, including truncated ones. The record layouts follow the MCAP specification.

The ``mcap`` library parses the summary, the schemas and the channels. This module iterates over the
records itself, because the library's readers take several times as long per message and discard a
truncated chunk.
"""

import io
import struct
import zlib
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import BinaryIO

import lz4.frame
import zstandard
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.reader import SeekingReader
from mcap.records import Channel, Schema

from ..formats import MCAP_MAGIC
from .storage import (
    MAX_CHUNK_BYTES,
    BagMessage,
    FileBlock,
    Topic,
    Warn,
    in_time_order,
    warn_cut_short,
    warn_damaged,
    written_size,
)

_RECORD = struct.Struct("<BQ")  # opcode, length
_MESSAGE = struct.Struct("<BQ H 4x Q 8x")  # opcode, length, channel, log time
_CHUNK = struct.Struct("<16x Q I I")  # uncompressed size, its CRC, length of the compression's name
_UNCHUNKED_BLOCK_BYTES = 1 << 20  # only limits the memory use
_MALFORMED = (McapError, struct.error, ValueError, OverflowError, MemoryError)


class McapStorage:
    def __init__(self, path: Path, warn: Warn) -> None:
        self._path, self._warn = path, warn
        self._schemas: dict[int, Schema] = {}
        self._channels: dict[int, Channel] = {}
        self._counts: Counter[int] = Counter()
        self._blocks: dict[FileBlock, Collection[int]] = {}
        """Maps each block to its channels. They are empty if the index does not list them."""
        self._size = written_size(path)
        with path.open("rb") as file:
            file.seek(self._size - len(MCAP_MAGIC))
            is_whole = self._size > len(MCAP_MAGIC) and file.read(len(MCAP_MAGIC)) == MCAP_MAGIC
            if not is_whole:
                warn_cut_short(warn, path)
            if not (is_whole and self._read_summary(file)):
                self._scan(file)
        self.topics = {key: self._topic(channel) for key, channel in self._channels.items()}

    def batches(self, keys: Collection[int]) -> Iterator[list[BagMessage]]:
        blocks = (b for b, own in self._blocks.items() if not own or any(k in own for k in keys))
        with self._path.open("rb") as file:
            yield from in_time_order(blocks, lambda block: self._read(file, block, keys))

    def _topic(self, channel: Channel) -> Topic:
        schema = self._schemas.get(channel.schema_id)
        type_name = schema.name if schema else ""
        return Topic(channel.topic, type_name, channel.message_encoding, self._counts[channel.id])

    def _read_summary(self, file: BinaryIO) -> bool:
        """Load the summary. Return False if it is missing or incomplete."""
        try:
            file.seek(0)
            summary = SeekingReader(file).get_summary()
        except (*_MALFORMED, OSError):
            return False
        if not (summary and summary.statistics and summary.chunk_indexes and summary.schemas):
            return False
        counts = summary.statistics.channel_message_counts
        if not counts or not counts.keys() <= summary.channels.keys():
            return False
        self._schemas, self._channels = summary.schemas, summary.channels
        self._counts.update(counts)
        for chunk in summary.chunk_indexes:
            block = FileBlock(
                chunk.message_start_time, chunk.chunk_start_offset, chunk.chunk_length
            )
            self._blocks[block] = tuple(chunk.message_index_offsets)
        return True

    def _scan(self, file: BinaryIO) -> None:
        """Read the whole file once, to rebuild the information of the summary."""
        for offset, size in self._block_ranges(file):
            records = self._read(file, FileBlock(0, offset, size), None)
            if records:
                self._blocks[FileBlock(min(records)[0], offset, size)] = ()
                self._counts.update(key for _, key, _ in records)

    def _block_ranges(self, file: BinaryIO) -> Iterator[tuple[int, int]]:
        """Yield the offset and size of each chunk, and of each run of records between chunks."""
        start = offset = len(MCAP_MAGIC)
        while offset + _RECORD.size <= self._size:
            file.seek(offset)
            opcode, length = _RECORD.unpack(file.read(_RECORD.size))
            if opcode == Opcode.DATA_END:
                break
            if not opcode:
                warn_damaged(self._warn, self._path)
                break
            if opcode == Opcode.CHUNK or offset - start > _UNCHUNKED_BLOCK_BYTES:
                yield start, offset - start
                start = offset
            offset += _RECORD.size + length
        yield start, offset - start

    def _read(
        self, file: BinaryIO, block: FileBlock, keys: Collection[int] | None
    ) -> list[BagMessage]:
        """Return the block's messages on the channels in ``keys``.

        If ``keys`` is None, return all messages without their data, and store schemas and channels.
        """
        records: list[BagMessage] = []
        try:
            file.seek(min(block.offset, self._size))
            data = file.read(min(block.size, self._size - file.tell(), MAX_CHUNK_BYTES))
            is_cut = len(data) < block.size
            if not self._walk(data, keys, records, is_cut) and not is_cut:
                raise ValueError("a record is longer than its block")
        except (*_MALFORMED, zstandard.ZstdError, RuntimeError):
            warn_damaged(self._warn, self._path)
        return records

    def _walk(
        self, data: bytes, keys: Collection[int] | None, records: list[BagMessage], is_cut: bool
    ) -> bool:
        """Append the messages in ``data``. Return False if its last record is incomplete."""
        unpack, header_size, message = _MESSAGE.unpack_from, _MESSAGE.size, int(Opcode.MESSAGE)
        at, size = 0, len(data)
        # No useful record is shorter.
        while at + header_size <= size:
            opcode, length, key, time_ns = unpack(data, at)
            end = at + 9 + length
            if opcode == message and end <= size:
                if keys is None:
                    records.append((time_ns, key, b""))
                elif key in keys:
                    records.append((time_ns, key, data[at + header_size : end]))
            elif opcode == Opcode.CHUNK:
                inner = _unpacked(memoryview(data)[at + 9 : end], is_cut and end > size)
                if not self._walk(inner, keys, records, False) and end <= size:
                    raise ValueError("a record is longer than its chunk")
            elif keys is None and end <= size:
                self._store_definition(opcode, data[at + 9 : end])
            at = end
        return at <= size

    def _store_definition(self, opcode: int, body: bytes) -> None:
        if opcode == Opcode.SCHEMA:
            schema = Schema.read(ReadDataStream(io.BytesIO(body)))
            self._schemas[schema.id] = schema
        elif opcode == Opcode.CHANNEL:
            channel = Channel.read(ReadDataStream(io.BytesIO(body)))
            self._channels[channel.id] = channel


def _unpacked(chunk: memoryview, is_cut: bool) -> bytes:
    """Decompress the records of a chunk. From a truncated chunk, return as much as possible."""
    if is_cut and len(chunk) < _CHUNK.size + 16:
        return b""
    size, crc, name_length = _CHUNK.unpack_from(chunk)
    name_end = _CHUNK.size + name_length
    name = bytes(chunk[_CHUNK.size : name_end])
    packed = chunk[name_end + 8 :][: int.from_bytes(chunk[name_end : name_end + 8], "little")]
    if size > MAX_CHUNK_BYTES or name not in (b"", b"zstd", b"lz4"):
        raise ValueError("the chunk is too large, or its compression is unknown")
    if name == b"zstd":
        data = zstandard.ZstdDecompressor().stream_reader(packed).read(size)
    elif name == b"lz4":
        data = lz4.frame.LZ4FrameDecompressor().decompress(packed, size)
    else:
        data = bytes(packed)
    if not is_cut and (len(data) != size or (crc and zlib.crc32(data) != crc)):
        raise ValueError("the size or the CRC of the chunk is wrong")
    return data
