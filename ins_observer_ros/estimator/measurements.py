"""Measurements as the estimator takes them: checked, in the world frame, and referred to the IMU.

The world frame is east, north, up at the first fix. A lever is a lever arm in the IMU's frame.
A measurement is only data and equations. It never calls the observer, the filter or the monitor.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..geometry import rotation as rot
from ..geometry.rotation import ZERO, Quaternion, Vector
from ..geometry.strapdown import Motion
from .gate import Innovation
from .observations import Observation, WheelMotion
from .snapshot import Snapshot
from .states import (
    ATTITUDE,
    GYRO_BIAS,
    POSITION,
    VELOCITY,
    Assignment,
    Block,
    Chassis,
    Linearisation,
    MissingImuParts,
    State,
)

Outcome = Innovation | str | None
"""This is a fix's innovation, the reason why an aid was dropped, or None if it was used."""

EYE = np.eye(3)
AID_PERIOD_S = 0.19  # Aids are fused at 5 Hz. Faster ones repeat their errors, and only cost time.
REST_SD_MPS = 0.01  # This is the speed at which a parked vehicle rocks.


class Conditions(NamedTuple):
    """What the estimator knows at the time of a measurement, for its model to read."""

    time_s: float
    """The time since the estimator started."""
    motion: Motion
    gyro_radps: Vector | None
    """The gyro's reading, or None while other sensors stand in for it."""
    gyro_integral_rad: Vector
    """The integral of the gyro's reading since the estimator started."""
    tilt_variance_rad2: float
    fix_sd_m: float
    """The horizontal deviation of the fixes. It is infinite while none is being used."""
    fixes_have_altitude: bool
    chassis: Chassis
    knows_forward: bool
    """False while the IMU's yaw on the base has yet to be found."""
    is_resting: bool
    is_carried: bool
    """The wheels stand while the fixes move, as on a ferry."""
    moves_sideways: bool
    """The base is holonomic, or it slips."""
    position_resets: int
    """How often the position has started again. Positions from before that are not comparable."""


class Measurement(Snapshot):
    source: str = ""
    """The name under which the fault monitor and the filter keep its record.

    For a sensor's sample, the navigator sets it to the name of that input.
    """
    repeats_within_m: float | None = None
    """Set if it repeats the last position exactly. It is frozen after a motion of this distance."""
    resolution_m = 0.0
    """The resolution of its position. A repeat is correct while the vehicle moves less."""
    shift_s = 0.0
    """The estimated part of its delay, which has already been subtracted from its time."""
    delay_s = 0.0
    """The sum of ``shift_s`` and the delay that the user gave."""
    restarts_filter = False
    """Set if the delay has just changed by too much for the running filter to follow."""
    companion: "Aid | None" = None
    """A second measurement from the same sample, which is used if the first is accepted."""
    wheels: WheelMotion | None = None
    """If it comes from wheels, this is what they measured."""


class Aid(Measurement):
    """The model of an optional measurement. Only ``linearise`` is required."""

    is_absolute: ClassVar[bool] = False
    """It is measured along east and north, so it cannot be used before the first fix."""
    is_body_velocity: ClassVar[bool] = False
    """It turns with the vehicle, so it allows dead reckoning and does not show the heading."""
    measures_turns: ClassVar[bool] = False
    """It measures the turns, so it would contradict a gyro that has a wrong sign."""
    patience_s: ClassVar[float] = math.inf
    """After the filter has rejected it for this long, its ``anchors`` are set again."""
    measured_block: ClassVar[Block | None] = None
    """A block that it measures directly, and that can change without the IMU showing it."""

    observation: Observation | None = None
    """The same measurement for the observer and the cross-checks, if it has such a form."""

    def linearise(self, state: State, h_s: float) -> Linearisation | None:
        """The residual, its Jacobian and its noise; None if it says nothing in this state.

        ``h_s`` is the time since the last sample from the same source.
        """
        raise NotImplementedError

    def prepared(self, history: Any, conditions: Conditions, h_s: float) -> tuple["Aid | str", Any]:
        """Returns a copy that has the noise estimated so far, or a reason to drop the sample.

        The second result is the next sample's ``history``. The first sample gets None.
        """
        return self, None

    def anchors(self, state: State) -> Sequence[Assignment]:
        """For an aid with an arbitrary origin: the states with which this sample fits exactly."""
        return ()

    @property
    def has_anchors(self) -> bool:
        return type(self).anchors is not Aid.anchors

    def carried(self, state: State, previous: Any) -> Sequence[Assignment] | None:
        """How its states have moved since the previous sample; None if the two are not linked."""
        return ()

    def shows_side_slip(self, residual: Sequence[float], variances: Sequence[float]) -> bool:
        """Whether this innovation is that of a base that slides sideways."""
        return False


@dataclass
class Position(Measurement):
    """A fix: p + R lever. An infinite vertical variance means that it has no altitude."""

    position_m: Vector
    variance_m2: Vector
    lever_m: Vector
    gravity_mps2: Vector
    lever_is_given: bool = False
    has_altitude: bool = True
    assumed_m2: float = 0.0
    """If the fix reports no variance, this is the horizontal one that was assumed for it."""

    def linearise(self, state: State, h_s: float) -> Linearisation:
        q, _, position_m = state.motion
        arm_m = rot.rotate(q, self.lever_m)
        jacobian = {POSITION: EYE} if arm_m == ZERO else {POSITION: EYE, ATTITUDE: -rot.skew(arm_m)}
        residual_m = rot.subtract(self.position_m, rot.add(position_m, arm_m))
        return Linearisation(residual_m, jacobian, self.variance_m2)


@dataclass
class PoseReset(Measurement):
    """The IMU's pose, from the user or from the state file. Navigation starts again from it."""

    position_m: Vector
    q: Quaternion
    variance_m2: float
    heading_variance_rad2: float


@dataclass
class CovarianceInflation(Measurement):
    """After a gap, saturation or shock, the IMU may have missed changes of this size."""

    attitude_rad: float
    velocity_mps: float


@dataclass
class ImuChange(Measurement):
    """From now on, wheels or odometry stand in for these parts of the IMU."""

    missing: MissingImuParts


class ZeroVelocity(Aid):
    """The zero-velocity update (ZUPT)."""

    source = "zero_velocity"
    is_body_velocity, measured_block = True, VELOCITY

    def linearise(self, state: State, h_s: float) -> Linearisation:
        residual_mps = rot.scaled(state.motion.velocity_mps, -1.0)
        return Linearisation(residual_mps, {VELOCITY: EYE}, (REST_SD_MPS**2,) * 3)


@dataclass
class ZeroRate(Aid):
    """The zero angular rate update (ZARU): at rest, the gyro reads its bias."""

    source = "zero_rate"
    measured_block = GYRO_BIAS

    rate_radps: Vector
    variance_rad2ps2: Vector

    def linearise(self, state: State, h_s: float) -> Linearisation:
        residual_radps = rot.subtract(self.rate_radps, state.gyro_bias_radps)
        return Linearisation(residual_radps, {GYRO_BIAS: EYE}, self.variance_rad2ps2)
