"""Plays the paper's simulated trajectory into the observer."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from ins_observer_ros.ros.launching import CONFIG, played, text


def nodes(context):
    options = {"ros_arguments": ["--params-file", text(context, "params_file")]}
    return played(context, observer=options, replay=options)


def generate_launch_description():
    arguments = [
        DeclareLaunchArgument(
            "params_file",
            default_value=str(CONFIG / "demo.yaml"),
            description="The parameters of both nodes.",
        ),
        DeclareLaunchArgument(
            "speed", default_value="", description="Playback speed, if not the file's or 1."
        ),
        DeclareLaunchArgument(
            "rviz", default_value="false", description="Show the estimate and the truth in RViz."
        ),
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=nodes)])
