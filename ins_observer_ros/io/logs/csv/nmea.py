"""Reads NMEA 0183 text: position from GGA, date and velocity from RMC, and accuracy from GST."""

import calendar
import math
import re
from collections.abc import Iterator
from functools import partial
from itertools import groupby, islice
from operator import itemgetter
from pathlib import Path
from typing import Any

from ....config.text_file import open_text
from ....errors import InputError
from ....sensors.common.columns import SPEED
from ....sensors.gnss import NO_FIX
from .cells import DAY_NS
from .fixes import east_north
from .lines import MAX_LINE_CHARACTERS
from .source import Row, RowSource, Warn

_SENTENCE = re.compile(r"\$[A-Z]{2}(?:GGA|RMC|GST),[^$*\n]*(?:\*\w\w)?")
"""Matches anywhere in a line, because loggers add times and receivers add binary messages."""
_STATUSES = {1: 0, 2: 1, 3: 0, 4: 2, 5: 2, 8: 0, 9: 1}
"""The NavSatStatus value for each GGA quality. 6 (dead reckoning) and 7 (manual) are not fixes."""
_HEAD_EPOCHS = 5000
"""The epochs searched for a date and a fix. Even at 20 Hz, they cover over four minutes."""

Epoch = dict[str, Any]
"""The sentences that have the same time, by their type."""


def is_nmea(lines: list[str]) -> bool:
    return any(map(_SENTENCE.search, lines))


class NmeaFixes(RowSource):
    kind, format = "gnss", "NMEA"

    def __init__(self, path: Path, warn: Warn, imu_start_ns: int) -> None:
        try:
            import pynmea2  # type: ignore[import-untyped]
        except ImportError:
            raise InputError(f"reading {path} needs a library: pip install pynmea2") from None
        self.path, self._warn, self._parse = path, warn, pynmea2.parse
        self.names = ["lat", "lon", "alt", "status", "sde", "sdn", "sdu", "ve", "vn"]
        head = list(islice(self._epochs(), _HEAD_EPOCHS))
        self._has_gga = any("GGA" in epoch for _, epoch in head)
        fixes = [e["GGA"] for _, e in head if "GGA" in e and e["GGA"].gps_qual in _STATUSES]
        self.is_above_sea_level = bool(fixes) and not any(_number(f.geo_sep) > -1e3 for f in fixes)
        dated = (day + time_ns for time_ns, epoch in head if (day := _day_ns(epoch)))
        self._near_ns = next(dated, imu_start_ns)

    def rows(self) -> Iterator[Row]:
        stamp_ns, separation_m = self._near_ns, 0.0
        for time_ns, epoch in self._epochs():
            # Without a date, choose the day that is closest to the previous stamp.
            day_ns = _day_ns(epoch) or round((stamp_ns - time_ns) / DAY_NS) * DAY_NS
            stamp_ns = day_ns + time_ns
            gga, rmc, gst = (epoch.get(name) for name in ("GGA", "RMC", "GST"))
            if gga:
                if math.isfinite(given_m := _number(gga.geo_sep)):
                    separation_m = given_m
                altitude_m = _number(gga.altitude) + separation_m
                values = [*_lat_lon(gga), altitude_m, _STATUSES.get(gga.gps_qual, NO_FIX)]
            elif rmc and not self._has_gga:
                values = [*_lat_lon(rmc), math.nan, 0 if rmc.status == "A" else NO_FIX]
            else:
                continue
            parts = ("longitude", "latitude", "altitude")
            values += [_number(getattr(gst, f"std_dev_{part}", None)) for part in parts]
            yield stamp_ns, values + _velocity(rmc)

    def _epochs(self) -> Iterator[tuple[int, Epoch]]:
        for time_ns, group in groupby(self._sentences(), itemgetter(0)):
            yield time_ns, {sentence.sentence_type: sentence for _, sentence in group}

    def _sentences(self) -> Iterator[tuple[int, Any]]:
        """Yield each sentence with its time of day. Sentences without a time are skipped."""
        damaged, has_checksums = 0, False
        with open_text(self.path) as file:
            for number, line in enumerate(iter(partial(file.readline, MAX_LINE_CHARACTERS), ""), 1):
                for text in _SENTENCE.findall(line):
                    try:
                        sentence = self._parse(text, check=has_checksums)
                        time = sentence.timestamp
                        seconds = time and 3600 * time.hour + 60 * time.minute + time.second
                    except (ValueError, AttributeError):
                        damaged += 1
                        problem = (
                            f"damaged sentences left out: {damaged}, the last in line {number}"
                        )
                        self._warn(f"{self.path}: {problem}", f"damaged {self.path}")
                        continue
                    has_checksums = "*" in text
                    # Round the fraction of a second, because pynmea2 truncates it.
                    if time:
                        yield seconds * 10**9 + round(time.microsecond, -2) * 1000, sentence


def _day_ns(epoch: Epoch) -> int:
    """Return the start of the day, or zero if unknown. Before the first fix, dates can be wrong."""
    rmc = epoch.get("RMC")
    if not (rmc and rmc.status == "A" and hasattr(rmc.datestamp, "timetuple")):
        return 0
    return calendar.timegm(rmc.datestamp.timetuple()) * 10**9


def _lat_lon(sentence: Any) -> tuple[float, float]:
    try:
        if sentence.lat_dir in ("N", "S") and sentence.lon_dir in ("E", "W"):
            return sentence.latitude, sentence.longitude
    except ValueError:
        pass
    return math.nan, math.nan


def _velocity(rmc: Any) -> list[float]:
    if not (rmc and rmc.status == "A"):
        return [math.nan, math.nan]
    return [*east_north(_number(rmc.spd_over_grnd) * SPEED["kn"], _number(rmc.true_course))]


def _number(field: Any) -> float:
    try:
        return float(field)
    except (TypeError, ValueError):
        return math.nan
