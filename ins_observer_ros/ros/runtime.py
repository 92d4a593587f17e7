"""Starting, spinning and stopping rclpy."""

import sys
import tempfile
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Event
from typing import Any

import rclpy
from rclpy.exceptions import NameValidationException, ParameterException
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future

from ..config.ros_arguments import with_uniform_lists
from ..errors import InputError

try:
    from rclpy.experimental import EventsExecutor
except ImportError:  # Humble, and Jazzy's first releases
    EventsExecutor = None

HAS_FAST_PATH = EventsExecutor is not None
_STOP_CHECK_S = 0.25


@contextmanager
def ros_context() -> Iterator[None]:
    """Initialises rclpy from the command line. Bad arguments and names raise InputError."""
    with tempfile.TemporaryDirectory() as scratch:
        arguments = with_uniform_lists(sys.argv, Path(scratch))
        try:
            rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
        except RuntimeError as error:
            raise InputError(f"ROS cannot read the command line: {cause(error)}") from None
    try:
        yield
    except (NameValidationException, ParameterException) as error:
        raise InputError(cause(error)) from None
    finally:
        rclpy.try_shutdown()


def cause(error: Exception) -> str:
    """One of rclpy's messages, without its place in ROS's source or its pointer at a letter."""
    return str(error).partition(", at ")[0].rstrip("^ \n")


def make_executor(node: Node, fast: bool) -> Any:
    executor = EventsExecutor() if fast else SingleThreadedExecutor()
    executor.add_node(node)
    return executor


def spin(node: Node, fast: bool, stop: Event) -> None:
    """Runs the node until ``stop`` is set. A failing callback is logged and ends nothing."""
    executor = make_executor(node, fast)
    while not stop.is_set():
        try:
            # EventsExecutor.spin() runs no callback in some builds; this form works in all.
            executor.spin_until_future_complete(Future(), timeout_sec=_STOP_CHECK_S)
        except Exception:
            node.get_logger().error(
                f"skipped a message that could not be handled:\n{traceback.format_exc()}",
                throttle_duration_sec=30.0,
            )
    executor.remove_node(node)
    executor.shutdown()
    node.destroy_node()
