"""Decodes any CDR message that consists of numbers, strings and fixed-size arrays.

The result is a named tuple with the message's fields. Building it takes a tenth of the time that
rclpy needs for a message object.
"""

import re
from collections import namedtuple
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from operator import itemgetter
from struct import Struct, calcsize
from struct import error as struct_error
from typing import Any

from .cdr_input import BYTE_ORDERS

Build = Callable[[Sequence[Any]], Any]
FieldsOf = Callable[[str], Mapping[str, str]]
"""Gives a type's fields as rosidl does: ``{"header": "std_msgs/Header", "x": "double[9]"}``."""

_CODES = {
    "boolean": "?", "octet": "B", "int8": "b", "uint8": "B", "int16": "h", "uint16": "H",
    "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q", "float": "f", "double": "d",
}  # fmt: skip
_NUMBERS = re.compile(rf"({'|'.join(_CODES)})(?:\[(\d+)\])?")
_NESTED = re.compile(r"\w+/\w+")


class CdrDecoder:
    """Decodes one type. Raises NotImplementedError for an unsupported field, such as a sequence."""

    def __init__(self, message_type: str, fields_of: FieldsOf) -> None:
        self._type, self._fields_of = message_type, fields_of
        self._runs = [""]
        """The struct codes of each run of numbers. All but the last end with a string's length."""
        self._build = self._add_field(message_type.replace("/msg/", "/"))

    def __call__(self, data: bytes) -> Any:
        """Raises ValueError if the bytes are not a message of this type."""
        values: list[Any] = []
        at, order = 4, BYTE_ORDERS.get(data[:2])
        if order is None:
            raise ValueError("the message is not encoded as plain CDR: set fast_path to false")
        try:
            for run in self._runs[:-1]:
                numbers = _struct(order, run, (at - 4) % 8)
                values += numbers.unpack_from(data, at)
                start = at + numbers.size
                at = start + values[-1]
                values[-1] = data[start : at - 1].decode()
            values += _struct(order, self._runs[-1], (at - 4) % 8).unpack_from(data, at)
        except struct_error:
            raise ValueError(
                f"the message is too short for a {self._type}: check the type of the topic"
            ) from None
        return self._build(values)

    def _add_field(self, kind: str) -> Build:
        """Append a field to ``_runs``, and return the function that builds it from the values."""
        index = sum(map(len, self._runs))
        if kind == "string":
            self._runs[-1] += "I"
            self._runs.append("")
            return itemgetter(index)
        if numbers := _NUMBERS.fullmatch(kind):
            count = int(numbers[2] or 1)
            self._runs[-1] += count * _CODES[numbers[1]]
            return itemgetter(slice(index, index + count) if numbers[2] else index)
        if not _NESTED.fullmatch(kind):
            raise NotImplementedError(kind)
        fields = self._fields_of(kind)
        record = namedtuple("record", list(fields))  # type: ignore[misc]
        parts = [self._add_field(part) for part in fields.values()]
        return lambda values: tuple.__new__(record, [part(values) for part in parts])


@lru_cache(maxsize=256)
def _struct(order: str, codes: str, offset: int) -> Struct:
    """Return the Struct for numbers that start ``offset`` bytes after a multiple of eight.

    CDR aligns each number to its own size.
    """
    layout = order
    for code in codes:
        size = calcsize(order + code)
        layout += -offset % size * "x" + code
        offset += -offset % size + size
    return Struct(layout)
