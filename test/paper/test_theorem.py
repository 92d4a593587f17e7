"""Each claim of Theorem 4.1 and its proof."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from ins_observer_ros import Config, InputError
from ins_observer_ros.paper import theorem
from ins_observer_ros.paper.experiment import GAINS, GRAVITY_MPS2, run_experiment
from ins_observer_ros.paper.gains import PaperGains
from ins_observer_ros.paper.groups import commutator, element, parts
from ins_observer_ros.paper.theorem import ExtendedPose, ObserverState, SystemInputs

AT_REST = np.zeros((3, 2))


def random_pose(random):
    return ExtendedPose(
        Rotation.from_quat(random.normal(size=4)).as_matrix(), random.normal(size=(3, 2))
    )


def random_gains(random):
    l_p = random.uniform(4.0, 10.0)
    l_v = random.uniform(0.5, 0.95) * l_p**2 / 4.0
    # Any c converges. The heading does so fastest for c / l_v² near the paper's 0.007.
    return PaperGains(l_p, l_v, c=random.uniform(0.004, 0.012) * l_v**2)


def random_situation(seed):
    random = np.random.default_rng(seed)
    state = ObserverState(random_pose(random), random.normal(size=(3, 2)))
    inputs = SystemInputs(*(tuple(random.normal(size=3)) for _ in range(3)))
    return random_pose(random), state, inputs, random_gains(random)


def error_rate(truth, state, inputs, gains):
    """Ē and, by central differences of the expanded equations, its derivative."""
    terms = theorem.corrections(state, truth.V[:, 1], gains)

    def error_after(dt_s):
        moved = theorem.step_observer(state, inputs, terms, dt_s)
        return theorem.error(theorem.step_system(truth, inputs, dt_s).X, moved.estimate.X, moved.Z)

    return error_after(0.0), (error_after(1e-7) - error_after(-1e-7)) / 2e-7, terms


@pytest.mark.parametrize("seed", range(5))
def test_the_expanded_equations_equal_the_matrix_form(seed):
    truth, state, inputs, gains = random_situation(seed)
    terms = theorem.corrections(state, truth.V[:, 1], gains)
    after, before = (theorem.step_observer(state, inputs, terms, dt) for dt in (1e-6, -1e-6))
    estimate_rate, auxiliary_rate = theorem.observer_rates(
        state.estimate.X, state.Z, inputs, terms.Delta, terms.Gamma
    )
    assert estimate_rate == pytest.approx((after.estimate.X - before.estimate.X) / 2e-6, abs=1e-5)
    assert auxiliary_rate == pytest.approx((after.Z - before.Z) / 2e-6, abs=1e-5)
    after, before = (theorem.step_system(truth, inputs, dt) for dt in (1e-6, -1e-6))
    truth_rate = theorem.system_rate(truth.X, inputs)
    assert truth_rate == pytest.approx((after.X - before.X) / 2e-6, abs=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_the_error_moves_by_the_corrections_alone(seed):
    truth, state, inputs, gains = random_situation(seed)
    E, rate, terms = error_rate(truth, state, inputs, gains)
    assert rate == pytest.approx(-E @ terms.Delta - commutator(terms.Gamma, E), abs=1e-5)
    CL_minus_S_D = np.array([[0.0, -1.0], [gains.l_v, gains.l_p]])
    assert parts(rate)[1] == pytest.approx(-parts(E)[1] @ CL_minus_S_D, abs=1e-5)


def test_the_error_stays_constant_without_corrections():
    truth, state, _, _ = random_situation(0)
    zero = np.zeros((5, 5))

    def slope(t, flat):
        X, X_hat, Z = flat.reshape(3, 5, 5)
        inputs = SystemInputs((math.sin(t), 1.0, -t), (2.0, math.cos(3.0 * t), -9.0), GRAVITY_MPS2)
        rates = theorem.observer_rates(X_hat, Z, inputs, zero, zero)
        return np.ravel([theorem.system_rate(X, inputs), *rates])

    start = np.array([truth.X, state.estimate.X, state.Z])
    end = solve_ivp(slope, (0, 3), start.ravel(), "DOP853", rtol=1e-11, atol=1e-11).y[:, -1]
    end = end.reshape(3, 5, 5)
    assert np.abs(end - start).max(axis=(1, 2)).min() > 10.0
    assert theorem.error(*end) == pytest.approx(theorem.error(*start), abs=1e-6)


def test_the_lyapunov_function_never_rises():
    for seed in range(200):
        truth, state, inputs, gains = random_situation(seed)
        E, rate, _ = error_rate(truth, state, inputs, gains)
        assert theorem.lyapunov(E + 1e-7 * rate, gains) < theorem.lyapunov(E - 1e-7 * rate, gains)


@pytest.mark.parametrize("seed", range(4))
def test_random_starts_and_admissible_gains_converge(seed):
    random = np.random.default_rng(seed)
    R, V = random_pose(random)
    gains = random_gains(random)
    *_, last = run_experiment(estimate=ExtendedPose(R, 3.0 * V), gains=gains, duration_s=60.0)
    errors = last.errors(gains)
    assert errors.attitude_deg < 0.5
    assert errors.velocity < 0.05
    assert errors.position < 0.01


@pytest.mark.parametrize("axis", [(1, 0, 0), (0, 0, 1), (1 / 3, -2 / 3, 2 / 3)])
def test_every_half_turn_is_an_equilibrium(axis):
    truth, state, inputs, gains = random_situation(1)
    Q = Rotation.from_rotvec(math.pi * np.array(axis)).as_matrix()
    estimate = ExtendedPose(Q @ truth.R, state.V_Z + Q @ (truth.V - state.V_Z))
    E, rate, terms = error_rate(truth, ObserverState(estimate, state.V_Z), inputs, gains)
    assert pytest.approx(element(Q, AT_REST), abs=1e-12) == E
    # The axis may wander, but the error stays a half-turn with V_E = 0.
    assert np.trace(rate) == pytest.approx(0.0, abs=1e-6)
    assert parts(rate)[1] == pytest.approx(AT_REST, abs=1e-6)
    assert np.linalg.norm(terms.W_delta) > 1.0


@pytest.mark.parametrize("axis", np.eye(3))
def test_the_half_turn_is_unstable(axis):
    start = ExtendedPose(Rotation.from_rotvec(179.0 * axis, degrees=True).as_matrix(), AT_REST)
    *_, last = run_experiment(estimate=start, duration_s=30.0)
    assert last.errors().attitude_deg < 45.0


def test_without_excitation_the_tilt_converges_and_the_heading_does_not():
    def hovering(truth):
        return SystemInputs((0.0, 0.0, 1.0), (0.0, 0.0, -9.81), GRAVITY_MPS2)

    start = ExtendedPose(Rotation.from_euler("zx", (60.0, 10.0), degrees=True).as_matrix(), AT_REST)
    *_, last = run_experiment(estimate=start, inputs_at=hovering, duration_s=30.0)
    left = Rotation.from_matrix(last.observer.estimate.R @ last.truth.R.T).as_rotvec(degrees=True)
    assert left == pytest.approx((0.0, 0.0, 60.0), abs=1e-3)


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        ("c", 0.0, "c > 0"),
        ("l_p", -20.0, "l_p > 0"),
        ("l_v", 0.0, "0 < l_v"),
        ("l_v", GAINS.l_p**2 / 4.0, r"l_v < l_p\^2 / 4 = 100"),
    ],
)
def test_gains_outside_the_theorem_are_refused_with_the_reason(name, value, reason):
    with pytest.raises(ValueError, match=reason):
        PaperGains(**{name: value})
    with pytest.raises(InputError, match=f"paper.{name} .*{reason}"):
        Config({f"paper.{name}": value})
