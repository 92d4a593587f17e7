"""Receives sensor mountings from ``/tf_static``, and from ``/tf`` while one is missing."""

from collections.abc import Callable, Iterable
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from ..config.values import Config
from ..geometry.static_tree import StaticTransform
from ..io.messages.subscriptions import TF_STATIC, transforms
from ..navigation.frames.mounted_on_tf import MountedOnTf
from ..sensors.common.reporter import Notice
from .listener import LATCHED, message_class, other_publishers

# /tf also carries this node's own output, and receiving it all the time would double the node's CPU
# time. The node therefore listens for 3 s in every 30 s, which is an empirical choice.
_LISTEN_S, _RETRY_S = 3, 30
_ANY_PUBLISHER = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)


class MountingListener:
    def __init__(
        self,
        node: Node,
        config: Config,
        frames: Callable[[], Iterable[str | None]],
        on_transform: Callable[[StaticTransform], None],
        on_notice: Callable[[Notice], None],
    ) -> None:
        self._node, self._frames, self._on_transform = node, frames, on_transform
        self._on_tf = MountedOnTf(config, on_notice)
        self._type = message_class(TF_STATIC.message_type)
        node.create_subscription(self._type, TF_STATIC.topic, self._on_tf_static, LATCHED)
        self._topic = node.resolve_topic_name("/tf")
        self._subscription: Any = None
        self._search: tuple[set[str], int] = (set(), 0)
        self._seconds = 0
        self.update_subscription()

    def update_subscription(self) -> None:
        """Subscribes to ``/tf`` or unsubscribes from it. Call it once a second.

        The node listens until the first sensor message, and then at intervals while a sensor's
        frame is not connected to the base.
        """
        frames = list(self._frames())
        self._forward_mountings()
        missing = self._on_tf.unconnected(frames)
        publishers = len(other_publishers(self._node, self._topic)) if missing or not frames else 0
        self._seconds = self._seconds + 1 if (missing, publishers) == self._search else 0
        self._search = (missing, publishers)
        is_due = not frames or self._seconds % _RETRY_S < _LISTEN_S
        # A mounting that has just been found is watched for a while, in case it moves.
        is_new = self._subscription and self._seconds < _LISTEN_S
        if (publishers and is_due) or is_new:
            self._subscription = self._subscription or self._node.create_subscription(
                self._type, "/tf", self._on_tf_message, _ANY_PUBLISHER
            )
        elif self._subscription:
            self._node.destroy_subscription(self._subscription)
            self._subscription = None

    def _on_tf_static(self, message: Any) -> None:
        for edge in transforms(message):
            self._on_tf.add_static(edge)
            self._on_transform(edge)

    def _on_tf_message(self, message: Any) -> None:
        for edge in transforms(message):
            self._on_tf.add(edge)
        self._forward_mountings()

    def _forward_mountings(self) -> None:
        for edge in self._on_tf.take(self._frames()):
            self._on_transform(edge)
