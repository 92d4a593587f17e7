"""PX4 and ArduPilot logs, with the field names of each era, in our frames and units."""

import math

import numpy as np
import pytest
from log_making import read, write_dataflash, write_ulog
from scipy.spatial.transform import Rotation

from ins_observer_ros import GnssFix, GnssVelocity, ImuSample, InputError, MagneticField

SECOND = 10**9
IMU_AXES = "GyrX,GyrY,GyrZ,AccX,AccY,AccZ"
IMU = ImuSample(SECOND, (1, -2, -3), (4, -5, 9))
OTHER_IMU = ImuSample(SECOND, (7, -7, -7), (7, -7, -7))
FIX = GnssFix(SECOND, -35.5, 149.25, 590.5, (1.5, 1.5, 2.5))
VELOCITY = GnssVelocity(SECOND, (2, 0, 0.5), (0.25, 0.25, 0.25))
MAG = MagneticField(SECOND, (2e-5, -1e-5, 5e-5))
PLACE = (-355_000_000, 1_492_500_000)

MAG_AXES = "MagX,MagY,MagZ"
ARDUPILOT = {
    "2015": (
        {
            "IMU": ("Iffffff", f"TimeMS,{IMU_AXES}"),
            "IMU2": ("Iffffff", f"TimeMS,{IMU_AXES}"),
            "GPS": ("BIHLLeeEefI", "Status,TimeMS,Week,Lat,Lng,RelAlt,Alt,Spd,GCrs,VZ,T"),
            "UBX3": ("IBfff", "TimeMS,Instance,hAcc,vAcc,sAcc"),
            "MAG": ("Ihhh", f"TimeMS,{MAG_AXES}"),
        },
        [
            ("IMU", 1000, 1, 2, 3, 4, 5, -9),
            ("IMU2", 1000, *6 * [7]),
            ("MAG", 1000, 200, 100, -500),
            ("UBX3", 1000, 0, 1.5, 2.5, 0.25),
            ("GPS", 3, 604_000_000, 1871, *PLACE, 12, 59050, 200, 9000, -0.5, 1000),
        ],
    ),
    "4.x": (
        {
            "IMU": ("QBffffff", f"TimeUS,I,{IMU_AXES}"),
            "GPS": ("QBBIHLLefff", "TimeUS,I,Status,GMS,GWk,Lat,Lng,Alt,Spd,GCrs,VZ"),
            "GPA": ("QBCCCCB", "TimeUS,I,VDop,HAcc,VAcc,SAcc,VV"),
            "MAG": ("QBhhhB", f"TimeUS,I,{MAG_AXES},Health"),
            "ATT": ("QccC", "TimeUS,Roll,Pitch,Yaw"),
            "POS": ("QLLf", "TimeUS,Lat,Lng,Alt"),
            "XKF1": ("QBfff", "TimeUS,C,VN,VE,VD"),
            "PARM": ("QNf", "TimeUS,Name,Value"),
            "ODD": ("Qff", "TimeUS,Twice,Twice"),
        },
        [
            ("ODD", 0, 1, 2),
            ("PARM", 0, b"COMPASS_DEC", 0.21),
            ("IMU", 10**6, 1, *6 * [7]),
            ("IMU", 10**6, 0, 1, 2, 3, 4, 5, -9),
            ("MAG", 10**6, 0, 200, 100, -500, 1),
            ("GPS", 10**6, 0, 3, 604_000_000, 2300, *PLACE, 59050, 2, 90, -0.5),
            ("GPA", 10**6, 0, 99, 150, 250, 25, 1),
            ("GPS", 10**6, 1, 1, 0, 0, 0, 0, 0, 0, 0, 0),
            ("GPA", 10**6, 1, 0, 0, 0, 0, 0),
            ("ATT", 10**6, 1000, 2000, 3000),
            ("POS", 10**6, *PLACE, 590.5),
            ("XKF1", 10**6, 0, 1, 2, 3),
            ("XKF1", 10**6, 1, 7, 7, 7),
        ],
    ),
}

TIME = "uint64_t timestamp;"
QUALITY = "float eph;float epv;uint8_t fix_type;bool vel_ned_valid;"
MOTION = "float vel_n_m_s;float vel_e_m_s;float vel_d_m_s;float s_variance_m_s;" + QUALITY
GNSS_END = (0, 2, -0.5, 0.25, 1.5, 2.5, 3, True)
COMBINED = TIME + "float[3] gyro_rad;float[3] accelerometer_m_s2;"
PX4_BASE = {
    ("sensor_combined", 0): (COMBINED, [(10**6, 1, 2, 3, 4, 5, -9)]),
    ("vehicle_magnetometer", 0): (TIME + "float[3] magnetometer_ga;", [(10**6, 0.2, 0.1, -0.5)]),
}
SENSOR_GNSS = (
    f"sensor_gnss:{TIME}double latitude;double longitude;double altitude_msl;"
    "double altitude_ellipsoid;float vel_north;float vel_east;float vel_down;float speed_accuracy;"
    + QUALITY
)
PX4 = {
    "1.7": {
        ("sensor_combined", 0): (
            COMBINED + "int32_t magnetometer_timestamp_relative;float[3] magnetometer_ga;",
            [(10**6, 1, 2, 3, 4, 5, -9, 0, 0.2, 0.1, -0.5)],
        ),
        ("vehicle_gps_position", 0): (
            TIME + "int32_t lat;int32_t lon;int32_t alt;int32_t alt_ellipsoid;" + MOTION,
            [(10**6, *PLACE, 590_500, 0, *GNSS_END)],
        ),
    },
    "1.15": PX4_BASE
    | {
        ("sensor_gps", 0): (
            TIME + "uint64_t timestamp_sample;double latitude_deg;double longitude_deg;"
            "double altitude_msl_m;double altitude_ellipsoid_m;" + MOTION,
            [(10**6, 0, -35.5, 149.25, 570, 590.5, *GNSS_END)],
        )
    },
    "vehicle_gnss": PX4_BASE
    | {
        ("vehicle_gnss", 0): (
            TIME + "uint64_t timestamp_sample;sensor_gnss receiver;",
            [(2 * 10**6, 10**6, 5, -35.5, 149.25, 570, 590.5, *GNSS_END)],
        )
    },
}


def assert_samples(samples, expected):
    assert len(samples) == len(expected)
    for wanted in expected:
        (sample,) = (sample for sample in samples if type(sample) is type(wanted))
        for value, wanted_value in zip(sample, wanted, strict=True):
            assert value == wanted_value or value == pytest.approx(
                wanted_value, rel=1e-7, abs=1e-12
            )


def assert_nose_up_and_rolled_right(q_enu_base):
    """Roll 10°, pitch 20° and a heading of 30°, in an aircraft's terms."""
    forward, left, _ = Rotation.from_quat(q_enu_base).as_matrix().T
    assert math.degrees(math.atan2(forward[0], forward[1])) == pytest.approx(30)
    assert math.degrees(math.asin(forward[2])) == pytest.approx(20)
    assert math.degrees(math.asin(left[2] / math.cos(math.radians(20)))) == pytest.approx(10)


@pytest.mark.parametrize(("era", "second_imu"), [("2015", "IMU2"), ("4.x", "imu[1]")])
def test_ardupilot(tmp_path, era, second_imu):
    path = write_dataflash(tmp_path / "00000001.BIN", *ARDUPILOT[era])
    samples, log = read(path)
    assert_samples(samples, [IMU, FIX, VELOCITY])
    assert log.warnings == []
    values = {"imu__topic": second_imu, "mag__topic": "MAG", "velocity__topic": "none"}
    assert_samples(read(path, **values)[0], [OTHER_IMU, FIX, MAG])


def test_ardupilot_second_receiver_and_own_estimate(tmp_path):
    path = write_dataflash(tmp_path / "log.bin", *ARDUPILOT["4.x"])
    samples, log = read(path, gnss__topic="GPS[1]")
    assert_samples(samples, [IMU, GnssFix(SECOND, 0, 0, 0, status=-1)])
    attitude, place, velocity = log.reference()
    assert_nose_up_and_rolled_right(attitude.q_enu_base)
    assert (place.geodetic, velocity.velocity_enu_mps) == (FIX[1:4], (2, 1, -3))
    assert log.suggested == {"mag.declination": 0.21}
    with pytest.raises(InputError, match=r"imu.topic is 'IMU3'.*one of IMU\[0\], IMU\[1\]"):
        read(path, imu__topic="IMU3")


def test_dataflash_is_read_on_after_damage(tmp_path, capfd):
    rows = [("IMU", k, 1, 2, 3, 4, 5, -9) for k in range(100)]
    path = write_dataflash(tmp_path / "log.bin", {"IMU": ARDUPILOT["2015"][0]["IMU"]}, rows)
    data, damage_at = path.read_bytes(), 89 + 50 * 31 + 10
    path.write_bytes(data[:damage_at] + b"\xa3\x95\x63\x00" * 225 + data[damage_at:-7])
    samples, log = read(path)
    assert [s.stamp_ns // 10**6 for s in samples] == [*range(50), *range(51, 99)]
    assert {sample[1:3] for sample in samples} == {IMU[1:3]}
    assert "931 bytes" in log.warnings[0]
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("era", PX4)
def test_px4(tmp_path, era):
    path = write_ulog(tmp_path / "log.ulg", PX4[era], SENSOR_GNSS)
    assert_samples(read(path)[0], [IMU, FIX, VELOCITY])
    samples, log = read(path, mag__topic="/mavros/imu/mag")
    assert_samples(samples, [IMU, FIX, VELOCITY, MAG])
    assert log.warnings == []


def test_px4_other_instances_and_own_estimate(tmp_path):
    fields, (row,) = PX4["1.15"]["sensor_gps", 0]
    x, y, z, w = Rotation.from_euler("ZYX", [30, 20, 10], degrees=True).as_quat()
    increments = "float[3] delta_angle;float[3] delta_velocity;"
    increments += "uint16_t delta_angle_dt;uint16_t delta_velocity_dt;"
    topics = PX4["1.15"] | {
        ("sensor_gps", 1): (fields, [(*row[:-2], 2, True)]),
        ("vehicle_imu", 1): (
            TIME + increments,
            [(10**6, *np.repeat([7, 7], 3) / 64, 15625, 15625)],
        ),
        ("vehicle_attitude", 0): (TIME + "float[4] q;", [(10**6, w, x, y, z)]),
        ("vehicle_global_position", 0): (
            TIME + "double lat;double lon;float alt;float alt_ellipsoid;",
            [(10**6, -35.5, 149.25, 570, 590.5)],
        ),
        ("vehicle_local_position", 0): (
            TIME + "float vx;float vy;float vz;bool v_xy_valid;",
            [(10**6, 1, 2, 3, True), (2 * 10**6, 7, 7, 7, False)],
        ),
    }
    path = write_ulog(tmp_path / "log.ulg", topics)
    samples, log = read(path, imu__topic="vehicle_imu[1]", gnss__topic="sensor_gps[1]")
    assert_samples(samples, [OTHER_IMU, FIX._replace(status=-1)])
    attitude, place, velocity = log.reference()
    assert_nose_up_and_rolled_right(attitude.q_enu_base)
    assert (place.geodetic, velocity.velocity_enu_mps) == (FIX[1:4], (2, 1, -3))


@pytest.mark.parametrize(
    ("firmware", "parameter", "airframe"),
    [
        ("APM:Copter V3.3-dev", ("FRAME", 1), "multirotor"),
        ("ArduCopter V4.5.7", ("FRAME_CLASS", 6), None),
        ("ArduPlane V4.6.0", ("Q_ENABLE", 0), "fixed_wing"),
        ("ArduPlane V4.6.0", ("Q_ENABLE", 1), None),
        ("ArduRover V4.5.7", ("FRAME_CLASS", 1), "wheeled"),
        ("ArduRover V4.5.7", ("FRAME_CLASS", 2), None),
    ],
)
def test_ardupilot_names_its_airframe(tmp_path, firmware, parameter, airframe):
    formats, rows = ARDUPILOT["4.x"]
    rows = [*rows, ("MSG", 0, firmware.encode()), ("PARM", 0, parameter[0].encode(), parameter[1])]
    path = write_dataflash(tmp_path / "log.bin", formats | {"MSG": ("QZ", "TimeUS,Message")}, rows)
    assert read(path)[1].airframe == airframe


@pytest.mark.parametrize(("ardupilot", "status"), [(2, -1), (3, 0), (4, 1), (5, 2), (6, 2)])
def test_ardupilot_fix_types(tmp_path, ardupilot, status):
    formats, rows = ARDUPILOT["4.x"]
    rows = [(*row[:3], ardupilot, *row[4:]) if row[0] == "GPS" else row for row in rows]
    samples, _ = read(write_dataflash(tmp_path / "log.bin", formats, rows))
    assert [s.status for s in samples if isinstance(s, GnssFix)] == [status]


@pytest.mark.parametrize(
    ("code", "field", "value", "options", "altitude_m", "is_above_sea_level"),
    [
        ("e", "AEl", 61050, 0, 610.5, False),
        ("f", "Und", -20.0, 0, 610.5, False),  # ArduPilot's sign
        ("e", "AEl", -(2**31), 0, 590.5, True),
        ("f", "Und", 0.0, 0, 590.5, True),
        ("f", "Und", -20.0, 16, 590.5, False),  # converted on board
    ],
)
def test_ardupilot_altitude_is_taken_to_the_ellipsoid_or_said_not_to_be(
    tmp_path, code, field, value, options, altitude_m, is_above_sea_level
):
    formats, rows = ARDUPILOT["4.x"]
    formats = formats | {"GPA": (formats["GPA"][0] + code, f"{formats['GPA'][1]},{field}")}
    rows = [(*row, value) if row[0] == "GPA" else row for row in rows]
    rows.append(("PARM", 0, b"GPS_DRV_OPTIONS", options))
    samples, log = read(write_dataflash(tmp_path / "log.bin", formats, rows))
    assert_samples(samples, [IMU, FIX._replace(altitude_m=altitude_m), VELOCITY])
    assert list(log.reference())[1].geodetic[2] == pytest.approx(altitude_m)
    assert any("above sea level" in note for note in log.notes) == is_above_sea_level
