"""Tables in other layouts are read directly, or with the flags that the error message suggests."""

import math
import shlex
from datetime import datetime, timedelta

import numpy as np
import pytest
from log_making import read
from tool_files import table, write

from ins_observer_ros import GnssFix, ImuSample, InputError, MagneticField, WheelSpeed

START = datetime(2025, 8, 30, 23, 59, 41)  # the minute, the day and the GPS week end soon
START_NS = round((START - datetime(1970, 1, 1)).total_seconds()) * 10**9
MS = [*range(0, 24_000, 200)]
_noise = np.random.default_rng(0).normal(size=(len(MS), 6))
GYRO = np.round(0.2 * _noise[:, :3], 4)
ACCEL = np.round(0.3 * _noise[:, 3:] + [0.0, 0.0, 9.8], 4)
PLACE = np.round([(48.1 + 1e-8 * ms, 11.2 - 2e-8 * ms, 500.5 + 1e-4 * ms) for ms in MS], 7)
SECONDS = np.array(MS) / 1000
G = 9.80665


def xyz(pattern, axes="xyz"):
    return ",".join(pattern.format(axis) for axis in axes)


def text(header, *columns, separator=","):
    blocks = [[np.atleast_1d(row).tolist() for row in column] for column in columns]
    rows = [[cell for part in parts for cell in part] for parts in zip(*blocks, strict=True)]
    return table(header.replace(",", separator), rows, separator).lstrip("\n")


def at(layout):
    return [(START + timedelta(milliseconds=ms)).strftime(layout) for ms in MS]


SIX = "gx,gy,gz,ax,ay,az"
IMU = {"imu.csv": text(f"t,{SIX}", SECONDS, GYRO, ACCEL)}
GNSS = {"gnss.csv": text("t,lat,lon,alt", SECONDS, PLACE)}
UNIX_S, PART_MS = [START_NS // 10**9 + ms // 1000 for ms in MS], np.array(MS) % 1000
SINCE_GPS_EPOCH_MS = (START_NS // 10**6 - 315_964_800_000 + 18_000) + np.array(MS)
WEEK, OF_WEEK_MS = np.divmod(SINCE_GPS_EPOCH_MS, 604_800_000)


def assert_is_the_drive(samples, start_ns=None):
    imu, fixes = ([s for s in samples if type(s) is kind] for kind in (ImuSample, GnssFix))
    start_ns = imu[0].stamp_ns if start_ns is None else start_ns
    for own in (imu, fixes):
        assert [s.stamp_ns - start_ns for s in own] == [ms * 10**6 for ms in MS]
    np.testing.assert_allclose([s.gyro_radps for s in imu], GYRO, atol=1e-9)
    np.testing.assert_allclose([s.accel_mps2 for s in imu], ACCEL, atol=1e-9)
    np.testing.assert_allclose([s[1:4] for s in fixes], PLACE, rtol=1e-12)


def one_table(time_header, *time_columns):
    return {"all.csv": text(f"{time_header},{SIX},lat,lon,alt", *time_columns, GYRO, ACCEL, PLACE)}


DATED = {
    "bagpy": ("Time,header.stamp.secs,header.stamp.nsecs", SECONDS + 7, UNIX_S, PART_MS * 10**6),
    "ros 2": ("header_stamp_sec,header_stamp_nanosec", UNIX_S, PART_MS * 10**6),
    "bare": ("sec,nanosec", UNIX_S, PART_MS * 10**6),
    "timeval": ("tv_usec,tv_sec", PART_MS * 1000, UNIX_S),
    "whole t": ("t,ms", UNIX_S, PART_MS),
    "both whole": ("time_s,epoch_ms", UNIX_S, START_NS // 10**6 + np.array(MS)),
    "date and time": ("Date,Time", at("%Y-%m-%d"), at("%H:%M:%S.%f")),
    "and a fraction": ("date,time,millis", at("%d.%m.%Y"), at("%H:%M:%S"), PART_MS),
    "calendar": ("year,month,day,hour,min,sec", *map(at, ("%Y", "%m", "%d", "%H", "%M", "%S.%f"))),
    "gps week": ("GPS Week,GPS TOW", WEEK, OF_WEEK_MS / 1000),
    "u-blox": ("week,iTOW", WEEK, OF_WEEK_MS),
}


@pytest.mark.parametrize("name", DATED)
def test_a_time_in_several_columns_is_exact(tmp_path, name):
    samples, log = read(write(tmp_path, one_table(*DATED[name])))
    assert_is_the_drive(samples, START_NS)
    assert log.warnings == []


@pytest.mark.parametrize(
    ("time", "unused"),
    [
        (("Time,header.stamp.secs,header.stamp.nsecs", SECONDS, *[0 * PART_MS] * 2), "header"),
        (("Date,Time", at("%d/%m/%Y"), at("%H:%M:%S.%f")), "--column t=Date:dmy+Time"),
    ],
)
def test_a_part_of_the_time_that_cannot_be_used_is_named(tmp_path, time, unused):
    samples, log = read(write(tmp_path, one_table(*time)))
    assert_is_the_drive(samples)
    assert unused in log.warnings[0]


@pytest.mark.parametrize(
    "time",
    [
        ("time", at("%H:%M:%S.%f")),
        ("utc", at("%H%M%S.%f")),
        ("tow", OF_WEEK_MS / 1000),
        ("micros", (2**32 - 5 * 10**6 + 1000 * np.array(MS)) % 2**32),
        ("gps_time,millis", UNIX_S, MS),
    ],
)
def test_a_time_that_starts_again_from_zero_goes_on(tmp_path, time):
    assert_is_the_drive(read(write(tmp_path, one_table(*time)))[0])


@pytest.mark.parametrize("time", [("time", at("%H:%M:%S.%f")), ("tow", OF_WEEK_MS / 1000)])
def test_fixes_without_a_date_take_the_imus(tmp_path, time):
    files = {
        "imu.csv": text(f"t,{SIX}", at("%Y-%m-%dT%H:%M:%S.%f"), GYRO, ACCEL),
        "gnss.csv": text(f"{time[0]},lat,lon,alt", time[1], PLACE),
    }
    assert_is_the_drive(read(write(tmp_path, files))[0], START_NS)


@pytest.mark.parametrize("prefix", ["imu.", "msg_", "/robot/sensor.", "field.data."])
def test_message_fields_may_be_under_a_prefix(tmp_path, prefix):
    def nested(*fields):
        names = ",".join(["header.stamp.sec", "header.stamp.nanosec", *fields]).split(",")
        return ",".join(["time", *(prefix + name for name in names)])

    stamp = SECONDS + 7, UNIX_S, PART_MS * 10**6
    imu = nested(xyz("angular_velocity.{}"), xyz("linear_acceleration.{}"))
    fix = nested("latitude,longitude,altitude,status.status")
    files = {
        "a.csv": text(imu, *stamp, GYRO, ACCEL),
        "b.csv": text(fix, *stamp, PLACE, 0 * PART_MS + 2),
    }
    samples, _ = read(write(tmp_path, files))
    assert_is_the_drive(samples, START_NS)
    assert {s.status for s in samples if isinstance(s, GnssFix)} == {2}


def test_rows_that_are_repeated_exactly_count_once(tmp_path):
    header, *rows = IMU["imu.csv"].splitlines(keepends=True)
    samples, log = read(write(tmp_path, GNSS | {"imu.csv": header + "".join(12 * r for r in rows)}))
    assert_is_the_drive(samples, 0)
    assert log.notes == ["1,320 rows of imu.csv repeat the previous row and are skipped."]


def test_a_held_fix_counts_once_although_its_altitude_changes(tmp_path):
    held = PLACE[np.arange(len(MS)) // 5 * 5, :2]
    files = {"all.csv": text(f"t,{SIX},lat,lon,alt", SECONDS, GYRO, ACCEL, held, PLACE[:, 2])}
    fixes = [s[1:4] for s in read(write(tmp_path, files))[0] if isinstance(s, GnssFix)]
    np.testing.assert_array_equal(fixes, PLACE[::5])


def test_fixes_need_no_altitude(tmp_path):
    samples, log = read(
        write(tmp_path, IMU | {"gps.csv": text("t,lat,lon", SECONDS, PLACE[:, :2])})
    )
    assert samples[0][1:3] == (48.1, 11.2)
    assert math.isnan(samples[0].altitude_m)
    assert log.warnings == ["gps.csv has no column for the altitude."]


def suggested(path):
    with pytest.raises(InputError) as refusal:
        read(path)
    flags = shlex.split(str(refusal.value).partition(" and try: ")[2])
    assert set(flags[::2]) == {"--column"}
    return flags[1::2]


DEGREES = np.degrees(GYRO)
STEADY = 0.01 * _noise[::-1, :3] + [0.2, -0.1, 0.4]
UNKNOWN = {
    "rates": {"all.csv": text("time,ax,ay,az,p,q,r,lat,lon,alt", SECONDS, ACCEL, GYRO, PLACE)},
    "only the time": one_table("Zaehler,Uhr", range(len(MS)), SECONDS),
    "two times": one_table("time,stamp", SECONDS, SECONDS),
    "other units": GNSS
    | {
        "log.txt": text(
            f"t,{xyz('Rot{}', 'ZYX')},{xyz('A{}_raw')}", SECONDS, DEGREES[:, ::-1], ACCEL / G
        )
    },
    "a usual name in g": GNSS
    | {
        "imu.csv": text(
            f"t,ax,ay,az,{xyz('{}Rate', ('roll', 'pitch', 'yaw'))}", SECONDS, ACCEL / G, DEGREES
        )
    },
    "another language": {
        "all.csv": text(
            f"Zeit,{xyz('Drehrate {}')},{xyz('Beschleunigung {}')},Breite,Länge,Höhe",
            *(SECONDS, GYRO, ACCEL, PLACE),
            separator=";",
        ).replace(".", ",")
    },
    "no header": {"all.csv": text("", SECONDS, PLACE, ACCEL, GYRO)},
    "no headers": {
        "a.txt": text("", range(len(MS)), MS, GYRO, ACCEL / G, 0 * SECONDS + 25.5, separator=" "),
        "b.txt": text("", SECONDS, np.round(PLACE[:, :2] * 1e7), PLACE[:, 2], separator="\t"),
    },
    "no header, much else": GNSS
    | {"imu.csv": text("", SECONDS, STEADY / 2, STEADY[:, 0], 9 * STEADY, GYRO, ACCEL, STEADY)},
    "no header, in radians": IMU
    | {"gps.csv": text("", SECONDS, 0 * PART_MS + 3, np.radians(PLACE[:, :2]), PLACE[:, 2])},
    "a file for each": GNSS
    | {
        "s1.csv": text(f"clock,{xyz('rate{}', '012')}", SECONDS, GYRO),
        "s2.csv": text(f"clock,{xyz('f{}', '012')}", SECONDS, ACCEL),
    },
    "two IMUs": GNSS
    | {
        "both.csv": text(
            ",".join(["t", *(xyz(f"{s}_{k}{{}}") for s in ("left", "right") for k in "ga")]),
            SECONDS,
            GYRO,
            ACCEL,
            GYRO,
            ACCEL,
        )
    },
    "beside wheels": GNSS
    | {
        "wheel.csv": "t,speed\n0,1\n",
        "mpu.csv": text(f"t,{xyz('gyroRaw{}')},{xyz('accRaw{}')}", SECONDS, GYRO, ACCEL),
    },
}


@pytest.mark.parametrize("name", UNKNOWN)
def test_the_flags_that_a_refusal_suggests_read_the_file(tmp_path, name):
    path = write(tmp_path, UNKNOWN[name])
    assert_is_the_drive(read(path, *suggested(path))[0], 0)


NMEA_ANGLES = PLACE[:, :2] // 1 * 100 + PLACE[:, :2] % 1 * 60


@pytest.mark.parametrize(
    "files",
    [
        IMU | {"gps.csv": text("t,lat,lon,alt", SECONDS, NMEA_ANGLES, PLACE[:, 2])},
        IMU | {"gps.csv": text("t,lat,lon,alt", SECONDS, np.radians(PLACE[:, :2]), PLACE[:, 2])},
        IMU | {"gps.csv": text("t,lat,lon,hMSL", SECONDS, PLACE)},
        GNSS | {"imu.csv": text(f"t,{SIX},{xyz('gF{}')}", SECONDS, GYRO, GYRO, ACCEL / G)},
    ],
)
def test_a_usual_name_for_something_else_gets_a_warning_with_flags(tmp_path, files):
    (warning,) = read(path := write(tmp_path, files))[1].warnings
    samples, log = read(path, *shlex.split(warning.partition(" and try: ")[2])[1::2])
    assert_is_the_drive(samples, 0)
    assert log.warnings == []


def test_increments_are_told_by_their_size(tmp_path):
    increments = text("", SECONDS / 20, GYRO / 100, ACCEL / 100)
    path = write(tmp_path, GNSS | {"imu.txt": increments})
    imu = [s for s in read(path, *suggested(path))[0] if isinstance(s, ImuSample)]
    np.testing.assert_allclose([s.gyro_radps + s.accel_mps2 for s in imu], np.c_[GYRO, ACCEL])


def test_a_file_of_any_name_may_be_given(tmp_path):
    path = write(tmp_path, IMU | {"raw/rover.fix": GNSS["gnss.csv"]})
    assert_is_the_drive(read(path, "raw/rover.fix:lat=lat")[0], 0)


def test_a_refusal_says_what_was_recognised_and_what_is_missing(tmp_path):
    files = GNSS | {"notes.txt": "a,b\n1,2\n", "log.csv": UNKNOWN["rates"]["all.csv"]}
    said = (
        r"log.csv comes closest. Recognised in it: t \('time'\), ax, ay, az. Missing: gx, gy, gz "
    )
    with pytest.raises(InputError, match=said):
        read(write(tmp_path, files))


def test_a_table_without_a_time_needs_its_rate(tmp_path):
    path = write(tmp_path, {"all.csv": text(f"{SIX},lat,lon,alt", GYRO, ACCEL, PLACE)})
    with pytest.raises(InputError, match="--column t=row:RATEHz"):
        read(path)
    assert_is_the_drive(read(path, "t=row:5Hz")[0], 0)
    assert suggested(write(tmp_path, one_table("time", SECONDS // 4))) == ["t=row:20Hz"]


@pytest.mark.parametrize(
    ("time", "given"),
    [
        (("a,b", UNIX_S, PART_MS), "t=a:s+b:ms"),
        (("a,b", at("%m/%d/%Y"), at("%H:%M:%S.%f")), "t=1:mdy+2"),
        (("a: b (c)", START_NS // 10**8 + np.array(MS) // 100), "time=a: b (c):0.1"),
        (("A (x)", START_NS // 10**6 + np.array(MS)), "t=a[ms]"),
    ],
)
def test_a_time_may_be_given_in_parts_and_with_any_unit(tmp_path, time, given):
    assert_is_the_drive(read(write(tmp_path, one_table(*time)), given)[0], START_NS)


def test_a_given_column_overrides_the_names_and_is_converted_once(tmp_path):
    path = write(
        tmp_path, {"all.csv": f"t,{SIX},lat,lon,alt,v,mx,my,mz\n0,90,2,3,4,5,6,1,2,3,36,7,8,9"}
    )
    given = ("gy=gx:deg/s", "gx=gy:-1", "ax=5:0.5mg", "wheel.speed=v:km/h", "mag.mx=none")
    samples, _ = read(path, *given)
    assert MagneticField not in map(type, samples)
    assert samples[1] == WheelSpeed(0, pytest.approx(10.0))
    assert samples[2].gyro_radps == pytest.approx((-2.0, math.pi / 2, 3.0))
    assert samples[2].accel_mps2 == pytest.approx((0.002 * G, 5.0, 6.0))
    # The navigator multiplies by the parameter's unit.
    assert read(path, *given, imu__gyro_unit="deg/s")[0][2].gyro_radps[1:] == pytest.approx((90, 3))


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("gx", "takes NAME=HEADER"),
        ("roll=gx", "the name before = must be one of t, gx"),
        ("lidar.x=gx", "the sensor must be one of imu, gnss"),
        ("alt=altt", "no such column; the nearest is 'alt'"),
        ("other.csv:t=1", "has no such table"),
        ("gx=gx:furlongs", "unit that is not known"),
        ("t=row", "needs a unit"),
        ("mag.mx=gx", "is not used: give every column"),
    ],
)
def test_a_wrong_flag_is_named(tmp_path, given, expected):
    with pytest.raises(InputError, match=expected):
        read(write(tmp_path, IMU | GNSS), given)


_XSENS = f"{xyz('Acc_{}', 'XYZ')},{xyz('Gyr_{}', 'XYZ')},Latitude,Longitude,Altitude"
_UTC = "UTC_Nano,UTC_Year,UTC_Month,UTC_Day,UTC_Hour,UTC_Minute,UTC_Second"
_COUNTER, _EMPTY = (65_500 + np.arange(len(MS))) % 2**16, [""] * len(MS)
XSENS = {
    "dot": "sep=,\n"
    + text(
        f"PacketCounter,SampleTimeFine,{_XSENS}",
        _COUNTER,
        1000 * np.array(MS),
        ACCEL,
        DEGREES,
        PLACE,
    ),
    **{
        name: "// Update Rate: 5.0Hz\n"
        + text(
            f"PacketCounter,{header},{_XSENS}", _COUNTER, *time, ACCEL, GYRO, PLACE, separator="\t"
        )
        for name, (header, *time) in {
            "mti": ("SampleTimeFine", 10 * np.array(MS)),
            "mtw": ("SampleTimeFine,Second", _EMPTY, _EMPTY),
            "utc": (_UTC, PART_MS * 10**6, *map(at, ("%Y", "%m", "%d", "%H", "%M", "%S"))),
        }.items()
    },
}


@pytest.mark.parametrize("name", XSENS)
def test_xsens_exports(tmp_path, name):
    samples, log = read(write(tmp_path, {"MT_01.txt": XSENS[name]}) / "MT_01.txt")
    assert_is_the_drive(samples, START_NS if name == "utc" else None)
    assert log.warnings == []
