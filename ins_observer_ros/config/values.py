"""The configuration. ROS declarations, ``--set`` and the docs are all built from ``PARAMETERS``."""

import difflib
from collections.abc import Iterator, Mapping
from typing import Any

from ..errors import InputError
from ..paper.gains import PaperGains
from ..parameter import AUTO, Parameter, Value, as_list
from ..sensors import SENSORS
from ..sensors.common.sensor import Sensor
from ..sensors.imu import Imu
from ..sensors.vehicles import VEHICLE_PARAMETERS
from .interface import INTERFACE_PARAMETERS
from .navigation import NAVIGATION_PARAMETERS


def _parameters_of(sensor: type[Sensor]) -> tuple[Parameter, ...]:
    switch = Parameter(f"{sensor.name}.enabled", True, f"Whether to use {sensor.noun}.", live=True)
    return sensor.parameters if sensor is Imu else (*sensor.parameters, switch)


SENSOR_PARAMETERS = tuple(each for sensor in SENSORS for each in _parameters_of(sensor))
PARAMETERS: dict[str, Parameter] = {
    parameter.name: parameter
    for table in (
        NAVIGATION_PARAMETERS,
        VEHICLE_PARAMETERS,
        SENSOR_PARAMETERS,
        INTERFACE_PARAMETERS,
    )
    for parameter in table
}


class Config(Mapping[str, Any]):
    """The validated, immutable value of every parameter, as in ``Config({"gnss.delay": 0.1})``."""

    def __init__(self, values: Mapping[str, object] | None = None) -> None:
        self._values = {name: parameter.default for name, parameter in PARAMETERS.items()}
        for name, value in (values or {}).items():
            if name not in PARAMETERS:
                raise InputError(describe_unknown(name))
            self._values[name] = (
                _datum(value) if name == "datum" else PARAMETERS[name].checked(value)
            )
        try:
            PaperGains(self["paper.l_p"], self["paper.l_v"], self["paper.c"])
        except ValueError as error:
            raise InputError(f"paper.{error}") from None

    def updated(self, values: Mapping[str, object]) -> "Config":
        """A copy with some values changed."""
        return Config({**self, **values})

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        changed = {name: value for name, value in self.items() if value != PARAMETERS[name].default}
        return f"Config({changed})"


def describe_unknown(name: str) -> str:
    nearest = difflib.get_close_matches(str(name), PARAMETERS, n=1, cutoff=0.0)[0]
    return f"there is no parameter {name!r:.80}; the nearest is {nearest!r}"


def _datum(value: object) -> Value:
    items = as_list(value)
    if len(items) == 3:
        # robot_localization reads a third number as a yaw, and most other software as an altitude.
        # Only zero is unambiguous.
        if str(items[2]).strip() not in ("0", "0.0"):
            raise InputError(
                f"datum has a third number ({items[2]}), but takes only latitude and longitude: "
                "give an altitude as datum_altitude, and leave out robot_localization's yaw, "
                "since map is always east-north-up"
            )
        value = items[:2]
    datum = PARAMETERS["datum"].checked(value)
    if datum != AUTO and isinstance(datum, tuple) and abs(datum[0]) > 90.0:
        raise InputError(f"datum has latitude {datum[0]:g}: give latitude first, then longitude")
    return datum
