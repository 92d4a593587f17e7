"""Which columns of a table make its time, and how their cells become a stamp."""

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
    plain,
)
from .header import Header, with_unit_row
from .headings import ROW_NUMBER, Match, stated_unit

Cells = Sequence[str]
DATE_ORDERS = ("dmy", "mdy")
UNITS_NS = TIME.units | {"min": 60e9, "h": 3600e9, "day": float(DAY_NS)}
"""Zero where the unit does not tell."""
OTHER_UNITS = (*DATE_ORDERS, "hz", "hhmmss", "week")
LEAST_ADVANCING_SHARE = 0.1
_FRACTIONS = {unit: ns for unit, ns in TIME.units.items() if 0.0 < ns < SECOND_NS}
_FRACTIONS |= dict.fromkeys(("frac", "fraction", "subsec"), SECOND_NS)
_SECONDS = re.compile("(seconds?|secs?|s)$")
_OF_THE_WEEK = re.compile("[ts]ow|ofweek|weeksec|gpssec")
_CLOCK_FACE = re.compile(r"(\d\d)(\d\d)(\d\d)(?:\.(\d*))?")
_LEAST_DATE_NS = 300 * WEEK_NS
"""A smaller time counts from switch-on, midnight or Sunday."""


class Term(NamedTuple):
    """A column's share in the time. Only a date of three columns has several places."""

    places: tuple[int, ...]
    unit: str = ""
    scale: float | None = None
    is_date: bool = False

    @property
    def unit_ns(self) -> float:
        """Of a plain number; zero if that is not known."""
        if self.unit == "hz":
            return SECOND_NS / self.scale if self.scale else 0.0
        if self.scale is not None and not self.unit:
            return self.scale * SECOND_NS
        return UNITS_NS.get(self.unit, 0.0) * (self.scale or 1.0)

    @property
    def is_number(self) -> bool:
        return not self.is_date and self.unit not in ("hhmmss", "week")

    def reader(self, mark: str) -> Callable[[Cells], int | None]:
        """From a row to nanoseconds. A number of unknown unit counts as nanoseconds."""
        places, unit, unit_ns, at = self.places, self.unit, self.unit_ns or 1.0, self.places[0]
        if self.is_date:
            order = unit if unit in DATE_ORDERS else "ymd" * (len(places) > 1)
            return lambda row: date_ns("-".join(row[k].strip() for k in places), order)
        if unit == "hhmmss":
            return lambda row: _clock_face_ns(plain(row[at], mark), self.scale or 1.0)
        if unit == "week":
            return lambda row: _week_ns(number_ns(plain(row[at], mark), WEEK_NS))
        return lambda row: number_ns(plain(row[at], mark), unit_ns)


class Choice(NamedTuple):
    """The first term is the one with the seconds."""

    terms: list[Term]
    rank: int = 0
    advancing_share: float = 1.0
    is_of_week: bool = False


class TimeFinder:
    """Judges a table's columns by their headings and by its first ``rows``."""

    GUESSED = 5
    """The rank of a column whose heading only has a word that suggests a time."""

    def __init__(self, header: Header, rows: Sequence[Cells], mark: str) -> None:
        self._header, self._rows, self._mark = header, rows, mark
        self._names = [squash(re.split(r"[(\[]", text)[0]) for text in header.layout.headings]

    def given(self, column: Column) -> Choice | None:
        matches = self._header.headings.given(column)
        if len(matches) == 1:
            return self._completed(matches[0], 0)
        terms = sorted(map(self._term, matches), key=self._is_coarse)
        return Choice(terms) if terms else None

    def best(self, kind: str, is_shared: bool) -> list[Choice]:
        """More than one if they are equally likely."""
        choices = [self._completed(match, rank) for match, rank in self._ranked(kind)]
        parts = {place for each in choices for term in each.terms[1:] for place in term.places}
        choices = [each for each in choices if each.terms[0].places[0] not in parts] or choices
        # A table with every sensor may also have a receiver's time, which advances more rarely.
        most = max((each.advancing_share for each in choices), default=0.0)
        least = 0.6 * most if is_shared else min(LEAST_ADVANCING_SHARE, most)
        choices = [each for each in choices if each.advancing_share >= least or not each.rank]

        def order(choice: Choice) -> tuple[int, bool]:
            return choice.rank, len(choice.terms) == 1

        return [each for each in choices if order(each) == min(map(order, choices))]

    def unused(self, choice: Choice) -> int | None:
        """The place of a message's stamp or of a date that could not be made a part of the time."""
        used = {place for term in choice.terms for place in term.places}
        stamps = [match.place for match, rank in self._ranked("") if rank == 1 < choice.rank]
        dates = [place for place, name in enumerate(self._names) if name == "date"]
        places = stamps + dates * self.is_time_of_day(choice.terms)
        return next((place for place in places if place not in used), None)

    def values(self, terms: Sequence[Term]) -> list[float]:
        """For each row that has a time: in nanoseconds, or as it stands if the unit is unknown."""
        first, readers = terms[0], [term.reader(self._mark) for term in terms]
        if first.is_number and not first.unit_ns and len(terms) == 1:
            return self._numbers(first.places[0])
        found: list[float] = []
        for row in self._rows:
            try:
                parts = [read(row) for read in readers]
            except ValueError:
                continue  # reported with its line when the row is read
            if None not in parts:
                found.append(sum(filter(None, parts)))
        return found

    def _ranked(self, kind: str) -> list[tuple[Match, int]]:
        headings, prefix = self._header.headings, self._header.prefix
        own = {prefix, kind, kind.replace("gnss", "gps")}
        found = {
            place: (Match(0, place, _known_unit(headings.texts[place])), self.GUESSED)
            for place in headings.timelike()
        }
        for match in reversed(headings.named(TIME)):
            name = TIME.names[match.rank]
            if match.prefix not in {"", *own}:
                continue
            if name == "headerstamp":  # a message's own stamp, and not the time of recording
                rank = 1
            elif name == "date" or match.prefix:
                rank = 4 if name == "date" else 3
            else:  # a capital T may be a temperature
                rank = 0 if name == "t" and not headings.texts[match.place].startswith("T") else 2
            found[match.place] = match, rank
        return [found[place] for place in sorted(found)]

    def _completed(self, match: Match, rank: int) -> Choice:
        """With the columns that hold the rest of this time."""
        main = self._term(match)
        name = "" if match.place == ROW_NUMBER else self._names[match.place]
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
        if not values and main.is_date:  # its form is named when a row is read
            advancing = len({row[match.place] for row in self._rows}) / len(self._rows)
        return Choice(terms, rank, advancing, is_of_week)

    def is_time_of_day(self, terms: Sequence[Term]) -> bool:
        if terms[0].is_number and not any(term.unit == "h" for term in terms):
            return False
        return 0 <= median(self.values(terms) or [-1]) < DAY_NS

    def _term(self, match: Match) -> Term:
        match = with_unit_row(match, self._header.unit_row)
        term = Term((match.place,), match.unit, match.scale)
        cells = [cell for row in self._rows if (cell := row[match.place].strip())]
        if cells and 2 * sum(map(is_date, cells)) >= len(cells):
            return term._replace(unit=term.unit * (term.unit in DATE_ORDERS), is_date=True)
        if term.scale is None and (scale := self._clock_face_scale(match.place)):
            return term._replace(unit="hhmmss", scale=scale)
        return term

    def _is_coarse(self, term: Term) -> bool:
        values = self.values([term])
        is_day = term.is_date and all(value % DAY_NS == 0 for value in values)
        return is_day or term.unit in ("week", "day", "h", "min")

    def _numbers(self, place: int) -> list[float]:
        numbers = (number_or_nan(row[place], self._mark) for row in self._rows)
        return [*filter(math.isfinite, numbers)]

    def _places(self, *names: str) -> list[int]:
        return [place for place, name in enumerate(self._names) if name in names]

    def _fraction(self, main: Term, stems: set[str]) -> list[Term]:
        """A column with the part of a second that ``main`` leaves out."""
        units = {stem + unit: unit for stem in sorted(stems) for unit in _FRACTIONS}
        places = [place for place in self._places(*units) if place not in main.places]
        if not places:
            return []
        seconds = self.values([main._replace(unit="s") if main.is_number else main])
        steps = [b - a for a, b in pairwise(seconds) if b > a]
        is_unix = 0.9e18 < median(seconds or [0]) < 4.2e18
        if any(ns % SECOND_NS for ns in seconds) or not (is_unix or min(steps or [0]) < 5e9):
            return []
        # Of several stamps in one table, each has the fraction that is spelt like it.
        for place in sorted(places, key=lambda k: abs(k - main.places[0])):
            unit_ns, numbers = _FRACTIONS[units[self._names[place]]], self._numbers(place)
            is_whole = unit_ns == SECOND_NS or all(number.is_integer() for number in numbers)
            if numbers and is_whole and all(0 <= n * unit_ns <= SECOND_NS for n in numbers):
                return [Term((place,), "ns", unit_ns)]
        return []

    def _hours_and_minutes(self, stem: str) -> list[Term]:
        hours = self._places(*(stem + name for name in ("hour", "hours", "hr")))
        minutes = self._places(*(stem + name for name in ("minute", "minutes", "min")))
        return [Term((hours[0],), "h"), Term((minutes[0],), "min")] if hours and minutes else []

    def _date(self, stem: str) -> list[Term]:
        """One that cannot be read is left out: the time of day is enough to navigate on."""
        parts = [self._places(stem + name)[:1] for name in ("year", "month", "day")]
        terms = [Term((place,), is_date=True) for place, n in enumerate(self._names) if "date" in n]
        if all(parts):
            terms.append(Term(tuple(place for (place,) in parts), is_date=True))
        return [term for term in terms if self.values([term]) and self._is_coarse(term)][:1]

    def _week(self) -> Term | None:
        headings = enumerate(self._header.layout.headings)
        places = [k for k, text in headings if {"week", "wn", "gpsweek"} & {*words(text)[-1:]}]
        places = [k for k in places if not _OF_THE_WEEK.search(self._names[k])]
        return Term((places[0],), "week") if places and any(self._numbers(places[0])) else None

    def _unit_in_week(self, term: Term) -> str:
        numbers = self._numbers(term.places[0])
        steps = [b - a for a, b in pairwise(numbers) if b > a]
        is_ms = max(numbers, default=0.0) * SECOND_NS > WEEK_NS or min(steps or [0.0]) >= 5.0
        return term.unit if term.unit_ns else "ms" if is_ms else "s"

    def _clock_face_scale(self, place: int) -> float | None:
        """For a time written as 123459.9 or 123459900, which goes from 59 to 00 each minute."""
        numbers = self._numbers(place)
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
    return stamp_ns > _LEAST_DATE_NS


def number_or_nan(cell: str, mark: str) -> float:
    try:
        return float(cell) if mark != "," else float(plain(cell, mark))
    except ValueError:
        try:
            return float(plain(cell, mark))
        except ValueError:
            return math.nan


def _known_unit(heading: str) -> str:
    """A heading that is only a unit, such as "millis", states it too."""
    unit = stated_unit(heading, TIME) or squash(heading)
    return unit if unit in TIME.units else ""


def _clock_face_ns(number: str, scale: float) -> int | None:
    if not math.isfinite(float(number)):
        return None
    if not (parts := _CLOCK_FACE.fullmatch(f"{float(number) * scale:013.6f}")):
        raise ValueError("is not a time of day in the form hhmmss")
    return date_ns("{}:{}:{}.{}".format(*parts.groups("0")))


def _week_ns(since_epoch_ns: int | None) -> int | None:
    """The start of a GPS week, in UTC."""
    if since_epoch_ns is None:
        return None
    return GPS_EPOCH_NS + since_epoch_ns - leap_ns(GPS_EPOCH_NS + since_epoch_ns)
