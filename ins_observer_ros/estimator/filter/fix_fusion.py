"""The update with a fix: z = p + R lever. Its innovations also give the noise levels."""

import math

import numpy as np

from ...geometry import rotation as rot
from ...geometry.rotation import Array, Vector, add
from ..gate import Gate, Innovation, Verdict, nis_per_axis
from ..measurements import Position
from ..states import FIX_DELAY, INERTIAL, POSITION, UP, VELOCITY
from . import noise
from .covariance import Update
from .inertial import MAX_NIS, InertialFilter

JUMP_NIS = 12.0  # Chi-square with three degrees of freedom exceeds this once in 135 fixes.
# After an outage, the position is reset if its deviation is beyond the linear range. That range is
# the first value, plus the second in deviations of the fixes.
LINEAR_RANGE_M, LINEAR_RANGE_SD = 200.0, 10.0
JUMP_SD_SHARE = 0.5  # After a jump of the fixes, either side is as likely to be right.
# After a reset that follows a drift, the velocity's deviation is the first value, plus the second
# times the speed that explains the drift. Both are empirical.
RESET_SPEED_MPS, RESET_SPEED_FACTOR = 1.0, 3.0

_FIX_DELAY = INERTIAL.at[FIX_DELAY].start


class FixFusion(InertialFilter):
    gate = Gate()
    _has_had_fix = False
    _jump_m2: Array | None = None
    """After a jump of the fixes, this variance allows for the earlier fixes having been right."""

    def observe_position(self, fix: Position) -> Innovation:
        if fix.shift_s != self.fix_shift_s:
            self._shift_fixes(fix.shift_s)
        self._has_had_fix = True
        (x, y, z), jacobian, (east, north, up), _ = fix.linearise(self.state, self.since_fix_s)
        H = self.layout.matrix(jacobian, POSITION.size)
        if up == math.inf:
            H[UP], z, up = 0.0, 0.0, self._fix_variance_m2[UP]
        white = self.noise.variances[noise.WHITE]
        variances, residual_m = np.zeros((noise.SOURCES, POSITION.size)), np.array((x, y, z))
        variances[noise.WHITE] = white * east, white * north, white * up
        update = Update(self._covariance, H, residual_m, variances)
        self.log_likelihood += update.log_likelihood(MAX_NIS)

        # However smooth the fixes have been, one within its reported deviation is no outlier.
        s_x, s_y, s_z = update.S.diagonal().tolist()
        mean_nis = 2.0 * nis_per_axis((x, y, z), (s_x + east, s_y + north, s_z + up))
        is_jump = self.gate.is_jump
        verdict, self.gate = self.gate.judge((x, y, z), mean_nis, self.since_fix_s)
        if s_x > LINEAR_RANGE_M**2 + LINEAR_RANGE_SD**2 * white * east:
            verdict, self.gate, is_jump = Verdict.RESET, Gate(), False
        if verdict is Verdict.USE:
            self._learn_noise(update)
            if (excess := update.nis / JUMP_NIS - 1.0) > 0.0:
                # A receiver's solution sometimes jumps. The inflation keeps that out of the other
                # states.
                self._inflate({POSITION: (excess * s_x, excess * s_y, excess * s_z)})
                update = Update(self._covariance, H, residual_m, variances)
            self._correct_and_detect_bias_step(update)
        elif verdict is Verdict.RESET:
            self._reset_position((x, y, z), (east, north, up), keep_velocity=is_jump)
        if verdict is not Verdict.REJECT:
            self._fix_variance_m2, self.since_used_fix_s = (east, north, up), 0.0
        self.since_fix_s = 0.0
        return Innovation((x, y, z), (s_x, s_y, s_z), verdict)

    def _shift_fixes(self, shift_s: float) -> None:
        """With a longer delay taken off the fixes' times, the position state has to move ahead."""
        if self._has_had_fix:
            later_m = rot.scaled(self.motion.velocity_mps, shift_s - self.fix_shift_s)
            self.motion = self.motion._replace(position_m=add(self.motion.position_m, later_m))
        elif not self._values[_FIX_DELAY]:
            self._values = self._values.copy()
            self._values[_FIX_DELAY] = shift_s
        self.fix_shift_s = shift_s

    def _reset_position(
        self, innovation_m: Vector, variance_m2: Vector, keep_velocity: bool
    ) -> None:
        """Moves the position to the fix, and does not change the attitude or the biases."""
        self._inflate({POSITION: variance_m2}, reset=True)
        if keep_velocity:
            self._jump_m2 = JUMP_SD_SHARE**2 * np.square(innovation_m)
        else:
            coasted_s = max(self.since_used_fix_s, 1.0)
            speed_mps = RESET_SPEED_FACTOR * math.hypot(*innovation_m) / coasted_s
            self._inflate({VELOCITY: [RESET_SPEED_MPS**2 + speed_mps**2] * 3}, reset=True)
        self.motion = self.motion._replace(position_m=add(self.motion.position_m, innovation_m))

    def _learn_noise(self, update: Update) -> None:
        score, information = update.score_and_information()
        for source, pinned in zip((noise.GYRO, noise.ACCEL), self._given_imu_noise, strict=True):
            if pinned:
                score[source] = information[source] = information[:, source] = 0.0
        learnt = slice(noise.OTHER)
        self.noise = self.noise.after_fix(
            score[learnt], information[learnt, learnt], self.since_fix_s
        )
