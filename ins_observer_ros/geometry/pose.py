"""Rigid poses. ``a_b`` names the pose of frame ``b`` in frame ``a``."""

from typing import NamedTuple

from . import rotation
from .rotation import Quaternion, Vector


class Pose(NamedTuple):
    position_m: Vector
    q: Quaternion

    def then(self, other: "Pose") -> "Pose":
        """``a_b.then(b_c)`` is ``a_c``."""
        return Pose(
            rotation.add(self.position_m, rotation.rotate(self.q, other.position_m)),
            rotation.multiply(self.q, other.q),
        )

    def inverse(self) -> "Pose":
        q = rotation.inverse(self.q)
        return Pose(rotation.scaled(rotation.rotate(q, self.position_m), -1.0), q)

    def interpolated(self, other: "Pose", fraction: float) -> "Pose":
        """Interpolates towards ``other``, along a straight line and by the shortest rotation."""
        turn_rad = rotation.log(rotation.multiply(rotation.inverse(self.q), other.q))
        shift_m = rotation.subtract(other.position_m, self.position_m)
        return Pose(
            rotation.add(self.position_m, shift_m, fraction),
            rotation.multiply(self.q, rotation.exp(rotation.scaled(turn_rad, fraction))),
        )

    def flattened(self) -> "Pose":
        """This pose with its height, roll and pitch set to zero."""
        x, y, _ = self.position_m
        return Pose((x, y, 0.0), rotation.exp((0.0, 0.0, rotation.to_rpy(self.q)[2])))

    def with_height_and_tilt_of(self, other: "Pose") -> "Pose":
        """This horizontal position and yaw, with the height, roll and pitch of ``other``."""
        return self.flattened().then(other.flattened().inverse()).then(other)


class Edge(NamedTuple):
    """One transform of the TF tree."""

    stamp_ns: int
    parent: str
    child: str
    pose: Pose
