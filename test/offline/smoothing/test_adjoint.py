"""The adjoint of the covariance's operations, against conditioning one joint Gaussian."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from ins_observer_ros.estimator.filter.covariance import SplitCovariance, Update
from ins_observer_ros.offline.smoothing.adjoint import Adjoint, ErrorTransition


class Problem:
    """A filter, beside every state and measurement as a linear map of independent unit noises."""

    NOISES = 200

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)
        self.noise, self.used = self.random.normal(size=self.NOISES), 0
        self.covariance = SplitCovariance.empty(1, 4).inflated(dict.fromkeys(range(4), 2.0))
        self.covariance.operations = ()
        self.x, self.estimate, self.seen = self.fresh([2.0] * 4), np.zeros(4), []

    def fresh(self, variances):
        rows = np.zeros((len(variances), self.NOISES))
        rows[:, self.used : self.used + len(variances)] = np.diag(np.sqrt(variances))
        self.used += len(variances)
        return rows

    def propagate(self):
        n = len(self.x)
        F = block_diag(np.eye(4) + 0.3 * self.random.normal(size=(4, 4)), np.eye(n - 4))
        added = np.array([0.1] * 4 + [0.0] * (n - 4))
        self.covariance = self.covariance.propagated(F, added[None])
        self.x = F @ (self.x + self.fresh(added / 2)) + self.fresh(added / 2)
        self.estimate = F @ self.estimate

    def measure(self):
        H = self.random.normal(size=(3, len(self.x)))
        self.seen.append(H @ self.x + self.fresh([0.5] * 3))
        residual = self.seen[-1] @ self.noise - H @ self.estimate
        update = Update(self.covariance, H, residual, np.full((1, 3), 0.5))
        correction, self.covariance = update.apply()
        self.estimate = self.estimate + correction

    def clone(self):
        """Leaves the covariance singular."""
        rows = np.eye(2, 6)
        self.covariance = self.covariance.grown(2).assigned(slice(4, 6), rows, 0.0)
        self.x, self.estimate = np.vstack([self.x, self.x[:2]]), self.estimate[[0, 1, 2, 3, 0, 1]]

    def widen(self):
        self.covariance = self.covariance.inflated({1: 3.0})
        self.x = self.x + np.eye(len(self.x))[:, [1]] * self.fresh([3.0])

    def forget(self):
        self.covariance = self.covariance.inflated({2: 3.0}, reset=True)
        self.x = self.x.copy()
        self.x[2], self.estimate[2] = self.fresh([3.0])[0], 0.0

    def given_all(self, x):
        seen = np.vstack(self.seen)
        gain = x @ seen.T @ np.linalg.inv(seen @ seen.T)
        return gain @ seen @ self.noise, x @ x.T - gain @ seen @ x.T


def solved(seed):
    """The problem, and for each moment its state, the filter's estimate, P and the adjoint."""
    p, moments, transitions = Problem(seed), [], []
    for events in ([p.measure], [p.clone], [p.widen, p.measure], [p.forget], [p.measure] * 2):
        moments.append((p.x, p.estimate.copy(), p.covariance.total))
        for event in (p.propagate, *events):
            event()
        transitions.append(ErrorTransition.of(p.covariance.operations, len(moments[-1][0])))
        p.covariance.operations = ()
    adjoints = [Adjoint.zero(len(p.x))]
    for transition in reversed(transitions):
        adjoints.insert(0, transition.before(adjoints[0]))
    return p, [(*moment, adjoint) for moment, adjoint in zip(moments, adjoints, strict=False)]


@pytest.mark.parametrize("seed", range(3))
def test_it_gives_the_mean_and_covariance_given_all_measurements(seed):
    problem, moments = solved(seed)
    assert np.linalg.matrix_rank(moments[2][2]) == 4 < len(moments[2][2])
    for x, estimate, P, (gradient, curvature) in moments:
        mean, covariance = problem.given_all(x)
        np.testing.assert_allclose(estimate + P @ gradient, mean, atol=1e-9)
        np.testing.assert_allclose(P - P @ curvature @ P, covariance, atol=1e-9)


def test_a_measurement_added_in_hindsight_counts_like_any_other():
    problem, moments = solved(0)
    x, estimate, P, adjoint = moments[2]
    problem.seen.append(x[:2] + problem.fresh([0.2] * 2))
    residual = problem.seen[-1] @ problem.noise - (estimate + P @ adjoint.gradient)[:2]
    gradient, curvature = adjoint.with_measurement(P[:2], residual, 0.2 * np.eye(2), np.inf)
    mean, covariance = problem.given_all(x)
    np.testing.assert_allclose(estimate + P @ gradient, mean, atol=1e-9)
    np.testing.assert_allclose(P - P @ curvature @ P, covariance, atol=1e-9)


def test_an_operation_that_it_does_not_know_is_not_passed_over():
    with pytest.raises(NotImplementedError, match="squeezed"):
        ErrorTransition.of([("squeezed", 2.0)], 3)
