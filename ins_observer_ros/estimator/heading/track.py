"""The heading from the track: the rotation between the dead-reckoned path and that of the fixes.

    rotation = arg(sum of fix displacement * conj(dead-reckoned direction) / deviation)

The gyro and a body velocity give the path in the gyro frame, which is level and whose heading
follows the gyro alone. Each piece of the fixes' path is turned back by its dead-reckoned direction,
so that all pieces point the same way. Their sum grows with the distance, however slowly it is
driven, while the fixes' error does not. Horizontal vectors are complex numbers.
"""

import cmath
import math
from typing import NamedTuple

OFF_AXLE_M = 0.15  # In a turn, a point that is not on the axle also moves sideways.
MIN_PIECE_SD, SHORTEST_PIECE_S = 0.5, 0.45  # Shorter pieces would only add noise and cost.
# The first length gives a usable heading, and the second reaches the floor of its variance.
MIN_WINDOW_SD, MAX_WINDOW_SD = 7.0, 15.0
STRAIGHT_VARIANCE = 1.5  # The two ends of a straight track add 1 each, but the first is half faded.
MAX_DRIFT_RAD = 0.4  # A piece fades once the gyro may have drifted by this much since it.
MIN_LENGTH_SD = 3.0  # The wander of a parked receiver makes a shorter track than this.


class TrackFix(NamedTuple):
    horizontal_m: complex
    sd_m: float
    arm_m: complex
    """The lever arm from the dead-reckoned point to the antenna, in the gyro frame."""


class Track(NamedTuple):
    """Lengths that end in ``_sd`` are in deviations of the fixes."""

    start: TrackFix | None = None
    """The fix at which the unfinished piece starts."""
    reckoned_m: complex = 0j
    open_s: float = 0.0
    sum_sd: complex = 0j
    length_sd: float = 0.0
    """The same sum for the dead-reckoned pieces. It is infinite if no speed is measured."""
    arm_across_sd: float = 0.0
    """The part of the sum, across the track, that is due to the antenna's lever arm."""
    weight: complex = 0j
    """The conjugate of the last piece's dead-reckoned direction."""
    turn_variance: float = 0.0
    """A fix's error cancels between two pieces only as far as they point the same way."""
    drift_rad: float = 0.0
    """How far the gyro may have drifted since the mean time of the pieces."""

    def moved(self, step_m: complex, h_s: float) -> "Track":
        return Track(self.start, self.reckoned_m + step_m, self.open_s + h_s, *self[3:])

    def interrupted(self) -> "Track":
        """Drops the unfinished piece."""
        return Track(None, 0j, 0.0, *self[3:])

    def extended(self, end: TrackFix, drift_radps: float, has_length: bool) -> "Track | None":
        """Ends the piece at this fix, or returns None if it is still too short.

        If ``has_length`` is False, dead reckoning gives only a direction.
        """
        start, reckoned_m, open_s = self[:3]
        if start is None:
            return Track(end, 0j, 0.0, *self[3:])
        sd_m, length_m = max(start.sd_m, end.sd_m) + OFF_AXLE_M, abs(reckoned_m)
        if open_s < SHORTEST_PIECE_S or length_m <= MIN_PIECE_SD * sd_m * has_length:
            return None
        weight, drifted_rad = reckoned_m.conjugate() / length_m, drift_radps * open_s
        piece = (end.horizontal_m - start.horizontal_m) * weight / sd_m
        kept = math.exp(-drifted_rad / MAX_DRIFT_RAD)
        # A longer track has less noise but more drift. The best length makes the two equal.
        window_sd = min(max(1.0 / (self.drift_rad + 1e-9), MIN_WINDOW_SD), MAX_WINDOW_SD)
        kept *= window_sd / max(kept * abs(self.sum_sd), window_sd)
        sum_sd = kept * self.sum_sd + piece
        old_share = min(kept * abs(self.sum_sd) / (abs(sum_sd) + 1e-9), 1.0)
        return Track(
            end,
            sum_sd=sum_sd,
            length_sd=kept * self.length_sd + length_m / sd_m if has_length else math.inf,
            arm_across_sd=kept * self.arm_across_sd
            + ((end.arm_m - start.arm_m) * weight).imag / sd_m,
            weight=weight,
            turn_variance=kept * kept * self.turn_variance
            + abs(weight - (self.weight or weight)) ** 2,
            drift_rad=old_share * (self.drift_rad + 0.5 * drifted_rad) + 0.5 * drifted_rad,
        )

    @property
    def turn_rad(self) -> float:
        """The rotation from the gyro frame to the world frame."""
        along = math.sqrt(max(abs(self.sum_sd) ** 2 - self.arm_across_sd**2, 0.0))
        return cmath.phase(self.sum_sd) - math.atan2(self.arm_across_sd, along)

    @property
    def variance_rad2(self) -> float:
        along_2 = min(abs(self.sum_sd) ** 2 - self.arm_across_sd**2, self.length_sd**2)
        if along_2 < MIN_LENGTH_SD**2:
            return math.inf
        return (STRAIGHT_VARIANCE + 0.5 * self.turn_variance) / along_2 + self.drift_rad**2
