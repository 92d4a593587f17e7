"""The attitude error as the rotation between pairs of vectors (Wahba's problem)."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from .rotation import Array, Quaternion, Vector, between, exp, from_matrix, to_matrix
from .snapshot import Snapshot

MEMORY_S = 8.0
TILT_DAMPING = 4.0  # 1/rad^2; steadies the tilt until the first few fixes have spoken
BEARING_MEMORY_S = 1.0


class Alignment(NamedTuple):
    """The best rotation from the predicted vectors to the measured ones."""

    turn: Quaternion
    tilt_turn: Quaternion
    """The least rotation that aligns the dominant vector, gravity, and leaves the heading."""
    tilt_variance_rad2: float
    heading_variance_rad2: float
    heading_evidence: float
    """Log-likelihood of the turn against "the fixes do not follow the IMU at all"."""


class VectorPairs(Snapshot):
    """Fading sums over pairs for which measured = R_E predicted + noise."""

    def __init__(self) -> None:
        # F = sum of measured predicted^T / variance, above the same sum for predicted alone.
        self._sums: Array = np.zeros((6, 3))
        # A compass repeats its error, so each source counts once: weight times exp(i error).
        self._bearings: dict[str, complex] = {}
        self._fade_s = 0.0

    def age(self, duration_s: float) -> None:
        self._fade_s += duration_s

    def add(self, measured: Vector, predicted: Vector, variance: float) -> None:
        self._fade()
        x, y, z = predicted
        column = np.array(measured + predicted)[:, None]
        self._sums = self._sums + column * (x / variance, y / variance, z / variance)

    def add_bearing(self, source: str, error_rad: float, variance_rad2: float, h_s: float) -> None:
        self._fade()
        new = cmath.rect(1.0 / variance_rad2, error_rad)
        old = self._bearings.get(source, new)
        blended = old + (new - old) * min(1.0, h_s / BEARING_MEMORY_S)
        self._bearings = {**self._bearings, source: blended}

    def support(self, yaw_rad: float) -> float:
        """The log-likelihood of this heading error against the opposite one."""
        (xx, xy), (yx, yy) = self._sums[:2, :2].tolist()
        return float(2.0 * ((xx + yy) * math.cos(yaw_rad) + (yx - xy) * math.sin(yaw_rad)))

    def solve(self) -> Alignment:
        bearing = sum(self._bearings.values(), 0j)
        F = self._sums[:3].copy()
        F[2, 2] += TILT_DAMPING
        if bearing:
            c, s = 0.5 * bearing.real, 0.5 * bearing.imag
            F[:2, :2] += ((c, -s), (s, c))
        U, singular_values, Vt = np.linalg.svd(F)
        first, second, third = singular_values.tolist()
        Q = U @ Vt
        (a, b, c), (d, e, f), (g, h, i) = Q.tolist()
        if a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g) < 0.0:
            Q, third = (U * (1.0, 1.0, -1.0)) @ Vt, -third
        energy, axis = self._sums[3:], Vt[0]
        off_axis_energy = float(energy.trace() - axis @ energy @ axis) + abs(bearing)
        return Alignment(
            turn=from_matrix(Q),
            tilt_turn=exp(between(axis.tolist(), U[:, 0].tolist())),
            tilt_variance_rad2=1.0 / max(first + third, 0.1),
            heading_variance_rad2=1.0 / max(second + third, 0.1),
            heading_evidence=second + third - 0.5 * off_axis_energy,
        )

    def turn(self, q: Quaternion) -> None:
        """The estimate has been turned by ``q``, and every predicted vector with it."""
        Q = to_matrix(q)
        sums = self._sums @ Q.T
        sums[3:] = Q @ sums[3:]
        self._sums = sums
        if self._bearings:
            back = cmath.rect(1.0, -2.0 * math.atan2(q[2], q[3]))
            self._bearings = {source: old * back for source, old in self._bearings.items()}

    def _fade(self) -> None:
        if self._fade_s:
            kept = math.exp(-self._fade_s / MEMORY_S)
            self._sums = self._sums * kept
            self._bearings = {source: old * kept for source, old in self._bearings.items()}
            self._fade_s = 0.0
