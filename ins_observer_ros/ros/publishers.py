"""Publishes the estimates. A message is built only if its topic has a subscriber."""

import math
import time
from collections import deque
from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from geometry_msgs.msg import AccelWithCovarianceStamped, PoseStamped, TwistWithCovarianceStamped
from nav_msgs.msg import Odometry, Path
from rclpy.exceptions import NameValidationException
from rclpy.node import Node
from sensor_msgs.msg import Imu, NavSatFix
from tf2_msgs.msg import TFMessage

from ..config.values import Config
from ..errors import InputError
from ..geometry.pose import Edge, Pose
from ..geometry.rotation import ZERO
from ..io.messages import cdr_output
from ..navigation.estimate import Estimate, Status
from ..navigation.frames.planar import Flattener
from ..navigation.frames.prediction import moved, pose_of, predicted
from ..navigation.frames.tree import FrameTree
from ..navigation.health import Health
from . import runtime, typed
from .executor import byte_writer
from .schedule import OutputSchedule, RateLimit

OPTIONAL_TOPICS = {
    "gps/filtered": (NavSatFix, 100),
    "imu/filtered": (Imu, 100),
    "accel/filtered": (AccelWithCovarianceStamped, 100),
    "odometry/path": (Path, 1),
    "wind": (TwistWithCovarianceStamped, 1),
}
"""The message type and the queue depth of each optional topic."""
_MIN_TIMER_PERIOD_S = 0.002  # only limits the cost
_QUEUE_DEPTH = 4000  # as deep as the inputs' queues, because a backlog is published at once
# How often subscribers are counted. DDS takes much longer than this to discover one.
_COUNT_EVERY_S = 0.05
PATH_POSES = 1000  # this and the next two only limit the size of the path message
_PATH_RATE_HZ = 5.0
_PATH_STEP_M = 0.05


@dataclass
class _PathPose:
    stamp_ns: int
    frame: str
    pose: Pose

    @cached_property
    def message(self) -> PoseStamped:
        header = typed.header(self.stamp_ns, self.frame)
        return PoseStamped(header=header, pose=typed.pose(self.pose))


class Outputs:
    """Publishes Odometry, TF and the requested ``OPTIONAL_TOPICS``."""

    def __init__(
        self, node: Node, config: Config, tree: FrameTree, topics: Collection[str]
    ) -> None:
        self.is_active = True
        """Whether messages are published. The estimate is tracked in either case."""
        self._node, self._tree, self._clock = node, tree, node.get_clock()
        self._flatten = Flattener() if config["planar"] else None
        self._publishers = {
            topic: node.create_publisher(kind, topic, depth)
            for topic, (kind, depth) in OPTIONAL_TOPICS.items()
            if topic in topics
        }
        self._publishers["odometry"] = _odometry_publisher(node, config["output.topic"])
        self._write_odometry = byte_writer(self._publishers["odometry"])
        if tree.publishes_tf:
            self._publishers["/tf"] = node.create_publisher(TFMessage, "/tf", _QUEUE_DEPTH)
            self._write_tf = byte_writer(self._publishers["/tf"])
        self._subscribed: set[str] = set()
        self._count_at_s = 0.0
        self._latest: Estimate | None = None
        """The latest estimate, in the frame of the output."""
        self._published: Estimate | None = None
        self._held: Estimate | None = None
        self._path: deque[_PathPose] = deque(maxlen=PATH_POSES)
        self._was_waiting = True
        self._path_limit = RateLimit(_PATH_RATE_HZ)
        self._schedule = OutputSchedule(0.0, config["predict"])
        self._timer: Any = None
        self.set_rate(config["max_output_rate"])

    def set_rate(self, rate_hz: float) -> None:
        self._schedule.set_rate(rate_hz)
        if self._timer:
            self._node.destroy_timer(self._timer)
            self._timer = None
        if self._schedule.predicts:
            # The timer fires twice per period, so that its jitter does not skip an output.
            period_s = max(0.5e-9 * self._schedule.period_ns, _MIN_TIMER_PERIOD_S)
            self._timer = runtime.create_steady_timer(self._node, period_s, self._on_timer)

    def set_held(self, is_held: bool) -> None:
        """While held, the output repeats one pose at rest. In ``odom`` that motion is discarded."""
        if self._held and self._tree.local:
            self._tree.local.set_pose(pose_of(self._held))
        self._held = None
        if is_held and self._latest:
            self._held = self._latest._replace(velocity_map_mps=ZERO, rate_base_radps=ZERO)

    def on_estimate(self, estimate: Estimate, arrival_ns: int) -> None:
        self._latest = estimate = self._tree.advance(estimate)
        self._publish(self._schedule.on_estimate(estimate.stamp_ns, arrival_ns))
        if "odometry/path" in self._publishers and self._path_limit.admit(estimate.stamp_ns):
            self._extend_path(estimate)

    def on_stamp(self, stamp_ns: int) -> None:
        """Takes the stamp of a sample that gave no estimate."""
        self._publish(self._schedule.on_stamp(stamp_ns))

    def _on_timer(self) -> None:
        self._publish(self._schedule.on_clock(self._clock.now().nanoseconds))

    def _publish(self, stamp_ns: int | None) -> None:
        latest = self._held or self._latest
        if stamp_ns is None or latest is None or not self.is_active:
            return
        if (now_s := time.monotonic()) >= self._count_at_s:
            self._count_at_s = now_s + _COUNT_EVERY_S
            self._subscribed = {
                n for n, p in self._publishers.items() if p.get_subscription_count()
            }
        tree, subscribed, publishers = self._tree, self._subscribed, self._publishers
        estimate = predicted(
            tree.local.with_odom_covariance(latest) if tree.local else latest, stamp_ns
        )
        if "odometry" in subscribed:
            shown = self._flatten(estimate) if self._flatten else estimate
            self._write_odometry(cdr_output.odometry(shown, tree.world, tree.child))
        self.publish_edges(tree.edges(estimate))
        if "gps/filtered" in subscribed and (geodetic := estimate.geodetic):
            publishers["gps/filtered"].publish(typed.fix(estimate, geodetic, tree.child))
        if "imu/filtered" in subscribed:
            publishers["imu/filtered"].publish(typed.imu(estimate, tree.child))
        if "accel/filtered" in subscribed:
            message = typed.acceleration(estimate, self._published, tree.child)
            publishers["accel/filtered"].publish(message)
        self._published = estimate

    def publish_edges(self, edges: list[Edge]) -> None:
        if edges and self.is_active and "/tf" in self._subscribed:
            self._write_tf(cdr_output.transforms(edges))

    def publish_wind_and_path(self, health: Health, latest: Estimate | None) -> None:
        """Call this once a second."""
        publishers = self._publishers
        if latest and "wind" in publishers and (wind := health.calibration.get("wind_mps")):
            publishers["wind"].publish(typed.wind(wind, latest.stamp_ns, self._tree.map))
        if self._path and publishers["odometry/path"].get_subscription_count():
            poses = [path_pose.message for path_pose in self._path]
            publishers["odometry/path"].publish(Path(header=poses[-1].header, poses=poses))

    def clear_map_history(self) -> None:
        """Discards the poses stored in ``map``. Call it when the datum or the pose is set."""
        self._path.clear()
        self._tree.clear_map_history()
        if self._held and self._tree.local:
            self._held = moved(self._held, self._tree.local.odom_base)

    def _extend_path(self, estimate: Estimate) -> None:
        is_waiting = estimate.status is Status.WAITING
        if is_waiting != self._was_waiting:
            self._was_waiting = is_waiting
            self._path.clear()  # the first fix makes the dead-reckoned path invalid
        if is_waiting and not estimate.is_dead_reckoned:
            return
        pose = self._tree.as_published(pose_of(estimate))
        last = self._path[-1] if self._path else None
        if last and estimate.stamp_ns < last.stamp_ns:
            self._path.clear()  # time went back, as when a bag is played in a loop
        elif last and math.dist(pose.position_m, last.pose.position_m) < _PATH_STEP_M:
            return
        self._path.append(_PathPose(estimate.stamp_ns, self._tree.world, pose))


def _odometry_publisher(node: Node, topic: str) -> Any:
    try:
        return node.create_publisher(Odometry, topic, _QUEUE_DEPTH)
    except (NameValidationException, RuntimeError) as error:
        raise InputError(f"output.topic is {topic!r:.80}: {runtime.short_message(error)}") from None
