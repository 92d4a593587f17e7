"""The fault hypotheses: common mistakes, each with the change to the data that corrects it.

They are listed in order of likelihood.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...geometry.axes import PLAIN, axes_matrix, axes_text
from ...geometry.rotation import Array

_GYRO = ("x y -z", "-x -y -z", "x -y -z", "-x y z", "x -y z", "y x z", "x z y", "z y x")
_ACCEL = ("-x -y -z", "x y -z", "x -y z", "-x y z", "y x z")
_UP = {"y": "x -z y", "-z": "y x -z"}


class Hypothesis(NamedTuple):
    """A fault, its warning, and the matrices that correct the rates, forces and positions."""

    code: str
    message: str
    cure: Mapping[str, object]
    """The parameter values that make the same correction."""
    rate: Array = np.eye(3)
    force: Array = np.eye(3)
    place: Array = np.eye(3)
    fix_scale: float = 1.0


class Hypotheses:
    """All hypotheses that can apply, with their matrices stacked. The first is "no fault"."""

    def __init__(self, config: Mapping[str, Any], is_local: bool) -> None:
        self.all = _hypotheses(config, is_local)
        self.rates = np.array([each.rate for each in self.all])
        self.forces = np.array([each.force for each in self.all])
        self.places = np.array([each.fix_scale * each.place for each in self.all])
        self.scales = np.array([each.fix_scale for each in self.all])


def _hypotheses(config: Mapping[str, Any], is_local: bool) -> list[Hypothesis]:
    found = [Hypothesis("", "", {})]
    found += [
        _wrong_axes(config, "gyro", "gyro", axes)._replace(rate=axes_matrix(axes)) for axes in _GYRO
    ]
    found += [
        _wrong_axes(config, "accel", "accelerometer", axes)._replace(force=axes_matrix(axes))
        for axes in _ACCEL
    ]
    for unit, factor in (("deg/s", math.radians(1.0)), ("rad/s", math.degrees(1.0))):
        if config["imu.gyro_unit"] != unit:
            message = (
                f"The gyro agrees with the fixes only if its unit is {unit}. Set imu.gyro_unit to "
                f"{unit}."
            )
            found.append(
                Hypothesis("gyro_unit", message, {"imu.gyro_unit": unit}, factor * np.eye(3))
            )
    if not is_local:
        message = (
            "The fixes are a mirror image of the motion that the IMU measures. Check that the "
            "driver has not swapped latitude and longitude."
        )
        return [*found, Hypothesis("fix_mirrored", message, {}, place=axes_matrix("y x z"))]
    for up, axes in _UP.items():
        cure = _composed(config, "position.axes", axes)
        message = (
            f"The positions agree with the IMU only if their up axis is {up}. Set position.axes "
            f'to "{cure}".'
        )
        found.append(
            Hypothesis("position_axes", message, {"position.axes": cure}, place=axes_matrix(axes))
        )
    for unit, word, scale in (("mm", "millimetres", 1e-3), ("cm", "centimetres", 1e-2)):
        if config["position.unit"] == "m":
            message = (
                f"The positions agree with the IMU only if they are in {word}. Set position.unit "
                f"to {unit}."
            )
            found += [
                Hypothesis(
                    "position_unit",
                    message,
                    {"position.unit": unit},
                    place=axes_matrix(axes),
                    fix_scale=scale,
                )
                for axes in (PLAIN, *_UP.values())
            ]
    return found


def _wrong_axes(config: Mapping[str, Any], sensor: str, noun: str, axes: str) -> Hypothesis:
    name, negated = f"imu.{sensor}_axes", [word[1] for word in axes.split() if word[0] == "-"]
    fault = f"the sign of its {', '.join(negated)} reversed" if negated else "two axes swapped"
    cure = _composed(config, name, axes)
    message = (
        f"The {noun} agrees with the fixes only with {fault}. Correct the driver, or set {name} "
        f'to "{cure}".'
    )
    return Hypothesis(f"{sensor}_axes", message, {name: cure})


def _composed(config: Mapping[str, Any], name: str, axes: str) -> str:
    return axes_text(axes_matrix(axes) @ axes_matrix(config[name]))
