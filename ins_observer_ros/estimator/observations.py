"""What an aid measures, in the forms that the observer and the cross-checks can use."""

import math
from typing import NamedTuple

import numpy as np

from ..geometry import rotation as rot
from ..geometry.rotation import Quaternion, Vector
from .states import ATTITUDE, Block, Linearisation, State

# A direction steeper than this cotangent (84 degrees) has no usable bearing.
STEEPEST_BEARING = 0.1


class BodyVelocity(NamedTuple):
    """R^T v + rate x lever: the velocity of a point of the vehicle, in the IMU's axes."""

    velocity_imu_mps: Vector
    lever_m: Vector
    sd_mps: float
    position: tuple[Vector, float] | None = None
    """The position and deviation in the source's own frame, which help to detect a standstill."""


class WorldVelocity(NamedTuple):
    """v + R (rate x lever). The upward part may be NaN."""

    velocity_mps: Vector
    lever_m: Vector
    variance_m2ps2: Vector


class Bearing(NamedTuple):
    """Seen from above, R direction points along ``yaw_rad``."""

    direction_imu: Vector
    yaw_rad: float
    variance_rad2: float

    def error_rad(self, q: Quaternion) -> float:
        """The measured yaw minus the one that the attitude ``q`` gives. It is not wrapped."""
        x, y, _ = rot.rotate(q, self.direction_imu)
        return self.yaw_rad - math.atan2(y, x)

    def linearise(self, state: State, offset: Block | None = None) -> Linearisation | None:
        """``offset`` is a state by which the measured yaw is too large."""
        x, y, z = rot.rotate(state.motion.q, self.direction_imu)
        level_2 = x * x + y * y
        if level_2 <= (STEEPEST_BEARING * z) ** 2:
            return None
        residual_rad = self.yaw_rad - math.atan2(y, x)
        jacobian = {ATTITUDE: np.array([[-x * z / level_2, -y * z / level_2, 1.0]])}
        if offset:
            residual_rad -= state.scalar(offset)
            jacobian[offset] = np.ones((1, 1))
        return Linearisation((rot.wrap(residual_rad),), jacobian, (self.variance_rad2,))


class Height(NamedTuple):
    """The IMU's height in the world frame. It completes fixes that have no altitude."""

    up_m: float
    variance_m2: float


Observation = BodyVelocity | WorldVelocity | Bearing | Height


class WheelMotion(NamedTuple):
    """The base's motion in its own axes. A part that the wheels do not report is None."""

    forward_mps: float
    left_mps: float | None
    yaw_rate_radps: float | None
    is_still: bool
