"""What the navigator says about itself and its inputs."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ..geometry.rotation import Vector
from ..sensors.common.reporter import InputHealth, Notice
from .estimate import Status


class FixOutcome(NamedTuple):
    """One fix as the estimator first saw it. The innovation is the fix minus its prediction."""

    stamp_ns: int
    position_map_m: Vector
    innovation_m: Vector
    sd_innovation_m: Vector
    used: bool


class SourceHealth(NamedTuple):
    """What the fault monitor and the filter make of one source."""

    is_excluded: bool
    fault_level: float
    """The recent share of its tests that have failed, from 0 to 1."""
    innovation: tuple[float, ...] = ()
    """The last measurement less its prediction, in SI units. It is empty if there is none."""
    nis: float | None = None
    """The normalised innovation squared. For a sound source it is at most about the length."""


class Calibration(NamedTuple):
    """A quantity that the filter estimates, and its standard deviation: a number for each axis."""

    value: tuple[float, ...]
    sd: tuple[float, ...]


@dataclass(frozen=True)
class Health:
    """A snapshot. Biases are in the IMU's frame."""

    status: Status
    sd_heading_rad: float
    inputs: dict[str, InputHealth]
    """Those heard so far: imu, fix, and each aid by its name."""
    gyro_bias_radps: Vector
    accel_bias_mps2: Vector
    gyro_noise_radps_rthz: float
    accel_noise_mps2_rthz: float
    wheel_scale: float
    standing_still: bool
    filter_restarts: int
    """Times that the observer overruled the filter."""
    resets: int
    """Times that everything started again: on request, after a clock jump or a long IMU gap."""
    notices: tuple[Notice, ...]
    """Every kind of problem seen since the start, once each."""
    active_notices: tuple[Notice, ...]
    """Those that still hold."""
    calibration: dict[str, Calibration] = field(default_factory=dict)
    """What the running filter has learnt about the sensors in use, by name and unit."""
    cures: dict[str, dict[str, object]] = field(default_factory=dict)
    """By a notice's code: the parameters that would cure it, where the data show them."""
    sources: dict[str, SourceHealth] = field(default_factory=dict)
    """The IMU, the fixes, each aid that has reached the estimator, and the vehicle's model."""
