"""What aircraft share: they move through the air, and their models hold in flight only."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from ...estimator.filter.kalman import KalmanFilter
from ...estimator.integrity import FRESH_S
from ...estimator.measurements import Aid, Constraint, Interval
from ...estimator.observer.aided import AidedObserver
from ...estimator.states import ATTITUDE, VELOCITY, Assignment, Block, State
from ...geometry import rotation as rot
from ...geometry.rotation import Array, Vector
from ...geometry.strapdown import Step, averaged

# The air's velocity, east and north. Its mean changes by about 1 m/s in two minutes.
WIND = Block("wind_mps", 2, sd=5.0, walk_per_rts=0.1, nominal=0.0, is_of_the_day=True)
GUST_LIFE_S = 2.0  # an eddy of some tens of metres passes in this time

PERIOD_S = 0.15  # averages the vibration out, and is short of a manoeuvre
CARRIED_MPS = 3.0  # nobody carries an aircraft faster
# A crash: more force across the lift than drag or a propeller gives, or a tumble.
IMPACT_MPS2, TUMBLE_RADPS = 15.0, 6.0
UPSET_S = 5.0  # the filter's velocity is to be believed again after this long
MISFIT_MEMORY_S = 20.0  # ten gusts, and longer than a stall or a flip
MISFIT_SQUARE = 9.0  # a sound model is three deviations off once in 30 samples,
WRONG_SHARE = 0.3  # and so never this often
RETRY_S = 300.0  # it may only have been on its way to the field, in a car


class Felt(NamedTuple):
    """The IMU's means over a period, in the base's axes."""

    duration_s: float
    rate_radps: Vector
    force_mps2: Vector
    vibration_mps2: float


@dataclass
class Airflow(Aid):
    """What the IMU felt, as a measurement of the velocity through the air."""

    is_body_velocity = True
    patience_s = 3.0 * GUST_LIFE_S

    felt: Felt

    @property
    def kind(self) -> object:
        return Airflow

    def anchors(self, state: State) -> Sequence[Assignment]:
        """What no gust explains is another wind."""
        return (Assignment(WIND, state.vector(WIND), {}, WIND.sd**2),)


def air_velocity(state: State) -> tuple[Vector, dict[Block, Array]]:
    """The velocity through the air in the base's axes, and its derivatives."""
    q, velocity_mps, _ = state.motion
    east, north = state.vector(WIND)
    through_mps = rot.subtract(velocity_mps, (east, north, 0.0))
    q_base_world = rot.inverse(rot.multiply(q, state.chassis.q_imu_base))
    R = rot.to_matrix(q_base_world)
    derivatives = {ATTITUDE: R.dot(rot.skew(through_mps)), VELOCITY: R, WIND: -R[:, :2]}
    return rot.rotate(q_base_world, through_mps), derivatives


class Aircraft(Constraint):
    """Gives the filter the airflow while the aircraft flies, and finds out a wrong model."""

    name: ClassVar[str]
    cure: ClassVar[str]

    def __init__(self) -> None:
        self._is_flying = False
        self._steps: tuple[Step, ...] = ()
        self._felt: Felt | None = None
        self._misfit_share = self._retry_at_s = self._upset_until_s = 0.0

    @abstractmethod
    def airflow(self, felt: Felt) -> Airflow: ...

    @abstractmethod
    def flies(self, was_flying: bool, felt: Felt, kalman: KalmanFilter, state: State) -> bool:
        """Whether it is in the air, by this airframe's own signs. Asked once in each period."""

    def forget_signs(self) -> None:
        """What it did before a crash says nothing of whether it flies."""

    def belies(self, felt: Felt, state: State) -> bool:
        """Whether it moves as this airframe cannot, in a way that the airflow does not show."""
        return False

    def constrain(self, observers: AidedObserver, interval: Interval) -> Interval:
        self._steps, self._felt = (*self._steps, *interval.steps), None
        if sum([step[0] for step in self._steps]) < PERIOD_S:
            return interval
        steps, self._steps = self._steps, ()
        (mean,) = averaged(steps, math.inf)
        q_base_imu = rot.inverse(observers.settings.chassis.q_imu_base)
        self._felt = felt = Felt(
            mean[0],
            rot.rotate(q_base_imu, mean[1:4]),
            rot.rotate(q_base_imu, mean[4:]),
            sum([math.dist(step[4:], mean[4:]) for step in steps]) / len(steps),
        )
        impact_mps2 = max(math.hypot(*felt.force_mps2[:2]), felt.vibration_mps2)
        if impact_mps2 > IMPACT_MPS2 or math.hypot(*felt.rate_radps) > TUMBLE_RADPS:
            self._upset_until_s = observers.clock_s + UPSET_S
            self.forget_signs()
        if observers.clock_s < self._upset_until_s or observers.is_resting:
            self._is_flying, self._felt = False, None
        if not self._is_flying or self.name in observers.integrity.distrusted:
            return interval
        added = (self.airflow(felt), felt.duration_s)
        return interval._replace(constraints=(*interval.constraints, added))

    def review(self, observers: AidedObserver, kalman: KalmanFilter) -> None:
        if self._felt is None:
            return
        state = kalman.state
        bias_radps = rot.rotate(rot.inverse(state.chassis.q_imu_base), state.gyro_bias_radps)
        felt = self._felt._replace(rate_radps=rot.subtract(self._felt.rate_radps, bias_radps))
        if self.name in observers.integrity.distrusted:
            if observers.clock_s > self._retry_at_s:
                self._misfit_share = 0.0
                observers.integrity.judge(self.name, True, felt.duration_s)
        elif has_fixes(kalman) and (self._is_flying or is_fast(state)):
            is_off = self._is_flying and kalman.squares.get(Airflow, 0.0) > MISFIT_SQUARE
            self._judge(observers, is_off or self.belies(felt, state), felt.duration_s)
        self._is_flying = self.flies(self._is_flying, felt, kalman, state)

    def _judge(self, observers: AidedObserver, is_off: bool, h_s: float) -> None:
        self._misfit_share += (is_off - self._misfit_share) * min(h_s / MISFIT_MEMORY_S, 1.0)
        self._retry_at_s = observers.clock_s + RETRY_S
        observers.integrity.judge(self.name, self._misfit_share < WRONG_SHARE, h_s)


def has_fixes(kalman: KalmanFilter) -> bool:
    return kalman.since_used_fix_s < FRESH_S


def is_fast(state: State) -> bool:
    return math.hypot(*state.motion.velocity_mps) > CARRIED_MPS
