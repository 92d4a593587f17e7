"""Odometry on random healthy robots without fixes, against adding up the wheels and the gyro.

python -m benchmarks.odometry [--runs 100] [--first 0]
"""

import argparse
import math
import sys
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ins_observer_ros import Config, ImuSample, Navigator, WheelSpeed
from ins_observer_ros.geometry.rotation import Array, add
from ins_observer_ros.sensors import Sample
from ins_observer_ros.sim import Rig, SensorErrors, Simulation, drive, simulate

FIRST_REST_S, FLOOR_M = 4.0, 0.02
MOST_RATIOS = (1.0, 1.7, 4.0)  # the median, the 90th percentile and the worst
LEAST_INSIDE = 0.97


class Result(NamedTuple):
    ratio: float
    """Of the 95th percentiles of the horizontal error, each with ``FLOOR_M`` added."""
    inside: float
    """The share of the time with x, y and the heading within three local deviations."""
    is_warned: bool


def random_robot(seed: int, duration_s: float) -> Simulation:
    random = np.random.default_rng([17, seed])

    def log_uniform(least: float, most: float) -> float:
        return float(least * (most / least) ** random.random())

    top_mps, is_holonomic = log_uniform(0.1, 2.0), random.random() < 0.25
    legs = [(FIRST_REST_S, 0.0, 0.0, 0.0)]
    while sum(leg[0] for leg in legs) < duration_s:
        speed_mps = top_mps * random.choice([1.0, 1.0, 0.3, 0.0, -0.4])
        rate_radps = random.choice([-1.0, 0.0, 1.0]) * log_uniform(0.02, 0.6)
        left_mps = is_holonomic * top_mps * random.uniform(-1.0, 1.0)
        for hold_s in (log_uniform(0.5, 2.0), random.uniform(2.0, 8.0)):
            legs.append((hold_s, speed_mps, rate_radps, left_mps))
        if random.random() < 0.5:
            legs += [(log_uniform(0.5, 2.0), 0.0, 0.0, 0.0), (log_uniform(0.5, 6.0), 0.0, 0.0, 0.0)]
    errors = SensorErrors(
        gyro_noise_radps_rthz=log_uniform(1e-4, 1e-3),
        accel_noise_mps2_rthz=log_uniform(2e-3, 3e-2),
        gyro_bias_radps=log_uniform(1e-3, 0.05),
        wheel_sd_mps=0.02 * top_mps,
        wheel_scale=random.uniform(0.99, 1.01),
        wheel_turn_sd_radps=0.005 if random.random() < 0.8 else None,
        wheel_turn_scale=random.choice([1.02, 1.5]),
        outages_s=((0.0, math.inf),),
    )
    rates_hz = random.choice([20.0, 50.0, 100.0]), 1.0, random.choice([10.0, 20.0, 50.0])
    rig = Rig(*rates_hz, aids=("wheel",), is_holonomic=is_holonomic)
    motion = drive([*legs, (2.0, 0.0, 0.0, 0.0)])
    run = simulate(motion, duration_s=duration_s, seed=seed, errors=errors, rig=rig)
    warming_radps2 = tuple(random.normal(0.0, log_uniform(1e-6, 2e-5), 3).tolist())

    def warmed(sample: Sample) -> Sample:
        if not isinstance(sample, ImuSample):
            return sample
        t_s = 1e-9 * (sample.stamp_ns - int(run.truth.stamp_ns[0]))
        return sample._replace(gyro_radps=add(sample.gyro_radps, warming_radps2, t_s))

    return run._replace(samples=[warmed(sample) for sample in run.samples])


def plain_errors_m(run: Simulation) -> Array:
    """The wheels' velocity along the gyro's heading, with the bias of the first rest."""
    t_s = run.truth.t_s
    rate_radps = np.array([s.gyro_radps[2] for s in run.samples if isinstance(s, ImuSample)])
    wheels = [s for s in run.samples if isinstance(s, WheelSpeed)]
    wheel_s = [1e-9 * (s.stamp_ns - run.truth.stamp_ns[0]) for s in wheels]
    velocity_mps = np.interp(
        t_s, wheel_s, [s.speed_mps + 1j * (s.sideways_mps or 0.0) for s in wheels]
    )

    def integral(values: Array) -> Array:
        return np.append(0.0, np.cumsum(0.5 * (values[1:] + values[:-1]) * np.diff(t_s)))

    yaw_rad = integral(rate_radps - rate_radps[t_s < FIRST_REST_S].mean())
    east_m, north_m, _ = run.truth.position_map_m.T
    return np.abs(integral(velocity_mps * np.exp(1j * yaw_rad)) - east_m - 1j * north_m)


def one_run(seed: int, duration_s: float = 120.0) -> Result:
    run, navigator = random_robot(seed, duration_s), Navigator(Config({"vehicle": "wheeled"}))
    estimates = [estimate for estimate in map(navigator.add, run.samples) if estimate]
    errors = run.truth.errors(estimates)
    ours_m, plain_m = np.hypot(*errors.position_m.T[:2]), plain_errors_m(run)
    misses = np.column_stack([errors.position_m[:, :2], errors.attitude_rad[:, 2]])
    variances = [e.uncertainty.local_pose_covariance.diagonal()[[0, 1, 5]] for e in estimates]
    return Result(
        float((np.percentile(ours_m, 95) + FLOOR_M) / (np.percentile(plain_m, 95) + FLOOR_M)),
        float(np.mean(np.all(np.abs(misses) <= 3.0 * np.sqrt(variances), axis=1))),
        bool(navigator.health().notices),
    )


def summary(results: Sequence[Result]) -> tuple[bool, str]:
    """Whether it meets the goals, and a table."""
    ratios, inside, warned = np.array(results).T
    figures = np.percentile(ratios, (50, 90, 100))
    passes = (figures <= MOST_RATIOS).all() and inside.mean() > LEAST_INSIDE and not warned.any()
    return bool(passes), (
        "| Error over plain dead reckoning's: median, 90th percentile, worst | Within 3 sd "
        "| Warned |\n|---|---|---|\n"
        f"| {', '.join(f'{figure:.2f}' for figure in figures)} | {inside.mean():.1%} "
        f"| {warned.sum():.0f}/{len(results)} |"
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.runs)
    passes, table = summary([one_run(seed) for seed in seeds])
    print(table)
    return int(not passes)


if __name__ == "__main__":
    sys.exit(main())
