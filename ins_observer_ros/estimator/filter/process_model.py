"""The filter's process model: the transition matrix F and the process noise Q of one interval.

    d attitude error / dt = -R (gyro bias error)
    d velocity error / dt = -[R force]x (attitude error) - R (accelerometer bias error)
    d position error / dt = velocity error + drift of the fixes' error

See Sola, "Quaternion kinematics for the error-state Kalman filter" (2017), on the global angular
error. The drift and the wander of the fixes' error are first-order Gauss-Markov processes. The
position is the one that the fixes report, so their lever arm and delay also enter its row.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ...geometry import rotation as rot
from ...geometry.geodesy import STANDARD_GRAVITY_MPS2
from ...geometry.rotation import Array, Vector, add, subtract
from ...geometry.strapdown import Motion
from .. import states
from ..states import HEADING, INERTIAL, MOTION, UP, Layout, MissingImuParts
from . import noise

DRIFT_MEMORY_S = 4.0  # This is empirical: the time for which a receiver's error drifts one way.
WANDER_MEMORY_S = 30.0  # A ground vehicle's multipath changes as it passes trees and walls.
# At these times, the Allan deviation changes from white noise to random walk. Steps of the gyro's
# bias are handled in `gyro_bias`.
GYRO_WALK_S, ACCEL_WALK_S = 200.0, 30.0
# An uncalibrated gyro's bias drifts with the temperature, by about 10% in 20 minutes.
BIAS_SHARE_PER_RTS = 0.003
MIN_EXCITATION_MPS2 = 0.2  # This is the accelerometer bias's prior, or one degree of tilt.
SECOND_ORDER_S = 1.5  # This is the empirical correlation time of the second-order terms.
MAX_GRAVITY_LOSS_S = 30.0  # After this time, a flight's turns have changed the tilt's error.
SMALL_CORRECTION_RAD2 = 1e-5  # Under 0.2 degrees, turning the error's axes has no effect.
# The following apply while wheels or odometry stand in for the IMU.
UNMEASURED_MPS2_RTHZ = 0.3  # This covers a slope, or a change of speed that is reported late.
SLOPE_RAD, SLOPE_LIFE_S = 0.05, 10.0  # These are a wheelchair ramp, and the time to drive up one.
# The ground changes a turn by this share, and bends a straight path by this much.
SKID_SHARE, SKID_RADPM = 0.15, 0.02
SKID_S = 1.0  # This is the time to cross one patch of ground.
USUAL_TURN_RADPS, TURN_S = 0.3, 5.0  # These are the rate and duration of a ground vehicle's turn.

_ATTITUDE, _VELOCITY, _POSITION, _GYRO_BIAS, _ACCEL_BIAS, _LEVER, _FIX_DRIFT, _FIX_DELAY = (
    INERTIAL.at.values()
)
_TRANSLATION = slice(_VELOCITY.start, _POSITION.stop)
_LEVEL_VELOCITY = slice(_VELOCITY.start, _VELOCITY.start + UP)
_LEVEL_POSITION = slice(_POSITION.start, _POSITION.start + UP)
_MOVED = list(
    zip(INERTIAL.indices(states.POSITION), INERTIAL.indices(states.VELOCITY), strict=True)
)
_DRIFTED = list(
    zip(INERTIAL.indices(states.POSITION), INERTIAL.indices(states.FIX_DRIFT), strict=False)
)
# A gyro bias builds up its attitude error gradually, so it has only these shares of the effect on
# velocity and position.
_BIAS_SHARE = np.array([[1 / 2]] * 3 + [[1 / 3]] * 3)


class Propagation(NamedTuple):
    """The estimate's motion between two events."""

    before: Motion
    after: Motion
    h_s: float
    gravity_mps2: Vector
    is_resting: bool
    uncorrected_mps: Vector | None
    """The velocity before the last corrections. It is None unless an aid gives a body velocity."""
    missing: MissingImuParts


def transition(layout: Layout, propagation: Propagation, corrected_rad: Vector) -> Array:
    """Error after = F error before. The attitude has just been corrected by ``corrected_rad``."""
    (q, velocity_mps, position_m), after, h_s, gravity_mps2, is_resting, _, missing = propagation
    x, y, z = add(subtract(after.velocity_mps, velocity_mps), gravity_mps2, -h_s)
    fallen_m = add(add(position_m, velocity_mps, h_s), gravity_mps2, 0.5 * h_s * h_s)
    u, v, w = subtract(after.position_m, fallen_m)
    east, north = _heading_excitation_mps(propagation)
    by_attitude = np.array((
        0.0, z, -north, -z, 0.0, east, y, -x, 0.0,
        0.0, w, -0.5 * h_s * north, -w, 0.0, 0.5 * h_s * east, v, -u, 0.0,
    )).reshape(-1, 3)  # fmt: skip
    R_before, R_after = rot.to_matrix(q), rot.to_matrix(after.q)
    Rh = (R_before + R_after) * (-0.5 * h_s)
    F = layout.identity.copy()
    F[_TRANSLATION, _ATTITUDE] = by_attitude
    if rot.dot(corrected_rad, corrected_rad) > SMALL_CORRECTION_RAD2:
        # This is the reset of the error state: its axes turn by half the correction.
        half_turn = rot.to_matrix(rot.exp(rot.scaled(corrected_rad, 0.5)))
        F[MOTION, _ATTITUDE] = F[MOTION, _ATTITUDE] @ half_turn
    if not (is_resting or missing.gyro):
        F[_ATTITUDE, _GYRO_BIAS] = Rh
        F[_TRANSLATION, _GYRO_BIAS] = (by_attitude * _BIAS_SHARE).dot(Rh)
    if not missing.accelerometer:
        F[_VELOCITY, _ACCEL_BIAS] = Rh
        F[_POSITION, _ACCEL_BIAS] = (0.5 * h_s) * Rh
    F[_POSITION, _LEVER] = R_after - R_before
    F[_POSITION, _FIX_DELAY.start] = subtract(velocity_mps, after.velocity_mps)
    for entry in _MOVED:
        F[entry] = h_s
    kept = math.exp(-h_s / DRIFT_MEMORY_S)
    for position, drift in _DRIFTED:
        F[drift, drift], F[position, drift] = kept, DRIFT_MEMORY_S * (1.0 - kept)
    if scale := layout.at.get(states.GYRO_SCALE):
        turned_rad = rot.log(rot.multiply(rot.inverse(q), after.q))
        F[MOTION, scale] = F[MOTION, _GYRO_BIAS] * rot.scaled(turned_rad, 1.0 / h_s)
    if missing.wheel_turn_scale and not is_resting:
        turn_rad = rot.log(rot.multiply(after.q, rot.inverse(q)))[UP]
        F[HEADING, layout.at[states.TURN_SCALE]] = turn_rad / missing.wheel_turn_scale
    if wander := layout.at.get(states.FIX_WANDER):
        faded = math.expm1(-h_s / WANDER_MEMORY_S)
        for own, (position, drift) in enumerate(_DRIFTED, wander.start):
            F[own, own], F[position, own], F[own, drift] = 1.0 + faded, faded, F[position, drift]
    return F


def couple_velocity_to_scale(F: Array, scale: int, values: Array, propagation: Propagation) -> None:
    """Makes the velocity's error grow as if the IMU had the same scale error as the speed sensor.

    A wheel's slip is a change of speed that the IMU does not measure, so each slip would otherwise
    reduce the scale. With this coupling, the scale is observable only from the distance.
    """
    before, after, h_s, _, _, uncorrected_mps, _ = propagation
    change_mps = subtract(after.velocity_mps, uncorrected_mps or before.velocity_mps)
    F[_VELOCITY, scale] = rot.scaled(change_mps, 1.0 / (1.0 + values.item(scale)))
    F[_POSITION, scale] = (0.5 * h_s) * F[_VELOCITY, scale]


def attenuate_delay_column(F: Array, propagation: Propagation) -> None:
    """Without this, the filter would fit a delay to the IMU's noise at a constant velocity."""
    change_mps = math.dist(propagation.after.velocity_mps, propagation.before.velocity_mps)
    F[_POSITION, _FIX_DELAY.start] *= excitation_weight(0.5 * change_mps, propagation.h_s)


def excitation_weight(change_mps: float, h_s: float) -> float:
    """Near 0 for a change of velocity within the filter's own error, and near 1 beyond it."""
    return change_mps**4 / (change_mps**4 + (MIN_EXCITATION_MPS2 * h_s) ** 4)


def _heading_excitation_mps(propagation: Propagation) -> tuple[float, float]:
    """The change of velocity that a heading error rotates, for the heading's column of F.

    The plain estimate would give false information on the heading, because it includes noise.
    """
    before, after, h_s, _, _, uncorrected_mps, _ = propagation
    if uncorrected_mps:
        # The heading stays unobservable from a body velocity only if the corrections are included.
        east, north, _ = subtract(after.velocity_mps, uncorrected_mps)
        return east, north
    # An acceleration within the filter's own error says nothing about the heading.
    east, north, _ = subtract(after.velocity_mps, before.velocity_mps)
    weight = excitation_weight(math.hypot(east, north), h_s)
    return weight * east, weight * north


def process_noise(
    layout: Layout,
    propagation: Propagation,
    levels: Sequence[float],
    variances: Sequence[float],
    coasted_s: float,
    gyro_bias_radps: Vector,
) -> Array:
    """The variance that each source adds to each state. ``levels`` are squared densities."""
    before, after, h_s, _, is_resting, _, missing = propagation
    gyro, gyro_dynamic, accel, accel_dynamic, _, walk, walk_up, drift = levels
    half_cosine = 1.0 - 0.5 * math.dist(before.q, after.q) ** 2
    rate_2 = 4.0 * max(1.0 - half_cosine**2, 0.0) / h_s**2
    acceleration_2 = (math.dist(before.velocity_mps, after.velocity_mps) / h_s) ** 2
    densities = (
        0.0 if is_resting else gyro,
        gyro_dynamic * rate_2,
        accel,
        accel_dynamic * acceleration_2,
        0.0,
        walk,
        walk_up,
        drift,
        1.0,
    )
    added: Array = np.array(densities)[:, None] * (h_s * _pattern(layout))
    added[noise.OTHER, _GYRO_BIAS] += (
        h_s * BIAS_SHARE_PER_RTS**2 * rot.dot(gyro_bias_radps, gyro_bias_radps)
    )
    # The second-order terms of the attitude's error are large just after the start, and would be
    # taken for a bias. The factors come from the fourth moments of a Gaussian error.
    east, north, heading = variances[_ATTITUDE]
    second_order = 0.75 * heading * acceleration_2 + STANDARD_GRAVITY_MPS2**2 / 8.0 * (east + north)
    added[noise.OTHER, _LEVEL_VELOCITY] = SECOND_ORDER_S * h_s * heading * second_order
    # A tilt error of either sign lowers the vertical force, and without fixes that adds up.
    gravity_loss = 0.5 * STANDARD_GRAVITY_MPS2**2 * (east**2 + north**2)
    correlation_s = min(2.0 * coasted_s, MAX_GRAVITY_LOSS_S)
    added[noise.OTHER, _VELOCITY.start + UP] = correlation_s * h_s * gravity_loss
    speed_2 = rot.dot(after.velocity_mps, after.velocity_mps)
    if missing.accelerometer:
        added[noise.OTHER, _VELOCITY] += h_s * UNMEASURED_MPS2_RTHZ**2
        added[noise.OTHER, _POSITION.start + UP] += h_s * SLOPE_LIFE_S * SLOPE_RAD**2 * speed_2
    if missing.gyro and not is_resting:
        skid_2 = SKID_S * (SKID_SHARE**2 * rate_2 + SKID_RADPM**2 * speed_2)
        unmeasured_2 = missing.turn_rate * TURN_S * USUAL_TURN_RADPS**2
        added[noise.OTHER, HEADING] += h_s * (skid_2 + unmeasured_2)
    return added


@cache
def shared_noise(layout: Layout) -> tuple[tuple[int, int, int], ...]:
    """Each source that drives two states with the very same noise, and those two."""
    wander = layout.at.get(states.FIX_WANDER)
    pairs = enumerate(_DRIFTED, wander.start) if wander else ()
    return tuple((noise.WALK, position, own) for own, (position, _) in pairs)


@cache
def _pattern(layout: Layout) -> Array:
    """Which states each source of noise drives, per unit of its density."""
    pattern = np.zeros((noise.SOURCES, layout.size))
    pattern[[noise.GYRO, noise.GYRO_DYNAMIC], _ATTITUDE] = 1.0
    pattern[[noise.ACCEL, noise.ACCEL_DYNAMIC], _VELOCITY] = 1.0
    pattern[noise.GYRO, _GYRO_BIAS] = GYRO_WALK_S**-2
    pattern[noise.ACCEL, _ACCEL_BIAS] = ACCEL_WALK_S**-2
    pattern[noise.WALK, _LEVEL_POSITION] = pattern[noise.WALK_UP, _POSITION.start + UP] = 1.0
    pattern[noise.DRIFT, _FIX_DRIFT] = 2.0 / DRIFT_MEMORY_S
    if wander := layout.at.get(states.FIX_WANDER):
        pattern[noise.WALK, wander] = 1.0
    for block, at in layout.at.items():
        pattern[noise.OTHER, at] = block.walk_per_rts**2
    return pattern
