"""The base class of GNSS fixes and local positions: deviations, lever arm and repeated values."""

import math
from typing import Any

from ...estimator.measurements import Aid, Position
from ...estimator.states import FIX_DELAY, Block
from ...geometry.rotation import ZERO, Vector
from .sensor import FROZEN_REASON, Context, Sensor

MAX_DISTANCE_M = 500e3  # At this distance, the ground is 20 km below the plane of the map.
MAX_SD_M = 1000.0  # Drivers report a larger deviation when they have no fix.
# A repeated position is valid within this many deviations, plus an empirical stopping distance.
HELD_SIGMAS, HELD_M = 3.0, 0.1
RENEWAL_NS = 2_000_000_000  # A driver that repeats its last fix gets a new one at 1 Hz or more.
FIXES_TO_WARN = 10  # Empirical: a problem in fewer fixes is too short for a warning.


class FixSource(Sensor):
    input = "fix"
    advice = "Check the antenna's view of the sky, and check gnss.delay."
    reasons = {"frozen": FROZEN_REASON}

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._reporter, self._earth = context.reporter, context.earth
        self._last_m: Vector = (math.nan,) * 3
        self._was_repeat, self._renewed_ns = False, -math.inf
        """The last time that a repeated position jumped, which showed that it was outdated."""
        self._without_altitude, self._is_assumed, self._resolution_m = 0, False, 0.0

    @property
    def delay_s(self) -> float:
        return float(self.context.config["gnss.delay"])

    @property
    def delay_blocks(self) -> tuple[Block, ...]:
        return (FIX_DELAY,)

    def _locate(self, fix: Any, time_ns: int) -> tuple[Vector, Vector] | str:
        """The position in ``world`` and its deviations, or the reason for dropping the fix."""
        raise NotImplementedError

    def admit(self, sample: Any, time_ns: int) -> Position | str:
        located = self._locate(sample, time_ns)
        if isinstance(located, str):
            return located
        position_m, (east, north, up) = located
        mounting = self.context.mounting
        lever_m = self.context.antenna_lever_m = mounting.antenna_lever_m(sample.frame_id)
        variance_m2 = (east * east, north * north, up * up)
        gravity_mps2 = self._earth.gravity_world_mps2
        is_placed, has_altitude = mounting.antenna_is_placed, not self._without_altitude
        fix = Position(position_m, variance_m2, lever_m, gravity_mps2, is_placed, has_altitude)
        fix.resolution_m = self._resolution_m
        fix.companion, fix.assumed_m2 = self._heading(sample), self._is_assumed * variance_m2[0]
        held_m = HELD_SIGMAS * max(east, north) + HELD_M
        if position_m == self._last_m:
            fix.repeats_within_m = 0.0 if 0 < time_ns - self._renewed_ns < RENEWAL_NS else held_m
        elif (
            self._was_repeat
            and math.dist(position_m, self._last_m) > held_m + 2.0 * fix.resolution_m
        ):
            self._renewed_ns = time_ns
        self._was_repeat, self._last_m = position_m == self._last_m, position_m
        return fix

    def _heading(self, fix: Any) -> Aid | None:
        return None

    def _warn_too_far(self, advice: str) -> str:
        self._reporter.warn(
            "far_from_datum",
            f"The fixes are over {MAX_DISTANCE_M / 1e3:.0f} km from the map's origin, so they are "
            f"dropped. {advice}",
        )
        return "too_far"

    def _resolve_deviations(
        self, sd_m: Vector | None, name: str, upward: float, min_sd_m: float
    ) -> Vector:
        default_m: float = self.context.config[name]
        east, north, up = sd_m or ZERO
        self._is_assumed = not (east > 0.0 and north > 0.0)
        if self._is_assumed:
            if any(each.name == name and each.default == default_m for each in self.parameters):
                self._reporter.warn(
                    "fix_covariance",
                    "The fixes report no usable covariance, so a standard deviation of "
                    f"{default_m:g} m is assumed. Set {name} to the sensor's accuracy.",
                )
            east = north = default_m
        if not up > 0.0:
            up = upward * max(east, north)
        east, north, up = [min(max(sd, min_sd_m), MAX_SD_M) for sd in (east, north, up)]
        return east, north, up
