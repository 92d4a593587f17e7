"""The fault monitor: what it excludes, what it reports, and that it readmits everything."""

import math
from dataclasses import replace

import numpy as np
import pytest
from driving import altered, codes, heading_deg, navigate, seconds

from ins_observer_ros import (
    Config,
    GnssFix,
    GnssVelocity,
    Heading,
    ImuSample,
    Navigator,
    OdometryPose,
    WheelSpeed,
)
from ins_observer_ros.sim import Rig, SensorErrors, drive, simulate, steady

WHEELED = {"vehicle": "wheeled"}
RIG = Rig(25.0, 2.0, 5.0, ("wheel",))
RTK = SensorErrors(fix_sd_m=0.02, gyro_bias_radps=0.001)
COARSE = SensorErrors(fix_sd_m=0.3, fix_wander_m=1.2, gyro_bias_radps=0.001)


def scaled(field, factor):
    return lambda s: s._replace(**{field: tuple(np.multiply(factor, getattr(s, field)).tolist())})


def lanes(speed_mps, length_s=20):
    turn = [(1, speed_mps, 0.3), (4, speed_mps, 0.3), (1, speed_mps, 0)]
    return drive([(2, 0, 0), (2, speed_mps, 0), *4 * [(length_s, speed_mps, 0), *turn], (2, 0, 0)])


FAULTS = [
    ("wheel", WheelSpeed, lambda s: s._replace(speed_mps=-s.speed_mps)),
    ("wheel", WheelSpeed, lambda s: s._replace(speed_mps=0.0)),
    ("wheel", WheelSpeed, lambda s: s._replace(speed_mps=s.speed_mps + 5.0)),
    ("velocity", GnssVelocity, lambda s: s._replace(velocity_enu_mps=(0.0, -9.0, 0.0))),
    ("heading", Heading, lambda s: s._replace(yaw_enu_rad=s.yaw_enu_rad + 2.0)),
    ("odometry", OdometryPose, scaled("position_m", 4.0)),
    ("wheel", GnssFix, lambda s: s._replace(latitude_deg=s.latitude_deg + 3e-4)),
    ("wheel", ImuSample, scaled("gyro_radps", (1.0, 1.0, -3.0))),
]


def after_a_fault(seed):
    """Each input's share of samples used, and what is excluded, two minutes after a fault."""
    random, (aid, kind, spoil) = np.random.default_rng(seed), FAULTS[seed % len(FAULTS)]
    motion, errors = lanes(random.choice((0.3, 1.0, 5.0))), (RTK, COARSE)[random.integers(2)]
    start_s = random.uniform(15.0, 25.0)
    end_s = start_s + random.uniform(4.0, 12.0)
    run = simulate(
        motion, duration_s=end_s + 130.0, seed=seed, rig=replace(RIG, aids=(aid,)), errors=errors
    )
    navigator, before = Navigator(Config(run.parameters | WHEELED)), None
    for sample in altered(run, kind, spoil, start_s, end_s):
        navigator.add(sample)
        if before is None and seconds(run, sample) > end_s + 120.0:
            before = navigator.health().inputs
    health = navigator.health()
    shares = [
        (now.used - before[name].used) / (now.received - before[name].received)
        for name, now in health.inputs.items()
    ]
    return min(shares), {name for name, each in health.sources.items() if each.is_excluded}


@pytest.mark.parametrize("seed", [*range(len(FAULTS)), 116, 215])
def test_every_fault_that_ends_is_followed_by_readmission(seed):
    least_used, excluded = after_a_fault(seed)
    assert least_used > 0.8
    assert excluded == set()


def test_every_source_is_reported_in_one_form():
    rig = replace(RIG, aids=("wheel", "heading"))
    run = simulate(lanes(1.0), duration_s=26.0, rig=rig, errors=RTK)
    samples = altered(run, Heading, FAULTS[4][2], 18.0)
    sources = navigate(run, WHEELED, samples)[0].health().sources
    assert set(sources) == {"imu", "fix", "wheel", "heading", "wheeled"}
    assert [name for name, each in sources.items() if each.is_excluded] == ["heading"]
    assert sources["heading"].fault_level > 0.9 > 0.1 > sources["wheel"].fault_level
    for name in ("fix", "wheel"):
        assert len(sources[name].innovation) == 3
        assert 0.0 < math.hypot(*sources[name].innovation) < 0.15
        assert 0.0 < sources[name].nis < 12.0


def test_wheels_whose_sign_flips_do_not_turn_a_slow_robot_round():
    run = simulate(steady(0.4), duration_s=50.0, rig=RIG, errors=RTK)
    navigator, errors = navigate(run, WHEELED, altered(run, *FAULTS[0][1:], 20.0))
    assert navigator.health().sources["wheel"].is_excluded
    assert heading_deg(errors.between(20.0)) < 8.0


@pytest.mark.parametrize(("share", "expected"), [(1.0, set()), (0.6, {"odometry_disagrees"})])
def test_without_fixes_the_odometry_is_compared_with_the_wheels(share, expected):
    rig, errors = replace(RIG, aids=("wheel", "odometry")), SensorErrors(outages_s=((0.0, 99.0),))
    run = simulate(lanes(0.5), duration_s=30.0, rig=rig, errors=errors)
    samples = altered(run, OdometryPose, scaled("position_m", share))
    assert codes(navigate(run, WHEELED, samples)[0]) == expected


@pytest.mark.parametrize(
    ("aids", "errors"), [(("wheel",), COARSE), ((), replace(RTK, fix_sd_m=0.3))]
)
def test_a_negated_yaw_rate_is_named_on_a_slow_robot(aids, errors):
    run = simulate(lanes(1.0), duration_s=70.0, rig=Rig(25.0, 5.0, 5.0, aids), errors=errors)
    samples = altered(run, ImuSample, scaled("gyro_radps", (1.0, 1.0, -1.0)))
    navigator, _ = navigate(run, WHEELED, samples)
    assert navigator.health().cures["gyro_axes"] == {"imu.gyro_axes": "x y -z"}
    assert "imu_mounting_found" not in codes(navigator)


def test_the_heading_is_unknown_once_the_wheels_have_turned_against_the_gyro():
    errors = replace(COARSE, fix_wander_m=0.6, wheel_turn_sd_radps=0.01)
    run = simulate(lanes(1.0), duration_s=35.0, rig=RIG, errors=errors)
    samples = altered(run, ImuSample, scaled("gyro_radps", (1.0, 1.0, -1.0)))
    _, errors = navigate(run, WHEELED, samples)
    assert set(errors.between(20.0, 24.0).status) == {"navigating"}
    assert set(errors.between(27.5).status) == {"heading_unknown"}


def test_fixes_that_are_renewed_once_a_second_are_used_only_then():
    run, held = simulate("figure_eight", duration_s=25.0, rig=Rig(25.0, 5.0), errors=RTK), {}

    def republished(fix):
        first = held.setdefault(int(seconds(run, fix) + 0.01), fix)
        return first._replace(stamp_ns=fix.stamp_ns, arrival_ns=fix.arrival_ns)

    navigator, errors = navigate(run, None, altered(run, GnssFix, republished))
    assert navigator.health().inputs["fix"].used <= 26 + 4  # The first repeats pass.
    assert np.abs(errors.between(15.0).position_m).max() < 0.3


@pytest.mark.parametrize("seed", range(2))
def test_a_long_gentle_drive_is_not_taken_for_reversing(seed):
    motion = drive(
        [(6, 0, 0), (3, 0.18, 0), (40, 0.18, 0), (2, 0.18, 0.04), (99, 0.18, 0.04), (1, 0, 0)]
    )
    run = simulate(motion, duration_s=140.0, rig=Rig(25.0, 1.0 / 3.0), errors=RTK, seed=seed)
    errors = navigate(run, WHEELED)[1].between(90.0)
    assert set(errors.status) == {"navigating"}
    assert heading_deg(errors) < 5.0


def indoors(*aids, duration_s=30.0, **errors):
    errors = SensorErrors(outages_s=((0.0, 999.0),), gyro_bias_radps=0.001, **errors)
    return simulate(
        steady(1.0), duration_s=duration_s, rig=Rig(50.0, 2.0, 10.0, aids), errors=errors
    )


def test_dead_reckoning_goes_on_from_where_it_was_after_the_gyro_clipped():
    run = indoors("wheel")

    def clipped(s):
        x, y, _ = s.gyro_radps
        return s._replace(gyro_radps=(x, y, 2.2 * (-1.0) ** round(50.0 * seconds(run, s))))

    navigator, errors = navigate(run, WHEELED, altered(run, ImuSample, clipped, 20.0, 24.0))
    assert "gyro_clipped" in codes(navigator)
    # The false turns do move it, but it does not return to the origin, which is 20 m away.
    assert np.hypot(*np.diff(errors.position_m, axis=0).T[:2]).max() < 2.0


def test_a_real_spin_at_switch_on_is_not_taken_for_degrees_for_ever():
    navigator, is_excluded = Navigator(), []
    for k, noise in enumerate(np.random.default_rng(0).normal(0.0, 1e-3, 2000).tolist()):
        rate_radps = (0.0, 0.0, (7.0 if k < 100 else 0.03) + noise)  # The bias is 0.03 rad/s.
        navigator.add(ImuSample(10**9 + k * 50_000_000, rate_radps, (0.0, 0.0, 9.81 + noise)))
        if k in (600, 1999):
            is_excluded.append(navigator.health().sources["imu"].is_excluded)
    assert is_excluded == [True, False]


def test_slow_precise_fixes_in_a_manoeuvre_are_not_taken_for_noise():
    run = simulate("figure_eight", duration_s=40.0, rig=Rig(25.0, 0.5), errors=RTK)
    observer = navigate(run)[0]._timeline.estimator.front_end.observers.unaided
    assert observer.fix_sd_m == pytest.approx(RTK.fix_sd_m, rel=0.6)


def test_a_delay_can_be_set_during_dead_reckoning():
    run, navigator, estimates = indoors("odometry", duration_s=12.0), Navigator(), []
    for sample in run.samples:
        if seconds(run, sample) > 6.0:
            navigator.reconfigure({"odometry.delay": 0.05})
        estimates.append(navigator.add(sample))
    assert not codes(navigator)
    assert np.abs(run.truth.errors(estimates).between(2.0).position_m).max() < 0.5


def test_a_disagreement_of_the_odometry_ends_when_the_odometry_does():
    run = indoors("wheel", "odometry", duration_s=35.0)
    samples = altered(run, OdometryPose, scaled("position_m", 0.5))
    samples = [s for s in samples if type(s) is not OdometryPose or seconds(run, s) < 15.0]
    navigator, _ = navigate(run, WHEELED, samples)
    assert codes(navigator) == {"odometry_disagrees"}
    assert not navigator.health().active_notices


def test_a_turn_on_the_spot_that_only_the_compass_shows_is_followed():
    motion = drive(
        [(2, 0, 0), (1, 1, 0), (9, 1, 0), (1, 0, 0), (1, 0, 0.6), (2, 0, 0.6), (1, 0, 0), (9, 0, 0)]
    )
    run = simulate(
        motion, duration_s=24.0, rig=Rig(25.0, 5.0, 10.0, ("wheel", "heading")), errors=RTK
    )
    samples = altered(run, WheelSpeed, lambda s: s._replace(yaw_rate_radps=None))
    samples = [s for s in samples if type(s) is not ImuSample or not 12.5 < seconds(run, s) < 18.0]
    navigator, errors = navigate(run, WHEELED, samples)
    assert "heading_contradicted" not in codes(navigator)
    assert heading_deg(errors.between(19.0)) < 3.0
