"""A fusion step's stacked update against the slow way: one propagation and update for each aid."""

import numpy as np
from driving import navigate

from ins_observer_ros.estimator.filter.kalman import KalmanFilter
from ins_observer_ros.navigation import timeline
from ins_observer_ros.sim import Rig, SensorErrors, simulate


def test_stacking_the_aids_loses_no_accuracy_and_saves_propagations(monkeypatch):
    rig = Rig(50.0, 1.0, 25.0, ("odometry", "heading", "velocity", "baro"))
    run = simulate("multirotor", duration_s=25.0, rig=rig, errors=SensorErrors(fix_sd_m=0.1))
    # Each aid keeps its own phase, so that none is at the end of a step by chance.
    kinds = list(dict.fromkeys(type(sample) for sample in run.samples))
    samples = [
        sample
        for sample in run.samples
        if type(sample).__name__ in ("ImuSample", "GnssFix", "StaticTransform")
        or (sample.stamp_ns - run.truth.stamp_ns[0]) // 40_000_000 % 5
        == kinds.index(type(sample)) % 5
    ]
    propagate, calls = KalmanFilter._propagate, []
    monkeypatch.setattr(KalmanFilter, "_propagate", lambda *a: calls.append(propagate(*a)))
    stacked, stacked_calls = navigate(run, None, samples)[1].between(10.0), len(calls)
    monkeypatch.setattr(timeline, "FUSION_PERIOD_NS", 0)
    single = navigate(run, None, samples)[1].between(10.0)

    assert len(calls) - stacked_calls > 1.8 * stacked_calls
    for name in ("position_m", "velocity_mps", "attitude_rad"):
        difference = getattr(stacked, name) - getattr(single, name)
        assert np.sqrt(np.mean((difference / getattr(single, f"sd_{name}")) ** 2)) < 0.5, name
