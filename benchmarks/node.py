"""observer_node against a relay that does nothing: CPU, latency, and loss at 1 kHz.

    python -m benchmarks.node [--seconds 10] [--rounds 3] [--loss-seconds 60]

Each contestant is a process of its own. This one feeds it a simulated drive in real time and
subscribes to its Odometry and TF. Contestants take turns, and the median round counts.
"""

import argparse
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import rclpy
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Imu
from tf2_msgs.msg import TFMessage

from benchmarks.robot import FULL_ROBOT, full_robot
from ins_observer_ros import Config
from ins_observer_ros.io.messages.subscriptions import TF_STATIC, subscriptions
from ins_observer_ros.ros import sample_messages
from ins_observer_ros.ros.listener import message_class
from ins_observer_ros.sensors import INPUTS
from scripts import loopback

DEPTH = 2000
WARM_UP_S = 5.0  # long enough for the filter to have taken over
STAMP = slice(4, 12)  # in the bytes of any message that starts with a header
OBSERVER = {"imu.rpy": [0.0] * 3, "imu.offset": [0.0] * 3, "gnss.offset": [0.0] * 3}
RELAY = [sys.executable, "-c", "from benchmarks.node import relay; relay()"]
PATHS = {"`observer_node`": {}, "`observer_node`, `fast_path: false`": {"fast_path": False}}

Line = tuple[float, str, bytes]
"""When to send, on which input, and what."""


class Result(NamedTuple):
    cpu_us: float
    latency_us: float
    sent: int
    lost: int


def relay() -> None:
    """Typed messages on the default executor: one Odometry and one TFMessage for each Imu."""
    rclpy.init()
    node = rclpy.create_node("relay")
    odometry_out = node.create_publisher(Odometry, "odometry/filtered", DEPTH)
    tf_out = node.create_publisher(TFMessage, "/tf", 100)

    def on_imu(imu: Imu) -> None:
        odometry_out.publish(Odometry(header=imu.header, child_frame_id="base_link"))
        edge = TransformStamped(header=imu.header, child_frame_id="base_link")
        tf_out.publish(TFMessage(transforms=[edge]))

    node.create_subscription(Imu, "imu/data", on_imu, DEPTH)
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(node)


def cpu_s(pid: int) -> float:
    """Of all the process's threads, DDS's included."""
    threads = Path(f"/proc/{pid}/task").glob("*/schedstat")
    return sum(int(thread.read_text().split()[0]) for thread in threads) * 1e-9


def script(rate_hz: float, duration_s: float, values: dict[str, object]) -> list[Line]:
    """Serialized beforehand, so that sending costs little."""
    config, samples = Config(values), full_robot(rate_hz, duration_s)
    types = {each.input: message_class(each.message_type) for each in subscriptions(config)}
    return [
        (
            (sample.arrival_ns - samples[0].arrival_ns) * 1e-9,
            name,
            serialize_message(sample_messages.fill(types[name](), sample, config)),
        )
        for sample in samples
        if (name := INPUTS[type(sample)]) in types
    ]


def observer(values: dict[str, object]) -> list[str]:
    return loopback.node_command("observer_node", {**OBSERVER, **values})


def measure(command: list[str], lines: list[Line], values: dict[str, object]) -> Result:
    node = rclpy.create_node("bench")
    executor = loopback.client_executor(node)
    sent_s: dict[bytes, float] = {}
    heard_s: dict[bytes, float] = {}
    outlets = {
        each.input: node.create_publisher(message_class(each.message_type), each.topic, DEPTH)
        for each in subscriptions(Config(values))
        if each is not TF_STATIC
    }

    def on_odometry(data: bytes) -> None:
        heard_s[data[STAMP]] = time.perf_counter()

    def spin_until(end_s: float, done: Callable[[], object] = bool) -> None:
        while (left_s := end_s - time.perf_counter()) > 0.0 and not done():
            executor.spin_once(timeout_sec=min(left_s, 0.05))

    node.create_subscription(Odometry, "odometry/filtered", on_odometry, DEPTH, raw=True)
    node.create_subscription(TFMessage, "/tf", lambda _: None, DEPTH, raw=True)
    with loopback.running(command, stderr=subprocess.DEVNULL) as process:
        spin_until(time.perf_counter() + 30.0, outlets["imu"].get_subscription_count)
        start_s, start_cpu_s, timed = time.perf_counter() + 1.0, None, []
        for t_s, kind, data in lines:
            spin_until(start_s + t_s)
            if t_s >= WARM_UP_S and start_cpu_s is None:
                start_cpu_s = cpu_s(process.pid)
            if kind == "imu":
                sent_s[data[STAMP]] = time.perf_counter()
                if start_cpu_s is not None:
                    timed.append(data[STAMP])
            outlets[kind].publish(data)
        spin_until(time.perf_counter() + 5.0, lambda: len(heard_s) == len(sent_s))
        used_s = cpu_s(process.pid) - start_cpu_s
    executor.remove_node(node)
    executor.shutdown()
    node.destroy_node()
    latency_s = statistics.median(heard_s[k] - sent_s[k] for k in timed if k in heard_s)
    lost = len(sent_s.keys() - heard_s.keys())
    return Result(1e6 * used_s / len(timed), 1e6 * latency_s, len(sent_s), lost)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=10.0, help="timed in each round")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--loss-seconds", type=float, default=60.0, help="of the 1 kHz run")
    options = parser.parse_args()
    loopback.confine()
    rclpy.init()

    duration_s = WARM_UP_S + options.seconds
    plain, full = script(200.0, duration_s, {}), script(200.0, duration_s, FULL_ROBOT)
    contestants = {
        "relay that does nothing": (RELAY, plain, {}),
        **{name: (observer(values), plain, {}) for name, values in PATHS.items()},
        "`observer_node` on a full robot": (observer(FULL_ROBOT), full, FULL_ROBOT),
    }
    rounds = [[measure(*each) for each in contestants.values()] for _ in range(options.rounds)]
    medians = [
        Result(*map(statistics.median, zip(*results, strict=True)))
        for results in zip(*rounds, strict=True)
    ]
    print("| At 200 Hz, Odometry and TF out | CPU per Imu (µs) | Ratio |", end="")
    print(" Median latency (µs) | Ratio |\n|---|---|---|---|---|")
    for name, (cpu_us, latency_us, *_) in zip(contestants, medians, strict=True):
        print(f"| {name} | {cpu_us:.0f} | {cpu_us / medians[0].cpu_us:.2f} |", end="")
        print(f" {latency_us:.0f} | {latency_us / medians[0].latency_us:.2f} |", flush=True)

    if options.loss_seconds > WARM_UP_S:
        lines = script(1000.0, options.loss_seconds, {})
        print(f"\n| At 1 kHz for {options.loss_seconds:g} s, reliable | Sent | Lost |", end="")
        print(" CPU per Imu (µs) | Median latency (µs) |\n|---|---|---|---|---|")
        for name, values in PATHS.items():
            cpu_us, latency_us, sent, lost = measure(observer(values), lines, {})
            print(f"| {name} | {sent} | {lost} | {cpu_us:.0f} | {latency_us:.0f} |", flush=True)
    rclpy.shutdown()


if __name__ == "__main__":
    main()
