"""Tests of an aid against the unaided observer, which uses only the IMU and the fixes.

A faulty aid cannot corrupt that reference. Each test returns a test ratio for the fault monitor.
Horizontal vectors are complex numbers.
"""

import math
from typing import NamedTuple

from ...geometry import rotation as rot
from ...geometry.rotation import ZERO, Quaternion, Vector
from ..gate import MAX_AGE_S
from ..observations import Bearing, WorldVelocity
from ..observer.observer import Observer
from ..snapshot import Snapshot

TOLERANCE_SD = 4.0  # Chance exceeds this less than once in 10,000 samples.
SCALE_SHARE = 0.25  # This is five deviations of a wheel's scale.
DELAY_SHARE = 0.15  # A delay of 0.15 s turns a velocity by this share in a turn of 1 rad/s.
DISTANCE_SD, LEVER_ARM_M = 3.0, 0.5  # The second allows for the lever arm of an antenna in a turn.
DISTANCE_MEMORY_S = 6.0  # This is within the observer's memory.
STOP_MEMORY_S = 20.0  # Standing wheels add no error, so a longer sum detects a slower motion.
SIGN_MEMORY_S = 120.0  # An uncalibrated gyro may have drifted by a right angle after this time.
TURN_MEMORY_S = 30.0  # This is short enough to follow that drift, but too long to follow a fault.
# These are over three deviations of the difference of two scales, and of a pose's jitter.
TWO_SCALES_SHARE, JITTER_M = 0.15, 0.2
# A filter that agrees with the source widens the tolerance only by this empirical factor, because
# the source may have corrupted it.
CONFIRMED_FACTOR = 2.0
BEARING_MEMORY_S = 10.0  # This is longer than the observer's own errors last.
BEARING_TOLERANCE_RAD = 0.1  # This is the observer's smallest heading deviation.


class ReferenceAttitude(NamedTuple):
    """The attitude found from the motion alone, with no compass, pose or state file."""

    q: Quaternion
    sd_rad: float
    is_signed: bool = True
    """If False, the heading may be half a turn wrong."""
    is_from_track: bool = False

    def wrapped_rad(self, yaw_error_rad: float) -> float:
        return math.remainder(yaw_error_rad, math.tau if self.is_signed else math.pi)

    def angle_to_rad(self, q: Quaternion) -> float:
        x, y, z = rot.log(rot.multiply(q, rot.inverse(self.q)))
        return math.hypot(x, y, self.wrapped_rad(z))


def test_world_velocity(reference: Observer, measured: WorldVelocity) -> tuple[float, bool]:
    """The test ratio, and whether the test had the power to show a fault."""
    axes = 2 if math.isnan(measured.velocity_mps[2]) else 3
    velocity_mps, speed_mps = (
        measured.velocity_mps[:axes],
        math.hypot(*measured.velocity_mps[:axes]),
    )
    variance = reference.reference_speed_sd_mps**2 + max(measured.variance_m2ps2[:axes])
    tolerance_mps = TOLERANCE_SD * math.sqrt(variance) + DELAY_SHARE * speed_mps
    miss_mps = math.dist(velocity_mps, reference.motion.velocity_mps[:axes])
    return miss_mps / tolerance_mps, speed_mps > tolerance_mps


class _Distances(NamedTuple):
    """Fading sums of the displacements that a source measured, and of those of the fixes."""

    tested_s: float
    measured_m: complex = 0j
    reference_m: complex = 0j


class _Travel(NamedTuple):
    """Fading sums of a source's displacements and of the rotations, both in the IMU's axes."""

    time_s: float
    path_m: Vector
    turn_rad: Vector


class CrossChecks(Snapshot):
    """The tests that need a memory."""

    def __init__(self) -> None:
        self.bearing_errors_rad: dict[str, float] = {}
        """By how much each source's last bearing was counter-clockwise of the reference."""
        self._mean_errors_rad: dict[str, float] = {}
        self._distances: dict[str, _Distances] = {}
        self._travels: dict[str, _Travel] = {}
        self._last_position_m: complex | None = None
        self._turn, self._turn_s = 0j, -math.inf
        """The mean rotation from the measured path to that of the fixes, and its time."""

    def test_bearing(
        self,
        reference: ReferenceAttitude,
        source: str,
        bearing: Bearing,
        h_s: float,
        is_excluded: bool,
    ) -> float:
        """A large error fails at once, and a small one if it lasts."""
        error_rad = reference.wrapped_rad(bearing.error_rad(reference.q))
        mean_rad = self._mean_errors_rad.get(source, 0.0)
        mean_rad += (error_rad - mean_rad) * h_s / BEARING_MEMORY_S
        self._mean_errors_rad = {**self._mean_errors_rad, source: mean_rad}
        self.bearing_errors_rad = {**self.bearing_errors_rad, source: error_rad}
        sd_rad = math.sqrt(reference.sd_rad**2 + bearing.variance_rad2)
        tolerance_rad = sd_rad + BEARING_TOLERANCE_RAD * (not is_excluded)
        return max(0.5 * abs(error_rad), abs(mean_rad)) / tolerance_rad

    def test_body_velocity(
        self,
        reference: Observer,
        source: str,
        velocity_imu_mps: Vector,
        sd_mps: float,
        now_s: float,
        h_s: float,
        *,
        is_confirmed: bool,
        is_standing: bool,
        drives_forward: bool,
    ) -> tuple[float, bool]:
        """The test ratio, and whether the test had the power to show a fault.

        ``is_confirmed`` says that a filter which fuses this source predicts the fixes well.
        """
        reference_mps = complex(*reference.motion.velocity_mps[:2])
        measured_mps = complex(*rot.rotate(reference.motion.q, velocity_imu_mps)[:2])
        is_opposed = (
            reference.knows_heading and (reference_mps * measured_mps.conjugate()).real < 0.0
        )
        miss_mps = abs(abs(measured_mps) - (-1.0 if is_opposed else 1.0) * abs(reference_mps))
        factor = CONFIRMED_FACTOR if is_confirmed else 1.0
        noise_mps = factor * TOLERANCE_SD * math.hypot(reference.reference_speed_sd_mps, sd_mps)
        speed_ratio = miss_mps / (noise_mps + SCALE_SHARE * abs(reference_mps))

        # A slow robot's speed is lost in the noise, but the distance that it covers is not.
        tested_s, measured_m, reference_m = self._distances.get(source) or _Distances(now_s)
        memory_s = STOP_MEMORY_S if is_standing else DISTANCE_MEMORY_S
        kept = math.exp(-h_s / memory_s) * (now_s - tested_s < MAX_AGE_S)
        measured_m = kept * measured_m + h_s * reference.in_gyro_frame(velocity_imu_mps)
        self._distances = {
            **self._distances,
            source: _Distances(now_s, measured_m, kept * reference_m),
        }
        short_m, long_m = sorted((abs(measured_m), kept * abs(reference_m)))
        noise_m = DISTANCE_SD * reference.fix_sd_m + LEVER_ARM_M
        since_fix_m = abs(reference_mps) * reference.since_used_fix_s
        tolerance_m = factor * noise_m + since_fix_m + SCALE_SHARE * long_m
        ratio = max(speed_ratio, (long_m - short_m) / tolerance_m)
        if short_m > noise_m and ratio < 1.0:
            may_flip = not (drives_forward or reference.knows_heading)
            ratio = max(ratio, self._test_sign(reference_m / measured_m, now_s, h_s, may_flip))
        # The test has power if a scale of two, or of a half, would have failed it.
        return ratio, (1.0 - 2.0 * SCALE_SHARE) * short_m > noise_m

    def _test_sign(self, rotation: complex, now_s: float, h_s: float, may_flip: bool) -> float:
        """Without a heading, the sign of a speed can be tested only against its own past.

        The rotation from the measured path to that of the fixes is constant, apart from the gyro's
        drift. If it flips, either the gyro or the sign is wrong. Most driving is forward, so the
        source passes only if it reports driving forward.
        """
        turn = rotation / abs(rotation)
        is_flipped = (turn * self._turn.conjugate()).real < 0.0
        if now_s - self._turn_s > SIGN_MEMORY_S or (is_flipped and not may_flip):
            self._turn = turn
        elif is_flipped:
            return math.inf
        self._turn, self._turn_s = self._turn + (turn - self._turn) * h_s / TURN_MEMORY_S, now_s
        return 0.0

    def test_against_wheels(
        self, source: str, wheels: str, velocity_imu_mps: Vector, rate_radps: Vector, now_s: float
    ) -> float | None:
        """Compares a source's distance with the wheels'. Call it for the wheels' samples too."""
        time_s, path_m, turn_rad = self._travels.get(source) or (-math.inf, ZERO, ZERO)
        if (h_s := now_s - time_s) > MAX_AGE_S:  # The sums of all sources have to start together.
            self._travels = {
                other: _Travel(now_s, ZERO, ZERO) for other in (*self._travels, source)
            }
            return None
        kept = math.exp(-h_s / DISTANCE_MEMORY_S)
        path_m = rot.add(rot.scaled(path_m, kept), velocity_imu_mps, h_s)
        turn_rad = rot.add(rot.scaled(turn_rad, kept), rate_radps, h_s)
        self._travels = {**self._travels, source: _Travel(now_s, path_m, turn_rad)}
        other = self._travels.get(wheels)
        if source == wheels or other is None or now_s - other.time_s > MAX_AGE_S:
            return None
        short_m, long_m = sorted((math.hypot(*path_m), math.hypot(*other.path_m)))
        tolerance_m = TWO_SCALES_SHARE * long_m + JITTER_M + LEVER_ARM_M * math.hypot(*turn_rad)
        return (long_m - short_m) / tolerance_m

    def add_position(self, position_m: Vector) -> None:
        """Takes the reference's position after each fix."""
        last_m, self._last_position_m = self._last_position_m, complex(*position_m[:2])
        self._distances = {
            source: _Distances(tested_s, measured_m, reference_m + self._last_position_m - last_m)
            for source, (tested_s, measured_m, reference_m) in self._distances.items()
            if last_m is not None
        }

    def forget_position(self) -> None:
        """The fixes or the gyro have jumped, so the next fix gives no distance."""
        self._last_position_m, self._turn_s = None, -math.inf
