"""IMU samples: their units, their range, and whether they look like an IMU's at all."""

import math
from collections.abc import Callable, Sequence

from ...config import Config
from ...core.geodesy import STANDARD_GRAVITY_MPS2
from ...core.rotation import Vector, scaled
from ...core.strapdown import Step
from ...samples import ImuSample
from .clocks import ImuClock
from .ledger import Ledger
from .mounting import Mounting

MAX_RATE_RADPS = 70.0  # 4000 deg/s, the widest range on sale
MAX_FORCE_MPS2 = 400.0
REVIEW_S = 2.0
TRANSFORM_WAIT_S = 3.0


class ImuIntake:
    def __init__(
        self, config: Config, ledger: Ledger, mounting: Mounting, on_break: Callable[[], None]
    ) -> None:
        self.clock = ImuClock(ledger, on_break)
        self.is_plausible = True
        """False while the data cannot be rate and specific force in the configured units."""
        self._ledger, self._mounting, self._on_break = ledger, mounting, on_break
        self._tally = ledger.tallies["imu"]
        rate_scale = math.radians(1.0) if config["imu.gyro_unit"] == "deg/s" else 1.0
        force_scale = STANDARD_GRAVITY_MPS2 if config["imu.accel_unit"] == "g" else 1.0
        self._scales = None if rate_scale == force_scale == 1.0 else (rate_scale, force_scale)
        self._reviewed: list[tuple[float, float]] = []
        self._reviewed_s = self._total_s = 0.0

    def admit(self, sample: ImuSample) -> tuple[int, Vector, Vector] | None:
        """The sample's time, rate and force in SI units, or None if it is dropped."""
        stamp_ns, rate, force, frame_id, arrival_ns = sample
        tally = self._tally
        tally.received += 1
        tally.last_ns = stamp_ns if arrival_ns is None else arrival_ns
        if self._scales:
            rate, force = scaled(rate, self._scales[0]), scaled(force, self._scales[1])
        if not (math.hypot(*rate) < MAX_RATE_RADPS and math.hypot(*force) < MAX_FORCE_MPS2):
            finite = all(map(math.isfinite, (*rate, *force)))
            self._ledger.drop("imu", "out_of_range" if finite else "not_finite")
            return None
        time_ns = self.clock.time_of(stamp_ns, arrival_ns)
        if time_ns is None:
            return None
        if frame_id != self._mounting.imu_frame:
            self._mounting.place_imu(frame_id)
        tally.used += 1
        return time_ns, rate, force

    def review(self, steps: Sequence[Step], elapsed_s: float) -> None:
        """The checks that need more than one sample. Called a few times a second."""
        self._tally.measure_rate()
        self._total_s += elapsed_s
        if self._total_s > TRANSFORM_WAIT_S:
            self._mounting.name_missing()
        if steps:
            self._reviewed.append((math.hypot(*steps[-1][1:4]), math.hypot(*steps[-1][4:])))
        self._reviewed_s += elapsed_s
        if self._reviewed_s < REVIEW_S or not self._reviewed:
            return
        rate_radps, force_mps2 = (sorted(c)[len(c) // 2] for c in zip(*self._reviewed, strict=True))
        self._reviewed, self._reviewed_s = [], 0.0
        was_plausible, self.is_plausible = self.is_plausible, False
        if 0.9 < force_mps2 < 1.15:
            self._ledger.name(
                "accel_unit",
                f"The accelerometer reads {force_mps2:.2f} where 9.8 is expected, so its unit is "
                "probably g. Set imu.accel_unit to g.",
            )
        elif force_mps2 < 4.0:
            self._ledger.name(
                "gravity_removed",
                f"The accelerometer reads {force_mps2:.2f} m/s^2 where 9.8 is expected. Make the "
                "driver publish the raw acceleration, with gravity left in.",
            )
        elif rate_radps > 7.0:
            self._ledger.name(
                "gyro_unit",
                f"The gyro keeps reading {rate_radps:.0f} rad/s, so its unit is probably deg/s. "
                "Set imu.gyro_unit to deg/s.",
            )
        else:
            self.is_plausible = True
            for code in ("accel_unit", "gravity_removed", "gyro_unit"):
                self._ledger.clear(code)
            if not was_plausible:
                self._on_break()
