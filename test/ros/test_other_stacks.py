"""PX4's bridge, mountings on /tf, and Nav2 under a namespace."""

import math
from pathlib import Path

import pytest
from ros_probe import BEST_EFFORT, Process, pose_of
from test_node_process import without

# isort: split
from nav_msgs.msg import Odometry
from tf2_msgs.msg import TFMessage

from ins_observer_ros import GnssFix, GnssVelocity, ImuSample, StaticTransform
from ins_observer_ros.geometry.pose import Edge, Pose
from ins_observer_ros.geometry.rotation import to_rpy
from ins_observer_ros.ros import typed
from ins_observer_ros.sim import PERFECT, Rig, simulate
from scripts import loopback

PX4 = ("--params-file", str(Path(__file__).parents[2] / "config" / "px4.yaml"))


def test_the_px4_preset_navigates_on_the_bridges_topics(probe):
    px4 = pytest.importorskip("px4_msgs.msg")
    if not hasattr(px4.SensorGps(), "latitude_deg"):
        pytest.skip("this test writes the fields of PX4 1.15")
    rig = Rig(imu_rate_hz=25.0, fix_rate_hz=5.0, aids=("velocity",))
    run = simulate("paper", duration_s=8.0, errors=PERFECT, rig=rig, start_yaw_rad=2.0)
    imu = probe.node.create_publisher(px4.SensorCombined, "fmu/out/sensor_combined", BEST_EFFORT)
    gps = probe.node.create_publisher(px4.SensorGps, "fmu/out/vehicle_gps_position", BEST_EFFORT)
    odometry = probe.record(Odometry, "odometry/filtered")
    datum = run.truth.map_frame.origin
    process = probe.launch(
        "observer_node", {"datum": [*datum[:2]], "datum_altitude": datum[2]}, *PX4
    )
    probe.until(lambda: imu.get_subscription_count() and gps.get_subscription_count())
    probe.until_discovered()

    velocities = {
        s.stamp_ns: s.velocity_enu_mps for s in run.samples if isinstance(s, GnssVelocity)
    }
    for sample in run.samples:
        if isinstance(sample, ImuSample):
            gyro, accel = ([x, -y, -z] for x, y, z in sample[1:3])
            count = len(odometry)
            imu.publish(
                px4.SensorCombined(
                    timestamp=sample.stamp_ns // 1000, gyro_rad=gyro, accelerometer_m_s2=accel
                )
            )
            probe.until(lambda n=count: len(odometry) > n)
        elif isinstance(sample, GnssFix):
            east, north, up = velocities[sample.stamp_ns]
            fix = px4.SensorGps(timestamp=sample.stamp_ns // 1000, fix_type=3, eph=0.1, epv=0.1)
            fix.latitude_deg, fix.longitude_deg, fix.altitude_ellipsoid_m = sample[1:4]
            fix.vel_n_m_s, fix.vel_e_m_s, fix.vel_d_m_s, fix.vel_ned_valid = north, east, -up, True
            gps.publish(fix)
    position_m, q = pose_of(odometry[-1])
    assert position_m == pytest.approx(run.truth.position_map_m[-1], abs=0.3)
    assert to_rpy(q) == pytest.approx(to_rpy(run.truth.q_map_base[-1]), abs=0.05)
    assert "WARN" not in process.output


def test_without_px4_msgs_it_says_what_to_build(stack):
    process = Process(stack, without("px4_msgs", loopback.node_command("observer_node", {}, *PX4)))
    assert process.wait() == 1
    assert "build the branch of px4_msgs that matches" in process.output.splitlines()[-1]


def test_mountings_on_tf_are_taken_and_then_tf_is_left_alone(probe):
    rig = Rig(imu_rate_hz=25.0, imu_rpy_rad=(math.pi, 0.0, 1.0), antenna_offset_m=(1.0, 0.0, 1.0))
    run = simulate("paper", duration_s=16.0, errors=PERFECT, rig=rig)
    mountings = [s for s in run.samples if isinstance(s, StaticTransform)]
    samples = [s for s in run.samples if s not in mountings]
    message = typed.transforms([Edge(0, *s[:2], Pose(*s[2:])) for s in mountings])
    tf = probe.node.create_publisher(TFMessage, "/tf", 1)
    odometry, observer = probe.record(Odometry, "odometry/filtered"), probe.observer()
    observer.feed(samples[:3])
    navigator = observer.node.navigator
    observer.until(lambda: tf.publish(message) or navigator.transform("imu_link", "gnss_link"))
    observer.feed(samples[3:])
    assert to_rpy(pose_of(odometry[-1]).q) == pytest.approx(
        to_rpy(run.truth.q_map_base[-1]), abs=0.05
    )
    assert not navigator.health().notices
    observer.until(lambda: not tf.get_subscription_count())


def test_a_caller_of_the_absolute_from_ll_and_a_file_for_another_node_are_named(probe, tmp_path):
    srv = pytest.importorskip("robot_localization.srv")
    (mine := tmp_path / "mine.yaml").write_text(
        "observer_node:\n  ros__parameters:\n    planar: true\n"
    )
    probe.node.create_client(srv.FromLL, "/fromLL")
    process = probe.launch("observer_node", {}, "-r", "__ns:=/r1", "--params-file", str(mine))
    probe.until(
        lambda: "global_fromll:=true, or remap the caller's /fromLL to /r1/fromLL" in process.output
    )
    assert (
        "it has parameters for /observer_node, but this node is /r1/observer_node" in process.output
    )
