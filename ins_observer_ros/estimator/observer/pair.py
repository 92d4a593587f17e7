"""Two observers: one that takes the aids, and one that takes only the IMU and the fixes.

The aided one finds the attitude from which a filter starts, and is dropped while that filter runs.
The unaided one always runs, as the reference against which the aids and the filter are tested.
"""

import math
from collections.abc import Sequence

from ...geometry import rotation as rot
from ...geometry.geodesy import STANDARD_GRAVITY_MPS2
from ...geometry.rotation import UP, ZERO, Vector
from ...geometry.strapdown import Motion, Step
from ..gate import Innovation
from ..measurements import Position
from ..observations import Bearing
from ..settings import Settings
from ..snapshot import Snapshot
from ..steadiness import Steadiness
from .observer import Observer

REST_NOISE_MPS_RTHZ = 1e-3  # A parked vehicle rocks by millimetres.
BEFORE_FIX_NOISE_MPS_RTHZ = 1.0  # Before the first fix, a weak ZUPT keeps the tilt level.
BODY_NOISE_MPS_RTHZ, BODY_NOISE_PER_MPS = 0.1, 0.05  # The observer has no state for slip or scale.
WORLD_NOISE_M2PS = 0.02  # It has no state for a delay either, which may be 0.1 s at 1.4 m/s^2.
GRAVITY_SHARE = 0.5  # A force further than this from gravity is a fall or a shock.
STEADY_S = 3.0  # No real acceleration stays constant for so long.
_UNSTEADY = Steadiness()


def _could_be_gravity(force_mps2: Vector) -> bool:
    return abs(math.hypot(*force_mps2) / STANDARD_GRAVITY_MPS2 - 1.0) < GRAVITY_SHARE


class ObserverPair(Snapshot):
    def __init__(self, force_mps2: Vector, settings: Settings) -> None:
        q_base_imu = rot.inverse(settings.chassis.q_imu_base)
        up_base = rot.rotate(q_base_imu, force_mps2) if _could_be_gravity(force_mps2) else UP
        q_level_base = rot.exp(rot.between(up_base, UP))
        level = Motion(rot.multiply(q_level_base, q_base_imu), ZERO, ZERO)  # The base faces east.
        self.aided = self.unaided = Observer(level, settings.paper_gains)
        """The two are one object until an aid is applied."""
        self.fix_shift_s, self.antenna_shift_m = 0.0, ZERO
        """The parts of the filter's fix delay and antenna offset that the observers apply."""
        self._fix_delay_s, self._steadiness = 0.0, _UNSTEADY

    def copy(self) -> "ObserverPair":
        twin = super().copy()
        twin.aided = twin.unaided = self.unaided.copy()
        if self.aided is not self.unaided:
            twin.aided = self.aided.copy()
        return twin

    @property
    def both(self) -> tuple[Observer, ...]:
        return (self.unaided,) if self.aided is self.unaided else (self.aided, self.unaided)

    def split(self) -> Observer:
        """Returns the aided observer as an object of its own, so that it can be changed."""
        if self.aided is self.unaided:
            self.aided = self.unaided.copy()
        return self.aided

    def drop_aided(self) -> None:
        self.aided = self.unaided

    def restart(self, motion: Motion, gyro_bias_radps: Vector) -> None:
        self.aided = self.unaided = Observer(motion, self.unaided.paper_gains, gyro_bias_radps)

    def update_steadiness(
        self, steps: Sequence[Step], h_s: float, age_s: float, is_moving: bool
    ) -> None:
        """A constant force is taken for gravity. Just after switch-on, a shorter time is enough."""
        force_mps2 = None
        if is_moving or self.unaided.paper_gains:
            self._steadiness = _UNSTEADY
        else:
            self._steadiness = self._steadiness.after(steps, h_s, self.unaided.gyro_bias_radps)
            is_long = self._steadiness.steady_s > min(STEADY_S, 0.5 * age_s)
            if is_long and _could_be_gravity(self._steadiness.mean_force_mps2):
                force_mps2 = self._steadiness.mean_force_mps2
        self.aided.steady_force_mps2 = self.unaided.steady_force_mps2 = force_mps2

    def propagate(
        self,
        steps: Sequence[Step],
        h_s: float,
        gravity_mps2: Vector,
        *,
        is_resting: bool,
        has_position: bool,
    ) -> None:
        """Propagates both observers. It is used only while no filter runs."""
        aided = self.split() if is_resting else self.aided
        aided.propagate(steps, h_s, gravity_mps2, is_resting)
        if aided is not self.unaided:
            self.unaided.propagate(steps, h_s, gravity_mps2)
        if is_resting or not has_position:
            noise = REST_NOISE_MPS_RTHZ if is_resting else BEFORE_FIX_NOISE_MPS_RTHZ
            aided.observe_velocity(ZERO, ZERO, noise**2 / h_s)

    def apply_fix_offsets(self, fix: Position, antenna_shift_m: Vector) -> Position:
        """Moves both to the learnt delay and antenna offset, and adds that offset to the fix."""
        later_s, self._fix_delay_s = fix.delay_s - self._fix_delay_s, fix.delay_s
        moved_m = rot.subtract(self.antenna_shift_m, antenna_shift_m)
        self.fix_shift_s, self.antenna_shift_m = fix.shift_s, antenna_shift_m
        if later_s or moved_m != ZERO:
            for observer in self.both:
                q, velocity_mps, _ = observer.motion
                observer.move_by(rot.scaled(velocity_mps, later_s), with_auxiliary=True)
                observer.move_by(rot.rotate(q, moved_m), with_auxiliary=False)
        if antenna_shift_m == ZERO:
            return fix
        shifted = fix.copy()
        shifted.lever_m = rot.add(fix.lever_m, antenna_shift_m)
        return shifted

    def observe_position(self, fix: Position) -> tuple[Innovation, Innovation]:
        """Returns the aided observer's innovation, and the unaided one's."""
        innovations = [observer.observe_position(fix) for observer in self.both]
        return innovations[0], innovations[-1]

    def observe_bearing(self, source: str, bearing: Bearing, h_s: float) -> None:
        error_rad = bearing.error_rad(self.aided.motion.q)
        self.split().observe_bearing(source, error_rad, bearing.variance_rad2, h_s)

    def observe_body_velocity(self, velocity_imu_mps: Vector, sd_mps: float, h_s: float) -> None:
        noise = BODY_NOISE_MPS_RTHZ + BODY_NOISE_PER_MPS * math.hypot(*velocity_imu_mps)
        variance = noise**2 / h_s + sd_mps**2
        self.split().observe_velocity(ZERO, rot.scaled(velocity_imu_mps, -1.0), variance)

    def observe_world_velocity(
        self, velocity_mps: Vector, swing_imu_mps: Vector, variance: float, h_s: float
    ) -> None:
        self.split().observe_velocity(
            velocity_mps, swing_imu_mps, variance + WORLD_NOISE_M2PS / h_s
        )
