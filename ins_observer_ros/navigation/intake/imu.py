"""Checks each IMU sample: its units, its range, its time and its frame."""

import math
from collections.abc import Callable, Sequence

from ...config.values import Config
from ...estimator.measurements import CovarianceInflation
from ...geometry import rotation as rot
from ...geometry.geodesy import STANDARD_GRAVITY_MPS2
from ...geometry.rotation import UP, ZERO, Quaternion, Vector
from ...geometry.strapdown import Step
from ...sensors.common.mounting import Mounting
from ...sensors.common.reporter import InputReporter
from ...sensors.imu import MAX_FORCE_MPS2, MAX_RATE_RADPS, WEAK_FORCE_MPS2, ImuSample, converters
from ..diagnosis.window_test import WindowTest
from .imu_clock import SECOND_NS, ImuClock
from .imu_overload import MIN_RANGE_MPS2, MIN_RANGE_RADPS, OverloadDetector
from .imu_signals import DETECTION_S, SignalCheck
from .stand_in import ImuReading, StandIn

# Empirical: only a shock changes the readings by more between two samples.
RATE_JUMP_RADPS, FORCE_JUMP_MPS2 = 3.0, 80.0
SHAKE_MPS2 = 5.0  # Such a jump of the rate causes this force a few centimetres from its axis.
MAX_BURST_S = 0.2  # Empirical: a disturbed data bus gives wrong samples for up to this long.
REVIEW_S = 1.0  # This is ten samples at the lowest rate.
SAMPLES_TO_CHANGE_FRAME = 20  # A second IMU sends fewer samples between two of the first.
ABSENT_SAMPLES = 3  # Empirical: so few NaN samples in a row are bad values, not an absent sensor.
# An IMU without an accelerometer needs wheels, which may start later.
WHEELS_WAIT_NS = 5 * SECOND_NS
FROZEN_S = 0.25  # A driver that repeats its last reading gets a new one at 10 Hz or more.
MAX_FALL_S = 0.25  # This is a drop of 0.3 m, the most that is expected of a wheeled base.
_NO_READING = (math.inf, math.inf, math.inf)


class ImuIntake:
    def __init__(
        self,
        config: Config,
        reporter: InputReporter,
        mounting: Mounting,
        restart_navigation: Callable[[], None],
    ) -> None:
        self.clock = ImuClock(reporter, restart_navigation)
        self.stand_in = StandIn(mounting)
        self.is_plausible = True
        """False while the estimator gets data that cannot be angular rate and specific force."""
        self.is_altered = False
        """Whether another sensor replaced the last rate or force. The caller may set it too."""
        self.has_had_rate = False
        self.own_steps: list[Step] | None = None
        """The IMU's readings while a second IMU replaces it. The caller empties the list."""
        self._reporter, self._mounting = reporter, mounting
        self._restart_navigation = restart_navigation
        self._signals = SignalCheck(reporter, self._recover)
        self._tally = reporter.tallies["imu"]
        self.inflations: list[CovarianceInflation] = []
        """The covariance inflations that the last sample requires. The caller empties the list."""
        self._overload = OverloadDetector(reporter)
        self._converters = converters(config)
        self._rate: Vector = _NO_READING
        self._force: Vector = _NO_READING
        self._time_ns, self._given_rate = 0, ZERO
        self._first_ns: int | None = None
        self._jump_ns: int | None = None
        """The time of the last jump in the readings that was accepted as real."""
        self._held_ns: tuple[int, int] | None = None
        """The times of the first and the last sample of the latest run of spikes."""
        self._other_frame_samples = self._used_at_other_frame = self._used_at_review = 0
        self._unreviewed_s = 0.0
        self._absent, self._repeated_s = ABSENT_SAMPLES, 0.0
        self._weak_s = math.inf
        """How long the force has been far below gravity. It is infinite before the first sample."""
        self._q_world_imu: Quaternion | None = None
        self._excludes_gyro = self._excludes_accelerometer = False
        self._unreviewed: list[Step] = []
        """The IMU's readings since the last periodic check, where other sensors replaced them."""

    def admit(self, sample: ImuSample) -> tuple[int, Vector, Vector] | None:
        """The sample's time, rate and force in SI units, or None if it is dropped."""
        stamp_ns, rate, force, frame_id, arrival_ns, q = sample
        tally = self._tally
        tally.received += 1
        tally.last_ns = stamp_ns if arrival_ns is None else arrival_ns
        if self._converters:
            rate, force = self._converters[0](rate), self._converters[1](force)
        # A value close to the last one needs no other check. NaN is close to nothing.
        has_gyro = has_accelerometer = True
        if not (is_smooth := self._is_close(rate, force)):
            has_gyro, has_accelerometer = self._detect_parts(rate, force, q)
            rate, force = rate if has_gyro else ZERO, force if has_accelerometer else ZERO
            if not (
                (is_smooth := self._is_close(rate, force))
                or self._check_range(rate, force, stamp_ns)
            ):
                return None
        if frame_id != self._mounting.imu_frame and not self._accept_frame(frame_id):
            return None
        time_ns = self.clock.assign_time(stamp_ns, arrival_ns)
        if time_ns is None:
            return None
        if not is_smooth and self._detect_spike(time_ns, rate, force):
            rate, force = self._rate, self._force
        else:
            tally.used += 1
        force_mps2, last = math.hypot(*force), (self._rate, self._force)
        is_strong = math.hypot(*rate) > MIN_RANGE_RADPS or force_mps2 > MIN_RANGE_MPS2
        if is_strong and self._signals.has_been_plausible and not self._excludes_gyro:
            self.inflations += self._overload.detect((rate, force), last, time_ns)
        self._rate, self._force, last_ns, self._time_ns = rate, force, self._time_ns, time_ns
        is_complete = has_gyro and force_mps2 > WEAK_FORCE_MPS2 and rate != last[0] and q is None
        if is_complete and not (self.is_altered or self._weak_s or self._repeated_s):
            self._q_world_imu, self._absent = None, 0
            return time_ns, rate, force
        h_s = min(max(time_ns - last_ns, 1), SECOND_NS) * 1e-9
        self._repeated_s = (self._repeated_s + h_s) * ((rate, force) == last)
        own = self._select_usable_parts(time_ns, rate if has_gyro else None, force, q, h_s)
        self.has_had_rate |= own.rate_radps is not None
        self.is_altered = own[1:3] != (rate, force)
        self._given_rate, given_force = self.stand_in.fill_in(own, h_s, self._given_rate)
        if self.is_altered:
            step = (
                h_s,
                *(rate if has_gyro and q is None else self._given_rate),
                *(force if has_accelerometer else given_force),
            )
            self._unreviewed.append(step)
            if self.own_steps is not None:
                self.own_steps.append(step)
        return time_ns, self._given_rate, given_force

    @property
    def reading(self) -> ImuReading | None:
        """The last reading, or None if it was implausible or was replaced."""
        is_valid = self._tally.used and self.is_plausible and not self.is_altered
        return ImuReading(self._time_ns, self._rate, self._force) if is_valid else None

    def run_periodic_checks(
        self, steps: Sequence[Step], elapsed_s: float, window_test: WindowTest
    ) -> bool:
        """Runs the checks that need many samples, about once a second. Returns whether they ran."""
        self._unreviewed_s += elapsed_s
        if self._unreviewed_s < REVIEW_S:
            return False
        self._tally.measure_rate()
        self._reporter.expire_notices(self._unreviewed_s)
        count, own = self._tally.used - self._used_at_review, self._unreviewed
        self._unreviewed_s, self._used_at_review, self._unreviewed = 0.0, self._tally.used, []
        if fresh := own or (steps[-1 - count :] if count else ()):
            is_valid = self._signals.check_second(
                fresh, self._mounting.up_imu, window_test, self.stand_in.is_on_wheels
            )
            self._mounting.warn_if_unknown(self._signals.force_mps2 if is_valid else None)
            self._update_exclusions(is_valid, window_test)
        return True

    @property
    def is_excluded(self) -> bool:
        return self._excludes_accelerometer or not self.is_plausible

    @property
    def force_mps2(self) -> Vector | None:
        """The median specific force of the last second, or None if it is implausible."""
        if self.is_altered:
            return rot.scaled(self._mounting.up_imu, STANDARD_GRAVITY_MPS2)
        return self._signals.force_mps2 if self.is_plausible else None

    def clear_faults(self) -> None:
        """Discards the detected faults. A fault that persists is detected again."""
        self._signals = SignalCheck(self._reporter, self._recover)
        self.is_plausible, self.own_steps, self._jump_ns = True, None, None
        self._rate = self._force = _NO_READING
        self._excludes_gyro = self._excludes_accelerometer = False

    def _update_exclusions(self, is_valid: bool, window_test: WindowTest) -> None:
        """Excludes a faulty part if another sensor can replace it. The part is still checked."""
        is_replaced = window_test.has_imu_fault and self.stand_in.has_second_imu(self._time_ns)
        has_stand_in = self.stand_in.is_available
        self.is_plausible = is_valid or has_stand_in
        self._excludes_accelerometer = is_replaced or (has_stand_in and not is_valid)
        self._excludes_gyro = is_replaced or (
            self._excludes_accelerometer and self._signals.has_gyro_fault
        )
        self.own_steps = (self.own_steps or []) if is_replaced else None
        if self._excludes_accelerometer and not self.is_altered:
            self.is_altered = True
            self.stand_in.forget_offsets()
            self._restart_navigation()

    def _recover(self) -> None:
        if not self.is_plausible:
            self._restart_navigation()

    def _select_usable_parts(
        self, time_ns: int, rate: Vector | None, force: Vector, q: Quaternion | None, h_s: float
    ) -> ImuReading:
        """The parts of the reading that the estimator may use."""
        before, up = self._q_world_imu, None
        q = self._q_world_imu = rot.normalised(q) if q and rot.is_rotation(q) else None
        if q and not (rate and any(rate)):
            turn_rad = rot.log(rot.multiply(rot.inverse(before or q), q))
            rate, up = rot.scaled(turn_rad, 1.0 / h_s), rot.rotate(rot.inverse(q), UP)
            rate = rate if math.hypot(*rate) < MAX_RATE_RADPS else ZERO
        longest_s = MAX_FALL_S if self.stand_in.is_on_wheels else DETECTION_S
        if math.hypot(*force) < WEAK_FORCE_MPS2:
            self._weak_s += h_s
        else:
            self._weak_s = max(min(self._weak_s, 2.0 * longest_s) - h_s, 0.0)
            self._weak_s *= self._tally.used > 1
        if not self.stand_in.is_available:
            return ImuReading(time_ns, rate, force)
        if self._excludes_gyro or (self._repeated_s > FROZEN_S and self._signals.is_noisy):
            return ImuReading(time_ns)
        is_weak = self._weak_s > longest_s or force == ZERO
        return ImuReading(
            time_ns, rate, None if is_weak or self._excludes_accelerometer else force, up
        )

    def _detect_parts(self, rate: Vector, force: Vector, q: Quaternion | None) -> tuple[bool, bool]:
        """Whether the sample has a gyro, and whether it has an accelerometer.

        NaN means an absent part only if another sensor can replace it. Otherwise it is a bad value.
        """
        can_replace = self.stand_in.is_available
        has_orientation = q is not None and rot.is_rotation(q)
        no_gyro = all(map(math.isnan, rate)) and (can_replace or has_orientation)
        no_accelerometer = all(map(math.isnan, force)) and can_replace
        self._absent += no_gyro or no_accelerometer
        is_lasting = self._absent > ABSENT_SAMPLES
        return not (no_gyro and is_lasting), not (no_accelerometer and is_lasting)

    def _is_close(self, rate: Vector, force: Vector) -> bool:
        return (
            math.dist(rate, self._rate) < RATE_JUMP_RADPS
            and math.dist(force, self._force) < FORCE_JUMP_MPS2
        )

    def _check_range(self, rate: Vector, force: Vector, stamp_ns: int) -> bool:
        if math.hypot(*rate) < MAX_RATE_RADPS and math.hypot(*force) < MAX_FORCE_MPS2:
            return True
        is_finite = all(map(math.isfinite, (*rate, *force)))
        reason = "out_of_range" if is_finite else "not_finite"
        if not self._tally.used and all(map(math.isnan, force)):
            self._first_ns = stamp_ns if self._first_ns is None else self._first_ns
            reason = "incomplete" if 0 < stamp_ns - self._first_ns + 1 < WHEELS_WAIT_NS else reason
        self._reporter.drop("imu", reason)
        return False

    def _detect_spike(self, time_ns: int, rate: Vector, force: Vector) -> bool:
        """Whether this jump in the readings is a spike, which the previous reading replaces.

        The first jump after a quiet second must be confirmed. A real shock also shows in the next
        sample. A jump of the gyro alone is accepted only if it lasts, because a real sudden turn
        also shakes the accelerometer.
        """
        if self._jump_ns is None or abs(time_ns - self._jump_ns) < SECOND_NS:
            self._jump_ns = time_ns
            return False
        is_first = self._held_ns is None or self._held_ns[1] != self._time_ns
        since_ns = time_ns if self._held_ns is None or is_first else self._held_ns[0]
        held_s, is_shaken = 1e-9 * (time_ns - since_ns), math.dist(force, self._force) > SHAKE_MPS2
        if is_first or (held_s < MAX_BURST_S and not is_shaken):
            self._held_ns = since_ns, time_ns
            self._reporter.drop("imu", "spike")
            return True
        self._jump_ns = time_ns
        if not is_shaken:
            self.inflations.append(CovarianceInflation(held_s * math.dist(rate, self._rate), 0.0))
        return False

    def _accept_frame(self, frame_id: str) -> bool:
        """Whether to use a sample with a new ``frame_id``.

        Two IMUs on one topic must not be mixed. So the new frame is accepted only after several
        samples in a row.
        """
        mounting, used = self._mounting, self._tally.used
        if used and frame_id.lstrip("/") != mounting.imu_frame.lstrip("/"):
            self._other_frame_samples = (
                self._other_frame_samples + 1 if used == self._used_at_other_frame else 1
            )
            self._used_at_other_frame = used
            if self._other_frame_samples < SAMPLES_TO_CHANGE_FRAME:
                self._reporter.drop("imu", "other_frame")
                return False
        q_before = mounting.q_base_imu
        mounting.place_imu(frame_id)
        if used and mounting.q_base_imu != q_before:
            self._restart_navigation()
        return True
