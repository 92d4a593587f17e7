"""Reads a true trajectory from a table or a TUM file. It is only for comparison, never an input."""

from collections.abc import Iterator
from pathlib import Path

from ....config.text_file import open_text
from ....errors import InputError
from ....sensors.common.columns import ORIENTATION, PLACE, TIME
from .assignments import COLUMNS
from .cells import number_ns
from .header import header_of
from .lines import line_error, numbered_lines
from .source import Row, TableClock, Warn
from .table import Table

_ATTITUDE = tuple(column._replace(required=False) for column in ORIENTATION)
_GEODETIC = COLUMNS["gnss"][:3]


class ReferenceTrajectory:
    """Each row is a position, then the attitude's x, y, z and w, which are NaN if not given."""

    def __init__(self, path: Path, warn: Warn, clock: TableClock) -> None:
        self.path = path
        self.is_geodetic = bool(header_of(path, (TIME, *_GEODETIC)))
        """True for latitude, longitude, altitude and an ENU attitude; false for the map frame."""
        self._table = None
        if self.is_geodetic or header_of(path, (TIME, *PLACE)):
            position = _GEODETIC if self.is_geodetic else PLACE
            self._table = Table(path, "truth", warn, clock, (*position, *_ATTITUDE))
        # Find bad rows now, and not in the middle of the run.
        if not sum(1 for _ in self.rows()):
            raise InputError(f"{path} has no poses")

    def rows(self) -> Iterator[Row]:
        if not self._table:
            return self._tum_rows()
        unknown = [float("nan")] * 4
        return ((t_ns, v if len(v) == 7 else v[:3] + unknown) for t_ns, v in self._table.rows())

    def _tum_rows(self) -> Iterator[Row]:
        with open_text(self.path) as file:
            for number, line in numbered_lines(self.path, file):
                if not (cells := line.partition("#")[0].replace(",", " ").split()):
                    continue
                try:
                    stamp_ns, values = number_ns(cells[0], 10**9), list(map(float, cells[1:]))
                except ValueError:
                    stamp_ns, values = None, []
                if stamp_ns is None or len(values) != 7:
                    problem = f"{line.strip()!r:.40} is not a TUM pose (t x y z qx qy qz qw)"
                    header = "a CSV table needs the header t,x,y,z or t,lat,lon,alt"
                    raise line_error(self.path, number, f"{problem}, and {header}")
                yield stamp_ns, values
