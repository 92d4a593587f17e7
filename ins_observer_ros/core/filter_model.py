"""The filter's states, and how their errors grow.

The attitude error is a rotation in the world frame, R = exp(error) R^. The other errors add.
The position is the one that the fixes describe: their lag, lever and slow error move it too.
"""

import math

import numpy as np

from . import noise
from . import rotation as rot
from .rotation import Array, Vector, add, subtract
from .strapdown import Motion

ATTITUDE, VELOCITY, POSITION, GYRO_BIAS, ACCEL_BIAS = (slice(i, i + 3) for i in range(0, 15, 3))
# What real installations add to those fifteen:
LEVER = slice(15, 18)  # error of the antenna's offset, m
FIX_DRIFT = slice(18, 20)  # rate of the fixes' horizontal error, m/s
FIX_LAG = 20  # error of the fixes' delay, s
UNAIDED_STATES = 21
# and what the aids add:
VELOCITY_LAG = 21  # error of the GNSS velocity's delay, s
MAG_OFFSET = 22  # declination and calibration, rad
WHEEL_SCALE = 23  # true speed / wheel speed - 1
SLIP_YAW, SLIP_PITCH = 24, 25  # direction of travel in the base frame, rad
AXLE = 26  # how far the base is ahead of the point that does not slip, m
STATES = 27

ACCEL_BIAS_SD_MPS2 = 0.2
LEVER_SD_M = 0.15
FIX_LAG_SD_S = 0.03
AID_SD = {
    VELOCITY_LAG: 0.1,
    MAG_OFFSET: 0.25,
    WHEEL_SCALE: 0.05,
    SLIP_YAW: 0.015,
    SLIP_PITCH: 0.07,
    AXLE: 0.7,
}
DRIFT_MEMORY_S = 4.0
GYRO_BIAS_WALK = 1e-4  # rad/s per sqrt(s)
ACCEL_BIAS_WALK = 2e-3  # m/s^2 per sqrt(s)
MAG_OFFSET_WALK = 0.01  # rad per sqrt(s): calibration errors change with the heading
WHEEL_SCALE_WALK = 2e-4  # per sqrt(s)
LEAST_EXCITATION_MPS2 = 0.2
LEAST_LASTING_SHARE = 0.003

_IDENTITY = {n: np.eye(n) for n in (UNAIDED_STATES, STATES)}


def transition(
    n: int,
    before: Motion,
    after: Motion,
    gravity_mps2: Vector,
    h_s: float,
    resting: bool,
    rolled_mps: Vector | None,
) -> Array:
    """Error after = F error before. ``rolled_mps`` is the last step's velocity, if on wheels."""
    _, velocity_mps, position_m = before
    x, y, z = add(subtract(after.velocity_mps, velocity_mps), gravity_mps2, -h_s)
    fallen_m = add(add(position_m, velocity_mps, h_s), gravity_mps2, 0.5 * h_s * h_s)
    u, v, w = subtract(after.position_m, fallen_m)
    # The heading's column decides whether the filter claims a heading that it cannot know.
    if rolled_mps is None:
        # An acceleration no larger than the filter's own error says nothing about it.
        east, north, _ = subtract(after.velocity_mps, velocity_mps)
        level_4 = (east * east + north * north) ** 2
        real = level_4 / (level_4 + (LEAST_EXCITATION_MPS2 * h_s) ** 4)
        east, north = real * east, real * north
    else:
        # Nor do wheels, as long as the velocity turns with the heading, corrections and all.
        east, north, _ = subtract(after.velocity_mps, rolled_mps)
    swept = np.array((
        0.0, z, -north, -z, 0.0, east, y, -x, 0.0,
        0.0, w, -0.5 * h_s * north, -w, 0.0, 0.5 * h_s * east, v, -u, 0.0,
    )).reshape(6, 3)  # fmt: skip
    R_before, R_after = rot.to_matrix(before.q), rot.to_matrix(after.q)
    Rh = (R_before + R_after) * (-0.5 * h_s)
    F = _IDENTITY[n].copy()
    F[3:9, ATTITUDE] = swept
    if not resting:
        F[ATTITUDE, GYRO_BIAS] = Rh
        F[3:9, GYRO_BIAS] = (swept * _BIAS_SHARE).dot(Rh)
    F[VELOCITY, ACCEL_BIAS] = Rh
    F[POSITION, ACCEL_BIAS] = (0.5 * h_s) * Rh
    F[POSITION, LEVER] = R_after - R_before
    F[POSITION, FIX_LAG] = subtract(before.velocity_mps, after.velocity_mps)
    F[6, 3] = F[7, 4] = F[8, 5] = h_s
    F[18, 18] = F[19, 19] = kept = math.exp(-h_s / DRIFT_MEMORY_S)
    F[6, 18] = F[7, 19] = DRIFT_MEMORY_S * (1.0 - kept)
    return F


# A gyro bias tilts the attitude gradually, so it sweeps less than an error there from the start.
_BIAS_SHARE = np.array([[1 / 2]] * 3 + [[1 / 3]] * 3)


def _pattern() -> Array:
    """Which states each source of noise drives, per unit of its density."""
    pattern = np.zeros((noise.SOURCES, STATES))
    pattern[[noise.GYRO, noise.GYRO_SCALE], ATTITUDE] = 1.0
    pattern[[noise.ACCEL, noise.ACCEL_SCALE], VELOCITY] = 1.0
    pattern[noise.WALK, 6:8] = pattern[noise.WALK_UP, 8] = 1.0
    pattern[noise.DRIFT, FIX_DRIFT] = 2.0 / DRIFT_MEMORY_S
    other = pattern[noise.OTHER]
    other[GYRO_BIAS], other[ACCEL_BIAS] = GYRO_BIAS_WALK**2, ACCEL_BIAS_WALK**2
    other[MAG_OFFSET], other[WHEEL_SCALE] = MAG_OFFSET_WALK**2, WHEEL_SCALE_WALK**2
    return pattern


NOISE_PATTERN = _pattern()
