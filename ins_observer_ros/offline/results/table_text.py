"""Formats tables of numbers as text, several times faster than ``%`` or ``np.savetxt``.

It computes one digit for all rows at once. Each table column is stored as a matrix of characters,
in which matrix column k holds the text of table row k, padded with zero bytes.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...geometry.rotation import Array

Characters = NDArray[np.uint8]
_LARGEST = 1e18  # smaller numbers fit in a 64-bit integer


def decimals(values: Array, places: int) -> list[Characters]:
    """Formats each column of an N x K array. ``places`` is at most 9.

    A value that is not finite is left empty.
    """
    return [_decimal(column, places) for column in np.ascontiguousarray(values.T)]


def seconds(stamps_ns: NDArray[np.int64]) -> Characters:
    """Formats stamps exactly. A float would lose the last digits of a Unix time."""
    whole, fraction = np.divmod(np.abs(stamps_ns), 10**9)
    return _number(stamps_ns < 0, whole, fraction, 9)


def words(indices: NDArray[np.intp], vocabulary: Sequence[str]) -> Characters:
    table = np.array(vocabulary, np.bytes_).view(np.uint8).reshape(len(vocabulary), -1)
    return table[indices].T


def lines(columns: Sequence[Characters], separator: str) -> bytes:
    between = np.full((1, columns[0].shape[1]), ord(separator), np.uint8)
    characters = np.concatenate([part for column in columns for part in (column, between)])
    characters[-1] = ord("\n")
    return characters.T.tobytes().replace(b"\0", b"")


def _decimal(values: Array, places: int) -> Characters:
    known = np.abs(values) < _LARGEST
    size = np.where(known, np.abs(values), 0.0)
    whole = np.floor(size)
    fraction = np.rint((size - whole) * 10**places)
    carry = fraction == 10**places
    fraction[carry] = 0.0
    whole += carry
    characters = _number((values < 0.0) & (whole + fraction > 0.0), whole, fraction, places)
    if not known.all():
        characters *= known
    return characters


def _number(
    negative: NDArray[np.bool_], whole: NDArray[Any], fraction: NDArray[Any], places: int
) -> Characters:
    width = len(str(int(whole.max(initial=0))))
    characters = np.empty((width + places + 2, len(whole)), np.uint8)
    characters[0] = negative * ord("-")
    _fill_digits(characters[1 : width + 1], whole.astype(np.uint64))
    for row in range(1, width):
        characters[row] *= whole >= 10 ** (width - row)  # no leading zeros
    characters[width + 1] = ord(".")
    _fill_digits(characters[width + 2 :], fraction.astype(np.uint32))
    return characters if negative.any() else characters[1:]


def _fill_digits(characters: Characters, numbers: NDArray[Any]) -> None:
    for row in characters[::-1]:
        tens = numbers // 10
        row[:] = numbers - 10 * tens
        numbers = tens
    characters += ord("0")
