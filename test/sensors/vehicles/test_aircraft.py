from dataclasses import replace

import numpy as np
import pytest
from driving import altered, codes, navigate

from ins_observer_ros import Config, GnssFix, ImuSample, Navigator
from ins_observer_ros.io.logs import open_log
from ins_observer_ros.sensors.vehicles.aircraft import Airflow
from ins_observer_ros.sim import PERFECT, Rig, SensorErrors, drive, simulate
from ins_observer_ros.sim.aircraft import CIRCUITS, ROAMING, Wind, fixed_wing, multirotor
from ins_observer_ros.sim.columns import inverse, rotate

RIG = Rig(imu_rate_hz=25.0, fix_rate_hz=2.5)
ERRORS = SensorErrors(gyro_noise_radps_rthz=1.5e-3, accel_noise_mps2_rthz=0.03, fix_sd_m=0.3)
WIND = Wind(-4.0, 6.0, gust_sd_mps=0.5, seed=11)
PARKED = (0, 0, 0, 0, 0)


def flown(motion, duration_s, blind_from_s=np.inf, rig=RIG):
    errors = replace(ERRORS, outages_s=((blind_from_s, np.inf),))
    return simulate(motion, duration_s=duration_s, seed=11, rig=rig, errors=errors)


def final_miss(errors):
    return np.hypot(*errors.position_m[-1, :2]), np.hypot(*errors.sd_position_m[-1, :2])


@pytest.fixture
def applied_s(monkeypatch):
    """Runs samples, and gives the stamps at which the model was handed to the filter."""

    def run(samples, values):
        navigator, stamps_ns, now = Navigator(Config(values)), [], [0]
        for kind in Airflow.__subclasses__():
            original = kind.linearise

            def linearise(airflow, state, h_s, original=original):
                stamps_ns.append(now[0])
                return original(airflow, state, h_s)

            monkeypatch.setattr(kind, "linearise", linearise)
        first_ns = next(s.stamp_ns for s in samples if isinstance(s, ImuSample))
        for sample in samples:
            now[0] = getattr(sample, "stamp_ns", first_ns) - first_ns
            navigator.add(sample)
        return navigator, 1e-9 * np.array(stamps_ns)

    return run


def test_the_simulated_multirotor_measures_its_drag_and_the_plane_no_side_force():
    calm = Wind(-4.0, 6.0)
    for motion, drag_per_s in ((multirotor(calm, 0.4), 0.4), (fixed_wing(calm), None)):
        run = simulate(motion, duration_s=40.0, rig=RIG, errors=PERFECT, datum=None)
        force = np.array([s[2] for s in run.samples if isinstance(s, ImuSample)]).T
        through = rotate(
            inverse(run.truth.q_map_base.T), (run.truth.velocity_map_mps - (-4, 6, 0)).T
        )
        if drag_per_s:
            assert force[:2] == pytest.approx(-drag_per_s * through[:2], abs=1e-3)
        else:
            assert np.abs([force[1], through[1]]).max() < 1e-2


@pytest.mark.parametrize(("rotor_per_s", "tilt_rad"), [(0.15, 0.0), (0.5, 0.1)])
def test_a_multirotor_learns_its_drag_and_the_wind_and_flies_on_them(rotor_per_s, tilt_rad):
    run = flown(
        multirotor(WIND, rotor_per_s), 120.0, 60.0, replace(RIG, imu_rpy_rad=(0, tilt_rad, 0))
    )
    told_level = {"vehicle": "multirotor", "imu.rpy": (0.0, 0.0, 0.0)}
    navigator, errors = navigate(run, told_level)
    learnt = navigator.health().calibration
    assert learnt["wind_mps"].value == pytest.approx((-4.0, 6.0), abs=1.2)
    drag_per_s = learnt["rotor_drag_per_s"].value[0] + 8.0 * learnt["body_drag_per_m"].value[0]
    assert drag_per_s == pytest.approx(rotor_per_s, abs=0.04)
    assert learnt["thrust_tilt_rad"].value == pytest.approx((-tilt_rad, 0.0), abs=0.03)
    miss_m, sd_m = final_miss(errors)
    assert miss_m < 2.0 * sd_m < 120.0  # without the model, the deviation is over 200 m
    assert codes(navigator) == {"fix_outage"}


@pytest.mark.parametrize(
    "then", [(), ((3, 18, 0, 0, 1), (99, 18, 0, 0, 1))], ids=["turns", "straight"]
)
def test_a_plane_learns_the_wind_and_flies_on_it(then):
    run = flown(fixed_wing(WIND, 4.0, 0.03, (*CIRCUITS, *then)), 120.0, 60.0)
    navigator, errors = navigate(run, {"vehicle": "fixed_wing"})
    assert navigator.health().calibration["wind_mps"].value == pytest.approx((-4.0, 6.0), abs=1.2)
    miss_m, sd_m = final_miss(errors)
    assert miss_m < 2.0 * sd_m < 240.0
    assert codes(navigator) == {"fix_outage"}


def test_a_hover_is_flight():
    run = flown(multirotor(WIND, legs=(*ROAMING, (99, 0, 0, 0, 0, 1))), 120.0, 60.0)
    assert final_miss(navigate(run, {"vehicle": "multirotor"})[1])[0] < 50.0


LANDINGS = {
    "multirotor": multirotor(WIND, legs=(
        (5, *PARKED), (2, 0, 0, 1, 0, 1), *ROAMING[:6], (2, 0, 0, -2.6, 0, 1),
        (5, 0, 0, -2.6, 0, 1),
        (2, 0, 0, -0.5, 0, 1), (1, *PARKED), (99, *PARKED),
    )),
    "fixed_wing": fixed_wing(WIND, legs=(
        (3, 0, 0, 0, 0), (5, 18, 0, 0, 0), *CIRCUITS[:4], (5, 14, -1, 0, 1), (3, 12, 0, 0, 0),
        (4, 0, 0, 0, 0), (99, 0, 0, 0, 0),
    )),
}  # fmt: skip


@pytest.mark.parametrize("blind_from_s", [np.inf, 35.0])
@pytest.mark.parametrize("vehicle", LANDINGS)
def test_it_stands_aside_on_the_ground(applied_s, vehicle, blind_from_s):
    """Both take off after 5 s or more, and stand from 42 s on."""
    run = flown(LANDINGS[vehicle], 70.0, blind_from_s)
    navigator, at_s = applied_s(run.samples, {"vehicle": vehicle})
    assert 5.0 < at_s.min() < 25.0
    assert 35.0 < at_s.max() < 45.0
    assert codes(navigator) <= {"fix_outage"}


def test_a_landing_on_a_roof_ends_when_the_rotors_stop(applied_s):
    run = flown(multirotor(WIND, legs=(*ROAMING[:6], (2, *PARKED), (99, *PARKED))), 45.0)
    random = np.random.default_rng(0)

    def shaken(sample):
        return sample._replace(accel_mps2=tuple(random.normal(sample.accel_mps2, 0.6)))

    samples = altered(run, ImuSample, shaken, end_s=30.0)
    assert applied_s(samples, {"vehicle": "multirotor"})[1].max() == pytest.approx(30.0, abs=1.0)


@pytest.mark.parametrize("vehicle", ["multirotor", "fixed_wing"])
def test_it_stands_aside_in_the_hand(applied_s, data_dir, vehicle):
    with open_log(data_dir / "recordings" / "walk_rtk", Config()) as log:
        samples = list(log.samples())[:9000]
    navigator, at_s = applied_s(samples, {"vehicle": vehicle})
    assert navigator.health().status.value == "navigating"
    assert not len(at_s)


def test_it_stands_aside_after_a_crash(applied_s, data_dir):
    """The copter hits something at 227.6 s."""
    with open_log(data_dir / "recordings" / "copter_ardupilot", Config()) as log:
        samples = [
            s for s in log.samples() if s.stamp_ns > 160e9 and type(s) in (ImuSample, GnssFix)
        ]
    navigator, at_s = applied_s(samples, {"vehicle": "multirotor", "gnss.delay": 0.15})
    assert 160.0 + at_s.max() == pytest.approx(227.8, abs=0.7)
    assert "multirotor_contradicted" not in codes(navigator)


@pytest.mark.parametrize(
    ("motion", "vehicle"),
    [
        (fixed_wing(WIND), "multirotor"),
        (multirotor(WIND), "fixed_wing"),
        ("car", "multirotor"),
        (drive([(6, 16, 0), (3, 16, 0.2), (6, 16, 0.2), (6, 10, -0.3)]), "fixed_wing"),
    ],
)
def test_a_wrong_vehicle_is_named_and_does_no_lasting_harm(motion, vehicle):
    navigator, errors = navigate(flown(motion, 90.0), {"vehicle": vehicle})
    assert codes(navigator) == {f"{vehicle}_contradicted"}
    assert np.abs(errors.between(80.0).attitude_rad).max() < 0.1
