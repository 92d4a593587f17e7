"""The trajectory as CSV and in the TUM format."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..rows import STATUSES, Rows
from . import text

Write = Callable[[Rows], object]

CSV_HEADER = "t,x,y,z,lat,lon,alt,vx,vy,vz,qx,qy,qz,qw,sd_x,sd_y,sd_z,sd_yaw,roll,pitch,yaw,status"
_LOCAL_HEADER = ",sd_local_x,sd_local_y,sd_local_z,sd_local_yaw"


@contextmanager
def csv_writer(path: Path, lacks_fixes: bool = False) -> Iterator[Write]:
    with path.open("wb") as file:
        file.write(f"{CSV_HEADER}{_LOCAL_HEADER * lacks_fixes}\n".encode())
        yield lambda rows: file.write(_csv_lines(rows))


@contextmanager
def tum_writer(path: Path) -> Iterator[Write]:
    with path.open("wb") as file:
        file.write(b"# timestamp tx ty tz qx qy qz qw\n")
        yield lambda rows: file.write(_tum_lines(rows))


def _csv_lines(rows: Rows) -> bytes:
    columns = [
        text.seconds(rows.stamp_ns),
        *text.decimals(rows.position_m, 6),
        *text.decimals(rows.geodetic[:, :2], 9),
        *text.decimals(rows.geodetic[:, 2:], 4),
        *text.decimals(rows.velocity_mps, 6),
        *text.decimals(rows.q_map_base, 9),
        *text.decimals(rows.sd_position_m, 6),
        *text.decimals(rows.sd_attitude_rad[:, 2:], 6),
        *text.decimals(rows.rpy_rad, 6),
        text.words(rows.status, [status.value for status in STATUSES]),
    ]
    if rows.lacks_fixes:
        columns += text.decimals(rows.sd_local[:, [0, 1, 2, 5]], 6)
    return text.lines(columns, ",")


def _tum_lines(rows: Rows) -> bytes:
    columns = [
        text.seconds(rows.stamp_ns[rows.located]),
        *text.decimals(rows.position_m[rows.located], 6),
        *text.decimals(rows.q_map_base[rows.located], 9),
    ]
    return text.lines(columns, " ")
