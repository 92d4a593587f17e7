"""The types in which the navigator reports its own state and that of its inputs."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ..geometry.rotation import Vector
from ..sensors.common.reporter import InputHealth, Notice
from .estimate import Status


class FixOutcome(NamedTuple):
    """The result of the first test of a fix. The innovation is the fix minus its prediction."""

    stamp_ns: int
    position_map_m: Vector
    innovation_m: Vector
    sd_innovation_m: Vector
    used: bool


class SourceHealth(NamedTuple):
    """The state of one source in the fault monitor and in the filter."""

    is_excluded: bool
    fault_level: float
    """The recent share of its tests that have failed, from 0 to 1."""
    innovation: tuple[float, ...] = ()
    """The last measurement minus its prediction, in SI units. It is empty if there is none."""
    nis: float | None = None
    """The normalised innovation squared. Without a fault, its mean is at most the dimension."""


class Calibration(NamedTuple):
    """A quantity that the filter estimates, and its standard deviation, for each axis."""

    value: tuple[float, ...]
    sd: tuple[float, ...]


@dataclass(frozen=True)
class Health:
    """The state of the navigator at one time. The biases are in the IMU's frame."""

    status: Status
    sd_heading_rad: float
    inputs: dict[str, InputHealth]
    """The inputs that have received a sample: ``imu``, ``fix``, and each aid by its name."""
    gyro_bias_radps: Vector
    accel_bias_mps2: Vector
    gyro_noise_radps_rthz: float
    accel_noise_mps2_rthz: float
    wheel_scale: float
    standing_still: bool
    filter_restarts: int
    """How often the filter was restarted because it disagreed with the observer."""
    resets: int
    """How often navigation restarted, as on request, after a clock jump or after a long IMU gap."""
    notices: tuple[Notice, ...]
    """One notice for each kind of problem that has occurred since the start."""
    active_notices: tuple[Notice, ...]
    """The notices whose problem is still present."""
    calibration: dict[str, Calibration] = field(default_factory=dict)
    """The filter's estimates of the sensors' errors. Each name ends in its unit."""
    cures: dict[str, dict[str, object]] = field(default_factory=dict)
    """For a notice's code, the parameter values that correct the problem, if they are known."""
    sources: dict[str, SourceHealth] = field(default_factory=dict)
    """The IMU, the fixes, each aid that has reached the estimator, and the vehicle's model."""
