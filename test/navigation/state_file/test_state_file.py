import errno
import json
import os
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from ins_observer_ros.navigation.state_file.contents import LastPose, SavedState, to_text
from ins_observer_ros.navigation.state_file.disk import StateFile

VEHICLE = {"base_frame": "base_link", "vehicle": "wheeled"}
POSE = LastPose(True, (48.0001, 11.0, 501.0), (0.0, 0.0, 0.6, 0.8), 0.5, 0.02, True)
RECORD = SavedState(
    VEHICLE,
    {"imu.rpy": (0.0, 0.0, 1.5)},
    {"wheel_scale": ((1.02,), (0.003,))},
    (48.0, 11.0, 500.0),
    POSE,
)
NEWER = RECORD._replace(pose=POSE._replace(is_geodetic=False, position=(1.0, 2.0, 3.0)), datum=None)
TEXT = to_text(RECORD)


@pytest.fixture
def path(tmp_path):
    (tmp_path / "state.json").write_text(TEXT)
    return tmp_path / "state.json"


def written(path, record=NEWER):
    file = StateFile(str(path), VEHICLE)
    assert file.write_soon(record)
    file.wait()
    return file


@pytest.mark.parametrize("record", [RECORD, NEWER])
def test_what_is_written_is_read(tmp_path, record):
    file = written(tmp_path / "new" / "folder" / "state.json", record)
    assert (file.read(), file.problem) == (record, None)


def test_none_or_an_empty_one_is_a_first_start(tmp_path):
    file = StateFile(str(tmp_path / "state.json"), VEHICLE)
    assert (file.read(), file.problem) == (None, None)
    (tmp_path / "state.json").touch()
    assert (file.read(), file.problem) == (None, None)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TEXT[:200], "is damaged"),
        ("\0" * 900, "is damaged"),
        ("[" * 100_000, "is damaged"),
        ('{"name": "my settings"}', "is not a state file"),
        (TEXT.replace('"format": 1', '"format": 2'), "has format 2"),
        (TEXT.replace("48.0001", "NaN"), "'imu_pose'"),
        (TEXT.replace("0.003", "-1"), "'calibration'"),
        (TEXT.replace("wheeled", "multirotor"), "another vehicle's"),
    ],
    ids=range(8),
)
def test_one_that_cannot_be_used_is_named_and_never_overwritten(path, text, words):
    path.write_text(text)
    file = written(path)
    assert words in file.problem
    assert file.read() is None
    assert path.read_text() == text


def test_no_damage_raises(path):
    random, file, refused = np.random.default_rng(0), StateFile(str(path), VEHICLE), 0
    junk = [
        None,
        True,
        "x",
        [],
        {},
        [[]],
        10**400,
        [1e999] * 3,
        {"value": 1},
        {"a": {"value": "b"}},
    ]
    for _ in range(300):
        content = entry = json.loads(TEXT)
        while True:
            key = random.choice(list(entry)) if isinstance(entry, dict) else 0
            if not isinstance(entry[key], dict | list) or random.random() < 0.4:
                break
            entry = entry[key]
        entry[key] = junk[random.integers(len(junk))]
        path.write_text(json.dumps(content))
        assert (file.read() is None) == (file.problem is not None)
        refused += file.problem is not None
    assert refused > 200


def test_a_folder_or_a_pipe_in_its_place_is_left_alone(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for path in (tmp_path, tmp_path / "pipe"):
        assert "is not a state file" in written(path).problem
    assert (tmp_path / "pipe").is_fifo()


def test_a_link_stays_a_link(path):
    path.with_name("link").symlink_to(path)
    written(path.with_name("link"))
    assert StateFile(str(path), VEHICLE).read() == NEWER


@pytest.mark.parametrize(("call", "code"), [("fsync", errno.ENOSPC), ("mkdir", errno.EROFS)])
def test_a_full_or_read_only_disk_keeps_the_old_one(monkeypatch, path, call, code):
    def fail(*_, **__):
        raise OSError(code, os.strerror(code))

    with monkeypatch.context() as patch:
        patch.setattr(*((os, call) if call == "fsync" else (type(path), call)), fail)
        file = written(path)
    assert os.strerror(code) in file.problem
    assert (path.read_text(), list(path.parent.iterdir())) == (TEXT, [path])
    file.write_soon(NEWER)
    file.wait()
    assert file.problem is None


def test_a_disk_that_hangs_does_not_hold_the_caller(monkeypatch, path):
    released, file = threading.Event(), StateFile(str(path), VEHICLE)
    monkeypatch.setattr(os, "fsync", lambda _: released.wait(30.0))
    assert file.write_soon(NEWER)
    assert not file.write_soon(NEWER)
    assert path.read_text() == TEXT
    released.set()
    file.wait()
    assert file.read() == NEWER


WRITER = """
import itertools, sys
from ins_observer_ros.navigation.state_file.disk import StateFile
file = StateFile(sys.argv[1], {})
record = file.read()
for count in itertools.count():
    file.write_soon(record._replace(given={"count": count, "bulk": "x" * 200_000}))
    file.wait()
    if not count:
        print(flush=True)
"""


def test_a_kill_at_any_moment_leaves_a_whole_file(path):
    file = StateFile(str(path), VEHICLE)
    for _ in range(4):
        with subprocess.Popen(
            [sys.executable, "-c", WRITER, path], stdout=subprocess.PIPE
        ) as writer:
            try:
                writer.stdout.readline()
                until = time.monotonic() + 0.1
                while (
                    time.monotonic() < until
                ):  # what a reader sees is what a kill then would leave
                    assert "count" in file.read().given
            finally:
                writer.kill()
        assert file.read().pose == POSE
    written(path)
    assert list(path.parent.iterdir()) == [path]
