"""The ``odom`` frame of ``tf.mode: both``: dead reckoning that drifts but never jumps.

A correction can make the estimate jump, by up to 180° in heading. This pose is therefore only
integrated, by a complementary filter with the time constant T:

    dR/dt = R skew(rate) + skew(tilt error / T) R
    dv/dt = R force + g + (R v_base - v) / T
    dp/dt = v

The tilt error and the velocity v_base come from the estimate. Its heading and position are not
used.
"""

import math

from ...geometry import rotation
from ...geometry.geodesy import STANDARD_GRAVITY_MPS2
from ...geometry.pose import Pose
from ...geometry.rotation import UP, ZERO, Vector
from ..estimate import Estimate, Status

_CORRECTION_TIME_S = 0.5  # T above; empirical
_MAX_TILT_CORRECTION_RADPS = 0.3  # empirical
_MAX_STEP_S = 0.5  # empirical: across a longer gap the motion is unknown, so the pose is held
_MAX_WHEEL_AGE_S = 1.0  # empirical
_MAX_WHEEL_SPEED_MPS = 100.0  # only rejects corrupt values


class IntegratedOdom:
    def __init__(self) -> None:
        self._odom_base: Pose | None = None
        self._velocity_odom_mps = ZERO
        self._stamp_ns = 0
        self._wheel_mps = ZERO
        self._wheel_age_s = math.inf

    def add_wheel_speed(self, speed_mps: float, sideways_mps: float) -> None:
        """The wheels' velocity is used while the estimate's velocity is unreliable."""
        if math.hypot(speed_mps, sideways_mps) < _MAX_WHEEL_SPEED_MPS:
            self._wheel_mps, self._wheel_age_s = (speed_mps, sideways_mps, 0.0), 0.0

    def advance(self, estimate: Estimate) -> Pose:
        """Integrates up to the estimate's stamp, and returns the base's pose in ``odom``."""
        step_s = (estimate.stamp_ns - self._stamp_ns) * 1e-9
        self._stamp_ns = estimate.stamp_ns
        if self._odom_base is None:
            map_base = Pose(ZERO, estimate.q_map_base)
            self._odom_base = map_base.flattened().inverse().then(map_base)
        elif 0.0 < step_s <= _MAX_STEP_S:
            self._wheel_age_s += step_s
            self._odom_base = self._integrate(self._odom_base, estimate, step_s)
        return self._odom_base

    def _integrate(self, odom_base: Pose, estimate: Estimate, step_s: float) -> Pose:
        up_base = rotation.rotate(rotation.inverse(estimate.q_map_base), UP)
        turn = rotation.exp(rotation.scaled(estimate.rate_base_radps, step_s))
        q = rotation.multiply(odom_base.q, turn)

        tilt_rad = rotation.between(rotation.rotate(q, up_base), UP)
        gain = step_s / max(_CORRECTION_TIME_S, math.hypot(*tilt_rad) / _MAX_TILT_CORRECTION_RADPS)
        q = rotation.normalised(rotation.multiply(rotation.exp(rotation.scaled(tilt_rad, gain)), q))

        # Integrating the acceleration removes the lag that the correction alone would have.
        velocity_mps = self._velocity_odom_mps
        if estimate.status not in (Status.WAITING, Status.LOST) or estimate.is_dead_reckoned:
            force_mps2 = estimate.specific_force_base_mps2
            accel_base_mps2 = rotation.add(force_mps2, up_base, -STANDARD_GRAVITY_MPS2)
            velocity_mps = rotation.add(velocity_mps, rotation.rotate(q, accel_base_mps2), step_s)
        target_mps = rotation.rotate(q, self._best_velocity_base_mps(estimate))
        error_mps = rotation.subtract(target_mps, velocity_mps)
        self._velocity_odom_mps = rotation.add(velocity_mps, error_mps, step_s / _CORRECTION_TIME_S)
        return Pose(rotation.add(odom_base.position_m, self._velocity_odom_mps, step_s), q)

    def _best_velocity_base_mps(self, estimate: Estimate) -> Vector:
        if estimate.status in (Status.NAVIGATING, Status.COASTING) or estimate.is_dead_reckoned:
            return estimate.velocity_base_mps
        if self._wheel_age_s < _MAX_WHEEL_AGE_S:
            return self._wheel_mps
        return estimate.velocity_base_mps if estimate.status is Status.HEADING_UNKNOWN else ZERO
