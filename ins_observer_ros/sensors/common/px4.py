"""Decodes the px4_msgs of the uXRCE-DDS bridge directly from their bytes.

Their definitions change with the firmware, and bags from Humble do not contain them. So the layout
is chosen by the size of the message. Only the leading fields are read, which are the same from PX4
1.15 to 1.18. PX4's body frame is forward, right, down, and its world frame is north, east, down.
"""

import math
from collections.abc import Callable
from struct import Struct
from typing import Any, NamedTuple

from ...geometry.rotation import Vector
from .fields import NO_VECTOR

SENSOR_COMBINED = "px4_msgs/msg/SensorCombined"
SENSOR_GPS = "px4_msgs/msg/SensorGps"

_LITTLE_ENDIAN = b"\x00\x01"
_COMBINED = Struct("<4x Q 3f 4x i 3f 8x")
_INVALID_TIME = 0x7FFFFFFF
_GPS_TAIL = "f 4x B 3x 2f 28x 3f 4x ?"
_GPS_1_14, _GPS_1_14_SIZES = Struct(f"<4x 2Q 4x 4i {_GPS_TAIL}"), range(145, 153)
_GPS_1_15, _GPS_1_15_SIZES = Struct(f"<4x 2Q 8x 4d {_GPS_TAIL}"), range(163, 256)
_MAX_SAMPLE_AGE_US = 1_000_000  # No receiver's driver holds a fix for longer.
_NO_FIX = -1
# This maps PX4's 3D, differential, RTK float and RTK fixed solutions to NavSatStatus.
_STATUS = {3: 0, 4: 1, 5: 2, 6: 2}


class SensorCombined(NamedTuple):
    stamp_ns: int
    gyro_flu_radps: Vector
    accel_flu_mps2: Vector


class SensorGps(NamedTuple):
    stamp_ns: int
    place: Vector
    sd_enu_m: Vector | None
    status: int
    velocity_enu_mps: Vector | None
    sd_enu_mps: Vector | None


def decode_combined(data: bytes) -> SensorCombined:
    if not (data.startswith(_LITTLE_ENDIAN) and 0 <= len(data) - _COMBINED.size < 8):
        raise _unknown(data, SENSOR_COMBINED)
    stamp_us, gx, gy, gz, accel_time_us, ax, ay, az = _COMBINED.unpack_from(data)
    accel = NO_VECTOR if accel_time_us == _INVALID_TIME else (ax, -ay, -az)
    return SensorCombined(stamp_us * 1000, (gx, -gy, -gz), accel)


def decode_gps(data: bytes) -> SensorGps:
    is_old = len(data) in _GPS_1_14_SIZES
    if not (data.startswith(_LITTLE_ENDIAN) and (is_old or len(data) in _GPS_1_15_SIZES)):
        raise _unknown(data, SENSOR_GPS)
    values = (_GPS_1_14 if is_old else _GPS_1_15).unpack_from(data)
    stamp_us, sample_us, latitude, longitude, sea_level, ellipsoid = values[:6]
    sd_mps, fix_type, horizontal_m, vertical_m, north, east, down, has_velocity = values[6:]
    # The bridge also shifts a timestamp_sample that is not set, which then gives the boot time.
    if 0 <= stamp_us - sample_us < _MAX_SAMPLE_AGE_US:
        stamp_us = sample_us
    # Some drivers leave the ellipsoidal height at zero.
    place = (latitude, longitude, ellipsoid or sea_level)
    status = _STATUS.get(fix_type, _NO_FIX)
    return SensorGps(
        stamp_us * 1000,
        (place[0] / 1e7, place[1] / 1e7, place[2] / 1e3) if is_old else place,
        (horizontal_m, horizontal_m, vertical_m or math.nan) if horizontal_m > 0.0 else None,
        status,
        (east, north, -down) if has_velocity and status != _NO_FIX else None,
        (sd_mps, sd_mps, sd_mps) if sd_mps > 0.0 else None,  # s_variance_m_s is a deviation.
    )


def _unknown(data: bytes, message_type: str) -> ValueError:
    return ValueError(
        f"the message has {len(data)} bytes, which is not the size of a {message_type} in PX4 "
        "1.14 or later"
    )


DECODERS: dict[str, Callable[[bytes], Any]] = {
    SENSOR_COMBINED: decode_combined,
    SENSOR_GPS: decode_gps,
}
