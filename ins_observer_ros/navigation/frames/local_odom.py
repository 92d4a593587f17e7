"""The dead-reckoned estimate as a pose in ``odom``, which must never jump (REP-105).

The estimate is sometimes corrected, for example when a stop reveals the gyro's bias. The pose in
``odom`` is integrated from the estimate's velocity and angular rate, and it converges to the
estimate with a time constant of half a second. It is therefore smooth, and in the end as accurate
as the estimate.

A large jump of the estimate, such as after a restart or the first compass heading, is not motion.
It changes the transform from ``odom`` to the estimate's frame, and not the pose.
"""

import math

import numpy as np

from ...geometry import rotation as rot
from ...geometry.pose import Pose
from ...geometry.rotation import IDENTITY, ZERO, Quaternion
from ..estimate import Estimate, Uncertainty
from .prediction import arc, moved, pose_of

ORIGIN = Pose(ZERO, IDENTITY)
_CORRECTION_TIME_S = 0.5  # empirical
# Empirical: larger than the error that one second of a sensor fault leaves.
_MAX_CORRECTION_M, _MAX_CORRECTION_RAD = 0.5, 0.3
_RESTART_S = 1.0  # empirical: after a longer gap the estimate may have restarted
_MAX_STEP_S = 2.0  # empirical: across a longer gap the motion is unknown, so the pose is held


class LocalOdom:
    def __init__(self) -> None:
        self.odom_base = ORIGIN
        self._odom_map = ORIGIN
        """The pose of the estimate's frame in ``odom``. It has no roll or pitch."""
        self._last: Estimate | None = None
        self._uncertainties: tuple[Uncertainty, Uncertainty] | None = None

    def set_pose(self, odom_base: Pose) -> None:
        """Continues from this position and heading. Roll and pitch still come from the estimate."""
        self.odom_base, self._last = odom_base, None

    def correct_heading(self, yaw_rad: float) -> None:
        """Adds this angle to the heading. The pose follows it smoothly."""
        about_base = Pose(self.odom_base.position_m, IDENTITY)
        turned = about_base.then(Pose(ZERO, rot.exp((0.0, 0.0, yaw_rad))))
        self._odom_map = turned.then(about_base.inverse()).then(self._odom_map)

    def advance(self, estimate: Estimate) -> Estimate:
        """Returns the estimate with its pose and velocity in ``odom``. Call it for each one."""
        last, self._last, map_base = self._last, estimate, pose_of(estimate)
        if last is None:
            self._reset_odom_map(self.odom_base, map_base)
            self.odom_base = self._odom_map.then(map_base)
            return moved(estimate, self.odom_base)
        step_s = (estimate.stamp_ns - last.stamp_ns) * 1e-9
        is_unbroken = last.is_dead_reckoned and estimate.is_dead_reckoned
        has_restarted = not (is_unbroken and 0.0 <= step_s <= _RESTART_S)
        step_s = step_s if 0.0 <= step_s <= _MAX_STEP_S else 0.0
        velocity_mps = rot.add(last.velocity_base_mps, estimate.velocity_base_mps)
        rate_radps = rot.add(last.rate_base_radps, estimate.rate_base_radps)
        step = arc(velocity_mps, rate_radps, 0.5 * step_s)  # trapezoidal rule
        expected = pose_of(last).then(step)
        if has_restarted or is_jump(expected, map_base):
            self._reset_odom_map(self._odom_map.then(expected), map_base)
        share = min(step_s / _CORRECTION_TIME_S, 1.0)
        position_m, q = self.odom_base.then(step).interpolated(self._odom_map.then(map_base), share)
        self.odom_base = Pose(position_m, rot.normalised(q))
        return moved(estimate, self.odom_base)

    def with_odom_covariance(self, in_odom: Estimate) -> Estimate:
        """Rotates the covariance of a result of ``advance`` into ``odom``.

        This is a separate step because only the published estimates need it.
        """
        if self._uncertainties is None or self._uncertainties[0] is not in_odom.uncertainty:
            self._uncertainties = (
                in_odom.uncertainty,
                _odom_uncertainty(in_odom, self._odom_map.q),
            )
        return in_odom._replace(uncertainty=self._uncertainties[1])

    def _reset_odom_map(self, odom_base: Pose, map_base: Pose) -> None:
        self._odom_map = _level(odom_base).then(_level(map_base).inverse())
        self._uncertainties = None


def _level(pose: Pose) -> Pose:
    return Pose(pose.position_m, pose.flattened().q)


def is_jump(a: Pose, b: Pose) -> bool:
    """Whether two poses differ by more than an ordinary correction of the estimate."""
    turn = rot.multiply(rot.inverse(a.q), b.q)
    is_turned = 2.0 * math.hypot(*turn[:3]) > _MAX_CORRECTION_RAD
    return is_turned or math.dist(a.position_m, b.position_m) > _MAX_CORRECTION_M


def _odom_uncertainty(in_odom: Estimate, q_odom_map: Quaternion) -> Uncertainty:
    """Combines the covariance of the pose since the start with that of the base's velocity."""
    source, R_odom_map = in_odom.uncertainty, rot.to_matrix(q_odom_map)
    parts = np.zeros((9, 9))  # position, attitude, velocity
    parts[:6, :6], parts[6:, 6:] = source.local_pose_covariance, source.twist_covariance[:3, :3]
    jacobian = np.zeros((9, 9))
    jacobian[:3, 3:6] = jacobian[6:, :3] = R_odom_map
    jacobian[3:6, 3:6] = -rot.skew(in_odom.velocity_map_mps) @ R_odom_map
    jacobian[3:6, 6:] = rot.to_matrix(in_odom.q_map_base)
    local = Uncertainty(
        jacobian @ parts @ jacobian.T,
        in_odom.q_map_base,
        in_odom.velocity_map_mps,
        float(source.twist_covariance[5, 5]),
    )
    local.is_dead_reckoned = source.is_dead_reckoned
    return local
