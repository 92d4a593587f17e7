"""A robot that knows nothing but the node's TF drives to three latitudes and longitudes."""

import math
from collections import defaultdict
from itertools import pairwise

import numpy as np
import pytest
from ros_probe import Feeder, edges

# isort: split
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from tf2_msgs.msg import TFMessage

from ins_observer_ros import Config, GnssFix, ImuSample, StaticTransform
from ins_observer_ros.geometry.geodesy import LocalFrame, normal_gravity_mps2
from ins_observer_ros.geometry.pose import Edge, Pose
from ins_observer_ros.geometry.rotation import (
    IDENTITY,
    from_rpy,
    inverse,
    log,
    rotate,
    to_rpy,
    wrap,
)
from ins_observer_ros.ros import typed

srv = pytest.importorskip("robot_localization.srv")
from geographic_msgs.msg import GeoPoint

SITE = LocalFrame(48.0, 11.0, 1000.0)
WAYPOINTS_M = [(15.0, 5.0, 0.0), (12.0, 20.0, 0.0), (-3.0, 14.0, 0.0)]
IMU = Pose((0.1, 0.0, 0.2), from_rpy(math.pi / 2, 0.0, -math.pi / 2))
ANTENNA = Pose((-0.6, 0.4, 1.0), IDENTITY)
STEP_S, STEPS_PER_FIX, STEPS_PER_COMMAND = 0.02, 10, 5
SPEED_MPS, TURN_RADPS = 1.0, 0.8


def moved(pose, distance_m, turn_rad):
    chord = (distance_m * math.cos(turn_rad / 2), distance_m * math.sin(turn_rad / 2), 0.0)
    return pose.then(Pose(chord, from_rpy(0.0, 0.0, turn_rad)))


class Robot:
    """A differential drive with a MEMS IMU, half-metre fixes and imperfect wheel odometry."""

    def __init__(self, probe, config, yaw_rad):
        self.truth = Pose((0.0, 0.0, 0.0), from_rpy(0.0, 0.0, yaw_rad))
        self.now_ns = 1000 * 10**9
        self._odom_base = Pose((7.0, -3.0, 0.0), from_rpy(0.0, 0.0, 1.0))
        self._speed_mps = self._turn_radps = 0.0
        self._random = np.random.default_rng(1)
        self._feeder = Feeder(probe, config)
        self._clock = probe.node.create_publisher(Clock, "/clock", 1)
        owns_odom = config["tf.mode"] == "map_to_odom"
        self._tf = probe.node.create_publisher(TFMessage, "/tf", 1000) if owns_odom else None
        self._feeder.connect()
        self._feeder.send(StaticTransform("base_link", "imu", *IMU))
        self._feeder.send(StaticTransform("base_link", "gps", *ANTENNA))

    def drive(self, speed_mps, turn_radps):
        for _ in range(STEPS_PER_COMMAND):
            self._step(speed_mps, turn_radps)

    def _step(self, speed_mps, turn_radps):
        accel, spin_up = (speed_mps - self._speed_mps) / 0.5, (turn_radps - self._turn_radps) / 0.3
        v = self._speed_mps = self._speed_mps + accel * STEP_S
        w = self._turn_radps = self._turn_radps + spin_up * STEP_S
        self.truth = moved(self.truth, v * STEP_S, w * STEP_S)
        self._odom_base = moved(self._odom_base, 1.02 * v * STEP_S, 0.97 * w * STEP_S)
        self.now_ns += round(STEP_S * 1e9)
        step = round(self.now_ns * 1e-9 / STEP_S)

        if step % STEPS_PER_COMMAND == 1:
            self._clock.publish(Clock(clock=typed.time(self.now_ns)))
        if step % STEPS_PER_FIX == 0:
            antenna_m = self._noisy(self.truth.then(ANTENNA).position_m, 0.5)
            self._feeder.send(
                GnssFix(self.now_ns, *SITE.to_geodetic(antenna_m), (0.5,) * 3, 0, "gps")
            )
        if step % STEPS_PER_COMMAND == 0:
            self._send_odometry(1.02 * v, 0.97 * w)
        arm_m = IMU.position_m[0]
        force = (accel - w * w * arm_m, v * w + spin_up * arm_m, normal_gravity_mps2(48.0, 1000.0))
        gyro = self._noisy(rotate(inverse(IMU.q), (0.002, -0.003, w + 0.004)), 0.003)
        accelerometer = self._noisy(rotate(inverse(IMU.q), force), 0.03)
        self._feeder.send(ImuSample(self.now_ns, gyro, accelerometer, "imu"))

    def _send_odometry(self, speed_mps, turn_radps):
        odometry = Odometry(header=typed.header(self.now_ns, "odom"), child_frame_id="base_link")
        odometry.pose.pose = typed.pose(self._odom_base)
        odometry.twist.twist = typed.twist((speed_mps, 0.0, 0.0), (0.0, 0.0, turn_radps))
        self._feeder.publishers["wheel"].publish(odometry)
        if self._tf:
            edge = Edge(self.now_ns, "odom", "base_link", self._odom_base)
            self._tf.publish(typed.transforms([edge]))

    def _noisy(self, vector, sd):
        return tuple(self._random.normal(vector, sd).tolist())


@pytest.mark.parametrize(("mode", "yaw_rad"), [("both", 3.1), ("map_to_odom", -2.0)])
def test_it_reaches_three_waypoints_from_an_unknown_heading(probe, mode, yaw_rad):
    values = {
        "vehicle": "wheeled",
        "wheel.topic": "odom",
        "tf.mode": mode,
        "planar": mode != "both",
    }
    history = defaultdict(dict)

    def hear(message):
        for edge in edges([message]):
            history[edge.parent, edge.child][edge.stamp_ns] = edge.pose

    def believed():
        """The base in the map, by TF alone."""
        chain = (history["map", "odom"], history["odom", "base_link"])
        probe.until(lambda: all(robot.now_ns in poses for poses in chain))
        return chain[0][robot.now_ns].then(chain[1][robot.now_ns])

    probe.node.create_subscription(TFMessage, "/tf", hear, 1000)
    probe.launch("observer_node", {**values, "use_sim_time": True})
    robot = Robot(probe, Config(values), yaw_rad)
    probe.until_discovered()
    for _ in range(10):
        robot.drive(0.0, 0.0)
        probe.wait(0.01)

    misses_m = []
    for waypoint_m in WAYPOINTS_M:
        latitude, longitude, _ = SITE.to_geodetic(waypoint_m)
        place = GeoPoint(latitude=latitude, longitude=longitude)
        goal = probe.call(srv.FromLL, "/fromLL", ll_point=place).map_point
        for _ in range(1000):
            (x, y, _), q = believed()
            if math.hypot(goal.x - x, goal.y - y) < 0.2:
                break
            bearing_rad = wrap(math.atan2(goal.y - y, goal.x - x) - to_rpy(q)[2])
            speed_mps = min(SPEED_MPS, 0.7 * math.hypot(goal.x - x, goal.y - y))
            robot.drive(speed_mps, max(-TURN_RADPS, min(TURN_RADPS, 1.5 * bearing_rad)))
        misses_m.append(math.dist(robot.truth.position_m, waypoint_m))
    print("misses (m):", np.round(misses_m, 2), "after", robot.now_ns * 1e-9 - 1000, "s")
    assert max(misses_m) < 1.0

    assert set(history) == {("map", "odom"), ("odom", "base_link")}  # one parent each
    assert all(list(poses) == sorted(poses) for poses in history.values())
    for (start_ns, start), (end_ns, end) in pairwise(history["odom", "base_link"].items()):
        step, step_s = start.inverse().then(end), (end_ns - start_ns) * 1e-9
        assert math.hypot(*step.position_m) < 1.5 * SPEED_MPS * step_s
        assert math.hypot(*log(step.q)) < 1.5 * TURN_RADPS * step_s
    yaws_rad = [to_rpy(pose.q)[2] for pose in history["map", "odom"].values()]
    assert max(abs(wrap(yaw - yaws_rad[-1])) for yaw in yaws_rad) > 1.5  # while map did swing
