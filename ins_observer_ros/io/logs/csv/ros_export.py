"""Reads PlotJuggler's export of ROS topics to one table. Topics are chosen as for a bag."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from ....config.text_file import open_text
from ....config.values import Config
from ....errors import InputError
from ....sensors import Sample
from ....sensors.common import fields
from ....sensors.common.columns import TIME
from ....sensors.gnss import COVARIANCE_DIAGONAL
from ...messages.subscriptions import Subscription
from ..bag.topics import bag_subscriptions, choose_topics
from ..log import Log, Stream, printable
from .cells import decimal_mark, number_ns, plain_number
from .header import find_header, header_of
from .lines import line_error, read_cells
from .search import DEAD_RECKONING_KINDS
from .table import MAX_HOLD_NS

FieldDefaults = dict[str, Any]
"""Maps the path of each field of a message to the value that means "not given"."""


def _vectors(*paths: str, axes: str = "xyz") -> FieldDefaults:
    return {f"{path}/{axis}": math.nan for path in paths for axis in axes}


def _pose(path: str) -> FieldDefaults:
    return _vectors(f"{path}/position") | _vectors(f"{path}/orientation", axes="xyzw")


_IMU = _vectors("angular_velocity", "linear_acceleration") | _vectors("orientation", axes="xyzw")
_IMU |= {f"{path[:-2]}_covariance": 9 * (0.0,) for path in _IMU}
_FIX: FieldDefaults = dict.fromkeys(("latitude", "longitude", "altitude"), math.nan)
_FIX |= {"status/status": 0, "position_covariance_type": COVARIANCE_DIAGONAL}
_POSE = _pose("pose/pose") | {"pose/covariance": 36 * (0.0,)}
_TWIST = _vectors("twist/twist/linear", "twist/twist/angular") | {"twist/covariance": 36 * (0.0,)}
_TWIST["twist/twist/linear/y"] = 0.0  # a base that cannot drive sideways leaves it at zero
_DEFAULTS: dict[str, FieldDefaults] = {
    fields.IMU: _IMU,
    "sensor_msgs/msg/NavSatFix": _FIX | {"position_covariance": 9 * (0.0,)},
    "sensor_msgs/msg/MagneticField": _vectors("magnetic_field"),
    "sensor_msgs/msg/FluidPressure": {"fluid_pressure": math.nan, "variance": 0.0},
    fields.POSE_WITH_COVARIANCE: _POSE,
    fields.TWIST_WITH_COVARIANCE: _TWIST,
    fields.POSE_STAMPED: _pose("pose"),
    fields.TWIST_STAMPED: _vectors("twist/linear", "twist/angular") | {"twist/linear/y": 0.0},
    "geometry_msgs/msg/PointStamped": _vectors("point"),
    "geometry_msgs/msg/QuaternionStamped": _vectors("quaternion", axes="xyzw"),
    fields.ODOMETRY: _POSE | _TWIST | {"child_frame_id": ""},
}
"""A type is recognised by its first field. Odometry is recognised by having a pose and a twist."""
_UNITS_NS = (10**9, 10**6, 10**3)
_ELEMENT = re.compile(r"(.*covariance)\W*(\d{1,2})(?:;(\d))?\]?")
"""Matches ``covariance[8]``, ``covariance.8`` and ``covariance/[2;2]``."""


def is_ros_export(path: Path, needs_imu: bool = False) -> bool:
    header = header_of(path, (TIME,))
    headings = header.layout.headings if header else []
    endings = ("/angular_velocity/x", *["/twist/linear/x"] * (not needs_imu))
    return any(each.endswith(endings) for each in headings)


class RosExport(Log):
    format = "PlotJuggler CSV"
    names_frames = False

    def _open(self, config: Config) -> None:
        self._header, _, (time,), *_ = find_header(self.path, (TIME,))
        self._time_at = time.column_index if time else 0
        self._types = types = _types(self._header.headings)
        try:
            self.suggested = choose_topics(types, config)
        except InputError as error:
            problem = str(error).replace("the bag", "the table")
            raise InputError(printable(f"{self.path}: {problem}")) from None
        self._listeners = defaultdict[str, list[Subscription]](list)
        # The IMU comes last, so that an estimate includes the other samples of its row.
        for each in reversed(bag_subscriptions(types, config.updated(self.suggested))):
            if each.topic in types:
                self._listeners[each.topic].insert(0, each)
        inputs = {topic: listeners[0].input for topic, listeners in self._listeners.items()}
        self.streams = [Stream(t, types[t], None, inputs.get(t)) for t in sorted(types)]
        self._progress = 0.0
        if next(self._rows(), None) is None:
            raise InputError(f"{self.path} has no rows below its header")

    def samples(self) -> Iterator[Sample]:
        indices = {topic: self._indices(topic) for topic in self._listeners}
        # Repeated values of the sensor that drives the estimate are always new samples.
        primaries = ("imu", "imu2") if self.suggested["imu.topic"] else DEAD_RECKONING_KINDS
        held: dict[str, tuple[dict[str, str], int]] = {}
        for line, arrival_ns, cells, mark in self._rows():
            for topic, listeners in self._listeners.items():
                row = {path: text for path, at in indices[topic] if (text := cells[at].strip())}
                defaults = _DEFAULTS[self._types[topic]]
                if next(iter(defaults)) not in row:
                    held.pop(topic, None)
                    continue
                last, since_ns = held.get(topic, (None, 0))
                if (
                    row == last
                    and listeners[0].input not in primaries
                    and arrival_ns - since_ns < MAX_HOLD_NS
                ):
                    continue
                held[topic] = row, arrival_ns
                try:
                    message = _message(defaults, row, arrival_ns, mark)
                except ValueError as error:
                    problem = printable(f"a cell of {topic:.60} {error}")
                    raise line_error(self.path, line, problem) from None
                for each in listeners:
                    yield from each.convert(message, arrival_ns)

    def progress(self) -> float:
        return self._progress

    def _indices(self, topic: str) -> list[tuple[str, int]]:
        """List the field path and the column index of each message field in the table."""
        defaults, indices = _DEFAULTS[self._types[topic]], []
        for at, heading in enumerate(self._header.headings):
            path = heading.removeprefix(f"{topic}/")
            field = element[1] if (element := _ELEMENT.fullmatch(path)) else path
            if path != heading and (field in defaults or field.startswith("header/stamp")):
                indices.append((path, at))
        return indices

    def _rows(self) -> Iterator[tuple[int, int, list[str], str]]:
        """Yield each row's line number, time and cells, and the file's decimal mark."""
        header, size = self._header, max(self.path.stat().st_size, 1)
        time_at, mark, rows_without_time = self._time_at, "", 0
        with open_text(self.path) as file:
            for line, cells in read_cells(self.path, file, header, time_at + 1, self.warn):
                if not line % 1024:
                    self._progress = file.buffer.tell() / size
                if cells[time_at].strip() == header.headings[time_at]:
                    continue
                mark = mark or decimal_mark(cells)
                try:
                    time_ns = _time_ns(plain_number(cells[time_at], mark))
                except ValueError as error:
                    raise line_error(self.path, line, f"the time {error}") from None
                if time_ns is not None:
                    yield line, time_ns, cells, mark
                elif "".join(cells).strip():
                    rows_without_time += 1
                    problem = f"rows left out because they have no time: {rows_without_time}"
                    self.warn(f"{self.path}: {problem}, the last in line {line}", "timeless")
        self._progress = 1.0


def _time_ns(number: str) -> int | None:
    """Read a time as seconds, or in a finer unit if it is too large for a Unix time in seconds."""
    size = abs(float(number))
    return number_ns(number, next((unit for unit in _UNITS_NS if size * unit < 1e20), 1))


def _types(headings: list[str]) -> dict[str, str]:
    found = defaultdict[str, list[str]](list)
    for heading in headings:
        for type_name, defaults in _DEFAULTS.items():
            if heading.endswith(ending := f"/{next(iter(defaults))}"):
                found[heading.removesuffix(ending)].append(type_name)
                break
    both = {fields.POSE_WITH_COVARIANCE, fields.TWIST_WITH_COVARIANCE}
    return {t: fields.ODOMETRY if both <= set(names) else names[0] for t, names in found.items()}


def _message(defaults: FieldDefaults, row: dict[str, str], arrival_ns: int, mark: str) -> Any:
    values = {k: list(v) if isinstance(v, tuple) else v for k, v in defaults.items()}
    stamps_ns = []
    for path, text in row.items():
        if isinstance(values.get(path), str):
            continue
        number = text if mark == "." and text.lstrip("-").replace(".", "", 1).isdecimal() else ""
        number = number or plain_number(text, mark)
        if path.startswith("header/stamp"):  # in seconds, or in two parts
            is_fraction = path.endswith(("nsec", "nanosec"))
            stamps_ns.append(number_ns(number, 1) if is_fraction else _time_ns(number))
        elif element := _ELEMENT.fullmatch(path):
            matrix, k = values[element[1]], int(element[2])
            k = k * math.isqrt(len(matrix)) + int(element[3]) if element[3] else k
            if k < len(matrix):
                matrix[k] = float(number)
        elif isinstance(values[path], int):
            values[path] = int(float(number)) if math.isfinite(float(number)) else values[path]
        elif isinstance(values[path], float):
            values[path] = float(number)
    stamp_ns = sum(filter(None, stamps_ns)) if stamps_ns else arrival_ns
    values |= {"header/stamp/sec": 0, "header/stamp/nanosec": stamp_ns, "header/frame_id": ""}
    message = SimpleNamespace()
    for path, value in values.items():
        *parents, name = path.split("/")
        part = message
        for parent in parents:
            part = vars(part).setdefault(parent, SimpleNamespace())
        setattr(part, name, value)
    return message
