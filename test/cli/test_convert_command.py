"""robot_localization's files, turned into ours."""

import math

import pytest
import yaml
from ekf_parameters import source

from ins_observer_ros import Config, GnssFix, Heading, ImuSample, MagneticField, Navigator
from ins_observer_ros.config.yaml_file import read_values
from ins_observer_ros.geometry.rotation import to_rpy

IMU = source("imu0", "xsens/imu", "yaw vyaw")
WHEELS = source("odom0", "wheel/odom", "vx vy vyaw")
IN_MAP = {"world_frame": "map", **IMU, **WHEELS}


@pytest.fixture
def convert(cli, tmp_path):
    def call(**nodes):
        theirs, ours = tmp_path / "ekf.yaml", tmp_path / "ours.yaml"
        theirs.write_text(yaml.safe_dump({n: {"ros__parameters": v} for n, v in nodes.items()}))
        code, out, err = cli("convert", theirs, "--yaml", ours)
        assert (code, err, out) == (0, "", ours.read_text())
        return read_values(ours), " ".join(out.replace("#", "").split())

    return call


def test_a_dual_filter_set_up(convert):
    frames = {"map_frame": "world", "odom_frame": "r1/odom", "base_link_frame": "base_footprint"}
    shared = {**frames, **IMU, **WHEELS, "frequency": 30, "two_d_mode": True}
    lag = {"smooth_lagged_data": True, "history_length": 2.5, "transform_time_offset": 0.1}
    fixes = source("odom1", "odometry/gps", "x y")
    values, text = convert(
        local={**shared, "world_frame": "r1/odom"},
        main={**shared, **lag, **fixes, "world_frame": "world", "process_noise_covariance": [1e-3]},
        navsat={"wait_for_datum": True, "datum": [55.9, -3.2, 0.5], "made_up": 1},
    )
    assert values == {
        "map_frame": "world",
        "odom_frame": "r1/odom",
        "base_frame": "base_footprint",
        "imu.topic": "xsens/imu",
        "wheel.topic": "wheel/odom",
        "vehicle": "wheeled",
        "tf.mode": "map_to_odom",
        "standstill": True,
        "odom.topic": "",
        "predict": "when_late",
        "tf.time_offset": 0.1,
        "max_output_rate": 30.0,
        "max_lateness": 2.5,
        "planar": True,
        "datum": (55.9, -3.2),
    }
    for left_out in ("odom1", "process_noise_covariance", "made_up", "datum's yaw", "all of local"):
        assert left_out in text.partition("Not carried over")[2]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, {"tf.mode": "map_to_odom", "odom.topic": ""}),
        ({"world_frame": "odom"}, {"tf.mode": "odom_to_base", "standstill": True}),
        ({"world_frame": "odom", "publish_tf": False}, {"tf.mode": "odom_only"}),
        ({"predict_to_current_time": True}, {"predict": "always", "max_output_rate": 30.0}),
        (
            {"world_frame": "odom"} | source("odom1", "odometry/gps", "x y"),
            {"tf.mode": None, "map_frame": "odom", "position.type": None},
        ),
        (source("imu1", "second", "vyaw"), {"imu.topic": "xsens/imu", "imu2.topic": "second"}),
        (
            source("odom0", "odometry/filtered", "vx vyaw"),
            {"wheel.topic": "odometry/filtered", "output.topic": "odometry/global"},
        ),
        ({"publish_tf": False}, {"tf.mode": "none"}),
        (source("imu0", "a", "yaw") | source("imu1", "b", "vyaw"), {"imu.topic": "b"}),
        (
            source("pose0", "mocap", "x y z"),
            {"position.topic": "mocap", "position.type": "pose_with_covariance"},
        ),
        (source("pose0", "mocap", "x y z yaw"), {"position.use_orientation": True}),
        (
            source("odom0", "zed/odom", "vx vy vyaw")
            | source("odom1", "odom", "vx")
            | source("pose0", "lidar", "x y yaw", differential=True),
            {
                "wheel.topic": "odom",
                "odometry.topic": "zed/odom",
                "odometry2.topic": "lidar",
                "odometry2.type": "pose_with_covariance",
            },
        ),
        (
            source("odom0", "a", "") | source("twist0", "speed", "vx"),
            {"wheel.topic": "speed", "wheel.type": "twist_with_covariance"},
        ),
    ],
)
def test_each_kind_of_filter_and_source(convert, changes, expected):
    values, _ = convert(ekf=IN_MAP | changes)
    assert {name: values.get(name) for name in expected} == expected


@pytest.mark.parametrize(
    "in_main", [{}, source("odom1", "odometry/filtered", "vx vy vyaw")], ids=["none", "its output"]
)
def test_a_pair_reads_the_wheels_that_only_the_local_filter_has(convert, in_main):
    fixes = source("odom0", "odometry/gps", "x y")
    values, _ = convert(local=IMU | WHEELS, main={"world_frame": "map", **IMU, **fixes, **in_main})
    assert (values["wheel.topic"], values["standstill"]) == ("wheel/odom", True)
    assert "odometry/filtered" not in values.values()


@pytest.mark.parametrize("velocity", [("dvl/twist", "vx vy"), ("twist", "vx vy vz")])
def test_a_doppler_log_is_no_wheel_and_a_depth_sensor_no_odometry(convert, velocity):
    values, text = convert(ekf=IMU | source("twist0", *velocity) | source("odom0", "depth", "z"))
    assert not {"wheel.topic", "odometry.topic", "vehicle"} & values.keys()
    assert f"twist0 ({velocity[0]}): a Doppler log" in text
    assert "odom0 (depth): a depth" in text


def test_use_sim_time_is_carried_over(convert, tmp_path):
    convert(ekf=IN_MAP | {"use_sim_time": True})
    written = yaml.safe_load((tmp_path / "ours.yaml").read_text())
    assert written["/**"]["ros__parameters"]["use_sim_time"] is True


@pytest.mark.parametrize("aid", ["heading", "mag"])
def test_the_heading_is_the_one_that_navsat_transform_works_out(convert, aid):
    """It adds the declination and the offset to the yaw, counter-clockwise."""
    declination_rad, offset_rad, true_yaw_rad = 0.2, 0.5 * math.pi, 1.0
    navsat = {"magnetic_declination_radians": declination_rad, "yaw_offset": offset_rad}
    navigator = Navigator(Config(convert(ekf=IN_MAP, navsat=navsat)[0]))
    magnetic_yaw_rad = true_yaw_rad - declination_rad  # from magnetic east
    field = (21e-6 * math.sin(magnetic_yaw_rad), 21e-6 * math.cos(magnetic_yaw_rad), -44e-6)
    for t in range(10**9, 9 * 10**9, 50_000_000):
        estimate = navigator.add(ImuSample(t, (0.0, 0.0, 0.0), (0.0, 0.0, 9.81)))
        navigator.add(GnssFix(t, 48.0, 11.0, 500.0, (0.1, 0.1, 0.1)))
        heading = Heading(t, magnetic_yaw_rad - offset_rad)
        navigator.add(heading if aid == "heading" else MagneticField(t, field))
    assert to_rpy(estimate.q_map_base)[2] == pytest.approx(true_yaw_rad, abs=0.02)


def test_a_bad_value_or_a_strange_name_is_listed_and_sets_nothing(convert):
    values, text = convert(ekf=IN_MAP | {"frequency": -5, "a\n    planar: true": 1})
    assert not {"planar", "max_output_rate"} & values.keys()
    assert "frequency: max_output_rate is -5" in text


@pytest.mark.parametrize(
    ("text", "problem"),
    [("a: 1", "no node has a source"), ("a: [", "not valid YAML"), ("", "empty")],
)
def test_another_file_is_refused(cli, tmp_path, text, problem):
    (path := tmp_path / "a.yaml").write_text(text)
    code, out, err = cli("convert", path)
    assert (code, out, err.count("\n")) == (1, "", 1)
    assert problem in err


def test_the_input_is_never_overwritten(cli, tmp_path):
    (path := tmp_path / "a.yaml").write_text(text := "ekf:\n  ros__parameters:\n    imu0: imu\n")
    assert (cli("convert", path, "--yaml", path).code, path.read_text()) == (1, text)
