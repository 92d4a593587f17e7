"""The entry points of the executables.

ROS is imported late, so that a missing ROS or an early Ctrl-C ends without a traceback.
"""

import importlib
import signal
import sys
from threading import Event

from ..errors import InputError


def observer_node() -> int:
    return _run("observer_node")


def managed_node() -> int:
    return _run("managed_node")


def ekf_node() -> int:
    return _run("ekf_node")


def replay_node() -> int:
    return _run("replay_node")


def _run(name: str) -> int:
    # `ros2 launch` forwards a second Ctrl-C. A KeyboardInterrupt would then break the shutdown, so
    # the signals only set a flag.
    stop = Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    try:
        importlib.import_module(f"{__package__}.{name}").main(stop)
    except InputError as error:
        problem = str(error)
    except ModuleNotFoundError as error:
        missing = (error.name or "").partition(".")[0]
        is_ros = missing == "rclpy" or missing.endswith(("_msgs", "_srvs", "_interfaces"))
        advice = (
            "source the setup.bash of ROS 2" if is_ros else "run rosdep install in the workspace"
        )
        problem = f"the Python module {missing} was not found: {advice}"
    else:
        return 0
    finally:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
    print(f"{name}: error: {' '.join(problem.split())}", file=sys.stderr)
    return 1
