import math
import shutil
from dataclasses import replace

import numpy as np
import pytest
from driving import altered, codes, navigate, rms

from ins_observer_ros import AirPressure, Config, GnssFix
from ins_observer_ros.io.logs import open_log
from ins_observer_ros.sim import Rig, SensorErrors, simulate

RIG = Rig(imu_rate_hz=50.0, aids=("baro",))
PA_PER_M = 11.4
ERRORS = SensorErrors(fix_sd_m=0.3)


@pytest.fixture(scope="module")
def flight():
    """The fixes end after 50 s."""
    errors = replace(ERRORS, outages_s=((50.0, 100.0),))
    return simulate("multirotor", duration_s=100.0, rig=RIG, errors=errors)


def height_m(errors, start_s):
    return np.abs(errors.between(start_s).position_m[:, 2]).max()


def lowered(by_m):
    return lambda s: s._replace(pressure_pa=s.pressure_pa + PA_PER_M * by_m())


@pytest.mark.parametrize("unit_pa", [1.0, 100.0])
def test_it_holds_the_height_without_fixes(flight, unit_pa):
    samples = altered(flight, AirPressure, lambda s: s._replace(pressure_pa=s[1] / unit_pa))
    navigator, errors = navigate(flight, samples=samples)
    assert height_m(errors, 30.0) < 0.7
    assert codes(navigator) == {"fix_outage"}


def test_the_drift_of_its_offset_is_followed():
    run = simulate(
        "multirotor", duration_s=150.0, rig=RIG, errors=replace(ERRORS, baro_drift_mps=0.03)
    )
    assert rms(navigate(run)[1].between(100.0).position_m[:, 2]) < 0.25  # it has drifted by 4 m


@pytest.mark.parametrize(
    ("size_m", "rough_m", "lasts_s"), [(4.0, 0.0, 0.6), (3.0, 1.0, 3.0)], ids=["door", "wash"]
)
def test_a_passing_pressure_does_not_throw_the_height(flight, size_m, rough_m, lasts_s):
    random = np.random.default_rng(0)
    change = lowered(lambda: random.normal(size_m, rough_m))
    _, errors = navigate(flight, samples=altered(flight, AirPressure, change, 70.0, 70.0 + lasts_s))
    assert height_m(errors, 60.0) < 1.0


def test_a_lasting_step_moves_the_offset_and_not_the_height(flight):
    navigator, errors = navigate(
        flight, samples=altered(flight, AirPressure, lowered(lambda: 20.0), 35.0)
    )
    assert height_m(errors, 30.0) < 1.0
    assert navigator.health().inputs["baro"].dropped["outlier"] < 70


@pytest.mark.parametrize(
    ("pressure_pa", "code"),
    [(96_000.0, "baro_stuck"), (0.0, "baro_out_of_range"), (math.nan, "baro_not_finite")],
)
def test_a_stuck_or_absurd_one_is_dropped_and_named(pressure_pa, code):
    run = simulate("multirotor", duration_s=70.0, rig=RIG, errors=ERRORS)
    samples = altered(run, AirPressure, lambda s: s._replace(pressure_pa=pressure_pa), 30.0)
    navigator, errors = navigate(run, samples=samples)
    assert code in codes(navigator)
    assert height_m(errors, 25.0) < 0.7


@pytest.mark.parametrize("estimator", ["cascade", "observer"])
def test_it_gives_the_height_where_the_fixes_have_none(estimator):
    run = simulate("multirotor", duration_s=60.0, rig=RIG, errors=ERRORS)
    samples = altered(run, GnssFix, lambda s: s._replace(altitude_m=math.nan))
    navigator, errors = navigate(run, {"estimator": estimator}, samples)
    assert np.ptp(run.truth.position_map_m[:, 2]) > 7.0
    assert height_m(errors, 5.0) < 1.0
    assert codes(navigator) == set()


def pressures(path, values=None):
    with open_log(path, Config(values)) as log:
        return [s.pressure_pa for s in log.samples() if isinstance(s, AirPressure)], log.warnings


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "imu.csv").write_text("t,gx,gy,gz,ax,ay,az\n0,0,0,0,0,0,9.8\n0.1,0,0,0,0,0,9.8\n")
    (tmp_path / "gnss.csv").write_text("t,lat,lon,alt\n0,48,11,500\n")
    return tmp_path


@pytest.mark.parametrize(
    ("heading", "value"), [("pressure", 95012), ("pressure (hPa)", 950.12), ("p_mbar", 950.12)]
)
def test_its_file_is_read_in_the_unit_that_it_states(folder, heading, value):
    (folder / "baro.csv").write_text(f"t,{heading}\n0,{value}\n")
    assert pressures(folder) == ([pytest.approx(95012.0)], [])


@pytest.mark.parametrize("text", ["", "t,altitude\n0,3\n", "t,pressure\n0,95000\n0.1,high\n"])
def test_a_file_that_cannot_be_understood_is_left_out(folder, text):
    (folder / "baro.csv").write_text(text)
    shutil.copy(folder / "baro.csv", folder / "baro.tsv")
    read, (warning,) = pressures(folder)
    assert not read
    assert "baro.csv is left out" in warning


@pytest.mark.parametrize(
    ("name", "count", "about_pa"),
    [("px4_flight.ulg", 399, 102_900.0), ("copter_ardupilot.bin", 2383, 95_100.0)],
)
def test_an_autopilots_log_gives_it_when_asked(data_dir, name, count, about_pa):
    read, _ = pressures(data_dir / "logs" / name, {"baro.topic": "mavros/imu/static_pressure"})
    assert (len(read), read[0]) == (count, pytest.approx(about_pa, abs=150.0))
    assert not pressures(data_dir / "logs" / name)[0]
