"""Selects the filter states to save, and turns the saved values into priors for the next start."""

import math
from collections.abc import Mapping
from typing import Any

from ...estimator.filter.kalman import KalmanFilter
from ...estimator.states import ACCEL_BIAS, BLOCKS, GYRO_BIAS, Priors
from ...geometry.rotation import Vector
from ...sensors import SENSORS
from .contents import Learnt

# The bias of a MEMS sensor changes by about 0.3 deg/s or 10 mg from one power-up to the next.
POWER_UP_SD = {GYRO_BIAS.name: 0.005, ACCEL_BIAS.name: 0.1}
OTHER_BIAS_SIGMAS = 3.0  # On three axes, chance exceeds this once in 30 times.
SD_INFLATION = 2.0  # Empirical: correlated errors make the filter underestimate its deviations.
# Empirical: tyre pressure or a payload changes a state by this share of its prior deviation.
AGEING_SHARE = 0.1
# A saved error is rejected as absurd if it exceeds both this many prior deviations and this value
# in SI units.
MAX_ERROR_SIGMAS, MAX_ERROR = 20.0, 5.0


def given_parameters(config: Mapping[str, Any]) -> dict[str, Any]:
    """The numeric sensor parameters that the user has set. A change invalidates the calibration."""
    numbers = (p for sensor in SENSORS for p in sensor.parameters if p.limits)
    return {p.name: config[p.name] for p in numbers if config[p.name] != p.default}


def from_filter(kalman: KalmanFilter) -> Learnt:
    return {
        name: (tuple(value + (BLOCKS[name].nominal or 0.0) for value in values), tuple(sds))
        for name, (values, sds) in kalman.learnt().items()
        if not BLOCKS[name].is_environmental
    }


def as_priors(learnt: Learnt) -> Priors:
    """The priors from a saved calibration, without unknown states and absurd values."""
    priors = {}
    for name, (values, sds) in learnt.items():
        block = BLOCKS.get(name)
        if block is None or len(values) != block.size or block.is_environmental:
            continue
        errors = [value - (block.nominal or 0.0) for value in values]
        if max(*map(abs, errors), *sds) > max(MAX_ERROR_SIGMAS * block.sd, MAX_ERROR):
            continue
        aged = POWER_UP_SD.get(name, AGEING_SHARE * block.sd)
        # The default prior is the limit. Otherwise an unobservable state's deviation would grow
        # with each restart.
        priors[name] = (
            errors,
            [max(min(math.hypot(SD_INFLATION * sd, aged), block.sd), sd, aged) for sd in sds],
        )
    return priors


def checked_at_rest(priors: Priors, rate_radps: Vector) -> Priors:
    """Removes the saved biases if the gyro, which reads its bias at rest, contradicts them."""
    saved_radps, sds = priors.get(GYRO_BIAS.name, (rate_radps, (math.inf,)))
    if math.dist(saved_radps, rate_radps) < OTHER_BIAS_SIGMAS * max(sds):
        return priors
    return {name: prior for name, prior in priors.items() if name not in POWER_UP_SD}
