"""The observer on a robot."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare


def generate_launch_description():
    config = PathJoinSubstitution([FindPackageShare("ins_observer_ros"), "config"])
    preset = [config, "/", LaunchConfiguration("preset"), ".yaml"]
    use_sim_time = ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool)
    tf_topic = LaunchConfiguration("tf_topic")
    arguments = [
        DeclareLaunchArgument(
            "preset",
            default_value="observer",
            choices=["observer", "drone", "nav2", "mocap"],
            description="The file in the package's config/ to start from.",
        ),
        DeclareLaunchArgument(
            "params_file",
            default_value=preset,
            description="Your own parameters, which override the preset's.",
        ),
        DeclareLaunchArgument("namespace", default_value="", description="The robot's namespace."),
        DeclareLaunchArgument(
            "tf_topic",
            default_value="tf",
            description="tf keeps each namespace's tree apart, as Nav2 does; /tf shares one tree.",
        ),
        DeclareLaunchArgument(
            "use_sim_time", default_value="false", description="Take the time from /clock."
        ),
    ]
    observer = Node(
        package="ins_observer_ros",
        executable="observer_node",
        namespace=LaunchConfiguration("namespace"),
        # Given as arguments, a missing file stops the node; as parameters it would be skipped.
        ros_arguments=[
            "--params-file",
            preset,
            "--params-file",
            LaunchConfiguration("params_file"),
        ],
        parameters=[{"use_sim_time": use_sim_time}],
        remappings=[("/tf", tf_topic), ("/tf_static", [tf_topic, "_static"])],
        output="screen",
    )
    return LaunchDescription([*arguments, observer])
