"""Decides which headings are accepted for a sensor's columns in one file."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from ....sensors import AIDS
from ....sensors.common.columns import Column
from .assignments import ColumnAssignments
from .header import header_by_shape
from .headings import is_time
from .table import Spelling
from .xsens import xsens_columns

_AID_FILES = {aid.file for aid in AIDS} - {"gnss"}
_UNMISTAKABLE = {"mx", "my", "mz", "pressure", "fluidpressure", "staticpressure"}


def spelling(
    assignments: ColumnAssignments,
    files: Sequence[Path],
    named: Mapping[str, Path],
    file: Path,
    kind: str,
) -> Spelling:
    """Return a function that adapts a column's accepted names to this file.

    If the file is not named after the sensor, a heading may begin with the sensor's name. For an
    aiding sensor it must, unless the name is unambiguous: a column "speed" need not be a wheel
    speed.
    """
    prefixes = ("gnss", "gps") if kind == "gnss" else (kind,)
    known = xsens_columns(file) if kind != "imu2" else {}

    def given(column: Column) -> str:
        found = assignments.find(file, kind, column)
        # A bare number is meant for the files that have no header, if there are any.
        is_bare = found and not found.file and re.fullmatch(r"\d+([:+(\[].*)?", found.given)
        if is_bare and not _lacks_header(file) and any(map(_lacks_header, files)):
            found = None
        return found.given if found else known.get(column.names[0], "")

    def spell(column: Column) -> Column:
        names = column.names
        if file != named.get(kind) and not is_time(column):
            if kind in _AID_FILES:
                names = tuple(n for n in names if n.startswith(kind) or n in _UNMISTAKABLE)
            names += tuple(prefix + name for name in column.names for prefix in prefixes)
        return column._replace(names=names, given=given(column))

    return spell


def _lacks_header(file: Path) -> bool:
    shaped = header_by_shape(file)
    return bool(shaped and not any(shaped[0].layout.headings))
