"""Predicts an estimate with a constant velocity v and angular rate w in the base frame.

R(t) = R exp(w t)
p(t) = p + R exp(w t / 2) v t
"""

from ...geometry import rotation as rot
from ...geometry.pose import Pose
from ...geometry.rotation import Vector
from ..estimate import Estimate


def pose_of(estimate: Estimate) -> Pose:
    return Pose(estimate.position_map_m, estimate.q_map_base)


def arc(velocity_base_mps: Vector, rate_base_radps: Vector, duration_s: float) -> Pose:
    """The base's pose after ``duration_s``, relative to its pose at the start."""
    q_half = rot.exp(rot.scaled(rate_base_radps, 0.5 * duration_s))
    chord_m = rot.rotate(q_half, rot.scaled(velocity_base_mps, duration_s))
    return Pose(chord_m, rot.multiply(q_half, q_half))


def moved(estimate: Estimate, pose: Pose) -> Estimate:
    """The estimate at another pose, with the same velocity in the base frame."""
    velocity_mps = rot.rotate(pose.q, estimate.velocity_base_mps)
    return estimate._replace(
        position_map_m=pose.position_m, q_map_base=pose.q, velocity_map_mps=velocity_mps
    )


def predicted(estimate: Estimate, stamp_ns: int) -> Estimate:
    if stamp_ns == estimate.stamp_ns:
        return estimate
    duration_s = (stamp_ns - estimate.stamp_ns) * 1e-9
    step = arc(estimate.velocity_base_mps, estimate.rate_base_radps, duration_s)
    return moved(estimate, pose_of(estimate).then(step))._replace(stamp_ns=stamp_ns)
