"""A position that is repeated exactly, with a new stamp, holds only while the vehicle stands.

Trackers and drivers repeat the last one when they have none. So do receivers that are parked.
"""

from .measurements import Measurement
from .snapshot import Snapshot

MOVING_SD = 4.0  # a false start is tested for at every sample
STEPS = 1.5  # of a coarse position: allows for an error of the speed
CREEP_MPS = 0.05  # what an estimate may still show just after a stop


class RepeatCheck(Snapshot):
    def __init__(self) -> None:
        self._moved_m: dict[object, float] = {}
        """By each kind that is repeating itself: how far the other sources have come since."""

    def is_stale(
        self, measurement: Measurement, speeds: list[tuple[float, float]], h_s: float
    ) -> bool:
        """``speeds`` are those of the other sources, each with its deviation."""
        kind, within_m = measurement.kind, measurement.repeats_within_m
        if within_m is None:
            self._moved_m = {other: m for other, m in self._moved_m.items() if other != kind}
            return False
        speed_mps = max([v for v, sd in speeds if v > MOVING_SD * sd + CREEP_MPS], default=0.0)
        moved_m = self._moved_m.get(kind, 0.0) + speed_mps * h_s
        self._moved_m = {**self._moved_m, kind: moved_m}
        has_moved = speed_mps > 0.0 and moved_m > STEPS * measurement.resolution_m
        return has_moved or moved_m > within_m

    def __bool__(self) -> bool:
        return bool(self._moved_m)
