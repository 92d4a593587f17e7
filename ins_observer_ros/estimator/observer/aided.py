"""The observer with its optional aids.

A second observer takes no aids, so no faulty aid can mislead it, and the aids are checked against
it. The paper's theorem covers neither of the two.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

from ...geometry import rotation as rot
from ...geometry.geodesy import STANDARD_GRAVITY_MPS2
from ...geometry.rotation import UP, ZERO, Vector
from ...geometry.strapdown import Motion, Step
from ..gate import Innovation, Verdict
from ..integrity import IntegrityMonitor, ReferenceAttitude, is_fresh
from ..measurements import (
    AID_PERIOD_S,
    Aid,
    Bearing,
    Interval,
    Measurement,
    Outcome,
    PoseReset,
    Position,
    Settings,
)
from ..repeats import MOVING_SD
from ..snapshot import Snapshot
from ..standstill import Standstill
from ..states import COMPLETE, GYRO_BIAS
from .gain_laws import HEADING_FLOOR_RAD
from .observer import LONGEST_INTERVAL_S, SMALL_TURN_RAD, Observer
from .reckoning import Reckoning
from .steadiness import Steadiness
from .wahba import MEMORY_S

if TYPE_CHECKING:
    from ..filter.kalman import KalmanFilter

T = TypeVar("T")

SHORTEST_PERIOD_S, LONGEST_PERIOD_S = 1e-3, 1.0  # that one sample stands for: 1 kHz to 1 Hz
RECENT_S = 2.0  # two periods of the slowest aid
REST_NOISE_MPS_RTHZ = 1e-3  # a parked vehicle rocks by millimetres
UNPLACED_NOISE_MPS_RTHZ = 1.0  # before the first fix, a vague "not moving" keeps the tilt level
BODY_NOISE_MPS_RTHZ, BODY_NOISE_PER_MPS = 0.1, 0.05  # it has no state for slip, nor for a scale
GRAVITY_SHARE = 0.5  # a force further than this from gravity is mostly something else
STEADY_S = 3.0  # no real acceleration stays that even for so long
SLIPS_TO_NAME, SLIP_GAP_S = 2, 0.55  # in a row, from wheels that report at 2 Hz or more
SHARPER = 5.0  # fixes that become this much better will have moved, as from plain to RTK
_SIGNED, _UNSIGNED, _HEIGHT, _SPEED = "signed", "unsigned", "height", "speed"
_ABSOLUTE, _STEP, _CARRIED, _SLIP = "absolute", "step", "carried", "slip"
_UNSTEADY = Steadiness()


def _could_be_gravity(force_mps2: Vector) -> bool:
    """A force in free fall or in a shock says nothing of the tilt."""
    return abs(math.hypot(*force_mps2) / STANDARD_GRAVITY_MPS2 - 1.0) < GRAVITY_SHARE


class AidedObserver(Snapshot):
    def __init__(self, force_mps2: Vector, settings: Settings) -> None:
        q_base_imu = rot.inverse(settings.chassis.q_imu_base)
        up_base = rot.rotate(q_base_imu, force_mps2) if _could_be_gravity(force_mps2) else UP
        q_level_base = rot.exp(rot.between(up_base, UP))
        level = Motion(rot.multiply(q_level_base, q_base_imu), ZERO, ZERO)  # the base faces east
        self.observer = self.unaided = Observer(level, settings.paper_gains)
        """One object until the first aid."""
        self.settings = settings
        self.integrity, self.reckoning = IntegrityMonitor(), Reckoning()
        self.standstill = Standstill()
        self.gravity_mps2: Vector = (0.0, 0.0, -STANDARD_GRAVITY_MPS2)
        self.rate_imu_radps = ZERO
        self.has_position = self.has_rested = self.is_resting = self.lever_is_given = False
        self.missing = COMPLETE
        self.is_holonomic = False
        """Whether the wheels report a sideways speed."""
        self.is_dead_reckoning = False
        """From wherever it was switched on: there has been no fix, and no pose."""
        self.filter_agrees = False
        """Whether a filter that takes the aids predicts the fixes as well as is done without."""
        self.unaided_miss_m = 0.0
        self.fixes_have_altitude = True
        self._height = self._speed = (0.0, 0.0)
        self._offered: tuple[tuple[Aid, float], ...] = ()
        self._steadiness = Steadiness()
        self.fix_shift_s, self.antenna_shift_m = 0.0, ZERO
        """What they have been told of the filter's delay and antenna offset."""
        self.learnt_antenna_m = ZERO
        self.clock_s = 0.0
        self._slips = 0
        self.poses = 0
        """How often the position has begun anew."""
        self._constraints = {kind: kind() for kind in settings.constraints}
        self._heard_s: dict[object, float] = {}
        self._memory: dict[object, Any] = {}

    def copy(self) -> "AidedObserver":
        twin = super().copy()
        twin.observer = twin.unaided = self.observer.copy()
        if self.unaided is not self.observer:
            twin.unaided = self.unaided.copy()
        twin.integrity, twin.reckoning = self.integrity.copy(), self.reckoning.copy()
        twin.standstill = self.standstill.copy()
        if self._constraints:
            twin._constraints = {kind: each.copy() for kind, each in self._constraints.items()}
        return twin

    @property
    def may_be_reversed(self) -> bool:
        """Whether the heading rests on the track alone, which is the same driven backward."""
        is_unsigned = self.since_s(_UNSIGNED) < RECENT_S <= self.since_s(_SIGNED)
        return is_unsigned and not self.unaided.knows_heading

    @property
    def is_carried(self) -> bool:
        """Its wheels stand while the fixes move, as on a ferry. It may face any way then."""
        return self.since_s(_CARRIED) < RECENT_S

    @property
    def _follows_filter(self) -> bool:
        """Without fixes it has nothing to test a running filter with."""
        return self.is_dead_reckoning and self.observer.only_watches

    @property
    def is_slipping(self) -> bool:
        """The base moves sideways, and its wheels do not report that."""
        return self.since_s(_SLIP) < RECENT_S

    def see_slip(self) -> None:
        """One sample shows slip. A single one may be a bump that the IMU sampled badly."""
        self._slips = self._slips + 1 if self.period_s((_SLIP, "sample")) < SLIP_GAP_S else 1
        if self._slips >= SLIPS_TO_NAME:
            self.period_s(_SLIP)
            self.reckoning.interrupt()

    @property
    def has_had_direction(self) -> bool:
        """Whether an aid or a pose has ever told forward from backward."""
        return self.since_s(_SIGNED) < math.inf

    @property
    def fixes_can_judge(self) -> bool:
        """Whether the unaided observer is held by fixes, and has not just swallowed a step."""
        return is_fresh(self.unaided) and self.since_s(_STEP) > MEMORY_S

    def witness(self, *, with_track: bool = True) -> ReferenceAttitude | None:
        """The heading that the accelerations show; or the track, if that is far sharper."""
        if not self.fixes_can_judge:
            return None
        track = self.reckoning.witness(self) if with_track else None
        if not self.unaided.knows_heading:
            return track
        leeway_rad = self.unaided.heading_leeway_rad
        if track and track.is_signed and 2.0 * track.leeway_rad < leeway_rad:
            return track
        return ReferenceAttitude(self.unaided.motion.q, leeway_rad)

    def advance(
        self, steps: Sequence[Step], h_s: float, measurement: Measurement | None, settings: Settings
    ) -> tuple[Outcome, Interval]:
        if settings is not self.settings:
            self.settings, known = settings, self._constraints
            self._constraints = {kind: known.get(kind) or kind() for kind in settings.constraints}
        self.clock_s += h_s
        gravity_mps2, missing = self.gravity_mps2, self.missing
        if measurement and (wheels := measurement.wheels) and not settings.paper_gains:
            self.is_holonomic = wheels.left_mps is not None
            is_doubted = (
                wheels.source in self.integrity.distrusted or self.is_carried or self.is_slipping
            )
            is_still = wheels.is_still and not is_doubted
            self.standstill.see_wheels(is_still, wheels.yaw_rate_radps is not None)
        resting_rate = self._propagate(steps, h_s) if steps else None
        outcome: Outcome = None
        period_s = 0.0
        if measurement is not None:
            period_s, distrusted = self.period_s(measurement.kind), self.integrity.distrusted
            measurement = measurement.informed(self, period_s)
            self._limit_heading()
            outcome = measurement.to_observers(self, period_s)
            is_held_back = self.unaided.knows_heading and not self.observer.knows_heading
            if is_held_back or self.integrity.distrusted - distrusted:
                self.observer = self.unaided
            if isinstance(outcome, str):
                measurement = None
        interval = Interval(
            steps, h_s, gravity_mps2, resting_rate, measurement, period_s, (), missing
        )
        for constraint in self._constraints.values():
            interval = constraint.constrain(self, interval)
        if self._offered:
            interval = interval._replace(constraints=interval.constraints + self._offered)
            self._offered = ()
        return outcome, interval

    def _limit_heading(self) -> None:
        """A body's velocity turns the fixes' wander into a heading. The track allows for it."""
        if self.observer is not self.unaided:
            least_rad2 = 0.0
            if self.reckoning.is_active(self.clock_s) and self.since_s(_ABSOLUTE) > RECENT_S:
                track_rad2 = self.reckoning.track.variance_rad2 + HEADING_FLOOR_RAD**2
                least_rad2 = min(track_rad2, self.unaided.heading_variance_rad2)
            self.observer.least_heading_rad2 = least_rad2

    def _propagate(self, steps: Sequence[Step], h_s: float) -> Vector | None:
        self.rate_imu_radps = rot.subtract(steps[-1][1:4], self.observer.gyro_bias_radps)
        resting_radps, zero_rate = self.standstill.advance(
            steps, h_s, self.settings.detects_standstill
        )
        self.is_resting = resting_radps is not None
        self._feel(steps, h_s)
        if zero_rate and not self.missing.gyro:
            self.has_rested, self._offered = True, (*self._offered, (zero_rate, h_s))
            self.aided().gyro_bias_radps = self.unaided.gyro_bias_radps = self.standstill.bias_radps
        if self.is_resting:
            steps = [(step[0], *self.aided().gyro_bias_radps, *step[4:]) for step in steps]
        self.observer.propagate(steps, h_s, self.gravity_mps2, self.is_resting)
        if self._follows_filter:
            return resting_radps
        if self.unaided is not self.observer and not self.is_dead_reckoning:
            self.unaided.propagate(steps, h_s, self.gravity_mps2)
        if self.is_resting:
            self.observer.observe_velocity(ZERO, ZERO, REST_NOISE_MPS_RTHZ**2 / h_s)
        elif not self.has_position:
            self.observer.observe_velocity(ZERO, ZERO, UNPLACED_NOISE_MPS_RTHZ**2 / h_s)
        return resting_radps

    def _feel(self, steps: Sequence[Step], h_s: float) -> None:
        """A vehicle that has been steady since it was switched on needs no time to prove it."""
        force_mps2 = None
        speed_mps, sd_mps = self.aided_speed()
        if (
            self.observer.only_watches
            or self.settings.paper_gains
            or speed_mps > MOVING_SD * sd_mps
        ):
            self._steadiness = _UNSTEADY
        else:
            felt = self._steadiness = self._steadiness.after(
                steps, h_s, self.unaided.gyro_bias_radps
            )
            is_long = felt.steady_s > min(STEADY_S, 0.5 * self.clock_s)
            if is_long and _could_be_gravity(felt.mean_force_mps2):
                force_mps2 = felt.mean_force_mps2
        self.observer.steady_force_mps2 = self.unaided.steady_force_mps2 = force_mps2

    def _calibrated(self, fix: Position) -> Position:
        """The fix with the antenna's offset that the filter has learnt."""
        later_s, moved_m = (
            fix.shift_s - self.fix_shift_s,
            rot.subtract(self.antenna_shift_m, self.learnt_antenna_m),
        )
        self.fix_shift_s, self.antenna_shift_m = fix.shift_s, self.learnt_antenna_m
        if later_s or moved_m != ZERO:
            for observer in {self.observer, self.unaided}:
                q, velocity_mps, _ = observer.motion
                observer.move_by(rot.scaled(velocity_mps, later_s), with_auxiliary=True)
                observer.move_by(rot.rotate(q, moved_m), with_auxiliary=False)
        if self.antenna_shift_m == ZERO:
            return fix
        return replace(fix, lever_m=rot.add(fix.lever_m, self.antenna_shift_m))

    def doubt(self, angle_rad: float, speed_mps: float) -> None:
        for observer in {self.observer, self.unaided}:
            observer.doubt(angle_rad, speed_mps)
        if angle_rad > SMALL_TURN_RAD:
            self.reckoning.forget()

    def observe_position(self, fix: Position, h_s: float) -> Innovation:
        if not self.has_position or self.is_dead_reckoning:
            self._begin()
        fix = self._calibrated(fix)
        before_m2 = self.unaided.fix_variance_m2[0]
        if self.unaided.has_had_fix and SHARPER**2 * fix.variance_m2[0] < before_m2:
            self.see_step(True)
        self.gravity_mps2, self.lever_is_given = fix.gravity_mps2, fix.lever_is_given
        innovation = unaided = self.observer.observe_position(fix)
        if self.unaided is not self.observer:
            unaided = self.unaided.observe_position(fix)
        self.unaided_miss_m = math.hypot(*unaided.residual_m[:2])
        if unaided.verdict is not Verdict.REJECT:
            self.standstill.see_position(Position, fix.position_m, self.unaided.fix_sd_m)
        for constraint in self._constraints.values():
            constraint.see_fix(self, fix, unaided, h_s)
        self.reckoning.see_fix(self, fix, unaided)
        return innovation

    def observe_aid(self, aid: Aid, h_s: float) -> str | None:
        if self.settings.paper_gains:
            return "not_in_paper" if self.has_position else "no_fix"
        if not self.has_position and aid.is_body_velocity:
            trial = self.copy()
            trial._begin_dead_reckoning()
            if reason := aid.observe(trial, h_s):
                return reason
            self._begin_dead_reckoning()
        is_absolute = aid.shows_direction and not aid.is_body_velocity
        if not self.has_position or (self.is_dead_reckoning and is_absolute):
            return "no_fix"
        reason = aid.observe(self, h_s)
        if reason is None and aid.shows_direction:
            self.period_s(_SIGNED)
            if is_absolute:
                self.period_s(_ABSOLUTE)
        return reason

    def set_pose(self, pose: PoseReset) -> None:
        """The heading is the user's word, so the unaided observer is not told of it."""
        is_tracking = self.observer.since_used_fix_s < LONGEST_INTERVAL_S
        has_tilt = self.has_position
        self._begin()
        self.observer.assume(pose, keep_tilt=has_tilt, keep_velocity=is_tracking)
        self.aided().heading_variance_rad2 = pose.heading_variance_rad2
        self.period_s(_SIGNED)

    def _begin(self) -> None:
        """Only the attitude and the gyro's bias are kept."""
        self.observer = self.unaided = self.observer.afresh()
        self.has_position, self.is_dead_reckoning, self.poses = True, False, self.poses + 1
        self.reckoning, self._memory = Reckoning(), {}

    def _begin_dead_reckoning(self) -> None:
        """The frame is the vehicle's own at this moment, so the pose in it is known."""
        observer = self.observer
        tilt_variance_rad2 = observer.tilt_variance_rad2
        q, imu_m = self.settings.chassis.placed(observer.motion.q, *self.settings.origin)
        self._begin()
        self.observer.assume(PoseReset(imu_m, q, 0.0, 0.0), keep_tilt=False, keep_velocity=False)
        self.observer.heading_variance_rad2 = 0.0
        self.observer.tilt_variance_rad2 = tilt_variance_rad2
        self.observer.since_used_fix_s = math.inf
        self.is_dead_reckoning = True

    def forget_direction(self, is_signed: bool) -> None:
        """The heading has been taken from the track, which may not tell forward from back."""
        if not is_signed:
            self._heard_s = {**self._heard_s, _SIGNED: -math.inf, _UNSIGNED: self.clock_s}

    def review(self, kalman: "KalmanFilter") -> None:
        if self._follows_filter:
            observer = self.observer
            observer.motion, observer.gyro_bias_radps = kalman.motion, kalman.gyro_bias_radps
        for aid, residual, S in kalman.misfits:
            aid.see_misfit(self, residual, S)
        self.standstill.see_bias(kalman.gyro_bias_radps, kalman.variance(GYRO_BIAS))
        if not self.lever_is_given and not kalman.since_fix_s:
            self.learnt_antenna_m = kalman.shown_lever_m()
        for constraint in self._constraints.values():
            constraint.review(self, kalman)

    def see_step(self, is_step: bool, is_sure: bool = True) -> None:
        """The IMU and the reckoning agree that the fixes have stepped; or no longer do."""
        self._heard_s = {**self._heard_s, _STEP: self.clock_s if is_step else -math.inf}
        if is_step and is_sure:
            self.reckoning.forget()

    # What aids and constraints work with:

    def aided(self) -> Observer:
        if self.observer is self.unaided:
            self.observer = self.unaided.copy()
        return self.observer

    def observe_bearing(self, source: str, bearing: Bearing, h_s: float) -> str | None:
        if not self.integrity.accepts_bearing(self.witness(), source, bearing, h_s):
            return "contradicted"
        self._turn_toward(source, bearing, h_s)
        return None

    def observe_course(self, source: str, bearing: Bearing, is_signed: bool) -> None:
        """The track's own bearing, which only the accelerations can contradict."""
        h_s = self.period_s(Reckoning)
        if self.integrity.accepts_bearing(self.witness(with_track=False), source, bearing, h_s):
            self._turn_toward(source, bearing, h_s)
            self.period_s(_SIGNED if is_signed else _UNSIGNED)

    def _turn_toward(self, source: str, bearing: Bearing, h_s: float) -> None:
        error_rad = bearing.yaw_rad - self.observer.yaw_of(bearing.direction_imu)
        self.aided().observe_bearing(source, error_rad, bearing.variance_rad2, h_s)

    def observe_body_velocity(
        self, source: str, velocity_imu_mps: Vector, lever_m: Vector, sd_mps: float, h_s: float
    ) -> str | None:
        """That of the point at ``lever_m``, in the IMU's axes."""
        own_mps = rot.subtract(velocity_imu_mps, rot.cross(self.rate_imu_radps, lever_m))
        is_accepted = source not in self.integrity.distrusted
        if self.fixes_can_judge:
            agrees, has_power = self.reckoning.agrees(self, source, own_mps, sd_mps, h_s)
            is_accepted = self.integrity.judge(source, agrees, h_s, has_power)
        elif not is_accepted:
            is_accepted = self.integrity.judge(source, True, h_s, has_power=False)
        speed_mps = math.hypot(*velocity_imu_mps)
        if not is_accepted:
            if speed_mps < sd_mps:
                self.period_s(_CARRIED)
                self.standstill.has_stopped = False
            return "contradicted"
        self.see_speed(speed_mps, sd_mps)
        if self._follows_filter:
            return None
        self.reckoning.move(self, source, own_mps, is_signed=True)
        noise = BODY_NOISE_MPS_RTHZ + BODY_NOISE_PER_MPS * speed_mps
        self.aided()
        self._limit_heading()
        self.observer.observe_velocity(ZERO, rot.scaled(own_mps, -1.0), noise**2 / h_s + sd_mps**2)
        return None

    def offer(self, aid: Aid) -> None:
        """A second measurement that a sample holds. If accepted, it goes on to the filter."""
        if self.since_s(aid.kind) >= AID_PERIOD_S:
            h_s = self.period_s(aid.kind)
            if self.observe_aid(aid, h_s) is None:
                self._offered = (*self._offered, (aid, h_s))

    def see_speed(self, speed_mps: float, sd_mps: float) -> None:
        self._speed = (abs(speed_mps), sd_mps)
        self.period_s(_SPEED)

    def aided_speed(self) -> tuple[float, float]:
        """The last that an aid gave, and its deviation."""
        return self._speed if self.since_s(_SPEED) < RECENT_S else (0.0, math.inf)

    def see_height(self, up_m: float, variance_m2: float) -> None:
        """An aid's word on the IMU's height, for fixes that have none."""
        self._height = (up_m, variance_m2)
        self.period_s(_HEIGHT)

    def aided_height(self) -> tuple[float, float] | None:
        return self._height if self.since_s(_HEIGHT) < RECENT_S else None

    def recall(self, key: object, default: T) -> T:
        """What an aid has remembered since the last pose. It rewinds with the estimator."""
        value: T = self._memory.get(key, default)
        return value

    def remember(self, key: object, value: object) -> None:
        self._memory = {**self._memory, key: value}

    def since_s(self, kind: object) -> float:
        return self.clock_s - self._heard_s.get(kind, -math.inf)

    def period_s(self, kind: object) -> float:
        """Notes that this kind has been heard now, and returns the time that it stands for."""
        elapsed_s = self.since_s(kind)
        self._heard_s = {**self._heard_s, kind: self.clock_s}
        return min(max(elapsed_s, SHORTEST_PERIOD_S), LONGEST_PERIOD_S)
