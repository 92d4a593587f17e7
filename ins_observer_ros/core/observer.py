"""The observer of van Goor, Hamel and Mahony for sampled measurements.

With V = (v p) and the auxiliary state V_Z, the error is R_E = R R^^T and
V_E = (V - V_Z) - R_E (V^ - V_Z). Between measurements V_Z falls freely and both errors stand still.
A measurement of one column of V, m = V C + R lever, gives the pair y = m - V_Z C and
y^ = V^ C + R^ lever - V_Z C, for which y - R_E y^ = V_E C. Two steps follow:

1. Translate: V^ += (y - y^) K and V_Z += y K. Then V_E <- V_E (I - C K), whatever R_E is.
2. Turn the estimate about V_Z by some Q. That leaves V_E alone, whatever Q is.

So V_E decays as a linear system, and R_E is then the rotation between known vectors.
"""

import math
from collections.abc import Sequence

import numpy as np

from . import rotation as rot
from .gain_laws import POSITION, VELOCITY, AxisCovariance, paper_gain, paper_turn
from .gate import Gate, Innovation, Verdict
from .measurements import Pose, Position
from .paper_gains import PaperGains
from .rotation import ZERO, Array, Quaternion, Vector, add, subtract
from .scatter import Scatter
from .snapshot import Snapshot
from .strapdown import Motion, Step, integrate
from .wahba import Alignment, VectorPairs

UNKNOWN_HEADING_RAD2 = math.pi**2 / 3.0  # the variance of a uniform angle
KNOWN_HEADING_RAD2 = 0.3**2
UNKNOWN_SPEED_MPS = 100.0
MIN_HEADING_EVIDENCE = 4.0
LONGEST_INTERVAL_S = 6.0  # after it, a fix says little about the present attitude
HEADING_DRIFT_RADPS = 0.01
MAX_GYRO_BIAS_RADPS = 0.15
BIAS_TIME_S = 20.0
AGITATION_MEMORY_S, QUIET_NOISE, AGITATION_GAIN, MOST_NOISE = 2.0, 0.08, 0.5, 0.5
SMALL_TURN_RAD = 0.1


class Observer(Snapshot):
    """With ``paper_gains`` the gains are the paper's; without, they come from the data."""

    accel_bias_mps2 = ZERO

    def __init__(self, motion: Motion, paper_gains: PaperGains | None = None) -> None:
        self.motion = motion
        self.auxiliary = (motion.velocity_mps, motion.position_m)
        self.gyro_bias_radps = ZERO
        self.paper_gains = paper_gains
        self.axis_covariance = AxisCovariance(UNKNOWN_SPEED_MPS**2, 0.0, 0.0)
        self.pairs = VectorPairs()
        self.gate = Gate()
        self._scatter = Scatter()
        self._agitation = 0.0
        self.tilt_variance_rad2 = 0.25
        self.heading_variance_rad2 = UNKNOWN_HEADING_RAD2
        self.fix_variance_m2 = (1.0, 1.0, 1.0)
        self.since_fix_s = math.inf
        self.since_used_fix_s = math.inf
        self.heading_turned_rad = 0.0
        """The sum of all corrections about the vertical."""

    def copy(self) -> "Observer":
        twin = super().copy()
        twin.pairs = self.pairs.copy()
        return twin

    @property
    def knows_heading(self) -> bool:
        return self.heading_variance_rad2 < KNOWN_HEADING_RAD2

    @property
    def velocity_variance(self) -> float:
        """Along one axis, in m^2/s^2, with the part that the heading's error sweeps."""
        arm_mps = subtract(self.motion.velocity_mps, self.auxiliary[0])
        swept = _swept(arm_mps, self.heading_variance_rad2)
        return self.gate.excess * self.axis_covariance.vv + swept

    @property
    def fix_sd_m(self) -> float:
        """Horizontally: as the fixes report it, or as their scatter shows it if that is more."""
        return math.sqrt(max(self.fix_variance_m2[:2]) * self.gate.excess)

    @property
    def heading_leeway_rad(self) -> float:
        """The heading's deviation when judging others: a poorly calibrated gyro makes it lag."""
        return math.sqrt(self.heading_variance_rad2) + DRIFT_AGE_S * math.hypot(
            *self.gyro_bias_radps
        )

    def yaw_of(self, direction_imu: Vector) -> float:
        x, y, _ = rot.rotate(self.motion.q, direction_imu)
        return math.atan2(y, x)

    def afresh(self) -> "Observer":
        """A new observer with this one's motion and gyro bias, and no evidence."""
        new = Observer(self.motion, self.paper_gains)
        new.gyro_bias_radps = self.gyro_bias_radps
        return new

    def assume(self, pose: Pose, keep_tilt: bool) -> None:
        self.motion = self.motion._replace(q=self._headed_as(pose.q) if keep_tilt else pose.q)
        self._move_to(pose.position_m, pose.position_m, pose.variance_m2)
        self.heading_variance_rad2 = pose.heading_variance_rad2
        self.tilt_variance_rad2 = TILT_FLOOR_RAD**2 + (
            0.0 if keep_tilt else pose.heading_variance_rad2
        )
        self.since_fix_s = self.since_used_fix_s = 0.0

    def inherit(self, q: Quaternion, gyro_bias_radps: Vector) -> None:
        """From a filter that is stopping, so that the heading does not jump. It is no evidence."""
        if not self.knows_heading:
            self.turn(rot.multiply(self._headed_as(q), rot.inverse(self.motion.q)))
            self.gyro_bias_radps = _bounded(gyro_bias_radps)

    def propagate(
        self, steps: Sequence[Step], h_s: float, gravity_mps2: Vector, resting: bool = False
    ) -> None:
        before_mps = self.motion.velocity_mps
        self.motion = integrate(self.motion, steps, self.gyro_bias_radps, ZERO, gravity_mps2)
        v_z, p_z = self.auxiliary
        self.auxiliary = (
            add(v_z, gravity_mps2, h_s),
            add(add(p_z, v_z, h_s), gravity_mps2, 0.5 * h_s * h_s),
        )
        acceleration_2 = (math.dist(self.motion.velocity_mps, before_mps) / h_s) ** 2
        self._agitation += (acceleration_2 - self._agitation) * min(h_s / AGITATION_MEMORY_S, 1.0)
        noise = min(QUIET_NOISE + AGITATION_GAIN * math.sqrt(self._agitation), MOST_NOISE)
        self.axis_covariance = self.axis_covariance.after(h_s, 1e-3 if resting else noise)
        self.pairs.age(h_s)
        self.since_fix_s += h_s
        self.since_used_fix_s += h_s
        self.drift(HEADING_DRIFT_RADPS * h_s)

    def drift(self, angle_rad: float) -> None:
        """The attitude may have wandered by this much."""
        self.tilt_variance_rad2 = min((self.tilt_variance_rad2**0.5 + angle_rad) ** 2, 1.0)
        heading_variance_rad2 = (self.heading_variance_rad2**0.5 + angle_rad) ** 2
        self.heading_variance_rad2 = min(heading_variance_rad2, UNKNOWN_HEADING_RAD2)

    def observe_position(self, fix: Position) -> Innovation:
        predicted_m = add(self.motion.position_m, rot.rotate(self.motion.q, fix.lever_m))
        east, north, up = fix.variance_m2
        measured_m = fix.position_m
        if up == math.inf:
            measured_m, up = (measured_m[0], measured_m[1], predicted_m[2]), self.fix_variance_m2[2]
        e = subtract(measured_m, predicted_m)
        pp = self.axis_covariance.pp
        expected = (pp + east, pp + north, pp + up)
        verdict = Verdict.FOLLOW
        if self.since_used_fix_s <= LONGEST_INTERVAL_S:
            square = (
                e[0] ** 2 / expected[0] + e[1] ** 2 / expected[1] + e[2] ** 2 / expected[2]
            ) / 3
            verdict, self.gate = self.gate.judge(e, square, self.since_fix_s)
        self.since_fix_s = 0.0
        if verdict is not Verdict.REJECT:
            self._scatter = self._scatter.after(
                measured_m, self.since_used_fix_s, 0.5 * (east + north)
            )
            variance_m2 = 0.5 * (east + north) * self._scatter.share
            if verdict is Verdict.USE:
                self._correct(POSITION, measured_m, predicted_m, variance_m2)
            else:
                self._move_to(add(self.motion.position_m, e), measured_m, variance_m2)
            self.fix_variance_m2, self.since_used_fix_s = (east, north, up), 0.0
        return Innovation(e, expected, verdict)

    def observe_velocity(self, measured_mps: Vector, lever_mps: Vector, variance: float) -> None:
        """v + R lever = measured. With measured = 0, that is a velocity in the IMU's frame."""
        predicted_mps = add(self.motion.velocity_mps, rot.rotate(self.motion.q, lever_mps))
        if math.isnan(measured_mps[2]):
            measured_mps = (measured_mps[0], measured_mps[1], predicted_mps[2])
        self._correct(VELOCITY, measured_mps, predicted_mps, variance)

    def observe_bearing(self, source: str, error_rad: float, variance: float, h_s: float) -> None:
        self.pairs.add_bearing(source, error_rad, variance, h_s)
        self._align(self.pairs.solve())

    def _move_to(self, position_m: Vector, measured_m: Vector, variance_m2: float) -> None:
        """Start the translation afresh. The attitude, and the evidence for it, stay."""
        self.motion = self.motion._replace(position_m=position_m)
        # With V_Z at the measured point, V_E starts at zero whatever the lever and the attitude.
        self.auxiliary = (self.motion.velocity_mps, measured_m)
        self.axis_covariance = AxisCovariance(UNKNOWN_SPEED_MPS**2, 0.0, variance_m2)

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

    def covariance(self) -> Array:
        """9 x 9: attitude, velocity, position."""
        # An attitude error turns the estimate about V_Z.
        tilt, heading = self.tilt_variance_rad2, self.heading_variance_rad2
        vv = self.velocity_variance
        pp = self.gate.excess * self.axis_covariance.pp
        pp += _swept(subtract(self.motion.position_m, self.auxiliary[1]), heading)
        east, north, up = self.fix_variance_m2
        # Part of a fix's error lasts, and averaging does not remove it.
        position = [pp + 0.25 * variance for variance in (east, north, up)]
        return np.diag([tilt, tilt, heading, vv, vv, vv, *position])

    def _correct(self, column: int, measured: Vector, predicted: Vector, variance: float) -> None:
        y, y_hat = (
            subtract(measured, self.auxiliary[column]),
            subtract(predicted, self.auxiliary[column]),
        )
        paper_gains = self.paper_gains if column == POSITION else None
        if paper_gains:
            gain = paper_gain(paper_gains, self.since_used_fix_s)
        else:
            gain = self.axis_covariance.kalman_gain(column, variance)
        expected = self.axis_covariance.of(column)[column] + variance
        self.pairs.add(y, y_hat, expected * self.gate.excess)
        self.axis_covariance = self.axis_covariance.corrected(column, variance, gain)

        (k_v, k_p), e = gain, subtract(y, y_hat)
        q, velocity_mps, position_m = self.motion
        self.motion = Motion(q, add(velocity_mps, e, k_v), add(position_m, e, k_p))
        self.auxiliary = (add(self.auxiliary[0], y, k_v), add(self.auxiliary[1], y, k_p))

        if paper_gains:
            self.turn(paper_turn(paper_gains, self.since_used_fix_s, y, y_hat))
            self._assess(self.pairs.solve())
        else:
            self._align(self.pairs.solve())

    def _align(self, alignment: Alignment) -> None:
        """Turn to the best fit. Without evidence for a heading, the gyro keeps it."""
        self.tilt_variance_rad2 = alignment.tilt_variance_rad2 + TILT_FLOOR_RAD**2
        variance_rad2 = (
            alignment.heading_variance_rad2
            + HEADING_FLOOR_RAD**2
            + (DRIFT_AGE_S * alignment.drift_radps) ** 2
        )
        variance_rad2 = min(variance_rad2, UNKNOWN_HEADING_RAD2)
        full_rad = rot.log(alignment.turn)
        use_heading = alignment.heading_evidence > MIN_HEADING_EVIDENCE and (
            variance_rad2 < 2.0 * self.heading_variance_rad2
            or full_rad[2] ** 2 > 9.0 * variance_rad2
        )
        turn = alignment.turn if use_heading else alignment.tilt_turn
        if not use_heading and self.heading_variance_rad2 > 1.0:
            guess = self.pairs.solve(allow_drift=False)
            if guess.heading_evidence > MIN_GUESS_EVIDENCE:
                turn = guess.turn
        x, y, z = rot.log(turn)
        if math.hypot(x, y, z) < SMALL_TURN_RAD and self.tilt_variance_rad2 < SMALL_TURN_RAD**2 / 4:
            self._learn_bias((x, y, z if self.heading_variance_rad2 < BIAS_HEADING_RAD**2 else 0.0))
        if use_heading:
            self.heading_variance_rad2 = variance_rad2
        self.tilt_variance_rad2 += alignment.lean_2 * min(self.heading_variance_rad2, 1.0)
        self.turn(turn)

    def _assess(self, alignment: Alignment) -> None:
        """The paper's law has no covariance: take it from how far the best fit still lies."""
        tilt_2 = sum(part**2 for part in rot.log(alignment.tilt_turn))
        self.tilt_variance_rad2 = alignment.tilt_variance_rad2 + tilt_2
        if alignment.heading_evidence > MIN_HEADING_EVIDENCE:
            variance_rad2 = alignment.heading_variance_rad2 + rot.log(alignment.turn)[2] ** 2
            self.heading_variance_rad2 = min(variance_rad2, UNKNOWN_HEADING_RAD2)

    def _learn_bias(self, correction_rad: Vector) -> None:
        in_imu_rad = rot.rotate(rot.inverse(self.motion.q), correction_rad)
        self.gyro_bias_radps = _bounded(add(self.gyro_bias_radps, in_imu_rad, -1.0 / BIAS_TIME_S))

    def _headed_as(self, q: Quaternion) -> Quaternion:
        """The attitude, turned about the vertical to lie nearest to ``q``."""
        _, _, z, w = rot.multiply(q, rot.inverse(self.motion.q))
        return rot.multiply(rot.exp((0.0, 0.0, 2.0 * math.atan2(z, w))), self.motion.q)


def _bounded(gyro_bias_radps: Vector) -> Vector:
    return rot.scaled(
        gyro_bias_radps, min(1.0, MAX_GYRO_BIAS_RADPS / (math.hypot(*gyro_bias_radps) + 1e-12))
    )


TILT_FLOOR_RAD = 0.03
HEADING_FLOOR_RAD = 0.1
BIAS_HEADING_RAD = 0.3
DRIFT_AGE_S = 6.0
MIN_GUESS_EVIDENCE = 1.2


def _swept(arm: Vector, heading_variance_rad2: float) -> float:
    return (arm[0] ** 2 + arm[1] ** 2) * min(heading_variance_rad2, 1.0)
