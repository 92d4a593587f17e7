"""Dead reckoning against the fixes: it tests the wheels or the odometry, and gives a heading."""

import cmath
import math
from typing import TYPE_CHECKING

from ...geometry import rotation as rot
from ...geometry.rotation import Vector
from ..gate import Innovation, Verdict
from ..integrity import ReferenceAttitude
from ..measurements import Bearing, Position
from ..snapshot import Snapshot
from .fix_deviation import FixDeviation
from .gain_laws import HEADING_FLOOR_RAD, VAGUE_HEADING_RAD2
from .observer import KNOWN_HEADING_RAD2, Observer
from .track import Point, Track

if TYPE_CHECKING:
    from .aided import AidedObserver

TRACK = "track"
LONGEST_SILENCE_S = 1.5  # a sample at 1 Hz is not yet overdue
DRIFT_RADPS = 0.001  # a calibrated gyro, or one seen at rest
FORWARD_LOG_ODDS = 4.0  # 50 to 1: vehicles drive forward more often than back
ODOMETER_MEMORY_S = 6.0  # within the observer's memory
STOP_MEMORY_S = 20.0  # wheels that stand add up no error, so a slower motion can be shown
TOLERANCE_SD, TOLERANCE_SHARE = 4.0, 0.25  # the second is five deviations of a wheel's scale
DISTANCE_SD, SWING_M = 3.0, 0.5  # the second is for an antenna that swings round the axle
VOUCHED_LEEWAY = 2.0  # the reference is the coarser judge, but a filter can be led astray


class Reckoning(Snapshot):
    """One source leads the track. A measured velocity goes before an assumed direction."""

    def __init__(self) -> None:
        self.track, self.source, self.is_signed = Track(), "", False
        self.way_m = 0.0
        """The track's length; negative if it seems driven backward."""
        self._heard_s, self._has_gone_forward = -math.inf, False
        self._odometers: dict[str, tuple[float, complex, complex]] = {}
        """By source: when it was last tested, and the fading ways that it and the fixes gave."""
        self._place_m: complex | None = None
        self._reckoned_m, self.fix_deviation = 0j, FixDeviation()

    def agrees(
        self,
        observers: "AidedObserver",
        source: str,
        velocity_imu_mps: Vector,
        sd_mps: float,
        h_s: float,
    ) -> tuple[bool, bool]:
        """Whether the fixes bear this velocity out, and whether they could have shown otherwise."""
        reference, now_s = observers.unaided, observers.clock_s
        seen_mps = complex(*reference.motion.velocity_mps[:2])
        said_mps = complex(*rot.rotate(reference.motion.q, velocity_imu_mps)[:2])
        is_opposed = reference.knows_heading and (seen_mps * said_mps.conjugate()).real < 0.0
        miss_mps = abs(abs(said_mps) - (-1.0 if is_opposed else 1.0) * abs(seen_mps))
        leeway = VOUCHED_LEEWAY if observers.filter_agrees else 1.0
        noise_mps = leeway * TOLERANCE_SD * math.sqrt(reference.speed_leeway_mps**2 + sd_mps**2)
        agrees = miss_mps < noise_mps + TOLERANCE_SHARE * abs(seen_mps)
        # A slow robot's speed is lost in the noise, but the distance that it covers is not.
        tested_s, said_m, seen_m = self._odometers.get(source, (now_s, 0j, 0j))
        memory_s = (
            STOP_MEMORY_S if observers.is_resting or observers.is_carried else ODOMETER_MEMORY_S
        )
        kept = math.exp(-h_s / memory_s) * (now_s - tested_s < LONGEST_SILENCE_S)
        said_m, seen_m = kept * said_m + h_s * _reckoned(reference, velocity_imu_mps), kept * seen_m
        self._odometers = {**self._odometers, source: (now_s, said_m, seen_m)}
        short_m, long_m = sorted((abs(said_m), abs(seen_m)))
        untold_m = abs(seen_mps) * reference.since_used_fix_s
        noise_m = DISTANCE_SD * reference.fix_sd_m + SWING_M
        agrees = (
            agrees and long_m - short_m < leeway * noise_m + untold_m + TOLERANCE_SHARE * long_m
        )
        return agrees, short_m > noise_m

    def move(
        self, observers: "AidedObserver", source: str, velocity_imu_mps: Vector, is_signed: bool
    ) -> None:
        """Reckons on to now. A velocity that is not signed is a direction, forward or back."""
        h_s = observers.clock_s - self._heard_s
        if source != self.source and (h_s > LONGEST_SILENCE_S or is_signed > self.is_signed):
            self.track, self.source, self.is_signed = Track(), source, is_signed
        if source != self.source:
            return
        self._heard_s = observers.clock_s
        if h_s > LONGEST_SILENCE_S:
            self.interrupt()
        else:
            step_m = h_s * _reckoned(observers.unaided, velocity_imu_mps)
            self.track, self._reckoned_m = self.track.moved(step_m, h_s), self._reckoned_m + step_m

    def interrupt(self) -> None:
        """The way since the last fix is not known."""
        self.track, self.fix_deviation = self.track.broken(), self.fix_deviation.broken()

    def see_fix(self, observers: "AidedObserver", fix: Position, innovation: Innovation) -> None:
        """Extends the track, and gives the observer its heading."""
        if innovation.verdict is Verdict.REJECT:
            return
        if self._odometers:
            self._see_place(complex(*observers.unaided.motion.position_m[:2]), innovation.verdict)
        if not self.is_active(observers.clock_s):
            return
        unaided, forward = observers.unaided, observers.settings.forward_imu
        is_doubtful = innovation.verdict is Verdict.FOLLOW or observers.is_resting
        track = self.track.broken() if is_doubtful else self.track
        lever_m = rot.add(fix.lever_m, observers.settings.chassis.lever_m, self.is_signed - 1.0)
        end = Point(complex(*fix.position_m[:2]), unaided.fix_sd_m, _reckoned(unaided, lever_m))
        if fix.assumed_m2 and self.is_signed:
            # A receiver that holds its position shows nothing of its error.
            deviation = self.fix_deviation.broken() if fix.repeats_within_m else self.fix_deviation
            self.fix_deviation = deviation.after(
                observers.clock_s, end.place_m, self._reckoned_m + end.arm_m, fix.assumed_m2
            )
        # Gravity shows the bias about the level axes, and the third is of the same order.
        drift_radps = DRIFT_RADPS + (not observers.has_rested) * math.hypot(
            *unaided.gyro_bias_radps
        )
        if not (extended := track.extended(end, drift_radps, self.is_signed)):
            return
        self.track = extended
        if extended.variance_rad2 > VAGUE_HEADING_RAD2:
            return
        yaw_rad = cmath.phase(_reckoned(unaided, forward)) + extended.turn_rad
        if not self.is_signed and self._seems_backward(observers, yaw_rad):
            yaw_rad, self.way_m = yaw_rad + math.pi, -abs(extended.total) * end.sd_m
        else:
            self.way_m = abs(extended.total) * end.sd_m
            self._has_gone_forward |= extended.variance_rad2 < KNOWN_HEADING_RAD2
        bearing = Bearing(forward, yaw_rad, extended.variance_rad2 + HEADING_FLOOR_RAD**2)
        observers.observe_course(TRACK if self.is_signed else self.source, bearing, self.is_signed)

    def _seems_backward(self, observers: "AidedObserver", course_rad: float) -> bool:
        """By the heading so far; but a heading that rests on this very guess is no guide."""
        unaided, forward = observers.unaided, observers.settings.forward_imu
        guide = unaided if unaided.knows_heading else observers.observer
        is_founded = guide is unaided or self._has_gone_forward or observers.has_had_direction
        if is_founded and guide.heading_variance_rad2 < VAGUE_HEADING_RAD2:
            return math.cos(course_rad - guide.yaw_of(forward)) < 0.0
        return unaided.pairs.support(course_rad - unaided.yaw_of(forward)) < -FORWARD_LOG_ODDS

    def _see_place(self, place_m: complex, verdict: Verdict) -> None:
        last_m, self._place_m = self._place_m, place_m
        if last_m is None or verdict is Verdict.FOLLOW:
            self._odometers = dict.fromkeys(self._odometers, (-math.inf, 0j, 0j))
        else:
            self._odometers = {
                source: (tested_s, said_m, seen_m + place_m - last_m)
                for source, (tested_s, said_m, seen_m) in self._odometers.items()
            }

    def forget(self) -> None:
        """The fixes, or the gyro, have jumped."""
        self.track, self._place_m = Track(), None

    def is_active(self, now_s: float) -> bool:
        return now_s - self._heard_s <= LONGEST_SILENCE_S

    def witness(self, observers: "AidedObserver") -> ReferenceAttitude | None:
        """The attitude that the track shows, if it is long enough and nothing contradicts it."""
        variance_rad2 = self.track.variance_rad2 + HEADING_FLOOR_RAD**2
        distrusted = observers.integrity.distrusted
        variance_rad2 += (DRIFT_RADPS * self.track.open_s) ** 2
        if (
            variance_rad2 > KNOWN_HEADING_RAD2
            or not self.is_active(observers.clock_s)
            or distrusted & {TRACK, self.source}
            or (observers.is_carried and not self.is_signed)
        ):
            return None
        unaided = observers.unaided
        turn = rot.exp((0.0, 0.0, self.track.turn_rad - unaided.heading_turned_rad))
        return ReferenceAttitude(
            rot.multiply(turn, unaided.motion.q), variance_rad2**0.5, self.is_signed, is_track=True
        )


def _reckoned(unaided: Observer, vector_imu: Vector) -> complex:
    x, y, _ = rot.rotate(unaided.motion.q, vector_imu)
    return complex(x, y) * cmath.rect(1.0, -unaided.heading_turned_rad)
