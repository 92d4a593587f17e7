"""px4_msgs of each firmware, serialized by rosbags from their field lists, and read from bags."""

import math
import re
from pathlib import Path

import numpy as np
import pytest
from log_making import START_NS, read
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from ins_observer_ros import GnssFix, GnssVelocity, ImuSample
from ins_observer_ros.sensors.common.px4 import (
    SENSOR_COMBINED,
    SENSOR_GPS,
    decode_combined,
    decode_gps,
)

FOLDER = Path(__file__).parents[3] / "scripts" / "interfaces" / "px4_msgs" / "msg"
COMBINED, V1_15 = ((FOLDER / f"{n}.msg").read_text() for n in ("SensorCombined", "SensorGps"))
OLD_PLACE = "int32 lat\nint32 lon\nint32 alt\nint32 alt_ellipsoid\n"
V1_14 = re.sub(r"(float64 .*\n)+", OLD_PLACE, V1_15).partition("bool rtcm_crc")[0]
V1_17 = V1_15.replace("spoofing_state\n", "spoofing_state\nuint8 authentication_state\n")
V1_17 = V1_17.replace("satellites_used\n", "satellites_used\nuint32 system_error\n")
V1_18 = V1_17 + "".join(f"float32 antenna_offset_{axis}\n" for axis in "xyz")
VERSIONS = {"1.14": V1_14, "1.15": V1_15, "1.17": V1_17, "1.18": V1_18}
START_US = START_NS // 1000
FIX = {
    "timestamp": START_US, "timestamp_sample": START_US - 30_000, "fix_type": 3,
    "lat": 481_000_000, "lon": -112_000_000, "alt": 450_000, "alt_ellipsoid": 500_250,
    "latitude_deg": 48.1, "longitude_deg": -11.2,
    "altitude_msl_m": 450.0, "altitude_ellipsoid_m": 500.25,
    "eph": 0.5, "epv": 0.75, "s_variance_m_s": 0.25,
    "vel_n_m_s": 1.0, "vel_e_m_s": 2.0, "vel_d_m_s": 3.0, "vel_ned_valid": True,
}  # fmt: skip
IMU = {
    "timestamp": START_US,
    "gyro_rad": np.float32([1, 2, 3]),
    "accelerometer_m_s2": np.float32([4, 5, -9]),
}


def store_with(gps_fields):
    store = get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg(COMBINED, SENSOR_COMBINED))
    store.register(get_types_from_msg(gps_fields, SENSOR_GPS))
    return store


def serialized(store, type_name, values):
    """The fields that are not given hold 7, so that reading a wrong one shows."""
    message = store.types[type_name](*(values.get(n, 7) for n, _ in store.fielddefs[type_name][1]))
    return bytes(store.serialize_cdr(message, type_name))


def write_bag(folder, version="1.15"):
    store = store_with(VERSIONS[version])
    topics = {
        "/fmu/out/sensor_combined": (SENSOR_COMBINED, IMU),
        "/fmu/out/vehicle_gps_position": (SENSOR_GPS, FIX),
        "/fmu/out/sensor_gps": (SENSOR_GPS, FIX | {"eph": 9.0}),
    }
    with Writer(folder, version=8) as writer:
        for k, (topic, (name, values)) in enumerate(topics.items()):
            connection = writer.add_connection(topic, name, typestore=store)
            writer.write(connection, k, serialized(store, name, values))
    return folder


@pytest.mark.parametrize("version", VERSIONS)
def test_a_bag_of_the_bridges_topics_needs_no_parameter(tmp_path, version):
    samples, log = read(write_bag(tmp_path / "bag", version))
    fix_ns = 1000 * FIX["timestamp_sample"]
    assert samples == [
        ImuSample(1000 * START_US, (1, -2, -3), (4, -5, 9), "", 0),
        GnssFix(fix_ns, 48.1, -11.2, 500.25, (0.5, 0.5, 0.75), 0, "", 1),
        GnssVelocity(fix_ns, (2, 1, -3), (0.25, 0.25, 0.25), 1),
    ]
    assert not log.warnings


def test_the_velocity_can_be_left_out(tmp_path):
    samples, _ = read(write_bag(tmp_path / "bag"), velocity__topic="none")
    assert [type(sample) for sample in samples] == [ImuSample, GnssFix]


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize(
    ("changes", "field", "expected"),
    [
        ({"timestamp_sample": START_US - 600 * 10**6}, "stamp_ns", 1000 * START_US),
        ({"timestamp_sample": 0}, "stamp_ns", 1000 * START_US),
        ({"alt_ellipsoid": 0, "altitude_ellipsoid_m": 0}, "place", (48.1, -11.2, 450.0)),
        ({"fix_type": 2}, "status", -1),
        ({"fix_type": 8}, "status", -1),
        ({"fix_type": 6}, "status", 2),
        ({"fix_type": 1}, "velocity_enu_mps", None),
        ({"vel_ned_valid": False}, "velocity_enu_mps", None),
        ({"eph": 0.0}, "sd_enu_m", None),
    ],
)
def test_fields_that_a_driver_leaves_unset(version, changes, field, expected):
    data = serialized(store_with(VERSIONS[version]), SENSOR_GPS, FIX | changes)
    assert getattr(decode_gps(data + bytes(-len(data) % 4)), field) == expected


def test_an_invalid_acceleration_is_not_passed_on():
    values = IMU | {"accelerometer_timestamp_relative": 2**31 - 1}
    sample = decode_combined(serialized(store_with(V1_15), SENSOR_COMBINED, values))
    assert all(map(math.isnan, sample.accel_flu_mps2))


@pytest.mark.parametrize("decode", [decode_combined, decode_gps])
@pytest.mark.parametrize("size", [0, 40, 100, 156, 400])
def test_an_unknown_layout_is_refused(decode, size):
    with pytest.raises(ValueError, match=f"has {size} bytes"):
        decode(b"\0\1".ljust(400, b"\0")[:size])
