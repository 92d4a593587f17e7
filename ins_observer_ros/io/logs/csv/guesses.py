"""Guesses a sensor's columns from the words in the headings and the magnitudes of the values.

A guess is only shown to the user as a flag to try. It is never applied automatically. All scores,
weights and thresholds in this module are empirical.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import count, islice
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

from ....config.text_file import open_text
from ....errors import InputError
from ....geometry.geodesy import STANDARD_GRAVITY_MPS2
from ....geometry.rotation import Array
from ....sensors.common.columns import squash, words
from .cells import date_ns, decimal_mark, is_date
from .header import Header
from .headings import MAX_COLUMNS
from .lines import read_cells
from .times import number_or_nan

LIKELY_SCORE = 3.0
"""A guess reaches this score only with a matching heading or very characteristic values."""
_READ_ROWS, _FIRST_ROWS, _SPREAD_ROWS = 20_000, 500, 300  # these only limit the cost
_AXES = ("x y z", "roll pitch yaw", "p q r", "0 1 2", "1 2 3")
_HINTS = {
    "gx": "gyr|giro|rate|omega|ang.*vel|vel.*ang|rot|dps|degs|rads|^w$|^g$|角速|陀螺",
    "ax": "acc|acel|force|beschl|ms2|^a$|^g?f$|加速",
    "x": "pos|point|transl",
    "lat": "lat|breit|纬",
    "lon": "lon|lng|l.nge|经",
    "alt": "alt|height|hgt|elev|msl|h.he|^h$|高",
    "speed": "wheel|speed|vel|linearx",
    "t": "time|stamp|sec|milli|micro|clock|tick|^t$|时间",
}
_DERIVED = re.compile(
    "bias|cov|std|sigma|err|accura|uncal|free|user|gravity|vector|ref|true|cmd|euler|orient"
)
_GRAVITY_UNITS = {"": STANDARD_GRAVITY_MPS2, "g": 1.0, "mg": 1000.0}
_COUNTS_PER_G = (256, 2048, 4096, 8192, 16384)  # common scales of raw MEMS accelerometers
_DEGREES_PER_UNIT = {"": 1.0, "rad": math.degrees(1.0), "ddmm": 0.01, "degE7": 1e-7}
_MAX_RATE_RADPS = 5.0
"""Few vehicles turn this fast for long, so larger rates are assumed to be in degrees."""


class ColumnGuess(NamedTuple):
    score: float
    column_indices: tuple[int, ...]
    unit: str = ""


class ColumnGuesser:
    def __init__(self, path: Path, header: Header) -> None:
        self._headings = header.layout.headings[:MAX_COLUMNS]
        rows: list[list[str]] = []
        with suppress(InputError), open_text(path) as file:
            cells = read_cells(path, file, header.layout, 1, lambda *_: None)
            for _, row in islice(cells, _READ_ROWS):
                if rows[-1:] != [row]:
                    rows.append(row)
        self.first_rows = rows[:_FIRST_ROWS]
        self.mark = decimal_mark(cell for row in rows[:20] for cell in row)
        self._first = self._values(self.first_rows)
        self._spread = self._values(rows[:: len(rows) // _SPREAD_ROWS + 1])

    def guess(
        self, names: Sequence[str], taken: set[int], named: tuple[int, ...] = ()
    ) -> ColumnGuess | None:
        """Guess a group of related columns, such as gx, gy and gz.

        The columns in ``taken`` are excluded. Those in ``named`` have standard names and are
        preferred.
        """
        free = [
            index
            for index in range(len(self._headings))
            if index not in taken and np.isfinite(self._spread[:, index]).any()
        ]
        with np.errstate(all="ignore"):
            if names[0] == "t":
                guesses = self._times(free)
            elif names[0] == "lat":
                guesses = self._coordinates(free)
            elif len(names) == 3:
                guesses = self._vectors(names[0], free)
            else:
                guesses = self._single(names[0], free)
            scored = (
                g._replace(score=g.score + 0.3 * len({*g.column_indices} & {*named}))
                for g in guesses
            )
            return max((g for g in scored if g.score > 0.0), key=lambda g: g.score, default=None)

    def _values(self, rows: list[list[str]]) -> Array:
        width = len(self._headings)
        numbers = [[_value(cell, self.mark) for cell in row[:width]] for row in rows]
        return np.array(numbers, float).reshape(-1, width)

    def _column(self, index: int) -> Array:
        values: Array = self._spread[:, index]
        return values[np.isfinite(values)]

    def _hint(self, name: str, text: str) -> float:
        pattern = _HINTS.get(name, name)
        fits = any(re.search(pattern, part) for part in (squash(text), *words(text)))
        return LIKELY_SCORE * fits - 1.0 * bool(_DERIVED.search(squash(text)))

    def _times(self, free: list[int]) -> Iterator[ColumnGuess]:
        for index in free:
            values = self._first[:, index]
            steps = np.diff(values[np.isfinite(values)])
            if len(steps) and np.mean(steps > 0.0) > 0.5 and np.mean(steps < 0.0) < 0.05:
                hint = self._hint("t", self._headings[index])
                # Without a time-like heading, reject a row counter or a slowly rising coordinate.
                if hint > 0.0 or not (np.all(steps == 1.0) or np.median(steps) < 2e-4):
                    evenness = 1.0 / (1.0 + float(np.std(steps) / abs(np.mean(steps))))
                    share = float(np.sum(steps > 0.0)) / len(values)
                    yield ColumnGuess(hint + 4.0 * share + round(evenness, 1), (index,))

    def _triples(self, free: list[int]) -> Iterator[tuple[str, tuple[int, ...]]]:
        """Yield triples of columns that could be a vector, each with its headings' common text.

        Headings that differ only in the axis come first, then any three adjacent columns.
        """
        for axes in map(str.split, _AXES):
            found = defaultdict[str, dict[str, int]](dict)
            for index in free:
                text = squash(self._headings[index])
                for axis in axes:
                    for at in re.finditer(axis, text):
                        found[f"{text[: at.start()]} {text[at.end() :]}"].setdefault(axis, index)
            for stem, indices in found.items():
                if len({*indices.values()}) == 3:
                    yield stem, tuple(indices[axis] for axis in axes)
        for index in free:
            if index + 1 in free and index + 2 in free:
                yield "", (index, index + 1, index + 2)

    def _is_increasing(self, index: int) -> bool:
        steps = np.diff(self._column(index))
        return len(steps) > 10 and bool(np.mean(steps > 0.0) > 0.95)

    def _vectors(self, name: str, free: list[int]) -> Iterator[ColumnGuess]:
        if name != "x":
            free = [index for index in free if not self._is_increasing(index)]
        for stem, indices in self._triples(free):
            values = self._spread[:, indices]
            values = values[np.isfinite(values).all(axis=1)]
            if not len(values):
                continue
            score, unit = self._hint(name, stem) + 0.5 * bool(stem), ""
            if name == "ax":
                fit, unit = self._score_as_force(values)
                score += fit + (0.0 if stem else 0.5 * _alignment(indices[0], free) - 0.5)
            elif name == "gx":
                fit, unit = self._score_as_rate(values, indices, stem)
                score += fit
            yield ColumnGuess(score, indices, unit)

    def _score_as_force(self, values: Array) -> tuple[float, str]:
        """Score how well the median magnitude matches gravity, and return the best unit too."""
        size = float(np.median(np.linalg.norm(values, axis=1)))
        units = _GRAVITY_UNITS | {f"{1 / counts:.6g}g": float(counts) for counts in _COUNTS_PER_G}
        # The rows may be velocity increments.
        if self._rate_hz > 15.0:
            units[f"{self._rate_hz:.0f}"] = STANDARD_GRAVITY_MPS2 / self._rate_hz
        unit = min(units, key=lambda unit: abs(size / units[unit] - 1.0))
        miss = abs(size / units[unit] - 1.0)
        if not miss < 0.15:
            return -1.0, ""
        is_upright = np.abs(values.mean(axis=0)).argmax() == 2
        fit = (2.5 if unit == "" else 1.5) - 5.0 * miss + 0.3 * is_upright
        return fit + 0.3 * _noise_similarity(values), unit

    def _score_as_rate(
        self, values: Array, indices: tuple[int, ...], stem: str
    ) -> tuple[float, str]:
        """Score a vector as an angular rate, and return the likely unit too.

        The magnitude of a rate varies more than that of a magnetic field or an attitude, and its
        columns are usually next to the accelerometer's.
        """
        sizes, force = np.linalg.norm(values, axis=1), self._force
        fit = min(2.0 * float(sizes.std() / sizes.mean()), 1.0) if sizes.any() else -1.0
        fit += 0.3 * _noise_similarity(values) + 0.2 * bool(np.median(sizes) < 3.0)
        fit += bool(force and abs(indices[0] - force.column_indices[0]) == 3)
        if force and force.unit.isdecimal():
            return fit, force.unit
        says_degrees = re.search("deg|dps", stem) or np.percentile(sizes, 99) > _MAX_RATE_RADPS
        # At rest, this much gyro noise is only plausible in deg/s.
        if force:
            forces = self._spread[:, force.column_indices]
            is_at_rest = forces.std(axis=0).max() < 0.01 * np.abs(forces.mean(axis=0)).max()
            says_degrees = says_degrees or (is_at_rest and values.std(axis=0).min() > 0.02)
        return fit, "deg/s" if says_degrees and "rad" not in stem else ""

    @cached_property
    def _force(self) -> ColumnGuess | None:
        return self.guess(["ax", "ay", "az"], set())

    @cached_property
    def _rate_hz(self) -> float:
        """The row rate, or zero if it is unknown. Only a time in seconds is considered."""
        time = self.guess(["t"], set())
        step_s = float(np.median(np.diff(self._first[:, time.column_indices[0]]))) if time else 0.0
        return 1.0 / step_s if 1e-4 < step_s < 1.0 else 0.0

    def rows_per_second(self) -> int:
        """Estimate the row rate from a time in whole seconds. Return zero if there is none."""
        for index, heading in enumerate(self._headings):
            steps = np.diff(self._first[:, index])
            ticks = np.flatnonzero(steps)
            if self._hint("t", heading) > 0.0 and len(ticks) > 1 and np.allclose(steps[ticks], 1.0):
                return round(float(np.diff(ticks).mean()))
        return 0

    def _coordinates(self, free: list[int]) -> Iterator[ColumnGuess]:
        named = [
            [index for index in free if self._hint(name, self._headings[index]) > 0.0]
            for name in ("lat", "lon")
        ]
        pairs = [(a, b) for a in named[0][:5] for b in named[1][:5] if a != b]
        for pair in (*pairs, *((index, index + 1) for index in free if index + 1 in free)):
            lat, lon = (values[values != 0.0] for values in map(self._column, pair))
            if not (len(lat) and len(lon)):
                continue
            if abs(np.median(lon)) <= 90.0 < abs(np.median(lat)) <= 180.0 and pair not in pairs:
                pair, lat, lon = pair[::-1], lon, lat
            unit = angle_unit(float(np.median(lat)), float(np.median(lon)))
            if unit is None or (unit == "ddmm" and pair not in pairs):
                continue
            # Coordinates change by under 0.001° (about 100 m) per row, unlike most other values.
            degrees = [values * _DEGREES_PER_UNIT[unit] for values in (lat, lon)]
            is_steady = all(
                0.0 < np.median(np.abs(np.diff(v, append=v[0]))) + 1e-3 * np.ptp(v) < 1e-3
                and abs(np.median(v)) > 0.05
                for v in degrees
            )
            smoothness = (
                1.0 - min(float(np.abs(np.diff(lat, append=lat[-1])).mean() / lat.std()), 1.0)
                if is_steady
                else 0.0
            )
            hints = map(self._hint, ("lat", "lon"), (self._headings[index] for index in pair))
            yield ColumnGuess(
                0.5 * sum(hints) + is_steady * (LIKELY_SCORE + smoothness), pair, unit
            )

    def _single(self, name: str, free: list[int]) -> Iterator[ColumnGuess]:
        everything = [*range(len(self._headings))]
        fix = max(self._coordinates(everything), default=None) if name == "alt" else None
        for index in free:
            score = self._hint(name, self._headings[index])
            if fix and index == max(fix.column_indices) + 1 and not self._headings[index]:
                score += 1.0
            yield ColumnGuess(score + 0.5 * (name in squash(self._headings[index])), (index,))


def _value(cell: str, mark: str) -> float:
    if not is_date(cell):
        return number_or_nan(cell, mark)
    for order in ("dmy", "mdy"):
        with suppress(ValueError):
            return 1e-9 * (date_ns(cell, order) or math.nan)
    return math.nan


def angle_unit(latitude: float, longitude: float) -> str | None:
    """Return the likely unit of these coordinates: "" for degrees, or None if no unit fits."""
    latitude, longitude = abs(latitude), abs(longitude)
    # Read as degrees, values this small would be at sea near 0° N, 0° E, so assume radians.
    if 0.05 < latitude <= math.pi / 2 and 0.001 < longitude <= math.pi:
        return "rad"
    if latitude <= 90.0 and longitude <= 360.0:
        return ""
    if latitude <= 9000.0 and longitude <= 18000.0 and max(latitude % 100, longitude % 100) < 60.0:
        return "ddmm"
    return "degE7" if 1e6 < latitude <= 9e8 and longitude <= 3.6e9 else None


def _alignment(first: int, free: list[int]) -> float:
    """Score from 0 to 1 whether the free columns on each side of a triple form whole triples."""
    before, after = (
        next(n for n in count() if index + n * step not in free)
        for index, step in ((first - 1, -1), (first + 3, 1))
    )
    return 0.5 * (before % 3 == 0) + 0.1 * (after % 3 == 0) + 0.4 * (max(before, after) >= 3)


def _noise_similarity(values: Array) -> float:
    """Score from 0 to 1 how similar the axes' noise is. The axes of one sensor are similar."""
    if len(values) < 3:
        return 0.0
    noises = [median(np.abs(np.diff(axis)).tolist()) for axis in values.T]
    return float(min(noises) / max(noises)) if max(noises) > 0.0 else 0.0
