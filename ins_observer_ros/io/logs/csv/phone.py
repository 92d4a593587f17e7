"""Reads the exports of the phone apps Sensor Logger and phyphox, which have a file per sensor.

If the columns are named only x, y and z, the name of the file identifies the sensor.
"""

import csv
import re
from collections.abc import Callable, Sequence
from functools import partial
from itertools import islice
from pathlib import Path

from ....config.text_file import open_text
from ....errors import InputError
from ....sensors.common.columns import TIME, Column, squash
from .assignments import COLUMNS, ColumnError
from .header import header_of
from .source import ConvertedRows, JoinedRows, RowSource, TableClock, Warn, scaled
from .table import Spelling, Table

_RATE, _FORCE = COLUMNS["imu"][:3], COLUMNS["imu"][3:]
_OTHER_DEVICES = re.compile("uncalibrated|watch|wrist|headphone")
_NOT_TOTAL = re.compile("linear|withoutg|gravity")
AIDS = {"mag": ("magnet", 1e-6), "baro": ("baro|pressure", 100.0)}
"""For each kind: a pattern for the file name, and the factor from Sensor Logger's µT or hPa."""


class PhoneExport:
    def __init__(
        self, files: Sequence[Path], warn: Warn, spelling: Callable[[Path, str], Spelling]
    ) -> None:
        self._files = [file for file in files if not _OTHER_DEVICES.search(squash(file.stem))]
        self._warn, self._spelling = warn, spelling
        self.is_known_app = False

    def imu(self) -> RowSource | None:
        gyros = self._tables("imu", _RATE, "gyr")
        if not gyros:
            return None
        gyro = self._only(gyros)
        self.is_known_app = _is_sensor_logger(gyro) or is_phyphox(gyro)
        imu = JoinedRows(gyro, self._force(gyro))
        if self.is_known_app:
            imu.states_unit = [True] * 6
        if imu.is_empty:
            names = " and ".join(path.name for path in imu.paths)
            raise InputError(f"{gyro.path.parent}: {names} have no rows at the same times")
        return imu

    def aid(self, kind: str, imu: TableClock | None) -> RowSource | None:
        word, factor = AIDS[kind]
        for table in self._tables(kind, COLUMNS[kind], word, imu):
            has_no_unit = _is_sensor_logger(table) and not any(table.states_unit)
            return scaled(table, [factor] * len(table.names)) if has_no_unit else table
        return None

    def _force(self, gyro: Table) -> RowSource:
        """Return the specific force. Both apps remove gravity from some of their files."""
        tables = self._tables("imu", _FORCE, "acc|gravity", gyro.clock)
        by_name = {squash(table.path.stem): table for table in tables}
        if _is_sensor_logger(gyro):
            total = [table for name, table in by_name.items() if "total" in name]
        else:
            total = [table for name, table in by_name.items() if not _NOT_TOTAL.search(name)]
        if total := [table for table in tables if table.has_given_values] or total:
            return self._only(total)
        gravity = [table for name, table in by_name.items() if "gravity" in name]
        linear = [table for table in tables if table not in gravity]
        if not (gravity and linear):
            raise ColumnError(
                f"{gyro.path.parent} has {gyro.path.name}, but no acceleration that includes "
                "gravity: also record Total Acceleration or Gravity "
                "(in phyphox, Acceleration with g)"
            )
        sign = self._sign(gravity[0]) if _is_sensor_logger(gyro) else 1.0
        parts = JoinedRows(self._only(linear), gravity[0])
        force = ConvertedRows(
            parts, linear[0].names, lambda v: [sign * (v[k] + v[k + 3]) for k in range(3)]
        )
        force.states_unit = linear[0].states_unit
        return force

    def _sign(self, gravity: Table) -> float:
        """An iPhone's accelerations have the opposite sign, unless the app standardised them."""
        metadata = next((f for f in self._files if f.name.lower() == "metadata.csv"), None)
        about = _first_record(metadata) if metadata else {}
        if about.get("platform") in ("ios", "android"):
            is_reversed = about["platform"] == "ios" and about.get("standardisation") != "true"
            return -1.0 if is_reversed else 1.0
        self._warn(
            "the sign of the accelerations is unknown, because Metadata.csv is missing or does not "
            "name the platform. The phone is assumed to start with its screen or its top edge "
            "upward: if it did not, add the Metadata.csv of the export"
        )
        return -1.0 if sum(y + z for _, (_, y, z) in islice(gravity.rows(), 100)) < 0.0 else 1.0

    def _tables(
        self, kind: str, columns: tuple[Column, ...], word: str, imu: TableClock | None = None
    ) -> list[Table]:
        """Open the tables whose headings, or else whose file name, identify this sensor."""
        pairs = zip(columns, "xyz", strict=False)
        bare = tuple(each._replace(names=(*each.names, axis)) for each, axis in pairs)
        tables = []
        for file in self._files:
            own = bare if re.search(word, squash(file.stem)) else columns
            spelling = partial(_only_given, self._spelling(file, kind))
            header = header_of(file, tuple(map(spelling, (TIME, *own))))
            if header and not (header.prefix and own is columns):
                tables.append(Table(file, kind, self._warn, imu, own, spelling))
        return [table for table in tables if table.has_given_values] or tables

    @staticmethod
    def _only(tables: list[Table]) -> Table:
        if len(tables) > 1:
            first, second = (table.path for table in tables[:2])
            raise ColumnError(
                f"{first.parent} has two files for the same sensor, {first.name} and {second.name}"
            )
        return tables[0]


def _only_given(spelling: Spelling, column: Column) -> Column:
    return column._replace(given=spelling(column).given)


def _is_sensor_logger(table: Table) -> bool:
    return "secondselapsed" in map(squash, table.headings)


def is_phyphox(table: Table) -> bool:
    return "times" in map(squash, table.headings)


def _first_record(path: Path) -> dict[str, str]:
    with open_text(path) as file:
        try:
            return next(csv.DictReader(file.read(4096).lower().splitlines()), {})
        except csv.Error:
            return {}
