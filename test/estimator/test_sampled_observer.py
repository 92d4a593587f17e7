"""The identities that the sampled observer rests on, and its convergence at any fix rate."""

import math

import numpy as np
import pytest
from driving import navigate
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from ins_observer_ros import ImuSample
from ins_observer_ros.estimator.measurements import Position
from ins_observer_ros.estimator.observer.observer import Observer
from ins_observer_ros.estimator.observer.wahba import MEMORY_S, VectorPairs
from ins_observer_ros.geometry import strapdown
from ins_observer_ros.geometry.rotation import IDENTITY, ZERO
from ins_observer_ros.geometry.strapdown import Motion, averaged
from ins_observer_ros.paper import experiment as paper
from ins_observer_ros.paper import sampled
from ins_observer_ros.paper.gains import PaperGains
from ins_observer_ros.paper.theorem import ExtendedPose
from ins_observer_ros.sim import PERFECT, Rig, simulate

GRAVITY = (0.0, 0.0, -9.81)
GAINS = PaperGains(20.0, 24.0, 4.0)
SEEDS = pytest.mark.parametrize("seed", range(5))


def integrate(*arguments):
    return Motion(*strapdown.integrate(*arguments))


def vector(random, sd=1.0):
    return tuple(random.normal(0.0, sd, 3).tolist())


def rotation(random):
    return Rotation.from_quat(random.normal(size=4))


def some_motion(random):
    return Motion(tuple(rotation(random).as_quat().tolist()), vector(random), vector(random))


def some_steps(random, count=20):
    return [
        (random.uniform(0.002, 0.02), *vector(random), *vector(random, 5.0)) for _ in range(count)
    ]


def errors(truth, observer):
    """R_E, and V_E with its columns of velocity and position."""
    R_E = (Rotation.from_quat(truth.q) * Rotation.from_quat(observer.motion.q).inv()).as_matrix()
    V, V_hat, V_Z = (np.array(v).T for v in (truth[1:], observer.motion[1:], observer.auxiliary))
    return R_E, (V - V_Z) - R_E @ (V_hat - V_Z)


def fix_of(truth, lever_m=ZERO):
    antenna_m = Rotation.from_quat(truth.q).apply(lever_m) + truth.position_m
    return Position(tuple(antenna_m.tolist()), (100.0,) * 3, lever_m, GRAVITY)


def after_an_interval(random, gains=None):
    """The truth, an observer far from it, and the time since its last fix."""
    truth, observer, steps = (
        some_motion(random),
        Observer(some_motion(random), gains),
        some_steps(random),
    )
    h_s = sum(step[0] for step in steps)
    observer.observe_position(fix_of(truth))
    observer.propagate(steps, h_s, GRAVITY)
    return integrate(truth, steps, ZERO, ZERO, GRAVITY), observer, h_s


@SEEDS
def test_strapdown_follows_the_differential_equation(seed):
    random = np.random.default_rng(seed)
    start, rate, force = some_motion(random), vector(random), vector(random, 5.0)
    gyro_bias, accel_bias = vector(random, 0.1), vector(random, 0.1)

    def change(t_s, state):
        turned = Rotation.from_quat(start.q) * Rotation.from_rotvec(t_s * np.array(rate))
        return [*(turned.apply(force) + GRAVITY), *state[:3]]

    exact = solve_ivp(change, (0, 2), [*start[1], *start[2]], rtol=1e-10, atol=1e-10).y[:, -1]
    step = (0.002, *np.add(rate, gyro_bias), *np.add(force, accel_bias))
    end = integrate(start, [step] * 1000, gyro_bias, accel_bias, GRAVITY)
    assert [*end.velocity_mps, *end.position_m] == pytest.approx(exact, abs=1e-4)
    turn = Rotation.from_quat(start.q).inv() * Rotation.from_quat(end.q)
    assert (turn * Rotation.from_rotvec(-2.0 * np.array(rate))).magnitude() < 1e-9


def test_averaging_keeps_the_integrals():
    steps = np.array(some_steps(np.random.default_rng(0), 100))
    means = np.array(averaged(steps.tolist(), 0.05))
    assert 0.05 < means[:-1, 0].min() <= means[:, 0].max() < 0.07
    assert means[:, 0] @ means[:, 1:] == pytest.approx(steps[:, 0] @ steps[:, 1:])


@SEEDS
def test_between_fixes_the_error_does_not_depend_on_the_motion(seed):
    random = np.random.default_rng(seed)
    truth, observer, _ = after_an_interval(random)
    R_E, V_E = errors(truth, observer)
    steps = some_steps(random)
    h_s = sum(step[0] for step in steps)
    observer.propagate(steps, h_s, GRAVITY)
    R_after, V_after = errors(integrate(truth, steps, ZERO, ZERO, GRAVITY), observer)
    assert R_after == pytest.approx(R_E, abs=1e-9)
    assert V_after == pytest.approx(V_E @ [[1.0, h_s], [0.0, 1.0]], abs=1e-3)


@SEEDS
def test_any_turn_leaves_the_translation_error_alone(seed):
    random = np.random.default_rng(seed)
    truth, observer, _ = after_an_interval(random)
    R_E, V_E = errors(truth, observer)
    Q = rotation(random)
    observer.turn(tuple(Q.as_quat().tolist()))
    R_after, V_after = errors(truth, observer)
    assert R_after == pytest.approx(R_E @ Q.as_matrix().T)
    assert V_after == pytest.approx(V_E)


@SEEDS
@pytest.mark.parametrize("gains", [GAINS, None], ids=["paper", "observer"])
def test_a_fix_maps_the_translation_error_linearly_whatever_the_attitude(seed, gains):
    random = np.random.default_rng(seed)
    truth, observer, h_s = after_an_interval(random, gains)
    _, V_E = errors(truth, observer)
    vp, pp = observer.axis_covariance[1:]
    K = sampled.paper_gain(gains, h_s) if gains else (vp / (pp + 100.0), pp / (pp + 100.0))
    observer.observe_position(fix_of(truth, vector(random)))
    assert errors(truth, observer)[1] == pytest.approx(V_E @ (np.eye(2) - np.outer((0, 1), K)))


@pytest.mark.parametrize("h_s", [0.001, 0.1, 1.0])
def test_the_sampled_error_decays_at_the_papers_rates(h_s):
    K = sampled.paper_gain(GAINS, h_s)
    per_fix = [[1.0, h_s], [0.0, 1.0]] @ (np.eye(2) - np.outer((0, 1), K))
    expected = np.exp(h_s * np.roots([1.0, GAINS.l_p, GAINS.l_v]))
    assert sorted(np.linalg.eigvals(per_fix).real) == pytest.approx(sorted(expected), abs=1e-9)


@SEEDS
def test_the_sampled_law_tends_to_the_papers(seed):
    random, h_s = np.random.default_rng(seed), 1e-7
    y, y_hat = vector(random), vector(random)
    turn = Rotation.from_quat(sampled.paper_turn(GAINS, h_s, y, y_hat))
    assert turn.as_rotvec() / h_s == pytest.approx(GAINS.c * np.cross(y_hat, y), rel=1e-4)
    assert np.divide(sampled.paper_gain(GAINS, h_s), h_s) == pytest.approx((24.0, 20.0), rel=1e-4)


@SEEDS
def test_the_best_fit_is_scipys(seed):
    random, pairs = np.random.default_rng(seed), VectorPairs()
    predicted = random.normal(size=(30, 3))
    measured = rotation(random).apply(predicted) + random.normal(0.0, 0.3, (30, 3))
    variances = random.uniform(0.5, 2.0, 30)
    for i, row in enumerate(zip(measured.tolist(), predicted.tolist(), variances, strict=True)):
        pairs.age(0.5)
        pairs.add(*row)
        if i == 11:
            pairs.solve()
    weights = np.exp(0.5 * np.arange(30) / MEMORY_S) / variances
    expected = Rotation.align_vectors(measured, predicted, weights)[0]
    assert (
        Rotation.from_quat(pairs.solve(allow_drift=False).turn) * expected.inv()
    ).magnitude() < 1e-9


def test_two_exact_pairs_undo_half_a_turn():
    pairs = VectorPairs()
    pairs.add((0.0, 0.0, 1.0), (0.0, 0.0, 1.0), 1e-4)
    pairs.add((0.3, 0.0, 1.0), (-0.3, 0.0, 1.0), 1e-4)
    assert np.abs(pairs.solve().turn) == pytest.approx((0.0, 0.0, 1.0, 0.0))
    assert sampled.paper_turn(GAINS, 1.0, (1.0, 0.0, 0.0), (1.0, 0.0, 0.0)) == IDENTITY


def attitude_deg(errors, start_s):
    return np.degrees(np.linalg.norm(errors.between(start_s).attitude_rad, axis=1)).max()


@pytest.mark.parametrize(("rate_hz", "found_s"), [(1.0, 4.1), (5.0, 3.0), (100.0, 3.0)])
@pytest.mark.parametrize("estimator", ["observer", "cascade"])
def test_half_a_turn_is_undone_at_any_fix_rate(estimator, rate_hz, found_s):
    rig = Rig(fix_rate_hz=rate_hz)
    run = simulate("paper", duration_s=20.0, errors=PERFECT, rig=rig, start_yaw_rad=math.pi)
    _, errors = navigate(run, {"estimator": estimator})
    assert np.degrees(np.linalg.norm(errors.attitude_rad[0])) > 170.0
    assert attitude_deg(errors, found_s) < 5.0
    assert attitude_deg(errors, 18.0) < 1.0


@pytest.mark.parametrize(("rate_hz", "expected_deg"), [(100, 0.05), (10, 3.0), (5, 15.0), (1, 0.4)])
def test_the_papers_experiment_with_sampled_fixes(rate_hz, expected_deg):
    """The errors after 40 s are an independent implementation's, to its one or two digits."""
    (R, V), gravity = paper.INITIAL_ESTIMATE, paper.GRAVITY_MPS2
    start = Motion(tuple(Rotation.from_matrix(R).as_quat()), *map(tuple, V.T))
    truth, observer = Motion(IDENTITY, ZERO, ZERO), Observer(start, paper.GAINS)
    observer.auxiliary, observer.since_fix_s, observer.since_used_fix_s = (ZERO, ZERO), 0.0, 0.0
    for k in range(1, 4001):
        pose = ExtendedPose(Rotation.from_quat(truth.q).as_matrix(), np.array(truth[1:]).T)
        rate, force, _ = paper.paper_inputs(pose)
        truth = integrate(truth, [(0.01, *rate, *force)], ZERO, ZERO, gravity)
        observer.propagate([(0.01, *rate, *force)], 0.01, gravity)
        if k % (100 // rate_hz) == 0:
            observer.observe_position(fix_of(truth))
    error = Rotation.from_matrix(errors(truth, observer)[0])
    assert np.degrees(error.magnitude()) == pytest.approx(expected_deg, rel=0.13)


@pytest.mark.parametrize("estimator", ["paper", "observer", "cascade"])
def test_irregular_steps_do_no_harm(estimator):
    rig, random = Rig(imu_rate_hz=200.0, fix_rate_hz=100.0), np.random.default_rng(0)
    run = simulate("paper", duration_s=80.0, errors=PERFECT, rig=rig, start_yaw_rad=2.5)
    kept = [s for s in run.samples[2:] if random.random() < 0.3 + 0.2 * isinstance(s, ImuSample)]
    _, errors = navigate(run, {"estimator": estimator}, run.samples[:2] + kept)
    assert attitude_deg(errors, 78.0) < 3.0
    assert np.abs(errors.between(78.0).position_m).max() < 0.05
