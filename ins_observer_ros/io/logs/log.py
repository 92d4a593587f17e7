"""The interface that the readers of all formats implement."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Literal, NamedTuple

from ...config.values import Config
from ...errors import InputError
from ...geometry.rotation import Quaternion, Vector
from ...sensors import Sample
from .csv.source import TableClock

Airframe = Literal["multirotor", "fixed_wing", "wheeled"]


class Stream(NamedTuple):
    """One topic, message name or file of a recording."""

    name: str
    type: str
    count: int | None  # type: ignore[assignment]  # hides tuple.count
    """The number of messages, or None if counting them would mean reading the whole log."""
    used_as: str | None
    """The navigator's input that it feeds: imu, fix, an aid or tf_static."""


class OnboardEstimate(NamedTuple):
    """A part of the on-board estimate in a log. It is only for comparison, never an input."""

    stamp_ns: int
    q_enu_base: Quaternion | None = None
    geodetic: Vector | None = None
    velocity_enu_mps: Vector | None = None


def printable(text: str) -> str:
    """Escape control characters, so that names from a damaged file are safe to print."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


class Log(ABC):
    """An open recording. Use it in a ``with`` block."""

    format: str
    airframe: Airframe | None = None
    """The kind of vehicle, if the log states it."""
    has_fixed_units = False
    """Whether the format defines the IMU's units and axes, which rules out driver errors."""
    names_frames = True
    """Whether its samples can have a ``frame_id``."""
    is_above_sea_level = False
    """Whether its altitudes are above sea level, because it does not give the geoid height."""
    truth_path: Path | None = None
    """The file with the true trajectory, if the recording includes one."""
    clock = TableClock()
    columns: Sequence[str] = ()
    """The ``--column`` assignments with which it was opened."""

    def __init__(self, path: Path, config: Config) -> None:
        self.path = path
        self.streams: list[Stream] = []
        self.suggested: dict[str, object] = {}
        """Parameter values that the log implies, such as the topics that were found."""
        self._notes: dict[str, str] = {}
        self._unpacked: tuple[str, str] | None = None
        self.spans_s: dict[str, list[tuple[float, float]]] = {}
        """For warnings that have times: their intervals, counted from the first IMU sample."""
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
        """Find the streams to read. Register anything that must be closed in ``_resources``."""

    @abstractmethod
    def samples(self) -> Iterator[Sample]:
        """Yield the samples in order of arrival. Each call starts from the beginning."""

    @abstractmethod
    def progress(self) -> float:
        """How much of the log the latest ``samples()`` has read, from 0 to 1."""

    def reference(self) -> Iterator[OnboardEstimate]:
        """The on-board estimate, if there is one."""
        return iter(())

    @property
    def warnings(self) -> list[str]:
        """The problems found in the file so far, one line each. Reading may add more."""
        return list(self._warnings.values())

    @property
    def notes(self) -> list[str]:
        """Remarks about the log that do not indicate a problem."""
        return list(self._notes.values())

    def warn(self, message: str, key: str = "", is_fault: bool = True) -> None:
        """Add a warning, or a note if not ``is_fault``. It replaces any with the same key."""
        (self._warnings if is_fault else self._notes)[key or message] = printable(
            self.shown(message)
        )

    def shown(self, text: str) -> str:
        """Replace the temporary folder's path in ``text`` with the path of the archive."""
        return text.replace(*self._unpacked) if self._unpacked else text

    def adopt_scratch_folder(self, scratch: ExitStack, folder: Path, archive: Path) -> None:
        """Take over the folder that the archive was unpacked into, and remove it on closing."""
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
