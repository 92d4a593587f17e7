"""The linear part of a Kalman filter, with its covariance split by source of noise.

    P = sum of P_i,    P_i <- F P_i F^T + Q_i,    P_i <- (I - K H) P_i (I - K H)^T + K R_i K^T

Each P_i is also the derivative of P by the logarithm of that source's variance. This gives the
gradient of the likelihood, from which ``noise`` estimates those variances.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from ...geometry.rotation import Array

MAX_LEARNING_NIS = 16.0  # This is four deviations. One outlier must not decide the noise levels.


class SplitCovariance:
    operations: tuple[tuple[Any, ...], ...] | None = None
    """If the smoother sets this to (), every later operation is recorded here."""

    def __init__(self, parts: Array, sensitivities: Array) -> None:
        self.parts = parts
        """The matrices P_i, as sources x states x states."""
        self.sensitivities = sensitivities
        """The estimate's derivative by each log-variance, as sources x states."""
        self._total: Array | None = None

    @classmethod
    def empty(cls, sources: int, states: int) -> "SplitCovariance":
        return cls(np.zeros((sources, states, states)), np.zeros((sources, states)))

    def _after(self, parts: Array, sensitivities: Array, *operation: Any) -> "SplitCovariance":
        """Builds the result of an operation, and records the operation's name and matrices."""
        after = SplitCovariance(parts, sensitivities)
        if self.operations is not None:
            after.operations = (*self.operations, operation)
        return after

    def merged(self) -> "SplitCovariance":
        """Sums all parts into one, which is cheaper if no noise is estimated."""
        return SplitCovariance(self.total[None], self.sensitivities[:1])

    def grown(self, states: int) -> "SplitCovariance":
        same, more = (0, 0), (0, states)
        parts = np.pad(self.parts, (same, more, more))
        sensitivities = np.pad(self.sensitivities, (same, more))
        return self._after(parts, sensitivities, "grown", states)

    @property
    def total(self) -> Array:
        if self._total is None:
            self._total = _sum(self.parts)
        return self._total

    def propagated(
        self, F: Array, added_variances: Array, shared: Sequence[tuple[int, int, int]] = ()
    ) -> "SplitCovariance":
        """``added_variances`` (sources x states) enters half before the step and half after.

        ``shared`` lists a source and two states to which it adds one and the same noise.
        """
        if len(self.parts) == 1:
            added_variances, shared = _sum(added_variances)[None], ()
        half = 0.5 * added_variances
        parts = self.parts.copy()
        _add_to_diagonals(parts, half)
        parts = _times_transposed(F @ parts, F)
        _add_to_diagonals(parts, half)
        for source, i, j in shared:
            parts[source, i, j] += added_variances[source, i]
            parts[source, j, i] += added_variances[source, i]
        return self._after(parts, self.sensitivities.dot(F.T), "propagated", F)

    def assigned(self, states: slice, rows: Array, variance: float) -> "SplitCovariance":
        """The errors of some states become ``rows`` times the errors so far, plus noise."""
        parts, sensitivities = self.parts.copy(), self.sensitivities.copy()
        parts[:, :, states] = _times_transposed(parts, rows)
        parts[:, states] = rows @ parts
        parts[-1, states, states] += variance * _identity(len(rows))
        sensitivities[:, states] = sensitivities.dot(rows.T)
        return self._after(parts, sensitivities, "assigned", states, rows)

    def inflated(self, variances: dict[int, float], *, reset: bool = False) -> "SplitCovariance":
        """Adds to some states' variances. ``reset`` first zeroes their rows and columns."""
        parts, sensitivities, states = self.parts.copy(), self.sensitivities.copy(), list(variances)
        if reset:
            parts[:, states] = parts[:, :, states] = sensitivities[:, states] = 0.0
        parts[-1, states, states] += list(variances.values())
        return self._after(parts, sensitivities, "inflated", states, reset)

    def inflated_along(self, error: Array) -> "SplitCovariance":
        """Adds ``error`` times its transpose to the covariance."""
        parts = self.parts.copy()
        parts[-1] += np.outer(error, error)
        states = np.flatnonzero(error).tolist()
        return self._after(parts, self.sensitivities, "inflated", states, False)


class Update:
    """residual = H error + noise, with the noise's variances given as sources x rows."""

    def __init__(
        self, covariance: SplitCovariance, H: Array, residual: Array, variances: Array
    ) -> None:
        self._covariance, self._H = covariance, H
        self._variances, self._residual = variances, residual
        self._PHt = _times_transposed(covariance.parts, H)
        self._S_parts = H @ self._PHt
        _add_to_diagonals(self._S_parts, variances)
        self.S: Array = _sum(self._S_parts)
        self._S_inverse = inverse(self.S)
        self._weighted = self._S_inverse.dot(residual)
        self.nis = float(residual.dot(self._weighted))
        self._H_sensitivities = covariance.sensitivities.dot(H.T)
        self._S_weighted = self._S_parts.dot(self._weighted)

    def log_likelihood(self, max_nis: float) -> float:
        return -0.5 * (min(self.nis, max_nis) + math.log(determinant(self.S)))

    def score_and_information(self) -> tuple[Array, Array]:
        """The log-likelihood's gradient by the log-variances, and its Fisher information."""
        kept = min(1.0, math.sqrt(MAX_LEARNING_NIS / (self.nis + 1e-12)))
        sources, rows = self._variances.shape
        ratios = self._S_parts.dot(self._S_inverse)
        flat, turned = ratios.reshape(sources, -1), ratios.transpose(0, 2, 1).reshape(sources, -1)
        score = (self._H_sensitivities + (0.5 * kept) * self._S_weighted).dot(kept * self._weighted)
        score -= 0.5 * flat.dot(_identity(rows).ravel())
        by_mean = self._H_sensitivities.dot(self._S_inverse).dot(self._H_sensitivities.T)
        information = by_mean + 0.5 * flat.dot(turned.T)
        return score, information

    def apply(self) -> tuple[Array, SplitCovariance]:
        """The state's correction, and the covariance after it (Joseph's form)."""
        parts, sensitivities = self._covariance.parts, self._covariance.sensitivities
        n, rows = self._PHt.shape[1:]
        K = _sum(self._PHt).dot(self._S_inverse)
        # Joseph's form is P + D + D^T, with D = (K S / 2 - P H^T) K^T. That is exactly symmetric.
        half = _times_transposed(K @ (0.5 * self._S_parts) - self._PHt, K)
        half += 0.5 * parts
        parts = half + half.transpose(0, 2, 1)
        by_source = self._PHt.reshape(-1, rows).dot(self._weighted).reshape(-1, n)
        sensitivities = sensitivities + by_source
        sensitivities -= (self._H_sensitivities + self._S_weighted).dot(K.T)
        operation = ("updated", self._H, K, self._S_inverse, self._weighted)
        return K.dot(self._residual), self._covariance._after(parts, sensitivities, *operation)


def _times_transposed(parts: Array, matrix: Array) -> Array:
    """``parts @ matrix.T``, as one product instead of one for each source."""
    sources, rows, columns = parts.shape
    product: Array = parts.reshape(-1, columns).dot(matrix.T)
    return product.reshape(sources, rows, -1)


def _add_to_diagonals(parts: Array, values: Array) -> None:
    sources, n = values.shape
    diagonals = parts.reshape(sources, n * n)[:, :: n + 1]
    diagonals += values


def _sum(parts: Array) -> Array:
    """Sums over the sources. This is faster than ``parts.sum(axis=0)``."""
    total: Array = _ones(len(parts)).dot(parts.reshape(len(parts), -1)).reshape(parts.shape[1:])
    return total


@cache
def _ones(n: int) -> Array:
    return np.ones(n)


@cache
def _identity(n: int) -> Array:
    return np.eye(n)


def inverse(S: Array) -> Array:
    """Inverts a symmetric matrix. Small sizes are written out, to avoid NumPy's overhead."""
    match S.tolist():
        case [[a]]:
            return np.array([[1.0 / a]])
        case [[a, b], [_, d]]:
            return np.array(((d, -b), (-b, a)), np.float64) * (1.0 / float(a * d - b * b))
        case [[a, b, c], [_, d, e], [_, _, f]]:
            A, B, C, E = d * f - e * e, c * e - b * f, b * e - c * d, b * c - a * e
            adjugate = np.array((A, B, C, B, a * f - c * c, E, C, E, a * d - b * b), np.float64)
            return adjugate.reshape(3, 3) * (1.0 / float(a * A + b * B + c * C))
    return np.asarray(np.linalg.inv(S), np.float64)


def determinant(S: Array) -> float:
    if len(S) != 3:
        return float(np.linalg.det(S))
    (a, b, c), (_, d, e), (_, _, f) = S.tolist()
    return float(a * (d * f - e * e) + b * (c * e - b * f) + c * (b * e - c * d))
