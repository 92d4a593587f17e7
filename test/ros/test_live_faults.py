"""The field faults, sent through DDS into the real node.

A selection of every kind runs by default; INS_OBSERVER_ALL_FAULTS=1 runs them all.
"""

import math
import os
import random

import numpy as np
import pytest
from fault_kit import Outcome, navigate
from field_faults import CASES
from ros_probe import edges, pose_of, typed_odometry

# isort: split
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu
from tf2_msgs.msg import TFMessage

from ins_observer_ros import StaticTransform
from ins_observer_ros.geometry.rotation import from_rpy
from ins_observer_ros.ros import executor, typed
from ins_observer_ros.sensors import INPUTS
from ins_observer_ros.sensors.common.fields import stamp_ns
from ins_observer_ros.sim import PERFECT, Rig, simulate
from ins_observer_ros.sim.sensors import SIMULATED_AIDS

AID_NAMES = tuple(SIMULATED_AIDS)
SELECTION = [
    "driving-backward",
    "transforms_5_s_late",
    "zero_stamps-both",
    "fix_clock_offset-gps_time",
    "acceleration_in_g-level",
    "one_absurd_imu_sample-nan",
    "unusable_covariance-negative",
    "void_fixes_first_and_in_mid_run-no_fix_nan",
    "single_outliers-m_50",
    "place-south",
]
ABSURD = [math.nan, math.inf, -math.inf, 1e308, -1e9, 1e-320, 0.0, -1.0, 1.0]


@pytest.mark.parametrize("name", CASES if os.environ.get("INS_OBSERVER_ALL_FAULTS") else SELECTION)
def test_fault(probe, capfd, name):
    case = CASES[name]()
    inputs = {INPUTS.get(type(sample)) for sample in case.run.samples}
    topics = {f"{aid}.topic": aid for aid in AID_NAMES if aid in inputs}
    published = probe.record(Odometry, "odometry/filtered", raw=True)
    observer = probe.observer({**case.parameters, **topics})
    observer.feed(case.run.samples)

    estimates = navigate(case.run.samples, case.parameters).estimates
    observer.until(lambda: len(published) == len(estimates))
    for data, estimate in list(zip(published, estimates, strict=True))[::-25]:
        odometry = deserialize_message(data, Odometry)
        assert stamp_ns(odometry) == estimate.stamp_ns
        position_m, q = pose_of(odometry)
        assert (*position_m, *q) == pytest.approx((*estimate.position_map_m, *estimate.q_map_base))
    health = observer.node.navigator.health()
    case.check(Outcome(estimates, health.notices, health))

    if health.notices:
        _, values = observer.diagnostics()
        log = capfd.readouterr().err
        for code, message in health.notices:
            assert values[f"notice.{code}"] == message
            assert log.count(message) == 1


def test_the_imus_orientation_changes_nothing(probe):
    orientations = iter([(0.0,) * 4, from_rpy(0.0, 0.0, 1.57), (math.nan,) * 4] * 1000)

    def mislead(message):
        if isinstance(message, Imu):
            message.orientation = typed.quaternion(next(orientations))
            message.orientation_covariance[0] = random.choice([-1.0, 0.0, 1e-6])

    samples = simulate("paper", duration_s=3.0).samples
    odometry = probe.record(Odometry, "odometry/filtered")
    probe.observer().feed(samples, mislead)
    assert odometry[-1] == typed_odometry(navigate(samples).estimates[-1], "map", "base_link")


def scramble(message, chance):
    """Puts absurd numbers, stamps and names into a share of the message's fields."""
    for name in message.get_fields_and_field_types():
        value = getattr(message, name)
        if hasattr(value, "get_fields_and_field_types"):
            scramble(value, chance)
        elif isinstance(value, np.ndarray):
            value[chance.randrange(len(value))] = chance.choice(ABSURD)
        elif chance.random() < 0.1:
            if isinstance(value, float):
                setattr(message, name, chance.choice(ABSURD))
            elif isinstance(value, str):
                setattr(message, name, chance.choice(["", "/", "map", "{} %s", "é" * 200]))
            elif name == "sec":
                message.sec = chance.choice([0, -1, 2**31 - 1, -(2**31), value + 3])
    return message


@pytest.mark.parametrize("seed", range(2))
def test_no_message_raises_or_leaves_the_node_wrong(probe, seed, monkeypatch):
    monkeypatch.setattr(executor, "_FULL_WAIT_EVERY_S", 0.0)  # each pose lands at the same sample
    values = {f"{aid}.topic": aid for aid in AID_NAMES} | {"odom.topic": "wheel"}
    values |= {"tf.mode": "map_to_odom" if seed % 2 else "both", "fast_path": seed % 3 == 0}
    odometry, tf = probe.record(Odometry, "odometry/filtered"), probe.record(TFMessage, "/tf")
    poses = probe.node.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)
    rig = Rig(imu_rate_hz=25.0, aid_rate_hz=5.0, aids=AID_NAMES)
    run = simulate("paper", duration_s=40.0, errors=PERFECT, rig=rig)
    observer = probe.observer(values | run.parameters)
    chance, storm = random.Random(seed), len(run.samples) // 4

    def absurd(message):
        scramble(message, chance)
        if chance.random() < 0.05:
            poses.publish(scramble(PoseWithCovarianceStamped(), chance))

    observer.feed([StaticTransform("base_link", "imu_link", (math.nan,) * 3, (0.0,) * 4)])
    observer.feed(run.samples[:storm], absurd)
    observer.feed(run.samples[storm:])

    assert stamp_ns(odometry[-1]) == run.truth.stamp_ns[-1]
    for message in odometry:
        linear = message.twist.twist.linear
        assert np.isfinite([*message.pose.covariance, *message.twist.covariance, linear.x]).all()
    for position_m, q in [*map(pose_of, odometry), *(edge.pose for edge in edges(tf))]:
        assert np.isfinite(position_m).all()
        assert math.hypot(*q) == pytest.approx(1.0, abs=1e-9)
    assert pose_of(odometry[-1])[0] == pytest.approx(run.truth.position_map_m[-1], abs=0.5)
