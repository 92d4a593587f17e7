"""The defaults on real vehicles, against each recording's own heading."""

import json

import numpy as np
import pytest

from ins_observer_ros import Config, GnssFix, ImuSample, Navigator, WheelSpeed
from ins_observer_ros.geometry.rotation import to_rpy
from ins_observer_ros.io.logs import open_log


@pytest.mark.parametrize(
    ("name", "on_wheels", "most_deg"),
    [
        ("car_rtk", False, 2.0),
        ("copter_ardupilot", False, 5.0),
        ("plane_ardupilot", False, 7.0),  # its own heading is several degrees off
        ("husky", True, 7.0),
        ("car_comma2k19", True, 2.0),
    ],
)
def test_a_cold_start_in_mid_motion_finds_the_heading(data_dir, name, on_wheels, most_deg):
    folder = data_dir / "recordings" / name
    about = json.loads((folder / "about.json").read_text())
    start_s = np.mean(about["span"]) - 30.0
    config = Config({"gnss.delay": about["delay"], "vehicle": "wheeled" if on_wheels else "any"})
    kinds = (ImuSample, GnssFix, WheelSpeed) if on_wheels else (ImuSample, GnssFix)
    navigator = Navigator(config)
    with open_log(folder, config) as log:
        clip = [
            s
            for s in log.samples()
            if isinstance(s, kinds) and 0 <= s.stamp_ns / 1e9 - start_s < 60
        ]
    settled = [e for s in clip if (e := navigator.add(s)) and e.stamp_ns / 1e9 > start_s + 20.0]
    assert {estimate.status.value for estimate in settled} == {"navigating"}
    assert navigator.health().filter_restarts == 0

    t_s = np.array([estimate.stamp_ns / 1e9 for estimate in settled])
    reference = np.genfromtxt(folder / "heading.csv", delimiter=",", names=True)
    reference = reference[(reference["t"] > t_s[0]) & (reference["t"] < t_s[-1])]
    yaw_rad = [to_rpy(settled[i].q_map_base)[2] for i in np.searchsorted(t_s, reference["t"])]
    error_deg = np.angle(np.exp(1j * (yaw_rad - reference["yaw"])), deg=True)
    assert np.sqrt(np.mean(error_deg**2)) < most_deg
