"""Prints how far observer_node is from replay_node's simulated truth, and its transforms."""

import math
from bisect import bisect_left
from contextlib import suppress

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from tf2_msgs.msg import TFMessage

from ins_observer_ros.geometry.rotation import log
from ins_observer_ros.ros.listener import LATCHED, QUEUE_DEPTH
from ins_observer_ros.ros.typed import read_pose
from ins_observer_ros.sensors.common.fields import stamp_ns

from .loopback import client_executor

EVERY_NS = 5_000_000_000
ROW = "{:>8}  {:>5}  {:>18}  {:>20}"


class Comparison(Node):
    def __init__(self) -> None:
        super().__init__("compare")
        self._truths: list[Odometry] = []
        self._waiting: list[Odometry] = []
        self._row = 0
        self._transforms: set[str] = set()
        self._diagnosis = ""
        self.create_subscription(Odometry, "ground_truth", self._on_truth, LATCHED)
        self.create_subscription(Odometry, "odometry/filtered", self._on_estimate, QUEUE_DEPTH)
        self.create_subscription(TFMessage, "/tf", self._on_tf, 10)
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)
        print(ROW.format("time (s)", "frame", "position error (m)", "attitude error (deg)"))

    def _on_truth(self, message: Odometry) -> None:
        self._truths.append(message)

    def _on_estimate(self, message: Odometry) -> None:
        if self._truths:
            since_ns = stamp_ns(message) - stamp_ns(self._truths[0])
            if since_ns // EVERY_NS > self._row:
                self._row = since_ns // EVERY_NS
                self._waiting.append(message)

    def print_rows(self) -> None:
        """An estimate waits for the truth of its time, which may arrive after it."""
        while self._waiting and stamp_ns(self._waiting[0]) <= stamp_ns(self._truths[-1]):
            estimate = self._waiting.pop(0)
            truth = self._truths[bisect_left(self._truths, stamp_ns(estimate), key=stamp_ns)]
            error = read_pose(truth.pose.pose).inverse().then(read_pose(estimate.pose.pose))
            t_s = (stamp_ns(truth) - stamp_ns(self._truths[0])) * 1e-9
            distance_m, angle_rad = math.hypot(*error.position_m), math.hypot(*log(error.q))
            cells = f"{distance_m:.2f}", f"{math.degrees(angle_rad):.1f}"
            print(ROW.format(round(t_s), estimate.header.frame_id, *cells))

    def _on_tf(self, message: TFMessage) -> None:
        for edge in message.transforms:
            if (name := f"{edge.header.frame_id} -> {edge.child_frame_id}") not in self._transforms:
                self._transforms.add(name)
                print(f"/tf: {name}")

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            if status.message != self._diagnosis:
                self._diagnosis = status.message
                print(f"/diagnostics: {status.message}")


def main() -> None:
    rclpy.init()
    node = Comparison()
    executor = client_executor(node)
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        while rclpy.ok():
            executor.spin_once(timeout_sec=0.2)
            node.print_rows()


if __name__ == "__main__":
    main()
