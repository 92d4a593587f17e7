"""GNSS fixes. They measure the position of the antenna on the Earth:

position = p + R lever
"""

import math
from collections.abc import Mapping, Sequence
from struct import Struct
from typing import Any, NamedTuple

from ..geometry.geodesy import EQUATOR_RADIUS_M, to_ecef
from ..geometry.rotation import ZERO, Vector
from ..parameter import AUTO, DELAY_S, OFFSET_M, Parameter
from .common import columns, fields, px4
from .common.fix_checks import JumpCheck
from .common.fixes import FIXES_TO_WARN, MAX_DISTANCE_M, MAX_SD_M, FixSource
from .common.sensor import Context, ReadRow

NO_FIX, STATUS_UNKNOWN = -1, -2  # These are the values of NavSatStatus.
STATUSES = range(STATUS_UNKNOWN, 3)
COVARIANCE_UNKNOWN, COVARIANCE_DIAGONAL = 0, 2  # These are the values of NavSatFix.
MAX_ALTITUDE_M = 100e3  # This is the edge of space.
MIN_SD_M = 0.005  # This is the best accuracy of RTK.
VERTICAL_DILUTION = 2.0  # The height is less accurate because all satellites are above the antenna.
ZERO_POSITION_DEG = 1e-7  # This is the resolution of most receivers.
PRINTED_DEG = 1e-10  # A coordinate that is printed with 13 digits is rounded to this.
ROUND_PER_DEG = 1000.0  # A coordinate that a user types has about three decimals.
_FLOAT32 = Struct("2f")
HELD_ALTITUDE_SD_M = 30.0  # Empirical: this allows for a hill, but keeps the height from diverging.
_FIX_LOST = "The receiver reports no fix. Check the antenna and its view of the sky."
_SCATTERED = (
    "The fixes scatter by kilometres, so they are dropped. If they are simulated, check that their "
    "noise is not given in degrees."
)
_NO_FIX_YET = (
    "The receiver has no fix yet. After power-on, the first fix can take a few minutes. If it "
    "takes longer, check the antenna and its view of the sky."
)


class GnssFix(NamedTuple):
    """The antenna's WGS84 position. The altitude may be NaN. ``status`` is as in NavSatStatus."""

    stamp_ns: int
    latitude_deg: float
    longitude_deg: float
    altitude_m: float
    sd_enu_m: Vector | None = None
    status: int = 0
    frame_id: str = ""
    arrival_ns: int | None = None


def _float32_steps_m(latitude_deg: float, longitude_deg: float) -> tuple[float, float]:
    """The east and north resolution of coordinates that were rounded to float32, or zeros."""
    place_deg = (latitude_deg, longitude_deg)
    if math.dist(_FLOAT32.unpack(_FLOAT32.pack(*place_deg)), place_deg) > PRINTED_DEG:
        return 0.0, 0.0
    if all(abs(deg * ROUND_PER_DEG - round(deg * ROUND_PER_DEG)) < 1e-6 for deg in place_deg):
        return 0.0, 0.0  # This is a round number, such as a simulator's datum.
    north_m, east_m = (math.radians(math.ulp(deg) * 2**29) * EQUATOR_RADIUS_M for deg in place_deg)
    return east_m * math.cos(math.radians(latitude_deg)), north_m


def _from_message(m: Any, arrival_ns: int) -> Sequence[GnssFix]:
    known = m.position_covariance_type != COVARIANCE_UNKNOWN
    sd = fields.deviations(m.position_covariance, 3) if known else None
    place = (m.latitude, m.longitude, m.altitude)
    return (
        GnssFix(fields.stamp_ns(m), *place, sd, m.status.status, m.header.frame_id, arrival_ns),
    )


def _from_px4(m: px4.SensorGps, arrival_ns: int) -> Sequence[GnssFix]:
    return (GnssFix(m.stamp_ns, *m.place, m.sd_enu_m, m.status, "", arrival_ns),)


class Gnss(FixSource):
    name = file = "gnss"
    noun = "the fixes"
    sample = GnssFix
    messages = {
        "nav_sat_fix": ("sensor_msgs/msg/NavSatFix", _from_message),
        "px4": (px4.SENSOR_GPS, _from_px4),
    }
    parameters = (
        Parameter("gnss.topic", "gps/fix", "Topic of the fixes."),
        Parameter("gnss.type", "nav_sat_fix", "nav_sat_fix: a NavSatFix. px4: a SensorGps.",
                  choices=tuple(messages)),
        Parameter("gnss.offset", AUTO, "Position of the antenna or tracked point in the base "
                  "frame. auto: from /tf_static.", "m", OFFSET_M, length=3),
        Parameter("gnss.delay", 0.0, "How much older a fix or position is than its stamp. The "
                  "delay is estimated, starting from this value.", "s", DELAY_S, live=True),
        Parameter("gnss.default_sd", 2.0, "Horizontal standard deviation of fixes that report "
                  "none. The vertical one is twice as large.", "m", (0.001, 100.0), live=True),
        Parameter("gnss.accept_unknown_status", False, "Use fixes whose status is -2 (never set "
                  "by the driver).", live=True),
        Parameter("gnss.min_status", 0.0, "Lowest status of the fixes to use, as in NavSatStatus: "
                  "1 for augmented ones, 2 for RTK.", "", (0.0, 2.0), live=True),
    )  # fmt: skip
    columns = (
        columns.column("lat latitude", columns.DEGREES),
        columns.column("lon longitude lng long", columns.DEGREES),
        columns.column("alt altitude height elevation ele h", columns.LENGTH),
        *columns.deviations("e east", "n north", "u up"),
        columns.column("status statusstatus", {}, required=False),
    )

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._jumps = JumpCheck()
        self._without_fix = 0
        self._has_had_altitude = False

    @staticmethod
    def fill(message: Any, sample: GnssFix, config: Mapping[str, Any]) -> None:
        message.status.status = sample.status
        message.latitude, message.longitude, message.altitude = map(float, sample[1:4])
        if sample.sd_enu_m:
            message.position_covariance_type = COVARIANCE_DIAGONAL
            fields.fill_variances(message.position_covariance, sample.sd_enu_m)

    @staticmethod
    def row_reader(names: list[str]) -> ReadRow:
        sd = columns.optional_vector(names, "sde", "sdn", "sdu")
        at = names.index("status") if "status" in names else 0

        def read(stamp_ns: int, v: list[float], arrival_ns: int | None) -> GnssFix:
            status = int(v[at]) if at and v[at] in STATUSES else 0
            return GnssFix(stamp_ns, v[0], v[1], v[2], sd(v), status, "", arrival_ns)

        return read

    def check_values(self, fix: GnssFix) -> str | None:
        if fix.status < 0 and fix.status != STATUS_UNKNOWN:
            self._without_fix += 1
            if self._without_fix >= FIXES_TO_WARN:
                self._reporter.warn("no_fix", _FIX_LOST if self._earth.place else _NO_FIX_YET)
            return "no_fix"
        self._without_fix = 0
        if not (math.isfinite(fix.latitude_deg) and math.isfinite(fix.longitude_deg)):
            return "not_finite"
        if abs(fix.latitude_deg) > 90.0 or abs(fix.longitude_deg) > 360.0:
            return "out_of_range"
        if math.hypot(fix.latitude_deg, fix.longitude_deg) < ZERO_POSITION_DEG:
            return "zero_position"
        if fix.status == STATUS_UNKNOWN and not self.context.config["gnss.accept_unknown_status"]:
            self._reporter.warn(
                "fix_status",
                "The fixes have status -2 (unknown), so they are dropped. If the driver never "
                "sets the status, set gnss.accept_unknown_status to true.",
            )
            return "unknown_status"
        return "low_status" if max(fix.status, 0) < self.context.config["gnss.min_status"] else None

    def _locate(self, fix: GnssFix, time_ns: int) -> tuple[Vector, Vector] | str:
        earth = self._earth
        east, north, up = self._resolve_deviations(
            fix.sd_enu_m, "gnss.default_sd", VERTICAL_DILUTION, MIN_SD_M
        )
        if max(east, north) >= MAX_SD_M:
            return "too_uncertain"
        # The error from rounding to single precision stays the same until the coordinate changes.
        step_east_m, step_north_m = _float32_steps_m(fix.latitude_deg, fix.longitude_deg)
        self._resolution_m = math.hypot(step_east_m, step_north_m)
        east, north = math.hypot(east, 0.5 * step_east_m), math.hypot(north, 0.5 * step_north_m)
        has_altitude = abs(fix.altitude_m) < MAX_ALTITUDE_M
        known = earth.place or (earth.map_frame.origin if earth.map_frame else ZERO)
        place = (fix.latitude_deg, fix.longitude_deg, fix.altitude_m if has_altitude else known[2])
        ecef_m, frame = to_ecef(*place), earth.map_frame
        is_far = frame is not None and math.dist(ecef_m, frame.origin_ecef_m) > MAX_DISTANCE_M
        if is_far and earth.has_given_datum:
            return self._warn_too_far("Set datum to a place near the vehicle.")
        if has_altitude and not self._has_had_altitude:
            self._take_first_altitude(fix.altitude_m)
        if self._jumps.detect_jump(place, time_ns, is_far):
            if self._jumps.scattered >= FIXES_TO_WARN:
                self._reporter.warn("fix_scatter", _SCATTERED)
            if not self._jumps.has_lasted:
                return "jump"
            self._relocate(moves_datum=is_far or not self._jumps.is_settled)
        if earth.world_frame is None:
            earth.anchor(place)
        self._without_altitude = 0 if has_altitude else self._without_altitude + 1
        position_m = earth.move_to(place)
        return position_m, (east, north, up if has_altitude else self._held_altitude_sd_m())

    def _take_first_altitude(self, altitude_m: float) -> None:
        """Restarts navigation, because the height was a guess, also in an automatic datum."""
        self._has_had_altitude = True
        if frame := self._earth.world_frame:
            if not self._jumps.is_settled:
                self._earth.anchor((*frame.origin[:2], altitude_m))
            self._jumps.forget_track()
            self.context.restart()

    def _held_altitude_sd_m(self) -> float:
        """The IMU bridges a short time without altitude. In a long one, the height is held."""
        if self._without_altitude <= FIXES_TO_WARN:
            return math.inf if self._has_had_altitude else HELD_ALTITUDE_SD_M
        if not self.context.has_height:
            self._reporter.warn(
                "fix_altitude",
                "The fixes have no altitude, so the height is held constant and is not reliable. "
                "Set the receiver to give three-dimensional fixes.",
            )
        return HELD_ALTITUDE_SD_M

    def _relocate(self, moves_datum: bool) -> None:
        if moves_datum:
            self._earth.world_frame = None
        self._reporter.warn(
            "fix_jump",
            "The fixes jumped by kilometres, or out of the map's range, and stayed there, so "
            "navigation starts again. The earlier fixes may have been wrong. Set datum, so that "
            "the map does not depend on the first fixes.",
        )
        self.context.restart()
