"""What a sensor's module provides.

Samples hold what the sensor said, unchecked: the navigator judges them. ``stamp_ns`` is the
sender's time. ``arrival_ns`` is the receiver's (the node's clock, or a bag's record time) and
stands in when the stamps are unusable. A deviation of None means "not reported".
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
"""A message and its arrival time, to samples."""
ReadRow = Callable[[int, list[float], int | None], Any]
"""A row's stamp, values and arrival time, to a sample or None."""

FROZEN_REASON = (
    "repeat one position although the vehicle moves, as from a driver that has lost track"
)
MAX_SPEED_MPS = 1000.0  # three times the speed of sound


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
    """In the IMU's axes: the velocity of the point at ``lever_m``, the rate and the vertical."""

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
    """That of the latest fix."""
    has_height: bool = False
    """Whether an aid gives the height where fixes do not."""
    has_gyro: bool = False
    """Whether an IMU has ever given a rate."""


class Sensor:
    """The class describes a kind of sensor. An instance judges one navigator's samples."""

    name: ClassVar[str]
    """Its parameters begin with this."""
    input: ClassVar[str]
    """Its name in counts and warnings."""
    noun: ClassVar[str]
    sample: ClassVar[type]
    parameters: ClassVar[tuple[Parameter, ...]] = ()
    advice: ClassVar[str] = ""
    """What to check when it disagrees with the rest."""
    offset_parameter: ClassVar[str] = ""
    """For a bearing: the parameter that is added to it."""
    other_sources: ClassVar[Mapping[str, str]] = {}
    """What else its samples hold that is trusted by itself, each with its cure."""
    reasons: ClassVar[Mapping[str, str]] = {}
    """Its measurement's own reasons for dropping a sample, each to follow "they"."""
    gives_heading: ClassVar[Literal["", "in motion", "at rest"]] = ""
    stands_in: ClassVar[Literal["", "by wheels", "by poses"]] = ""
    """Whether it has a ``body_motion``, and so can stand in for the IMU."""

    messages: ClassVar[Mapping[str, tuple[str, Convert]]]
    """The ROS type and its conversion, by the value of ``NAME.type``."""
    usual_topic: ClassVar[str] = ""
    file: ClassVar[str]
    """The stem of its CSV file."""
    file_is_optional: ClassVar[bool] = False
    """Whether one that cannot be read is left out. Folders of format 1 may hold anything there."""
    columns: ClassVar[tuple[Column, ...]]

    def __init__(self, context: Context) -> None:
        self.context = context

    @staticmethod
    def fill(message: Any, sample: Any, config: Mapping[str, Any]) -> None:
        """Writes a sample into a new message of one of its types, all but the header."""
        raise NotImplementedError

    @staticmethod
    def row_reader(names: list[str]) -> ReadRow | None:
        """For a table with these columns. Raises ValueError if they do not go together."""
        raise NotImplementedError

    @property
    def delay_s(self) -> float:
        """How much older a sample is than its stamp."""
        return 0.0

    @property
    def delay_blocks(self) -> tuple[Block, ...]:
        """The states whose sum is the rest of that delay. The last is its own."""
        return ()

    def check_values(self, sample: Any) -> str | None:
        """The reason for dropping a sample that is void in itself, whatever its time."""
        return None

    def body_motion(self, sample: Any, previous: Any, h_s: float) -> BodyMotion | None:
        """``previous`` is the sample from ``h_s`` before, if there was one."""
        return None

    def record_skipped(self, sample: Any, time_ns: int) -> None:
        """This sample came too soon after the last. It may be averaged into the next."""

    def admit(self, sample: Any, time_ns: int) -> Measurement | str:
        """The measurement, or the reason for dropping the sample."""
        raise NotImplementedError


def range_drop_reason(*values: float) -> str:
    """The reason for dropping values that are out of range."""
    return "out_of_range" if all(map(math.isfinite, values)) else "not_finite"
