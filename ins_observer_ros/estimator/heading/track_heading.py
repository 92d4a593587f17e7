"""Builds the track from the fixes and a velocity in the body, and takes a heading from it."""

import cmath
import math

from ...geometry import rotation as rot
from ...geometry.rotation import Vector
from ..gate import MAX_AGE_S
from ..integrity.cross_checks import ReferenceAttitude
from ..measurements import Position
from ..observations import Bearing
from ..observer.attitude import KNOWN_HEADING_RAD2
from ..observer.gain_laws import HEADING_FLOOR_RAD, NONLINEAR_HEADING_RAD2
from ..observer.observer import Observer
from ..settings import Settings
from ..snapshot import Snapshot
from .fix_variance import FixVarianceScale
from .track import Track, TrackFix

CALIBRATED_DRIFT_RADPS = 0.001  # This is a gyro's bias after calibration, or after a rest.


class TrackHeading(Snapshot):
    """One source gives the velocity. A measured one replaces a direction that is only assumed."""

    def __init__(self) -> None:
        self.source, self.is_signed = "", False
        """Without a sign, the source gives only the line of travel, and not forward or backward."""
        self.length_m = 0.0
        self.fix_variance = FixVarianceScale()
        self._track, self._reckoned_m, self._moved_s = Track(), 0j, -math.inf

    @property
    def variance_rad2(self) -> float:
        return self._track.variance_rad2 + HEADING_FLOOR_RAD**2

    def is_active(self, now_s: float) -> bool:
        return now_s - self._moved_s <= MAX_AGE_S

    def dead_reckon(
        self,
        unaided: Observer,
        now_s: float,
        source: str,
        velocity_imu_mps: Vector,
        is_signed: bool,
    ) -> None:
        h_s = now_s - self._moved_s
        if source != self.source and (h_s > MAX_AGE_S or is_signed > self.is_signed):
            self._track, self.source, self.is_signed = Track(), source, is_signed
        if source != self.source:
            return
        self._moved_s = now_s
        if h_s > MAX_AGE_S:
            self.interrupt()
        else:
            step_m = h_s * unaided.in_gyro_frame(velocity_imu_mps)
            self._track = self._track.moved(step_m, h_s)
            self._reckoned_m += step_m

    def interrupt(self) -> None:
        """Call this if the path since the last fix is not known."""
        self._track, self.fix_variance = self._track.interrupted(), self.fix_variance.interrupted()

    def forget(self) -> None:
        """The fixes or the gyro have jumped, so the track so far no longer holds."""
        self._track = Track()

    def add_fix(
        self,
        unaided: Observer,
        now_s: float,
        fix: Position,
        settings: Settings,
        *,
        continues: bool,
        has_rested: bool,
    ) -> Bearing | None:
        """Returns the bearing of the base's x axis, if known. Unsigned travel counts as forward."""
        lever_m = rot.add(fix.lever_m, settings.chassis.lever_m, self.is_signed - 1.0)
        arm_m = unaided.in_gyro_frame(lever_m)
        end = TrackFix(complex(*fix.position_m[:2]), unaided.fix_sd_m, arm_m)
        if fix.assumed_m2 and self.is_signed:
            # A receiver that holds its position shows nothing of its error.
            scale = self.fix_variance.interrupted() if fix.repeats_within_m else self.fix_variance
            self.fix_variance = scale.after(
                now_s, end.horizontal_m, self._reckoned_m + end.arm_m, fix.assumed_m2
            )
        # Gravity shows the bias about the level axes, and the third is of the same order.
        bias_radps = math.hypot(*unaided.gyro_bias_radps)
        drift_radps = CALIBRATED_DRIFT_RADPS + (not has_rested) * bias_radps
        track = self._track if continues else self._track.interrupted()
        if not (extended := track.extended(end, drift_radps, self.is_signed)):
            return None
        self._track = extended
        if extended.variance_rad2 > NONLINEAR_HEADING_RAD2:
            return None
        self.length_m, forward = abs(extended.sum_sd) * end.sd_m, settings.forward_imu
        yaw_rad = cmath.phase(unaided.in_gyro_frame(forward)) + extended.turn_rad
        return Bearing(forward, yaw_rad, self.variance_rad2)

    def reference(self, unaided: Observer, now_s: float) -> ReferenceAttitude | None:
        """The attitude that the track shows, if it is long enough."""
        variance_rad2 = self.variance_rad2 + (CALIBRATED_DRIFT_RADPS * self._track.open_s) ** 2
        if variance_rad2 > KNOWN_HEADING_RAD2 or not self.is_active(now_s):
            return None
        turn = rot.exp((0.0, 0.0, self._track.turn_rad - unaided.heading_turned_rad))
        q = rot.multiply(turn, unaided.motion.q)
        return ReferenceAttitude(q, variance_rad2**0.5, self.is_signed, is_from_track=True)
