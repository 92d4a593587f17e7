"""Reads RTKLIB solutions (``.pos``) with latitude and longitude in degrees and height in metres."""

import math
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from ....config.text_file import open_text
from ....errors import InputError
from ....sensors.gnss import NO_FIX
from .cells import GPS_EPOCH_NS, SECOND_NS, WEEK_NS, date_ns, leap_ns, number_ns
from .clocks import span_ns
from .lines import MAX_LINES_ABOVE_HEADER, line_error, numbered_lines
from .source import Row, RowSource, Warn

_HEADER = re.compile(r"%\s*(GPST|UTC|JST)[\s,;]+(?:\S+\(.*)")
_BARE_ROW = re.compile(r"\d{4}/\d\d/\d\d \d\d:\d\d:\d\d\.\d+(\s+-?\d+\.\d+){3}\s+\d\s+\d+\s")
_BARE_HEADINGS = "latitude(deg) longitude(deg) height(m) Q ns sdn(m) sde(m) sdu(m)"
"""The columns of a file without a header, as Emlid receivers write it."""
_NAMES = {"latitude(deg)": "lat", "longitude(deg)": "lon", "height(m)": "alt", "Q": "status"}
_NAMES |= {f"sd{a}(m)": f"sd{a}" for a in "enu"} | {f"v{a}(m/s)": f"v{a}" for a in "enu"}
_NAMES |= {f"sdv{a}": f"sdv{a}" for a in "enu"}
_STATUSES: dict[float, int] = {1: 2, 2: 2, 3: 1, 4: 1, 5: 0, 6: 1}
"""The NavSatStatus value for each Q: fixed, float, SBAS, DGPS, single and PPP."""
_JST_NS = 9 * 3600 * SECOND_NS


def is_rtklib(lines: list[str]) -> bool:
    return any(map(_HEADER.match, lines)) or bool(lines and _BARE_ROW.match(lines[0]))


class RtklibSolution(RowSource):
    kind, format = "gnss", "RTKLIB"

    def __init__(self, path: Path, warn: Warn, imu_span_ns: tuple[int, int]) -> None:
        self.path, self._warn, self._shift_ns = path, warn, 0
        with open_text(path) as file:
            head = [line for _, line in islice(numbered_lines(path, file), MAX_LINES_ABOVE_HEADER)]
        header = next(filter(_HEADER.match, head), "")
        scale, *headings = _cells(header[1:] or f"GPST {_BARE_HEADINGS}")
        if headings[:3] != [*_NAMES][:3]:
            raise InputError(
                f"{path} has {headings[0]:.20} instead of latitude(deg): make RTKLIB write "
                "latitude, longitude and height in decimal degrees (out-solformat=llh)"
            )
        indices = {_NAMES[name]: 2 + k for k, name in enumerate(headings) if name in _NAMES}
        self.names, self._indices = list(indices), list(indices.values())
        self._width = 2 + len(headings) if header else 0
        self.is_above_sea_level = any("/geodetic" in line for line in head if line[0] == "%")
        self._shift_ns = self._shift_to_imu_ns(scale, *span_ns(self), imu_span_ns)

    def rows(self) -> Iterator[Row]:
        with open_text(self.path) as file:
            for number, line in numbered_lines(self.path, file):
                if line.lstrip().startswith("%") or not (cells := _cells(line)):
                    continue
                is_short = len(cells) < max(self._width, self._indices[-1] + 1)
                if is_short and not line.endswith("\n"):
                    self._warn(f"{self.path} is cut short in line {number}, which was left out")
                    return
                try:
                    if is_short or len(cells) > self._width > 0:
                        raise ValueError
                    row = self._row(cells)
                except ValueError:
                    problem = f"{line.strip()!r:.40} does not match the columns in the header"
                    raise line_error(self.path, number, problem) from None
                yield row

    def _row(self, cells: list[str]) -> Row:
        # The time is either the GPS week and its seconds, or a date and a time of day.
        if cells[0].isdigit():
            time_ns = number_ns(cells[1], SECOND_NS)
            stamp_ns = None if time_ns is None else GPS_EPOCH_NS + time_ns
            stamp_ns = stamp_ns and stamp_ns + min(int(cells[0]), 9999) * WEEK_NS
        else:
            stamp_ns = date_ns(f"{cells[0]} {cells[1]}")
        if stamp_ns is None:
            raise ValueError
        row = {name: float(cells[k]) for name, k in zip(self.names, self._indices, strict=True)}
        if "status" in row:
            row["status"] = _STATUSES.get(row["status"], NO_FIX)
        # RTKLIB writes zeros if it did not estimate the velocity.
        if not any(row.get(name, 0.0) for name in ("ve", "vn", "vu", "sdve")):
            row |= {name: math.nan for name in row if "v" in name}
        return stamp_ns + self._shift_ns, list(row.values())

    def _shift_to_imu_ns(self, scale: str, start_ns: int, end_ns: int, imu: tuple[int, int]) -> int:
        """Return the shift to the IMU's time scale, which may be UTC or any form of GPS time."""
        if scale != "GPST":
            return -_JST_NS if scale == "JST" else 0
        week_ns = start_ns - (start_ns - GPS_EPOCH_NS) % WEEK_NS
        for zero_ns in (GPS_EPOCH_NS, week_ns):
            if start_ns - zero_ns < imu[1] and imu[0] < end_ns - zero_ns:
                return -zero_ns
        ahead_ns = leap_ns(start_ns)
        for shift_ns in (0, -ahead_ns):
            if (
                max(abs(start_ns + shift_ns - imu[0]), abs(end_ns + shift_ns - imu[1]))
                < ahead_ns / 2
            ):
                return shift_ns
        if start_ns - ahead_ns < imu[1] and imu[0] < end_ns:
            self._warn(
                f"{self.path.name} is in GPS time, and was moved by {-ahead_ns / 1e9:.0f} s to "
                "UTC; if the IMU is stamped in GPS time too, change GPST in its header to UTC"
            )
        return -ahead_ns


def _cells(line: str) -> list[str]:
    return line.replace(",", " ").replace(";", " ").split()
