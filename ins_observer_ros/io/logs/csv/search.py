"""Finds which text file holds which sensor, by the documented file names or else by contents."""

import math
import re
from collections import deque
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import islice
from pathlib import Path

from ....config.values import Config
from ....errors import InputError
from ....sensors import AIDS, SENSORS
from ....sensors.common.columns import ORIENTATION, TIME, Column, squash
from ....sensors.imu import Imu
from . import phone
from .assignments import COLUMNS, ColumnAssignments, ColumnError, column_flag
from .clocks import span_ns
from .fixes import FIX_COLUMNS, fix_table
from .header import Header, header_of
from .lines import first_lines
from .nmea import NmeaFixes, is_nmea
from .rtklib import RtklibSolution, is_rtklib
from .source import JoinedRows, RowSource, TableClock, Warn
from .spelling import spelling
from .table import Table

REFERENCE = "heading"
_OPTIONAL = {sensor.file for sensor in SENSORS if sensor.file_is_optional}
DEAD_RECKONING_KINDS = ("wheel", "odometry", "odometry2")
"""The sensors that can drive the estimate, so that neither fixes nor a full IMU is needed."""
_AID_FILES = [aid.file for aid in AIDS if aid.file != "gnss"]
_TABLES = (".csv", ".tsv")
TEXT_ENDINGS = (*_TABLES, ".txt", ".dat", ".log", ".pos", ".llh", ".nmea", ".nma", ".gps", ".ubx")
_NEVER_AN_INPUT = re.compile("truth|reference|^trajectory")
_MAX_FILES = 300  # only limits the cost
_NOUNS = {"wheel": "the wheel speed", "compass": "a compass heading", "baro": "the air pressure"}


def text_files(folder: Path) -> list[Path]:
    """List the folder's text files, including each ``data.csv`` in EuRoC's subfolders."""
    nested = (
        file for depth in ("*", "mav0/*") for file in sorted(folder.glob(f"{depth}/data.csv"))
    )
    files = [file for file in sorted(folder.iterdir()) if file.suffix.lower() in TEXT_ENDINGS]
    return [file for file in (*files, *nested) if file.is_file() and not file.name.startswith(".")]


def kind_by_name(path: Path) -> str | None:
    kind = path.stem.lower().replace("gps", "gnss")
    return kind if kind in (*COLUMNS, REFERENCE) and path.suffix.lower() in _TABLES else None


class FileSearch:
    """Finds ``imu``, ``fixes`` and ``aids`` in ``path``, a folder or one file with all sensors."""

    def __init__(
        self, path: Path, config: Config, warn: Warn, assignments: ColumnAssignments
    ) -> None:
        self.path, self._config, self._warn, self._given = path, config, warn, assignments
        self.root = path if path.is_dir() else path.parent
        self.files = text_files(path) if path.is_dir() else [path]
        given = (path / name for name in assignments.files)
        self.files += [file for file in given if file not in self.files and file.is_file()]
        self.named = self._by_name() if path.is_dir() else {}
        others = (f for f in self.files if f not in self.named.values())
        self._others = [f for f in others if not _NEVER_AN_INPUT.search(self.name(f).lower())]
        self._others = self._others[:_MAX_FILES] if path.is_dir() else [path]
        self.spelling = cache(partial(spelling, assignments, self.files, self.named))
        self._phone = phone.PhoneExport(self._others, warn, self.spelling)
        self.problems: dict[str, ColumnError] = {}
        """For each kind whose file could not be read: the error, if ``--column`` can correct it."""

        self.wants_imu = bool(config["imu.topic"])
        self._imu_path = self._find_imu()
        self._fix_kind, self.fix_path = self._find_fixes()
        # In the documented layout, every input has its standard name, so other files are ignored.
        is_our_layout = "imu" in self.named and self.fix_path in self.named.values()
        searched = [k for k in _AID_FILES if not is_our_layout or assignments.has_any(k)]
        self._aid_paths = {kind: self._find_aid(kind, kind in searched) for kind in _AID_FILES}
        self._can_dead_reckon = any(self._aid_paths[kind] for kind in DEAD_RECKONING_KINDS)

        self.clock: TableClock | None = None
        self.imu = self._try_open("imu", self._open_imu)
        kinds = sorted(_AID_FILES, key=lambda kind: not (self.imu or kind in DEAD_RECKONING_KINDS))
        self.aids = [*filter(None, (self._try_open(k, partial(self._open_aid, k)) for k in kinds))]
        self.fixes = self._try_open(self._fix_kind, self._open_fixes)
        self.has_fixed_units = self._phone.is_known_app

    @property
    def unnamed(self) -> list[Path]:
        """The files that are searched for any sensor. An imu.csv may contain other sensors too."""
        return [*self._others, *filter(None, [self.named.get("imu")])]

    @property
    def paths(self) -> dict[str, Path | None]:
        """The file that was chosen for each kind, even if it could not be read."""
        return {"imu": self._imu_path, self._fix_kind: self.fix_path, **self._aid_paths}

    def name(self, file: Path) -> str:
        return file.relative_to(self.root).as_posix()

    def unused_column_notes(self) -> Iterator[str]:
        """Yield a note for each unused column in the IMU's file that could be an aiding sensor."""
        if not ((path := self._imu_path) and self._is_shared(path)):
            return
        for kind in (kind for kind in _AID_FILES if kind not in {aid.kind for aid in self.aids}):
            header, name = header_of(path, (TIME, *COLUMNS[kind])), COLUMNS[kind][0].names[0]
            is_single = sum(column.required for column in COLUMNS[kind]) == 1
            if header and is_single and (match := header.matches[1]):
                heading = header.layout.headings[match.column_index]
                yield (
                    f"The column {heading!r:.40} is not used. If it is {_NOUNS[kind]}, add "
                    f"{column_flag(kind, name, heading)}"
                )

    def _by_name(self) -> dict[str, Path]:
        named: dict[str, Path] = {}
        for file in self.files:
            if kind := kind_by_name(file):
                if kind in named and kind not in _OPTIONAL:
                    raise InputError(
                        f"{self.path} has two files for the same sensor, "
                        f"{named[kind].name} and {file.name}: remove one"
                    )
                named.setdefault(kind, file)
        return named

    def _is_shared(self, path: Path) -> bool:
        return [*self.paths.values()].count(path) > 1

    def _header(self, file: Path, kind: str, columns: tuple[Column, ...]) -> Header | None:
        return header_of(file, tuple(map(self.spelling(file, kind), (TIME, *columns))))

    def _asked_for(self, kind: str) -> list[Path]:
        """List the files that ``--column FILE:...``, or else the topic parameter, names."""
        asked = [file for file in self.files if self._given.has_any(kind, file)]
        return asked or [f for f in self.files if self.name(f) == self._config.get(f"{kind}.topic")]

    def _find_imu(self) -> Path | None:
        """Return None if there is no IMU, or if gyro and accelerometer are in separate files."""
        if not self.wants_imu:
            return None
        if asked := self._asked_for("imu"):
            is_whole = self._holds_imu(asked[0]) or not self._given.has_any("imu", asked[0])
            return asked[0] if is_whole or asked == [self.named.get("imu")] else None
        return self.named.get("imu") or self._choose("imu", self._holds_imu)

    def _choose(self, kind: str, holds: Callable[[Path], Header | bool | None]) -> Path | None:
        ranks = {f: self._rank(f, kind, held) for f in self.unnamed if (held := holds(f))}
        files = [file for file, rank in ranks.items() if rank == max(ranks.values())]
        if len(files) > 1:
            names = ", ".join(map(self.name, files))
            raise InputError(
                f"{self.path} has several files for {kind} ({names:.200}): "
                f"choose one with --set '{kind}.topic={self.name(files[0])}'"
            )
        return files[0] if files else None

    def _rank(self, file: Path, kind: str, held: Header | bool) -> tuple[bool, ...]:
        # Sensor Logger writes the fused Location, and also a file for each location provider.
        is_location = file.stem == "Location"
        if isinstance(held, bool):
            return False, False, is_location, True
        is_given = any(match and match.rank < 0 for match in held.matches[1:])
        says_kind = kind in file.stem.lower().replace("gps", "gnss")
        is_usual = not held.prefix and all(held.matches[:4]) and bool(held.headings.named(TIME))
        return is_given, is_given and says_kind, is_location, is_usual

    def _find_fixes(self) -> tuple[str, Path | None]:
        named, wants_position = self.named, self._config["position.type"] != "none"
        if asked := self._asked_for("position"):
            return "position", asked[0]
        wants_position |= self._given.has_any("position")
        if "position" in named and wants_position:
            return "position", named["position"]
        file = next(iter(self._asked_for("gnss")), named.get("gnss"))
        if file and not self._given.has_any("position"):
            if "position" in named:
                self._warn(
                    f"{file.name} is used and position.csv is not. "
                    "To use position.csv instead, add --set position.type=point"
                )
            return "gnss", file
        if "position" in named:
            return "position", named["position"]
        tests = {"gnss": self._holds_gnss, "position": self._holds_positions}
        for kind in reversed(tests) if wants_position else tests:
            if file := self._choose(kind, tests[kind]):
                return kind, file
        return "gnss", None

    def _holds_imu(self, file: Path) -> Header | None:
        return self._header(file, "imu", COLUMNS["imu"])

    def _holds_gnss(self, file: Path) -> Header | bool:
        lines = first_lines(file)
        return is_rtklib(lines) or self._header(file, "gnss", FIX_COLUMNS["gnss"]) or is_nmea(lines)

    def _holds_positions(self, file: Path) -> Header | bool:
        """Reject columns named only x, y and z, which could be any sensor, and also odometry."""
        header = self._header(file, "position", COLUMNS["position"][:3])
        if not (header and (match := header.matches[1])):
            return False
        if match.rank < 0:
            return header
        headings = [*map(squash, header.layout.headings)]
        is_odometry = "odom" in self.name(file).lower() or "childframeid" in " ".join(headings)
        is_length = match.unit in ("", *COLUMNS["position"][0].units)
        is_named = file == self._imu_path or headings[match.column_index] != "x"
        return is_length and is_named and not (is_odometry or header.prefix) and header

    def _find_aid(self, kind: str, is_searched: bool) -> Path | None:
        asked = self._asked_for(kind) if self._given.has_any(kind) else []
        if path := next(iter(asked), self.named.get(kind)):
            return path
        for file in filter(None, [self._imu_path, *self._others] * is_searched):
            if (header := self._header(file, kind, COLUMNS[kind])) and not header.prefix:
                return file
        return None

    def _try_open(self, kind: str, open_source: Callable[[], RowSource | None]) -> RowSource | None:
        try:
            source = open_source()
        except ColumnError as error:
            self.problems[kind] = error
            return None
        if source and not self.clock:
            self.clock = source.clock
        return source

    def _open_imu(self) -> RowSource | None:
        path, columns = self._imu_path, COLUMNS["imu"]
        if not self.wants_imu:
            return None
        if not path and self.path.is_dir():
            try:
                if joined := self._phone.imu():
                    return joined
            except ColumnError:
                if not self._can_dead_reckon:
                    raise
        if self._can_dead_reckon and not (path and self._holds_imu(path)):
            path, columns = self._partial_imu(path) or (path, columns)
            self._imu_path = path
        if not path:
            return None
        spelt, is_shared = self.spelling(path, "imu"), self._is_shared(path)
        table = partial(Table, path, "imu", self._warn, spelling=spelt, is_shared=is_shared)
        imu: RowSource = table(columns=columns)
        is_whole = is_shared and columns == COLUMNS["imu"]
        if is_whole and not any(math.isfinite(sum(v)) for _, v in islice(imu.rows(), 100)):
            halves = [table(columns=half) for half in (columns[:3], columns[3:])]
            if not any(half.is_empty for half in halves):
                imu = JoinedRows(*halves)  # the gyro and the accelerometer are in separate rows
        rates = (rate for _, values in islice(imu.rows(), 100) for rate in values[:3])
        has_no_gyro = self._can_dead_reckon and not any(abs(rate) > 0.0 for rate in rates)
        if has_no_gyro and self._header(path, "imu", ORIENTATION):
            imu = table(columns=(*[c for c in columns if c not in ORIENTATION], *ORIENTATION))
        if imu.is_empty:
            raise InputError(f"{path} has no rows below its header")
        return imu

    def _partial_imu(self, path: Path | None) -> tuple[Path, tuple[Column, ...]] | None:
        for columns in Imu.partial_columns:
            for file in [path] if path else self._others:
                # Every pose has an orientation too, so one counts only in a file named as an IMU.
                is_imu = columns[0].names[0] == "gx" or "imu" in file.stem.lower()
                if (is_imu or self._given.has_any("imu")) and self._header(file, "imu", columns):
                    return file, columns
        return None

    def _open_fixes(self) -> RowSource | None:
        if not (path := self.fix_path):
            return None
        kind, lines, primary = (
            self._fix_kind,
            first_lines(path),
            self.imu or next(iter(self.aids), None),
        )
        fixes: RowSource
        if kind == "gnss" and is_rtklib(lines):
            fixes = RtklibSolution(path, self._warn, span_ns(primary) if primary else (0, 0))
        elif kind == "gnss" and is_nmea(lines) and not self._header(path, kind, FIX_COLUMNS[kind]):
            fixes = NmeaFixes(path, self._warn, next(primary.rows())[0] if primary else 0)
        else:
            spelt, is_shared = self.spelling(path, kind), self._is_shared(path)
            fixes = fix_table(
                path, kind, self._warn, self.clock, spelling=spelt, is_shared=is_shared
            )
        if fixes.is_empty:
            lack = "rows below its header" if fixes.format != "NMEA" else "fixes with a time"
            raise InputError(f"{path} has no {'fixes' if self._is_shared(path) else lack}")
        return fixes

    def _open_aid(self, kind: str) -> RowSource | None:
        path = self._aid_paths[kind]
        is_asked = kind in self.named or self._given.has_any(kind)
        aid: RowSource | None = None
        try:
            if self._phone.is_known_app and kind in phone.AIDS and not is_asked:
                aid = self._phone.aid(kind, self.clock)
            elif path:
                spelt, is_shared = self.spelling(path, kind), self._is_shared(path)
                aid = Table(path, kind, self._warn, self.clock, None, spelt, is_shared)
            if aid and (kind in _OPTIONAL or not is_asked):
                deque(aid.rows(), maxlen=0)  # find bad rows now, and not in the middle of the run
        except InputError as error:
            driving = [each for each in DEAD_RECKONING_KINDS if self._aid_paths[each]]
            is_needed = driving == [kind] and not (self.fix_path and self.imu)
            if is_needed or self._given.has_any(kind) or (is_asked and kind not in _OPTIONAL):
                raise
            self._warn(f"{path.name if kind in self.named and path else kind} is left out: {error}")
            return None
        if aid and aid.is_empty:
            self._warn(f"{aid.path} has no rows for {kind} below its header")
            return None
        return aid
