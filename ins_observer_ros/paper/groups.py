"""The Lie groups of section 2 of the paper, as 5 x 5 matrices that multiply with ``@``.

    SIM2(3): [R V]    sim2(3): [Ω× W]
             [0 A]             [0  S]

R is a rotation, V = (v p) is 3 x 2 and A is invertible. SE2(3) is the subgroup with A = I, and its
algebra se2(3) has S = 0.
"""

import numpy as np

from ..geometry.rotation import Array, Vector, skew


def element(R: Array, V: Array, A: Array | None = None) -> Array:
    """An element of the group SIM2(3), or of SE2(3) if A is not given."""
    Z = np.eye(5)
    Z[:3, :3], Z[:3, 3:] = R, V
    if A is not None:
        Z[3:, 3:] = A
    return Z


def algebra(omega: Vector, W: Array, S: Array | None = None) -> Array:
    """An element of the Lie algebra sim2(3), or of se2(3) if S is not given."""
    return element(skew(omega), W, np.zeros((2, 2)) if S is None else S)


def parts(Z: Array) -> tuple[Array, Array, Array]:
    """The blocks R, V and A of a group element."""
    return Z[:3, :3], Z[:3, 3:], Z[3:, 3:]


def inverse(Z: Array) -> Array:
    R, V, A = parts(Z)
    A_inverse = np.asarray(np.linalg.inv(A), dtype=float)
    return element(R.T, -R.T @ V @ A_inverse, A_inverse)


def automorphism(Z: Array, X: Array) -> Array:
    """σ_Z(X) = Z X Z⁻¹, which maps SE2(3) onto itself for every Z in SIM2(3)."""
    return Z @ X @ inverse(Z)


def commutator(a: Array, b: Array) -> Array:
    return a @ b - b @ a
