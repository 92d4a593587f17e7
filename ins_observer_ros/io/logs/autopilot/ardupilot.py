"""Reads ArduPilot dataflash logs. Field names follow its LogStructure.h, from 2014 on."""

import math
import re
from collections.abc import Iterator
from typing import Any

from ....config.values import Config
from ....geometry.rotation import from_rpy
from ....sensors import Sample
from ....sensors.barometer import AirPressure
from ....sensors.common.fields import NO_VECTOR
from ....sensors.gnss import NO_FIX
from ....sensors.imu import ImuSample
from ....sensors.magnetometer import MagneticField
from ..log import Airframe, OnboardEstimate
from .common import AutopilotLog, enu, flu, q_enu_flu
from .dataflash import Dataflash
from .dataflash_text import DataflashLines, DataflashTables, DataflashText

_FIELDS = {
    "IMU": ("GyrX", "GyrY", "GyrZ", "AccX", "AccY", "AccZ"),
    "GPS": ("Status", "Lat", "Lng", "Alt", "Spd", "GCrs"),
    "MAG": ("MagX", "MagY", "MagZ"),
    "BARO?": ("Press",),
    "ATT": ("Roll", "Pitch", "Yaw"),
    "POS": ("Lat", "Lng", "Alt"),
    "[XNE]KF1": ("VN", "VE", "VD"),
}
_FIRMWARE = re.compile(r"(?:Ardu|APM:)(Copter|Plane|Rover) V\d")
_HELICOPTERS, _BOAT = (6, 11, 13), 2  # values of FRAME_CLASS in Copter and in Rover
_STATUS_3D = 3
_STATUSES = {4: 1, 5: 2, 6: 2}  # NavSatStatus values for DGPS, RTK float and RTK fixed
_ELLIPSOID_OPTION = 1 << 4  # the bit of GPS_DRV_OPTIONS that makes Alt an ellipsoidal height
_MAX_SEPARATION_M = 120.0  # the geoid is within 107 m of the ellipsoid
_SAME_FIX_US = 20_000  # shorter than the period of the fastest receivers
_TESLA_PER_MILLIGAUSS = 1e-7


class ArduPilotLog(AutopilotLog):
    format = "ArduPilot dataflash"

    def _open(self, config: Config) -> None:
        self._file = self._messages()
        if skipped := self._file.skipped_bytes:
            self.warn(
                f"{self.path.name} is damaged: {skipped} bytes cannot be read and are left out"
            )
        kinds = {"imu": "IMU", "gnss": "GPS", "mag": "MAG", "baro": "BARO?"}
        self._select_streams(
            config, self._file.counts, {s: self._instances(k) for s, k in kinds.items()}
        )
        parameters, firmware = self._settings()
        self._suggest_angle("mag.declination", parameters.get("COMPASS_DEC", 0.0))
        self.airframe = _airframe(firmware, parameters)
        separation_m = 0.0
        if not int(min(abs(parameters.get("GPS_DRV_OPTIONS", 0.0)), 2**31)) & _ELLIPSOID_OPTION:
            separation_m = self._first_separation_m()
            self.is_above_sea_level = "gnss" in self._chosen and math.isnan(separation_m)
        self._adds_separation = not math.isnan(separation_m) and separation_m != 0.0
        self._initial_separation_m = self._separation_m = (
            separation_m if self._adds_separation else 0.0
        )

    def _messages(self) -> Dataflash | DataflashText:
        return Dataflash(self.path)

    def samples(self) -> Iterator[Sample]:
        imu, gps, mag, baro = (self._chosen.get(s, "") for s in ("imu", "gnss", "mag", "baro"))
        fix = accuracy = None
        self._separation_m = self._initial_separation_m
        for name, m in self._file.messages({imu, gps, mag, baro, *_accuracy_streams(gps)}):
            # A fix is held back until its accuracy, which is logged right after it, is read.
            if fix and name in (imu, gps):
                yield from self._gnss(fix, accuracy)
                fix = None
            if name == imu:
                yield ImuSample(
                    _stamp_ns(m), flu(m.GyrX, m.GyrY, m.GyrZ), flu(m.AccX, m.AccY, m.AccZ)
                )
            elif name == gps:
                fix = m
            elif name == mag:
                field = flu(m.MagX, m.MagY, m.MagZ, _TESLA_PER_MILLIGAUSS)
                yield MagneticField(_stamp_ns(m), field if getattr(m, "Health", 1) else NO_VECTOR)
            elif name == baro:
                yield AirPressure(_stamp_ns(m), m.Press if getattr(m, "Health", 1) else math.nan)
            else:
                accuracy = m
        if fix:
            yield from self._gnss(fix, accuracy)

    def progress(self) -> float:
        return self._file.progress

    def reference(self) -> Iterator[OnboardEstimate]:
        attitude, position, velocity = (
            next(iter(self._instances(kind)), "") for kind in ("ATT", "POS", "[XNE]KF1")
        )
        for name, m in self._file.messages({attitude, position, velocity}):
            if name == position:
                yield OnboardEstimate(
                    _stamp_ns(m), geodetic=(m.Lat, m.Lng, m.Alt + self._initial_separation_m)
                )
            elif name == velocity:
                yield OnboardEstimate(_stamp_ns(m), velocity_enu_mps=enu(m.VN, m.VE, m.VD))
            elif math.isfinite(m.Roll + m.Pitch + m.Yaw):
                q_ned_frd = from_rpy(*map(math.radians, (m.Roll, m.Pitch, m.Yaw)))
                yield OnboardEstimate(_stamp_ns(m), q_enu_flu(q_ned_frd))

    def _settings(self) -> tuple[dict[str, float], str]:
        """Return each parameter's first nonzero value, and the vehicle in the firmware's name."""
        parameters: dict[str, float] = {}
        firmware = ""
        for _, m in self._file.messages(["PARM", "MSG"]):
            if isinstance(value := getattr(m, "Value", None), float) and abs(value) > 0.0:
                parameters.setdefault(str(getattr(m, "Name", "")), value)
            elif named := _FIRMWARE.match(str(getattr(m, "Message", ""))):
                firmware = named[1]
        return parameters, firmware

    def _first_separation_m(self) -> float:
        gps, fix = self._chosen.get("gnss", ""), None
        gpa = _accuracy_streams(gps)[0]
        if self._file.fields.get(gpa.partition("[")[0], {}).keys() & {"AEl", "Und"}:
            for name, m in self._file.messages({gps, gpa}):
                if name == gps:
                    fix = m
                elif fix and math.isfinite(separation_m := _separation_m(fix, m)):
                    return separation_m
        return math.nan

    def _instances(self, kind: str) -> list[str]:
        """List the streams of this kind that have the required fields, in order of instance."""
        streams = []
        for name in sorted(self._file.counts, key=lambda name: (name[-1].isdigit(), name)):
            if named := re.fullmatch(rf"({kind}\d?)(\[\d+\])?", name):
                fields = self._file.fields[named[1]]
                clock = fields.get("TimeUS", fields.get("T" if kind == "GPS" else "TimeMS"))
                if clock in ("Q", "I") and fields.keys() >= set(_FIELDS[kind]):
                    streams.append(name)
        return streams

    def _gnss(self, m: Any, accuracy: Any) -> list[Sample]:
        # In logs without TimeUS, TimeMS is the GPS time of week and T is the time since boot.
        stamp_ns = _stamp_ns(m, "T")
        course_rad = math.radians(m.GCrs) if math.isfinite(m.GCrs) else math.nan
        down_mps = getattr(m, "VZ", math.nan) if getattr(accuracy, "VV", 1) else math.nan
        velocity = enu(m.Spd * math.cos(course_rad), m.Spd * math.sin(course_rad), down_mps)
        horizontal, vertical, speed = (
            getattr(accuracy, f"{part}Acc", 0.0) or getattr(accuracy, f"{part.lower()}Acc", 0.0)
            for part in "HVS"
        )
        if self._adds_separation and math.isfinite(separation_m := _separation_m(m, accuracy)):
            self._separation_m = separation_m
        status = _STATUSES.get(m.Status, 0) if m.Status >= _STATUS_3D else NO_FIX
        position = (m.Lat, m.Lng, m.Alt + self._separation_m)
        return self._gnss_samples(
            stamp_ns, status, position, velocity, (horizontal, vertical, speed)
        )


class ArduPilotText(ArduPilotLog):
    format = "ArduPilot dataflash as text"

    def _messages(self) -> DataflashText:
        return (DataflashTables if self.path.is_dir() else DataflashLines)(self.path, self.warn)


def _separation_m(fix: Any, accuracy: Any) -> float:
    """Return the geoid height above the ellipsoid, or NaN if this fix does not give it."""
    if not (fix.Status >= _STATUS_3D and hasattr(accuracy, "TimeUS") and hasattr(fix, "TimeUS")):
        return math.nan
    if abs(accuracy.TimeUS - fix.TimeUS) > _SAME_FIX_US:
        return math.nan
    # ArduPilot's undulation has the opposite of the usual sign, and is zero when it is not known.
    separation_m: float = (
        getattr(accuracy, "AEl", fix.Alt - getattr(accuracy, "Und", 0.0)) - fix.Alt
    )
    return separation_m if 0.0 < abs(separation_m) < _MAX_SEPARATION_M else math.nan


def _airframe(firmware: str, parameters: dict[str, float]) -> Airframe | None:
    frame_class = parameters.get("FRAME_CLASS", 1)
    if firmware == "Copter" and frame_class not in _HELICOPTERS:
        return "multirotor"
    # Q_ENABLE makes the plane a VTOL.
    if firmware == "Plane" and "Q_ENABLE" not in parameters:
        return "fixed_wing"
    return "wheeled" if firmware == "Rover" and frame_class != _BOAT else None


def _accuracy_streams(gps: str) -> list[str]:
    """Name the streams with the accuracy of ``gps``: GPA, or UBX3 for u-blox in older logs."""
    return [gps.replace("GPS", "GPA"), {"GPS": "UBX3[0]", "GPS2": "UBX3[1]"}.get(gps, "")]


def _stamp_ns(message: Any, milliseconds: str = "TimeMS") -> int:
    if hasattr(message, "TimeUS"):
        return int(message.TimeUS) * 1000
    return int(getattr(message, milliseconds)) * 1_000_000
