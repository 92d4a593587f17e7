"""``run --smooth``: what it writes, and what it leaves when it is stopped."""

import json
import shutil
import signal

import numpy as np
import pytest

from ins_observer_ros.offline.smoothing import smoother


def contents(folder):
    return {str(p.relative_to(folder)): p.is_file() and p.read_bytes() for p in folder.rglob("*")}


def table(out):
    return np.genfromtxt(
        out / "trajectory.csv", delimiter=",", names=True, dtype=None, encoding=None
    )


def test_every_output_is_smoothed_from_the_first_sample(
    cli, flight, flight_log, flight_out, tmp_path
):
    result = cli("run", flight_log, "--out", tmp_path, "--smooth", "--tum", "--geojson", "--mcap")
    assert result.code == 0
    assert {p.name for p in tmp_path.iterdir()} == {p.name for p in flight_out.iterdir()}
    summary, live_summary = (
        json.loads((p / "summary.json").read_text()) for p in (tmp_path, flight_out)
    )
    assert (summary["smoothed"], "smoothed" in live_summary) == (True, False)
    assert summary["heading_found_after_s"] == 0.0 < live_summary["heading_found_after_s"]
    assert summary["samples"] == live_summary["samples"]

    rows, live = table(tmp_path), table(flight_out)
    assert rows["t"].tolist() == live["t"].tolist()
    tum = np.loadtxt(tmp_path / "trajectory.tum")
    for q in (np.column_stack([rows[f"q{axis}"] for axis in "xyzw"]), tum[:, 4:]):
        cosines = np.abs(np.sum(q * flight.truth.q_map_base, axis=1))
        assert cosines.min() > np.cos(np.radians(1.5) / 2)
    assert np.median(rows["sd_yaw"] / live["sd_yaw"]) < 0.7


@pytest.mark.parametrize("stage", ["find_stretches", "smooth_backward", "estimates_between"])
def test_a_stop_in_any_pass_leaves_the_earlier_results_and_no_scratch_file(
    cli, flight_log, flight_out, tmp_path, monkeypatch, stage
):
    out = shutil.copytree(flight_out, tmp_path / "out")
    before = contents(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(smoother, stage, lambda *_: signal.raise_signal(signal.SIGTERM))
    result = cli("run", flight_log, "--out", out, "--smooth")
    assert (result.code, result.err) == (128 + signal.SIGTERM, "ins-observer: error: interrupted\n")
    assert contents(tmp_path) == before
