"""The observer of van Goor, Hamel and Mahony, adapted to sampled measurements.

See "Constructive Equivariant Observer Design for Inertial Navigation" (2023). A ^ marks an
estimate. With V = (v p) and the auxiliary state V_Z, the errors are

    R_E = R R^^T,    V_E = (V - V_Z) - R_E (V^ - V_Z)

Between measurements V_Z is in free fall, and neither error depends on the motion. A measurement of
one column of V, m = V C + R lever, gives a pair of vectors:

    y = m - V_Z C,    y^ = V^ C + R^ lever - V_Z C,    y - R_E y^ = V_E C

Two steps follow:

1. Translate: V^ += (y - y^) K and V_Z += y K. Then V_E <- V_E (I - C K), whatever R_E is.
2. Turn the estimate about V_Z by a rotation Q. That does not change V_E, whatever Q is.

So V_E decays as a linear system, and R_E is then the rotation between known vectors.
"""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from ...geometry import rotation as rot
from ...geometry.rotation import UP, ZERO, Array, Quaternion, Vector, add, subtract
from ...geometry.strapdown import Motion, Step, integrate
from ...paper import sampled
from ...paper.gains import PaperGains
from ..gate import MAX_AGE_S, Gate, Innovation, Verdict, nis_per_axis
from ..measurements import PoseReset, Position
from ..snapshot import Snapshot
from . import gain_laws as laws
from .fix_noise import FixNoise
from .gain_laws import POSITION_COLUMN, UNKNOWN_HEADING_RAD2, VELOCITY_COLUMN, AxisCovariance
from .wahba import VectorPairs

KNOWN_HEADING_RAD2 = 0.3**2  # A Kalman filter recovers from three of these deviations.
SHARP_HEADING_RAD2 = 0.15**2  # This is only a little above the floor of the heading's variance.
# One accelerometer sample gives this, if the vehicle accelerates at 0.5 g.
UNKNOWN_TILT_RAD2 = 0.5**2
# The first covers an aircraft. The second covers a known velocity after a reset of the heading.
UNKNOWN_SPEED_MPS, POSE_SPEED_MPS = 100.0, 2.0
LONGEST_INTERVAL_S = 6.0  # After a longer gap, a fix says little about the present attitude.
STALE_VELOCITY_S = 60.0  # After this long without fixes, zero is a better guess of the velocity.
DRIFT_RADPS = 0.01  # This allows for the part of the gyro's bias that is not yet estimated.
# The acceleration noise, in m/s^2/sqrt(Hz), also covers the biases and the attitude's error, so it
# grows with the motion. Its values are empirical, and its memory is about one manoeuvre.
RESTING_NOISE, QUIET_NOISE, MAX_NOISE = 0.001, 0.04, 0.5
NOISE_PER_MPS2, MOTION_MEMORY_S = 0.5, 2.0
MAX_GYRO_BIAS_RADPS = 0.15  # This is twice the largest bias in the public recordings.
BIAS_TIME_S = 20.0  # The bias loop oscillates unless this is over twice the memory of the pairs.
SMALL_TURN_RAD = 0.1  # A correction above the heading's floor is convergence, and not drift.
STRAIGHT_RADPS = 0.15  # This rate turns the vehicle by about a radian within the pairs' memory.
# With this initial value, the vehicle counts as turning for the first two seconds.
FIRST_YAW_RATE_RADPS = 3.0 * STRAIGHT_RADPS
AIDED_TURN_S = 0.21  # Between fixes at 5 Hz or more, a velocity only adds its pair.
# This only limits the cost. It leaves four corrections in the pairs' memory.
BACKGROUND_TURN_S = 1.9
FIX_WANDER_S = 4.0  # Fixes can drift by one deviation in this time.
LATE_START_MPS = 0.1  # A vehicle gains this speed before the end of its standstill is detected.
LEVEL_SD = 4.0  # A steady force is taken for gravity, unless the fixes disagree by this much.
MIN_CORRELATED_FIX_SHARE = 0.1  # No receiver's error is completely white.


class Observer(Snapshot):
    """With ``paper_gains`` the gains are the paper's; without, they come from the data."""

    accel_bias_mps2 = ZERO

    def __init__(
        self, motion: Motion, paper_gains: PaperGains | None = None, gyro_bias_radps: Vector = ZERO
    ) -> None:
        self.motion, self.gyro_bias_radps, self.paper_gains = motion, gyro_bias_radps, paper_gains
        self.auxiliary = (motion.velocity_mps, motion.position_m)
        self.axis_covariance = AxisCovariance(UNKNOWN_SPEED_MPS**2, 0.0, 0.0)
        self.pairs, self.gate, self._fix_noise = VectorPairs(), Gate(), FixNoise()
        self.tilt_variance_rad2 = UNKNOWN_TILT_RAD2
        self.heading_variance_rad2 = UNKNOWN_HEADING_RAD2
        self.fix_variance_m2, self.has_had_fix = (1.0, 1.0, 1.0), False
        self.since_fix_s = self.since_used_fix_s = math.inf
        self._periods_s = (math.inf, math.inf)
        self.is_background, self._since_turn_s = False, 0.0
        """While a filter gives the output, the attitude is corrected less often."""
        self.unlearnt_share = 1.0
        """The share of the gyro's bias about the level axes that has not been estimated yet."""
        self.steady_force_mps2: Vector | None = None
        """The specific force while the IMU is steady, and otherwise None."""
        self.drift_radps = 0.0
        """The apparent drift rate of the tilt, which is a gyro bias not yet estimated."""
        self.min_heading_variance_rad2 = 0.0
        """A floor from outside, because the pairs do not model the wander of the fixes."""
        self.heading_turned_rad = 0.0
        """The sum of all corrections about the vertical."""
        # No bias is estimated in a turn. The first corrections are convergence, so it starts as if
        # turning.
        self._mean_square_accel_m2ps4, self._yaw_rate_radps = 0.0, FIRST_YAW_RATE_RADPS

    def copy(self) -> "Observer":
        twin = super().copy()
        twin.pairs = self.pairs.copy()
        return twin

    def propagate(
        self, steps: Sequence[Step], h_s: float, gravity_mps2: Vector, is_resting: bool = False
    ) -> None:
        before, before_mps, _ = self.motion
        self.motion = Motion(
            *integrate(self.motion, steps, self.gyro_bias_radps, ZERO, gravity_mps2)
        )
        v_z, p_z = self.auxiliary
        self.auxiliary = (
            add(v_z, gravity_mps2, h_s),
            add(add(p_z, v_z, h_s), gravity_mps2, 0.5 * h_s * h_s),
        )
        now_m2ps4 = (math.dist(self.motion.velocity_mps, before_mps) / h_s) ** 2
        share = min(h_s / MOTION_MEMORY_S, 1.0)
        self._mean_square_accel_m2ps4 += (now_m2ps4 - self._mean_square_accel_m2ps4) * share
        turned_rad = 2.0 * rot.multiply(self.motion.q, rot.inverse(before))[2]
        self._yaw_rate_radps += (abs(turned_rad) / h_s - self._yaw_rate_radps) * share
        rms_mps2 = math.sqrt(self._mean_square_accel_m2ps4)
        moving_noise = min(QUIET_NOISE + NOISE_PER_MPS2 * rms_mps2, MAX_NOISE)
        noise = RESTING_NOISE if is_resting else moving_noise
        self.axis_covariance = self.axis_covariance.after(h_s, noise)
        self.pairs.age(h_s)
        self.since_fix_s += h_s
        self.since_used_fix_s += h_s
        self._since_turn_s += h_s
        if not is_resting:
            self._inflate_attitude(DRIFT_RADPS * h_s)

    def observe_position(self, fix: Position) -> Innovation:
        predicted_m = add(self.motion.position_m, rot.rotate(self.motion.q, fix.lever_m))
        measured_m, (east, north, up) = fix.position_m, fix.variance_m2
        if up == math.inf:
            measured_m, up = (*measured_m[:2], predicted_m[2]), self.fix_variance_m2[2]
        residual_m = subtract(measured_m, predicted_m)
        pp, inflation = self.axis_covariance.pp, self._fix_noise.inflation
        s_x, s_y, s_z = pp + inflation * east, pp + inflation * north, pp + inflation * up
        # The gate allows for the attitude's error. Otherwise it would reject the fixes that correct
        # a bad start.
        y_hat_m = subtract(predicted_m, self.auxiliary[POSITION_COLUMN])
        tilt_part_m2 = self.tilt_variance_rad2 * rot.dot(y_hat_m, y_hat_m)
        attitude_part_m2 = self._variance_from_heading(y_hat_m) + tilt_part_m2
        expected_m2 = (s_x + attitude_part_m2, s_y + attitude_part_m2, s_z + attitude_part_m2)
        verdict, h_s, mean_nis = Verdict.RESET, self.since_used_fix_s, 0.0
        if h_s <= LONGEST_INTERVAL_S:
            mean_nis = nis_per_axis(residual_m, (s_x, s_y, s_z))
            gate_nis = nis_per_axis(residual_m, expected_m2)
            verdict, self.gate = self.gate.judge(residual_m, gate_nis, self.since_fix_s)
        self._periods_s, self.since_fix_s = (self._periods_s[-1], self.since_fix_s), 0.0
        if verdict is not Verdict.REJECT:
            variance_m2 = 0.5 * (east + north)
            self._fix_noise = self._fix_noise.after(measured_m, h_s, variance_m2, mean_nis)
            variance_m2 *= self._fix_noise.share
            if verdict is Verdict.USE:
                self._correct(POSITION_COLUMN, measured_m, predicted_m, variance_m2)
            else:
                imu_m = add(self.motion.position_m, residual_m)
                self._reset_translation(imu_m, measured_m, variance_m2)
            self.fix_variance_m2, self.since_used_fix_s = (east, north, up), 0.0
            self.has_had_fix = True
        return Innovation(residual_m, expected_m2, verdict)

    def observe_velocity(self, measured_mps: Vector, lever_mps: Vector, variance: float) -> None:
        """v + R lever = measured. With measured = 0, that is a velocity in the IMU's frame."""
        predicted_mps = add(self.motion.velocity_mps, rot.rotate(self.motion.q, lever_mps))
        if math.isnan(measured_mps[2]):
            measured_mps = (*measured_mps[:2], predicted_mps[2])
        self._correct(VELOCITY_COLUMN, measured_mps, predicted_mps, variance)

    def observe_bearing(self, source: str, error_rad: float, variance: float, h_s: float) -> None:
        self.pairs.add_bearing(source, error_rad, variance, h_s)
        self._turn_to_best_fit()

    def _correct(self, column: int, measured: Vector, predicted: Vector, variance: float) -> None:
        v_z, p_z = self.auxiliary
        origin = self.auxiliary[column]
        y, y_hat = subtract(measured, origin), subtract(predicted, origin)
        paper, h_s = self.paper_gains if column == POSITION_COLUMN else None, self.since_used_fix_s
        axis = self.axis_covariance
        k_v, k_p = gain = (
            sampled.paper_gain(paper, h_s) if paper else axis.kalman_gain(column, variance)
        )
        pair_variance = (axis.of(column)[column] + variance) * self.gate.variance_factor
        if column == VELOCITY_COLUMN:
            # A rotation keeps lengths, so a difference in them is noise, as after a free fall.
            pair_variance += (math.hypot(*y) - math.hypot(*y_hat)) ** 2 + LATE_START_MPS**2
        self.pairs.add(y, y_hat, pair_variance)
        self.axis_covariance = axis.corrected(column, variance, gain)

        (q, velocity_mps, position_m), e = self.motion, subtract(y, y_hat)
        self.motion = Motion(q, add(velocity_mps, e, k_v), add(position_m, e, k_p))
        self.auxiliary = (add(v_z, y, k_v), add(p_z, y, k_p))

        if paper:
            self.turn(sampled.paper_turn(paper, h_s, y, y_hat))
            variances = laws.paper_variances(self.pairs, self.heading_variance_rad2)
            self.tilt_variance_rad2, self.heading_variance_rad2 = variances
        elif column == POSITION_COLUMN or self._since_turn_s > AIDED_TURN_S:
            self._turn_to_best_fit()

    def _turn_to_best_fit(self) -> None:
        if self.is_background and self._since_turn_s < BACKGROUND_TURN_S:
            return
        h_s, self._since_turn_s = min(self._since_turn_s, BACKGROUND_TURN_S), 0.0
        q, tilt_rad2, heading_rad2, self.drift_radps = laws.best_fit_turn(
            self.pairs, self.heading_variance_rad2, self.min_heading_variance_rad2
        )
        if self.steady_force_mps2:
            q, heading_rad2 = self._levelling_turn(
                self.steady_force_mps2, q, tilt_rad2, heading_rad2
            )
        x, y, z = rot.log(q)
        # Small corrections in a constant direction are due to the gyro's bias. But in a turn, a
        # wrong heading causes the same corrections.
        is_small = math.hypot(x, y, z) < SMALL_TURN_RAD + MAX_GYRO_BIAS_RADPS * h_s
        shows_tilt = tilt_rad2 < SMALL_TURN_RAD**2 and self._yaw_rate_radps < STRAIGHT_RADPS
        if is_small and (self.knows_heading or shows_tilt):
            in_imu_rad = rot.rotate(rot.inverse(self.motion.q), (x, y, z * self.knows_heading))
            self._set_gyro_bias(add(self.gyro_bias_radps, in_imu_rad, -1.0 / BIAS_TIME_S))
            self.unlearnt_share *= math.exp(-h_s / BIAS_TIME_S)
        self.tilt_variance_rad2, self.heading_variance_rad2 = tilt_rad2, heading_rad2
        self.turn(q)

    def _levelling_turn(
        self, force_mps2: Vector, q: Quaternion, tilt_rad2: float, heading_rad2: float
    ) -> tuple[Quaternion, float]:
        """Returns a turn that levels a steady force, and the heading's variance after it.

        It replaces the best fit ``q``, which without acceleration would follow the fixes' noise.
        """
        up = rot.rotate(self.motion.q, force_mps2)
        if math.hypot(*rot.between(rot.rotate(q, up), UP)) > LEVEL_SD * math.sqrt(tilt_rad2):
            return q, heading_rad2
        if not self.pairs.has_bearing:
            return rot.exp(rot.between(up, UP)), self.heading_variance_rad2
        return rot.multiply(rot.exp(rot.between(rot.rotate(q, up), UP)), q), heading_rad2

    def move_by(self, step_m: Vector, *, with_auxiliary: bool) -> None:
        """Moves the position, because the fixes' delay or antenna offset has changed."""
        self.motion = self.motion._replace(position_m=add(self.motion.position_m, step_m))
        if with_auxiliary:
            v_z, p_z = self.auxiliary
            self.auxiliary = (v_z, add(p_z, step_m))

    def inflate(self, angle_rad: float, speed_mps: float) -> None:
        """Allows for what the IMU may have missed. After a large angle, the pairs are cleared."""
        self._inflate_attitude(angle_rad)
        vv, vp, pp = self.axis_covariance
        self.axis_covariance = AxisCovariance(vv + speed_mps**2, vp, pp)
        if angle_rad > SMALL_TURN_RAD:
            self.pairs, self.auxiliary = VectorPairs(), self.motion[1:]

    def turn(self, q: Quaternion) -> None:
        attitude, velocity_mps, position_m = self.motion
        v_z, p_z = self.auxiliary
        self.motion = Motion(
            rot.multiply(q, attitude),
            add(v_z, rot.rotate(q, subtract(velocity_mps, v_z))),
            add(p_z, rot.rotate(q, subtract(position_m, p_z))),
        )
        self.pairs.turn(q)
        self.heading_turned_rad += 2.0 * math.atan2(q[2], q[3])

    def _inflate_attitude(self, angle_rad: float) -> None:
        self.tilt_variance_rad2 = min((self.tilt_variance_rad2**0.5 + angle_rad) ** 2, 1.0)
        heading_variance_rad2 = (self.heading_variance_rad2**0.5 + angle_rad) ** 2
        self.heading_variance_rad2 = min(heading_variance_rad2, UNKNOWN_HEADING_RAD2)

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

    def set_heading(self, q: Quaternion, heading_variance_rad2: float) -> None:
        """Takes the heading of ``q`` from another source, and keeps the tilt."""
        self.turn(rot.multiply(self._with_heading_of(q), rot.inverse(self.motion.q)))
        self.heading_variance_rad2 = heading_variance_rad2

    def inherit_attitude(
        self, q: Quaternion, tilt_variance_rad2: float, gyro_bias_radps: Vector
    ) -> None:
        """Takes over from a filter that is stopping, so that the attitude does not jump.

        After an outage, the filter's tilt counts as one weak pair, which fades like any other.
        """
        if not self.knows_heading:
            has_tilt = self.tilt_variance_rad2 < SMALL_TURN_RAD**2
            target = self._with_heading_of(q) if has_tilt else q
            self.turn(rot.multiply(target, rot.inverse(self.motion.q)))
            self._set_gyro_bias(gyro_bias_radps)
            if not has_tilt:
                self.pairs.add(UP, UP, max(tilt_variance_rad2, SMALL_TURN_RAD**2))

    @property
    def usual_fix_period_s(self) -> float:
        """The fixes' period in seconds, but at least 1. One outage does not lengthen it."""
        period_s = min(self._periods_s)
        return max(period_s, 1.0) if period_s < LONGEST_INTERVAL_S else 1.0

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
    def knows_heading(self) -> bool:
        return self.heading_variance_rad2 < KNOWN_HEADING_RAD2

    @property
    def can_start_filter(self) -> bool:
        """Whether the heading is known, apart from a lag due to a bias that a filter soon finds."""
        lag_rad2 = min((laws.LAG_S * self.drift_radps) ** 2, 1.5 * KNOWN_HEADING_RAD2)
        return self.knows_heading or self.heading_variance_rad2 < SHARP_HEADING_RAD2 + lag_rad2

    @property
    def reference_heading_sd_rad(self) -> float:
        """The heading's deviation as a reference for tests. It includes the lag due to the bias."""
        lag_rad = laws.LAG_S * math.hypot(*self.gyro_bias_radps)
        return math.sqrt(self.heading_variance_rad2) + lag_rad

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
        return self._fix_noise.inflation

    @property
    def fix_scatter(self) -> float:
        """The white part of the fixes' error, as a share of the variance that they report."""
        return self._fix_noise.white_share

    @property
    def fix_sd_m(self) -> float:
        """The fixes' horizontal deviation: the reported one, or the estimated one if larger."""
        return math.sqrt(max(self.fix_variance_m2[:2]) * self._fix_noise.inflation)

    def in_gyro_frame(self, vector_imu: Vector) -> complex:
        """The vector's horizontal part, in level axes whose heading follows the gyro alone."""
        x, y, _ = rot.rotate(self.motion.q, vector_imu)
        return complex(x, y) * cmath.rect(1.0, -self.heading_turned_rad)

    def covariance(self) -> Array:
        """The 9 x 9 covariance of attitude, velocity and position."""
        tilt = self.tilt_variance_rad2
        vv, pp = self._variance(VELOCITY_COLUMN), self._variance(POSITION_COLUMN)
        # The part of the reported variance that does not appear as scatter is correlated in time.
        correlated = max(1.0 - self._fix_noise.share, MIN_CORRELATED_FIX_SHARE)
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

    def _set_gyro_bias(self, bias_radps: Vector) -> None:
        # A larger bias that was measured at rest is kept.
        max_radps = max(MAX_GYRO_BIAS_RADPS, math.hypot(*self.gyro_bias_radps))
        excess = max(math.hypot(*bias_radps) / max_radps, 1.0)
        self.gyro_bias_radps = rot.scaled(bias_radps, 1.0 / excess)

    def _with_heading_of(self, q: Quaternion) -> Quaternion:
        """The attitude, turned about the vertical to lie nearest to ``q``."""
        _, _, z, w = rot.multiply(q, rot.inverse(self.motion.q))
        return rot.multiply(rot.exp((0.0, 0.0, 2.0 * math.atan2(z, w))), self.motion.q)
