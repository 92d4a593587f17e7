"""Wheel odometry. It measures the base's velocity along its x axis, and its yaw rate:

    forward velocity = (1 + scale) * speed
    yaw rate = (1 + turn scale) * measured yaw rate + turn per distance * speed

The last term comes from wheels of different sizes. The sideways and vertical velocities follow the
non-holonomic constraint.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..estimator.filter.process_model import SKID_RADPM, SKID_SHARE
from ..estimator.measurements import Aid, Conditions
from ..estimator.observations import BodyVelocity, WheelMotion
from ..estimator.states import GYRO_BIAS, TURN_SCALE, VELOCITY, Block, Linearisation, State, column
from ..estimator.white_noise import WhiteNoise
from ..geometry import rotation as rot
from ..geometry.rotation import FORWARD, UP, Vector
from ..parameter import Parameter
from .common import columns, fields
from .common.sensor import MAX_SPEED_MPS, BodyMotion, Context, ReadRow, Sensor, range_drop_reason
from .imu import MAX_RATE_RADPS
from .vehicles.wheeled import NonHolonomic, is_upright

# The scale changes with tyre wear and pressure. The turn per distance is that of two wheels that
# are 0.5 m apart and differ by 1%.
SCALE = Block("wheel_scale", sd=0.03, walk_per_rts=1e-4, nominal=1.0, is_scale=True)
TURN_PER_DISTANCE = Block("wheel_pull_radpm", sd=0.02, walk_per_rts=5e-4)

# These are noise densities, so a higher rate gets no more weight. The estimated distance equals the
# wheels' only if the weight is the same at rest and in motion. So the first is as small as a
# ZUPT's.
NOISE_MPS_RTHZ, NOISE_PER_MPS = 0.005, 0.002
# Such precise fixes give the velocity themselves. Then the noise allows for the wheels' lag and
# slip.
PRECISE_FIX_M, LAGGING_MPS_RTHZ = 0.1, 0.03
# These are the errors of an encoder at rest and of a typical one in motion.
MIN_SD_MPS, FIRST_SD_MPS = 0.005, 0.02
SIDE_NOISE_MPS_RTHZ = 0.01  # Empirical: the suspension moves the base sideways and vertically.
ROLLER_SLIP_RTHZ = 0.05  # Empirical: rollers slip by this share of the sideways speed.
STILL_MPS, STILL_RADPS = 1e-4, 1e-4  # These allow for rounding. No encoder resolves so little.
MAX_AVERAGED = 200  # This is one fusion period at 1 kHz.
MAX_MEAN_NS = 300_000_000  # This is one and a half fusion periods.
# Empirical: this averages out the gyro's vibration and its delay to the wheels.
TURN_PERIOD_S = 1.0
# These are the errors of a gyro at rest and of one on a rough road.
MIN_TURN_SD_RADPS, FIRST_TURN_SD_RADPS = 0.002, 0.02
SLIP_SIGMAS = 4.0  # By chance, two samples in a row exceed this about once in a year.
TURNING_SIGMAS = 3.0  # A smaller rate is mostly noise, which would bias the estimated scale.
MOUNTING_WAIT_S = 3.0  # By then a transform has arrived, or the tilt has been found from gravity.


class WheelSpeed(NamedTuple):
    """The speed of the base along its x axis, negative when reversing.

    ``sideways_mps`` is positive to the left, for a holonomic base. If there is a transform to
    ``frame_id``, the speeds and the yaw rate are in that frame's axes.
    """

    stamp_ns: int
    speed_mps: float
    arrival_ns: int | None = None
    yaw_rate_radps: float | None = None
    frame_id: str = ""
    sideways_mps: float | None = None


@dataclass
class YawRate(Aid):
    """The mean yaw rates of the wheels and of the gyro."""

    source, measures_turns = "wheel_yaw_rate", True

    wheel_radps: float
    gyro_radps: float
    speed_mps: float
    variance_rad2ps2: float

    def linearise(self, state: State, h_s: float) -> Linearisation:
        up = rot.rotate(state.chassis.q_imu_base, UP)
        is_turning = self.wheel_radps**2 > TURNING_SIGMAS**2 * self.variance_rad2ps2
        turn_radps = self.wheel_radps * is_turning
        wheel_radps = self.wheel_radps + state.scalar(TURN_SCALE) * turn_radps
        wheel_radps += state.scalar(TURN_PER_DISTANCE) * self.speed_mps
        residual = wheel_radps - self.gyro_radps + rot.dot(up, state.gyro_bias_radps)
        jacobian = {
            GYRO_BIAS: -np.array([up]),
            TURN_SCALE: column(-turn_radps),
            TURN_PER_DISTANCE: column(-self.speed_mps),
        }
        skid = (SKID_SHARE * self.wheel_radps) ** 2 + (SKID_RADPM * self.speed_mps) ** 2
        return Linearisation((residual,), jacobian, (self.variance_rad2ps2 + skid,))


class _Turning(NamedTuple):
    """The integrals since the last ``YawRate`` measurement."""

    noise: WhiteNoise = WhiteNoise(FIRST_TURN_SD_RADPS**2)
    wheel_rad: float = 0.0
    gyro_rad: float = 0.0
    distance_m: float = 0.0
    duration_s: float = 0.0

    def after(
        self, wheel_radps: float, gyro_radps: float, speed_mps: float, h_s: float
    ) -> tuple["_Turning", YawRate | None]:
        noise, wheel_rad, gyro_rad, distance_m, duration_s = self
        wheel_rad, gyro_rad = wheel_rad + h_s * wheel_radps, gyro_rad + h_s * gyro_radps
        distance_m, duration_s = distance_m + h_s * speed_mps, duration_s + h_s
        if duration_s < TURN_PERIOD_S:
            return _Turning(noise, wheel_rad, gyro_rad, distance_m, duration_s), None
        wheel_radps, gyro_radps = wheel_rad / duration_s, gyro_rad / duration_s
        variance = noise.variance if wheel_rad or distance_m else MIN_TURN_SD_RADPS**2
        rate = YawRate(wheel_radps, gyro_radps, distance_m / duration_s, variance)
        return _Turning(noise.after(wheel_radps - gyro_radps, MIN_TURN_SD_RADPS**2)), rate


@dataclass
class BaseVelocity(NonHolonomic):
    """The mean of the wheel samples since the last measurement."""

    is_declared: bool = False
    wheels: WheelMotion = field(kw_only=True)
    age_s: float = 0.0
    """How much older the mean is than the newest sample."""
    variance_m2ps2: float = 0.0
    noise_mps_rthz: float = NOISE_MPS_RTHZ

    def prepared(
        self, history: tuple[WhiteNoise, _Turning] | None, conditions: Conditions, h_s: float
    ) -> tuple[Aid | str, tuple[WhiteNoise, _Turning]]:
        noise, turning = history or (WhiteNoise(FIRST_SD_MPS**2), _Turning())
        aid, (speed_mps, left_mps, yaw_rate_radps, is_still) = self.copy(), self.wheels
        if conditions.fix_sd_m < PRECISE_FIX_M:
            aid.noise_mps_rthz = LAGGING_MPS_RTHZ
        # An encoder's zero is exact, unless it is so coarse that it also reads zero in motion.
        if noise.last and is_still and max(map(abs, noise.last)) < STILL_MPS:
            aid.variance_m2ps2 = MIN_SD_MPS**2
        else:
            aid.variance_m2ps2, noise = noise.variance, noise.after(speed_mps, MIN_SD_MPS**2)
        if not is_upright(conditions):
            is_known = conditions.knows_forward and conditions.time_s > MOUNTING_WAIT_S
            return "not_upright" if is_known else "mounting_unknown", (noise, turning)
        q_imu_base, lever_m = conditions.chassis
        velocity_mps = rot.rotate(q_imu_base, (speed_mps, left_mps or 0.0, 0.0))
        aid.observation = BodyVelocity(velocity_mps, lever_m, math.sqrt(aid.variance_m2ps2))
        if yaw_rate_radps is not None and conditions.gyro_radps:
            gyro_radps = rot.dot(conditions.gyro_radps, rot.rotate(q_imu_base, UP))
            turning, aid.companion = turning.after(yaw_rate_radps, gyro_radps, speed_mps, h_s)
        return aid, (noise, turning)

    def shows_side_slip(self, residual: Sequence[float], variances: Sequence[float]) -> bool:
        """Slip increases the speed. A wrong heading only rotates the velocity."""
        speed_mps = self.wheels.forward_mps
        forward_mps, left_mps = speed_mps - residual[0], -residual[1]
        excess_mps = math.hypot(forward_mps, left_mps) - abs(speed_mps)
        is_sideways = left_mps**2 > SLIP_SIGMAS**2 * variances[1] and abs(residual[0]) < excess_mps
        return is_sideways and self.wheels.left_mps is None

    def linearise(self, state: State, h_s: float) -> Linearisation:
        scale = 1.0 + state.scalar(SCALE)
        minus_mps, jacobian, (_, *variances), _ = self.in_base(
            state, h_s, SIDE_NOISE_MPS_RTHZ, scale
        )
        forward_mps, left_mps = self.wheels.forward_mps, self.wheels.left_mps or 0.0
        by_velocity = np.asarray(jacobian[VELOCITY])
        by_scale = by_velocity.dot(column(*state.motion.velocity_mps)) / -scale
        # Correct for the acceleration since the time of the mean, without its centripetal part.
        q, velocity_mps, _ = state.nominal
        turning_mps2 = rot.cross(rot.rotate(q, state.rate_imu_radps), velocity_mps)
        q_base_world = rot.inverse(rot.multiply(q, state.chassis.q_imu_base))
        x, y, _ = rot.rotate(q_base_world, rot.subtract(state.acceleration_mps2, turning_mps2))
        measured_mps = (forward_mps + self.age_s * x, left_mps + self.age_s * y, 0.0)
        speed_mps = math.hypot(forward_mps, left_mps)
        variance = (self.noise_mps_rthz**2 + (NOISE_PER_MPS * speed_mps) ** 2) / h_s
        variance += self.variance_m2ps2
        if self.wheels.left_mps is not None:
            variances[0] = variance + (ROLLER_SLIP_RTHZ * left_mps) ** 2 / h_s
        residual = [a + b for a, b in zip(measured_mps, minus_mps, strict=True)]
        return Linearisation(residual, {**jacobian, SCALE: by_scale}, (variance, *variances))


def _from_twist(m: Any, arrival_ns: int) -> Sequence[WheelSpeed]:
    twist, stamp_ns, frame_id = fields.innermost(m, "twist"), arrival_ns, ""
    # A Twist has no header.
    if hasattr(m, "header"):
        stamp_ns, frame_id = fields.stamp_ns(m), getattr(m, "child_frame_id", m.header.frame_id)
    rate_radps, sideways_mps = twist.angular.z or None, twist.linear.y or None
    return (WheelSpeed(stamp_ns, twist.linear.x, arrival_ns, rate_radps, frame_id, sideways_mps),)


class Wheel(Sensor):
    name = input = file = "wheel"
    noun = "the wheel speed"
    sample = WheelSpeed
    advice = (
        "The speed must be in m/s along the base's x axis, and the IMU's mounting must be correct."
    )
    reasons = {"not_upright": "need an upright base, but the base seems to lie on its side"}
    gives_heading, stands_in = "in motion", "by wheels"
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
        self._has_moved = self._has_turned = self._has_gone_sideways = False
        self._skipped: list[tuple[int, Vector]] = []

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
            t,
            v[0],
            arrival,
            v[rate] if rate else None,
            "",
            v[left] if left and abs(v[left]) > 0.0 else None,
        )

    def check_values(self, sample: WheelSpeed) -> str | None:
        speeds_mps = sample.speed_mps, sample.sideways_mps or 0.0
        return None if math.hypot(*speeds_mps) < MAX_SPEED_MPS else range_drop_reason(*speeds_mps)

    def body_motion(self, sample: WheelSpeed, previous: Any, h_s: float) -> BodyMotion:
        (q_imu_base, lever_m), motion = self.context.mounting.chassis, self._in_base(sample)
        # A yaw rate of zero may mean "not measured". Without a gyro, it has to be used anyway.
        has_moved = self._has_moved or any(motion)
        is_known = self._has_turned or motion[2] or not (has_moved and self.context.has_gyro)
        rate_radps = rot.rotate(q_imu_base, (0.0, 0.0, motion[2])) if is_known else None
        return BodyMotion(rot.rotate(q_imu_base, (*motion[:2], 0.0)), lever_m, rate_radps)

    def record_skipped(self, sample: WheelSpeed, time_ns: int) -> None:
        self._skipped = [*self._skipped[-MAX_AVERAGED:], (time_ns, self._in_base(sample))]

    def admit(self, sample: WheelSpeed, time_ns: int) -> BaseVelocity:
        recent = [each for each in self._skipped if 0 < time_ns - each[0] < MAX_MEAN_NS]
        times_ns, motions = zip(*recent, (time_ns, self._in_base(sample)), strict=True)
        self._skipped, count = [], len(motions)
        forward_mps, left_mps, rate_radps = (sum(a) / count for a in zip(*motions, strict=True))
        # A driver that measures no yaw rate or no sideways speed leaves it at zero.
        self._has_moved |= abs(forward_mps) > STILL_MPS
        self._has_turned |= abs(rate_radps) > STILL_RADPS
        self._has_gone_sideways |= abs(left_mps) > STILL_MPS
        is_still = math.hypot(forward_mps, left_mps) < STILL_MPS and abs(rate_radps) < STILL_RADPS
        wheels = WheelMotion(
            forward_mps,
            left_mps if self._has_gone_sideways else None,
            rate_radps if self._has_turned else None,
            is_still,
        )
        return BaseVelocity(wheels=wheels, age_s=1e-9 * (count * time_ns - sum(times_ns)) / count)

    def _in_base(self, sample: WheelSpeed) -> Vector:
        """The forward speed, the speed to the left and the yaw rate."""
        forward_mps, left_mps = sample.speed_mps, sample.sideways_mps or 0.0
        rate_radps = sample.yaw_rate_radps or 0.0
        rate_radps = rate_radps if abs(rate_radps) < MAX_RATE_RADPS else 0.0
        if placed := sample.frame_id and self.context.mounting.pose_of(sample.frame_id):
            (ahead_m, left_m, _), q = placed
            rate_radps *= math.copysign(1.0, rot.rotate(q, UP)[2])
            if abs(left_mps) > STILL_MPS or self._has_gone_sideways:
                forward_mps, left_mps, _ = rot.rotate(q, (forward_mps, left_mps, 0.0))
                left_mps -= ahead_m * rate_radps
            elif rot.rotate(q, FORWARD)[0] < -0.5:
                forward_mps = -forward_mps  # The wheels roll along the base's x axis in any frame.
            forward_mps += left_m * rate_radps
        return forward_mps, left_mps, rate_radps
