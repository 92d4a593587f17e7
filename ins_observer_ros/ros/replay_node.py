"""The node that plays a simulated trajectory or a recording, and publishes /clock."""

import sys
import time
from itertools import pairwise
from threading import Event
from typing import Any

from nav_msgs.msg import Odometry
from rclpy.duration import Duration
from rclpy.exceptions import NameValidationException
from rclpy.node import Node
from rosgraph_msgs.msg import Clock

from ..config.replay import REPLAY_PARAMETERS, replay_options
from ..config.values import PARAMETERS, Config
from ..errors import InputError
from ..geometry.pose import Edge, Pose
from ..geometry.static_tree import StaticTransform
from ..io.messages import cdr_output
from ..io.messages.subscriptions import TF_STATIC, subscriptions
from ..navigation.estimate import Estimate
from ..sensors import INPUTS, Sample
from . import parameters, runtime, sample_messages, typed
from .executor import executor_for
from .listener import LATCHED, QUEUE_DEPTH, message_class
from .playback import Playback, open_playback

_DISCOVERY_S = 0.5  # empirical: time for DDS to discover the remaining subscriptions
_SERVE_EVERY_S = 0.1  # how often parameter requests are answered; only limits the cost
_CLOCK_LIMIT_NS = 2**31 * 10**9  # a ROS stamp holds its seconds in a signed 32-bit integer


class ReplayNode(Node):  # type: ignore[misc]
    def __init__(self, stop: Event) -> None:
        super().__init__("replay_node")
        self.options = replay_options(parameters.given_values(self, REPLAY_PARAMETERS))
        # The observer's own parameters say which topics to read and to publish.
        self.config = Config(parameters.given_values(self, PARAMETERS))
        parameters.declare(self, REPLAY_PARAMETERS, self.options)
        for notice in parameters.unused_parameter_notices(self, [*REPLAY_PARAMETERS, *PARAMETERS]):
            self.get_logger().warning(notice.message)
        self._stop = stop
        self._replay_executor = executor_for(self)
        self._served_s = 0.0
        self._publisher_of: dict[str, Any] = {}
        self._static_edges: dict[str, Edge] = {}

    def advertise(self, config: Config, with_truth: bool) -> None:
        self.config = config
        for source in subscriptions(config):
            qos = LATCHED if source is TF_STATIC else QUEUE_DEPTH
            kind = message_class(source.message_type)
            try:
                self._publisher_of[source.input] = self.create_publisher(kind, source.topic, qos)
            except (NameValidationException, RuntimeError) as error:
                cause = runtime.short_message(error)
                raise InputError(f"{source.parameter} is {source.topic!r:.80}: {cause}") from None
        self._publisher_of["clock"] = self.create_publisher(Clock, "/clock", 10)
        if with_truth:
            self._publisher_of["truth"] = self.create_publisher(Odometry, "ground_truth", LATCHED)

    def wait_for_subscribers(self) -> None:
        needed = [self._publisher_of[name] for name in ("imu", "fix") if name in self._publisher_of]
        topics = " and ".join(publisher.topic_name for publisher in needed)
        self.get_logger().info(f"waiting for subscribers to {topics}")
        while not self._stop.is_set() and not all(o.get_subscription_count() for o in needed):
            self._sleep_until(time.monotonic() + 0.05)
        self._sleep_until(time.monotonic() + _DISCOVERY_S)

    def play(self, playback: Playback) -> None:
        speed = self.options["speed"]
        clock_ns, due_s = None, 0.0
        for time_ns, item in playback.items:
            if time_ns != clock_ns and not isinstance(item, StaticTransform):
                if abs(time_ns) >= _CLOCK_LIMIT_NS:
                    raise InputError(
                        f"the time {time_ns * 1e-9:.3f} s is too large for ROS's clock: check the "
                        "unit of the recording's timestamps"
                    )
                step_s = 0.0 if clock_ns is None else max(time_ns - clock_ns, 0) * 1e-9 / speed
                # After a stall, continue from now. A burst to catch up would overflow queues.
                due_s = max(due_s + step_s, time.monotonic() - _SERVE_EVERY_S)
                self._sleep_until(due_s)
                clock_ns = time_ns
                # A stamp may be negative, but the clock may not.
                if time_ns >= 0 and self._publisher_of["clock"].get_subscription_count():
                    self._publisher_of["clock"].publish(Clock(clock=typed.time(time_ns)))
            if self._stop.is_set():
                return
            self._send(item)
        for publisher in self._publisher_of.values():
            publisher.wait_for_all_acked(Duration(seconds=5))
        self.get_logger().info("finished")

    def _send(self, item: Sample | Estimate) -> None:
        config = self.config
        if isinstance(item, StaticTransform):
            # A late subscriber may get only the last message, so each has every transform.
            pose = Pose(item.translation_m, item.q_parent_child)
            self._static_edges[item.child] = Edge(0, item.parent, item.child, pose)
            self._publisher_of["tf_static"].publish(
                typed.transforms([*self._static_edges.values()])
            )
        elif isinstance(item, Estimate):
            truth = cdr_output.odometry(item, config["map_frame"], config["base_frame"])
            self._publisher_of["truth"].publish(truth)
        elif publisher := self._publisher_of.get(INPUTS[type(item)]):
            publisher.publish(sample_messages.fill(publisher.msg_type(), item, config))

    def _sleep_until(self, due_s: float) -> None:
        """Answers parameter requests while it waits."""
        while not self._stop.is_set():
            if time.monotonic() > self._served_s + _SERVE_EVERY_S:
                self._replay_executor.spin_once(timeout_sec=0.0)
                self._served_s = time.monotonic()
            if (left_s := due_s - time.monotonic()) <= 0.0:
                return
            time.sleep(min(left_s, _SERVE_EVERY_S))


def main(stop: Event) -> None:
    with runtime.ros_context():
        node = ReplayNode(stop)
        files = [file for flag, file in pairwise(sys.argv) if flag == "--params-file"]
        with open_playback(node.options, node.config, files) as playback:
            node.advertise(playback.config, with_truth=playback.log is None)
            if node.options["wait_for_subscribers"]:
                node.wait_for_subscribers()
            node.play(playback)
            for warning in playback.log.warnings if playback.log else ():
                node.get_logger().warning(warning)
        node.destroy_node()
