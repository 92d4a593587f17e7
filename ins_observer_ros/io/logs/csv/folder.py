"""Reads a recording of text files, one for each sensor or one for all, and merges them by time."""

import heapq
import math
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from ....config.values import Config
from ....errors import InputError
from ....geometry import rotation as rot
from ....parameter import AUTO
from ....sensors import SENSORS, Sample
from ....sensors.common.columns import ANGLE, FORCE, RATE, Column, squash
from ....sensors.common.sensor import ReadRow
from ....sensors.position import UNITS_M
from ..log import Log, OnboardEstimate, Stream
from .assignments import ColumnAssignments
from .clocks import IMU_JUMP_NS, clock_offset_ns, timed_rows
from .lines import first_lines
from .search import DEAD_RECKONING_KINDS, REFERENCE, FileSearch
from .source import RowSource, scaled
from .table import Table
from .validation import check_inputs

_YAW = (Column(("yaw",), ANGLE),)


class CsvFolder(Log):
    names_frames = False

    def __init__(self, path: Path, config: Config, assignments: ColumnAssignments) -> None:
        self._assignments, self.columns = assignments, assignments.texts
        super().__init__(path, config)

    def _open(self, config: Config) -> None:
        self.format = "CSV folder" if self.path.is_dir() else "CSV file"
        found = FileSearch(self.path, config, self.warn, self._assignments)
        check_inputs(found, self._assignments, self.warn)
        # Rows with equal times are yielded in this order, so that the estimate includes them all.
        aids = found.aids if found.imu else found.aids[::-1]
        sources = filter(None, (found.fixes, *aids, found.imu))
        self._sources = [_in_configured_units(source, config) for source in sources]
        driving = [
            source for source in self._sources if source.kind in ("imu", *DEAD_RECKONING_KINDS)
        ]
        self._primary = driving[-1]
        """The IMU, or else the wheels or odometry. The other sources are moved to its clock."""
        self._readers = {source.kind: _readers(source) for source in self._sources}
        self._offsets_ns = {
            s.kind: clock_offset_ns(s, self._primary, self.warn) for s in self._sources
        }
        self._list_streams(found)
        for note in found.unused_column_notes():
            self.warn(note, is_fault=False)
        self._reference_path = found.named.get(REFERENCE)
        self.truth_path = next(filter(_is_truth, found.files), None) if self.path.is_dir() else None
        self.clock = self._primary.clock
        self.has_fixed_units = found.has_fixed_units or self._primary.path.parent.name == "imu0"
        self.is_above_sea_level = bool(found.fixes and found.fixes.is_above_sea_level)
        if not found.imu:
            self.suggested["imu.topic"] = ""
        if found.fixes and found.fixes.kind == "position":
            if config["position.type"] == "none":
                self.suggested["position.type"] = "point"
            if offset_m := _marker_offset_m(found.fixes.path, config):
                self.suggested["gnss.offset"] = offset_m

    def samples(self) -> Iterator[Sample]:
        # With a slow IMU and no arrival times, the other sensors' clocks would seem to be ahead.
        has_arrivals = any(self._offsets_ns.values()) or self._primary.clock.step_ns > IMU_JUMP_NS
        keyed = [self._keyed(each, rank, has_arrivals) for rank, each in enumerate(self._sources)]
        return (item[-1] for item in heapq.merge(*keyed))

    def progress(self) -> float:
        return self._primary.progress

    def reference(self) -> Iterator[OnboardEstimate]:
        if not self._reference_path:
            return
        try:
            table = Table(self._reference_path, REFERENCE, self.warn, self.clock, _YAW)
            for stamp_ns, (yaw_rad,) in table.rows():
                if math.isfinite(yaw_rad):
                    yield OnboardEstimate(stamp_ns, rot.from_rpy(0.0, 0.0, yaw_rad))
        except InputError as error:
            self.warn(f"the reference heading is not shown in full: {error}")

    def _list_streams(self, found: FileSearch) -> None:
        for file in found.files:
            name, sources = found.name(file), [s for s in self._sources if file in s.paths]
            kind = (
                sources[0].format if sources else "CSV" if "sv" in file.suffix.lower() else "text"
            )
            used_as, *others = [each for s in sources for each in self._readers[s.kind]] or [""]
            self.streams.append(Stream(name, kind, None, used_as or None))
            self.streams += [Stream(f"{name} ({other})", kind, None, other) for other in others]

    @cached_property
    def _is_looped(self) -> bool:
        """Whether the IMU and the fixes start over equally often. It is computed only if needed."""
        fixes, imu = (
            max(row[0] for row in timed_rows(s)) for s in (self._sources[0], self._primary)
        )
        return fixes == imu > 0

    def _keyed(
        self, source: RowSource, rank: int, has_arrivals: bool
    ) -> Iterator[tuple[int, int, int, Sample]]:
        offset_ns, readers = self._offsets_ns[source.kind], [*self._readers[source.kind].values()]
        for lap, time_ns, stamp_ns, values, is_at_jump in timed_rows(source):
            time_ns += offset_ns
            # The navigator needs an arrival time to distinguish one wrong IMU stamp from a gap.
            arrival_ns = (
                time_ns if has_arrivals or (is_at_jump and source is self._primary) else None
            )
            for read in readers:
                if sample := read(stamp_ns, values, arrival_ns):
                    yield lap if lap and self._is_looped else 0, time_ns, rank, sample


def _in_configured_units(source: RowSource, config: Config) -> RowSource:
    """A column that states its unit must not be converted again by the unit parameters."""
    if source.kind in ("imu", "imu2"):
        rate, force = (squash(config[f"{source.kind}.{name}_unit"]) for name in ("gyro", "accel"))
        units = [{"g": RATE[rate], "a": FORCE[force]}.get(name[0], 1.0) for name in source.names]
    elif source.kind == "position":
        units = len(source.states_unit) * [UNITS_M[config["position.unit"]]]
    else:
        return source
    pairs = zip(units, source.states_unit, strict=True)
    factors = [1.0 / unit if is_stated else 1.0 for unit, is_stated in pairs]
    return source if set(factors) <= {1.0} else scaled(source, factors)


def _readers(source: RowSource) -> dict[str, ReadRow]:
    """Return, for each input, the function that converts a row to that input's sample."""
    try:
        found = {s.input: s.row_reader(source.names) for s in SENSORS if s.file == source.kind}
    except ValueError as error:
        raise InputError(f"{source.path} {error}") from None
    return {name: read for name, read in found.items() if read}


def _is_truth(file: Path) -> bool:
    return file.name.lower() == "truth.csv" or "state_groundtruth" in file.parent.name


def _marker_offset_m(positions: Path, config: Config) -> list[float] | None:
    """Read the marker's lever arm from EuRoC's ``T_BS``, its pose in the IMU frame."""
    if positions.name != "data.csv" or not (about := positions.with_name("sensor.yaml")).is_file():
        return None
    matrix = re.search(r"T_BS:.*?data:\s*\[(.*?)\]", "".join(first_lines(about)), re.DOTALL)
    try:
        x, y, z = map(float, matrix[1].split(",")[3:12:4] if matrix else ())
    except ValueError:
        return None
    rpy_rad, imu_m = (
        rot.ZERO if config[n] == AUTO else config[n] for n in ("imu.rpy", "imu.offset")
    )
    offset_m = rot.add(imu_m, rot.rotate(rot.from_rpy(*rpy_rad), (x, y, z)))
    return [round(part, 6) for part in offset_m] if math.hypot(x, y, z) < 10.0 else None
