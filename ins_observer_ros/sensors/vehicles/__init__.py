"""The vehicle models, with one module for each. A model constrains the motion without a sensor."""

from ...estimator.settings import VehicleModel
from ...parameter import Parameter
from .fixed_wing import FixedWing
from .multirotor import Multirotor
from .wheeled import Wheeled

VEHICLES: dict[str, type[VehicleModel]] = {
    model.name: model for model in (Wheeled, Multirotor, FixedWing)
}

# fmt: off
VEHICLE_PARAMETERS = (
    Parameter("vehicle", "any", "wheeled: the base does not slip sideways or vertically. "
              "multirotor, fixed_wing: in flight, it moves through the air as that airframe does.",
              choices=("any", *VEHICLES), live=True),
    Parameter("standstill", False, "Also detect a standstill without wheels, to hold the pose and "
              "estimate the gyro bias (ZUPT). With wheels, this is always done.", live=True),
)
# fmt: on
