"""The front end's handling of an aid: it is prepared, tested, and passed on if accepted."""

import math

from ...geometry import rotation as rot
from ...geometry.rotation import Vector
from ..integrity.cross_checks import ReferenceAttitude, test_world_velocity
from ..integrity.monitor import SAME_DISTANCE
from ..measurements import AID_PERIOD_S, Aid, PoseReset
from ..observations import Bearing, BodyVelocity, Height, WorldVelocity
from ..observer.gain_laws import HEADING_FLOOR_RAD
from ..standstill import MOVING_SD
from .state import RECENT_S, FrontEndState, Timer


class AidScreening(FrontEndState):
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
                self.timers.restart(Timer.HEIGHT)
            case _:
                is_accepted = aid.source not in self.monitor.excluded
        if not is_accepted:
            return "contradicted"
        if aid.is_absolute or aid.is_body_velocity:
            self._has_direction = True
            self.timers.restart(Timer.SIGNED)
        if aid.is_absolute:
            self.timers.restart(Timer.ABSOLUTE)
        self._accepted.append((aid, h_s))
        if aid.companion:
            self._take_companion(aid.companion)
        return None

    def _take_companion(self, aid: Aid) -> None:
        if self.timers.since_s(aid.source) >= AID_PERIOD_S:
            self._take_aid(aid)

    def _take_bearing(
        self, source: str, bearing: Bearing, h_s: float, reference: ReferenceAttitude | None
    ) -> bool:
        is_excluded = source in self.monitor.excluded
        if is_excluded and self._kalman and not (reference and reference.is_signed):
            # The filter has run without this source, and it knows forward from backward.
            sd_rad = HEADING_FLOOR_RAD + math.sqrt(self._kalman.heading_variance_rad2)
            reference = ReferenceAttitude(self._best_motion.q, sd_rad)
        if reference is None:
            is_accepted = not is_excluded
        else:
            ratio = self.checks.test_bearing(reference, source, bearing, h_s, is_excluded)
            is_accepted = self.monitor.record_test(
                source, ratio, h_s, has_power=reference.is_signed
            )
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
            is_fused = not (source in self.monitor.excluded or (kalman and kalman.rejects(source)))
            is_confirmed = is_fused and self._filter_predicts_well
            ratio, has_power = self.checks.test_body_velocity(
                unaided, source, velocity_mps, sd_mps, now_s, h_s,
                is_confirmed=is_confirmed, is_standing=self.is_resting or self._is_carried,
                drives_forward=rot.dot(point_mps, self.settings.forward_imu) > MOVING_SD * sd_mps,
            )  # fmt: skip
            is_accepted = self.monitor.record_test(source, ratio, h_s, has_power=has_power)
            if is_accepted and has_power and kalman and kalman.keeps_rejecting(source):
                self.timers.restart(Timer.REJECTED)
        else:
            is_accepted = self.monitor.record_no_test(source, h_s)
            self._compare_with_wheels(source, velocity_mps, h_s)
        speed_mps = math.hypot(*point_mps)
        if not is_accepted:
            if speed_mps < sd_mps:
                self.timers.restart(Timer.CARRIED)
                self.standstill.has_stopped = False
            return False
        self._record_speed(speed_mps, sd_mps)
        if not self.is_dead_reckoning:
            self.track.dead_reckon(unaided, now_s, source, velocity_mps, is_signed=True)
        if not kalman:
            self.observers.split()
            self._set_heading_variance_floor()
            self.observers.observe_body_velocity(velocity_mps, sd_mps, h_s)
        if position:
            self.standstill.record_position(source, *position)
        return True

    def _compare_with_wheels(self, source: str, velocity_imu_mps: Vector, h_s: float) -> None:
        """A disagreement only warns the user, since nothing shows which of the two is wrong."""
        if source != self._wheels:
            self.timers.restart(Timer.ODOMETRY)
        if self._wheels and self.timers.since_s(Timer.ODOMETRY) < RECENT_S:
            ratio = self.checks.test_against_wheels(
                source, self._wheels, velocity_imu_mps, self._rate_radps, self.timers.now_s
            )
            if ratio is not None:
                self.timers.restart(SAME_DISTANCE)
                self.monitor.record_test(SAME_DISTANCE, ratio, h_s)

    def _record_speed(self, speed_mps: float, sd_mps: float) -> None:
        self._speed = (speed_mps, sd_mps)
        self.timers.restart(Timer.SPEED)

    def _start_dead_reckoning(self) -> None:
        """The frame is the vehicle's own at this moment, so the pose in it is known."""
        before = self.observers.aided
        q, imu_m = self.settings.chassis.placed(before.motion.q, *self.origin)
        self._restart_position()
        observer = self.observers.aided
        observer.reset_to_pose(PoseReset(imu_m, q, 0.0, 0.0), keep_tilt=False, keep_velocity=False)
        observer.heading_variance_rad2, observer.tilt_variance_rad2 = 0.0, before.tilt_variance_rad2
        observer.since_used_fix_s, self.is_dead_reckoning = math.inf, True
