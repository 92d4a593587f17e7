"""Slow robots, their wheels, and driving without fixes."""

import math
from dataclasses import replace

import numpy as np
import pytest
from driving import altered, codes, heading_deg, navigate, seconds

from ins_observer_ros import Config, GnssFix, Navigator, PositionFix, WheelSpeed
from ins_observer_ros.geometry import rotation as rot
from ins_observer_ros.navigation.frames.tree import FrameTree
from ins_observer_ros.sim import Rig, SensorErrors, drive, simulate, steady

RIG = Rig(25.0, 2.0, 10.0, ("wheel",))
WHEELED = {"vehicle": "wheeled"}
WANDERING = SensorErrors(fix_sd_m=0.2, fix_wander_m=2.0)


@pytest.mark.parametrize(("speed_mps", "aids"), [(0.3, ("wheel",)), (0.3, ()), (0.15, ())])
def test_distance_gives_a_heading_however_slowly_it_is_driven(speed_mps, aids):
    errors = replace(WANDERING, gyro_bias_radps=0.001)
    rig = replace(RIG, aids=aids)
    run = simulate(
        steady(speed_mps), duration_s=30.0 / speed_mps, rig=rig, errors=errors, start_yaw_rad=2.5
    )
    _, errors = navigate(run, WHEELED)
    assert errors.status[-1] == "navigating"
    assert heading_deg(errors.between(25.0 / speed_mps)) < 20.0
    assert (np.abs(errors.attitude_rad[:, 2]) < 3.0 * errors.sd_attitude_rad[:, 2]).all()


def test_noisy_wheels_that_slip_are_used_and_do_not_shrink_their_scale():
    errors = SensorErrors(fix_sd_m=0.3, fix_wander_m=0.5, wheel_sd_mps=0.22, wheel_scale=1.03)
    run = simulate("slow_robot", duration_s=150.0, rig=RIG, errors=errors)

    def slipping(s):
        return s._replace(speed_mps=s.speed_mps * (1.0 + 0.3 * math.sin(4.0 * seconds(run, s))))

    navigator, _ = navigate(run, WHEELED, altered(run, WheelSpeed, slipping))
    health = navigator.health()
    assert health.wheel_scale == pytest.approx(1 / 1.03, abs=0.025)
    wheel = health.inputs["wheel"]
    assert wheel.used > 0.97 * (wheel.received - wheel.dropped["thinned"])


def test_a_bias_that_was_measured_at_rest_is_kept_though_the_level_axes_have_none():
    errors = SensorErrors(fix_sd_m=1.0, gyro_bias_radps=(0.0, 0.0, 0.01))
    run = simulate("slow_robot", duration_s=28.0, rig=RIG, errors=errors)
    health = navigate(run, WHEELED)[0].health()
    assert health.gyro_bias_radps[2] == pytest.approx(0.01, abs=0.002)


def test_a_large_gyro_bias_on_a_slow_robot_is_not_taken_for_a_wrong_unit():
    errors = SensorErrors(fix_sd_m=0.015, gyro_bias_radps=(0.06, -0.05, 0.01))
    motion = drive([(5, 0, 0), *6 * [(1, 0.3, 0), (4, 0.3, 0), (1, 0, 0), (2, 0, 0)]])
    run = simulate(motion, duration_s=50.0, rig=replace(RIG, fix_rate_hz=5.0), errors=errors)
    navigator, errors = navigate(run, WHEELED)
    assert not navigator.health().notices
    assert set(errors.between(20.0).status) == {"navigating"}


def test_the_yaw_rate_of_a_skid_steer_base_tells_the_gyros_bias_from_a_turn():
    errors = SensorErrors(
        gyro_bias_radps=(0.002, -0.003, 0.01),
        wheel_turn_sd_radps=0.01,
        wheel_turn_scale=1.4,
        outages_s=((0.0, 200.0),),
    )
    run = simulate("slow_robot", duration_s=120.0, rig=RIG, errors=errors)
    health = navigate(run, WHEELED)[0].health()
    assert health.gyro_bias_radps[2] == pytest.approx(0.01, abs=0.001)
    assert health.calibration["wheel_turn_scale"].value[0] == pytest.approx(1 / 1.4, abs=0.08)


@pytest.mark.parametrize("aid", ["wheel", "odometry"])
def test_out_of_a_shed_and_back(aid):
    errors = SensorErrors(
        fix_sd_m=0.1, gyro_bias_radps=0.001, outages_s=((0.0, 30.0), (60.0, 99.0))
    )
    rig = replace(RIG, aids=(aid,))
    run = simulate(
        "slow_robot", duration_s=80.0, rig=rig, errors=errors, start_m=(40, 0, 0), start_yaw_rad=2.0
    )
    navigator = Navigator(Config({**run.parameters, **WHEELED, "tf.mode": "both"}))
    tree, estimates, edges = FrameTree(navigator.config, navigator.transform, print), [], []
    for sample in run.samples:
        tree.hear(sample)
        if estimate := navigator.add(sample):
            estimates.append(estimate)
            edges.append({edge.child: edge.pose for edge in tree.add_estimate(estimate)})

    indoors = estimates[25 * 29]
    assert (indoors.status, indoors.is_dead_reckoned, indoors.geodetic) == ("waiting", True, None)
    assert min(indoors.uncertainty.sd_position_m) > 1e5
    assert indoors.uncertainty.twist_covariance[0, 0] < 0.1**2
    driven_m = run.truth.position_map_m[25 * 29] - run.truth.position_map_m[0]
    assert indoors.position_map_m == pytest.approx(
        rot.rotate(rot.from_rpy(0, 0, -2.0), driven_m), abs=1.0
    )
    assert all(set(pair) == {"odom", "base_link"} for pair in edges[25:])
    odom_m = np.array([pair["base_link"].position_m for pair in edges])
    assert np.linalg.norm(np.diff(odom_m, axis=0), axis=1).max() < 1.5 / 25
    errors = run.truth.errors(estimates).between(31.0)
    assert (errors.between(55, 60).status[0], errors.status[-1]) == ("navigating", "coasting")
    assert np.mean(np.abs(errors.position_m) < 3.0 * errors.sd_position_m) > 0.97


def test_lost_follows_the_uncertainty():
    errors = SensorErrors(fix_sd_m=0.1, outages_s=((30.0, 200.0),))
    run = simulate(
        "slow_robot", duration_s=120.0, rig=replace(RIG, aids=("odometry",)), errors=errors
    )
    _, errors = navigate(run, {"max_position_sd": 0.3})
    is_vague = errors.between(33).sd_position_m[:, :2].max(axis=1) > 0.3
    assert 0.1 < is_vague.mean() < 0.9
    assert np.mean((errors.between(33).status == "lost") == is_vague) > 0.98
    assert navigate(run)[1].status[-1] == "coasting"


def test_min_status_takes_rtk_fixes_only():
    run = simulate(steady(), duration_s=10.0, rig=RIG)
    samples = altered(run, GnssFix, lambda fix: fix._replace(status=2), 5.0)
    navigator, _ = navigate(run, {"gnss.min_status": 2}, samples)
    assert navigator.health().inputs["fix"].dropped == {"low_status": 10}


def test_a_sensor_is_switched_off_and_on_in_mid_run():
    run, navigator = simulate(steady(1.0), duration_s=9.0, rig=RIG), Navigator()
    for sample in run.samples:
        navigator.reconfigure({"wheel.enabled": not 3.0 <= seconds(run, sample) + 1e-6 < 6.0})
        navigator.add(sample)
    assert navigator.health().inputs["wheel"].dropped == {"switched_off": 30, "thinned": 28}
    assert not codes(navigator)


def test_a_pose_gives_its_heading_before_take_off():
    run = simulate(
        drive([(9, 0, 0)]),
        duration_s=3.0,
        datum=None,
        start_yaw_rad=-2.0,
        errors=SensorErrors(fix_sd_m=0.002),
    )
    samples = altered(run, PositionFix, lambda s: s._replace(q_map_frame=rot.from_rpy(0, 0, -2.0)))
    _, errors = navigate(run, {"position.use_orientation": True}, samples)
    assert set(errors.between(1).status) == {"navigating"}
    assert heading_deg(errors.between(1)) < 1.0
    assert navigate(run, samples=samples)[1].status[-1] == "heading_unknown"
