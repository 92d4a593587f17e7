"""Reads the numbered inputs of a robot_localization filter, and allocates our inputs to them."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from typing import Any, NamedTuple

from ..errors import InputError

SOURCE_NAME = re.compile(r"(imu|odom|pose|twist)\d+")
FIELDS = ("x", "y", "z", "roll", "pitch", "yaw", "vx", "vy", "vz",
          "vroll", "vpitch", "vyaw", "ax", "ay", "az")  # fmt: skip
"""The fields, in the order of the booleans in a parameter such as odom0_config."""
POSE, RATES, ACCELERATIONS = FIELDS[:6], FIELDS[9:12], FIELDS[12:]
_FIELDS_OF_KIND = {
    "odom": FIELDS[:12],
    "pose": POSE,
    "twist": FIELDS[6:12],
    "imu": (*FIELDS[3:6], *FIELDS[9:]),
}
# The parameters do not say what kind of sensor an input is, so it is guessed from the topic's name.
_GNSS_TOPIC = re.compile(r"gps|gnss|navsat", re.IGNORECASE)
_MAP_POSE_TOPIC = re.compile(r"amcl|mocap|vicon|vrpn|uwb|global|(\b|_)map(\b|_)", re.IGNORECASE)
_DOPPLER_LOG_TOPIC = re.compile(r"dvl|doppler", re.IGNORECASE)
_NON_WHEEL_TOPIC = re.compile(
    r"vis(ual|ion)|camera|zed|t265|stereo|rgbd|lidar|laser|scan|icp|slam|rtab|kiss|rf2o|"
    r"(\b|_)(vo|vio|lio|legs?)(\b|_)",
    re.IGNORECASE,
)
_SLOTS = {"imu": ("imu", "imu2"), "odometry": ("odometry", "odometry2"), "position": ("position",)}
_TOO_MANY = {
    "imu": "at most two IMUs can be used",
    "odometry": "at most two sources of odometry can be used besides the wheels",
    "position": "only one source of absolute positions can be used",
}


class EkfSource(NamedTuple):
    """One numbered input of a robot_localization filter."""

    name: str
    """The name of its parameter, such as odom0."""
    topic: str
    fields: frozenset[str]
    """The selected fields that exist in its message type."""
    is_differential: bool = False
    is_relative: bool = False

    def __str__(self) -> str:
        return f"{self.name} ({self.topic})"

    @property
    def kind(self) -> str:
        return self.name.rstrip("0123456789")

    @property
    def is_absolute(self) -> bool:
        return not (self.is_differential or self.is_relative)

    @property
    def is_from_fixes(self) -> bool:
        return self.has("x", "y") and bool(_GNSS_TOPIC.search(self.topic))

    @property
    def may_be_wheels(self) -> bool:
        return self.kind in ("odom", "twist") and not _NON_WHEEL_TOPIC.search(self.topic)

    @property
    def has_whole_accelerometer(self) -> bool:
        """Whether all three axes can be used. Gravity can only be removed if the tilt is known."""
        return self.has(*ACCELERATIONS) and (self.has(*RATES) or self.has("roll", "pitch"))

    def has(self, *names: str) -> bool:
        return self.fields.issuperset(names)

    def has_any(self, *names: str) -> bool:
        return not self.fields.isdisjoint(names)


class InputAllocation(NamedTuple):
    inputs: dict[str, EkfSource]
    """The sources that are used, by the name of our input, such as wheel."""
    needless: dict[str, str]
    """The reason for each source that adds no information."""
    refused: dict[str, str]
    """The reason for each source that cannot be used."""


def read_sources(values: Mapping[str, Any]) -> list[EkfSource]:
    """Like robot_localization, counts each kind of input from 0 and stops at the first gap."""
    sources = []
    for kind in _FIELDS_OF_KIND:
        for name in (f"{kind}{number}" for number in count()):
            if name not in values:
                break
            sources.append(_source(name, values))
    return sources


def allocate_inputs(
    sources: Sequence[EkfSource], is_in_map: bool, is_planar: bool
) -> InputAllocation:
    result = InputAllocation({}, {}, {})
    merged = list(_merged(sources))
    positions = _positions(merged, is_in_map)
    has_depth = not is_planar and any(_is_depth(source) for source in merged)
    for source in sorted(merged, key=_rank):
        if why := _why_needless(source, is_planar):
            result.needless[str(source)] = why
        elif why := _why_refused(source, has_depth):
            result.refused[str(source)] = why
        else:
            role = "position" if source in positions else "odometry"
            role = role if source.has_any("x", "vx") else "imu"
            slots = _SLOTS[role]
            if role == "odometry" and _fits_wheel(source, is_planar):
                slots = ("wheel", *slots)
            if slot := next((slot for slot in slots if slot not in result.inputs), None):
                result.inputs[slot] = source
            else:
                result.refused[str(source)] = _TOO_MANY[role]
    return result


def _source(name: str, values: Mapping[str, Any]) -> EkfSource:
    topic, switches = values[name], values.get(f"{name}_config", [])
    if not (isinstance(topic, str) and topic):
        raise InputError(f"{name} is {topic!r:.80}, but must be a topic's name")
    if not (isinstance(switches, list) and all(isinstance(each, bool) for each in switches)):
        raise InputError(f"{name}_config is {switches!r:.80}, but must be a list of true and false")
    selected = frozenset(field for field, is_on in zip(FIELDS, switches, strict=False) if is_on)
    is_differential = values.get(f"{name}_differential") is True
    is_relative = values.get(f"{name}_relative") is True and not is_differential
    carried = _FIELDS_OF_KIND[name.rstrip("0123456789")]
    return EkfSource(name, topic, selected.intersection(carried), is_differential, is_relative)


def _merged(sources: Sequence[EkfSource]) -> Iterator[EkfSource]:
    """Merges the sources that have the same kind and topic, because they are one sensor."""
    topics: dict[tuple[str, str], list[EkfSource]] = {}
    for source in sources:
        topics.setdefault((source.kind, source.topic), []).append(source)
    for same in topics.values():
        first = next((source for source in same if source.has_any(*POSE)), same[0])
        yield first._replace(fields=first.fields.union(*(source.fields for source in same)))


def _rank(source: EkfSource) -> tuple[bool, bool, bool, bool]:
    """A sort key that puts the most likely wheel odometry and the most complete IMU first."""
    is_imu = source.kind == "imu"
    return (
        not (is_imu or source.may_be_wheels),
        not (is_imu or source.has("vx")),
        not source.has_any("vx", *RATES),
        not source.has(*ACCELERATIONS),
    )


def _positions(sources: Sequence[EkfSource], is_in_map: bool) -> list[EkfSource]:
    """The sources that measure an absolute position, and not only the motion."""
    placed = [s for s in sources if s.has("x", "y") and not s.is_differential]
    if not is_in_map:
        return [s for s in placed if s.is_from_fixes or (s.kind == "pose" and not s.has("yaw"))]
    certain = [
        s for s in placed if s.kind == "pose" or s.is_from_fixes or _MAP_POSE_TOPIC.search(s.topic)
    ]
    return certain or [source for source in placed if not source.has("vx")][-1:]


def _is_depth(source: EkfSource) -> bool:
    return source.has("z") and not source.has_any("x", "vx")


def _fits_wheel(source: EkfSource, is_planar: bool) -> bool:
    """Whether the wheel input suits the source. It takes only motion in the plane.

    A source with a full pose fits the odometry input better.
    """
    if not source.has_any("vx") and not is_planar and source.has(*POSE):
        return False
    return source.may_be_wheels or (source.kind != "pose" and not source.has("x", "y", "yaw"))


def _why_needless(source: EkfSource, is_planar: bool) -> str | None:
    if not source.fields:
        return "its _config selects no field that its message type has"
    if source.has_any("x", "vx", "yaw", *RATES):
        return None
    if source.kind == "imu":
        return "an IMU is used only if a rate or the yaw is selected"
    if source.fields <= {"vy", "vz"}:
        return "the non-holonomic constraint is built in"
    if is_planar and not source.has("y"):
        return "two_d_mode disables all of its selected fields"
    return None


def _why_refused(source: EkfSource, has_depth: bool) -> str | None:
    is_submerged = has_depth and source.has("vx", "vz") and not source.has("vyaw")
    if source.has("vx") and (is_submerged or _DOPPLER_LOG_TOPIC.search(source.topic)):
        return "a Doppler log's velocity in three axes cannot be used"
    if has_depth and _is_depth(source):
        return "a depth or a height by itself cannot be used"
    if not (source.has("vx") or source.has("x", "y")):
        if source.has_any("x", "y"):
            return "a position needs both x and y"
        if not source.has_any("yaw", *RATES):
            return "a roll or a pitch by itself cannot be used"
    return None
