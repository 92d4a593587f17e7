"""Converts PX4's topics to samples. Field names follow its message definitions, old and new."""

import heapq
from collections.abc import Iterator
from contextlib import suppress
from operator import attrgetter
from typing import Any

import numpy as np

from ....config.values import Config
from ....errors import InputError
from ....sensors import Sample
from ....sensors.barometer import AirPressure
from ....sensors.gnss import NO_FIX
from ....sensors.imu import ImuSample
from ....sensors.magnetometer import MagneticField
from ..log import OnboardEstimate
from .common import AutopilotLog, enu, flu, q_enu_flu

TopicColumns = dict[str, Any]

_TOPICS = {
    "imu": ("sensor_combined", "vehicle_imu"),
    "gnss": ("vehicle_gps_position", "vehicle_gnss", "sensor_gps", "sensor_gnss"),
    "mag": ("vehicle_magnetometer", "sensor_combined"),
    "baro": ("vehicle_air_data", "sensor_baro"),
    "reference": ("vehicle_attitude", "vehicle_global_position", "vehicle_local_position"),
}
"""The topics for each sensor, with the one that PX4 itself uses first.

They are calibrated and in the body frame, unlike raw topics such as sensor_gyro.
"""
USED_TOPICS = [name for names in _TOPICS.values() for name in names]
_ALTITUDES = {
    "alt_ellipsoid": "alt",
    "altitude_ellipsoid_m": "altitude_msl_m",
    "altitude_ellipsoid": "altitude_msl",
}
"""Maps each version's field for ellipsoidal height to its field for height above sea level."""
_INVALID_RELATIVE_TIME = 0x7FFFFFFF
_STATUSES = {3: 0, 4: 1, 5: 2, 6: 2, 7: 0}
"""The NavSatStatus value for each ``fix_type``. Type 8 is extrapolated, so it is not a fix."""
_TESLA_PER_GAUSS = 1e-4
_BLOCK_ROWS = 1000  # only limits the memory use
_STAMP = attrgetter("stamp_ns")


class Px4Log(AutopilotLog):
    def _set_topics(self, topics: dict[str, TopicColumns], config: Config) -> None:
        """Store the topics and select the streams. The keys have the form ``sensor_gps[0]``."""
        self._topics = {
            # In vehicle_gnss, the fields of sensor_gnss are nested under "receiver".
            topic: {name.removeprefix("receiver."): c for name, c in reversed(columns.items())}
            for topic, columns in topics.items()
            if "timestamp" in columns
        }
        candidates = {source: self._instances(source) for source in ("imu", "gnss", "mag", "baro")}
        candidates["mag"] = [
            n for n in candidates["mag"] if "magnetometer_ga[0]" in self._topics[n]
        ]
        counts = {name: len(columns["timestamp"]) for name, columns in self._topics.items()}
        self._select_streams(config, counts, candidates)
        self._total, self._done = counts[self._chosen["imu"]], 0
        if fixes := self._topics.get(self._chosen.get("gnss", "")):
            has_altitude = any(np.any(fixes.get(name, 0)) for name in _ALTITUDES.values())
            self.is_above_sea_level = has_altitude and not any(
                _has_values(fixes, n) for n in _ALTITUDES
            )

    def samples(self) -> Iterator[Sample]:
        readers = {"gnss": self._gnss, "mag": _mag, "baro": _baro, "imu": self._imu}
        used = [(read, self._chosen[key]) for key, read in readers.items() if key in self._chosen]
        try:
            yield from heapq.merge(*(read(self._topics[name]) for read, name in used), key=_STAMP)
        except KeyError as error:
            raise InputError(
                f"{self.path} does not have the field {error}: its PX4 version may not be supported"
            ) from None

    def progress(self) -> float:
        return self._done / self._total

    def reference(self) -> Iterator[OnboardEstimate]:
        readers = (_attitudes, _positions, _velocities)
        found = zip(
            readers, (self._topics.get(f"{n}[0]") for n in _TOPICS["reference"]), strict=True
        )
        with suppress(KeyError):
            yield from heapq.merge(*(read(c) for read, c in found if c), key=_STAMP)

    def _instances(self, source: str) -> list[str]:
        names = sorted(self._topics)
        return [name for topic in _TOPICS[source] for name in names if name.startswith(f"{topic}[")]

    def _imu(self, c: TopicColumns) -> Iterator[Sample]:
        if "gyro_rad[0]" in c:
            is_valid = c.get("accelerometer_timestamp_relative", 0) != _INVALID_RELATIVE_TIME
            gyro = _axes(c, "gyro_rad")
            accel = [np.where(is_valid, axis, np.nan) for axis in _axes(c, "accelerometer_m_s2")]
        else:
            gyro, accel = _rates(c, "delta_angle"), _rates(c, "delta_velocity")
        for self._done, (stamp_ns, *v) in enumerate(_rows(_stamps_us(c), *gyro, *accel), 1):
            yield ImuSample(stamp_ns, flu(*v[:3]), flu(*v[3:]))

    def _gnss(self, c: TopicColumns) -> Iterator[Sample]:
        if "lat" in c:
            position = [c["lat"] / 1e7, c["lon"] / 1e7, _altitude(c, "alt_ellipsoid") / 1e3]
        elif "latitude_deg" in c:
            altitude = _altitude(c, "altitude_ellipsoid_m")
            position = [c["latitude_deg"], c["longitude_deg"], altitude]
        else:
            altitude = _altitude(c, "altitude_ellipsoid")
            position = [c["latitude"], c["longitude"], altitude]
        # Despite its name, s_variance_m_s is a standard deviation.
        motion = ("vel_n_m_s", "vel_e_m_s", "vel_d_m_s", "s_variance_m_s")
        if "vel_north" in c:
            motion = ("vel_north", "vel_east", "vel_down", "speed_accuracy")
        others = (c[name] for name in (*motion, "eph", "epv", "fix_type", "vel_ned_valid"))
        for row in _rows(_stamps_us(c), *position, *others):
            stamp_ns, lat, lon, alt, north, east, down, sd_mps, eph, epv, fix_type, has_velocity = (
                row
            )
            velocity = enu(north, east, down) if has_velocity else None
            status = _STATUSES.get(fix_type, NO_FIX)
            yield from self._gnss_samples(
                stamp_ns, status, (lat, lon, alt), velocity, (eph, epv, sd_mps)
            )


def _mag(c: TopicColumns) -> Iterator[Sample]:
    """Early versions repeat the latest measurement in each sensor_combined. Skip the repeats."""
    relative_us = c.get("magnetometer_timestamp_relative", 0)
    stamps_us = np.where(relative_us == _INVALID_RELATIVE_TIME, 0, _stamps_us(c) + relative_us)
    last_ns = 0
    for stamp_ns, x, y, z in _rows(stamps_us, *_axes(c, "magnetometer_ga")):
        if stamp_ns != last_ns:
            yield MagneticField(stamp_ns, flu(x, y, z, _TESLA_PER_GAUSS))
        last_ns = stamp_ns


def _baro(c: TopicColumns) -> Iterator[Sample]:
    """In older logs sensor_baro is in hPa, which the navigator recognises."""
    pressure = c["baro_pressure_pa" if "baro_pressure_pa" in c else "pressure"]
    return (AirPressure(*row) for row in _rows(_stamps_us(c), pressure))


def _attitudes(c: TopicColumns) -> Iterator[OnboardEstimate]:
    for stamp_ns, w, x, y, z in _rows(_stamps_us(c), *(c[f"q[{i}]"] for i in range(4))):
        yield OnboardEstimate(stamp_ns, q_enu_flu((x, y, z, w)))


def _positions(c: TopicColumns) -> Iterator[OnboardEstimate]:
    is_valid = c.get("lat_lon_valid", c["lat"] != 0.0)
    columns = (c["lat"], c["lon"], _altitude(c, "alt_ellipsoid"), is_valid)
    for stamp_ns, lat, lon, alt, valid in _rows(_stamps_us(c), *columns):
        if valid:
            yield OnboardEstimate(stamp_ns, geodetic=(lat, lon, alt))


def _velocities(c: TopicColumns) -> Iterator[OnboardEstimate]:
    columns = (c["vx"], c["vy"], c["vz"], c["v_xy_valid"])
    for stamp_ns, north, east, down, valid in _rows(_stamps_us(c), *columns):
        if valid:
            yield OnboardEstimate(stamp_ns, velocity_enu_mps=enu(north, east, down))


def _axes(c: TopicColumns, name: str) -> list[Any]:
    return [c[f"{name}[{axis}]"] for axis in range(3)]


def _rates(c: TopicColumns, name: str) -> list[Any]:
    interval_us = c[f"{name}_dt" if f"{name}_dt" in c else "dt"]
    interval_s = np.where(interval_us, interval_us / 1e6, np.nan)
    return [axis / interval_s for axis in _axes(c, name)]


def _altitude(c: TopicColumns, ellipsoid: str) -> Any:
    """Return the ellipsoidal height, or that above sea level if the driver never gave it."""
    return c[ellipsoid if _has_values(c, ellipsoid) else _ALTITUDES[ellipsoid]]


def _has_values(c: TopicColumns, name: str) -> bool:
    return bool(np.any(np.nan_to_num(c.get(name, 0))))


def _stamps_us(c: TopicColumns) -> Any:
    """Return the time of measurement if it is known, or else the time of publication."""
    sampled_us = c["timestamp_sample" if "timestamp_sample" in c else "timestamp"]
    return np.asarray(np.where(sampled_us > 0, sampled_us, c["timestamp"]), np.int64)


def _rows(stamps_us: Any, *columns: Any) -> Iterator[tuple[Any, ...]]:
    """Yield the rows in order of time, as Python numbers, with the stamp in nanoseconds first."""
    order = np.argsort(stamps_us, kind="stable")
    for start in range(0, len(order), _BLOCK_ROWS):
        rows = order[start : start + _BLOCK_ROWS]
        lists = (column[rows].tolist() for column in columns)
        yield from zip((stamps_us[rows] * 1000).tolist(), *lists, strict=True)
