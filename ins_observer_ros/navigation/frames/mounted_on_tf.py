"""Finds sensor mountings on ``/tf``, where a URDF's joints and some drivers publish them.

Most transforms on that topic describe motion. Only those that connect a sensor's frame to the
robot's static tree are used, and each keeps its first value.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from ...geometry import rotation as rot
from ...geometry.static_tree import MAX_FRAMES, StaticTransform
from ...sensors.common.reporter import Notice

# Empirical: a suspension moves this much, and less does not harm the estimate.
_MAX_SHIFT_M, _MAX_TURN_RAD = 0.02, 0.02


class MountedOnTf:
    def __init__(self, config: Mapping[str, Any], on_notice: Callable[[Notice], None]) -> None:
        self._base = config["base_frame"].lstrip("/")
        self._world_frames = {config[name].lstrip("/") for name in ("map_frame", "odom_frame")}
        self._configured_frames = [
            value for name, value in config.items() if name.endswith(".frame")
        ]
        self._on_notice = on_notice
        self._fixed: dict[str, StaticTransform] = {}
        self._on_tf: dict[str, StaticTransform] = {}
        self._taken: set[str] = set()

    def add_static(self, edge: StaticTransform) -> None:
        self._taken.discard(edge.child.lstrip("/"))
        _remember(self._fixed, edge)

    def add(self, edge: StaticTransform) -> None:
        """Stores a transform from ``/tf``, and warns if it moves a mounting that is in use."""
        child = edge.child.lstrip("/")
        if child in self._taken and _has_moved(self._fixed[child], edge):
            self._on_notice(
                Notice(
                    "tf_moving",
                    f"the frame {child!r:.60} moves on /tf, but a sensor is mounted on it. "
                    "Mountings must be fixed, so its first pose is used: use a sensor that is "
                    "fixed to the base",
                )
            )
        _remember(self._on_tf, edge)

    def unconnected(self, frames: Iterable[str | None]) -> set[str]:
        """The sensor frames that no chain of fixed transforms connects to the base."""
        names = {
            frame.lstrip("/") for frame in (*frames, *self._configured_frames) if frame
        } - self._world_frames
        return {name for name in names if self._path(name) != []}

    def take(self, frames: Iterable[str | None]) -> list[StaticTransform]:
        """Marks as fixed, and returns, the new transforms that connect these frames to the base."""
        taken = []
        for frame in sorted(self.unconnected(frames)):
            for edge in self._path(frame) or ():
                _remember(self._fixed, edge)
                self._taken.add(edge.child.lstrip("/"))
                taken.append(edge)
        return taken

    def _path(self, frame: str) -> list[StaticTransform] | None:
        """The transforms on ``/tf`` that connect a frame to the base's tree, or None."""
        tree = {self._base}
        root = self._base
        while root in self._fixed and (root := self._fixed[root].parent.lstrip("/")) not in tree:
            tree.add(root)
        path, passed = [], set(self._world_frames)
        while frame not in tree:
            edge = self._fixed.get(frame) or self._on_tf.get(frame)
            if edge is None or frame in passed:
                return None
            passed.add(frame)
            if frame not in self._fixed:
                path.append(edge)
            frame = edge.parent.lstrip("/")
        return path


def _remember(edges: dict[str, StaticTransform], edge: StaticTransform) -> None:
    child = edge.child.lstrip("/")
    if child in edges or len(edges) < MAX_FRAMES:
        edges[child] = edge


def _has_moved(old: StaticTransform, new: StaticTransform) -> bool:
    turn = rot.multiply(rot.inverse(old.q_parent_child), new.q_parent_child)
    is_turned = 2.0 * math.hypot(*turn[:3]) > _MAX_TURN_RAD
    return is_turned or math.dist(old.translation_m, new.translation_m) > _MAX_SHIFT_M
