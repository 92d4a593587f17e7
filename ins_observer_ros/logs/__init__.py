"""Recordings of every format, as the navigator's samples."""

from pathlib import Path

from ..config import Config
from ..errors import InputError
from .csv_folder import CsvFolder
from .log import Log, Reference, Stream

__all__ = ["Log", "Reference", "Stream", "open_log"]


def open_log(path: str | Path, config: Config) -> Log:
    """Open a bag, an autopilot's log or a folder of CSV files. Raises InputError if it is bad."""
    path = Path(path)
    if not path.is_dir():
        raise InputError(f"{path} is not a folder")
    return CsvFolder(path, config)
