"""The error-state Kalman filter. ``filter_model`` has its states and ``filter_aids`` its aids."""

import math
from collections.abc import Sequence

import numpy as np

from . import filter_aids, noise
from . import filter_model as model
from . import rotation as rot
from .budget import Budget, Update
from .filter_aids import Kinematics, Rows
from .filter_model import ACCEL_BIAS, ATTITUDE, GYRO_BIAS, POSITION, VELOCITY
from .gate import Gate, Innovation, Verdict
from .measurements import Gap, Moment, Position, Settings, Speed
from .noise import NoiseLevels, Shake
from .rotation import ZERO, Array, Vector, add, subtract
from .snapshot import Snapshot
from .strapdown import Motion, integrate

MAX_SQUARE = 25.0  # an aid with a larger normalised innovation is left out
JUMP_SQUARE = 12.0
LINEAR_RANGE_M = 200.0  # an outage that leaves more doubt than this is beyond the error model
BEST_GYRO_BIAS_RADPS = 0.003


class KalmanFilter(Snapshot):
    def __init__(
        self,
        motion: Motion,
        variances: Sequence[float],
        gyro_bias_radps: Vector,
        gyro_bias_sd_radps: float,
        fix_variance_m2: Vector,
    ) -> None:
        """``variances`` are those of attitude, velocity and position."""
        self.motion = motion
        self.gyro_bias_radps, self.accel_bias_mps2 = gyro_bias_radps, ZERO
        self.noise, self._shake = NoiseLevels(), Shake()
        self.gate = Gate()
        self.since_fix_s = self.since_used_fix_s = 0.0
        self.log_likelihood = 0.0
        self._fix_variance_m2 = fix_variance_m2
        self._gyro_bias_prior_radps = gyro_bias_sd_radps
        self._rate_radps = self._acceleration_mps2 = ZERO
        self._propagated_mps, self._since_rolled_s = motion.velocity_mps, math.inf
        self._pinned: dict[int, float] = {}
        n = model.UNAIDED_STATES
        self._x: Array = np.zeros(n)
        """The states after the first nine, which ``motion`` holds."""
        self._x[GYRO_BIAS] = gyro_bias_radps
        drift_variance = self.noise.variances[noise.DRIFT] * self._wander_variance_m2(0)
        prior = [*variances, *[gyro_bias_sd_radps**2] * 3, *[model.ACCEL_BIAS_SD_MPS2**2] * 3]
        prior += [model.LEVER_SD_M**2] * 3 + [drift_variance] * 2 + [model.FIX_LAG_SD_S**2]
        empty = Budget(np.zeros((noise.SOURCES, n, n)), np.zeros((noise.SOURCES, n)))
        self._budget = empty.widened(dict(enumerate(prior)))

    @property
    def heading_variance_rad2(self) -> float:
        return float(sum(self._budget.parts[:, 2, 2].tolist()))

    @property
    def wheel_scale(self) -> float:
        return 1.0 + float(self._x[model.WHEEL_SCALE]) if len(self._x) == model.STATES else 1.0

    def noise_variance(self, source: int) -> float:
        shake = (
            self._shake.accel
            if source == noise.ACCEL
            else self._shake.gyro
            if source < noise.ACCEL
            else 1.0
        )
        return self._pinned.get(source, shake * self.noise.variances[source])

    def covariance(self) -> Array:
        """9 x 9: attitude, velocity, position."""
        covariance: Array = self._budget.parts[:, :9, :9].sum(0)
        if share := self.noise.lasting_share:
            for axis, variance_m2 in enumerate(self._fix_variance_m2, start=6):
                covariance[axis, axis] += share * variance_m2
        return covariance

    def advance(self, moment: Moment, settings: Settings) -> Innovation | bool:
        """Returns a fix's innovation, or else whether the measurement was used."""
        self._pin(settings)
        if moment.steps:
            self._propagate(moment)
        measurement = moment.measurement
        if moment.resting_rate_radps is not None:
            variance = self.noise_variance(noise.GYRO) / moment.duration_s
            self._aid(
                filter_aids.rest(self._kinematics(), moment.resting_rate_radps, variance), math.inf
            )
        if moment.no_slip_s or isinstance(measurement, Speed):
            self._since_rolled_s = 0.0
        if moment.no_slip_s and not isinstance(measurement, Speed):
            self._aid(
                filter_aids.rolling(self._kinematics(), settings.chassis, None, moment.no_slip_s)
            )
        if measurement is None:
            return False
        if isinstance(measurement, Position):
            return self._observe_position(measurement)
        if isinstance(measurement, Gap):
            # Interpolation misses by about the square of the gap.
            doubt = measurement.duration_s**4
            self._budget = self._budget.widened(
                dict(enumerate([0.1 * doubt] * 3 + [4.0 * doubt] * 3))
            )
            return True
        rows = filter_aids.rows_for(self._kinematics(), moment, settings.chassis)
        return rows is not None and self._aid(rows)

    def _pin(self, settings: Settings) -> None:
        self._pinned = {}
        if density := settings.gyro_noise_radps_rthz:
            self._pinned |= {noise.GYRO: density**2, noise.GYRO_SCALE: 0.0}
        if density := settings.accel_noise_mps2_rthz:
            self._pinned |= {noise.ACCEL: density**2, noise.ACCEL_SCALE: 0.0}

    def _propagate(self, moment: Moment) -> None:
        steps, h_s, gravity_mps2, resting_rate = moment[:4]
        resting = resting_rate is not None
        if resting:
            steps = [(s[0], *self.gyro_bias_radps, *s[4:]) for s in steps]
        before = self.motion
        after = integrate(before, steps, self.gyro_bias_radps, self.accel_bias_mps2, gravity_mps2)
        self._rate_radps = subtract(steps[-1][1:4], self.gyro_bias_radps)
        self._acceleration_mps2 = rot.scaled(
            subtract(after.velocity_mps, before.velocity_mps), 1.0 / h_s
        )
        rolled_mps = self._propagated_mps if self._since_rolled_s < 1.0 else None
        self._propagated_mps, self._since_rolled_s = after.velocity_mps, self._since_rolled_s + h_s
        n = len(self._x)
        F = model.transition(n, before, after, gravity_mps2, h_s, resting, rolled_mps)
        x = self._x.copy()
        x[:15] = 0.0  # integration has dealt with the biases
        x = F.dot(x)
        self.motion = Motion(
            after.q, after.velocity_mps, add(after.position_m, x[POSITION].tolist())
        )
        x[:15] = self._x[:15]
        self._x = x

        self._shake = self._shake.felt(moment.steps)
        levels = [self.noise_variance(i) for i in range(noise.OTHER)]
        turn_2 = 4.0 * (1.0 - sum(a * b for a, b in zip(before.q, after.q, strict=True)) ** 2)
        level_m2 = self._wander_variance_m2(0)
        scales = (
            0.0 if resting else h_s,
            max(turn_2, 0.0) / h_s,
            h_s,
            h_s * rot.dot(self._acceleration_mps2, self._acceleration_mps2),
            0.0,
            h_s * level_m2,
            h_s * self._wander_variance_m2(2),
            h_s * level_m2,
        )
        added = (
            np.array([*map(float.__mul__, levels, scales), h_s])[:, None]
            * model.NOISE_PATTERN[:, :n]
        )
        self._budget = self._budget.propagated(F, added)
        self.since_fix_s += h_s
        self.since_used_fix_s += h_s

    def _wander_variance_m2(self, axis: int) -> float:
        return (
            max(self.noise.lasting_share, model.LEAST_LASTING_SHARE) * self._fix_variance_m2[axis]
        )

    def _observe_position(self, fix: Position) -> Innovation:
        x, y, z = arm_m = rot.rotate(self.motion.q, fix.lever_m)
        e = subtract(fix.position_m, add(self.motion.position_m, arm_m))
        H = np.zeros((3, len(self._x)))
        H[0, 6] = H[1, 7] = H[2, 8] = 1.0
        if x or y or z:
            H[:, ATTITUDE] = -rot.skew(arm_m)
        east, north, up = fix.variance_m2
        if up == math.inf:
            H[2], e, up = 0.0, (e[0], e[1], 0.0), self._fix_variance_m2[2]
        white = self.noise.variances[noise.WHITE]
        variances = np.zeros((noise.SOURCES, 3))
        variances[noise.WHITE] = white * east, white * north, white * up
        update = Update(self._budget, H, np.array(e), variances)
        expected_m2 = tuple(update.S.diagonal().tolist())
        # However smooth the fixes have been, one within its reported deviation is no outlier.
        square = sum(
            r * r / (s + v) for r, s, v in zip(e, expected_m2, (east, north, up), strict=True)
        )
        verdict, self.gate = self.gate.judge(e, 2.0 * square / 3.0, self.since_fix_s)
        if expected_m2[0] > LINEAR_RANGE_M**2 + 100.0 * white * east:
            verdict, self.gate = Verdict.FOLLOW, Gate()
        self.log_likelihood += update.log_likelihood(MAX_SQUARE)
        if verdict is Verdict.USE:
            self._learn(update)
            if update.square > JUMP_SQUARE:
                # A receiver's solution jumps now and then. That moves the position, and no more.
                excess = update.square / JUMP_SQUARE - 1.0
                jump_m2 = {6 + axis: excess * variance for axis, variance in enumerate(expected_m2)}
                update = Update(self._budget.widened(jump_m2), H, np.array(e), variances)
            self._correct(update)
            self._narrow_gyro_bias()
        elif verdict is Verdict.FOLLOW:
            self._move_by(e, (east, north, up))
        if verdict is not Verdict.REJECT:
            self._fix_variance_m2, self.since_used_fix_s = (east, north, up), 0.0
        self.since_fix_s = 0.0
        return Innovation(e, expected_m2, verdict)

    def _move_by(self, step_m: Vector, variance_m2: Vector) -> None:
        """Start position and velocity afresh, without blaming the attitude or the biases."""
        speed_variance = 1.0 + 9.0 * rot.dot(step_m, step_m) / max(self.since_used_fix_s, 1.0) ** 2
        variances = dict(enumerate([speed_variance] * 3 + list(variance_m2), start=3))
        self._budget = self._budget.widened(variances, afresh=True)
        self.motion = self.motion._replace(position_m=add(self.motion.position_m, step_m))

    def _learn(self, update: Update) -> None:
        score, information = update.score_and_information()
        for source in self._pinned:
            score[source] = information[source] = information[:, source] = 0.0
        self.noise = self.noise.improved(score[:-1], information[:-1, :-1], self.since_fix_s)

    def _narrow_gyro_bias(self) -> None:
        """Gravity soon shows the bias about the level axes. The third is of the same order.

        Without this, a calibrated gyro would let the wander of the fixes turn the heading.
        """
        prior_radps = self._gyro_bias_prior_radps
        if prior_radps < 1.5 * BEST_GYRO_BIAS_RADPS:
            return
        east, north, up = rot.rotate(self.motion.q, self.gyro_bias_radps)
        if BEST_GYRO_BIAS_RADPS + 2.0 * math.hypot(east, north) > 0.7 * prior_radps:
            return
        R = rot.to_matrix(self.motion.q)
        level_variance = (
            R[:2] @ self._budget.parts[:, GYRO_BIAS, GYRO_BIAS].sum(0) @ R[:2].T
        ).trace()
        sd_radps = BEST_GYRO_BIAS_RADPS + 2.0 * math.sqrt(east**2 + north**2 + level_variance)
        if sd_radps < 0.7 * prior_radps:
            H = np.zeros((1, len(self._x)))
            H[0, GYRO_BIAS] = R[2]
            self._correct(self._update(Rows(H, (-up,), (1.0 / (sd_radps**-2 - prior_radps**-2),))))
            self._gyro_bias_prior_radps = sd_radps

    def _kinematics(self) -> Kinematics:
        if len(self._x) < model.STATES:  # the aids' states cost nothing until the first aid
            more = (0, model.STATES - len(self._x))
            parts, shifts = self._budget
            grown = Budget(np.pad(parts, ((0, 0), more, more)), np.pad(shifts, ((0, 0), more)))
            self._budget = grown.widened({state: sd**2 for state, sd in model.AID_SD.items()})
            self._x = np.pad(self._x, more)
        return Kinematics(self.motion, self._rate_radps, self._acceleration_mps2, self._x.tolist())

    def _update(self, rows: Rows) -> Update:
        variances = np.zeros((noise.SOURCES, len(rows.residual)))
        variances[noise.OTHER] = rows.variances
        return Update(self._budget, rows.H, np.array(rows.residual), variances)

    def _aid(self, rows: Rows, max_square: float = MAX_SQUARE) -> bool:
        update = self._update(rows)
        self.log_likelihood += update.log_likelihood(MAX_SQUARE)
        if update.square < max_square:
            self._correct(update)
        return update.square < max_square

    def _correct(self, update: Update) -> None:
        correction, self._budget = update.apply()
        self._x = self._x + correction
        self._x[:9] = 0.0
        d, x = correction.tolist(), self._x.tolist()
        q, velocity_mps, position_m = self.motion
        self.motion = Motion(
            rot.multiply(rot.exp(d[ATTITUDE]), q),
            add(velocity_mps, d[VELOCITY]),
            add(position_m, d[POSITION]),
        )
        self.gyro_bias_radps, self.accel_bias_mps2 = tuple(x[GYRO_BIAS]), tuple(x[ACCEL_BIAS])
