"""No input ends the navigator, makes it publish nonsense or leaves it wrong for good."""

import math

import numpy as np
import pytest
from chaos import disturbed
from fault_kit import accuracy, assert_sound, base, seconds

from ins_observer_ros import Config, Navigator
from ins_observer_ros.sim import Rig, SensorErrors

pytestmark = pytest.mark.filterwarnings("error")

CHAOS_S = 15.0
SETUPS = {
    "cascade": ({}, ()),
    "aided": ({"vehicle": "wheeled", "standstill": True}, ("wheel", "velocity", "heading", "mag")),
    "given_datum": ({"datum": (48.0, 11.0), "datum_altitude": 500.0}, ("velocity",)),
    "observer": ({"estimator": "observer"}, ("wheel", "mag")),
    "paper": ({"estimator": "paper"}, ("heading",)),
}


def survive(setup, seed):
    """Checks what comes out of the chaos. Returns the navigator and the run."""
    parameters, aids = SETUPS[setup]
    rig = Rig(imu_rate_hz=50.0, aid_rate_hz=5.0, aids=aids)
    run = base(duration_s=75.0, rig=rig, errors=SensorErrors(fix_sd_m=0.2))
    notices, estimates = [], []
    navigator = Navigator(Config(parameters), on_notice=notices.append)
    resets = 0
    for sample in disturbed(run.samples, seed, CHAOS_S):
        if estimate := navigator.add(sample):
            if estimates and estimate.stamp_ns <= estimates[-1].stamp_ns:
                assert navigator.health().resets > resets, "time went back without a restart"
                resets = navigator.health().resets
            estimates.append(estimate)
    assert_sound(estimates)
    health = navigator.health()
    numbers = (health.sd_heading_rad, *health.gyro_bias_radps, *health.accel_bias_mps2)
    assert all(map(math.isfinite, numbers))
    assert len(notices) == len({notice.code for notice in notices})
    assert all(len(n.message) < 400 and "\n" not in n.message for n in notices)
    assert "diverged" not in {notice.code for notice in notices}
    return navigator, run


@pytest.mark.parametrize("setup", SETUPS)
def test_nothing_unsound_comes_out(setup):
    for seed in range(100, 104):
        survive(setup, seed)


@pytest.mark.parametrize(("seed", "setup"), list(enumerate(SETUPS)))
def test_clean_data_bring_it_back(setup, seed):
    navigator, run = survive(setup, seed)
    rest = [sample for sample in run.samples[2:] if seconds(sample) >= CHAOS_S]
    estimates = [estimate for sample in rest if (estimate := navigator.add(sample))]
    assert_sound(estimates[::5])
    assert (np.diff([estimate.stamp_ns for estimate in estimates[50:]]) > 0).all()
    errors = run.truth.errors(estimates[-500::5])
    if setup == "paper":  # its fixed gains take minutes to find the heading
        assert accuracy(errors)[0] < 2.0
    else:
        assert set(errors.status) == {"navigating"}
        assert (accuracy(errors) < (0.6, 0.8, 5.0)).all(), accuracy(errors)
