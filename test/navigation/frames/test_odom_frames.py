"""The REP-105 frames, without ROS. SciPy's rotations are the reference."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.spatial.transform import Rotation, Slerp

from ins_observer_ros import Config, Estimate, InputError, StaticTransform, Status, WheelSpeed
from ins_observer_ros.geometry.pose import Pose
from ins_observer_ros.geometry.rotation import (
    IDENTITY,
    ZERO,
    from_rpy,
    inverse,
    log,
    rotate,
    to_rpy,
)
from ins_observer_ros.navigation.estimate import Uncertainty
from ins_observer_ros.navigation.frames.planar import Flattener
from ins_observer_ros.navigation.frames.tree import FrameTree, checked_pose
from ins_observer_ros.ros.schedule import RateLimit

SECOND = 10**9
START = 1000 * SECOND
UNCERTAINTY = Uncertainty(np.eye(9) + 0.1, IDENTITY, ZERO, 1e-4)


def estimate(t_s, pose, status=Status.NAVIGATING, speed=0.0, rate=ZERO, force=None):
    force = force or rotate(inverse(pose.q), (0.0, 0.0, 9.80665))
    velocity = rotate(pose.q, (speed, 0.0, 0.0))
    stamp_ns = START + round(t_s * SECOND)
    return Estimate(stamp_ns, status, pose[0], velocity, pose.q, rate, force, UNCERTAINTY, None)


def at(x=0.0, y=0.0, z=0.0, roll=0.0, pitch=0.0, yaw=0.0):
    return Pose((x, y, z), from_rpy(roll, pitch, yaw))


def distance(a, b):
    """The larger of the metres and the radians between two poses."""
    difference = a.inverse().then(b)
    return max(math.hypot(*difference.position_m), math.hypot(*log(difference.q)))


def make_tree(mode, static=lambda *_: None, **values):
    notices = []
    return FrameTree(Config({"tf.mode": mode, **values}), static, notices.append), notices


def test_poses_compose_and_interpolate_as_scipy_says():
    a, b = at(1, 2, 3, 0.3, -0.8, 2.9), at(-4, 0, 1, -2.0, 0.4, -3.0)
    R_a, R_b = Rotation.from_quat(a.q), Rotation.from_quat(b.q)
    composed = Pose(tuple(a.position_m + R_a.apply(b.position_m)), tuple((R_a * R_b).as_quat()))
    assert distance(a.then(b), composed) < 1e-12
    between = Slerp([0, 1], Rotation.concatenate([R_a, R_b]))(0.25)
    assert (
        distance(a.interpolated(b, 0.25), Pose((-0.25, 1.5, 2.5), tuple(between.as_quat()))) < 1e-12
    )
    assert distance(at(5, 6, yaw=1).with_height_and_tilt_of(a), at(5, 6, 3, 0.3, -0.8, 1)) < 1e-12


@pytest.mark.parametrize(
    ("mode", "waiting", "later"),
    [
        ("map_to_base", [], [("map", "base_link")]),
        ("both", [("odom", "base_link")], [("map", "odom"), ("odom", "base_link")]),
        ("none", [], []),
    ],
)
def test_each_mode_gives_its_edges_and_none_from_map_before_a_fix(mode, waiting, later):
    tree, _ = make_tree(mode)
    assert [e[1:3] for e in tree.add_estimate(estimate(0, at(), Status.WAITING))] == waiting
    assert [e[1:3] for e in tree.add_estimate(estimate(0.01, at(3)))] == later


def test_integrated_odom_ignores_jumps_of_position_heading_and_tilt():
    tree, _ = make_tree("both")
    poses = []
    for k in range(1500):
        believed = at(k / 100, roll=3.0) if k < 100 else at(50 - k / 100, 20, yaw=math.pi)
        map_odom, odom_base = tree.add_estimate(estimate(k / 100, believed, speed=1.0))
        assert distance(map_odom.pose.then(odom_base.pose), believed) < 1e-9
        poses.append(odom_base.pose)
    assert max(distance(a, b) for a, b in pairwise(poses)) < 0.0101
    assert to_rpy(poses[-1].q) == pytest.approx(ZERO, abs=0.01)
    assert poses[-1].position_m == pytest.approx((14.5, 0.0, 0.0), abs=0.1)


def test_integrated_odom_follows_a_circle_without_lag_even_when_thinned():
    tree, _ = make_tree("both")
    for k in range(2001):
        yaw = 0.5 * k / 100
        truth = at(4 * math.sin(yaw), 4 - 4 * math.cos(yaw), yaw=yaw)
        now = estimate(k / 100, truth, speed=2.0, rate=(0, 0, 0.5), force=(0, 1.0, 9.80665))
        in_world = tree.advance(now)
        if k % 1000 == 0:
            published = tree.edges(in_world)
            assert published
        if k == 1000:
            settled = published[0].pose
    assert distance(published[0].pose, settled) < 0.03


@pytest.mark.parametrize("status", [Status.WAITING, Status.HEADING_UNKNOWN, Status.LOST])
def test_integrated_odom_goes_by_the_wheels_while_the_estimate_is_untrustworthy(status):
    tree, _ = make_tree("both")
    for k in range(1001):
        tree.hear(WheelSpeed(0, math.nan if k % 7 == 3 else 1.0))
        edges = tree.add_estimate(estimate(k / 100, at(), status, speed=-30.0))
    assert edges[-1].pose.position_m == pytest.approx((9.5, 0.0, 0.0), abs=0.05)


def test_integrated_odom_holds_across_a_gap_and_a_step_back_in_time():
    tree, _ = make_tree("both")
    poses = [tree.add_estimate(estimate(t, at(t), speed=5.0))[1].pose for t in (0, 0.1, 60, 1)]
    assert poses[0] != poses[1] == poses[2] == poses[3]


def odometry_at(t_s):
    return at(2 * t_s, -t_s, yaw=3.0 + t_s)


def drive_external(tree, times_s, map_odom, odometry_shift_s=0.0):
    """Estimates at 100 Hz, and odometry at 10 Hz that is 33 ms old when it arrives."""
    edges = []
    for k, t_s in enumerate(times_s):
        edges += tree.add_estimate(estimate(t_s, map_odom.then(odometry_at(t_s))))
        if k % 10 == 0:
            stamp_ns = START + round((t_s - 0.033 + odometry_shift_s) * SECOND)
            edges += tree.add_odometry(stamp_ns, "/odom", "base_link", odometry_at(t_s - 0.033))
    return edges


def test_external_odometry_is_interpolated_to_the_stamp_of_the_estimate():
    tree, notices = make_tree("map_to_odom", **{"tf.time_offset": 0.1})
    map_odom = at(10, 20, 1, yaw=2.0)
    edges = drive_external(tree, np.arange(101) / 100, map_odom)
    assert [edge.stamp_ns - START for edge in edges] == [k * 10**7 for k in range(16, 107, 10)]
    assert {edge[1:3] for edge in edges} == {("map", "odom")}
    assert max(distance(edge.pose, map_odom) for edge in edges) < 1e-8
    assert not notices


def test_external_odometry_survives_a_gap_and_a_looped_bag():
    tree, notices = make_tree("map_to_odom")
    for start_s in (0, 60, 0):
        edges = drive_external(tree, start_s + np.arange(100) / 100, at(start_s))
        assert len(edges) >= 8
        assert max(distance(edge.pose, at(start_s)) for edge in edges) < 1e-6
    assert not notices


@pytest.mark.parametrize("shift_s", [-900.0, 18.0])
def test_external_odometry_on_another_clock_is_paired_by_arrival_and_named(shift_s):
    tree, notices = make_tree("map_to_odom")
    edges = drive_external(tree, np.arange(100) / 100, at(), shift_s)
    assert len(edges) == 9
    assert max(distance(edge.pose, at()) for edge in edges) < 0.1
    assert {notice.code for notice in notices} == {"odom_clock"}


def test_odometry_of_the_footprint_is_carried_to_the_base():
    static = {("base_footprint", "base_link"): ((0.2, 0.0, 0.3), IDENTITY)}
    tree, notices = make_tree("map_to_odom", lambda *frames: static.get(frames))
    tree.add_estimate(estimate(0, at(5.2, 0, 0.3)))
    (edge,) = tree.add_odometry(START, "odom", "base_footprint", at(1))
    assert distance(edge.pose, at(4)) < 1e-12
    assert not notices
    tree.add_odometry(START + 1, "wheel_odom", "chassis", at())
    tree.add_odometry(START + 2, "odom", "base_link", checked_pose((math.nan, 0, 0), IDENTITY))
    assert [notice.code for notice in notices] == ["odom_frame", "odom_child", "odom_invalid"]


def test_frames_that_would_break_the_tree_are_named():
    tree, notices = make_tree("both")
    tree.hear(StaticTransform("base_footprint", "base_link", ZERO, IDENTITY))
    assert "set base_frame to base_footprint" in notices[0].message
    with pytest.raises(InputError, match="three different names"):
        make_tree("both", odom_frame="/map")


def test_planar_keeps_only_place_heading_and_their_rates():
    slope = at(1, 2, 3, pitch=0.5, yaw=2.0)
    turning = estimate(0, slope, speed=2.0, rate=rotate(inverse(slope.q), (0.0, 0.0, 0.3)))
    flat = Flattener()(turning)
    assert distance(Pose(flat.position_map_m, flat.q_map_base), at(1, 2, yaw=2.0)) < 1e-12
    assert flat.velocity_base_mps == pytest.approx((2.0 * math.cos(0.5), 0.0, 0.0))
    assert flat.rate_base_radps == pytest.approx((0.0, 0.0, 0.3))
    covariance = flat.uncertainty.pose_covariance
    assert covariance.diagonal() == pytest.approx([1.1, 1.1, 1e-6, 1e-6, 1e-6, 1.1])
    assert covariance[0] == pytest.approx([1.1, 0.1, 0, 0, 0, 0.1])
    map_odom, odom_base = make_tree("both", planar=True)[0].add_estimate(turning)
    assert distance(map_odom.pose, at(1, 2, yaw=2.0)) < 1e-12
    assert distance(odom_base.pose, at()) < 1e-12


@pytest.mark.parametrize(("rate_hz", "expected"), [(0, 1000), (30, 300), (50, 500), (500, 1000)])
def test_the_rate_limit_keeps_its_mean_rate_through_jitter_and_a_loop(rate_hz, expected):
    jitter_ns = np.random.default_rng(0).integers(-(10**6), 10**6, 1000)
    stamps_ns = (START + np.arange(1000) * 10**7 + jitter_ns).tolist()
    limit = RateLimit(rate_hz)
    assert sum(map(limit.admit, stamps_ns * 2)) == pytest.approx(2 * expected, abs=2)
