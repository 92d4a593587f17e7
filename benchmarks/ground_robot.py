"""A slow robot under wandering fixes, and a drive out of a shed and back.

python -m benchmarks.ground_robot [--runs 50] [--first 0]
"""

import argparse
import math
import sys
from typing import NamedTuple

import numpy as np

from ins_observer_ros import Config, Estimate, Navigator
from ins_observer_ros.navigation.frames.tree import FrameTree
from ins_observer_ros.sim import Rig, SensorErrors, Simulation, simulate, steady

IMU_RATE_HZ, SLOW_MPS, WAY_M, FOUND_WITHIN_M = 25.0, 0.3, 45.0, 15.0
FOUND_RAD, LEAST_INSIDE = math.radians(20.0), 0.97
FIXES_FROM_S, FIXES_UNTIL_S, BACK_S = 30.0, 90.0, 120.0
MOST_EXTRA_STEP_M = 0.02


class Search(NamedTuple):
    way_m: float
    """Until it is first `navigating`, with a heading within ``FOUND_RAD``."""
    inside: float
    """The share of the time with the heading within three claimed deviations."""


class Shed(NamedTuple):
    extra_step_m: float
    """The most by which a step in ``odom`` differs in length from the true one."""
    inside: float
    """The least share over the three axes and the heading, from the first fix on."""


def _simulate(
    motion: object, duration_s: float, aids: tuple[str, ...], errors: SensorErrors, seed: int
) -> Simulation:
    return simulate(
        motion,
        duration_s=duration_s,
        rig=Rig(IMU_RATE_HZ, 2.0, 10.0, aids),
        errors=errors,
        seed=seed,
        start_yaw_rad=np.random.default_rng(seed).uniform(0.0, math.tau),
    )


def search(seed: int, aids: tuple[str, ...]) -> Search:
    noise = SensorErrors(fix_sd_m=0.2, fix_wander_m=2.0, gyro_bias_radps=0.001)
    run = _simulate(steady(SLOW_MPS), WAY_M / SLOW_MPS, aids, noise, seed)
    navigator = Navigator(Config({**run.parameters, "vehicle": "wheeled"}))
    errors = run.truth.errors([navigator.add(sample) for sample in run.samples])
    miss_rad = np.abs(errors.attitude_rad[:, 2])
    is_found = (errors.status == "navigating") & (miss_rad < FOUND_RAD)
    inside = np.mean(miss_rad < 3.0 * errors.sd_attitude_rad[:, 2])
    return Search(SLOW_MPS * errors.t_s[is_found].min(initial=math.inf), float(inside))


def shed(seed: int, aids: tuple[str, ...]) -> Shed:
    indoors_s = ((0.0, FIXES_FROM_S), (FIXES_UNTIL_S, math.inf))
    noise = SensorErrors(fix_sd_m=0.1, fix_wander_m=0.3, gyro_bias_radps=0.001, outages_s=indoors_s)
    run = _simulate("slow_robot", BACK_S, aids, noise, seed)
    navigator = Navigator(Config({**run.parameters, "vehicle": "wheeled", "tf.mode": "both"}))
    tree = FrameTree(navigator.config, navigator.transform, print)
    estimates: list[Estimate] = []
    odom_m = []
    for sample in run.samples:
        tree.hear(sample)
        if estimate := navigator.add(sample):
            estimates.append(estimate)
            poses = {edge.child: edge.pose for edge in tree.add_estimate(estimate)}
            odom_m.append(poses["base_link"].position_m)
    steps_m, true_m = (
        np.linalg.norm(np.diff(path_m, axis=0), axis=1)
        for path_m in (odom_m, run.truth.position_map_m)
    )
    errors = run.truth.errors(estimates).between(FIXES_FROM_S + 1.0)
    misses = np.column_stack([errors.position_m, errors.attitude_rad[:, 2]])
    sds = np.column_stack([errors.sd_position_m, errors.sd_attitude_rad[:, 2]])
    inside = (np.abs(misses) < 3.0 * sds).mean(axis=0).min()
    return Shed(float(np.abs(steps_m - true_m)[int(IMU_RATE_HZ) :].max()), float(inside))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=50)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    seeds, passes = range(arguments.first, arguments.first + arguments.runs), True
    print("| Aid | Way to a heading: median, worst (m) | Within 15 m | Inside 3 sd |")
    print("|---|---|---|---|")
    for aids in (("wheel",), ()):
        ways_m, inside = np.array([search(seed, aids) for seed in seeds]).T
        passes &= bool(np.median(ways_m) < FOUND_WITHIN_M and inside.mean() > LEAST_INSIDE)
        print(
            f"| {' '.join(aids) or 'none'} | {np.median(ways_m):.1f}, {ways_m.max():.1f} "
            f"| {np.sum(ways_m <= FOUND_WITHIN_M)}/{len(seeds)} | {inside.mean():.1%} |"
        )
    print("\n| Aid | Largest false step in odom (mm) | Inside 3 sd |\n|---|---|---|")
    for aid in ("wheel", "odometry"):
        steps_m, inside = np.array([shed(seed, (aid,)) for seed in seeds]).T
        passes &= bool(steps_m.max() < MOST_EXTRA_STEP_M and inside.mean() > LEAST_INSIDE)
        print(f"| {aid} | {1e3 * steps_m.max():.0f} | {inside.mean():.1%} |")
    return int(not passes)


if __name__ == "__main__":
    sys.exit(main())
