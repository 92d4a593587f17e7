"""The fourth pass: the adjoint runs back over the knots, and gives each the later evidence."""

import math
from collections.abc import Iterator

import numpy as np

from ...estimator.observer.gain_laws import UNKNOWN_HEADING_RAD2
from ...estimator.states import ATTITUDE, HEADING, INERTIAL, MOTION, POSITION, VELOCITY
from ...geometry.rotation import Array
from ...navigation.predictor import OUT_OF_RANGE, UNKNOWN_COVARIANCE, unplaced
from .adjoint import Adjoint
from .forward import SPACING_NS, Filtered, Knot
from .offsets import YAW_AT
from .refilter import CORE
from .tape import Tape

JOIN_SQUARE = 100.0  # ten deviations: no filter is that overconfident, so the fixes have stepped
SAME_ATTITUDE_SQUARE = 16.0  # chi-square with three degrees of freedom exceeds it once in 900
LEAST_SHARE = 1e-10  # of the filter's variance: a smaller remainder is rounding

_ATTITUDE = INERTIAL.at[ATTITUDE]
_WITHOUT_BIASES = np.ix_(*[[*range(MOTION.stop), *range(CORE, CORE + YAW_AT + 1)]] * 2)
_TRANSLATION = frozenset(INERTIAL.indices(VELOCITY, POSITION))


def smooth_backward(filtered: Tape[Filtered]) -> Iterator[Knot]:
    """The knots in the light of the whole leg, from the last to the first."""
    later: Knot | None = None
    adjoint: Adjoint | None = None
    next_fix_ns, is_joined = math.inf, False
    for knot, rows, offsets, link, ends_outage in reversed(filtered):
        if rows is None or offsets is None:
            later, adjoint = None, None
            yield _marked(knot)
            continue
        is_last = adjoint is None
        adjoint = adjoint or Adjoint.zero(rows.shape[1])
        if later and (is_joined or is_last) and later.time_ns == knot.time_ns and knot.is_placed:
            adjoint = _joined(adjoint, knot, rows, later, with_attitude=is_last)
        later = _smoothed(knot, rows, adjoint)

        if knot.from_fix_s < 1e-9 * SPACING_NS:
            next_fix_ns = knot.time_ns
        offsets = offsets._replace(values=offsets.values + rows[CORE:].dot(adjoint.gradient))
        motion, covariance = offsets.removed(later.state.motion, later.covariance[_WITHOUT_BIASES])
        yield _marked(
            later._replace(
                state=later.state._replace(motion=motion),
                covariance=covariance,
                from_fix_s=min(knot.from_fix_s, 1e-9 * (next_fix_ns - knot.time_ns)),
                mounting_yaw_rad=math.atan(offsets.values[YAW_AT]),
            )
        )
        adjoint = link.before(adjoint) if link else None
        is_joined = bool(link and ends_outage and link.widened & _TRANSLATION)


def _smoothed(knot: Knot, rows: Array, adjoint: Adjoint) -> Knot:
    taken = rows.dot(adjoint.curvature).dot(rows.T)
    covariance = knot.covariance - 0.5 * (taken + taken.T)
    least = LEAST_SHARE * knot.covariance.diagonal()
    if not (covariance.diagonal() >= least).all():
        covariance = np.diag(np.maximum(np.abs(covariance.diagonal()), least))
    state = knot.state.plus(rows[:CORE].dot(adjoint.gradient))
    return knot._replace(state=state, covariance=covariance)


def _joined(adjoint: Adjoint, knot: Knot, rows: Array, later: Knot, with_attitude: bool) -> Adjoint:
    """The filter let go of its past here, but the vehicle did not jump."""
    earlier = _smoothed(knot, rows, adjoint)
    residual, R = later.state.minus(earlier.state)[MOTION], later.covariance[MOTION, MOTION].copy()
    turn_rad, S = residual[_ATTITUDE], (later.covariance + earlier.covariance)[_ATTITUDE, _ATTITUDE]
    agrees = turn_rad @ np.linalg.solve(S, turn_rad) < SAME_ATTITUDE_SQUARE
    if not (with_attitude and agrees and not later.is_blind):
        residual[_ATTITUDE] = R[_ATTITUDE] = R[:, _ATTITUDE] = 0.0
        R[_ATTITUDE, _ATTITUDE] = OUT_OF_RANGE * np.eye(ATTITUDE.size)
    joined = adjoint.observing(rows[MOTION], residual, R, JOIN_SQUARE)
    if not with_attitude or agrees:
        return joined
    # A fault of the IMU lies between the two. The later position will not move, so this meets it.
    left = later.state.minus(_smoothed(knot, rows, joined).state)[MOTION]
    R = np.diag(np.repeat([OUT_OF_RANGE, OUT_OF_RANGE, 0.0], 3))
    return joined._replace(gradient=joined.observing(rows[MOTION], left, R, JOIN_SQUARE).gradient)


def _marked(knot: Knot) -> Knot:
    """With the covariance that the live output gives where it does not know."""
    if not knot.inputs_make_sense:
        return knot._replace(covariance=UNKNOWN_COVARIANCE)
    if knot.is_dead_reckoned:
        return knot._replace(covariance=unplaced(knot.covariance, knot.state.motion.velocity_mps))
    if not knot.is_blind:
        return knot
    covariance = knot.covariance.copy()
    covariance[HEADING, HEADING] = UNKNOWN_HEADING_RAD2
    return knot._replace(covariance=covariance)
