"""Writes output files safely: all of them or none, and never over an input."""

import json
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ...errors import InputError

TRAJECTORY = "trajectory.csv"
PARAMETERS = "parameters.yaml"
SUMMARY = "summary.json"
REPORT = "report.html"
TUM = "trajectory.tum"
GEOJSON = "trajectory.geojson"
BAG = "trajectory_bag"
RUN_FILES = (TRAJECTORY, PARAMETERS, SUMMARY, REPORT, TUM, GEOJSON, BAG)

_STOP_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


@contextmanager
def staged_output(folder: Path, obsolete: Collection[str] = ()) -> Iterator[Path]:
    """Yields a hidden folder to write in. On success, its entries move to ``folder``.

    The entries of ``folder`` that are named in ``obsolete`` are then removed.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, not a folder: choose another place for the output")
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    scratch = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=folder))
    new, old = scratch / "new", scratch / "old"
    try:
        new.mkdir()
        old.mkdir()
        yield new
        # Ignore Ctrl-C here, because stopping would leave a mix of files from two runs.
        with on_stop_signals(lambda _: None):
            _move_into_place(new, folder, old, obsolete)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        if is_new and not any(folder.iterdir()):
            folder.rmdir()


def earlier_outputs(folder: Path) -> list[str]:
    """The files that the summary of the previous run in ``folder`` lists."""
    try:
        listed = json.loads((folder / SUMMARY).read_bytes())["files"]
        return [name for name in RUN_FILES if name in listed]
    except (OSError, ValueError, LookupError, TypeError):
        return []


def refuse_to_overwrite(inputs: Sequence[Path], folder: Path, names: Collection[str]) -> None:
    """Raises if replacing ``names`` in ``folder`` would change one of ``inputs``."""
    for source in inputs:
        if _is_same_file(source, folder):
            raise InputError(f"{folder} is the input itself: choose another place for the output")
        parts = [source, *source.iterdir()] if source.is_dir() else [source]
        places = {place for part in parts for place in (part, *part.resolve().parents)}
        for name in names:
            if any(_is_same_file(folder / name, place) for place in places):
                raise InputError(
                    f"writing {folder / name} would replace the input {source}: "
                    "choose another place for the output"
                )


@contextmanager
def on_stop_signals(handler: Callable[[int], None]) -> Iterator[None]:
    """Calls ``handler`` on Ctrl-C, SIGTERM and SIGHUP, except for those that are ignored."""
    numbers = _STOP_SIGNALS if threading.current_thread() is threading.main_thread() else []
    earlier = {
        number: signal.signal(number, lambda received, _: handler(received))
        for number in numbers
        if signal.getsignal(number) is not signal.SIG_IGN
    }
    try:
        yield
    finally:
        for number, earlier_handler in earlier.items():
            signal.signal(number, earlier_handler)


def _move_into_place(new: Path, folder: Path, old: Path, obsolete: Collection[str]) -> None:
    # The old summary is removed first and the new one is added last. So whenever a summary exists,
    # the files that it lists belong to the same run.
    names = sorted((entry.name for entry in new.iterdir()), key=SUMMARY.__eq__)
    leaving = sorted({*names, *obsolete}, key=SUMMARY.__ne__)
    for name in leaving:
        if (folder / name).is_dir() and not (name == BAG and name in obsolete):
            raise InputError(
                f"{folder / name} is an existing folder, which the output would replace: "
                "move it, or choose another place for the output"
            )
    for name in leaving:
        if os.path.lexists(folder / name):
            (folder / name).rename(old / name)
    for name in names:
        (new / name).rename(folder / name)


def _is_same_file(a: Path, b: Path) -> bool:
    return a.exists() and b.exists() and a.samefile(b)
