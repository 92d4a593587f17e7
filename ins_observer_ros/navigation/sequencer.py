"""Merges the IMU's samples, and those that replace them, into one sequence of steps.

While the IMU is silent, a second IMU, the wheels or the odometry advance the estimate. If the IMU's
samples then arrive late, those steps are undone and the IMU's samples are used instead.
"""

import math
from typing import Protocol

from ..estimator.measurements import ImuChange, Measurement
from ..estimator.states import COMPLETE
from ..geometry import rotation as rot
from ..geometry.rotation import ZERO, Vector
from ..sensors import Reading
from ..sensors.common.reporter import InputReporter
from .estimate import Estimate
from .intake import stand_in
from .intake.imu import ImuIntake
from .intake.sensor_clock import MAX_AHEAD_NS
from .intake.silence import SilenceDetector
from .timeline import Timeline

TimedImu = tuple[int, Vector, Vector]
"""The time, the angular rate and the specific force."""


class Stepper(Protocol):
    """The part of the navigator that the sequencer uses."""

    latest: Estimate | None
    _timeline: Timeline | None
    _last_imu: TimedImu

    def _step(self, imu: TimedImu) -> Estimate: ...

    def _schedule(self, time_ns: int, source: str, measurement: Measurement) -> None: ...

    def _restart(self, *, is_counted: bool = True) -> None: ...


class Sequencer:
    def __init__(
        self, navigator: Stepper, imu: ImuIntake, reporter: InputReporter, silence: SilenceDetector
    ) -> None:
        self._navigator, self._imu = navigator, imu
        self._reporter, self._silence = reporter, silence
        self.is_needed = False
        """Whether the next IMU sample must go through ``add_imu``, even if it is complete."""
        self.forget()

    def forget(self) -> None:
        """Call this when navigation restarts."""
        self.missing = COMPLETE
        """The missing parts of the IMU, as last reported to the estimator."""
        self.origin = (ZERO, 0.0)
        """The position and the yaw from which dead reckoning starts."""
        self._last_before_silence: TimedImu | None = None
        self._latest_output_ns = -math.inf
        """The time to which other sensors have advanced the navigator's latest estimate."""

    def memory_ns(self, now_ns: int) -> int:
        """How far the timeline may have to rewind, if the silent IMU is only late."""
        is_silent, last = self._imu.clock.bridged is not None, self._last_before_silence
        silent_ns = now_ns - last[0] if is_silent and last else 0
        return silent_ns if silent_ns < MAX_AHEAD_NS else 0

    def add_imu(self, imu: TimedImu) -> Estimate | None:
        """Takes an IMU sample that is incomplete, or that follows a silence."""
        clock, timeline = self._imu.clock, self._navigator._timeline
        if clock.bridged:
            if self._last_before_silence is None and 0 < clock.bridged[0] - imu[0] < MAX_AHEAD_NS:
                self._reporter.other_estimates -= 1
                return None  # Other sensors have covered the time of the IMU's first samples.
            clock.bridged = None
            self._silence.clear_warning()
            if timeline and self._last_before_silence is None:
                self._restart_with_imu()
            elif timeline and imu[0] <= timeline.times_ns[-1]:
                self._rewind(timeline, imu[0])
        estimate = self._step(imu)
        self.is_needed = imu[0] <= self._latest_output_ns or self.missing != COMPLETE
        if imu[0] > self._latest_output_ns:
            self._navigator.latest = estimate
        else:
            self._reporter.other_estimates -= 1
        return estimate

    def add_other(self, time_ns: int | str, sample: Reading) -> None:
        """Advances the estimate with another sensor's sample, if the IMU is silent.

        ``time_ns`` is the time of the sample, or the reason why it was dropped.
        """
        navigator, imu = self._navigator, self._imu
        if self._silence.detect_time_jump(time_ns, sample):
            navigator._restart()
            imu.clock.bridged = imu.clock.time_ns = None
        if isinstance(time_ns, str) or not self._silence.detect_silence(time_ns, sample):
            return
        if imu.clock.bridged is None:
            self._last_before_silence = navigator._last_imu if navigator._timeline else None
        estimate = None
        for other in imu.stand_in.take_waiting(
            navigator._last_imu[0] if navigator._timeline else -math.inf
        ):
            if navigator._timeline and other.time_ns - navigator._last_imu[0] > MAX_AHEAD_NS:
                navigator._restart()  # Before the first IMU sample, nothing has checked the stamps.
            (last_ns, last_rate, _), at_ns = navigator._last_imu, other.time_ns
            h_s = 1e-9 * (at_ns - last_ns) if navigator._timeline else stand_in.SPEED_CHANGE_S
            rate, force = imu.stand_in.fill_in(stand_in.ImuReading(at_ns), h_s, last_rate, other)
            if imu.stand_in.missing.gyro:
                # The new values are already means over the step, so the old must not enter.
                navigator._last_imu = (last_ns, rate, force)
            imu.is_altered = self.is_needed = True
            imu.clock.bridged = (at_ns, sample.arrival_ns)
            estimate = self._step((at_ns, rate, force))
        if estimate and estimate.stamp_ns > self._latest_output_ns:
            navigator.latest, self._latest_output_ns = estimate, estimate.stamp_ns
            self._reporter.other_estimates += 1

    def _step(self, imu: TimedImu) -> Estimate:
        """Makes one step, after telling the estimator of any change in the missing IMU parts."""
        navigator, missing = self._navigator, self._imu.stand_in.missing
        if missing != self.missing:
            self.missing = missing
            since_ns = (navigator._last_imu if navigator._timeline else imu)[0]
            navigator._schedule(since_ns, "", ImuChange(missing))
        return navigator._step(imu)

    def _restart_with_imu(self) -> None:
        """Restarts from the last pose, because the IMU's mounting and clock were unknown."""
        last, missing = self._navigator.latest, self._imu.stand_in.missing
        self._navigator._restart(is_counted=False)
        self._imu.stand_in.missing = missing
        if last and last.is_dead_reckoned:
            self.origin = (last.position_map_m, rot.to_rpy(last.q_map_base)[2])

    def _rewind(self, timeline: Timeline, time_ns: int) -> None:
        if not timeline.rewind(time_ns):
            self._navigator._restart()
            return
        last_ns, own = timeline.times_ns[-1], self._last_before_silence
        step = timeline.steps[-1] if timeline.steps else (0.0, *ZERO, *ZERO)
        is_own = own is not None and own[0] == last_ns
        self._navigator._last_imu = own if own and is_own else (last_ns, step[1:4], step[4:])
        self.missing = timeline.missing
