"""Which of the filter's states outlast a restart, and how far they are believed after it."""

import math
from collections.abc import Mapping
from typing import Any

from ...estimator.filter.kalman import KalmanFilter
from ...estimator.states import ACCEL_BIAS, BLOCKS, GYRO_BIAS, Priors
from ...geometry.rotation import Vector
from ...sensors import SENSORS
from .contents import Learnt

# What another power-up, at another temperature, does to a MEMS sensor: 0.3 deg/s and 10 mg.
POWER_UP_SD = {GYRO_BIAS.name: 0.005, ACCEL_BIAS.name: 0.1}
OTHER_BIAS_SIGMAS = 3.0  # over three axes, chance exceeds it once in 30
SD_INFLATION = 2.0  # a filter is too sure of what it has learnt from errors that last
AGEING_SHARE = 0.1  # of a state's first deviation: a tyre's pressure, a payload
MAX_ERROR_SIGMAS, MAX_ERROR = (
    20.0,
    5.0,
)  # from nominal, in first deviations or in SI units: never learnt


def given_parameters(config: Mapping[str, Any]) -> dict[str, Any]:
    """The sensors' numbers that the user has set. A change in them outdates the calibration."""
    numbers = (p for sensor in SENSORS for p in sensor.parameters if p.limits)
    return {p.name: config[p.name] for p in numbers if config[p.name] != p.default}


def from_filter(kalman: KalmanFilter) -> Learnt:
    return {
        name: (tuple(value + (BLOCKS[name].nominal or 0.0) for value in values), tuple(sds))
        for name, (values, sds) in kalman.learnt().items()
        if not BLOCKS[name].is_of_the_day
    }


def as_priors(learnt: Learnt) -> Priors:
    """Leaves out what is unknown to this version, or absurd."""
    priors = {}
    for name, (values, sds) in learnt.items():
        block = BLOCKS.get(name)
        if block is None or len(values) != block.size or block.is_of_the_day:
            continue
        errors = [value - (block.nominal or 0.0) for value in values]
        if max(*map(abs, errors), *sds) > max(MAX_ERROR_SIGMAS * block.sd, MAX_ERROR):
            continue
        aged = POWER_UP_SD.get(name, AGEING_SHARE * block.sd)
        # Never beyond a first start's, or one that no motion shows would grow with each restart.
        priors[name] = (
            errors,
            [max(min(math.hypot(SD_INFLATION * sd, aged), block.sd), sd, aged) for sd in sds],
        )
    return priors


def checked_at_rest(priors: Priors, rate_radps: Vector) -> Priors:
    """A parked gyro reads its bias. If that is not the saved one, the saved biases go."""
    saved_radps, sds = priors.get(GYRO_BIAS.name, (rate_radps, (math.inf,)))
    if math.dist(saved_radps, rate_radps) < OTHER_BIAS_SIGMAS * max(sds):
        return priors
    return {name: prior for name, prior in priors.items() if name not in POWER_UP_SD}
