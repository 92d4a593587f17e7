"""Integrates the estimator's latest state up to each IMU sample, and gives the base's pose."""

import math
from collections.abc import Sequence

import numpy as np

from ..estimator.cascade import Cascade
from ..estimator.handover import START_SD
from ..estimator.observer.gain_laws import UNKNOWN_HEADING_RAD2
from ..estimator.states import ATTITUDE, HEADING, INERTIAL, POSITION
from ..geometry import rotation as rot
from ..geometry.earth import Earth
from ..geometry.rotation import IDENTITY, ZERO, Array, Quaternion, Vector
from ..geometry.strapdown import Motion, PlainMotion, Step, integrate
from ..sensors.common.mounting import Mounting
from ..sensors.vehicles.wheeled import AXLE, SLIP_PITCH
from .estimate import Estimate, Status, Uncertainty

# At 1 Hz, two fixes are then missing. For slower fixes it is multiplied by their period.
COASTING_AFTER_S = 2.5
# Empirical limits of the heading's deviation. The hysteresis keeps the status steady.
FOUND_BELOW_RAD, KEPT_BELOW_RAD = 0.35, 0.45
UNKNOWN_COVARIANCE = np.diag([1.0, 1.0, UNKNOWN_HEADING_RAD2] + [1e4] * 3 + [1e12] * 3)
RATE_VARIANCE_RAD2PS2 = 0.01**2  # This is typical of one sample of a MEMS gyro on a vehicle.
MOVING_NIS = 25.0  # Five deviations keep false alarms rare in a test that runs at every fix.
CREEP_SD_MPS = 0.3  # Empirical: a vehicle can move about this fast without any vibration.
# This only limits the cost. More steps are integrated faster in one call than one by one, for the
# filter to reuse.
MAX_SHARED_STEPS = 4
OUT_OF_RANGE = 1e30  # This is far above any real value, and its square does not overflow.
_POSITION = INERTIAL.at[POSITION]
_DRIFTING = ([HEADING, *INERTIAL.indices(POSITION)],) * 2
_HORIZONTAL_POSITION = slice(_POSITION.start, _POSITION.stop - 1)


class OutputPredictor:
    """Predicts the output from one state of the estimator. Each update makes a new predictor."""

    status: Status

    def __init__(
        self,
        estimator: Cascade,
        steps: Sequence[Step],
        earth: Earth,
        mounting: Mounting,
        imu_is_plausible: bool,
        before: "OutputPredictor | None",
        max_position_sd_m: float,
        q_correction: Quaternion,
        heading_is_unreliable: bool,
    ) -> None:
        best = estimator.best
        motion, gravity_mps2 = best.motion, estimator.front_end.gravity_mps2
        trusted = estimator.front_end.has_position and imu_is_plausible
        covariance = estimator.covariance() if trusted else UNKNOWN_COVARIANCE
        if trusted and heading_is_unreliable:
            covariance[HEADING, HEADING] = UNKNOWN_HEADING_RAD2
        limit_rad = (
            KEPT_BELOW_RAD if before and before.status is Status.NAVIGATING else FOUND_BELOW_RAD
        )
        has_heading = covariance[HEADING, HEADING] < limit_rad**2
        self._is_dead_reckoned = trusted and estimator.front_end.is_dead_reckoning
        if trusted and not (has_heading or estimator.filters or self._is_dead_reckoned):
            # Without a heading the observer's errors are far from Gaussian.
            covariance[HEADING, HEADING] = UNKNOWN_HEADING_RAD2
        chassis, self._late_s, self._speed_share = mounting.chassis, 0.0, _speed_share(estimator)
        if trusted and chassis.lever_m != ZERO:
            shift = np.eye(len(covariance))
            shift[_POSITION, INERTIAL.at[ATTITUDE]] = -rot.skew(
                rot.rotate(motion.q, chassis.lever_m)
            )
            covariance = shift @ covariance @ shift.T
        self._local: Array | None = None
        if self._is_dead_reckoned:
            self._local = _never_smaller(covariance, before._local if before else None)
            # The observer's variances are not valid in the first second.
            if not estimator.filters:
                self._local[_DRIFTING] = START_SD**2
            covariance = with_unknown_origin(covariance, motion.velocity_mps)
        is_too_uncertain = (
            max(covariance.diagonal()[_HORIZONTAL_POSITION].tolist()) > max_position_sd_m**2
        )
        self.status = _status(
            estimator, has_heading, sum([step[0] for step in steps]), is_too_uncertain
        )
        self._motions: list[PlainMotion] = []
        if earth.map_from_world and self.status is not _WAITING:
            q = earth.map_from_world[0]
            gravity_mps2 = rot.rotate(q, gravity_mps2)
            motion = Motion(
                rot.multiply(q, motion.q),
                rot.rotate(q, motion.velocity_mps),
                earth.to_map(motion.position_m),
            )
        elif estimator.filters and len(steps) <= MAX_SHARED_STEPS:
            estimator.filters[0].ahead = self._motions
        self._constants = (best.gyro_bias_radps, best.accel_bias_mps2, gravity_mps2)
        self._motion: PlainMotion = motion
        for batch in (steps,) if len(steps) > MAX_SHARED_STEPS else zip(steps, strict=True):
            self._motion = integrate(self._motion, batch, *self._constants)
            self._motions.append(self._motion)
        (x, y, z, w), velocity_mps, position_m = self._motion
        variances = covariance.diagonal().tolist()
        size = math.hypot(x, y, z, w, *velocity_mps, *position_m, *variances)
        if not size < OUT_OF_RANGE or min(variances) < 0.0:
            raise ArithmeticError("the estimate is out of range")
        self._map_frame = earth.map_frame
        self._antenna_m: Vector | None = None
        self._insignificant_m: Vector | None = None
        if q_correction != IDENTITY:
            chassis = chassis._replace(q_imu_base=rot.multiply(chassis.q_imu_base, q_correction))
        if estimator.filters and self._is_dead_reckoned:
            # On most bases these states are exactly zero, so their noise must not move the pose.
            kalman = estimator.filters[0]
            self._insignificant_m = rot.add(
                kalman.insignificant_shift_m(AXLE), kalman.insignificant_shift_m(SLIP_PITCH)
            )
        elif estimator.filters:
            kalman = estimator.filters[0]
            self._late_s = kalman.significant_delay_s()
            if not estimator.front_end.lever_is_given:
                self._antenna_m = (
                    None if (lever_m := kalman.significant_lever_m()) == ZERO else lever_m
                )
        self._chassis = None if chassis == (IDENTITY, ZERO) else chassis
        self._q_base_imu = rot.inverse(chassis.q_imu_base)
        q_map_base = rot.multiply(motion.q, chassis.q_imu_base)
        self.uncertainty = Uncertainty(
            covariance, q_map_base, motion.velocity_mps, RATE_VARIANCE_RAD2PS2, self._local
        )

    def advance(self, time_ns: int, steps: Sequence[Step], rate: Vector, force: Vector) -> Estimate:
        """Advances by one step or by none. ``rate`` and ``force`` are the newest IMU sample's."""
        gyro_bias, accel_bias, gravity = self._constants
        if steps:
            self._motion = integrate(self._motion, steps, gyro_bias, accel_bias, gravity)
            self._motions.append(self._motion)
        q, velocity, position = self._motion
        rate = (rate[0] - gyro_bias[0], rate[1] - gyro_bias[1], rate[2] - gyro_bias[2])
        force = (force[0] - accel_bias[0], force[1] - accel_bias[1], force[2] - accel_bias[2])
        if self._late_s:
            position = rot.add(position, velocity, self._late_s)
        elif self._speed_share < 1.0:
            velocity = rot.scaled(velocity, self._speed_share)
        if self._insignificant_m:
            position = rot.subtract(position, self._insignificant_m)
        elif self._antenna_m:
            position = rot.subtract(position, rot.rotate(q, self._antenna_m))
        if self._chassis:
            q_imu_base, lever_m = self._chassis
            if lever_m != ZERO:
                position = rot.add(position, rot.rotate(q, lever_m))
                velocity = rot.add(velocity, rot.rotate(q, rot.cross(rate, lever_m)))
            q = rot.multiply(q, q_imu_base)
            rate, force = rot.rotate(self._q_base_imu, rate), rot.rotate(self._q_base_imu, force)
        if self.status is _WAITING and not self._is_dead_reckoned:
            position = velocity = ZERO
        fields = (
            time_ns,
            self.status,
            position,
            velocity,
            q,
            rate,
            force,
            self.uncertainty,
            self._map_frame,
        )
        return _new(Estimate, fields)


_WAITING = Status.WAITING
_new = tuple.__new__  # This builds a named tuple in half the time.


def _speed_share(estimator: Cascade) -> float:
    """The factor that reduces a speed which is probably only the noise of the fixes.

    It is below 1 only if no filter runs, the IMU's force is steady, and the speed is not
    significant.
    """
    observer = estimator.front_end.observers.aided
    if estimator.filters or not observer.steady_force_mps2:
        return 1.0
    variance = observer.velocity_variance
    if math.hypot(*observer.motion.velocity_mps) ** 2 > MOVING_NIS * variance:
        return 1.0
    return CREEP_SD_MPS**2 / (CREEP_SD_MPS**2 + variance)


def _never_smaller(covariance: Array, before: Array | None) -> Array:
    """A pose in ``odom`` is never corrected, so its variance must never decrease."""
    local = covariance.copy()
    if before is not None:
        local[_DRIFTING] = np.maximum(local[_DRIFTING], before[_DRIFTING])
    return local


def with_unknown_origin(covariance: Array, velocity_mps: Vector) -> Array:
    """The covariance in a frame whose position and heading are unknown.

    The covariance of the velocity in the body frame does not change.
    """
    turn = np.array((*rot.UP, *rot.cross(rot.UP, velocity_mps), *ZERO))
    wider: Array = covariance + UNKNOWN_HEADING_RAD2 * np.outer(turn, turn)
    wider[_POSITION, _POSITION] = UNKNOWN_COVARIANCE[_POSITION, _POSITION]
    return wider


def _status(
    estimator: Cascade, has_heading: bool, ahead_s: float, is_too_uncertain: bool
) -> Status:
    if not estimator.front_end.has_position or estimator.front_end.is_dead_reckoning:
        return Status.WAITING
    if is_too_uncertain:
        return Status.LOST
    since_fix_s = estimator.best.since_used_fix_s + ahead_s
    if since_fix_s > COASTING_AFTER_S * estimator.front_end.observers.unaided.usual_fix_period_s:
        return Status.COASTING
    return Status.NAVIGATING if has_heading else Status.HEADING_UNKNOWN
