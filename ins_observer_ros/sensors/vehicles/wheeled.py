"""The non-holonomic constraint of a wheeled base, which moves only along its x axis:

    R_base^T (v + R (rate x lever)) = speed (1, slip yaw, slip pitch) + (0, axle * yaw rate, 0)

So its track gives its heading, except that forward and backward look the same. If the wheels report
a sideways speed, that is added to the second row.

See Dissanayake, Sukkarieh, Nebot and Durrant-Whyte, "The aiding of a low-cost strapdown inertial
measurement unit using vehicle model constraints for land vehicle applications", 2001.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...estimator.interval import Interval, TimedAid
from ...estimator.measurements import Aid, Conditions
from ...estimator.settings import FilterView, VehicleModel
from ...estimator.states import (
    ATTITUDE,
    MOUNTING_YAW,
    VELOCITY,
    Block,
    Linearisation,
    State,
    column,
)
from ...estimator.timers import LONGEST_PERIOD_S
from ...geometry import rotation as rot

# These give the direction of travel in the base frame. A load can pitch a body by 4 degrees.
SLIP_YAW, SLIP_PITCH = MOUNTING_YAW, Block("slip_pitch_rad", sd=0.07)
AXLE = Block("axle_m", sd=0.7)  # This is how far the base is ahead of the point that does not slip.

SLIP_NOISE_PER_MPS = 0.005  # Empirical: tyres slip in proportion to the speed.
# Empirical. Without a measured speed, a tighter constraint turns each bump into a speed error.
NOISE_WITHOUT_SPEED_MPS_RTHZ = 0.05
# Empirical: the noise is this many times larger unless vehicle is set to wheeled.
UNDECLARED_SLIP = 5.0
NO_SLIP_PERIOD_S = 0.15  # This only limits the cost, since the noise is a density.
# This is 18 degrees, or three deviations of a heading that only the gyro holds.
ALONG_COSINE = 0.95
UPRIGHT_COSINE = 0.5  # No wheeled vehicle climbs a slope of 60 degrees.


def is_upright(conditions: Conditions) -> bool:
    """Whether the base is upright. If it seems to lie on its side, the IMU's mounting is wrong."""
    up = rot.rotate(rot.multiply(conditions.motion.q, conditions.chassis.q_imu_base), rot.UP)
    return conditions.knows_forward and abs(up[2]) > UPRIGHT_COSINE


@dataclass
class NonHolonomic(Aid):
    """The sideways and vertical velocities are zero. A subclass may measure the speed too."""

    source = "non_holonomic"
    is_body_velocity, measured_block = True, VELOCITY
    is_declared: bool = True
    """Whether the user has said that the vehicle does not slip."""

    def linearise(self, state: State, h_s: float) -> Linearisation:
        return self.in_base(state, h_s, NOISE_WITHOUT_SPEED_MPS_RTHZ).only(slice(1, None))

    def in_base(
        self, state: State, h_s: float, noise_mps_rthz: float, scale: float = 1.0
    ) -> Linearisation:
        """A measurement of zero for the base's velocity, in the wheels' axes and scale."""
        (q, velocity_mps, _), (q_imu_base, lever_m) = state.motion, state.chassis
        q_base_imu = rot.inverse(q_imu_base)
        q_base_world = rot.multiply(q_base_imu, rot.inverse(q))
        swing_mps = rot.rotate(q_base_imu, rot.cross(state.rate_imu_radps, lever_m))
        forward, left, up = rot.add(swing_mps, rot.rotate(q_base_world, velocity_mps), 1.0 / scale)
        yaw_rate_radps = rot.rotate(q_base_imu, state.rate_imu_radps)[2]
        slip_yaw, slip_pitch = state.scalar(SLIP_YAW), state.scalar(SLIP_PITCH)
        residual = (
            -forward - slip_yaw * left,
            slip_yaw * forward + state.scalar(AXLE) * yaw_rate_radps - left,
            slip_pitch * forward - up,
        )
        to_wheels = np.array((1.0, slip_yaw, 0.0, -slip_yaw, 1.0, 0.0, -slip_pitch, 0.0, 1.0))
        by_velocity = to_wheels.reshape(3, 3).dot(rot.to_matrix(q_base_world)) / scale
        jacobian = {
            ATTITUDE: by_velocity.dot(rot.skew(velocity_mps)),
            VELOCITY: by_velocity,
            SLIP_YAW: column(left, -forward, 0.0),
            SLIP_PITCH: column(0.0, 0.0, -forward),
            AXLE: column(0.0, -yaw_rate_radps, 0.0),
        }
        slip = (noise_mps_rthz**2 + (SLIP_NOISE_PER_MPS * forward) ** 2) / h_s
        slip *= 1.0 if self.is_declared else UNDECLARED_SLIP**2
        return Linearisation(residual, jacobian, (0.0, slip, slip))


class Wheeled(VehicleModel):
    name, aid_source = "wheeled", NonHolonomic.source
    cure = "Check the IMU's mounting. If the vehicle really slips sideways, set vehicle to any."

    _rolls_along: bool | None = None
    """Whether the base moves along its x axis, while the wheels stand still but the fixes move."""

    _applied_s = -math.inf

    def review(self, kalman: FilterView, conditions: Conditions, is_excluded: bool) -> None:
        """Tells a carried base from a dead encoder, with which the base still moves along x."""
        self._rolls_along = None
        if conditions.is_carried:
            q, velocity_mps, _ = conditions.motion
            forward = rot.rotate(rot.multiply(q, conditions.chassis.q_imu_base), rot.FORWARD)
            along_mps = rot.dot(velocity_mps, forward)
            self._rolls_along = abs(along_mps) > ALONG_COSINE * math.hypot(*velocity_mps)

    def constrain(self, interval: Interval, conditions: Conditions, is_excluded: bool) -> Interval:
        if is_excluded or not is_upright(conditions):
            return interval
        if conditions.is_carried and not self._rolls_along:
            return interval
        since_s = conditions.time_s - self._applied_s
        if any(isinstance(timed.aid, NonHolonomic) for timed in interval.aids):
            aids = tuple([timed._replace(aid=_declared(timed.aid)) for timed in interval.aids])
        elif since_s < NO_SLIP_PERIOD_S or conditions.moves_sideways:
            return interval
        else:
            aids = (TimedAid(NonHolonomic(), min(since_s, LONGEST_PERIOD_S)), *interval.aids)
        self._applied_s = conditions.time_s
        return interval._replace(aids=aids)

    def moves_along_x(self, conditions: Conditions) -> bool:
        is_carried = conditions.is_carried and self._rolls_along is False
        return is_upright(conditions) and not (is_carried or conditions.moves_sideways)


def _declared(aid: Aid) -> Aid:
    if isinstance(aid, NonHolonomic):
        aid = aid.copy()
        aid.is_declared = True
    return aid
