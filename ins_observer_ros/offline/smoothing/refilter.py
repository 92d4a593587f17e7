"""The navigator's Kalman filter, started from hindsight and run on recorded intervals."""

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
from .offsets import Offsets

CORE = INERTIAL.at[ACCEL_BIAS].stop
"""The motion and the biases: the states that come first, and that the output needs."""
BLIND_RAD2 = 1.0  # a heading error of this variance is no longer even roughly linear

_REVERSED = np.ones(CORE)
_REVERSED[INERTIAL.indices(VELOCITY, GYRO_BIAS)] = -1.0
_HEADING_JACOBIAN = {ATTITUDE: np.array([rot.UP])}


class Inertial(NamedTuple):
    """The values of the ``CORE`` states."""

    motion: Motion
    gyro_bias_radps: Vector
    accel_bias_mps2: Vector

    @classmethod
    def of(cls, estimator: Any) -> "Inertial":
        return cls(estimator.motion, estimator.gyro_bias_radps, estimator.accel_bias_mps2)

    def plus(self, error: Array) -> "Inertial":
        parts: list[Any] = error.reshape(-1, 3).tolist()
        (q, *vectors), (turn_rad, *changes) = self.motion, parts
        velocity, position, *biases = map(rot.add, (*vectors, *self[1:]), changes)
        return Inertial(Motion(rot.multiply(rot.exp(turn_rad), q), velocity, position), *biases)

    def minus(self, other: "Inertial") -> Array:
        turn_rad = rot.log(rot.multiply(self.motion.q, rot.inverse(other.motion.q)))
        mine, theirs = (*self.motion[1:], *self[1:]), (*other.motion[1:], *other[1:])
        return np.ravel([turn_rad, *map(rot.subtract, mine, theirs)])


class Seed(NamedTuple):
    """What one filter hands to the next."""

    state: Inertial
    covariance: Array
    """Of the ``CORE`` states."""
    noise: NoiseLevels
    fix_variance_m2: Vector
    lever_is_given: bool
    lever_m: Vector
    delay_s: float
    """Those two of the fixes, beyond what was given."""
    shift_s: float
    """The part of the delay that is off their times already."""
    has_mounting_yaw: bool
    is_blind: bool
    """Whether the heading is a mere guess."""

    @property
    def lever_sd_m(self) -> float:
        return GIVEN_LEVER_SD_M if self.lever_is_given else LEVER_SD_M

    def reversed(self) -> "Seed":
        """The same, with time running the other way."""
        motion, gyro_bias_radps, accel_bias_mps2 = self.state
        motion = motion._replace(velocity_mps=rot.scaled(motion.velocity_mps, -1.0))
        state = Inertial(motion, rot.scaled(gyro_bias_radps, -1.0), accel_bias_mps2)
        covariance = self.covariance * np.outer(_REVERSED, _REVERSED)
        return self._replace(
            state=state, covariance=covariance, delay_s=-self.delay_s, shift_s=-self.shift_s
        )


def reversed_interval(interval: Interval, fix: Position | None) -> Interval:
    """From its end to its start, where ``fix`` was made. Only a position means the same then."""
    steps = [(h, -x, -y, -z, a, b, c) for h, x, y, z, a, b, c in reversed(interval.steps)]
    if fix and fix.shift_s:
        fix = copy.copy(fix)
        fix.shift_s = -fix.shift_s
    return interval._replace(steps=steps, measurement=fix, aids=())


@cache
def _shown_states(layout: Layout) -> Array:
    """A row for each, which picks it out. That of a state which is not there picks nothing."""
    blocks = [block for block in (LEVER, FIX_DELAY, MOUNTING_YAW) if block in layout.at]
    rows: Array = layout.identity[[*range(CORE), *layout.indices(*blocks)]]
    return np.pad(rows, ((0, int(MOUNTING_YAW not in blocks)), (0, 0)))


class Refilter(KalmanFilter):
    """No observer supervises it: the first pass has shown where a filter holds."""

    def __init__(self, seed: Seed, settings: Settings) -> None:
        motion, gyro_bias_radps, accel_bias_mps2 = seed.state
        super().__init__(
            motion,
            seed.covariance.diagonal()[MOTION].tolist(),
            gyro_bias_radps,
            0.0,
            seed.lever_sd_m,
            seed.fix_variance_m2,
            seed.noise,
            settings,
        )
        self.accel_bias_mps2, self.is_blind, self._seed = accel_bias_mps2, seed.is_blind, seed
        self._covariance.parts[-1, :CORE, :CORE] = seed.covariance
        self.fix_shift_s, self._has_had_fix = seed.shift_s, True
        self._values[INERTIAL.indices(LEVER, FIX_DELAY)] = *seed.lever_m, seed.delay_s

    @staticmethod
    def seed_from(estimator: Cascade, is_blind: bool) -> Seed:
        front_end = estimator.front_end
        observer = front_end.observers.aided
        if estimator.filters:
            kalman = estimator.filters[0]
            covariance, noise = kalman._covariance.total[:CORE, :CORE], kalman.noise
            lever_m = kalman.state.triple(LEVER)
            delay_s, has_yaw = kalman.value(FIX_DELAY), MOUNTING_YAW in kalman.layout.at
        else:
            biases = [GYRO_BIAS_SD_RADPS**2] * GYRO_BIAS.size + [ACCEL_BIAS.sd**2] * ACCEL_BIAS.size
            covariance = np.diag([*observer.covariance().diagonal(), *biases])
            noise = NoiseLevels.for_fixes(observer.fix_scatter)
            lever_m, delay_s, has_yaw = rot.ZERO, front_end.observers.fix_shift_s, False
        return Seed(
            Inertial.of(estimator.best),
            covariance,
            noise,
            observer.fix_variance_m2,
            front_end.lever_is_given,
            lever_m,
            delay_s,
            front_end.observers.fix_shift_s,
            has_yaw,
            is_blind,
        )

    def seed(self) -> Seed:
        return self._seed._replace(
            state=Inertial.of(self),
            covariance=self._covariance.total[:CORE, :CORE],
            noise=self.noise,
            fix_variance_m2=self._fix_variance_m2,
            shift_s=self.fix_shift_s,
            is_blind=self.is_blind,
        )

    def advance(self, interval: Interval, settings: Settings) -> Innovation | None:
        outcome = super().advance(interval, settings)
        if self.heading_variance_rad2 > BLIND_RAD2:
            # Any heading will do now, so keep this one: the position and the tilt stay linear.
            self.is_blind = True
            self._correct(self._update(Linearisation((0.0,), _HEADING_JACOBIAN, (BLIND_RAD2,))))
        return outcome

    def offsets(self) -> Offsets:
        values = _shown_states(self.layout)[CORE:].dot(self._values)
        lasting_m2 = rot.scaled(self._fix_variance_m2, self.noise.possible_lasting_share)
        if self._step_m2 is not None:
            lasting_m2 = rot.add(lasting_m2, self._step_m2.tolist())
        return Offsets(values, self.fix_shift_s, self._seed.lever_is_given, lasting_m2)

    def shown_covariance(self) -> tuple[Array, Array]:
        """Of the ``CORE`` states and then the offsets: with all states, and with themselves."""
        shown = _shown_states(self.layout)
        rows = shown.dot(self._covariance.total)
        return rows, rows.dot(shown.T)

    def trial(self) -> "Refilter":
        """A copy that keeps no trail."""
        twin = self.copy()
        twin._covariance = copy.copy(self._covariance)
        twin._covariance.trail = None
        return twin

    def take_trail(self) -> tuple[tuple[Any, ...], ...]:
        """The operations on the covariance since the last call."""
        trail, self._covariance.trail = self._covariance.trail, ()
        return trail or ()
