"""Damaged input gives samples or one clear line: never another exception, and never a hang."""

import json
import random
from contextlib import suppress

import pytest
from log_making import (
    IMU,
    START_NS,
    STORE,
    drive,
    message,
    read,
    serialized,
    write_dataflash,
    write_ulog,
)
from rosbags.serde import SerdeError
from test_archives import OXTS, zipped
from test_autopilot_logs import ARDUPILOT, IMU_AXES, PX4, SENSOR_GNSS
from test_bag_reader import FILES
from test_columns import DATED, UNKNOWN, XSENS, one_table, suggested
from test_csv_reader import GERMAN, SAME, timed
from test_other_tools import dataflash_log, ulog2csv
from test_yaml_file import NODE
from tool_files import TOOLS, own, table, write

from ins_observer_ros import InputError
from ins_observer_ros.config.yaml_file import read_values
from ins_observer_ros.io.logs.csv.source import TableClock
from ins_observer_ros.io.logs.csv.truth import ReferenceTrajectory
from ins_observer_ros.io.messages.cdr_input import decode_imu
from ins_observer_ros.sensors import SENSORS, Sample

MESSAGE_TYPES = {sensor.name: sensor.messages for sensor in SENSORS}
ROUNDS = 100
TOKENS = [
    *(bytes([byte]) for byte in b'\0\xff\n\r\t ,;."#-:e[]{}&*!'),
    *(b"nan", b"1e999", b"1e-999", b"9" * 30, b"\xff" * 8, bytes(8), b"\xa3\x95", b"<<: "),
]


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 8])):
        at, token = rng.randrange(len(data) + 1), rng.choice([*TOKENS, rng.randbytes(4)])
        action = rng.randrange(8)
        if action < 4:
            data[at : at + len(token)] = token
        elif action == 4:
            data[at:at] = token
        elif action == 5:
            del data[at : at + rng.randrange(50)]
        elif action == 6:
            data[at:at] = data[rng.randrange(len(data) + 1) :][:60]
        else:
            del data[at:]
    return bytes(data)


def survives(file, load, rounds=ROUNDS, root=None):
    """Some of the damaged copies must load, or the damage would only test the first check."""
    original, loaded = file.read_bytes(), 0
    for seed in range(rounds):
        file.write_bytes(damaged(original, random.Random(seed)))
        try:
            load()
            loaded += 1
        except InputError as error:
            line = str(error)
        else:
            continue
        assert file.name in line or str(root or file.parent.name) in line
        assert line.isprintable()
    file.write_bytes(original)
    assert loaded > 0


def read_all(path, *columns, **values):
    samples, log = read(path, *columns, **values)
    assert all(isinstance(s, Sample) and isinstance(s.stamp_ns, int) for s in samples)
    assert all(isinstance(reference.stamp_ns, int) for reference in log.reference())
    assert all(warning.isprintable() for warning in log.warnings)


CSV = {name: SAME[name] for name in ("utf-16", "extra columns", "row of units", "nanoseconds")}
CSV |= {"german": GERMAN, "dates": timed("t", lambda k: f"2024-02-03T10:00:00.{k:02}+01:00")}


@pytest.mark.parametrize("name", [*CSV, "gnss"])
def test_csv(tmp_path, name):
    text = CSV.get(name, GERMAN)
    (tmp_path / "imu.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    fixes = "".join(f"{k / 10},48.1,11.2,500,1,1,2,0.5,0.5,,0\n" for k in range(12))
    (tmp_path / "gnss.csv").write_text(f"t,lat,lon,alt,sd_e,sd_n,sd_u,ve,vn,vu,status\n{fixes}")
    survives(tmp_path / ("imu.csv" if name in CSV else "gnss.csv"), lambda: read_all(tmp_path))


@pytest.mark.parametrize("name", FILES)
def test_bags(tmp_path, name):
    path = FILES[name](tmp_path / "bag", drive(8)[0])
    survives(path, lambda: read_all(path))


@pytest.mark.parametrize("era", [*ARDUPILOT, *PX4])
def test_autopilot_logs(tmp_path, era):
    path = tmp_path / "log"
    if era in ARDUPILOT:
        write_dataflash(path, ARDUPILOT[era][0], 3 * ARDUPILOT[era][1])
    else:
        write_ulog(path, PX4[era], SENSOR_GNSS)
    survives(path, lambda: read_all(path, mag__topic="imu/mag"))


@pytest.mark.parametrize(
    ("tool", "name"),
    [
        ("rtklib", "rover.pos"),
        ("rtklib by week, with commas", "rover.pos"),
        ("nmea", "receiver.txt"),
        ("euroc", "mav0/leica0/data.csv"),
        ("sensor logger", "Location.csv"),
        ("sensor logger on iOS", "Gravity.csv"),
        ("sensor logger on iOS", "Metadata.csv"),
        ("phyphox", "Gyroscope.csv"),
        ("rostopic", "gnss.csv"),
        ("one table with fixes held", "all.csv"),
        ("plotjuggler", "all.csv"),
    ],
)
def test_other_tools_files(tmp_path, tool, name):
    starts = {file: "".join(text.splitlines(True)[:9]) for file, text in TOOLS[tool][0].items()}
    path = write(tmp_path, starts)
    survives(tmp_path / name, lambda: read_all(path), ROUNDS // 4, tmp_path)


def first_rows(files):
    return {name: "".join(text.splitlines(True)[:14]) for name, text in files.items()}


@pytest.mark.parametrize(
    "files",
    [
        *(one_table(*DATED[name]) for name in ("bagpy", "and a fraction", "calendar", "u-blox")),
        *({"all.csv": XSENS[name]} for name in ("mtw", "utc")),
        OXTS,
    ],
)
def test_times_in_parts_xsens_and_kitti(tmp_path, files):
    path = write(tmp_path, first_rows(files))
    for name in files:
        # Most damage makes a date unreadable, so more rounds are needed for one copy to load.
        rounds = 2 * ROUNDS if "timestamps" in name else ROUNDS // 4
        survives(tmp_path / name, lambda: read_all(path), rounds, tmp_path)


@pytest.mark.parametrize("name", ["rates", "no header"])
def test_refusals_and_their_flags(tmp_path, name):
    path = write(tmp_path, first_rows(UNKNOWN[name]))
    flags = suggested(path)
    for seed in range(ROUNDS // 2):
        rng = random.Random(seed)
        given = [*flags, damaged(rng.choice(flags).encode(), rng).decode(errors="replace")]
        with suppress(InputError):
            read_all(path, *given)
    survives(path, lambda: read_all(path, *flags), ROUNDS // 4, "--column")


def test_archives(tmp_path):
    path = zipped(tmp_path, first_rows(own()))
    survives(path, lambda: read_all(path), 2 * ROUNDS)


@pytest.mark.parametrize("form", ["log", "dump", "json", "tables"])
def test_ardupilot_as_text(tmp_path, form):
    imu = {"TimeUS": 5, "I": 0} | dict.fromkeys(IMU_AXES.split(","), 1.5)
    texts = {
        "log": dataflash_log("4.x"),
        "dump": 9 * f"2025-01-02 03:04:05.06: IMU {imu}\n".replace("':", " :").replace("'", ""),
        "json": 9 * (json.dumps({"meta": {"type": "IMU"}, "data": imu}) + "\n"),
        "tables": table(f"timestamp,{','.join(imu)}", 9 * [(0.5, *imu.values())]),
    }
    (file := tmp_path / "a.csv").write_text(texts[form])
    survives(file, lambda: read_all(tmp_path if form == "tables" else file, mag__topic="/mag"))


@pytest.mark.parametrize("topic", ["sensor_combined", "vehicle_gps_position"])
def test_px4_as_text(tmp_path, topic):
    _, folder = ulog2csv(tmp_path, "1.7")
    file = folder / f"my_log_1_{topic}_0.csv"
    file.write_text(file.read_text() + 9 * file.read_text().splitlines(True)[1])
    survives(file, lambda: read_all(folder, mag__topic="/mag"))


@pytest.mark.parametrize("header", ["# TUM", "t x y z qx qy qz qw"])
def test_truth(tmp_path, header):
    text = table(header, [(k / 10, 1, 2, 3, 0, 0, 0, 1) for k in range(9)], " ")
    (path := tmp_path / "true.txt").write_text(text)
    survives(path, lambda: list(ReferenceTrajectory(path, lambda *_: None, TableClock()).rows()))


def test_yaml(tmp_path):
    (path := tmp_path / "robot.yaml").write_text(NODE)
    survives(path, lambda: read_values(path))


def test_imu_decoder_agrees_with_rosbags_wherever_both_read():
    original, compared = serialized(message(IMU, START_NS, header__frame_id="imu_link")), 0
    for seed in range(30 * ROUNDS):
        data = damaged(original, random.Random(seed))
        with suppress(ValueError, SerdeError):
            sample, full = decode_imu(data, 7), STORE.deserialize_cdr(data, IMU)
            assert repr([sample]) == repr(list(MESSAGE_TYPES["imu"]["imu"][1](full, 7)))
            compared += 1
    assert compared > ROUNDS
