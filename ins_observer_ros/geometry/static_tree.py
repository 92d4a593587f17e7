"""The static transforms received so far, as a tree of bounded size."""

import math
from typing import NamedTuple

from . import rotation as rot
from .rotation import IDENTITY, ZERO, Quaternion, Vector

Transform = tuple[Vector, Quaternion]
MAX_FRAMES = 1000  # only limits the memory; a robot has tens of frames
MAX_OFFSET_M = 1000.0  # longer than any vehicle
NORM_TOLERANCE = 0.1  # accepts a quaternion that was typed with one decimal


class StaticTransform(NamedTuple):
    """The pose of frame ``child`` in frame ``parent``, as on ``/tf_static``."""

    parent: str
    child: str
    translation_m: Vector
    q_parent_child: Quaternion


class StaticTree:
    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Transform]] = {}

    def __len__(self) -> int:
        return len(self._parents)

    def add(self, edge: StaticTransform) -> bool:
        """Returns False if the transform is implausible, would close a loop, or does not fit."""
        parent, child = edge.parent.lstrip("/"), edge.child.lstrip("/")
        is_valid = (
            math.hypot(*edge.translation_m) < MAX_OFFSET_M
            and abs(math.hypot(*edge.q_parent_child) - 1.0) < NORM_TOLERANCE
            and child not in self._ancestors(parent)
            and (child in self._parents or len(self._parents) < MAX_FRAMES)
        )
        if is_valid:
            transform = (edge.translation_m, rot.normalised(edge.q_parent_child))
            self._parents[child] = (parent, transform)
        return is_valid

    def lookup(self, parent: str, child: str) -> Transform | None:
        """The pose of ``child`` in ``parent``."""
        above_parent = self._ancestors(parent.lstrip("/"))
        for frame, (child_m, q_frame_child) in self._ancestors(child.lstrip("/")).items():
            if frame in above_parent:
                parent_m, q_frame_parent = above_parent[frame]
                q = rot.inverse(q_frame_parent)
                offset_m = rot.rotate(q, rot.subtract(child_m, parent_m))
                return offset_m, rot.multiply(q, q_frame_child)
        return None

    def _ancestors(self, frame: str) -> dict[str, Transform]:
        """The pose of ``frame`` in itself and in each of its ancestors."""
        position_m, q = ZERO, IDENTITY
        poses = {frame: (position_m, q)}
        while frame in self._parents:
            frame, (offset_m, turn) = self._parents[frame]
            position_m, q = rot.add(offset_m, rot.rotate(turn, position_m)), rot.multiply(turn, q)
            poses[frame] = (position_m, q)
        return poses
