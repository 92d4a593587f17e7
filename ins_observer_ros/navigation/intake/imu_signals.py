"""Checks each second whether the IMU's signals can be angular rate and specific force in SI units.

A free fall, a hard turn or a fast spin can look like a fault for a moment. So an IMU that has been
plausible before is excluded only after several implausible seconds.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from statistics import median_high
from typing import NamedTuple

from ...geometry.geodesy import STANDARD_GRAVITY_MPS2
from ...geometry.rotation import ZERO, Vector, cross, dot
from ...geometry.strapdown import Step
from ...sensors.common.reporter import InputReporter
from ..diagnosis.window_test import WindowTest

G = STANDARD_GRAVITY_MPS2
SAMPLES_PER_CHECK = 12  # This only limits the cost. It is enough for a median.
# Empirical: a signal without noise does not change direction three times in a second.
NOISY_AFTER_S, NOISY_REVERSALS = 3, 2
DETECTION_S = 5  # A free fall or a flip is shorter than this.
RECOVERY_S = 8  # Empirical: a vehicle pauses for less than this between manoeuvres.
UNIT_RECOVERY_S = 60  # A wrong unit shows at each turn. The fault monitor also waits this long.
SPIN_RADPS = 6.0  # This is about one turn per second.
REST_RADPS = 0.02  # If the unit were deg/s, this would be below the noise of any MEMS gyro.
NOISELESS_RADPS = 1e-6  # Below this, the gyro is simulated or rounds to zero.
STRAIGHT_RADPS = 0.05  # A gyro's bias can be this large.
TURN_RADPS = 0.2  # This is twice the rate of a 2.5 g turn at 250 m/s.
# This is over 10 deg/s on each level axis. Wheels reveal a smaller bias at a stop.
ROLL_RADPS = 0.25
# These are the limits of a specific force that lasts for seconds.
WEIGHTLESS_MPS2 = 0.4 * G  # A multirotor reads this in a dive.
MIN_MPS2 = 0.75 * G  # An aircraft reads this in a descent.
MAX_MPS2 = 2.5 * G  # A multirotor reads this at full thrust.
MAX_IN_A_TURN_MPS2 = 8.0 * G  # An aerobatic aircraft reads this.
MIN_IN_G, MAX_IN_G = 0.85, 1.7  # In g, these cover level flight up to a bank of 55 degrees.
STEADY_MPS2 = 0.05 * G  # This is an accelerometer's scale error, or a tilt of 3 degrees.
ALONG_COSINE, NEAR_COSINE, PARALLEL_COSINE = 0.5, 0.7, 0.9  # These are 60, 45 and 25 degrees.

_MESSAGES = {
    "accel_unit": "The accelerometer reads {force:.2f}, but about 9.8 m/s^2 is expected. Set "
    "imu.accel_unit to the driver's unit (g or m/s^2), and check that the driver does not remove "
    "gravity.",
    "gravity_removed": "The accelerometer reads {force:.2f} m/s^2, but about 9.8 is expected. The "
    "driver probably removes gravity. Make it publish the raw acceleration, which includes "
    "gravity.",
    "gyro_unit": "The gyro keeps reading {rate:.1f} rad/s, which does not agree with the motion. "
    "If its unit is degrees per second, set imu.gyro_unit to deg/s, and otherwise calibrate its "
    "bias.",
    "imu_frozen": "The IMU keeps repeating the same reading, so it has probably stopped "
    "measuring. Restart the IMU and its driver.",
}


class _Medians(NamedTuple):
    """The medians over one second, of each component and of the vectors' lengths."""

    rate: Vector
    force: Vector
    rate_radps: float
    force_mps2: float
    tumbles: bool
    """Whether the force changes direction, as it does in a real spin about a tilted axis."""


class SignalCheck:
    def __init__(self, reporter: InputReporter, on_recovery: Callable[[], None]) -> None:
        self.force_mps2 = ZERO
        """The typical specific force of the last second."""
        self._reporter, self._on_recovery = reporter, on_recovery
        self._good_s = self._bad_s = self._recovery_left_s = self._noisy_s = self._false_roll_s = 0
        self._is_in_radians, self._since_spin_s = False, 0
        self.has_gyro_fault = False
        """Whether the last symptoms were the gyro's too."""

    @property
    def is_noisy(self) -> bool:
        return self._noisy_s >= NOISY_AFTER_S

    @property
    def has_been_plausible(self) -> bool:
        return self._good_s > 0

    def check_second(
        self, steps: Sequence[Step], up_imu: Vector, window_test: WindowTest, has_wheels: bool
    ) -> bool:
        """Checks one second of steps, and returns whether the IMU is plausible.

        ``up_imu`` is the base's z axis in the IMU's frame.
        """
        steps = steps[:: 1 + len(steps) // SAMPLES_PER_CHECK]
        medians = _summarise(steps)
        self._track_false_roll(medians, ROLL_RADPS if has_wheels else TURN_RADPS)
        self.force_mps2 = medians.force
        self._is_in_radians |= window_test.has_confirmed_gyro
        symptoms = self._force_symptoms(medians, up_imu)
        if symptoms and medians.force_mps2 < MIN_MPS2 and window_test.window.is_falling():
            symptoms = []
        symptoms += self._rate_symptoms(medians)
        if self._detect_frozen(steps):
            self._warn("imu_frozen", medians)
            self._recovery_left_s, self.has_gyro_fault = 1, True
            return False
        if not symptoms:
            self._is_in_radians |= NOISELESS_RADPS < medians.rate_radps < REST_RADPS
            self._good_s, self._bad_s = self._good_s + 1, 0
            if self._recovery_left_s == 1:
                self._on_recovery()
            self._recovery_left_s = max(self._recovery_left_s - 1, 0)
            return not self._recovery_left_s
        self.has_gyro_fault = "gyro_unit" in symptoms or (
            self.has_gyro_fault and self._recovery_left_s > 0
        )
        is_obvious = "gyro_unit" in symptoms or (
            medians.force_mps2 < WEIGHTLESS_MPS2 and not self._good_s
        )
        self._bad_s += 2 if is_obvious else 1
        if self._recovery_left_s or max(self._bad_s, self._false_roll_s) >= DETECTION_S:
            for code in symptoms:
                self._warn(code, medians)
            # These faults come and go with the motion, so one good second does not clear them.
            self._good_s, self._recovery_left_s = 0, RECOVERY_S
        return self._good_s > 0 and not self._recovery_left_s

    def _force_symptoms(self, medians: _Medians, up_imu: Vector) -> list[str]:
        force_mps2 = medians.force_mps2
        # A vehicle's own acceleration is perpendicular to its z axis and to its axis of rotation.
        could_be_gravity = (
            _alignment(medians.force, up_imu) > NEAR_COSINE
            or _alignment(medians.force, medians.rate) > ALONG_COSINE
            or medians.rate_radps < STRAIGHT_RADPS
        )
        if self._recovery_left_s and "gravity_removed" in self._reporter.active:
            return ["gravity_removed"] if force_mps2 < MIN_MPS2 or not could_be_gravity else []
        # Only a turn gives several g for a long time.
        if force_mps2 > (MAX_IN_A_TURN_MPS2 if medians.rate_radps > TURN_RADPS else MAX_MPS2):
            return ["accel_unit"]
        if force_mps2 > MIN_MPS2:
            return []
        stays_in_g = "accel_unit" in self._reporter.active
        is_in_g = force_mps2 > MIN_IN_G and (
            stays_in_g or (force_mps2 < MAX_IN_G and could_be_gravity)
        )
        return ["accel_unit" if is_in_g else "gravity_removed"]

    def _rate_symptoms(self, medians: _Medians) -> list[str]:
        spins = medians.rate_radps > SPIN_RADPS and not (self._is_in_radians or medians.tumbles)
        self._since_spin_s = 0 if spins or self._false_roll_s else self._since_spin_s + 1
        # A wrong unit does not go away, so a short straight drive must not clear the fault.
        may_be_degrees = self._false_roll_s or (
            medians.rate_radps > REST_RADPS
            and not self._is_in_radians
            and self._since_spin_s < UNIT_RECOVERY_S
        )
        persists = may_be_degrees and self._recovery_left_s and "gyro_unit" in self._reporter.active
        return ["gyro_unit"] if spins or persists or self._false_roll_s >= DETECTION_S else []

    def _detect_frozen(self, steps: Sequence[Step]) -> bool:
        """Only a signal that had noise counts as frozen. A simulated one may be truly constant."""
        if len(steps) > 2 and all(step[1:] == steps[0][1:] for step in steps):
            return self.is_noisy
        changes = [after[6] - before[6] for before, after in pairwise(steps)]
        reversals = sum(a * b < -1e-10 for a, b in pairwise(changes))
        self._noisy_s = min(
            max(self._noisy_s + (1 if reversals > NOISY_REVERSALS else -1), 0), 2 * NOISY_AFTER_S
        )
        return False

    def _track_false_roll(self, medians: _Medians, min_radps: float) -> None:
        """Counts the seconds in which the gyro shows a roll, but gravity does not move.

        That is how a gyro in deg/s appears on a slow vehicle.
        """
        is_false_roll = (
            abs(medians.force_mps2 - G) < STEADY_MPS2
            and math.dist(medians.force, self.force_mps2) < STEADY_MPS2
            and math.hypot(*cross(medians.rate, medians.force)) > min_radps * G
            # A rate that is parallel to the force comes from driving in circles.
            and _alignment(medians.force, medians.rate) < PARALLEL_COSINE
        )
        self._false_roll_s = self._false_roll_s + 1 if is_false_roll else 0

    def _warn(self, code: str, medians: _Medians) -> None:
        message = _MESSAGES[code].format(force=medians.force_mps2, rate=medians.rate_radps)
        self._reporter.warn(code, message)


def _summarise(steps: Sequence[Step]) -> _Medians:
    _, rx, ry, rz, fx, fy, fz = map(median_high, zip(*steps, strict=True))
    rate_radps = median_high([math.hypot(*step[1:4]) for step in steps])
    force_mps2 = median_high([math.hypot(*step[4:]) for step in steps])
    tumbles = median_high([math.dist(step[4:], (fx, fy, fz)) for step in steps]) > 0.5 * force_mps2
    return _Medians((rx, ry, rz), (fx, fy, fz), rate_radps, force_mps2, tumbles)


def _alignment(a: Vector, b: Vector) -> float:
    return abs(dot(a, b)) / (math.hypot(*a) * math.hypot(*b) + 1e-30)
