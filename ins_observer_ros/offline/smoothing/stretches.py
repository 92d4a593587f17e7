"""The second pass: runs a filter backward in time, to find initial conditions for the third.

The backward filter starts where a live one had converged. It stops at the start of the leg, where
it loses the heading, or where a live filter predicts the fixes better. Only an earlier live filter
or one with a different attitude is compared. The records between two such stops are a stretch, over
which one filter can run forward without a restart.
"""

import math
from collections.abc import Generator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...estimator.gate import Innovation
from ...estimator.interval import TimedAid
from ...estimator.measurements import Aid, Position
from ...estimator.states import ATTITUDE, HEADING, VELOCITY, Linearisation, State
from ...geometry import rotation as rot
from ...geometry.rotation import Vector
from ...geometry.strapdown import integrate
from ...navigation.predictor import FOUND_BELOW_RAD
from .offline_filter import MAX_HEADING_RAD2, InitialConditions, OfflineFilter, reversed_interval
from .recording import SETTLE_S, Leg, LiveRecord

# The initial conditions come from data that the filter will use again, so their covariance is
# inflated. The factor is empirical.
INITIAL_INFLATION = 4.0
# The backward filter has met a fault if it misses ten fixes by nearly three times as much as the
# live one.
MAX_LOG_DEFICIT = 10.0
MIN_MISS_SD = 0.1  # Misses under this share of a fix's deviation count as equally good.
# Over one second, these allow for slip and for a scale that is not yet estimated.
RECKONED_SD_MPS, RECKONED_SHARE = 0.1, 0.05


class FilterStretch(NamedTuple):
    """A range of records. Without initial conditions, the live estimate is used for it."""

    first: int
    last: int
    initial: InitialConditions | None
    source: int | None = None
    """The index of the record from which the backward filter started."""


@dataclass
class _ReckonedVelocity(Aid):
    """The live velocity in the IMU's axes. It replaces the aids, which cannot run backward."""

    is_body_velocity = True
    velocity_imu_mps: Vector

    def linearise(self, state: State, h_s: float) -> Linearisation:
        q, velocity_mps, _ = state.motion
        R_imu_world = rot.to_matrix(q).T
        residual_mps = rot.subtract(self.velocity_imu_mps, rot.rotate(rot.inverse(q), velocity_mps))
        jacobian = {ATTITUDE: R_imu_world.dot(rot.skew(velocity_mps)), VELOCITY: R_imu_world}
        sd_mps = RECKONED_SD_MPS + RECKONED_SHARE * math.hypot(*velocity_mps)
        return Linearisation(residual_mps, jacobian, [sd_mps**2 / h_s] * VELOCITY.size)


def find_stretches(leg: Leg) -> Generator[None, None, list[FilterStretch]]:
    """Returns the stretches in time order. It yields so that the caller can report progress."""
    stretches, last = list[FilterStretch](), len(leg) - 1
    for is_heading_unknown in (False, True):
        for index in reversed(leg.start_indices):
            is_usable = 0 < index <= last and leg[index].has_world_position
            initial = leg[index].initial if is_usable else None
            if initial and initial.is_heading_unknown == is_heading_unknown:
                first, initial = yield from _filter_backward(leg, index, initial)
                if first < index:
                    stretches.append(FilterStretch(first, last, initial, index))
                    last = first
    if leg.start_indices and leg.start_indices[0] < last and not leg[last].has_world_position:
        # No fix follows this dead reckoning, so it keeps the live estimate's origin.
        first = leg.start_indices[0]
        stretches.append(FilterStretch(first, last, leg[first].initial))
        last = first
    if last or not stretches:
        stretches.append(FilterStretch(0, last, None))
    return stretches[::-1]


def _filter_backward(
    leg: Leg, index: int, initial: InitialConditions
) -> Generator[None, None, tuple[int, InitialConditions]]:
    """Returns the index at which the stretch starts, and the initial conditions there."""
    later = leg[index]
    kalman, run = OfflineFilter(_inflated(initial).reversed(), later.settings), later.run
    first, found, lead, last_aided_ns = index, kalman.as_initial_conditions(), 0.0, later.time_ns
    while index and lead > -MAX_LOG_DEFICIT and 1e-9 * (last_aided_ns - later.time_ns) < SETTLE_S:
        index -= 1
        record = leg[index]
        interval = reversed_interval(later.interval, record.fix)
        if record.is_dead_reckoned and record.run and interval.steps:
            interval = interval._replace(aids=(TimedAid(_reckoned(record), interval.duration_s),))
        try:
            outcome = kalman.advance(interval, later.settings)
        except (ArithmeticError, ValueError):
            break
        if not (initial.is_heading_unknown or kalman.heading_variance_rad2 < FOUND_BELOW_RAD**2):
            break
        # The live filter that gave the start is compared too, if it ran on through a fault.
        differs = record.run != run or record.contradicts(kalman.motion.q)
        is_comparable = record.has_world_position and not initial.is_heading_unknown
        has_rival = is_comparable and record.run and differs
        if not (has_rival and record.has_heading):
            lead = 0.0
        elif record.fix and isinstance(outcome, Innovation):
            lead += _log_miss_ratio(outcome, record.fix, leg[index - 1], record)
        if lead >= 0.0 and (record.fix or interval.aids):
            last_aided_ns = record.time_ns
        if lead >= 0.0 and (record.fix or not record.has_world_position or not index):
            first, found, lead = index, kalman.as_initial_conditions(), 0.0
        later = record
        yield None
    return first, _inflated(found.reversed())


def _reckoned(record: LiveRecord) -> _ReckonedVelocity:
    q, velocity_mps, _ = record.state.motion
    return _ReckonedVelocity(rot.scaled(rot.rotate(rot.inverse(q), velocity_mps), -1.0))


def _log_miss_ratio(
    ours: Innovation, fix: Position, before: LiveRecord, record: LiveRecord
) -> float:
    """The logarithm of the live filter's miss of a fix, divided by the backward filter's."""
    (motion, gyro_bias, accel_bias), interval = before.state, record.interval
    q, _, position_m = integrate(
        motion, interval.steps, gyro_bias, accel_bias, interval.gravity_mps2
    )
    theirs_m = rot.subtract(fix.position_m, rot.add(position_m, rot.rotate(q, fix.lever_m)))
    floor_m = MIN_MISS_SD * math.sqrt(min(fix.variance_m2))
    return math.log(math.hypot(*theirs_m[:2], floor_m) / math.hypot(*ours.residual_m[:2], floor_m))


def _inflated(initial: InitialConditions) -> InitialConditions:
    scales = np.full(len(initial.covariance), math.sqrt(INITIAL_INFLATION))
    most = math.sqrt(MAX_HEADING_RAD2 / initial.covariance[HEADING, HEADING])
    scales[HEADING] = min(1.0 if initial.is_heading_unknown else scales[HEADING], most)
    return initial._replace(covariance=np.outer(scales, scales) * initial.covariance)
