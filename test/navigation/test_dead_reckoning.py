"""Wheels and an IMU without fixes: the pose is that of plain dead reckoning, or better."""

import math
from dataclasses import replace

import numpy as np
import pytest
from driving import altered, codes, navigate, seconds

from benchmarks import odometry
from ins_observer_ros import Config, GnssFix, ImuSample, Navigator, StaticTransform, WheelSpeed
from ins_observer_ros.geometry import rotation as rot
from ins_observer_ros.sim import PERFECT, Rig, SensorErrors, drive, simulate, steady
from ins_observer_ros.sim.columns import stack

RIG = Rig(50.0, 5.0, 20.0, ("wheel",))
INDOORS = SensorErrors(wheel_sd_mps=0.002, wheel_turn_sd_radps=0.002, outages_s=((0.0, 999.0),))
WHEELED = {"vehicle": "wheeled"}
REST, STOP = (2, 0, 0), (1, 0, 0)
LANE = [(1, 0.5, 0), (6, 0.5, 0), STOP]
STRAFE = [REST, *LANE, (1, 0, 0, 0.4), (5, 0, 0, 0.4), (1, 0.3, 0, -0.3), (5, 0.3, 0, -0.3), STOP]


def driven(legs, rig=RIG, **errors):
    duration_s = sum(leg[0] for leg in legs)
    return simulate(drive(legs), duration_s=duration_s, rig=rig, errors=replace(INDOORS, **errors))


def worst(errors):
    """Of the horizontal error in metres, and of the heading's in degrees."""
    heading_rad = np.abs(errors.attitude_rad[:, 2]).max()
    return np.hypot(*errors.position_m.T[:2]).max(), math.degrees(heading_rad)


def assert_right(run, samples=None, bound_m=0.06, bound_deg=0.6, start_s=0.0):
    navigator, errors = navigate(run, WHEELED, samples)
    error_m, error_deg = worst(errors.between(start_s))
    assert error_m < bound_m
    assert error_deg < bound_deg
    assert not codes(navigator)
    return navigator


def test_it_is_no_worse_than_plain_dead_reckoning_on_random_robots():
    passes, table = odometry.summary([odometry.one_run(seed, 60.0) for seed in range(12)])
    assert passes, table


@pytest.mark.parametrize("wheel_turn_sd_radps", [0.002, None])
@pytest.mark.parametrize("rate_radps", [0.01, -0.04])
def test_a_slow_turn_on_the_spot_is_no_bias(rate_radps, wheel_turn_sd_radps):
    legs = [(4, 0, 0), (1, 0, rate_radps), (12, 0, rate_radps), STOP, REST, *LANE]
    assert_right(driven(legs, wheel_turn_sd_radps=wheel_turn_sd_radps))


def test_a_creep_is_no_standstill():
    assert_right(driven([REST, (2, 0.02, 0), (10, 0.02, 0), STOP]), bound_m=0.01)


def test_a_large_bias_is_learnt_in_the_first_seconds_with_an_engine_idling():
    run = driven([REST, *LANE], gyro_bias_radps=(0.15, -0.17, 0.17))

    def shaken(s):
        shake = math.sin(math.tau * 21.7 * seconds(run, s))
        gyro_radps = rot.add(s.gyro_radps, (0.02, 0.02, 0.02), shake)
        return s._replace(gyro_radps=gyro_radps, accel_mps2=rot.add(s[2], (1, 1, 1), shake))

    navigator = assert_right(run, altered(run, ImuSample, shaken), bound_deg=1.0, start_s=1.5)
    assert navigator.health().gyro_bias_radps == pytest.approx((0.15, -0.17, 0.17), abs=0.002)


def test_a_bias_that_has_changed_is_learnt_at_the_next_stop():
    run = driven([REST, (1, 0, 0.3), STOP, (8, 0, 0)])
    samples = altered(
        run, ImuSample, lambda s: s._replace(gyro_radps=rot.add(s[1], rot.UP, 0.03)), 5
    )
    health = navigate(run, WHEELED, samples)[0].health()
    assert health.gyro_bias_radps[2] == pytest.approx(run.truth.gyro_bias_radps[2] + 0.03, abs=5e-4)
    assert health.standing_still


def test_a_coarse_encoder_gives_the_distance_that_it_counts():
    run = driven([REST, (1, 0.07, 0), (20, 0.07, 0), STOP], replace(RIG, aid_rate_hz=50.0))
    ticks = np.diff(np.floor(run.truth.position_map_m[:, 0] / 0.006), prepend=0.0)
    counted = iter((0.006 * 50.0 * ticks).tolist())
    assert_right(run, altered(run, WheelSpeed, lambda s: s._replace(speed_mps=next(counted))), 0.1)


def test_without_wheels_a_creep_that_the_fixes_show_is_no_standstill():
    run = simulate(steady(0.05), duration_s=15.0, rig=Rig(50.0), errors=SensorErrors(fix_sd_m=0.01))
    navigator = Navigator(Config({"standstill": True}))
    for sample in run.samples:
        navigator.add(sample)
        assert seconds(run, sample) < 1.5 or not navigator.health().standing_still


@pytest.mark.parametrize("values", [{}, WHEELED])
def test_a_base_that_reports_a_sideways_speed_needs_no_setting(values):
    navigator, errors = navigate(driven(STRAFE, replace(RIG, is_holonomic=True)), values)
    assert np.less(worst(errors), (0.08, 1.0)).all()
    assert not codes(navigator)


def test_a_sideways_speed_is_turned_from_its_frame():
    run = driven(STRAFE, replace(RIG, is_holonomic=True))
    turned = altered(
        run, WheelSpeed, lambda s: s._replace(speed_mps=-s[1], sideways_mps=-s[5], frame_id="rear")
    )
    edge = StaticTransform("base_link", "rear", (0.0, 0.0, 0.0), (0.0, 0.0, 1.0, 0.0))
    assert_right(run, [edge, *turned], 0.08, 1.0)


@pytest.mark.parametrize("outages_s", [(), INDOORS.outages_s])
def test_a_base_that_slips_sideways_without_reporting_it_is_named(outages_s):
    run = driven([*STRAFE, *LANE], fix_sd_m=0.02, outages_s=outages_s)
    navigator, errors = navigate(run, WHEELED)
    assert codes(navigator) == {"wheel_slip"}
    if not outages_s:
        assert np.less(worst(errors.between(8.0)), (0.1, 5.0)).all()
        assert errors.status[-1] == "navigating"


@pytest.mark.parametrize(
    "force_mps2", [(0.01, -0.02, -0.005), (30.0, 40.0, 5.0), (-6.0, 5.0, 6.0)], ids=str
)
def test_first_samples_in_free_fall_or_in_a_shock_do_not_turn_the_frame(force_mps2):
    run = driven([REST, *LANE])
    samples = altered(run, ImuSample, lambda s: s._replace(accel_mps2=force_mps2), 0.0, 0.07)
    errors = navigate(run, WHEELED, samples)[1].between(1.5)
    # The shock itself moves the origin, before any wheel reports.
    assert np.ptp(errors.position_m[:, :2], axis=0).max() < 0.06
    assert worst(errors)[1] < 0.6


def test_a_start_in_motion_does_not_turn_the_frame():
    errors = replace(INDOORS, gyro_bias_radps=0.0)
    run = simulate(steady(2.0, 0.0, 0.8), duration_s=3.0, rig=RIG, errors=errors)
    assert_right(run, None, 0.06, 1.5, start_s=1.5)


@pytest.mark.parametrize("speed_mps", [0.4, 2.0])
def test_changes_of_speed_that_the_imu_misses_are_taken_from_the_wheels(speed_mps):
    legs = [(2.005, 0, 0), (0.01, speed_mps, 0), (3.99, speed_mps, 0), (0.01, 0, 0), (3, 0, 0)]
    _, errors = navigate(driven(legs), WHEELED)
    assert np.less(worst(errors.between(8.0)), (0.1 * speed_mps, 0.5)).all()


@pytest.mark.parametrize("outages_s", [(), INDOORS.outages_s])
def test_wheels_that_report_a_rolling_mean_harm_neither_tilt_nor_heading(outages_s):
    lane = [(1, 1.2, 0), (4, 1.2, 0), STOP, REST]
    run = driven(
        [REST, *lane, (1, 0, 0.5), (2, 0, 0.5), STOP, *lane], fix_sd_m=0.02, outages_s=outages_s
    )
    speeds = [s.speed_mps for s in run.samples if isinstance(s, WheelSpeed)]
    means = iter(np.convolve(speeds, np.ones(16) / 16).tolist())
    samples = altered(run, WheelSpeed, lambda s: s._replace(speed_mps=next(means)))
    navigator, errors = navigate(run, WHEELED, samples)
    assert np.degrees(np.abs(errors.between(10.0).attitude_rad)).max() < 4.0
    assert not codes(navigator)


def test_a_lift_teaches_nothing():
    def lift(t_s):
        velocity_mps, q = drive([REST, *LANE, (16, 0, 0), *LANE])(t_s)
        return velocity_mps + stack(0.0, 0.0, 1.5 * np.exp(-(((t_s - 18.0) / 4.0) ** 4))), q

    health = assert_right(simulate(lift, duration_s=34.0, rig=RIG, errors=INDOORS)).health()
    (scale,), (sd,) = health.calibration["wheel_scale"]
    assert (scale, sd) == pytest.approx((1.0, 0.03), abs=1e-3)


def test_the_local_covariance_is_finite_and_grows_beside_the_unknown_one():
    run, navigator = driven([REST, *LANE, (1, 0.4, 0.5), (6, 0.4, 0.5), *LANE, REST]), Navigator()
    uncertainties = [e.uncertainty for e in map(navigator.add, run.samples) if e][10:]
    sd = np.sqrt([each.local_pose_covariance.diagonal()[[0, 1, 5]] for each in uncertainties])
    assert (np.diff(sd, axis=0) >= 0.0).all()
    # The wheels' scale is unknown by 3%, and the robot is 3.5 m out after the first lane.
    assert sd[500, 0] == pytest.approx(0.03 * 3.5, rel=0.3)
    assert (sd[0] < 0.05).all()
    assert (sd[-1] < (0.4, 0.4, 0.1)).all()
    assert uncertainties[-1].pose_covariance[0, 0] > 1e10
    assert uncertainties[-1].sd_attitude_rad[2] > 1.5


def without_covariance(errors, duration_s):
    motion = drive([(4, 0, 0), (1, 0.26, 0), (99, 0.26, 0), STOP])
    rig = replace(RIG, imu_rate_hz=25.0, fix_rate_hz=1.0)
    run = simulate(motion, duration_s=duration_s, rig=rig, errors=errors, start_yaw_rad=2.0)
    return navigate(run, WHEELED, altered(run, GnssFix, lambda fix: fix._replace(sd_enu_m=None)))


def test_a_perfect_simulator_has_its_heading_within_a_few_metres():
    navigator, errors = without_covariance(PERFECT, 35.0)
    assert set(errors.between(25.0).status) == {"navigating"}
    assert errors.sd_position_m[-1, 0] < 0.3
    assert codes(navigator) == {"fix_covariance"}


def test_fixes_that_scatter_little_and_wander_much_keep_their_deviation():
    _, errors = without_covariance(SensorErrors(fix_sd_m=0, fix_wander_m=1.5, fix_wander_s=300), 60)
    assert errors.sd_position_m[:, :2].min() > 0.8
    assert (np.abs(errors.attitude_rad[:, 2]) < 3.0 * errors.sd_attitude_rad[:, 2]).all()
