"""Logs with wheels or odometry, and with a part of an IMU, a second one or none."""

import json

import numpy as np
import pytest
from log_making import IMU, START_NS, message, write_ros2

T_S = np.arange(161) / 20
MOVING_S = np.maximum(T_S - 1.0, 0.0)
SPEED_MPS = np.minimum(0.5 * MOVING_S, 1.0)
RATE_RADPS, YAW_RAD = 0.25 * SPEED_MPS, 0.25 * np.where(MOVING_S < 2, MOVING_S**2 / 4, MOVING_S - 1)
PATH_M = 4.0 * (np.exp(1j * YAW_RAD) - 1.0) / 1j
ZERO = 0.0 * T_S
GYRO = {"gx": ZERO, "gy": ZERO, "gz": RATE_RADPS}
ACCEL = {"ax": np.gradient(SPEED_MPS, T_S), "ay": SPEED_MPS * RATE_RADPS, "az": ZERO + 9.81}
Q = {"qx": ZERO, "qy": ZERO, "qz": np.sin(YAW_RAD / 2), "qw": np.cos(YAW_RAD / 2)}
SPEED = {"speed": SPEED_MPS}
WHEELS = SPEED | {"yaw_rate": RATE_RADPS}
PLACE = {"x": PATH_M.real, "y": PATH_M.imag, "z": ZERO}


def folder(path, **files):
    path.mkdir()
    for name, columns in files.items():
        rows = np.column_stack([T_S, *columns.values()])
        rows = rows[~np.isnan(rows[:, 1])]
        header = ",".join(["t", *columns])
        np.savetxt(path / f"{name}.csv", rows, "%.9g", ",", header=header, comments="")
    return path


@pytest.fixture
def run(cli, tmp_path):
    def run(log, *flags, end_m=PATH_M[-1]):
        result = cli("run", log, "--out", tmp_path / "out", *flags)
        assert result.code == 0, result.err
        rows = np.genfromtxt(tmp_path / "out/trajectory.csv", delimiter=",", names=True)
        assert abs(rows["x"][-1] + 1j * rows["y"][-1] - end_m) < 0.15
        assert rows["yaw"][-1] == pytest.approx(YAW_RAD[-1], abs=0.03)
        assert 0.0 < np.diff(rows["t"]).min() <= np.diff(rows["t"]).max() < 0.6
        assert rows["t"][-1] - rows["t"][0] > 6.9
        return result, rows

    return run


LOGS = {
    "wheels": {"wheel": WHEELS},
    "odometry": {"odometry": PLACE | Q},
    "gyro": {"imu": GYRO, "wheel": SPEED},
    "orientation": {"imu": Q, "wheel": SPEED},
    "orientation and force": {"imu": ACCEL | Q, "wheel": SPEED},
    "orientation and zeros": {"imu": GYRO | {"gz": ZERO} | ACCEL | Q, "wheel": SPEED},
    "second IMU": {
        "imu": GYRO | {"gx": np.where(T_S < 4.0, 0.0, np.nan)} | ACCEL,
        "imu2": GYRO | ACCEL,
        "wheel": SPEED,
    },
    "wheels and positions": {"wheel": WHEELS, "position": PLACE},
}


@pytest.mark.parametrize("name", LOGS)
def test_the_pose_is_right(run, cli, tmp_path, name):
    run(log := folder(tmp_path / "log", **LOGS[name]), "--no-report")
    found = json.loads(cli("check", log, "--json").out)["findings"]
    said = {finding["subject"]: finding["message"] for finding in found}
    is_whole = name in ("second IMU", "orientation and zeros")
    assert ("wheels or odometry replace" in said.get("imu", ""), "up_axis" in said) == (
        not is_whole,
        is_whole,
    )


def test_the_deviations_since_the_start_are_shown(run, tmp_path):
    result, rows = run(folder(tmp_path / "log", wheel=WHEELS))
    final = json.loads((tmp_path / "out/summary.json").read_text())["final"]
    for name, last in (
        ("x", final["sd_local_position_m"][0]),
        ("yaw", final["sd_local_heading_rad"]),
    ):
        sd = rows[f"sd_local_{name}"]
        assert 0.0 <= sd[len(sd) // 2] < sd[-1] == pytest.approx(last, abs=1e-6)
        assert last < 2.0
    assert "Relative to the start, the standard deviation" in result.out
    assert "Standard deviations since the start" in (tmp_path / "out/report.html").read_text(
        "utf-8"
    )


@pytest.mark.parametrize("name", ["wheels", "orientation", "second IMU"])
def test_smoothing_gives_the_right_pose_too(run, tmp_path, name):
    run(folder(tmp_path / "log", **LOGS[name]), "--no-report", "--smooth")


def test_wheels_that_cannot_be_used_are_named(cli, tmp_path):
    log = folder(tmp_path / "log", wheel={"speed": ZERO + 1e9})
    refused = cli("run", log, "--out", tmp_path / "out")
    assert refused.code == 1
    assert "its wheel samples give no estimate (out of range: 161)" in refused.err


STAMPS_NS = [START_NS + k * 50_000_000 for k in range(len(T_S))]


def test_a_sideways_speed_comes_through_a_bag_and_an_export(run, cli, tmp_path):
    entries = []
    for stamp_ns, speed_mps, rate_radps in zip(STAMPS_NS, SPEED_MPS, RATE_RADPS, strict=True):
        twist = {"twist__twist__linear__y": speed_mps, "twist__twist__angular__z": rate_radps}
        entries.append(("/odom", stamp_ns, message("nav_msgs/msg/Odometry", stamp_ns, **twist)))
    bag = write_ros2(tmp_path / "bag", entries)
    assert "--set wheel.topic=/odom" in cli("check", bag).err
    names = ("linear/x", "linear/y", "angular/z")
    export = dict(
        zip((f"/odom/twist/twist/{n}" for n in names), (ZERO, *WHEELS.values()), strict=True)
    )
    for log in (bag, folder(tmp_path / "export", all=export)):
        run(log, "--no-report", "--set", "wheel.topic=/odom", end_m=1j * PATH_M[-1])


def test_a_bags_second_imu_is_used_only_when_it_is_named(run, cli, tmp_path):
    entries = []
    for k, stamp_ns in enumerate(STAMPS_NS):
        gyro, accel = (tuple(axis[k] for axis in each.values()) for each in (GYRO, ACCEL))
        imu = message(IMU, stamp_ns, angular_velocity=gyro, linear_acceleration=accel)
        wheel = message("geometry_msgs/msg/TwistStamped", stamp_ns, twist__linear__x=SPEED_MPS[k])
        entries += [("/wheel", stamp_ns, wheel), ("/b", stamp_ns, imu)]
        entries += [("/a", stamp_ns, imu)] * (k < 80)
    flags = write_ros2(tmp_path / "bag", entries), "--set", "wheel.topic=/wheel"
    assert "several Imu topics" in cli("check", *flags).err
    run(*flags, "imu2.topic=/b", "--no-report")
