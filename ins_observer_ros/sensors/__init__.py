"""The sensors, with one module for each. Other code finds them through the lists here."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from ..geometry.static_tree import StaticTransform
from .common.sensor import Reading, Sensor
from .gnss import Gnss
from .imu import Imu, SecondImu
from .position import LocalPosition

__all__ = ["AIDS", "INPUTS", "SENSORS", "SENSOR_OF", "Reading", "Sample", "fix_source"]

_AID_MODULES = ("velocity", "wheel", "heading", "magnetometer", "barometer", "odometry")
"""To register an aid, add the name of its module here."""


def _sensors_in(name: str) -> list[type[Sensor]]:
    module = import_module(f"{__name__}.{name}")
    classes = [each for each in vars(module).values() if isinstance(each, type)]
    return [c for c in classes if issubclass(c, Sensor) and c.__module__ == module.__name__]


AIDS: tuple[type[Sensor], ...] = (
    *(sensor for name in _AID_MODULES for sensor in _sensors_in(name)),
    SecondImu,
)
SENSORS: tuple[type[Sensor], ...] = (Imu, Gnss, LocalPosition, *AIDS)
SENSOR_OF = {sensor.sample: sensor for sensor in SENSORS}
INPUTS = {sensor.sample: sensor.input for sensor in SENSORS}
"""The name of the input that each kind of sample feeds."""

Sample = Reading | StaticTransform


def fix_source(config: Mapping[str, Any]) -> type[Sensor]:
    return Gnss if config["position.type"] == "none" else LocalPosition
