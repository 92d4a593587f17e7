"""CPU per IMU sample of the navigator and three peers, on the car_rtk recording.

    INS_OBSERVER_DATA=FOLDER python -m benchmarks.navigator [--rounds 15]

Each gets the IMU and the GNSS positions in its own types and frames, made before the clock starts.
Position, velocity and attitude are read at every sample. The peers start level at the true
heading. Rounds alternate between the filters, and the median counts. A filter that does not
follow the car is not timed fairly, so the exit status is then 1.
"""

import argparse
import math
import os
import statistics
import sys
import time
from collections.abc import Callable
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.robot import FULL_ROBOT, full_robot
from ins_observer_ros import Config, GnssFix, ImuSample, Navigator
from ins_observer_ros.geometry.geodesy import LocalFrame, normal_gravity_mps2
from ins_observer_ros.geometry.rotation import Array, Vector, add, to_rpy
from ins_observer_ros.io.logs import open_log

GYRO_NOISE = 0.01  # rad/s/√Hz
ACCEL_NOISE = 0.1  # m/s²/√Hz
SETTLED_S = 60.0
MOST_MISS_M = 0.25
"""Far less than the car moves between two fixes."""


class Drive(NamedTuple):
    """The recording from its first IMU sample. Each of those comes with the fix before it."""

    epochs: list[tuple[ImuSample, float, GnssFix | None]]
    """With the seconds since the IMU sample before."""
    frame: LocalFrame
    start_yaw_rad: float


Run = Callable[[], Any]
"""Filters the drive, and returns for each fix the state at the IMU sample before it."""
Contender = tuple[Run, Callable[[Any], tuple[Vector, Vector]]]
"""A run, and what turns one of its states into an east-north-up position and velocity."""


def load(folder: Path) -> Drive:
    epochs: list[tuple[ImuSample, float, GnssFix | None]] = []
    fix = frame = last = None
    with open_log(folder, Config()) as log:
        for sample in log.samples():
            if isinstance(sample, GnssFix):
                fix, frame = sample, frame or LocalFrame(*sample[1:4])
            elif isinstance(sample, ImuSample):
                if last and sample.stamp_ns > last.stamp_ns:
                    epochs.append((sample, (sample.stamp_ns - last.stamp_ns) / 1e9, fix))
                fix, last = None, sample
        q_enu_base = next(log.reference()).q_enu_base
    assert frame
    assert q_enu_base
    return Drive(epochs, frame, to_rpy(q_enu_base)[2])


def ours(drive: Drive) -> Contender:
    def run() -> Any:
        latitude, longitude, altitude = drive.frame.origin
        navigator = Navigator(Config({"datum": [latitude, longitude], "datum_altitude": altitude}))
        states, state = [], None
        for imu, _, fix in drive.epochs:
            if fix:
                states.append(state)
                navigator.add(fix)
            if estimate := navigator.add(imu):
                state = estimate.position_map_m, estimate.velocity_map_mps, estimate.q_map_base
        return states

    return run, lambda state: state[:2]


def inslib(drive: Drive) -> Contender:
    """The bare 15-state filter, which is its cheapest."""
    import INSLIB

    def position(fix: GnssFix) -> tuple[Vector, Vector, int]:
        east, north, up = fix.sd_enu_m or (1.0, 1.0, 1.0)
        return _radians(*fix[1:4]), (north**2, east**2, up**2), fix.stamp_ns // 1000

    epochs = [
        (
            imu.stamp_ns // 1000,
            dt,
            _frd(imu.accel_mps2),
            _frd(imu.gyro_radps),
            fix and position(fix),
        )
        for imu, dt, fix in drive.epochs
    ]
    latitude_rad, longitude_rad, altitude_m = _radians(*drive.frame.origin)
    config = INSLIB.Config(
        auto_init=False,
        lat_rad=latitude_rad,
        lon_rad=longitude_rad,
        h_m=altitude_m,
        rpy_init_rad=(0.0, 0.0, 0.5 * math.pi - drive.start_yaw_rad),
        vel_pred_stddev_mps_sqrts=ACCEL_NOISE,
        rpy_pred_stddev_rad_sqrts=GYRO_NOISE,
    )

    def run() -> Any:
        states, state = [], None
        with INSLIB.Ins(config) as ins:
            for stamp_us, dt_s, accel, gyro, fix in epochs:
                ins.imu(stamp_us, dt_s, accel, gyro)
                if fix:
                    states.append(state)
                    ins.gnss_pos_llh(fix[0], fix[1], delay_us=stamp_us - fix[2])
                ins.update()
                state = ins.position_local(), ins.velocity_ned(), ins.quaternion()
        return states

    return run, lambda state: (_enu(state[0]), _enu(state[1]))


def gtsam_ekf(drive: Drive) -> Contender:
    """Nine states: it has no biases."""
    import gtsam

    def position(fix: GnssFix, imu: ImuSample) -> tuple[Array, Array, float]:
        age_s = (imu.stamp_ns - fix.stamp_ns) / 1e9
        covariance = np.diag(np.square(fix.sd_enu_m or (1.0, 1.0, 1.0)))
        return np.array(drive.frame.to_local(*fix[1:4])), covariance, age_s

    epochs = [
        (np.array(imu.gyro_radps), np.array(imu.accel_mps2), dt_s, fix and position(fix, imu))
        for imu, dt_s, fix in drive.epochs
    ]
    latitude_deg, _, altitude_m = drive.frame.origin
    model = gtsam.PreintegrationParams.MakeSharedU(normal_gravity_mps2(latitude_deg, altitude_m))
    model.setGyroscopeCovariance(GYRO_NOISE**2 * np.eye(3))
    model.setAccelerometerCovariance(ACCEL_NOISE**2 * np.eye(3))
    model.setIntegrationCovariance(1e-6 * np.eye(3))
    start = gtsam.NavState(gtsam.Rot3.Yaw(drive.start_yaw_rad), np.zeros(3), np.zeros(3))

    def run() -> Any:
        ekf = gtsam.NavStateImuEKF(start, 0.01 * np.eye(9), model)
        states, state, jacobian = [], None, np.zeros((3, 9))
        for gyro, accel, dt_s, fix in epochs:
            ekf.predict(gyro, accel, dt_s)
            if fix:
                states.append(state)
                now = ekf.state()
                jacobian[:, 3:6] = now.attitude().matrix()
                ekf.updateWithVector(now.position() - fix[2] * now.velocity(), jacobian, *fix[:2])
            now = ekf.state()
            state = now.position(), now.velocity(), now.attitude()
        return states

    return run, lambda state: state[:2]


def python_ins(drive: Drive) -> Contender:
    """It takes a whole recording at once, and returns the state at every sample."""
    import pandas as pd
    import pyins

    imu = pd.DataFrame(
        [(*_frd(imu.gyro_radps), *_frd(imu.accel_mps2)) for imu, _, _ in drive.epochs],
        [imu.stamp_ns / 1e9 for imu, _, _ in drive.epochs],
        pyins.util.GYRO_COLS + pyins.util.ACCEL_COLS,
    )
    fixes = [fix for _, _, fix in drive.epochs if fix]
    places = pd.DataFrame(
        [fix[1:4] for fix in fixes], [fix.stamp_ns / 1e9 for fix in fixes], pyins.util.LLA_COLS
    )
    heading_deg = 90.0 - math.degrees(drive.start_yaw_rad)
    start = (*drive.frame.origin, 0.0, 0.0, 0.0, 0.0, 0.0, heading_deg)
    # It writes each fix's correction into the row before the fix, so go on from an earlier one.
    rows = np.maximum([row - 2 for row, (_, _, fix) in enumerate(drive.epochs) if fix], 0)
    steps_s = imu.index[rows + 1] - imu.index[rows]

    def run() -> Any:
        result = pyins.filters.run_feedback_filter(
            pd.Series(start, pyins.util.TRAJECTORY_COLS, name=imu.index[0]),
            *(1.0, 0.1, 5.0, 5.0),  # deviations of position, velocity, level and heading
            pyins.strapdown.compute_increments_from_imu(imu, "rate"),
            pyins.inertial_sensor.EstimationModel(bias_sd=0.01, noise=GYRO_NOISE),
            pyins.inertial_sensor.EstimationModel(bias_sd=0.2, noise=ACCEL_NOISE),
            [pyins.measurements.Position(places, 0.02)],
        )
        return np.column_stack([result.trajectory.to_numpy()[rows], steps_s])

    def as_enu(state: Any) -> tuple[Vector, Vector]:
        velocity = _enu(state[3:6])
        return add(drive.frame.to_local(*state[:3]), velocity, state[-1]), velocity

    return run, as_enu


def miss_m(drive: Drive, states: Any, as_enu: Callable[[Any], tuple[Vector, Vector]]) -> float:
    """The rms horizontal distance from each fix to the filter's prediction of it."""
    epochs = [(imu, dt_s, fix) for imu, dt_s, fix in drive.epochs if fix]
    misses = []
    for (imu, dt_s, fix), state in zip(epochs, states, strict=True):
        if fix.stamp_ns > SETTLED_S * 1e9:
            if state is None or state[0] is None:
                return math.inf
            position, velocity = map(np.array, as_enu(state))
            ahead_s = (fix.stamp_ns - imu.stamp_ns) / 1e9 + dt_s
            misses.append(position + ahead_s * velocity - drive.frame.to_local(*fix[1:4]))
    return float(np.sqrt(np.mean(np.sum(np.square(misses)[:, :2], axis=1))))


def _frd(flu: Vector) -> Vector:
    return (flu[0], -flu[1], -flu[2])


def _enu(ned: Vector) -> Vector:
    return (ned[1], ned[0], -ned[2])


def _radians(latitude_deg: float, longitude_deg: float, altitude_m: float) -> Vector:
    return (math.radians(latitude_deg), math.radians(longitude_deg), altitude_m)


PEERS = {"INSLIB": inslib, "gtsam": gtsam_ekf, "python-ins": python_ins}
SLOW_PEER, SLOW_PEER_EPOCHS = "python-ins", 8000
"""It gets the first 80 s, twice: the first round compiles it."""


def full_robot_us(duration_s: float = 120.0) -> float:
    """Ours alone, per IMU sample, on a simulated car with every sensor of a ground robot."""
    samples, costs_us = full_robot(200.0, duration_s), []
    for _ in range(3):
        add_sample, start_s = Navigator(Config(FULL_ROBOT)).add, time.process_time()
        for sample in samples:
            add_sample(sample)
        costs_us.append(1e6 * (time.process_time() - start_s) / (200.0 * duration_s))
    return statistics.median(costs_us)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=list(PEERS))
    args = parser.parse_args()
    folder = Path(os.environ.get("INS_OBSERVER_DATA", ""), "recordings", "car_rtk")
    if not folder.is_dir():
        print("skipped: set INS_OBSERVER_DATA to the folder that holds recordings/car_rtk")
        return 0
    drive = load(folder)
    contenders = {"ins_observer_ros": (drive, *ours(drive))}
    for name in args.peers:
        part = (
            drive._replace(epochs=drive.epochs[:SLOW_PEER_EPOCHS]) if name == SLOW_PEER else drive
        )
        try:
            label = f"{name} {version(name)}"
            contenders[label] = (part, *PEERS[name](part))
        except PackageNotFoundError:
            print(f"{name} is left out: pip install -r requirements/bench.txt", file=sys.stderr)

    rounds_us, misses_m = {name: [] for name in contenders}, {}
    for done in range(args.rounds):
        for name, (part, run, as_enu) in contenders.items():
            if part is drive or done < 2:
                start_s = time.process_time()
                states = run()
                cost_us = 1e6 * (time.process_time() - start_s) / len(part.epochs)
                rounds_us[name].append(cost_us)
                misses_m[name] = miss_m(part, states, as_enu)

    costs_us = {name: statistics.median_low(costs) for name, costs in rounds_us.items()}
    print("| Filter | CPU per IMU sample (µs) | Ours over it | Miss at the next fix (m rms) |")
    print("|---|---|---|---|")
    for name, cost_us in costs_us.items():
        ratio = costs_us["ins_observer_ros"] / cost_us
        print(f"| {name} | {cost_us:.1f} | {ratio:.2f}× | {misses_m[name]:.3f} |")
    cost_us = full_robot_us()
    print(f"\nA full robot: {cost_us:.0f} µs per IMU sample, {cost_us / 50:.1f}% of a core.")
    return int(not all(miss < MOST_MISS_M for miss in misses_m.values()))


if __name__ == "__main__":
    sys.exit(main())
