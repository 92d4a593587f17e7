"""The third pass: a filter runs forward over a stretch, and notes what its adjoint will need."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from ...estimator.gate import Innovation, Verdict
from ...geometry.rotation import Array, Vector
from ...navigation.predictor import COASTING_AFTER_S, OUT_OF_RANGE
from .adjoint import Link
from .imu_errors import CalibratingFilter
from .offsets import Offsets
from .outage import HINDSIGHT_S, misleading_fixes
from .recording import Leg, Record
from .refilter import Inertial, Seed
from .stretches import Stretch
from .tape import Tape
from .tuning import FIRST_ROUNDS, LATER_ROUNDS, tune

SPACING_NS = 150_000_000  # cost only: a knot at each fix up to 6 Hz
WINDOW_NS = 60_000_000_000  # enough fixes for the IMU's noise, and short enough to follow it


class Knot(NamedTuple):
    """The estimate at one moment."""

    time_ns: int
    state: Inertial
    covariance: Array
    """Of the motion."""
    gravity_mps2: Vector
    from_fix_s: float
    """To the nearest fix that was used."""
    is_placed: bool
    is_dead_reckoned: bool
    is_blind: bool
    inputs_make_sense: bool
    mounting_yaw_rad: float = 0.0

    @classmethod
    def live(cls, record: Record) -> "Knot":
        return cls(
            record.time_ns,
            record.state,
            record.covariance,
            record.interval.gravity_mps2,
            record.since_fix_s,
            record.is_placed,
            record.is_dead_reckoned,
            record.keeps_failing,
            record.inputs_make_sense,
        )


class Filtered(NamedTuple):
    """A knot before smoothing. A stretch's first has no link, and a live one only its knot."""

    knot: Knot
    """Its covariance is of all the states that the output shows, with the offsets last."""
    rows: Array | None = None
    """Their covariance with all the filter's states."""
    offsets: Offsets | None = None
    link: Link | None = None
    """From the knot before."""
    ends_outage: bool = False


def filter_forward(leg: Leg, stretch: Stretch, out: Tape[Filtered]) -> Iterator[int]:
    """Yields the index of each record that is done. Where it fails, the live estimate stands."""
    first, last, seed, source = stretch
    done, count = first, len(out)
    try:
        if seed:
            run = _Run(leg, stretch, seed, out)
            for window in _windows(leg, first + 1, last):
                rounds = FIRST_ROUNDS if done == first else LATER_ROUNDS
                tune(run.kalman, window, rounds)
                for record in window:
                    run.take(done + 1, record)
                    done += 1
                    if done == source and record.contradicts(run.kalman.motion.q):
                        # The way back and forth has led through a fault.
                        out.truncate(count)
                        yield from filter_forward(leg, Stretch(first, done, None), out)
                        yield from filter_forward(leg, Stretch(done, last, record.seed), out)
                        return
                    yield done
            return
    except (ArithmeticError, ValueError):
        pass
    for index in range(done, last + 1):
        out.append(Filtered(Knot.live(leg[index])))
        yield index


def _windows(leg: Leg, first: int, last: int) -> Iterator[list[Record]]:
    """The last one takes in what is too short to be a window of its own."""
    window: list[Record] = []
    last_ns = leg[last].time_ns
    for index in range(first, last + 1):
        window.append(record := leg[index])
        is_full = min(record.time_ns - window[0].time_ns, last_ns - record.time_ns) > WINDOW_NS
        if is_full or index == last:
            yield window
            window = []


class _Run:
    def __init__(self, leg: Leg, stretch: Stretch, seed: Seed, out: Tape[Filtered]) -> None:
        record = leg[stretch.first]
        self.kalman = CalibratingFilter(seed, record.settings)
        self._leg, self._last, self._out = leg, stretch.last, out
        self._is_placed = leg[stretch.last].is_placed
        self._used_ns = self._heard_ns = record.time_ns if record.fix else -math.inf
        self._states = self._due_ns = self._misleading = 0
        self._in_outage = False
        self._add_knot(record)

    def take(self, index: int, record: Record) -> None:
        interval, is_last = record.interval, index == self._last
        if record.fix:
            if 1e-9 * (record.time_ns - self._heard_ns) > COASTING_AFTER_S:
                self._in_outage = True
                self._misleading = misleading_fixes(self.kalman, list(self._ahead(index)))
            self._heard_ns = record.time_ns
            # A fix between two stretches belongs to the later one.
            if self._misleading or (is_last and index + 1 < len(self._leg)):
                interval = interval._replace(measurement=None)
                self._misleading = max(self._misleading - 1, 0)
            elif self._in_outage:  # the filter may jump to this fix, so it gets a knot on each side
                self.kalman.advance(interval._replace(measurement=None), record.settings)
                self._add_knot(record)
                interval = interval._replace(steps=(), duration_s=0.0, is_resting=False, aids=())
        outcome = self.kalman.advance(interval, record.settings)
        ends_outage = False
        if isinstance(outcome, Innovation) and outcome.verdict is not Verdict.REJECT:
            self._used_ns, ends_outage, self._in_outage = record.time_ns, self._in_outage, False
        if ends_outage or is_last or record.time_ns >= self._due_ns:
            self._add_knot(record, ends_outage)

    def _ahead(self, first: int) -> Iterator[Record]:
        """As far as ``HINDSIGHT_S``, and no further than the next outage."""
        first_ns = heard_ns = self._leg[first].time_ns
        for index in range(first, self._last + 1):
            record = self._leg[index]
            is_silent = 1e-9 * (record.time_ns - heard_ns) > COASTING_AFTER_S
            if is_silent or 1e-9 * (record.time_ns - first_ns) > HINDSIGHT_S:
                return
            heard_ns = record.time_ns if record.fix else heard_ns
            yield record

    def _add_knot(self, record: Record, ends_outage: bool = False) -> None:
        kalman = self.kalman
        state, (rows, covariance) = Inertial.of(kalman), kalman.shown_covariance()
        if not math.hypot(*state.motion.position_m, covariance.trace()) < OUT_OF_RANGE:
            raise ArithmeticError("the estimate is out of range")
        knot = Knot.live(record)._replace(
            state=state,
            covariance=covariance,
            from_fix_s=1e-9 * (record.time_ns - self._used_ns),
            is_placed=self._is_placed,
            is_dead_reckoned=not self._is_placed,
            is_blind=self._is_placed and (kalman.is_blind or record.keeps_failing),
        )
        trail = kalman.take_trail()
        link = Link.of(trail, self._states) if self._states else None
        self._out.append(Filtered(knot, rows, kalman.offsets(), link, ends_outage))
        self._states, self._due_ns = kalman.layout.size, record.time_ns + SPACING_NS
