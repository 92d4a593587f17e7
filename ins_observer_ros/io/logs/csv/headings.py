"""What a heading says: which column it is, under which prefix, and in which unit."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from ....sensors.common.columns import TIME, Column, squash, words
from .assignments import ABSENT

MAX_COLUMNS = 500
ROW_NUMBER = -1
"""The place that stands for the number of the row, for a table without a time."""
_MAX_WORDS = 12
_BRACKETED = re.compile(r"([^(\[]*)[(\[](.*)[)\]]\s*")
_SCALED = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?|-)?[\s*]*(.*)", re.I | re.S)
_NOT_A_READING = re.compile(
    "truth|true|ref|^gt|bias|std|^sd|sigma|err|var|delta|home|origin|target|goal|cmd|free|user|uncal"
)
"""In a prefix, these say that the column is not what the sensor measured."""
_TIME_WORDS = re.compile(
    r"time|stamp|elapsed|^(epoch|unix|utc|t|gpst|zeit|tiempo|temps|tempo)$|^(gps|i)?[ts]ow$"
    r"|^(secs?|seconds?|ms|us|millis|micros|(milli|micro|nano)seconds)$"
)


class Match(NamedTuple):
    rank: int
    """The place of the name among the column's names; -1 if the user gave it."""
    place: int
    unit: str = ""
    scale: float | None = None
    """A factor that the user gave, besides the unit."""
    prefix: str = ""


class Reading(NamedTuple):
    """One way to split a heading."""

    prefix: str
    name: str
    unit: str
    is_surely_a_unit: bool


class Headings:
    """One row of headings."""

    def __init__(self, texts: Sequence[str], counts_places: bool = False) -> None:
        """``counts_places`` allows a column to be given by its number."""
        self.texts, self._counts_places = list(texts), counts_places
        self._by_name: dict[str, list[tuple[int, Reading]]] = defaultdict(list)
        for place, text in enumerate(texts[:MAX_COLUMNS]):
            for reading in readings(text):
                self._by_name[reading.name].append((place, reading))

    def named(self, column: Column) -> list[Match]:
        """Every heading with one of the column's names, under any prefix, best first."""
        found = {
            (place, prefix): Match(rank, place, unit, None, prefix)
            for rank, name in reversed([*enumerate(column.names)])
            for place, (prefix, _, unit, is_sure) in self._by_name.get(name, ())
            if is_sure or unit in column.units
        }
        return sorted(found.values(), key=lambda match: match[:2])

    def timelike(self) -> list[int]:
        """The places of all the headings that may be a time."""
        texts = enumerate(self.texts[:MAX_COLUMNS])
        return [place for place, text in texts if any(map(_TIME_WORDS.search, _words(text)))]

    def given(self, column: Column) -> list[Match]:
        """Where the user says that it is, if this row has that. A time may be a sum, as A+B."""
        if not column.given:
            return []
        is_sum = is_time(column) and column.given not in self.texts
        for terms in (column.given.split("+") if is_sum else [], [column.given]):
            found = [match for term in terms if (match := self._one_given(term, column))]
            if found and len(found) == len(terms):
                return found
        return []

    def locate(self, columns: Sequence[Column]) -> tuple[str, list[list[Match]]]:
        """The prefix under which most required columns are found, and each column's matches."""
        given = [self.given(column) for column in columns]
        taken = {match.place for matches in given for match in matches}
        values = [c for c in columns if c.required and not is_time(c)]
        # Under a prefix, one short name could be anything: only a set or a long name counts.
        shortest = 2 if len(values) > 1 else 12
        named = [
            [
                match
                for match in ([] if column.given == ABSENT else self.named(column))
                if match.place not in taken
                if not match.prefix or len(column.names[match.rank]) >= shortest
            ]
            for column in columns
        ]
        needed = [m for c, m, g in zip(columns, named, given, strict=True) if c in values and not g]
        prefixes = dict.fromkeys(["", *(match.prefix for each in needed for match in each)])
        counts = {p: sum(any(m.prefix == p for m in each) for each in needed) for p in prefixes}
        best = [p for p, count in counts.items() if count == max(counts.values())]
        prefix = best[0]
        if prefix:  # of "a.b.x", the field is "b.x" if that is a name too; others are rivals
            best = [p for p in best if p == prefix or not (p.startswith(prefix) or p in prefix)]
        allowed = best if prefix else [""]
        found = [[m for m in each if m.prefix in allowed] for each in named]
        for k, column in enumerate(columns):
            if is_time(column):
                loose = (Match(len(TIME.names), place) for place in self.timelike())
                found[k] = [m for m in named[k] if not m.prefix] or [*loose]
        return prefix, [g[:1] or matches for g, matches in zip(given, found, strict=True)]

    def _one_given(self, text: str, column: Column) -> Match | None:
        # A heading may itself hold a colon or brackets, so all of the text is tried first.
        splits = [(text, ""), text.rpartition(":")[::2]]
        if bracketed := re.fullmatch(r"(.*)[(\[]([^(\[]+)[)\]]\s*", text):
            splits.append((bracketed[1], bracketed[2]))
        for tolerant in (False, True):
            for heading, unit in splits[::-1] if tolerant else splits:
                place = self._place(heading.strip(), tolerant, is_time(column))
                if place is not None:
                    return self._with_unit(place, unit, column)
        return None

    def _place(self, heading: str, is_tolerant: bool, may_be_row: bool) -> int | None:
        if not squash(heading):
            return None
        if not is_tolerant:
            return self.texts.index(heading) if heading in self.texts else None
        if heading.isascii() and heading.isdecimal():
            fits = self._counts_places and len(heading) < 5 and 0 < int(heading) <= len(self.texts)
            return int(heading) - 1 if fits else None
        for place, reading in self._by_name.get(squash(heading), ()):
            if reading.is_surely_a_unit and not reading.prefix:
                return place
        return ROW_NUMBER if may_be_row and heading == "row" else None

    def _with_unit(self, place: int, unit: str, column: Column) -> Match:
        if not unit.strip():
            return Match(-1, place, "" if place < 0 else stated_unit(self.texts[place], column))
        number, rest = _SCALED.fullmatch(unit).groups("")  # type: ignore[union-attr]
        scale = float(f"{number}1" if number == "-" else number or 1)
        return Match(-1, place, squash(rest) or rest.strip(), scale)


def is_time(column: Column) -> bool:
    return column.names[0] == TIME.names[0]


def stated_unit(heading: str, column: Column) -> str:
    """Whatever is in brackets, or else the last words if they are a unit of this column."""
    own = (each for each in readings(heading) if each.unit and not each.prefix)
    return next((e.unit for e in own if e.is_surely_a_unit or e.unit in column.units), "")


def _words(heading: str) -> tuple[str, ...]:
    """None for a number or a date, which is no heading."""
    return words(heading[:120]) if re.search(r"[^\W\d_eETZ]|^\W*[eETZ]", heading) else ()


@lru_cache(maxsize=4096)
def readings(heading: str) -> list[Reading]:
    """Only a separator or a capital parts a unit from a name: "t_ms" and "TimeUS", not "tms"."""
    if not _words(heading):
        return []
    bracketed = _BRACKETED.fullmatch(heading[:120])
    own = _words(bracketed[1] if bracketed else heading)[-_MAX_WORDS:]
    own = own[own[:1] == ("field",) :]  # rostopic echo -p puts this before each name
    unit, found = squash(bracketed[2]) if bracketed else "", []
    for start in range(len(own)):
        prefix = "".join(own[:start])
        if _NOT_A_READING.search(prefix):
            break
        found.append(Reading(prefix, "".join(own[start:]), unit, True))
        for end in () if bracketed else range(start + 1, len(own)):
            found.append(Reading(prefix, "".join(own[start:end]), "".join(own[end:]), False))
    return found
