"""Reads and writes the state file. A write is atomic, and errors are reported but not raised."""

import contextlib
import glob
import os
import threading
from pathlib import Path

from .contents import SavedState, from_text, to_text

MAX_BYTES = 1 << 20  # This is hundreds of times the size of a real state file.
WAIT_S = 2.0  # A disk may hang, and ros2 launch gives a node only 5 s to end.
ANY = "any"


class StateFile:
    def __init__(self, path: str, vehicle: dict[str, str]) -> None:
        self._name, self._vehicle = path, vehicle
        self.problem: str | None = None
        """The warning about the last read or write, or None if that succeeded."""
        self._writer: threading.Thread | None = None

    def read(self) -> SavedState | None:
        """The saved state, or None if there is no file yet or there is a ``problem``."""
        try:
            record, self.problem = self._read_checked(), None
        except (OSError, ValueError) as error:
            why = f"cannot be read ({error.strerror})" if isinstance(error, OSError) else error
            self.problem = (
                f"state_file {self._name!r} {why}, so it is neither used nor overwritten. "
                "Delete it, or set state_file to another path."
            )
            return None
        return record

    def write_soon(self, record: SavedState) -> bool:
        """Starts to write in another thread. Returns False if the last write has not ended."""
        if self._writer and self._writer.is_alive():
            return False
        self._writer = threading.Thread(None, self._write, "state_file", (record,), daemon=True)
        try:
            self._writer.start()
        # No thread can be started, for example while Python exits.
        except RuntimeError:
            self._writer = None
            self._write(record)
        return True

    def wait(self) -> None:
        if self._writer:
            self._writer.join(WAIT_S)

    @property
    def _path(self) -> Path:
        """The path with links resolved, so that a write replaces the target and not the link."""
        return Path(os.path.realpath(os.path.expanduser(self._name)))  # noqa: PTH111 (never raises)

    def _read_checked(self) -> SavedState | None:
        path = self._path
        if not path.exists():
            return None
        if not path.is_file() or path.stat().st_size > MAX_BYTES:
            raise ValueError("is not a state file")
        if not (content := path.read_bytes()):
            return None
        record = from_text(content.decode("utf-8-sig", errors="replace"))
        for name, ours in self._vehicle.items():
            theirs = record.vehicle.get(name, ours)
            if theirs != ours and ANY not in (theirs, ours):
                raise ValueError(
                    f"is another vehicle's (its {name} is {theirs!r:.60}, not {ours!r})"
                )
        return record

    def _write(self, record: SavedState) -> None:
        try:
            self._read_checked()
        except (OSError, ValueError):
            self.read()
            return
        try:
            _replace(self._path, to_text(record))
        except ValueError:
            pass  # An estimate with absurd values is not saved.
        except OSError as error:
            self.problem = (
                f"state_file {self._name!r} cannot be written ({error.strerror}), so the state is "
                "not saved. Free some disk space, or choose a folder that you may write to."
            )
        else:
            self.problem = None


def _replace(path: Path, text: str) -> None:
    """Writes a temporary file and renames it, so that a power cut leaves a complete file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    for leftover in path.parent.glob(f".{glob.escape(path.name)}.[0-9]*.partial"):
        leftover.unlink(missing_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
    # Not every file system can sync a folder.
    with contextlib.suppress(OSError):
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
