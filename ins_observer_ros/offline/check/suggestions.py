"""Suggests parameters from the calibration that the navigator estimated.

An uncertain value is written to the parameter file only as a comment.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ...config.values import Config
from ...geometry import rotation as rot
from ...navigation.health import Calibration
from ...parameter import AUTO
from ...sensors import AIDS

SIGNIFICANT_SIGMAS = 3.0  # the usual three-sigma test
# Empirical. In each pair, the first is the smallest change that is worth suggesting. The second is
# the largest standard deviation with which the parameter is set.
_MIN_OFFSET_M, _MAX_OFFSET_SD_M = 0.1, 0.1
_MIN_ROTATION_RAD, _MAX_ROTATION_SD_RAD = 0.035, 0.02
_MIN_DELAY_S, _MAX_DELAY_SD_S = 0.02, 0.02


class Suggestion(NamedTuple):
    parameter: str
    value: object
    doubt: str = ""
    """Why the value is only a comment. It is empty if the parameter is set."""


def from_calibration(
    calibration: dict[str, Calibration], config: Config, rpy_rad: rot.Vector, has_antenna: bool
) -> Iterator[Suggestion]:
    """``rpy_rad`` is the IMU mounting that the navigator was given."""
    if (offset := calibration.get("antenna_offset_m")) and not has_antenna:
        base_m = rot.ZERO if config["imu.offset"] == AUTO else config["imu.offset"]
        axes = zip(offset.value, base_m, offset.sd, strict=True)
        if any(abs(x - x0) > max(_MIN_OFFSET_M, SIGNIFICANT_SIGMAS * sd) for x, x0, sd in axes):
            yield _suggestion("gnss.offset", offset, _MAX_OFFSET_SD_M, "m")
    if mounting := calibration.get("imu_rpy_rad"):
        q = rot.multiply(rot.from_rpy(*mounting.value), rot.inverse(rot.from_rpy(*rpy_rad)))
        angles = zip(rot.log(q), mounting.sd, strict=True)
        if any(
            abs(angle) > max(_MIN_ROTATION_RAD, SIGNIFICANT_SIGMAS * sd) for angle, sd in angles
        ):
            yield _suggestion("imu.rpy", mounting, _MAX_ROTATION_SD_RAD, "rad")
    for name in (f"{aid.name}.delay" for aid in AIDS):
        delay = calibration.get(name.replace(".", "_") + "_s")
        if delay and config[name] != AUTO:
            change_s = abs(delay.value[0] - config[name])
            if change_s > max(_MIN_DELAY_S, SIGNIFICANT_SIGMAS * delay.sd[0]):
                yield _suggestion(name, delay, _MAX_DELAY_SD_S, "s")


def _suggestion(name: str, calibration: Calibration, max_sd: float, unit: str) -> Suggestion:
    digits = 1 - math.floor(math.log10(max_sd))
    values = tuple(round(value, digits) + 0.0 for value in calibration.value)
    deviations = ", ".join(f"{sd:.{digits}f}" for sd in calibration.sd)
    doubt = f"uncertain by {deviations} {unit}" if max(calibration.sd) > max_sd else ""
    return Suggestion(name, values if len(values) > 1 else values[0], doubt)
