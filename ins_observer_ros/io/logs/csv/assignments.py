"""Parses ``--column`` flags, which say what a column of a file contains and in which unit."""

import re
import shlex
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from ....errors import InputError
from ....sensors import SENSORS
from ....sensors.common.columns import TIME, Column, squash
from ....sensors.imu import Imu

ABSENT = "none"
COLUMNS = {
    file: tuple(each for sensor in SENSORS if sensor.file == file for each in sensor.columns)
    for file in [sensor.file for sensor in SENSORS]
}
"""The columns of each kind of file in the documented layout, without the time."""
_IMU_EXTRAS = tuple(each for columns in Imu.partial_columns for each in columns)
_NAMES = {
    kind: {each.names[0]: each for each in (TIME, *columns, *_IMU_EXTRAS * (kind == "imu"))}
    for kind, columns in COLUMNS.items()
}
_FORM = re.compile(r"(?:([^=]+):)?(?:(\w+)\.)?(\w+) *=(.+)", re.DOTALL)


class ColumnError(InputError):
    """A column is missing or ambiguous, and ``--column`` can correct that."""


class ColumnAssignment(NamedTuple):
    text: str
    file: str
    """It is empty if the assignment applies to all files."""
    kind: str
    """It is empty for a time that applies to all sensors."""
    name: str
    given: str

    def is_for(self, file: Path) -> bool:
        return bool(self.file) and f"/{file.as_posix()}".endswith(f"/{self.file}")


class ColumnAssignments:
    """All ``[FILE:][SENSOR.]NAME=HEADER[:UNIT]`` flags. A later one overrides an earlier one."""

    def __init__(self, texts: Iterable[str] = ()) -> None:
        self._all = [*{each[1:4]: each for each in map(_parsed, texts)}.values()]
        self._used: set[ColumnAssignment] = set()

    def __bool__(self) -> bool:
        return bool(self._all)

    @property
    def texts(self) -> list[str]:
        return [each.text for each in self._all]

    @property
    def files(self) -> list[str]:
        """The files that the flags name, with any extension, if inside the recording's folder."""
        names = dict.fromkeys(each.file for each in self._all if each.file.isprintable())
        return [name for name in names if re.fullmatch(r"\w[^:]{,200}", name) and ".." not in name]

    @property
    def unused(self) -> list[ColumnAssignment]:
        return [each for each in self._all if each not in self._used and each.given != ABSENT]

    def has_any(self, kind: str, file: Path | None = None) -> bool:
        """Whether any column of this sensor except the time is assigned, in ``file`` if given."""
        return any(
            each.kind == kind and each.name != "t" and each.given != ABSENT
            for each in self._all
            if file is None or each.is_for(file)
        )

    def find(self, file: Path, kind: str, column: Column) -> ColumnAssignment | None:
        """Return the most specific assignment that applies to this column."""
        fitting = [
            each
            for each in self._all
            if each.name == column.names[0] and each.kind in ("", kind)
            if not each.file or each.is_for(file)
        ]
        return max(fitting, key=lambda each: (bool(each.file), bool(each.kind)), default=None)

    def mark_used(self, file: Path, kind: str, columns: Sequence[Column]) -> None:
        self._used.update(filter(None, (self.find(file, kind, each) for each in columns)))


def column_flag(kind: str, name: str, given: str, file: str = "") -> str:
    """Format a flag as it is typed in a shell, with the sensor's name where that is needed."""
    is_plain = kind in ("", "imu", "gnss", "position") and (kind != "position" or name[0] != "q")
    sensor = "" if is_plain else f"{kind}."
    return "--column " + shlex.quote(f"{file}{':' * bool(file)}{sensor}{name}={given}")


def _parsed(text: str) -> ColumnAssignment:
    if not (parts := _FORM.fullmatch(text.strip())) or not parts[4].strip():
        raise InputError(
            f"--column takes NAME=HEADER or NAME=HEADER:UNIT, such as gx=roll_rate:deg/s, "
            f"not {text!r:.80}"
        )
    file, sensor, name, given = parts.groups("")
    kind, name = sensor.lower().replace("gps", "gnss"), squash(name)
    if kind and kind not in _NAMES:
        raise InputError(f"--column {text!r:.80}: the sensor must be one of {', '.join(_NAMES)}")
    columns = [(k, each) for k in ([kind] if kind else _NAMES) for each in _NAMES[k].values()]
    found = [(k, each) for k, each in columns if name == each.names[0]]
    found = found or [(k, each) for k, each in columns if name in each.names]
    if not found:
        names = ", ".join(dict.fromkeys(each.names[0] for _, each in columns))
        raise InputError(f"--column {text!r:.80}: the name before = must be one of {names}")
    usual_kind, column = found[0]
    kind = kind if column is TIME else usual_kind
    return ColumnAssignment(text, file, kind, column.names[0], given.strip())
