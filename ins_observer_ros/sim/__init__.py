"""A seeded simulator: a motion and a set of sensors in, samples and the truth out.

>>> run = simulate("car", duration_s=10.0, seed=1, rig=Rig(aids=("wheel",)))
>>> len(run.truth.t_s)
1001
"""

from .motion import TRAJECTORIES, Motion, car, crabbing, drive, steady
from .sensors import PERFECT, Rig, SensorErrors
from .simulation import Simulation, simulate
from .truth import EstimateErrors, Truth

__all__ = [
    "PERFECT",
    "TRAJECTORIES",
    "EstimateErrors",
    "Motion",
    "Rig",
    "SensorErrors",
    "Simulation",
    "Truth",
    "car",
    "crabbing",
    "drive",
    "simulate",
    "steady",
]
