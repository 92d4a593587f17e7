"""The observer with its optional aids, and a second, unaided observer that referees them."""

import cmath
import math
from collections.abc import Sequence
from typing import NamedTuple

from . import rotation as rot
from .course import Course
from .gate import Innovation, Verdict
from .measurements import Bearing, Chassis, Position, Speed, Velocity
from .observer import Observer
from .rotation import FORWARD, ZERO, Vector
from .snapshot import Snapshot
from .strapdown import Step

DOUBT_MEMORY_S = 2.0
ODOMETER_MEMORY_S = 4.0
FRESH_S = 1.5
BEARING_TOLERANCE_RAD = 0.2
FORWARD_LOG_ODDS = 2.0  # vehicles drive forward more often than back


class Trust(NamedTuple):
    """The fading share of an aid's samples that the referee contradicts."""

    doubt: float = 0.0
    holds: bool = True

    def after(self, agrees: bool, h_s: float) -> "Trust":
        doubt = self.doubt + (float(not agrees) - self.doubt) * min(h_s / DOUBT_MEMORY_S, 0.3)
        return Trust(doubt, doubt < (0.6 if self.holds else 0.05))


class AidedObserver(Snapshot):
    """Each ``observe`` method for an aid returns whether the aid was believed."""

    def __init__(self, observer: Observer) -> None:
        self.observer = observer
        self.referee = observer
        """The same object as ``observer`` until the first aid."""
        self.trust: dict[str, Trust] = {}
        self.revocations = 0
        self.course = Course()
        self.reversing: bool | None = None
        """Set by a caller that knows better than the observers."""
        self._last_track_m: complex | None = None
        self._odometer = (0j, 0j)

    def copy(self) -> "AidedObserver":
        twin = super().copy()
        twin.observer = twin.referee = self.observer.copy()
        if self.referee is not self.observer:
            twin.referee = self.referee.copy()
        return twin

    @property
    def observers(self) -> tuple[Observer, ...]:
        return (self.observer,) if self.referee is self.observer else (self.observer, self.referee)

    def propagate(self, steps: Sequence[Step], h_s: float, gravity_mps2: Vector) -> None:
        for observer in self.observers:
            observer.propagate(steps, h_s, gravity_mps2)

    def observe_position(self, fix: Position) -> Innovation:
        innovation = self.observer.observe_position(fix)
        if self.referee is not self.observer:
            self.referee.observe_position(fix)
        return innovation

    def observe_velocity(self, aid: Velocity, rate_radps: Vector, h_s: float) -> bool:
        variance = 0.5 * (aid.variance_m2ps2[0] + aid.variance_m2ps2[1])
        if self._referee_is_fresh:
            expected, speed = self.referee.motion.velocity_mps, math.hypot(*aid.velocity_mps[:2])
            rows = 2 if math.isnan(aid.velocity_mps[2]) else 3
            tolerance = 4.0 * math.sqrt(self.referee.velocity_variance + variance) + 0.15 * speed
            agrees = math.dist(aid.velocity_mps[:rows], expected[:rows]) < tolerance
            if not self._judge("velocity", agrees, h_s, telling=speed > tolerance):
                return False
        if self._trusts("velocity"):
            # The receiver's own filter makes its velocity late and its errors lasting.
            variance += 0.3**2 * 0.2 / h_s
            swing_mps = rot.cross(rate_radps, aid.lever_m)
            self._aided().observe_velocity(aid.velocity_mps, swing_mps, variance)
        return self._trusts("velocity")

    def observe_speed(self, aid: Speed, chassis: Chassis, rate_radps: Vector, h_s: float) -> bool:
        forward = rot.rotate(chassis.q_imu_base, FORWARD)
        if self._referee_is_fresh and not self._judge_speed(aid.speed_mps, forward, h_s):
            return False
        if self._trusts("wheel"):
            lever_mps = rot.add(rot.cross(rate_radps, chassis.lever_m), forward, -aid.speed_mps)
            variance = (0.1 + 0.05 * abs(aid.speed_mps)) ** 2 / h_s
            self._aided().observe_velocity(ZERO, lever_mps, variance)
        return self._trusts("wheel")

    def observe_bearing(self, source: str, aid: Bearing, h_s: float) -> bool:
        referee = self.referee
        if referee.knows_heading and self._referee_is_fresh:
            sd_rad = math.sqrt(referee.heading_variance_rad2 + aid.variance_rad2)
            error_rad = rot.wrap(aid.yaw_rad - _yaw(referee, aid.direction_imu))
            if not self._judge(source, abs(error_rad) < 2.5 * sd_rad + BEARING_TOLERANCE_RAD, h_s):
                return False
        if self._trusts(source):
            error_rad = aid.yaw_rad - _yaw(self.observer, aid.direction_imu)
            self._aided().observe_bearing(source, error_rad, aid.variance_rad2, h_s)
        return self._trusts(source)

    def observe_course(self, chassis: Chassis, verdict: Verdict, h_s: float) -> None:
        """After a fix, for a vehicle that does not slip."""
        referee, forward = self.referee, rot.rotate(chassis.q_imu_base, FORWARD)
        last_m, track_m = self._last_track_m, _plane(referee.motion.position_m)
        self._last_track_m = track_m if verdict is not Verdict.REJECT else None
        if last_m is None or verdict is not Verdict.USE:
            return
        # The IMU may sit a metre from the axle, and swing about it.
        sd_m = math.sqrt(referee.fix_variance_m2[0] * referee.gate.excess) + 0.15
        gyro_yaw_rad = _yaw(referee, forward) - referee.heading_turned_rad
        self.course = self.course.extended(track_m - last_m, gyro_yaw_rad, h_s, sd_m)
        if not self.course.is_known:
            return
        yaw_rad = gyro_yaw_rad + cmath.phase(self.course.sum_m)
        error_rad = yaw_rad - _yaw(referee, forward)
        if self.reversing is not None:
            backward = self.reversing
        elif self.observer.knows_heading and not referee.knows_heading:
            backward = math.cos(yaw_rad - _yaw(self.observer, forward)) < 0.0
        else:
            backward = referee.pairs.support(error_rad) < -FORWARD_LOG_ODDS
        bearing = Bearing(forward, yaw_rad + math.pi * backward, self.course.variance_rad2 + 0.01)
        self.observe_bearing("wheeled", bearing, h_s)

    def hold_still(self, gyro_bias_radps: Vector, h_s: float) -> None:
        self._aided().observe_velocity(ZERO, ZERO, 1e-3 / h_s)
        for observer in self.observers:
            observer.gyro_bias_radps = gyro_bias_radps

    @property
    def _referee_is_fresh(self) -> bool:
        return self.referee.since_used_fix_s < FRESH_S and not self.referee.gate.rejected

    def _aided(self) -> Observer:
        if self.observer is self.referee:
            self.observer = self.referee.copy()
        return self.observer

    def _trusts(self, source: str) -> bool:
        return source not in self.trust or self.trust[source].holds

    def _judge(self, source: str, agrees: bool, h_s: float, telling: bool = True) -> bool:
        """An agreement that any sensor would show, as at rest, does not win trust back."""
        before = self.trust.get(source, Trust())
        if before.holds or telling or not agrees:
            after = before.after(agrees, h_s)
            self.trust = {**self.trust, source: after}
            if before.holds and not after.holds:
                self.observer = self.referee
                self.revocations += 1
        return agrees

    def _judge_speed(self, speed_mps: float, forward: Vector, h_s: float) -> bool:
        referee = self.referee
        velocity_mps, yaw_rad = _plane(referee.motion.velocity_mps), _yaw(referee, forward)
        along_mps = (velocity_mps * cmath.rect(1.0, -yaw_rad)).real
        seen_mps = math.copysign(abs(velocity_mps), along_mps if referee.knows_heading else speed_mps)
        noise_mps = 4.0 * math.sqrt(referee.velocity_variance)
        agrees = abs(speed_mps - seen_mps) < noise_mps + 0.25 * abs(seen_mps)
        # A slow robot's speed is lost in the noise, but the distance that it covers is not.
        if noise_mps < 10.0:
            share = min(h_s / ODOMETER_MEMORY_S, 1.0)
            rolled_mps = cmath.rect(speed_mps, yaw_rad - referee.heading_turned_rad)
            rolled, flown = self._odometer
            self._odometer = (rolled + (rolled_mps - rolled) * share, flown + (velocity_mps - flown) * share)
        rolled_m, flown_m = (abs(mean) * ODOMETER_MEMORY_S for mean in self._odometer)
        noise_m = 2.0 * math.sqrt(referee.fix_variance_m2[0] * referee.gate.excess) + 0.5
        agrees = agrees and abs(rolled_m - flown_m) < noise_m + 0.25 * max(rolled_m, flown_m)
        return self._judge("wheel", agrees, h_s, telling=min(rolled_m, flown_m) > noise_m)


def _plane(vector: Vector) -> complex:
    return complex(vector[0], vector[1])


def _yaw(observer: Observer, direction_imu: Vector) -> float:
    x, y, _ = rot.rotate(observer.motion.q, direction_imu)
    return math.atan2(y, x)
