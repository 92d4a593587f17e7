"""Where the sensors sit on the base: from parameters, or else from static transforms."""

import math

from ...config import Config
from ...config.parameter import AUTO
from ...core import rotation as rot
from ...core.measurements import Chassis
from ...core.rotation import IDENTITY, ZERO, Quaternion, Vector
from ...samples import StaticTransform
from .ledger import Ledger

Transform = tuple[Vector, Quaternion]
MAX_FRAMES = 1000
MAX_OFFSET_M = 1000.0


class FrameTree:
    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Transform]] = {}

    def add(self, edge: StaticTransform) -> bool:
        parent, child = edge.parent.lstrip("/"), edge.child.lstrip("/")
        sound = (
            math.hypot(*edge.translation_m) < MAX_OFFSET_M
            and abs(math.hypot(*edge.q_parent_child) - 1.0) < 0.1
            and child not in self._ancestors(parent)
            and (child in self._parents or len(self._parents) < MAX_FRAMES)
        )
        if sound:
            self._parents[child] = (
                parent,
                (edge.translation_m, rot.normalised(edge.q_parent_child)),
            )
        return sound

    def lookup(self, parent: str, child: str) -> Transform | None:
        """The pose of ``child`` in ``parent``."""
        above_parent = self._ancestors(parent.lstrip("/"))
        for frame, (child_m, q_frame_child) in self._ancestors(child.lstrip("/")).items():
            if frame in above_parent:
                parent_m, q_frame_parent = above_parent[frame]
                q = rot.inverse(q_frame_parent)
                return rot.rotate(q, rot.subtract(child_m, parent_m)), rot.multiply(
                    q, q_frame_child
                )
        return None

    def _ancestors(self, frame: str) -> dict[str, Transform]:
        """The frame's pose in itself and in each frame above it."""
        position_m, q = ZERO, IDENTITY
        poses = {frame: (position_m, q)}
        while frame in self._parents:
            frame, (offset_m, turn) = self._parents[frame]
            position_m, q = rot.add(offset_m, rot.rotate(turn, position_m)), rot.multiply(turn, q)
            poses[frame] = (position_m, q)
        return poses


class Mounting:
    def __init__(self, config: Config, ledger: Ledger) -> None:
        self.tree = FrameTree()
        self.imu_frame = ""
        self.imu_offset_m, self.q_base_imu = ZERO, IDENTITY
        self.chassis = Chassis(IDENTITY, ZERO)
        self._config, self._ledger = config, ledger
        self._unplaced: dict[str, str] = {}
        self._levers: dict[str, Vector] = {}
        self.place_imu("")

    def add(self, edge: StaticTransform) -> None:
        if self.tree.add(edge):
            self.place_imu(self.imu_frame)
        else:
            self._ledger.name(
                "bad_transform",
                f"The static transform from {edge.parent!r:.60} to {edge.child!r:.60} is ignored: "
                "it needs a finite offset and a unit quaternion, and must not close a loop.",
            )

    def place_imu(self, frame_id: str) -> None:
        offset_m, rpy_rad = self._config["imu.offset"], self._config["imu.rpy"]
        found_m, q = self._find("imu", frame_id, needed=rpy_rad == AUTO)
        self.imu_frame = frame_id
        self.imu_offset_m = found_m if offset_m == AUTO else offset_m
        self.q_base_imu = q if rpy_rad == AUTO else rot.from_rpy(*rpy_rad)
        self.chassis = Chassis(rot.inverse(self.q_base_imu), self._lever_m(ZERO))
        self._levers = {}

    def antenna_lever_m(self, frame_id: str) -> Vector:
        if frame_id not in self._levers:
            offset_m = self._config["gnss.offset"]
            found_m, _ = self._find("gnss", frame_id, needed=offset_m == AUTO)
            self._levers = {frame_id: self._lever_m(found_m if offset_m == AUTO else offset_m)}
        return self._levers[frame_id]

    def to_imu_axes(self, vector: Vector, frame_id: str) -> Vector:
        """Without a transform, the sensor is taken to share the IMU's axes."""
        found = frame_id != self.imu_frame and self.tree.lookup(
            self._config["base_frame"], frame_id
        )
        if not found:
            return vector
        return rot.rotate(self.chassis.q_imu_base, rot.rotate(found[1], vector))

    def name_missing(self) -> None:
        """Call once the transforms have had time to arrive."""
        for sensor, frame_id in self._unplaced.items():
            what, cure = (
                ("IMU", "imu.rpy and imu.offset") if sensor == "imu" else ("antenna", "gnss.offset")
            )
            self._ledger.name(
                f"{sensor}_mounting",
                f"No static transform leads from {self._config['base_frame']!r} to the {what}'s "
                f"frame {frame_id!r:.60}, so the two are taken to coincide. Publish one on "
                f"/tf_static, or set {cure}.",
            )

    def _find(self, sensor: str, frame_id: str, needed: bool) -> Transform:
        found = self.tree.lookup(self._config["base_frame"], frame_id)
        if found is None and needed and frame_id:
            self._unplaced[sensor] = frame_id
        else:
            self._unplaced.pop(sensor, None)
            self._ledger.clear(f"{sensor}_mounting")
        return found or (ZERO, IDENTITY)

    def _lever_m(self, offset_m: Vector) -> Vector:
        return rot.rotate(rot.inverse(self.q_base_imu), rot.subtract(offset_m, self.imu_offset_m))
