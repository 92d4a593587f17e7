"""Fixes and local positions: from what the receiver said to a position in ``world``."""

import math
from collections.abc import Callable

from ...config import Config
from ...core.measurements import Position
from ...core.rotation import IDENTITY, Vector
from ...samples import GnssFix, PositionFix
from ..earth import Earth
from .ledger import Ledger
from .mounting import Mounting

STATUS_UNKNOWN = -2
MAX_DISTANCE_M = 500e3
MAX_ALTITUDE_M = 100e3
MAX_SD_M = 1000.0
MIN_GNSS_SD_M, MIN_LOCAL_SD_M = 0.005, 1e-4
FAR_FIXES_TO_MOVE = 10
MISSING_ALTITUDES_TO_HOLD = 10
HELD_ALTITUDE_SD_M = 30.0


class FixIntake:
    def __init__(
        self,
        config: Config,
        ledger: Ledger,
        mounting: Mounting,
        earth: Earth,
        on_break: Callable[[], None],
    ) -> None:
        self.config = config
        self.lever_m = mounting.antenna_lever_m("")
        self._ledger, self._mounting, self._earth, self._on_break = (
            ledger,
            mounting,
            earth,
            on_break,
        )
        self._far_fixes = self._missing_altitudes = 0

    def admit(self, fix: GnssFix | PositionFix) -> Position | str:
        """The measurement, or the reason for dropping the fix."""
        located = self._locate(fix) if isinstance(fix, GnssFix) else self._place(fix)
        if isinstance(located, str):
            return located
        position_m, (east, north, up) = located
        self.lever_m = self._mounting.antenna_lever_m(fix.frame_id)
        variance_m2 = (east * east, north * north, up * up)
        return Position(position_m, variance_m2, self.lever_m, self._earth.gravity_world_mps2)

    def _place(self, fix: PositionFix) -> tuple[Vector, Vector] | str:
        if not all(map(math.isfinite, fix.position_map_m)):
            return "not_finite"
        if math.hypot(*fix.position_map_m) > MAX_DISTANCE_M:
            return self._too_far("Subtract an origin from the positions.")
        sd_m = self._deviations(fix.sd_map_m, "position.default_sd", 1.0, MIN_LOCAL_SD_M)
        return self._earth.to_world(fix.position_map_m, IDENTITY)[0], sd_m

    def _locate(self, fix: GnssFix) -> tuple[Vector, Vector] | str:
        earth = self._earth
        if reason := self._fault(fix):
            return reason
        east, north, up = self._deviations(fix.sd_enu_m, "gnss.default_sd", 2.0, MIN_GNSS_SD_M)
        if max(east, north) >= MAX_SD_M:
            return "too_uncertain"
        altitude_m = fix.altitude_m
        if abs(altitude_m) < MAX_ALTITUDE_M:
            self._missing_altitudes = 0
        else:
            # A short lack is bridged by the IMU. In a long one the height must not run away.
            self._missing_altitudes += 1
            known = earth.place or (earth.map_frame.origin if earth.map_frame else None)
            altitude_m = known[2] if known else 0.0
            held = self._missing_altitudes > MISSING_ALTITUDES_TO_HOLD or earth.place is None
            up = HELD_ALTITUDE_SD_M if held else math.inf
        place = (fix.latitude_deg, fix.longitude_deg, altitude_m)
        if earth.map_frame and math.hypot(*earth.map_frame.to_local(*place)) > MAX_DISTANCE_M:
            self._far_fixes += 1
            if earth.has_given_datum or self._far_fixes < FAR_FIXES_TO_MOVE:
                return self._too_far("Set datum nearer to the vehicle.")
            earth.world_frame = None
            self._on_break()
        self._far_fixes = 0
        self._ledger.clear("far_from_datum")
        if earth.world_frame is None:
            earth.anchor(place)
        return earth.visit(place), (east, north, up)

    def _fault(self, fix: GnssFix) -> str | None:
        if fix.status < 0 and fix.status != STATUS_UNKNOWN:
            return "no_fix"
        if not (math.isfinite(fix.latitude_deg) and math.isfinite(fix.longitude_deg)):
            return "not_finite"
        if abs(fix.latitude_deg) > 90.0 or abs(fix.longitude_deg) > 360.0:
            return "out_of_range"
        if fix.latitude_deg == fix.longitude_deg == 0.0:
            return "zero_position"
        if fix.status == STATUS_UNKNOWN and not self.config["gnss.accept_unknown_status"]:
            self._ledger.name(
                "fix_status",
                "Fixes with status -2 (unknown) are dropped. If the driver never sets the status, "
                "set gnss.accept_unknown_status to true.",
            )
            return "unknown_status"
        return None

    def _too_far(self, cure: str) -> str:
        self._ledger.name(
            "far_from_datum",
            f"Fixes more than {MAX_DISTANCE_M / 1e3:.0f} km from the map's origin are dropped. {cure}",
        )
        return "too_far"

    def _deviations(self, sd_m: Vector | None, name: str, upward: float, least_m: float) -> Vector:
        default_m: float = self.config[name]
        east, north, up = sd_m or (0.0, 0.0, 0.0)
        if not (east > 0.0 and north > 0.0):
            self._ledger.name(
                "fix_covariance",
                f"The fixes report no usable covariance, so a deviation of {default_m:g} m is "
                f"assumed. Set {name} to the sensor's accuracy.",
            )
            east = north = default_m
        if not up > 0.0:
            up = upward * max(east, north)
        east, north, up = (min(max(sd, least_m), MAX_SD_M) for sd in (east, north, up))
        return east, north, up
