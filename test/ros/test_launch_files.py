"""The launch files, run by the real launch and launch_ros against the installed package."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from ekf_parameters import source
from ros_probe import Process, pose_of

pytest.importorskip("launch_ros", reason="launch_ros has no wheel: these need a sourced ROS 2")
from ament_index_python import get_package_prefix, get_packages_with_prefixes
from lifecycle_msgs.srv import GetState
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters

from ins_observer_ros.sensors.common.fields import stamp_ns

if "ins_observer_ros" not in get_packages_with_prefixes():
    pytest.skip("build and source the package with colcon first", allow_module_level=True)

FOLDER = Path(__file__).parents[2] / "launch"
ROS2 = "import sys, ros2cli.cli; sys.exit(ros2cli.cli.main())"


def launch(probe, name, *arguments):
    command = ["launch", "--noninteractive", "ins_observer_ros", name, *arguments]
    return Process(probe.stack, [sys.executable, "-c", ROS2, *command])


def test_the_command_is_on_the_path():
    command = shutil.which("ins-observer", path=f"{get_package_prefix('ins_observer_ros')}/bin")
    assert subprocess.check_output([command, "--version"], text=True).startswith("ins-observer ")


@pytest.mark.parametrize("name", sorted(path.name for path in FOLDER.glob("*.launch.py")))
def test_every_argument_is_documented(name):
    from launch.launch_description_sources import get_launch_description_from_python_launch_file

    description = get_launch_description_from_python_launch_file(str(FOLDER / name))
    texts = [argument.description for argument in description.get_launch_arguments()]
    assert len(texts) >= 3
    assert not any("no description given" in text for text in texts)


def test_a_robot_gets_its_preset_its_own_file_and_its_namespace(probe, tmp_path):
    mine = tmp_path / "mine.yaml"
    mine.write_text("/**:\n  ros__parameters:\n    tf.mode: both\n")
    arguments = ["preset:=nav2", f"params_file:={mine}", "namespace:=r1", "output_topic:=pose"]
    launch(probe, "observer.launch.py", *arguments)
    names = ["vehicle", "tf.mode"]
    values = probe.call(GetParameters, "/r1/observer_node/get_parameters", names=names).values
    assert [value.string_value for value in values] == ["wheeled", "both"]
    probe.until(lambda: probe.node.count_publishers("/r1/tf"))
    probe.until(lambda: probe.node.count_publishers("/r1/pose"))
    probe.until(lambda: probe.node.count_subscribers("/r1/tf_static"))


@pytest.mark.parametrize("preset", ["observer", "drone", "px4", "nav2", "odometry", "mocap"])
def test_every_preset_starts_without_a_warning_and_names_each_topic_once(probe, preset):
    if preset == "px4":
        pytest.importorskip("px4_msgs.msg")
    process = launch(probe, "observer.launch.py", f"preset:={preset}")
    probe.until(lambda: "tf.mode is" in process.output)
    before, _, after = process.output.partition("listening to ")
    topics = after.partition(";")[0].split(", ")
    assert len(set(topics)) == len(topics) >= 2
    assert "WARN" not in before


@pytest.mark.parametrize(
    ("in_file", "argument", "expected"),
    [
        (True, [], True),
        (True, ["use_sim_time:=false"], False),
        (False, ["use_sim_time:=True"], True),
    ],
)
@pytest.mark.parametrize("section", ["/**", "observer_node"])
def test_only_a_given_argument_overrides_the_file(
    probe, tmp_path, section, in_file, argument, expected
):
    (mine := tmp_path / "mine.yaml").write_text(
        f"{section}:\n  ros__parameters:\n    use_sim_time: {in_file}\n"
    )
    launch(probe, "observer.launch.py", f"params_file:={mine}", *argument)
    answer = probe.call(GetParameters, "/observer_node/get_parameters", names=["use_sim_time"])
    assert answer.values[0].bool_value is expected


def test_one_robot_in_a_namespace_can_serve_nav2s_absolute_name(probe, tmp_path):
    srv = pytest.importorskip("robot_localization.srv")
    (mine := tmp_path / "mine.yaml").write_text(
        "/**:\n  ros__parameters:\n    datum: [0.0, 0.001]\n"
    )
    launch(
        probe, "observer.launch.py", f"params_file:={mine}", "namespace:=r1", "global_fromll:=true"
    )
    assert probe.call(srv.FromLL, "/fromLL").map_point.x == pytest.approx(-111.32, abs=0.01)


def test_ekf_node_takes_a_launch_files_name_namespace_and_remapping(probe, tmp_path):
    values = source("odom0", "wheels", "vx vyaw") | {"base_link_frame": "base_footprint"}
    (file := tmp_path / "ekf.yaml").write_text(
        yaml.safe_dump({"/r1/local_filter": {"ros__parameters": values}})
    )
    (mine := tmp_path / "mine.launch.py").write_text(
        "from launch import LaunchDescription\n"
        "from launch_ros.actions import Node\n"
        "def generate_launch_description():\n"
        "    return LaunchDescription([Node(\n"
        "        package='ins_observer_ros', executable='ekf_node', name='local_filter',\n"
        f"        namespace='r1', parameters=['{file}'], output='screen',\n"
        "        remappings=[('odometry/filtered', 'odometry/local')])])\n"
    )
    Process(probe.stack, [sys.executable, "-c", ROS2, "launch", "--noninteractive", str(mine)])
    odometry = probe.record(Odometry, "/r1/odometry/local")
    wheels, message = probe.node.create_publisher(Odometry, "/r1/wheels", 10), Odometry()
    message.twist.twist.linear.x = 0.5
    probe.until(wheels.get_subscription_count)

    def has_driven():
        message.header.stamp = probe.node.get_clock().now().to_msg()
        wheels.publish(message)
        probe.wait(0.03)
        return odometry and pose_of(odometry[-1]).position_m[0] > 0.5

    probe.until(has_driven)
    assert (odometry[-1].header.frame_id, odometry[-1].child_frame_id) == ("odom", "base_footprint")
    assert odometry[-1].twist.twist.linear.x == pytest.approx(0.5, abs=0.05)


def test_the_managed_node_waits_to_be_configured(probe):
    launch(probe, "observer.launch.py", "managed:=true")
    assert probe.call(GetState, "/observer_node/get_state").current_state.label == "unconfigured"


@pytest.mark.skipif("rviz2" in get_packages_with_prefixes(), reason="rviz2 is installed")
def test_without_rviz_nothing_is_started(probe):
    process = launch(probe, "demo.launch.py", "rviz:=true")
    assert process.wait() == 1
    assert "needs the package rviz2" in process.output
    assert "process started" not in process.output


def test_the_demo_converges_and_ends_by_itself(probe):
    odometry, truth = (probe.record(Odometry, t) for t in ("odometry/filtered", "ground_truth"))
    process = launch(probe, "demo.launch.py", "speed:=4")
    probe.until(lambda: process.popen.poll() is not None)
    assert process.wait() == 0
    assert "died" not in process.output
    assert "WARN" not in process.output
    true = {stamp_ns(message): pose_of(message) for message in truth}[stamp_ns(odometry[-1])]
    error = true.inverse().then(pose_of(odometry[-1]))
    assert [*error.position_m, *error.q[:3]] == pytest.approx([0.0] * 6, abs=0.01)


def test_a_bag_plays_with_no_other_argument(probe, data_dir):
    pytest.importorskip("rosbags")
    odometry = probe.record(Odometry, "odometry/filtered")
    launch(probe, "replay.launch.py", f"path:={data_dir / 'logs' / 'husky.bag'}", "speed:=10")
    probe.until(lambda: len(odometry) > 1000)
    assert odometry[-1].pose.covariance[0] < 25.0
