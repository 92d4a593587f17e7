"""Reads the messages of a binary ArduPilot dataflash file.

pymavlink decodes each message, but this module finds the message boundaries. The reader in
pymavlink indexes the whole file first, stops at the first unknown message, and prints a line for
each bad byte.
"""

import struct
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from pymavlink.DFReader import FORMAT_TO_STRUCT, DFFormat, DFMessage, null_term

_SYNC = b"\xa3\x95"
_FMT = DFFormat(0x80, "FMT", 89, "BBnNZ", "Type,Length,Name,Format,Columns")
_FMT_HEADER = _SYNC + bytes([_FMT.type])
_HEADER_BYTES = 3
_LONGEST_MESSAGE_BYTES = 255  # an FMT message gives the length in one byte
_BLOCK_BYTES = 1 << 20  # only limits the memory use
_INSTANCE_FIELDS = ("I", "Instance", "C")


class Dataflash:
    """Streams are named as in ArduPilot's tools: "GPS[1]", or "GPS2" in older logs."""

    def __init__(self, path: Path) -> None:
        self._path, self._size = path, path.stat().st_size
        self.progress = 0.0
        self.skipped_bytes = 0
        """The number of bytes that the latest pass over the file could not assign to a message."""
        self.fields: dict[str, dict[str, str]] = {}
        """The type code of each field of each message."""
        self.counts = Counter(name for name, _, _ in self._records())

    def messages(self, names: Collection[str]) -> Iterator[tuple[str, Any]]:
        for name, layout, body in self._records():
            if name in names:
                yield name, DFMessage(layout, struct.unpack(layout.msg_struct, body), True, None)

    def _records(self) -> Iterator[tuple[str, Any, bytes]]:
        lengths, layouts = {_FMT_HEADER: _FMT.len}, dict[bytes, tuple[Any, int]]()
        for header, body in self._frames(lengths):
            if header in layouts:
                layout, instance_at = layouts[header]
                name = f"{layout.name}[{body[instance_at]}]" if instance_at else layout.name
                yield name, layout, body
            elif header == _FMT_HEADER and body[0] != _FMT.type and body[1] >= _HEADER_BYTES:
                defined = _SYNC + body[:1]
                lengths[defined] = body[1]
                layouts.pop(defined, None)
                if layout := self._register_format(body):
                    layouts[defined] = layout, _instance_offset(layout)

    def _register_format(self, body: bytes) -> Any:
        """Record the fields of an FMT message, and return the format that it defines.

        Returns None if the definition contradicts itself or an earlier one.
        """
        number, length, *texts = struct.unpack(_FMT.msg_struct, body)
        name, codes, columns = map(null_term, texts)
        if not name.isalnum() or not set(codes) <= FORMAT_TO_STRUCT.keys():
            return None
        layout = DFFormat(number, name, length, codes, columns)
        fields = dict(zip(layout.columns, codes, strict=False))
        is_consistent = len(fields) == len(layout.columns) == len(codes)
        is_consistent &= struct.calcsize(layout.msg_struct) + _HEADER_BYTES == length
        return layout if is_consistent and self.fields.setdefault(name, fields) == fields else None

    def _frames(self, lengths: dict[bytes, int]) -> Iterator[tuple[bytes, bytes]]:
        """Yield each complete message's header and body. The caller may extend ``lengths``."""
        data, offset, at, skipped = b"", 0, 0, 0
        with self._path.open("rb") as file:
            while True:
                block = file.read(_BLOCK_BYTES)
                data, at = data[at:] + block, 0
                stop = len(data) - (_LONGEST_MESSAGE_BYTES + len(_SYNC) if block else 0)
                while at < stop:
                    header = data[at : at + _HEADER_BYTES]
                    end = at + lengths.get(header, 0)
                    # There is no checksum, so a message is accepted if the next one follows it.
                    if at < end <= len(data) and _SYNC.startswith(data[end : end + len(_SYNC)]):
                        self.skipped_bytes, self.progress = skipped, (offset + end) / self._size
                        yield header, data[at + _HEADER_BYTES : end]
                    else:
                        found = data.find(_SYNC, at + 1)
                        end = found if found > 0 else stop
                        skipped += end - at
                    at = end
                offset += at
                if not block:
                    self.progress = 1.0
                    return


def _instance_offset(layout: Any) -> int:
    """Return the offset of the instance number after the time, or zero if there is none."""
    if layout.format[1:2] == "B" and layout.columns[1] in _INSTANCE_FIELDS:
        return struct.calcsize(FORMAT_TO_STRUCT[layout.format[0]][0])
    return 0
