"""``--column`` is kept in the parameter files, so that a run can be repeated."""

import json
import zipfile

import pytest

from ins_observer_ros.config.yaml_file import read_values

ODD = 'Drehung "z" <b>: #ü'
FLAGS = ("--column", "t=1:ms", f"gz={ODD}:deg/s")


@pytest.fixture
def log(tmp_path):
    heading = ODD.replace('"', '""')
    rows = [f"{100 * k},0,0,{k % 2},0,0,9.8{k % 3},48,11,500.{k}" for k in range(20)]
    with zipfile.ZipFile(path := tmp_path / "drive.zip", "w") as archive:
        archive.writestr("a.csv", "\n".join([f'n,gx,gy,"{heading}",ax,ay,az,lat,lon,alt', *rows]))
    return path


def test_either_parameter_file_repeats_the_run(cli, log, tmp_path):
    assert cli("run", log, "--out", tmp_path / "first", *FLAGS).code == 0
    checked = cli("check", log, "--yaml", tmp_path / "robot.yaml", "--json", *FLAGS)
    assert json.loads(checked.out)["input"]["path"] == str(log)
    assert "<b>" not in (tmp_path / "first/report.html").read_text("utf-8")
    expected = (tmp_path / "first/trajectory.csv").read_text()
    assert expected.splitlines()[-1].startswith("1.900000000,")
    for config in (tmp_path / "first/parameters.yaml", tmp_path / "robot.yaml"):
        assert read_values(config)["estimator"] == "cascade"
        assert cli("run", log, "--out", tmp_path / "again", "--config", config).code == 0
        assert (tmp_path / "again/trajectory.csv").read_text() == expected
    assert cli("evaluate", log, *FLAGS).code == 0


def test_a_flag_overrides_the_file(cli, log, tmp_path):
    cli("check", log, "--yaml", tmp_path / "robot.yaml", *FLAGS)
    given = ("--config", tmp_path / "robot.yaml", "--column", "t=n:0.5ms")
    found = json.loads(cli("check", log, "--json", *given).out)
    assert found["timing"]["imu"]["rate_hz"] == pytest.approx(20.0)
    assert found["columns"] == ["t=n:0.5ms", FLAGS[2]]
