"""The backward half of the smoother, in the modified Bryson-Frazier form.

    smoothed x = x + P gradient,    smoothed P = P - P curvature P

Here x and P are the filter's, and the adjoint (gradient, curvature) sums up all later measurements.
Only the innovations' covariance is inverted, so P may be singular, as it is after a state has been
cloned. See Bierman, "Factorization Methods for Discrete Sequential Estimation" (1977).
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ...geometry.rotation import Array


class Adjoint(NamedTuple):
    gradient: Array
    curvature: Array

    @classmethod
    def zero(cls, states: int) -> "Adjoint":
        return cls(np.zeros(states), np.zeros((states, states)))

    def with_measurement(
        self, P_rows: Array, residual: Array, R: Array, max_nis: float
    ) -> "Adjoint":
        """Adds a direct measurement of the first states, whose rows of P are given.

        ``residual`` is relative to the smoothed estimate. Beyond ``max_nis``, its weight is
        reduced.
        """
        count = len(residual)
        spread = -self.curvature @ P_rows.T
        S = P_rows[:, :count] + P_rows @ spread + R
        spread[:count] += np.eye(count)
        S_inverse = np.linalg.inv(S)
        S_inverse /= max(1.0, float(residual @ S_inverse @ residual) / max_nis)
        weights = spread @ S_inverse
        return Adjoint(self.gradient + weights @ residual, self.curvature + weights @ spread.T)


class ErrorTransition(NamedTuple):
    """What a filter did between two moments: error after = A error before + noise."""

    A: Array
    H: Array
    """The Jacobian of the innovations in between, by the error before."""
    weighted_H: Array
    gradient: Array
    inflated: frozenset[int]
    """The states whose covariance was inflated beyond the process noise."""

    @classmethod
    def of(cls, operations: Iterable[tuple[Any, ...]], states: int) -> "ErrorTransition":
        """Combines the operations of a ``SplitCovariance`` that began with this many states."""
        A, gradient, inflated = np.eye(states), np.zeros(states), set[int]()
        seen, weighted = [A[:0]], [A[:0]]
        for operation in operations:
            match operation:
                case ("propagated", F):
                    A = F.dot(A)
                case ("updated", H, K, S_inverse, weighted_residual):
                    HA = H.dot(A)
                    gradient += weighted_residual.dot(HA)
                    seen.append(HA)
                    weighted.append(S_inverse.dot(HA))
                    A -= K.dot(HA)
                case ("assigned", at, rows):
                    A[at] = rows.dot(A)
                case ("inflated", indices, reset):
                    inflated.update(indices)
                    if reset:
                        A[indices] = 0.0
                case ("grown", more):
                    A = np.pad(A, ((0, more), (0, 0)))
                case _:
                    raise NotImplementedError(f"the smoother cannot undo {operation[0]!r}")
        return cls(A, np.concatenate(seen), np.concatenate(weighted), gradient, frozenset(inflated))

    def before(self, after: Adjoint) -> Adjoint:
        A, H, weighted_H, gradient, _ = self
        curvature = H.T.dot(weighted_H) + A.T.dot(after.curvature.dot(A))
        return Adjoint(gradient + after.gradient.dot(A), curvature)
