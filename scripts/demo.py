"""`make demo`: the paper's trajectory from a start half a turn wrong, live if ROS 2 is there."""

import importlib.util
import math
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import yaml

from ins_observer_ros import Config, Estimate, Navigator
from ins_observer_ros.config.replay import replay_options
from ins_observer_ros.config.yaml_file import read_values
from ins_observer_ros.geometry.pose import Pose
from ins_observer_ros.geometry.rotation import log
from ins_observer_ros.ros.playback import open_playback
from ins_observer_ros.sensors.common.fields import stamp_ns

from . import loopback

PARAMS_FILE = Path(__file__).resolve().parents[1] / "config" / "demo.yaml"
PLOT = Path("out/demo.png")
SPEED = 2.0
TIME_LIMIT_S = 120.0
QUIET_S = 0.5
PRINTED_S = (0.1, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0, 20.0, 30.0, 39.0)
CONVERGED_DEG = 1.0

Comparison = tuple[int, Pose, Pose]
"""A stamp, the estimate and the truth."""


def live() -> Iterator[Comparison]:
    import rclpy
    from diagnostic_msgs.msg import DiagnosticArray
    from nav_msgs.msg import Odometry

    from ins_observer_ros.ros.listener import LATCHED, QUEUE_DEPTH
    from ins_observer_ros.ros.typed import read_pose

    loopback.confine()
    rclpy.init()
    node = rclpy.create_node("demo")
    heard: dict[int, dict[str, Pose]] = defaultdict(dict)
    complete: list[Comparison] = []

    def hear(topic: str, message: Odometry) -> None:
        poses = heard[stamp_ns(message)]
        poses[topic] = read_pose(message.pose.pose)
        if len(poses) == 2:
            complete.append((stamp_ns(message), poses["odometry/filtered"], poses["ground_truth"]))

    def start(name: str, **values: object) -> "subprocess.Popen[str]":
        command = loopback.node_command(name, values, "--params-file", str(PARAMS_FILE))
        return stack.enter_context(loopback.running(command))

    def runs() -> bool:
        return observer.poll() is None and time.monotonic() < deadline_s

    for topic, qos in (("odometry/filtered", QUEUE_DEPTH), ("ground_truth", LATCHED)):
        node.create_subscription(Odometry, topic, partial(hear, topic), qos)
    reports: list[DiagnosticArray] = []
    node.create_subscription(DiagnosticArray, "/diagnostics", reports.append, 1)
    deadline_s = time.monotonic() + TIME_LIMIT_S
    with ExitStack() as stack:
        stack.callback(rclpy.try_shutdown)
        observer = start("observer_node")
        while runs() and not reports:  # a report shows that the observer has discovered us
            rclpy.spin_once(node, timeout_sec=QUIET_S)
        replay = start("replay_node", speed=SPEED)
        while runs():
            before_s = time.monotonic()
            rclpy.spin_once(node, timeout_sec=QUIET_S)
            if complete:
                yield complete.pop()
            elif time.monotonic() - before_s >= QUIET_S and replay.poll() is not None:
                return


def offline() -> Iterator[Comparison]:
    config = Config(read_values(PARAMS_FILE))
    navigator = Navigator(config)
    given = yaml.safe_load(PARAMS_FILE.read_text())["replay_node"]["ros__parameters"]
    estimate = None
    with open_playback(replay_options(given), config) as playback:
        for _, item in playback.items:
            if not isinstance(item, Estimate):
                estimate = navigator.add(item) or estimate
            elif estimate:
                yield (
                    item.stamp_ns,
                    *(Pose(e.position_map_m, e.q_map_base) for e in (estimate, item)),
                )


def measure(comparisons: Iterator[Comparison]) -> list[tuple[float, float, float]]:
    """Time, attitude error and position error; some are printed as they come."""
    errors, to_print, start_ns = [], list(PRINTED_S), None
    for time_ns, estimate, truth in comparisons:
        if start_ns is None:
            start_ns = time_ns
            print(f"{'time (s)':>10}{'attitude error (deg)':>24}{'position error (m)':>22}")
        t_s, error = (time_ns - start_ns) * 1e-9, truth.inverse().then(estimate)
        angle_deg, distance_m = (
            math.degrees(math.hypot(*log(error.q))),
            math.hypot(*error.position_m),
        )
        errors.append((t_s, angle_deg, distance_m))
        if to_print and t_s >= to_print[0] - 1e-6:
            print(f"{to_print.pop(0):10.1f}{angle_deg:24.3f}{distance_m:22.4f}", flush=True)
    return errors


def plot(errors: list[tuple[float, float, float]]) -> None:
    from matplotlib.figure import Figure

    t_s, *series = zip(*errors, strict=True)
    figure = Figure(figsize=(8, 5), layout="constrained")
    figure.suptitle("The paper's trajectory, started half a turn wrong")
    labels = ("attitude error (deg)", "position error (m)")
    for axes, values, label in zip(figure.subplots(2, sharex=True), series, labels, strict=True):
        axes.semilogy(t_s, [max(value, 1e-5) for value in values])
        axes.set_ylabel(label)
        axes.grid(alpha=0.3)
    axes.set_xlabel("time (s)")
    PLOT.parent.mkdir(exist_ok=True)
    figure.savefig(PLOT, dpi=120)


def main() -> None:
    if all(importlib.util.find_spec(name) for name in ("rclpy", "tf2_msgs")):
        print(f"replay_node -> observer_node over loopback DDS, at {SPEED:g} times real time.")
        errors = measure(live())
    else:
        print("ROS 2 is not available here, so the same experiment runs offline.")
        errors = measure(offline())
    if not errors or errors[-1][0] < PRINTED_S[-1] or errors[-1][1] > CONVERGED_DEG:
        sys.exit("The demo failed: the run was cut short, or the estimate did not converge.")
    plot(errors)
    print(f"The plot is in {PLOT}.")


if __name__ == "__main__":
    main()
