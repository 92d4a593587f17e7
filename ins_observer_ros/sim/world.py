"""Places a trajectory on the Earth, which is modelled as an ellipsoid that does not rotate."""

import math

import numpy as np

from ..geometry import rotation
from ..geometry.geodesy import STANDARD_GRAVITY_MPS2, LocalFrame, normal_gravity_mps2
from ..geometry.rotation import IDENTITY, UP, ZERO, Array, Vector
from .columns import about, cross, inverse, log, multiply, rotate, stack
from .trajectories import Trajectory

# The steps of numerical differentiation and integration. Both are much shorter than a manoeuvre.
_DIFFERENCE_S = 1e-4
_INTEGRATION_S = 0.02


class World:
    """The motion of points on the base, in ``map``. Without a ``map_frame`` the Earth is flat."""

    def __init__(
        self,
        trajectory: Trajectory,
        map_frame: LocalFrame | None,
        start_m: Vector,
        start_yaw_rad: float,
    ) -> None:
        self.map_frame = map_frame
        self._trajectory = trajectory
        self._start_map_m = start_m
        self._q_map_start = rotation.exp((0.0, 0.0, start_yaw_rad))
        if map_frame is not None:
            # Far from the datum, the ground curves away from the map's plane. The vehicle must
            # start on the ground and level with it.
            latitude_deg, longitude_deg, _ = map_frame.to_geodetic(start_m)
            site = LocalFrame(latitude_deg, longitude_deg, map_frame.origin[2] + start_m[2])
            q_map_site = rotation.multiply(map_frame.q_local_ecef, site.q_ecef_local)
            self._start_map_m = map_frame.to_local(*site.origin)
            self._q_map_start = rotation.multiply(q_map_site, self._q_map_start)

    def q_map_base(self, t_s: Array) -> Array:
        return multiply(self._q_map_start, self._trajectory(t_s)[1])

    def rate_base_radps(self, t_s: Array) -> Array:
        before, after = (
            self._trajectory(t_s - _DIFFERENCE_S)[1],
            self._trajectory(t_s + _DIFFERENCE_S)[1],
        )
        return log(multiply(inverse(before), after)) / (2.0 * _DIFFERENCE_S)

    def position_m(self, t_s: Array, offset_m: Vector = ZERO) -> Array:
        """Integrates the velocity by Simpson's rule along a grid, then on to each given time."""
        index = (t_s / _INTEGRATION_S).astype(int)
        grid_s = _INTEGRATION_S * np.arange(index.max(initial=0) + 1)
        steps_m = np.pad(self._displacement_m(grid_s[:-1], grid_s[1:]), ((0, 0), (1, 0)))
        position_m = np.cumsum(steps_m, axis=1)[:, index] + self._displacement_m(grid_s[index], t_s)
        position_m += rotate(self._trajectory(t_s)[1], offset_m)
        return rotate(self._q_map_start, position_m) + stack(*self._start_map_m)[:, None]

    def velocity_mps(self, t_s: Array, offset_m: Vector = ZERO) -> Array:
        velocity_mps, q = self._trajectory(t_s)
        if any(offset_m):
            velocity_mps = velocity_mps + rotate(q, cross(self.rate_base_radps(t_s), offset_m))
        return rotate(self._q_map_start, velocity_mps)

    def acceleration_mps2(self, t_s: Array, offset_m: Vector) -> Array:
        after_mps = self.velocity_mps(t_s + _DIFFERENCE_S, offset_m)
        return (after_mps - self.velocity_mps(t_s - _DIFFERENCE_S, offset_m)) / (2 * _DIFFERENCE_S)

    def q_map_enu(self, position_m: Array) -> Array:
        """The orientation in ``map`` of the local east-north-up frame at each position."""
        if self.map_frame is None:
            return np.array(IDENTITY)[:, None]
        latitude, longitude, _ = np.radians(self.map_frame.to_geodetic_rows(position_m.T).T)
        right = 0.5 * math.pi
        q_ecef_enu = multiply(about(2, right + longitude), about(0, right - latitude))
        return multiply(self.map_frame.q_local_ecef, q_ecef_enu)

    def gravity_mps2(self, position_m: Array) -> Array:
        size: Array | float = STANDARD_GRAVITY_MPS2
        if self.map_frame is not None:
            places = self.map_frame.to_geodetic_rows(position_m.T).tolist()
            size = np.array([normal_gravity_mps2(place[0], place[2]) for place in places])
        return -size * rotate(self.q_map_enu(position_m), UP)

    @property
    def latitude_deg(self) -> float:
        """The latitude of the start. A flat Earth is taken to be at 45 degrees north."""
        return self.map_frame.to_geodetic(self._start_map_m)[0] if self.map_frame else 45.0

    def _displacement_m(self, start_s: Array, end_s: Array) -> Array:
        first, middle, last = (
            self._trajectory(t)[0] for t in (start_s, (start_s + end_s) / 2, end_s)
        )
        return (end_s - start_s) / 6.0 * (first + 4.0 * middle + last)
