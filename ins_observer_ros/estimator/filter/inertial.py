"""The filter's prediction step, and the adaptation of the IMU's noise and of the gyro's bias.

    x <- f(x, IMU steps),    P <- F P F^T + Q

This is the error-state filter of Sola, "Quaternion kinematics for the error-state Kalman filter"
(2017), with the attitude's error in the world frame. F and Q are in ``process_model``.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...geometry import rotation as rot
from ...geometry.rotation import ZERO, Array, Vector, add, subtract
from ...geometry.strapdown import Motion, PlainMotion, integrate
from ..interval import Interval
from ..settings import Settings
from ..states import (
    ACCEL_BIAS,
    ATTITUDE,
    FIX_DELAY,
    FIX_DRIFT,
    GYRO_BIAS,
    GYRO_SCALE,
    HEADING,
    INERTIAL,
    LEVER,
    MOTION,
    MOUNTING_YAW,
    POSITION,
    TURN_SCALE,
    UP,
    VELOCITY,
    State,
)
from . import gyro_bias, noise
from . import process_model as model
from .covariance import Update
from .error_state import ErrorState
from .noise import NoiseLevels
from .process_model import Propagation
from .vibration import Vibration

MAX_NIS = 25.0  # This is five deviations. A larger innovation is an outlier.
SETTLED_S = 10.0  # Until this age, a filter's corrections are its convergence.
MIN_CORRELATED_SHARE = 0.001  # This keeps the noise levels that scale with it above zero.
BODY_VELOCITY_LIFE_S = 1.0  # This is the period of the slowest aid.
SPIN_MEMORY_S = 5.0  # The gyro's scale error cancels in shorter turns in both directions.
FAST_TURN_RADPS = 1.2  # From this rate, the gyro's scale matters as much as an uncalibrated bias.

_ATTITUDE, _VELOCITY, _POSITION, _GYRO_BIAS, _LEVER = (
    INERTIAL.at[block] for block in (ATTITUDE, VELOCITY, POSITION, GYRO_BIAS, LEVER)
)
_FIX_DELAY = INERTIAL.at[FIX_DELAY].start


class Transition(NamedTuple):
    """A propagation, as it is needed to predict a measurement from within its interval."""

    F: Array
    change: Array
    """The change that it made to the values of the states."""
    process_noise: Array
    h_s: float


class InertialFilter(ErrorState):
    is_dead_reckoning = False
    bias_may_drift = True
    """Whether the gyro's bias drifts in proportion to its size. Only the smoother sets it False."""

    def __init__(
        self,
        motion: Motion,
        variances: Sequence[float],
        gyro_bias_radps: Vector,
        gyro_bias_sd_radps: float,
        lever_sd_m: float,
        fix_variance_m2: Vector,
        levels: NoiseLevels,
        settings: Settings,
    ) -> None:
        """``variances`` are those of attitude, velocity and position."""
        super().__init__(motion, gyro_bias_radps, gyro_bias_sd_radps)
        self.noise, self._vibration = levels, Vibration()
        self.age_s = self.since_fix_s = self.since_used_fix_s = 0.0
        self.fix_shift_s = self.log_likelihood = 0.0
        self._fix_variance_m2, self._settings, self._is_resting = fix_variance_m2, settings, False
        self._trend, self._since_correction_s = gyro_bias.CorrectionTrend(), 0.0
        self._spin_radps = self._rate_radps = self.acceleration_mps2 = ZERO
        self._uncorrected_mps, self._since_body_velocity_s = motion.velocity_mps, math.inf
        self._transition: Transition | None = None
        self.ahead: list[PlainMotion] = []
        """The motion after each of the next IMU steps, where the output has already integrated it.
        """
        self._inflate({
            ATTITUDE: variances[_ATTITUDE],
            VELOCITY: variances[_VELOCITY],
            POSITION: variances[_POSITION],
            GYRO_BIAS: [gyro_bias_sd_radps**2] * GYRO_BIAS.size,
            ACCEL_BIAS: [ACCEL_BIAS.sd**2] * ACCEL_BIAS.size,
            LEVER: [lever_sd_m**2] * LEVER.size,
            FIX_DRIFT: [self.noise_levels()[noise.DRIFT]] * FIX_DRIFT.size,
            FIX_DELAY: [FIX_DELAY.sd**2],
        })  # fmt: skip

    def begin_dead_reckoning(self) -> None:
        """The frame is the base's own at this moment, and no fix's error moves the position."""
        self.is_dead_reckoning, self._fix_variance_m2 = True, ZERO
        self._inflate({FIX_DRIFT: [0.0] * FIX_DRIFT.size}, reset=True)
        self._covariance = self._covariance.merged()

    def noise_levels(self) -> tuple[float, ...]:
        """The squared density of each source, in its own units."""
        gyro, gyro_dynamic, accel, accel_dynamic, white, walk, walk_up, drift = self.noise.variances
        given_gyro, given_accel = self._given_imu_noise
        east_m2, north_m2, up_m2 = self._fix_variance_m2
        correlated = max(self.noise.correlated_share, MIN_CORRELATED_SHARE)
        level_m2 = 0.5 * correlated * (east_m2 + north_m2)
        return (
            given_gyro**2 if given_gyro else gyro * self._vibration.gyro,
            0.0 if given_gyro else gyro_dynamic * self._vibration.gyro,
            given_accel**2 if given_accel else accel * self._vibration.accel,
            0.0 if given_accel else accel_dynamic,
            white,
            walk * level_m2,
            walk_up * correlated * up_m2,
            drift * level_m2,
        )

    @property
    def heading_variance_rad2(self) -> float:
        return float(self._covariance.total.item(HEADING, HEADING))

    @property
    def state(self) -> State:
        return self._state_with(self.motion, self._rate_radps, self._values.tolist())

    def _state_with(self, motion: Motion, rate_radps: Vector, values: list[float]) -> State:
        return State(
            motion,
            self.gyro_bias_radps,
            rate_radps,
            self.acceleration_mps2,
            self._settings.chassis,
            self.layout,
            values,
            self.fix_shift_s,
            motion,
            self.is_dead_reckoning,
        )

    @property
    def _given_imu_noise(self) -> tuple[float | None, float | None]:
        return self._settings.gyro_noise_radps_rthz, self._settings.accel_noise_mps2_rthz

    def _propagate(self, interval: Interval) -> None:
        steps, h_s, gravity_mps2, is_resting = interval[:4]
        if not interval.missing.gyro:
            self._vibration = self._vibration.after(steps, h_s)
        self._is_resting = is_resting
        if is_resting:
            steps = [(step[0], *self.gyro_bias_radps, *step[4:]) for step in steps]
        before, biases = self.motion, (self.gyro_bias_radps, self.accel_bias_mps2)
        # The last step may be cut short by the interval's end, so it is always integrated here.
        done = 0 if is_resting else min(len(self.ahead), len(steps) - 1)
        start = self.ahead[done - 1] if done else before
        after = Motion(*integrate(start, steps[done:], *biases, gravity_mps2))
        is_aided = self._since_body_velocity_s < BODY_VELOCITY_LIFE_S
        uncorrected_mps = self._uncorrected_mps if is_aided else None
        moved = Propagation(
            before, after, h_s, gravity_mps2, is_resting, uncorrected_mps, interval.missing
        )

        if applied_scale := interval.missing.wheel_turn_scale:
            self._add_blocks((TURN_SCALE,))
        F = model.transition(self.layout, moved, self._corrected_rad)
        if self.is_dead_reckoning:
            F[_POSITION, _LEVER] = F[_POSITION, _FIX_DELAY] = 0.0
        variances, levels = self._covariance.total.diagonal().tolist(), self.noise_levels()
        drifting_radps = self.gyro_bias_radps if self.bias_may_drift else ZERO
        added = model.process_noise(
            self.layout, moved, levels, variances, self.since_used_fix_s, drifting_radps
        )
        values, self._values = self._values, F.dot(self._values)
        if self.fix_shift_s:
            self._values[_POSITION] -= self.fix_shift_s * F[_POSITION, _FIX_DELAY]
        if applied_scale:
            by_turn_scale = F[HEADING, self.layout.at[TURN_SCALE]].item()
            self._values[HEADING] -= (applied_scale - 1.0) * by_turn_scale
        model.attenuate_delay_column(F, moved)
        if is_aided and self.layout.scales:
            model.couple_velocity_to_scale(F, self.layout.scales[0], self._values, moved)
        self._covariance = self._covariance.propagated(F, added, model.shared_noise(self.layout))
        self.motion, self._transition = after, Transition(F, self._values - values, added, h_s)
        self._correct_motion(self._values[MOTION].tolist())
        self._values[MOTION] = 0.0

        self._rate_radps = subtract(steps[-1][1:4], self.gyro_bias_radps)
        self.acceleration_mps2 = rot.scaled(subtract(after[1], before.velocity_mps), 1.0 / h_s)
        self._uncorrected_mps, self._corrected_rad = self.motion.velocity_mps, ZERO
        self._since_body_velocity_s += h_s
        self.since_fix_s += h_s
        self.since_used_fix_s += h_s
        self._since_correction_s += h_s
        self.age_s += h_s
        share = min(h_s / SPIN_MEMORY_S, 1.0)
        self._spin_radps = add(
            self._spin_radps, subtract(self._rate_radps, self._spin_radps), share
        )
        if math.hypot(*self._spin_radps) > FAST_TURN_RADPS:
            self._add_blocks((GYRO_SCALE,))

    def _narrow_gyro_bias(self) -> None:
        covariance = self._covariance.total[_GYRO_BIAS, _GYRO_BIAS]
        prior = self._gyro_bias_prior
        if narrowed := prior.narrowed(self.motion.q, self.gyro_bias_radps, covariance):
            self._gyro_bias_prior, update = narrowed
            self._correct(self._prepare_update(update))

    def _correct_and_detect_bias_step(self, update: Update) -> None:
        """Attitude corrections in a constant direction mean that the gyro's bias has changed."""
        if self.is_dead_reckoning:  # A change of the bias cannot be told from wheels that lag.
            self._correct(update)
            return
        before_rad2, mounting_rad = self.base_attitude_variance_rad2(), self.value(MOUNTING_YAW)
        correction_rad = add(self._correct(update), rot.UP, self.value(MOUNTING_YAW) - mounting_rad)
        if self.age_s < SETTLED_S or self._is_resting:  # At rest, the gyro is not integrated.
            return
        after_rad2 = self.base_attitude_variance_rad2()
        gained_rad2, h_s = subtract(before_rad2, after_rad2), self._since_correction_s
        self._trend = self._trend.after(correction_rad, gained_rad2, h_s)
        self._since_correction_s = 0.0
        if error_rad := self._trend.error_rad(after_rad2):
            wander_m = math.sqrt(self.noise.correlated_share * max(self._fix_variance_m2[:UP]))
            distance_m = gyro_bias.TREND_MEMORY_S * math.hypot(*self.motion.velocity_mps)
            if wander_m > gyro_bias.MAX_WANDER_RAD * distance_m:
                return
            squares = np.square(error_rad)
            in_imu = squares.dot(rot.to_matrix(self.motion.q) ** 2) / gyro_bias.TREND_MEMORY_S**2
            self._inflate({ATTITUDE: squares.tolist(), GYRO_BIAS: in_imu.tolist()})
            self._trend = gyro_bias.CorrectionTrend()
            self._gyro_bias_prior = gyro_bias.BiasPrior(0.0)

    def base_attitude_variance_rad2(self) -> Vector:
        """The base's heading is known better than the IMU's, whose mounting is uncertain."""
        P = self._covariance.total
        east, north, heading = P.diagonal()[_ATTITUDE].tolist()
        if at := self.layout.at.get(MOUNTING_YAW):
            heading += 2.0 * P.item(HEADING, at.start) + P.item(at.start, at.start)
        return east, north, max(heading, 0.0)
