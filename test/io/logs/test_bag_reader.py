"""Bags in every form give the samples that were written into them."""

import shutil
import sqlite3
import tracemalloc
from collections import deque
from contextlib import closing

import pytest
import yaml
from log_making import (
    FIX,
    IMU,
    START_NS,
    drive,
    message,
    read,
    serialized,
    write_mcap,
    write_ros1,
    write_ros2,
)
from mcap.writer import CompressionType, IndexType
from rosbags.rosbag1 import Writer as Writer1
from rosbags.rosbag2 import CompressionMode

from ins_observer_ros import Config, Heading, InputError, PositionFix, StaticTransform, WheelSpeed
from ins_observer_ros.io.logs import open_log

ENTRIES, SAMPLES = drive()
ODOMETRY = "nav_msgs/msg/Odometry"


def inner(folder):
    return next(file for file in folder.iterdir() if file.suffix != ".yaml")


def humble_sqlite(path, entries):
    """Write the tables as Humble's recorder does, without type definitions."""
    with closing(sqlite3.connect(path)) as database, database:
        database.executescript("""
            CREATE TABLE topics(id INTEGER PRIMARY KEY, name TEXT, type TEXT,
                serialization_format TEXT, offered_qos_profiles TEXT);
            CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id INTEGER, timestamp INTEGER,
                data BLOB);
            CREATE INDEX timestamp_idx ON messages (timestamp ASC);""")
        topics = [(1, "/imu/data", IMU), (2, "/gps/fix", FIX), (3, "/silent/imu/data", IMU)]
        database.executemany("INSERT INTO topics VALUES (?, ?, ?, 'cdr', '')", topics)
        insert(database, entries)
    return path


def insert(database, entries):
    rows = [(1 + (topic == "/gps/fix"), time, serialized(msg)) for topic, time, msg in entries]
    database.executemany("INSERT INTO messages VALUES (NULL, ?, ?, ?)", rows)


def ros2(storage, compression=None):
    return lambda path, entries: write_ros2(path, entries, storage, compression)


def mcap(**options):
    return lambda path, entries: write_mcap(path, entries, **options)


FILES = {
    "mcap zstd": mcap(),
    "mcap lz4": mcap(compression=CompressionType.LZ4),
    "mcap plain": mcap(compression=CompressionType.NONE),
    "mcap without chunks": mcap(use_chunking=False),
    "mcap without index": mcap(index_types=IndexType.NONE, use_statistics=False),
    "mcap by rosbags": lambda path, entries: inner(write_ros2(path, entries)),
    "sqlite3 by Humble": humble_sqlite,
    "ros1": write_ros1,
    "ros1 bz2": lambda path, entries: write_ros1(path, entries, Writer1.CompressionFormat.BZ2),
    "ros1 lz4": lambda path, entries: write_ros1(path, entries, Writer1.CompressionFormat.LZ4),
}
FOLDERS = {
    f"{storage} {mode.name}": ros2(storage, mode)
    for storage in ("mcap", "sqlite3")
    for mode in (CompressionMode.NONE, CompressionMode.FILE, CompressionMode.MESSAGE)
}


@pytest.mark.parametrize("name", FILES | FOLDERS)
def test_every_form_gives_the_same_samples(tmp_path, name):
    path = (FILES | FOLDERS)[name](tmp_path / "bag", ENTRIES).rename(tmp_path / "bag #1?")
    with open_log(path, Config()) as log:
        assert log.progress() == 0.0
        assert list(log.samples()) == list(log.samples()) == SAMPLES
        assert (log.warnings, log.progress()) == ([], 1.0)
        assert log.streams[:2] == [("/gps/fix", FIX, 20, "fix"), ("/imu/data", IMU, 400, "imu")]
    if path.is_dir():
        assert read(inner(path))[0] == SAMPLES


@pytest.mark.parametrize("name", FILES)
def test_a_bag_written_topic_by_topic_is_read_in_order_of_time(tmp_path, name):
    assert read(FILES[name](tmp_path / "bag", sorted(ENTRIES, key=lambda e: e[0])))[0] == SAMPLES


@pytest.mark.parametrize("zeros", [0, 70_000])
@pytest.mark.parametrize("name", FILES)
def test_a_bag_cut_short_gives_what_it_has_and_says_so(tmp_path, name, zeros):
    path = FILES[name](tmp_path / "bag", ENTRIES)
    data = path.read_bytes()
    path.write_bytes(data := data[: len(data) * 6 // 10] + bytes(zeros))
    samples, log = read(path)
    assert 150 < len(samples) < 400
    assert samples == SAMPLES[: len(samples)]
    assert "cut short" in log.warnings[0]
    assert path.read_bytes() == data


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_compressed_file_cut_short_gives_what_it_has(tmp_path, storage):
    entries, expected = drive(2000)
    file = inner(write_ros2(tmp_path / "bag", entries, storage, CompressionMode.FILE))
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 6 // 10])
    samples, log = read(file.parent)
    assert len(samples) > 700
    assert samples == expected[: len(samples)]
    assert "cut short" in log.warnings[0]


def test_messages_still_in_the_journal_are_read_and_the_bag_is_not_touched(tmp_path):
    live, bag = humble_sqlite(tmp_path / "bag_0.db3", ENTRIES[:100]), tmp_path / "bag"
    bag.mkdir()
    with closing(sqlite3.connect(live)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        insert(database, ENTRIES[100:])
        database.commit()
        for file in tmp_path.glob("bag_0.db3*"):
            shutil.copy(file, bag)
    before = {file: file.read_bytes() for file in bag.iterdir()}
    samples, log = read(bag)
    assert samples == SAMPLES
    assert "power loss" in log.warnings[0]
    assert {file: file.read_bytes() for file in bag.iterdir()} == before


def test_a_damaged_chunk_is_left_out_and_the_rest_is_read(tmp_path):
    path = write_mcap(tmp_path / "bag", ENTRIES, compression=CompressionType.NONE)
    accel = serialized(ENTRIES[200][2])[-96:-72]
    path.write_bytes(path.read_bytes().replace(accel, accel[::-1]))
    samples, log = read(path)
    assert set(SAMPLES[:100] + SAMPLES[300:]) < set(samples) < set(SAMPLES)
    assert "damaged" in log.warnings[0]


def test_split_bags(tmp_path):
    names = [f"run_{part}.mcap" for part in range(12)]
    for part, name in enumerate(names):
        write_mcap(tmp_path / name, ENTRIES[35 * part : 35 * (part + 1)])
    (tmp_path / "run_12.mcap").touch()
    samples, log = read(tmp_path)
    assert samples == SAMPLES
    assert ["no readable metadata" in log.warnings[0], "is empty" in log.warnings[1]] == [
        True,
        True,
    ]

    metadata = {"rosbag2_bagfile_information": {"relative_file_paths": names[:9]}}
    (tmp_path / "metadata.yaml").write_text(yaml.safe_dump(metadata))
    (tmp_path / "run_1.mcap").unlink()
    samples, log = read(tmp_path)
    assert samples == SAMPLES[:35] + SAMPLES[70:]
    assert "run_1.mcap is missing" in log.warnings[0]


def test_parts_with_their_number_first_are_read_in_order(tmp_path):
    # The seconds in the names are not in order.
    for k in range(12):
        name = f"{k}_run_2026_06_01-10_{k:02}_{47 - k % 5}.mcap"
        write_mcap(tmp_path / name, ENTRIES[35 * k :][:35])
    assert read(tmp_path)[0] == SAMPLES


def test_unrelated_bags_in_one_folder_are_not_joined(tmp_path):
    for name in ("monday.mcap", "tuesday.mcap"):
        write_mcap(tmp_path / name, ENTRIES)
    with pytest.raises(InputError, match=r"several bags \(monday.mcap, tuesday.mcap\)"):
        read(tmp_path)


def test_large_unrelated_topics_are_neither_decoded_nor_kept(tmp_path):
    clouds = [("/points", time, b"\xff" * 500_000) for _, time, _ in ENTRIES[::4]]
    path = write_mcap(tmp_path / "bag", sorted(ENTRIES + clouds, key=lambda entry: entry[1]))
    samples, log = read(path)
    assert (samples, log.warnings) == (SAMPLES, [])
    tracemalloc.start()
    with open_log(path, Config()) as log:
        deque(log.samples(), 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3e6


def test_bad_messages_are_counted(tmp_path):
    bad = [
        (topic, ENTRIES[-1][1], b"\0\1\0\0junk") for topic in ("/imu/data", "/imu/data", "/gps/fix")
    ]
    samples, log = read(write_mcap(tmp_path / "bag", ENTRIES + bad))
    assert samples == SAMPLES
    assert [warning.split()[2] + warning[-3:] for warning in log.warnings] == [
        "/imu/data: 2",
        "/gps/fix: 1",
    ]


def with_topics(tmp_path, topics):
    entries = [(topic, START_NS, message(type_name)) for topic, type_name in topics.items()]
    return write_mcap(tmp_path / "bag.mcap", entries)


@pytest.mark.parametrize(
    ("topics", "setting", "expected"),
    [
        (["/xsens"], "imu/data", "/xsens"),
        (["/imu/data_raw", "/imu/data"], "imu/data", "/imu/data"),
        (["/camera/imu", "/robot/imu/data"], "imu/data", "/robot/imu/data"),
        (["/a/imu/data", "/imu/data"], "imu/data", "/imu/data"),
        (["/a/imu/data", "/b/imu/data"], "b/imu/data", "/b/imu/data"),
    ],
)
def test_topics_are_found_by_name_then_type(tmp_path, topics, setting, expected):
    path = with_topics(tmp_path, {**dict.fromkeys(topics, IMU), "/fix": FIX, "/odom": ODOMETRY})
    samples, log = read(path, imu__topic=setting)
    assert log.suggested == {"imu.topic": expected, "gnss.topic": "/fix"}
    assert len(samples) == 2


@pytest.mark.parametrize(
    ("topics", "values", "expected"),
    [
        (
            {"/a": IMU, "/b": IMU, "/fix": FIX},
            {},
            "several Imu topics: /a, /b; .* --set imu.topic=",
        ),
        ({"/a": IMU, "/fix": FIX}, {"imu__topic": "b"}, "imu.topic is 'b', but .* are /a"),
        ({"/a": IMU, "/fix": FIX}, {"mag__topic": "m"}, r"no MagneticField .* /a \(Imu\), /fix"),
        ({"/fix": FIX}, {}, "no Imu messages"),
        ({"/a": IMU}, {}, "no NavSatFix messages"),
        ({"/a": IMU, "/odom": ODOMETRY}, {}, "no NavSatFix topic; .* --set position.topic=/odom"),
    ],
)
def test_a_topic_in_doubt_is_asked_for(tmp_path, topics, values, expected):
    with pytest.raises(InputError, match=expected):
        read(with_topics(tmp_path, topics), **values)


def test_aids_and_positions_take_their_type_from_the_bag(tmp_path):
    topics = {"/imu": IMU, "/fix": FIX, "/v": "geometry_msgs/msg/Twist", "/mocap": ODOMETRY}
    values = {"wheel__topic": "v", "heading__topic": "imu", "position__topic": "mocap"}
    samples, log = read(with_topics(tmp_path, topics), **values)
    assert [type(sample) for sample in samples[1:]] == [Heading, WheelSpeed, PositionFix]
    types = [log.suggested[f"{source}.type"] for source in ("wheel", "heading", "position")]
    assert types == ["twist", "imu", "odometry"]


@pytest.mark.parametrize("write", [write_mcap, write_ros1])
def test_static_transforms_come_from_the_imus_own_robot(tmp_path, write):
    def static(topic, child):
        edge = message("geometry_msgs/msg/TransformStamped", child_frame_id=child)
        return topic, START_NS, message("tf2_msgs/msg/TFMessage", transforms=[edge])

    entries = [static(f"{space}/tf_static", space) for space in ("", "/a", "/b")]
    samples, _ = read(write(tmp_path / "bag", entries + drive(2, "/a/imu")[0]))
    assert [s.child for s in samples if isinstance(s, StaticTransform)] == ["", "/a"]


@pytest.mark.parametrize(
    ("name", "data", "expected"),
    [
        ("nothing.mcap", None, "No such file"),
        ("empty.db3", b"", "is empty"),
        ("photo.bag", b"\x89PNG", "is not in a supported format"),
        ("imu.csv", b"t,gx", "give its folder"),
        ("cut.mcap", b"\x89MCAP0\r\n\x01", "no messages at all; cut.mcap is cut short"),
        ("other.db3", b"SQLite format 3\0", "not a ROS 2 bag"),
    ],
)
def test_a_bad_file_gets_one_line(tmp_path, name, data, expected):
    if data is not None:
        (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=expected):
        read(tmp_path / name)
