"""The data of one fusion step: as the timeline gives them, and as the filter takes them."""

from collections.abc import Sequence
from typing import NamedTuple

from ..geometry.rotation import Vector
from ..geometry.strapdown import Step
from .measurements import Aid, Measurement
from .states import COMPLETE, MissingImuParts


class Segment(NamedTuple):
    """The IMU's steps up to a measurement, or up to the end of the fusion step."""

    steps: Sequence[Step]
    duration_s: float
    measurement: Measurement | None


class FusionStep(NamedTuple):
    """The IMU's steps, both as a whole and divided into segments at the measurements."""

    steps: Sequence[Step]
    duration_s: float
    segments: Sequence[Segment]


class TimedAid(NamedTuple):
    aid: Aid
    period_s: float
    """The time since the last sample from its source."""
    age_s: float = 0.0
    """The time from the sample to the end of the interval."""


class Interval(NamedTuple):
    """The IMU's steps, and the measurements that passed the fault monitor."""

    steps: Sequence[Step]
    duration_s: float
    gravity_mps2: Vector
    is_resting: bool = False
    measurement: Measurement | None = None
    """A fix or another event at the end of the interval. It is never an aid."""
    aids: tuple[TimedAid, ...] = ()
    missing: MissingImuParts = COMPLETE


class AidInnovation(NamedTuple):
    """The filter's result for one sample. A sample that only set its anchors has no residual."""

    aid: Aid
    period_s: float
    is_fused: bool
    residual: Sequence[float] = ()
    variances: Sequence[float] = ()
    nis: float = 0.0
    """The normalised innovation squared."""
