"""Parses a table's stamps: finds their unit, checks that they advance, and unwraps counters."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from pathlib import Path
from statistics import median

from ....errors import InputError
from ....sensors.common.columns import Column, squash
from .assignments import ColumnError, column_flag
from .cells import (
    DAY_NS,
    GPS_EPOCH_NS,
    MAX_STAMP_NS,
    SECOND_NS,
    WEEK_NS,
    AmbiguousDateError,
    leap_ns,
    number_ns,
)
from .header import Header
from .headings import ROW_NUMBER
from .lines import line_error
from .source import TableClock, Warn
from .times import (
    MIN_ADVANCING_SHARE,
    OTHER_UNITS,
    UNITS_NS,
    Cells,
    TimeCandidate,
    TimeFinder,
    TimeTerm,
    is_date_ns,
)

_UNIT_NAMES = {10**9: "s", 10**6: "ms", 10**3: "us", 1: "ns"}
_RECENT_NS = (0.9e18, 4.2e18)
"""Unix time from 1998 to 2103."""
# Empirical: a sensor is assumed to log between 50 kHz and once in 100 s.
_SHORTEST_STEP_NS, _LONGEST_STEP_NS = 2e4, 100e9


class StampParser:
    """``rows`` are the table's first rows. ``imu`` is the IMU's clock, or None for the IMU."""

    def __init__(
        self,
        path: Path,
        kind: str,
        header: Header,
        column: Column,
        rows: Sequence[Cells],
        mark: str,
        warn: Warn,
        imu: TableClock | None,
        is_shared: bool,
    ) -> None:
        self._path, self._header, self._mark, self._warn = path, header, mark, warn
        self._finder = finder = TimeFinder(header, rows, mark)
        given = finder.given(column)
        self.is_given = given is not None
        candidate = given or self._choose_candidate(finder.best(kind, is_shared))
        terms = candidate.terms
        if imu and imu.start_ns is not None and not is_date_ns(imu.start_ns):
            # The IMU's time has no date, so the date is dropped from this time too.
            terms = terms[:1] + [t for t in terms[1:] if not (t.is_date or t.unit == "week")]
        self._terms = terms = self._settle_unit(terms, imu, kind)
        self._readers = [term.reader(mark) for term in terms]
        stamps_ns = finder.values(terms)
        self._cycle_ns, self._origin_ns = self._cycle(candidate, stamps_ns, imu)
        start_ns = round(stamps_ns[0]) + self._origin_ns if stamps_ns else None
        indices = tuple(index for term in terms for index in term.column_indices)
        unit_ns = terms[0].unit_ns if terms[0].is_number and len(terms) == 1 else SECOND_NS
        self.clock = TableClock(unit_ns, _usual_step(stamps_ns), start_ns, indices)

    def reader(self) -> Callable[[int, Cells], int | None]:
        """Return a function from a line's number and cells to its stamp. Call it in row order."""
        at, unit_ns = self._terms[0].column_indices[0], self._terms[0].unit_ns
        is_plain = len(self._terms) == 1 and self._terms[0].is_number and self._mark != ","
        cycle_ns, offset_ns, last_ns = self._cycle_ns, self._origin_ns, 0

        def read(line: int, cells: Cells) -> int | None:
            nonlocal offset_ns, last_ns
            try:
                stamp_ns = number_ns(cells[at], unit_ns) if is_plain else self._sum(line, cells)
            except ValueError:
                stamp_ns = self._sum(line, cells)
            if stamp_ns is None:
                return None
            if stamp_ns < last_ns <= cycle_ns and 0 <= stamp_ns < last_ns - 0.99 * cycle_ns:
                offset_ns += cycle_ns
            last_ns = stamp_ns
            return stamp_ns + offset_ns

        return read

    def _sum(self, line: int, cells: Cells) -> int | None:
        total_ns = 0
        for term, read in zip(self._terms, self._readers, strict=True):
            try:
                part_ns = read(cells)
            except ValueError as error:
                cell = cells[term.column_indices[0]].strip()
                problem = f"{cell!r:.40} under {self._name(term)!r} {error}"
                if isinstance(error, AmbiguousDateError):
                    problem += f": if the day is first, add {self._flag('dmy')}; otherwise use :mdy"
                raise line_error(self._path, line, problem) from None
            if part_ns is None:
                return None
            total_ns += part_ns
        return total_ns if abs(total_ns) < MAX_STAMP_NS else None

    def _name(self, term: TimeTerm) -> str:
        index = term.column_indices[0]
        return (
            "row" if index == ROW_NUMBER else self._header.layout.headings[index] or f"{index + 1}"
        )

    def _flag(self, unit: str) -> str:
        return column_flag("", "t", f"{self._name(self._terms[0])}:{unit}", self._path.name)

    def _choose_candidate(self, candidates: list[TimeCandidate]) -> TimeCandidate:
        where = f"{self._path}, line {self._header.layout.line}"
        if not candidates:
            raise ColumnError(f"{where}: no column is named t")
        first, *others = (self._name(candidate.terms[0]) for candidate in candidates)
        if others and candidates[0].advancing_share >= MIN_ADVANCING_SHARE:
            raise ColumnError(f"{where}: {first!r} and {others[0]!r} could both be the time")
        if candidates[0].rank == TimeFinder.GUESSED:
            self._warn(
                f"The column {first!r} is used as the time of {self._path.name}.", is_fault=False
            )
        if (index := self._finder.unused(candidates[0])) is not None:
            other = self._header.layout.headings[index]
            remedy = f": if the day is first, add {column_flag('', 't', f'{other}:dmy+{first}')}"
            problem = f"only {first!r} is used as the time, because {other!r} has no usable time"
            self._warn(f"{self._path}: {problem}{remedy * (squash(other) == 'date')}")
        return candidates[0]

    def _settle_unit(
        self, terms: list[TimeTerm], imu: TableClock | None, kind: str
    ) -> list[TimeTerm]:
        """Check that the time advances, and infer its unit if the file does not state one."""
        self._terms = terms
        for term in terms:
            if term.unit not in ("", *UNITS_NS, *OTHER_UNITS) or (term.scale or 0.0) < 0.0:
                problem = f"{self._name(term)!r} is in a unit that is not known ({term.unit!r:.20})"
                remedy = f"give the unit, as in {self._flag('ms')}"
                raise line_error(self._path, self._header.layout.line, f"{problem}: {remedy}")
            if (
                term.is_number
                and not term.unit_ns
                and (terms[1:] or ROW_NUMBER in term.column_indices)
            ):
                raise InputError(
                    f"{self._path}: the time in {self._name(term)!r} needs a unit, as in "
                    "--column t=sec:s+nsec:ns or --column t=row:100Hz"
                )
        times, (main, *_) = self._finder.values(terms), terms
        advancing = sum(b > a for a, b in pairwise(times))
        if len(times) > 10 and advancing < MIN_ADVANCING_SHARE * len(times):
            raise ColumnError(
                f"{self._path}: the time does not go forward from row to row; "
                "sort the rows oldest first and save the time with all its digits"
            )
        if not main.is_number or main.unit_ns:
            return terms
        step = _usual_step(times)
        unit_ns = _unit_ns(median(times), step, imu, kind) if times else SECOND_NS
        if 0.0 < step * unit_ns < _SHORTEST_STEP_NS:
            problem = f"the time increases by only {step:.2g} per row, so it may be in days"
            raise InputError(f"{self._path}: {problem}; if it is, add {self._flag('day')}")
        is_sure = unit_ns in (SECOND_NS, 1) or _RECENT_NS[0] < times[0] * unit_ns < _RECENT_NS[1]
        if not is_sure and (unit := _UNIT_NAMES.get(round(unit_ns))):
            remedy = f"confirm or correct this unit with {self._flag(unit)}"
            rate = f", which gives {1e9 / (step * unit_ns):,.0f} rows per second" if step else ""
            self._warn(f"{self._path}: the time has no unit and was read as {unit}{rate}; {remedy}")
        return [main._replace(unit="ns", scale=unit_ns)]

    def _cycle(
        self, candidate: TimeCandidate, stamps_ns: list[float], imu: TableClock | None
    ) -> tuple[int, int]:
        """Return the period at which the time wraps to zero, and the time of the last wrap."""
        main, zero_ns = self._terms[0], 0
        if not stamps_ns or is_date_ns(stamps_ns[0]):
            return 0, 0
        if self._finder.is_time_of_day(self._terms):
            cycle_ns = DAY_NS
        elif candidate.is_of_week:
            cycle_ns, zero_ns = WEEK_NS, GPS_EPOCH_NS - leap_ns(imu.start_ns or 0 if imu else 0)
        # A packet counter is assumed to have 16 bits, and any other counter 32.
        else:
            is_count = main.unit == "hz" and _usual_step(stamps_ns) < 1.5 * main.unit_ns
            return round(2 ** (16 if is_count else 32) * main.unit_ns), 0
        if not (imu and imu.start_ns and is_date_ns(imu.start_ns)):
            return cycle_ns, 0
        cycles = round((imu.start_ns - zero_ns - stamps_ns[0]) / cycle_ns)
        return cycle_ns, zero_ns + cycles * cycle_ns


def _usual_step(times: list[float]) -> float:
    """Measure the step over many rows, because a driver may stamp its samples in bursts."""
    span = max(len(times) // 10, 1)
    steps = [(b - a) / span for a, b in zip(times, times[span:], strict=False) if b > a]
    return median(steps or [0.0])


def _unit_ns(time: float, step: float, imu: TableClock | None, kind: str) -> float:
    """Find the unit that makes the time a recent date, or else the step typical for the sensor."""
    fitting: list[float] = [u for u in _UNIT_NAMES if _RECENT_NS[0] < time * u < _RECENT_NS[1]]
    if imu and (step or time == round(time)):
        fitting.append(imu.unit_ns)
    shortest_ns = imu.step_ns / 5.0 if imu else _SHORTEST_STEP_NS
    for unit in fitting:
        if not step or shortest_ns <= step * unit <= _LONGEST_STEP_NS:
            return unit
    # The units differ by factors of 1000. An IMU is assumed to run at 3 Hz to 3 kHz, and other
    # sensors at 0.2 Hz to 200 Hz.
    longest_ns = 0.33e9 if kind == "imu" and not imu else 5e9
    return next((unit for unit in _UNIT_NAMES if step * unit < longest_ns), 1)
