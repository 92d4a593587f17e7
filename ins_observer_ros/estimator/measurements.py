"""Measurements as the estimators take them: checked, in the world frame, about the IMU.

The world frame is east, north, up at the first fix. A lever is a point in the IMU's frame.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from ..geometry import rotation as rot
from ..geometry.rotation import FORWARD, UP, ZERO, Array, Quaternion, Vector
from ..geometry.strapdown import Step
from ..paper.gains import PaperGains
from .gate import Innovation, Verdict
from .snapshot import Snapshot
from .states import (
    ATTITUDE,
    COMPLETE,
    GYRO_BIAS,
    POSITION,
    VELOCITY,
    Assignment,
    Block,
    Chassis,
    Linearisation,
    Missing,
    Priors,
    State,
)

if TYPE_CHECKING:
    from .filter.kalman import KalmanFilter
    from .observer.aided import AidedObserver

Outcome = Innovation | str | None
"""What became of a measurement: a fix's innovation, why an aid was dropped, or None if used."""

EYE = np.eye(3)
AID_PERIOD_S = 0.09  # faster aids repeat their errors, and only cost time
REST_SD_MPS = 0.01  # a parked vehicle's rocking
STEEPEST_BEARING = 0.1  # the cotangent of 84 degrees: steeper, a direction has no bearing


class WheelMotion(NamedTuple):
    """In the base's axes. None stands for what the wheels do not report."""

    source: str
    forward_mps: float
    left_mps: float | None
    yaw_rate_radps: float | None
    is_still: bool


class Measurement(ABC):
    """It goes first to the observers, and then, unless they drop it, to the filter."""

    repeats_within_m: float | None = None
    """If it repeats the last one's position exactly: how far the vehicle may have moved since."""
    resolution_m = 0.0
    """It repeats the position while the vehicle moves by less, and is right to do so."""
    shift_s = 0.0
    """The estimated part of its delay that has been taken off its time already."""
    refutes_filter = False
    """That part has just been found to be far from what the filter believed."""

    @property
    def wheels(self) -> "WheelMotion | None":
        """What it says of the base's own motion, if it comes from wheels."""
        return None

    @property
    def kind(self) -> object:
        """What tells one source's measurements from another's."""
        return type(self)

    def informed(self, observers: "AidedObserver", h_s: float) -> "Measurement":
        """The same, with what earlier ones have shown, such as their noise."""
        return self

    @abstractmethod
    def to_observers(self, observers: "AidedObserver", h_s: float) -> Outcome:
        """``h_s`` is the time since the last one of its kind."""

    @abstractmethod
    def to_filter(self, kalman: "KalmanFilter", h_s: float) -> Outcome: ...


@dataclass
class Position(Measurement):
    """p + R lever. An infinite vertical variance means that there was no altitude."""

    position_m: Vector
    variance_m2: Vector
    lever_m: Vector
    gravity_mps2: Vector
    """At that place."""
    lever_is_given: bool = False
    has_altitude: bool = True
    heading: "Aid | None" = None
    """From a pose's orientation."""
    assumed_m2: float = 0.0
    """If the fix reports no variance: the horizontal one that its estimate starts from."""

    def informed(self, observers: "AidedObserver", h_s: float) -> "Position":
        observers.fixes_have_altitude = self.has_altitude
        height = None if self.has_altitude else observers.aided_height()
        share = observers.reckoning.fix_deviation.share if self.assumed_m2 else 1.0
        if height is None and share == 1.0:
            return self
        informed, (east, north, up) = copy(self), self.variance_m2
        informed.variance_m2 = share * east, share * north, share * up if self.has_altitude else up
        if height:
            up_m = height[0] + rot.rotate(observers.observer.motion.q, self.lever_m)[2]
            informed.position_m = (*self.position_m[:2], up_m)
            informed.variance_m2 = (*informed.variance_m2[:2], height[1])
        return informed

    def to_observers(self, observers: "AidedObserver", h_s: float) -> Outcome:
        innovation = observers.observe_position(self, h_s)
        if self.heading and innovation.verdict is not Verdict.REJECT:
            observers.offer(self.heading)
        return innovation

    def to_filter(self, kalman: "KalmanFilter", h_s: float) -> Outcome:
        return kalman.observe_position(self)

    def linearise(self, state: State, h_s: float) -> Linearisation:
        q, _, position_m = state.motion
        arm_m = rot.rotate(q, self.lever_m)
        jacobian = {POSITION: EYE} if arm_m == ZERO else {POSITION: EYE, ATTITUDE: -rot.skew(arm_m)}
        residual_m = rot.subtract(self.position_m, rot.add(position_m, arm_m))
        return Linearisation(residual_m, jacobian, self.variance_m2)


@dataclass
class PoseReset(Measurement):
    """The user's word on where the IMU is."""

    position_m: Vector
    q: Quaternion
    variance_m2: float
    heading_variance_rad2: float

    def to_observers(self, observers: "AidedObserver", h_s: float) -> None:
        observers.set_pose(self)

    def to_filter(self, kalman: "KalmanFilter", h_s: float) -> None:
        """A pose ends the running filter, and the next starts from the observer."""


@dataclass
class CovarianceInflation(Measurement):
    """The IMU was silent, clipped or struck, and may have missed this much."""

    attitude_rad: float
    velocity_mps: float

    def to_observers(self, observers: "AidedObserver", h_s: float) -> None:
        observers.doubt(self.attitude_rad, self.velocity_mps)

    def to_filter(self, kalman: "KalmanFilter", h_s: float) -> None:
        kalman.widen(self.attitude_rad**2, self.velocity_mps**2)


@dataclass
class ImuChange(Measurement):
    """From now on, wheels or odometry stand in for these parts of the IMU."""

    missing: Missing

    def to_observers(self, observers: "AidedObserver", h_s: float) -> None:
        observers.missing = self.missing

    def to_filter(self, kalman: "KalmanFilter", h_s: float) -> None:
        """Each interval tells it."""


class Aid(Measurement):
    """An optional measurement. A sensor's or a vehicle's module says what it means."""

    shows_direction: ClassVar[bool] = True
    """Whether it tells driving forward from driving backward."""
    is_body_velocity: ClassVar[bool] = False
    """Such a velocity turns with the heading, and so says nothing about it."""
    patience_s: ClassVar[float] = math.inf
    """After the filter has refused it for this long, it is anchored anew."""
    jumps: ClassVar[Block | None] = None
    """The block that it measures directly, and that may have changed unseen by the IMU."""

    def to_observers(self, observers: "AidedObserver", h_s: float) -> Outcome:
        return observers.observe_aid(self, h_s)

    def to_filter(self, kalman: "KalmanFilter", h_s: float) -> Outcome:
        return kalman.observe_aid(self, h_s)

    def observe(self, observers: "AidedObserver", h_s: float) -> str | None:
        """Checks it and gives the observer its vector pair, or says why it is dropped."""
        return None

    def see_misfit(self, observers: "AidedObserver", residual: Sequence[float], S: Array) -> None:
        """The filter's innovation was larger than chance explains. ``S`` is its covariance."""

    def carried(self, state: State, previous: Any) -> Sequence[Assignment] | None:
        """What becomes of its states since the last sample; None if the two are not linked."""
        return ()

    def anchors(self, state: State) -> Sequence[Assignment]:
        """For an aid with an arbitrary origin: the states with which this sample fits exactly."""
        return ()

    @abstractmethod
    def linearise(self, state: State, h_s: float) -> Linearisation | None:
        """None if it says nothing in this state."""


class ZeroVelocity(Aid):
    """The zero-velocity update (ZUPT)."""

    is_body_velocity, jumps = True, VELOCITY

    def linearise(self, state: State, h_s: float) -> Linearisation:
        residual_mps = rot.scaled(state.motion.velocity_mps, -1.0)
        return Linearisation(residual_mps, {VELOCITY: EYE}, (REST_SD_MPS**2,) * 3)


@dataclass
class ZeroRate(Aid):
    """The zero-rate update (ZARU): at rest, the gyro reads its bias."""

    jumps = GYRO_BIAS

    rate_radps: Vector
    variance_rad2ps2: Vector

    def linearise(self, state: State, h_s: float) -> Linearisation:
        residual_radps = rot.subtract(self.rate_radps, state.gyro_bias_radps)
        return Linearisation(residual_radps, {GYRO_BIAS: EYE}, self.variance_rad2ps2)


class Bearing(NamedTuple):
    """Seen from above, R direction points along ``yaw_rad``."""

    direction_imu: Vector
    yaw_rad: float
    variance_rad2: float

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


class Interval(NamedTuple):
    """A stretch of IMU data, and what was believed at its end. The filter runs on these."""

    steps: Sequence[Step]
    duration_s: float
    gravity_mps2: Vector
    resting_rate_radps: Vector | None
    """What the gyro read, if the vehicle stood still."""
    measurement: Measurement | None
    period_s: float
    """Since the last measurement of its kind."""
    constraints: tuple[tuple[Aid, float], ...] = ()
    """What the vehicle's model and the measurement add, each with the time for which it stands."""
    missing: Missing = COMPLETE


class Constraint(Snapshot):
    """What a kind of vehicle cannot do. It hears all that happens, and may add measurements."""

    def see_fix(
        self, observers: "AidedObserver", fix: Position, innovation: Innovation, h_s: float
    ) -> None:
        """``innovation`` is the unaided observer's."""

    def constrain(self, observers: "AidedObserver", interval: Interval) -> Interval:
        return interval

    def review(self, observers: "AidedObserver", kalman: "KalmanFilter") -> None:
        """The running filter has taken the interval. It is to be read, not changed."""


class Settings(NamedTuple):
    """What the estimator is told about the vehicle. A noise density of None is estimated."""

    use_filter: bool
    paper_gains: PaperGains | None
    chassis: Chassis
    constraints: tuple[type[Constraint], ...]
    gyro_noise_radps_rthz: float | None
    accel_noise_mps2_rthz: float | None
    knows_forward: bool = True
    """False while the IMU's yaw on the base has yet to be found."""
    priors: Priors = {}  # noqa: RUF012 (never changed)
    detects_standstill: bool = False
    """Without wheels too."""
    origin: tuple[Vector, float] = (ZERO, 0.0)
    """The base's position and yaw when dead reckoning begins."""

    @property
    def forward_imu(self) -> Vector:
        return rot.rotate(self.chassis.q_imu_base, FORWARD)

    @property
    def up_imu(self) -> Vector:
        return rot.rotate(self.chassis.q_imu_base, UP)
