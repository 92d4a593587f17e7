"""The update with an interval's aids. Each is gated alone, and all are fused in one update.

    innovation = H error + noise,    NIS = innovation^T (H P H^T + R)^-1 innovation

An aid from within the interval is predicted from the state integrated back to its time.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...geometry import rotation as rot
from ...geometry.geodesy import STANDARD_GRAVITY_MPS2
from ...geometry.rotation import Array
from ...geometry.strapdown import Motion, Step, integrate
from ..gate import MAX_AGE_S
from ..interval import AidInnovation, Interval, TimedAid
from ..measurements import Aid
from ..states import (
    ATTITUDE,
    FIX_WANDER,
    GYRO_BIAS,
    HEADING,
    INERTIAL,
    MOTION,
    MOUNTING_YAW,
    POSITION,
    UP,
    VELOCITY,
    Assignment,
    Block,
    Linearisation,
    State,
    column,
)
from . import noise
from . import process_model as model
from .covariance import Update, determinant, inverse
from .inertial import MAX_NIS, InertialFilter

MISSED_MPS = 1.0  # An IMU at 100 Hz misses this much of a shock of 10 g between two samples.
SLIP_S = 1.0  # Wheels that disagree with the IMU by more, and for longer, are taken to be right.
# With these, a tilt error passes the gate after two jumps in a row.
TILT_SHARE, MAX_TILT_RAD = 0.25, 0.05
# A robot steers by its dead-reckoned pose, which must not jump by the robot's width.
MAX_POSITION_JUMP_M = 0.5

_POSITION, _GYRO_BIAS = INERTIAL.at[POSITION], INERTIAL.at[GYRO_BIAS]


class LastAid(NamedTuple):
    innovation: AidInnovation
    rejected_for_s: float = 0.0
    rejected_at_s: float = math.inf
    """The filter's age when the present run of rejections began."""


class _Rows(NamedTuple):
    """An accepted aid's part of the stacked update."""

    source: str
    H: Array
    residual: Array
    variances: Array


class AidFusion(InertialFilter):
    innovations: tuple[AidInnovation, ...] = ()
    """The innovations of the last interval's aids."""
    last_aids: Mapping[str, LastAid] = {}
    _odometry_s = -math.inf
    """The filter's age when odometry last confirmed its velocity."""

    def rejects(self, source: str) -> bool:
        return source in self.last_aids and not self.last_aids[source].innovation.is_fused

    def keeps_rejecting(self, source: str) -> bool:
        """Whether it rejected the last two samples. A single one may be an outlier or a jump."""
        last = self.last_aids.get(source)
        return last is not None and last.rejected_for_s > last.innovation.period_s

    def _fuse_aids(self, aids: Sequence[TimedAid], interval: Interval) -> None:
        stack: list[_Rows] = []
        for aid, h_s, age_s in aids:
            if aid.has_anchors and any(rows.source == aid.source for rows in stack):
                self._fuse(stack)  # The second sample may move the states of the first.
                stack = []
            if aid.is_body_velocity:
                self._since_body_velocity_s = 0.0
                self._add_fix_wander()
            innovation, rows = self._screen_aid(aid, h_s, age_s, interval)
            self.innovations += (innovation,)
            if rows and innovation.nis >= MAX_NIS:  # Its earlier sample is from before the jump.
                stack = [each for each in stack if each.source != aid.source]
            stack += [rows] if rows else []
        if stack:
            self._fuse(stack)

    def _screen_aid(
        self, aid: Aid, h_s: float, age_s: float, interval: Interval
    ) -> tuple[AidInnovation, _Rows | None]:
        state = self._state_before(age_s, interval) if age_s and interval.steps else self.state
        last, rows = self.last_aids.get(aid.source), None
        _, rejected_for_s, rejected_at_s = last or (None, 0.0, math.inf)
        carried = aid.carried(state, last.innovation.aid) if last else None
        if carried is None and self._assign_at(aid.anchors(state), age_s):
            innovation = AidInnovation(aid, h_s, True)
        else:
            if self._assign_at(carried or (), age_s):
                values = state.values + [0.0] * (self.layout.size - state.layout.size)
                for block, value, _, _ in carried or ():
                    values[self.layout.at[block]] = value
                state = state._replace(layout=self.layout, values=values)
            innovation, rows = self._test_and_inflate(aid, state, age_s, h_s, rejected_for_s)
        if innovation.is_fused:
            last = LastAid(innovation)
        else:
            last = LastAid(innovation, rejected_for_s + h_s, min(rejected_at_s, self.age_s))
            if last.rejected_for_s > aid.patience_s:
                self._assign_at(aid.anchors(state), age_s)
        self.last_aids = {**self.last_aids, aid.source: last}
        return innovation, rows

    def _test_and_inflate(
        self, aid: Aid, state: State, age_s: float, h_s: float, rejected_for_s: float
    ) -> tuple[AidInnovation, _Rows | None]:
        linearised = aid.linearise(state, h_s)
        if linearised is None:
            return AidInnovation(aid, h_s, False), None
        jacobian = linearised.jacobian
        if aid.measured_block is VELOCITY:
            jacobian = self._use_first_estimates(jacobian)
        self._add_blocks(jacobian)
        residual, variances = np.array(linearised.residual), np.array(linearised.variances)
        H = self._matrix(jacobian, len(residual), age_s, aid.measured_block is VELOCITY)
        if age_s and self._transition:
            # The process noise since the sample's time is an error in its prediction.
            F, _, added, step_s = self._transition
            variances += age_s / step_s * np.square(H[:, : len(F)]).dot(np.add.reduce(added))
        rows = _Rows(aid.source, H, residual, variances)
        nis, S = self._nis(rows)
        self.log_likelihood -= 0.5 * (min(nis, MAX_NIS) + math.log(determinant(S)))
        is_fused = nis < MAX_NIS or (
            self._inflate_for_jump(aid, linearised, h_s, rejected_for_s)
            and self._nis(rows)[0] < MAX_NIS
        )
        innovation = AidInnovation(
            aid, h_s, is_fused, linearised.residual, S.diagonal().tolist(), nis
        )
        if not is_fused:
            return innovation, None
        if aid.measured_block is GYRO_BIAS and self._would_jump_position(rows):
            bias_variances = self._covariance.total.diagonal()[_GYRO_BIAS].tolist()
            self._inflate({GYRO_BIAS: bias_variances}, reset=True)
        if aid.is_body_velocity and aid.measures_turns:
            self._odometry_s = self.age_s
        if linearised.repeats > 1.0:
            rows = rows._replace(variances=linearised.repeats * variances)
        return innovation, rows

    def _nis(self, rows: _Rows) -> tuple[float, Array]:
        """The NIS, and the innovation's covariance."""
        S = rows.H.dot(self._covariance.total).dot(rows.H.T)
        S.flat[:: len(S) + 1] += rows.variances
        return float(rows.residual.dot(inverse(S)).dot(rows.residual)), S

    def _fuse(self, stack: Sequence[_Rows]) -> None:
        self._correct_and_detect_bias_step(self._stacked(stack))

    def _stacked(self, stack: Sequence[_Rows]) -> Update:
        residual = np.concatenate([rows.residual for rows in stack])
        H, first = np.zeros((len(residual), self.layout.size)), 0
        variances = np.zeros((len(self._covariance.parts), len(residual)))
        for rows in stack:
            count, states = rows.H.shape  # The state may have grown since.
            H[first : first + count, :states] = rows.H
            variances[-1, first : first + count] = rows.variances
            first += count
        return Update(self._covariance, H, residual, variances)

    def _state_before(self, age_s: float, interval: Interval) -> State:
        biases, back = (self.gyro_bias_radps, self.accel_bias_mps2), list[Step]()
        left_s = age_s
        for step in reversed(interval.steps):
            gyro_radps = biases[0] if interval.is_resting else step[1:4]
            back.append((-min(step[0], left_s), *gyro_radps, *step[4:]))
            if (left_s := left_s - step[0]) < 0.0:
                break
        q, velocity_mps, position_m = integrate(self.motion, back, *biases, interval.gravity_mps2)
        assert self._transition is not None
        _, change, _, h_s = self._transition
        values = self._values.copy()
        values[: len(change)] -= age_s / h_s * change
        motion = Motion(q, velocity_mps, rot.add(position_m, values[_POSITION].tolist()))
        rate_radps = rot.subtract(back[-1][1:4], biases[0])
        return self._state_with(motion, rate_radps, values.tolist())

    def _matrix(
        self,
        jacobian: Mapping[Block, ArrayLike],
        rows: int,
        age_s: float,
        is_constrained: bool = False,
    ) -> Array:
        """The Jacobian by the errors ``age_s`` later: H F^(-age / h), to first order.

        With ``is_constrained``, the columns of the heading and the scales already refer to the
        interval's end, and are not changed.
        """
        H = self.layout.matrix(jacobian, rows)
        if age_s and self._transition:
            F, _, _, h_s = self._transition
            known = H[:, : len(F)]  # The state may have grown since.
            change = known.dot(F) - known
            if is_constrained:
                for i in (HEADING, *self.layout.scales):
                    change[:, i : i + 1] = 0.0
            known -= age_s / h_s * change
        return H

    def _assign_at(self, assignments: Sequence[Assignment], age_s: float = 0.0) -> bool:
        for each in assignments:
            self._add_blocks((each.block, *each.jacobian))
            self._assign(each, self._matrix(each.jacobian, each.block.size, age_s))
        return bool(assignments)

    def _would_jump_position(self, rows: _Rows) -> bool:
        """Whether this ZARU would move the dead-reckoned position too far.

        That can happen after a long drive. The bias is then corrected only for the future.
        """
        if not self.is_dead_reckoning:
            return False
        return math.hypot(*self._stacked([rows]).apply()[0][_POSITION]) > MAX_POSITION_JUMP_M

    def _use_first_estimates(self, parts: Mapping[Block, ArrayLike]) -> Mapping[Block, ArrayLike]:
        """Changes a body velocity's Jacobian so that the heading and the scale stay unobservable.

        For that, it has to be evaluated at the same velocity as the transition matrix. This is the
        first-estimates Jacobian of Huang, Mourikis and Roumeliotis. Missing blocks are also added.
        """
        jacobian = dict(parts)
        is_new = MOUNTING_YAW in jacobian and MOUNTING_YAW not in self.layout.at
        self._add_blocks(jacobian)
        if is_new and self.is_dead_reckoning:
            self._tie_heading_to_mounting()
        by_velocity, (x, y, z) = np.asarray(jacobian[VELOCITY]), self._uncorrected_mps
        jacobian[ATTITUDE] = by_velocity.dot(rot.skew((x, y, z)))
        for scale in [block for block in (*jacobian, *self.layout.blocks) if block.is_scale][:1]:
            jacobian[scale] = by_velocity.dot(column(x, y, z)) / -(1.0 + self.value(scale))
        return jacobian

    def _tie_heading_to_mounting(self) -> None:
        """The frame's x axis is the base's, so the IMU's yaw is as uncertain as its mounting."""
        rows = self.layout.identity[HEADING : HEADING + 1].copy()
        rows[0, self.layout.at[MOUNTING_YAW]] = -1.0
        self._covariance = self._covariance.assigned(slice(HEADING, HEADING + 1), rows, 0.0)
        errors = [0.0] * MOTION.stop
        errors[HEADING] = -self.value(MOUNTING_YAW)
        self._correct_motion(errors)

    def _inflate_for_jump(
        self, aid: Aid, linearised: Linearisation, h_s: float, rejected_for_s: float
    ) -> bool:
        """Inflates the covariance for a change that the IMU missed, and returns whether it did.

        Without the inflation, the change would be rejected or taken for a bias.
        """
        if aid.measured_block is None:
            return False
        error = np.zeros(self.layout.size)
        jump = np.dot(linearised.residual, linearised.jacobian[aid.measured_block])
        error[self.layout.at[aid.measured_block]] = jump
        if aid.measured_block is VELOCITY:
            jump_mps, fix_sd_m = math.hypot(*jump), math.sqrt(self._fix_variance_m2[0])
            fixes_resolve_it = self.since_used_fix_s < MAX_AGE_S and not self.is_dead_reckoning
            if fixes_resolve_it and fix_sd_m < jump_mps * SLIP_S:
                return False
            if self.age_s - self._odometry_s < MAX_AGE_S:
                return False
            if jump_mps > MISSED_MPS and rejected_for_s < SLIP_S and not self._is_resting:
                return False
            error[_POSITION] = (min(rejected_for_s, SLIP_S) + 0.5 * h_s) * jump
            if self._is_resting:
                # At rest, repeated jumps mean a tilt error. In motion, they may be wheels that lag.
                tilt_rad = TILT_SHARE * math.hypot(*jump[:UP]) / (STANDARD_GRAVITY_MPS2 * h_s)
                self._inflate({ATTITUDE: [min(tilt_rad, MAX_TILT_RAD) ** 2] * UP + [0.0]})
        self._covariance = self._covariance.inflated_along(error)
        return True

    def _add_fix_wander(self) -> None:
        """The state starts with its steady-state variance."""
        if FIX_WANDER not in self.layout.at:
            levels = self.noise_levels()
            walk = levels[noise.WALK] + 2.0 * model.DRIFT_MEMORY_S * levels[noise.DRIFT]
            self._assign_at(
                [Assignment(FIX_WANDER, (0.0, 0.0), {}, 0.5 * model.WANDER_MEMORY_S * walk)]
            )
