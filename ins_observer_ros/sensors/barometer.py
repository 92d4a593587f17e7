"""The barometer. It measures the height, with an offset and a scale error:

    (1 + scale) * pressure height = altitude + offset

The pressure height is that of the International Standard Atmosphere (ISO 2533). The weather changes
the offset. The scale comes from the ratio of the air's temperature to the standard one.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..estimator.measurements import Aid, Conditions
from ..estimator.observations import Height
from ..estimator.states import POSITION, Assignment, Block, Linearisation, State, column
from ..estimator.white_noise import WhiteNoise
from ..geometry.geodesy import EQUATOR_RADIUS_M
from ..geometry.rotation import Vector
from ..parameter import Parameter
from .common import columns, fields
from .common.sensor import Context, ReadRow, Sensor, range_drop_reason

# A weather front changes the pressure height by 10 m in an hour, and airflow by decimetres in
# seconds.
OFFSET = Block("baro_offset_m", walk_per_rts=0.05)
# The deviation corresponds to 12 K.
SCALE = Block("baro_scale", sd=0.04, nominal=1.0, is_environmental=True)

# These describe the lowest layer of the standard atmosphere.
SEA_LEVEL_PA, ZERO_PRESSURE_M, EXPONENT = 101325.0, 44330.8, 0.190263
MIN_PA, MAX_PA = 10e3, 120e3  # These are the pressures at a height of 16 km and in a deep mine.
PA_PER_HPA = 100.0
MIN_SD_M = 0.15  # Gusts of 2 m/s cause this error.
FIRST_SD_M = 0.3  # This is typical of a small multirotor in flight.
ERROR_LIFE_S = 1.0  # Empirical: an error from a gust or from the propellers lasts about this long.
OBSERVER_MEMORY_S = 30.0  # Empirical: this averages the fixes' height, and follows the weather.
STUCK_CHANCE = 1e-6  # A run of equal readings that is this unlikely occurs once in days at 10 Hz.
MIN_REPEAT_SHARE = 0.3  # With this, a stuck sensor is detected after at least a dozen repeats.
REPEAT_MEMORY = 50.0  # This many samples give the share of repeats to about 10%.
_UNITS = columns.units({"pa pascal": 1.0, "hpa mbar mb millibar": 100.0, "kpa": 1e3, "bar": 1e5})


class AirPressure(NamedTuple):
    """The static pressure."""

    stamp_ns: int
    pressure_pa: float
    arrival_ns: int | None = None


class _History(NamedTuple):
    noise: WhiteNoise
    smooth_m: float
    offset_m: float
    """The pressure height minus the observer's altitude."""
    age_s: float
    position_resets: int


@dataclass
class PressureHeight(Aid):
    # The pressure change from a door or a take-off ends by then, but that from a fan does not.
    patience_s = 5.0

    height_m: float
    """The pressure height above that of the first sample."""
    earlier_m: float = 0.0
    """The smoothed earlier height.

    As the scale's Jacobian, it must not share the sample's noise.
    """
    variance_m2: float = FIRST_SD_M**2

    def prepared(
        self, history: _History | None, conditions: Conditions, h_s: float
    ) -> tuple[Aid, _History]:
        height_m, position_m = self.height_m, conditions.motion.position_m
        seen_m = height_m - _altitude_m(position_m)
        resets = conditions.position_resets
        if history is None or history.position_resets != resets:
            history = _History(WhiteNoise(FIRST_SD_M**2), height_m, seen_m, 0.0, resets)
        noise, smooth_m, offset_m, age_s, _ = history
        is_new = age_s < ERROR_LIFE_S  # One sample would give a noisy offset.
        if is_new or (conditions.fixes_have_altitude and conditions.fix_sd_m < math.inf):
            age_s = min(age_s + h_s, OBSERVER_MEMORY_S)
            offset_m += (seen_m - offset_m) * h_s / age_s
        aid = self.copy()
        aid.earlier_m, aid.variance_m2 = smooth_m, noise.variance
        if not is_new:
            up_m = position_m[2] + seen_m - offset_m
            aid.observation = Height(up_m, max(noise.variance, FIRST_SD_M**2))
        smooth_m += (height_m - smooth_m) * h_s / ERROR_LIFE_S
        return aid, _History(noise.after(height_m, MIN_SD_M**2), smooth_m, offset_m, age_s, resets)

    def anchors(self, state: State) -> Sequence[Assignment]:
        (residual_m,), jacobian, *_ = self.linearise(state, ERROR_LIFE_S)
        others = {
            block: -np.asarray(part) for block, part in jacobian.items() if block is not OFFSET
        }
        return (Assignment(OFFSET, (state.scalar(OFFSET) + residual_m,), others, self.variance_m2),)

    def linearise(self, state: State, h_s: float) -> Linearisation:
        x, y, _ = position_m = state.motion.position_m
        height_m = self.height_m + state.scalar(SCALE) * self.earlier_m
        residual_m = height_m - _altitude_m(position_m) - state.scalar(OFFSET)
        jacobian = {
            POSITION: np.array([[x / EQUATOR_RADIUS_M, y / EQUATOR_RADIUS_M, 1.0]]),
            OFFSET: column(1.0),
            SCALE: column(-self.earlier_m),
        }
        return Linearisation((residual_m,), jacobian, (self.variance_m2,), ERROR_LIFE_S / h_s)


def _altitude_m(position_m: Vector) -> float:
    """The height above the curved Earth, which is 8 m below the world's plane at 10 km."""
    x, y, z = position_m
    return z + 0.5 * (x * x + y * y) / EQUATOR_RADIUS_M


def _from_message(m: Any, arrival_ns: int) -> Sequence[AirPressure]:
    return (AirPressure(fields.stamp_ns(m), m.fluid_pressure, arrival_ns),)


class Barometer(Sensor):
    name = input = file = "baro"
    noun = "the barometer"
    sample = AirPressure
    advice = (
        "The reading must be the static pressure, so shield the sensor from light and from the "
        "airflow."
    )
    messages = {"": ("sensor_msgs/msg/FluidPressure", _from_message)}
    parameters = (
        Parameter("baro.topic", "", "Topic of the FluidPressure messages; empty for none."),
    )
    usual_topic = "imu/static_pressure"
    file_is_optional = True
    columns = (columns.column("pressure press p fluidpressure staticpressure baro", _UNITS),)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._first_m: float | None = None
        self._last_pa, self._repeats, self._repeat_share = math.nan, 0, MIN_REPEAT_SHARE

    @staticmethod
    def fill(message: Any, sample: AirPressure, config: Mapping[str, Any]) -> None:
        message.fluid_pressure = float(sample.pressure_pa)

    @staticmethod
    def row_reader(names: list[str]) -> ReadRow:
        return lambda t, v, arrival: AirPressure(t, v[0], arrival)

    def check_values(self, sample: AirPressure) -> str | None:
        return None if MIN_PA < _in_pa(sample) < MAX_PA else range_drop_reason(sample.pressure_pa)

    def admit(self, sample: AirPressure, time_ns: int) -> PressureHeight | str:
        self.context.has_height = not self._detect_stuck(sample.pressure_pa)
        if not self.context.has_height:
            self.context.reporter.warn(
                "baro_stuck",
                "The barometer keeps repeating the same reading, so it is not used. Restart the "
                "barometer and its driver.",
            )
            return "stuck"
        height_m = ZERO_PRESSURE_M * (1.0 - (_in_pa(sample) / SEA_LEVEL_PA) ** EXPONENT)
        if self._first_m is None:
            self._first_m = height_m
        return PressureHeight(height_m - self._first_m)

    def _detect_stuck(self, pressure_pa: float) -> bool:
        """A coarse sensor often repeats a reading, so a run is compared with its earlier runs."""
        if pressure_pa == self._last_pa:
            self._repeats += 1
        else:
            run, kept = self._repeats + 1, math.exp(-(self._repeats + 1) / REPEAT_MEMORY)
            self._repeat_share = kept * self._repeat_share + (1.0 - kept) * self._repeats / run
            self._last_pa, self._repeats = pressure_pa, 0
        return max(self._repeat_share, MIN_REPEAT_SHARE) ** self._repeats < STUCK_CHANCE


def _in_pa(sample: AirPressure) -> float:
    """Accepts Pa and hPa. Their valid ranges do not overlap."""
    pressure = sample.pressure_pa
    return pressure * PA_PER_HPA if pressure < MAX_PA / PA_PER_HPA else pressure
