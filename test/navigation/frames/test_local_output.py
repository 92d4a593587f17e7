"""The smooth pose in odom, its covariance, and the stamps at which it is published."""

import math
from itertools import pairwise

import numpy as np
import pytest
from test_odom_frames import SECOND, START, at, distance, estimate, make_tree

from ins_observer_ros import Status
from ins_observer_ros.geometry.rotation import IDENTITY, ZERO, to_rpy
from ins_observer_ros.navigation.estimate import Uncertainty
from ins_observer_ros.navigation.frames.alignment import OdomAlignment
from ins_observer_ros.navigation.frames.local_odom import LocalOdom
from ins_observer_ros.navigation.frames.prediction import pose_of, predicted
from ins_observer_ros.ros.schedule import OutputSchedule

MS = SECOND // 1000
RECKONED = Uncertainty(np.eye(9), IDENTITY, ZERO, 1e-4)
RECKONED.is_dead_reckoned = True
RECKONED.local_pose_covariance = np.diag([4.0, 1.0, 0.5, 0.01, 0.01, 0.04])


def reckoned(t_s, pose, **motion):
    return estimate(t_s, pose, Status.WAITING, **motion)._replace(uncertainty=RECKONED)


def on_circle(t_s):
    return at(4 * math.sin(0.5 * t_s), 4 - 4 * math.cos(0.5 * t_s), yaw=0.5 * t_s)


@pytest.mark.parametrize(
    ("jump", "end_m"),
    [(at(0.0, 0.2), (10.0, 0.2, 0.0)), (at(-30.0, 7.0, yaw=2.0), (10.0, 0.0, 0.0))],
    ids=["a correction is taken up", "a jump is left out"],
)
def test_odom_is_smooth_and_as_accurate_as_the_estimate(jump, end_m):
    odom, poses = LocalOdom(), []
    for k in range(1001):
        believed = jump.then(at(k / 100)) if k > 300 else at(k / 100)
        poses.append(pose_of(odom.advance(reckoned(k / 100, believed, speed=1.0))))
    assert max(distance(a, b) for a, b in pairwise(poses)) < 0.011
    assert poses[-1].position_m == pytest.approx(end_m, abs=1e-3)


def test_a_restart_near_the_origin_is_not_taken_for_a_correction():
    odom = LocalOdom()
    for k in range(31):
        odom.advance(reckoned(k / 100, at(k / 100), speed=1.0))
    odom.advance(estimate(0.31, at(), Status.WAITING))
    for k in range(32, 500):
        odom.advance(reckoned(k / 100, at()))
    assert odom.odom_base.position_m == pytest.approx((0.305, 0.0, 0.0), abs=1e-3)


def test_the_covariance_is_the_local_one_in_the_axes_of_odom():
    odom = LocalOdom()
    odom.set_pose(at(1.0, 2.0, yaw=0.5 * math.pi))
    shown = odom.with_odom_covariance(odom.advance(reckoned(0.0, at(), speed=1.0)))
    assert shown.velocity_map_mps == pytest.approx((0.0, 1.0, 0.0))
    assert shown.uncertainty.pose_covariance == pytest.approx(
        np.diag([1, 4, 0.5, 0.01, 0.01, 0.04])
    )
    assert shown.uncertainty.twist_covariance == pytest.approx(RECKONED.twist_covariance)


def test_an_imus_own_yaw_stops_the_headings_drift():
    odom = LocalOdom()
    alignment = OdomAlignment(odom)
    alignment.align_yaw(1.0, IDENTITY)
    for k in range(3001):
        drifted = reckoned(k / 50, at(yaw=0.005 * k / 50), rate=(0.0, 0.0, 0.005))
        heading_rad = to_rpy(odom.advance(drifted).q_map_base)[2]
        alignment.follow_yaw(drifted.stamp_ns, 1.0, IDENTITY, heading_rad)
    assert heading_rad == pytest.approx(1.0, abs=0.03)  # it would be 1.3


def test_a_prediction_follows_the_circle_and_leaves_map_to_odom_alone():
    tree, _ = make_tree("both")
    now = tree.advance(estimate(1.0, on_circle(1.0), speed=2.0, rate=(0.0, 0.0, 0.5)))
    ahead = predicted(now, START + 1200 * MS)
    assert distance(pose_of(ahead), on_circle(1.2)) < 1e-3
    assert ahead.velocity_base_mps == pytest.approx((2.0, 0.0, 0.0))
    assert distance(tree.edges(ahead)[0].pose, tree.edges(now)[0].pose) < 1e-9


def test_a_missing_transform_from_odom_is_named():
    tree, notices = make_tree("map_to_odom", **{"odom.topic": ""})
    for t_s in (0.0, 2.0, 4.0):
        assert not notices
        tree.add_estimate(estimate(t_s, at()))
    assert [notice.code for notice in notices] == ["odom_missing"]


def scheduled(predict, sensor_ms, clock_offset_ns=0, silent_from_ms=2000):
    """The stamps of 2 s at 50 Hz, in ms, and how far each was behind the clock."""
    schedule, found = OutputSchedule(50.0, predict), []
    for t in range(2000):
        clock_ns = START + clock_offset_ns + t * MS
        if t % sensor_ms == 5 and t < silent_from_ms:  # each is 5 ms late
            found.append((t, schedule.on_estimate(START + (t - 5) * MS, clock_ns)))
        if t % 10 == 3:
            found.append((t, schedule.on_clock(clock_ns)))
    stamps = np.array([(t, (stamp_ns - START) // MS) for t, stamp_ns in found if stamp_ns])
    return stamps[:, 1], stamps[:, 0] - stamps[:, 1]


@pytest.mark.parametrize("clock_offset_ns", [0, 900 * SECOND])
@pytest.mark.parametrize("predict", ["when_late", "always"])
@pytest.mark.parametrize("sensor_ms", [10, 34, 100])
def test_the_rate_is_steady_whatever_the_sensors(predict, sensor_ms, clock_offset_ns):
    stamps_ms, _ = scheduled(predict, sensor_ms, clock_offset_ns)
    assert 90 <= len(stamps_ms) <= 100
    assert 0 < min(np.diff(stamps_ms)) <= max(np.diff(stamps_ms)) <= 40


def test_only_always_predicts_while_the_sensors_are_prompt():
    assert set(scheduled("when_late", 10)[1]) == {5}
    assert set(scheduled("always", 10)[1]) == {0}


def test_the_prediction_ends_when_the_silence_becomes_an_error():
    assert scheduled("always", 10, silent_from_ms=1000)[0][-1] == pytest.approx(1590, abs=20)


def test_the_output_goes_on_after_a_bag_has_looped():
    schedule = OutputSchedule(50.0, "when_late")
    stamps_ns = [START + 100 * SECOND, START]
    assert [schedule.on_estimate(stamp_ns, stamp_ns) for stamp_ns in stamps_ns] == stamps_ns
