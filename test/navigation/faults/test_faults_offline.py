"""Field faults written to a bag: ``ins-observer run`` gives the same answer and names the cause."""

import json

import numpy as np
import pytest
from fault_kit import base, navigate, seconds
from field_faults import CASES
from log_making import FIX, IMU, message, write_ros2

from ins_observer_ros import GnssFix, ImuSample, StaticTransform
from ins_observer_ros.cli import main


def entry(sample, imu_fields):
    """The topic, arrival time and message of a sample."""
    header = {"stamp_ns": sample.stamp_ns, "header__frame_id": sample.frame_id}
    if isinstance(sample, ImuSample):
        values = {"angular_velocity": sample.gyro_radps, "linear_acceleration": sample.accel_mps2}
        return "/imu/data", sample.arrival_ns, message(IMU, **header, **values, **imu_fields)
    fix = message(
        FIX,
        **header,
        status__status=sample.status,
        latitude=sample.latitude_deg,
        longitude=sample.longitude_deg,
        altitude=sample.altitude_m,
        position_covariance=np.diag(np.square(sample.sd_enu_m)),
        position_covariance_type=2,
    )
    return "/gps/fix", sample.arrival_ns, fix


def transform_entry(edges, arrival_ns):
    transforms = [
        message(
            "geometry_msgs/msg/TransformStamped",
            header__frame_id=edge.parent,
            child_frame_id=edge.child,
            transform__translation=edge.translation_m,
            transform__rotation=edge.q_parent_child,
        )
        for edge in edges
    ]
    return "/tf_static", arrival_ns, message("tf2_msgs/msg/TFMessage", transforms=transforms)


def run_on_bag(folder, samples, **imu_fields):
    """The exit status, the summary and the trajectory."""
    entries = [entry(s, imu_fields) for s in samples if isinstance(s, ImuSample | GnssFix)]
    edges = [sample for sample in samples if isinstance(sample, StaticTransform)]
    bag = write_ros2(folder / "bag", [transform_entry(edges, entries[0][1] - 1), *entries])
    status = main(["run", str(bag), "--out", str(folder / "out"), "--no-report"])
    summary = json.loads((folder / "out" / "summary.json").read_text())
    return status, summary, (folder / "out" / "trajectory.csv").read_text()


def first_seconds(samples, duration_s):
    return [s for s in samples if isinstance(s, StaticTransform) or seconds(s) < duration_s]


@pytest.mark.parametrize(
    "name",
    [
        "zero_stamps-both",
        "fix_clock_offset-gps_time",
        "acceleration_in_g-level",
        "rates_in_degrees-figure_eight",
        "gravity_removed-figure_eight",
        "mounting_unknown-no_frame_id",
        "default_deviation_is_twice_the_truth-zero",
        "unknown_status",
    ],
)
def test_the_summary_and_the_terminal_name_the_cause_once(name, tmp_path, capsys):
    case = CASES[name]()
    samples = first_seconds(case.run.samples, 5.0)
    status, summary, trajectory = run_on_bag(tmp_path, samples)
    assert bool(status) == (name == "unknown_status")
    named = {notice["code"]: notice["message"] for notice in summary["notices"]}
    assert sorted(named) == sorted(case.notices)
    printed = capsys.readouterr().err
    for code, words in case.notices.items():
        assert words in named[code]
        assert printed.count(named[code]) == 1

    expected = navigate(samples).estimates
    assert summary["rows"] == len(expected)
    assert summary["final"]["status"] == expected[-1].status.value
    header, *_, last = (line.split(",") for line in trajectory.splitlines())
    q = [float(last[header.index(part)]) for part in ("qx", "qy", "qz", "qw")]
    assert abs(np.dot(q, expected[-1].q_map_base)) == pytest.approx(1.0, abs=1e-5)


def test_the_summary_counts_dropped_fixes(tmp_path):
    case = CASES["void_fixes_first_and_in_mid_run-zero"]()
    _, summary, _ = run_on_bag(tmp_path, first_seconds(case.run.samples, 2.0))
    assert summary["samples"]["fix"]["dropped"] == {"zero_position": 3}
    assert summary["datum"]["latitude_deg"] == pytest.approx(48.0, abs=1e-4)


def test_the_imus_own_orientation_changes_nothing(tmp_path):
    variants = {
        "right": {"orientation": (0.0, 0.0, 0.0, 1.0)},
        "turned": {"orientation": (0.0, 0.0, 0.5**0.5, 0.5**0.5)},
        "zeros": {"orientation": (0.0, 0.0, 0.0, 0.0)},
        "absent": {"orientation_covariance": [-1.0] + [0.0] * 8},
    }
    samples = first_seconds(base().samples, 2.0)
    results = {run_on_bag(tmp_path / name, samples, **each)[2] for name, each in variants.items()}
    assert [len(text.splitlines()) for text in results] == [201]
