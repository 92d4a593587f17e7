"""Detects fixes that jump by kilometres, which no vehicle can do. It uses only the fixes."""

import math

from ...geometry.geodesy import to_ecef
from ...geometry.rotation import Vector

JUMP_M = 1000.0  # This is larger than any multipath error.
TOP_SPEED_MPS = 300.0  # This is faster than an airliner.
# Empirical: a receiver may repeat an outdated first fix a few times.
FIXES_TO_FOLLOW, FIXES_TO_SETTLE = 4, 5
CONFIRM_S = 5.0  # Coasting for this long loses only metres, but a restart loses the heading.

_Point = tuple[Vector, int]


class JumpCheck:
    """Keeps absurd fixes from setting the datum and gravity. The gate rejects smaller errors."""

    def __init__(self) -> None:
        self.has_lasted = False
        """Whether enough fixes have confirmed the last jump, so that it is accepted."""
        self.scattered = 0
        """The number of jumps since the last good fix that also disagree with each other."""
        self._track: _Point | None = None
        self._candidate: _Point | None = None
        self._fixes = self._candidate_fixes = self._candidate_since_ns = 0

    @property
    def is_settled(self) -> bool:
        """Whether enough fixes have agreed to confirm a datum that came from the first fix."""
        return self._fixes >= FIXES_TO_SETTLE

    def forget_track(self) -> None:
        self._track = None

    def detect_jump(self, place: Vector, time_ns: int, is_off_the_map: bool) -> bool:
        point = (to_ecef(*place), time_ns)
        if not is_off_the_map and (self._track is None or _can_reach(self._track, point)):
            self._track, self._candidate, self._fixes = point, None, self._fixes + 1
            self.scattered = 0
            return False
        if not (self._candidate and _can_reach(self._candidate, point)):
            self._candidate_fixes, self._candidate_since_ns = 0, time_ns
            self.scattered += 1
        self._candidate, self._candidate_fixes = point, self._candidate_fixes + 1
        waited = abs(time_ns - self._candidate_since_ns) * 1e-9 >= CONFIRM_S
        self.has_lasted = self._candidate_fixes >= FIXES_TO_FOLLOW and (
            waited or not self.is_settled
        )
        if self.has_lasted:
            self._track, self._candidate = point, None
        return True


def _can_reach(start: _Point, end: _Point) -> bool:
    seconds = abs(end[1] - start[1]) * 1e-9
    return math.dist(start[0], end[0]) < JUMP_M + TOP_SPEED_MPS * seconds
