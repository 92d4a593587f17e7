"""replay_node into observer_node, as two processes."""

import csv
import math

import numpy as np
import pytest
from ros_probe import pose_of

# isort: split
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, NavSatFix

from ins_observer_ros import Config
from ins_observer_ros.cli import main as command_line
from ins_observer_ros.config.saved_columns import columns_yaml
from ins_observer_ros.config.yaml_file import to_yaml
from ins_observer_ros.ros.playback import parameters_for
from ins_observer_ros.sensors.common.fields import stamp_ns


def test_a_simulation_waits_for_its_subscribers_and_has_the_errors_asked_for(probe):
    options = {"speed": 10, "duration": 5, "sim.fix_rate": 20, "position.type": "pose"}
    errors = {"sim.fix_noise": 0.1, "sim.fix_delay": 0.2, "sim.gyro_bias": [0.5, 0, 0]}
    replay = probe.launch("replay_node", options | errors)
    truth, imu = probe.record(Odometry, "ground_truth"), probe.record(Imu, "imu/data")
    probe.until(lambda: "waiting for subscribers" in replay.output)
    probe.wait(1.0)
    assert not imu
    positions = probe.record(PoseStamped, "position")
    probe.until(lambda: (len(truth), len(imu), len(positions)) == (501, 501, 101))
    assert replay.wait() == 0

    assert [stamp_ns(m) for m in imu] == [stamp_ns(m) for m in truth]
    rate = imu[0].angular_velocity
    assert (rate.x, rate.y, rate.z) == pytest.approx((0.5, 0.0, -1.0), abs=1e-4)
    assert stamp_ns(positions[0]) - stamp_ns(truth[0]) == 200_000_000
    measured_m = [(m.pose.position.x, m.pose.position.y, m.pose.position.z) for m in positions]
    noise_m = np.subtract(measured_m, [pose_of(m).position_m for m in truth[::5]])
    assert np.sqrt(np.mean(noise_m**2)) == pytest.approx(0.1, rel=0.15)


def test_a_minute_of_a_real_drive_gives_the_offline_result(probe, data_dir, tmp_path):
    recording, params_file = tmp_path / "car_rtk", tmp_path / "car.yaml"
    recording.mkdir()
    for name, rate_hz in (("imu.csv", 100), ("gnss.csv", 4)):
        lines = (data_dir / "recordings" / "car_rtk" / name).read_text().splitlines(keepends=True)
        (recording / name).write_text("".join(lines[: 70 * rate_hz]))
    params_file.write_text("/**:\n  ros__parameters:\n    gnss.delay: 0.05\n")
    run = ["run", recording, "--config", params_file, "--out", tmp_path / "out", "--no-report"]
    assert command_line(list(map(str, run))) == 0
    with (tmp_path / "out" / "trajectory.csv").open() as file:
        rows = [
            [float(row[name] or "nan") for name in "t x y z qx qy qz qw".split()]  # noqa: SIM905
            for row in csv.DictReader(file)
        ]
    offline = np.array([row for row in rows if row[0] <= rows[0][0] + 60.0])

    odometry, clock = probe.record(Odometry, "odometry/filtered"), probe.record(Clock, "/clock")
    values = parameters_for(str(recording), str(params_file))
    probe.launch("observer_node", {**values, "use_sim_time": True})
    probe.until_discovered()
    replay = probe.launch("replay_node", {"path": str(recording), "speed": 6, "duration": 65})
    probe.until(lambda: odometry and stamp_ns(odometry[-1]) * 1e-9 > offline[-1, 0] - 1e-6)
    assert replay.wait() == 0

    live = np.array([(stamp_ns(m) * 1e-9, *pose_of(m)[0], *pose_of(m)[1]) for m in odometry])
    live = live[: len(offline)]
    assert live[:, 0] == pytest.approx(offline[:, 0], abs=1e-6)
    assert math.hypot(*offline[-1, 1:3]) > 20.0
    # Topics are not ordered against each other, so a fix may show one sample sooner or later.
    difference = np.abs(live - offline)[:, 1:].max(axis=1)
    assert np.quantile(difference, 0.9) < 1e-5
    assert clock[-1].clock.sec - clock[0].clock.sec >= 30


@pytest.mark.parametrize("is_launched", [False, True])
def test_saved_columns_are_played(probe, tmp_path, is_launched):
    rows = [f"{10 * k},0,0,90,0,0,9.8,48,11" for k in range(30)]
    (log := tmp_path / "log.csv").write_text("\n".join(["tick,p,q,r,ax,ay,az,lat,lon", *rows]))
    columns = columns_yaml(["t=tick:ms", "gx=p:deg/s", "gy=q:deg/s", "gz=r:deg/s"])
    (file := tmp_path / "saved.yaml").write_text(to_yaml(Config(), changed_only=True) + columns)
    imu, _ = probe.record(Imu, "imu/data"), probe.record(NavSatFix, "gps/fix")
    if is_launched:
        values = parameters_for(str(log), str(file)) | {"columns_file": str(file)}
        replay = probe.launch("replay_node", {**values, "path": str(log)})
    else:
        replay = probe.launch("replay_node", {"path": str(log)}, "--params-file", str(file))
    probe.until(lambda: len(imu) == len(rows))
    assert replay.wait() == 0
    assert imu[-1].angular_velocity.z == pytest.approx(math.pi / 2)
    assert stamp_ns(imu[-1]) == 290_000_000


def test_an_autopilots_stream_names_are_played_on_the_usual_topics(probe, data_dir, tmp_path):
    log = next((data_dir / "logs").glob("*.ulg"))
    names = {"imu.topic": "sensor_combined[0]", "gnss.topic": "vehicle_gps_position"}
    (params_file := tmp_path / "px4.yaml").write_text(to_yaml(Config(names), changed_only=True))
    assert not names.keys() & parameters_for(str(log), str(params_file)).keys()
    imu, _ = probe.record(Imu, "imu/data"), probe.record(NavSatFix, "gps/fix")
    replay = probe.launch("replay_node", {**names, "path": str(log), "duration": 1, "speed": 5})
    probe.until(lambda: len(imu) > 20)
    assert replay.wait() == 0
