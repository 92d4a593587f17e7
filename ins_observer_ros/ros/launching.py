"""Helpers for the launch files. They read all arguments first, so a mistake starts no process."""

from pathlib import Path
from typing import Any

from ament_index_python import get_package_share_directory, get_packages_with_prefixes
from launch.actions import Shutdown
from launch.conditions import evaluate_condition_expression
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from ..errors import InputError

PACKAGE = "ins_observer_ros"
CONFIG = Path(get_package_share_directory(PACKAGE), "config")


def text(context: Any, name: str) -> str:
    return str(LaunchConfiguration(name).perform(context))


def switch(context: Any, name: str) -> bool:
    return bool(evaluate_condition_expression(context, [LaunchConfiguration(name)]))


def played(context: Any, observer: dict[str, Any], replay: dict[str, Any]) -> list[Any]:
    """The observer and replay nodes on the replay's clock, and RViz if it is requested."""
    views = [_rviz()] if switch(context, "rviz") else []
    speed = {"speed": text(context, "speed")} if text(context, "speed") else {}

    def node(name: str, options: dict[str, Any], extra: dict[str, Any], ends_all: bool) -> Any:
        parameters = [each for each in (*options.get("parameters", ()), extra) if each]
        return Node(
            package=PACKAGE,
            executable=name,
            name=name,
            output="screen",
            on_exit=Shutdown() if ends_all else None,
            **{**options, "parameters": parameters},
        )

    return [
        *views,
        node("observer_node", observer, {"use_sim_time": True}, ends_all=True),
        node("replay_node", replay, speed, ends_all=not views),
    ]


def _rviz() -> Any:
    if "rviz2" not in get_packages_with_prefixes():
        raise InputError("rviz:=true needs the package rviz2: apt install ros-$ROS_DISTRO-rviz2")
    return Node(
        package="rviz2",
        executable="rviz2",
        arguments=["-d", str(CONFIG / "observer.rviz")],
        parameters=[{"use_sim_time": True}],
        on_exit=Shutdown(),
    )
