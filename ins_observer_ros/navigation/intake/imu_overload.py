"""Covariance inflation for motion that the IMU misses: in a gap, in clipping or in a shock."""

import math

from ...estimator.measurements import CovarianceInflation
from ...geometry.rotation import Vector
from ...sensors.common.reporter import InputReporter

# The error of interpolating across a gap grows with the square of its length. These factors are for
# a vehicle whose rate changes by 0.6 rad/s, and its acceleration by 4 m/s^2, in a second.
GAP_ATTITUDE_RAD, GAP_VELOCITY_MPS = 0.3, 2.0
# These are just inside the narrowest ranges of common IMUs, 125 deg/s and 2 g.
MIN_RANGE_RADPS, MIN_RANGE_MPS2 = 2.0, 18.5
EQUAL_SAMPLES = 2  # It takes this many repeats, since noise may repeat its largest value once.
EXCESS_SHARE = 0.4  # Empirical: the deviation of the part that is clipped, as a share of the range.
REPORT_S = 0.1  # The covariance is inflated about as often as fixes arrive.
# Empirical: a shock rises suddenly to over 6 g after a calm second, and changes the velocity by
# more than a stone or a kerb does.
ROUGH_MPS2, SHOCK_MPS2, SHOCK_MPS, SHOCK_S, CALM_S = 30.0, 60.0, 1.5, 0.15, 1.0
MAX_SAMPLE_S = 0.02  # If two rough samples are further apart, there were calm ones between them.
# Empirical: a shock is too fast for the IMU's low-pass filter, and may stop the vehicle at once.
SHOCK_INFLATION = CovarianceInflation(0.5, 10.0)

_MESSAGE = (
    "The {0} clips at {1:.3g} {2}, which is the limit of its range, so the estimate is less "
    "accurate after fast motion. Set a wider range in the IMU's driver."
)


def gap_inflation(duration_s: float) -> CovarianceInflation:
    return CovarianceInflation(GAP_ATTITUDE_RAD * duration_s**2, GAP_VELOCITY_MPS * duration_s**2)


class OverloadDetector:
    def __init__(self, reporter: InputReporter) -> None:
        self._reporter = reporter
        self._clippings = (
            _ClippingDetector(reporter, is_gyro=True),
            _ClippingDetector(reporter, is_gyro=False),
        )
        self._rough_s = self._onset_s = -math.inf
        self._impulse_mps = 0.0

    def detect(
        self, now: tuple[Vector, Vector], last: tuple[Vector, Vector], time_ns: int
    ) -> list[CovarianceInflation]:
        """Takes the rate and force of two samples.

        Those below the minimum ranges may be skipped.
        """
        found = [
            c.detect(a, b, time_ns) for c, a, b in zip(self._clippings, now, last, strict=True)
        ]
        return [
            inflation
            for inflation in (*found, self._detect_shock(math.hypot(*now[1]), 1e-9 * time_ns))
            if inflation
        ]

    def _detect_shock(self, force_mps2: float, t_s: float) -> CovarianceInflation | None:
        if force_mps2 < ROUGH_MPS2:
            return None
        since_s, self._rough_s = t_s - self._rough_s, t_s
        if not 0.0 < since_s < CALM_S:
            self._onset_s, self._impulse_mps = t_s, 0.0
        elif t_s - self._onset_s < SHOCK_S:
            self._impulse_mps += force_mps2 * min(since_s, MAX_SAMPLE_S)
            if force_mps2 > SHOCK_MPS2 and self._impulse_mps > SHOCK_MPS:
                self._onset_s = -math.inf
                self._reporter.warn(
                    "imu_impact",
                    "The IMU measured a shock, so the attitude and the velocity are estimated "
                    "again. If the vehicle did not hit anything, check that the IMU is mounted "
                    "firmly.",
                )
                return SHOCK_INFLATION
        return None


class _ClippingDetector:
    """An axis is clipping if it repeats its largest value exactly while other axes change."""

    def __init__(self, reporter: InputReporter, *, is_gyro: bool) -> None:
        self._reporter, self._is_gyro = reporter, is_gyro
        self._largest = [MIN_RANGE_RADPS if is_gyro else MIN_RANGE_MPS2] * 6
        self._equal = self._since_ns = self._last_ns = 0
        self._reported_s = 0.0

    def detect(self, value: Vector, last: Vector, time_ns: int) -> CovarianceInflation | None:
        """The inflation for the motion that was clipped since the last one."""
        if value == last:
            return None
        limit = 0.0
        for axis, now in enumerate(value):
            side = 2 * axis + (now < 0.0)
            limit = abs(now) if abs(now) == self._largest[side] else limit
            self._largest[side] = max(self._largest[side], abs(now))
        if not limit:
            return None
        if abs(time_ns - self._last_ns) * 1e-9 > 2.0 * REPORT_S:
            self._equal, self._since_ns, self._reported_s = 0, time_ns, 0.0
        self._equal, self._last_ns = self._equal + 1, time_ns
        clipped_s = (time_ns - self._since_ns) * 1e-9
        if self._equal < EQUAL_SAMPLES or clipped_s < self._reported_s:
            return None
        # The clipped part keeps its sign, so the error grows linearly with time. The inflation also
        # covers the time until the next one.
        until_s = clipped_s + min(clipped_s, REPORT_S)
        missed = EXCESS_SHARE * limit * math.sqrt(until_s**2 - self._reported_s**2)
        self._reported_s = until_s
        if self._is_gyro:
            self._reporter.warn("gyro_clipped", _MESSAGE.format("gyro", limit, "rad/s"))
            return CovarianceInflation(missed, 0.0)
        self._reporter.warn("accel_clipped", _MESSAGE.format("accelerometer", limit, "m/s^2"))
        return CovarianceInflation(0.0, missed)
