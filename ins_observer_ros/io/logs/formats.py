"""Detects the format of a recording from its contents, without importing any format's library."""

import re
from pathlib import Path

from ...errors import InputError
from ...sensors.common.columns import TIME
from .autopilot.dataflash_text import is_ardupilot_imu, is_dataflash_text, is_telemetry_text
from .autopilot.exports import export_header
from .autopilot.px4_csv import is_px4_imu
from .csv.header import header_by_shape, header_of
from .csv.lines import first_lines
from .csv.nmea import is_nmea
from .csv.ros_export import is_ros_export
from .csv.rtklib import is_rtklib
from .csv.search import kind_by_name, text_files
from .kitti import is_oxts

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
MCAP_MAGIC = b"\x89MCAP0\r\n"
SQLITE_MAGIC = b"SQLite format 3\0"
ROS1_MAGIC = b"#ROSBAG V2.0\n"
_FORMATS = {
    "bag": (ZSTD_MAGIC, MCAP_MAGIC, SQLITE_MAGIC, ROS1_MAGIC),
    "ulog": (b"ULog\x01\x12\x35",),
    "dataflash": (b"\xa3\x95",),
}
BAG_ENDINGS = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd", ".bag", ".bag.active")
_READABLE = (
    "a ROS bag, a PX4 .ulg, an ArduPilot .bin or .log, a CSV file, a folder of them, or a .zip"
)
_TELEMETRY = re.compile(rb"\x00[\x03-\x0e].{6}[\xfd\xfe]", re.DOTALL)
"""A ``.tlog`` begins with a Unix time in microseconds, followed by a MAVLink packet."""


def recording_in(path: Path) -> Path:
    """Return the single text file or the KITTI folder that is the recording, or else ``path``."""
    if is_oxts(path / "oxts"):
        return path / "oxts"
    files = text_files(path) if path.is_dir() and not bag_files(path) else []
    if any(kind_by_name(file) == "imu" for file in files):
        return path
    whole = [
        f for f in files if is_dataflash_text(first_lines(f)) or is_ros_export(f, len(files) > 1)
    ]
    if len(whole) > 1:
        raise InputError(
            f"{path} contains several recordings, such as {whole[0].name}: give the path of one"
        )
    return whole[0] if whole else path


def format_of(path: Path) -> str:
    """Return bag, ulog, ulog csv, dataflash, dataflash text, ros csv, kitti or csv."""
    if path.is_dir():
        return _format_of_folder(path)
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a file: give {_READABLE}")
    head = first_bytes(path)
    for name, magics in _FORMATS.items():
        if head.startswith(magics):
            return name
    if not head:
        raise InputError(f"{path} is empty")
    lines = first_lines(path)
    if _TELEMETRY.match(head) or is_telemetry_text(lines):
        raise InputError(
            f"{path} is MAVLink telemetry, which has only a few IMU samples per second. That is "
            "too few for navigation: give the autopilot's own log (.bin or .ulg)"
        )
    if is_dataflash_text(lines):
        return "dataflash text"
    if is_ros_export(path):
        return "ros csv"
    is_part = path.name == "metadata.yaml" or is_rtklib(lines) or is_nmea(lines)
    if is_part or _export_format(path):
        raise InputError(f"{path} is only a part of a recording: give its folder, {path.parent}")
    if path.suffix.lower() in (".csv", ".tsv") or header_of(path, (TIME,)) or header_by_shape(path):
        return "csv"
    raise InputError(f"{path} is not in a supported format: give {_READABLE}")


def _format_of_folder(folder: Path) -> str:
    if is_oxts(folder):
        return "kitti"
    files = text_files(folder)
    named = [file for file in files if kind_by_name(file) == "imu"]
    if not named and (bag_files(folder) or (folder / "metadata.yaml").exists()):
        return "bag"
    if not files:
        raise InputError(f"{folder} contains no recording: give {_READABLE}")
    if name := next(filter(None, map(_export_format, named or files)), None):
        return name
    return "csv"


def _export_format(file: Path) -> str | None:
    """Return the format if the file is the IMU table exported from an autopilot log."""
    if header := export_header(file):
        if is_px4_imu(header):
            return "ulog csv"
        if is_ardupilot_imu(header):
            return "dataflash text"
    return None


def first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def bag_files(folder: Path) -> list[Path]:
    """Hidden files are left out, because macOS adds one beside each file that it copies."""
    files = (file for file in folder.iterdir() if file.name.lower().endswith(BAG_ENDINGS))
    return sorted(file for file in files if file.is_file() and not file.name.startswith("."))
