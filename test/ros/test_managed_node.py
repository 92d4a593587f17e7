"""The lifecycle node, driven through its services."""

import pytest
from ros_probe import Feeder, pose_of

# isort: split
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rclpy.time import Time
from tf2_msgs.msg import TFMessage

from ins_observer_ros import Config
from ins_observer_ros.ros.executor import Executor
from ins_observer_ros.ros.managed_node import ManagedNode
from ins_observer_ros.sim import PERFECT, Rig, simulate

RUN = simulate("paper", duration_s=8.0, errors=PERFECT, rig=Rig(imu_rate_hz=25.0))


class Managed:
    def __init__(self, probe):
        self.probe = probe
        self.node = ManagedNode(parameter_overrides=[Parameter("use_sim_time", value=True)])
        probe.stack.callback(self.node.destroy_node)
        self.executor = Executor(self.node)

    def spin(self, timeout_s):
        self.executor.spin_once(timeout_s)
        self.probe.spin()

    def change(self, label):
        service, transition = "observer_node/change_state", Transition(label=label)
        return self.probe.call(ChangeState, service, self.spin, transition=transition).success

    def set(self, name, value):
        change = [Parameter(name, value=value).to_parameter_msg()]
        call = self.probe.call(
            SetParameters, "observer_node/set_parameters", self.spin, parameters=change
        )
        return call.results[0].successful

    def feed(self, feeder, samples):
        for sample in samples:
            if arrival_ns := getattr(sample, "arrival_ns", None):
                self.node.get_clock().set_ros_time_override(Time(nanoseconds=arrival_ns))
            feeder.send(sample)
            self.spin(0.01)
        self.probe.drain()


def test_it_navigates_once_configured_and_publishes_only_while_active(probe):
    odometry, tf = probe.record(Odometry, "odometry/filtered"), probe.record(TFMessage, "/tf")
    managed, feeder = Managed(probe), Feeder(probe, Config())
    assert not probe.node.count_subscribers("/imu/data")
    assert managed.change("configure")
    feeder.connect(managed.spin)
    managed.feed(feeder, RUN.samples[:-20])
    assert not odometry + tf

    assert managed.change("activate")
    managed.feed(feeder, RUN.samples[-20:-10])
    probe.until(lambda: odometry and tf, managed.spin)
    assert odometry[0].pose.covariance[35] < 0.1  # it found its heading meanwhile
    assert pose_of(odometry[-1])[0] == pytest.approx(RUN.truth.position_map_m[-10], abs=2.0)

    assert managed.change("deactivate")
    counts = len(odometry), len(tf)
    managed.feed(feeder, RUN.samples[-10:])
    assert (len(odometry), len(tf)) == counts


def test_it_can_be_cleaned_up_and_configured_in_another_way(probe):
    managed = Managed(probe)

    def entities():
        node = managed.node
        return [
            [*each] for each in (node.publishers, node.subscriptions, node.services, node.timers)
        ]

    bare = entities()
    assert not managed.set("tf.mode", "sideways")
    assert managed.set("wheel.topic", "imu/data")
    assert not managed.change("configure")
    assert entities() == bare

    assert managed.set("wheel.topic", "odom")
    assert managed.change("configure")
    assert not managed.set("wheel.topic", "wheels")
    assert managed.set("gnss.delay", 0.1)
    assert managed.change("cleanup")
    assert entities() == bare

    assert managed.set("wheel.topic", "wheels")
    assert managed.change("configure")
    assert "/wheels" in [each.topic_name for each in managed.node.subscriptions]
    assert managed.node.bridge.navigator.config["gnss.delay"] == 0.1
    assert managed.change("shutdown")
