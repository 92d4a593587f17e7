"""Opens text files in any of the encodings that editors and spreadsheets commonly write."""

import codecs
from pathlib import Path
from typing import TextIO

from ..errors import InputError

_SNIFFED_BYTES = 1 << 16  # only limits the cost
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def open_text(path: Path) -> TextIO:
    """Opens a file for reading, with universal newlines. An invalid byte is read as U+FFFD."""
    try:
        with path.open("rb") as file:
            head = file.read(_SNIFFED_BYTES)
        return path.open(encoding=_encoding(head), errors="replace")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _encoding(head: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    # UTF-16 without a byte order mark is recognised by the zero byte in each ASCII character.
    even, odd = (head[start:64:2].count(0) for start in (0, 1))
    if abs(even - odd) > len(head[:64]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"  # numbers and names are ASCII, so the code page matters only for ° and µ
    return "utf-8-sig"
