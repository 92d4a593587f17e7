"""IMU samples, one at a time: their units, their range, their time and their frame."""

import math
from collections.abc import Callable, Sequence

from ...config.values import Config
from ...diagnosis.diagnosis import Diagnosis
from ...estimator.measurements import Doubt
from ...geometry.rotation import Vector
from ...geometry.strapdown import Step
from ...sensors.imu import ImuSample, converters
from .imu_clock import SECOND_NS, ImuClock
from .imu_overload import LEAST_FORCE_MPS2, LEAST_RATE_RADPS, Overload
from .imu_signals import SignalCheck
from .monitor import InputMonitor
from .mounting import Mounting

MAX_RATE_RADPS = 70.0  # 4000 deg/s, the widest range on sale
MAX_FORCE_MPS2 = 400.0  # 40 g, likewise
RATE_LEAP_RADPS, FORCE_LEAP_MPS2 = 3.0, 80.0  # from sample to sample, only a blow does more
REVIEW_S = 1.0  # ten samples at the lowest rate
SAMPLES_TO_CHANGE_FRAME = 20  # more than a second IMU sends between two samples of the first
_NOTHING = (math.inf, math.inf, math.inf)


class ImuIntake:
    def __init__(
        self,
        config: Config,
        monitor: InputMonitor,
        mounting: Mounting,
        on_break: Callable[[], None],
    ) -> None:
        self.clock = ImuClock(monitor, on_break)
        self.is_plausible = True
        """False while the data cannot be rate and specific force in the configured units."""
        self._monitor, self._mounting, self._on_break = monitor, mounting, on_break
        self._signals = SignalCheck(monitor, on_break)
        self._tally = monitor.tallies["imu"]
        self.doubts: list[Doubt] = []
        """About the last sample. The caller empties it."""
        self._overload = Overload(monitor)
        self._converters = converters(config)
        self._rate: Vector = _NOTHING
        self._force: Vector = _NOTHING
        self._leap_ns: int | None = None
        self._strangers = self._used_at_stranger = self._used_at_review = 0
        self._unreviewed_s = 0.0

    def admit(self, sample: ImuSample) -> tuple[int, Vector, Vector] | None:
        """The sample's time, rate and force in SI units, or None if it is dropped."""
        stamp_ns, rate, force, frame_id, arrival_ns, _ = sample
        tally = self._tally
        tally.received += 1
        tally.last_ns = stamp_ns if arrival_ns is None else arrival_ns
        if self._converters:
            rate, force = self._converters[0](rate), self._converters[1](force)
        # A value close to the last one needs no other check. NaN is close to nothing.
        is_smooth = (
            math.dist(rate, self._rate) < RATE_LEAP_RADPS
            and math.dist(force, self._force) < FORCE_LEAP_MPS2
        )
        if not (is_smooth or self._is_in_range(rate, force)):
            return None
        if frame_id != self._mounting.imu_frame and not self._takes_frame(frame_id):
            return None
        time_ns = self.clock.time_of(stamp_ns, arrival_ns)
        if time_ns is None:
            return None
        if not is_smooth and self._is_spike(time_ns):
            return time_ns, self._rate, self._force
        is_strong = math.hypot(*rate) > LEAST_RATE_RADPS or math.hypot(*force) > LEAST_FORCE_MPS2
        if is_strong and self._signals.has_looked_right:
            self.doubts += self._overload.doubts((rate, force), (self._rate, self._force), time_ns)
        self._rate, self._force = rate, force
        tally.used += 1
        return time_ns, rate, force

    def review(self, steps: Sequence[Step], elapsed_s: float, diagnosis: Diagnosis) -> bool:
        """The checks that need more than one sample. Call it often; True about once a second."""
        self._unreviewed_s += elapsed_s
        if self._unreviewed_s < REVIEW_S:
            return False
        self._tally.measure_rate()
        self._monitor.age(self._unreviewed_s)
        fresh = steps[-1 - (self._tally.used - self._used_at_review) :]
        self._unreviewed_s, self._used_at_review = 0.0, self._tally.used
        if fresh:
            self.is_plausible = self._signals.judge(fresh, self._mounting.up_imu, diagnosis)
            self._mounting.review(self.force_mps2)
        return True

    @property
    def force_mps2(self) -> Vector | None:
        """The typical one of the last second, if it is plausible."""
        return self._signals.force_mps2 if self.is_plausible else None

    def _is_in_range(self, rate: Vector, force: Vector) -> bool:
        if math.hypot(*rate) < MAX_RATE_RADPS and math.hypot(*force) < MAX_FORCE_MPS2:
            return True
        is_finite = all(map(math.isfinite, (*rate, *force)))
        self._monitor.drop("imu", "out_of_range" if is_finite else "not_finite")
        return False

    def _is_spike(self, time_ns: int) -> bool:
        """A leap out of a quiet second is held back. A real one shows in the next sample too."""
        last_ns, self._leap_ns = self._leap_ns, time_ns
        if last_ns is None or abs(time_ns - last_ns) < SECOND_NS:
            return False
        self._monitor.drop("imu", "spike")
        return True

    def _takes_frame(self, frame_id: str) -> bool:
        """Two IMUs on one topic must not be mixed, so another frame has to be heard alone first."""
        mounting, used = self._mounting, self._tally.used
        if used and frame_id.lstrip("/") != mounting.imu_frame.lstrip("/"):
            self._strangers = self._strangers + 1 if used == self._used_at_stranger else 1
            self._used_at_stranger = used
            if self._strangers < SAMPLES_TO_CHANGE_FRAME:
                self._monitor.drop("imu", "other_frame")
                return False
        q_before = mounting.q_base_imu
        mounting.place_imu(frame_id)
        if used and mounting.q_base_imu != q_before:
            self._on_break()
        return True
