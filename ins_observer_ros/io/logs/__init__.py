"""Opens a recording of any supported format and reads it as the navigator's samples."""

from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from ...config.values import Config
from ...errors import InputError
from .archive import is_archive, unpack
from .autopilot.px4_csv import Px4Csv
from .csv.assignments import ColumnAssignments
from .csv.folder import CsvFolder
from .csv.ros_export import RosExport
from .formats import format_of, recording_in
from .kitti import KittiOxts
from .log import Log, OnboardEstimate, Stream

__all__ = ["Log", "OnboardEstimate", "Stream", "open_log"]

_PACKAGES = {"bag": "rosbags mcap pyyaml", "ulog": "pyulog", "dataflash": "pymavlink"}


def open_log(path: str | Path, config: Config, columns: Iterable[str] = ()) -> Log:
    """Open a bag, an autopilot log, text files or an archive.

    ``columns`` says what the columns of a text file contain, in the syntax of ``--column``. Raises
    InputError if the recording cannot be used.
    """
    path, assignments = Path(path), ColumnAssignments(columns)
    try:
        if not is_archive(path):
            return _open(path, config, assignments)
        with ExitStack() as scratch:
            folder = Path(scratch.enter_context(TemporaryDirectory(prefix="ins-observer-")))
            try:
                log = _open(unpack(path, folder), config, assignments)
            except InputError as error:
                raise InputError(str(error).replace(str(folder), str(path))) from None
            log.adopt_scratch_folder(scratch.pop_all(), folder, path)
            return log
    except OSError as error:
        raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from None


def _open(path: Path, config: Config, assignments: ColumnAssignments) -> Log:
    # With --column, a table is read as plain CSV, even if a reader for its tool exists.
    path = path if assignments else recording_in(path)
    name = format_of(path)
    if name == "csv" or (assignments and name == "ros csv"):
        return CsvFolder(path, config, assignments)
    log = _reader(name)(path, config)
    if assignments:
        log.warn(f"--column is ignored: it applies only to CSV files, and this is {log.format}")
    return log


def _reader(name: str) -> type[Log]:
    """Import the reader only now, so that the libraries of other formats need not be installed."""
    try:
        if name == "bag":
            from .bag.reader import Bag

            return Bag
        if name == "ulog":
            from .autopilot.ulog import Px4Ulog

            return Px4Ulog
        if name.startswith("dataflash"):
            from .autopilot.ardupilot import ArduPilotLog, ArduPilotText

            return ArduPilotLog if name == "dataflash" else ArduPilotText
    except ImportError as error:
        raise InputError(
            f"reading this log needs the library {error.name}, which is not installed. Use a "
            "virtual environment (venv), so that the NumPy of ROS is not replaced, and run: "
            f"pip install {_PACKAGES[name.split()[0]]}"
        ) from None
    return {"ulog csv": Px4Csv, "ros csv": RosExport, "kitti": KittiOxts}[name]
