"""Finds the columns that make up a table's time, and converts their cells to a stamp."""

import math
import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from ....sensors.common.columns import TIME, Column, squash, words
from .cells import (
    DAY_NS,
    GPS_EPOCH_NS,
    SECOND_NS,
    WEEK_NS,
    date_ns,
    is_date,
    leap_ns,
    number_ns,
    plain_number,
)
from .header import Header, with_unit_row
from .headings import ROW_NUMBER, ColumnMatch, stated_unit

Cells = Sequence[str]
DATE_ORDERS = ("dmy", "mdy")
UNITS_NS = TIME.units | {"min": 60e9, "h": 3600e9, "day": float(DAY_NS)}
"""Nanoseconds per unit. It is zero for words such as "utc", which do not give a scale."""
OTHER_UNITS = (*DATE_ORDERS, "hz", "hhmmss", "week")
MIN_ADVANCING_SHARE = 0.1  # empirical: drivers may give the same stamp to a burst of samples
_FRACTIONS = {unit: ns for unit, ns in TIME.units.items() if 0.0 < ns < SECOND_NS}
_FRACTIONS |= dict.fromkeys(("frac", "fraction", "subsec"), SECOND_NS)
_SECONDS = re.compile("(seconds?|secs?|s)$")
_OF_THE_WEEK = re.compile("[ts]ow|ofweek|weeksec|gpssec")
_HHMMSS = re.compile(r"(\d\d)(\d\d)(\d\d)(?:\.(\d*))?")
_MIN_DATE_NS = 300 * WEEK_NS
"""A smaller time is not a date: it counts from power-on, midnight or the start of the GPS week."""


class TimeTerm(NamedTuple):
    """One summand of the time. It is one column, or three for a year, a month and a day."""

    column_indices: tuple[int, ...]
    unit: str = ""
    scale: float | None = None
    is_date: bool = False

    @property
    def unit_ns(self) -> float:
        """The unit of a numeric term, or zero if it is unknown."""
        if self.unit == "hz":
            return SECOND_NS / self.scale if self.scale else 0.0
        if self.scale is not None and not self.unit:
            return self.scale * SECOND_NS
        return UNITS_NS.get(self.unit, 0.0) * (self.scale or 1.0)

    @property
    def is_number(self) -> bool:
        return not self.is_date and self.unit not in ("hhmmss", "week")

    def reader(self, mark: str) -> Callable[[Cells], int | None]:
        """Return a function from a row to nanoseconds. An unknown unit counts as nanoseconds."""
        indices, unit, unit_ns, at = (
            self.column_indices,
            self.unit,
            self.unit_ns or 1.0,
            self.column_indices[0],
        )
        if self.is_date:
            order = unit if unit in DATE_ORDERS else "ymd" * (len(indices) > 1)
            return lambda row: date_ns("-".join(row[k].strip() for k in indices), order)
        if unit == "hhmmss":
            return lambda row: _hhmmss_ns(plain_number(row[at], mark), self.scale or 1.0)
        if unit == "week":
            return lambda row: _week_ns(number_ns(plain_number(row[at], mark), WEEK_NS))
        return lambda row: number_ns(plain_number(row[at], mark), unit_ns)


class TimeCandidate(NamedTuple):
    """One way to build the time from columns. The first term contains the seconds."""

    terms: list[TimeTerm]
    rank: int = 0
    advancing_share: float = 1.0
    is_of_week: bool = False


class TimeFinder:
    """Ranks the possible time columns of a table by their headings and its first ``rows``."""

    GUESSED = 5
    """The rank of a column whose heading only has a word that suggests a time."""

    def __init__(self, header: Header, rows: Sequence[Cells], mark: str) -> None:
        self._header, self._rows, self._mark = header, rows, mark
        self._names = [squash(re.split(r"[(\[]", text)[0]) for text in header.layout.headings]

    def given(self, column: Column) -> TimeCandidate | None:
        matches = self._header.headings.given(column)
        if len(matches) == 1:
            return self._completed(matches[0], 0)
        terms = sorted(map(self._term, matches), key=self._is_coarse)
        return TimeCandidate(terms) if terms else None

    def best(self, kind: str, is_shared: bool) -> list[TimeCandidate]:
        """Return the best candidate, or several if they are equally likely."""
        candidates = [self._completed(match, rank) for match, rank in self._ranked(kind)]
        parts = {
            index for each in candidates for term in each.terms[1:] for index in term.column_indices
        }
        candidates = [
            each for each in candidates if each.terms[0].column_indices[0] not in parts
        ] or candidates
        # A table with every sensor may also have a receiver's time, which advances more rarely.
        most = max((each.advancing_share for each in candidates), default=0.0)
        least = 0.6 * most if is_shared else min(MIN_ADVANCING_SHARE, most)
        candidates = [each for each in candidates if each.advancing_share >= least or not each.rank]

        def order(candidate: TimeCandidate) -> tuple[int, bool]:
            return candidate.rank, len(candidate.terms) == 1

        return [each for each in candidates if order(each) == min(map(order, candidates))]

    def unused(self, candidate: TimeCandidate) -> int | None:
        """Return the index of a message stamp or date column that the candidate could not use."""
        used = {index for term in candidate.terms for index in term.column_indices}
        stamps = [
            match.column_index for match, rank in self._ranked("") if rank == 1 < candidate.rank
        ]
        dates = [index for index, name in enumerate(self._names) if name == "date"]
        indices = stamps + dates * self.is_time_of_day(candidate.terms)
        return next((index for index in indices if index not in used), None)

    def values(self, terms: Sequence[TimeTerm]) -> list[float]:
        """List the rows' times in nanoseconds, or unscaled if the unit is unknown."""
        first, readers = terms[0], [term.reader(self._mark) for term in terms]
        if first.is_number and not first.unit_ns and len(terms) == 1:
            return self._numbers(first.column_indices[0])
        found: list[float] = []
        for row in self._rows:
            try:
                parts = [read(row) for read in readers]
            except ValueError:
                continue  # reported with its line when the row is read
            if None not in parts:
                found.append(sum(filter(None, parts)))
        return found

    def _ranked(self, kind: str) -> list[tuple[ColumnMatch, int]]:
        headings, prefix = self._header.headings, self._header.prefix
        own = {prefix, kind, kind.replace("gnss", "gps")}
        found = {
            index: (ColumnMatch(0, index, _known_unit(headings.texts[index])), self.GUESSED)
            for index in headings.timelike()
        }
        for match in reversed(headings.named(TIME)):
            name = TIME.names[match.rank]
            if match.prefix not in {"", *own}:
                continue
            # Prefer a message's own stamp to the time of recording.
            if name == "headerstamp":
                rank = 1
            elif name == "date" or match.prefix:
                rank = 4 if name == "date" else 3
            else:  # a capital T may be a temperature
                rank = (
                    0
                    if name == "t" and not headings.texts[match.column_index].startswith("T")
                    else 2
                )
            found[match.column_index] = match, rank
        return [found[index] for index in sorted(found)]

    def _completed(self, match: ColumnMatch, rank: int) -> TimeCandidate:
        """Build a candidate from this column and the columns that hold the rest of its time."""
        main = self._term(match)
        name = "" if match.column_index == ROW_NUMBER else self._names[match.column_index]
        terms, is_of_week = [main], bool(_OF_THE_WEEK.search(name))
        stem = _SECONDS.sub("", name)
        if name and (not main.is_number or main.unit_ns in (0.0, SECOND_NS)):
            others = self._fraction(main, {"", name, stem, *TIME.names})
            others += self._hours_and_minutes(stem) if main.is_number and stem != name else []
            if others:
                terms = [main._replace(unit="s") if main.is_number else main, *others]
        if week := self._week() if is_of_week and main.is_number else None:
            terms = [terms[0]._replace(unit=self._unit_in_week(terms[0])), *terms[1:], week]
        elif self.is_time_of_day(terms):
            terms += self._date(stem)
        values = self.values(terms)
        advancing = sum(b > a for a, b in pairwise(values)) / max(len(self._rows) - 1, 1)
        # The invalid format is reported when a row is read.
        if not values and main.is_date:
            advancing = len({row[match.column_index] for row in self._rows}) / len(self._rows)
        return TimeCandidate(terms, rank, advancing, is_of_week)

    def is_time_of_day(self, terms: Sequence[TimeTerm]) -> bool:
        if terms[0].is_number and not any(term.unit == "h" for term in terms):
            return False
        return 0 <= median(self.values(terms) or [-1]) < DAY_NS

    def _term(self, match: ColumnMatch) -> TimeTerm:
        match = with_unit_row(match, self._header.unit_row)
        term = TimeTerm((match.column_index,), match.unit, match.scale)
        cells = [cell for row in self._rows if (cell := row[match.column_index].strip())]
        if cells and 2 * sum(map(is_date, cells)) >= len(cells):
            return term._replace(unit=term.unit * (term.unit in DATE_ORDERS), is_date=True)
        if term.scale is None and (scale := self._hhmmss_scale(match.column_index)):
            return term._replace(unit="hhmmss", scale=scale)
        return term

    def _is_coarse(self, term: TimeTerm) -> bool:
        values = self.values([term])
        is_day = term.is_date and all(value % DAY_NS == 0 for value in values)
        return is_day or term.unit in ("week", "day", "h", "min")

    def _numbers(self, index: int) -> list[float]:
        numbers = (number_or_nan(row[index], self._mark) for row in self._rows)
        return [*filter(math.isfinite, numbers)]

    def _indices(self, *names: str) -> list[int]:
        return [index for index, name in enumerate(self._names) if name in names]

    def _fraction(self, main: TimeTerm, stems: set[str]) -> list[TimeTerm]:
        """Find a column with the fraction of a second that ``main`` does not have."""
        units = {stem + unit: unit for stem in sorted(stems) for unit in _FRACTIONS}
        indices = [index for index in self._indices(*units) if index not in main.column_indices]
        if not indices:
            return []
        seconds = self.values([main._replace(unit="s") if main.is_number else main])
        steps = [b - a for a, b in pairwise(seconds) if b > a]
        is_unix = 0.9e18 < median(seconds or [0]) < 4.2e18
        if any(ns % SECOND_NS for ns in seconds) or not (is_unix or min(steps or [0]) < 5e9):
            return []
        # If a table has several stamps, the nearest fraction column belongs to this one.
        for index in sorted(indices, key=lambda k: abs(k - main.column_indices[0])):
            unit_ns, numbers = _FRACTIONS[units[self._names[index]]], self._numbers(index)
            is_whole = unit_ns == SECOND_NS or all(number.is_integer() for number in numbers)
            if numbers and is_whole and all(0 <= n * unit_ns <= SECOND_NS for n in numbers):
                return [TimeTerm((index,), "ns", unit_ns)]
        return []

    def _hours_and_minutes(self, stem: str) -> list[TimeTerm]:
        hours = self._indices(*(stem + name for name in ("hour", "hours", "hr")))
        minutes = self._indices(*(stem + name for name in ("minute", "minutes", "min")))
        return (
            [TimeTerm((hours[0],), "h"), TimeTerm((minutes[0],), "min")]
            if hours and minutes
            else []
        )

    def _date(self, stem: str) -> list[TimeTerm]:
        """Find the date columns. An unreadable date is ignored, as the time of day is enough."""
        parts = [self._indices(stem + name)[:1] for name in ("year", "month", "day")]
        terms = [
            TimeTerm((index,), is_date=True) for index, n in enumerate(self._names) if "date" in n
        ]
        if all(parts):
            terms.append(TimeTerm(tuple(index for (index,) in parts), is_date=True))
        return [term for term in terms if self.values([term]) and self._is_coarse(term)][:1]

    def _week(self) -> TimeTerm | None:
        headings = enumerate(self._header.layout.headings)
        indices = [k for k, text in headings if {"week", "wn", "gpsweek"} & {*words(text)[-1:]}]
        indices = [k for k in indices if not _OF_THE_WEEK.search(self._names[k])]
        return (
            TimeTerm((indices[0],), "week") if indices and any(self._numbers(indices[0])) else None
        )

    def _unit_in_week(self, term: TimeTerm) -> str:
        numbers = self._numbers(term.column_indices[0])
        steps = [b - a for a, b in pairwise(numbers) if b > a]
        is_ms = max(numbers, default=0.0) * SECOND_NS > WEEK_NS or min(steps or [0.0]) >= 5.0
        return term.unit if term.unit_ns else "ms" if is_ms else "s"

    def _hhmmss_scale(self, index: int) -> float | None:
        """Detect a time such as 123459.9 or 123459900 by its step from 59 to 00 seconds."""
        numbers = self._numbers(index)
        for scale in (1.0, 0.01, 0.001):
            times = [number * scale for number in numbers]
            pairs = [(a, b) for a, b in pairwise(times) if a % 100 >= 55.0 and b % 100 < 5.0]
            has_rolled = any(b - a > 40.0 or a >= 235955.0 for a, b in pairs)
            if has_rolled and all(
                0 <= t < 240000 and t % 100 < 60 and t % 1e4 < 6e3 for t in times
            ):
                return scale
        return None


def is_date_ns(stamp_ns: float) -> bool:
    return stamp_ns > _MIN_DATE_NS


def number_or_nan(cell: str, mark: str) -> float:
    try:
        return float(cell) if mark != "," else float(plain_number(cell, mark))
    except ValueError:
        try:
            return float(plain_number(cell, mark))
        except ValueError:
            return math.nan


def _known_unit(heading: str) -> str:
    """A heading that is only a unit, such as "millis", states it too."""
    unit = stated_unit(heading, TIME) or squash(heading)
    return unit if unit in TIME.units else ""


def _hhmmss_ns(number: str, scale: float) -> int | None:
    if not math.isfinite(float(number)):
        return None
    if not (parts := _HHMMSS.fullmatch(f"{float(number) * scale:013.6f}")):
        raise ValueError("is not a time of day in the form hhmmss")
    return date_ns("{}:{}:{}.{}".format(*parts.groups("0")))


def _week_ns(since_epoch_ns: int | None) -> int | None:
    """Return the start of a GPS week in UTC."""
    if since_epoch_ns is None:
        return None
    return GPS_EPOCH_NS + since_epoch_ns - leap_ns(GPS_EPOCH_NS + since_epoch_ns)
