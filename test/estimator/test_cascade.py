"""The filter: its start, its supervision and its noise."""

import math
from dataclasses import replace

import numpy as np
import pytest
from driving import altered, codes, heading_deg, navigate, rms, seconds

from ins_observer_ros import Config, ImuSample, Navigator
from ins_observer_ros.estimator.filter.covariance import SplitCovariance, Update
from ins_observer_ros.geometry import rotation as rot
from ins_observer_ros.sim import Rig, SensorErrors, simulate

RIG = Rig(imu_rate_hz=50.0)


def with_hook(run, hook):
    """Calls ``hook(estimator, time)`` after each IMU sample."""
    navigator, estimates = Navigator(Config(run.parameters)), []
    for sample in run.samples:
        if estimate := navigator.add(sample):
            estimates.append(estimate)
            hook(navigator._timeline.estimator, seconds(run, sample))
    return navigator, run.truth.errors(estimates)


@pytest.mark.parametrize("trajectory", ["figure_eight", "multirotor", "paper"])
@pytest.mark.parametrize("fix_sd_m", [0.02, 1.0])
def test_a_filter_turned_by_half_a_turn_is_restarted(trajectory, fix_sd_m):
    run = simulate(trajectory, duration_s=90.0, rig=RIG, errors=SensorErrors(fix_sd_m=fix_sd_m))

    def corrupt(estimator, t_s):
        if t_s == pytest.approx(50.1):
            kalman = estimator.filters[0]
            turned = rot.multiply((0.0, 0.0, 1.0, 0.0), kalman.motion.q)
            kalman.motion, kalman.ahead = kalman.motion._replace(q=turned), []

    navigator, errors = with_hook(run, corrupt)
    assert heading_deg(errors.between(50.21, 50.3)) > 170.0
    assert navigator.health().filter_restarts == 1
    assert np.degrees(np.abs(errors.between(56.0).attitude_rad[:, 2])).max() < 30.0
    assert heading_deg(errors.between(80.0)) < 4.0


@pytest.mark.parametrize("seed", range(4))
def test_the_hand_over_jumps_by_less_than_the_observers_own_deviation(seed):
    run = simulate("figure_eight", duration_s=30.0, rig=RIG, seed=seed, start_yaw_rad=seed + 1.0)
    running = []
    navigator, errors = with_hook(run, lambda estimator, _: running.append(bool(estimator.filters)))
    first = running.index(True)
    assert all(running[first:])
    assert navigator.health().filter_restarts == 0
    for name in ("position_m", "velocity_mps", "attitude_rad"):
        before, after = getattr(errors, name)[first - 1 : first + 1]
        assert np.linalg.norm(after - before) < 2.0 * np.linalg.norm(
            getattr(errors, f"sd_{name}")[first - 1]
        )


def test_the_biases_are_found_and_the_filter_beats_the_observer():
    errors = SensorErrors(
        fix_sd_m=0.1, gyro_bias_radps=(0.03, -0.05, 0.02), accel_bias_mps2=(0.2, -0.1, 0.15)
    )
    run = simulate("multirotor", duration_s=120.0, rig=RIG, errors=errors)
    navigator, filtered = navigate(run)
    _, observed = navigate(run, {"estimator": "observer"})
    assert navigator.health().gyro_bias_radps == pytest.approx(errors.gyro_bias_radps, abs=5e-4)
    assert navigator.health().accel_bias_mps2 == pytest.approx(errors.accel_bias_mps2, abs=0.03)
    assert rms(filtered.between(60).velocity_mps) < 0.5 * rms(observed.between(60).velocity_mps)


@pytest.mark.parametrize(("gyro", "accel"), [(0.002, 0.02), (0.01, 0.2)])
def test_the_noise_is_estimated(gyro, accel):
    errors = SensorErrors(fix_sd_m=0.02, gyro_noise_radps_rthz=gyro, accel_noise_mps2_rthz=accel)
    health = navigate(simulate("figure_eight", duration_s=120.0, rig=RIG, errors=errors))[
        0
    ].health()
    assert 0.6 < health.gyro_noise_radps_rthz / gyro < 1.6
    assert 0.6 < health.accel_noise_mps2_rthz / accel < 1.6


def test_the_noise_can_be_pinned():
    run = simulate("figure_eight", duration_s=30.0, rig=RIG)
    free, loose = navigate(run)
    pinned, tight = navigate(run, {"imu.gyro_noise": 0.02, "imu.accel_noise": 0.3})
    assert pinned.health().gyro_noise_radps_rthz == pytest.approx(0.02)
    assert pinned.health().accel_noise_mps2_rthz == pytest.approx(0.3)
    assert free.health().gyro_noise_radps_rthz < 0.002
    assert tight.sd_velocity_mps[-1, 0] > 2.0 * loose.sd_velocity_mps[-1, 0]


def test_the_split_covariance_is_a_kalman_filter_and_its_score_the_likelihoods_gradient():
    random, n = np.random.default_rng(0), 5
    steps = [
        (
            np.eye(n) + 0.2 * random.normal(size=(n, n)),
            random.normal(size=(3, n)),
            random.normal(size=3),
        )
        for _ in range(4)
    ]

    def textbook(log_q, log_r):
        x, P, half = np.zeros(n), np.eye(n), 0.5 * math.exp(log_q) * np.eye(n)
        for F, H, z in steps:
            x, P = F @ x, F @ (P + half) @ F.T + half
            S, residual = H @ P @ H.T + math.exp(log_r) * np.eye(3), z - H @ x
            K = P @ H.T @ np.linalg.inv(S)
            x, P = x + K @ residual, P - K @ S @ K.T
        square = residual @ np.linalg.solve(S, residual)
        return x, P, -0.5 * (square + np.linalg.slogdet(S)[1])

    x, covariance = np.zeros(n), SplitCovariance(np.zeros((3, n, n)), np.zeros((3, n)))
    covariance = covariance.inflated(dict.fromkeys(range(n), 1.0))
    for F, H, z in steps:
        x, covariance = F @ x, covariance.propagated(F, np.outer((1.0, 0.0, 0.0), np.ones(n)))
        update = Update(covariance, H, z - H @ x, np.outer((0.0, 1.0, 0.0), np.ones(3)))
        correction, covariance = update.apply()
        x = x + correction
    expected_x, expected_P, log_likelihood = textbook(0.0, 0.0)
    assert x == pytest.approx(expected_x)
    assert covariance.total == pytest.approx(expected_P)
    gradient = [(textbook(*change)[2] - log_likelihood) / 1e-7 for change in 1e-7 * np.eye(2)]
    assert update.score_and_information()[0][:2] == pytest.approx(gradient, abs=1e-5)


def test_fixes_that_claim_millimetres_and_miss_by_a_metre_are_still_used():
    errors = SensorErrors(reported_sd_m=0.005)
    navigator, errors = navigate(simulate("figure_eight", duration_s=90.0, rig=RIG, errors=errors))
    assert navigator.health().inputs["fix"].used > 400
    assert set(errors.between(60).status) == {"navigating"}
    assert rms(errors.between(60).position_m) < 1.2
    assert heading_deg(errors.between(60)) < 5.0


def test_the_covariance_allows_for_fixes_that_wander():
    errors = SensorErrors(fix_sd_m=0.05, fix_wander_m=1.5, fix_wander_s=20.0)
    runs = [simulate("car", duration_s=100.0, rig=RIG, errors=errors, seed=s) for s in range(3)]
    settled = [navigate(run)[1].between(40) for run in runs]
    ratios = [rms(e.position_m) / rms(e.sd_position_m) for e in settled]
    assert 0.5 < rms(ratios) < 1.5


@pytest.mark.parametrize(
    ("signs", "code"), [((1, 1, -1), "gyro_axes"), ((1, 1, 0), "imu_dead_axis")]
)
def test_a_wrong_gyro_axis_is_named_and_not_believed_for_long(signs, code):
    run = simulate(
        "figure_eight", duration_s=150.0, rig=RIG, errors=replace(SensorErrors(), fix_sd_m=0.1)
    )
    samples = altered(
        run,
        ImuSample,
        lambda s: s._replace(gyro_radps=tuple(np.multiply(s.gyro_radps, signs).tolist())),
    )
    navigator, errors = navigate(run, samples=samples)
    late = errors.between(90)
    assert np.mean(np.abs(late.attitude_rad[:, 2]) > 3.0 * late.sd_attitude_rad[:, 2]) < 0.1
    assert code in codes(navigator)


@pytest.mark.parametrize("trajectory", ["paper", "figure_eight", "car"])
def test_a_lagging_observer_does_not_overrule_a_good_filter(trajectory):
    """With this much gyro bias the observer lags by tens of degrees until it has learnt it."""
    errors = SensorErrors(fix_sd_m=0.02, gyro_bias_radps=(0.04, -0.03, 0.1))
    navigator, errors = navigate(simulate(trajectory, duration_s=90.0, rig=RIG, errors=errors))
    assert navigator.health().filter_restarts == 0
    assert set(errors.between(60).status) == {"navigating"}
    assert heading_deg(errors.between(60)) < 2.0
