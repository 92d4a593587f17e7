"""The GNSS velocity. It measures the velocity of the antenna, with a delay:

velocity = v + R (rate x lever) - delay * acceleration
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..estimator.measurements import EYE, Aid
from ..estimator.observations import WorldVelocity
from ..estimator.states import (
    ATTITUDE,
    FIX_DELAY,
    LEVER,
    VELOCITY,
    Block,
    Linearisation,
    State,
    column,
)
from ..geometry import rotation as rot
from ..geometry.rotation import ZERO, Vector
from ..parameter import AUTO, DELAY_S, Parameter
from .common import columns, fields, px4
from .common.sensor import MAX_SPEED_MPS, ReadRow, Sensor, range_drop_reason
from .gnss import NO_FIX

DELAY = Block("velocity_delay_s", sd=0.1, nominal=0.0)  # Receivers smooth their velocity.

# These are the Doppler accuracies of a poor receiver and of the best.
DEFAULT_SD_MPS, MIN_SD_MPS = 0.3, 0.02
MEMORY_S = 0.2  # Empirical: the error is correlated over this time.
# Empirical: the receiver's smoothing causes an error of this time times the acceleration.
SMEAR_S = 0.1


class GnssVelocity(NamedTuple):
    """The antenna's velocity. The upward part is NaN when the receiver does not give it.

    ``frame_id`` is the antenna's frame, and matters only if the fixes come from another.
    """

    stamp_ns: int
    velocity_enu_mps: Vector
    sd_enu_mps: Vector | None = None
    arrival_ns: int | None = None
    frame_id: str = ""


@dataclass
class AntennaVelocity(Aid):
    is_absolute = True

    velocity_mps: Vector
    variance_m2ps2: Vector
    lever_m: Vector
    delays: tuple[Block, ...] = (DELAY,)
    shares_antenna: bool = True
    """Whether the fixes come from the same antenna."""

    def __post_init__(self) -> None:
        self.observation = WorldVelocity(self.velocity_mps, self.lever_m, self.variance_m2ps2)

    def linearise(self, state: State, h_s: float) -> Linearisation:
        (q, velocity_mps, _), acceleration_mps2 = state.motion, state.acceleration_mps2
        lever_m = rot.add(self.lever_m, state.triple(LEVER), self.shares_antenna)
        swing_mps = rot.rotate(q, rot.cross(state.rate_imu_radps, lever_m))
        late_s = sum(map(state.scalar, self.delays)) - self.shift_s
        predicted_mps = rot.add(rot.add(velocity_mps, swing_mps), acceleration_mps2, -late_s)
        jacobian = {
            VELOCITY: EYE,
            ATTITUDE: -rot.skew(swing_mps),
            LEVER: self.shares_antenna * rot.to_matrix(q).dot(rot.skew(state.rate_imu_radps)),
            **dict.fromkeys(self.delays, -column(*acceleration_mps2)),
        }
        # A receiver smooths its velocity, which adds an error during acceleration.
        smear = SMEAR_S**2 * rot.dot(acceleration_mps2, acceleration_mps2)
        repeats = max(1.0, MEMORY_S / h_s)
        variances = [repeats * (variance + smear) for variance in self.variance_m2ps2]
        residual_mps = rot.subtract(self.velocity_mps, predicted_mps)
        axes = 2 if math.isnan(self.velocity_mps[2]) else 3
        return Linearisation(residual_mps, jacobian, variances).only(slice(axes))


def _from_ublox(m: Any, arrival_ns: int) -> Sequence[GnssVelocity]:
    """The velocity is east, north and up, although the header names the antenna's frame."""
    sd = fields.deviations(m.twist.covariance, 6)
    velocity = fields.vector(m.twist.twist.linear)
    return (GnssVelocity(fields.stamp_ns(m), velocity, sd, arrival_ns, m.header.frame_id),)


def _from_nmea(m: Any, arrival_ns: int) -> Sequence[GnssVelocity]:
    """NMEA gives only the horizontal velocity, so the driver's z of zero is not a measurement."""
    velocity = (m.twist.linear.x, m.twist.linear.y, math.nan)
    return (GnssVelocity(fields.stamp_ns(m), velocity, None, arrival_ns, m.header.frame_id),)


def _from_px4(m: px4.SensorGps, arrival_ns: int) -> Sequence[GnssVelocity]:
    velocity = m.velocity_enu_mps
    return (GnssVelocity(m.stamp_ns, velocity, m.sd_enu_mps, arrival_ns),) if velocity else ()


def _column(letter: str, word: str) -> columns.Column:
    names = [stem + axis for axis in (letter, word) for stem in ("v", "vel", "velocity")]
    return columns.Column((*names, f"{word}velocity"), columns.SPEED, required=False)


class Velocity(Sensor):
    name = input = "velocity"
    noun = "the GNSS velocity"
    sample = GnssVelocity
    advice = "The velocity must be east, north and up in m/s, and velocity.delay must be correct."
    messages = {
        "twist_with_covariance": (fields.TWIST_WITH_COVARIANCE, _from_ublox),
        "twist_stamped": (fields.TWIST_STAMPED, _from_nmea),
        "px4": (px4.SENSOR_GPS, _from_px4),
    }
    parameters = (
        Parameter("velocity.topic", "", "Topic of the GNSS velocity; empty for none."),
        Parameter("velocity.type", "twist_with_covariance", "Type of the GNSS velocity.",
                  choices=tuple(messages)),
        Parameter("velocity.delay", AUTO, "How much older a GNSS velocity is than its stamp. "
                  "auto: gnss.delay.", "s", DELAY_S, live=True),
    )  # fmt: skip
    usual_topic = "gps/velocity"
    file = "gnss"
    columns = (
        *(_column(word[0], word) for word in ("east", "north", "up", "down")),
        *[columns.column(f"sdv{axis}", columns.SPEED, required=False) for axis in "enu"],
    )

    @staticmethod
    def fill(message: Any, sample: GnssVelocity, config: Mapping[str, Any]) -> None:
        twist = fields.innermost(message, "twist", sample.sd_enu_mps)
        fields.fill(twist.linear, sample.velocity_enu_mps)

    @staticmethod
    def row_reader(names: list[str]) -> ReadRow | None:
        upward, sign = ("vu", 1.0) if "vu" in names else ("vd", -1.0)
        velocity = columns.optional_vector(names, "ve", "vn", upward)
        sd = columns.optional_vector(names, "sdve", "sdvn", "sdvu")
        at = names.index("status") if "status" in names else 0

        def read(stamp_ns: int, v: list[float], arrival_ns: int | None) -> GnssVelocity | None:
            enu = velocity(v)
            if enu is None or (at and v[at] == NO_FIX):
                return None
            return GnssVelocity(stamp_ns, (*enu[:2], sign * enu[2]), sd(v), arrival_ns)

        return read if "ve" in names else None

    @property
    def delay_s(self) -> float:
        config = self.context.config
        return float(config["gnss.delay" if config["velocity.delay"] == AUTO else "velocity.delay"])

    @property
    def delay_blocks(self) -> tuple[Block, ...]:
        return (FIX_DELAY, DELAY) if self.context.config["velocity.delay"] == AUTO else (DELAY,)

    def admit(self, sample: GnssVelocity, time_ns: int) -> AntennaVelocity | str:
        east, north, up = sample.velocity_enu_mps
        has_up = not math.isnan(up)
        if not math.hypot(east, north, up if has_up else 0.0) < MAX_SPEED_MPS:
            return range_drop_reason(east, north)
        x, y, z = rot.rotate(self.context.earth.q_world_enu, (east, north, up if has_up else 0.0))
        sd_x, sd_y, sd_z = (
            min(max(sd, MIN_SD_MPS), MAX_SPEED_MPS) if sd > 0.0 else DEFAULT_SD_MPS
            for sd in sample.sd_enu_mps or ZERO
        )
        velocity_mps = (x, y, z if has_up else math.nan)
        lever_m = self.context.mounting.other_lever_m(sample.frame_id)
        lever_m = lever_m or self.context.antenna_lever_m
        return AntennaVelocity(
            velocity_mps,
            (sd_x**2, sd_y**2, sd_z**2),
            lever_m,
            self.delay_blocks,
            lever_m == self.context.antenna_lever_m,
        )
