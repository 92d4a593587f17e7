"""The paper's corrections for position fixes that come every h seconds.

    velocity gain    k_v = (1 - z1) (1 - z2) / h,    z_i = exp(-s_i h)
    position gain    k_p = 1 - z1 z2
    attitude         tan(θ' / 2) = tan(θ / 2) exp(-c |y| |ŷ| h)

Here s1 and s2 are the paper's decay rates. θ and θ' are the angles between y = p - p_Z and ŷ = p̂ -
p_Z before and after the correction. The paper itself assumes a continuous position measurement. As
h goes to zero, these corrections tend to those of its Theorem 4.1.
"""

import math

from ..geometry import rotation as rot
from ..geometry.rotation import IDENTITY, Quaternion, Vector
from .gains import PaperGains


def paper_gain(gains: PaperGains, h_s: float) -> tuple[float, float]:
    """The gains (k_v, k_p) with which the error at the fixes decays at the paper's two rates."""
    if h_s <= 0.0:
        return 0.0, 0.0
    z1, z2 = (math.exp(-rate_hz * h_s) for rate_hz in gains.decay_rates_hz)
    return (1.0 - z1) * (1.0 - z2) / h_s, 1.0 - z1 * z2


def paper_turn(gains: PaperGains, h_s: float, measured: Vector, predicted: Vector) -> Quaternion:
    """The paper's attitude correction, integrated exactly over ``h_s`` so it cannot overshoot."""
    rotation_rad = rot.between(predicted, measured)
    angle_rad = math.hypot(*rotation_rad)
    if not angle_rad:
        return IDENTITY
    decay = math.exp(-gains.c * math.hypot(*measured) * math.hypot(*predicted) * h_s)
    remaining_rad = 2.0 * math.atan(math.tan(0.5 * angle_rad) * decay)
    return rot.exp(rot.scaled(rotation_rad, 1.0 - remaining_rad / angle_rad))
