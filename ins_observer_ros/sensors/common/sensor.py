"""The interface that each sensor's module implements.

A sample holds what the sensor reported, without any check. ``stamp_ns`` is the sender's time.
``arrival_ns`` is the receiver's time (the node's clock, or a bag's record time), which is used when
the stamps are unusable. A standard deviation of None means "not reported".
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, NamedTuple, Protocol, runtime_checkable

from ...estimator.measurements import Measurement
from ...estimator.states import Block
from ...geometry.earth import Earth
from ...geometry.rotation import ZERO, Vector
from ...parameter import Parameter
from .columns import Column
from .mounting import Mounting
from .reporter import InputReporter

Convert = Callable[[Any, int], Sequence[Any]]
"""Converts a message and its arrival time to samples."""
ReadRow = Callable[[int, list[float], int | None], Any]
"""Converts a row's stamp, values and arrival time to a sample, or to None."""

FROZEN_REASON = (
    "repeat the same position although the vehicle moves, as happens when the sensor has lost "
    "tracking"
)
MAX_SPEED_MPS = 1000.0  # This is three times the speed of sound.


@runtime_checkable
class Reading(Protocol):
    """A sample of any sensor. Each kind is a named tuple."""

    @property
    def stamp_ns(self) -> int: ...

    @property
    def arrival_ns(self) -> int | None: ...

    @property
    def _replace(self) -> Callable[..., Any]: ...


class BodyMotion(NamedTuple):
    """The velocity of the point at ``lever_m``, the rate and the up vector, in the IMU's axes."""

    velocity_mps: Vector
    lever_m: Vector
    rate_radps: Vector | None
    up: Vector | None = None


@dataclass
class Context:
    """What the sensors of one navigator share."""

    config: Mapping[str, Any]
    reporter: InputReporter
    mounting: Mounting
    earth: Earth
    restart: Callable[[], None]
    antenna_lever_m: Vector = ZERO
    """The lever arm of the latest fix."""
    has_height: bool = False
    """Whether an aid gives the height where fixes do not."""
    has_gyro: bool = False
    """Whether an IMU has ever given a rate."""


class Sensor:
    """The class describes a kind of sensor. An instance checks the samples of one navigator."""

    name: ClassVar[str]
    """The prefix of its parameters."""
    input: ClassVar[str]
    """Its name in counts and warnings."""
    noun: ClassVar[str]
    sample: ClassVar[type]
    parameters: ClassVar[tuple[Parameter, ...]] = ()
    advice: ClassVar[str] = ""
    """The sentences that tell the user what to check if it disagrees with the other sensors."""
    offset_parameter: ClassVar[str] = ""
    """For a heading sensor, the parameter that is added to its angle."""
    other_sources: ClassVar[Mapping[str, str]] = {}
    """Further measurements in its samples that are monitored separately, each with its advice."""
    reasons: ClassVar[Mapping[str, str]] = {}
    """Its own drop reasons, each with a description that is written to follow "they"."""
    gives_heading: ClassVar[Literal["", "in motion", "at rest"]] = ""
    stands_in: ClassVar[Literal["", "by wheels", "by poses"]] = ""
    """How it can replace the IMU, if it implements ``body_motion``."""

    messages: ClassVar[Mapping[str, tuple[str, Convert]]]
    """The ROS type and its conversion, for each value of ``NAME.type``."""
    usual_topic: ClassVar[str] = ""
    file: ClassVar[str]
    """The stem of its CSV file."""
    file_is_optional: ClassVar[bool] = False
    """Whether an unreadable file is ignored. In a format 1 folder, it may hold unrelated data."""
    columns: ClassVar[tuple[Column, ...]]

    def __init__(self, context: Context) -> None:
        self.context = context

    @staticmethod
    def fill(message: Any, sample: Any, config: Mapping[str, Any]) -> None:
        """Writes a sample into a new message of one of its types, except for the header."""
        raise NotImplementedError

    @staticmethod
    def row_reader(names: list[str]) -> ReadRow | None:
        """The reader for a table with these columns. Raises ValueError if they are inconsistent."""
        raise NotImplementedError

    @property
    def delay_s(self) -> float:
        """How much older a sample is than its stamp."""
        return 0.0

    @property
    def delay_blocks(self) -> tuple[Block, ...]:
        """The filter states whose sum is the remaining delay. The last belongs to this sensor."""
        return ()

    def check_values(self, sample: Any) -> str | None:
        """The reason for dropping a sample whose values are invalid, or None."""
        return None

    def body_motion(self, sample: Any, previous: Any, h_s: float) -> BodyMotion | None:
        """The motion that the sample shows. ``previous`` is the sample ``h_s`` earlier, or None."""
        return None

    def record_skipped(self, sample: Any, time_ns: int) -> None:
        """Takes a sample that came too soon after the last. It may be averaged into the next."""

    def admit(self, sample: Any, time_ns: int) -> Measurement | str:
        """The measurement, or the reason for dropping the sample."""
        raise NotImplementedError


def range_drop_reason(*values: float) -> str:
    """The reason for dropping values that are out of range."""
    return "out_of_range" if all(map(math.isfinite, values)) else "not_finite"
