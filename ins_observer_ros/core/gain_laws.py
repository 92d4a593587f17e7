"""The observer's two gain laws: each chooses the translation gain K and the turn Q."""

import math
from typing import NamedTuple

from .paper_gains import PaperGains
from .rotation import IDENTITY, Quaternion, Vector, between, exp, scaled

VELOCITY, POSITION = 0, 1  # the columns of V = (v p)

Gain = tuple[float, float]


class AxisCovariance(NamedTuple):
    """The covariance of velocity and position along one axis; the three axes share it."""

    vv: float
    vp: float
    pp: float

    def after(self, h_s: float, noise_mps2_rthz: float) -> "AxisCovariance":
        vv, vp, pp = self
        q = noise_mps2_rthz**2 * h_s
        return AxisCovariance(
            vv + q, vp + h_s * (vv + q / 2.0), pp + h_s * (2.0 * vp + h_s * (vv + q / 3.0))
        )

    def of(self, column: int) -> tuple[float, float]:
        return (self.vv, self.vp) if column == VELOCITY else (self.vp, self.pp)

    def kalman_gain(self, column: int, variance: float) -> Gain:
        v, p = self.of(column)
        total = (v, p)[column] + variance
        return v / total, p / total

    def corrected(self, column: int, variance: float, gain: Gain) -> "AxisCovariance":
        """Holds for any gain."""
        (v, p), (k_v, k_p) = self.of(column), gain
        total = (v, p)[column] + variance
        return AxisCovariance(
            max(self.vv - k_v * (2.0 * v - k_v * total), 0.0),
            self.vp - k_v * p - k_p * v + k_v * k_p * total,
            max(self.pp - k_p * (2.0 * p - k_p * total), 0.0),
        )


def paper_gain(gains: PaperGains, h_s: float) -> Gain:
    """The gain with which the error decays, fix by fix, at the paper's two rates."""
    if h_s <= 0.0:
        return 0.0, 0.0
    z1, z2 = (math.exp(-rate_hz * h_s) for rate_hz in gains.decay_rates_hz)
    return (1.0 - z1) * (1.0 - z2) / h_s, 1.0 - z1 * z2


def paper_turn(gains: PaperGains, h_s: float, measured: Vector, predicted: Vector) -> Quaternion:
    """The paper's attitude correction, integrated exactly over ``h_s``: it cannot overshoot."""
    rotation_rad = between(predicted, measured)
    angle_rad = math.hypot(*rotation_rad)
    if not angle_rad:
        return IDENTITY
    decay = math.exp(-gains.c * math.hypot(*measured) * math.hypot(*predicted) * h_s)
    left_rad = 2.0 * math.atan(math.tan(0.5 * angle_rad) * decay)
    return exp(scaled(rotation_rad, 1.0 - left_rad / angle_rad))
