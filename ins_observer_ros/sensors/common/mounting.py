"""The poses of the sensors on the base, from parameters or otherwise from static transforms."""

import math
from collections.abc import Mapping
from typing import Any

from ...estimator.states import Chassis
from ...geometry import rotation as rot
from ...geometry.rotation import IDENTITY, UP, ZERO, Quaternion, Vector
from ...geometry.static_tree import StaticTransform, StaticTree, Transform
from ...parameter import AUTO
from .reporter import InputReporter

TRANSFORM_WAIT_S = 3  # A transform may need a second or two to arrive, because of DDS discovery.
LEVEL_COSINE = 0.5  # No vehicle stays tilted by 60 degrees.
_SENSORS = {"imu": ("IMU", "imu.rpy and imu.offset"), "gnss": ("antenna", "gnss.offset")}


class Mounting:
    def __init__(self, config: Mapping[str, Any], reporter: InputReporter) -> None:
        self.tree = StaticTree()
        self.imu_frame = ""
        self.imu_offset_m, self.q_base_imu = ZERO, IDENTITY
        self.chassis = Chassis(IDENTITY, ZERO)
        self._config, self._reporter = config, reporter
        self.antenna_is_placed = False
        self.q_found: Quaternion | None = None
        """The IMU's mounting as estimated from the motion. It is used while none is given."""
        self._has_found_yaw = False
        self._checks = self._tilted_checks = 0
        self._unplaced: dict[str, str] = {}
        self._levers: dict[str, Vector] = {}
        self.place_imu("")

    @property
    def up_imu(self) -> Vector:
        """The base's z axis in the IMU's frame."""
        return rot.rotate(self.chassis.q_imu_base, UP)

    @property
    def imu_is_placed(self) -> bool:
        return "imu" not in self._unplaced

    @property
    def knows_forward(self) -> bool:
        return self.imu_is_placed or self.q_found is None or self._has_found_yaw

    def assume(self, q_base_imu: Quaternion | None, *, knows_forward: bool) -> None:
        self.q_found, self._has_found_yaw = q_base_imu, knows_forward
        self.place_imu(self.imu_frame)
        if q_base_imu and knows_forward:
            rpy_rad = [round(angle_rad, 4) + 0.0 for angle_rad in rot.to_rpy(q_base_imu)]
            self._reporter.cures["imu_mounting_found"] = {"imu.rpy": rpy_rad}
            self._reporter.clear("imu_mounting")
            self._reporter.warn(
                "imu_mounting_found",
                "The IMU's mounting was estimated from the motion, and is now used. To use it "
                f"from the start, publish it on /tf_static, or set imu.rpy to {rpy_rad}.",
            )

    def add(self, edge: StaticTransform) -> None:
        if self.tree.add(edge):
            self.place_imu(self.imu_frame)
        else:
            self._reporter.warn_until_cleared(
                "bad_transform",
                f"The static transform from {edge.parent!r:.60} to {edge.child!r:.60} is invalid, "
                "so it is ignored. It must have a finite offset and a unit quaternion, and must "
                "not close a loop. Correct the node that publishes it.",
            )

    def place_imu(self, frame_id: str) -> None:
        offset_m, rpy_rad = self._config["imu.offset"], self._config["imu.rpy"]
        found_m, q = self._find("imu", frame_id, needed=rpy_rad == AUTO)
        q = q if self.imu_is_placed else self.q_found or q
        self.imu_frame = frame_id
        self.imu_offset_m = found_m if offset_m == AUTO else offset_m
        self.q_base_imu = q if rpy_rad == AUTO else rot.from_rpy(*rpy_rad)
        self.chassis = Chassis(rot.inverse(self.q_base_imu), self._lever_m(ZERO))
        self._levers = {}

    def antenna_lever_m(self, frame_id: str) -> Vector:
        if frame_id not in self._levers:
            offset_m = self._config["gnss.offset"]
            found_m, _ = self._find("gnss", frame_id, needed=offset_m == AUTO)
            is_in_tree = bool(frame_id) and "gnss" not in self._unplaced
            self.antenna_is_placed = offset_m != AUTO or is_in_tree
            self._levers = {frame_id: self._lever_m(found_m if offset_m == AUTO else offset_m)}
        return self._levers[frame_id]

    def pose_of(self, frame_id: str) -> Transform | None:
        """A sensor's pose in the base frame, or None if it is unknown.

        A frame that is linked only to the IMU's frame uses the IMU's mounting parameters.
        """
        if frame_id.lstrip("/") == self.imu_frame.lstrip("/"):
            return self.imu_offset_m, self.q_base_imu
        if found := self.tree.lookup(self._config["base_frame"], frame_id):
            return found
        if found := self.tree.lookup(self.imu_frame, frame_id):
            offset_m = rot.add(self.imu_offset_m, rot.rotate(self.q_base_imu, found[0]))
            return offset_m, rot.multiply(self.q_base_imu, found[1])
        return None

    def other_lever_m(self, frame_id: str) -> Vector | None:
        """The lever arm to a second antenna, or None if it is unknown or is that of the fixes."""
        if not frame_id or frame_id in self._levers or self._config["gnss.offset"] != AUTO:
            return None
        found = self.pose_of(frame_id)
        return self._lever_m(found[0]) if found else None

    def to_imu_axes(self, vector: Vector, frame_id: str) -> Vector:
        """Rotates a sensor's vector to the IMU's axes. Without a transform, it is unchanged."""
        found = self.pose_of(frame_id)
        if not found or found[1] is self.q_base_imu:
            return vector
        return rot.rotate(self.chassis.q_imu_base, rot.rotate(found[1], vector))

    def warn_if_unknown(self, force_imu_mps2: Vector | None) -> None:
        """Warns of mountings that are still unknown after a wait. Call it once a second."""
        self._checks += 1
        if force_imu_mps2 and force_imu_mps2[2] < LEVEL_COSINE * math.hypot(*force_imu_mps2):
            self._tilted_checks += 1
        if self._checks < TRANSFORM_WAIT_S:
            return
        for sensor, frame_id in self._unplaced.items():
            # A level IMU with no frame_id and no transforms is normal in a simple log.
            is_tilted = sensor == "imu" and self._tilted_checks == self._checks
            is_found = sensor == "imu" and self._has_found_yaw
            if (frame_id or len(self.tree) or is_tilted) and not is_found:
                self._warn_missing(sensor, frame_id)

    def _warn_missing(self, sensor: str, frame_id: str) -> None:
        what, parameters = _SENSORS[sensor]
        base = self._config["base_frame"]
        cause = f"The {what}'s messages have no frame_id"
        advice = "Make the driver fill in frame_id"
        if frame_id:
            cause = (
                f"There is no static transform from {base!r} to the {what}'s frame {frame_id!r:.60}"
            )
            advice = "Publish the transform on /tf_static"
        self._reporter.warn_until_cleared(
            f"{sensor}_mounting",
            f"{cause}, so the {what} is assumed to have the pose of {base!r} until the motion "
            f"shows otherwise. {advice}, or set {parameters}.",
        )

    def _find(self, sensor: str, frame_id: str, needed: bool) -> Transform:
        found = self.tree.lookup(self._config["base_frame"], frame_id)
        if found is None and sensor != "imu" and frame_id not in ("", self.imu_frame):
            found = self.pose_of(frame_id)
        # A position without a frame_id is that of the base.
        if found is None and needed and (frame_id or sensor == "imu"):
            self._unplaced[sensor] = frame_id
        else:
            self._unplaced.pop(sensor, None)
            self._reporter.clear(f"{sensor}_mounting")
        return found or (ZERO, IDENTITY)

    def _lever_m(self, offset_m: Vector) -> Vector:
        return rot.rotate(rot.inverse(self.q_base_imu), rot.subtract(offset_m, self.imu_offset_m))
