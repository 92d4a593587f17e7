"""The filter's state, as named blocks. Sensors declare their own, and pay only when in use.

The attitude error is a rotation in the world frame, R = exp(error) R^. The other errors add.
The position is the one that the fixes describe: their delay, lever and slow error move it too.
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
    """Some states that start at zero, with their deviation then and their random walk."""

    name: str
    size: int = 1
    sd: float = 0.0
    walk_per_rts: float = 0.0
    nominal: float | None = None
    """If given, users see the state as a calibration, with this added."""
    is_scale: bool = False
    """Of a velocity in the body. Only the fixes may show it: see ``process_model.tie_scale``."""
    is_rotation: bool = False
    """Then its value is a rotation vector, and its error turns it as the attitude's does."""
    is_of_the_day: bool = False
    """Then it belongs to the weather or the site, and is not saved with the vehicle's."""

    def __post_init__(self) -> None:
        BLOCKS[self.name] = self


BLOCKS: dict[str, Block] = {}
"""Every block, by its name."""
Priors = Mapping[str, tuple[Any, Sequence[float]]]
"""By a block's name: the values and deviations to start it from, in place of its own."""


# The first five take their deviations from the observer.
ATTITUDE = Block("attitude_rad", 3)
VELOCITY = Block("velocity_mps", 3)
POSITION = Block("position_m", 3)
GYRO_BIAS = Block("gyro_bias_radps", 3, walk_per_rts=1e-5)  # a good MEMS gyro's
ACCEL_BIAS = Block("accel_bias_mps2", 3, sd=0.2, walk_per_rts=2e-4)  # 20 mg: uncalibrated MEMS
# What real fixes add: errors of the antenna's offset and of the delay, and a drifting error.
LEVER = Block("antenna_offset_m", 3, nominal=0.0)
FIX_DRIFT = Block("fix_drift_mps", 2)
# Most receivers stamp a fix 0.05 to 0.3 s late, and `diagnosis` finds a larger delay.
FIX_DELAY = Block("fix_delay_s", sd=0.1, nominal=0.0)
# The direction of travel in the base frame. An IMU is bolted on by eye.
MOUNTING_YAW = Block("mounting_yaw_rad", sd=0.06, nominal=0.0)
# These join only when they matter: in fast turns, and once an aid gives the body's velocity.
GYRO_SCALE = Block("gyro_scale", 3, sd=0.015, nominal=1.0)  # MEMS data sheets allow 1 to 3%
FIX_WANDER = Block("fix_wander_m", 2)  # the part of the position that is the fixes' slow error
# Of the wheels' turn rate. Most are right to a few percent, and skid steering goes down to 0.55.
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
EAST, NORTH, UP = range(3)
HEADING = INERTIAL.indices(ATTITUDE)[UP]


class MissingImuParts(NamedTuple):
    """The parts of the IMU for which wheels or odometry stand in."""

    gyro: bool = False
    accelerometer: bool = False
    turn_rate: bool = False
    """Nothing at all measures it."""
    wheel_turn_scale: float = 0.0
    """If the wheels give the turn rate: what it has been multiplied by."""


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
    """The part of the fixes' delay that has been taken off their times."""
    nominal: Motion
    """The motion as the transition multiplies the lever and the delay by it: a known input.

    A measurement has to take it so too, or the difference between the two would show a heading.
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
        """The IMU's, now, without the fixes' delay, lever and slow error; and its Jacobian."""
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
    """How many samples in a row share their noise, and so count as one."""

    def only(self, rows: slice) -> "Linearisation":
        jacobian = {block: np.asarray(part)[rows] for block, part in self.jacobian.items()}
        return Linearisation(self.residual[rows], jacobian, self.variances[rows], self.repeats)


class Assignment(NamedTuple):
    """A block's new value. Its error is a sum of Jacobians times errors, and noise."""

    block: Block
    value: Sequence[float]
    jacobian: Mapping[Block, ArrayLike]
    variance: float


def column(*values: float) -> Array:
    """The Jacobian of a block of one state."""
    return np.array(values)[:, None]
