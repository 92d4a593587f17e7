"""``check`` against simulated faults, and against the delays known for real recordings."""

import json
import math

import pytest

from ins_observer_ros import Config, GnssFix, ImuSample
from ins_observer_ros.config.yaml_file import read_values
from ins_observer_ros.io.logs import open_log
from ins_observer_ros.offline.check.clock_offset import likely_offsets_s
from ins_observer_ros.offline.check.delay import estimate_delay
from ins_observer_ros.offline.check.survey import Survey
from ins_observer_ros.offline.check.timing import TimingMeter
from ins_observer_ros.sim import Rig, SensorErrors, simulate, steady

RTK = {"fix_sd_m": 0.02, "velocity_sd_mps": 0.03}


def run(trajectory="multirotor", duration_s=30.0, delay_s=0.0, **rig):
    errors, rig = SensorErrors(**RTK, delay_s=delay_s), Rig(imu_rate_hz=40.0, **rig)
    return simulate(trajectory, duration_s=duration_s, errors=errors, rig=rig).samples


def changed(samples, kind, **changes):
    return [
        s._replace(**{k: f(getattr(s, k)) for k, f in changes.items()})
        if isinstance(s, kind)
        else s
        for s in samples
    ]


def times(factor):
    return lambda vector: tuple(factor * x for x in vector)


@pytest.fixture
def check(cli, as_folder):
    def call(samples):
        result = cli("check", as_folder(samples), "--json")
        assert result.code == 0, result.err
        document = json.loads(result.out)
        document["said"] = {f["subject"]: f["message"] for f in document["findings"]}
        document["problems"] = [
            f["subject"] for f in document["findings"] if f["level"] == "problem"
        ]
        return document

    return call


def test_a_sound_log_gives_its_delays_as_a_parameter_file(cli, as_folder, tmp_path):
    log = as_folder(run(delay_s=0.2, aids=("velocity",), antenna_offset_m=(0.3, 0.0, 0.2)))
    result = cli("check", log, "--yaml", tmp_path / "robot.yaml")
    assert read_values(tmp_path / "robot.yaml") == {
        "gnss.delay": pytest.approx(0.2, abs=0.021),
        "velocity.delay": pytest.approx(0.2, abs=0.021),
        "gnss.offset": pytest.approx((0.3, 0.0, 0.2), abs=0.2),
    }
    assert result.out.endswith((tmp_path / "robot.yaml").read_text())
    assert "+z axis is up" in result.out
    assert "The motion is enough to find the heading" in result.out
    assert "PROBLEM" not in result.out


def test_wrong_units_are_corrected_before_the_rest_is_judged(check):
    in_other_units = {"gyro_radps": times(math.degrees(1.0)), "accel_mps2": times(1 / 9.80665)}
    found = check(changed(run(delay_s=0.1), ImuSample, **in_other_units))
    assert sorted(found["problems"]) == ["accel_unit", "gyro_unit"]
    assert found["parameters"] == {
        "imu.accel_unit": "g",
        "imu.gyro_unit": "deg/s",
        "gnss.delay": pytest.approx(0.1, abs=0.021),
    }


def test_a_wrong_sign_is_corrected(check):
    found = check(changed(run(), ImuSample, gyro_radps=lambda w: (w[0], w[1], -w[2])))
    assert found["problems"] == ["gyro_axes"]
    assert found["parameters"] == {"imu.gyro_axes": "x y -z"}


def test_what_is_not_well_known_is_a_comment(cli, as_folder, tmp_path):
    log = as_folder(run("car", 40.0, antenna_offset_m=(1.0, 0.0, 0.0)))
    cli("check", log, "--yaml", tmp_path / "robot.yaml")
    assert "gnss.offset" not in read_values(tmp_path / "robot.yaml")
    text = (tmp_path / "robot.yaml").read_text()
    (tmp_path / "robot.yaml").write_text(text.replace("# gnss.offset", "gnss.offset"))
    assert read_values(tmp_path / "robot.yaml")["gnss.offset"][:2] == pytest.approx((1, 0), abs=0.2)


def test_gravity_removed(check):
    samples = run("car", 10.0)
    found = check(changed(samples, ImuSample, accel_mps2=lambda a: (a[0], a[1], a[2] - 9.81)))
    assert "gravity_removed" in found["problems"]
    assert "units" not in found["said"]


def test_an_imu_on_its_side(check):
    found = check(run("car", 10.0, imu_rpy_rad=(-math.pi / 2, 0.0, 0.0)))
    assert "up_axis" in found["problems"]
    assert "-y axis is up" in found["said"]["up_axis"]
    assert "imu.rpy to [-1.5" in found["said"]["up_axis"]


@pytest.mark.parametrize("offset_s", [18.0, -7200.0])
def test_a_clock_offset_is_found_from_the_motion(check, offset_s):
    shifted = changed(run(duration_s=60.0), GnssFix, stamp_ns=lambda t: t + int(offset_s * 1e9))
    found = check(shifted)
    assert "clock_offset" in found["problems"]
    assert found["clock_offset_s"] == pytest.approx(offset_s, abs=0.05)


def test_a_steady_cruise_shows_no_delay_and_needs_an_aid(check):
    found = check(run(steady(5.0), delay_s=0.3))
    assert "cannot be measured" in found["said"]["position_delay"]
    assert found["parameters"] == {}
    assert "not enough" in found["said"]["heading"]
    assert "With vehicle=wheeled" in found["said"]["heading"]


def test_a_steady_circle_shows_no_delay():
    """On a steady circle, a delay and a heading error have the same effect."""
    survey = Survey(run(steady(5.0, 0.0, 0.8), delay_s=0.3), Config())
    delay = estimate_delay(survey.integrator.path(), survey.applied_fixes.rows())
    assert delay is None or not delay.is_precise


def test_at_rest_only_a_compass_is_suggested(check):
    heading = check(run(steady(), 10.0))["said"]["heading"]
    assert "hardly moves" in heading
    assert "magnetometer" in heading
    assert "wheel" not in heading


def test_a_slow_vehicle_is_not_said_to_stand(check):
    said = check(run(steady(0.2), 15.0))["said"]["heading"]
    assert "The fixes span 3 m" in said
    assert "hardly moves" not in said
    assert "vehicle=wheeled" in said


def test_a_slow_table_is_only_told_that_it_is_slow(cli, tmp_path):
    rows = [f"{t},0,0,0.00{t % 3},0,0,9.8{t % 2},48.000{t:02},11,500,1,1,1" for t in range(12)]
    header = "t_s,gx,gy,gz,ax,ay,az,lat,lon,alt,sd_e,sd_n,sd_u"
    (log := tmp_path / "slow.csv").write_text("\n".join([header, *rows]))
    found = json.loads(cli("check", log, "--json").out)["findings"]
    assert [f["subject"] for f in found if f["level"] == "problem"] == ["imu_slow", "heading"]


def test_rate_and_gaps_of_a_driver_that_sends_in_pairs():
    meter, ms = TimingMeter(), 10**6
    for t_ms in range(1000, 21_000, 200):
        if not 5000 < t_ms < 8000:
            meter.add(t_ms * ms, (t_ms + 30) * ms)
            meter.add((t_ms + 1) * ms, (t_ms + 31) * ms)
    assert meter.timing() == pytest.approx((172, 170 / 16.802, 1, 2.999, 5.001, 0.03))


LONG = [pytest.param(n, marks=pytest.mark.long) for n in ("car_rtk", "plane_ardupilot", "husky")]


@pytest.mark.parametrize("name", ["copter_ardupilot", *LONG])
def test_position_delay_of_real_recordings(data_dir, name):
    folder = data_dir / "recordings" / name
    config = Config({"estimator": "paper"})  # the quickest: only its input stage matters here
    with open_log(folder, config) as log:
        survey = Survey((s for s in log.samples() if isinstance(s, ImuSample | GnssFix)), config)
    path, fixes = survey.integrator.path(), survey.applied_fixes.rows()
    delay = estimate_delay(path, fixes, [0.0, *likely_offsets_s(path, fixes)])
    if name == "husky":
        assert delay is None or not delay.is_precise
    else:
        known_s = json.loads((folder / "about.json").read_text())["delay"]
        assert delay.is_precise
        assert delay.delay_s == pytest.approx(known_s, abs=0.06)


def test_a_ulog_at_rest_has_no_heading(cli, data_dir, tmp_path):
    log = data_dir / "logs/px4_at_rest.ulg"
    assert "The heading is unknown" in cli("run", log, "--out", tmp_path).out
    assert "hardly moves" in cli("check", log).out
