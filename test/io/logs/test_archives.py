"""Tests KITTI folders, and recordings in a ZIP archive."""

import math
import struct
import tempfile
import zipfile

import pytest
import tool_files as files
from log_making import drive, read
from test_bag_reader import FILES

from ins_observer_ros import Config, GnssFix, GnssVelocity, ImuSample, InputError
from ins_observer_ros.io.logs import open_log

OXTS = {
    "oxts/timestamps.txt": "2011-09-26 13:02:25.964389445\n2011-09-26 13:02:26.064389445\n",
    **{f"oxts/data/000000000{k}.txt": " ".join(map(str, range(k, k + 30))) for k in (0, 1)},
}


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield folder
    assert not any(folder.iterdir())


def zipped(path, members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path := path / "log.zip", "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def test_kittis_columns(tmp_path):
    samples, log = read(files.write(tmp_path, OXTS))
    stamp_ns = 1_317_042_145_964_389_445
    assert samples[:3] == [
        GnssFix(stamp_ns, 0, 1, 2, (23, 23, 23)),
        GnssVelocity(stamp_ns, (7, 6, 10), (24, 24, 24)),
        ImuSample(stamp_ns, (17, 18, 19), (11, 12, 13)),
    ]
    assert samples[-1].stamp_ns == stamp_ns + 10**8
    assert math.hypot(*next(log.reference()).q_enu_base) == pytest.approx(1.0)
    (tmp_path / "oxts/data/0000000001.txt").unlink()
    with pytest.raises(InputError, match=r"2 times in timestamps.txt, but 1 files"):
        read(tmp_path / "oxts")


@pytest.mark.parametrize("given", [files.own(), files.euroc(), files.single(), OXTS])
@pytest.mark.parametrize("top", ["", "day 1/drive/"])
def test_an_archive_gives_its_folders_samples(tmp_path, scratch, given, top):
    extras = {"__MACOSX/._imu.csv": "\0", "cam/0.png": "", "README.txt": "A drive."}
    path = zipped(tmp_path, {top + name: text for name, text in given.items()} | extras)
    assert read(path)[0] == read(files.write(tmp_path / "plain", given))[0]


def test_an_archive_may_hold_a_bag(tmp_path, scratch):
    bag = next(iter(FILES.values()))(tmp_path / "bag", drive(8)[0])
    assert read(zipped(tmp_path, {"bag/bag_0.mcap": bag.read_bytes()}))[0] == read(bag)[0]


def test_messages_name_the_archive_and_not_the_scratch_folder(tmp_path, scratch):
    own = files.own()
    _, log = read(zipped(tmp_path, own | {"imu.csv": own["imu.csv"][:-30]}))
    assert log.warnings[0].startswith(f"{tmp_path}/log.zip/imu.csv is cut short")
    for bad in ("t,gx\n0,1\n", own["imu.csv"] + "9,x,1,1,1,1,1\n"):
        with pytest.raises(InputError, match=f"^{tmp_path}/log.zip/imu.csv, line"):
            read(zipped(tmp_path, own | {"imu.csv": bad}))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("../out.csv", "points outside the archive"),
        ("a\\..\\..\\out.csv", "points outside the archive"),
        ("{}/out.csv", "points outside the archive"),
        ("[Content_Types].xml", "save it as CSV"),
        ("photo.jpg", "contains no bag"),
    ],
)
def test_an_archive_of_something_else_is_refused(tmp_path, scratch, name, expected):
    with pytest.raises(InputError, match=expected):
        read(zipped(tmp_path, {name.format(tmp_path): "t"}))
    assert not list(tmp_path.rglob("out.csv"))


@pytest.mark.parametrize(("size", "expected"), [(2**31, "limit is 1 GiB"), (9, "cannot be unp")])
def test_no_more_is_unpacked_than_the_archive_states(tmp_path, scratch, size, expected):
    data = bytearray((path := zipped(tmp_path, files.IMU_ONLY)).read_bytes())
    struct.pack_into("<I", data, data.rindex(b"PK\x01\x02") + 24, size)
    path.write_bytes(data)
    with pytest.raises(InputError, match=expected):
        open_log(path, Config())
