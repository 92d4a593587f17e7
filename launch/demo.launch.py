"""The paper's trajectory, played into the observer."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, Shutdown
from launch.conditions import IfCondition, UnlessCondition
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare


def generate_launch_description():
    config = PathJoinSubstitution([FindPackageShare("ins_observer_ros"), "config"])
    rviz = LaunchConfiguration("rviz")
    arguments = [
        DeclareLaunchArgument(
            "params_file",
            default_value=[config, "/demo.yaml"],
            description="The parameters of both nodes.",
        ),
        DeclareLaunchArgument("speed", default_value="1.0", description="Playback speed."),
        DeclareLaunchArgument(
            "rviz", default_value="false", description="Show the estimate and the truth in RViz."
        ),
    ]
    common = {
        "package": "ins_observer_ros",
        "ros_arguments": ["--params-file", LaunchConfiguration("params_file")],
        "output": "screen",
    }
    observer = Node(
        executable="observer_node",
        parameters=[{"use_sim_time": True}],
        on_exit=Shutdown(),
        **common,
    )
    replay = Node(
        executable="replay_node",
        parameters=[{"speed": LaunchConfiguration("speed")}],
        on_exit=Shutdown(condition=UnlessCondition(rviz)),
        **common,
    )
    view = Node(
        package="rviz2",
        executable="rviz2",
        arguments=["-d", [config, "/observer.rviz"]],
        parameters=[{"use_sim_time": True}],
        condition=IfCondition(rviz),
        on_exit=Shutdown(),
    )
    return LaunchDescription([*arguments, observer, replay, view])
