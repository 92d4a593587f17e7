"""Reads tables of fixes, and converts other tools' accuracy, altitude and velocity columns."""

import math
from pathlib import Path

from ....sensors.common.columns import DEGREES, LENGTH, SPEED, Column, column
from .assignments import COLUMNS
from .phone import is_phyphox
from .source import ConvertedRows, RowSource, TableClock, Warn
from .table import Spelling, Table, as_documented


def _extra(names: str, units: dict[str, float]) -> Column:
    return column(names, units, required=False)._replace(may_be_text=True)


_ACCURACIES = (
    _extra("horizontalaccuracy", LENGTH),
    _extra("verticalaccuracy", LENGTH | {"deg": 1.0}),  # phyphox on iOS mislabels its metres
)
_NAV_SAT_FIX = tuple(_extra(f"positioncovariance{k}", {}) for k in (0, 4, 8, "type"))
_POSE = tuple(_extra(f"posecovariance{k}", {}) for k in (0, 7, 14))
_PHONE = (
    _extra("altitudewgs84 heightwgs84", LENGTH),
    _extra("speed velocity", SPEED),
    _extra("bearing direction course", DEGREES),
    _extra("speedaccuracy", SPEED),
)
FIX_COLUMNS = {
    kind: tuple(c._replace(required=False) if "alt" in c.names else c for c in COLUMNS[kind])
    for kind in ("gnss", "position")
}
"""The columns of each kind of fix, with the altitude optional."""
_DEVIATIONS = {"gnss": ["sde", "sdn", "sdu"], "position": ["sdx", "sdy", "sdz"]}
_MOTION = ["ve", "vn", "sdve", "sdvn"]


def fix_table(
    path: Path,
    kind: str,
    warn: Warn,
    imu: TableClock | None,
    *,
    spelling: Spelling = as_documented,
    is_shared: bool = False,
) -> RowSource:
    """``kind`` is gnss or position."""
    extras = (*_ACCURACIES, *_NAV_SAT_FIX, *_PHONE) if kind == "gnss" else _POSE
    table = Table(path, kind, warn, imu, FIX_COLUMNS[kind] + extras, spelling, is_shared)
    found = set(table.names)
    if not found & {each.names[0] for each in extras} and found & {"alt", "z"}:
        return table
    is_phone = "horizontalaccuracy" in found
    has_other_sd = is_phone or bool(found & {"positioncovariance0", "posecovariance0"})
    sd_names = _DEVIATIONS[kind] * (has_other_sd and _DEVIATIONS[kind][0] not in found)
    has_course = is_phone and found >= {"speed", "bearing"}
    motion_names = _MOTION * (has_course and not found & {"ve", "sdve"})
    given = {*found, "alt", *sd_names, *motion_names}
    names = [each.names[0] for each in COLUMNS[kind] if each.names[0] in given]

    def convert(values: list[float]) -> list[float]:
        row = dict(zip(table.names, values, strict=True))
        if math.isfinite(altitude_m := row.get("altitudewgs84", math.nan)):
            row["alt"] = altitude_m
        if sd_names:
            row.update(zip(sd_names, _deviations(row), strict=True))
        if motion_names:
            row.update(zip(motion_names, _motion(row), strict=True))
        return [row.get(name, math.nan) for name in names]

    source = ConvertedRows(table, names, convert)
    stated = dict(zip(table.names, table.states_unit, strict=True))
    source.states_unit = [stated.get(name, False) for name in names]
    source.is_above_sea_level = is_phone and is_phyphox(table) and "altitudewgs84" not in found
    return source


def _deviations(row: dict[str, float]) -> list[float]:
    """Return the standard deviations. The tools write zero or a negative number for unknown."""
    if "horizontalaccuracy" in row:
        sizes = [row["horizontalaccuracy"]] * 2 + [row.get("verticalaccuracy", math.nan)]
        return [size if size > 0.0 else math.nan for size in sizes]
    if row.get("positioncovariancetype") == 0:
        return [math.nan] * 3
    columns = _NAV_SAT_FIX[:3] if "positioncovariance0" in row else _POSE
    variances = (row.get(each.names[0], math.nan) for each in columns)
    return [math.sqrt(variance) if variance > 0.0 else math.nan for variance in variances]


def _motion(row: dict[str, float]) -> list[float]:
    speed_mps, sd_mps = row["speed"], row.get("speedaccuracy", math.nan)
    # If the speed is unknown, Android writes zero and iOS a negative number.
    if not (speed_mps > 0.0 and 0.0 <= row["bearing"] <= 360.0):
        return [math.nan] * 4
    sd_mps = sd_mps if sd_mps > 0.0 else math.nan
    return [*east_north(speed_mps, row["bearing"]), sd_mps, sd_mps]


def east_north(speed_mps: float, course_deg: float) -> tuple[float, float]:
    course_rad = math.radians(course_deg) if math.isfinite(course_deg) else math.nan
    return speed_mps * math.sin(course_rad), speed_mps * math.cos(course_rad)
