"""Which of our inputs takes each input of a filter, and what is reported about the others."""

import pytest
from ekf_parameters import source

from ins_observer_ros import InputError
from ins_observer_ros.config.ekf_filter import EkfTranslation

WHEELS = source("odom0", "odom", "vx vy vyaw")
GYRO = source("imu0", "imu", "vyaw")
IN_MAP = {"world_frame": "map"}


def translated(values):
    ekf = EkfTranslation(values)
    ekf.apply_selections()
    return ekf


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (source("odom0", "odom", "x y yaw") | GYRO, {"wheel": "odom0", "imu": "imu0"}),
        (
            source("odom0", "odom_rf2o", "x y yaw") | source("odom1", "odom", "vx"),
            {"odometry": "odom0", "wheel": "odom1"},
        ),
        (WHEELS | source("twist0", "vo", "vx vyaw"), {"wheel": "odom0", "odometry": "twist0"}),
        (WHEELS | source("twist0", "gyro", "vyaw"), {"wheel": "odom0", "imu": "twist0"}),
        (WHEELS | source("odom1", "odom", "x y", differential=True), {"wheel": "odom1"}),
        (WHEELS | source("pose0", "slam", "x y yaw"), {"wheel": "odom0", "odometry": "pose0"}),
        (
            IN_MAP | WHEELS | source("pose0", "amcl_pose", "x y yaw"),
            {"wheel": "odom0", "position": "pose0"},
        ),
        (
            IN_MAP | source("odom0", "odom", "x y yaw") | source("odom1", "odometry/gps", "x y"),
            {"wheel": "odom0", "position": "odom1"},
        ),
    ],
)
def test_each_source_gets_the_input_that_fits_it(values, expected):
    ekf = translated(values)
    assert {name: each.name for name, each in ekf.inputs.items()} == expected
    assert not ekf.refused


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        (WHEELS | GYRO | source("imu1", "b", "vyaw") | source("imu2", "c", "vyaw"), "two IMUs"),
        (
            IN_MAP | WHEELS | source("pose0", "amcl", "x y") | source("odom1", "gps", "x y"),
            "only one source of absolute positions",
        ),
        (WHEELS | source("pose0", "depth", "z"), "a depth or a height"),
        (GYRO, "no input measures the motion"),
        (source("odom0", "odom", "vx"), "no input measures the rotation"),
        (WHEELS | {"world_frame": "earth"}, "same as odom_frame or map_frame"),
        (WHEELS | {"initial_state": [1.0]}, "a list of 15 numbers"),
        (WHEELS | {"publish_tf": "maybe"}, "true or false"),
    ],
)
def test_what_cannot_be_done_is_refused_with_the_reason(values, reason):
    (line,) = translated(values).refused.lines()
    assert reason in line


def test_a_config_that_is_no_list_of_switches_is_refused():
    with pytest.raises(InputError, match=r"odom0_config is .* must be a list of true and false"):
        EkfTranslation({"odom0": "odom", "odom0_config": [1, 0]})


def test_everything_that_is_not_used_is_listed():
    values = source("odom0", "odom", "x y vx vz vyaw", queue_size=5) | source("odom2", "gap", "vx")
    values |= source("imu0", "imu", "vyaw ax") | source("imu1", "idle", "")
    values |= {"process_noise_covariance": [0.1], "use_control": True, "frequenzy": 5.0}
    text = "; ".join(translated(values).ignored.lines())
    names = "odom0_queue_size odom2_config process_noise_covariance use_control frequenzy".split()  # noqa: SIM905
    for name in (*names, "odom0's x y", "odom0's vz", "imu0's ax", "imu1 (idle)"):
        assert name in text
