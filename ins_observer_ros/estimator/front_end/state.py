"""What the front end knows: the observers, the track, the monitor and the recent events."""

import math
from collections.abc import Sequence
from enum import IntEnum, auto
from typing import Any, TypeVar

from ...geometry import rotation as rot
from ...geometry.geodesy import STANDARD_GRAVITY_MPS2
from ...geometry.rotation import ZERO, Vector
from ...geometry.strapdown import Motion, Step, integrate
from ..filter.kalman import KalmanFilter
from ..gate import Innovation
from ..heading.track_heading import TrackHeading
from ..integrity.cross_checks import CrossChecks, ReferenceAttitude
from ..integrity.frozen import FrozenCheck
from ..integrity.monitor import NO_SIDE_SLIP, TRACK, FaultMonitor
from ..measurements import Aid, Conditions
from ..observations import Height
from ..observer.pair import ObserverPair
from ..observer.wahba import MEMORY_S
from ..settings import Settings
from ..snapshot import Snapshot
from ..standstill import Standstill
from ..states import COMPLETE
from ..timers import Timers

RECENT_S = 2.0  # This is two periods of the slowest aid.

_Self = TypeVar("_Self", bound="FrontEndState")


class Timer(IntEnum):
    """Events that have a timer, in addition to the timer of each source."""

    SIGNED = auto()  # A source has told forward from backward.
    UNSIGNED = auto()  # The track has given a heading, up to half a turn.
    ABSOLUTE = auto()  # An aid that is measured along east and north has been used.
    HEIGHT = auto()
    SPEED = auto()
    ODOMETRY = auto()
    COURSE = auto()
    JUMP = auto()  # The fixes have jumped.
    TURN_RATE = auto()  # The last sensor that measured the turn rate has stopped.
    REJECTED = auto()  # The filter keeps rejecting an absolute aid, or a speed that the fixes show.
    REJECTED_TURN = auto()  # The filter keeps rejecting an aid that measures the turns.
    CARRIED = auto()  # The wheels stood while the fixes moved.


class FrontEndState(Snapshot):
    def __init__(self, force_mps2: Vector, settings: Settings) -> None:
        self.settings, self.observers = settings, ObserverPair(force_mps2, settings)
        self.monitor, self.checks, self._frozen = FaultMonitor(), CrossChecks(), FrozenCheck()
        self.track, self.standstill, self.timers = TrackHeading(), Standstill(), Timers()
        self._vehicle = settings.vehicle() if settings.vehicle else None
        self.gravity_mps2: Vector = (0.0, 0.0, -STANDARD_GRAVITY_MPS2)
        self.missing, self.origin = COMPLETE, settings.origin
        """The origin is the base's position and yaw from which the next dead reckoning starts."""
        self.has_position = self.has_rested = self.is_resting = self.lever_is_given = False
        self.is_dead_reckoning = False
        """There has been no fix and no pose, so the position counts from switch-on."""
        self.position_resets = 0
        self.forward_m = 0.0
        """The track's length. It is negative if the track seems to have been driven backward."""
        self.learnt_antenna_m = ZERO
        self.unaided_innovation: Innovation | None = None
        self.fix_period_s = 0.0
        self._wheels, self._is_holonomic, self._has_direction = "", False, False
        self._fixes_have_altitude, self._gyro_radps = True, ZERO
        self._gyro_integral_rad = ZERO
        self._height, self._speed = Height(0.0, 0.0), (0.0, 0.0)
        self._histories: dict[str, Any] = {}
        # These are valid only during one call of `advance`.
        self._kalman: KalmanFilter | None = None
        self._motion, self._filter_predicts_well = self.observers.aided.motion, False
        self._unintegrated: Sequence[Step] = ()
        self._accepted: list[tuple[Aid, float]] = []

    def copy(self: _Self) -> _Self:
        twin = Snapshot.copy(self)
        twin.observers, twin.monitor = self.observers.copy(), self.monitor.copy()
        twin.checks, twin._frozen = self.checks.copy(), self._frozen.copy()
        twin.track, twin.standstill = self.track.copy(), self.standstill.copy()
        twin.timers, twin._vehicle = self.timers.copy(), self._vehicle and self._vehicle.copy()
        return twin

    @property
    def may_be_reversed(self) -> bool:
        """Whether the heading rests on the track alone, which is the same if driven backward."""
        is_unsigned = (
            self.timers.since_s(Timer.UNSIGNED) < RECENT_S <= self.timers.since_s(Timer.SIGNED)
        )
        return is_unsigned and not self.observers.unaided.knows_heading

    @property
    def heading_is_contested(self) -> bool:
        """Whether an aid disagrees with the estimate as it would if the IMU were faulty.

        A wrong turn still spoils the heading after it has ended, until the fixes can show that.
        """
        return (
            self.timers.since_s(Timer.REJECTED) < RECENT_S
            or self.timers.since_s(Timer.REJECTED_TURN) < MEMORY_S
            or not self.monitor.excluded.isdisjoint(self.checks.bearing_errors_rad)
        )

    @property
    def is_slipping(self) -> bool:
        """Whether the base moves sideways, although its wheels do not report that."""
        return NO_SIDE_SLIP in self.monitor.excluded

    @property
    def has_reference(self) -> bool:
        """Whether the unaided observer has fixes and a turn rate, and has had no recent jump."""
        has_inputs = self.observers.unaided.has_recent_fix and not self.missing.turn_rate
        return has_inputs and self.timers.since_s(Timer.JUMP) > MEMORY_S

    def has_received(self, source: str) -> bool:
        return self.timers.since_s(source) < math.inf

    def reference_attitude(self, *, with_track: bool = True) -> ReferenceAttitude | None:
        """The unaided observer's attitude, or the track's if that is much more accurate."""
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
        self.observers.split().set_heading(reference.q, reference.sd_rad**2)
        if not reference.is_signed:
            self.timers.forget(Timer.SIGNED)
            self.timers.restart(Timer.UNSIGNED)

    def record_jump(self, is_jump: bool, is_confirmed: bool = True) -> None:
        """Records whether the fixes have jumped. After a jump, fault detection is held off."""
        if is_jump:
            self.timers.restart(Timer.JUMP)
        else:
            self.timers.forget(Timer.JUMP)
        if is_jump and is_confirmed:
            self.forget_track()

    def forget_track(self) -> None:
        self.track.forget()
        self.checks.forget_position()

    @property
    def _is_carried(self) -> bool:
        return self.timers.since_s(Timer.CARRIED) < RECENT_S

    @property
    def _aided_speed(self) -> tuple[float, float]:
        """The last speed that an aid gave, and its deviation."""
        return self._speed if self.timers.since_s(Timer.SPEED) < RECENT_S else (0.0, math.inf)

    @property
    def _rate_radps(self) -> Vector:
        return rot.subtract(
            self._gyro_radps, (self._kalman or self.observers.aided).gyro_bias_radps
        )

    @property
    def _best_motion(self) -> Motion:
        """The filter's motion at the present segment. It is integrated only when it is needed."""
        if (kalman := self._kalman) is None:
            return self.observers.aided.motion
        if steps := self._unintegrated:
            biases = kalman.gyro_bias_radps, kalman.accel_bias_mps2
            self._motion = Motion(*integrate(self._motion, steps, *biases, self.gravity_mps2))
            self._unintegrated = ()
        return self._motion

    def _conditions(self) -> Conditions:
        unaided = self.observers.unaided
        return Conditions(
            self.timers.now_s,
            self._best_motion,
            None if self.missing.gyro else self._gyro_radps,
            self._gyro_integral_rad,
            unaided.tilt_variance_rad2,
            unaided.fix_sd_m if unaided.has_recent_fix else math.inf,
            self._fixes_have_altitude,
            self.settings.chassis,
            self.settings.knows_forward,
            self.is_resting,
            self._is_carried,
            self._is_holonomic or self.is_slipping,
            self.position_resets,
        )

    def _set_heading_variance_floor(self) -> None:
        """Limits the aided observer's heading variance to what the track supports.

        With a body velocity, the observer would take the fixes' wander for information on the
        heading.
        """
        aided, unaided = self.observers.aided, self.observers.unaided
        if aided is not unaided:
            floor_rad2 = 0.0
            if (
                self.track.is_active(self.timers.now_s)
                and self.timers.since_s(Timer.ABSOLUTE) > RECENT_S
            ):
                floor_rad2 = min(self.track.variance_rad2, unaided.heading_variance_rad2)
            aided.min_heading_variance_rad2 = floor_rad2

    def _restart_position(self) -> None:
        """Only the attitude and the gyro's bias are kept. A running filter is about to stop."""
        self.observers.restart(self._best_motion, self.observers.aided.gyro_bias_radps)
        self.has_position, self.is_dead_reckoning = True, False
        self.position_resets += 1
        self.track, self.checks = TrackHeading(), CrossChecks()
        self._kalman = None
