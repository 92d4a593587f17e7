"""The front end's handling of a fix: it goes to the observers, the cross-checks and the track."""

import math

from ...geometry import rotation as rot
from ..gate import Innovation, Verdict
from ..integrity.monitor import TRACK
from ..measurements import Position
from ..observations import Bearing
from ..observer.attitude import KNOWN_HEADING_RAD2
from ..observer.gain_laws import NONLINEAR_HEADING_RAD2
from .aids import AidScreening
from .state import RECENT_S, Timer

SHARPER = 5.0  # Fixes whose deviation falls by this factor, as when RTK begins, have jumped.


class FixScreening(AidScreening):
    def _complete_fix(self, fix: Position) -> Position:
        """The fix with an aid's height if it has none, and with its estimated variance."""
        self._fixes_have_altitude = fix.has_altitude
        takes_height = not fix.has_altitude and self.timers.since_s(Timer.HEIGHT) < RECENT_S
        share = self.track.fix_variance.factor if fix.assumed_m2 else 1.0
        if not takes_height and share == 1.0:
            return fix
        completed, (east, north, up) = fix.copy(), fix.variance_m2
        completed.variance_m2 = share * east, share * north, share * up if fix.has_altitude else up
        if takes_height:
            q, (_, _, climb_mps), _ = self._best_motion
            up_m = self._height.up_m + climb_mps * self.timers.since_s(Timer.HEIGHT)
            up_m += rot.rotate(q, fix.lever_m)[2]
            completed.position_m = (*fix.position_m[:2], up_m)
            completed.variance_m2 = (*completed.variance_m2[:2], self._height.variance_m2)
        return completed

    def _take_fix(self, fix: Position) -> Innovation:
        if not self.has_position or self.is_dead_reckoning:
            self._restart_position()
        shifted = self.observers.apply_fix_offsets(fix, self.learnt_antenna_m)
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
            if verdict is Verdict.RESET:
                self.checks.forget_position()
            self.checks.add_position(unaided.motion.position_m)
            if self.track.is_active(self.timers.now_s):
                self._extend_track(shifted, verdict is Verdict.USE and not self.is_resting)
        if fix.companion and innovation.verdict is not Verdict.REJECT:
            self._take_companion(fix.companion)
        return innovation

    def _assume_travel_along_x(self) -> None:
        if self.track.is_signed and self.track.is_active(self.timers.now_s):
            return  # A measured velocity is better than an assumed direction.
        if self._vehicle and self._vehicle.moves_along_x(self._conditions()):
            unaided, forward = self.observers.unaided, self.settings.forward_imu
            self.track.dead_reckon(unaided, self.timers.now_s, self._vehicle.name, forward, False)

    def _extend_track(self, fix: Position, continues: bool) -> None:
        track, unaided, now_s = self.track, self.observers.unaided, self.timers.now_s
        course = track.add_fix(
            unaided, now_s, fix, self.settings, continues=continues, has_rested=self.has_rested
        )
        if course is None:
            return
        self.forward_m = track.length_m
        if not track.is_signed and self._seems_backward(course):
            course = course._replace(yaw_rad=course.yaw_rad + math.pi)
            self.forward_m = -track.length_m
        else:
            self._has_direction |= course.variance_rad2 < KNOWN_HEADING_RAD2
        # Only the accelerations can contradict the track.
        source, h_s = TRACK if track.is_signed else track.source, self.timers.restart(Timer.COURSE)
        if self._take_bearing(source, course, h_s, self.reference_attitude(with_track=False)):
            self.timers.restart(Timer.SIGNED if track.is_signed else Timer.UNSIGNED)

    def _seems_backward(self, course: Bearing) -> bool:
        """Whether the heading is opposite to the course, unless it came from an unsigned track."""
        unaided = self.observers.unaided
        q, guide = self._best_motion.q, self._kalman or self.observers.aided
        if unaided.knows_heading:
            q = unaided.motion.q
        elif not (self._has_direction and guide.heading_variance_rad2 < NONLINEAR_HEADING_RAD2):
            return False
        return math.cos(course.error_rad(q)) < 0.0
