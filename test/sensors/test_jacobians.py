"""Every registered sensor's and vehicle's Jacobian, against finite differences."""

from dataclasses import replace

import numpy as np
import pytest

from ins_observer_ros import Config, Navigator
from ins_observer_ros.estimator.filter.kalman import KalmanFilter
from ins_observer_ros.estimator.states import ATTITUDE, GYRO_BIAS, POSITION, VELOCITY
from ins_observer_ros.geometry import rotation as rot
from ins_observer_ros.sensors import AIDS
from ins_observer_ros.sim import Rig, aircraft, simulate

RIG = Rig(
    25.0,
    aid_rate_hz=5.0,
    imu_rpy_rad=(0.4, -0.3, 1.0),
    imu_offset_m=(0.3, -0.2, 0.1),
    antenna_offset_m=(-0.5, 0.2, 0.8),
)
STEP = 1e-6


def moved(state, block, error):
    """The state with that error added to one block."""
    motion = state.motion
    if block is ATTITUDE:
        return state._replace(motion=motion._replace(q=rot.multiply(rot.exp(error), motion.q)))
    if block in (VELOCITY, POSITION):
        value = rot.add(getattr(motion, block.name), error)
        return state._replace(motion=motion._replace(**{block.name: value}))
    if block is GYRO_BIAS:
        return state._replace(gyro_bias_radps=rot.add(state.gyro_bias_radps, error))
    values = np.array(state.values)
    at = state.layout.at[block]
    if block.is_rotation:
        values[at] = rot.log(rot.multiply(rot.exp(error), rot.exp(values[at].tolist())))
    else:
        values[at] += error
    return state._replace(values=values.tolist())


def seen_by_the_filter(monkeypatch, method, run, values):
    """Some of the measurements that reach it, each with its state just afterwards."""
    seen, original = [], getattr(KalmanFilter, method)

    def spy(kalman, measurement, *rest):
        outcome = original(kalman, measurement, *rest)
        seen.append((measurement, kalman.state))
        return outcome

    monkeypatch.setattr(KalmanFilter, method, spy)
    navigator = Navigator(Config(run.parameters | values))
    for sample in run.samples:
        navigator.add(sample)
    return seen[-40::7]


CASES = {aid.name: ("_screen_aid", {"rig": replace(RIG, aids=(aid.name,))}, {}) for aid in AIDS}
del CASES["imu2"]  # it drives the estimate, and has no measurement model
CASES["gnss"] = ("observe_position", {"rig": RIG}, {})
CASES["position"] = ("observe_position", {"rig": RIG, "datum": None}, {})
CASES["wheeled"] = ("_screen_aid", {"rig": RIG}, {"vehicle": "wheeled"})
for name, fly in (("multirotor", aircraft.multirotor), ("fixed_wing", aircraft.fixed_wing)):
    flight = {"rig": RIG, "trajectory": fly(aircraft.Wind(3.0, -2.0))}
    CASES[name] = ("_screen_aid", flight, {"vehicle": name})


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", CASES)
def test_the_jacobian_is_the_residuals_derivative(monkeypatch, name, seed):
    method, options, values = CASES[name]
    options = {"trajectory": "figure_eight", **options}
    run = simulate(duration_s=25.0, seed=seed, start_yaw_rad=1.0 + seed, **options)
    seen = seen_by_the_filter(monkeypatch, method, run, values)
    assert len(seen) > 3
    for measurement, state in seen:
        residual, jacobian, *_ = measurement.linearise(state, 0.2)
        for block in state.layout.blocks:
            errors = (STEP * np.eye(block.size)).tolist()
            after = [measurement.linearise(moved(state, block, e), 0.2).residual for e in errors]
            expected = -(np.array(after) - residual).T / STEP
            assert jacobian.get(block, 0.0 * expected) == pytest.approx(expected, abs=1e-4), block
