"""The commands that set or reset the pose: ``set_pose``, RViz's ``initialpose`` and ``reset``."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node
from std_srvs.srv import Empty

from ..errors import InputError
from ..geometry.pose import Pose
from ..navigation.estimate import Estimate
from ..navigation.frames.tree import FrameTree
from ..navigation.navigator import Navigator
from ..sensors.common.fields import deviation
from . import typed

# These are RViz's defaults. They are used for a pose that has no covariance.
_SD_POSITION_M = 0.5
_SD_HEADING_RAD = 0.26


def position_and_heading_sd(covariance: Any) -> tuple[float, float]:
    """The standard deviations of the position and the heading in a pose's 6 x 6 covariance."""
    return (
        deviation(max(covariance[0], covariance[7])) or _SD_POSITION_M,
        deviation(covariance[35]) or _SD_HEADING_RAD,
    )


class PoseCommands:
    def __init__(
        self,
        node: Node,
        navigator: Navigator,
        tree: FrameTree,
        latest: Callable[[], Estimate | None],
        on_pose_set: Callable[[], None],
        on_reset: Callable[[], None],
        reads_initialpose: bool,
    ) -> None:
        self._logger = node.get_logger()
        self._navigator = navigator
        self._tree = tree
        self._latest = latest
        self._on_pose_set, self._on_reset = on_pose_set, on_reset
        node.create_subscription(PoseWithCovarianceStamped, "set_pose", self._set_pose, 1)
        if reads_initialpose:
            node.create_subscription(
                PoseWithCovarianceStamped, "initialpose", self._set_planar_pose, 1
            )
        node.create_service(Empty, "reset", self._reset)
        with suppress(ImportError):  # the node logs which services are off
            from robot_localization.srv import SetPose

            node.create_service(SetPose, "set_pose", self._serve_pose)

    def _serve_pose(self, request: Any, response: Any) -> Any:
        self._set_pose(request.pose)
        return response

    def _set_pose(self, message: PoseWithCovarianceStamped) -> None:
        self._set(message, flat=self._navigator.config["planar"])

    def _set_planar_pose(self, message: PoseWithCovarianceStamped) -> None:
        self._set(message, flat=True)

    def _set(self, message: PoseWithCovarianceStamped, flat: bool) -> None:
        try:
            pose = self._read(message)
            if self._tree.local:
                self._tree.local.set_pose(pose)
            else:
                self._set_in_map(pose, message.pose.covariance, flat)
        except InputError as error:
            self._logger.warning(f"ignoring a pose: {error}")
        else:
            self._on_pose_set()
            self._logger.info("the pose has been set")

    def _set_in_map(self, pose: Pose, covariance: Any, flat: bool) -> None:
        """A flat pose has no height or tilt, so the estimate keeps its own."""
        if (estimate := self._latest()) is None:
            raise InputError(
                "there is no estimate yet, so send the pose again once the sensors are publishing"
            )
        if flat:
            pose = pose.with_height_and_tilt_of(Pose(estimate.position_map_m, estimate.q_map_base))
        self._navigator.set_pose(*pose, *position_and_heading_sd(covariance))

    def _read(self, message: PoseWithCovarianceStamped) -> Pose:
        frame, world = message.header.frame_id, self._tree.world
        if frame.lstrip("/") not in ("", world):
            raise InputError(
                f"it is in the frame {frame}, but must be in {world}. In RViz, set the fixed "
                f"frame to {world}"
            )
        pose = typed.read_pose(message.pose.pose)
        if pose is None:
            raise InputError(
                "it is not finite or has no orientation, so give finite numbers and a unit "
                "quaternion"
            )
        return pose

    def _reset(self, _request: Any, response: Any) -> Any:
        self._on_reset()
        self._logger.info("the estimate has been reset")
        return response
