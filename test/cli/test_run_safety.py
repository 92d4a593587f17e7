"""What ``run`` does when things go wrong: one line, a non-zero exit, and nothing lost."""

import json
import os
import shutil
import signal
import subprocess
import sys

import pytest

from ins_observer_ros import GnssFix, ImuSample, Navigator
from ins_observer_ros.sim import Rig, simulate


def contents(folder):
    return {str(p.relative_to(folder)): p.is_file() and p.read_bytes() for p in folder.rglob("*")}


def assert_one_line(result, *words):
    assert result.code == 1
    (line,) = result.err.splitlines()
    assert all(word in line for word in words), line


@pytest.fixture(scope="module")
def samples():
    return simulate("car", duration_s=2.0).samples


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--set", "gnss.dealy=0.1"], ["gnss.dealy", "'gnss.delay'"]),
        (["--set", "gnss.delay"], ["NAME=VALUE"]),
        (["--set", "gnss.delay=soon"], ["gnss.delay", "a number"]),
        (["--config", "missing.yaml"], ["missing.yaml"]),
    ],
)
def test_bad_settings(cli, flight_log, tmp_path, arguments, words):
    assert_one_line(cli("run", flight_log, "--out", tmp_path / "out", *arguments), *words)
    assert not contents(tmp_path)


@pytest.mark.parametrize("command", ["run", "check", "evaluate"])
def test_bad_file(cli, tmp_path, command):
    junk = tmp_path / "junk\x1b[2J\n.bag"
    junk.write_bytes(b"no bag at all")
    out = ["--out", tmp_path / "out"] * (command == "run")
    assert_one_line(cli(command, junk, *out), r"junk\x1b[2J\n.bag")
    assert list(tmp_path.iterdir()) == [junk]


def test_no_usable_imu_sample(cli, as_folder, samples, tmp_path):
    bad = [s._replace(gyro_radps=(1e9, 0, 0)) if isinstance(s, ImuSample) else s for s in samples]
    result = cli("run", as_folder(bad), "--out", tmp_path / "out")
    assert_one_line(result, "no usable IMU sample among 201", "out of range")
    assert not (tmp_path / "out").exists()


def test_no_usable_fix_still_leaves_the_evidence(cli, as_folder, samples, tmp_path):
    nowhere = {"latitude_deg": 0.0, "longitude_deg": 0.0}
    log = as_folder([s._replace(**nowhere) if isinstance(s, GnssFix) else s for s in samples])
    result = cli("run", log, "--out", tmp_path / "out", "--tum", "--geojson", "--mcap")
    assert_one_line(result, "no usable fix among 11", "zero position: 11")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["samples"]["fix"]["dropped"] == {"zero_position": 11}
    assert "There is no position" in (tmp_path / "out/report.html").read_text()


def test_notices_reach_the_terminal_and_the_summary(cli, as_folder, tmp_path):
    log = as_folder([s for s in simulate("car", duration_s=6.0).samples if not in_gap(s)])
    result = cli("run", log, "--out", tmp_path / "out", "--no-report")
    (notice,) = json.loads((tmp_path / "out/summary.json").read_text())["notices"]
    assert notice["code"] == "imu_gap"
    assert result.err == f"ins-observer: warning: {notice['message']}\n"


@pytest.mark.parametrize("offset_s", [0, 11, -11])
def test_fixes_on_another_clock_raise_a_doubt(cli, as_folder, tmp_path, offset_s):
    log = as_folder([
        s._replace(stamp_ns=s.stamp_ns + offset_s * 10**9) if isinstance(s, GnssFix) else s
        for s in simulate("car", duration_s=25.0, rig=Rig(imu_rate_hz=20.0)).samples
    ])  # fmt: skip
    result = cli("run", log, "--out", tmp_path / "out", "--no-report")
    assert ("`ins-observer check`" in result.out) == bool(offset_s)


def in_gap(sample):
    return isinstance(sample, ImuSample) and 2 <= sample.stamp_ns // 10**9 % 10 < 4


def test_earlier_outputs_go_and_other_files_stay(cli, as_folder, samples, flight_out, tmp_path):
    out = shutil.copytree(flight_out, tmp_path / "out")
    (out / "notes.txt").write_text("mine")
    assert cli("run", as_folder(samples), "--out", out, "--no-report").code == 0
    assert set(contents(out)) == {"trajectory.csv", "parameters.yaml", "summary.json", "notes.txt"}


def test_a_folder_of_the_users_is_not_replaced(cli, as_folder, samples, tmp_path):
    (tmp_path / "out/trajectory_bag").mkdir(parents=True)
    (tmp_path / "out/trajectory_bag/mine").write_text("mine")
    log, before = as_folder(samples), contents(tmp_path / "out")
    assert_one_line(cli("run", log, "--out", tmp_path / "out", "--mcap"), "is an existing folder")
    assert contents(tmp_path / "out") == before


def test_the_input_is_never_touched(cli, as_folder, samples, flight_out, tmp_path):
    log, out = as_folder(samples), shutil.copytree(flight_out, tmp_path / "out")
    (tmp_path / "link").symlink_to(log)
    linked = as_folder(samples, "linked")
    (linked / "position.csv").symlink_to(out / "trajectory.csv")
    before = contents(tmp_path)
    for arguments in (
        [log, "--out", log],
        [log, "--out", tmp_path / "link"],
        [log, "--out", log / "imu.csv"],
        [log, "--out", out, "--config", out / "parameters.yaml"],
        [linked, "--out", out],
        [out / "trajectory_bag", "--out", out],
        [out / "trajectory_bag/trajectory_bag.mcap", "--out", out],
    ):
        assert_one_line(cli("run", *arguments), "choose another place")
    assert_one_line(cli("check", log, "--yaml", log / "imu.csv"), "choose another place")
    assert contents(tmp_path) == before


def test_the_output_may_hold_the_input(cli, as_folder, samples, tmp_path):
    log = as_folder(samples)
    before = contents(log)
    assert cli("run", log, "--out", tmp_path).code == 0
    assert contents(log) == before


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, None])
def test_a_stop_in_mid_run_leaves_the_earlier_results(
    cli, flight, flight_log, flight_out, tmp_path, monkeypatch, stop
):
    out = shutil.copytree(flight_out, tmp_path / "out")
    before, add = contents(out), Navigator.add

    def add_then_stop(navigator, sample):
        if sample.stamp_ns == flight.truth.stamp_ns[2100]:  # after the first batch
            assert len(contents(out)) > len(before)
            if stop is None:
                raise OSError(28, "No space left on device")
            signal.raise_signal(stop)
        return add(navigator, sample)

    monkeypatch.setattr(Navigator, "add", add_then_stop)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    result = cli("run", flight_log, "--out", out, "--tum", "--geojson", "--mcap")
    signal.signal(signal.SIGINT, earlier)
    assert result.code == (128 + stop if stop else 1)
    assert (
        result.err
        == f"ins-observer: error: {'interrupted' if stop else 'No space left on device'}\n"
    )
    assert contents(out) == before


def test_a_plain_run_loads_no_large_library(as_folder, samples, tmp_path):
    script = "import sys; from ins_observer_ros.cli import main; main(); print(*sys.modules)"
    call = [sys.executable, "-c", script, "run", as_folder(samples), "--out", tmp_path / "out"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run(call, capture_output=True, text=True, timeout=60, env=environment)
    modules = set(done.stdout.split())
    assert "ins_observer_ros.offline.report.page" in modules
    assert not modules & {"rclpy", "rosbags", "matplotlib", "scipy", "tqdm", "yaml"}


def test_paper_writes_its_table_and_figures(cli, tmp_path):
    assert cli("paper", "--out", tmp_path).code == 0
    assert (tmp_path / "errors.csv").read_text().startswith("t,attitude_deg,velocity,position,")
    assert len(list(tmp_path.iterdir())) == 3


def test_a_missing_library_is_named(cli, flight_log, tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "ins_observer_ros.offline.results.bag", raising=False)
    monkeypatch.setitem(sys.modules, "rosbags.rosbag2", None)
    assert_one_line(cli("run", flight_log, "--out", tmp_path, "--mcap"), "pip install rosbags")


def test_progress_shows_on_a_terminal_only(cli, flight_log, tmp_path, monkeypatch):
    monkeypatch.setattr("ins_observer_ros.cli.terminal._QUIET_S", 0.0)
    arguments = ("run", flight_log, "--out", tmp_path, "--no-report")
    assert cli(*arguments).err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "% " in cli(*arguments).err
