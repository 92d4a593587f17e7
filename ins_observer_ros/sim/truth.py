"""The true state of a simulated run, and the errors of estimates against it."""

from collections.abc import Iterable
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from ..geometry import rotation
from ..geometry.geodesy import LocalFrame
from ..geometry.rotation import IDENTITY, ZERO, Array, Vector
from ..navigation.estimate import Estimate
from .columns import inverse, log, multiply, rotate


@dataclass(frozen=True)
class EstimateErrors:
    """Errors (estimate minus truth) and the standard deviations that the estimates report.

    There is one row for each estimate, in the estimate's ``map`` frame.
    """

    t_s: Array
    status: NDArray[np.str_]
    position_m: Array
    velocity_mps: Array
    attitude_rad: Array
    """Rotation vectors. The last column is the heading error."""
    sd_position_m: Array
    sd_velocity_mps: Array
    sd_attitude_rad: Array

    def between(self, start_s: float, end_s: float = np.inf) -> "EstimateErrors":
        rows = (self.t_s >= start_s) & (self.t_s < end_s)
        return EstimateErrors(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass(frozen=True)
class Truth:
    """The true state of the base frame, with one row for each IMU sample, and the IMU's biases."""

    stamp_ns: NDArray[np.int64]
    t_s: Array
    position_map_m: Array
    velocity_map_mps: Array
    q_map_base: Array
    rate_base_radps: Array
    gyro_bias_radps: Vector
    accel_bias_mps2: Vector
    map_frame: LocalFrame | None

    def errors(self, estimates: Iterable[Estimate | None]) -> EstimateErrors:
        """Compares each estimate with the true state at the nearest stamp.

        The truth is first moved to the ``map`` frame of the last estimate, whose datum may differ.
        """
        rows = [estimate for estimate in estimates if estimate is not None]
        t_s = 1e-9 * (np.array([row.stamp_ns for row in rows]) - self.stamp_ns[0])
        index = np.searchsorted(0.5 * (self.t_s[:-1] + self.t_s[1:]), t_s)
        q_estimated_true, origin_m, estimated_frame = IDENTITY, ZERO, rows[-1].map_frame
        if estimated_frame and self.map_frame:
            q_estimated_true = rotation.multiply(
                estimated_frame.q_local_ecef, self.map_frame.q_ecef_local
            )
            origin_m = estimated_frame.to_local(*self.map_frame.origin)
        position_m = rotate(q_estimated_true, self.position_map_m[index].T).T + origin_m
        velocity_mps = rotate(q_estimated_true, self.velocity_map_mps[index].T).T
        q_base_map = inverse(multiply(q_estimated_true, self.q_map_base[index].T))
        return EstimateErrors(
            t_s,
            np.array([row.status.value for row in rows]),
            np.array([row.position_map_m for row in rows]) - position_m,
            np.array([row.velocity_map_mps for row in rows]) - velocity_mps,
            log(multiply(np.array([row.q_map_base for row in rows]).T, q_base_map)).T,
            np.array([row.uncertainty.sd_position_m for row in rows]),
            np.array([row.uncertainty.sd_velocity_mps for row in rows]),
            np.array([row.uncertainty.sd_attitude_rad for row in rows]),
        )
