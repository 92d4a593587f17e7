"""Plays a recording into the observer, on the recording's clock."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from ins_observer_ros.config.yaml_file import read_values
from ins_observer_ros.ros.launching import CONFIG, played, text
from ins_observer_ros.ros.playback import parameters_for


def nodes(context):
    path, params_file = text(context, "path"), text(context, "params_file")
    observer = parameters_for(path, params_file)  # includes the topics of the recording
    replay = {**read_values(params_file), "path": path, "columns_file": params_file}
    return played(context, {"parameters": [observer]}, {"parameters": [replay]})


def generate_launch_description():
    arguments = [
        DeclareLaunchArgument(
            "path", description="A bag, a PX4 or ArduPilot log, or a folder of CSV files."
        ),
        DeclareLaunchArgument(
            "params_file",
            default_value=str(CONFIG / "replay.yaml"),
            description="The observer's parameters.",
        ),
        DeclareLaunchArgument("speed", default_value="1.0", description="Playback speed."),
        DeclareLaunchArgument("rviz", default_value="false", description="Show the track in RViz."),
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=nodes)])
