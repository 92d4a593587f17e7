"""The dead-reckoned estimate in ``odom``, where it never jumps.

The estimate is corrected now and then, for example when a stop shows the gyro's bias. The pose in
``odom`` moves by the estimate's velocity and rate, and takes up small corrections over half a
second, so it ends up as accurate as the estimate. A large step, as after a restart or when a
compass gives the heading, is no motion: it moves the estimate's frame within ``odom`` instead.
"""

import math

import numpy as np

from ...geometry import rotation as rot
from ...geometry.pose import Pose
from ...geometry.rotation import IDENTITY, ZERO, Quaternion
from ..estimate import Estimate, Uncertainty
from .prediction import arc, moved, pose_of

ORIGIN = Pose(ZERO, IDENTITY)
_CORRECTION_TIME_S = 0.5
_MAX_CORRECTION_M, _MAX_CORRECTION_RAD = 0.5, 0.3  # more than a second of any fault leaves
_RESTART_S = 1.0  # after a longer gap the estimate may have started again
_MAX_STEP_S = 2.0  # across a longer gap the motion is unknown, and the pose is held


class LocalOdom:
    def __init__(self) -> None:
        self.odom_base = ORIGIN
        self._odom_map = ORIGIN
        """Where the estimate's own frame is. It is level."""
        self._last: Estimate | None = None
        self._uncertainties: tuple[Uncertainty, Uncertainty] | None = None

    def set_pose(self, odom_base: Pose) -> None:
        """Continues from this position and heading. The tilt stays the estimate's."""
        self.odom_base, self._last = odom_base, None

    def correct_heading(self, yaw_rad: float) -> None:
        """Corrects the heading by this much, smoothly."""
        about_base = Pose(self.odom_base.position_m, IDENTITY)
        turned = about_base.then(Pose(ZERO, rot.exp((0.0, 0.0, yaw_rad))))
        self._odom_map = turned.then(about_base.inverse()).then(self._odom_map)

    def advance(self, estimate: Estimate) -> Estimate:
        """The estimate with its pose and velocity in ``odom``. Call it for every estimate."""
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
        step = arc(velocity_mps, rate_radps, 0.5 * step_s)  # of sums, so half as long
        expected = pose_of(last).then(step)
        if has_restarted or is_jump(expected, map_base):
            self._reset_odom_map(self._odom_map.then(expected), map_base)
        share = min(step_s / _CORRECTION_TIME_S, 1.0)
        position_m, q = self.odom_base.then(step).interpolated(self._odom_map.then(map_base), share)
        self.odom_base = Pose(position_m, rot.normalised(q))
        return moved(estimate, self.odom_base)

    def with_odom_covariance(self, in_odom: Estimate) -> Estimate:
        """For what ``advance`` gave. It is separate since only what is published needs it."""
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
    """Whether the step between them is more than a correction."""
    turn = rot.multiply(rot.inverse(a.q), b.q)
    is_turned = 2.0 * math.hypot(*turn[:3]) > _MAX_CORRECTION_RAD
    return is_turned or math.dist(a.position_m, b.position_m) > _MAX_CORRECTION_M


def _odom_uncertainty(in_odom: Estimate, q_odom_map: Quaternion) -> Uncertainty:
    """From the covariances of the pose since switch-on, and of the velocity in the base frame."""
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
