"""Writes the trajectory as CSV and in the TUM format."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..rows import STATUS_BY_INDEX, EstimateRows
from . import table_text

WriteRows = Callable[[EstimateRows], object]

CSV_HEADER = "t,x,y,z,lat,lon,alt,vx,vy,vz,qx,qy,qz,qw,sd_x,sd_y,sd_z,sd_yaw,roll,pitch,yaw,status"
_LOCAL_HEADER = ",sd_local_x,sd_local_y,sd_local_z,sd_local_yaw"


@contextmanager
def csv_writer(path: Path, lacks_fixes: bool = False) -> Iterator[WriteRows]:
    with path.open("wb") as file:
        file.write(f"{CSV_HEADER}{_LOCAL_HEADER * lacks_fixes}\n".encode())
        yield lambda rows: file.write(_csv_lines(rows))


@contextmanager
def tum_writer(path: Path) -> Iterator[WriteRows]:
    with path.open("wb") as file:
        file.write(b"# timestamp tx ty tz qx qy qz qw\n")
        yield lambda rows: file.write(_tum_lines(rows))


def _csv_lines(rows: EstimateRows) -> bytes:
    columns = [
        table_text.seconds(rows.stamp_ns),
        *table_text.decimals(rows.position_m, 6),
        *table_text.decimals(rows.geodetic[:, :2], 9),
        *table_text.decimals(rows.geodetic[:, 2:], 4),
        *table_text.decimals(rows.velocity_mps, 6),
        *table_text.decimals(rows.q_map_base, 9),
        *table_text.decimals(rows.sd_position_m, 6),
        *table_text.decimals(rows.sd_attitude_rad[:, 2:], 6),
        *table_text.decimals(rows.rpy_rad, 6),
        table_text.words(rows.status, [status.value for status in STATUS_BY_INDEX]),
    ]
    if rows.lacks_fixes:
        columns += table_text.decimals(rows.sd_local[:, [0, 1, 2, 5]], 6)
    return table_text.lines(columns, ",")


def _tum_lines(rows: EstimateRows) -> bytes:
    columns = [
        table_text.seconds(rows.stamp_ns[rows.has_position]),
        *table_text.decimals(rows.position_m[rows.has_position], 6),
        *table_text.decimals(rows.q_map_base[rows.has_position], 9),
    ]
    return table_text.lines(columns, " ")
