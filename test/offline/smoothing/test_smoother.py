"""The smoother on simulated logs, against the truth and against the live navigator."""

import numpy as np
import pytest
from driving import altered, heading_deg, navigate, rms, seconds

from ins_observer_ros import Config, GnssFix, ImuSample, InputError, Navigator, StaticTransform
from ins_observer_ros.offline.smoothing import Smoother, forward, recording
from ins_observer_ros.offline.smoothing.imu_errors import CalibratingFilter
from ins_observer_ros.sim import Rig, SensorErrors, simulate, steady
from ins_observer_ros.sim.sensors import SIMULATED_AIDS

RATE_HZ = 50.0


def simulated(motion, duration_s, aids=(), rig=None, **errors):
    rig = Rig(imu_rate_hz=RATE_HZ, aid_rate_hz=5.0, aids=aids, **(rig or {}))
    errors = SensorErrors(**errors)
    return simulate(motion, duration_s=duration_s, rig=rig, errors=errors, start_yaw_rad=2.0)


def smoothed(run, values=None, samples=None):
    smoother = Smoother(Config({**run.parameters, **(values or {})}))
    return list(filter(None, smoother.estimates(samples or run.samples)))


def smooth(run, values=None, samples=None):
    return run.truth.errors(smoothed(run, values, samples))


def assert_consistent(errors):
    """Inside three deviations, which are not so wide as to say nothing."""
    for name in ("position_m", "velocity_mps", "attitude_rad"):
        normalised = getattr(errors, name) / getattr(errors, f"sd_{name}")
        assert np.mean(np.abs(normalised) < 3.0) > 0.97, name
        assert rms(normalised.ravel()) > 0.2, name


def largest_jump_m(errors):
    return np.abs(np.diff(errors.position_m, axis=0)).max()


def north_by(metres):
    return lambda fix: fix._replace(latitude_deg=fix.latitude_deg + metres / 111.2e3)


def test_the_start_is_known_as_well_as_the_middle():
    run = simulated("car", 40.0)
    live, errors = navigate(run)[1], smooth(run)
    assert errors.t_s.tolist() == live.t_s.tolist()
    assert set(errors.status) == {"navigating"}
    assert heading_deg(errors.between(0.0, 2.0)) < 1.5 < 45.0 < heading_deg(live.between(0.0, 2.0))
    assert rms(errors.position_m) < 0.6 * rms(live.between(15.0).position_m)
    assert_consistent(errors)


def test_it_gives_the_base_in_the_map_whatever_the_mounting_the_lateness_and_the_datum():
    rig = {"imu_rpy_rad": (1, 2, 3), "imu_offset_m": (1, 0.5, 0.2), "antenna_offset_m": (-1, 0, 1)}
    run = simulated("multirotor", 25.0, rig=rig, fix_sd_m=0.03, delay_s=0.1, lateness_s=0.2)
    estimates = smoothed(run, {"datum": (48.5, 11.5)})
    errors = run.truth.errors(estimates)
    assert rms(errors.position_m) < 0.05
    assert rms(errors.velocity_mps) < 0.04
    assert np.degrees(rms(errors.attitude_rad)) < 0.5
    rate_error = np.array([e.rate_base_radps for e in estimates]) - run.truth.rate_base_radps
    assert np.abs(rate_error.mean(axis=0)).max() < 0.2 * np.abs(run.truth.gyro_bias_radps).max()


@pytest.mark.parametrize("delay_s", [0.03, 0.25])
def test_a_delay_and_an_antenna_that_were_not_given_come_off_from_the_start(delay_s):
    rig = {"antenna_offset_m": (-0.3, 0.2, 0.0)}
    run = simulated("multirotor", 30.0, rig=rig, fix_sd_m=0.02, delay_s=delay_s)
    samples = [s for s in run.samples if not isinstance(s, StaticTransform)]
    errors = smooth(run, {"gnss.delay": 0.0}, samples)
    assert rms(errors.position_m[:, :2]) < 0.1
    assert_consistent(errors)


@pytest.mark.parametrize(("outage_s", "bound_m"), [(15.0, 0.6), (120.0, 15.0)])
def test_an_outage_is_closed_from_both_ends(outage_s, bound_m):
    """The longer one leaves the filter so far off that it starts its position afresh."""
    span = (25.0, 25.0 + outage_s)
    run = simulated("car", span[1] + 15.0, fix_sd_m=0.3, outages_s=(span,))
    errors = smooth(run)
    assert rms(errors.between(*span).position_m) < bound_m
    assert largest_jump_m(errors) < 0.1
    assert set(errors.between(span[0] + 3.0, span[1] - 3.0).status) == {"coasting"}
    assert_consistent(errors)


@pytest.mark.parametrize("bad_s", [(0.0, 0.3), (15.0, 16.0), (35.0, 35.5)])
def test_outliers_bend_nothing_at_the_start_in_the_middle_or_after_an_outage(bad_s):
    run = simulated("multirotor", 45.0, fix_sd_m=0.1, outages_s=((20.0, 35.0),))
    errors = smooth(run, samples=altered(run, GnssFix, north_by(6.0), *bad_s))
    assert np.abs(errors.position_m).max() < 0.7


def test_a_step_of_the_fixes_is_not_blamed_on_the_attitude():
    run = simulated("multirotor", 40.0, fix_sd_m=0.1)
    errors = smooth(run, samples=altered(run, GnssFix, north_by(20.0), 20.0))
    assert (np.abs(errors.attitude_rad - smooth(run).attitude_rad) < errors.sd_attitude_rad).all()
    assert rms(errors.between(0.0, 19.0).position_m) < 0.1
    assert errors.between(24.0, 26.0).sd_position_m[:, 1].min() > 20.0 / 3.0


def test_a_fault_of_the_gyro_spoils_only_its_own_second():
    def spun(sample):
        return sample._replace(gyro_radps=(*sample.gyro_radps[:2], sample.gyro_radps[2] + 2.0))

    run = simulated("multirotor", 75.0, fix_sd_m=0.3)
    samples = altered(run, ImuSample, spun, 20.0, 21.0)
    live, errors = navigate(run, samples=samples)[1], smooth(run, samples=samples)
    assert heading_deg(live.between(22.0, 25.0)) > 20.0
    assert heading_deg(errors.between(0.0, 19.0)) < 2.0
    assert heading_deg(errors.between(22.0)) < 2.0
    assert largest_jump_m(errors) < 0.3


def test_each_side_of_a_clock_jump_is_smoothed():
    run = simulated("multirotor", 20.0, fix_sd_m=0.1)
    smoother = Smoother(Config(run.parameters))
    estimates = list(filter(None, smoother.estimates(run.samples * 2)))
    live = filter(None, map(Navigator(Config(run.parameters)).add, run.samples * 2))
    assert [e.stamp_ns for e in estimates] == [e.stamp_ns for e in live]
    assert smoother.health().resets == 1
    assert np.degrees(np.abs(run.truth.errors(estimates).attitude_rad).max()) < 2.0


def test_a_log_that_shows_no_heading_says_so():
    errors = smooth(simulated(steady(3.0), 40.0))
    assert set(errors.status) == {"heading_unknown"}
    assert errors.sd_attitude_rad[:, 2].min() > 1.5
    assert rms(errors.position_m) < 0.7


def test_every_aid_and_the_vehicles_model_take_part():
    """So a new operation on the covariance, or a gain that is not Kalman's, shows here."""
    span = (10.0, 27.0)
    plain = smooth(simulated("car", 30.0, outages_s=(span,)))
    run = simulated("car", 30.0, tuple(SIMULATED_AIDS), outages_s=(span,))
    errors = smooth(run, {"vehicle": "wheeled", "standstill": True})
    assert rms(errors.between(*span).position_m) < 0.5 * rms(plain.between(*span).position_m)
    assert heading_deg(errors) < 0.5
    assert largest_jump_m(errors) < 0.05


def test_the_way_before_the_first_fix_is_placed_on_the_map():
    run = simulated("car", 110.0, ("wheel",), outages_s=((0.0, 80.0),))
    errors = smooth(run)
    assert "waiting" not in set(errors.status)
    assert np.abs(errors.position_m).max() < 0.02 * np.abs(run.truth.position_map_m).max() + 5.0
    assert heading_deg(errors) < 2.0
    assert_consistent(errors)


@pytest.mark.parametrize("aids", [(), ("wheel",)])
def test_without_any_fix_it_waits_and_keeps_the_live_origin(aids):
    run = simulated("car", 15.0, aids, outages_s=((0.0, 99.0),))
    estimates = smoothed(run)
    live = list(filter(None, map(Navigator(Config(run.parameters)).add, run.samples)))
    assert {e.status.value for e in estimates} == {"waiting"}
    assert estimates[-1].is_dead_reckoned == bool(aids)
    assert estimates[-1].position_map_m == pytest.approx(live[-1].position_map_m, abs=2.0)


def test_the_gyros_scale_and_skew_are_learnt():
    matrix = np.eye(3) + 0.015 * np.array([[1, -1, 1], [1, -1, -1], [-1, 1, 1]])
    run = simulated("multirotor", 60.0, fix_sd_m=0.02, outages_s=((38.0, 53.0),))
    samples = altered(run, ImuSample, lambda s: s._replace(gyro_radps=tuple(matrix @ s.gyro_radps)))
    assert rms(smooth(run, samples=samples).between(38.0, 53.0).position_m) < 0.25


@pytest.mark.parametrize("count", [0, 1, 2, 3, 5, 12, 30])
def test_the_shortest_logs_give_a_row_for_each_sample(count):
    run = simulated("car", 1.0)
    samples = [s for s in run.samples if 0.0 <= seconds(run, s) < (count - 0.5) / RATE_HZ]
    estimates = filter(None, Smoother(Config(run.parameters)).estimates(samples))
    assert [e.stamp_ns for e in estimates] == run.truth.stamp_ns[:count].tolist()


def test_where_its_filter_fails_the_live_estimate_stands(monkeypatch):
    def fail(*_):
        raise ArithmeticError

    monkeypatch.setattr(forward, "tune", fail)
    run = simulated("multirotor", 20.0, fix_sd_m=0.1)
    live, errors = navigate(run)[1].between(12.0), smooth(run).between(12.0)
    assert rms(errors.position_m) == pytest.approx(rms(live.position_m), rel=0.3)


def test_a_filter_that_strays_gives_way_to_the_live_estimate(monkeypatch):
    def upside_down(seed, settings):
        kalman = CalibratingFilter(seed, settings)
        if not spoilt:
            spoilt.append(kalman)
            kalman.motion = kalman.motion._replace(q=(1.0, 0.0, 0.0, 0.0))
        return kalman

    spoilt = []
    monkeypatch.setattr(forward, "CalibratingFilter", upside_down)
    monkeypatch.setattr(recording, "SETTLE_S", 5.0)
    errors = smooth(simulated("multirotor", 25.0, fix_sd_m=0.1))
    assert errors.status[50] == "heading_unknown"
    assert np.degrees(rms(errors.between(13.0).attitude_rad)) < 1.5


def test_fixes_notices_and_progress_come_in_step_with_the_estimates():
    run = simulated("car", 20.0, outages_s=((12.0, 17.0),))
    ages_s, notices, progress = [], {}, []
    start_ns = now_ns = run.truth.stamp_ns[0]
    smoother = Smoother(
        Config(run.parameters),
        on_fix=lambda fix: ages_s.append(1e-9 * (now_ns - fix.stamp_ns)),
        on_notice=lambda notice: notices.update({notice.code: 1e-9 * (now_ns - start_ns)}),
    )
    for count, estimate in enumerate(smoother.estimates(run.samples)):
        now_ns = estimate.stamp_ns if estimate else now_ns
        progress.append(smoother.progress(min(count / len(run.samples), 1.0)))
    assert len(ages_s) == smoother.health().inputs["fix"].used > 70
    assert np.abs(ages_s).max() < 0.5
    assert notices["fix_outage"] == pytest.approx(14.5, abs=0.7)
    assert 0.0 <= np.diff(progress).min() <= np.diff(progress).max() < 0.02
    assert progress[-1] == pytest.approx(1.0, abs=0.05)


def test_an_estimator_without_the_filter_is_refused_with_the_cure():
    with pytest.raises(InputError, match="set estimator to cascade"):
        Smoother(Config({"estimator": "observer"}))
