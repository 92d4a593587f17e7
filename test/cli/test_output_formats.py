"""Each output, opened by the tool that it is meant for, against the navigator's own estimates."""

import csv
import json
from decimal import Decimal
from itertools import islice

import geojson
import numpy as np
import pytest
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory
from scipy.spatial.transform import Rotation

from ins_observer_ros import Config, Navigator, Status
from ins_observer_ros.config.yaml_file import read_values
from ins_observer_ros.io.logs import open_log
from ins_observer_ros.offline.results import table_text
from ins_observer_ros.sim import simulate

REQUIRED = "t,x,y,z,lat,lon,alt,vx,vy,vz,qx,qy,qz,qw,sd_x,sd_y,sd_z,sd_yaw"


@pytest.fixture(scope="module")
def estimates(flight_log):
    with open_log(flight_log, Config()) as log:
        return list(filter(None, map(Navigator().add, log.samples())))


@pytest.fixture(scope="module")
def located(estimates):
    return [estimate for estimate in estimates if estimate.status is not Status.WAITING]


def read_csv(out):
    with (out / "trajectory.csv").open() as file:
        return list(csv.DictReader(file))


def numbers(rows, names):
    return np.array([[float(row[name] or "nan") for name in names.split()] for row in rows])


def test_csv_holds_every_estimate_with_its_exact_time(flight_out, flight, estimates):
    rows = read_csv(flight_out)
    assert ",".join(rows[0]) == f"{REQUIRED},roll,pitch,yaw,status"
    assert [Decimal(row["t"]) * 10**9 for row in rows] == flight.truth.stamp_ns.tolist()
    assert [row["status"] for row in rows] == [e.status.value for e in estimates]
    expected = {
        "x y z": [e.position_map_m for e in estimates],
        "vx vy vz": [e.velocity_map_mps for e in estimates],
        "qx qy qz qw": [e.q_map_base for e in estimates],
        "sd_x sd_y sd_z": [e.uncertainty.sd_position_m for e in estimates],
        "sd_yaw": [e.uncertainty.sd_attitude_rad[2:] for e in estimates],
        "roll pitch yaw": Rotation.from_quat([e.q_map_base for e in estimates]).as_euler("xyz"),
    }
    for names, values in expected.items():
        np.testing.assert_allclose(numbers(rows, names), values, rtol=0, atol=5.1e-7)


def test_csv_leaves_the_place_empty_until_it_is_known(flight_out, located):
    rows = read_csv(flight_out)
    waiting = len(rows) - len(located)
    assert 95 < waiting < 105
    assert {row["lat"] + row["lon"] + row["alt"] for row in rows[:waiting]} == {""}
    error = np.abs(numbers(rows[waiting:], "lat lon alt") - [e.geodetic for e in located])
    assert (error < [1e-9, 1e-9, 1e-4]).all()


def test_saved_parameters_repeat_the_run(cli, flight_log, tmp_path):
    first, second = tmp_path / "first", tmp_path / "second"
    settings = ["--set", "gnss.delay=0.05", "--set", "estimator=observer", "datum=[48, 11]"]
    assert cli("run", flight_log, "--out", first, "--no-report", *settings).code == 0
    saved = first / "parameters.yaml"
    values = {"gnss.delay": 0.05, "estimator": "observer", "datum": (48, 11)}
    assert read_values(saved) == dict(Config(values))
    assert cli("run", flight_log, "--out", second, "--no-report", "--config", saved).code == 0
    assert read_csv(first) == read_csv(second)


def test_summary_agrees_with_the_trajectory(flight_out):
    summary, rows = json.loads((flight_out / "summary.json").read_text()), read_csv(flight_out)
    assert summary["rows"] == summary["samples"]["imu"]["used"] == len(rows) == 2201
    assert summary["samples"]["fix"]["received"] == 106
    assert summary["start_ns"] == 1_700_000_000_123_456_789
    assert summary["duration_s"] == pytest.approx(22.0)
    statuses = [row["status"] for row in rows]
    assert summary["heading_found_after_s"] == pytest.approx(statuses.index("navigating") / 100)
    for status, time_s in summary["time_in_status_s"].items():
        assert time_s == pytest.approx(statuses[1:].count(status) / 100)
    assert sorted(summary["files"]) == sorted(entry.name for entry in flight_out.iterdir())


def test_evo_opens_the_tum_file(flight_out, located, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))  # evo writes its settings on import
    file_interface = pytest.importorskip("evo.tools.file_interface")
    track = file_interface.read_tum_trajectory_file(flight_out / "trajectory.tum")
    assert track.check()[0]
    np.testing.assert_allclose(track.positions_xyz, [e.position_map_m for e in located], atol=1e-6)
    q_wxyz = np.roll([e.q_map_base for e in located], 1, axis=1)
    np.testing.assert_allclose(track.orientations_quat_wxyz, q_wxyz, atol=1e-9)


def test_geojson_is_valid_and_follows_the_track(flight_out, located):
    collection = geojson.loads((flight_out / "trajectory.geojson").read_text())
    assert collection.is_valid
    first, last = collection.features[0], collection.features[-1]
    assert first.properties["status"] == "heading_unknown"
    assert last.properties["status"] == "navigating"
    for feature, index in ((first, 0), (last, -1)):
        latitude, longitude, altitude = located[index].geodetic
        assert feature.geometry.coordinates[index][:2] == pytest.approx([longitude, latitude])
        assert feature.geometry.coordinates[index][2] == pytest.approx(altitude, abs=1e-4)


def test_geojson_is_cut_at_the_antimeridian(cli, as_folder, tmp_path):
    run = simulate("car", duration_s=15.0, datum=(-17.0, 179.9999, 0.0))
    assert cli("run", as_folder(run.samples), "--out", tmp_path / "out", "--geojson").code == 0
    features = json.loads((tmp_path / "out/trajectory.geojson").read_text())["features"]
    lines = [np.array(feature["geometry"]["coordinates"])[:, 0] for feature in features]
    assert {np.sign(line[0]) for line in lines} == {1.0, -1.0}
    assert max(np.ptp(line) for line in lines) < 0.01


def test_the_mcap_library_decodes_the_bag(flight_out, located):
    (path,) = (flight_out / "trajectory_bag").glob("*.mcap")
    with path.open("rb") as file:
        reader = make_reader(file, validate_crcs=True, decoder_factories=[DecoderFactory()])
        channels, last = reader.get_summary().channels, located[-1]
        counts = reader.get_summary().statistics.channel_message_counts
        decoded = islice(reader.iter_decoded_messages(reverse=True), 2)
        messages = {channel.topic: message for _, channel, _, message in decoded}
    assert {channels[k].topic: n for k, n in counts.items()} == dict.fromkeys(
        messages, len(located)
    )
    odometry, (edge,) = messages["/odometry/filtered"], messages["/tf"].transforms
    for message in (odometry, edge):
        assert message.header.stamp.sec * 10**9 + message.header.stamp.nanosec == last.stamp_ns
        assert (message.header.frame_id, message.child_frame_id) == ("map", "base_link")
    for point in (odometry.pose.pose.position, edge.transform.translation):
        assert (point.x, point.y, point.z) == last.position_map_m
    assert odometry.twist.twist.linear.y == last.velocity_base_mps[1]
    assert odometry.pose.covariance[35] == pytest.approx(last.uncertainty.sd_attitude_rad[2] ** 2)


def test_local_positions_give_no_place_on_earth(cli, as_folder, tmp_path):
    log = as_folder(simulate("multirotor", duration_s=2.0, datum=None).samples)
    assert cli("run", log, "--out", tmp_path / "out", "--geojson").code == 0
    assert {row["lat"] for row in read_csv(tmp_path / "out")} == {""}
    assert json.loads((tmp_path / "out/trajectory.geojson").read_text())["features"] == []


@pytest.mark.parametrize("places", [4, 6, 9])
def test_numbers_are_written_as_python_would(places):
    random = np.random.default_rng(places)
    values = random.normal(size=3000) * 10.0 ** random.integers(-10, 16, 3000)
    values = np.r_[values, 0.0, -1e-12, 0.9999999999, -9.9999999999, 10.0, 100.0, -1e17]
    written = table_text.lines(table_text.decimals(values[:, None], places), ",").decode().split()
    zero = f"{0.0:.{places}f}"
    assert written == [f"{value:.{places}f}".replace(f"-{zero}", zero) for value in values]


def test_odd_numbers_and_times():
    stamps = table_text.seconds(np.array([-1, -1_500_000_000, 2**63 - 1]))
    values = table_text.decimals(np.array([[np.nan], [-np.inf], [1e300]]), 3)
    assert table_text.lines([stamps, *values], ",") == (
        b"-0.000000001,\n-1.500000000,\n9223372036.854775807,\n"
    )
