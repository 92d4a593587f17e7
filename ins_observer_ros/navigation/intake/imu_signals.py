"""Whether the IMU's signals, a second at a time, look like rate and specific force in SI units.

Free fall, a hard turn or a fast spin can look like a fault for a moment. So signals that have
looked right get the benefit of the doubt for longer than signals that never have.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

from ...core.geodesy import STANDARD_GRAVITY_MPS2
from ...core.rotation import ZERO, Vector, cross, dot
from ...core.strapdown import Step
from .ledger import Ledger

G = STANDARD_GRAVITY_MPS2
SAMPLES = 12
PROVEN_AFTER_S = 3
PATIENCE_S = 5
DOUBT_PER_SECOND_S, MAX_DOUBT_S = 3, 10
SPIN_RADPS, PROVEN_SPIN_RADPS = 6.0, 20.0
REST_RADPS = 0.02  # as deg/s, below any MEMS gyro's noise
TURN_RADPS = 0.2

_MESSAGES = {
    "accel_unit": "The accelerometer reads {force:.2f} where 9.8 m/s^2 is expected. Set "
    "imu.accel_unit to the driver's unit (g or m/s^2), and check that it leaves gravity in.",
    "gravity_removed": "The accelerometer reads {force:.2f} m/s^2 where 9.8 is expected. Make the "
    "driver publish the raw acceleration, with gravity left in.",
    "gyro_unit": "The gyro keeps reading {rate:.1f} rad/s, which does not fit the motion. If its "
    "unit is degrees, set imu.gyro_unit to deg/s; if not, calibrate its bias.",
    "imu_frozen": "The IMU keeps repeating one reading. Restart it and its driver.",
}


class SignalCheck:
    def __init__(self, ledger: Ledger) -> None:
        self.force_mps2 = ZERO
        """The typical specific force of the last second."""
        self._ledger = ledger
        self._good_s = self._noisy_s = self._bad_s = self._doubt_s = self._unfelt_s = 0
        self._has_rested = False

    def judge(self, steps: Sequence[Step], up_imu: Vector) -> bool:
        """Takes a second of steps and the base's z axis. Returns whether to trust the IMU."""
        steps = steps[:: 1 + len(steps) // SAMPLES]
        _, rx, ry, rz, fx, fy, fz = map(_median, zip(*steps, strict=True))
        rate_radps = _median([math.hypot(*step[1:4]) for step in steps])
        force_mps2 = _median([math.hypot(*step[4:]) for step in steps])
        rate, force = (rx, ry, rz), (fx, fy, fz)
        self._watch_for_unfelt_turn(rate, force)
        self.force_mps2 = force

        is_weak, could_be_gravity = force_mps2 < 0.75 * G, _could_be_gravity(force, rate, up_imu)
        lacked_gravity = "gravity_removed" in self._ledger.active
        if self._is_frozen(steps):
            code, is_blatant = "imu_frozen", True
        elif is_weak or force_mps2 > 8.0 * G:
            in_g = 0.85 < force_mps2 < 1.7 and could_be_gravity and not lacked_gravity
            code = "accel_unit" if in_g or not is_weak else "gravity_removed"
            is_blatant = self._good_s < PROVEN_AFTER_S and not 0.4 * G < force_mps2 < G
        elif rate_radps > (PROVEN_SPIN_RADPS if self._has_rested else SPIN_RADPS):
            code, is_blatant = "gyro_unit", self._good_s < PROVEN_AFTER_S
        elif lacked_gravity and self._doubt_s and not could_be_gravity:
            code, is_blatant = "gravity_removed", True
        else:
            self._has_rested |= 1e-6 < rate_radps < REST_RADPS
            self._good_s, self._bad_s = self._good_s + 1, 0
            self._doubt_s = max(self._doubt_s - 1, 0)
            return not self._doubt_s

        self._bad_s += 1
        if is_blatant or self._doubt_s or self._bad_s >= PATIENCE_S:
            self._ledger.note(code, _MESSAGES[code].format(force=force_mps2, rate=rate_radps))
            # Other faults come and go with the motion, so one good second does not clear them.
            most_s = 1 if code == "imu_frozen" else MAX_DOUBT_S
            self._doubt_s = min(self._doubt_s + DOUBT_PER_SECOND_S, most_s)
            self._good_s = 0
        return not self._doubt_s

    def _is_frozen(self, steps: Sequence[Step]) -> bool:
        """Only a signal that was noisy can freeze: a simulated one may really be constant."""
        if len(steps) > 2 and all(step[1:] == steps[0][1:] for step in steps):
            return self._noisy_s >= PROVEN_AFTER_S
        changes = [after[6] - before[6] for before, after in pairwise(steps)]
        reversals = sum(a * b < -1e-10 for a, b in pairwise(changes))
        self._noisy_s = min(
            max(self._noisy_s + (1 if reversals > 2 else -1), 0), 2 * PROVEN_AFTER_S
        )
        return False

    def _watch_for_unfelt_turn(self, rate: Vector, force: Vector) -> None:
        """A slow vehicle's deg/s: the gyro says that it rolls over, but gravity does not move."""
        rate_radps = math.hypot(*rate)
        is_unfelt = (
            abs(math.hypot(*force) - G) < 0.05 * G
            and math.dist(force, self.force_mps2) < 0.05 * G
            and math.hypot(*cross(rate, force)) > TURN_RADPS * G
            and _alignment(force, rate) < 0.9
        )
        self._unfelt_s = self._unfelt_s + 1 if is_unfelt else 0
        if self._unfelt_s >= PATIENCE_S:
            self._ledger.note("gyro_unit", _MESSAGES["gyro_unit"].format(rate=rate_radps))


def _could_be_gravity(force: Vector, rate: Vector, up_imu: Vector) -> bool:
    """A vehicle's own acceleration lies across its z axis, and across the axis of its turns."""
    is_turning = math.hypot(*rate) > 0.05
    return _alignment(force, up_imu) > 0.7 or not is_turning or _alignment(force, rate) > 0.5


def _median(values: Sequence[float]) -> float:
    return sorted(values)[len(values) // 2]


def _alignment(a: Vector, b: Vector) -> float:
    return abs(dot(a, b)) / (math.hypot(*a) * math.hypot(*b) + 1e-30)
