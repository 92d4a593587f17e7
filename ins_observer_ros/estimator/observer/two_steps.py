"""The observer of van Goor, Hamel and Mahony, adapted to sampled measurements.

See "Constructive Equivariant Observer Design for Inertial Navigation" (2023). A ^ marks an
estimate. With V = (v p) and the auxiliary state V_Z, the errors are

    R_E = R R^^T,    V_E = (V - V_Z) - R_E (V^ - V_Z)

Between measurements V_Z is in free fall, and neither error depends on the motion. A measurement of
one column of V, m = V C + R lever, gives a pair of vectors:

    y = m - V_Z C,    y^ = V^ C + R^ lever - V_Z C,    y - R_E y^ = V_E C

Two steps follow:

1. Translate: V^ += (y - y^) K and V_Z += y K. Then V_E <- V_E (I - C K), whatever R_E is.
2. Turn the estimate about V_Z by a rotation Q. That does not change V_E, whatever Q is.

So V_E decays as a linear system, and R_E is then the rotation between known vectors. This module
has only these steps. The subclasses choose K and Q.
"""

from collections.abc import Sequence

from ...geometry import rotation as rot
from ...geometry.rotation import ZERO, Quaternion, Vector, add, subtract
from ...geometry.strapdown import Motion, Step, integrate
from ..snapshot import Snapshot
from .gain_laws import Gain


class TwoStepObserver(Snapshot):
    accel_bias_mps2 = ZERO

    def __init__(self, motion: Motion, gyro_bias_radps: Vector) -> None:
        self.motion, self.gyro_bias_radps = motion, gyro_bias_radps
        self.auxiliary = (motion.velocity_mps, motion.position_m)

    def integrate(self, steps: Sequence[Step], h_s: float, gravity_mps2: Vector) -> None:
        self.motion = Motion(
            *integrate(self.motion, steps, self.gyro_bias_radps, ZERO, gravity_mps2)
        )
        v_z, p_z = self.auxiliary
        self.auxiliary = (
            add(v_z, gravity_mps2, h_s),
            add(add(p_z, v_z, h_s), gravity_mps2, 0.5 * h_s * h_s),
        )

    def translate(self, y: Vector, y_hat: Vector, gain: Gain) -> None:
        (q, velocity_mps, position_m), (v_z, p_z) = self.motion, self.auxiliary
        (k_v, k_p), miss = gain, subtract(y, y_hat)
        self.motion = Motion(q, add(velocity_mps, miss, k_v), add(position_m, miss, k_p))
        self.auxiliary = (add(v_z, y, k_v), add(p_z, y, k_p))

    def turn(self, q: Quaternion) -> None:
        (attitude, velocity_mps, position_m), (v_z, p_z) = self.motion, self.auxiliary
        self.motion = Motion(
            rot.multiply(q, attitude),
            add(v_z, rot.rotate(q, subtract(velocity_mps, v_z))),
            add(p_z, rot.rotate(q, subtract(position_m, p_z))),
        )

    def move_by(self, step_m: Vector, *, with_auxiliary: bool) -> None:
        """Moves the position, because the fixes' delay or antenna offset has changed."""
        self.motion = self.motion._replace(position_m=add(self.motion.position_m, step_m))
        if with_auxiliary:
            v_z, p_z = self.auxiliary
            self.auxiliary = (v_z, add(p_z, step_m))
