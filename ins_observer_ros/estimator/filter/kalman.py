"""The error-state Kalman filter: one step of it, and what is published of its state."""

import math

from ...geometry import rotation as rot
from ...geometry.rotation import ZERO, Array, Vector
from ..gate import Innovation
from ..interval import Interval, TimedAid
from ..measurements import CovarianceInflation, Position, ZeroVelocity
from ..settings import Settings
from ..states import (
    ATTITUDE,
    FIX_DELAY,
    HEADING,
    INERTIAL,
    LEVER,
    MOTION,
    MOUNTING_YAW,
    POSITION,
    VELOCITY,
    Block,
)
from .aid_fusion import AidFusion
from .fix_fusion import JUMP_SD_SHARE, FixFusion

SLOW_WORK_S = 1.0  # The slow adaptations are made only this often, to limit their cost.
JUMP_LIFE_S = 15.0  # An RTK float solution lasts about this long.
# Fixes that seem a little early more likely mean that the IMU is late, so their time is kept. In
# the IMU, a second-order low-pass at 10 Hz takes 0.02 s, and the transfer takes a little more.
IMU_LAG_S = 0.03
MIN_LEVER_M = 0.08  # A smaller offset is within the antenna's own size.
SIGNIFICANT_SD = 2.5  # Chance exceeds this once in 80, and then only a little is applied.

_POSITION, _LEVER = INERTIAL.at[POSITION], INERTIAL.at[LEVER]
_FIX_DELAY = INERTIAL.at[FIX_DELAY].start
_POSITION_INDICES = INERTIAL.indices(POSITION)
_ZERO_VELOCITY = ZeroVelocity()


def significant_part(value: float, variance: float) -> float:
    """Zero within ``SIGNIFICANT_SD`` deviations of zero, and tending to the value beyond that."""
    share = SIGNIFICANT_SD**2 * variance / (value * value + rot.TINY)
    return value * (1.0 - share**2) if share < 1.0 else 0.0


class KalmanFilter(FixFusion, AidFusion):
    _slow_work_s = 0.0

    def advance(self, interval: Interval, settings: Settings) -> Innovation | None:
        """Returns the innovation of the interval's fix, if it has one."""
        self._settings, self.innovations = settings, ()
        if interval.steps:
            self._propagate(interval)
        self.ahead.clear()  # The last snapshot shares this list, and a replay can do without it.
        self.ahead = []
        aids, measurement = interval.aids, interval.measurement
        if interval.is_resting and not any(timed.aid.wheels for timed in aids):
            aids = (TimedAid(_ZERO_VELOCITY, interval.duration_s), *aids)
        if aids:
            self._fuse_aids(aids, interval)
        if self.age_s > self._slow_work_s + SLOW_WORK_S:
            self._slow_work_s = self.age_s
            self._narrow_gyro_bias()
            if self._jump_m2 is not None:
                self._jump_m2 = self._jump_m2 * math.exp(-2.0 * SLOW_WORK_S / JUMP_LIFE_S)
        if isinstance(measurement, CovarianceInflation):
            attitude_rad2, velocity_m2ps2 = measurement.attitude_rad**2, measurement.velocity_mps**2
            self._inflate({ATTITUDE: [attitude_rad2] * 3, VELOCITY: [velocity_m2ps2] * 3})
        return self.observe_position(measurement) if isinstance(measurement, Position) else None

    def covariance(self, *, with_lever: bool = False) -> Array:
        """The 9 x 9 covariance of attitude, velocity and position, as it is published.

        It includes the uncertainty of the mounting's yaw and of the fixes' delay, and the part of
        the fixes' error that is correlated in time.
        """
        layout, (q, velocity_mps, _) = self.layout, self.motion
        T = layout.identity[MOTION].copy()
        if not self.is_dead_reckoning:
            T[_POSITION, _FIX_DELAY] = velocity_mps
        if with_lever and not self.is_dead_reckoning:
            T[_POSITION, layout.at[LEVER]] = -rot.to_matrix(q)
        if mounting := layout.at.get(MOUNTING_YAW):
            T[HEADING, mounting] = 1.0
        covariance: Array = T.dot(self._covariance.total).dot(T.T)
        if self._jump_m2 is not None:
            covariance[_POSITION_INDICES, _POSITION_INDICES] += self._jump_m2
        if self.gate.is_drift:  # The fixes that it keeps rejecting are as likely to be right.
            covariance[_POSITION_INDICES, _POSITION_INDICES] += [
                (JUMP_SD_SHARE * m) ** 2 for m in self.gate.last_innovation_m
            ]
        share = self.noise.published_correlated_share
        for axis, variance_m2 in zip(_POSITION_INDICES, self._fix_variance_m2, strict=True):
            covariance[axis, axis] += share * variance_m2
        return covariance

    def significant_delay_s(self) -> float:
        """The significant part of the fixes' delay that is still in their times.

        The delay that the user gave is often exactly right, and a noisy estimate must not replace
        it.
        """
        variance = self._covariance.total.item(_FIX_DELAY, _FIX_DELAY)
        delay_s = significant_part(self._values.item(_FIX_DELAY), variance)
        return delay_s + max(min(-delay_s, 2.0 * IMU_LAG_S + delay_s), 0.0) - self.fix_shift_s

    def significant_lever_m(self) -> Vector:
        """The significant part of the correction to the antenna's offset."""
        x, y, z = self._values[_LEVER].tolist()
        if x * x + y * y + z * z < MIN_LEVER_M**2:
            return ZERO
        variances_m2 = self._covariance.total.diagonal()[_LEVER].tolist()
        x, y, z = map(significant_part, (x, y, z), variances_m2)
        return x, y, z

    def insignificant_shift_m(self, block: Block) -> Vector:
        """The shift of the position that is due to the insignificant part of this state."""
        if (at := self.layout.at.get(block)) is None:
            return ZERO
        value, variance = self.value(block), self.variance(block)
        x, y, z = self._covariance.total[_POSITION, at.start].tolist()
        return rot.scaled((x, y, z), (value - significant_part(value, variance)) / variance)
