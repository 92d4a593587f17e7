"""Theorem 4.1 of van Goor, Hamel and Mahony (2023): the observer for a continuous position.

    system      dX/dt = X U + G X - [D, X]
    observer    dX̂/dt = X̂ U + G X̂ - [D, X̂] + Z Δ Z⁻¹ X̂
                dZ/dt = (G - D) Z + Z Γ
    error       Ē = Z⁻¹ X X̂⁻¹ Z,    dĒ/dt = -Ē Δ - [Γ, Ē]

The symbols are those of the paper, and the equations hold for any gravity vector g. Only the
paper's simulation uses this module. The navigator's estimators work with sampled fixes instead.
"""

from typing import NamedTuple

import numpy as np

from ..geometry.rotation import ZERO, Array, Vector, cross, exp, scaled, skew, to_matrix
from .gains import PaperGains
from .groups import algebra, automorphism, commutator, element, inverse, parts

S_D = np.array([[0.0, 1.0], [0.0, 0.0]])
D = algebra(ZERO, np.zeros((3, 2)), S_D)


class SystemInputs(NamedTuple):
    """The IMU's angular rate and specific force, and gravity."""

    omega: Vector
    a: Vector
    g: Vector

    @property
    def U(self) -> Array:
        return algebra(self.omega, np.column_stack([self.a, ZERO]))

    @property
    def G(self) -> Array:
        return algebra(ZERO, np.column_stack([self.g, ZERO]))


class ExtendedPose(NamedTuple):
    """An extended pose: the attitude R, and the velocity and position as the columns of V."""

    R: Array
    V: Array

    @property
    def X(self) -> Array:
        return element(self.R, self.V)


class ObserverState(NamedTuple):
    """The estimate and the block V_Z of the auxiliary state Z. The rest of Z is constant."""

    estimate: ExtendedPose
    V_Z: Array

    @property
    def Z(self) -> Array:
        return element(np.eye(3), self.V_Z)


class Corrections(NamedTuple):
    omega_delta: Vector
    W_delta: Array
    W_gamma: Array

    @property
    def Delta(self) -> Array:
        return algebra(self.omega_delta, self.W_delta)

    @property
    def Gamma(self) -> Array:
        """Its 2 x 2 block is S_D, which keeps A_Z equal to the identity."""
        return algebra(ZERO, self.W_gamma, S_D)


def corrections(state: ObserverState, p: Array, gains: PaperGains) -> Corrections:
    """The theorem's correction terms for the measured position p."""
    p_hat, p_Z, L = state.estimate.V[:, 1], state.V_Z[:, 1], (gains.l_v, gains.l_p)
    omega_delta = scaled(cross((p_hat - p_Z).tolist(), (p - p_Z).tolist()), gains.c)
    return Corrections(omega_delta, (p - p_hat)[:, None] * L, (p - p_Z)[:, None] * L)


def system_rate(X: Array, inputs: SystemInputs) -> Array:
    """dX/dt in matrix form."""
    return X @ inputs.U + inputs.G @ X - commutator(D, X)


def observer_rates(
    X_hat: Array, Z: Array, inputs: SystemInputs, Delta: Array, Gamma: Array
) -> tuple[Array, Array]:
    """dX̂/dt and dZ/dt in matrix form, for any Z, Δ and Γ."""
    X_hat_rate = system_rate(X_hat, inputs) + automorphism(Z, Delta) @ X_hat
    return X_hat_rate, (inputs.G - D) @ Z + Z @ Gamma


def step_system(pose: ExtendedPose, inputs: SystemInputs, dt_s: float) -> ExtendedPose:
    """One step: forward Euler for velocity and position, the exponential map for attitude."""
    R, V = pose
    V_rate = _V_rate(V, R @ inputs.a + inputs.g)
    return ExtendedPose(R @ _rotation_over(inputs.omega, dt_s), V + dt_s * V_rate)


def step_observer(
    state: ObserverState, inputs: SystemInputs, terms: Corrections, dt_s: float
) -> ObserverState:
    """One step of the theorem's expanded equations: the system's step plus the corrections."""
    R, V = step_system(state.estimate, inputs, dt_s)
    V_correction = terms.W_delta + skew(terms.omega_delta) @ (state.estimate.V - state.V_Z)
    V_Z_rate = _V_rate(state.V_Z, inputs.g) + terms.W_gamma
    estimate = ExtendedPose(_rotation_over(terms.omega_delta, dt_s) @ R, V + dt_s * V_correction)
    return ObserverState(estimate, state.V_Z + dt_s * V_Z_rate)


def error(X: Array, X_hat: Array, Z: Array) -> Array:
    """The observer error Ē. It is the identity if and only if the estimate equals the truth."""
    return inverse(Z) @ X @ inverse(X_hat) @ Z


def lyapunov(E: Array, gains: PaperGains) -> float:
    """tr(I - R_E) + α |V_E P|² / (2 m_p²), with the smallest α that the proof allows."""
    R_E, V_E, _ = parts(E)
    s = np.array(gains.decay_rates_hz)
    P = np.array([np.ones(2), -s]) / np.hypot(1.0, s)  # unit eigenvectors of CL - S_D
    m_p_squared = np.linalg.eigvalsh(P @ P.T)[0]
    alpha = gains.c / (2.0 * s[1])
    # This equals tr(I - R_E), but does not lose precision when the error is small.
    attitude_part = 0.5 * np.sum((np.eye(3) - R_E) ** 2)
    return float(attitude_part + alpha / (2.0 * m_p_squared) * np.sum((V_E @ P) ** 2))


def _V_rate(V: Array, acceleration: Array | Vector) -> Array:
    """dV/dt, whose columns are dv/dt = acceleration and dp/dt = v."""
    return np.array([acceleration, V[:, 0]]).T


def _rotation_over(omega: Vector, dt_s: float) -> Array:
    return to_matrix(exp(scaled(omega, dt_s)))
