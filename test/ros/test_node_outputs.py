"""What the node publishes."""

import math
from dataclasses import replace

import numpy as np
import pytest
from ros_probe import BEST_EFFORT, RELIABLE, edges, pose_of, typed_odometry

# isort: split
from diagnostic_msgs.msg import DiagnosticStatus
from nav_msgs.msg import Odometry, Path
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu, NavSatFix
from tf2_msgs.msg import TFMessage

from ins_observer_ros import GnssFix, ImuSample, Navigator
from ins_observer_ros.geometry.pose import Edge, Pose
from ins_observer_ros.geometry.rotation import rotate, to_rpy
from ins_observer_ros.io.messages import cdr_output
from ins_observer_ros.ros import publishers as outputs
from ins_observer_ros.ros import typed
from ins_observer_ros.sensors.common.fields import stamp_ns
from ins_observer_ros.sim import PERFECT, Rig, simulate

RIG = Rig(imu_rate_hz=25.0, imu_rpy_rad=(1.57, 0.0, 0.0), antenna_offset_m=(0.3, 0.0, 1.0))
RUN = simulate("paper", duration_s=8.0, errors=PERFECT, rig=RIG, start_yaw_rad=2.0)


def offline(config, samples):
    return [estimate for estimate in map(Navigator(config).add, samples) if estimate]


@pytest.mark.parametrize("qos", [RELIABLE, BEST_EFFORT], ids=["reliable", "best_effort"])
@pytest.mark.parametrize("fast_path", [True, False], ids=["fast", "plain"])
def test_both_paths_publish_the_navigators_estimate_for_each_imu_message(probe, fast_path, qos):
    odometry, tf = probe.record(Odometry, "odometry/filtered"), probe.record(TFMessage, "/tf")
    observer = probe.observer({**RUN.parameters, "fast_path": fast_path}, qos)
    observer.feed(RUN.samples)
    expected = offline(observer.config, RUN.samples)
    observer.until(lambda: len(odometry) == len(RUN.truth.t_s))
    assert odometry == [typed_odometry(estimate, "map", "base_link") for estimate in expected]
    assert [stamp_ns(m) for m in odometry] == RUN.truth.stamp_ns.tolist()
    after_first_fix = [Edge(stamp_ns(m), "map", "base_link", pose_of(m)) for m in odometry[1:]]
    assert [e[:3] for e in edges(tf)] == [e[:3] for e in after_first_fix]
    assert edges(tf)[-1].pose.position_m == after_first_fix[-1].pose.position_m

    (position_m, q), linear = pose_of(odometry[-1]), odometry[-1].twist.twist.linear
    assert position_m == pytest.approx(RUN.truth.position_map_m[-1], abs=0.2)
    velocity_map_mps = rotate(q, (linear.x, linear.y, linear.z))
    assert velocity_map_mps == pytest.approx(RUN.truth.velocity_map_mps[-1], abs=0.5)
    assert odometry[0].pose.covariance[35] > 1.0 > 10 * odometry[-1].pose.covariance[35]


def test_raw_bytes_are_the_typed_messages_for_every_alignment(ros):
    estimate = offline(None, RUN.samples)[-1]
    pose = Pose(estimate.position_map_m, estimate.q_map_base)
    names = ["f" * length for length in range(9)] + ["roboter/fußpunkt"]
    for parent in names:
        for child in names:
            arguments = (estimate, parent, child)
            decoded = deserialize_message(cdr_output.odometry(*arguments), Odometry)
            assert decoded == typed_odometry(*arguments)
            two = [Edge(-5, parent, child, pose), Edge(estimate.stamp_ns, child, "base", pose)]
            assert deserialize_message(cdr_output.transforms(two), TFMessage) == typed.transforms(
                two
            )


def test_fix_imu_and_path_tell_the_truth_and_the_path_is_bounded(probe, monkeypatch):
    monkeypatch.setattr(outputs, "PATH_POSES", 20)
    fixes, imu = probe.record(NavSatFix, "gps/filtered"), probe.record(Imu, "imu/filtered")
    errors = replace(PERFECT, gyro_bias_radps=(0.02, 0.0, 0.0))
    run = simulate("paper", duration_s=20.0, errors=errors, rig=RIG)
    observer = probe.observer()
    observer.feed(run.samples)
    paths = probe.record(Path, "odometry/path")
    observer.until(lambda: paths and len(imu) == len(run.truth.t_s))

    place = (fixes[-1].latitude, fixes[-1].longitude, fixes[-1].altitude)
    position_m = run.truth.map_frame.to_local(*place)
    assert position_m == pytest.approx(run.truth.position_map_m[-1], abs=0.2)
    assert fixes[-1].header.frame_id == imu[-1].header.frame_id == "base_link"
    assert len(fixes) == len(imu) - 1  # none before the first fix
    rate, q = imu[-1].angular_velocity, imu[-1].orientation
    assert (rate.x, rate.y, rate.z) == pytest.approx(run.truth.rate_base_radps[-1], abs=0.005)
    assert abs(np.dot((q.x, q.y, q.z, q.w), run.truth.q_map_base[-1])) > math.cos(0.02)
    assert len(paths[0].poses) == 20
    assert stamp_ns(paths[0].poses[-1]) == run.truth.stamp_ns[-1]


@pytest.mark.parametrize("fast_path", [True, False])
def test_nothing_is_built_without_a_subscriber(probe, monkeypatch, fast_path):
    built = []
    for module, names in ((cdr_output, "odometry transforms"), (typed, "fix imu pose")):
        for name in names.split():
            monkeypatch.setattr(module, name, lambda *_, name=name: built.append(name))
    observer = probe.observer({"fast_path": fast_path})
    observer.feed(RUN.samples)
    _, values = observer.diagnostics()
    assert values["imu.used"] == str(len(RUN.truth.t_s))
    assert not built


def test_frame_names_planar_rate_limit_and_stamp_offset(probe):
    odometry, tf = probe.record(Odometry, "odometry/filtered"), probe.record(TFMessage, "/tf")
    settings = {"map_frame": "world", "odom_frame": "r1/odom", "tf.mode": "both", "planar": True}
    observer = probe.observer({**settings, "max_output_rate": 5, "tf.time_offset": 0.25})
    observer.feed(simulate("multirotor", duration_s=8.0, errors=PERFECT, rig=RIG).samples)
    assert np.diff([stamp_ns(m) for m in odometry]).tolist() == [2 * 10**8] * 40
    map_odom, odom_base = edges(tf[-1:])
    assert map_odom[:3] == (stamp_ns(odometry[-1]) + 25 * 10**7, "world", "r1/odom")
    assert odom_base[:3] == (stamp_ns(odometry[-1]), "r1/odom", "base_link")
    assert map_odom.pose.then(odom_base.pose)[0] == pytest.approx(pose_of(odometry[-1])[0])
    for pose in [*map(pose_of, odometry), *(edge.pose for edge in edges(tf))]:
        assert (pose.position_m[2], *to_rpy(pose.q)[:2]) == pytest.approx((0, 0, 0), abs=1e-12)


@pytest.mark.parametrize(
    "values",
    [
        {"position.type": "point", "velocity.type": "twist_stamped", "wheel.type": "twist"},
        {"position.type": "pose", "wheel.type": "twist_stamped", "heading.type": "quaternion"},
        {"position.type": "pose_with_covariance", "wheel.type": "twist_with_covariance"},
        {"position.type": "odometry", "heading.type": "imu"},
    ],
    ids=lambda values: values["position.type"],
)
def test_every_input_type_is_heard_and_used(probe, values):
    aids = ("wheel", "velocity", "heading", "mag")
    rig = Rig(imu_rate_hz=25.0, aid_rate_hz=5.0, aids=aids)
    run = simulate("car", duration_s=5.0, errors=PERFECT, rig=rig, datum=None, start_yaw_rad=2.0)
    odometry = probe.record(Odometry, "odometry/filtered")
    observer = probe.observer({**values, **{f"{aid}.topic": aid for aid in aids}})
    observer.feed(run.samples)
    position_m, q = pose_of(odometry[-1])
    assert position_m == pytest.approx(run.truth.position_map_m[-1], abs=0.1)
    assert to_rpy(q)[2] == pytest.approx(to_rpy(run.truth.q_map_base[-1])[2], abs=0.05)
    inputs = observer.node.navigator.health().inputs
    assert {name: inputs[name].received for name in aids} == dict.fromkeys(aids, 26)
    assert all(inputs[name].used for name in aids)


def test_diagnostics_report_status_rates_and_drops(probe):
    observer = probe.observer()
    entry, values = observer.diagnostics()
    assert (entry.level, values["status"]) == (DiagnosticStatus.WARN, "waiting")
    last = next(s for s in reversed(RUN.samples) if isinstance(s, ImuSample))
    no_fix = GnssFix(last.stamp_ns + 1, 0.0, 0.0, 0.0, None, -1, "gnss_link", last.arrival_ns)
    observer.feed([*RUN.samples, no_fix])
    entry, values = observer.diagnostics()
    assert (entry.level, entry.message) == (DiagnosticStatus.OK, "navigating")
    sd_yaw_rad = offline(None, RUN.samples)[-1].uncertainty.sd_attitude_rad[2]
    assert [float(word) for word in values["datum"][:-2].split(",")] == pytest.approx(
        observer.node.navigator.map_frame.origin, abs=1e-3
    )
    assert entry.name == "observer_node: navigation"
    assert float(values["heading_sd_deg"]) == pytest.approx(math.degrees(sd_yaw_rad), abs=0.01)
    assert float(values["imu.rate_hz"]) == pytest.approx(25.0, rel=0.1)
    assert float(values["fix.rate_hz"]) == pytest.approx(5.0, rel=0.3)
    assert float(values["imu.age_s"]) == 0.0
    assert [n for key, n in values.items() if key.startswith("fix.dropped.")] == ["1"]
    assert int(values["fix.used"]) >= 40
    assert (values["filter_restarts"], len(values["gyro_bias_radps"].split())) == ("0", 3)
