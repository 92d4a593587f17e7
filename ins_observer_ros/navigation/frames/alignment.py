"""Aligns ``odom`` with the poses of a filter's absolute inputs, as robot_localization does."""

from ...geometry import rotation as rot
from ...geometry.pose import Pose
from .local_odom import LocalOdom

_YAW_TIME_CONSTANT_S = (
    5.0  # Empirical: slow enough to smooth a magnetometer's steps, and faster than a gyro drifts.
)
_MAX_STEP_S = 1.0  # well below the time constant, so that a gap causes no overshoot


class OdomAlignment:
    """The position and the yaw are each set once, from the first message that has them."""

    def __init__(self, odom: LocalOdom) -> None:
        self._odom = odom
        self.wants_position = True
        self._is_stopped = False
        self._q_base_sensor: rot.Quaternion | None = None
        self._q_base_imu = rot.IDENTITY
        self._followed: tuple[int, float] | None = None
        """The stamp of the IMU's latest yaw, and the offset of our heading from that yaw."""

    def stop_aligning(self) -> None:
        """Call this when the user sets the pose, so that no input overwrites it."""
        self.wants_position, self._is_stopped = False, True
        self._followed = None

    def align_position(self, position_m: rot.Vector) -> None:
        self.wants_position = False
        self._odom.set_pose(Pose(position_m, self._odom.odom_base.q))

    def wants_yaw(self, q_base_sensor: rot.Quaternion) -> bool:
        """The yaw is set again if the sensor's mounting arrives after its first message."""
        return not self._is_stopped and q_base_sensor != self._q_base_sensor

    def align_yaw(self, yaw_rad: float, q_base_sensor: rot.Quaternion) -> None:
        self._q_base_sensor, self._followed = q_base_sensor, None
        self._odom.set_pose(Pose(self._odom.odom_base.position_m, rot.exp((0.0, 0.0, yaw_rad))))

    def follow_yaw(
        self, stamp_ns: int, yaw_rad: float, q_base_sensor: rot.Quaternion, heading_rad: float
    ) -> None:
        """Removes the drift of ``heading_rad``, our heading at that stamp, from an IMU's yaw."""
        if q_base_sensor != self._q_base_imu:
            self._q_base_imu, self._followed = q_base_sensor, None
        last_ns, offset_rad = self._followed or (stamp_ns, heading_rad - yaw_rad)
        self._followed = (stamp_ns, offset_rad)
        step_s = min(max((stamp_ns - last_ns) * 1e-9, 0.0), _MAX_STEP_S)
        self._odom.correct_heading(
            rot.wrap(yaw_rad + offset_rad - heading_rad) * step_s / _YAW_TIME_CONSTANT_S
        )
