"""Runs the navigator over a log once, and collects the statistics that the checks need."""

import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from ...config.values import Config
from ...geometry.rotation import ZERO, Vector, add
from ...geometry.static_tree import StaticTransform
from ...navigation.estimate import Estimate
from ...navigation.health import FixOutcome
from ...navigation.navigator import Navigator
from ...sensors import INPUTS, Sample, fix_source
from ...sensors.common.fixes import FixSource
from ...sensors.common.mounting import Mounting
from ...sensors.gnss import GnssFix
from ...sensors.imu import ImuSample, converters
from ...sensors.position import PositionFix
from ...sensors.velocity import GnssVelocity
from ..rows import add_sample
from ..series import DecimatedSeries
from .logged_path import ImuIntegrator
from .timing import TimingMeter

_GNSS_STEP_S = 0.09  # only limits the cost; just under 0.1 s, so that fixes at 10 Hz are all kept
_BIAS_STEP_S = 2.0  # only limits the cost
_MAX_HEADING_SD_RAD = 0.05  # empirical: the gyro bias is recorded only while the heading is good
# Empirical: the fixes of a vehicle at rest can spread this far, in metres and in their deviations.
_SPAN_AT_REST_M, _SPAN_AT_REST_SIGMAS = 1.0, 6.0


class _InspectedNavigator(Navigator):
    """A navigator that exposes two internal values to the survey."""

    @property
    def mounting(self) -> Mounting:
        return self._intake.mounting

    @property
    def fix_delay_ns(self) -> int:
        """The configured delay plus the estimated correction."""
        return self._intake.delays[FixSource.input].total_ns


class Survey:
    """The statistics of one pass over a log. Times are in seconds since the first estimate."""

    def __init__(self, samples: Iterable[Sample], config: Config) -> None:
        self.meters: defaultdict[str, TimingMeter] = defaultdict(TimingMeter)
        self.integrator = ImuIntegrator()
        self.applied_fixes = DecimatedSeries(3, _GNSS_STEP_S)
        """The fixes at the times that the navigator gave them, before any delay is subtracted."""
        self.stamped_fixes, self.velocities = (
            DecimatedSeries(3, _GNSS_STEP_S),
            DecimatedSeries(3, _GNSS_STEP_S),
        )
        self.reported_sd_m, self.innovations_m = (
            DecimatedSeries(3, _GNSS_STEP_S),
            DecimatedSeries(3, _GNSS_STEP_S),
        )
        self.force_sum_imu_mps2 = self.force_sum_base_mps2 = ZERO
        self.force_size_sum_mps2 = 0.0
        self.complete_imu_samples = 0
        """The number of used IMU samples that have both an angular rate and a specific force."""
        self.repeated_imu_samples = self.fixes_without_altitude = 0

        self._navigator = _InspectedNavigator(config, on_fix=self._add_outcome)
        self._converters = converters(config)
        self.first_ns: int | None = None
        self.has_dead_reckoned = False
        self.gyro_biases_radps = DecimatedSeries(3, _BIAS_STEP_S)
        """Recorded only while the heading is well known."""
        self._last_bias_ns = 0
        self._last_reading: tuple[Vector, Vector] | None = None
        for sample in samples:
            self._add(sample)
        self.health, self.mounting = self._navigator.health(), self._navigator.mounting

    @property
    def fix_span_m(self) -> float:
        """The horizontal extent of the fixes, or zero if their noise alone could explain it."""
        places_m, reported_m = self.stamped_fixes.rows()[:, 1:3], self.reported_sd_m.rows()[:, 1:3]
        if not len(places_m):
            return 0.0
        span_m = math.dist(*np.percentile(places_m, [1, 99], axis=0))
        config = self._navigator.config
        default_m = config[f"{fix_source(config).name}.default_sd"]
        sd_m = np.median(reported_m) if len(reported_m) else default_m
        return span_m if span_m > max(_SPAN_AT_REST_M, _SPAN_AT_REST_SIGMAS * sd_m) else 0.0

    def _add(self, sample: Sample) -> None:
        estimate = add_sample(self._navigator, sample)
        if isinstance(sample, StaticTransform):
            return
        self.meters[INPUTS[type(sample)]].add(sample.stamp_ns, sample.arrival_ns)
        if estimate:
            self._add_estimate(estimate)
        if isinstance(sample, ImuSample) and estimate:
            self._add_imu(sample, estimate)
        elif isinstance(sample, GnssFix) and sample.status != -1:
            self.fixes_without_altitude += math.isnan(sample.altitude_m)
            self._record(self.reported_sd_m, sample.stamp_ns, sample.sd_enu_m)
            if abs(sample.latitude_deg) <= 90.0 and abs(sample.longitude_deg) <= 360.0:
                altitude_m = sample.altitude_m if math.isfinite(sample.altitude_m) else None
                place = self._navigator.to_map(*sample[1:3], altitude_m)
                self._record(self.stamped_fixes, sample.stamp_ns, place)
        elif isinstance(sample, PositionFix):
            self._record(self.reported_sd_m, sample.stamp_ns, sample.sd_map_m)
            self._record(self.stamped_fixes, sample.stamp_ns, sample.position_map_m)
        elif isinstance(sample, GnssVelocity):
            east, north, up = sample.velocity_enu_mps
            self._record(
                self.velocities, sample.stamp_ns, (east, north, 0.0 if math.isnan(up) else up)
            )

    def _add_imu(self, sample: ImuSample, estimate: Estimate) -> None:
        if math.isnan(sum(sample.gyro_radps + sample.accel_mps2)) or not any(sample.accel_mps2):
            return
        self.complete_imu_samples += 1
        # Use the raw readings. The estimate's rate and force have the estimated biases removed,
        # and a wrong delay corrupts those.
        reading = rate, force = sample.gyro_radps, sample.accel_mps2
        if self._converters:
            rate, force = self._converters[0](rate), self._converters[1](force)
        self.integrator.add(1e-9 * (estimate.stamp_ns - (self.first_ns or 0)), rate, force)
        self.force_sum_imu_mps2 = add(self.force_sum_imu_mps2, force)
        self.force_sum_base_mps2 = add(self.force_sum_base_mps2, estimate.specific_force_base_mps2)
        self.force_size_sum_mps2 += math.hypot(*force)
        self.repeated_imu_samples += reading == self._last_reading
        self._last_reading = reading

    def _add_estimate(self, estimate: Estimate) -> None:
        if self.first_ns is None:
            self.first_ns = estimate.stamp_ns
        self.has_dead_reckoned |= estimate.is_dead_reckoned
        if abs(estimate.stamp_ns - self._last_bias_ns) > 1e9 * _BIAS_STEP_S:
            self._last_bias_ns = estimate.stamp_ns
            if estimate.uncertainty.sd_attitude_rad[2] < _MAX_HEADING_SD_RAD:
                self._record(
                    self.gyro_biases_radps,
                    estimate.stamp_ns,
                    self._navigator.health().gyro_bias_radps,
                )

    def _add_outcome(self, fix: FixOutcome) -> None:
        stamp_ns = fix.stamp_ns + self._navigator.fix_delay_ns
        self._record(self.applied_fixes, stamp_ns, fix.position_map_m)
        self._record(self.innovations_m, stamp_ns, fix.innovation_m)

    def _record(self, series: DecimatedSeries, stamp_ns: int, values: Vector | None) -> None:
        if self.first_ns is not None and values and math.hypot(*values) < 1e8:
            series.add(1e-9 * (stamp_ns - self.first_ns), values)
