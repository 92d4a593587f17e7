"""The manual's links, and its commands that need no ROS. ros/test_tutorial.py runs the others."""

import os
import re
import shutil
import site
import subprocess
import sys
from pathlib import Path

import pytest
from manual import README, ROOT, commands

from ins_observer_ros import GnssFix, ImuSample
from ins_observer_ros.sim import simulate

RUN_HERE = ("python3 -m venv", "ins-observer ", "source scripts/practice.sh")
RUN_WITH_ROS = ("make demo", "python -m scripts.compare", "observer_node ", "replay_node ")
RUN_WITH_ROS2CLI = ("ros2 launch ",)
RUN_BY_CI_ITSELF = ("make setup", "make test", "rosdep install", "colcon build", "source install/")
ASK_A_RUNNING_ROBOT = ("ros2 topic echo ", "ros2 service call ")


def bash(script, folder, **variables):
    command, env = ["bash", "-ec", script], {**os.environ, **variables}
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_no_command_is_forgotten():
    known = RUN_HERE + RUN_WITH_ROS + RUN_WITH_ROS2CLI + RUN_BY_CI_ITSELF + ASK_A_RUNNING_ROBOT
    assert [line for line in commands("") if not line.startswith(known)] == []
    assert [start for start in known if not commands(start)] == []


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name
)
def test_every_link_leads_somewhere(page):
    def anchors(path):
        headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
        return {re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings}

    broken = []
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{name}#{anchor}")
    assert broken == []


def write_drive(path):
    from log_making import FIX, IMU, message, write_mcap

    entries = []
    for s in simulate("figure_eight", duration_s=15.0).samples:
        if isinstance(s, ImuSample):
            fields = {"angular_velocity": s.gyro_radps, "linear_acceleration": s.accel_mps2}
            entries.append(("/imu/data", s.stamp_ns, message(IMU, s.stamp_ns, **fields)))
        elif isinstance(s, GnssFix):
            fields = dict(zip(("latitude", "longitude", "altitude"), s[1:4], strict=True))
            entries.append(("/gps/fix", s.stamp_ns, message(FIX, s.stamp_ns, **fields)))
    write_mcap(path, entries)


def test_the_readme_runs_a_log(tmp_path):
    """Only CI installs the package anew, since that needs a package index."""
    pytest.importorskip("rosbags")
    write_drive(tmp_path / "drive.mcap")
    lines, path = commands("ins-observer ", README), os.environ["PATH"]
    if os.environ.get("INS_OBSERVER_REQUIRE_ROS"):
        left_out = shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__")
        shutil.copytree(ROOT, tmp_path, ignore=left_out, dirs_exist_ok=True)
        (install,) = commands("python3 -m venv", README)
        # To save time, the libraries are those that `make setup` has installed.
        libraries = f"export PYTHONPATH='{os.pathsep.join(site.getsitepackages())}'"
        lines = [*install.replace("~", "$PWD").split(" && "), libraries, *lines]
        bash("\n".join(lines), tmp_path, PYTHONPATH="", PIP_NO_DEPS="1", PIP_COMPILE="false")
    else:
        bash("\n".join(lines), tmp_path, PATH=f"{Path(sys.executable).parent}:{path}")
    assert (tmp_path / "results" / "report.html").exists()
    assert "navigating" in (tmp_path / "results" / "trajectory.csv").read_text().splitlines()[-1]


@pytest.mark.parametrize(("distro", "venv"), [("", ".venv"), ("humble", ".venv-sourced")])
def test_a_practice_terminal_is_confined_to_loopback(tmp_path, distro, venv):
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    bash(f"'{sys.executable}' -m venv --without-pip {venv}", tmp_path)
    (line,) = commands("source scripts/")
    outside = {"ROS_STATIC_PEERS": "robot", "RMW_IMPLEMENTATION": "other", "ROS_DOMAIN_ID": "0"}
    outside |= {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "ROS_DISTRO": distro}
    env = dict(re.findall(r"^(\w+)=(.*)", bash(f"{line}\nenv", tmp_path, **outside), re.M))
    profile = str(tmp_path / "scripts" / "loopback.xml")
    assert env["PATH"].startswith(str(tmp_path / venv / "bin"))
    assert env["FASTDDS_DEFAULT_PROFILES_FILE"] == profile
    assert env.get("FASTRTPS_DEFAULT_PROFILES_FILE") == (profile if distro else None)
    assert (env["ROS_DOMAIN_ID"], env.get("ROS_STATIC_PEERS")) == ("19", None)
    for name in ("RMW_IMPLEMENTATION", "ROS_AUTOMATIC_DISCOVERY_RANGE"):
        assert env[name] == os.environ[name]  # as loopback.confine sets them
