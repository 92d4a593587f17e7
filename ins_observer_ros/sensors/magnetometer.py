"""The magnetometer. The horizontal part of the field points to magnetic north:

    direction of the horizontal part of R field = direction of magnetic north + offset

The declination comes from the World Magnetic Model. The offset is a slowly changing filter state.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from ..estimator.measurements import Aid, Conditions
from ..estimator.observations import Bearing
from ..estimator.states import Block, Linearisation, State
from ..geometry import rotation as rot
from ..geometry.geomagnetism import field_enu_tesla, year_of
from ..geometry.rotation import Vector
from ..parameter import Parameter
from .common import columns, fields
from .common.sensor import ReadRow, Sensor, range_drop_reason

# The offset holds the errors of declination and calibration. The latter change with the heading, so
# it is a random walk.
OFFSET = Block("mag_offset_rad", sd=0.25, walk_per_rts=0.01, nominal=0.0, is_environmental=True)

NOISE_RAD_RTHZ = 0.1  # Empirical: this noise comes from motor currents, not from the sensor.
OBSERVER_SD_RAD = 0.15  # Empirical: this includes the offset, for which the observer has no state.
MAX_FIELD = 1e9  # This is absurd in any unit. Smaller wrong values are reported as disturbed.
# The Earth's field is 22 to 67 µT, and the sensor may have a scale error.
MIN_TESLA, MAX_TESLA = 20e-6, 72e-6
MIN_HORIZONTAL_SHARE = 0.1  # Near a magnetic pole, the field gives no heading.
DIP_TOLERANCE_RAD = math.radians(30.0)  # The dipole model has this error over the South Atlantic.
# A disturbance of this share of the strength can turn the heading by 20 degrees.
CHANGE_TOLERANCE = 0.15
MEMORY_S = 30.0  # Empirical: a vehicle passes a steel structure in less time.
# Degrees and years are rounded for the cache. The field hardly changes in 11 km or five weeks.
MODEL_DIGITS = 1
# This is the geomagnetic north pole in 2025.
_POLE_LATITUDE_RAD, _POLE_LONGITUDE_RAD = math.radians(80.8), math.radians(-72.8)
_UNITS = columns.units(
    {"t tesla": 1.0, "mt": 1e-3, "ut": 1e-6, "nt": 1e-9, "g ga gauss": 1e-4, "mg": 1e-7}
)


class MagneticField(NamedTuple):
    """The field in the magnetometer's frame. Without a transform, that is the IMU's frame."""

    stamp_ns: int
    field_tesla: Vector
    frame_id: str = ""
    arrival_ns: int | None = None


@dataclass
class FieldBearing(Aid):
    is_absolute = True

    field_imu_tesla: Vector
    north_yaw_rad: float
    expected_dip_rad: float | None

    def prepared(
        self, history: float | None, conditions: Conditions, h_s: float
    ) -> tuple[Aid | str, float | None]:
        """The history is the field's usual strength."""
        x, y, z = field_tesla = rot.rotate(conditions.motion.q, self.field_imu_tesla)
        is_clean, usual_tesla = check_field(field_tesla, self.expected_dip_rad, history, h_s)
        if not is_clean:
            return "disturbed", usual_tesla
        variance_rad2 = OBSERVER_SD_RAD**2 + conditions.tilt_variance_rad2 * z * z / (x * x + y * y)
        aid = self.copy()
        aid.observation = Bearing(self.field_imu_tesla, self.north_yaw_rad, variance_rad2)
        return aid, usual_tesla

    def linearise(self, state: State, h_s: float) -> Linearisation | None:
        x, y, z = rot.rotate(state.motion.q, self.field_imu_tesla)
        steepness = 1.0 + z * z / (x * x + y * y + rot.TINY)
        variance_rad2 = steepness * NOISE_RAD_RTHZ**2 / h_s
        return Bearing(self.field_imu_tesla, self.north_yaw_rad, variance_rad2).linearise(
            state, OFFSET
        )


def dipole_dip_rad(latitude_deg: float, longitude_deg: float) -> float:
    """The angle of the field below the horizon, with the Earth modelled as a tilted dipole."""
    latitude, longitude = math.radians(latitude_deg), math.radians(longitude_deg)
    sine = math.sin(latitude) * math.sin(_POLE_LATITUDE_RAD)
    sine += (
        math.cos(latitude)
        * math.cos(_POLE_LATITUDE_RAD)
        * math.cos(longitude - _POLE_LONGITUDE_RAD)
    )
    return math.atan2(2.0 * sine, math.sqrt(max(1.0 - sine * sine, 0.0)))


@lru_cache(maxsize=4)
def modelled_angles_rad(
    latitude_deg: float, longitude_deg: float, year: float
) -> tuple[float, float]:
    """The declination and the dip. The height changes them by less than a tenth of a degree."""
    east, north, up = field_enu_tesla(latitude_deg, longitude_deg, 0.0, year)
    return math.atan2(east, north), math.atan2(-up, math.hypot(east, north))


def check_field(
    field_tesla: Vector, expected_dip_rad: float | None, usual_tesla: float | None, h_s: float
) -> tuple[bool, float | None]:
    """Returns whether a field in world axes is undisturbed, and the updated usual strength."""
    strength_tesla, horizontal_tesla = math.hypot(*field_tesla), math.hypot(*field_tesla[:2])
    dip_rad = math.atan2(-field_tesla[2], horizontal_tesla)
    if (
        not MIN_TESLA < strength_tesla < MAX_TESLA
        or horizontal_tesla < MIN_HORIZONTAL_SHARE * strength_tesla
        or (expected_dip_rad is not None and abs(dip_rad - expected_dip_rad) > DIP_TOLERANCE_RAD)
    ):
        return False, usual_tesla
    usual_tesla = usual_tesla or strength_tesla
    change_tesla = strength_tesla - usual_tesla
    steady = abs(change_tesla) < CHANGE_TOLERANCE * usual_tesla
    return steady, usual_tesla + change_tesla * min(h_s / MEMORY_S, 1.0)


def _from_message(m: Any, arrival_ns: int) -> Sequence[MagneticField]:
    field_tesla = fields.vector(m.magnetic_field)
    return (MagneticField(fields.stamp_ns(m), field_tesla, m.header.frame_id, arrival_ns),)


class Magnetometer(Sensor):
    name = input = file = "mag"
    noun = "the magnetometer"
    sample = MagneticField
    advice = "Calibrate the magnetometer, and check its frame and mag.declination."
    reasons = {
        "disturbed": "do not have the strength (in tesla) and the inclination of the Earth's field"
    }
    gives_heading = "at rest"
    messages = {"": ("sensor_msgs/msg/MagneticField", _from_message)}
    parameters = (
        Parameter("mag.topic", "", "Topic of the MagneticField messages; empty for none."),
        Parameter("mag.declination", 0.0, "Angle from true to magnetic north, east positive. 0: "
                  "that of the World Magnetic Model.", "rad", (-3.1416, 3.1416), live=True),
        Parameter("mag.use_model", True, "Use the World Magnetic Model. Turn it off for a "
                  "simulated field that points to true north.", live=True),
    )  # fmt: skip
    usual_topic = "imu/mag"
    columns = columns.axes("m mag magnetometer magneticfield b", _UNITS)

    @staticmethod
    def fill(message: Any, sample: MagneticField, config: Mapping[str, Any]) -> None:
        fields.fill(message.magnetic_field, sample.field_tesla)

    @staticmethod
    def row_reader(names: list[str]) -> ReadRow:
        return lambda t, v, arrival: MagneticField(t, (v[0], v[1], v[2]), "", arrival)

    def admit(self, sample: MagneticField, time_ns: int) -> FieldBearing | str:
        if not math.hypot(*sample.field_tesla) < MAX_FIELD:
            return range_drop_reason(*sample.field_tesla)
        earth, config = self.context.earth, self.context.config
        declination_rad, dip_rad = config["mag.declination"], None
        place = earth.place or (earth.map_frame.origin if earth.map_frame else None)
        if place and config["mag.use_model"]:
            where_and_when = (round(x, MODEL_DIGITS) for x in (*place[:2], year_of(time_ns)))
            modelled_rad, dip_rad = modelled_angles_rad(*where_and_when)
            declination_rad = declination_rad or modelled_rad
        elif earth.place:
            dip_rad = dipole_dip_rad(*earth.place[:2])
        return FieldBearing(
            self.context.mounting.to_imu_axes(sample.field_tesla, sample.frame_id),
            earth.yaw_in_world(0.5 * math.pi - declination_rad),
            dip_rad,
        )
