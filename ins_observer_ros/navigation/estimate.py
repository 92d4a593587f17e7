"""The estimate that the navigator returns for each IMU sample."""

from enum import Enum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..geometry.geodesy import LocalFrame
from ..geometry.rotation import Array, Quaternion, Vector, inverse, rotate, skew, to_matrix


class Status(str, Enum):
    """How far the estimate can be trusted."""

    WAITING = "waiting"  # There has been no fix yet, so the place on the Earth is unknown.
    HEADING_UNKNOWN = "heading_unknown"  # The position and the tilt are valid.
    NAVIGATING = "navigating"
    COASTING = "coasting"  # The fixes have stopped, and only the IMU and the aids are used.
    LOST = "lost"  # The position is too uncertain, or the inputs are implausible.


class Uncertainty:
    """The covariance of an estimate. Successive estimates share one object until it changes."""

    def __init__(
        self,
        covariance: Array,
        q_map_base: Quaternion,
        velocity_map_mps: Vector,
        rate_variance_rad2ps2: float,
        local_covariance: Array | None = None,
    ) -> None:
        self._local, self.is_dead_reckoned = local_covariance, local_covariance is not None
        self.covariance = covariance
        """The 9 x 9 covariance of attitude, velocity and position, in the axes of ``map``."""
        self._q_map_base = q_map_base
        self._velocity_map_mps = velocity_map_mps
        self._rate_variance_rad2ps2 = rate_variance_rad2ps2

    @cached_property
    def _deviations(self) -> list[float]:
        deviations: list[float] = np.sqrt(self.covariance.diagonal()).tolist()
        return deviations

    @cached_property
    def sd_attitude_rad(self) -> Vector:
        """The deviations about the east, north and up axes. The last is that of the heading."""
        return self._deviations[0], self._deviations[1], self._deviations[2]

    @cached_property
    def sd_velocity_mps(self) -> Vector:
        return self._deviations[3], self._deviations[4], self._deviations[5]

    @cached_property
    def sd_position_m(self) -> Vector:
        return self._deviations[6], self._deviations[7], self._deviations[8]

    @cached_property
    def pose_covariance(self) -> Array:
        """The 6 x 6 matrix of Odometry: position, then rotation about the axes of ``map``."""
        return _pose_part(self.covariance)

    @cached_property
    def local_pose_covariance(self) -> Array:
        """Like ``pose_covariance``, but relative to the start pose during dead reckoning."""
        return self.pose_covariance if self._local is None else _pose_part(self._local)

    @cached_property
    def twist_covariance(self) -> Array:
        """The 6 x 6 matrix of Odometry: linear, then angular velocity, in the base frame."""
        R_base_map = to_matrix(self._q_map_base).T
        jacobian = np.hstack([R_base_map @ skew(self._velocity_map_mps), R_base_map])
        twist = self._rate_variance_rad2ps2 * np.eye(6)
        twist[:3, :3] = jacobian @ self.covariance[:6, :6] @ jacobian.T
        return twist


def _pose_part(covariance: Array) -> Array:
    order = [6, 7, 8, 0, 1, 2]
    return covariance[order][:, order]


class Estimate(NamedTuple):
    """The state of the base frame at one IMU stamp. Rate and force have their biases removed."""

    stamp_ns: int
    status: Status
    position_map_m: Vector
    velocity_map_mps: Vector
    q_map_base: Quaternion
    rate_base_radps: Vector
    specific_force_base_mps2: Vector
    uncertainty: Uncertainty
    map_frame: LocalFrame | None
    """The place of ``map`` on the Earth, or None if there is no datum."""

    @property
    def is_dead_reckoned(self) -> bool:
        """Whether there is no fix yet, and wheels or odometry give the pose since the start."""
        return self.uncertainty.is_dead_reckoned

    @property
    def velocity_base_mps(self) -> Vector:
        return rotate(inverse(self.q_map_base), self.velocity_map_mps)

    @property
    def geodetic(self) -> Vector | None:
        """Latitude and longitude in degrees and altitude in metres; None while unknown."""
        if self.map_frame is None or self.status is Status.WAITING:
            return None
        return self.map_frame.to_geodetic(self.position_map_m)
