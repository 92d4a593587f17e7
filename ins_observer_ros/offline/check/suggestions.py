"""Parameters from what the navigator has learnt. One that is not well known stays a comment."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ...config.values import Config
from ...geometry import rotation as rot
from ...navigation.health import Calibration
from ...parameter import AUTO
from ...sensors import AIDS

STANDS_OUT_SD = 3.0
# What is worth setting, and how well that must be known.
LEAST_OFFSET_M, SURE_OFFSET_M = 0.1, 0.1
LEAST_TURN_RAD, SURE_TURN_RAD = 0.035, 0.02
LEAST_DELAY_S, SURE_DELAY_S = 0.02, 0.02


class Suggestion(NamedTuple):
    parameter: str
    value: object
    doubt: str = ""
    """Why it is not set; empty if it is."""


def from_calibration(
    learnt: dict[str, Calibration], config: Config, rpy_rad: rot.Vector, has_antenna: bool
) -> Iterator[Suggestion]:
    """``rpy_rad`` is the IMU's mounting in use."""
    if (offset := learnt.get("antenna_offset_m")) and not has_antenna:
        base_m = rot.ZERO if config["imu.offset"] == AUTO else config["imu.offset"]
        axes = zip(offset.value, base_m, offset.sd, strict=True)
        if any(abs(x - x0) > max(LEAST_OFFSET_M, STANDS_OUT_SD * sd) for x, x0, sd in axes):
            yield _suggestion("gnss.offset", offset, SURE_OFFSET_M, "m")
    if mounting := learnt.get("imu_rpy_rad"):
        q = rot.multiply(rot.from_rpy(*mounting.value), rot.inverse(rot.from_rpy(*rpy_rad)))
        turns = zip(rot.log(q), mounting.sd, strict=True)
        if any(abs(turn) > max(LEAST_TURN_RAD, STANDS_OUT_SD * sd) for turn, sd in turns):
            yield _suggestion("imu.rpy", mounting, SURE_TURN_RAD, "rad")
    for name in (f"{aid.name}.delay" for aid in AIDS):
        delay = learnt.get(name.replace(".", "_") + "_s")
        if delay and config[name] != AUTO:
            change_s = abs(delay.value[0] - config[name])
            if change_s > max(LEAST_DELAY_S, STANDS_OUT_SD * delay.sd[0]):
                yield _suggestion(name, delay, SURE_DELAY_S, "s")


def _suggestion(name: str, learnt: Calibration, sure: float, unit: str) -> Suggestion:
    digits = 1 - math.floor(math.log10(sure))
    values = tuple(round(value, digits) + 0.0 for value in learnt.value)
    deviations = ", ".join(f"{sd:.{digits}f}" for sd in learnt.sd)
    doubt = f"only known to {deviations} {unit}" if max(learnt.sd) > sure else ""
    return Suggestion(name, values if len(values) > 1 else values[0], doubt)
