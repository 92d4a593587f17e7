"""Standstill detection, for zero-velocity updates (ZUPT) and zero-rate updates (ZARU).

The vehicle has stopped if its wheels report no motion at all. Without wheels the IMU has to be
steady, which a hover is not, and positions or a velocity have to show no creep. It is at rest if
the gyro also reads its bias, which rules out a turn that the wheels do not report.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..geometry import rotation as rot
from ..geometry.rotation import ZERO, Vector
from ..geometry.strapdown import Step
from .measurements import ZeroRate
from .snapshot import Snapshot
from .steadiness import Steadiness

MOVING_SD = 4.0  # a false start is tested for at every sample
WHEELS_SILENT_S = 1.5  # a sample at 1 Hz is not yet overdue
MIN_STEADY_S = 1.0  # five times the steadiness test's smoothing
MAX_CREEP_MPS = 0.2  # positions that cannot rule this speed out show no standstill
STILL_SD, WANDER_SD = 2.0, 3.0  # a parked receiver's fixes wander by about their deviation
LINE_MEMORY_S = 20.0  # a stop too gentle for the IMU to feel is seen after this time

MAX_BIAS_RADPS = math.radians(10.0)  # on each axis: the tolerance of the cheapest MEMS gyros
BIAS_WALK_RADPS_RTS = 3e-5  # a MEMS gyro at a steady temperature
BIAS_TOLERANCE_RADPS = 0.002  # its drift while warming up; no controller turns this slowly
MIN_NOISE_RADPS_RTHZ = 1e-4  # the best MEMS gyros
NOISE_MEMORY_S = 1.0  # an engine starts within this time
BATCH_S = 0.4  # a batch counts once the next is at rest too, since wheels report a start late
# A bias corrects all the way driven since the last one, so a noisy one would swing the pose. It is
# averaged for this share of that time, or until the stop ends.
AVERAGED_SHARE, LONGEST_AVERAGE_S = 0.05, 10.0
# A gyro that disagrees for this long has a new bias. Wheels that report no turn rate cannot rule
# out a turn on the spot, which may take half a minute.
NEW_BIAS_AFTER_S, NEW_BIAS_WITHOUT_TURN_RATE_S = 2.0, 30.0


class _LineFit(NamedTuple):
    """A straight line fitted to horizontal positions over time, with a fading memory."""

    weight: float = 0.0
    mean_s: float = 0.0
    mean_m: complex = 0j
    spread_s2: float = 0.0
    covariance_ms: complex = 0j
    last_s: float = 0.0

    def after(self, t_s: float, horizontal_m: complex) -> "_LineFit":
        kept = math.exp((self.last_s - t_s) / LINE_MEMORY_S)
        weight, later_s = kept * self.weight + 1.0, t_s - self.mean_s
        mean_s = self.mean_s + later_s / weight
        mean_m = self.mean_m + (horizontal_m - self.mean_m) / weight
        spread_s2 = kept * self.spread_s2 + later_s * (t_s - mean_s)
        covariance_ms = kept * self.covariance_ms + later_s * (horizontal_m - mean_m)
        return _LineFit(weight, mean_s, mean_m, spread_s2, covariance_ms, t_s)


class _GyroIntegral(NamedTuple):
    """The gyro's integral."""

    turn_rad: Vector = ZERO
    duration_s: float = 0.0

    def joined(self, other: "_GyroIntegral") -> "_GyroIntegral":
        return _GyroIntegral(
            rot.add(self.turn_rad, other.turn_rad), self.duration_s + other.duration_s
        )

    @property
    def rate_radps(self) -> Vector:
        return rot.scaled(self.turn_rad, 1.0 / self.duration_s)


class Standstill(Snapshot):
    def __init__(self) -> None:
        self.has_stopped = False
        self.bias_radps, self._bias_variance_rad2ps2 = ZERO, (MAX_BIAS_RADPS / MOVING_SD) ** 2
        self._steadiness = Steadiness()
        self._lines: dict[object, _LineFit] = {}
        self._creeping: frozenset[object] = frozenset()
        self._since_wheels_s, self._new_bias_after_s = math.inf, NEW_BIAS_WITHOUT_TURN_RATE_S
        self._noise_rad2ps, self._noise_s = ZERO, 0.0
        """The gyro's squared noise density at a stop, and the time that it rests on."""
        self._last_radps: Vector | None = None
        self._open = self._waiting = self._confirmed = _GyroIntegral()
        self._rejected_s = self._since_update_s = 0.0

    def record_wheels(self, are_still: bool, report_turn_rate: bool) -> None:
        self.has_stopped, self._since_wheels_s = are_still, 0.0
        self._new_bias_after_s = (
            NEW_BIAS_AFTER_S if report_turn_rate else NEW_BIAS_WITHOUT_TURN_RATE_S
        )

    def record_speed(self, speed_mps: float, sd_mps: float) -> None:
        """From a sensor that measures velocity, other than the wheels."""
        if speed_mps > MOVING_SD * sd_mps:
            self.has_stopped, self._lines = False, {}
            self._steadiness = self._steadiness._replace(steady_s=0.0)
        elif speed_mps + STILL_SD * sd_mps < MAX_CREEP_MPS:
            self._stop_if_steady()

    def record_position(self, source: object, position_m: Vector, sd_m: float) -> None:
        """A steady IMU means a constant velocity, so the positions since then lie on a line."""
        if not (t_s := self._steadiness.steady_s):
            return
        line = self._lines.get(source, _LineFit()).after(t_s, complex(*position_m[:2]))
        self._lines = {**self._lines, source: line}
        if line.spread_s2 <= 0.0:
            return
        speed_mps, sd_mps = abs(line.covariance_ms) / line.spread_s2, sd_m / line.spread_s2**0.5
        span_s = min(t_s, LINE_MEMORY_S)
        if speed_mps * span_s > WANDER_SD * sd_m and speed_mps > STILL_SD * sd_mps:
            self.has_stopped, self._creeping = False, self._creeping | {source}
        else:
            self._creeping -= {source}
            if speed_mps + STILL_SD * sd_mps < MAX_CREEP_MPS:
                self._stop_if_steady()

    def set_bias(self, bias_radps: Vector, variance_rad2ps2: float) -> None:
        """The filter's estimate. During a stop, the gyro's own mean is the better reference."""
        if not self.has_stopped:
            self.bias_radps, self._bias_variance_rad2ps2 = bias_radps, variance_rad2ps2

    def advance(
        self, steps: Sequence[Step], h_s: float, without_wheels: bool
    ) -> tuple[Vector | None, ZeroRate | None]:
        """The gyro's mean over these steps if the vehicle is at rest, and any ZARU that is due."""
        self._since_wheels_s += h_s
        self._since_update_s += h_s
        self._bias_variance_rad2ps2 += BIAS_WALK_RADPS_RTS**2 * h_s
        if self._since_wheels_s > WHEELS_SILENT_S and (without_wheels or self.has_stopped):
            self._steadiness = self._steadiness.after(steps, h_s, self.bias_radps)
            if not self._steadiness.steady_s:
                self.has_stopped, self._lines, self._creeping = False, {}, frozenset()
        elif self._steadiness.low_passed:
            self._steadiness, self._lines, self._creeping = Steadiness(), {}, frozenset()
        rate_radps = self._track_gyro_bias(steps, h_s) if self.has_stopped else None
        if rate_radps is None:
            self._open = self._waiting = _GyroIntegral()
        if not self.has_stopped:
            self._last_radps, self._rejected_s = None, 0.0
        confirmed = self._confirmed
        enough_s = min(AVERAGED_SHARE * self._since_update_s, LONGEST_AVERAGE_S)
        if not confirmed.duration_s or (rate_radps and confirmed.duration_s < enough_s):
            return rate_radps, None
        self._confirmed, self._since_update_s = _GyroIntegral(), 0.0
        variance_rad2ps2 = rot.scaled(self._noise_rad2ps, 1.0 / confirmed.duration_s)
        return rate_radps, ZeroRate(confirmed.rate_radps, variance_rad2ps2)

    def _stop_if_steady(self) -> None:
        self.has_stopped |= self._steadiness.steady_s >= MIN_STEADY_S and not self._creeping

    def _track_gyro_bias(self, steps: Sequence[Step], h_s: float) -> Vector | None:
        """Its mean over these steps, if that is its bias."""
        now = self._integrate_and_track_noise(steps, h_s)
        batch = self._open.joined(now)
        if not (self._reads_bias(now) and self._reads_bias(batch)):
            self._rejected_s += h_s
            if self._rejected_s > self._new_bias_after_s:
                self.bias_radps, self._bias_variance_rad2ps2 = (
                    ZERO,
                    (MAX_BIAS_RADPS / MOVING_SD) ** 2,
                )
            return None
        gain = self._bias_variance_rad2ps2 / (
            self._bias_variance_rad2ps2 + max(self._noise_rad2ps) / h_s
        )
        residual_radps = rot.subtract(now.rate_radps, self.bias_radps)
        self.bias_radps = rot.add(self.bias_radps, residual_radps, gain)
        self._bias_variance_rad2ps2 *= 1.0 - gain
        self._open = batch
        if batch.duration_s >= BATCH_S:
            if self._waiting.duration_s:
                self._confirmed, self._rejected_s = self._confirmed.joined(self._waiting), 0.0
            self._open, self._waiting = _GyroIntegral(), batch
        return now.rate_radps

    def _integrate_and_track_noise(self, steps: Sequence[Step], h_s: float) -> _GyroIntegral:
        """Integrates the gyro, and takes its noise from the changes between steps."""
        turn_rad = squares = ZERO
        last = self._last_radps or steps[0][1:4]
        for step in steps:
            x, y, z = rot.subtract(rate := step[1:4], last)
            # A step is the mean of two samples, so a change has half of one sample's variance.
            squares = rot.add(squares, (x * x, y * y, z * z), 2.0 * step[0] ** 2)
            turn_rad, last = rot.add(turn_rad, rate, step[0]), rate
        self._last_radps, self._noise_s = last, min(self._noise_s + h_s, NOISE_MEMORY_S + h_s)
        x, y, z = (
            max(old + (new - old * h_s) / self._noise_s, MIN_NOISE_RADPS_RTHZ**2)
            for old, new in zip(self._noise_rad2ps, squares, strict=True)
        )
        self._noise_rad2ps = x, y, z
        return _GyroIntegral(turn_rad, h_s)

    def _reads_bias(self, batch: _GyroIntegral) -> bool:
        return all(
            abs(rate - bias)
            < BIAS_TOLERANCE_RADPS
            + MOVING_SD * math.sqrt(self._bias_variance_rad2ps2 + noise / batch.duration_s)
            for rate, bias, noise in zip(
                batch.rate_radps, self.bias_radps, self._noise_rad2ps, strict=True
            )
        )
