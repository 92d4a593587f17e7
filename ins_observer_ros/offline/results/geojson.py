"""Writes the track as GeoJSON (RFC 7946). A new LineString starts at each change of status."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from ..rows import STATUS_BY_INDEX, EstimateRows
from .tables import WriteRows

_POINTS_PER_SECOND = 5  # only limits the size of the file
_MAX_POINTS_PER_LINE = 10_000  # only limits memory


class _Point(NamedTuple):
    longitude_deg: float
    latitude_deg: float
    altitude_m: float
    t_s: float
    status: int


@contextmanager
def geojson_writer(path: Path) -> Iterator[WriteRows]:
    with path.open("w", encoding="utf-8") as file:
        file.write('{"type": "FeatureCollection", "features": [')
        track = _TrackWriter(file)
        yield track.add
        track.end_line()
        file.write("\n]}\n")


class _TrackWriter:
    def __init__(self, file: TextIO) -> None:
        self._file = file
        self._line: list[_Point] = []
        self._separator = "\n"

    def add(self, rows: EstimateRows) -> None:
        ticks = np.floor(rows.elapsed_s * _POINTS_PER_SECOND)
        keep = (np.diff(ticks, prepend=-1) != 0) | (np.diff(rows.status, prepend=-1) != 0)
        keep[-1] = True
        for i in np.flatnonzero(keep):
            latitude, longitude, altitude = rows.geodetic[i].tolist()
            t_s = int(rows.stamp_ns[i]) / 10**9
            if np.isnan(latitude):
                self.end_line()
            else:
                self._extend(_Point(longitude, latitude, altitude, t_s, int(rows.status[i])))

    def _extend(self, point: _Point) -> None:
        if self._line and abs(point.longitude_deg - self._line[-1].longitude_deg) > 180.0:
            # A map would draw a step across the antimeridian as a line around the world.
            self.end_line()
        self._line.append(point)
        if point.status != self._line[0].status or len(self._line) == _MAX_POINTS_PER_LINE:
            self.end_line()
            self._line.append(point)

    def end_line(self) -> None:
        line, self._line = self._line, []
        if len(line) < 2:
            return
        first, last = line[0], line[-1]
        coordinates = [[round(p[0], 9), round(p[1], 9), round(p[2], 4)] for p in line]
        feature = {
            "type": "Feature",
            "properties": {
                "status": STATUS_BY_INDEX[first.status].value,
                "t_start": first.t_s,
                "t_end": last.t_s,
            },
            "geometry": {"type": "LineString", "coordinates": coordinates},
        }
        self._file.write(self._separator + json.dumps(feature))
        self._separator = ",\n"
