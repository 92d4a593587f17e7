"""Standstill detection, for zero-velocity updates (ZUPT) and zero angular rate updates (ZARU).

The vehicle has stopped if its wheels report no motion at all. Without wheels, the IMU has to be
steady, which excludes a hover, and positions or a velocity have to rule out a slow motion. A
stopped vehicle is at rest if the gyro also reads only its bias. That excludes a turn which the
wheels do not report.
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

MOVING_SD = 4.0  # Every sample is tested for motion, so a false alarm has to be very unlikely.
WHEELS_SILENT_S = 1.5  # With this limit, a sample at 1 Hz is not yet overdue.
MIN_STEADY_S = 1.0  # This is five time constants of the steadiness test's low-pass filter.
# A sensor confirms a standstill only if it rules out this speed. It is empirical.
MAX_CREEP_MPS = 0.2
STILL_SD, WANDER_SD = 2.0, 3.0  # A parked receiver's fixes wander by about one deviation.
# A stop that is too gentle for the IMU to measure is detected after this time.
LINE_MEMORY_S = 20.0

MAX_BIAS_RADPS = math.radians(10.0)  # The cheapest MEMS gyros allow this on each axis.
UNKNOWN_BIAS_RAD2PS2 = (MAX_BIAS_RADPS / MOVING_SD) ** 2
BIAS_WALK_RADPS_RTS = 3e-5  # This is typical of a MEMS gyro at a constant temperature.
# A bias drifts this much while warming up. No controller turns so slowly.
BIAS_TOLERANCE_RADPS = 0.002
MIN_NOISE_RADPS_RTHZ = 1e-4  # This is the noise of the best MEMS gyros.
NOISE_MEMORY_S = 1.0  # The noise estimate has to follow an engine that starts.
BATCH_S = 0.4  # Wheels report a start late, so a batch is used only if the next is at rest too.
# A ZARU corrects the whole path since the previous one, so a noisy one would move the pose. The
# gyro is therefore averaged for this share of the time since then, or until the stop ends.
AVERAGED_SHARE, LONGEST_AVERAGE_S = 0.05, 10.0
# If the gyro disagrees with its bias for this long, the bias is estimated again. Wheels that report
# no turn rate cannot rule out a turn on the spot, which may take half a minute.
NEW_BIAS_AFTER_S, NEW_BIAS_WITHOUT_TURN_RATE_S = 2.0, 30.0


class _LineFit(NamedTuple):
    """A least-squares line through horizontal positions over time, with exponential forgetting."""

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
        self.bias_radps, self._bias_variance_rad2ps2 = ZERO, UNKNOWN_BIAS_RAD2PS2
        self._steadiness = Steadiness()
        self._lines: dict[object, _LineFit] = {}
        self._creeping: frozenset[object] = frozenset()
        self._since_wheels_s, self._new_bias_after_s = math.inf, NEW_BIAS_WITHOUT_TURN_RATE_S
        self._noise_rad2ps, self._noise_s = ZERO, 0.0
        """The gyro's squared noise density at a stop, and the time over which it was estimated."""
        self._last_radps: Vector | None = None
        self._open = self._waiting = self._confirmed = _GyroIntegral()
        self._rejected_s = self._since_update_s = 0.0

    def record_wheels(self, are_still: bool, report_turn_rate: bool) -> None:
        self.has_stopped, self._since_wheels_s = are_still, 0.0
        self._new_bias_after_s = (
            NEW_BIAS_AFTER_S if report_turn_rate else NEW_BIAS_WITHOUT_TURN_RATE_S
        )

    def record_speed(self, speed_mps: float, sd_mps: float) -> None:
        """Takes the speed from a velocity sensor other than the wheels."""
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
        """Takes the filter's estimate, except during a stop, when the gyro's mean is better."""
        if not self.has_stopped:
            self.bias_radps, self._bias_variance_rad2ps2 = bias_radps, variance_rad2ps2

    def advance(
        self, steps: Sequence[Step], h_s: float, without_wheels: bool
    ) -> tuple[Vector | None, ZeroRate | None]:
        """Returns the gyro's mean over these steps if at rest, and a ZARU if one is due."""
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
        """If the gyro's mean over these steps fits its bias, updates that and returns the mean."""
        now = self._integrate_and_track_noise(steps, h_s)
        batch = self._open.joined(now)
        if not (self._reads_bias(now) and self._reads_bias(batch)):
            self._rejected_s += h_s
            if self._rejected_s > self._new_bias_after_s:
                self.bias_radps, self._bias_variance_rad2ps2 = ZERO, UNKNOWN_BIAS_RAD2PS2
            return None
        noise_rad2ps2 = max(self._noise_rad2ps) / h_s
        gain = self._bias_variance_rad2ps2 / (self._bias_variance_rad2ps2 + noise_rad2ps2)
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
