"""Dead reckoning, the state file, switches and the wind, through DDS."""

import json
import math
import signal
from itertools import pairwise

import numpy as np
import pytest
from ros_probe import Feeder, edges, pose_of
from test_node_process import play

# isort: split
from geometry_msgs.msg import TwistWithCovarianceStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from tf2_msgs.msg import TFMessage

from ins_observer_ros import Config, StaticTransform
from ins_observer_ros.geometry.rotation import to_rpy, wrap
from ins_observer_ros.sim import Rig, SensorErrors, drive, simulate, steady
from ins_observer_ros.sim.aircraft import Wind, multirotor

START_NS = 1_700_000_000 * 10**9
WHEELS = {"vehicle": "wheeled", "wheel.topic": "odom"}
RIG = Rig(imu_rate_hz=25.0, fix_rate_hz=5.0, aid_rate_hz=5.0, aids=("wheel",))
RTK = SensorErrors(fix_sd_m=0.03)


def between(samples, start_s, end_s):
    return [
        s
        for s in samples
        if (
            start_s == 0
            if isinstance(s, StaticTransform)
            else start_s <= (s.stamp_ns - START_NS) * 1e-9 < end_s
        )
    ]


def yaw_error_rad(odometry, q_true):
    return abs(wrap(to_rpy(pose_of(odometry).q)[2] - to_rpy(q_true)[2]))


def test_on_odometry_alone_the_tree_is_whole_at_once_and_only_map_jumps_at_the_first_fixes(probe):
    rig = Rig(imu_rate_hz=25.0, fix_rate_hz=5.0, aid_rate_hz=10.0, aids=("odometry",))
    errors = SensorErrors(fix_sd_m=0.1, outages_s=((0.0, 8.0),))
    motion = drive([(2.0, 1.0, 0.0), (6.0, 1.0, 0.2), (30.0, 1.0, -0.1)])
    run = simulate(
        motion, duration_s=20.0, rig=rig, errors=errors, start_m=(30.0, 0.0, 0.0), start_yaw_rad=2.5
    )
    tf = probe.record(TFMessage, "/tf")
    values = {"odometry.topic": "vio", "tf.mode": "both", "datum": [48, 11], "datum_altitude": 500}
    observer = probe.observer(values)

    def map_base():
        map_odom, odom_base = edges(tf[-1:])
        assert (map_odom[1:3], odom_base[1:3]) == (("map", "odom"), ("odom", "base_link"))
        return map_odom.pose.then(odom_base.pose)

    observer.feed(between(run.samples, 0, 2.0))
    assert math.hypot(*map_base().position_m) == pytest.approx(2.0, abs=0.2)  # at 1 m/s
    observer.feed(between(run.samples, 2.0, 7.9))
    driven_m = math.dist(run.truth.position_map_m[197], run.truth.position_map_m[0])
    assert math.hypot(*map_base().position_m) == pytest.approx(driven_m, abs=0.3)
    entry, reported = observer.diagnostics()
    assert entry.message.startswith("dead-reckoning, place on Earth unknown")
    assert reported["status"] == "waiting"

    observer.feed(between(run.samples, 7.9, 21.0))
    assert map_base().position_m == pytest.approx(run.truth.position_map_m[-1], abs=0.3)
    assert observer.diagnostics()[1]["status"] == "navigating"
    in_odom = [edge.pose for edge in edges(tf) if edge.child == "base_link"]
    for step in (before.inverse().then(after) for before, after in pairwise(in_odom)):
        assert math.hypot(*step.position_m) < 1.5 / 25.0  # it drives at 1 m/s
        assert abs(to_rpy(step.q)[2]) < 0.3 / 25.0


def test_a_killed_node_has_its_heading_again_and_corrects_it_if_turned_while_off(probe, tmp_path):
    values = {**WHEELS, "state_file": str(tmp_path / "state.json"), "use_sim_time": True}
    feeder, odometry = Feeder(probe, Config(WHEELS)), probe.record(Odometry, "odometry/filtered")

    def start():
        process = probe.launch("observer_node", values)
        probe.until(lambda: "listening to" in process.output)
        probe.until_discovered()
        odometry.clear()
        return process

    def end(process):
        process.popen.kill()
        process.wait()

    def saved():
        path = tmp_path / "state.json"
        return path.exists() and (json.loads(path.read_text())["imu_pose"] or {}).get("parked")

    out_and_park = drive([(2.0, 1.0, 0.0), (6.0, 1.0, 0.1), (2.0, 0.0, 0.0), (30.0, 0.0, 0.0)])
    first = simulate(out_and_park, duration_s=16.0, rig=RIG, errors=RTK, start_yaw_rad=2.0)
    process = start()
    play(probe, feeder, first.samples, odometry)
    probe.until(saved)
    end(process)
    there = {"start_m": tuple(first.truth.position_map_m[-1]), "rig": RIG, "errors": RTK}
    yaw_rad = to_rpy(first.truth.q_map_base[-1])[2]

    parked = simulate(steady(), duration_s=2.0, start_yaw_rad=yaw_rad, seed=1, **there)
    process = start()
    play(probe, feeder, parked.samples, odometry)
    assert yaw_error_rad(odometry[-1], parked.truth.q_map_base[-1]) < math.radians(3.0)
    assert odometry[-1].pose.covariance[35] < 0.35**2
    end(process)

    away = drive([(2.0, 0.0, 0.0), (2.0, 1.0, 0.0), (30.0, 1.0, 0.0)])  # 4 m in 7 s
    turned = simulate(away, duration_s=7.0, start_yaw_rad=yaw_rad + 2.0, seed=2, **there)
    process = start()
    play(probe, feeder, turned.samples, odometry)
    assert yaw_error_rad(odometry[-1], turned.truth.q_map_base[-1]) < math.radians(5.0)

    process.popen.send_signal(signal.SIGINT)
    assert process.wait() == 0
    place = json.loads((tmp_path / "state.json").read_text())["imu_pose"]["place"]
    end_m = turned.truth.position_map_m[-1]
    assert turned.truth.map_frame.to_local(*place) == pytest.approx(end_m, abs=0.3)


def test_a_sensor_is_switched_off_and_on_in_mid_run(probe):
    run = simulate("car", duration_s=24.0, rig=RIG, errors=RTK)
    observer = probe.observer(WHEELS)

    def switch(is_on):
        change = [Parameter("gnss.enabled", value=is_on).to_parameter_msg()]
        answer = observer.call(SetParameters, "observer_node/set_parameters", parameters=change)
        assert answer.results[0].successful

    observer.feed(between(run.samples, 0, 14.0))
    switch(False)
    observer.feed(between(run.samples, 14.0, 20.0))
    _, values = observer.diagnostics()
    assert (values["status"], values["fix.dropped.switched_off"]) == ("coasting", "30")
    switch(True)
    observer.feed(between(run.samples, 20.0, 25.0))
    assert observer.diagnostics()[1]["status"] == "navigating"


def test_the_wind_and_the_whole_calibration_are_published(probe):
    rig = Rig(imu_rate_hz=25.0, fix_rate_hz=2.5)
    run = simulate(multirotor(Wind(-4.0, 6.0), 0.4), duration_s=60.0, rig=rig, errors=RTK)
    winds = probe.record(TwistWithCovarianceStamped, "wind")
    observer = probe.observer({"vehicle": "multirotor"})
    observer.feed(run.samples)
    _, values = observer.diagnostics()
    calibration = observer.node.navigator.health().calibration
    for name, (value, sd) in calibration.items():
        assert np.array(values[f"calibration.{name}"].split(), float) == pytest.approx(
            value, rel=1e-5
        )
        assert np.array(values[f"calibration.{name}.sd"].split(), float) == pytest.approx(
            sd, rel=1e-2
        )
    winds.clear()
    observer.until(lambda: winds)
    linear, covariance = winds[0].twist.twist.linear, winds[0].twist.covariance
    assert (linear.x, linear.y) == pytest.approx((-4.0, 6.0), abs=1.0)
    assert np.sqrt(covariance[[0, 7]]) == pytest.approx(calibration["wind_mps"].sd)
    assert winds[0].header.frame_id == "map"
