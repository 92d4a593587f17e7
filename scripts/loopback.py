"""Runs nodes for the demo, tests and benchmarks, with all DDS traffic kept on this machine.

Made-up fixes must never reach a real robot on the same network.
"""

import os
import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

import yaml


def confine() -> None:
    """Confines this process and its children to 127.0.0.1 and a domain of their own."""
    profile = str(Path(__file__).with_name("loopback.xml").resolve())
    for name in (
        "ROS_DISCOVERY_SERVER",
        "ROS_LOCALHOST_ONLY",
        "ROS_STATIC_PEERS",
        "FASTRTPS_DEFAULT_PROFILES_FILE",
    ):
        os.environ.pop(name, None)
    os.environ.update(
        RMW_IMPLEMENTATION="rmw_fastrtps_cpp",
        FASTDDS_DEFAULT_PROFILES_FILE=profile,
        ROS_AUTOMATIC_DISCOVERY_RANGE="SYSTEM_DEFAULT",
        ROS_DOMAIN_ID=str(20 + os.getpid() % 80),
    )
    if _reads_old_variable():
        os.environ["FASTRTPS_DEFAULT_PROFILES_FILE"] = profile


def _reads_old_variable() -> bool:
    """Jazzy and older need it. Kilted, whose rclpy is version 9, warns about it."""
    try:
        return int(metadata.version("rclpy").partition(".")[0]) < 9
    except metadata.PackageNotFoundError:
        return True


def node_command(
    executable: str, parameters: Mapping[str, object] | None = None, *ros_arguments: str
) -> list[str]:
    """The command line of one of the package's nodes."""
    program = f"from ins_observer_ros.ros import entry; raise SystemExit(entry.{executable}())"
    command = [sys.executable, "-c", program, "--ros-args"]
    for name, value in (parameters or {}).items():
        text = yaml.safe_dump([value], default_flow_style=True, width=10**6).strip()[1:-1]
        command += ["-p", f"{name}:={text}"]
    return [*command, *ros_arguments]


def client_executor(node: Any) -> Any:
    """The cheapest of rclpy's own executors, for the other end of the wire."""
    try:
        from rclpy.experimental import EventsExecutor as Executor
    except ImportError:
        from rclpy.executors import SingleThreadedExecutor as Executor
    executor = Executor()
    executor.add_node(node)
    return executor


@contextmanager
def running(command: list[str], **options: Any) -> Iterator["subprocess.Popen[str]"]:
    """A child process that gets a Ctrl-C on leaving, and is killed if that does not end it."""
    with subprocess.Popen(command, text=True, **options) as process:
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)
            try:
                process.wait(timeout=10.0)
            except subprocess.TimeoutExpired:
                process.kill()
