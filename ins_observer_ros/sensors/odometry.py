"""Visual, lidar or legged odometry. It measures a sensor's pose in its own frame, which drifts.

    anchor[k] = anchor[k-1] + (1 + scale) exp(turn) (position[k] - position[k-1])
    p + R lever = anchor[k] + white noise
    R = exp(turn) R_odometry, with white noise

The anchor and the turn are filter states: the sensor's position in the world according to the
odometry, and the rotation from the odometry's frame to the world. Both are random walks over the
distance. So the jitter of the poses does not accumulate. After a restart or a loop closure of the
odometry, only these two states are initialised again.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..estimator.measurements import EYE, Aid, Conditions
from ..estimator.observations import BodyVelocity
from ..estimator.states import ATTITUDE, VELOCITY, Assignment, Block, Linearisation, State, column
from ..estimator.white_noise import WhiteNoise
from ..geometry import rotation as rot
from ..geometry.rotation import IDENTITY, UP, ZERO, Array, Quaternion, Vector
from ..parameter import DELAY_S, Parameter
from .common import columns, fields
from .common.sensor import FROZEN_REASON, BodyMotion, Context, ReadRow, Sensor, range_drop_reason

# Together with the scale error, these give a drift of about 1% of the distance.
DRIFT_M_RTM, DRIFT_M_RTS = 0.02, 0.002
# These give a drift of one degree in 100 m, or in three full turns.
TURN_RAD_RTM, TURN_RAD_RTRAD, TURN_RAD_RTS = 0.002, 0.004, 3e-4
# These are the jitter of the best visual odometry, and that of a typical scan matcher.
MIN_SD_M, FIRST_SD_M = 0.003, 0.03
MIN_SD_RAD, FIRST_SD_RAD = 0.003, 0.02
MAX_STEP_S = 2.0  # This is two periods of the slowest odometry.
# A step is a jump if it differs from the last by more than this noise and acceleration explain.
JUMP_SIGMAS, JUMP_MPS2 = 6.0, 20.0
# Empirical: without an IMU to compare with, a faster step counts as a jump.
MAX_STEP_MPS, MAX_STEP_RADPS = 40.0, 6.0
HELD_M = 0.1  # Empirical: a repeated pose is valid within this stopping distance.
SAMPLES_TO_WARN = 30  # A transform may need a second or two to arrive, because of DDS discovery.
MAX_DISTANCE_M = 1e7  # This allows for UTM coordinates.


class OdometryPose(NamedTuple):
    """The pose of ``frame_id``, or else of the base, in the odometry's own frame."""

    stamp_ns: int
    position_m: Vector
    q_odometry_frame: Quaternion
    frame_id: str = ""
    arrival_ns: int | None = None


class SecondOdometryPose(OdometryPose):
    """A pose from the second source of odometry."""

    __slots__ = ()


class _Blocks(NamedTuple):
    anchor: Block
    turn: Block
    scale: Block
    delay: Block


@cache
def _blocks(source: str) -> _Blocks:
    return _Blocks(
        Block(f"{source}_anchor_m", 3),
        Block(f"{source}_turn_rad", 3, is_rotation=True),
        Block(f"{source}_scale", sd=0.03, walk_per_rts=2e-4, nominal=1.0, is_scale=True),
        # A pose is often stamped after its image or scan has been processed.
        Block(f"{source}_delay_s", sd=0.05, nominal=0.0),
    )


class _History(NamedTuple):
    """The last sample, and the noise that was estimated from the samples so far."""

    last: "RelativePose"
    noise: WhiteNoise
    turn_noise: WhiteNoise
    has_moved: bool = False
    """Whether the samples have ever given a velocity."""
    velocity_mps: Vector | None = None
    """The velocity over the last step, in the odometry's frame."""
    turns_rad: Vector = ZERO
    """The sum of the odometry's turns, in the IMU's axes."""

    def restarted_at(self, pose: "RelativePose", noise: WhiteNoise) -> "_History":
        return _History(pose, noise.after_gap(), self.turn_noise.after_gap(), self.has_moved)


@dataclass
class RelativePose(Aid):
    is_body_velocity = measures_turns = True
    patience_s = 0.0

    source: str = field()
    time_s: float
    position_m: Vector
    q_odometry_imu: Quaternion
    lever_m: Vector
    follows_s: float | None = None
    """The time of the previous sample, or None if there was a jump between the two."""
    variance_m2: float = FIRST_SD_M**2
    variance_rad2: float = FIRST_SD_RAD**2

    def prepared(
        self, history: _History | None, conditions: Conditions, h_s: float
    ) -> tuple[Aid | str, _History]:
        """Detects jumps and estimates the noise. A velocity needs two steps without a jump."""
        track = history or _History(self, WhiteNoise(FIRST_SD_M**2), WhiteNoise(FIRST_SD_RAD**2))
        last, noise, turn_noise, has_moved, last_mps, turns_rad = track
        unlinked = "jump" if has_moved else self
        if not 0.0 < self.time_s - last.time_s < MAX_STEP_S:
            return unlinked, track.restarted_at(self, noise)
        step_s = max(self.time_s - last.time_s, h_s)
        velocity_mps = rot.scaled(rot.subtract(self.position_m, last.position_m), 1.0 / step_s)
        error_m = math.dist(velocity_mps, last_mps or velocity_mps) * step_s
        if error_m > JUMP_SIGMAS * math.sqrt(6.0 * noise.variance) + JUMP_MPS2 * step_s**2:
            return unlinked, track.restarted_at(self, noise._replace(variance=1.2 * noise.variance))
        turned_rad = rot.log(rot.multiply(rot.inverse(last.q_odometry_imu), self.q_odometry_imu))
        turns_rad = rot.add(turns_rad, turned_rad)
        turn_error_rad = sum(rot.subtract(turns_rad, conditions.gyro_integral_rad)) / math.sqrt(3.0)
        noise = noise.after(sum(self.position_m) / math.sqrt(3.0), MIN_SD_M**2)
        turn_noise = turn_noise.after(turn_error_rad, MIN_SD_RAD**2)
        track = _History(
            self, noise, turn_noise, has_moved or bool(last_mps), velocity_mps, turns_rad
        )
        if not last_mps:
            return unlinked, track
        aid, sd_m = self.copy(), math.sqrt(noise.variance)
        aid.follows_s = last.time_s
        aid.variance_m2, aid.variance_rad2 = noise.variance, turn_noise.variance
        velocity_imu_mps = rot.rotate(rot.inverse(self.q_odometry_imu), velocity_mps)
        sd_mps = math.sqrt(2.0) * sd_m / h_s
        aid.observation = BodyVelocity(
            velocity_imu_mps, self.lever_m, sd_mps, (self.position_m, sd_m)
        )
        return aid, track

    def carried(self, state: State, previous: "RelativePose") -> Sequence[Assignment] | None:
        if previous.time_s != self.follows_s:
            return None
        anchor, turn, scale, _ = _blocks(self.source)
        turn_rad, h_s = state.triple(turn), self.time_s - previous.time_s
        step_m = rot.rotate(rot.exp(turn_rad), rot.subtract(self.position_m, previous.position_m))
        factor, length_m = 1.0 + state.scalar(scale), math.hypot(*step_m)
        # The Jacobian uses the filter's step. The measured one shares its noise with the residual.
        velocity_mps = rot.add(state.motion.velocity_mps, state.acceleration_mps2, -0.5 * h_s)
        swing_mps = rot.rotate(state.motion.q, rot.cross(state.rate_imu_radps, self.lever_m))
        own_m = rot.scaled(rot.add(velocity_mps, swing_mps), h_s)
        jacobian = {anchor: EYE, turn: -rot.skew(own_m), scale: column(*own_m) / factor}
        drift_m2 = DRIFT_M_RTM**2 * length_m + DRIFT_M_RTS**2 * h_s
        drift_rad2 = TURN_RAD_RTM**2 * length_m + TURN_RAD_RTS**2 * h_s
        drift_rad2 += TURN_RAD_RTRAD**2 * math.hypot(*state.rate_imu_radps) * h_s
        return (
            Assignment(anchor, rot.add(state.triple(anchor), step_m, factor), jacobian, drift_m2),
            Assignment(turn, turn_rad, {turn: EYE}, drift_rad2),
        )

    def anchors(self, state: State) -> Sequence[Assignment]:
        anchor, turn, _, _ = _blocks(self.source)
        (place_m, by_place), (q, by_turn) = self._place(state), self._attitude(state)
        turn_rad = rot.log(rot.multiply(q, rot.inverse(self.q_odometry_imu)))
        return (
            Assignment(anchor, place_m, by_place, self.variance_m2),
            Assignment(turn, turn_rad, by_turn, self.variance_rad2),
        )

    def linearise(self, state: State, h_s: float) -> Linearisation:
        anchor, turn, _, _ = _blocks(self.source)
        (place_m, by_place), (q, by_turn) = self._place(state), self._attitude(state)
        q_measured = rot.multiply(rot.exp(state.triple(turn)), self.q_odometry_imu)
        residual = rot.subtract(state.triple(anchor), place_m)
        error_rad = rot.log(rot.multiply(q_measured, rot.inverse(q)))
        half_error = 0.5 * rot.skew(error_rad)
        by_turn = {block: (EYE + half_error).dot(part) for block, part in by_turn.items()}
        by_place[anchor], by_turn[turn] = -EYE, half_error - EYE
        jacobian = {block: np.zeros((6, block.size)) for block in by_place | by_turn}
        for rows, parts in ((slice(3), by_place), (slice(3, 6), by_turn)):
            for block, part in parts.items():
                jacobian[block][rows] = part
        variances = [self.variance_m2] * 3 + [self.variance_rad2] * 3
        return Linearisation(residual + error_rad, jacobian, variances)

    def _place(self, state: State) -> tuple[Vector, dict[Block, Array]]:
        """The sensor's position at the time of the measurement, and its Jacobian."""
        delay, (q, velocity_mps, _) = _blocks(self.source).delay, state.motion
        late_s, arm_m = state.scalar(delay) - self.shift_s, rot.rotate(q, self.lever_m)
        position_m, jacobian = state.true_position()
        jacobian[ATTITUDE] = -rot.skew(arm_m)
        jacobian[VELOCITY] = -late_s * EYE
        jacobian[delay] = -column(*velocity_mps)
        return rot.add(rot.add(position_m, arm_m), velocity_mps, -late_s), jacobian

    def _attitude(self, state: State) -> tuple[Quaternion, dict[Block, Array]]:
        delay, q = _blocks(self.source).delay, state.motion.q
        rate_radps = rot.rotate(q, state.rate_imu_radps)
        back = rot.exp(rot.scaled(rate_radps, self.shift_s - state.scalar(delay)))
        return rot.multiply(back, q), {ATTITUDE: EYE, delay: -column(*rate_radps)}


def _messages(sample: type[OdometryPose]) -> dict[str, tuple[str, Any]]:
    def convert(m: Any, arrival_ns: int) -> Sequence[OdometryPose]:
        pose, frame_id = fields.innermost(m, "pose"), getattr(m, "child_frame_id", "")
        place = (fields.vector(pose.position), fields.quaternion(pose.orientation))
        return (sample(fields.stamp_ns(m), *place, frame_id, arrival_ns),)

    return {
        "odometry": (fields.ODOMETRY, convert),
        "pose": (fields.POSE_STAMPED, convert),
        "pose_with_covariance": (fields.POSE_WITH_COVARIANCE, convert),
    }


def _parameters(name: str, noun: str) -> tuple[Parameter, ...]:
    return (
        Parameter(f"{name}.topic", "", f"Topic of {noun}; empty for none."),
        Parameter(f"{name}.type", "odometry", f"Type of {noun}.",
                  choices=tuple(_messages(OdometryPose))),
        Parameter(f"{name}.frame", "", "The frame whose pose it gives. Empty: the message's "
                  "child_frame_id, or else the base."),
        Parameter(f"{name}.delay", 0.0, "How much older a pose is than its stamp.",
                  "s", DELAY_S, live=True),
    )  # fmt: skip


class Odometry(Sensor):
    name = input = file = "odometry"
    noun = "the visual, lidar or legged odometry"
    sample = OdometryPose
    advice = (
        "Its positions must be in metres. Check its frame on /tf_static, its stamps, and that it "
        "does not lose tracking."
    )
    reasons = {"frozen": FROZEN_REASON, "jump": "jump, as happens when the odometry restarts"}
    gives_heading, stands_in = "in motion", "by poses"
    messages = _messages(OdometryPose)
    parameters = _parameters(name, noun)
    usual_topic = "odometry/visual"
    file_is_optional = True
    columns = (*columns.PLACE, *columns.ORIENTATION)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._last: tuple[Vector, Quaternion] | None = None
        self._first_ns: int | None = None
        self._unplaced = 0

    @staticmethod
    def fill(message: Any, sample: OdometryPose, config: Mapping[str, Any]) -> None:
        message.header.frame_id = "odometry"
        if hasattr(message, "child_frame_id"):
            message.child_frame_id = sample.frame_id
        pose = fields.innermost(message, "pose")
        fields.fill(pose.position, sample.position_m)
        fields.fill(pose.orientation, sample.q_odometry_frame)

    @classmethod
    def row_reader(cls, names: list[str]) -> ReadRow:
        return lambda t, v, arrival: cls.sample(
            t, (v[0], v[1], v[2]), (v[3], v[4], v[5], v[6]), "", arrival
        )

    @property
    def delay_blocks(self) -> tuple[Block, ...]:
        return (_blocks(self.input).delay,)

    @property
    def delay_s(self) -> float:
        return float(self.context.config[f"{self.name}.delay"])

    def check_values(self, sample: OdometryPose) -> str | None:
        position_m, q = sample.position_m, sample.q_odometry_frame
        is_sound = math.hypot(*position_m) < MAX_DISTANCE_M and rot.is_rotation(q)
        return None if is_sound else range_drop_reason(*position_m, *q)

    def admit(self, sample: OdometryPose, time_ns: int) -> RelativePose:
        pose = (sample.position_m, sample.q_odometry_frame)
        self._first_ns = time_ns if self._first_ns is None else self._first_ns
        time_s = 1e-9 * (time_ns - self._first_ns)
        measurement = RelativePose(self.input, time_s, sample.position_m, *self._imu_pose(sample))
        measurement.repeats_within_m = HELD_M if pose == self._last else None
        self._last = pose
        return measurement

    def body_motion(self, sample: OdometryPose, previous: Any, h_s: float) -> BodyMotion | None:
        if previous is None or not 0.0 < h_s < MAX_STEP_S:
            return None
        q_odometry_imu, lever_m = self._imu_pose(sample)
        q_imu_odometry = rot.inverse(q_odometry_imu)
        step_m = rot.rotate(q_imu_odometry, rot.subtract(sample.position_m, previous.position_m))
        back_rad = rot.log(rot.multiply(q_imu_odometry, self._imu_pose(previous)[0]))
        if math.hypot(*step_m) > MAX_STEP_MPS * h_s or math.hypot(*back_rad) > MAX_STEP_RADPS * h_s:
            return None
        # Express the step in the body axes at the middle of the step.
        step_m = rot.rotate(rot.exp(rot.scaled(back_rad, -0.5)), step_m)
        velocity_mps, rate_radps = rot.scaled(step_m, 1.0 / h_s), rot.scaled(back_rad, -1.0 / h_s)
        return BodyMotion(velocity_mps, lever_m, rate_radps, rot.rotate(q_imu_odometry, UP))

    def _imu_pose(self, sample: OdometryPose) -> tuple[Quaternion, Vector]:
        """The IMU's attitude in the odometry's frame, and the lever arm from IMU to sensor."""
        mounting = self.context.mounting
        offset_m, q_base_frame = self._look_up_mounting(sample.frame_id)
        q_imu_base = mounting.chassis.q_imu_base
        q_frame_imu = rot.inverse(rot.multiply(q_imu_base, q_base_frame))
        return (
            rot.multiply(rot.normalised(sample.q_odometry_frame), q_frame_imu),
            rot.rotate(q_imu_base, rot.subtract(offset_m, mounting.imu_offset_m)),
        )

    def _look_up_mounting(self, frame_id: str) -> tuple[Vector, Quaternion]:
        frame_id = self.context.config[f"{self.name}.frame"] or frame_id
        placed = self.context.mounting.pose_of(frame_id) if frame_id else (ZERO, IDENTITY)
        self._unplaced = 0 if placed else self._unplaced + 1
        if self._unplaced > SAMPLES_TO_WARN:
            self.context.reporter.warn(
                f"{self.input}_mounting",
                "There is no static transform from the base to the odometry's frame "
                f"{frame_id!r:.60}, so its poses are assumed to be those of the base. Publish the "
                f"transform on /tf_static, or set {self.name}.frame.",
            )
        return placed or (ZERO, IDENTITY)


class SecondOdometry(Odometry):
    name = input = file = "odometry2"
    noun = "a second source of odometry"
    sample = SecondOdometryPose
    messages = _messages(SecondOdometryPose)
    parameters = _parameters(name, noun)
    usual_topic = "odometry/second"
