"""The navigator's Kalman filter, adapted to run on recorded intervals in either direction."""

import copy
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...estimator.cascade import Cascade
from ...estimator.filter.kalman import KalmanFilter
from ...estimator.filter.noise import NoiseLevels
from ...estimator.gate import Innovation
from ...estimator.handover import GIVEN_LEVER_SD_M, GYRO_BIAS_SD_RADPS, LEVER_SD_M
from ...estimator.interval import Interval
from ...estimator.measurements import Position
from ...estimator.settings import Settings
from ...estimator.states import (
    ACCEL_BIAS,
    ATTITUDE,
    FIX_DELAY,
    GYRO_BIAS,
    INERTIAL,
    LEVER,
    MOTION,
    MOUNTING_YAW,
    VELOCITY,
    Layout,
    Linearisation,
)
from ...geometry import rotation as rot
from ...geometry.rotation import Array, Vector
from ...geometry.strapdown import Motion
from .offsets import OutputOffsets

CORE_SIZE = INERTIAL.at[ACCEL_BIAS].stop
"""The core states are the motion and the biases. They come first in the state vector."""
MAX_HEADING_RAD2 = 1.0  # With a larger variance, the heading's error is far from linear.

_REVERSED = np.ones(CORE_SIZE)
_REVERSED[INERTIAL.indices(VELOCITY, GYRO_BIAS)] = -1.0
_HEADING_JACOBIAN = {ATTITUDE: np.array([rot.UP])}


class CoreState(NamedTuple):
    motion: Motion
    gyro_bias_radps: Vector
    accel_bias_mps2: Vector

    @classmethod
    def of(cls, estimator: Any) -> "CoreState":
        return cls(estimator.motion, estimator.gyro_bias_radps, estimator.accel_bias_mps2)

    def plus(self, error: Array) -> "CoreState":
        parts: list[Any] = error.reshape(-1, 3).tolist()
        (q, *vectors), (turn_rad, *changes) = self.motion, parts
        velocity, position, *biases = map(rot.add, (*vectors, *self[1:]), changes)
        return CoreState(Motion(rot.multiply(rot.exp(turn_rad), q), velocity, position), *biases)

    def minus(self, other: "CoreState") -> Array:
        turn_rad = rot.log(rot.multiply(self.motion.q, rot.inverse(other.motion.q)))
        mine, theirs = (*self.motion[1:], *self[1:]), (*other.motion[1:], *other[1:])
        return np.ravel([turn_rad, *map(rot.subtract, mine, theirs)])


class InitialConditions(NamedTuple):
    """The state and the noise levels from which an offline filter starts."""

    state: CoreState
    covariance: Array
    """The covariance of the core states."""
    noise: NoiseLevels
    fix_variance_m2: Vector
    lever_is_given: bool
    lever_m: Vector
    delay_s: float
    """The fixes' lever arm and delay are both in addition to what the user gave."""
    shift_s: float
    """The part of the delay that has already been subtracted from the fixes' times."""
    has_mounting_yaw: bool
    is_heading_unknown: bool

    @property
    def lever_sd_m(self) -> float:
        return GIVEN_LEVER_SD_M if self.lever_is_given else LEVER_SD_M

    def reversed(self) -> "InitialConditions":
        """Returns the same conditions for a filter that runs the other way in time."""
        motion, gyro_bias_radps, accel_bias_mps2 = self.state
        motion = motion._replace(velocity_mps=rot.scaled(motion.velocity_mps, -1.0))
        state = CoreState(motion, rot.scaled(gyro_bias_radps, -1.0), accel_bias_mps2)
        covariance = self.covariance * np.outer(_REVERSED, _REVERSED)
        return self._replace(
            state=state, covariance=covariance, delay_s=-self.delay_s, shift_s=-self.shift_s
        )


def reversed_interval(interval: Interval, fix: Position | None) -> Interval:
    """Reverses the interval in time, so that it ends at ``fix``. Aids cannot be reversed."""
    steps = [(h, -x, -y, -z, a, b, c) for h, x, y, z, a, b, c in reversed(interval.steps)]
    if fix and fix.shift_s:
        fix = copy.copy(fix)
        fix.shift_s = -fix.shift_s
    return interval._replace(steps=steps, measurement=fix, aids=())


@cache
def _output_selector(layout: Layout) -> Array:
    """The matrix that selects the core states and the offsets. A missing state's row is zero."""
    blocks = [block for block in (LEVER, FIX_DELAY, MOUNTING_YAW) if block in layout.at]
    rows: Array = layout.identity[[*range(CORE_SIZE), *layout.indices(*blocks)]]
    return np.pad(rows, ((0, int(MOUNTING_YAW not in blocks)), (0, 0)))


class OfflineFilter(KalmanFilter):
    """It needs no supervision, because the first pass has shown where a filter is valid."""

    def __init__(self, initial: InitialConditions, settings: Settings) -> None:
        motion, gyro_bias_radps, accel_bias_mps2 = initial.state
        super().__init__(
            motion,
            initial.covariance.diagonal()[MOTION].tolist(),
            gyro_bias_radps,
            0.0,
            initial.lever_sd_m,
            initial.fix_variance_m2,
            initial.noise,
            settings,
        )
        self.accel_bias_mps2, self._initial = accel_bias_mps2, initial
        self.is_heading_unknown = initial.is_heading_unknown
        self._covariance.parts[-1, :CORE_SIZE, :CORE_SIZE] = initial.covariance
        self.fix_shift_s, self._has_had_fix = initial.shift_s, True
        self._values[INERTIAL.indices(LEVER, FIX_DELAY)] = *initial.lever_m, initial.delay_s

    @staticmethod
    def initial_from_live(estimator: Cascade, is_heading_unknown: bool) -> InitialConditions:
        front_end = estimator.front_end
        observer = front_end.observers.aided
        if estimator.filters:
            kalman = estimator.filters[0]
            covariance, noise = kalman._covariance.total[:CORE_SIZE, :CORE_SIZE], kalman.noise
            lever_m = kalman.state.triple(LEVER)
            delay_s, has_yaw = kalman.value(FIX_DELAY), MOUNTING_YAW in kalman.layout.at
        else:
            biases = [GYRO_BIAS_SD_RADPS**2] * GYRO_BIAS.size + [ACCEL_BIAS.sd**2] * ACCEL_BIAS.size
            covariance = np.diag([*observer.covariance().diagonal(), *biases])
            noise = NoiseLevels.for_fixes(observer.fix_scatter)
            lever_m, delay_s, has_yaw = rot.ZERO, front_end.observers.fix_shift_s, False
        return InitialConditions(
            CoreState.of(estimator.best),
            covariance,
            noise,
            observer.fix_variance_m2,
            front_end.lever_is_given,
            lever_m,
            delay_s,
            front_end.observers.fix_shift_s,
            has_yaw,
            is_heading_unknown,
        )

    def as_initial_conditions(self) -> InitialConditions:
        return self._initial._replace(
            state=CoreState.of(self),
            covariance=self._covariance.total[:CORE_SIZE, :CORE_SIZE],
            noise=self.noise,
            fix_variance_m2=self._fix_variance_m2,
            shift_s=self.fix_shift_s,
            is_heading_unknown=self.is_heading_unknown,
        )

    def advance(self, interval: Interval, settings: Settings) -> Innovation | None:
        outcome = super().advance(interval, settings)
        if self.heading_variance_rad2 > MAX_HEADING_RAD2:
            # The heading is unknown. Holding it at its present value keeps the errors of position
            # and tilt linear.
            self.is_heading_unknown = True
            same_heading = Linearisation((0.0,), _HEADING_JACOBIAN, (MAX_HEADING_RAD2,))
            self._correct(self._prepare_update(same_heading))
        return outcome

    def offsets(self) -> OutputOffsets:
        values = _output_selector(self.layout)[CORE_SIZE:].dot(self._values)
        correlated_m2 = rot.scaled(self._fix_variance_m2, self.noise.published_correlated_share)
        if self._jump_m2 is not None:
            correlated_m2 = rot.add(correlated_m2, self._jump_m2.tolist())
        return OutputOffsets(values, self.fix_shift_s, self._initial.lever_is_given, correlated_m2)

    def output_covariance(self) -> tuple[Array, Array]:
        """The covariance of the core states and offsets with all states, and with themselves."""
        selector = _output_selector(self.layout)
        rows = selector.dot(self._covariance.total)
        return rows, rows.dot(selector.T)

    def trial_copy(self) -> "OfflineFilter":
        """Returns a copy that does not record its operations."""
        twin = self.copy()
        twin._covariance = copy.copy(self._covariance)
        twin._covariance.operations = None
        return twin

    def pop_operations(self) -> tuple[tuple[Any, ...], ...]:
        """Returns the operations on the covariance since the last call."""
        operations, self._covariance.operations = self._covariance.operations, ()
        return operations or ()
