"""The heading from the track: the fixes' path against the path that the vehicle reckons.

The gyro and a velocity in the body give that path, but for one rotation. Each piece of the fixes'
path is turned back by its reckoned direction, and then all point along that rotation. Their sum
grows with the distance, however slowly it is driven, while the fixes' error does not.
Plane vectors are complex numbers, and "reckoned" axes are those that follow the gyro alone.
"""

import cmath
import math
from typing import NamedTuple

OFF_AXLE_M = 0.15  # a point away from the axle does not move along the vehicle in a turn
MIN_PIECE_SD, SHORTEST_PIECE_S = 0.5, 0.45  # in deviations; shorter pieces add noise and cost
MIN_WINDOW_SD, MAX_WINDOW_SD = 7.0, 15.0  # deviations: enough for a heading; enough for its floor
STRAIGHT_VARIANCE = 1.5  # of a straight track's two ends, the first of which is fading
MAX_DRIFT_RAD = 0.4  # older pieces fade, since the gyro may have drifted by this much
MIN_LENGTH_SD = 3.0  # deviations: a parked receiver's wander makes a shorter track


class TrackFix(NamedTuple):
    """A fix."""

    horizontal_m: complex
    sd_m: float
    arm_m: complex
    """From the reckoned point to the antenna, in reckoned axes."""


class Track(NamedTuple):
    """The sums are in deviations of the fixes."""

    start: TrackFix | None = None
    """Of the open piece."""
    reckoned_m: complex = 0j
    open_s: float = 0.0
    sum_sd: complex = 0j
    length_sd: float = 0.0
    """The same sum of the reckoned pieces; infinite if they have no length."""
    arm_across_sd: float = 0.0
    """What the antenna's arm adds across the track."""
    weight: complex = 0j
    """Of the last piece."""
    turn_variance: float = 0.0
    """A fix's error cancels between two pieces only as far as they point the same way."""
    drift_rad: float = 0.0
    """The gyro's, since the mean piece."""

    def moved(self, step_m: complex, h_s: float) -> "Track":
        return Track(self.start, self.reckoned_m + step_m, self.open_s + h_s, *self[3:])

    def interrupted(self) -> "Track":
        """The open piece cannot be trusted."""
        return Track(None, 0j, 0.0, *self[3:])

    def extended(self, end: TrackFix, drift_radps: float, has_length: bool) -> "Track | None":
        """None while the piece is too short. A reckoning without length is a direction only."""
        start, reckoned_m, open_s = self[:3]
        if start is None:
            return Track(end, 0j, 0.0, *self[3:])
        sd_m, length_m = max(start.sd_m, end.sd_m) + OFF_AXLE_M, abs(reckoned_m)
        if open_s < SHORTEST_PIECE_S or length_m <= MIN_PIECE_SD * sd_m * has_length:
            return None
        weight, drifted_rad = reckoned_m.conjugate() / length_m, drift_radps * open_s
        piece = (end.horizontal_m - start.horizontal_m) * weight / sd_m
        kept = math.exp(-drifted_rad / MAX_DRIFT_RAD)
        # A longer track has less noise but more drift. It is best where the two are alike.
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
        """From reckoned axes to the world's."""
        along = math.sqrt(max(abs(self.sum_sd) ** 2 - self.arm_across_sd**2, 0.0))
        return cmath.phase(self.sum_sd) - math.atan2(self.arm_across_sd, along)

    @property
    def variance_rad2(self) -> float:
        along_2 = min(abs(self.sum_sd) ** 2 - self.arm_across_sd**2, self.length_sd**2)
        if along_2 < MIN_LENGTH_SD**2:
            return math.inf
        return (STRAIGHT_VARIANCE + 0.5 * self.turn_variance) / along_2 + self.drift_rad**2
