"""A run's messages: when each warning was active, its advice, and errors against a reference."""

import json
import math
import re
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ins_observer_ros import ImuSample, Navigator, Notice, WheelSpeed
from ins_observer_ros.offline.results import verdict
from ins_observer_ros.offline.results.notices import message_for_log
from ins_observer_ros.sensors.common.reporter import InputReporter
from ins_observer_ros.sim import Rig, simulate

AUTOPILOT = SimpleNamespace(has_fixed_units=True, names_frames=False, airframe="multirotor")


@pytest.fixture
def run(cli, tmp_path):
    def run(log, *arguments):
        result = cli("run", log, "--out", tmp_path / "out", *arguments)
        assert result.code == 0, result.err
        summary = json.loads((tmp_path / "out/summary.json").read_text())
        return result, summary, (tmp_path / "out/report.html").read_text("utf-8")

    return run


@pytest.fixture(scope="module")
def drive():
    return simulate("car", duration_s=24.0, rig=Rig(imu_rate_hz=50.0), start_ns=10**12).samples


def without(samples, kinds, *spans_s):
    def is_missing(sample):
        t_s = 1e-9 * getattr(sample, "stamp_ns", 0) - 1000.0
        return isinstance(sample, kinds) and any(first < t_s < last for first, last in spans_s)

    return [sample for sample in samples if not is_missing(sample)]


@pytest.mark.parametrize("flags", [(), ("--smooth",)])
def test_a_warning_says_when_it_was_active_and_is_marked(run, as_folder, drive, flags):
    log = as_folder(without(drive, ImuSample, (5.01, 5.59), (9.01, 9.79)))
    result, summary, page = run(log, *flags)
    (notice,) = summary["notices"]
    np.testing.assert_allclose(notice["spans_s"], [(5.0, 5.6), (9.0, 9.8)], atol=0.001)
    assert "This was the case from 5.0 s to 5.6 s, and from 9.0 s to 9.8 s." in result.err
    assert page.count('class="area held"') == 2
    assert page.count('class="area warned"') == 2 * 13  # in each plot against time


@pytest.mark.parametrize(("kinds", "is_a_pause"), [(ImuSample, False), (object, True)])
def test_a_pause_in_everything_is_no_bad_cable(run, as_folder, drive, kinds, is_a_pause):
    result, summary, _ = run(as_folder(without(drive, kinds, (8.01, 11.99))))
    assert summary["paused_s"] == pytest.approx(4.0)
    assert summary["time_in_status_s"]["waiting"] == pytest.approx(4.0, abs=0.5)
    assert ("recording was probably paused" in result.err, "cable" not in result.err) == (
        is_a_pause,
    ) * 2


@pytest.mark.parametrize(("first", "is_a_warning"), [(0, False), (40, True)])
def test_the_wait_for_a_first_fix_is_no_fault(run, as_folder, drive, first, is_a_warning):
    log = as_folder(drive)
    header, *rows = (log / "gnss.csv").read_text().splitlines()
    rows = [f"{row},{-1 if first <= k < first + 20 else 0}" for k, row in enumerate(rows)]
    (log / "gnss.csv").write_text("\n".join([f"{header},status", *rows]))
    result, _, page = run(log)
    assert ("the antenna" in result.err, "the antenna" in page) == (is_a_warning,) * 2
    assert ("as is normal after it is switched on" in result.out) != is_a_warning


def test_a_named_problem_holds_until_it_is_cleared():
    reporter = InputReporter(None)
    for used, act in (
        (10, reporter.warn_until_cleared),
        (30, reporter.clear),
        (50, reporter.warn_until_cleared),
        (70, None),
    ):
        reporter.tallies["imu"].used = used
        if act:
            act("code", *["words"] * (act == reporter.warn_until_cleared))
    assert reporter.notices == {"code": ("code", "words")}
    assert reporter.notices["code"].spans == ((9, 30), (49, 70))


def test_fixed_units_and_frames_are_never_blamed(drive):
    def upside_down_with_a_gap(sample):
        x, y, z = sample.accel_mps2
        return sample._replace(accel_mps2=(x, -y, -z), frame_id="")

    navigator = Navigator()
    for sample in without(drive, ImuSample, (12.0, 12.5)):
        navigator.add(upside_down_with_a_gap(sample) if isinstance(sample, ImuSample) else sample)
    notices = [*navigator.health().notices, Notice("x", "It is off. Check the IMU's axes.")]
    assert {notice.code for notice in notices} >= {"imu_mounting", "imu_gap"}
    for notice in notices:
        assert not re.search("frame_id|driver|cable|axes", message_for_log(notice, AUTOPILOT))


@pytest.mark.parametrize(
    ("navigating_s", "lost_s", "final", "rating", "words"),
    [
        (90, 0, "navigating", "good", "after 10.0 s."),
        (90, 0, "heading_unknown", "good", "unknown again at the end"),
        (4, 0, "navigating", "doubtful", "known for only 4% of the run"),
        (80, 10, "navigating", "doubtful", "after 10.0 s."),
        (30, 60, "navigating", "bad", "known for only 30% of the run"),
    ],
)
def test_the_verdict_follows_the_whole_run(flight_out, navigating_s, lost_s, final, rating, words):
    summary = json.loads((flight_out / "summary.json").read_text())
    summary |= {"duration_s": 100, "heading_found_after_s": 10, "heading_known_s": navigating_s}
    summary["time_in_status_s"] |= {"navigating": navigating_s, "lost": lost_s}
    summary["final"]["status"] = final
    assert verdict.rating(summary) == rating
    assert words in verdict.headline(summary)
    step = verdict.next_step(summary, AUTOPILOT, "any") or ""
    assert ("ins-observer check" in step, "wheeled" in step) == (navigating_s < 50, False)


def test_the_counts_add_up(flight_out):
    summary = json.loads((flight_out / "summary.json").read_text())
    for counts in summary["samples"].values():
        rest = counts["left_over"] + sum(counts["dropped"].values())
        assert counts["used"] + rest == counts["received"]
    summary["samples"]["fix"] = {
        "received": 3952,
        "used": 3947,
        "dropped": {"outlier": 1, "low_status": 3},
        "left_over": 1,
    }
    assert (
        "3,947 of 3,952 fixes were used, 1 dropped (outlier: 1), 3 skipped (low status: 3), "
        "1 left over (after the last estimate)."
    ) in verdict.facts(summary)


def test_the_calibration_is_shown_with_its_deviation(run, as_folder):
    rig = Rig(imu_rate_hz=50.0, aids=("wheel",))
    _, summary, page = run(as_folder(simulate("car", duration_s=30.0, rig=rig).samples))
    (value,), (sd,) = summary["final"]["calibration"]["wheel_scale"].values()
    assert value == summary["final"]["wheel_scale"]
    shown = re.search(r"<td>wheel scale</td><td>([\d.]+) ± ([\d.]+)</td>", page).groups()
    assert tuple(map(float, shown)) == pytest.approx((value, sd), abs=0.06 * sd)


def test_errors_against_a_reference_in_tum_format(run, flight_log, flight_out, tmp_path):
    """The reference is the run itself, moved and turned by known amounts."""
    times = [line.split()[0] for line in (flight_out / "trajectory.tum").open() if line[0] != "#"]
    poses = np.loadtxt(flight_out / "trajectory.tum")[:, 1:]
    poses[:, :3] += (0.03, 0.04, -50.0)
    turn = Rotation.from_euler("z", 2.0, degrees=True)
    poses[:, 3:] = (turn * Rotation.from_quat(poses[:, 3:])).as_quat()
    lines = [" ".join([t, *map(str, pose)]) for t, pose in zip(times, poses, strict=True)]
    (tmp_path / "true.tum").write_text("\n".join(lines[::7]))
    result, summary, page = run(flight_log, "--reference", tmp_path / "true.tum")
    errors = summary["reference"]["errors"]
    expected = {
        "horizontal_m": 0.05,
        "vertical_m": 50,
        "tilt_rad": 0,
        "heading_rad": math.radians(2),
    }
    assert {part: e["rms"] for part, e in errors.items()} == pytest.approx(expected, abs=1e-5)
    assert (errors["vertical_m"]["in_3_sd"], errors["tilt_rad"]["in_3_sd"]) == (0.0, 1.0)
    assert "vertical 50 m (0%)" in result.out
    assert "Errors: the estimate minus the reference" in page


def test_a_truth_file_is_compared_between_rows_and_may_be_bad(run, as_folder, drive, cli, tmp_path):
    log = as_folder(drive)
    run(log)
    rows = np.genfromtxt(tmp_path / "out/trajectory.csv", delimiter=",", names=True)[100:]
    places = np.column_stack([rows[name] for name in ("t", "lat", "lon", "alt")])
    between = (0.25 * places[:-1] + 0.75 * places[1:])[::50]
    np.savetxt(log / "truth.csv", between, "%.10f", ",", header="t,lat,lon,alt", comments="")
    errors = run(log)[1]["reference"]["errors"]
    assert list(errors) == ["horizontal_m", "vertical_m"]
    assert (errors["horizontal_m"]["poses"], errors["horizontal_m"]["rms"] < 1e-3) == (
        len(between),
        True,
    )

    (log / "truth.csv").write_text("who,what\n1,2\n")
    assert "the log's reference trajectory is not used" in run(log)[0].err
    refused = cli("run", log, "--out", tmp_path / "out", "--reference", log / "truth.csv")
    assert (refused.code, "line 1: 'who,what' is not a TUM pose" in refused.err) == (1, True)


@pytest.mark.parametrize("flags", [(), ("--smooth",)])
def test_wheels_without_fixes_are_dead_reckoned(run, as_folder, tmp_path, flags):
    drive = simulate("car", duration_s=20.0, rig=Rig(imu_rate_hz=50.0, aids=("wheel",))).samples
    log = as_folder(drive)
    (log / "gnss.csv").unlink()
    result, summary, page = run(log, "--tum", "--geojson", *flags)
    assert all("The position on Earth is unknown" in t for t in (result.out, page))
    assert (summary["dead_reckoned"], summary["datum"]) == (True, None)
    assert ("dead reckoning" in page, "East" in page, "from east" in page) == (True, False, False)
    rows = np.genfromtxt(tmp_path / "out/trajectory.csv", delimiter=",", names=True)
    assert np.isnan(rows["lat"]).all()
    track_m = np.loadtxt(tmp_path / "out/trajectory.tum")[::50, 1:3]
    speeds_mps = [sample.speed_mps for sample in drive if isinstance(sample, WheelSpeed)]
    length_m = np.linalg.norm(np.diff(track_m, axis=0), axis=1).sum()
    assert length_m == pytest.approx(20.0 * np.mean(speeds_mps), rel=0.1)
