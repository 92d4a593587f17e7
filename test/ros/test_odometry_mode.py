"""The node as a robot's local filter: observer_node with the preset, and ekf_node."""

import math
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from ekf_parameters import source
from ros_probe import edges, pose_of

# isort: split
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import AccelWithCovarianceStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.parameter import Parameter
from rclpy.time import Time
from sensor_msgs.msg import Imu
from std_srvs.srv import Empty
from tf2_msgs.msg import TFMessage

from ins_observer_ros import ImuSample, InputError, PositionFix, StaticTransform, WheelSpeed
from ins_observer_ros.config.yaml_file import read_values
from ins_observer_ros.geometry.pose import Edge, Pose
from ins_observer_ros.geometry.rotation import ZERO, from_rpy, to_rpy, wrap
from ins_observer_ros.ros import typed
from ins_observer_ros.ros.ekf_node import EkfNode
from ins_observer_ros.ros.observer_node import ObserverNode
from ins_observer_ros.sensors.common.fields import stamp_ns
from ins_observer_ros.sim import Rig, SensorErrors, drive, simulate

PRESET = read_values(Path(__file__).parents[2] / "config" / "odometry.yaml")
START_M, START_RAD = (30.0, -4.0, 0.0), 2.0
RUN = simulate(
    drive([(2.0, 0.0, 0.0), (2.0, 1.0, 0.0), (2.0, 1.0, 0.5), (4.0, 1.0, 0.5), (9.0, 0.0, 0.0)]),
    duration_s=10.0,
    rig=Rig(imu_rate_hz=25.0, aid_rate_hz=12.5, fix_rate_hz=2.5, aids=("wheel",)),
    errors=SensorErrors(fix_sd_m=0.03),
    datum=None,
    start_m=START_M,
    start_yaw_rad=START_RAD,
)
START_NS = int(RUN.truth.stamp_ns[0])
FILTER = {"two_d_mode": True, "frequency": 25.0, **source("odom0", "odom", "vx vyaw")}
GYRO = source("imu0", "imu", "vyaw")


def at(x_m, y_m, yaw_rad):
    return Pose((x_m, y_m, 0.0), from_rpy(0.0, 0.0, yaw_rad))


def time_s(stamp_ns):
    return (stamp_ns - START_NS) * 1e-9


def readings(start_s=0.0, end_s=99.0, kinds=(ImuSample, WheelSpeed)):
    chosen = [
        s for s in RUN.samples if isinstance(s, kinds) and start_s <= time_s(s.stamp_ns) < end_s
    ]
    static = [s for s in RUN.samples if isinstance(s, StaticTransform) and not start_s]
    return static + [with_turn(s) if isinstance(s, WheelSpeed) else s for s in chosen]


def with_turn(wheels):
    rates_radps = RUN.truth.rate_base_radps[:, 2]
    rate_radps = np.interp(time_s(wheels.stamp_ns), RUN.truth.t_s, rates_radps)
    return wheels._replace(yaw_rate_radps=round(float(rate_radps), 4))


def true_pose(stamp_ns):
    truth, t_s = RUN.truth, time_s(stamp_ns)
    yaws_rad = np.unwrap([to_rpy(q)[2] for q in truth.q_map_base])
    return at(*(np.interp(t_s, truth.t_s, v) for v in (*truth.position_map_m.T[:2], yaws_rad)))


def driven(stamp_ns, since_ns=START_NS):
    return true_pose(since_ns).inverse().then(true_pose(stamp_ns))


def assert_near(pose, expected, metres=0.1, degrees=1.5):
    assert math.dist(pose.position_m, expected.position_m) < metres
    assert abs(wrap(to_rpy(pose.q)[2] - to_rpy(expected.q)[2])) < math.radians(degrees)


def pose_message(frame, pose):
    message = PoseWithCovarianceStamped(header=typed.header(0, frame))
    message.pose.pose = typed.pose(pose)
    return message


def set_clock(observer, t_s):
    observer.node.get_clock().set_ros_time_override(Time(nanoseconds=START_NS + round(t_s * 1e9)))


def test_beside_a_localiser_it_publishes_odom_to_base_alone_and_rides_out_the_imus_silence(probe):
    odometry, tf = probe.record(Odometry, "wheels/fused"), probe.record(TFMessage, "/tf")
    observer = probe.observer(PRESET | {"output.topic": "wheels/fused", "tf.time_offset": 0.1})
    localiser = probe.node.create_publisher(TFMessage, "/tf", 10)
    rviz = probe.node.create_publisher(PoseWithCovarianceStamped, "initialpose", 1)
    observer.feed(readings(0.0, 4.5))
    localiser.publish(typed.transforms([Edge(START_NS, "map", "odom", at(7.0, 8.0, 1.0))]))
    rviz.publish(pose_message("map", at(7.0, 8.0, 1.0)))
    observer.feed(readings(4.5, 5.0))
    entry, values = observer.diagnostics()
    assert (entry.level, entry.message) == (DiagnosticStatus.OK, "dead-reckoning")
    assert not [key for key in values if key.startswith("notice.")]
    observer.feed([*readings(5.0, 7.0, WheelSpeed), *readings(7.0)])  # the turn is 1 rad

    entry, values = observer.diagnostics()
    assert (entry.level, "notice.imu_gap" in values) == (DiagnosticStatus.OK, True)

    ours = [edge for edge in edges(tf) if edge.parent != "map"]
    assert len(edges(tf)) == len(ours) + 1
    assert [e[:3] for e in ours] == [(stamp_ns(m) + 10**8, "odom", "base_link") for m in odometry]
    assert {(m.header.frame_id, m.child_frame_id) for m in odometry} == {("odom", "base_link")}
    steps_s = np.diff([stamp_ns(m) for m in odometry]) * 1e-9
    assert 0.0 < min(steps_s) <= max(steps_s) < 0.11
    for step_s, (before, after) in zip(steps_s, pairwise(odometry), strict=True):
        assert_near(pose_of(after), pose_of(before), 1.3 * step_s + 0.003, 40.0 * step_s + 0.2)
    for message in odometry:
        assert_near(pose_of(message), driven(stamp_ns(message)), 0.15, 2.5)
    assert (
        0.0
        < odometry[len(odometry) // 2].pose.covariance[0]
        < odometry[-1].pose.covariance[0]
        < 1.0
    )
    topics = {each.topic for each in (*observer.node.subscriptions, *observer.node.publishers)}
    assert not topics & {"initialpose", "gps/fix", "gps/filtered"}


def test_an_imu_whose_first_messages_come_late_does_not_count_their_motion_twice(probe):
    odometry = probe.record(Odometry, "odometry/filtered")
    observer = probe.observer(PRESET)
    observer.feed(readings(0.0, 7.0, WheelSpeed))
    *backlog, last = readings(0.01, 7.01, ImuSample)
    for sample in backlog:
        observer.feeder.send(sample)
    observer.feed([last])
    observer.until(lambda: observer.node.bridge._last_samples[ImuSample].stamp_ns == last.stamp_ns)
    observer.feed(readings(7.01, 7.5))  # the gyro has missed the rest, and drifts from here on
    assert_near(pose_of(odometry[-1]), driven(stamp_ns(odometry[-1])), 0.15, 2.5)


def test_an_imu_that_was_only_late_does_not_take_the_output_back(probe):
    odometry = probe.record(Odometry, "odometry/filtered")
    observer = probe.observer(PRESET | {"predict": "never"})
    late = [*readings(5.0, 6.5, WheelSpeed), *readings(5.0, 6.5, ImuSample)]
    observer.feed([*readings(0.0, 5.0), *late, *readings(6.5)])
    assert min(np.diff([stamp_ns(message) for message in odometry])) > 0
    assert_near(pose_of(odometry[-1]), driven(stamp_ns(odometry[-1])), 0.15, 2.5)


def test_silence_is_an_error_within_a_second_of_the_nodes_clock_and_ends_with_the_next_sample(
    probe,
):
    observer = probe.observer(PRESET)
    reports = probe.record(DiagnosticArray, "/diagnostics")
    observer.feed(readings(0.0, 2.0))
    watchdog, clock = observer.node.bridge._watchdog, observer.node.get_clock()
    for tenth in range(20, 29):
        set_clock(observer, tenth / 10)
        observer.until(lambda: watchdog._checked_ns == clock.now().nanoseconds)
    probe.until(lambda: reports and reports[-1].status[0].level == DiagnosticStatus.ERROR)
    assert reports[-1].status[0].message.startswith("no sensor is updating the estimate")
    observer.feed(readings(2.9, 3.2))
    observer.until(lambda: reports[-1].status[0].level != DiagnosticStatus.ERROR)


@pytest.mark.parametrize(
    ("kind", "values", "problem"),
    [
        (ObserverNode, {"wheel.topic": "/odometry/filtered"}, "fuse its own output"),
        (ObserverNode, {"odometry.topic": "vo", "output.topic": "vo"}, "fuse its own output"),
        (ObserverNode, {"tf.mode": "map_to_odom", "output.topic": "odom"}, "fuse its own"),
        (ObserverNode, {"imu.topic": "imu/filtered"}, "fuse its own output"),
        (ObserverNode, {"output.topic": "a b"}, "output.topic is 'a b'"),
        (ObserverNode, {"imu.topic": ""}, "set wheel.topic or odometry.topic"),
        (ObserverNode, {"tf.mode": "odom_to_base", "position.type": "pose"}, "uses no positions"),
        (EkfNode, source("odom0", "odometry/filtered", "vx vyaw"), "odom0 is .* its own output"),
        (EkfNode, FILTER | source("twist0", "dvl", "vx vy vz"), r"twist0 \(dvl\): a Doppler log"),
    ],
)
def test_a_loop_or_what_cannot_be_done_stops_it_at_the_start(ros, kind, values, problem):
    node = kind.__new__(kind)
    with pytest.raises(InputError, match=problem):
        node.__init__(parameter_overrides=[Parameter(k, value=v) for k, v in values.items()])
    node.destroy_node()


def with_rubbish(message):
    """Fills what FILTER and GYRO do not select."""
    if isinstance(message, Imu):
        message.linear_acceleration.x = message.angular_velocity.x = 55.0
        message.angular_velocity.y = math.nan
        message.orientation, message.orientation_covariance[0] = typed.quaternion((0.5,) * 4), 0.0
    else:
        message.twist.twist.linear.y = message.pose.pose.position.x = 3.0


def test_ekf_node_in_odom_uses_only_what_is_selected_and_offers_the_filters_services(probe, capfd):
    srv = pytest.importorskip("robot_localization.srv")
    odometry, tf = probe.record(Odometry, "odometry/filtered"), probe.record(TFMessage, "/tf")
    accelerations = probe.record(AccelWithCovarianceStamped, "accel/filtered")
    values = {"initial_state": (1.0, 2.0, 0.0, 0.0, 0.0, 0.5, *[0.0] * 9), "sensor_timeout": 0.1}
    values |= {"disabled_at_startup": True, "publish_acceleration": True}
    observer = probe.observer(FILTER | GYRO | values, kind=EkfNode)
    assert capfd.readouterr().err.count("ignoring sensor_timeout: this tuning is not needed") == 1

    def drive_on(start_s, end_s):
        observer.feed(readings(start_s, end_s), with_rubbish)
        observer.until(lambda: odometry and time_s(stamp_ns(odometry[-1])) > end_s - 0.09)
        return pose_of(odometry[-1]), stamp_ns(odometry[-1])

    observer.feed(readings(0.0, 0.5), with_rubbish)
    assert not odometry
    observer.call(Empty, "enable")
    pose, now_ns = drive_on(0.5, 7.0)
    assert_near(pose, at(1.0, 2.0, 0.5).then(driven(now_ns)))
    assert {edge[1:3] for edge in edges(tf)} == {("odom", "base_link")}
    assert observer.diagnostics()[0].level == DiagnosticStatus.OK
    turning = [m.accel.accel.linear for m in accelerations[-20:]]
    mean_mps2 = np.mean([(a.x, a.y, a.z) for a in turning], axis=0)
    assert mean_mps2 == pytest.approx((0.0, 0.5, 0.0), abs=0.1)

    toggled = [observer.call(srv.ToggleFilterProcessing, "toggle", on=False) for _ in range(2)]
    assert [answer.status for answer in toggled] == [True, False]
    assert_near(drive_on(7.0, 7.5)[0], pose, 1e-9, 1e-6)
    observer.call(srv.ToggleFilterProcessing, "toggle", on=True)
    assert_near(drive_on(7.5, 7.6)[0], pose, 0.1, 3.0)

    observer.call(srv.SetPose, "set_pose", pose=pose_message("odom", at(-5.0, 0.0, 3.0)))
    pose, now_ns = drive_on(7.6, 9.0)
    assert_near(pose, at(-5.0, 0.0, 3.0).then(driven(now_ns, START_NS + 76 * 10**8)))
    observer.call(Empty, "reset")
    assert_near(drive_on(9.0, 9.1)[0], at(1.0, 2.0, 0.5), 0.1, 3.0)


@pytest.mark.parametrize("is_relative", [False, True])
def test_ekf_node_starts_on_an_absolute_pose_and_needs_no_imu(probe, is_relative):
    odometry, tf = probe.record(Odometry, "odometry/filtered"), probe.record(TFMessage, "/tf")
    values = source("odom0", "odom", "x y yaw", relative=is_relative) | {"publish_tf": False}
    observer = probe.observer(FILTER | values, kind=EkfNode)

    def with_pose_alone(message):
        message.pose.pose = typed.pose(true_pose(stamp_ns(message)))
        message.twist.twist = typed.twist(ZERO, ZERO)

    first, *rest = [s for s in readings(kinds=WheelSpeed) if isinstance(s, WheelSpeed)]
    observer.feeder.send(first, with_pose_alone)  # one pose is no motion yet
    observer.feed(rest, with_pose_alone)
    now_ns = stamp_ns(odometry[-1])
    assert time_s(now_ns) > 9.8
    assert_near(pose_of(odometry[-1]), (driven if is_relative else true_pose)(now_ns), 0.15, 2.5)
    assert odometry[-1].header.frame_id == "odom"
    assert not tf


@pytest.mark.parametrize(
    "position", [source("pose0", "amcl_pose", "x y yaw"), source("odom1", "odometry/gps", "x y")]
)
def test_ekf_node_in_map_publishes_map_to_odom_over_another_nodes_odom(probe, position):
    odometry, tf = probe.record(Odometry, "odometry/filtered"), probe.record(TFMessage, "/tf")
    observer = probe.observer(FILTER | GYRO | position | {"world_frame": "map"}, kind=EkfNode)
    local_filter = probe.node.create_publisher(TFMessage, "/tf", 100)
    observer.until(lambda: local_filter.get_subscription_count() >= 2)
    for sample in readings(kinds=(ImuSample, WheelSpeed, PositionFix)):
        if isinstance(sample, PositionFix):
            sample = sample._replace(q_map_frame=true_pose(sample.stamp_ns).q, frame_id="")
            edge = Edge(sample.stamp_ns, "odom", "base_link", driven(sample.stamp_ns))
            local_filter.publish(typed.transforms([edge]))
        observer.feed([sample])
    assert odometry[-1].header.frame_id == "map"
    assert_near(pose_of(odometry[-1]), true_pose(stamp_ns(odometry[-1])), 0.15, 3.0)
    map_odom = [edge for edge in edges(tf) if edge.parent != "odom"]
    assert {edge[1:3] for edge in map_odom} == {("map", "odom")}
    assert_near(map_odom[-1].pose, true_pose(START_NS), 0.35, 3.0)
    assert observer.diagnostics()[0].level == DiagnosticStatus.OK
    names = {each.srv_name for each in observer.node.services}
    assert not names & {"fromLL", "datum"}  # navsat_transform_node serves them


def test_ekf_node_follows_amcls_single_poses_while_the_robot_stands(probe):
    odometry = probe.record(Odometry, "odometry/filtered")
    values = source("pose0", "amcl_pose", "x y yaw") | {"world_frame": "map", "publish_tf": False}
    observer = probe.observer(FILTER | GYRO | values, kind=EkfNode)
    poses = {10: at(30.0, -4.0, 2.0), 110: at(-8.0, 5.0, -1.0)}  # the second is set in RViz
    for k in range(210):
        now_ns = START_NS + k * 40_000_000
        imu = ImuSample(now_ns, (0.0, 0.0, 0.002 * (-1) ** k), ZERO, "base_link", now_ns)
        observer.feed([imu, WheelSpeed(now_ns, 0.0, now_ns)])
        if pose := poses.get(k):
            observer.feed([PositionFix(now_ns, pose[0], (0.2,) * 3, "", now_ns, pose.q)])
        if pose := poses.get(k - 99):
            assert_near(pose_of(odometry[-1]), pose)
    assert observer.diagnostics()[0].level == DiagnosticStatus.OK
