"""Transforms the samples of a second IMU to the axes and the position of the first.

    force at the first IMU = force + dw/dt x arm + w x (w x arm)

w is the angular rate, and the arm leads from the second IMU to the first.
"""

import math
from typing import NamedTuple

from ...config.values import Config
from ...geometry import rotation as rot
from ...geometry.rotation import IDENTITY, ZERO, Quaternion, Vector
from ...parameter import AUTO
from ...sensors.common.mounting import Mounting
from ...sensors.common.reporter import InputReporter
from ...sensors.common.sensor import range_drop_reason
from ...sensors.imu import (
    MAX_FORCE_MPS2,
    MAX_RATE_RADPS,
    WEAK_FORCE_MPS2,
    SecondImu,
    SecondImuSample,
    converters,
)

SAMPLES_TO_WARN = 300  # A transform may need a second or two to arrive, because of DDS discovery.
MIN_STEP_S = 0.002  # Closer stamps come from a burst, and would give a false angular acceleration.
FORCE_MEMORY_SAMPLES = 20.0  # Empirical: this is longer than a bump.


class SecondReading(NamedTuple):
    """A reading of the second IMU. A part that it does not have is None."""

    time_ns: int
    rate_radps: Vector | None
    force_mps2: Vector | None


class SecondImuIntake:
    def __init__(self, config: Config, reporter: InputReporter, mounting: Mounting) -> None:
        self._config, self._reporter, self._mounting = config, reporter, mounting
        self._converters = converters(config, SecondImu.name)
        self._last: tuple[int, Vector] | None = None
        self._mean_force_mps2: float | None = None
        self._unplaced = 0

    def admit(self, sample: SecondImuSample, time_ns: int) -> SecondReading | str:
        """The reading, or the reason for dropping the sample."""
        rate, force = sample.gyro_radps, sample.accel_mps2
        if self._converters:
            rate, force = self._converters[0](rate), self._converters[1](force)
        force = ZERO if all(map(math.isnan, force)) else force
        if not (math.hypot(*rate) < MAX_RATE_RADPS and math.hypot(*force) < MAX_FORCE_MPS2):
            return range_drop_reason(*rate, *force)
        offset_m, q_base_second = self._look_up_pose(sample.frame_id)
        q_imu_base = self._mounting.chassis.q_imu_base
        q_imu_second = rot.multiply(q_imu_base, q_base_second)
        rate, force = rot.rotate(q_imu_second, rate), rot.rotate(q_imu_second, force)
        last_ns, last_rate = self._last or (time_ns, rate)
        self._last = time_ns, rate
        size_mps2 = math.hypot(*force)
        mean_mps2 = size_mps2 if self._mean_force_mps2 is None else self._mean_force_mps2
        self._mean_force_mps2 = mean_mps2 + (size_mps2 - mean_mps2) / FORCE_MEMORY_SAMPLES
        if self._mean_force_mps2 < WEAK_FORCE_MPS2:
            return SecondReading(time_ns, rate, None)
        arm_m = rot.rotate(q_imu_base, rot.subtract(self._mounting.imu_offset_m, offset_m))
        h_s = max(1e-9 * (time_ns - last_ns), MIN_STEP_S)
        force = rot.add(force, rot.cross(rot.subtract(rate, last_rate), arm_m), 1.0 / h_s)
        return SecondReading(time_ns, rate, rot.add(force, rot.cross(rate, rot.cross(rate, arm_m))))

    def _look_up_pose(self, frame_id: str) -> tuple[Vector, Quaternion]:
        offset_m, rpy_rad = self._config["imu2.offset"], self._config["imu2.rpy"]
        found = self._mounting.pose_of(frame_id) if frame_id else (ZERO, IDENTITY)
        self._unplaced = 0 if found or rpy_rad != AUTO else self._unplaced + 1
        if self._unplaced > SAMPLES_TO_WARN:
            self._reporter.warn(
                "imu2_mounting",
                "There is no static transform from the base to the second IMU's frame "
                f"{frame_id!r:.60}, so its axes are assumed to be those of the base. Publish the "
                "transform on /tf_static, or set imu2.rpy and imu2.offset.",
            )
        found_m, q = found or (ZERO, IDENTITY)
        q = q if rpy_rad == AUTO else rot.from_rpy(*rpy_rad)
        return found_m if offset_m == AUTO else offset_m, q
