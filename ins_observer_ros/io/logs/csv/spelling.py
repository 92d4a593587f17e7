"""The headings by which a sensor's columns are sought in one file."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from ....sensors import AIDS
from ....sensors.common.columns import Column
from .assignments import Assignments
from .header import header_by_shape
from .headings import is_time
from .table import Spelling
from .xsens import xsens_columns

_AID_FILES = {aid.file for aid in AIDS} - {"gnss"}
_UNMISTAKABLE = {"mx", "my", "mz", "pressure", "fluidpressure", "staticpressure"}


def spelling(
    assignments: Assignments,
    files: Sequence[Path],
    named: Mapping[str, Path],
    file: Path,
    kind: str,
) -> Spelling:
    """In a file that is not named after it, a column may begin with its sensor's name.

    An aid's must, unless it is unmistakable: any speed or yaw is not the wheels' or a compass's.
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
