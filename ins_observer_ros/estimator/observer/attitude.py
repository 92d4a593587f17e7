"""The observer's second step: the turn that fits its vector pairs, and the gyro's bias from it."""

import cmath
import math
from typing import TypeVar

from ...geometry import rotation as rot
from ...geometry.rotation import UP, Quaternion, Vector, add
from ...geometry.strapdown import Motion
from . import gain_laws as laws
from .gain_laws import UNKNOWN_HEADING_RAD2
from .two_steps import TwoStepObserver
from .wahba import VectorPairs

KNOWN_HEADING_RAD2 = 0.3**2  # A Kalman filter recovers from three of these deviations.
SHARP_HEADING_RAD2 = 0.15**2  # This is only a little above the floor of the heading's variance.
# One accelerometer sample gives this, if the vehicle accelerates at 0.5 g.
UNKNOWN_TILT_RAD2 = 0.5**2
DRIFT_RADPS = 0.01  # This allows for the part of the gyro's bias that is not yet estimated.
YAW_RATE_MEMORY_S = 2.0  # This is about one manoeuvre.
MAX_GYRO_BIAS_RADPS = 0.15  # This is twice the largest bias in the public recordings.
BIAS_TIME_S = 20.0  # The bias loop oscillates unless this is over twice the memory of the pairs.
SMALL_TURN_RAD = 0.1  # A correction above the heading's floor is convergence, and not drift.
STRAIGHT_RADPS = 0.15  # This rate turns the vehicle by about a radian within the pairs' memory.
# With this initial value, the vehicle counts as turning for the first two seconds.
FIRST_YAW_RATE_RADPS = 3.0 * STRAIGHT_RADPS
# This only limits the cost. It leaves four corrections in the pairs' memory.
BACKGROUND_TURN_S = 1.9
LEVEL_SD = 4.0  # A steady force is taken for gravity, unless the fixes disagree by this much.

_Self = TypeVar("_Self", bound="AttitudeObserver")


class AttitudeObserver(TwoStepObserver):
    def __init__(self, motion: Motion, gyro_bias_radps: Vector) -> None:
        super().__init__(motion, gyro_bias_radps)
        self.pairs = VectorPairs()
        self.tilt_variance_rad2 = UNKNOWN_TILT_RAD2
        self.heading_variance_rad2 = UNKNOWN_HEADING_RAD2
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
        self._yaw_rate_radps = FIRST_YAW_RATE_RADPS

    def copy(self: _Self) -> _Self:
        twin = TwoStepObserver.copy(self)
        twin.pairs = self.pairs.copy()
        return twin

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

    def in_gyro_frame(self, vector_imu: Vector) -> complex:
        """The vector's horizontal part, in level axes whose heading follows the gyro alone."""
        x, y, _ = rot.rotate(self.motion.q, vector_imu)
        return complex(x, y) * cmath.rect(1.0, -self.heading_turned_rad)

    def observe_bearing(self, source: str, error_rad: float, variance: float, h_s: float) -> None:
        self.pairs.add_bearing(source, error_rad, variance, h_s)
        self._turn_to_best_fit()

    def turn(self, q: Quaternion) -> None:
        super().turn(q)
        self.pairs.turn(q)
        self.heading_turned_rad += 2.0 * math.atan2(q[2], q[3])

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

    def _age_attitude(self, q_before: Quaternion, h_s: float, is_resting: bool) -> None:
        turned_rad = 2.0 * rot.multiply(self.motion.q, rot.inverse(q_before))[2]
        share = min(h_s / YAW_RATE_MEMORY_S, 1.0)
        self._yaw_rate_radps += (abs(turned_rad) / h_s - self._yaw_rate_radps) * share
        self.pairs.age(h_s)
        self._since_turn_s += h_s
        if not is_resting:
            self._inflate_attitude(DRIFT_RADPS * h_s)

    def _turn_to_best_fit(self) -> None:
        if self.is_background and self._since_turn_s < BACKGROUND_TURN_S:
            return
        h_s, self._since_turn_s = min(self._since_turn_s, BACKGROUND_TURN_S), 0.0
        may_guess = not self.steady_force_mps2 or self.pairs.has_bearing
        q, tilt_rad2, heading_rad2, self.drift_radps = laws.best_fit_turn(
            self.pairs, self.heading_variance_rad2, self.min_heading_variance_rad2, may_guess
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

    def _inflate_attitude(self, angle_rad: float) -> None:
        self.tilt_variance_rad2 = min((self.tilt_variance_rad2**0.5 + angle_rad) ** 2, 1.0)
        heading_variance_rad2 = (self.heading_variance_rad2**0.5 + angle_rad) ** 2
        self.heading_variance_rad2 = min(heading_variance_rad2, UNKNOWN_HEADING_RAD2)

    def _set_gyro_bias(self, bias_radps: Vector) -> None:
        # A larger bias that was measured at rest is kept.
        max_radps = max(MAX_GYRO_BIAS_RADPS, math.hypot(*self.gyro_bias_radps))
        excess = max(math.hypot(*bias_radps) / max_radps, 1.0)
        self.gyro_bias_radps = rot.scaled(bias_radps, 1.0 / excess)

    def _with_heading_of(self, q: Quaternion) -> Quaternion:
        """The attitude, turned about the vertical to lie nearest to ``q``."""
        _, _, z, w = rot.multiply(q, rot.inverse(self.motion.q))
        return rot.multiply(rot.exp((0.0, 0.0, 2.0 * math.atan2(z, w))), self.motion.q)
