"""The front end's part of a fusion step: it follows the IMU from measurement to measurement."""

import math
from collections.abc import Sequence

from ...geometry.rotation import add
from ...geometry.strapdown import Step, averaged
from ..filter.kalman import KalmanFilter
from ..filter.process_model import USUAL_TURN_RADPS
from ..integrity.frozen import FrozenCheck
from ..integrity.monitor import AIRCRAFT, NO_SIDE_SLIP, SAME_DISTANCE, SIDE_SLIP
from ..interval import FusionStep, Interval, TimedAid
from ..measurements import (
    Aid,
    CovarianceInflation,
    ImuChange,
    Measurement,
    Outcome,
    PoseReset,
    Position,
)
from ..observations import WheelMotion
from ..observer.attitude import SMALL_TURN_RAD
from ..observer.observer import LONGEST_INTERVAL_S
from ..settings import Settings
from ..standstill import MOVING_SD
from ..states import GYRO_BIAS, INERTIAL, VELOCITY
from .fixes import FixScreening
from .state import RECENT_S, Timer

BACKGROUND_STEP_S = 0.055  # While a filter gives the output, the observer needs only 20 Hz.


class FrontEnd(FixScreening):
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
            self._motion, self._unintegrated = kalman.motion, ()
        gravity_mps2, missing, is_resting = self.gravity_mps2, self.missing, bool(step.steps)
        outcomes, aids = list[Outcome](), list[tuple[Aid, float, float]]()
        event: Measurement | None = None
        for steps, duration_s, measurement in step.segments:
            self.timers.now_s += duration_s
            self._accepted = []
            if measurement and (wheels := measurement.wheels) and not settings.paper_gains:
                self._record_wheels(measurement.source, wheels)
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
            # Between slow fixes, the track has to follow the turns.
            if self.observers.unaided.usual_fix_period_s > 1.0:
                self._assume_travel_along_x()
            is_excluded = self._vehicle.name in self.monitor.excluded
            interval = self._vehicle.constrain(interval, self._conditions(), is_excluded)
        for assumption in self.monitor.excluded & {NO_SIDE_SLIP, SAME_DISTANCE}:
            if self.timers.since_s(assumption) > RECENT_S:  # Nothing tests it any more.
                self.monitor.clear(assumption)
        self._kalman = None
        return outcomes, interval

    def review(self, kalman: KalmanFilter) -> None:
        """Updates the front end from the filter, after the filter has processed an interval."""
        self._kalman, self._motion, self._unintegrated = kalman, kalman.motion, ()
        if self.is_dead_reckoning:
            observer = self.observers.unaided
            observer.motion, observer.gyro_bias_radps = kalman.motion, kalman.gyro_bias_radps
        for aid, period_s, is_fused, residual, variances, _ in kalman.innovations:
            if not is_fused and kalman.keeps_rejecting(aid.source):
                self._record_rejections(aid)
            if residual and aid.wheels:
                ratio = float(aid.shows_side_slip(residual, variances))
                self.timers.restart(NO_SIDE_SLIP)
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

    def _record_rejections(self, aid: Aid) -> None:
        if aid.is_absolute:
            self.timers.restart(Timer.REJECTED)
        elif aid.measures_turns and not self.is_dead_reckoning:
            self.timers.restart(Timer.REJECTED_TURN)

    def _record_wheels(self, source: str, wheels: WheelMotion) -> None:
        self._wheels, self._is_holonomic = source, wheels.left_mps is not None
        is_unreliable = source in self.monitor.excluded or self._is_carried or self.is_slipping
        is_unreliable |= self.missing.turn_rate  # Then nothing would show a turn on the spot.
        has_turn_rate = wheels.yaw_rate_radps is not None
        self.standstill.record_wheels(wheels.is_still and not is_unreliable, has_turn_rate)

    def _propagate(self, steps: Sequence[Step], h_s: float) -> None:
        observers, kalman, gravity_mps2 = self.observers, self._kalman, self.gravity_mps2
        self._gyro_radps = steps[-1][1:4]
        rest_radps, zero_rate = self.standstill.advance(
            steps, h_s, self.settings.detects_standstill
        )
        self.is_resting = rest_radps is not None
        speed_mps, sd_mps = self._aided_speed
        is_moving = kalman is not None or speed_mps > MOVING_SD * sd_mps
        observers.update_steadiness(steps, h_s, self.timers.now_s, is_moving)
        if zero_rate and not self.missing.gyro:
            self.has_rested = True
            self._accepted.append((zero_rate, h_s))
            for observer in observers.both:
                observer.gyro_bias_radps = self.standstill.bias_radps
        if kalman:
            steps = averaged(steps, BACKGROUND_STEP_S)
        for step in steps:
            self._gyro_integral_rad = add(self._gyro_integral_rad, step[1:4], step[0])
        if self.is_resting:
            steps = [(step[0], *observers.aided.gyro_bias_radps, *step[4:]) for step in steps]
        if kalman is None:
            observers.propagate(
                steps, h_s, gravity_mps2, is_resting=self.is_resting, has_position=self.has_position
            )
            return
        self._unintegrated = (*self._unintegrated, *steps)
        if not self.is_dead_reckoning:
            observers.unaided.propagate(steps, h_s, gravity_mps2)

    def _take(self, measurement: Measurement) -> tuple[Outcome, Measurement | None]:
        """Returns the outcome, and the event for the interval unless it is an aid or is dropped."""
        if self._update_frozen_check(measurement):
            return "frozen", None
        observers, excluded = self.observers, self.monitor.excluded
        outcome: Outcome = None
        self._set_heading_variance_floor()
        if isinstance(measurement, Aid):
            outcome = self._take_aid(measurement)
        elif isinstance(measurement, Position):
            measurement = self._complete_fix(measurement)
            outcome = self._take_fix(measurement)
        elif isinstance(measurement, PoseReset):
            self._reset_pose(measurement)
        elif isinstance(measurement, CovarianceInflation):
            self._inflate(measurement.attitude_rad, measurement.velocity_mps)
        elif isinstance(measurement, ImuChange):
            if self.missing.turn_rate and not measurement.missing.turn_rate:
                self._inflate(USUAL_TURN_RADPS * self.timers.since_s(Timer.TURN_RATE), 0.0)
            elif not self.missing.turn_rate:
                self.timers.restart(Timer.TURN_RATE)
            self.missing = measurement.missing
        is_behind = observers.unaided.knows_heading and not observers.aided.knows_heading
        if is_behind or self.monitor.excluded - excluded:
            observers.drop_aided()
        if self.track.source in self.monitor.excluded - excluded:
            self.track.forget()
        return outcome, None if isinstance(measurement, Aid) else measurement

    def _inflate(self, attitude_rad: float, velocity_mps: float) -> None:
        for observer in self.observers.both:
            observer.inflate(attitude_rad, velocity_mps)
        if attitude_rad > SMALL_TURN_RAD:
            self.forget_track()

    def _update_frozen_check(self, measurement: Measurement) -> bool:
        """Returns whether the measurement's position is frozen."""
        h_s = self.timers.restart((FrozenCheck, measurement.source))
        if measurement.repeats_within_m is None:
            self._frozen.record_change(measurement.source)
            return False
        variances = (self._kalman or self.observers.aided).covariance().diagonal()
        own = math.hypot(*self._best_motion[1]), math.sqrt(variances[INERTIAL.at[VELOCITY]].max())
        return self._frozen.record_repeat(measurement, [own, self._aided_speed], h_s)

    def _reset_pose(self, pose: PoseReset) -> None:
        """Only the aided observer trusts the heading, so that the unaided one can test it."""
        is_tracking = self.observers.aided.since_used_fix_s < LONGEST_INTERVAL_S
        has_tilt = self.has_position
        self._restart_position()
        self.observers.aided.reset_to_pose(pose, keep_tilt=has_tilt, keep_velocity=is_tracking)
        self.observers.split().heading_variance_rad2 = pose.heading_variance_rad2
        self._has_direction = True
        self.timers.restart(Timer.SIGNED)
