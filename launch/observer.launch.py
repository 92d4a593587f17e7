"""Runs the observer on a robot."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

from ins_observer_ros.ros.launching import CONFIG, PACKAGE, switch, text


def nodes(context):
    files = [str(CONFIG / f"{text(context, 'preset')}.yaml"), text(context, "params_file")]
    tf_topic = text(context, "tf_topic")
    remappings = [("/tf", tf_topic), ("/tf_static", f"{tf_topic}_static")]
    if switch(context, "global_fromll"):
        remappings += [("fromLL", "/fromLL"), ("fromLLArray", "/fromLLArray")]
    parameters = []
    if text(context, "use_sim_time"):  # otherwise the files decide
        parameters.append({"use_sim_time": switch(context, "use_sim_time")})
    if text(context, "output_topic"):
        parameters.append({"output.topic": text(context, "output_topic")})
    observer = Node(
        package=PACKAGE,
        executable="managed_node" if switch(context, "managed") else "observer_node",
        name="observer_node",
        namespace=text(context, "namespace"),
        # A missing file stops the node if it is an argument. In `parameters` it would be skipped.
        ros_arguments=[word for file in files if file for word in ("--params-file", file)],
        parameters=parameters,
        remappings=remappings,
        output="screen",
    )
    return [observer]


def generate_launch_description():
    arguments = [
        DeclareLaunchArgument(
            "preset",
            default_value="observer",
            choices=["observer", "drone", "px4", "nav2", "odometry", "mocap"],
            description="The file in the package's config/ to start from.",
        ),
        DeclareLaunchArgument(
            "params_file",
            default_value="",
            description="Your own parameters, which override the preset's.",
        ),
        DeclareLaunchArgument("namespace", default_value="", description="The robot's namespace."),
        DeclareLaunchArgument(
            "output_topic",
            default_value="",
            description="Publish the Odometry here in place of odometry/filtered.",
        ),
        DeclareLaunchArgument(
            "tf_topic",
            default_value="tf",
            description="tf keeps each namespace's tree apart, as Nav2 does; /tf shares one tree.",
        ),
        DeclareLaunchArgument(
            "global_fromll",
            default_value="false",
            description="Serve /fromLL, which Nav2 calls, outside the namespace. For one robot.",
        ),
        DeclareLaunchArgument(
            "managed", default_value="false", description="Run the lifecycle node."
        ),
        DeclareLaunchArgument(
            "use_sim_time",
            default_value="",
            description="Take the time from /clock, whatever params_file says.",
        ),
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=nodes)])
