"""Local positions, from motion capture or UWB. They measure a tracked point in ``map``:

position = p + R lever
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..estimator.observations import Bearing
from ..geometry import rotation as rot
from ..geometry.axes import PLAIN, axes_matrix, converter
from ..geometry.rotation import FORWARD, IDENTITY, ZERO, Quaternion, Vector
from ..parameter import Parameter
from .common import columns, fields
from .common.fixes import MAX_DISTANCE_M, FixSource
from .common.sensor import Context, ReadRow
from .heading import Yaw

HEADING_SD_RAD = 0.02  # The axes of a tracked body are aligned by eye, to about a degree.
UNITS_M = {"m": 1.0, "cm": 0.01, "mm": 0.001}
MIN_SD_M = 1e-4  # This is the best accuracy of motion capture.


class PositionFix(NamedTuple):
    """A position in ``map`` (motion capture, UWB). ``frame_id`` is the tracked point's frame.

    If static transforms link ``parent_frame_id`` to ``map``, the position is in that frame instead.
    """

    stamp_ns: int
    position_map_m: Vector
    sd_map_m: Vector | None = None
    frame_id: str = ""
    arrival_ns: int | None = None
    q_map_frame: Quaternion | None = None
    parent_frame_id: str = ""


def _from_point(m: Any, arrival_ns: int) -> Sequence[PositionFix]:
    point_m, parent = fields.vector(m.point), m.header.frame_id
    return (PositionFix(fields.stamp_ns(m), point_m, None, "", arrival_ns, None, parent),)


def _from_pose(m: Any, arrival_ns: int) -> Sequence[PositionFix]:
    pose = fields.innermost(m, "pose")
    sd = fields.deviations(m.pose.covariance, 6) if hasattr(m.pose, "covariance") else None
    tracked_frame = getattr(m, "child_frame_id", "")  # Only Odometry has this field.
    position_m, q = fields.vector(pose.position), fields.quaternion(pose.orientation)
    rest = (arrival_ns, q, m.header.frame_id)
    return (PositionFix(fields.stamp_ns(m), position_m, sd, tracked_frame, *rest),)


class LocalPosition(FixSource):
    name = file = "position"
    noun = "the positions"
    sample = PositionFix
    messages = {
        "point": ("geometry_msgs/msg/PointStamped", _from_point),
        "pose": (fields.POSE_STAMPED, _from_pose),
        "pose_with_covariance": (fields.POSE_WITH_COVARIANCE, _from_pose),
        "odometry": (fields.ODOMETRY, _from_pose),
    }
    parameters = (
        Parameter("position.type", "none", "Take positions of this type in place of GNSS fixes.",
                  choices=("none", *messages)),
        Parameter("position.topic", "position", "Topic of the positions."),
        Parameter("position.default_sd", 0.05, "Standard deviation of positions that report none.",
                  "m", (0.0001, 100.0), live=True),
        Parameter("position.unit", "m", "Unit of the positions.", choices=tuple(UNITS_M)),
        Parameter("position.axes", PLAIN, 'The axes of the positions that are x, y and up: '
                  '"x -z y" for a tracker whose y is up.', is_axes=True),
        Parameter("position.use_orientation", False, "Also use the heading of the poses.",
                  live=True),
    )  # fmt: skip
    other_sources = {
        "orientation": "Align the tracked body's axes with the base's, or publish the transform."
    }
    columns = (
        *columns.PLACE,
        *columns.deviations("x", "y", "z"),
        *(column._replace(required=False) for column in columns.ORIENTATION),
    )

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        axes = context.config["position.axes"]
        self._unit_m = UNITS_M[context.config["position.unit"]]
        self._in_map = converter(axes, self._unit_m)
        self._turn_in_map = converter(axes, float(np.linalg.det(axes_matrix(axes))))

    @staticmethod
    def fill(message: Any, sample: PositionFix, config: Mapping[str, Any]) -> None:
        message.header.frame_id = sample.parent_frame_id or config["map_frame"]
        if hasattr(message, "child_frame_id"):
            message.child_frame_id = sample.frame_id
        if hasattr(message, "point"):
            fields.fill(message.point, sample.position_map_m)
        else:
            pose = fields.innermost(message, "pose", sample.sd_map_m)
            fields.fill(pose.position, sample.position_map_m)
            fields.fill(pose.orientation, sample.q_map_frame or IDENTITY)

    @staticmethod
    def row_reader(names: list[str]) -> ReadRow:
        sd = columns.optional_vector(names, "sdx", "sdy", "sdz")
        has_q = names[-4:] == ["qx", "qy", "qz", "qw"]

        def read(stamp_ns: int, v: list[float], arrival_ns: int | None) -> PositionFix:
            q = (v[-4], v[-3], v[-2], v[-1]) if has_q else None
            return PositionFix(stamp_ns, (v[0], v[1], v[2]), sd(v), "", arrival_ns, q)

        return read

    def check_values(self, sample: PositionFix) -> str | None:
        return None if all(map(math.isfinite, sample.position_map_m)) else "not_finite"

    def _locate(self, fix: PositionFix, time_ns: int) -> tuple[Vector, Vector] | str:
        origin_m, q_map_parent = self._parent(fix)
        position_m = rot.add(origin_m, rot.rotate(q_map_parent, self._in_map(fix.position_map_m)))
        if math.hypot(*position_m) > MAX_DISTANCE_M:
            return self._warn_too_far("Subtract an origin from the positions.")
        sd_m = fix.sd_map_m
        if sd_m and q_map_parent == IDENTITY:
            signs = self._in_map((1.0, 1.0, 1.0))
            x, y, z = (
                math.copysign(1.0, s) * sd for s, sd in zip(signs, self._in_map(sd_m), strict=True)
            )
            sd_m = (x, y, z)
        elif sd_m:
            sd_m = (self._unit_m * max(sd_m),) * 3
        sd_m = self._resolve_deviations(sd_m, "position.default_sd", 1.0, MIN_SD_M)
        return self._earth.to_world(position_m, IDENTITY)[0], sd_m

    def _parent(self, fix: PositionFix) -> tuple[Vector, Quaternion]:
        map_frame, parent = self.context.config["map_frame"], fix.parent_frame_id
        tree = self.context.mounting.tree
        found = parent not in ("", map_frame) and tree.lookup(map_frame, parent)
        return found or (ZERO, IDENTITY)

    def _heading(self, fix: PositionFix) -> Yaw | None:
        q, mounting = fix.q_map_frame, self.context.mounting
        if not (self.context.config["position.use_orientation"] and q and rot.is_rotation(q)):
            return None
        q = rot.multiply(self._parent(fix)[1], rot.normalised((*self._turn_in_map(q[:3]), q[3])))
        placed = fix.frame_id and mounting.pose_of(fix.frame_id)
        q_map_base = rot.multiply(q, rot.inverse(placed[1])) if placed else q
        x, y, _ = rot.rotate(self._earth.to_world(ZERO, q_map_base)[1], FORWARD)
        forward = rot.rotate(mounting.chassis.q_imu_base, FORWARD)
        return Yaw(Bearing(forward, math.atan2(y, x), HEADING_SD_RAD**2), "orientation")
