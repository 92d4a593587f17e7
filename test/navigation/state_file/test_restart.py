import json
import math
import shutil
import threading
from dataclasses import replace

import numpy as np
import pytest
from driving import codes, navigate

from ins_observer_ros import Config, Navigator
from ins_observer_ros.sim import Rig, SensorErrors, drive, simulate, steady

RIG = Rig(
    50.0,
    aid_rate_hz=10.0,
    aids=("wheel",),
    imu_rpy_rad=(0.0, 0.3, 1.0),
    antenna_offset_m=(-1.0, 0.0, 1.0),
)
ERRORS = SensorErrors(
    fix_sd_m=0.3,
    wheel_scale=1.05,
    gyro_bias_radps=(0.01, -0.02, 0.015),
    accel_bias_mps2=(0.05, 0.0, -0.1),
)
TRIP = drive([(4, 6, 0), (3, 6, 0.3), (6, 6, 0.3), (3, 9, -0.2), (6, 9, 0), (4, 0, 0), (99, 0, 0)])
SETTING_OFF = drive([(3, 0, 0), (2, 1.5, 0), (99, 1.5, 0), (2, 0, 0)])


def finish_writing():
    for thread in threading.enumerate():
        if thread.name == "state_file":
            thread.join()


def killed(run, path):
    """Nothing is saved at the end. The disk keeps up, as it does in real time."""
    navigator = Navigator(Config({"state_file": str(path)}))
    for sample in run.samples:
        navigator.add(sample)
        finish_writing()
    return navigator


@pytest.fixture(scope="module", params=["gnss", "position"])
def parked(request, tmp_path_factory):
    """It drove, parked, and was killed 4 s later."""
    datum = (48.0, 11.0, 500.0) if request.param == "gnss" else None
    run = simulate(TRIP, duration_s=30.0, rig=RIG, errors=ERRORS, datum=datum, start_yaw_rad=2.0)
    path = tmp_path_factory.mktemp("memory") / "state.json"
    return run, datum, killed(run, path), path


@pytest.fixture
def restart(parked, tmp_path):
    before, datum, _, saved = parked
    path = shutil.copy(saved, tmp_path)
    _, _, z, w = before.truth.q_map_base[-1]

    def restarted(
        motion=None, duration_s=4.0, turned_rad=0.0, moved_m=0.0, values=None, errors=ERRORS
    ):
        run = simulate(
            motion or steady(), duration_s=duration_s, seed=1, rig=RIG, errors=errors, datum=datum,
            start_m=tuple(before.truth.position_map_m[-1] + (moved_m, 0.0, 0.0)),
            start_yaw_rad=2.0 * math.atan2(z, w) + turned_rad,
        )  # fmt: skip
        return navigate(run._replace(parameters={}), {"state_file": path, **(values or {})})

    return restarted


def test_the_heading_is_right_within_two_seconds_without_moving(parked, restart):
    navigator, errors = restart(duration_s=20.0)
    assert set(errors.between(2.0).status) == {"navigating"}
    assert np.abs(errors.between(2.0).attitude_rad[:, 2]).max() < math.radians(5.0)
    assert codes(navigator) == set()
    if parked[1]:
        assert navigator.map_frame.origin == parked[2].map_frame.origin


def test_the_calibration_is_there_before_any_motion_shows_it(restart):
    health = restart(duration_s=1.5)[0].health()
    assert health.wheel_scale == pytest.approx(1 / 1.05, abs=0.015)
    assert health.gyro_bias_radps == pytest.approx(ERRORS.gyro_bias_radps, abs=0.003)


def test_a_gyro_with_another_bias_is_not_held_to_the_saved_one(restart):
    other = replace(ERRORS, gyro_bias_radps=(0.01, -0.02, 0.045))
    _, errors = restart(duration_s=6.0, errors=other)
    assert abs(errors.attitude_rad[-1, 2]) < 2.0 * errors.sd_attitude_rad[-1, 2]


def test_the_heading_outlasts_a_wait_in_which_the_filter_loses_it(tmp_path):
    errors = replace(ERRORS, fix_wander_m=1.0, gyro_noise_radps_rthz=3e-3)
    run = simulate(TRIP, duration_s=125.0, rig=Rig(25.0, 2.0), errors=errors)
    navigator = killed(run, tmp_path / "state.json")
    navigator.save_state()
    pose = json.loads((tmp_path / "state.json").read_text())["imu_pose"]
    assert navigator.health().sd_heading_rad > 3.0 * pose["sd_heading_rad"]
    assert abs(np.dot(pose["quaternion_xyzw"], run.truth.q_map_base[-1])) > math.cos(0.5 * 0.15)


def test_a_changed_parameter_outdates_the_calibration_and_not_the_pose(restart):
    navigator, errors = restart(values={"gnss.delay": 0.01})
    assert navigator.health().wheel_scale == pytest.approx(1.0, abs=0.01)
    assert errors.status[-1] == "navigating"


@pytest.mark.parametrize("turned_deg", [40.0, -90.0, 180.0])
def test_turned_by_hand_it_is_put_right_within_a_few_metres(restart, turned_deg):
    _, errors = restart(SETTING_OFF, 20.0, math.radians(turned_deg))
    after_8_m = errors.between(4.0 + 8.0 / 1.5)
    assert np.abs(after_8_m.attitude_rad[:, 2]).max() < math.radians(15.0)
    assert errors.status[-1] == "navigating"


@pytest.mark.parametrize("moved_m", [8.0, 600e3])
def test_carried_away_it_has_no_heading_and_at_another_site_a_new_datum(parked, restart, moved_m):
    navigator, errors = restart(moved_m=moved_m if parked[1] else 8.0)
    assert set(errors.between(1.0).status) == {"heading_unknown"}
    if parked[1]:
        assert (navigator.map_frame.origin == parked[2].map_frame.origin) == (moved_m < 1e3)


def test_a_given_datum_wins(restart):
    assert restart(values={"datum": (48.001, 11.0)})[0].map_frame.origin[:2] == (48.001, 11.0)


def test_a_second_restart_has_the_same_heading(restart, tmp_path):
    before = json.loads((tmp_path / "state.json").read_text())["imu_pose"]
    restart()[0].save_state()
    after = json.loads((tmp_path / "state.json").read_text())["imu_pose"]
    assert after == {name: pytest.approx(value) for name, value in before.items()}


def test_setting_off_withdraws_the_parked_pose(restart, tmp_path):
    restart(SETTING_OFF, 8.0)[0].save_state()
    assert not json.loads((tmp_path / "state.json").read_text())["imu_pose"]["parked"]


def test_absurd_or_unknown_calibration_is_passed_over(restart, tmp_path):
    content = json.loads((tmp_path / "state.json").read_text())
    content["calibration"] = {
        "wheel_scale": {"value": [1e7], "sd": [0.0]},
        "gyro_bias_radps": {"value": [0.0], "sd": [0.1]},
        "from_the_future": {"value": [1.0], "sd": [0.1]},
    }
    (tmp_path / "state.json").write_text(json.dumps(content))
    navigator, errors = restart()
    assert navigator.health().wheel_scale == pytest.approx(1.0, abs=0.01)
    assert errors.status[-1] == "navigating"


@pytest.mark.parametrize("name", ["damaged.json", "damaged.json/state.json", "nul\0.json"])
def test_a_bad_file_gives_one_warning_and_navigation_goes_on(tmp_path, name):
    (tmp_path / "damaged.json").write_text("{")
    notices = []
    navigator = Navigator(Config({"state_file": f"{tmp_path}/{name}"}), on_notice=notices.append)
    for sample in simulate(TRIP, duration_s=12.0, rig=RIG).samples:
        navigator.add(sample)
    navigator.save_state()
    assert [notice.code for notice in notices] == ["state_file"]
    assert navigator.health().status.value == "navigating"
    assert (tmp_path / "damaged.json").read_text() == "{"
