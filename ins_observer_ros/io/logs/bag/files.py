"""Finds the files of a bag, sorts them, decompresses them and opens them."""

import re
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import yaml
import zstandard

from ....errors import InputError
from ..formats import MCAP_MAGIC, ROS1_MAGIC, SQLITE_MAGIC, ZSTD_MAGIC, bag_files, first_bytes
from . import mcap, ros1, sqlite
from .storage import Storage, Warn

_PARTS = (
    re.compile(r"(?P<number>\d+)_(?P<stem>.*?)_?\d{4}_\d\d_\d\d-\d\d_\d\d_\d\d\.[.\w]+"),
    re.compile(r"(?P<stem>.*)_(?P<number>\d+)\.[.\w]+"),
)
"""File names of a split bag. Newer recorders put the part number first and the start time last."""


def open_storages(path: Path, warn: Warn, resources: ExitStack) -> tuple[str, list[Storage]]:
    """Return the name of the format, and the bag's files in the order of recording."""

    def scratch() -> Path:
        return Path(resources.enter_context(TemporaryDirectory(prefix="ins-observer-")))

    name, storages = "", list[Storage]()
    files = _parts(path, warn) if path.is_dir() else [path]
    for file in files:
        try:
            name, storage = _open(file, warn, scratch, resources)
        except InputError as error:
            if not storages:
                raise
            warn(
                f"{error}: this file is left out"
                # A recorder that lost power leaves an empty last file.
            )
        else:
            storages.append(storage)
    return name, storages


def _open(
    path: Path, warn: Warn, scratch: Callable[[], Path], resources: ExitStack
) -> tuple[str, Storage]:
    if first_bytes(path).startswith(ZSTD_MAGIC):
        path = _unpacked(path, scratch())
    head = first_bytes(path)
    if head.startswith(MCAP_MAGIC):
        return "ROS 2 bag (MCAP)", mcap.McapStorage(path, warn)
    if head.startswith(SQLITE_MAGIC):
        return "ROS 2 bag (sqlite3)", sqlite.SqliteStorage(path, warn, scratch)
    if head.startswith(ROS1_MAGIC):
        return "ROS 1 bag", ros1.open_ros1(path, warn, resources)
    raise InputError(f"{path.name} is {'not a bag' if head else 'empty'}")


def _unpacked(path: Path, folder: Path) -> Path:
    """Decompress as much as possible. If data is missing, the storage reader warns of it later."""
    target = folder / path.name.removesuffix(".zstd")
    with path.open("rb") as packed, target.open("wb") as file, suppress(zstandard.ZstdError):
        zstandard.ZstdDecompressor().copy_stream(packed, file)
    return target


def _parts(folder: Path, warn: Warn) -> list[Path]:
    # If compression was interrupted, both forms exist. The uncompressed one is used.
    present = {file.name.removesuffix(".zstd"): file for file in reversed(bag_files(folder))}
    if not present:
        raise InputError(
            f"{folder} has a metadata.yaml, but no .mcap or .db3 file: copy the whole bag again"
        )
    listed = _listed_names(folder / "metadata.yaml")
    if any(name in present for name in listed):
        for name in (name for name in listed if name not in present):
            warn(f"{name} is missing from the bag: the other files are used")
        # Parts that were recorded after the list was last written belong to the bag too.
        later = (name for name in present.keys() - listed if _stem(name) == _stem(listed[0]))
        names = [*listed, *sorted(later, key=_part_number)]
        return [present[name] for name in names if name in present]
    if not any(".bag" in name for name in present):
        warn(
            "the bag has no readable metadata.yaml, probably because of a power loss: "
            "its files are read without it"
        )
    numbers = {_part_number(name): file for name, file in present.items()}
    if len(present) > 1 and (len(numbers) < len(present) or -1 in numbers):
        found = ", ".join(sorted(present))
        raise InputError(f"{folder} contains several bags ({found:.200}): give the path of one")
    return [numbers[number] for number in sorted(numbers)]


def _part_number(name: str) -> int:
    part = _part(name)
    return int(part["number"]) if part else -1


def _stem(name: str) -> str:
    part = _part(name)
    return part["stem"] if part else name


def _part(name: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(name) for form in _PARTS)), None)


def _listed_names(metadata: Path) -> list[str]:
    try:
        information = yaml.safe_load(metadata.read_bytes())["rosbag2_bagfile_information"]
        return [
            Path(name).name.removesuffix(".zstd") for name in information["relative_file_paths"]
        ]
    except (OSError, yaml.YAMLError, LookupError, TypeError, ValueError):
        return []
