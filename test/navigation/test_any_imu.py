"""With wheels or odometry the estimate goes on, whatever the IMU lacks."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from driving import altered, codes, seconds

from ins_observer_ros import Config, ImuSample, Navigator, SecondImuSample, WheelSpeed
from ins_observer_ros.geometry import rotation as rot
from ins_observer_ros.sim import Rig, SensorErrors, drive, simulate

NAN = (math.nan,) * 3
ZERO = (0.0, 0.0, 0.0)
# It turns from 9 s to 14 s.
MOTION = drive([
    (2, 0, 0), (1, 0.6, 0), (5, 0.6, 0), (1, 0.5, 0.4), (4, 0.5, 0.4), (1, 0.6, 0), (5, 0.6, 0),
    (1, 0, 0), (2, 0, 0),
])  # fmt: skip
ERRORS = SensorErrors(
    gyro_bias_radps=(0.01, -0.02, 0.03),
    wheel_sd_mps=0.005,
    wheel_turn_sd_radps=0.003,
    odometry_sd_m=0.001,
    odometry_drift_m_rtm=0.005,
    outages_s=((0.0, 99.0),),
)
SECOND_RPY, SECOND_OFFSET_M = (math.pi, 0.0, 1.0), (0.4, -0.2, 0.1)


@cache
def simulated(aid="wheel", **errors):
    rig = Rig(50.0, 5.0, 20.0, (aid,), imu_rpy_rad=(0.0, 0.0, 0.5), imu_offset_m=(0.1, 0.0, 0.2))
    return simulate(MOTION, duration_s=22.0, rig=rig, errors=replace(ERRORS, **errors))


def follow(run, samples, values=None):
    """The navigator, and each estimate that was its latest."""
    navigator, estimates = Navigator(Config({"vehicle": "wheeled", **(values or {})})), [None]
    for sample in samples:
        answer = navigator.add(sample)
        assert answer is None or isinstance(sample, ImuSample)
        if navigator.latest is not estimates[-1]:
            estimates.append(navigator.latest)
    return navigator, estimates[1:]


def assert_right(run, estimates, bound_m=0.12, bound_deg=1.5):
    errors = run.truth.errors(estimates)
    assert errors.t_s[-1] > 21.8
    assert 0.0 < np.diff(errors.t_s).min() <= np.diff(errors.t_s).max() < 0.4
    assert np.hypot(*errors.position_m.T[:2]).max() < bound_m
    assert np.degrees(np.abs(errors.attitude_rad[:, 2]).max()) < bound_deg
    assert estimates[-1].is_dead_reckoned
    sd = np.sqrt(estimates[-1].uncertainty.local_pose_covariance.diagonal())
    assert (np.abs([*errors.position_m[-1], *errors.attitude_rad[-1]]) < 3.0 * sd).all()


def without_imu(run, start_s, end_s, samples=None):
    return [
        s
        for s in samples or run.samples
        if not (isinstance(s, ImuSample) and start_s <= seconds(run, s) < end_s)
    ]


def local_sd(estimate, axis):
    return math.sqrt(estimate.uncertainty.local_pose_covariance[axis, axis])


def orientation(run, sample):
    q_map_base = run.truth.q_map_base[round(50 * seconds(run, sample))].tolist()
    return rot.multiply(rot.multiply(rot.from_rpy(0, 0, 2.0), q_map_base), rot.from_rpy(0, 0, 0.5))


PARTS = {
    "accelerometer_absent": lambda run, s: s._replace(accel_mps2=NAN),
    "accelerometer_zero": lambda run, s: s._replace(accel_mps2=ZERO),
    "gravity_removed": lambda run, s: s._replace(accel_mps2=rot.add(s[2], (0, 0, -9.81))),
    "orientation_only": lambda run, s: s._replace(
        gyro_radps=NAN, accel_mps2=NAN, q_world_imu=orientation(run, s)
    ),
    "orientation_and_zeros": lambda run, s: s._replace(
        gyro_radps=ZERO, accel_mps2=ZERO, q_world_imu=orientation(run, s)
    ),
}


@pytest.mark.parametrize("aid", ["wheel", "odometry"])
@pytest.mark.parametrize("kind", PARTS)
def test_an_incomplete_imu_gives_the_right_pose_and_a_wide_tilt(kind, aid):
    # Odometry shows no standstill by itself, but it does show the gyro's bias.
    run = simulated(aid)
    navigator, estimates = follow(run, altered(run, ImuSample, lambda s: PARTS[kind](run, s)))
    assert_right(run, estimates, *((0.12, 1.5) if aid == "wheel" else (0.2, 3.0)))
    assert local_sd(estimates[-1], 3) > 0.05
    reads_zero = kind not in ("accelerometer_absent", "orientation_only")
    assert codes(navigator) == ({"gravity_removed"} if reads_zero else set())


def test_an_accelerometer_that_fails_is_left_out_and_taken_back():
    run = simulated()
    navigator, estimates = follow(
        run, altered(run, ImuSample, lambda s: s._replace(accel_mps2=ZERO), 9.0, 11.0)
    )
    assert_right(run, estimates)
    assert local_sd(estimates[-1], 3) < 0.05
    assert navigator.health().resets == 0


@pytest.mark.parametrize("aid", ["wheel", "odometry"])
@pytest.mark.parametrize("silent_s", [0.8, 6.0])
def test_a_silence_in_a_turn_is_bridged(silent_s, aid):
    run = simulated(aid)
    navigator, estimates = follow(run, without_imu(run, 8.2, 8.2 + silent_s))
    assert_right(run, estimates, 0.2, 3.0)
    assert navigator.health().resets == 0
    assert codes(navigator) == {"imu_gap"} | ({"imu_silent"} if silent_s > 2 else set())
    assert "imu_silent" not in {notice.code for notice in navigator.health().active_notices}
    if aid == "wheel":
        assert local_sd(estimates[-1], 5) > 1.5 * local_sd(follow(run, run.samples)[1][-1], 5)


def test_a_frozen_imu_does_not_go_on_with_the_last_turn_of_silent_wheels():
    run = simulated()
    held = next(s for s in run.samples if isinstance(s, ImuSample) and seconds(run, s) > 12.0)
    samples = altered(run, ImuSample, lambda s: held._replace(stamp_ns=s[0], arrival_ns=s[0]), 12.0)
    samples = [s for s in samples if not (isinstance(s, WheelSpeed) and seconds(run, s) > 12.0)]
    last = follow(run, samples)[1][-1]
    assert abs(last.rate_base_radps[2]) < 0.05
    assert local_sd(last, 5) > abs(run.truth.errors([last]).attitude_rad[0, 2]) / 3.0


def test_a_silence_uses_the_turn_scale_that_a_skid_steer_base_has_shown():
    run = simulated(wheel_turn_scale=1.5)
    assert_right(run, follow(run, without_imu(run, 12.2, 13.0))[1], 0.2, 3.0)


@pytest.mark.parametrize("aid", ["wheel", "odometry"])
def test_without_any_imu(aid):
    run = simulated(aid)
    samples = without_imu(run, 0.0, 99.0)
    navigator, estimates = follow(run, samples, {"imu.topic": ""})
    assert_right(run, estimates, 0.2, 3.0)
    assert not codes(navigator)
    assert codes(follow(run, samples[:100])[0]) == {"imu_silent"}


def test_without_any_imu_the_fixes_give_the_heading():
    errors = replace(ERRORS, fix_sd_m=0.02, outages_s=())
    run = simulate(
        MOTION, duration_s=22.0, rig=Rig(aids=("wheel",)), errors=errors, start_yaw_rad=2.0
    )
    _, estimates = follow(run, without_imu(run, 0.0, 99.0), run.parameters)
    errors = run.truth.errors(estimates).between(10.0)
    assert set(errors.status) == {"navigating"}
    assert np.hypot(*errors.position_m.T[:2]).max() < 0.1
    # The first turn shows the scale of the wheels' turn rate.
    assert (np.abs(errors.attitude_rad[:, 2]) < 3.0 * errors.sd_attitude_rad[:, 2]).all()
    assert np.degrees(np.abs(errors.between(15.0).attitude_rad[:, 2]).max()) < 3.0


def test_an_imu_that_starts_late_takes_over_from_the_pose_so_far():
    run = simulated(gyro_bias_radps=0.0)
    navigator, estimates = follow(run, without_imu(run, 0.0, 11.0))
    assert_right(run, [e for e in estimates if e.is_dead_reckoned], 0.25, 3.0)
    assert navigator.health().resets == 0


def test_first_imu_samples_that_the_wheels_have_covered_do_not_count_twice():
    run = simulated(gyro_bias_radps=0.0)
    samples = [s._replace(arrival_ns=None) for s in without_imu(run, 0.0, 8.0)[2:]]
    samples.sort(key=lambda s: max(seconds(run, s), 12.0 * isinstance(s, ImuSample)))
    _, estimates = follow(run, run.samples[:2] + samples)
    assert_right(run, [e for e in estimates if e.is_dead_reckoned], 0.25, 3.0)


def test_an_imu_with_no_accelerometer_may_start_before_the_wheels():
    run = simulated()
    samples = altered(run, ImuSample, lambda s: s._replace(accel_mps2=NAN))
    samples = [s for s in samples if not (isinstance(s, WheelSpeed) and seconds(run, s) < 1.0)]
    assert not codes(follow(run, samples[:400])[0])


def test_an_imu_that_was_only_late_gives_the_result_of_perfect_order():
    run = simulated()
    samples = [s._replace(arrival_ns=None) for s in run.samples[2:]]
    held = sorted(
        samples,
        key=lambda s: 10.5 if isinstance(s, ImuSample) and 9 < seconds(run, s) < 10.5
        else seconds(run, s),
    )  # fmt: skip
    navigator, estimates = follow(run, run.samples[:2] + held)
    expected = follow(run, run.samples[:2] + samples)[1][-1]
    assert estimates[-1].position_map_m == pytest.approx(expected.position_map_m, abs=1e-9)
    assert navigator.health().inputs["imu"].dropped == {}
    assert not codes(navigator)


def test_a_bag_that_loops_with_no_imu_starts_again():
    run = simulated()
    once = [s for s in run.samples if isinstance(s, WheelSpeed)]
    again = [s._replace(arrival_ns=s.arrival_ns + 22_050_000_000) for s in once]
    navigator, estimates = follow(run, once + again, {"imu.topic": ""})
    assert codes(navigator) == {"time_jump"}
    assert estimates[-1].position_map_m == pytest.approx(run.truth.position_map_m[-1], abs=0.2)


def with_second_imu(run, samples):
    rig = Rig(100.0, imu_rpy_rad=SECOND_RPY, imu_offset_m=SECOND_OFFSET_M)
    errors = replace(ERRORS, gyro_bias_radps=(-0.02, 0.01, 0.04))
    other = simulate(MOTION, duration_s=22.0, seed=5, rig=rig, errors=errors).samples
    second = [SecondImuSample(*s)._replace(frame_id="second") for s in other[2:]]
    return samples[:2] + sorted(samples[2:] + second, key=lambda s: s.arrival_ns)


def frozen(run):
    held = next(s for s in run.samples if isinstance(s, ImuSample) and seconds(run, s) > 7.0)
    change = {"gyro_radps": held.gyro_radps, "accel_mps2": held.accel_mps2}
    return altered(run, ImuSample, lambda s: s._replace(**change), 7.0, 16.0)


def in_degrees(run):
    return altered(run, ImuSample, lambda s: s._replace(accel_mps2=rot.scaled(s[2], 5.0)))


FIRST_IMU = {
    "silent": (lambda run: without_imu(run, 7.0, 16.0), {"imu_silent", "imu_gap"}),
    "absent": (lambda run: without_imu(run, 0.0, 99.0), {"imu_silent"}),
    "frozen": (frozen, {"imu_frozen"}),
    "sound": (lambda run: run.samples, set()),
}


@pytest.mark.parametrize("kind", FIRST_IMU)
def test_a_second_imu_takes_over_with_its_own_mounting_and_bias(kind):
    # These wheels overstate the turn by 60 degrees, so only a gyro gives the right pose.
    run, (spoil, expected) = simulated(wheel_turn_scale=1.5), FIRST_IMU[kind]
    values = {"imu2.rpy": SECOND_RPY, "imu2.offset": SECOND_OFFSET_M}
    navigator, estimates = follow(run, with_second_imu(run, spoil(run)), values)
    assert_right(run, estimates)
    assert codes(navigator) == expected
    assert local_sd(estimates[-1], 3) < 0.05
