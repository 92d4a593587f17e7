"""Inertial navigation from an IMU and a position source, from any initial attitude.

The public API is the names in ``__all__``. Submodules are internal and may change.

Conventions, everywhere in the package:

- Units are SI and angles are radians, except latitude and longitude (``_deg``).
- ``map`` is east, north, up at the datum. Bodies are x forward, y left, z up.
- An accelerometer at rest reads +g upward.
- ``R_a_b`` and ``q_a_b`` take vectors from frame ``b`` to frame ``a``.
- Quaternions are x, y, z, w.
- Absolute times are integer nanoseconds (``_ns``); durations are seconds (``_s``).
"""

from .config.values import Config
from .errors import InputError
from .geometry.static_tree import StaticTransform
from .navigation.estimate import Estimate, Status
from .navigation.health import FixOutcome, Health
from .navigation.navigator import Navigator
from .sensors.barometer import AirPressure
from .sensors.common.reporter import Notice
from .sensors.gnss import GnssFix
from .sensors.heading import Heading
from .sensors.imu import ImuSample, SecondImuSample
from .sensors.magnetometer import MagneticField
from .sensors.odometry import OdometryPose, SecondOdometryPose
from .sensors.position import PositionFix
from .sensors.velocity import GnssVelocity
from .sensors.wheel import WheelSpeed

__version__ = "0.1.0"

__all__ = [
    "AirPressure",
    "Config",
    "Estimate",
    "FixOutcome",
    "GnssFix",
    "GnssVelocity",
    "Heading",
    "Health",
    "ImuSample",
    "InputError",
    "MagneticField",
    "Navigator",
    "Notice",
    "OdometryPose",
    "PositionFix",
    "SecondImuSample",
    "SecondOdometryPose",
    "StaticTransform",
    "Status",
    "WheelSpeed",
]
