"""``evaluate`` needs no truth, so the simulator's truth can judge it."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ins_observer_ros import Config, GnssFix, ImuSample, Navigator
from ins_observer_ros.offline.evaluate.trials import ColdStartTrial, OutageTrial
from ins_observer_ros.sim import PERFECT, Rig, SensorErrors, simulate, steady


def segments(samples):
    """Cut after every IMU sample."""
    ends = [k + 1 for k, sample in enumerate(samples) if isinstance(sample, ImuSample)]
    return [samples[start:end] for start, end in zip([0, *ends], ends, strict=False)]


def test_the_outage_error_is_the_true_error_despite_delay_and_lever_arm():
    errors = SensorErrors(fix_sd_m=0.005, delay_s=0.2, accel_noise_mps2_rthz=0.05)
    rig = Rig(imu_rate_hz=50.0, antenna_offset_m=(1.0, 0.0, 0.5), aids=("velocity",))
    run = simulate("multirotor", duration_s=27.0, errors=errors, rig=rig)
    config = Config(run.parameters)
    trial = OutageTrial(config, (run.truth.t_s > 20.1) & (run.truth.t_s < 25.1), 5.0)
    for epoch, segment in enumerate(segments(run.samples)):
        trial.add(epoch, segment)

    errors = replace(errors, outages_s=((19.9, 99.0),))
    coasting = simulate("multirotor", duration_s=27.0, errors=errors, rig=rig)
    true = run.truth.errors(map(Navigator(config).add, coasting.samples)).between(24.99, 25.01)
    true_m = math.hypot(*true.position_m[0, :2])
    assert true_m > 0.3
    assert trial.errors_m == [pytest.approx(true_m, abs=0.05)]


@pytest.mark.parametrize(("turn_deg", "agrees"), [(0.0, True), (20.0, False)])
def test_cold_starts_know_the_mounting_and_nothing_else(turn_deg, agrees):
    rig = Rig(imu_rate_hz=25.0, imu_rpy_rad=(2.0, 1.0, 0.5))
    run = simulate("multirotor", duration_s=25.0, errors=replace(PERFECT, fix_sd_m=0.02), rig=rig)
    attitude = Rotation.from_euler("z", turn_deg, degrees=True) * Rotation.from_quat(
        run.truth.q_map_base
    )
    trial = ColdStartTrial(Config(), [125], run.truth.t_s, attitude.as_quat())
    for epoch, segment in enumerate(segments(run.samples)):
        trial.add(epoch, segment)
    (time_s,) = trial.times_s()
    assert 0.3 < time_s < 8.0 if agrees else time_s == math.inf


def test_estimators_side_by_side_with_the_logs_own_heading(cli, as_folder):
    errors, rig = SensorErrors(fix_sd_m=0.02), Rig(imu_rate_hz=20.0, fix_rate_hz=2.0)
    run = simulate("figure_eight", duration_s=50.0, errors=errors, rig=rig, start_ns=0)
    log = as_folder(run.samples)
    yaw = Rotation.from_quat(run.truth.q_map_base).as_euler("xyz")[:, 2] + 0.5
    np.savetxt(log / "heading.csv", np.c_[run.truth.t_s, yaw], "%.6f", ",", "\n", "t,yaw", "", "")
    results = json.loads(cli("evaluate", log, "--json").out)["estimators"]
    assert list(results) == ["cascade", "observer", "paper"]
    cascade = results["cascade"]
    assert cascade["outages"] == results["paper"]["outages"] == 3
    assert cascade["outage_error_median_m"] < results["paper"]["outage_error_median_m"]
    assert cascade["starts_agreed"] == cascade["starts"] == 8
    assert cascade["reference_heading_median_rad"] == pytest.approx(0.5, abs=0.05)


def test_a_short_log_says_what_it_cannot_show(cli, as_folder):
    result = cli("evaluate", as_folder(simulate(steady(), duration_s=3.0).samples))
    assert ["cascade", "-", "-", "-", "-"] in [line.split() for line in result.out.splitlines()]
    assert "too short" in result.out
    assert "does not know the heading" in result.out


def test_a_log_without_a_position_is_refused(cli, as_folder):
    samples = simulate(steady(), duration_s=1.0).samples
    log = as_folder(
        [s._replace(latitude_deg=math.nan) if isinstance(s, GnssFix) else s for s in samples]
    )
    result = cli("evaluate", log)
    assert (result.code, result.out) == (1, "")
    assert "nothing to evaluate" in result.err
