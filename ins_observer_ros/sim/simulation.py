"""``simulate``, which puts a trajectory and the sensors together into one run."""

from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..geometry.geodesy import LocalFrame
from ..geometry.rotation import ZERO, Array, Vector
from ..sensors import Reading, Sample
from .sensors import SIMULATED_AIDS, Rig, SensorErrors, SensorSimulator
from .trajectories import TRAJECTORIES, Trajectory
from .truth import Truth
from .world import World

_RIG, _ERRORS = Rig(), SensorErrors()


class Simulation(NamedTuple):
    samples: list[Sample]
    """The static transforms of the sensors come first, then the readings in order of arrival."""
    truth: Truth
    parameters: dict[str, object]
    """The navigator's parameters that match this run: datum, GNSS delay and declination."""


def simulate(
    trajectory: str | Trajectory,
    *,
    duration_s: float = 60.0,
    seed: int = 0,
    errors: SensorErrors = _ERRORS,
    rig: Rig = _RIG,
    datum: Vector | None = (48.0, 11.0, 500.0),
    start_m: Vector = ZERO,
    start_yaw_rad: float = 0.0,
    start_ns: int = 1_700_000_000 * 10**9,
) -> Simulation:
    """Simulates a trajectory, given by its name in ``TRAJECTORIES`` or as a function.

    IMU samples are instantaneous values at their stamps. ``datum`` is the latitude, longitude and
    altitude of the map's origin. If it is None, the fixes are local positions. ``start_m`` is the
    start's distance east and north of the datum, and its height above the datum's altitude.
    """
    if isinstance(trajectory, str) and trajectory not in TRAJECTORIES:
        raise InputError(f"unknown trajectory {trajectory!r}: use one of {', '.join(TRAJECTORIES)}")
    if unknown := set(rig.aids) - set(SIMULATED_AIDS):
        raise InputError(f"unknown aid {min(unknown)!r}: use one of {', '.join(SIMULATED_AIDS)}")
    motion = TRAJECTORIES[trajectory] if isinstance(trajectory, str) else trajectory
    world = World(motion, LocalFrame(*datum) if datum else None, start_m, start_yaw_rad)
    sensors = SensorSimulator(world, rig, errors, seed, start_ns)

    def times_s(rate_hz: float) -> Array:
        return np.arange(int(duration_s * rate_hz + 1e-6) + 1) / rate_hz

    t_s, fix_s, aid_s = times_s(rig.imu_rate_hz), times_s(rig.fix_rate_hz), times_s(rig.aid_rate_hz)
    position_m = world.position_m(t_s)
    readings: list[Reading] = [*sensors.imu(t_s, position_m), *sensors.fixes(fix_s)]
    for name, (make, comes_with_fixes) in SIMULATED_AIDS.items():
        if name in rig.aids:
            readings += make(sensors, fix_s if comes_with_fixes else aid_s)
    readings.sort(key=lambda sample: sample.arrival_ns or 0)
    truth = Truth(
        np.array(sensors.stamps_ns(t_s)),
        t_s,
        position_m.T,
        world.velocity_mps(t_s).T,
        world.q_map_base(t_s).T,
        world.rate_base_radps(t_s).T,
        sensors.gyro_bias_radps,
        sensors.accel_bias_mps2,
        world.map_frame,
    )
    parameters = sensors.parameters
    if datum:
        parameters.update(datum=datum[:2], datum_altitude=datum[2])
    return Simulation([*sensors.transforms(), *readings], truth, parameters)
