"""Detects a frozen position: one that is repeated exactly, with a new stamp, during a motion.

Trackers and drivers repeat their last position when they have none. A parked receiver does so too,
and is right.
"""

from ..measurements import Measurement
from ..snapshot import Snapshot
from ..standstill import MOVING_SD

RESOLUTION_STEPS = 1.5  # A quantised position changes within one step. The rest is for speed error.
RESIDUAL_SPEED_MPS = 0.05  # An estimate may still show this speed just after a stop.


class FrozenCheck(Snapshot):
    def __init__(self) -> None:
        self._moved_m: dict[str, float] = {}
        """For each source that repeats its position, the distance that the others have measured."""

    def record_change(self, source: str) -> None:
        if source in self._moved_m:
            self._moved_m = {other: m for other, m in self._moved_m.items() if other != source}

    def record_repeat(
        self, measurement: Measurement, speeds: list[tuple[float, float]], h_s: float
    ) -> bool:
        """Returns whether it is frozen. ``speeds`` are other sources', each with its deviation."""
        significant_mps = [v for v, sd in speeds if v > MOVING_SD * sd + RESIDUAL_SPEED_MPS]
        speed_mps = max(significant_mps, default=0.0)
        moved_m = self._moved_m.get(measurement.source, 0.0) + speed_mps * h_s
        self._moved_m = {**self._moved_m, measurement.source: moved_m}
        has_moved = speed_mps > 0.0 and moved_m > RESOLUTION_STEPS * measurement.resolution_m
        return has_moved or moved_m >= (measurement.repeats_within_m or 0.0)
