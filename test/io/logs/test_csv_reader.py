"""Every variant of a CSV file gives the same samples as the clean file, or a clear error."""

import math
import re
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from log_making import read

from ins_observer_ros import (
    GnssFix,
    GnssVelocity,
    Heading,
    ImuSample,
    InputError,
    MagneticField,
    PositionFix,
    WheelSpeed,
)

HEADER = "t,gx,gy,gz,ax,ay,az"
ROWS = [f"{k / 100:.2f},0.125,-0.25,{k}.5,1.5,-2.5,1009.75" for k in range(20)]
IMU = "\n".join([HEADER, *ROWS]) + "\n"
CLEAN = [ImuSample(k * 10**7, (0.125, -0.25, k + 0.5), (1.5, -2.5, 1009.75)) for k in range(20)]
GNSS = "t,lat,lon,alt\n0.05,48.1,11.2,500.5\n"
EPOCH_NS = 1_700_000_000_123_456_789


@pytest.fixture
def folder(tmp_path):
    def write(**files):
        for name, text in {"imu": IMU, "gnss": GNSS, **files}.items():
            if text is not None:
                (tmp_path / f"{name}.csv").write_bytes(
                    text if isinstance(text, bytes) else text.encode()
                )
        return tmp_path

    return write


def only(kind, path, **values):
    return [sample for sample in read(path, **values)[0] if isinstance(sample, kind)]


def each_line(change, text=IMU):
    return "".join(change(line) + "\n" for line in text.splitlines())


def timed(heading, stamp):
    return "\n".join([heading + HEADER[1:], *(stamp(k) + row[4:] for k, row in enumerate(ROWS))])


GERMAN = IMU.replace(",", ";").replace(".", ",")
SAME = {
    **{e: IMU.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "code page": ("Fahrt bei 20 °C\n" + IMU).encode("cp1252"),
    "windows": IMU.replace("\n", "\r\n") + "\x1a",
    "old mac": IMU.replace("\n", "\r"),
    "no last newline": IMU.rstrip(),
    "decimal commas": GERMAN,
    "thousands": GERMAN.replace("1009", "1.009"),
    "quoted thousands": IMU.replace("1009.75", '"1,009.75"'),
    "quoted decimal commas": each_line(lambda line: '"' + line.replace(";", '","') + '"', GERMAN),
    "tabs": IMU.replace(",", "\t"),
    "aligned": "# " + IMU.replace(",", "   "),
    "spaces": IMU.replace(",", " , ").upper(),
    "reordered": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "extra columns": each_line(lambda line: f'x,{line},"two\nlines, one cell"'),
    "trailing commas": HEADER + "\n" + each_line(lambda row: row + ",,", "\n".join(ROWS)),
    "title": 'sep=,\n"Drive 3, t = 0\nat noon"\n\n' + IMU,
    "blank rows": each_line(lambda line: f"{line}\n\n,,,,,,\n  "),
    "comments": each_line(lambda line: f"1,{line}\n#1,{ROWS[0]}"),
    "joined files": "\n".join([HEADER, *ROWS[:9], "\ufeff" + HEADER, *ROWS[9:]]),
    "minus signs": IMU.replace("-", "\N{MINUS SIGN}"),
    "zeros after a power loss": IMU + "\0" * 100_000,
    "usual names": IMU.replace(HEADER, "Time,gyro_x,Gyro Y,gyrZ,accel_x,acc.y,Z Accel"),
    "units": IMU.replace(HEADER, "t (s),gx [rad/s],gy_rad_s,gz,ax (m/s²),ay [m s^-2],az_mps2"),
    "row of units": IMU.replace(HEADER, HEADER + "\ns,rad/s,rad/s,rad/s,m/s^2,m/s^2,m/s^2"),
    "rostopic echo": each_line(lambda line: "9," + line).replace(
        "9,t,gx", "%time,field.header.stamp,field.angular_velocity.x"
    ),
    "a temperature": each_line(lambda line: "9," + line).replace("9,t", "T,time"),
    "nanoseconds": timed("timestamp", lambda k: str(k * 10**7)),
    "stated microseconds": timed("TimeUS", lambda k: str(k * 10**4)),
    "exponents": timed("t", lambda k: f"{k}E-2"),
}


@pytest.mark.parametrize("text", SAME.values(), ids=SAME)
def test_gives_the_clean_result(folder, text):
    samples, log = read(folder(imu=text))
    assert samples == [*CLEAN[:5], GnssFix(5 * 10**7, 48.1, 11.2, 500.5), *CLEAN[5:]]
    assert log.warnings == []


TWO_TIMES = each_line(lambda line: line.partition(",")[0] + "," + line)
REFUSED = {
    "line 1: no column is named az": IMU.replace("az", "z"),
    "line 1: no column is named t, gx": "\n".join(ROWS),
    "line 1: 'gx' and 'GX' could be": each_line(lambda line: line + ",0").replace("az,0", "az,GX"),
    "line 1: 'time' and 'stamp'": TWO_TIMES.replace("t,t", "time,stamp"),
    "line 1: 'T' and 'time'": TWO_TIMES.replace("t,t", "T,time"),
    "line 1: 'gx .raw.' is in a unit": IMU.replace("gx", "gx (raw)"),
    "line 2: the header has 7 cells": HEADER + "\n" + "\n".join(ROWS).replace(".", ","),
    "line 5: the header has 7 cells": IMU.replace(",3.5", ""),
    "line 5: 'about 3' under 'gz' is not a number": IMU.replace(",3.5", ",about 3"),
    "line 5: '3.500' under 'gz' could be": GERMAN.replace(";3,5", ";3.500"),
    "line 5: '3,500' under 'gz' could be": IMU.replace(",3.5", ',"3,500"'),
    "line 5: a quotation mark": each_line(
        lambda line: line + (',"5 in' if ",3.5" in line else ",")
    ),
    "line 2: '01/02/2024 .* in either order": timed("t", lambda k: f"01/02/2024 10:00:{k:02}"),
    "line 2: '2024-02-30.* not a date that exists": timed("t", lambda k: f"2024-02-30 1:00:{k:02}"),
    "line 22: this is not text": IMU + "1" * 70_000,
    "does not go forward": timed("t", lambda k: "1.70E+18"),
    "sort the rows": "\n".join([HEADER, *ROWS[::-1]]),
    "so it may be in days": timed("t", lambda k: str(45000 + k / 8640000)),
    "has no rows": HEADER,
    "is empty": "",
}


@pytest.mark.parametrize(("expected", "text"), REFUSED.items(), ids=REFUSED)
def test_doubt_is_named_with_file_and_line(folder, expected, text):
    with pytest.raises(InputError, match=f"imu.csv.*{expected}"):
        read(folder(imu=text))


def iso(k, zone):
    time = datetime(2023, 11, 14, 22, 13, 20, tzinfo=timezone.utc).astimezone(zone)
    return time.isoformat()[:19] + f".{123456789 + k * 10**7}" + time.isoformat()[19:]


@pytest.mark.parametrize(
    "stamp",
    [
        lambda k: f"1700000000.{123456789 + k * 10**7}",
        lambda k: str(EPOCH_NS + k * 10**7),
        lambda k: iso(k, timezone(-timedelta(hours=3, minutes=30))),
        lambda k: iso(k, timezone.utc).replace("+00:00", "Z"),
        lambda k: iso(k, timezone.utc).replace("+00:00", "").replace("T", " "),
    ],
)
def test_absolute_times_are_exact(folder, stamp):
    samples, log = read(folder(imu=timed("t", stamp), gnss=GNSS.replace("0.05", "1700000000.2")))
    assert [s.stamp_ns - EPOCH_NS for s in samples if isinstance(s, ImuSample)] == [
        s.stamp_ns for s in CLEAN
    ]
    assert log.warnings == []


@pytest.mark.parametrize(("unit", "step"), [("ms", 10), ("us", 10_000)])
def test_other_units_of_time_are_found_and_said(folder, unit, step):
    gnss = GNSS.replace("0.05", str(5 * step))
    samples, log = read(folder(imu=timed("t", lambda k: str(k * step)), gnss=gnss))
    assert samples[4:7] == [CLEAN[4], GnssFix(5 * 10**7, 48.1, 11.2, 500.5), CLEAN[5]]
    assert f"read as {unit}" in log.warnings[0]


def test_stated_units_are_converted_once(folder):
    path = folder(
        imu="t,gx (°/s),gy,gz,ax [g],ay,az\n0,180,1,1,2,1,1\n".encode("cp1252"),
        mag="t,mx (µT),my [gauss],mz_nT\n0,20,0.2,20000\n",
        wheel="t,speed (km/h)\n0,36\n",
        compass="t,yaw_deg\n0,90\n",
    )
    mag, wheel, heading, imu = (
        only(kind, path)[0] for kind in (MagneticField, WheelSpeed, Heading, ImuSample)
    )
    assert mag.field_tesla == pytest.approx((2e-5, 2e-5, 2e-5))
    assert (wheel.speed_mps, heading.yaw_enu_rad) == pytest.approx((10.0, math.pi / 2))
    assert (imu.gyro_radps[0], imu.accel_mps2[0]) == pytest.approx((math.pi, 19.6133))
    # The navigator converts what the parameters name, so then the reader must not.
    (imu,) = only(ImuSample, path, imu__gyro_unit="deg/s", imu__accel_unit="g")
    assert (imu.gyro_radps[0], imu.accel_mps2[0]) == pytest.approx((180.0, 2.0))


def test_positions_that_state_their_unit_are_converted_once(folder):
    path = folder(gnss=None, position="t,x (mm),y [m],z,qx,qy,qz,qw\n0,1500,2,3000,0,0,0,1\n")
    (fix,) = only(PositionFix, path, position__unit="mm")
    assert fix.position_map_m == pytest.approx((1500.0, 2000.0, 3000.0))
    assert fix.q_map_frame == (0.0, 0.0, 0.0, 1.0)


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#DIV/0!", "-inf"])
def test_missing_values_are_passed_on_and_missing_times_counted(folder, cell):
    text = IMU.replace(",3.5", f",{cell}").replace("0.07,", f"{cell},").replace("0.08,", f"{cell},")
    samples, log = read(folder(imu=text))
    assert not math.isfinite(samples[3].gyro_radps[2])
    assert samples[6:] == CLEAN[5:7] + CLEAN[9:]
    assert re.search(r"imu.csv: rows .* time: 2, the last in line 10", *log.warnings)


def test_a_last_line_that_is_cut_is_left_out(folder):
    samples, log = read(folder(imu=IMU[:-15]))
    assert samples[-1] == CLEAN[-2]
    assert re.search("cut short in line 21", *log.warnings)


def test_optional_gnss_columns(folder):
    gnss = """time,latitude,longitude,altitude,sd_e,sd_n,sd_u,vn,ve,vd,status
        0.00,1,2,3,0.1,0.2,0.3,4,5,6,ok
        0.01,1,2,,,,,4,5,,2
        0.02,1,2,3,,,,,,,-1
        0.03,1,2,3
    """
    np.testing.assert_equal(
        only((GnssFix, GnssVelocity), folder(gnss=gnss)),
        [
            GnssFix(0, 1, 2, 3, (0.1, 0.2, 0.3)),
            GnssVelocity(0, (5, 4, -6)),
            GnssFix(10**7, 1, 2, math.nan, status=2),
            GnssVelocity(10**7, (5, 4, math.nan)),
            GnssFix(2 * 10**7, 1, 2, 3, status=-1),
            GnssFix(3 * 10**7, 1, 2, 3),
        ],
    )


def test_heading_csv_is_a_reference_and_compass_csv_an_input(folder):
    samples, log = read(
        folder(heading="t,yaw\n0.1,3.0\n", compass="t,yaw,sd\n0,1.0,0.1\n0.1,2.0,\n")
    )
    assert [s for s in samples if isinstance(s, Heading)] == [
        Heading(0, 1.0, 0.1),
        Heading(10**8, 2.0),
    ]
    (reference,) = log.reference()
    assert reference.q_enu_base == pytest.approx((0, 0, math.sin(1.5), math.cos(1.5)))
    used = {stream.name: stream.used_as for stream in log.streams}
    assert used == {
        "compass.csv": "heading",
        "gnss.csv": "fix",
        "heading.csv": None,
        "imu.csv": "imu",
    }


def test_positions_stand_in_for_fixes(folder):
    fixes, position = (GnssFix, PositionFix), [PositionFix(0, (1, 2, 3))]
    assert only(fixes, folder(gnss=None, position="t,x,y,z\n0,1,2,3\n")) == position
    both = folder()
    assert only(fixes, both, position__type="point") == position
    assert only(PositionFix, both) == []
    assert "position.type=point" in read(both)[1].warnings[0]


@pytest.mark.parametrize(("name", "expected"), [("imu", "no imu.csv"), ("gnss", "or position.csv")])
def test_a_missing_file_is_named(folder, name, expected):
    with pytest.raises(InputError, match=expected):
        read(folder(**{name: None}))
