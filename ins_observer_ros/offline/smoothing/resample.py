"""The fifth pass: interpolates between keyframes, to give an estimate at each IMU sample.

The IMU is integrated from one keyframe to the next. The difference that remains there is
distributed linearly over the time between them.
"""

from collections.abc import Sequence

import numpy as np

from ...estimator.states import ATTITUDE, HEADING, INERTIAL, POSITION, UP
from ...geometry import rotation as rot
from ...geometry.rotation import IDENTITY, ZERO, add, subtract
from ...geometry.strapdown import PlainMotion, Step, integrate
from ...navigation.estimate import Estimate, Status, Uncertainty
from ...navigation.predictor import (
    COASTING_AFTER_S,
    FOUND_BELOW_RAD,
    KEPT_BELOW_RAD,
    RATE_VARIANCE_RAD2PS2,
)
from .forward import Keyframe
from .recording import ImuReading, OutputFrames

_LEVEL_POSITION = INERTIAL.indices(POSITION)[:UP]
_new = tuple.__new__  # This builds a named tuple in half the usual time.


def status_at(keyframe: Keyframe, before: Status, max_position_sd_m: float) -> Status:
    if not keyframe.has_world_position:
        return Status.WAITING
    if max(keyframe.covariance.diagonal()[_LEVEL_POSITION].tolist()) > max_position_sd_m**2:
        return Status.LOST
    if keyframe.nearest_fix_s > COASTING_AFTER_S:
        return Status.COASTING
    limit_rad = KEPT_BELOW_RAD if before is Status.NAVIGATING else FOUND_BELOW_RAD
    has_heading = keyframe.covariance[HEADING, HEADING] < limit_rad**2
    return Status.NAVIGATING if has_heading else Status.HEADING_UNKNOWN


def estimates_between(
    start: Keyframe,
    end: Keyframe | None,
    samples: Sequence[ImuReading],
    status: Status,
    frames: OutputFrames,
) -> list[Estimate]:
    """The first and last of ``samples`` lie just outside the keyframes, and get no estimate."""
    motions = _motions(start, end, samples)
    if frames.map_from_world and start.has_world_position:
        turn, origin_m = frames.map_from_world
        motions = [
            (rot.multiply(turn, q), rot.rotate(turn, v), add(origin_m, rot.rotate(turn, p)))
            for q, v, p in motions
        ]
    (q, velocity, _), (q_imu_base, lever_m) = motions[0], frames.chassis
    covariance = 0.5 * (start.covariance + (end or start).covariance)
    if lever_m != ZERO:
        shift = np.eye(len(covariance))
        shift[INERTIAL.at[POSITION], INERTIAL.at[ATTITUDE]] = -rot.skew(rot.rotate(q, lever_m))
        covariance = shift @ covariance @ shift.T
    q_trim = rot.multiply(rot.exp((0.0, 0.0, start.mounting_yaw_rad)), frames.q_base_level)
    q_imu_base = rot.multiply(q_imu_base, q_trim)
    q_map_base, q_base_imu = rot.multiply(q, q_imu_base), rot.inverse(q_imu_base)
    uncertainty = Uncertainty(covariance, q_map_base, velocity, RATE_VARIANCE_RAD2PS2)
    uncertainty.is_dead_reckoned = start.is_dead_reckoned
    has_position = start.has_world_position or start.is_dead_reckoned
    _, gyro_bias, accel_bias = start.state
    is_mounted, estimates = (q_imu_base, lever_m) != (IDENTITY, ZERO), []
    for (time_ns, rate, force), (q, velocity, position) in zip(samples[1:], motions, strict=False):
        rate, force = subtract(rate, gyro_bias), subtract(force, accel_bias)
        if is_mounted:
            position = add(position, rot.rotate(q, lever_m))
            velocity = add(velocity, rot.rotate(q, rot.cross(rate, lever_m)))
            q = rot.multiply(q, q_imu_base)
            rate, force = rot.rotate(q_base_imu, rate), rot.rotate(q_base_imu, force)
        if not has_position:
            position = velocity = ZERO
        fields = (
            time_ns,
            status,
            position,
            velocity,
            q,
            rate,
            force,
            uncertainty,
            frames.map_frame,
        )
        estimates.append(_new(Estimate, fields))
    return estimates


def _motions(
    start: Keyframe, end: Keyframe | None, samples: Sequence[ImuReading]
) -> list[PlainMotion]:
    motion: PlainMotion
    motion, gyro_bias, accel_bias = start.state
    motions, at_ns, end_ns = [], start.time_ns, end.time_ns if end else samples[-1][0]
    _, (rx, ry, rz), (fx, fy, fz) = samples[0]
    for time_ns, (x, y, z), (u, v, w) in samples[1:]:
        time_ns = min(time_ns, end_ns)
        step: Step = (
            1e-9 * (time_ns - at_ns),
            0.5 * (rx + x), 0.5 * (ry + y), 0.5 * (rz + z),
            0.5 * (fx + u), 0.5 * (fy + v), 0.5 * (fz + w),
        )  # fmt: skip
        motion = integrate(motion, (step,), gyro_bias, accel_bias, start.gravity_mps2)
        motions.append(motion)
        at_ns, rx, ry, rz, fx, fy, fz = time_ns, x, y, z, u, v, w
    q, velocity, position = motions.pop()
    if end is None or end.has_world_position != start.has_world_position:
        return motions
    to_q, to_velocity, to_position = end.state.motion
    x, y, z = rot.log(rot.multiply(to_q, rot.inverse(q)))
    miss_mps, miss_m = subtract(to_velocity, velocity), subtract(to_position, position)
    shares = [(sample[0] - start.time_ns) / (end_ns - start.time_ns) for sample in samples[1:-1]]
    return [
        (rot.multiply(rot.exp((s * x, s * y, s * z)), q), add(v, miss_mps, s), add(p, miss_m, s))
        for s, (q, v, p) in zip(shares, motions, strict=True)
    ]
