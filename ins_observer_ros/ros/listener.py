"""A subscription that adapts its QoS to the publisher, and reports when no messages arrive."""

import importlib
from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from ..errors import InputError
from ..sensors.common.reporter import Notice
from . import runtime

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

QUEUE_DEPTH = 4000  # 20 s of an IMU at 200 Hz
LATCHED = QoSProfile(depth=QUEUE_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_SILENT_CHECKS = 3  # empirical: longer than DDS discovery, which takes a second or two
_MAX_TOPICS_NAMED = 8  # only limits the length of the warning


def message_class(message_type: str) -> Any:
    """The class for a name such as sensor_msgs/msg/Imu, or sensor_msgs/Imu."""
    package, *_, name = message_type.split("/")
    try:
        return getattr(importlib.import_module(f"{package}.msg"), name)
    except (ModuleNotFoundError, AttributeError):
        if package != "px4_msgs":
            raise
        raise InputError(
            f"the type px4 needs px4_msgs/msg/{name}: build the branch of px4_msgs that matches "
            "the firmware (1.14 or later) in your workspace, and source it"
        ) from None


def other_publishers(node: Node, topic: str) -> list[Any]:
    """The publishers of a topic, except this node."""
    me = (node.get_namespace(), node.get_name())
    infos = node.get_publishers_info_by_topic(topic)
    return [info for info in infos if (info.node_namespace, info.node_name) != me]


class Listener:
    """Subscribes as reliable, to lose no messages, until a best-effort publisher appears.

    A reliable subscription receives nothing from such a publisher, while a best-effort subscription
    receives from both kinds.
    """

    def __init__(
        self,
        node: Node,
        parameter: str,
        topic: str,
        message_type: str,
        callback: Callable[..., None],
        raw: bool,
    ) -> None:
        self._node = node
        self._parameter = parameter
        self._topic = topic
        self._message_type = message_type
        self._callback = callback
        self._raw = raw
        self._silent_checks = 0
        try:
            self.resolved: str = node.resolve_topic_name(topic)
            self._refuse_a_second_type()
            self._reliable = not self._has_best_effort_publisher()
            self._subscription = self._subscribe()
        # The name is invalid, or the node publishes that topic with another type.
        except RuntimeError as error:
            raise InputError(
                f"{parameter} is {topic!r:.80}: {runtime.short_message(error)}"
            ) from None

    def match_publisher_qos(self) -> None:
        """Call this from a timer. rclpy crashes if a QoS event destroys its own subscription."""
        if self._reliable and self._has_best_effort_publisher():
            self._reliable = False
            self._node.destroy_subscription(self._subscription)
            self._subscription = self._subscribe()
            self._node.get_logger().info(f"listening to {self.resolved} as best-effort")

    def count_silence(self, is_fine: bool) -> Notice | None:
        """Call this once a second. It returns a notice while the topic has been silent too long."""
        self._silent_checks = 1 if is_fine else self._silent_checks + 1
        if self._silent_checks <= _SILENT_CHECKS:
            return None
        return Notice(
            f"silent:{self._parameter}", f"nothing is arriving on {self.resolved}: {self._advice()}"
        )

    def _refuse_a_second_type(self) -> None:
        """On some distributions, rclpy's own error for this is very long and gives no cause."""
        for other in self._node.subscriptions:
            is_same_type = other.msg_type is message_class(self._message_type)
            if other.topic_name == self.resolved and not is_same_type:
                raise InputError(
                    f"{self._parameter} is {self._topic!r:.80}, which is also set for "
                    f"{other.msg_type.__name__}, an incompatible type: give each its own topic"
                )

    def _has_best_effort_publisher(self) -> bool:
        offers = [i.qos_profile.reliability for i in other_publishers(self._node, self.resolved)]
        return ReliabilityPolicy.BEST_EFFORT in offers

    def _subscribe(self) -> Any:
        policy = ReliabilityPolicy.RELIABLE if self._reliable else ReliabilityPolicy.BEST_EFFORT
        return self._node.create_subscription(
            message_class(self._message_type),
            self._topic,
            self._callback,
            QoSProfile(depth=QUEUE_DEPTH, reliability=policy),
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
            raw=self._raw,
        )

    def _advice(self) -> str:
        types = self._types_on(self.resolved)
        if self._message_type in types:
            if self._message_type.startswith("px4_msgs"):
                return (
                    "its publisher sends nothing, or px4_msgs does not match the firmware: check "
                    "the bridge and the version of px4_msgs"
                )
            return "it has a publisher that sends nothing, so check the driver and the sensor"
        others = [
            topic
            for topic, topic_types in sorted(self._node.get_topic_names_and_types())
            if self._message_type in topic_types and self._message_type in self._types_on(topic)
        ]
        wrong_type = f"it carries {', '.join(sorted(types))}; " if types else ""
        if not others:
            return (
                f"{wrong_type}no topic carries {self._message_type}, so start the driver, "
                f"then check {self._parameter}"
            )
        return (
            f"{wrong_type}set {self._parameter} to a topic that carries {self._message_type}: "
            + ", ".join(others[:_MAX_TOPICS_NAMED])
        )

    def _types_on(self, topic: str) -> set[str]:
        return {info.topic_type for info in other_publishers(self._node, topic)}
