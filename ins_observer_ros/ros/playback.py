"""The data for replay_node: samples of a simulation or a recording, with the time to send each."""

import heapq
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..config.saved_columns import read_columns
from ..config.values import PARAMETERS, Config
from ..config.yaml_file import read_values
from ..geometry.rotation import ZERO
from ..geometry.static_tree import StaticTransform
from ..io.logs import Log, open_log
from ..io.logs.autopilot.common import AutopilotLog
from ..navigation.estimate import Estimate, Status, Uncertainty
from ..sensors import AIDS, SENSORS, Sample
from ..sim import PERFECT, Rig, Truth, simulate

_SIMULATED_S = 40.0  # the default duration, an arbitrary choice
_DATUM = (48.0, 11.0, 500.0)  # the default origin of a simulation, an arbitrary place

Timed = tuple[int, Sample | Estimate]
"""A time of sending and an item. An Estimate is the simulation's ground truth."""


class Playback(NamedTuple):
    config: Config
    """It has the topics and types to publish. The observer must be given the same ones."""
    items: Iterator[Timed]
    log: Log | None = None


@contextmanager
def open_playback(
    options: Mapping[str, Any], config: Config, params_files: Iterable[str] = ()
) -> Iterator[Playback]:
    if not options["path"]:
        config = _with_standard_topics(config)
        yield Playback(config, _simulated(options, config))
        return
    files = [options["columns_file"]] if options["columns_file"] else params_files
    columns = [column for file in files for column in read_columns(Path(file))]
    with open_log(options["path"], config, columns) as log:
        yield Playback(
            _config_for(log, config), _with_send_times(log.samples(), options["duration"]), log
        )


def parameters_for(path: str, params_file: str) -> dict[str, object]:
    """The file's parameters, plus the topics and types on which the recording is played."""
    # A replay must not overwrite the vehicle's state file.
    config = Config({**read_values(params_file), "state_file": ""})
    with open_log(path, config, read_columns(Path(params_file))) as log:
        config = _config_for(log, config)
    return {name: value for name, value in config.items() if value != PARAMETERS[name].default}


def _config_for(log: Log, config: Config) -> Config:
    """The configuration that makes the node use the same streams as ``ins-observer run``."""
    config = config.updated(log.suggested)
    used = {stream.used_as for stream in log.streams}
    unnamed = [aid for aid in AIDS if aid.input in used and not config[f"{aid.name}.topic"]]
    config = config.updated({f"{aid.name}.topic": aid.usual_topic for aid in unnamed})
    if config["velocity.topic"] == "none":
        config = config.updated({"velocity.topic": ""})
    return _with_standard_topics(config, names_are_topics=not isinstance(log, AutopilotLog))


def _with_standard_topics(config: Config, names_are_topics: bool = True) -> Config:
    """Changes the configuration to standard ROS types and valid topic names.

    A px4_msgs topic, or an autopilot's stream such as ``sensor_combined[0]``, is replaced by the
    sensor's usual topic.
    """
    changes = {}
    for sensor in SENSORS:
        topic, kind = f"{sensor.name}.topic", f"{sensor.name}.type"
        is_px4 = config.get(kind) == "px4"
        if is_px4:
            changes[kind] = PARAMETERS[kind].default
        if config[topic] and (is_px4 or not (names_are_topics or "/" in config[topic])):
            changes[topic] = PARAMETERS[topic].default or sensor.usual_topic
    return config.updated(changes)


def _with_send_times(samples: Iterable[Sample], duration_s: float) -> Iterator[Timed]:
    time_ns, end_ns = 0, None
    for sample in samples:
        if not isinstance(sample, StaticTransform):
            time_ns = sample.stamp_ns if sample.arrival_ns is None else sample.arrival_ns
            if end_ns is None:
                end_ns = time_ns + round(duration_s * 1e9)
            if duration_s and time_ns > end_ns:
                return
        yield time_ns, sample


def _simulated(options: Mapping[str, Any], config: Config) -> Iterator[Timed]:
    """Simulates a run. Its stamps start at the wall-clock time when the first item is taken."""
    errors = replace(
        PERFECT,
        gyro_noise_radps_rthz=options["sim.gyro_noise"],
        accel_noise_mps2_rthz=options["sim.accel_noise"],
        gyro_bias_radps=options["sim.gyro_bias"],
        accel_bias_mps2=options["sim.accel_bias"],
        fix_sd_m=options["sim.fix_noise"],
        delay_s=options["sim.fix_delay"],
        wheel_turn_sd_radps=0.0,  # a base's driver reports its turn rate too
    )
    aids = tuple(aid.name for aid in AIDS if config[f"{aid.name}.topic"])
    datum = _DATUM if config["datum"] == "auto" else (*config["datum"], config["datum_altitude"])
    run = simulate(
        options["sim.trajectory"],
        duration_s=options["duration"] or _SIMULATED_S,
        seed=int(options["sim.seed"]),
        errors=errors,
        rig=Rig(options["sim.imu_rate"], options["sim.fix_rate"], aids=aids),
        datum=datum if config["position.type"] == "none" else None,
        start_yaw_rad=options["sim.start_yaw"],
        start_ns=time.time_ns(),
    )
    yield from heapq.merge(
        _with_send_times(run.samples, 0.0), _truth(run.truth), key=lambda item: item[0]
    )


def _truth(truth: Truth) -> Iterator[Timed]:
    exact = Uncertainty(np.zeros((9, 9)), (0.0, 0.0, 0.0, 1.0), ZERO, 0.0)
    columns = (
        truth.position_map_m,
        truth.velocity_map_mps,
        truth.q_map_base,
        truth.rate_base_radps,
    )
    for stamp_ns, *rows in zip(truth.stamp_ns.tolist(), *columns, strict=True):
        position, velocity, q, rate = (tuple(row.tolist()) for row in rows)
        yield (
            stamp_ns,
            Estimate(stamp_ns, Status.NAVIGATING, position, velocity, q, rate, ZERO, exact, None),
        )
