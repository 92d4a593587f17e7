"""The observer's measurements: their gate, their noise, and the gain of the first step."""

import math
from collections.abc import Sequence

import numpy as np

from ...geometry import rotation as rot
from ...geometry.rotation import ZERO, Array, Vector, add, subtract
from ...geometry.strapdown import Motion, Step
from ...paper import sampled
from ...paper.gains import PaperGains
from ..gate import MAX_AGE_S, Gate, Innovation, Verdict, nis_per_axis
from ..measurements import PoseReset, Position
from ..white_noise import WhiteNoise
from . import gain_laws as laws
from .attitude import SMALL_TURN_RAD, AttitudeObserver
from .gain_laws import POSITION_COLUMN, VELOCITY_COLUMN, AxisCovariance
from .wahba import VectorPairs

# The first covers an aircraft. The second covers a known velocity after a reset of the heading.
UNKNOWN_SPEED_MPS, POSE_SPEED_MPS = 100.0, 2.0
LONGEST_INTERVAL_S = 6.0  # After a longer gap, a fix says little about the present attitude.
STALE_VELOCITY_S = 60.0  # After this long without fixes, zero is a better guess of the velocity.
# The acceleration noise, in m/s^2/sqrt(Hz), also covers the biases and the attitude's error, so it
# grows with the motion. Its values are empirical, and its memory is about one manoeuvre.
RESTING_NOISE, QUIET_NOISE, MAX_NOISE = 0.001, 0.04, 0.5
NOISE_PER_MPS2, MOTION_MEMORY_S = 0.5, 2.0
AIDED_TURN_S = 0.21  # Between fixes at 5 Hz or more, a velocity only adds its pair.
FIX_WANDER_S = 4.0  # Fixes can drift by one deviation in this time.
LATE_START_MPS = 0.1  # A vehicle gains this speed before the end of its standstill is detected.
# Fixes count as smooth only if their white noise is under half of their reported deviation. They
# then get more weight, down to an empirical share. With less, the observer follows their wander.
SMOOTH_SHARE, MIN_FIX_SHARE = 0.25, 0.1
FIRST_FIX_NOISE = WhiteNoise(SMOOTH_SHARE, weight=0.3)  # The guess counts less than one fix.
MAX_NOISE_PER_INNOVATION = 2.0  # A fix's noise is hardly ever twice its innovation.
MIN_CORRELATED_FIX_SHARE = 0.1  # No receiver's error is completely white.


class Observer(AttitudeObserver):
    """With ``paper_gains`` the gains are the paper's; without, they come from the data."""

    def __init__(
        self, motion: Motion, paper_gains: PaperGains | None = None, gyro_bias_radps: Vector = ZERO
    ) -> None:
        super().__init__(motion, gyro_bias_radps)
        self.paper_gains = paper_gains
        self.axis_covariance = AxisCovariance(UNKNOWN_SPEED_MPS**2, 0.0, 0.0)
        self.gate, self._fix_noise, self._mean_square_accel_m2ps4 = Gate(), FIRST_FIX_NOISE, 0.0
        self.fix_variance_m2, self.has_had_fix = (1.0, 1.0, 1.0), False
        self.since_fix_s = self.since_used_fix_s = math.inf
        self._periods_s, self.usual_fix_period_s = (math.inf, math.inf), 1.0
        """The fixes' period in seconds, but at least 1. One outage does not lengthen it."""
        self.fix_sd_m = 1.0
        """The fixes' horizontal deviation: the reported one, or the estimated one if larger."""

    def propagate(
        self, steps: Sequence[Step], h_s: float, gravity_mps2: Vector, is_resting: bool = False
    ) -> None:
        before, before_mps, _ = self.motion
        self.integrate(steps, h_s, gravity_mps2)
        self._age_attitude(before, h_s, is_resting)
        now_m2ps4 = (math.dist(self.motion.velocity_mps, before_mps) / h_s) ** 2
        share = min(h_s / MOTION_MEMORY_S, 1.0)
        self._mean_square_accel_m2ps4 += (now_m2ps4 - self._mean_square_accel_m2ps4) * share
        rms_mps2 = math.sqrt(self._mean_square_accel_m2ps4)
        moving_noise = min(QUIET_NOISE + NOISE_PER_MPS2 * rms_mps2, MAX_NOISE)
        noise = RESTING_NOISE if is_resting else moving_noise
        self.axis_covariance = self.axis_covariance.after(h_s, noise)
        self.since_fix_s += h_s
        self.since_used_fix_s += h_s

    def observe_position(self, fix: Position) -> Innovation:
        predicted_m = add(self.motion.position_m, rot.rotate(self.motion.q, fix.lever_m))
        measured_m, (east, north, up) = fix.position_m, fix.variance_m2
        if up == math.inf:
            measured_m, up = (*measured_m[:2], predicted_m[2]), self.fix_variance_m2[2]
        residual_m = subtract(measured_m, predicted_m)
        pp, inflation = self.axis_covariance.pp, self.fix_inflation
        s_x, s_y, s_z = pp + inflation * east, pp + inflation * north, pp + inflation * up
        # The gate allows for the attitude's error. Otherwise it would reject the fixes that correct
        # a bad start.
        y_hat_m = subtract(predicted_m, self.auxiliary[POSITION_COLUMN])
        tilt_part_m2 = self.tilt_variance_rad2 * rot.dot(y_hat_m, y_hat_m)
        attitude_part_m2 = self._variance_from_heading(y_hat_m) + tilt_part_m2
        expected_m2 = (s_x + attitude_part_m2, s_y + attitude_part_m2, s_z + attitude_part_m2)
        verdict = Verdict.RESET
        if self.since_used_fix_s <= LONGEST_INTERVAL_S:
            gate_nis = nis_per_axis(residual_m, expected_m2)
            verdict, self.gate = self.gate.judge(residual_m, gate_nis, self.since_fix_s)
        self._periods_s, self.since_fix_s = (self._periods_s[-1], self.since_fix_s), 0.0
        period_s = min(self._periods_s)
        self.usual_fix_period_s = max(period_s, 1.0) if period_s < LONGEST_INTERVAL_S else 1.0
        if verdict is not Verdict.REJECT:
            variance_m2 = 0.5 * (east + north)
            self._estimate_fix_noise(measured_m, residual_m, variance_m2)
            variance_m2 *= self._fix_share
            if verdict is Verdict.USE:
                self._correct(POSITION_COLUMN, measured_m, predicted_m, variance_m2)
            else:
                imu_m = add(self.motion.position_m, residual_m)
                self._reset_translation(imu_m, measured_m, variance_m2)
            self.fix_variance_m2, self.since_used_fix_s = (east, north, up), 0.0
            self.fix_sd_m, self.has_had_fix = math.sqrt(max(east, north) * self.fix_inflation), True
        return Innovation(residual_m, expected_m2, verdict)

    def observe_velocity(self, measured_mps: Vector, lever_mps: Vector, variance: float) -> None:
        """v + R lever = measured. With measured = 0, that is a velocity in the IMU's frame."""
        predicted_mps = add(self.motion.velocity_mps, rot.rotate(self.motion.q, lever_mps))
        if math.isnan(measured_mps[2]):
            measured_mps = (*measured_mps[:2], predicted_mps[2])
        self._correct(VELOCITY_COLUMN, measured_mps, predicted_mps, variance)

    def _estimate_fix_noise(self, fix_m: Vector, residual_m: Vector, variance_m2: float) -> None:
        """A manoeuvre bends the fixes too, so only an innovation can show more than is reported."""
        noise, h_s = self._fix_noise, self.since_used_fix_s
        excess_m2 = math.hypot(*residual_m[:2]) ** 2 - 2.0 * self.axis_covariance.pp
        self._fix_noise = (noise if 0.0 < h_s < math.inf else noise.after_gap()).after(
            complex(*fix_m[:2]),
            MIN_FIX_SHARE * SMOOTH_SHARE,
            period=h_s,
            unit_variance=2.0 * variance_m2,
            max_square=2.0 * variance_m2 + MAX_NOISE_PER_INNOVATION**2 * max(excess_m2, 0.0),
        )

    def _correct(self, column: int, measured: Vector, predicted: Vector, variance: float) -> None:
        origin = self.auxiliary[column]
        y, y_hat = subtract(measured, origin), subtract(predicted, origin)
        paper, h_s = self.paper_gains if column == POSITION_COLUMN else None, self.since_used_fix_s
        axis = self.axis_covariance
        gain = sampled.paper_gain(paper, h_s) if paper else axis.kalman_gain(column, variance)
        pair_variance = (axis.of(column)[column] + variance) * self.gate.variance_factor
        if column == VELOCITY_COLUMN:
            # A rotation keeps lengths, so a difference in them is noise, as after a free fall.
            pair_variance += (math.hypot(*y) - math.hypot(*y_hat)) ** 2 + LATE_START_MPS**2
        self.pairs.add(y, y_hat, pair_variance)
        self.axis_covariance = axis.corrected(column, variance, gain)
        self.translate(y, y_hat, gain)
        if paper:
            self.turn(sampled.paper_turn(paper, h_s, y, y_hat))
            variances = laws.paper_variances(self.pairs, self.heading_variance_rad2)
            self.tilt_variance_rad2, self.heading_variance_rad2 = variances
        elif column == POSITION_COLUMN or self._since_turn_s > AIDED_TURN_S:
            self._turn_to_best_fit()

    def inflate(self, angle_rad: float, speed_mps: float) -> None:
        """Allows for what the IMU may have missed. After a large angle, the pairs are cleared."""
        self._inflate_attitude(angle_rad)
        vv, vp, pp = self.axis_covariance
        self.axis_covariance = AxisCovariance(vv + speed_mps**2, vp, pp)
        if angle_rad > SMALL_TURN_RAD:
            self.pairs, self.auxiliary = VectorPairs(), self.motion[1:]

    def reset_to_pose(self, pose: PoseReset, keep_tilt: bool, keep_velocity: bool) -> None:
        self.motion = self.motion._replace(q=self._with_heading_of(pose.q) if keep_tilt else pose.q)
        self.since_fix_s = self.since_used_fix_s = 0.0
        if not keep_velocity:
            self.motion = self.motion._replace(velocity_mps=ZERO)
        self._reset_translation(pose.position_m, pose.position_m, pose.variance_m2)
        if keep_velocity:
            # With an unknown velocity, a fix that contradicts the pose would be taken for motion.
            self.axis_covariance = AxisCovariance(POSE_SPEED_MPS**2, 0.0, pose.variance_m2)
        self.tilt_variance_rad2 = (
            laws.TILT_FLOOR_RAD**2 + (not keep_tilt) * pose.heading_variance_rad2
        )

    @property
    def has_recent_fix(self) -> bool:
        return (
            self.since_used_fix_s < MAX_AGE_S * self.usual_fix_period_s and not self.gate.rejected
        )

    @property
    def may_have_slow_fixes(self) -> bool:
        """Whether the first fix has come, and the second may just be on its way."""
        is_first = self.has_had_fix and min(self._periods_s) == math.inf
        return is_first and self.since_fix_s < LONGEST_INTERVAL_S

    @property
    def velocity_variance(self) -> float:
        """The variance along one axis, in m^2/s^2."""
        return self._variance(VELOCITY_COLUMN)

    @property
    def reference_speed_sd_mps(self) -> float:
        """The velocity's deviation as a reference for tests. It includes the fixes' wander."""
        return math.sqrt(self.velocity_variance + (self.fix_sd_m / FIX_WANDER_S) ** 2)

    @property
    def fix_inflation(self) -> float:
        """The fixes' estimated variance divided by the reported one. It is at least 1."""
        return max(self._fix_noise.variance, 1.0)

    @property
    def fix_scatter(self) -> float:
        """The white part of the fixes' error, as a share of the variance that they report."""
        return self._fix_noise.variance

    @property
    def _fix_share(self) -> float:
        """The variance with which a fix is weighted, divided by the reported one."""
        return max(self.fix_scatter, min(self.fix_scatter / SMOOTH_SHARE, 1.0))

    def covariance(self) -> Array:
        """The 9 x 9 covariance of attitude, velocity and position."""
        tilt = self.tilt_variance_rad2
        vv, pp = self._variance(VELOCITY_COLUMN), self._variance(POSITION_COLUMN)
        # The part of the reported variance that does not appear as scatter is correlated in time.
        correlated = max(1.0 - self._fix_share, MIN_CORRELATED_FIX_SHARE)
        position = [pp + correlated * variance for variance in self.fix_variance_m2]
        return np.diag([tilt, tilt, self.heading_variance_rad2, vv, vv, vv, *position])

    def _variance(self, column: int) -> float:
        estimate = (self.motion.velocity_mps, self.motion.position_m)[column]
        heading_part = self._variance_from_heading(subtract(estimate, self.auxiliary[column]))
        return self.gate.variance_factor * self.axis_covariance.of(column)[column] + heading_part

    def _variance_from_heading(self, arm: Vector) -> float:
        """The variance that the heading's error gives a point this far from V_Z."""
        return (arm[0] ** 2 + arm[1] ** 2) * min(
            self.heading_variance_rad2, laws.NONLINEAR_HEADING_RAD2
        )

    def _reset_translation(
        self, position_m: Vector, measured_m: Vector, variance_m2: float
    ) -> None:
        """The attitude and the pairs are kept."""
        q, velocity_mps, _ = self.motion
        if self.since_used_fix_s > STALE_VELOCITY_S:
            velocity_mps = ZERO
        self.motion = Motion(q, velocity_mps, position_m)
        # With V_Z at the measured point, V_E starts at zero whatever the lever and the attitude.
        self.auxiliary = (velocity_mps, measured_m)
        self.axis_covariance = AxisCovariance(UNKNOWN_SPEED_MPS**2, 0.0, variance_m2)
