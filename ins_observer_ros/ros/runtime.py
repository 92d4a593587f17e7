"""Starting, spinning and stopping rclpy."""

import sys
import tempfile
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Event
from typing import Any

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import NameValidationException, ParameterException
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from ..config.ros_arguments import with_uniform_lists
from ..errors import InputError
from .executor import executor_for

_STOP_CHECK_S = 0.25  # the longest delay before the node reacts to Ctrl-C


@contextmanager
def ros_context() -> Iterator[None]:
    """Initialises rclpy from the command line. Bad arguments and names raise InputError."""
    with tempfile.TemporaryDirectory() as scratch:
        arguments = with_uniform_lists(sys.argv, Path(scratch))
        try:
            rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
        except RuntimeError as error:
            raise InputError(f"ROS cannot read the command line: {short_message(error)}") from None
    try:
        yield
    except (NameValidationException, ParameterException) as error:
        raise InputError(short_message(error)) from None
    finally:
        rclpy.try_shutdown()


def short_message(error: Exception) -> str:
    """The text of an rclpy error, without its source location and its trailing "^" marker."""
    return str(error).partition(", at ")[0].rstrip("^ \n")


def create_steady_timer(node: Node, period_s: float, callback: Callable[[], None]) -> Any:
    """Creates a timer that runs even while ``/clock`` is stopped."""
    return node.create_timer(period_s, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))


def run_navigation_node(make_node: Callable[[], Node], stop: Event) -> None:
    """Creates the node, runs it until ``stop`` is set, and then saves the navigator's state."""
    with ros_context():
        node = make_node()
        spin(node, stop)
        node.navigator.save_state()
        node.destroy_node()


def spin(node: Node, stop: Event) -> None:
    """Runs the node until ``stop`` is set. An exception in a callback is only logged."""
    executor = executor_for(node)
    while not stop.is_set():
        try:
            executor.spin_once(_STOP_CHECK_S)
        except Exception:
            node.get_logger().error(
                f"skipped a message that could not be handled:\n{traceback.format_exc()}",
                throttle_duration_sec=30.0,
            )
