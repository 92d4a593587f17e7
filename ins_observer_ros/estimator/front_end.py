"""All that happens to a measurement before the filter gets it.

It is prepared, tested against the unaided observer, and passed to the fault monitor. If it is
accepted, it feeds the standstill detector, the track and, while no filter runs, the aided observer.
"""

import math
from collections.abc import Sequence
from typing import Any

from ..geometry import rotation as rot
from ..geometry.geodesy import STANDARD_GRAVITY_MPS2
from ..geometry.rotation import ZERO, Vector
from ..geometry.strapdown import Motion, Step, averaged, integrate
from .filter.kalman import KalmanFilter
from .gate import Innovation, Verdict
from .heading.track_heading import TrackHeading
from .integrity.cross_checks import CrossChecks, ReferenceAttitude, test_world_velocity
from .integrity.frozen import FrozenCheck
from .integrity.monitor import AIRCRAFT, NO_SIDE_SLIP, SAME_DISTANCE, SIDE_SLIP, TRACK, FaultMonitor
from .interval import FusionStep, Interval, TimedAid
from .measurements import (
    AID_PERIOD_S,
    Aid,
    Conditions,
    CovarianceInflation,
    ImuChange,
    Measurement,
    Outcome,
    PoseReset,
    Position,
)
from .observations import Bearing, BodyVelocity, Height, WheelMotion, WorldVelocity
from .observer.gain_laws import VAGUE_HEADING_RAD2
from .observer.observer import KNOWN_HEADING_RAD2, LONGEST_INTERVAL_S, SMALL_TURN_RAD
from .observer.pair import ObserverPair
from .observer.wahba import MEMORY_S
from .settings import Settings
from .snapshot import Snapshot
from .standstill import MOVING_SD, Standstill
from .states import COMPLETE, GYRO_BIAS, INERTIAL, VELOCITY
from .timers import Timers

RECENT_S = 2.0  # This is two periods of the slowest aid.
BACKGROUND_STEP_S = 0.055  # While a filter gives the output, the observer needs only 20 Hz.
SHARPER = 5.0  # Fixes that become this much better will have jumped, as from plain to RTK.
# The timers of these events are kept beside those of the sources.
_SIGNED, _UNSIGNED, _ABSOLUTE, _HEIGHT, _SPEED, _JUMP, _CARRIED, _COURSE, _ODOMETRY = range(9)


class FrontEnd(Snapshot):
    def __init__(self, force_mps2: Vector, settings: Settings) -> None:
        self.settings, self.observers = settings, ObserverPair(force_mps2, settings)
        self.monitor, self.checks, self._frozen = FaultMonitor(), CrossChecks(), FrozenCheck()
        self.track, self.standstill, self.timers = TrackHeading(), Standstill(), Timers()
        self._vehicle = settings.vehicle() if settings.vehicle else None
        self.gravity_mps2: Vector = (0.0, 0.0, -STANDARD_GRAVITY_MPS2)
        self.missing = COMPLETE
        self.has_position = self.has_rested = self.is_resting = self.lever_is_given = False
        self.is_dead_reckoning = False
        """There has been no fix and no pose, so the position counts from switch-on."""
        self.origins = 0
        """How often the position has started again."""
        self.forward_m = 0.0
        """The track's length. It is negative if the track seems to have been driven backward."""
        self.learnt_antenna_m = ZERO
        self.unaided_innovation: Innovation | None = None
        self.fix_period_s = 0.0
        self._wheels, self._is_holonomic, self._has_direction = "", False, False
        self._fixes_have_altitude, self._gyro_radps = True, ZERO
        self._height, self._speed = Height(0.0, 0.0), (0.0, 0.0)
        self._histories: dict[str, Any] = {}
        # These hold during one call of `advance`.
        self._kalman: KalmanFilter | None = None
        self._motion, self._filter_predicts_well = self.observers.aided.motion, False
        self._accepted: list[tuple[Aid, float]] = []

    def copy(self) -> "FrontEnd":
        twin = super().copy()
        twin.observers, twin.monitor = self.observers.copy(), self.monitor.copy()
        twin.checks, twin._frozen = self.checks.copy(), self._frozen.copy()
        twin.track, twin.standstill = self.track.copy(), self.standstill.copy()
        twin.timers, twin._vehicle = self.timers.copy(), self._vehicle and self._vehicle.copy()
        return twin

    def advance(
        self,
        step: FusionStep,
        settings: Settings,
        kalman: KalmanFilter | None,
        filter_predicts_well: bool,
    ) -> tuple[list[Outcome], Interval]:
        """Returns each segment's outcome so far, and the interval for the filter."""
        if settings.vehicle is not self.settings.vehicle:
            self._vehicle = settings.vehicle() if settings.vehicle else None
        self.settings, self._kalman = settings, kalman
        self._filter_predicts_well = filter_predicts_well
        self.observers.unaided.is_background = kalman is not None
        if kalman:
            self._motion = kalman.motion
        gravity_mps2, missing, is_resting = self.gravity_mps2, self.missing, bool(step.steps)
        outcomes, aids = list[Outcome](), list[tuple[Aid, float, float]]()
        event: Measurement | None = None
        for steps, duration_s, measurement in step.segments:
            self.timers.now_s += duration_s
            self._accepted = []
            if measurement and (wheels := measurement.wheels) and not settings.paper_gains:
                self._note_wheels(measurement.source, wheels)
            if steps:
                self._propagate(steps, duration_s)
                is_resting = is_resting and self.is_resting
            outcome, measurement = self._take(measurement) if measurement else (None, None)
            outcomes.append(outcome)
            event = measurement or event
            aids += [(aid, period_s, self.timers.now_s) for aid, period_s in self._accepted]
        timed = tuple([TimedAid(aid, h_s, self.timers.now_s - t_s) for aid, h_s, t_s in aids])
        interval = Interval(*step[:2], gravity_mps2, is_resting, event, timed, missing)
        if self._vehicle:
            if self.observers.unaided.slowness > 1.0:  # The track has to follow the turns.
                self._assume_travel_along_x()
            is_excluded = self._vehicle.name in self.monitor.excluded
            interval = self._vehicle.constrain(interval, self._conditions(), is_excluded)
        self._kalman = None
        return outcomes, interval

    def review(self, kalman: KalmanFilter) -> None:
        """Reads the filter after it has taken an interval."""
        self._kalman, self._motion = kalman, kalman.motion
        if self.is_dead_reckoning:
            observer = self.observers.unaided
            observer.motion, observer.gyro_bias_radps = kalman.motion, kalman.gyro_bias_radps
        for aid, period_s, _, residual, variances, _ in kalman.innovations:
            if residual and aid.wheels:
                ratio = float(aid.shows_side_slip(residual, variances))
                self.monitor.record_test(NO_SIDE_SLIP, ratio, period_s, SIDE_SLIP)
                if ratio and self.is_slipping:
                    self.track.interrupt()
        self.standstill.set_bias(kalman.gyro_bias_radps, kalman.variance(GYRO_BIAS))
        if not self.lever_is_given and not kalman.since_fix_s:
            self.learnt_antenna_m = kalman.significant_lever_m()
        if vehicle := self._vehicle:
            is_excluded = vehicle.name in self.monitor.excluded
            if test := vehicle.review(kalman, self._conditions(), is_excluded):
                self.monitor.record_test(vehicle.name, *test, AIRCRAFT, has_power=False)
        self._kalman = None

    @property
    def may_be_reversed(self) -> bool:
        """Whether the heading rests on the track alone, which is the same if driven backward."""
        is_unsigned = self.timers.since_s(_UNSIGNED) < RECENT_S <= self.timers.since_s(_SIGNED)
        return is_unsigned and not self.observers.unaided.knows_heading

    @property
    def is_slipping(self) -> bool:
        """Whether the base moves sideways, although its wheels do not report that."""
        return NO_SIDE_SLIP in self.monitor.excluded

    @property
    def has_reference(self) -> bool:
        """Whether the unaided observer has recent fixes, and has not just absorbed a jump."""
        return self.observers.unaided.has_recent_fix and self.timers.since_s(_JUMP) > MEMORY_S

    def reference_attitude(self, *, with_track: bool = True) -> ReferenceAttitude | None:
        """The attitude that the accelerations show; or the track's, if that is far sharper."""
        if not self.has_reference:
            return None
        unaided, track = self.observers.unaided, None
        is_usable = not self.monitor.excluded & {TRACK, self.track.source}
        if with_track and is_usable and (self.track.is_signed or not self._is_carried):
            track = self.track.reference(unaided, self.timers.now_s)
        if not unaided.knows_heading:
            return track
        sd_rad = unaided.reference_heading_sd_rad
        if track and track.is_signed and 2.0 * track.sd_rad < sd_rad:
            return track
        return ReferenceAttitude(unaided.motion.q, sd_rad)

    def adopt_heading(self, reference: ReferenceAttitude) -> None:
        self.observers.split().adopt(reference.q, reference.sd_rad**2)
        if not reference.is_signed:
            self.timers.forget(_SIGNED)
            self.timers.restart(_UNSIGNED)

    def record_jump(self, is_jump: bool, is_confirmed: bool = True) -> None:
        """The IMU and a velocity in the body agree that the fixes have jumped; or no longer do."""
        if is_jump:
            self.timers.restart(_JUMP)
        else:
            self.timers.forget(_JUMP)
        if is_jump and is_confirmed:
            self.forget_track()

    def forget_track(self) -> None:
        self.track.forget()
        self.checks.forget_position()

    @property
    def _is_carried(self) -> bool:
        return self.timers.since_s(_CARRIED) < RECENT_S

    @property
    def _aided_speed(self) -> tuple[float, float]:
        """The last speed that an aid gave, and its deviation."""
        return self._speed if self.timers.since_s(_SPEED) < RECENT_S else (0.0, math.inf)

    @property
    def _rate_radps(self) -> Vector:
        return rot.subtract(
            self._gyro_radps, (self._kalman or self.observers.aided).gyro_bias_radps
        )

    @property
    def _best_motion(self) -> Motion:
        return self._motion if self._kalman else self.observers.aided.motion

    def _conditions(self) -> Conditions:
        unaided = self.observers.unaided
        return Conditions(
            self.timers.now_s,
            self._best_motion,
            None if self.missing.gyro else self._gyro_radps,
            self._rate_radps,
            unaided.tilt_variance_rad2,
            unaided.fix_sd_m if unaided.has_recent_fix else math.inf,
            self._fixes_have_altitude,
            self.settings.chassis,
            self.settings.knows_forward,
            self.is_resting,
            self._is_carried,
            self._is_holonomic or self.is_slipping,
        )

    def _note_wheels(self, source: str, wheels: WheelMotion) -> None:
        self._wheels, self._is_holonomic = source, wheels.left_mps is not None
        is_doubtful = source in self.monitor.excluded or self._is_carried or self.is_slipping
        has_turn_rate = wheels.yaw_rate_radps is not None
        self.standstill.record_wheels(wheels.is_still and not is_doubtful, has_turn_rate)

    def _propagate(self, steps: Sequence[Step], h_s: float) -> None:
        observers, kalman, gravity_mps2 = self.observers, self._kalman, self.gravity_mps2
        self._gyro_radps = steps[-1][1:4]
        rest_radps, zero_rate = self.standstill.advance(
            steps, h_s, self.settings.detects_standstill
        )
        self.is_resting = rest_radps is not None
        speed_mps, sd_mps = self._aided_speed
        is_moving = kalman is not None or speed_mps > MOVING_SD * sd_mps
        observers.watch_steadiness(steps, h_s, self.timers.now_s, is_moving)
        if zero_rate and not self.missing.gyro:
            self.has_rested = True
            self._accepted.append((zero_rate, h_s))
            for observer in observers.both:
                observer.gyro_bias_radps = self.standstill.bias_radps
        if kalman:
            steps = averaged(steps, BACKGROUND_STEP_S)
        if self.is_resting:
            steps = [(step[0], *observers.aided.gyro_bias_radps, *step[4:]) for step in steps]
        if kalman is None:
            observers.propagate(
                steps, h_s, gravity_mps2, is_resting=self.is_resting, has_position=self.has_position
            )
            return
        biases = kalman.gyro_bias_radps, kalman.accel_bias_mps2
        self._motion = Motion(*integrate(self._motion, steps, *biases, gravity_mps2))
        if not self.is_dead_reckoning:
            observers.unaided.propagate(steps, h_s, gravity_mps2)

    def _take(self, measurement: Measurement) -> tuple[Outcome, Measurement | None]:
        """Returns the outcome, and the event for the interval unless it is an aid or is dropped."""
        if self._is_frozen(measurement):
            return "frozen", None
        observers, excluded = self.observers, self.monitor.excluded
        outcome: Outcome = None
        self._limit_heading()
        if isinstance(measurement, Aid):
            outcome = self._take_aid(measurement)
        elif isinstance(measurement, Position):
            measurement = self._completed(measurement)
            outcome = self._take_fix(measurement)
        elif isinstance(measurement, PoseReset):
            self._reset_pose(measurement)
        elif isinstance(measurement, CovarianceInflation):
            for observer in observers.both:
                observer.inflate(measurement.attitude_rad, measurement.velocity_mps)
            if measurement.attitude_rad > SMALL_TURN_RAD:
                self.forget_track()
        elif isinstance(measurement, ImuChange):
            self.missing = measurement.missing
        is_behind = observers.unaided.knows_heading and not observers.aided.knows_heading
        if is_behind or self.monitor.excluded - excluded:
            observers.drop_aided()
        if self.track.source in self.monitor.excluded - excluded:
            self.track.forget()
        return outcome, None if isinstance(measurement, Aid) else measurement

    def _is_frozen(self, measurement: Measurement) -> bool:
        h_s = self.timers.restart((FrozenCheck, measurement.source))
        if measurement.repeats_within_m is None:
            self._frozen.record_change(measurement.source)
            return False
        variances = (self._kalman or self.observers.aided).covariance().diagonal()
        own = math.hypot(*self._best_motion[1]), math.sqrt(variances[INERTIAL.at[VELOCITY]].max())
        return self._frozen.record_repeat(measurement, [own, self._aided_speed], h_s)

    def _limit_heading(self) -> None:
        """A velocity in the body turns the fixes' wander into a heading. The track does not."""
        aided, unaided = self.observers.aided, self.observers.unaided
        if aided is not unaided:
            least_rad2 = 0.0
            if (
                self.track.is_active(self.timers.now_s)
                and self.timers.since_s(_ABSOLUTE) > RECENT_S
            ):
                least_rad2 = min(self.track.variance_rad2, unaided.heading_variance_rad2)
            aided.least_heading_rad2 = least_rad2

    def _completed(self, fix: Position) -> Position:
        """The fix with an aid's height if it has none, and with its estimated variance."""
        self._fixes_have_altitude = fix.has_altitude
        takes_height = not fix.has_altitude and self.timers.since_s(_HEIGHT) < RECENT_S
        share = self.track.fix_deviation.share if fix.assumed_m2 else 1.0
        if not takes_height and share == 1.0:
            return fix
        completed, (east, north, up) = fix.copy(), fix.variance_m2
        completed.variance_m2 = share * east, share * north, share * up if fix.has_altitude else up
        if takes_height:
            q, (_, _, climb_mps), _ = self._best_motion
            up_m = self._height.up_m + climb_mps * self.timers.since_s(_HEIGHT)
            up_m += rot.rotate(q, fix.lever_m)[2]
            completed.position_m = (*fix.position_m[:2], up_m)
            completed.variance_m2 = (*completed.variance_m2[:2], self._height.variance_m2)
        return completed

    def _take_fix(self, fix: Position) -> Innovation:
        if not self.has_position or self.is_dead_reckoning:
            self._restart_position()
        shifted = self.observers.shift_fix(fix, self.learnt_antenna_m)
        unaided = self.observers.unaided
        if unaided.has_had_fix and SHARPER**2 * fix.variance_m2[0] < unaided.fix_variance_m2[0]:
            self.record_jump(True)
        self.fix_period_s = self.timers.restart(fix.source)
        self.gravity_mps2, self.lever_is_given = fix.gravity_mps2, fix.lever_is_given
        innovation, self.unaided_innovation = self.observers.observe_position(shifted)
        verdict = self.unaided_innovation.verdict
        self._assume_travel_along_x()
        if verdict is not Verdict.REJECT:
            self.standstill.record_position(fix.source, fix.position_m, unaided.fix_sd_m)
            if verdict is Verdict.FOLLOW:
                self.checks.forget_position()
            self.checks.add_position(unaided.motion.position_m)
            if self.track.is_active(self.timers.now_s):
                self._extend_track(shifted, verdict is Verdict.USE and not self.is_resting)
        if fix.companion and innovation.verdict is not Verdict.REJECT:
            self._take_companion(fix.companion)
        return innovation

    def _assume_travel_along_x(self) -> None:
        if self._vehicle and self._vehicle.moves_along_x(self._conditions()):
            unaided, forward = self.observers.unaided, self.settings.forward_imu
            self.track.move(unaided, self.timers.now_s, self._vehicle.name, forward, False)

    def _extend_track(self, fix: Position, continues: bool) -> None:
        track, unaided, now_s = self.track, self.observers.unaided, self.timers.now_s
        course = track.add_fix(
            unaided, now_s, fix, self.settings, continues=continues, has_rested=self.has_rested
        )
        if course is None:
            return
        self.forward_m = track.length_m
        if not track.is_signed and self._seems_backward(course):
            course, self.forward_m = (
                course._replace(yaw_rad=course.yaw_rad + math.pi),
                -track.length_m,
            )
        else:
            self._has_direction |= course.variance_rad2 < KNOWN_HEADING_RAD2
        # Only the accelerations can contradict the track.
        source, h_s = TRACK if track.is_signed else track.source, self.timers.restart(_COURSE)
        if self._take_bearing(source, course, h_s, self.reference_attitude(with_track=False)):
            self.timers.restart(_SIGNED if track.is_signed else _UNSIGNED)

    def _seems_backward(self, course: Bearing) -> bool:
        """Whether the heading so far says so. One that rests on this very guess does not count."""
        unaided = self.observers.unaided
        q, guide = self._best_motion.q, self._kalman or self.observers.aided
        if unaided.knows_heading:
            q = unaided.motion.q
        elif not (self._has_direction and guide.heading_variance_rad2 < VAGUE_HEADING_RAD2):
            return False
        x, y, _ = rot.rotate(q, course.direction_imu)
        return math.cos(course.yaw_rad - math.atan2(y, x)) < 0.0

    def _take_companion(self, aid: Aid) -> None:
        if self.timers.since_s(aid.source) >= AID_PERIOD_S:
            self._take_aid(aid)

    def _take_aid(self, sample: Aid) -> str | None:
        h_s = self.timers.restart(sample.source)
        if self.settings.paper_gains:
            return "not_in_paper" if self.has_position else "no_fix"
        if not (self.has_position or sample.is_body_velocity):
            return "no_fix"
        if self.is_dead_reckoning and sample.is_absolute:
            return "no_fix"
        aid, history = sample.prepared(self._histories.get(sample.source), self._conditions(), h_s)
        if not (self.has_position or isinstance(aid, str)):
            self._start_dead_reckoning()
        self._histories = {**self._histories, sample.source: history}
        if isinstance(aid, str):
            return aid
        match aid.observation:
            case BodyVelocity() as measured if not (aid.wheels and self.is_slipping):
                is_accepted = self._take_body_velocity(aid.source, measured, h_s)
            case WorldVelocity() as measured:
                is_accepted = self._take_world_velocity(aid.source, measured, h_s)
            case Bearing() as measured:
                is_accepted = self._take_bearing(
                    aid.source, measured, h_s, self.reference_attitude()
                )
            case Height() as measured:
                self._height, is_accepted = measured, True
                self.timers.restart(_HEIGHT)
            case _:
                is_accepted = aid.source not in self.monitor.excluded
        if not is_accepted:
            return "contradicted"
        if aid.is_absolute or aid.is_body_velocity:
            self._has_direction = True
            self.timers.restart(_SIGNED)
        if aid.is_absolute:
            self.timers.restart(_ABSOLUTE)
        self._accepted.append((aid, h_s))
        if aid.companion:
            self._take_companion(aid.companion)
        return None

    def _take_bearing(
        self, source: str, bearing: Bearing, h_s: float, reference: ReferenceAttitude | None
    ) -> bool:
        is_excluded = source in self.monitor.excluded
        if reference is None:
            is_accepted = not is_excluded
        else:
            ratio = self.checks.test_bearing(reference, source, bearing, h_s, is_excluded)
            if ratio < 1.0 and is_excluded and not reference.is_signed:
                return False  # It may be half a turn wrong, which this reference cannot show.
            is_accepted = self.monitor.record_test(source, ratio, h_s)
        if is_accepted and not self._kalman:
            self.observers.observe_bearing(source, bearing, h_s)
        return is_accepted

    def _take_world_velocity(self, source: str, measured: WorldVelocity, h_s: float) -> bool:
        if self.has_reference:
            ratio, has_power = test_world_velocity(self.observers.unaided, measured)
            is_accepted = self.monitor.record_test(source, ratio, h_s, has_power=has_power)
        else:
            is_accepted = self.monitor.record_no_test(source, h_s)
        if is_accepted:
            velocity_mps, variance = measured.velocity_mps, max(measured.variance_m2ps2[:2])
            swing_mps = rot.cross(self._rate_radps, measured.lever_m)
            speed_mps = max(math.hypot(*velocity_mps[:2]) - math.hypot(*swing_mps), 0.0)
            self._record_speed(speed_mps, math.sqrt(variance))
            self.standstill.record_speed(*self._speed)
            if not self._kalman:
                self.observers.observe_world_velocity(velocity_mps, swing_mps, variance, h_s)
        return is_accepted

    def _take_body_velocity(self, source: str, measured: BodyVelocity, h_s: float) -> bool:
        point_mps, lever_m, sd_mps, position = measured
        velocity_mps = rot.subtract(point_mps, rot.cross(self._rate_radps, lever_m))
        kalman, unaided, now_s = self._kalman, self.observers.unaided, self.timers.now_s
        if self.has_reference:
            is_confirmed = self._filter_predicts_well and not (kalman and kalman.rejects(source))
            ratio, has_power = self.checks.test_body_velocity(
                unaided, source, velocity_mps, sd_mps, now_s, h_s,
                is_confirmed=is_confirmed, is_standing=self.is_resting or self._is_carried,
            )  # fmt: skip
            is_accepted = self.monitor.record_test(source, ratio, h_s, has_power=has_power)
        else:
            is_accepted = self.monitor.record_no_test(source, h_s)
            self._compare_with_wheels(source, velocity_mps, h_s)
        speed_mps = math.hypot(*point_mps)
        if not is_accepted:
            if speed_mps < sd_mps:
                self.timers.restart(_CARRIED)
                self.standstill.has_stopped = False
            return False
        self._record_speed(speed_mps, sd_mps)
        if not self.is_dead_reckoning:
            self.track.move(unaided, now_s, source, velocity_mps, is_signed=True)
        if not kalman:
            self.observers.split()
            self._limit_heading()
            self.observers.observe_body_velocity(velocity_mps, sd_mps, h_s)
        if position:
            self.standstill.record_position(source, *position)
        return True

    def _compare_with_wheels(self, source: str, velocity_imu_mps: Vector, h_s: float) -> None:
        """Nothing shows which of the two is wrong, so both stay in use, and the user is told."""
        if source != self._wheels:
            self.timers.restart(_ODOMETRY)
        if self._wheels and self.timers.since_s(_ODOMETRY) < RECENT_S:
            ratio = self.checks.test_against_wheels(
                source, self._wheels, velocity_imu_mps, self._rate_radps, self.timers.now_s
            )
            if ratio is not None:
                self.monitor.record_test(SAME_DISTANCE, ratio, h_s)

    def _record_speed(self, speed_mps: float, sd_mps: float) -> None:
        self._speed = (speed_mps, sd_mps)
        self.timers.restart(_SPEED)

    def _reset_pose(self, pose: PoseReset) -> None:
        """The heading is the user's word, so the unaided observer gets no variance for it."""
        is_tracking = self.observers.aided.since_used_fix_s < LONGEST_INTERVAL_S
        has_tilt = self.has_position
        self._restart_position()
        self.observers.aided.assume(pose, keep_tilt=has_tilt, keep_velocity=is_tracking)
        self.observers.split().heading_variance_rad2 = pose.heading_variance_rad2
        self._has_direction = True
        self.timers.restart(_SIGNED)

    def _restart_position(self) -> None:
        """Only the attitude and the gyro's bias are kept. A running filter is about to stop."""
        self.observers.restart(self._best_motion, self.observers.aided.gyro_bias_radps)
        self.has_position, self.is_dead_reckoning, self.origins = True, False, self.origins + 1
        self.track, self.checks, self._histories, self._kalman = (
            TrackHeading(),
            CrossChecks(),
            {},
            None,
        )

    def _start_dead_reckoning(self) -> None:
        """The frame is the vehicle's own at this moment, so the pose in it is known."""
        before = self.observers.aided
        q, imu_m = self.settings.chassis.placed(before.motion.q, *self.settings.origin)
        self._restart_position()
        observer = self.observers.aided
        observer.assume(PoseReset(imu_m, q, 0.0, 0.0), keep_tilt=False, keep_velocity=False)
        observer.heading_variance_rad2, observer.tilt_variance_rad2 = 0.0, before.tilt_variance_rad2
        observer.since_used_fix_s, self.is_dead_reckoning = math.inf, True
