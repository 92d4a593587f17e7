"""The fourth pass: propagates the adjoint backward, and corrects each keyframe with it."""

import math
from collections.abc import Iterator

import numpy as np

from ...estimator.observer.gain_laws import UNKNOWN_HEADING_RAD2
from ...estimator.states import ATTITUDE, HEADING, INERTIAL, MOTION, POSITION, VELOCITY
from ...geometry.rotation import Array
from ...navigation.predictor import OUT_OF_RANGE, UNKNOWN_COVARIANCE, with_unknown_origin
from .adjoint import Adjoint
from .disk_list import DiskList
from .forward import SPACING_NS, FilteredKeyframe, Keyframe
from .offline_filter import CORE_SIZE
from .offsets import YAW_AT

MAX_JOIN_NIS = 100.0  # Beyond ten deviations, the cause is a jump of the fixes and not the filter.
SAME_ATTITUDE_NIS = 16.0  # Chi-square with three degrees of freedom exceeds this once in 900.
MIN_VARIANCE_SHARE = 1e-10  # A smaller share of the filter's variance is a rounding error.

_ATTITUDE = INERTIAL.at[ATTITUDE]
_WITHOUT_BIASES = np.ix_(*[[*range(MOTION.stop), *range(CORE_SIZE, CORE_SIZE + YAW_AT + 1)]] * 2)
_TRANSLATION = frozenset(INERTIAL.indices(VELOCITY, POSITION))


def smooth_backward(filtered: DiskList[FilteredKeyframe]) -> Iterator[Keyframe]:
    """Yields the smoothed keyframes, from the last to the first."""
    later: Keyframe | None = None
    adjoint: Adjoint | None = None
    next_fix_ns, is_joined = math.inf, False
    for keyframe, rows, offsets, transition, ends_outage in reversed(filtered):
        if rows is None or offsets is None:
            later, adjoint = None, None
            yield _with_unknowns(keyframe)
            continue
        is_last = adjoint is None
        adjoint = adjoint or Adjoint.zero(rows.shape[1])
        may_join = (is_joined or is_last) and keyframe.has_world_position
        if may_join and later and later.time_ns == keyframe.time_ns:
            adjoint = _joined(adjoint, keyframe, rows, later, with_attitude=is_last)
        later = _smoothed(keyframe, rows, adjoint)

        if keyframe.nearest_fix_s < 1e-9 * SPACING_NS:
            next_fix_ns = keyframe.time_ns
        offsets = offsets._replace(values=offsets.values + rows[CORE_SIZE:].dot(adjoint.gradient))
        motion, covariance = offsets.applied_to(
            later.state.motion, later.covariance[_WITHOUT_BIASES]
        )
        yield _with_unknowns(
            later._replace(
                state=later.state._replace(motion=motion),
                covariance=covariance,
                nearest_fix_s=min(keyframe.nearest_fix_s, 1e-9 * (next_fix_ns - keyframe.time_ns)),
                mounting_yaw_rad=math.atan(offsets.values[YAW_AT]),
            )
        )
        adjoint = transition.before(adjoint) if transition else None
        is_joined = bool(transition and ends_outage and transition.inflated & _TRANSLATION)


def _smoothed(keyframe: Keyframe, rows: Array, adjoint: Adjoint) -> Keyframe:
    taken = rows.dot(adjoint.curvature).dot(rows.T)
    covariance = keyframe.covariance - 0.5 * (taken + taken.T)
    least = MIN_VARIANCE_SHARE * keyframe.covariance.diagonal()
    if not (covariance.diagonal() >= least).all():
        covariance = np.diag(np.maximum(np.abs(covariance.diagonal()), least))
    state = keyframe.state.plus(rows[:CORE_SIZE].dot(adjoint.gradient))
    return keyframe._replace(state=state, covariance=covariance)


def _joined(
    adjoint: Adjoint, keyframe: Keyframe, rows: Array, later: Keyframe, with_attitude: bool
) -> Adjoint:
    """Joins the two sides of a filter's reset, where the true motion is continuous.

    The smoothed state after the reset is used as a measurement of the state before it.
    """
    earlier = _smoothed(keyframe, rows, adjoint)
    residual, R = later.state.minus(earlier.state)[MOTION], later.covariance[MOTION, MOTION].copy()
    turn_rad, S = residual[_ATTITUDE], (later.covariance + earlier.covariance)[_ATTITUDE, _ATTITUDE]
    agrees = turn_rad @ np.linalg.solve(S, turn_rad) < SAME_ATTITUDE_NIS
    if not (with_attitude and agrees and not later.is_heading_unknown):
        residual[_ATTITUDE] = R[_ATTITUDE] = R[:, _ATTITUDE] = 0.0
        R[_ATTITUDE, _ATTITUDE] = OUT_OF_RANGE * np.eye(ATTITUDE.size)
    joined = adjoint.with_measurement(rows[MOTION], residual, R, MAX_JOIN_NIS)
    if not with_attitude or agrees:
        return joined
    # An IMU fault lies between the two sides. The later position is final, so the earlier one is
    # moved to it.
    left = later.state.minus(_smoothed(keyframe, rows, joined).state)[MOTION]
    R = np.diag(np.repeat([OUT_OF_RANGE, OUT_OF_RANGE, 0.0], 3))
    moved = joined.with_measurement(rows[MOTION], left, R, MAX_JOIN_NIS)
    return joined._replace(gradient=moved.gradient)


def _with_unknowns(keyframe: Keyframe) -> Keyframe:
    """Gives the unknown states the same covariance as the live output does."""
    if not keyframe.inputs_make_sense:
        return keyframe._replace(covariance=UNKNOWN_COVARIANCE)
    if keyframe.is_dead_reckoned:
        return keyframe._replace(
            covariance=with_unknown_origin(keyframe.covariance, keyframe.state.motion.velocity_mps)
        )
    if not keyframe.is_heading_unknown:
        return keyframe
    covariance = keyframe.covariance.copy()
    covariance[HEADING, HEADING] = UNKNOWN_HEADING_RAD2
    return keyframe._replace(covariance=covariance)
