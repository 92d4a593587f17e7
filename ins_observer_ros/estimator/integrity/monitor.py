"""The fault monitor: one sequential test that excludes a source, and readmits it.

Each test of a sample gives a test ratio: its innovation, divided by the largest that a healthy
source would give. A sample with a ratio of 1 or more has failed, and is not used. The source's
fault level is the exponentially weighted share of failed samples:

    level <- level + (failed - level) * period / memory

The source is excluded above one level and readmitted below another. It is still tested while it is
excluded. A test that is too weak to show the fault readmits it too, but more slowly.
"""

from typing import NamedTuple

from ..snapshot import Snapshot

MAX_PER_SAMPLE = 0.3  # One sample of a slow source must not decide alone.
WEAK_TEST_SHARE = 0.1  # With this, a minute without a contradiction readmits a sensor.


class Thresholds(NamedTuple):
    memory_s: float
    exclude_above: float
    readmit_below: float


# Most samples have to fail for 2 s, which is longer than a wheel slips or a multipath error passes.
SENSOR = Thresholds(2.0, 0.6, 0.05)
# Two samples in a row have to fail, since a single one may be a bump that the IMU sampled badly.
SIDE_SLIP = Thresholds(1.0, 1.01 * MAX_PER_SAMPLE, 0.05)
# The memory spans ten gusts, and is longer than a stall or a flip. A correct model fails 1 sample
# in 30.
AIRCRAFT = Thresholds(20.0, 0.3, 0.05)
# A failure of the filter counts against the IMU. It takes three in about a minute to exclude it,
# since one restart cures a passing fault, and a minute without one to readmit it.
INERTIAL_FAILURES = Thresholds(90.0, 2.0 * MAX_PER_SAMPLE, MAX_PER_SAMPLE)

# These sources are not aids, so their exclusion does not mean that the filter has fused a fault.
IMU = "imu"
TRACK = "track"
NO_SIDE_SLIP = "no_side_slip"
SAME_DISTANCE = "same_distance"
"""The assumption that the wheels and the odometry measure the same distance."""
NOT_AIDS = frozenset((IMU, TRACK, NO_SIDE_SLIP, SAME_DISTANCE))


class FaultMonitor(Snapshot):
    def __init__(self) -> None:
        self.excluded: frozenset[str] = frozenset()
        self.levels: dict[str, float] = {}

    def record_test(
        self,
        source: str,
        ratio: float,
        h_s: float,
        thresholds: Thresholds = SENSOR,
        *,
        has_power: bool = True,
    ) -> bool:
        """Returns whether to use the sample. A test has power if a fault would have shown."""
        has_failed, level = not ratio < 1.0, self.levels.get(source, 0.0)
        if has_failed or level:
            is_weak = source in self.excluded and not (has_failed or has_power)
            share = min(
                h_s * (WEAK_TEST_SHARE if is_weak else 1.0) / thresholds.memory_s, MAX_PER_SAMPLE
            )
            self._set_level(source, level + (has_failed - level) * share, thresholds)
        return not has_failed and source not in self.excluded

    def record_no_test(self, source: str, h_s: float, thresholds: Thresholds = SENSOR) -> bool:
        """For a sample that nothing can be compared with. Returns whether to use it."""
        is_trusted = source not in self.excluded
        return is_trusted or self.record_test(source, 0.0, h_s, thresholds, has_power=False)

    def record_failures(self, source: str, count: float, thresholds: Thresholds) -> None:
        """For failures that are events, and not samples."""
        level = min(self.levels.get(source, 0.0) + count * MAX_PER_SAMPLE, 1.0)
        self._set_level(source, level, thresholds)

    def clear(self, source: str) -> None:
        self._set_level(source, 0.0, SENSOR)

    def _set_level(self, source: str, level: float, thresholds: Thresholds) -> None:
        self.levels = {**self.levels, source: level}
        if level > thresholds.exclude_above:
            self.excluded |= {source}
        elif level < thresholds.readmit_below:
            self.excluded -= {source}
