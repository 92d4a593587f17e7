"""The error-state Kalman filter. Each measurement brings its own prediction and Jacobian."""

import math
from collections.abc import Sequence

import numpy as np

from ...geometry import rotation as rot
from ...geometry.geodesy import STANDARD_GRAVITY_MPS2
from ...geometry.rotation import ZERO, Array, Vector, add, subtract
from ...geometry.strapdown import Motion, PlainMotion, integrate
from ..gate import Gate, Innovation, Verdict, mean_square
from ..integrity import FRESH_S
from ..measurements import Aid, Interval, Outcome, Position, Settings, ZeroVelocity
from ..states import (
    ACCEL_BIAS,
    ATTITUDE,
    FIX_DELAY,
    FIX_DRIFT,
    FIX_WANDER,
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
    Assignment,
    Block,
    Linearisation,
    State,
    column,
)
from . import gyro_bias, noise
from . import process_model as model
from .covariance import Update
from .error_state import ErrorState
from .noise import NoiseLevels
from .process_model import Propagation
from .vibration import Vibration

MAX_SQUARE = 25.0  # five deviations: an aid with a larger normalised innovation is left out
JUMP_SQUARE = 12.0  # chi-square with three degrees of freedom exceeds it once in 135
LINEAR_RANGE_M = 200.0  # an outage that leaves more doubt than this is beyond the error model,
LINEAR_RANGE_SD = 10.0  # unless it is within this many of the fixes' own deviations
LEAST_LASTING_SHARE = 0.001  # keeps the levels that scale with it from vanishing
BODY_VELOCITY_LIFE_S = 1.0  # the period of the slowest aid
MISSED_MPS = 1.0  # a shock of 10 g between two samples at 100 Hz
TILT_SHARE, MOST_TILT_RAD = 0.25, 0.05  # two such jumps in a row then bring it within the gate
LEAP_M = 0.5  # a dead-reckoned pose is for steering by, and must not jump by a robot's width
SLIP_S = 1.0  # wheels that disagree with the IMU by more, and for longer, are taken to be right
SPIN_MEMORY_S = 5.0  # its errors cancel in turns to and fro
NARROWING_S = 1.0  # cost only
SETTLED_S = 10.0  # until then its corrections are convergence, and keep their direction anyway
STEP_SHARE, STEP_LIFE_S = 0.5, 15.0  # even odds of either side; a float solution lasts that long
# Fixes that seem a little early rather show an IMU that is late, and then their time is the true
# one. A second-order low-pass at 10 Hz takes 0.02 s, and the way to the computer some more.
IMU_LAG_S = 0.03
LEAST_LEVER_M = 0.08  # a smaller one is within the antenna's own size
SHOWN_SD = 2.5  # chance exceeds it once in 80, and then only a little is shown
FAST_TURN_RADPS = 1.2  # the gyro's scale then matters as much as an uncalibrated bias
# After drifting from the fixes, the speed may be wrong by this much plus what explains the drift.
STEP_SPEED_MPS, STEP_SPEED_FACTOR = 1.0, 3.0

_ATTITUDE, _VELOCITY, _POSITION, _GYRO_BIAS = (
    INERTIAL.at[block] for block in (ATTITUDE, VELOCITY, POSITION, GYRO_BIAS)
)
_LEVER, _FIX_DELAY = INERTIAL.at[LEVER], INERTIAL.at[FIX_DELAY].start
_PLACES = INERTIAL.indices(POSITION)
_ZERO_VELOCITY = ZeroVelocity()


def beyond_noise(value: float, variance: float) -> float:
    """The value, as far as it stands out from its own noise."""
    share = SHOWN_SD**2 * variance / (value * value + rot.TINY)
    return value * (1.0 - share**2) if share < 1.0 else 0.0


class KalmanFilter(ErrorState):
    is_dead_reckoning = False
    bias_may_drift = True
    """In proportion to the gyro's bias. Only hindsight can rule that out."""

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
        self.noise, self._vibration, self.gate = levels, Vibration(), Gate()
        self.since_fix_s = self.since_used_fix_s = self.log_likelihood = 0.0
        self._fix_variance_m2, self._settings = fix_variance_m2, settings
        self.age_s = self._narrowed_s = self.fix_shift_s = 0.0
        self._has_had_fix = self._is_resting = False
        self._odometry_s = -math.inf
        """Its age when odometry last confirmed its velocity."""
        self._step_m2: Array | None = None
        """The fixes have stepped, and may have been right before."""
        self._trend, self._since_correction_s = gyro_bias.Trend(), 0.0
        self._spin_radps = self._rate_radps = self._acceleration_mps2 = ZERO
        self._uncorrected_mps, self._since_body_velocity_s = motion.velocity_mps, math.inf
        self.ahead: list[PlainMotion] = []
        """The motion after each of the coming steps, as far as the output has integrated it."""
        self.squares: dict[object, float] = {}
        """The last normalised innovation of each kind of aid, squared."""
        self.misfits: tuple[tuple[Aid, Sequence[float], Array], ...] = ()
        """The last interval's aids with a large innovation, that, and its covariance."""
        self._aids: dict[object, tuple[Aid, float]] = {}
        """The last one of each kind, and for how long they have been refused."""
        self._widen({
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
        self._widen({FIX_DRIFT: [0.0] * FIX_DRIFT.size}, afresh=True)
        self._covariance = self._covariance.merged()

    def advance(self, interval: Interval, settings: Settings) -> Outcome:
        self._settings, self.misfits = settings, ()
        if interval.steps:
            self._propagate(interval)
        self.ahead.clear()  # the last snapshot shares this list, and a replay can do without it
        self.ahead = []
        measurement = interval.measurement
        if interval.resting_rate_radps is not None and not (measurement and measurement.wheels):
            self.observe_aid(_ZERO_VELOCITY, interval.duration_s)
        for constraint, h_s in interval.constraints:
            self.observe_aid(constraint, h_s)
        if self.age_s > self._narrowed_s + NARROWING_S:
            self._narrowed_s = self.age_s
            self._narrow_gyro_bias()
            if self._step_m2 is not None:
                self._step_m2 = self._step_m2 * math.exp(-2.0 * NARROWING_S / STEP_LIFE_S)
        return None if measurement is None else measurement.to_filter(self, interval.period_s)

    def covariance(self, *, with_lever: bool = False) -> Array:
        """9 x 9: attitude, velocity, position; of the base's heading, and of the present."""
        layout, (q, velocity_mps, _) = self.layout, self.motion
        T = layout.identity[MOTION].copy()
        if not self.is_dead_reckoning:
            T[_POSITION, _FIX_DELAY] = velocity_mps
        if with_lever and not self.is_dead_reckoning:
            T[_POSITION, layout.at[LEVER]] = -rot.to_matrix(q)
        if mounting := layout.at.get(MOUNTING_YAW):
            T[HEADING, mounting] = 1.0
        covariance: Array = T.dot(self._covariance.total).dot(T.T)
        if self._step_m2 is not None:
            covariance[_PLACES, _PLACES] += self._step_m2
        share = self.noise.possible_lasting_share
        for axis, variance_m2 in zip(_PLACES, self._fix_variance_m2, strict=True):
            covariance[axis, axis] += share * variance_m2
        return covariance

    def shown_delay_s(self) -> float:
        """What is left of the fixes' delay, as far as it stands out from its own noise.

        What the user gave is often exactly right, and must not be traded for a noisy estimate.
        """
        variance = self._covariance.total.item(_FIX_DELAY, _FIX_DELAY)
        delay_s = beyond_noise(self._values.item(_FIX_DELAY), variance)
        return delay_s + max(min(-delay_s, 2.0 * IMU_LAG_S + delay_s), 0.0) - self.fix_shift_s

    def shown_lever_m(self) -> Vector:
        """Likewise for the antenna's offset."""
        x, y, z = self._values[_LEVER].tolist()
        if x * x + y * y + z * z < LEAST_LEVER_M**2:
            return ZERO
        x, y, z = map(beyond_noise, (x, y, z), self._covariance.total.diagonal()[_LEVER].tolist())
        return x, y, z

    def unshown_m(self, block: Block) -> Vector:
        """What a state has added to the position, as far as it is only its own noise."""
        if (at := self.layout.at.get(block)) is None:
            return ZERO
        value, variance = self.value(block), self.variance(block)
        x, y, z = self._covariance.total[_POSITION, at.start].tolist()
        return rot.scaled((x, y, z), (value - beyond_noise(value, variance)) / variance)

    def noise_levels(self) -> tuple[float, ...]:
        """The squared density of each source, in its own units."""
        gyro, gyro_scale, accel, accel_scale, white, walk, walk_up, drift = self.noise.variances
        gyro_pin, accel_pin = self._pinned
        east_m2, north_m2, up_m2 = self._fix_variance_m2
        lasting = max(self.noise.lasting_share, LEAST_LASTING_SHARE)
        level_m2 = 0.5 * lasting * (east_m2 + north_m2)
        return (
            gyro_pin**2 if gyro_pin else gyro * self._vibration.gyro,
            0.0 if gyro_pin else gyro_scale * self._vibration.gyro,
            accel_pin**2 if accel_pin else accel * self._vibration.accel,
            0.0 if accel_pin else accel_scale,
            white,
            walk * level_m2,
            walk_up * lasting * up_m2,
            drift * level_m2,
        )

    @property
    def heading_variance_rad2(self) -> float:
        return float(self._covariance.total.item(HEADING, HEADING))

    @property
    def state(self) -> State:
        return State(
            self.motion,
            self.gyro_bias_radps,
            self._rate_radps,
            self._acceleration_mps2,
            self._settings.chassis,
            self.layout,
            self._values.tolist(),
            self.fix_shift_s,
            self.motion,
            self.is_dead_reckoning,
        )

    @property
    def _pinned(self) -> tuple[float | None, float | None]:
        return self._settings.gyro_noise_radps_rthz, self._settings.accel_noise_mps2_rthz

    def _propagate(self, interval: Interval) -> None:
        steps, h_s, gravity_mps2, rest_radps = interval[:4]
        if not interval.missing.gyro:
            self._vibration = self._vibration.felt(steps, h_s)
        self._is_resting = bool(rest_radps)
        if rest_radps:
            steps = [(step[0], *self.gyro_bias_radps, *step[4:]) for step in steps]
        before, biases = self.motion, (self.gyro_bias_radps, self.accel_bias_mps2)
        done = 0 if rest_radps else min(len(self.ahead), len(steps) - 1)  # the last is cut short
        start = self.ahead[done - 1] if done else before
        after = Motion(*integrate(start, steps[done:], *biases, gravity_mps2))
        is_aided = self._since_body_velocity_s < BODY_VELOCITY_LIFE_S
        uncorrected_mps = self._uncorrected_mps if is_aided else None
        moved = Propagation(
            before, after, h_s, gravity_mps2, bool(rest_radps), uncorrected_mps, interval.missing
        )

        if applied_scale := interval.missing.wheel_turn_scale:
            self._include((TURN_SCALE,))
        F = model.transition(self.layout, moved, self._corrected_rad)
        if self.is_dead_reckoning:
            F[_POSITION, _LEVER] = F[_POSITION, _FIX_DELAY] = 0.0
        variances, levels = self._covariance.total.diagonal().tolist(), self.noise_levels()
        drifting_radps = self.gyro_bias_radps if self.bias_may_drift else ZERO
        added = model.process_noise(
            self.layout, moved, levels, variances, self.since_used_fix_s, drifting_radps
        )
        self._values = F.dot(self._values)
        if self.fix_shift_s:
            self._values[_POSITION] -= self.fix_shift_s * F[_POSITION, _FIX_DELAY]
        if applied_scale:
            self._values[HEADING] -= (applied_scale - 1.0) * F[
                HEADING, self.layout.at[TURN_SCALE]
            ].item()
        model.temper_delay(F, moved)
        if is_aided and self.layout.scales:
            model.tie_scale(F, self.layout.scales[0], self._values, moved)
        self._covariance = self._covariance.propagated(F, added, model.shared_noise(self.layout))
        self.motion = after
        self._absorb(self._values[MOTION].tolist())
        self._values[MOTION] = 0.0

        self._rate_radps = subtract(steps[-1][1:4], self.gyro_bias_radps)
        self._acceleration_mps2 = rot.scaled(subtract(after[1], before.velocity_mps), 1.0 / h_s)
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
            self._include((GYRO_SCALE,))

    def observe_position(self, fix: Position) -> Innovation:
        if fix.shift_s != self.fix_shift_s:
            self._shift_fixes(fix.shift_s)
        self._has_had_fix = True
        (x, y, z), jacobian, (east, north, up), _ = fix.linearise(self.state, self.since_fix_s)
        H = self.layout.matrix(jacobian, POSITION.size)
        if up == math.inf:
            H[UP], z, up = 0.0, 0.0, self._fix_variance_m2[UP]
        white = self.noise.variances[noise.WHITE]
        variances, residual_m = np.zeros((noise.SOURCES, POSITION.size)), np.array((x, y, z))
        variances[noise.WHITE] = white * east, white * north, white * up
        update = Update(self._covariance, H, residual_m, variances)
        self.log_likelihood += update.log_likelihood(MAX_SQUARE)

        # However smooth the fixes have been, one within its reported deviation is no outlier.
        s_x, s_y, s_z = update.S.diagonal().tolist()
        square = 2.0 * mean_square((x, y, z), (s_x + east, s_y + north, s_z + up))
        is_step = self.gate.is_step
        verdict, self.gate = self.gate.judge((x, y, z), square, self.since_fix_s)
        if s_x > LINEAR_RANGE_M**2 + LINEAR_RANGE_SD**2 * white * east:
            verdict, self.gate, is_step = Verdict.FOLLOW, Gate(), False
        if verdict is Verdict.USE:
            self._learn_noise(update)
            if (excess := update.square / JUMP_SQUARE - 1.0) > 0.0:
                # A receiver's solution jumps now and then. That moves the position, and no more.
                self._widen({POSITION: (excess * s_x, excess * s_y, excess * s_z)})
                update = Update(self._covariance, H, residual_m, variances)
            self._correct_and_watch(update)
        elif verdict is Verdict.FOLLOW:
            self._move_by((x, y, z), (east, north, up), keep_velocity=is_step)
        if verdict is not Verdict.REJECT:
            self._fix_variance_m2, self.since_used_fix_s = (east, north, up), 0.0
        self.since_fix_s = 0.0
        return Innovation((x, y, z), (s_x, s_y, s_z), verdict)

    def _shift_fixes(self, shift_s: float) -> None:
        """They are now taken to be earlier, so the position that they describe is a later one."""
        if self._has_had_fix:
            later_m = rot.scaled(self.motion.velocity_mps, shift_s - self.fix_shift_s)
            self.motion = self.motion._replace(position_m=add(self.motion.position_m, later_m))
        elif not self._values[_FIX_DELAY]:
            self._values = self._values.copy()
            self._values[_FIX_DELAY] = shift_s
        self.fix_shift_s = shift_s

    def observe_aid(self, aid: Aid, h_s: float) -> str | None:
        if aid.is_body_velocity:
            self._since_body_velocity_s = 0.0
            self._include_wander()
        previous, refused_s = self._aids.get(aid.kind, (None, 0.0))
        carried = None if previous is None else aid.carried(self.state, previous)
        is_used = carried is None and self._assign(aid.anchors(self.state))
        self._assign(carried or ())
        is_used = is_used or self._takes(aid, h_s, refused_s)
        refused_s = 0.0 if is_used else refused_s + h_s
        if refused_s > aid.patience_s:
            self._assign(aid.anchors(self.state))
        self._aids = {**self._aids, aid.kind: (aid, refused_s)}
        return None if is_used else "outlier"

    def _takes(self, aid: Aid, h_s: float, refused_s: float) -> bool:
        linearised = aid.linearise(self.state, h_s)
        if linearised is None:
            return False
        if aid.jumps is VELOCITY:
            linearised = self._keep_unobservable(linearised)
        update = self._update(linearised)
        self.log_likelihood += update.log_likelihood(MAX_SQUARE)
        self.squares = {**self.squares, aid.kind: update.square}
        if update.square > JUMP_SQUARE:
            self.misfits += ((aid, linearised.residual, update.S),)
        if update.square > MAX_SQUARE and self._allow_jump(aid, linearised, h_s, refused_s):
            update = self._update(linearised)
        if not update.square < MAX_SQUARE:
            return False
        if aid.jumps is GYRO_BIAS and self._would_leap(update):
            variances = self._covariance.total.diagonal()[_GYRO_BIAS].tolist()
            self._widen({GYRO_BIAS: variances}, afresh=True)
            update = self._update(linearised)
        if linearised.repeats > 1.0:
            shared = [linearised.repeats * variance for variance in linearised.variances]
            update = self._update(linearised._replace(variances=shared))
        self._correct_and_watch(update)
        if aid.is_body_velocity and aid.jumps is None:
            self._odometry_s = self.age_s
        return True

    def _would_leap(self, update: Update) -> bool:
        """A bias that is found after a long drive then holds from now on, and not for the past."""
        return self.is_dead_reckoning and math.hypot(*update.apply()[0][_POSITION]) > LEAP_M

    def _keep_unobservable(self, linearised: Linearisation) -> Linearisation:
        """A velocity in the body shows neither the heading nor its own scale.

        That holds in the linear model only if its Jacobian is taken at the same velocity as the
        transition's. This is the observability constraint of a first-estimates Jacobian.
        """
        jacobian = dict(linearised.jacobian)
        is_new = MOUNTING_YAW in jacobian and MOUNTING_YAW not in self.layout.at
        self._include(jacobian)
        if is_new and self.is_dead_reckoning:
            self._tie_heading_to_mounting()
        by_velocity, (x, y, z) = np.asarray(jacobian[VELOCITY]), self._uncorrected_mps
        jacobian[ATTITUDE] = by_velocity.dot(rot.skew((x, y, z)))
        for scale in [block for block in (*jacobian, *self.layout.blocks) if block.is_scale][:1]:
            jacobian[scale] = by_velocity.dot(column(x, y, z)) / -(1.0 + self.value(scale))
        return linearised._replace(jacobian=jacobian)

    def _tie_heading_to_mounting(self) -> None:
        """The frame's x axis is the base's, so the IMU's yaw is as unknown as its mounting."""
        rows = self.layout.identity[HEADING : HEADING + 1].copy()
        rows[0, self.layout.at[MOUNTING_YAW]] = -1.0
        self._covariance = self._covariance.assigned(slice(HEADING, HEADING + 1), rows, 0.0)
        errors = [0.0] * MOTION.stop
        errors[HEADING] = -self.value(MOUNTING_YAW)
        self._absorb(errors)

    def _allow_jump(
        self, aid: Aid, linearised: Linearisation, h_s: float, refused_s: float
    ) -> bool:
        """Widens the covariance for a change that the IMU missed, so that no bias is blamed."""
        if aid.jumps is None:
            return False
        error = np.zeros(self.layout.size)
        jump = np.dot(linearised.residual, linearised.jacobian[aid.jumps])
        error[self.layout.at[aid.jumps]] = jump
        if aid.jumps is VELOCITY:
            jump_mps, fix_sd_m = math.hypot(*jump), math.sqrt(self._fix_variance_m2[0])
            fixes_show_it = self.since_used_fix_s < FRESH_S and not self.is_dead_reckoning
            if fixes_show_it and fix_sd_m < jump_mps * SLIP_S:
                return False
            if self.age_s - self._odometry_s < FRESH_S:
                return False
            if jump_mps > MISSED_MPS and refused_s < SLIP_S and not self._is_resting:
                return False
            error[_POSITION] = (min(refused_s, SLIP_S) + 0.5 * h_s) * jump
            if self._is_resting:
                # A tilt gives the same jump again and again. In motion, so do wheels that lag.
                tilt_rad = TILT_SHARE * math.hypot(*jump[:UP]) / (STANDARD_GRAVITY_MPS2 * h_s)
                self._widen({ATTITUDE: [min(tilt_rad, MOST_TILT_RAD) ** 2] * UP + [0.0]})
        self._covariance = self._covariance.widened_along(error)
        return True

    def widen(self, attitude_rad2: float, velocity_m2ps2: float) -> None:
        self._widen({ATTITUDE: [attitude_rad2] * 3, VELOCITY: [velocity_m2ps2] * 3})

    def _move_by(self, step_m: Vector, variance_m2: Vector, keep_velocity: bool) -> None:
        """Starts the position afresh, without blaming the attitude or the biases."""
        self._widen({POSITION: variance_m2}, afresh=True)
        if keep_velocity:
            self._step_m2 = STEP_SHARE**2 * np.square(step_m)
        else:
            speed_mps = STEP_SPEED_FACTOR * math.hypot(*step_m) / max(self.since_used_fix_s, 1.0)
            self._widen({VELOCITY: [STEP_SPEED_MPS**2 + speed_mps**2] * 3}, afresh=True)
        self.motion = self.motion._replace(position_m=add(self.motion.position_m, step_m))

    def _learn_noise(self, update: Update) -> None:
        score, information = update.score_and_information()
        for source, pinned in zip((noise.GYRO, noise.ACCEL), self._pinned, strict=True):
            if pinned:
                score[source] = information[source] = information[:, source] = 0.0
        learnt = slice(noise.OTHER)
        self.noise = self.noise.improved(
            score[learnt], information[learnt, learnt], self.since_fix_s
        )

    def _narrow_gyro_bias(self) -> None:
        covariance = self._covariance.total[_GYRO_BIAS, _GYRO_BIAS]
        if narrowed := gyro_bias.narrowed_prior(
            self.motion.q, self.gyro_bias_radps, covariance, self._gyro_bias_prior_radps
        ):
            self._gyro_bias_prior_radps = narrowed[0]
            self._correct(self._update(narrowed[1]))

    def _correct_and_watch(self, update: Update) -> None:
        """Corrections that keep their direction mean that the gyro has changed."""
        if self.is_dead_reckoning:  # nothing tells a change of the gyro from wheels that lag
            self._correct(update)
            return
        before_rad2, mounting_rad = self.base_attitude_rad2(), self.value(MOUNTING_YAW)
        correction_rad = add(self._correct(update), rot.UP, self.value(MOUNTING_YAW) - mounting_rad)
        if self.age_s < SETTLED_S or self._is_resting:  # at rest the gyro is not integrated
            return
        after_rad2 = self.base_attitude_rad2()
        gained_rad2, h_s = subtract(before_rad2, after_rad2), self._since_correction_s
        self._trend, self._since_correction_s = (
            self._trend.after(correction_rad, gained_rad2, h_s),
            0.0,
        )
        if error_rad := self._trend.error_rad(after_rad2):
            wander_m = math.sqrt(self.noise.lasting_share * max(self._fix_variance_m2[:UP]))
            way_m = gyro_bias.TREND_MEMORY_S * math.hypot(*self.motion.velocity_mps)
            if wander_m > gyro_bias.MOST_WANDER_RAD * way_m:
                return
            squares = np.square(error_rad)
            in_imu = squares.dot(rot.to_matrix(self.motion.q) ** 2) / gyro_bias.TREND_MEMORY_S**2
            self._widen({ATTITUDE: squares.tolist(), GYRO_BIAS: in_imu.tolist()})
            self._trend, self._gyro_bias_prior_radps = gyro_bias.Trend(), 0.0

    def base_attitude_rad2(self) -> Vector:
        """The base's heading is known better than the IMU's, whose mounting is uncertain."""
        P = self._covariance.total
        east, north, heading = P.diagonal()[_ATTITUDE].tolist()
        if at := self.layout.at.get(MOUNTING_YAW):
            heading += 2.0 * P.item(HEADING, at.start) + P.item(at.start, at.start)
        return east, north, max(heading, 0.0)

    def _include_wander(self) -> None:
        """It begins with the size that its noise keeps it at."""
        if FIX_WANDER not in self.layout.at:
            levels = self.noise_levels()
            walk = levels[noise.WALK] + 2.0 * model.DRIFT_MEMORY_S * levels[noise.DRIFT]
            self._assign(
                [Assignment(FIX_WANDER, (0.0, 0.0), {}, 0.5 * model.WANDER_MEMORY_S * walk)]
            )
