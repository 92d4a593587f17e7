"""Simulates sensor samples and the true state along a trajectory. A seed sets the noise.

>>> run = simulate("car", duration_s=10.0, seed=1, rig=Rig(aids=("wheel",)))
>>> len(run.truth.t_s)
1001
"""

from .sensors import PERFECT, Rig, SensorErrors
from .simulation import Simulation, simulate
from .trajectories import TRAJECTORIES, Trajectory, car, crabbing, drive, steady
from .truth import EstimateErrors, Truth

__all__ = [
    "PERFECT",
    "TRAJECTORIES",
    "EstimateErrors",
    "Rig",
    "SensorErrors",
    "Simulation",
    "Trajectory",
    "Truth",
    "car",
    "crabbing",
    "drive",
    "simulate",
    "steady",
]
