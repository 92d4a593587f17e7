"""The ROS commands of the README and the getting-started page, read from those pages."""

import importlib.util
import os
import re
import shlex
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import pytest
from manual import ROOT, TUTORIAL, commands, launches
from ros_probe import Process

from scripts import loopback

SIMULATIONS = {
    re.search(r"sim_(\w+)", block.text)[1]: (block.commands, output.text)
    for block, output in pairwise(TUTORIAL)
    if commands("replay_node", [block])
}
ROS2 = "import sys, ros2cli.cli; sys.exit(ros2cli.cli.main())"


def rows(output):
    """The frame, the position error and the attitude error, by time."""
    found = re.findall(r"^ +(\d+) +(\w+) +([\d.]+) +([\d.]+)\n", output, re.M)
    return {int(t): (frame, float(metres), float(degrees)) for t, frame, metres, degrees in found}


def said(topic, output):
    return re.findall(rf"^{topic}: (.*)", output, re.M)


@pytest.mark.parametrize("name", SIMULATIONS)
def test_a_simulation_shows_what_the_page_says(probe, monkeypatch, name):
    (compare, observer, replay), page = SIMULATIONS[name]
    monkeypatch.chdir(ROOT)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")
    seen = Process(probe.stack, shlex.split(compare))
    Process(probe.stack, shlex.split(observer))
    probe.until(lambda: said("/diagnostics", seen.output))
    assert Process(probe.stack, [*shlex.split(replay), "-p", "speed:=5"]).wait() == 0

    end_s, (frame, metres, degrees) = max(rows(page).items())
    probe.until(lambda: max(rows(seen.output), default=0) >= end_s)
    probe.until(lambda: said("/diagnostics", page)[-1] in said("/diagnostics", seen.output))
    assert page.splitlines()[0] in seen.output
    assert sorted(said("/tf", seen.output)) == sorted(said("/tf", page))
    _, last = max(rows(seen.output).items())
    assert last[0] == frame
    assert last[1] < 2.0 * metres
    assert last[2] < 2.0 * degrees


def can_launch():
    if not importlib.util.find_spec("launch_ros"):
        return False
    from ament_index_python import get_packages_with_prefixes

    return "ins_observer_ros" in get_packages_with_prefixes()


@pytest.mark.parametrize(("words", "file"), list(launches()), ids=range(len(list(launches()))))
def test_a_robots_file_and_preset_start_the_node(probe, monkeypatch, tmp_path, words, file):
    """The wheels have no ``ros2 launch``, so there the node is given the same files directly."""
    monkeypatch.chdir(tmp_path)
    Path("my_robot.yaml").write_text(file.replace("~", str(tmp_path)))
    given = dict(word.split(":=") for word in words[4:])
    assert f'"{given.get("preset", "observer")}"' in (ROOT / "launch" / words[3]).read_text()
    if can_launch():
        command = [sys.executable, "-c", ROS2, "launch", "--noninteractive", *words[2:]]
    else:
        preset = ROOT / "config" / f"{given.pop('preset', 'observer')}.yaml"
        files = [str(preset), given.pop("params_file", None)]
        flags = [word for each in files if each for word in ("--params-file", each)]
        values = {name: value == "true" for name, value in given.items()}
        command = loopback.node_command("observer_node", values, *flags)
    node = Process(probe.stack, command)
    started = probe.until(lambda: re.search(r"listening to .*\n", node.output))
    assert "WARN" not in node.output[: started.start()]
    for block, log in pairwise(TUTORIAL):
        if " ".join(words) in block.commands and log.language == "text":
            assert log.text.startswith(started[0])


def test_the_demo_converges(tmp_path):
    """Runs what ``make demo`` does once the environment is there."""
    (line,) = commands("make demo")
    recipe = subprocess.check_output([*line.split(), "--dry-run", "--silent"], cwd=ROOT, text=True)
    _, *arguments = recipe.splitlines()[-1].split()
    path = os.pathsep.join([str(ROOT), *filter(None, [os.environ.get("PYTHONPATH")])])
    env = {**os.environ, "PYTHONPATH": path}
    subprocess.run([sys.executable, *arguments], cwd=tmp_path, env=env, timeout=150, check=True)
    assert (tmp_path / "out" / "demo.png").exists()
