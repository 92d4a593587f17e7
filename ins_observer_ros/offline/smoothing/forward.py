"""The third pass: runs a filter forward over a stretch, and stores keyframes for the fourth."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ...estimator.gate import Innovation, Verdict
from ...geometry.rotation import Array, Vector
from ...navigation.predictor import COASTING_AFTER_S, OUT_OF_RANGE
from .adjoint import ErrorTransition
from .disk_list import DiskList
from .imu_errors import CalibratingFilter
from .offline_filter import CoreState, InitialConditions
from .offsets import OutputOffsets
from .outage import LOOK_AHEAD_S, count_bad_first_fixes
from .recording import Leg, LiveRecord
from .stretches import FilterStretch
from .tuning import FIRST_ROUNDS, LATER_ROUNDS, tune

SPACING_NS = 150_000_000  # This only limits the cost. Each fix gets a keyframe, up to 6 Hz.
# This has enough fixes to fit the IMU's noise, and is short enough to follow its changes.
WINDOW_NS = 60_000_000_000


class Keyframe(NamedTuple):
    """The estimate at one moment."""

    time_ns: int
    state: CoreState
    covariance: Array
    """The covariance of attitude, velocity and position."""
    gravity_mps2: Vector
    nearest_fix_s: float
    """The time to the nearest fix that was used."""
    has_world_position: bool
    is_dead_reckoned: bool
    is_heading_unknown: bool
    inputs_make_sense: bool
    mounting_yaw_rad: float = 0.0

    @classmethod
    def from_live(cls, record: LiveRecord) -> "Keyframe":
        return cls(
            record.time_ns,
            record.state,
            record.covariance,
            record.interval.gravity_mps2,
            record.since_fix_s,
            record.has_world_position,
            record.is_dead_reckoned,
            record.keeps_failing,
            record.inputs_make_sense,
        )


class FilteredKeyframe(NamedTuple):
    """A keyframe before smoothing.

    The first of a stretch has no transition. One from the live estimate has only ``keyframe``.
    """

    keyframe: Keyframe
    """Here its covariance is that of the core states, followed by the output offsets."""
    rows: Array | None = None
    """The covariance of those states with all the filter's states."""
    offsets: OutputOffsets | None = None
    transition: ErrorTransition | None = None
    """The transition from the previous keyframe."""
    ends_outage: bool = False


def filter_forward(
    leg: Leg, stretch: FilterStretch, out: DiskList[FilteredKeyframe]
) -> Iterator[int]:
    """Yields the index of each finished record. If the filter fails, the live estimate is used."""
    first, last, initial, source = stretch
    done, count = first, len(out)
    try:
        if initial:
            run = _ForwardRun(leg, stretch, initial, out)
            for window in _windows(leg, first + 1, last):
                rounds = FIRST_ROUNDS if done == first else LATER_ROUNDS
                tune(run.kalman, window, rounds)
                for record in window:
                    run.take(done + 1, record)
                    done += 1
                    if done == source and record.contradicts(run.kalman.motion.q):
                        # The backward and forward runs have passed through a fault.
                        out.truncate(count)
                        yield from filter_forward(leg, FilterStretch(first, done, None), out)
                        rest = FilterStretch(done, last, record.initial)
                        yield from filter_forward(leg, rest, out)
                        return
                    yield done
            return
    except (ArithmeticError, ValueError):
        pass
    for index in range(done, last + 1):
        out.append(FilteredKeyframe(Keyframe.from_live(leg[index])))
        yield index


def _windows(leg: Leg, first: int, last: int) -> Iterator[list[LiveRecord]]:
    """A remainder that is too short for a window of its own joins the last window."""
    window: list[LiveRecord] = []
    last_ns = leg[last].time_ns
    for index in range(first, last + 1):
        window.append(record := leg[index])
        is_full = min(record.time_ns - window[0].time_ns, last_ns - record.time_ns) > WINDOW_NS
        if is_full or index == last:
            yield window
            window = []


class _ForwardRun:
    def __init__(
        self,
        leg: Leg,
        stretch: FilterStretch,
        initial: InitialConditions,
        out: DiskList[FilteredKeyframe],
    ) -> None:
        record = leg[stretch.first]
        self.kalman = CalibratingFilter(initial, record.settings)
        self._leg, self._last, self._out = leg, stretch.last, out
        self._has_world_position = leg[stretch.last].has_world_position
        self._last_used_fix_ns = self._last_fix_ns = record.time_ns if record.fix else -math.inf
        self._states = self._due_ns = self._fixes_to_skip = 0
        self._in_outage = False
        self._add_keyframe(record)

    def take(self, index: int, record: LiveRecord) -> None:
        interval, is_last = record.interval, index == self._last
        if record.fix:
            if 1e-9 * (record.time_ns - self._last_fix_ns) > COASTING_AFTER_S:
                self._in_outage = True
                ahead = list(self._records_ahead(index))
                self._fixes_to_skip = count_bad_first_fixes(self.kalman, ahead)
            self._last_fix_ns = record.time_ns
            # A fix between two stretches belongs to the later one.
            if self._fixes_to_skip or (is_last and index + 1 < len(self._leg)):
                interval = interval._replace(measurement=None)
                self._fixes_to_skip = max(self._fixes_to_skip - 1, 0)
            elif self._in_outage:
                # The filter may jump to this fix, so there is a keyframe before and after it.
                self.kalman.advance(interval._replace(measurement=None), record.settings)
                self._add_keyframe(record)
                interval = interval._replace(steps=(), duration_s=0.0, is_resting=False, aids=())
        outcome = self.kalman.advance(interval, record.settings)
        ends_outage = False
        if isinstance(outcome, Innovation) and outcome.verdict is not Verdict.REJECT:
            self._last_used_fix_ns = record.time_ns
            ends_outage, self._in_outage = self._in_outage, False
        if ends_outage or is_last or record.time_ns >= self._due_ns:
            self._add_keyframe(record, ends_outage)

    def _records_ahead(self, first: int) -> Iterator[LiveRecord]:
        """Yields the records of the next ``LOOK_AHEAD_S``, and stops at an outage."""
        first_ns = last_fix_ns = self._leg[first].time_ns
        for index in range(first, self._last + 1):
            record = self._leg[index]
            is_silent = 1e-9 * (record.time_ns - last_fix_ns) > COASTING_AFTER_S
            if is_silent or 1e-9 * (record.time_ns - first_ns) > LOOK_AHEAD_S:
                return
            last_fix_ns = record.time_ns if record.fix else last_fix_ns
            yield record

    def _add_keyframe(self, record: LiveRecord, ends_outage: bool = False) -> None:
        kalman = self.kalman
        state, (rows, covariance) = CoreState.of(kalman), kalman.output_covariance()
        if not math.hypot(*state.motion.position_m, covariance.trace()) < OUT_OF_RANGE:
            raise ArithmeticError("the estimate is out of range")
        keyframe = Keyframe.from_live(record)._replace(
            state=state,
            covariance=covariance,
            nearest_fix_s=1e-9 * (record.time_ns - self._last_used_fix_ns),
            has_world_position=self._has_world_position,
            is_dead_reckoned=not self._has_world_position,
            is_heading_unknown=self._has_world_position
            and (kalman.is_heading_unknown or record.keeps_failing),
        )
        operations = kalman.pop_operations()
        transition = ErrorTransition.of(operations, self._states) if self._states else None
        self._out.append(
            FilteredKeyframe(keyframe, rows, kalman.offsets(), transition, ends_outage)
        )
        self._states, self._due_ns = kalman.layout.size, record.time_ns + SPACING_NS
