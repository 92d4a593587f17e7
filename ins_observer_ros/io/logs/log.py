"""What every reader gives."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Literal, NamedTuple

from ...config.values import Config
from ...errors import InputError
from ...geometry.rotation import Quaternion, Vector
from ...sensors import Sample
from .csv.source import Clock

Airframe = Literal["multirotor", "fixed_wing", "wheeled"]


class Stream(NamedTuple):
    """A topic, a message name or a file."""

    name: str
    type: str
    count: int | None  # type: ignore[assignment]  # hides tuple.count
    """None where only reading it all would tell."""
    used_as: str | None
    """The navigator's input that it feeds: imu, fix, an aid or tf_static."""


class Reference(NamedTuple):
    """A part of the log's own on-board estimate. It is for comparison, and never an input."""

    stamp_ns: int
    q_enu_base: Quaternion | None = None
    geodetic: Vector | None = None
    velocity_enu_mps: Vector | None = None


def printable(text: str) -> str:
    """One line that is safe on a terminal, whatever the names in a damaged file hold."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


class Log(ABC):
    """An open recording. Use it in a ``with`` block."""

    format: str
    airframe: Airframe | None = None
    """Where the log says what kind of vehicle it is from."""
    has_fixed_units = False
    """Whether the format settles the IMU's units and axes, so that no driver can be to blame."""
    names_frames = True
    """Whether its samples can have a ``frame_id``."""
    is_above_sea_level = False
    """Whether its altitudes are, for want of what would take them to the ellipsoid."""
    truth_path: Path | None = None
    """A true trajectory that comes with it."""
    clock = Clock()
    columns: Sequence[str] = ()
    """What the user said of its columns, each as ``--column`` takes it."""

    def __init__(self, path: Path, config: Config) -> None:
        self.path = path
        self.streams: list[Stream] = []
        self.suggested: dict[str, object] = {}
        """Parameter values that the log implies, such as the topics that were found."""
        self._notes: dict[str, str] = {}
        self._unpacked: tuple[str, str] | None = None
        self.spans_s: dict[str, list[tuple[float, float]]] = {}
        """When a warning held, for those that have a time, counted from the first IMU sample."""
        self._warnings: dict[str, str] = {}
        with ExitStack() as self._resources:
            self._open(config)
            self._resources = self._resources.pop_all()
        if not config["imu.topic"] and all(stream.used_as != "imu" for stream in self.streams):
            self.warn("No IMU is used, since imu.topic is empty.", is_fault=False)
        if self.is_above_sea_level:
            self.warn(
                "The altitudes are above sea level, not above the ellipsoid, because the log does "
                "not give the geoid height. The two can differ by up to 107 m.",
                is_fault=False,
            )

    @abstractmethod
    def _open(self, config: Config) -> None:
        """Find what there is to read. Whatever must be closed goes into ``_resources``."""

    @abstractmethod
    def samples(self) -> Iterator[Sample]:
        """The samples in their order of arrival, from the start on each call."""

    @abstractmethod
    def progress(self) -> float:
        """How much of the log the latest ``samples()`` has read, from 0 to 1."""

    def reference(self) -> Iterator[Reference]:
        """The on-board estimate, if there is one."""
        return iter(())

    @property
    def warnings(self) -> list[str]:
        """What was wrong with the file so far, a line each. More may come while reading."""
        return list(self._warnings.values())

    @property
    def notes(self) -> list[str]:
        """What is good to know about the log, though nothing is wrong with it."""
        return list(self._notes.values())

    def warn(self, message: str, key: str = "", is_fault: bool = True) -> None:
        """Add a warning or else a note, or replace the earlier one of the same key."""
        (self._warnings if is_fault else self._notes)[key or message] = printable(
            self.shown(message)
        )

    def shown(self, text: str) -> str:
        """With the name of the archive in place of the scratch folder that it was unpacked to."""
        return text.replace(*self._unpacked) if self._unpacked else text

    def keep_unpacked(self, scratch: ExitStack, folder: Path, archive: Path) -> None:
        """Says that the log's files are in ``folder``, which ``scratch`` removes at the end."""
        self._resources, own = scratch, self._resources
        self._resources.push(own)
        self._unpacked = str(folder), str(archive)
        self.format += " in a ZIP archive"
        for texts in (self._warnings, self._notes):
            texts.update({key: self.shown(text) for key, text in texts.items()})

    def close(self) -> None:
        self._resources.close()

    def __enter__(self) -> "Log":
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self.close()
        if isinstance(error, InputError):
            error.args = (self.shown(str(error)),)
