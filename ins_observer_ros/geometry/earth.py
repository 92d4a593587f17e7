"""The positions of the ``world`` and ``map`` frames on the Earth.

The estimator works in ``world``, which is east-north-up at or near the first fix, so that its z
axis is the local vertical. ``map`` is east-north-up at the datum. Moving the datum changes only the
transform between the two.
"""

import math

from . import rotation as rot
from .geodesy import STANDARD_GRAVITY_MPS2, LocalFrame, normal_gravity_mps2, q_ecef_enu
from .rotation import IDENTITY, ZERO, Quaternion, Vector

# Within this distance, the local verticals differ by less than 0.05 degrees.
SAME_VERTICAL_M = 5000.0


class Earth:
    def __init__(self, datum: Vector | None) -> None:
        """``datum`` is the latitude, longitude and altitude of ``map``, if they are given."""
        self.map_frame: LocalFrame | None = None
        self.world_frame: LocalFrame | None = None
        """It stays None if the positions are Cartesian, because those are already in ``map``."""
        self.place: Vector | None = None
        """Latitude, longitude and altitude of the latest fix."""
        self.q_world_enu: Quaternion = IDENTITY
        """The orientation of the east-north-up frame at ``place``."""
        self.gravity_world_mps2: Vector = (0.0, 0.0, -STANDARD_GRAVITY_MPS2)
        self.map_from_world: tuple[Quaternion, Vector] | None = None
        """The rotation and translation from ``world`` to ``map``, or None if they are the same."""
        self.has_given_datum = False
        if datum:
            self.set_datum(*datum)

    def set_datum(self, latitude_deg: float, longitude_deg: float, altitude_m: float) -> None:
        self.map_frame = LocalFrame(latitude_deg, longitude_deg, altitude_m)
        self.has_given_datum = True
        if self.world_frame is None:
            self.gravity_world_mps2 = (0.0, 0.0, -normal_gravity_mps2(latitude_deg, altitude_m))
        self._update_map_from_world()

    def anchor(self, place: Vector) -> None:
        """Sets the origin of ``world`` for a first fix, and of ``map`` unless a datum was given."""
        self.world_frame = LocalFrame(*place)
        if not (self.map_frame and self.has_given_datum):
            self.map_frame = self.world_frame
        elif math.hypot(*self.map_frame.to_local(*place)[:2]) < SAME_VERTICAL_M:
            self.world_frame = self.map_frame
        self._update_map_from_world()

    def move_to(self, place: Vector) -> Vector:
        """Updates ``place``, gravity and the local axes to a fix. Returns the fix in ``world``."""
        assert self.world_frame is not None
        latitude_deg, longitude_deg, altitude_m = self.place = place
        self.q_world_enu = rot.multiply(
            self.world_frame.q_local_ecef, q_ecef_enu(latitude_deg, longitude_deg)
        )
        down_mps2 = (0.0, 0.0, -normal_gravity_mps2(latitude_deg, altitude_m))
        self.gravity_world_mps2 = rot.rotate(self.q_world_enu, down_mps2)
        return self.world_frame.to_local(*place)

    def yaw_in_world(self, yaw_enu_rad: float) -> float:
        x, y, _ = rot.rotate(self.q_world_enu, (math.cos(yaw_enu_rad), math.sin(yaw_enu_rad), 0.0))
        return math.atan2(y, x)

    def to_map(self, position_world_m: Vector) -> Vector:
        q_map_world, origin_m = self.map_from_world or (IDENTITY, ZERO)
        return rot.add(origin_m, rot.rotate(q_map_world, position_world_m))

    def to_world(self, position_map_m: Vector, q_map_body: Quaternion) -> tuple[Vector, Quaternion]:
        q_map_world, origin_m = self.map_from_world or (IDENTITY, ZERO)
        q_world_map = rot.inverse(q_map_world)
        position_m = rot.rotate(q_world_map, rot.subtract(position_map_m, origin_m))
        return position_m, rot.multiply(q_world_map, q_map_body)

    def _update_map_from_world(self) -> None:
        self.map_from_world = None
        if self.world_frame and self.map_frame and self.world_frame is not self.map_frame:
            self.map_from_world = (
                rot.multiply(self.map_frame.q_local_ecef, self.world_frame.q_ecef_local),
                self.map_frame.to_local(*self.world_frame.origin),
            )
