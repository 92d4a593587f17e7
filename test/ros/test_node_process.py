"""The node as a process: starting, stopping, set-up mistakes, and being killed."""

import signal
import sys
import time

import pytest
from ros_probe import BEST_EFFORT, Feeder, Process, edges, pose_of

# isort: split
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters
from rclpy.serialization import serialize_message
from sensor_msgs.msg import Imu
from tf2_msgs.msg import TFMessage

from ins_observer_ros import Config
from ins_observer_ros.sensors.common.fields import stamp_ns
from ins_observer_ros.sim import PERFECT, Rig, simulate
from scripts import loopback

DATUM = {"datum": [48.0, 11.0], "datum_altitude": 500.0}
RIG = Rig(imu_rate_hz=25.0)


def without(module, command):
    """The same command in a Python that lacks this module."""
    python, flag, program, *arguments = command
    return [python, flag, f"import sys; sys.modules['{module}'] = None; {program}", *arguments]


def play(probe, feeder, samples, odometry):
    """Sends each sample once the last IMU message has been answered."""
    for sample in samples:
        feeder.send(sample)
        if hasattr(sample, "gyro_radps"):
            probe.until(lambda t=sample.stamp_ns: odometry and stamp_ns(odometry[-1]) == t)


@pytest.mark.parametrize(
    ("executable", "arguments", "line"),
    [
        ("observer_node", "-p gnss.delay:=99", "gnss.delay is 99, but must be a number from"),
        ("observer_node", "-p datum:=[55.9,-3.2,1.57]", "leave out robot_localization's yaw"),
        ("observer_node", "-p paper.l_v:=200", "paper.l_v"),
        ("observer_node", "-p imu.topic:=imu-data", "imu.topic is 'imu-data': "),
        ("observer_node", "-p wheel.topic:=imu/data", "incompatible type"),
        ("observer_node", "-p use_sim_time:=3", "use_sim_time"),
        ("observer_node", "--params-file nowhere.yaml", "nowhere.yaml"),
        ("ekf_node", "-p frequency:=30.0", "/ekf_filter_node has no input such as odom0"),
        ("replay_node", "-p path:=nowhere", "nowhere"),
        ("replay_node", "-p speed:=0", "speed is 0, but must be"),
    ],
)
def test_a_bad_value_stops_it_with_one_line(probe, executable, arguments, line):
    process = probe.launch(executable, {}, *arguments.split())
    assert process.wait() == 1
    (output,) = process.output.splitlines()
    assert output.startswith(f"{executable}: error: ")
    assert line in output


def test_the_nodes_load_no_library_for_files_or_plots(stack):
    program = "import sys, ins_observer_ros.ros.{}; print(*sys.modules)"
    for node in ("observer_node", "replay_node"):
        process = Process(stack, [sys.executable, "-c", program.format(node)])
        assert process.wait() == 0
        heavy = {"matplotlib", "mcap", "pymavlink", "pyulog", "rosbags", "scipy", "tqdm"}
        assert not heavy & set(process.output.split())


def test_without_ros_it_says_what_to_do(stack):
    process = Process(stack, without("rclpy", loopback.node_command("observer_node")))
    assert process.wait() == 1
    assert process.output == (
        "observer_node: error: the Python module rclpy was not found: "
        "source the setup.bash of ROS 2\n"
    )


def test_set_up_mistakes_are_named_once_and_ctrl_c_is_clean(probe, tmp_path):
    params_file = tmp_path / "robot.yaml"
    params_file.write_text(
        "/**:\n  ros__parameters:\n    gnss: {default_sd: 30, dealy: 0.1}\n"
        "    imu.rpy: [1.57, 0, 0]\n    gnss.offset: [1, 0, 2]\n"
    )
    probe.node.create_publisher(Imu, "/xsens/imu", 1)
    reports = probe.record(DiagnosticArray, "/diagnostics")
    switched_off = {"wheel.topic": "odom", "wheel.enabled": False}  # so it may be silent
    command = loopback.node_command(
        "observer_node", switched_off, "--params-file", str(params_file)
    )
    process = Process(probe.stack, without("robot_localization", command))
    probe.until(lambda: sum("/xsens/imu" in r.status[0].message for r in reports) == 2)
    assert len(reports) <= 6  # one a second, and one as soon as the silence is an error
    assert reports[-1].status[0].level == DiagnosticStatus.ERROR

    names = ["gnss.default_sd", "imu.rpy", "gnss.offset"]
    sd, rpy, offset = probe.call(GetParameters, "observer_node/get_parameters", names=names).values
    assert sd.double_value == 30.0
    assert [*rpy.double_array_value, *offset.double_array_value] == [1.57, 0, 0, 1, 0, 2]

    for _ in range(2):  # from the terminal, and again from `ros2 launch`
        process.popen.send_signal(signal.SIGINT)
        time.sleep(0.01)
    assert process.wait() == 0
    lines = [line.split("]: ", 1)[1] for line in process.output.splitlines()]
    assert lines == [
        "ignoring the unknown parameter 'gnss.dealy'; the nearest is 'gnss.delay'",
        "the services fromLL, toLL and datum are off: install the package robot_localization, "
        "which defines their types",
        "listening to /imu/data, /odom, /gps/fix; tf.mode is map_to_base",
        "nothing is arriving on /imu/data: set imu.topic to a topic that carries "
        "sensor_msgs/msg/Imu: /xsens/imu",
        "nothing is arriving on /gps/fix: no topic carries sensor_msgs/msg/NavSatFix, so start "
        "the driver, then check gnss.topic",
    ]


def test_without_a_private_call_it_runs_on_rclpys_executor_and_says_so_once(probe):
    srv = pytest.importorskip("robot_localization.srv")
    python, flag, program, *arguments = loopback.node_command("observer_node")
    # rclpy's executor does not need this name; a release that renames a call changes both.
    renamed = "from ins_observer_ros.ros import executor as e; e._PRIVATE_CALLS['Timer'] += ' gone'"
    process = Process(probe.stack, [python, flag, f"{renamed}; {program}", *arguments])
    odometry, feeder = probe.record(Odometry, "odometry/filtered"), Feeder(probe, Config())
    early = probe.call(srv.ToLL, "toLL", wait=False)
    probe.until(lambda: "waiting for the datum" in process.output)
    feeder.connect()
    probe.until_discovered()
    run = simulate("paper", duration_s=1.0, errors=PERFECT, rig=RIG)
    play(probe, feeder, run.samples, odometry)
    probe.until(early.done)
    assert early.result().ll_point.latitude == pytest.approx(48.0, abs=0.01)
    assert [stamp_ns(message) for message in odometry] == run.truth.stamp_ns.tolist()
    assert process.output.count("using rclpy's own executor") == 1


def test_bytes_that_are_no_message_do_not_end_it(probe):
    odometry = probe.record(Odometry, "odometry/filtered")
    process, feeder = probe.launch("observer_node"), Feeder(probe, Config())
    feeder.connect()
    probe.until_discovered()
    for _ in range(3):
        feeder.publishers["imu"].publish(serialize_message(Imu())[:40])
    play(probe, feeder, simulate("car", duration_s=0.1).samples, odometry)
    assert len(odometry) == 11
    assert process.output.count("skipped a message") <= 1


def test_two_robots_in_two_namespaces_keep_apart(probe):
    robots = []
    for name, start_m, qos in (("a", (0, 0, 0), {}), ("b", (80, 0, 0), {"qos": BEST_EFFORT})):
        remaps = [f"__ns:=/{name}", "/tf:=tf", "/tf_static:=tf_static", "gps/fix:=ublox/fix"]
        probe.launch("observer_node", DATUM, *(word for r in remaps for word in ("-r", r)))
        feeder = Feeder(probe, Config({"gnss.topic": "ublox/fix"}), namespace=f"/{name}", **qos)
        run = simulate("paper", duration_s=5.0, errors=PERFECT, rig=RIG, start_m=start_m)
        odometry = probe.record(Odometry, f"/{name}/odometry/filtered")
        robots.append((feeder, run, odometry, probe.record(TFMessage, f"/{name}/tf")))
    reports = probe.record(DiagnosticArray, "/diagnostics")
    for feeder, *_ in robots:
        feeder.connect()
    probe.until(lambda: len({report.status[0].name for report in reports}) == 2)

    for k in range(len(run.samples)):
        for feeder, run, odometry, _ in robots:
            play(probe, feeder, run.samples[k : k + 1], odometry)
    for _, run, odometry, tf in robots:
        assert len(odometry) == len(run.truth.t_s)
        for pose in (pose_of(odometry[-1]), edges(tf)[-1].pose):
            assert pose.position_m == pytest.approx(run.truth.position_map_m[-1], abs=0.5)


def test_either_side_can_be_killed_and_the_map_stays_the_same(probe):
    odometry = probe.record(Odometry, "odometry/filtered")
    truth = probe.record(Odometry, "ground_truth")
    playing = {**DATUM, "speed": 5.0, "duration": 600.0, "sim.imu_rate": 25.0, "sim.fix_rate": 5.0}

    def navigates():
        """Whether the newest estimates are of this replay, in its map, with its heading."""
        poses = {stamp_ns(message): pose_of(message) for message in truth[-50:]}
        if len(odometry) < 50 or (true := poses.get(stamp_ns(odometry[-1]))) is None:
            return False
        error = true.inverse().then(pose_of(odometry[-1]))
        return max(map(abs, error.position_m)) < 0.2 and abs(error.q[2]) < 0.03

    def kill(process):
        process.popen.kill()
        process.wait()
        odometry.clear()
        truth.clear()

    observer = probe.launch("observer_node", DATUM)
    replay = probe.launch("replay_node", playing)
    probe.until(navigates)
    kill(observer)
    observer = probe.launch("observer_node", DATUM)
    probe.until(navigates)
    kill(replay)
    probe.launch("replay_node", {**playing, "sim.start_yaw": 3.0})
    probe.until(navigates)
    assert observer.popen.poll() is None
