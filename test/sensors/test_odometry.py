"""Visual, lidar or legged odometry."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from driving import altered, codes, heading_deg, navigate, seconds

from benchmarks.faults import indoors
from ins_observer_ros import ImuSample, OdometryPose, SecondOdometryPose
from ins_observer_ros.geometry import rotation as rot
from ins_observer_ros.sim import Rig, SensorErrors, crabbing, simulate, steady
from ins_observer_ros.sim.trajectories import slow_robot

OPTICAL = (-math.pi / 2, 0.0, -math.pi / 2)
RIG = Rig(
    40.0,
    aid_rate_hz=10.0,
    aids=("odometry",),
    imu_rpy_rad=(0.3, -0.2, 1.0),
    camera_rpy_rad=OPTICAL,
    camera_offset_m=(0.5, 0.1, 0.4),
)
ERRORS = SensorErrors(fix_sd_m=0.1, outages_s=((35.0, 60.0),))


@cache
def run_with(*aids, **errors):
    rig = replace(RIG, aids=aids)
    return simulate(
        slow_robot(), duration_s=55.0, rig=rig, errors=replace(ERRORS, **errors), start_yaw_rad=2.0
    )


def end_error_m(errors):
    return np.linalg.norm(errors.position_m[-1])


@cache
def clean():
    return navigate(run_with("odometry"))


def test_it_bridges_an_outage_from_an_optical_frame():
    navigator, errors = clean()
    assert end_error_m(errors) < 0.5
    assert (np.abs(errors.position_m[-1]) < 3.0 * errors.sd_position_m[-1]).all()
    assert errors.status[-1] == "coasting"
    assert codes(navigator) == {"fix_outage"}


def test_it_gives_a_heading_with_no_acceleration_whichever_way_the_vehicle_faces():
    run = simulate(crabbing(steady(0.7), 1.2), duration_s=25.0, rig=RIG, start_yaw_rad=-2.0)
    _, errors = navigate(run)
    assert set(errors.between(15).status) == {"navigating"}
    assert heading_deg(errors.between(15)) < 10.0


def test_the_gyros_vibration_is_not_taken_for_noise_of_its_orientation():
    errors = SensorErrors(fix_sd_m=0.02, odometry_sd_rad=0.004)
    run = simulate(indoors, duration_s=20.0, rig=RIG, errors=errors)

    def shaken(s):
        return s._replace(
            gyro_radps=rot.add(s[1], (1, 1, 1), 0.1 * math.sin(75.0 * seconds(run, s)))
        )

    kalman = navigate(run, None, altered(run, ImuSample, shaken))[0]._timeline.estimator.filters[0]
    variance_rad2 = kalman.last_aids["odometry"].innovation.aid.variance_rad2
    assert math.sqrt(variance_rad2) == pytest.approx(0.004, rel=0.4)


def test_its_scale_is_learnt():
    navigator, _ = navigate(run_with("odometry", odometry_scale=0.95))
    assert navigator.health().calibration["odometry_scale"].value[0] == pytest.approx(
        1 / 0.95, abs=0.015
    )


def test_two_work_beside_the_wheels_and_one_may_stop():
    run = run_with("wheel", "odometry", "odometry2")
    samples = [s for s in run.samples if type(s) is not OdometryPose or seconds(run, s) < 38.0]
    navigator, errors = navigate(run, samples=samples)
    assert any(type(sample) is SecondOdometryPose for sample in samples)
    inputs = navigator.health().inputs
    assert min(inputs[name].used for name in ("wheel", "odometry", "odometry2")) > 150  # at 5 Hz
    assert end_error_m(errors) < 0.5
    assert codes(navigator) == {"fix_outage"}


def pose_at(run, t_s):
    return next(s for s in run.samples if isinstance(s, OdometryPose) and seconds(run, s) >= t_s)


def restart(run):
    _, origin_m, q, *_ = pose_at(run, 45.0)

    def change(s):
        position_m = rot.rotate(rot.inverse(q), rot.subtract(s.position_m, origin_m))
        return s._replace(
            position_m=position_m, q_odometry_frame=rot.multiply(rot.inverse(q), s[2])
        )

    return altered(run, OdometryPose, change, 45.0)


def loop_closure(size_m):
    def change(s):
        return s._replace(position_m=rot.add(s.position_m, (size_m, 0.0, -size_m)))

    return lambda run: altered(run, OdometryPose, change, 45.0)


def freeze(run):
    _, position_m, q, *_ = pose_at(run, 44.0)
    held = {"position_m": position_m, "q_odometry_frame": q}
    return altered(run, OdometryPose, lambda s: s._replace(**held), 44.0, 46.0)


def not_a_number(run):
    return altered(run, OdometryPose, lambda s: s._replace(position_m=(math.nan,) * 3), 45.0, 46.0)


def late(run):
    samples = altered(
        run, OdometryPose, lambda s: s._replace(arrival_ns=s.arrival_ns + 4 * 10**8), 45.0, 45.5
    )
    return sorted(samples, key=lambda s: getattr(s, "arrival_ns", 0))


FAULTS = {
    "restart": restart,
    "large jump": loop_closure(3.0),
    "small jump": loop_closure(0.15),
    "freeze": freeze,
    "nan": not_a_number,
    "late": late,
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_in_an_outage_does_not_move_the_estimate(fault):
    run = run_with("odometry")
    _, errors = navigate(run, samples=FAULTS[fault](run))
    assert np.abs(errors.position_m - clean()[1].position_m).max() < 0.12
    assert np.degrees(np.abs(errors.attitude_rad - clean()[1].attitude_rad)).max() < 1.0


@pytest.mark.parametrize("scale", [0.3, 2.5])
def test_a_wrong_scale_is_named_and_does_not_move_the_estimate(scale):
    navigator, errors = navigate(run_with("odometry", odometry_scale=scale, outages_s=()))
    assert "odometry_contradicted" in codes(navigator)
    assert np.linalg.norm(errors.between(10).position_m, axis=1).max() < 0.6
