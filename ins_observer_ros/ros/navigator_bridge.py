"""Connects a navigator to ROS: it turns messages into samples, and estimates into messages."""

from collections.abc import Collection, Iterator
from functools import partial
from typing import Any

from rclpy.node import Node

from ..config.values import Config
from ..errors import InputError
from ..geometry.pose import Pose
from ..geometry.static_tree import StaticTransform
from ..io.messages.cdr_input import decode_imu
from ..io.messages.subscriptions import TF_STATIC, subscriptions
from ..navigation.estimate import Estimate
from ..navigation.frames.local_odom import ORIGIN
from ..navigation.frames.tree import FrameTree, checked_pose
from ..navigation.health import Health
from ..navigation.navigator import Navigator
from ..sensors import Reading
from ..sensors.common import fields
from ..sensors.common.reporter import Notice
from ..sensors.common.sensor import Convert
from ..sensors.imu import ImuSample
from . import runtime, typed
from .control import PoseCommands
from .diagnostics import Diagnostics
from .inputs import InputSubscriptions, InputTopic
from .mountings import MountingListener
from .publishers import OPTIONAL_TOPICS, Outputs
from .watchdog import Watchdog

_MAX_BACKLOG_NS = 30_000_000_000  # empirical: older stamps are taken to come from another clock
DRIVING_INPUTS = ("imu", "imu2", "wheel", "odometry", "odometry2")
"""The inputs that can propagate the estimate, in order of priority."""


class NavigatorBridge:
    def __init__(
        self, node: Node, config: Config, startup_notices: list[Notice], is_active: bool = True
    ) -> None:
        self._node = node
        self.diagnostics = Diagnostics(node)
        for notice in startup_notices:
            self.diagnostics.raise_notice(notice)
        self.navigator = Navigator(config, on_notice=self.diagnostics.log)
        self._tree = FrameTree(config, self.navigator.transform, self.diagnostics.raise_notice)
        self.outputs = Outputs(node, config, self._tree, self._optional_topics())
        self.outputs.is_active = is_active
        self._latest: Estimate | None = None
        self._covered_ns = 0
        """The stamp that the estimate had reached when the IMU's first message arrived."""
        self._last_samples: dict[type, Reading] = {}
        PoseCommands(
            node,
            self.navigator,
            self._tree,
            lambda: self._latest,
            self._on_pose_set,
            self._on_reset,
            self._owns_map(),
        )
        self._geodetic = self._serve_geodetic() if self._owns_map() else None
        self._mountings = MountingListener(
            node, config, self._sensor_frames, self._on_transform, self.diagnostics.raise_notice
        )
        inputs = [*self._sensor_inputs(config), *self._odom_input(config)]
        self._inputs = InputSubscriptions(
            node, inputs, config["fast_path"], self.diagnostics.raise_notice
        )
        topics = ", ".join(self._inputs.topics)
        node.get_logger().info(f"listening to {topics}; tf.mode is {config['tf.mode']}")
        self._watchdog = Watchdog(node, lambda: self._latest, self._report)
        runtime.create_steady_timer(node, 1.0, self._on_second)

    def reconfigure(self, values: dict[str, object]) -> None:
        """Applies new values. Raises InputError, and changes nothing, if one needs a restart."""
        self.navigator.reconfigure(values)
        self.outputs.set_rate(self.navigator.config["max_output_rate"])

    def _owns_map(self) -> bool:
        """Whether this node handles ``initialpose`` and the geodetic services."""
        return not self._tree.local

    def _optional_topics(self) -> Collection[str]:
        return OPTIONAL_TOPICS.keys() - ({"gps/filtered", "wind"} if self._tree.local else set())

    def _sensor_inputs(self, config: Config) -> Iterator[InputTopic]:
        if not any(config[f"{name}.topic"] for name in DRIVING_INPUTS):
            raise InputError(
                "imu.topic is empty and no other sensor measures the motion: set wheel.topic or "
                "odometry.topic"
            )
        if self._tree.local and config["position.type"] != "none":
            raise InputError(
                f"tf.mode {config['tf.mode']} uses no positions, since odom must not jump: set "
                "position.type to none, or tf.mode to both"
            )
        unused = ("tf_static", "fix") if self._tree.local else ("tf_static",)
        sources = [source for source in subscriptions(config) if source.input not in unused]
        self.diagnostics.expects_fixes = any(source.input == "fix" for source in sources)
        for source in sorted(sources, key=lambda source: source.input not in DRIVING_INPUTS):
            is_imu = (source.input, source.message_type) == ("imu", fields.IMU)
            yield InputTopic(
                source.parameter,
                source.topic,
                source.message_type,
                partial(self._on_message, source.convert),
                self._on_imu_bytes if is_imu else None,
            )

    def _odom_input(self, config: Config) -> Iterator[InputTopic]:
        if config["tf.mode"] == "map_to_odom" and config["odom.topic"]:
            yield InputTopic("odom.topic", config["odom.topic"], fields.ODOMETRY, self._on_odometry)
        elif config["tf.mode"] == "map_to_odom":
            yield InputTopic(
                "odom.topic", "/tf", TF_STATIC.message_type, self._on_tf, may_pause=True
            )

    def _serve_geodetic(self) -> Any:
        try:
            from .geodetic import GeodeticServices
        except ImportError:
            self._node.get_logger().info(
                "the services fromLL, toLL and datum are off: install the package "
                "robot_localization, which defines their types"
            )
            return None
        return GeodeticServices(
            self._node, self.navigator, lambda: self._latest, self.outputs.clear_map_history
        )

    def _on_pose_set(self) -> None:
        self.outputs.clear_map_history()

    def _on_reset(self) -> None:
        self.navigator.reset()
        if self._tree.local:
            self._tree.local.set_pose(ORIGIN)
        self.outputs.clear_map_history()

    def _on_imu_bytes(self, data: bytes, arrival_ns: int) -> None:
        self._add(decode_imu(data, arrival_ns or None))

    def _on_message(self, convert: Convert, message: Any, arrival_ns: int) -> None:
        for sample in convert(message, arrival_ns):
            self._add(sample if arrival_ns else sample._replace(arrival_ns=None))

    def _add(self, sample: Reading) -> None:
        if type(sample) not in self._last_samples and self._skip_imu_backlog(sample):
            return
        self._last_samples[type(sample)] = sample
        from_imu = self.navigator.add(sample)
        if from_imu is None:
            self._tree.hear(sample)
            if self._geodetic:
                self._geodetic.answer_waiting_calls()
        # The estimates from a late IMU are older than those that other sensors gave meanwhile. Only
        # the navigator's latest estimate is published.
        estimate = self.navigator.latest
        if estimate is None or estimate is self._latest:
            self.outputs.on_stamp(sample.stamp_ns)
        else:
            if from_imu is None:
                self.diagnostics.imu_bridged_ns = estimate.stamp_ns
            self._latest = estimate
            self.outputs.on_estimate(estimate, sample.arrival_ns or 0)

    def _skip_imu_backlog(self, first: Reading) -> bool:
        """Returns whether to drop an IMU sample that is older than the estimate was at its arrival.

        DDS may deliver the IMU's first messages after the wheels have covered the same time. The
        estimate would then restart from its present pose, and count that motion twice.
        """
        if not (isinstance(first, ImuSample) and self._latest):
            return False
        self._covered_ns = self._covered_ns or self._latest.stamp_ns
        return 0 < self._covered_ns - first.stamp_ns < _MAX_BACKLOG_NS

    def _on_transform(self, edge: StaticTransform) -> None:
        self.navigator.add(edge)
        self._tree.hear(edge)

    def _sensor_frames(self) -> list[str | None]:
        return [getattr(sample, "frame_id", None) for sample in self._last_samples.values()]

    def _on_odometry(self, message: Any, _arrival_ns: int) -> None:
        self._add_odometry(message, typed.read_pose(message.pose.pose))

    def _on_tf(self, message: Any, _arrival_ns: int) -> None:
        for edge in message.transforms:
            if self._tree.is_odometry(edge.header.frame_id, edge.child_frame_id):
                place = edge.transform
                pose = checked_pose(
                    fields.vector(place.translation), fields.quaternion(place.rotation)
                )
                self._add_odometry(edge, pose)

    def _add_odometry(self, message: Any, pose: Pose | None) -> None:
        parent, child = message.header.frame_id, message.child_frame_id
        edges = self._tree.add_odometry(fields.stamp_ns(message), parent, child, pose)
        self.outputs.publish_edges(edges)

    def _on_second(self) -> None:
        self._inputs.update_notices(self.navigator.config)
        self._mountings.update_subscription()
        if self._geodetic:
            self._geodetic.answer_waiting_calls()
            if notice := self._geodetic.unserved_caller_notice():
                self.diagnostics.raise_notice(notice)
        if health := self._report():
            self.outputs.publish_wind_and_path(health, self._latest)

    def _report(self) -> Health | None:
        if not self.outputs.is_active:
            return None
        now_ns, is_silent = self._node.get_clock().now().nanoseconds, self._watchdog.is_silent
        health = self.navigator.health(now_ns or None)
        self.diagnostics.report(health, self.navigator.map_frame, self._latest, now_ns, is_silent)
        return health
