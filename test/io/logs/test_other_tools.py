"""Text files as other tools write them give the samples of the same data in our own layout."""

import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tool_files as files
from log_making import read, write_dataflash, write_ulog
from pyulog.ulog2csv import convert_ulog2csv
from test_autopilot_logs import ARDUPILOT, PX4, SENSOR_GNSS
from tool_files import TOOLS, write

from ins_observer_ros import GnssFix, ImuSample, InputError, MagneticField, WheelSpeed
from ins_observer_ros.sensors.barometer import AirPressure


def assert_same(samples, expected, rounding=1e-9):
    """Compare samples, ignoring the arrival times, which only some formats have."""
    assert {type(s) for s in samples} == {type(s) for s in expected}
    for kind in {type(s) for s in expected}:
        ours, theirs = ([s for s in both if type(s) is kind] for both in (samples, expected))
        assert [s.stamp_ns for s in ours] == [s.stamp_ns for s in theirs]
        for field in (f for f in kind._fields if not isinstance(getattr(ours[0], f), str)):
            if field.endswith("_ns"):
                continue
            a, b = ([getattr(s, field) for s in both] for both in (ours, theirs))
            assert [value is None for value in a] == [value is None for value in b], field
            a, b = ([value for value in both if value is not None] for both in (a, b))
            np.testing.assert_allclose(a, b, rtol=rounding, atol=rounding, err_msg=field)


@pytest.mark.parametrize("tool", TOOLS)
def test_gives_the_samples_of_our_own_layout(tmp_path, tool):
    theirs, ours = TOOLS[tool]
    samples, log = read(write(tmp_path / "theirs", theirs))
    assert_same(samples, read(write(tmp_path / "ours", ours))[0])
    assert log.warnings == []
    assert log.is_above_sea_level == tool.startswith("phyphox")
    assert log.has_fixed_units == tool.startswith(("euroc", "sensor logger", "phyphox"))


@pytest.mark.parametrize("tool", [files.single, files.plotjuggler])
def test_the_folder_of_a_single_table_is_an_input_too(tmp_path, tool):
    table = write(tmp_path, tool())
    assert read(tmp_path)[0] == read(table)[0]


@pytest.mark.parametrize("digits", ["", "000", "000000000"])
def test_plotjugglers_times_may_be_in_a_finer_unit(tmp_path, digits):
    imu = [
        f"/imu/{part}/{a}" for part in ("angular_velocity", "linear_acceleration") for a in "xyz"
    ]
    header = ",".join(["__time", "/imu/header/stamp", *imu, "/fix/latitude"])
    text = f"{header}\n1700000001{digits},1700000000{digits},1,2,3,4,5,6,\n"
    (sample,), _ = read(write(tmp_path, {"all.csv": text}))
    assert (sample.stamp_ns, sample.arrival_ns) == (17 * 10**17, 17 * 10**17 + 10**9)


def test_other_columns_of_our_own_fixes_may_hold_anything(tmp_path):
    extras = (("course", "north"), ("direction", 1), ("speed (furlongs)", 2))
    assert (
        read(write(tmp_path / "a", files.own(*extras)))[0] == read(write(tmp_path, files.own()))[0]
    )


def test_an_aid_beside_other_columns_must_name_its_sensor(tmp_path):
    text = "t,gx,gy,gz,ax,ay,az,lat,lon,alt,yaw,mag_x,mag_y,mag_z,{}\n0,0,0,0,0,0,9,1,2,3,4,5,6,7,8"
    samples, log = read(write(tmp_path, {"all.csv": text.format("speed")}))
    assert {type(s) for s in samples} == {ImuSample, GnssFix, MagneticField}
    assert log.notes[0].endswith("If it is the wheel speed, add --column wheel.speed=speed")
    samples, _ = read(write(tmp_path, {"all.csv": text.format("wheel_speed")}))
    assert [s.speed_mps for s in samples if isinstance(s, WheelSpeed)] == [8.0]


def test_a_pose_from_rostopic_keeps_its_covariance_and_orientation(tmp_path):
    names = [f"pose.position.{a}" for a in "xyz"] + [f"pose.orientation.{a}" for a in "xyzw"]
    names = [f"field.pose.{name}" for name in (*names, *(f"covariance{k}" for k in range(36)))]
    row = (files.ns(0), 1, 2, 3, 0, 0, 0.6, 0.8, *np.diag([1, 4, 9, 7, 7, 7]).flat)
    theirs = {"position.csv": files.table(",".join(["%time", *names]), [row])}
    ours = {"position.csv": f"t,x,y,z,qx,qy,qz,qw,sd_x,sd_y,sd_z\n{row[0]},1,2,3,0,0,.6,.8,1,2,3"}
    samples, expected = (read(write(tmp_path, files.IMU_ONLY | each))[0] for each in (theirs, ours))
    assert samples == expected
    assert samples[0].sd_map_m == (1, 2, 3)
    assert (0, 0, 0.6, 0.8) in samples[0]


def test_our_own_layout_takes_no_file_by_its_columns(tmp_path):
    extras = {"raw.csv": "t,mag_x,mag_y,mag_z\n0,1,2,3\n", "rover.pos": files.rtklib()["rover.pos"]}
    samples, log = read(write(tmp_path / "more", files.own() | extras))
    assert samples == read(write(tmp_path / "plain", files.own()))[0]
    assert [s.name for s in log.streams if not s.used_as] == list(extras)
    chosen, _ = read(tmp_path / "more", gnss__topic="rover.pos")
    assert {s.sd_enu_m for s in chosen if isinstance(s, GnssFix)} == {(0.01, 0.02, 0.04)}


def test_wheels_need_no_fixes_and_the_truth_is_never_one(tmp_path):
    wheel = {"wheel.csv": f"t,speed\n{files.seconds(0)},1\n", "truth.csv": files.own()["gnss.csv"]}
    samples, log = read(write(tmp_path, files.IMU_ONLY | wheel | {"odometry.csv": "a,b\n1,2\n"}))
    assert log.warnings[0].startswith("odometry.csv is left out")
    assert {type(s) for s in samples} == {ImuSample, WheelSpeed}
    assert log.truth_path.name == "truth.csv"


def test_a_phones_sensors_are_joined_at_the_gyros_times(tmp_path):
    def zyx(times_ms, value):
        rows = [(files.ns(t), 0, 3 * value(t), 2 * value(t), value(t)) for t in times_ms]
        return files.table("time,seconds_elapsed,z,y,x", rows)

    phone = files.sensor_logger() | {
        "TotalAcceleration.csv": zyx([*range(7, 1000, 16), *range(2007, 3000, 16)], lambda t: t),
        "Magnetometer.csv": zyx([0], lambda _: 10),
        "Barometer.csv": f"time,seconds_elapsed,relativeAltitude,pressure\n{files.ns(0)},0,0,950",
    }
    samples, _ = read(write(tmp_path, phone))
    imu = [s for s in samples if isinstance(s, ImuSample)]
    times_ms = [*range(20, 1000, 20), *range(2020, 3000, 20)]
    assert [s.stamp_ns for s in imu] == [files.ns(t) for t in times_ms]
    np.testing.assert_allclose([s.accel_mps2 for s in imu], np.outer(times_ms, [1, 2, 3]))
    (field,), (air,) = ([s for s in samples if type(s) is k] for k in (MagneticField, AirPressure))
    assert (*field.field_tesla, air.pressure_pa) == pytest.approx((1e-5, 2e-5, 3e-5, 95000))


def test_eurocs_marker_is_placed_by_its_yaml(tmp_path):
    matrix = "[1, 0, 0, 0.07,\n 0, 1, 0, -0.02,\n 0, 0, 1, -0.12,\n 0, 0, 0, 1]"
    about = {"mav0/leica0/sensor.yaml": f"%YAML:1.0\nT_BS:\n  cols: 4\n  data: {matrix}\n"}
    _, log = read(write(tmp_path, files.euroc() | about) / "mav0")
    assert log.suggested == {"position.type": "point", "gnss.offset": [0.07, -0.02, -0.12]}


def test_sea_level_and_a_doubtful_time_scale_are_said(tmp_path):
    assert read(write(tmp_path / "nmea", files.nmea(separation=None)))[1].is_above_sea_level
    solution = files.rtklib()["rover.pos"].replace("ellipsoidal", "geodetic")
    solution += solution.splitlines(keepends=True)[-1].replace(" 00:00:", " 00:10:")
    _, log = read(write(tmp_path / "pos", files.IMU_ONLY | {"rover.pos": solution}))
    assert log.is_above_sea_level
    assert "in GPS time, and was moved by -18 s to UTC" in log.warnings[0]


def test_a_sentence_that_fails_its_checksum_is_left_out(tmp_path):
    text = files.nmea()["receiver.txt"].replace("495.5,M", "995.5,M")
    samples, log = read(write(tmp_path, files.IMU_ONLY | {"receiver.txt": text}))
    altitudes_m = [s.altitude_m for s in samples if isinstance(s, GnssFix)]
    assert altitudes_m == [fix[3] for fix in files.FIXES if fix[3] != 525.5]
    assert "damaged sentences left out: 1, the last in line 22" in log.warnings[0]


def without(tool, *names):
    return {name: text for name, text in tool.items() if name not in names}


REFUSED = {
    "imu.csv has no rows": files.own() | {"imu.csv": "t,gx,gy,gz,ax,ay,az\n"},
    "no acceleration that includes gravity": without(
        files.sensor_logger(), "TotalAcceleration.csv", "Gravity.csv"
    ),
    "in phyphox, Acceleration with g": without(files.phyphox("ios"), "Accelerometer.csv"),
    r"several files for gnss \(receiver.txt, rover.pos\)": files.rtklib() | files.nmea(),
    r"x-ecef\(m\) instead of latitude": files.IMU_ONLY
    | {"a.pos": "%  GPST   x-ecef(m)  y-ecef(m)  z-ecef(m)  Q\n"},
    "has no gnss.csv": files.IMU_ONLY | {"accel.csv": "t,x,y,z\n0,1,2,3\n"},
    "has no fixes.*give its folder": {"all.csv": files.IMU_ONLY["imu.csv"]},
    "MAVLink telemetry": {"all.csv": "timestamp,RAW_IMU.time_usec,RAW_IMU.xacc\n1,2,3\n"},
}


@pytest.mark.parametrize(("expected", "given"), REFUSED.items(), ids=REFUSED)
def test_what_cannot_be_used_is_named(tmp_path, expected, given):
    with pytest.raises(InputError, match=expected):
        read(write(tmp_path, given))


def test_a_telemetry_log_is_named_with_the_reason(tmp_path):
    from pymavlink.dialects.v20.common import MAVLink

    link = MAVLink(None)
    packet = link.heartbeat_encode(2, 3, 0, 0, 0).pack(link)
    (tmp_path / "flight.tlog").write_bytes((files.START_NS // 1000).to_bytes(8, "big") + packet)
    with pytest.raises(InputError, match=r"telemetry.*too few for navigation.*own log"):
        read(tmp_path / "flight.tlog")


def ulog2csv(tmp_path, era):
    log = write_ulog(tmp_path / "my_log_1.ulg", PX4[era], SENSOR_GNSS)
    (folder := tmp_path / "tables").mkdir()
    convert_ulog2csv(str(log), None, str(folder), ",", None, None)
    return log, folder


@pytest.mark.parametrize("era", PX4)
def test_ulog2csv_gives_the_logs_samples(tmp_path, era):
    log, folder = ulog2csv(tmp_path, era)
    assert_same(*(read(path, mag__topic="/mag")[0] for path in (folder, log)), rounding=1e-7)


def dataflash_log(era):
    """Return the log as a ground station writes it: definitions first, then scaled values."""
    formats, rows = ARDUPILOT[era]
    scales = dict.fromkeys("cCeE", 100) | {"L": 10**7}
    lines = ["FMT, 128, 89, FMT, BBnNZ, Type,Length,Name,Format,Columns"]
    lines += [f"FMT, 1, 9, {name}, {codes}, {names}" for name, (codes, names) in formats.items()]
    for name, *values in rows:
        pairs = zip(formats[name][0], values, strict=True)
        cells = [v.decode() if c == "N" else v / scales[c] if c in scales else v for c, v in pairs]
        lines.append(", ".join(map(str, [name, *cells])))
    return "\r\n".join(lines) + "\r\n"


@pytest.mark.parametrize("era", ARDUPILOT)
def test_a_text_log_gives_the_binary_ones_samples(tmp_path, era):
    (tmp_path / "1.log").write_bytes(dataflash_log(era).encode())
    binary = write_dataflash(tmp_path / "1.bin", *ARDUPILOT[era])
    (samples, log), (expected, native) = (
        read(path, mag__topic="MAG") for path in (tmp_path / "1.log", binary)
    )
    assert_same(samples, expected)
    assert (log.warnings, log.suggested) == ([], native.suggested)
    assert len(list(log.reference())) == len(list(native.reference()))


@pytest.mark.parametrize("form", ["standard", "json", "csv"])
def test_mavlogdump_gives_the_logs_samples(tmp_path, form):
    tool = Path(sys.executable).with_name("mavlogdump.py")
    if not tool.exists():
        pytest.skip("pymavlink's scripts are not beside this Python")
    formats, rows = ARDUPILOT["4.x"]
    formats = {name: formats[name] for name in ("IMU", "GPS", "GPA")}
    rows = [row for row in rows if row[0] in formats]
    log = write_dataflash(tmp_path / "1.bin", formats, rows)
    own = struct.pack("<BB4s16s64s", 128, 89, b"FMT", b"BBnNZ", b"Type,Length,Name,Format,Columns")
    log.write_bytes(b"\xa3\x95\x80" + own + log.read_bytes())  # the tool needs FMT defined too
    (folder := tmp_path / "dump").mkdir()
    for k, types in enumerate(formats if form == "csv" else [",".join(formats)]):
        command = [sys.executable, tool, "--format", form, "--types", types, log]
        text = subprocess.run(command, capture_output=True, check=True).stdout
        (file := folder / f"{k}.{'csv' if form == 'csv' else 'txt'}").write_bytes(text)
    assert_same(read(folder if form == "csv" else file)[0], read(log)[0])
