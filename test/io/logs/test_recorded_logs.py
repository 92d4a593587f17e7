"""Real logs in their native formats, read and navigated."""

import math

import numpy as np
import pytest
from log_making import read
from rosbags.convert import convert

from ins_observer_ros import (
    Config,
    GnssFix,
    GnssVelocity,
    ImuSample,
    MagneticField,
    Navigator,
    Status,
)
from ins_observer_ros.geometry.rotation import from_rpy, inverse, log, multiply, rotate


def navigate(samples, **values):
    navigator = Navigator(Config(values))
    return [e for e in map(navigator.add, samples) if e and e.status is not Status.WAITING]


def of_kind(kind, samples):
    return [sample for sample in samples if isinstance(sample, kind)]


@pytest.fixture(scope="module")
def husky(data_dir):
    return read(data_dir / "logs" / "husky.bag")[0]


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_husky_conversions_give_the_same_samples(data_dir, husky, tmp_path, storage):
    convert(
        srcs=[data_dir / "logs" / "husky.bag"],
        dst=tmp_path / "bag",
        dst_storage=storage,
        dst_version=8,
        compress=None,
        compress_mode="file",
        default_typestore=None,
        typestore=None,
        exclude_topics=[],
        include_topics=[],
        exclude_msgtypes=[],
        include_msgtypes=[],
    )
    assert len(husky) == 11865 + 989
    assert read(tmp_path / "bag")[0] == husky


def test_husky_follows_its_fixes(husky):
    estimates, fixes = navigate(husky), of_kind(GnssFix, husky)
    places = np.array([estimates[-1].map_frame.to_local(*fix[1:4]) for fix in fixes])
    rows = np.searchsorted([e.stamp_ns for e in estimates], [fix.stamp_ns for fix in fixes]) - 1
    errors_m = np.array([estimates[row].position_map_m for row in rows[1:]]) - places[1:]
    assert math.sqrt(np.mean(np.sum(errors_m[:, :2] ** 2, axis=1))) < 2.0


def test_husky_on_its_side_needs_only_its_wheel_topic(data_dir):
    topic = "/husky_velocity_controller/odom"
    navigator = Navigator(Config({"wheel.topic": topic}))
    samples = read(data_dir / "logs" / "husky.bag", wheel__topic=topic)[0]
    estimates = [estimate for estimate in map(navigator.add, samples) if estimate]
    assert np.mean([estimate.status is Status.NAVIGATING for estimate in estimates]) > 0.9
    found = from_rpy(*navigator.health().calibration["imu_rpy_rad"].value)
    true = from_rpy(math.pi / 2, 0.0, -math.pi / 2)
    assert math.degrees(math.hypot(*log(multiply(found, inverse(true))))) < 10.0


@pytest.fixture(scope="module")
def copter(data_dir):
    """The log's samples on the CSV folder's clock, and the folder's."""
    native = read(data_dir / "logs" / "copter_ardupilot.bin", mag__topic="MAG", baro__topic="BARO")[
        0
    ]
    start_ns = of_kind(ImuSample, native)[0].stamp_ns
    native = [sample._replace(stamp_ns=sample.stamp_ns - start_ns) for sample in native]
    # The folder has no columns for the velocity's deviation.
    native = [s._replace(sd_enu_mps=None) if isinstance(s, GnssVelocity) else s for s in native]
    return native, read(data_dir / "recordings" / "copter_ardupilot")[0]


@pytest.mark.parametrize(
    ("kind", "fields", "rounding"),
    [(ImuSample, 3, 1e-5), (GnssFix, 5, 1e-4), (GnssVelocity, 2, 1e-3), (MagneticField, 2, 1e-10)],
)
def test_copter_has_the_samples_of_its_csv_folder(copter, kind, fields, rounding):
    native, folder = (
        [np.hstack(s[:fields]) for s in of_kind(kind, samples) if getattr(s, "status", 0) == 0]
        for samples in copter
    )
    np.testing.assert_allclose(native, folder, rtol=0, atol=rounding)


def test_copter_agrees_with_its_csv_folder_through_the_crash(copter):
    native, folder = (
        {e.stamp_ns: e for e in navigate(s for s in samples if not isinstance(s, MagneticField))}
        for samples in copter
    )
    assert max(native) == max(folder) > 238e9
    pairs = [(native[stamp_ns], folder[stamp_ns]) for stamp_ns in folder if stamp_ns > 90e9]
    apart_m = [math.dist(a.position_map_m, b.position_map_m) for a, b in pairs]
    apart_rad = [math.hypot(*log(multiply(a.q_map_base, inverse(b.q_map_base)))) for a, b in pairs]
    assert max(apart_m) < 0.1
    assert math.degrees(max(apart_rad)) < 1.0


def test_px4_at_rest_has_its_own_tilt_and_no_heading(data_dir):
    samples, recording = read(data_dir / "logs" / "px4_at_rest.ulg")
    last, on_board = navigate(samples)[-1], list(recording.reference())[-1]
    assert last.status is Status.HEADING_UNKNOWN
    assert last.geodetic[:2] == pytest.approx((63.41705, 10.40822), abs=1e-4)
    up, up_on_board = (
        rotate(inverse(q), (0, 0, 1)) for q in (last.q_map_base, on_board.q_enu_base)
    )
    assert math.degrees(math.dist(up, up_on_board)) < 1.5
