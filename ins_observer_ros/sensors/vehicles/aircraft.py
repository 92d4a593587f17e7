"""The base of the aircraft models. They use the velocity through the air, and only in flight.

air velocity = R_base^T (v - wind)
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ...estimator.gate import MAX_AGE_S
from ...estimator.interval import Interval, TimedAid
from ...estimator.measurements import Aid, Conditions
from ...estimator.settings import FilterView, VehicleModel
from ...estimator.states import ATTITUDE, VELOCITY, Assignment, Block, State
from ...geometry import rotation as rot
from ...geometry.rotation import Array, Vector
from ...geometry.strapdown import Step, averaged

# The wind has an east and a north part. Its mean changes by about 1 m/s in two minutes.
WIND = Block("wind_mps", 2, sd=5.0, walk_per_rts=0.1, nominal=0.0, is_environmental=True)
GUST_LIFE_S = 2.0  # An eddy of some tens of metres passes in this time.

PERIOD_S = 0.15  # Empirical: this averages out vibration, and is shorter than a manoeuvre.
CARRIED_MPS = 3.0  # A person does not carry an aircraft faster than this.
# Empirical signs of a crash: more sideways force than drag or a propeller gives, or a tumble.
IMPACT_MPS2, TUMBLE_RADPS = 15.0, 6.0
UPSET_S = 5.0  # Empirical: the filter's velocity is valid again this long after a crash.
MAX_NIS = 9.0  # A correct model exceeds three deviations in about one sample in 30.


class ImuMeans(NamedTuple):
    """The IMU's means over a period, in the base's axes."""

    duration_s: float
    rate_radps: Vector
    force_mps2: Vector
    vibration_mps2: float


@dataclass
class Airflow(Aid):
    """The IMU's mean readings, used as a measurement of the velocity through the air."""

    source, is_body_velocity = "airflow", True
    patience_s = 3.0 * GUST_LIFE_S

    imu: ImuMeans

    def anchors(self, state: State) -> Sequence[Assignment]:
        """Resets the wind's variance, since an error that outlasts a gust means a new wind."""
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


class Aircraft(VehicleModel):
    """Adds the airflow measurement during flight, and tests whether the model fits."""

    aid_source = Airflow.source

    def __init__(self) -> None:
        self._is_flying = False
        self._steps: tuple[Step, ...] = ()
        self._imu: ImuMeans | None = None
        self._upset_until_s = 0.0

    @abstractmethod
    def airflow(self, imu: ImuMeans) -> Airflow: ...

    @abstractmethod
    def detect_flight(
        self, was_flying: bool, imu: ImuMeans, kalman: FilterView, state: State
    ) -> bool:
        """Returns whether the aircraft is flying. It is called once in each period."""

    def reset_flight_detection(self) -> None:
        """Called after a crash, when the earlier motion no longer shows whether it flies."""

    def detect_wrong_motion(self, imu: ImuMeans, state: State) -> bool:
        """Whether the motion is impossible for this airframe, even if the airflow fits."""
        return False

    def constrain(self, interval: Interval, conditions: Conditions, is_excluded: bool) -> Interval:
        self._steps, self._imu = (*self._steps, *interval.steps), None
        if sum([step[0] for step in self._steps]) < PERIOD_S:
            return interval
        steps, self._steps = self._steps, ()
        (mean,) = averaged(steps, math.inf)
        q_base_imu = rot.inverse(conditions.chassis.q_imu_base)
        self._imu = imu = ImuMeans(
            mean[0],
            rot.rotate(q_base_imu, mean[1:4]),
            rot.rotate(q_base_imu, mean[4:]),
            sum([math.dist(step[4:], mean[4:]) for step in steps]) / len(steps),
        )
        impact_mps2 = max(math.hypot(*imu.force_mps2[:2]), imu.vibration_mps2)
        if impact_mps2 > IMPACT_MPS2 or math.hypot(*imu.rate_radps) > TUMBLE_RADPS:
            self._upset_until_s = conditions.time_s + UPSET_S
            self.reset_flight_detection()
        if conditions.time_s < self._upset_until_s or conditions.is_resting:
            self._is_flying, self._imu = False, None
        if not self._is_flying or is_excluded:
            return interval
        return interval._replace(aids=(TimedAid(self.airflow(imu), imu.duration_s), *interval.aids))

    def review(
        self, kalman: FilterView, conditions: Conditions, is_excluded: bool
    ) -> tuple[float, float] | None:
        if self._imu is None:
            return None
        state, test = kalman.state, None
        bias_radps = rot.rotate(rot.inverse(state.chassis.q_imu_base), state.gyro_bias_radps)
        imu = self._imu._replace(rate_radps=rot.subtract(self._imu.rate_radps, bias_radps))
        if is_excluded:
            # The model is readmitted after a time. The aircraft may only have been in a car.
            test = 0.0, imu.duration_s
        elif has_fixes(kalman) and (self._is_flying or is_fast(state)):
            nis = sum(each.nis for each in kalman.innovations if isinstance(each.aid, Airflow))
            test = float(nis > MAX_NIS or self.detect_wrong_motion(imu, state)), imu.duration_s
        self._is_flying = self.detect_flight(self._is_flying, imu, kalman, state)
        return test


def has_fixes(kalman: FilterView) -> bool:
    return kalman.since_used_fix_s < MAX_AGE_S


def is_fast(state: State) -> bool:
    return math.hypot(*state.motion.velocity_mps) > CARRIED_MPS
