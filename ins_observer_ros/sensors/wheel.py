"""Wheel odometry: (1 + scale) * speed is the base's velocity along its x axis.

Its yaw rate has a scale too, and an error that grows with the speed, as two wheels differ in size.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..config.parameter import Parameter
from ..estimator.filter.states import (
    ATTITUDE,
    GYRO_BIAS,
    VELOCITY,
    Block,
    Linearisation,
    State,
    column,
)
from ..estimator.measurements import Aid
from ..estimator.observer.aided import AidedObserver
from ..geometry import rotation as rot
from ..geometry.rotation import FORWARD, UP
from ..messages import fields
from ..vehicles.wheeled import Rolling, is_upright
from . import columns
from .sensor import MAX_SPEED_MPS, Context, ReadRow, Sensor, refusal
from .white_noise import WhiteNoise

# A tyre's wear and inflation; skid steering; 1% between two wheels that are 0.5 m apart.
SCALE = Block("wheel_scale", sd=0.03, walk_per_rts=1e-4, nominal=1.0, is_scale=True)
TURN_SCALE = Block("wheel_turn_scale", sd=0.3, walk_per_rts=0.003, nominal=1.0)
PULL = Block("wheel_pull_radpm", sd=0.02, walk_per_rts=5e-4)

NOISE_MPS_RTHZ, NOISE_PER_MPS = 0.03, 0.002  # empirical; densities, so that rate buys no belief
LEAST_SD_MPS, FIRST_SD_MPS = 0.005, 0.1  # wheels that stand count nothing; a coarse encoder
TURN_PERIOD_S = 1.0  # averages the gyro's vibration, and a delay between the two
LEAST_TURN_SD_RADPS, FIRST_TURN_SD_RADPS = 0.002, 0.02  # a gyro at rest; one on a rough road
SKID_SHARE, SKID_RADPM = 0.15, 0.02  # of a turn, and of a straight: what the ground changes
TURNING_SD = 3.0  # a smaller rate is noise, and must not teach the scale
MOUNTING_WAIT_S = 3.0  # for a transform to arrive, or for gravity to stand in for it
MAX_RATE_RADPS = 70.0  # beyond any gyro


class WheelSpeed(NamedTuple):
    """The speed of the base along its x axis, negative when reversing.

    ``sideways_mps`` is to the left, for a base that can drive so. If the transforms place
    ``frame_id``, the speeds and the yaw rate are in that frame's axes.
    """

    stamp_ns: int
    speed_mps: float
    arrival_ns: int | None = None
    yaw_rate_radps: float | None = None
    frame_id: str = ""
    sideways_mps: float | None = None


@dataclass
class Turn(Aid):
    """The mean yaw rates of the wheels and of the gyro."""

    shows_direction = False

    wheel_radps: float
    gyro_radps: float
    speed_mps: float
    variance_rad2ps2: float

    def linearise(self, state: State, h_s: float) -> Linearisation:
        up = rot.rotate(state.chassis.q_imu_base, UP)
        is_turning = self.wheel_radps**2 > TURNING_SD**2 * self.variance_rad2ps2
        turn_radps = self.wheel_radps * is_turning
        wheel_radps = self.wheel_radps + state.scalar(TURN_SCALE) * turn_radps
        wheel_radps += state.scalar(PULL) * self.speed_mps
        residual = wheel_radps - self.gyro_radps + rot.dot(up, state.gyro_bias_radps)
        jacobian = {
            GYRO_BIAS: -np.array([up]),
            TURN_SCALE: column(-turn_radps),
            PULL: column(-self.speed_mps),
        }
        skid = (SKID_SHARE * self.wheel_radps) ** 2 + (SKID_RADPM * self.speed_mps) ** 2
        return Linearisation((residual,), jacobian, (self.variance_rad2ps2 + skid,))


class _Turning(NamedTuple):
    """Integrals since the last Turn."""

    noise: WhiteNoise = WhiteNoise(FIRST_TURN_SD_RADPS**2)
    wheel_rad: float = 0.0
    gyro_rad: float = 0.0
    distance_m: float = 0.0
    duration_s: float = 0.0


@dataclass
class ForwardSpeed(Rolling):
    is_declared: bool = False
    speed_mps: float = 0.0
    yaw_rate_radps: float | None = None
    variance_m2ps2: float = 0.0

    @property
    def forward_mps(self) -> float:
        return self.speed_mps

    def informed(self, observers: AidedObserver, h_s: float) -> "ForwardSpeed":
        noise = observers.recall(Wheel, WhiteNoise(FIRST_SD_MPS**2))
        # An encoder's zero is exact, unless it counts so coarsely that zeros come while rolling.
        if noise.last and not any((self.speed_mps, *noise.last)):
            return replace(self, variance_m2ps2=LEAST_SD_MPS**2)
        observers.remember(Wheel, noise.after(self.speed_mps, LEAST_SD_MPS**2))
        return replace(self, variance_m2ps2=noise.variance)

    def observe(self, observers: AidedObserver, h_s: float) -> str | None:
        if not is_upright(observers):
            is_known = observers.settings.knows_forward and observers.clock_s > MOUNTING_WAIT_S
            return "not_upright" if is_known else "mounting_unknown"
        settings, sd_mps = observers.settings, math.sqrt(self.variance_m2ps2)
        velocity_mps, lever_m = (
            rot.scaled(settings.forward_imu, self.speed_mps),
            settings.chassis.lever_m,
        )
        reason = observers.observe_body_velocity(Wheel.input, velocity_mps, lever_m, sd_mps, h_s)
        if reason is None and self.yaw_rate_radps is not None:
            self._see_turn(observers, self.yaw_rate_radps, h_s)
        return reason

    def _see_turn(self, observers: AidedObserver, rate_radps: float, h_s: float) -> None:
        gyro_radps = rot.add(observers.rate_imu_radps, observers.observer.gyro_bias_radps)
        steps = (rate_radps, rot.dot(gyro_radps, observers.settings.up_imu), self.speed_mps, 1.0)
        noise, *sums = observers.recall(Turn, _Turning())
        turning = _Turning(noise, *(old + h_s * new for old, new in zip(sums, steps, strict=True)))
        if turning.duration_s >= TURN_PERIOD_S:
            wheel, gyro, speed_mps = (total / turning.duration_s for total in turning[1:4])
            variance = noise.variance if wheel or speed_mps else LEAST_TURN_SD_RADPS**2
            observers.offer(Turn(wheel, gyro, speed_mps, variance))
            turning = _Turning(noise.after(wheel - gyro, LEAST_TURN_SD_RADPS**2))
        observers.remember(Turn, turning)

    def linearise(self, state: State, h_s: float) -> Linearisation:
        (minus_mps, *sideways), jacobian, (_, *slip), _ = self.in_base(state, h_s)
        scale = 1.0 + state.scalar(SCALE)
        rows = column(1.0 / scale, 1.0, 1.0)
        jacobian = {**jacobian} | {
            block: rows * np.asarray(jacobian[block]) for block in (ATTITUDE, VELOCITY)
        }
        jacobian[SCALE] = column(minus_mps / scale**2, 0.0, 0.0)
        variance = (NOISE_MPS_RTHZ**2 + (NOISE_PER_MPS * self.speed_mps) ** 2) / h_s
        residual = (self.speed_mps + minus_mps / scale, *sideways)
        return Linearisation(residual, jacobian, (variance + self.variance_m2ps2, *slip))


def _from_twist(m: Any, arrival_ns: int) -> Sequence[WheelSpeed]:
    twist, stamp_ns, frame_id = fields.innermost(m, "twist"), arrival_ns, ""
    if hasattr(m, "header"):  # a Twist has none
        stamp_ns, frame_id = fields.stamp_ns(m), getattr(m, "child_frame_id", m.header.frame_id)
    rate_radps, sideways_mps = twist.angular.z or None, twist.linear.y or None
    return (WheelSpeed(stamp_ns, twist.linear.x, arrival_ns, rate_radps, frame_id, sideways_mps),)


class Wheel(Sensor):
    name = input = file = "wheel"
    noun = "the wheel speed"
    sample = WheelSpeed
    cure = "It must be m/s along the base's x axis; check the IMU's mounting too."
    reasons = {"not_upright": "assume that the base is upright, but it seems to lie on its side"}
    gives_heading = "in motion"
    messages = {
        "odometry": (fields.ODOMETRY, _from_twist),
        "twist": ("geometry_msgs/msg/Twist", _from_twist),
        "twist_stamped": (fields.TWIST_STAMPED, _from_twist),
        "twist_with_covariance": (fields.TWIST_WITH_COVARIANCE, _from_twist),
    }
    parameters = (
        Parameter("wheel.topic", "", "Topic of the wheel speed; empty for none."),
        Parameter("wheel.type", "odometry", "Type of the wheel speed.", choices=tuple(messages)),
    )
    usual_topic = "wheel/odometry"
    columns = (
        columns.column(
            "speed wheelspeed velocity vel v vx twisttwistlinearx twistlinearx", columns.SPEED
        ),
        columns.column("yawrate twisttwistangularz twistangularz", columns.RATE, required=False),
        columns.column(
            "sidewaysspeed lateralspeed vy twisttwistlineary twistlineary",
            columns.SPEED,
            required=False,
        ),
    )

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._has_turned = False

    @staticmethod
    def fill(message: Any, sample: WheelSpeed, config: Mapping[str, Any]) -> None:
        twist = fields.innermost(message, "twist")
        twist.linear.x, twist.angular.z = float(sample.speed_mps), sample.yaw_rate_radps or 0.0
        twist.linear.y = sample.sideways_mps or 0.0
        if hasattr(message, "child_frame_id"):
            message.child_frame_id = sample.frame_id
        elif hasattr(message, "header"):
            message.header.frame_id = sample.frame_id

    @staticmethod
    def row_reader(names: list[str]) -> ReadRow:
        rate, left = (names.index(n) if n in names else 0 for n in ("yawrate", "sidewaysspeed"))
        return lambda t, v, arrival: WheelSpeed(
            t, v[0], arrival, v[rate] if rate else None, "", (v[left] or None) if left else None
        )

    def admit(self, sample: WheelSpeed, time_ns: int) -> ForwardSpeed | str:
        speed_mps, rate_radps = sample.speed_mps, sample.yaw_rate_radps or 0.0
        if not abs(speed_mps) < MAX_SPEED_MPS:
            return refusal(speed_mps)
        if placed := sample.frame_id and self.context.mounting.pose_of(sample.frame_id):
            # Only the signs can differ: wheels roll along the base, whatever the frame.
            (_, left_m, _), q = placed
            rate_radps *= math.copysign(1.0, rot.rotate(q, UP)[2])
            speed_mps *= -1.0 if rot.rotate(q, FORWARD)[0] < -0.5 else 1.0
            speed_mps += left_m * rate_radps if abs(rate_radps) < MAX_RATE_RADPS else 0.0
        # A driver that measures none leaves it at zero.
        is_sound = abs(rate_radps) < MAX_RATE_RADPS
        self._has_turned |= is_sound and rate_radps != 0.0
        is_given = is_sound and self._has_turned
        return ForwardSpeed(speed_mps=speed_mps, yaw_rate_radps=rate_radps if is_given else None)
