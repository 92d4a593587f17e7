"""Any source can be the faulty one: it is named, and the estimate is never sure and wrong."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from driving import altered, codes, heading_deg, navigate, rms, seconds

from benchmarks import faults, ground_robot
from benchmarks.faults import indoors, spinning
from ins_observer_ros import Config, GnssFix, Heading, ImuSample, Navigator, PositionFix, WheelSpeed
from ins_observer_ros.geometry import rotation as rot
from ins_observer_ros.sim import Rig, SensorErrors, drive, simulate, steady
from ins_observer_ros.sim.columns import about, multiply, stack

RTK = SensorErrors(fix_sd_m=0.02)
NAV2 = {"vehicle": "wheeled", "standstill": True}
LANES = drive(
    [
        (2, 0, 0),
        (2, 0.4, 0),
        (8, 0.4, 0),
        (1, 0.3, 0.5),
        (3, 0.3, 0.5),
        (1, 0.4, 0),
        (8, 0.4, 0),
        (1, 0, 0),
    ]
)


@cache
def mower(*aids, duration_s=50.0):
    rig = Rig(25.0, 5.0, 10.0, ("wheel", *aids))
    return simulate(LANES, duration_s=duration_s, rig=rig, errors=RTK, start_yaw_rad=2.0)


@cache
def flight(motion, duration_s, sd_m=0.1, **options):
    errors = SensorErrors(fix_sd_m=sd_m)
    return simulate(motion, duration_s=duration_s, rig=Rig(50.0), errors=errors, **options)


def misled_s(errors, rate_hz):
    sd_m, sd_rad = errors.sd_position_m[:, :2].max(axis=1), errors.sd_attitude_rad[:, 2]
    is_wrong = np.abs(errors.attitude_rad[:, 2]) > np.maximum(0.35, 5.0 * sd_rad)
    is_wrong |= np.hypot(*errors.position_m.T[:2]) > np.maximum(1.0, 5.0 * sd_m)
    return np.sum(is_wrong & (errors.status == "navigating")) / rate_hz


def worst_m(errors):
    return np.hypot(*errors.position_m.T[:2]).max()


def mapped(run, kind, field, matrix, *span_s):
    def change(sample):
        return sample._replace(**{field: tuple(np.dot(matrix, getattr(sample, field)).tolist())})

    return altered(run, kind, change, *span_s)


def held(run, start_s, end_s):
    fix = next(s for s in run.samples if isinstance(s, GnssFix) and seconds(run, s) >= start_s)
    return altered(
        run, GnssFix, lambda s: fix._replace(stamp_ns=s[0], arrival_ns=s[0]), start_s, end_s
    )


def test_frozen_fixes_are_dropped_at_a_walk_and_the_wheels_are_kept():
    navigator, errors = navigate(mower(), NAV2, held(mower(), 30.0, 45.0))
    assert codes(navigator) == {"fix_frozen", "fix_outage"}
    assert set(errors.between(34, 44).status) == {"coasting"}
    assert worst_m(errors.between(20)) < 0.25


def test_a_receiver_that_holds_its_position_while_parked_is_no_fault():
    run = simulate(
        drive([(3, 1, 0), (6, 1, 0), (2, 0, 0), (60, 0, 0)]),
        duration_s=30.0,
        rig=Rig(25.0),
        errors=RTK,
    )
    navigator, errors = navigate(run, NAV2, held(run, 11.0, 31.0))
    assert not codes(navigator)
    assert errors.status[-1] == "navigating"


def test_a_step_in_the_fixes_neither_turns_the_heading_nor_excludes_the_wheels():
    def north(fix):
        return fix._replace(latitude_deg=fix.latitude_deg + 0.6 / 111_200)

    navigator, errors = navigate(mower(), NAV2, altered(mower(), GnssFix, north, 31.0, 37.0))
    assert codes(navigator) <= {"fix_outlier"}
    assert np.degrees(np.abs(errors.between(25).attitude_rad[:, 2])).max() < 4.0


def test_a_step_that_only_the_unaided_observer_swallows_misleads_nobody():
    _, name, run, samples = faults.draw(1166)
    assert name == "fixes step"
    misled, raised = faults.navigate(run, samples)
    assert misled < 0.01
    assert raised <= {"fix_outlier"}


def test_the_covariance_covers_a_wander_under_white_noise():
    noise = SensorErrors(fix_sd_m=0.9, fix_wander_m=0.45)
    run = simulate(LANES, duration_s=60.0, rig=Rig(25.0, 10.0, 10.0, ("wheel",)), errors=noise)
    errors = navigate(run, NAV2)[1].between(30)
    assert rms(errors.position_m[:, :2] / errors.sd_position_m[:, :2]) < 2.0


def test_without_a_speed_the_track_overrules_a_filter_that_wandering_fixes_have_turned():
    found = ground_robot.search(39, aids=())
    assert found.way_m < 20.0
    assert found.inside > 0.85


def test_odometry_shows_no_heading_through_the_antennas_offset():
    found = ground_robot.shed(212, aids=("odometry",))
    assert found.inside > ground_robot.LEAST_INSIDE
    assert found.extra_step_m < ground_robot.MOST_EXTRA_STEP_M


def test_the_track_overrules_a_compass_and_gives_its_offset():
    run = mower("heading")
    samples = altered(run, Heading, lambda s: s._replace(yaw_enu_rad=s.yaw_enu_rad + 1.2))
    navigator, errors = navigate(run, NAV2, samples)
    message = next(
        n.message for n in navigator.health().notices if n.code == "heading_contradicted"
    )
    assert float(message.split("add ")[1].split()[0]) == pytest.approx(-1.2, abs=0.12)
    assert "heading.offset" in message
    assert heading_deg(errors.between(14)) < 5.0


@pytest.mark.parametrize("error_rad", [1.0, math.pi])
def test_the_track_overrules_a_wrong_pose_within_three_metres(error_rad):
    run = mower(duration_s=14.0)
    navigator, estimates = Navigator(Config(run.parameters | NAV2)), []
    for index, sample in enumerate(run.samples):
        estimates.append(navigator.add(sample))
        if index == 50:
            navigator.set_pose((0, 0, 0), rot.from_rpy(0, 0, 2.0 + error_rad), 0.05, 0.02)
    errors = run.truth.errors(estimates)
    assert heading_deg(errors.between(1.5, 2)) == pytest.approx(math.degrees(error_rad), abs=2)
    assert heading_deg(errors.between(10.5)) < 8.0


def waved(t_s):
    """Unlike a multirotor's, its tilt has nothing to do with its acceleration."""
    tilt = multiply(about(0, 0.5 * np.sin(0.9 * t_s)), about(1, 0.4 * np.sin(1.3 * t_s)))
    return indoors(t_s)[0], multiply(about(2, 0.3 * t_s), tilt)


GYRO, ACCEL, PLACE = (
    (ImuSample, "gyro_radps"),
    (ImuSample, "accel_mps2"),
    (PositionFix, "position_map_m"),
)
Y_UP = [[1, 0, 0], [0, 0, 1], [0, -1, 0]]
MISTAKES = {
    "slow yaw rate": (mower, GYRO, np.diag([1, 1, -1]), {"imu.gyro_axes": "x y -z"}),
    "pitch rate": (
        lambda: flight(waved, 20.0, 0.02),
        GYRO,
        np.diag([1, -1, 1]),
        {"imu.gyro_axes": "x -y z"},
    ),
    "swapped rates": (
        lambda: flight(waved, 20.0, 0.02),
        GYRO,
        np.eye(3)[[1, 0, 2]],
        {"imu.gyro_axes": "y x z"},
    ),
    "force": (lambda: flight("car", 45.0, 0.02), ACCEL, -np.eye(3), {"imu.accel_axes": "-x -y -z"}),
    "y up": (
        lambda: flight(indoors, 20.0, 0.003, datum=None),
        PLACE,
        Y_UP,
        {"position.axes": "x -z y"},
    ),
    "centimetres": (
        lambda: flight(indoors, 20.0, 0.003, datum=None),
        PLACE,
        100 * np.eye(3),
        {"position.unit": "cm"},
    ),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_a_wrong_sign_axis_or_unit_is_named_with_a_parameter_that_cures_it(name):
    make, (kind, field), matrix, cure = MISTAKES[name]
    run = make()
    samples = mapped(run, kind, field, matrix)
    navigator, errors = navigate(run, samples=samples)
    assert list(navigator.health().cures.values()) == [cure]
    assert errors.status[-1] == "lost"
    navigator, errors = navigate(run, cure, samples)
    assert not navigator.health().cures
    assert errors.status[-1] == "navigating"
    assert abs(errors.attitude_rad[-1, 2]) < 0.1


def test_a_car_with_no_speedometer_has_its_wrong_yaw_rate_named_and_not_its_wheels():
    run = flight("car", 40.0, 1.0)
    navigator, errors = navigate(run, NAV2, mapped(run, *GYRO, np.diag([1, 1, -1])))
    assert navigator.health().cures == {"gyro_axes": {"imu.gyro_axes": "x y -z"}}
    assert codes(navigator) == {"gyro_axes"}
    assert misled_s(errors.between(26), 50.0) == 0.0


def test_a_turn_on_the_spot_and_then_reversing_is_no_wrong_yaw_rate():
    """Driven forward, that is just the path of a turn the other way."""
    out, turn = (
        [(0.5, 0.8, 0), (3, 0.8, 0), (0.5, 0, 0)],
        [(0.3, 0, 1.3), (0.9, 0, 1.3), (0.3, 0, 0)],
    )
    back = [(0.5, -0.8, 0), (3, -0.8, 0), (0.5, 0, 0)]
    run = simulate(drive(out + turn + back + turn), duration_s=45.0, rig=Rig(25.0), errors=RTK)
    assert not navigate(run, NAV2)[0].health().cures


@pytest.mark.parametrize(
    ("seed", "cause"), [(2070, "gyro_axes"), (3128, "position_axes"), (4089, "position_axes")]
)
def test_neither_a_misled_filters_delay_nor_a_quiet_start_hides_the_cause(seed, cause):
    *_, run, samples = faults.draw(seed)
    misled, raised = faults.navigate(run, samples)
    assert misled < 0.15
    assert raised == {cause}


def test_a_dead_axis_is_named():
    run = flight("figure_eight", 30.0, 0.02)
    navigator, errors = navigate(run, samples=mapped(run, *GYRO, np.diag([1, 1, 0])))
    assert any("gyro's z axis" in notice.message for notice in navigator.health().notices)
    assert errors.status[-1] == "lost"


@pytest.mark.parametrize(
    ("field", "limit", "code"),
    [("gyro_radps", 4.4, "gyro_clipped"), ("accel_mps2", 19.6, "accel_clipped")],
)
def test_clipping_is_named_and_survived(field, limit, code):
    def pulling_up(t_s):
        velocity_mps, q = spinning(t_s)
        return velocity_mps + stack(0.0, 0.0, 5.0 * np.exp(-(((t_s - 36.0) / 0.3) ** 2))), q

    run = flight(pulling_up, 60.0)
    samples = altered(
        run,
        ImuSample,
        lambda s: s._replace(**{field: tuple(np.clip(getattr(s, field), -limit, limit).tolist())}),
    )
    navigator, errors = navigate(run, samples=samples)
    assert codes(navigator) == {code}
    assert misled_s(errors, 50.0) == 0.0
    assert heading_deg(errors.between(55)) < 5.0


def test_a_gyros_scale_error_in_a_long_spin_is_covered_and_learnt():
    def pirouette(t_s):
        velocity_mps, _ = steady(4.0, 0.0, 0.4)(t_s)
        spin_s = np.clip(t_s - 25.0, 0.0, None)
        return velocity_mps * (1.0 + 0.4 * np.sin(t_s)), about(
            2, 3.0 * (np.hypot(spin_s, 1.0) - 1.0)
        )

    run = flight(pirouette, 50.0)
    navigator, errors = navigate(run, samples=mapped(run, *GYRO, np.diag([1, 1, 1.03])))
    assert misled_s(errors, 50.0) == 0.0
    assert navigator.health().calibration["gyro_scale"].value[2] == pytest.approx(1.03, abs=0.005)


def test_a_step_in_the_gyros_bias_is_followed():
    run = mower(duration_s=80.0)
    samples = altered(
        run, ImuSample, lambda s: s._replace(gyro_radps=rot.add(s.gyro_radps, (0, 0, 0.02))), 29.0
    )
    navigator, errors = navigate(run, {"vehicle": "wheeled"}, samples)
    assert np.degrees(np.abs(errors.between(20).attitude_rad[:, 2])).max() < 12.0
    assert navigator.health().gyro_bias_radps[2] == pytest.approx(
        run.truth.gyro_bias_radps[2] + 0.02, abs=0.003
    )


def test_after_a_crash_the_vehicle_is_seen_to_lie_still():
    def crash(t_s):
        velocity_mps, q = steady(8.0, 0.0, 0.3)(np.minimum(t_s, 20.0))
        return velocity_mps * np.clip((20.06 - t_s) / 0.06, 0.0, 1.0), q

    run = simulate(
        crash,
        duration_s=26.0,
        rig=Rig(100.0, aids=("velocity",)),
        errors=SensorErrors(fix_sd_m=0.3),
    )
    samples = altered(
        run,
        ImuSample,
        lambda s: s._replace(accel_mps2=tuple(np.clip(s.accel_mps2, -90, 90).tolist())),
    )
    navigator, errors = navigate(run, samples=samples)
    assert "imu_impact" in codes(navigator)
    assert not {"velocity_contradicted", "velocity_outlier"} & codes(navigator)
    assert np.abs(errors.between(20.7).velocity_mps).max() < 1.0


@pytest.mark.parametrize(("rate_hz", "white_m", "wander_m"), [(5.0, 1.5, 0.0), (1.0, 0.1, 2.0)])
def test_parked_it_is_calm_from_the_first_fix(rate_hz, white_m, wander_m):
    errors = SensorErrors(fix_sd_m=white_m, fix_wander_m=wander_m, fix_wander_s=10.0)
    run = simulate(steady(), duration_s=90.0, rig=Rig(25.0, rate_hz), errors=errors, seed=3)
    _, errors = navigate(run)
    assert np.linalg.norm(errors.velocity_mps, axis=1).max() < 1.0
    assert np.degrees(np.hypot(*errors.attitude_rad.T[:2])).max() < 2.0
    drift_rad = 90.0 * abs(run.truth.gyro_bias_radps[2])
    assert np.ptp(np.unwrap(errors.attitude_rad[:, 2])) < drift_rad + 0.02


def test_a_real_spin_and_a_long_fall_are_not_reported_as_faults():
    def fall(t_s):
        return stack(0.0, 0.0, -9.8 * np.clip(t_s - 3.0, 0.0, None)), about(2, 0.0 * t_s)

    spin = drive([(4, 0, 0), (2, 0, 22), (8, 0, 22), (2, 0, 0)])
    for motion in (fall, spin):
        assert not codes(navigate(simulate(motion, duration_s=15.0, rig=Rig(200.0)))[0])


def test_fixes_that_scatter_far_beyond_their_claim_are_named():
    errors = SensorErrors(fix_sd_m=1.0, reported_sd_m=0.01)
    assert "fix_scatter" in codes(
        navigate(simulate("car", duration_s=30.0, rig=Rig(25.0), errors=errors))[0]
    )


def test_wheels_that_stand_on_a_ferry_do_not_make_it_face_the_way_it_goes():
    def ferry(t_s):
        velocity_mps, q = drive([(2, 1, 0), (15, 1, 0), (2, 0, 0), (99, 0, 0)])(t_s)
        return velocity_mps + stack(0.0, np.clip(0.2 * (t_s - 22.0), 0.0, 2.0), 0.0), q

    run = simulate(ferry, duration_s=50.0, rig=replace(Rig(25.0), aids=("wheel",)), errors=RTK)
    assert any(isinstance(sample, WheelSpeed) for sample in run.samples)
    _, errors = navigate(run, NAV2)
    assert misled_s(errors, 25.0) == 0.0
    assert heading_deg(errors.between(45)) < 10.0


@pytest.mark.parametrize(
    ("seed", "code", "most_s"),
    [
        (12002, "position_axes", 2.0),  # The fault biases the filter's estimate of the delay.
        (13076, "fix_scatter", 5.0),  # The fixes understate their slow error too.
        (12007, "gyro_axes", 1.0),  # The odometry shows the first turn, with the right sign.
        (12152, "gyro_axes", 3.0),  # The first window fits as it is, but far better if corrected.
        (14241, "imu_disagrees", 7.0),  # The wheel fit alone must not prove the accelerometer.
        (14142, "wheel_contradicted", 2.0),  # The filter rejects wheels that still pass their test.
        (10157, "wheel_contradicted", 1.0),  # The wheels' sign flips, and then the robot stops.
        (10183, "odometry_contradicted", 3.0),  # Its scale is 2, and it must stay excluded.
    ],
)
def test_a_fault_misleads_only_briefly_before_it_is_named(seed, code, most_s):
    *_, run, samples = faults.draw(seed)
    misled, raised = faults.navigate(run, samples)
    assert code in raised
    assert misled * faults.DURATION_S < most_s
