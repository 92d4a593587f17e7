"""The contents of the state file, and their conversion to and from JSON."""

import json
import math
from typing import Any, NamedTuple

from ...geometry import rotation as rot
from ...geometry.rotation import Quaternion, Vector

KIND, FORMAT = "ins_observer_ros state", 1
MAX_NUMBER = 1e8  # In metres, this is beyond every place on Earth.
ALTITUDES_M = (-1000.0, 100e3)  # This reaches from below the lowest land to the edge of space.

Learnt = dict[str, tuple[tuple[float, ...], tuple[float, ...]]]
"""The values and the deviations of each state, by its name."""


class LastPose(NamedTuple):
    """The pose of the IMU. Unlike that of the base, it does not depend on the mounting."""

    is_geodetic: bool
    position: Vector
    """Latitude, longitude and altitude if ``is_geodetic``, and otherwise metres in ``map``."""
    q: Quaternion
    """The attitude in east, north and up if ``is_geodetic``, and otherwise in ``map``."""
    sd_position_m: float
    sd_heading_rad: float
    is_parked: bool


class SavedState(NamedTuple):
    vehicle: dict[str, str]
    """The parameters that identify the vehicle."""
    given: dict[str, Any]
    """The parameters that were set when the calibration was estimated."""
    calibration: Learnt
    datum: Vector | None
    pose: LastPose | None


def to_text(record: SavedState) -> str:
    """Raises ValueError if ``from_text`` would reject the result."""
    pose = record.pose
    content = {
        "kind": KIND,
        "format": FORMAT,
        "vehicle": record.vehicle,
        "datum": record.datum,
        "imu_pose": pose and {
            "place" if pose.is_geodetic else "position_m": pose.position,
            "quaternion_xyzw": pose.q,
            "sd_position_m": pose.sd_position_m,
            "sd_heading_rad": pose.sd_heading_rad,
            "parked": pose.is_parked,
        },
        "given": record.given,
        "calibration": {n: {"value": v, "sd": sd} for n, (v, sd) in record.calibration.items()},
    }  # fmt: skip
    text = json.dumps(content, indent=2) + "\n"
    from_text(text)
    return text


def from_text(text: str) -> SavedState:
    """Parses the text, and ignores unknown entries.

    It raises ValueError with a message that is written to follow the file's name.
    """
    try:
        content = json.loads(text)
    except (ValueError, RecursionError):
        raise ValueError("is damaged, or is not a state file") from None
    if not isinstance(content, dict) or content.get("kind") != KIND:
        raise ValueError("is not a state file")
    if content.get("format") != FORMAT:
        raise ValueError(
            f"has format {content.get('format')!r:.20}, but only format {FORMAT} is supported"
        )
    parts = {}
    for name, read in _READERS.items():
        try:
            parts[name] = read(content.get(name))
        except (ValueError, TypeError, KeyError, AttributeError):
            raise ValueError(f"is damaged in its entry {name!r}") from None
    return SavedState(*parts.values())


def _numbers(items: Any, count: int, minimum: float = -MAX_NUMBER) -> Any:
    if len(items) != count or not all(
        type(x) in (int, float) and minimum <= x <= MAX_NUMBER for x in items
    ):
        raise ValueError
    return tuple(map(float, items))


def _place(items: Any) -> Vector:
    latitude_deg, longitude_deg, altitude_m = _numbers(items, 3)
    is_on_earth = abs(latitude_deg) <= 90.0 and abs(longitude_deg) <= 360.0
    if not (is_on_earth and ALTITUDES_M[0] <= altitude_m <= ALTITUDES_M[1]):
        raise ValueError
    return latitude_deg, longitude_deg, altitude_m


def _pose(entry: Any) -> LastPose:
    is_geodetic, q = "place" in entry, _numbers(entry["quaternion_xyzw"], 4)
    if not math.isclose(math.hypot(*q), 1.0, abs_tol=0.01):
        raise ValueError
    position = _place(entry["place"]) if is_geodetic else _numbers(entry["position_m"], 3)
    sd_m, sd_rad = _numbers((entry["sd_position_m"], entry["sd_heading_rad"]), 2, minimum=0.0)
    return LastPose(is_geodetic, position, rot.normalised(q), sd_m, sd_rad, entry["parked"] is True)


def _calibration(entries: Any) -> Learnt:
    return {
        name: (
            _numbers(e["value"], len(e["value"])),
            _numbers(e["sd"], len(e["value"]), minimum=0.0),
        )
        for name, e in entries.items()
    }


# These are in the order of SavedState's fields.
_READERS: dict[str, Any] = {
    "vehicle": lambda entries: {name: str(value) for name, value in entries.items()},
    "given": lambda entries: {
        n: tuple(v) if isinstance(v, list) else v for n, v in entries.items()
    },
    "calibration": _calibration,
    "datum": lambda entry: None if entry is None else _place(entry),
    "imu_pose": lambda entry: None if entry is None else _pose(entry),
}
