"""Faults that end, settings that change, and callers whose own code fails."""

import math
from dataclasses import replace

import numpy as np
import pytest
from driving import altered, codes, heading_deg, navigate, seconds

from ins_observer_ros import (
    Config,
    GnssFix,
    GnssVelocity,
    ImuSample,
    Navigator,
    StaticTransform,
    WheelSpeed,
)
from ins_observer_ros.estimator.cascade import Cascade
from ins_observer_ros.estimator.states import Chassis
from ins_observer_ros.geometry import rotation as rot
from ins_observer_ros.navigation.diagnosis.window import Series, WindowData
from ins_observer_ros.navigation.diagnosis.window_test import WindowTest
from ins_observer_ros.navigation.intake.clock_drift import MAX_OFFSETS, ClockDrift
from ins_observer_ros.sim import Rig, SensorErrors, drive, simulate, steady
from ins_observer_ros.sim.columns import about

RIG = Rig(25.0, 2.0, 5.0, ("wheel",))
RTK = SensorErrors(fix_sd_m=0.02, gyro_bias_radps=0.001)
WHEELED = {"vehicle": "wheeled"}


@pytest.mark.parametrize(
    ("aid", "kind", "spoil"),
    [
        ("wheel", WheelSpeed, lambda s: s._replace(speed_mps=s.speed_mps + 6.0)),
        ("velocity", GnssVelocity, lambda s: s._replace(velocity_enu_mps=(9.0, 0.0, 0.0))),
    ],
)
def test_a_slow_robot_with_metre_level_fixes_readmits_an_aid(aid, kind, spoil):
    errors = SensorErrors(fix_sd_m=0.3, fix_wander_m=1.5)
    run = simulate(steady(0.4), duration_s=110.0, rig=replace(RIG, aids=(aid,)), errors=errors)
    navigator, _ = navigate(run, WHEELED, altered(run, kind, spoil, 15.0, 21.0))
    assert f"{aid}_contradicted" in codes(navigator)
    assert not navigator.health().active_notices


def test_wheels_that_always_report_zero_are_found_out_under_metre_level_fixes():
    errors = SensorErrors(fix_sd_m=0.2, fix_wander_m=1.5)
    run = simulate(steady(1.0), duration_s=45.0, rig=RIG, errors=errors)
    samples = altered(run, WheelSpeed, lambda s: s._replace(speed_mps=0.0))
    navigator, errors = navigate(run, WHEELED, samples)
    assert codes(navigator) == {"wheel_contradicted"}
    assert np.hypot(*errors.between(25.0).position_m.T[:2]).max() < 5.0


@pytest.mark.parametrize("samples", [1, 4])
def test_a_burst_of_wild_gyro_samples_is_left_out(samples):
    run = simulate(steady(1.0), duration_s=20.0, rig=replace(RIG, imu_rate_hz=50.0), errors=RTK)

    def wild(s):
        return s._replace(gyro_radps=(0.0, 0.0, 8.0 + math.sin(1e3 * seconds(run, s))))

    burst = altered(run, ImuSample, wild, 11.99, 11.99 + 0.02 * samples)
    navigator, errors = navigate(run, WHEELED, burst)
    assert navigator.health().inputs["imu"].dropped == {"spike": samples}
    assert heading_deg(errors.between(12.0)) < 2.0


@pytest.mark.parametrize("period_s", [2.0, 3.0])
def test_fixes_seconds_apart_give_a_slow_robot_its_heading_and_are_no_outage(period_s):
    motion = drive(
        [(6, 0, 0), (2, 0.3, 0), (30, 0.3, 0), (2, 0.3, 0.05), (99, 0.3, 0.05), (1, 0, 0)]
    )
    rig = Rig(25.0, 1.0 / period_s)
    run = simulate(motion, duration_s=75.0, rig=rig, errors=RTK, start_yaw_rad=2.0)
    navigator, errors = navigate(run, WHEELED)
    assert set(errors.between(60.0).status) == {"navigating"}
    assert heading_deg(errors.between(60.0)) < 5.0
    assert not codes(navigator)


def test_coordinates_rounded_to_float32_are_not_frozen():
    run = simulate(steady(0.3), duration_s=40.0, rig=replace(RIG, fix_rate_hz=5.0), errors=RTK)

    def rounded(fix):
        latitude_deg, longitude_deg = np.float32(fix[1:3]).tolist()
        return fix._replace(latitude_deg=latitude_deg, longitude_deg=longitude_deg)

    navigator, errors = navigate(run, WHEELED, altered(run, GnssFix, rounded))
    assert navigator.health().inputs["fix"].used > 0.95 * navigator.health().inputs["fix"].received
    assert np.hypot(*errors.between(10.0).position_m.T[:2]).max() < 0.4
    assert not codes(navigator)


def test_noise_given_in_degrees_is_named():
    run, random = simulate(steady(), duration_s=10.0, rig=RIG), np.random.default_rng(0)
    samples = altered(run, GnssFix, lambda s: s._replace(latitude_deg=random.normal(48.0, 0.5)))
    assert "fix_scatter" in codes(navigate(run, None, samples)[0])


def test_clipping_by_a_vibration_is_named():
    run = simulate("multirotor", duration_s=8.0, rig=Rig(50.0))

    def shaken(s):
        x, y, z = s.accel_mps2
        z = min(z + 25.0 * math.sin(math.tau * 83.3 * seconds(run, s)), 19.6)
        return s._replace(accel_mps2=(x, y, z))

    assert codes(navigate(run, None, altered(run, ImuSample, shaken, 5.0))[0]) == {"accel_clipped"}


def test_setting_the_delay_to_its_learnt_value_does_not_double_it():
    errors = replace(RTK, delay_s=0.3)
    run = simulate("figure_eight", duration_s=50.0, rig=Rig(25.0), errors=errors)
    navigator, estimates = Navigator(Config({**run.parameters, "gnss.delay": 0.0})), []
    for sample in run.samples:
        if seconds(run, sample) > 40.0:
            navigator.reconfigure({"gnss.delay": 0.3})
        estimates.append(navigator.add(sample))
    assert navigator.health().calibration["fix_delay_s"].value == pytest.approx([0.3], abs=0.02)
    assert np.abs(run.truth.errors(estimates).between(40.0).position_m).max() < 0.3


def test_a_window_that_late_fixes_leave_too_few_points_is_passed_over():
    t_s, fix_s = np.arange(0.0, 8.0, 0.05), np.linspace(0.0, 1.5, 16)
    fixes = Series(fix_s, np.outer(5.0 * fix_s**2, (1.0, 0.0, 0.0)))
    changes_mps = np.tile((0.0, 0.0, 0.49), (len(t_s) - 1, 1))
    stretch = WindowData(
        t_s, 0.0 * changes_mps, changes_mps, fixes, Series(t_s[:0], changes_mps[:0])
    )
    diagnosis = WindowTest(Config(WHEELED))
    diagnosis.add_window(stretch, False, 0.02, Chassis(rot.IDENTITY, rot.ZERO), 1.0)
    assert not diagnosis.has_likely_fault(after_failure=True)


def test_an_exception_in_on_fix_reaches_the_caller_and_costs_nothing():
    run, calls = simulate("figure_eight", duration_s=20.0, rig=Rig(25.0), errors=RTK), []

    def on_fix(outcome):
        calls.append(outcome)
        if len(calls) == 50:
            raise ValueError("the caller's own")

    navigator, raised = Navigator(Config(run.parameters), on_fix=on_fix), 0
    for sample in run.samples:
        try:
            navigator.add(sample)
        except ValueError:
            raised += 1
    assert (raised, navigator.health().resets, codes(navigator)) == (1, 0, set())
    expected = navigate(run)[0].latest.position_map_m
    assert navigator.latest.position_map_m == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("factors", [(1.0, 1.0, -1.0), (57.3,) * 3])
def test_reset_ends_lost_once_the_input_is_mended(factors):
    run = simulate("figure_eight", duration_s=45.0, rig=Rig(25.0), errors=RTK)

    def wrong(s):
        return s._replace(gyro_radps=tuple(np.multiply(s.gyro_radps, factors).tolist()))

    navigator, statuses = Navigator(Config(run.parameters)), []
    for sample in altered(run, ImuSample, wrong, 0.0, 40.01):
        if estimate := navigator.add(sample):
            statuses.append(estimate.status)
            if len(statuses) == 1001:
                navigator.reset()
    assert statuses[1000] == "lost"
    assert "lost" not in statuses[1001:]


def test_frozen_arrival_times_take_no_more_memory():
    drift = ClockDrift()
    for offset_ns in range(3 * MAX_OFFSETS):
        drift.add(offset_ns, 10**9)
    assert len(drift._offsets_ns) <= MAX_OFFSETS


def test_steadily_late_sensors_cause_no_replay(monkeypatch):
    errors = replace(RTK, lateness_s=0.2)
    run = simulate("slow_robot", duration_s=10.0, rig=replace(RIG, fix_rate_hz=10.0), errors=errors)
    advance, spans_s = Cascade.advance, []

    def counted(cascade, step, settings):
        spans_s.append(step.duration_s)
        return advance(cascade, step, settings)

    monkeypatch.setattr(Cascade, "advance", counted)
    navigate(run)
    assert 9.5 < sum(spans_s) < 10.5


def test_a_jump_of_the_wheels_stamps_before_any_imu_sample_starts_again():
    navigator, epoch_ns = Navigator(), 1_700_000_000 * 10**9
    for stamp_ns in (10**9, *range(epoch_ns, epoch_ns + 3 * 10**9, 10**8)):
        navigator.add(WheelSpeed(stamp_ns, 1.0, None, 0.0))
    assert navigator.latest.position_map_m == pytest.approx((2.9, 0.0, 0.0), abs=0.3)


def test_a_robot_that_is_switched_on_lying_on_its_side_uses_its_wheels_once_upright():
    def set_upright(t_s):
        share = np.clip(t_s - 4.0, 0.0, 1.0)
        roll_rad = 0.25 * math.pi * (1.0 + np.cos(math.pi * share))
        return np.outer((1.0, 0.0, 0.0), np.clip(0.5 * (t_s - 10.0), 0.0, 1.0)), about(0, roll_rad)

    run = simulate(set_upright, duration_s=30.0, rig=RIG, errors=RTK)
    samples = [s for s in run.samples if not isinstance(s, StaticTransform)]
    navigator, errors = navigate(run, WHEELED, samples)
    assert navigator.health().inputs["wheel"].used > 100
    assert heading_deg(errors.between(20.0)) < 5.0
