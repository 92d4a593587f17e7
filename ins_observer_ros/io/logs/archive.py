"""Unpacks a recording from a ZIP archive into a temporary folder."""

import shutil
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from ...errors import InputError
from .csv.search import TEXT_ENDINGS
from .formats import BAG_ENDINGS, first_bytes
from .log import printable

# These two only limit the disk space and the time that an archive can take.
MAX_UNPACKED_BYTES = 1 << 30
MAX_FILES = 100_000
_AUTOPILOT_ENDINGS = (".ulg", ".bin")
_ENDINGS = (*TEXT_ENDINGS, *BAG_ENDINGS, *_AUTOPILOT_ENDINGS, ".yaml", ".db3-wal", ".tlog")
_UNPACK_ADVICE = "unpack it yourself and give the folder"
_DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError, OSError)


def is_archive(path: Path) -> bool:
    return path.is_file() and first_bytes(path).startswith((b"PK\x03\x04", b"PK\x05\x06"))


def unpack(archive: Path, folder: Path) -> Path:
    """Unpack the files that may belong to the recording into ``folder``, and return its path."""
    try:
        with zipfile.ZipFile(archive) as source:
            members = _wanted(archive, source.infolist())
            for name, member in members.items():
                (target := folder / name).parent.mkdir(parents=True, exist_ok=True)
                # The zipfile module stops at the declared size, which has been checked.
                with source.open(member) as packed, target.open("xb") as file:
                    shutil.copyfileobj(packed, file)
    except InputError:
        raise
    except _DAMAGED as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            printable(f"{archive} cannot be unpacked ({cause}): {_UNPACK_ADVICE}")
        ) from None
    return _recording(folder, [folder / name for name in members])


def _wanted(archive: Path, members: list[zipfile.ZipInfo]) -> dict[PurePosixPath, zipfile.ZipInfo]:
    """Select the members to unpack, leaving out images, point clouds and macOS's hidden files."""
    named = {PurePosixPath(m.filename.replace("\\", "/")): m for m in members if not m.is_dir()}
    if PurePosixPath("[Content_Types].xml") in named:
        raise InputError(f"{archive} is a spreadsheet or a document: save it as CSV")
    for name in named:
        if name.is_absolute() or ".." in name.parts or ":" in "".join(name.parts[:1])[:2]:
            raise InputError(
                f"{archive} contains the path {str(name)!r:.80}, which points outside the "
                "archive: pack the recording again with relative paths"
            )
    names = [name for name in named if name.name.lower().endswith(_ENDINGS)]
    names = [n for n in names if not any(part.startswith((".", "__MACOSX")) for part in n.parts)]
    names = [name for name in names if "oxts" in name.parts] or names
    wanted = {name: named[name] for name in names}
    size = sum(member.file_size for member in wanted.values())
    if not wanted:
        raise InputError(
            f"{archive} contains no bag, autopilot log or text file: "
            "check that it is the right archive"
        )
    if size > MAX_UNPACKED_BYTES or len(wanted) > MAX_FILES:
        raise InputError(
            f"{archive} unpacks to {size / 2**30:.1f} GiB in {len(wanted):,} files, and the "
            f"limit is {MAX_UNPACKED_BYTES / 2**30:g} GiB and {MAX_FILES:,} files: {_UNPACK_ADVICE}"
        )
    if any(member.flag_bits & 1 for member in wanted.values()):
        raise InputError(f"{archive} needs a password: {_UNPACK_ADVICE}")
    # With other compression methods, zipfile does not limit the memory that it uses.
    if {m.compress_type for m in wanted.values()} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise InputError(
            f"{archive} uses a compression method other than deflate: {_UNPACK_ADVICE}"
        )
    return wanted


def _recording(folder: Path, files: list[Path]) -> Path:
    """Return the autopilot log if there is just one, or else the folder that has the files."""
    files = [f for f in files if not f.name.lower().startswith(("readme", "licen"))] or files
    logs = [file for file in files if file.suffix.lower() in _AUTOPILOT_ENDINGS]
    if len(logs) == 1 and not any(file.suffix.lower() == ".csv" for file in files):
        return logs[0]
    while len(tops := {file.relative_to(folder).parts[0] for file in files}) == 1:
        if not (folder / min(tops)).is_dir():
            break
        folder /= min(tops)
    return folder
