"""Correct input raises no warning, however fast the vehicle manoeuvres."""

import numpy as np
import pytest
from fault_kit import base, edited, navigate, silence

from ins_observer_ros import Config, GnssFix, ImuSample
from ins_observer_ros.io.logs import open_log
from ins_observer_ros.sim import PERFECT, drive, steady
from ins_observer_ros.sim.columns import about, stack

# What is really wrong with each.
RECORDINGS = {
    "car_comma2k19": {"fix_covariance"},
    "car_rtk": {"fix_outage"},  # the fixes end 3 s before the IMU
    "copter_ardupilot": {"imu_gap", "imu_impact"},
    "husky": set(),
    "plane_ardupilot": {"fix_covariance"},
    "walk_rtk": set(),
}


@pytest.mark.parametrize("name", RECORDINGS)
def test_real_recordings(data_dir, name):
    with open_log(data_dir / "recordings" / name, Config()) as log:
        samples = [sample for sample in log.samples() if isinstance(sample, ImuSample | GnssFix)]
    outcome = navigate(samples, {"estimator": "paper"})
    assert {notice.code for notice in outcome.notices} == RECORDINGS[name]


def test_an_imu_that_starts_long_after_the_fixes():
    assert not navigate(
        edited(ImuSample, silence, 0.0, 10.0, run=base(duration_s=12.0)).samples
    ).notices


def free_fall(t_s):
    """For 3 s, after a hover."""
    return stack(0.0, 0.0, -9.8 * np.clip(t_s - 5.0, 0.0, 3.0)), about(2, 0.0 * t_s)


def loops(t_s):
    return stack(20.0 * np.cos(t_s), 0.0, 20.0 * np.sin(t_s)), about(1, -t_s)


def rolling_over(t_s):
    return stack(0.0 * t_s, 0.0, 0.0), about(0, 0.25 * t_s)


@pytest.mark.parametrize(
    "motion",
    [
        free_fall,
        loops,
        rolling_over,
        pytest.param(steady(2.0, yaw_rate_radps=1.2), id="tight_circles"),
        pytest.param(drive([(4, 0, 0), (1, 0, 10), (3, 0, 10), (1, 0, 0)]), id="fast_spin"),
    ],
)
def test_lively_motion(motion):
    assert not navigate(base(motion, 15.0).samples).notices


def test_a_perfect_imu_at_rest_is_not_frozen():
    motion = drive([(3, 1, 0.2), (3, 0, 0), (20, 0, 0)])
    assert not navigate(base(motion, 15.0, errors=PERFECT).samples).notices
