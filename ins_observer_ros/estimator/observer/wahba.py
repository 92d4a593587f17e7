"""The attitude error as the rotation between pairs of vectors (Wahba's problem).

    minimise over Q:  sum of weight * |measured - Q predicted|^2

The weights are inverse variances, and fade with age. The solution follows Markley, "Attitude
determination using vector observations and the singular value decomposition" (1988).
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ...geometry.rotation import Array, Quaternion, Vector, between, from_matrix, to_matrix
from ..snapshot import Snapshot

MEMORY_S = 8.0  # This spans a manoeuvre, and a drift of 0.01 rad/s stays under 5 degrees.
BEARING_MEMORY_S = 1.0  # This is the period of the slowest aid.
TILT_DRIFT_RADPS = 0.02  # A gyro bias that is not yet estimated may cause this drift.
FORCE_ERROR = 0.005  # An acceleration under this share of gravity may be an accelerometer error.
# A few pairs can fit well by chance, so this share of their variance is kept.
MIN_NOISE_LEVEL = 0.1
MIN_INFORMATION = 1e-3  # This is in 1/rad^2, and only keeps the variances finite.

_MEASURED, _PREDICTED, _UP, _AGED_UP = slice(0, 3), slice(3, 6), 2, 6
_EYE = np.eye(7)


class WahbaSolution(NamedTuple):
    """The best rotation from the predicted vectors to the measured ones."""

    turn: Quaternion
    tilt_turn_rad: Vector
    """The smallest rotation that aligns the dominant vector, gravity. It keeps the heading."""
    tilt_variance_rad2: float
    sin2_from_vertical: float
    """The squared sine of that vector's angle to the vertical."""
    heading_variance_rad2: float
    heading_evidence: float
    """The log-likelihood ratio of the turn against fixes that do not follow the IMU at all."""
    drift_radps: float
    """The apparent drift rate of the tilt."""


class VectorPairs(Snapshot):
    """Fading sums over pairs for which measured = R_E predicted + noise."""

    def __init__(self) -> None:
        # This is the weighted sum of x x^T, for x = (measured, predicted, age * measured up).
        self._products: Array = np.zeros((7, 7))
        self._count = 0.0
        # A compass repeats its error, so each source has only one term: weight * exp(i error).
        self._bearings: dict[str, complex] = {}
        self._age_s = 0.0
        self._waiting: tuple[tuple[float, float, Vector, Vector], ...] = ()
        """The pairs that are not yet in the sums, as (time, variance, measured, predicted)."""

    def age(self, duration_s: float) -> None:
        self._age_s += duration_s

    def add(self, measured: Vector, predicted: Vector, variance: float) -> None:
        self._waiting = (*self._waiting, (self._age_s, variance, measured, predicted))

    def add_bearing(self, source: str, error_rad: float, variance_rad2: float, h_s: float) -> None:
        self._bring_up_to_date()
        new = cmath.rect(1.0 / variance_rad2, error_rad)
        old = self._bearings.get(source, new)
        blended = old + (new - old) * min(1.0, h_s / BEARING_MEMORY_S)
        self._bearings = {**self._bearings, source: blended}

    @property
    def has_bearing(self) -> bool:
        return abs(sum(self._bearings.values(), 0j)) > 1.0  # Their deviation is under a radian.

    def solve(self, allow_drift: bool = True) -> WahbaSolution:
        """``allow_drift`` removes the part that a drifting tilt, not an acceleration, may cause."""
        self._bring_up_to_date()
        sums, ramp = self._products, self._products[_AGED_UP:]
        slope = ramp / (ramp.item(_AGED_UP) + TILT_DRIFT_RADPS**-2)
        sums = sums - ramp.T.dot(slope) if allow_drift else sums.copy()
        F = sums[_MEASURED, _PREDICTED]
        if bearing := sum(self._bearings.values(), 0j):
            c, s = 0.5 * bearing.real, 0.5 * bearing.imag
            F += ((c, -s, 0.0), (s, c, 0.0), (0.0, 0.0, abs(bearing)))
        U, singular_values, Vt = np.linalg.svd(F)
        first, second, third = singular_values.tolist()
        Q = U.dot(Vt)
        (a, b, c), (d, e, f), (g, h, i) = Q.tolist()
        if a * (e * i - f * h) - b * (d * i - f * g) + c * (d * h - e * g) < 0.0:
            Q, third = (U * (1.0, 1.0, -1.0)).dot(Vt), -third

        axis, measured_axis, energies = Vt[0], U[:, 0].tolist(), sums.diagonal().tolist()
        along_axis = float(axis.dot(sums[_PREDICTED, _PREDICTED]).dot(axis))
        excitation = sum(energies[_PREDICTED]) - along_axis + abs(bearing)
        # The pairs' variances are too large, unlike the bearings'. The misfit shows by how much.
        misfit = sum(energies[:6]) + 4.0 * abs(bearing) - 2.0 * (first + second + third)
        level = max((misfit + 1.0) / (3.0 * self._count + 1.0), MIN_NOISE_LEVEL)
        bearing_share = abs(bearing) / max(excitation, abs(bearing), 1e-9)
        level += (1.0 - level) * bearing_share
        force_error = (1.0 - bearing_share) * first * FORCE_ERROR**2
        east, north, _ = (slope[0, _MEASURED] - Q.dot(slope[0, _PREDICTED])).tolist()
        return WahbaSolution(
            turn=from_matrix(Q),
            tilt_turn_rad=between(axis.tolist(), measured_axis),
            tilt_variance_rad2=1.0 / max(first + third, MIN_INFORMATION),
            sin2_from_vertical=1.0 - measured_axis[2] ** 2,
            heading_variance_rad2=(level + force_error) / max(second + third, MIN_INFORMATION),
            heading_evidence=(second + third - 0.5 * excitation) / level,
            drift_radps=math.hypot(east, north),
        )

    def turn(self, q: Quaternion) -> None:
        """Turns every predicted vector by ``q``, after the estimate has been turned by it."""
        self._bring_up_to_date()
        change = _EYE.copy()
        change[_PREDICTED, _PREDICTED] = to_matrix(q)
        self._products = change.dot(self._products).dot(change.T)
        if self._bearings:
            back = cmath.rect(1.0, -2.0 * math.atan2(q[2], q[3]))
            self._bearings = {source: old * back for source, old in self._bearings.items()}

    def _bring_up_to_date(self) -> None:
        if self._age_s:
            kept = math.exp(-self._age_s / MEMORY_S)
            change = _EYE * math.sqrt(kept)
            change[_AGED_UP, _UP] = self._age_s * math.sqrt(kept)
            self._products = change.dot(self._products).dot(change.T)
            self._count *= kept
            self._bearings = {source: old * kept for source, old in self._bearings.items()}
        if self._waiting:
            rows, weights = [], []
            for came_s, variance, measured, predicted in self._waiting:
                age_s = self._age_s - came_s
                kept = math.exp(-age_s / MEMORY_S)
                rows.append((*measured, *predicted, age_s * measured[_UP]))
                weights.append(kept / variance)
                self._count += kept
            table = np.array(rows)
            self._products = self._products + (table.T * weights).dot(table)
        self._age_s, self._waiting = 0.0, ()
