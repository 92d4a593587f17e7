"""Computes the IMU's readings from other sensors, while the IMU is silent, faulty or incomplete.

A second IMU gives the rate and the force directly. Wheels or odometry give a velocity v and a rate
w in the body frame, and then

    force = dv/dt + w x v + g up

The base is assumed to be level, unless an orientation is measured. The estimator is told which
parts of the IMU are missing, so that it inflates its covariance and does not estimate their biases.
"""

import math
from collections import deque
from typing import Any, NamedTuple

from ...estimator.states import COMPLETE, MissingImuParts
from ...geometry import rotation as rot
from ...geometry.geodesy import STANDARD_GRAVITY_MPS2
from ...geometry.rotation import ZERO, Vector
from ...sensors.common.mounting import Mounting
from ...sensors.common.sensor import BodyMotion, Sensor
from ...sensors.vehicles.wheeled import UPRIGHT_COSINE
from .second_imu import SecondReading

SILENCE_NS = 200_000_000  # This is two periods of the slowest IMU.
# A sample of wheels or odometry at 1 Hz is not yet overdue after this time.
BODY_SILENCE_NS = 1_500_000_000
WAITING_SAMPLES = 512  # This limits the memory. It covers SILENCE_NS at 1 kHz, with a late sensor.
SPEED_CHANGE_S = 0.1  # A change of speed is spread over this time, the usual period of the wheels.
TURN_LIFE_S = 1.0  # Empirical: if no turn rate is measured, the last one decays in this time.
OFFSET_MEMORY_S = 30.0  # Empirical: this averages vibration, and follows the IMUs as they warm up.


class ImuReading(NamedTuple):
    """A reading of the first IMU. A part that it does not have is None."""

    time_ns: int
    rate_radps: Vector | None = None
    force_mps2: Vector | None = None
    up: Vector | None = None


class BodySample(NamedTuple):
    """A sample of wheels or odometry. Its motion is computed only when it is needed."""

    time_ns: int
    sensor: Sensor
    sample: Any
    previous: Any = None
    h_s: float = 0.0

    @property
    def motion(self) -> BodyMotion | None:
        return self.sensor.body_motion(self.sample, self.previous, self.h_s)


class StandIn:
    def __init__(self, mounting: Mounting) -> None:
        self.missing = COMPLETE
        """The parts that were missing in the last reading, from both IMUs."""
        self.estimated: tuple[Vector, Vector, float] = (ZERO, ZERO, 1.0)
        """The biases of gyro and accelerometer, and the scale of the wheels' turn rate."""
        self._mounting = mounting
        self._bodies: dict[str, BodySample] = {}
        """The newest sample of each source."""
        self._second: SecondReading | None = None
        self._offsets, self._compared_s = (ZERO, ZERO), 0.0
        """The first IMU's readings minus the second's, which is the difference of their biases."""
        self._waiting: deque[BodySample | SecondReading] = deque(maxlen=WAITING_SAMPLES)
        self._motion: BodyMotion | None = None
        """The last valid motion, which is used across a jump of the odometry."""
        self._velocity_mps: Vector | None = None

    @property
    def is_available(self) -> bool:
        return self._second is not None or bool(self._bodies)

    def has_second_imu(self, time_ns: int) -> bool:
        return self._second is not None and abs(time_ns - self._second.time_ns) < SILENCE_NS

    @property
    def is_on_wheels(self) -> bool:
        return any(entry.sensor.stands_in == "by wheels" for entry in self._bodies.values())

    def forget(self) -> None:
        """Call this when navigation restarts."""
        self._waiting.clear()
        self._velocity_mps, self.missing, self.estimated = None, COMPLETE, (ZERO, ZERO, 1.0)

    def add_body_sample(self, time_ns: int, sensor: Sensor, sample: Any) -> None:
        last = self._bodies.get(sensor.input)
        before = (last.sample, 1e-9 * (time_ns - last.time_ns)) if last else (None, 0.0)
        entry = self._bodies[sensor.input] = BodySample(time_ns, sensor, sample, *before)
        self._waiting.append(entry)

    def add_second_imu(self, second: SecondReading, first: ImuReading | None) -> None:
        """``first`` is the first IMU's latest reading, or None if that is not valid."""
        h_s = 1e-9 * (second.time_ns - self._second.time_ns) if self._second else 0.0
        self._second = second
        self._waiting.append(second)
        if first and 0.0 < h_s < SPEED_CHANGE_S * 2.0:
            self._compared_s = min(self._compared_s + h_s, OFFSET_MEMORY_S)
            rate, force = (
                rot.add(old, rot.subtract(rot.subtract(own, other), old), h_s / self._compared_s)
                if own and other
                else old
                for old, own, other in zip(self._offsets, first[1:], second[1:], strict=False)
            )
            self._offsets = rate, force

    def forget_offsets(self) -> None:
        """Call this if the first IMU was faulty while the offsets were estimated."""
        self._offsets, self._compared_s = (ZERO, ZERO), 0.0

    def take_waiting(self, after_ns: float) -> list[BodySample | SecondReading]:
        """Empties the queue. Returns the best source's samples after this time, in order."""
        newest_ns = max([each.time_ns for each in self._waiting], default=0)
        best = None if self.has_second_imu(newest_ns) else self._best(newest_ns)
        waiting = [
            each
            for each in self._waiting
            if each.time_ns > after_ns
            and (each.sensor if isinstance(each, BodySample) else None)
            is (best.sensor if best else None)
        ]
        self._waiting.clear()
        return sorted({each.time_ns: each for each in waiting}.values(), key=lambda s: s.time_ns)

    def fill_in(
        self,
        reading: ImuReading,
        h_s: float,
        last_radps: Vector,
        sample: BodySample | SecondReading | None = None,
    ) -> tuple[Vector, Vector]:
        """Returns the rate and the force, with the missing parts computed from other sensors.

        Computed parts include the estimated biases, since the estimator subtracts those. If
        ``sample`` is given, it is used instead of the newest sample.
        """
        time_ns, rate, force, up = reading
        second = self._second if self.has_second_imu(time_ns) else None
        if second := sample if isinstance(sample, SecondReading) else second:
            rate = rate or (second.rate_radps and rot.add(second.rate_radps, self._offsets[0]))
            force = force or (second.force_mps2 and rot.add(second.force_mps2, self._offsets[1]))
        if rate and force:
            self.missing, self._velocity_mps = COMPLETE, None
            return rate, force
        entry = sample if isinstance(sample, BodySample) else self._best(time_ns)
        body = self._motion = (entry and entry.motion) or self._motion
        if body and entry and abs(time_ns - entry.time_ns) > BODY_SILENCE_NS:
            body = body._replace(rate_radps=None)  # The last turn of a silent source has ended.
        gyro_bias, accel_bias, turn_scale = self.estimated
        has_turn_rate = bool(rate or (body and body.rate_radps))
        is_wheels = entry is not None and entry.sensor.stands_in == "by wheels"
        slips = rate is None and has_turn_rate and is_wheels
        self.missing = MissingImuParts(
            rate is None, force is None, not has_turn_rate, turn_scale * slips
        )
        if rate is None:
            if body and body.rate_radps:
                # A sample covers only its own period, even after a long silence.
                share = min(1e-9 * BODY_SILENCE_NS / h_s, 1.0) * (turn_scale if slips else 1.0)
                rate = rot.add(gyro_bias, body.rate_radps, share)
            else:
                kept = math.exp(-h_s / TURN_LIFE_S)
                rate = rot.add(gyro_bias, rot.subtract(last_radps, gyro_bias), kept)
        if force:
            self._velocity_mps = None
            return rate, force
        return rate, rot.add(
            self._advance_force(body, rot.subtract(rate, gyro_bias), up, h_s), accel_bias
        )

    def _advance_force(
        self, body: BodyMotion | None, rate_radps: Vector, up: Vector | None, h_s: float
    ) -> Vector:
        goal_mps = ZERO
        if body:
            goal_mps = rot.subtract(body.velocity_mps, rot.cross(rate_radps, body.lever_m))
        before_mps = self._velocity_mps or goal_mps
        change_mps2 = rot.scaled(rot.subtract(goal_mps, before_mps), 1.0 / max(h_s, SPEED_CHANGE_S))
        self._velocity_mps = rot.add(before_mps, change_mps2, h_s)
        up, level = up or (body and body.up), self._mounting.up_imu
        if not up or rot.dot(up, level) < UPRIGHT_COSINE:
            up = level  # The z axis of that orientation is not the vertical.
        turning_mps2 = rot.cross(rate_radps, self._velocity_mps)
        return rot.add(rot.add(change_mps2, turning_mps2), up, STANDARD_GRAVITY_MPS2)

    def _best(self, time_ns: int) -> BodySample | None:
        """The newest sample of the best source.

        In this order, it prefers one that is not silent, measures the turn rate, and cannot jump.
        """
        if len(self._bodies) < 2:
            return next(iter(self._bodies.values()), None)

        def drawbacks(entry: BodySample) -> tuple[bool, bool, bool]:
            is_silent, motion = abs(time_ns - entry.time_ns) > BODY_SILENCE_NS, entry.motion
            return (
                is_silent,
                not (motion and motion.rate_radps),
                entry.sensor.stands_in == "by poses",
            )

        return min(self._bodies.values(), key=drawbacks)
