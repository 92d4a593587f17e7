"""Reads KITTI's ``oxts`` folders: one file of times, and a file of 30 numbers for each sample."""

from collections.abc import Iterator
from pathlib import Path

from ...config.text_file import open_text
from ...config.values import Config
from ...errors import InputError
from ...geometry import rotation as rot
from ...sensors import Sample
from ...sensors.gnss import GnssFix
from ...sensors.imu import ImuSample
from ...sensors.velocity import GnssVelocity
from .csv.cells import date_ns
from .csv.lines import MAX_LINE_CHARACTERS, line_error, numbered_lines
from .log import Log, OnboardEstimate, Stream

_TIMES, _DATA = "timestamps.txt", "data"
_FIELDS = "lat lon alt roll pitch yaw vn ve vf vl vu ax ay az af al au wx wy wz wf wl wu sd sd_v"
_NAMES = _FIELDS.split()
_FIX_STEP_NS = 90_000_000
"""Fixes are thinned to 10 Hz. They are a filter's output, so a higher rate adds little."""


def is_oxts(folder: Path) -> bool:
    return (folder / _TIMES).is_file() and any((folder / _DATA).glob("*.txt"))


class KittiOxts(Log):
    format = "KITTI oxts"
    airframe = "wheeled"
    has_fixed_units = True
    names_frames = False

    def _open(self, config: Config) -> None:
        self._files = sorted((self.path / _DATA).glob("[0-9]*.txt"))
        self._stamps_ns, self._done = list(self._times_ns()), 0
        if len(self._files) != len(self._stamps_ns) or not self._files:
            raise InputError(
                f"{self.path} has {len(self._stamps_ns):,} times in {_TIMES}, but "
                f"{len(self._files):,} files in {_DATA}. The copy is probably incomplete: "
                "download or copy the whole folder again"
            )
        self._has_velocity = config["velocity.topic"] != "none"
        inputs = ("imu", "fix", *["velocity"] * self._has_velocity)
        self.streams = [Stream(f"{_DATA} ({name})", "oxts", None, name) for name in inputs]

    def samples(self) -> Iterator[Sample]:
        fix_ns, self._done = None, 0
        for stamp_ns, v in self._records():
            self._done += 1
            if fix_ns is None or abs(stamp_ns - fix_ns) >= _FIX_STEP_NS:
                fix_ns, velocity_mps = stamp_ns, (v["ve"], v["vn"], v["vu"])
                yield GnssFix(stamp_ns, v["lat"], v["lon"], v["alt"], _each_axis(v["sd"]))
                # Converters write zeros for a missing velocity. A real one is never exactly zero.
                if self._has_velocity and any(velocity_mps):
                    yield GnssVelocity(stamp_ns, velocity_mps, _each_axis(v["sd_v"]))
            yield ImuSample(stamp_ns, (v["wx"], v["wy"], v["wz"]), (v["ax"], v["ay"], v["az"]))

    def progress(self) -> float:
        return self._done / len(self._files)

    def reference(self) -> Iterator[OnboardEstimate]:
        for stamp_ns, v in self._records():
            rpy_rad = v["roll"], v["pitch"], v["yaw"]
            if 0.0 < sum(map(abs, rpy_rad)) < 20.0:
                yield OnboardEstimate(stamp_ns, rot.from_rpy(*rpy_rad))

    def _times_ns(self) -> Iterator[int]:
        path = self.path / _TIMES
        with open_text(path) as file:
            for number, line in numbered_lines(path, file):
                try:
                    if (stamp_ns := date_ns(line)) is not None:
                        yield stamp_ns
                except ValueError as error:
                    raise line_error(path, number, f"{line.strip()!r:.40} {error}") from None

    def _records(self) -> Iterator[tuple[int, dict[str, float]]]:
        for stamp_ns, path in zip(self._stamps_ns, self._files, strict=True):
            with open_text(path) as file:
                cells = file.readline(MAX_LINE_CHARACTERS).split()
            try:
                record = dict(zip(_NAMES, map(float, cells[: len(_NAMES)]), strict=True))
            except ValueError:
                raise line_error(path, 1, "this is not an oxts record of 30 numbers") from None
            yield stamp_ns, record


def _each_axis(sd: float) -> rot.Vector | None:
    return (sd, sd, sd) if sd > 0.0 else None
