"""The filter's state vector, as named blocks. A sensor's own blocks are added when it is used.

The attitude error is a rotation in the world frame, R = exp(error) R^. The other errors are
additive. The position state is the position that the fixes report, so it includes the effects of
their delay, of the error of their lever arm and of their slowly varying error.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..geometry import rotation as rot
from ..geometry.rotation import Array, Quaternion, Vector
from ..geometry.strapdown import Motion


@dataclass(frozen=True, eq=False)
class Block:
    """A group of states that start at zero, with their initial deviation and their random walk."""

    name: str
    size: int = 1
    sd: float = 0.0
    walk_per_rts: float = 0.0
    nominal: float | None = None
    """If this is given, users see the block as a calibration, with this value added."""
    is_scale: bool = False
    """It is the scale factor of a body velocity. See ``process_model.couple_velocity_to_scale``."""
    is_rotation: bool = False
    """Its value is a rotation vector, and its error is multiplicative like the attitude's."""
    is_environmental: bool = False
    """It depends on the weather or the site, so it is not saved in the state file."""

    def __post_init__(self) -> None:
        BLOCKS[self.name] = self


BLOCKS: dict[str, Block] = {}
"""Every block, by its name."""
Priors = Mapping[str, tuple[Any, Sequence[float]]]
"""For a block's name, these are the initial values and deviations that replace its defaults."""


# The deviations that are not given here are set in `handover`.
ATTITUDE = Block("attitude_rad", 3)
VELOCITY = Block("velocity_mps", 3)
POSITION = Block("position_m", 3)
GYRO_BIAS = Block("gyro_bias_radps", 3, walk_per_rts=1e-5)  # This is a good MEMS gyro's.
# An uncalibrated MEMS accelerometer has a bias of about 20 mg.
ACCEL_BIAS = Block("accel_bias_mps2", 3, sd=0.2, walk_per_rts=2e-4)
# The fixes have an error in the antenna's offset, an error that drifts, and a delay.
LEVER = Block("antenna_offset_m", 3, nominal=0.0)
FIX_DRIFT = Block("fix_drift_mps", 2)
# Most receivers stamp a fix 0.05 to 0.3 s late, and `diagnosis` finds a larger delay.
FIX_DELAY = Block("fix_delay_s", sd=0.1, nominal=0.0)
# This is the direction of travel in the base frame. An IMU is usually aligned only by eye.
MOUNTING_YAW = Block("mounting_yaw_rad", sd=0.06, nominal=0.0)
# The next two are added only when they matter: in fast turns, and once an aid gives a body
# velocity.
GYRO_SCALE = Block("gyro_scale", 3, sd=0.015, nominal=1.0)  # MEMS data sheets allow 1 to 3%.
FIX_WANDER = Block("fix_wander_m", 2)  # This is the fixes' slowly varying error.
# The wheels' turn rate is usually right to a few percent, but with skid steering its scale can be
# 0.55.
TURN_SCALE = Block("wheel_turn_scale", sd=0.2, walk_per_rts=0.003, nominal=1.0)


class Layout:
    """Where each block lies in the state vector."""

    def __init__(self, blocks: tuple[Block, ...]) -> None:
        self.blocks, self.size = blocks, 0
        self.at: dict[Block, slice] = {}
        for block in blocks:
            self.at[block] = slice(self.size, self.size + block.size)
            self.size += block.size
        self.scales = self.indices(*(block for block in blocks if block.is_scale))
        self.rotations = [at for block, at in self.at.items() if block.is_rotation]
        self.identity: Array = np.eye(self.size)

    def indices(self, *blocks: Block) -> list[int]:
        return [i for block in blocks for i in range(self.at[block].start, self.at[block].stop)]

    def matrix(self, jacobian: Mapping[Block, ArrayLike], rows: int) -> Array:
        H = np.zeros((rows, self.size))
        for block, part in jacobian.items():
            H[:, self.at[block]] = part
        return H


@cache
def layout_of(*added: Block) -> Layout:
    """The inertial blocks always come first, so they lie at the same place in every layout."""
    return Layout(
        (ATTITUDE, VELOCITY, POSITION, GYRO_BIAS, ACCEL_BIAS, LEVER, FIX_DRIFT, FIX_DELAY, *added)
    )


INERTIAL = layout_of()
MOTION = slice(INERTIAL.at[ATTITUDE].start, INERTIAL.at[POSITION].stop)
_EYE = np.eye(3)
UP = 2  # The axes are east, north and up.
HEADING = INERTIAL.indices(ATTITUDE)[UP]


class MissingImuParts(NamedTuple):
    """The parts of the IMU for which wheels or odometry stand in."""

    gyro: bool = False
    accelerometer: bool = False
    turn_rate: bool = False
    """No sensor at all measures the turn rate."""
    wheel_turn_scale: float = 0.0
    """If the wheels give the turn rate, this is the factor that has been applied to it."""


COMPLETE = MissingImuParts()


class Chassis(NamedTuple):
    """The base frame as seen from the IMU."""

    q_imu_base: Quaternion
    lever_m: Vector

    def placed(self, q: Quaternion, base_m: Vector, yaw_rad: float) -> tuple[Quaternion, Vector]:
        """The IMU's pose with the tilt of ``q``, if the base has this position and yaw."""
        yaw_rad -= rot.to_rpy(rot.multiply(q, self.q_imu_base))[2]
        q = rot.multiply(rot.exp((0.0, 0.0, yaw_rad)), q)
        return q, rot.subtract(base_m, rot.rotate(q, self.lever_m))


class State(NamedTuple):
    """What a measurement is predicted from."""

    motion: Motion
    gyro_bias_radps: Vector
    rate_imu_radps: Vector
    acceleration_mps2: Vector
    chassis: Chassis
    layout: Layout
    values: list[float]
    fix_shift_s: float
    """The part of the fixes' delay that has already been subtracted from their times."""
    nominal: Motion
    """The motion that multiplies the lever arm and the delay, treated as a known input.

    The transition matrix treats it so. A measurement has to do the same, or the difference would
    give false information on the heading.
    """
    is_dead_reckoning: bool = False

    def scalar(self, block: Block) -> float:
        at = self.layout.at.get(block)
        return self.values[at.start] if at else 0.0

    def vector(self, block: Block) -> list[float]:
        at = self.layout.at.get(block)
        return self.values[at] if at else [0.0] * block.size

    def triple(self, block: Block) -> Vector:
        x, y, z = self.vector(block)
        return x, y, z

    def true_position(self) -> tuple[Vector, dict[Block, Any]]:
        """The IMU's position, free of the fixes' delay, lever and slow error, and its Jacobian."""
        if self.is_dead_reckoning:
            return self.motion.position_m, {POSITION: _EYE}
        (q, velocity_mps, _), (east_m, north_m) = self.nominal, self.vector(FIX_WANDER)
        late_s, arm_m = self.scalar(FIX_DELAY) - self.fix_shift_s, rot.rotate(q, self.triple(LEVER))
        x, y, z = rot.subtract(rot.add(self.motion.position_m, velocity_mps, late_s), arm_m)
        return (x - east_m, y - north_m, z), {
            POSITION: _EYE,
            LEVER: -rot.to_matrix(q),
            FIX_DELAY: column(*velocity_mps),
            FIX_WANDER: -_EYE[:, :UP],
        }


class Linearisation(NamedTuple):
    """residual = the sum of jacobian[block] times that block's error, plus noise."""

    residual: Sequence[float]
    jacobian: Mapping[Block, ArrayLike]
    variances: Sequence[float]
    repeats: float = 1.0
    """The number of consecutive samples with the same noise. It multiplies the variances."""

    def only(self, rows: slice) -> "Linearisation":
        jacobian = {block: np.asarray(part)[rows] for block, part in self.jacobian.items()}
        return Linearisation(self.residual[rows], jacobian, self.variances[rows], self.repeats)


class Assignment(NamedTuple):
    """A block's new value. Its error is the sum of the Jacobians times the errors, plus noise."""

    block: Block
    value: Sequence[float]
    jacobian: Mapping[Block, ArrayLike]
    variance: float


def column(*values: float) -> Array:
    """The Jacobian of a block of one state."""
    return np.array(values)[:, None]
