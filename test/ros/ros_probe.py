"""A test node that sends samples to the observer and records what it publishes."""

import subprocess
import tempfile
import time
from pathlib import Path

import pytest

rclpy = pytest.importorskip("rclpy")
pytest.importorskip("tf2_msgs")

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovariance, TwistWithCovariance
from nav_msgs.msg import Odometry
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.time import Time

from ins_observer_ros import Config, StaticTransform
from ins_observer_ros.geometry.pose import Edge, Pose
from ins_observer_ros.io.messages.subscriptions import TF_STATIC, subscriptions
from ins_observer_ros.ros import sample_messages, typed
from ins_observer_ros.ros.executor import Executor
from ins_observer_ros.ros.listener import LATCHED, message_class
from ins_observer_ros.ros.observer_node import ObserverNode
from ins_observer_ros.sensors import INPUTS
from ins_observer_ros.sensors.common.fields import stamp_ns
from scripts import loopback

TIME_LIMIT_S = 30.0
RELIABLE = QoSProfile(depth=10_000)
BEST_EFFORT = QoSProfile(depth=10_000, reliability=ReliabilityPolicy.BEST_EFFORT)


def edges(tf_messages):
    return [
        Edge(stamp_ns(t), s.parent, s.child, Pose(s.translation_m, s.q_parent_child))
        for message in tf_messages
        for t, s in zip(message.transforms, TF_STATIC.convert(message, 0), strict=True)
    ]


def pose_of(odometry):
    p, q = odometry.pose.pose.position, odometry.pose.pose.orientation
    return Pose((p.x, p.y, p.z), (q.x, q.y, q.z, q.w))


def typed_odometry(estimate, map_frame, base_frame):
    """What the node's bytes must decode to."""
    uncertainty, pose = estimate.uncertainty, Pose(estimate.position_map_m, estimate.q_map_base)
    return Odometry(
        header=typed.header(estimate.stamp_ns, map_frame),
        child_frame_id=base_frame,
        pose=PoseWithCovariance(
            pose=typed.pose(pose), covariance=uncertainty.pose_covariance.ravel()
        ),
        twist=TwistWithCovariance(
            twist=typed.twist(estimate.velocity_base_mps, estimate.rate_base_radps),
            covariance=uncertainty.twist_covariance.ravel(),
        ),
    )


class Process:
    """A node in a process of its own."""

    def __init__(self, stack, command):
        self._file = stack.enter_context(tempfile.NamedTemporaryFile())  # noqa: SIM115
        self.popen = stack.enter_context(
            loopback.running(command, stdout=self._file, stderr=subprocess.STDOUT)
        )
        stack.callback(lambda: print(self.output))  # pytest shows it if the test fails

    @property
    def output(self):
        return Path(self._file.name).read_text()

    def wait(self):
        return self.popen.wait(timeout=TIME_LIMIT_S)


class Probe:
    def __init__(self, stack):
        self.stack, self._records = stack, []
        self.node = rclpy.create_node("probe", start_parameter_services=False)
        self.executor = loopback.client_executor(self.node)
        stack.callback(self._remove, self.executor, self.node)

    @staticmethod
    def _remove(executor, node):
        executor.remove_node(node)
        executor.shutdown()
        node.destroy_node()

    def launch(self, executable, parameters=None, *ros_arguments):
        return Process(self.stack, loopback.node_command(executable, parameters, *ros_arguments))

    def observer(self, parameters=None, qos=RELIABLE, kind=ObserverNode):
        return LocalObserver(self, parameters or {}, qos, kind)

    def record(self, message_type, topic, raw=False):
        messages = []
        self.node.create_subscription(message_type, topic, messages.append, RELIABLE, raw=raw)
        self._records.append(messages)
        return messages

    def drain(self):
        """Records whatever has been delivered."""
        counts = [None] * 3
        while counts[-3] != (count := sum(map(len, self._records))):
            counts.append(count)
            self.spin()

    def spin(self, timeout_s=0.0):
        self.executor.spin_once(timeout_sec=timeout_s)

    def until(self, condition, spin=None):
        deadline_s = time.monotonic() + TIME_LIMIT_S
        while not (result := condition()):
            assert time.monotonic() < deadline_s, "timed out"
            (spin or self.spin)(0.002)
        return result

    def until_discovered(self):
        """Waits until an observer in another process knows of the subscriptions made so far."""
        reports = self.record(DiagnosticArray, "/diagnostics")
        self.until(lambda: reports)

    def wait(self, duration_s):
        end_s = time.monotonic() + duration_s
        self.until(lambda: time.monotonic() > end_s)

    def call(self, service_type, name, spin=None, wait=True, **fields):
        client = self.node.create_client(service_type, name)
        assert client.wait_for_service(TIME_LIMIT_S)
        future = client.call_async(service_type.Request(**fields))
        if not wait:
            return future
        self.until(future.done, spin)
        return future.result()


class Feeder:
    """Publishes samples as the drivers of a robot with this configuration would."""

    def __init__(self, probe, config, qos=RELIABLE, namespace=""):
        self._probe, self._config, self._static = probe, config, []
        self.publishers = {
            source.input: probe.node.create_publisher(
                message_class(source.message_type),
                f"{namespace}/{source.topic.lstrip('/')}",
                LATCHED if source is TF_STATIC else qos,
            )
            for source in subscriptions(config)
        }

    def connect(self, spin=None):
        publishers = self.publishers.values()
        self._probe.until(lambda: all(p.get_subscription_count() for p in publishers), spin)

    def send(self, sample, edit=None):
        if isinstance(sample, StaticTransform):
            pose = Pose(sample.translation_m, sample.q_parent_child)
            self._static.append(Edge(0, sample.parent, sample.child, pose))
            self.publishers["tf_static"].publish(typed.transforms(self._static))
            return
        publisher = self.publishers[INPUTS[type(sample)]]
        message = sample_messages.fill(publisher.msg_type(), sample, self._config)
        if edit:
            edit(message)
        publisher.publish(message)


class LocalObserver:
    """The real node in this process, on its own executor and on the samples' clock.

    Each sample reaches the navigator before the next is sent, so the order is exact.
    """

    def __init__(self, probe, parameters, qos, kind):
        self._probe = probe
        overrides = [
            Parameter(name, value=[*map(float, value)] if isinstance(value, tuple) else value)
            for name, value in {**parameters, "use_sim_time": True}.items()
        ]
        self.node = kind(parameter_overrides=overrides)
        self.executor = Executor(self.node)
        probe.stack.callback(self.node.destroy_node)
        self.config = Config(self.node.navigator.config)
        self.feeder = Feeder(probe, self.config, qos)
        heard = {each.topic_name for each in self.node.subscriptions}
        publishers = self.feeder.publishers.items()
        self.feeder.publishers = {name: p for name, p in publishers if p.topic_name in heard}
        self.feeder.connect(self.spin)

    def spin(self, timeout_s=0.0):
        self.executor.spin_once(timeout_sec=timeout_s)
        self._probe.spin()

    def until(self, condition):
        return self._probe.until(condition, self.spin)

    def call(self, service_type, name, **fields):
        return self._probe.call(service_type, name, self.spin, **fields)

    def feed(self, samples, edit=None):
        navigator = self.node.navigator
        heard, add = [], navigator.add
        navigator.add = lambda sample: heard.append(sample) or add(sample)
        for count, sample in enumerate(samples):
            if arrival_ns := getattr(sample, "arrival_ns", None):
                self.node.get_clock().set_ros_time_override(Time(nanoseconds=arrival_ns))
            heard.clear()
            self.feeder.send(sample, edit)
            self._probe.until(lambda: heard, self.executor.spin_once)
            if count % 500 == 0:
                self._probe.drain()
        del navigator.add
        self._probe.drain()

    def diagnostics(self):
        """A report made now, not at the next second: its entry, and its values by key."""
        reports = self._probe.record(DiagnosticArray, "/diagnostics")
        self.until(lambda: reports or not self.node.bridge._report())
        (entry,) = reports[0].status
        return entry, {pair.key: pair.value for pair in entry.values}
