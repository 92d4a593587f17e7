"""The sensors, one module each. Everything else loops over these lists."""

from collections.abc import Mapping
from typing import Any

from ..geometry.static_tree import StaticTransform
from .barometer import AirPressure, Barometer
from .common.sensor import Sensor
from .gnss import Gnss, GnssFix
from .heading import Compass, Heading
from .imu import Imu, ImuSample, SecondImu, SecondImuSample
from .magnetometer import MagneticField, Magnetometer
from .odometry import Odometry, OdometryPose, SecondOdometry
from .position import LocalPosition, PositionFix
from .velocity import GnssVelocity, Velocity
from .wheel import Wheel, WheelSpeed

AIDS: tuple[type[Sensor], ...] = (
    Velocity,
    Wheel,
    Compass,
    Magnetometer,
    Barometer,
    Odometry,
    SecondOdometry,
    SecondImu,
)
SENSORS: tuple[type[Sensor], ...] = (Imu, Gnss, LocalPosition, *AIDS)
SENSOR_OF = {sensor.sample: sensor for sensor in SENSORS}
INPUTS = {sensor.sample: sensor.input for sensor in SENSORS}
"""The name of the input that each kind of sample feeds."""

Reading = (
    ImuSample
    | SecondImuSample
    | GnssFix
    | PositionFix
    | GnssVelocity
    | WheelSpeed
    | Heading
    | MagneticField
    | AirPressure
    | OdometryPose
)
Sample = Reading | StaticTransform


def fix_source(config: Mapping[str, Any]) -> type[Sensor]:
    return Gnss if config["position.type"] == "none" else LocalPosition
