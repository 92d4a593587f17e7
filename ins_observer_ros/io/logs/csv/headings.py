"""Splits column headings into prefix, name and unit, and matches them to the known columns."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from ....sensors.common.columns import TIME, Column, squash, words
from .assignments import ABSENT

MAX_COLUMNS = 500  # only limits the cost
ROW_NUMBER = -1
"""The column index that stands for the row number, in a table without a time."""
_MAX_WORDS = 12  # only limits the cost
_BRACKETED = re.compile(r"([^(\[]*)[(\[](.*)[)\]]\s*")
_SCALED = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?|-)?[\s*]*(.*)", re.I | re.S)
_NOT_A_MEASUREMENT = re.compile(
    "truth|true|ref|^gt|bias|std|^sd|sigma|err|var|delta|home|origin|target|goal|cmd|free|user|uncal"
)
"""A prefix with one of these words means that the column is not the sensor's measurement."""
_TIME_WORDS = re.compile(
    r"time|stamp|elapsed|^(epoch|unix|utc|t|gpst|zeit|tiempo|temps|tempo)$|^(gps|i)?[ts]ow$"
    r"|^(secs?|seconds?|ms|us|millis|micros|(milli|micro|nano)seconds)$"
)


class ColumnMatch(NamedTuple):
    rank: int
    """The index of the matched name in the column's names, or -1 if ``--column`` assigned it."""
    column_index: int
    unit: str = ""
    scale: float | None = None
    """A factor from ``--column``, which applies in addition to the unit."""
    prefix: str = ""


class HeadingSplit(NamedTuple):
    """One way to split a heading."""

    prefix: str
    name: str
    unit: str
    is_unit_certain: bool


class ColumnHeadings:
    """One row of headings."""

    def __init__(self, texts: Sequence[str], allows_numbers: bool = False) -> None:
        """With ``allows_numbers``, ``--column`` may refer to a column by its number."""
        self.texts, self._allows_numbers = list(texts), allows_numbers
        self._by_name: dict[str, list[tuple[int, HeadingSplit]]] = defaultdict(list)
        for index, text in enumerate(texts[:MAX_COLUMNS]):
            for split in heading_splits(text):
                self._by_name[split.name].append((index, split))

    def named(self, column: Column) -> list[ColumnMatch]:
        """List the headings that have one of the column's names, with any prefix, best first."""
        found = {
            (index, prefix): ColumnMatch(rank, index, unit, None, prefix)
            for rank, name in reversed([*enumerate(column.names)])
            for index, (prefix, _, unit, is_sure) in self._by_name.get(name, ())
            if is_sure or unit in column.units
        }
        return sorted(found.values(), key=lambda match: match[:2])

    def timelike(self) -> list[int]:
        """List the indices of all headings that may be a time."""
        texts = enumerate(self.texts[:MAX_COLUMNS])
        return [index for index, text in texts if any(map(_TIME_WORDS.search, _words(text)))]

    def given(self, column: Column) -> list[ColumnMatch]:
        """Find the column that ``--column`` assigns, if it is here. A time may be a sum, A+B."""
        if not column.given:
            return []
        is_sum = is_time(column) and column.given not in self.texts
        for terms in (column.given.split("+") if is_sum else [], [column.given]):
            found = [match for term in terms if (match := self._one_given(term, column))]
            if found and len(found) == len(terms):
                return found
        return []

    def locate(self, columns: Sequence[Column]) -> tuple[str, list[list[ColumnMatch]]]:
        """Return the prefix that most required columns share, and the matches of each column."""
        given = [self.given(column) for column in columns]
        taken = {match.column_index for matches in given for match in matches}
        values = [c for c in columns if c.required and not is_time(c)]
        # After a prefix, a single short name could mean anything, so a set of names or a long name
        # is required.
        shortest = 2 if len(values) > 1 else 12
        named = [
            [
                match
                for match in ([] if column.given == ABSENT else self.named(column))
                if match.column_index not in taken
                if not match.prefix or len(column.names[match.rank]) >= shortest
            ]
            for column in columns
        ]
        needed = [m for c, m, g in zip(columns, named, given, strict=True) if c in values and not g]
        prefixes = dict.fromkeys(["", *(match.prefix for each in needed for match in each)])
        counts = {p: sum(any(m.prefix == p for m in each) for each in needed) for p in prefixes}
        best = [p for p, count in counts.items() if count == max(counts.values())]
        prefix = best[0]
        # In "a.b.x", the name is "b.x" if that is known too. Unrelated prefixes are kept.
        if prefix:
            best = [p for p in best if p == prefix or not (p.startswith(prefix) or p in prefix)]
        allowed = best if prefix else [""]
        found = [[m for m in each if m.prefix in allowed] for each in named]
        for k, column in enumerate(columns):
            if is_time(column):
                loose = (ColumnMatch(len(TIME.names), index) for index in self.timelike())
                found[k] = [m for m in named[k] if not m.prefix] or [*loose]
        return prefix, [g[:1] or matches for g, matches in zip(given, found, strict=True)]

    def _one_given(self, text: str, column: Column) -> ColumnMatch | None:
        # A heading may itself contain a colon or brackets, so the whole text is tried first.
        splits = [(text, ""), text.rpartition(":")[::2]]
        if bracketed := re.fullmatch(r"(.*)[(\[]([^(\[]+)[)\]]\s*", text):
            splits.append((bracketed[1], bracketed[2]))
        for tolerant in (False, True):
            for heading, unit in splits[::-1] if tolerant else splits:
                index = self._index_of(heading.strip(), tolerant, is_time(column))
                if index is not None:
                    return self._with_unit(index, unit, column)
        return None

    def _index_of(self, heading: str, is_tolerant: bool, may_be_row: bool) -> int | None:
        if not squash(heading):
            return None
        if not is_tolerant:
            return self.texts.index(heading) if heading in self.texts else None
        if heading.isascii() and heading.isdecimal():
            fits = self._allows_numbers and len(heading) < 5 and 0 < int(heading) <= len(self.texts)
            return int(heading) - 1 if fits else None
        for index, split in self._by_name.get(squash(heading), ()):
            if split.is_unit_certain and not split.prefix:
                return index
        return ROW_NUMBER if may_be_row and heading == "row" else None

    def _with_unit(self, index: int, unit: str, column: Column) -> ColumnMatch:
        if not unit.strip():
            return ColumnMatch(
                -1, index, "" if index < 0 else stated_unit(self.texts[index], column)
            )
        number, rest = _SCALED.fullmatch(unit).groups("")  # type: ignore[union-attr]
        scale = float(f"{number}1" if number == "-" else number or 1)
        return ColumnMatch(-1, index, squash(rest) or rest.strip(), scale)


def is_time(column: Column) -> bool:
    return column.names[0] == TIME.names[0]


def stated_unit(heading: str, column: Column) -> str:
    """Return the text in brackets, or else the last words if they are a unit of this column."""
    own = (each for each in heading_splits(heading) if each.unit and not each.prefix)
    return next((e.unit for e in own if e.is_unit_certain or e.unit in column.units), "")


def _words(heading: str) -> tuple[str, ...]:
    """Split a heading into words. A number or a date is not a heading, and gives no words."""
    return words(heading[:120]) if re.search(r"[^\W\d_eETZ]|^\W*[eETZ]", heading) else ()


@lru_cache(maxsize=4096)
def heading_splits(heading: str) -> list[HeadingSplit]:
    """List every way to split a heading into prefix, name and unit.

    A unit must follow a separator or a change of case: "t_ms" and "TimeUS" have one, "tms" does
    not.
    """
    if not _words(heading):
        return []
    bracketed = _BRACKETED.fullmatch(heading[:120])
    own = _words(bracketed[1] if bracketed else heading)[-_MAX_WORDS:]
    own = own[own[:1] == ("field",) :]  # rostopic echo -p puts this before each name
    unit, found = squash(bracketed[2]) if bracketed else "", []
    for start in range(len(own)):
        prefix = "".join(own[:start])
        if _NOT_A_MEASUREMENT.search(prefix):
            break
        found.append(HeadingSplit(prefix, "".join(own[start:]), unit, True))
        for end in () if bracketed else range(start + 1, len(own)):
            found.append(HeadingSplit(prefix, "".join(own[start:end]), "".join(own[end:]), False))
    return found
