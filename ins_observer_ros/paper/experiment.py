"""The simulation in section 5 of the paper, with the paper's inputs, gains and initial state.

It uses the paper's frame, in which z points down.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..geometry.rotation import Vector, exp, from_matrix, log, to_matrix
from . import theorem
from .gains import PaperGains
from .theorem import ExtendedPose, ObserverState, SystemInputs

GRAVITY_MPS2: Vector = (0.0, 0.0, 9.81)
GAINS = PaperGains(l_p=20.0, l_v=24.0, c=4.0)
INITIAL_ESTIMATE = ExtendedPose(
    to_matrix(exp((0.99 * math.pi, 0.0, 0.0))), np.array([[0.2, 3.0], [0.4, -2.0], [-1.1, 2.0]])
)


class StepErrors(NamedTuple):
    """One row of errors.csv. The units of t, velocity and position are s, m/s and m."""

    t: float
    attitude_deg: float
    velocity: float
    position: float
    lyapunov: float


class ExperimentStep(NamedTuple):
    t_s: float
    truth: ExtendedPose
    observer: ObserverState

    def errors(self, gains: PaperGains = GAINS) -> StepErrors:
        estimate = self.observer.estimate
        E = theorem.error(self.truth.X, estimate.X, self.observer.Z)
        angle_rad = math.hypot(*log(from_matrix(E[:3, :3])))
        velocity, position = np.linalg.norm(self.truth.V - estimate.V, axis=0).tolist()
        lyapunov = theorem.lyapunov(E, gains)
        return StepErrors(self.t_s, math.degrees(angle_rad), velocity, position, lyapunov)


def paper_inputs(truth: ExtendedPose) -> SystemInputs:
    """The paper's IMU readings: Ω = e3 and a = 2 e1 - Rᵀ (0.75 p + g)."""
    x, y, z = (truth.R.T @ (0.75 * truth.V[:, 1] + GRAVITY_MPS2)).tolist()
    return SystemInputs((0.0, 0.0, 1.0), (2.0 - x, -y, -z), GRAVITY_MPS2)


def run_experiment(
    *,
    estimate: ExtendedPose = INITIAL_ESTIMATE,
    gains: PaperGains = GAINS,
    inputs_at: Callable[[ExtendedPose], SystemInputs] = paper_inputs,
    duration_s: float = 40.0,
    rate_hz: float = 100.0,
) -> Iterator[ExperimentStep]:
    """Yields the true state and the observer's state at each time step.

    The true state starts at the identity. The paper gives no initial value for the auxiliary state
    Z, so Z starts at the identity too.
    """
    truth = ExtendedPose(np.eye(3), np.zeros((3, 2)))
    observer = ObserverState(estimate, np.zeros((3, 2)))
    for k in range(round(duration_s * rate_hz) + 1):
        yield ExperimentStep(k / rate_hz, truth, observer)
        inputs = inputs_at(truth)
        terms = theorem.corrections(observer, truth.V[:, 1], gains)
        observer = theorem.step_observer(observer, inputs, terms, 1.0 / rate_hz)
        truth = theorem.step_system(truth, inputs, 1.0 / rate_hz)
