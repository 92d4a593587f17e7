"""Mountings that come on ``/tf``, as those of a URDF's joints and of some drivers do.

Most of that topic is motion. Only the transforms between a sensor's frame and the robot's own tree
are taken, and each as it first was.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from ...geometry import rotation as rot
from ...geometry.static_tree import MAX_FRAMES, StaticTransform
from ...sensors.common.reporter import Notice

_MAX_SHIFT_M, _MAX_TURN_RAD = 0.02, 0.02  # a suspension's give; less harms no estimate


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
        """A transform from ``/tf``."""
        child = edge.child.lstrip("/")
        if child in self._taken and _has_moved(self._fixed[child], edge):
            self._on_notice(
                Notice(
                    "tf_moving",
                    f"{child!r:.60} moves on /tf, but carries a sensor, whose mounting is taken to "
                    "be fixed as it first was: use a sensor that is fixed to the base",
                )
            )
        _remember(self._on_tf, edge)

    def unconnected(self, frames: Iterable[str | None]) -> set[str]:
        """Those of these sensors' frames that no fixed transforms join to the base."""
        names = {
            frame.lstrip("/") for frame in (*frames, *self._configured_frames) if frame
        } - self._world_frames
        return {name for name in names if self._path(name) != []}

    def take(self, frames: Iterable[str | None]) -> list[StaticTransform]:
        """The transforms that place these frames, and that have not been given before."""
        taken = []
        for frame in sorted(self.unconnected(frames)):
            for edge in self._path(frame) or ():
                _remember(self._fixed, edge)
                self._taken.add(edge.child.lstrip("/"))
                taken.append(edge)
        return taken

    def _path(self, frame: str) -> list[StaticTransform] | None:
        """The transforms from ``/tf`` on the way up to the base's tree; None if there is none."""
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
