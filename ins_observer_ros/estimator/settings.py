"""What the estimator is told about the vehicle."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Protocol

from ..geometry import rotation as rot
from ..geometry.rotation import FORWARD, ZERO, Array, Vector
from ..paper.gains import PaperGains
from .interval import AidInnovation, Interval
from .measurements import Conditions
from .snapshot import Snapshot
from .states import Chassis, Priors, State


class FilterView(Protocol):
    """What a vehicle's model may read of the running filter."""

    since_used_fix_s: float

    @property
    def innovations(self) -> Sequence[AidInnovation]: ...

    @property
    def state(self) -> State: ...

    def covariance(self) -> Array: ...


class VehicleModel(Snapshot, ABC):
    """How a kind of vehicle moves, as measurements that need no sensor."""

    name: ClassVar[str]
    aid_source: ClassVar[str]
    """The ``source`` of the measurements that it adds."""
    cure: ClassVar[str]
    """What the user should check if the motion contradicts the model."""

    @abstractmethod
    def constrain(self, interval: Interval, conditions: Conditions, is_excluded: bool) -> Interval:
        """Adds the model's measurements to the interval."""

    @abstractmethod
    def review(
        self, kalman: FilterView, conditions: Conditions, is_excluded: bool
    ) -> tuple[float, float] | None:
        """Reads the filter after a step. Returns the ratio and period of its own test, if any."""

    def moves_along_x(self, conditions: Conditions) -> bool:
        """Whether the vehicle now moves along its x axis, so that its track gives its heading."""
        return False


class Settings(NamedTuple):
    """A noise density of None is estimated."""

    use_filter: bool
    paper_gains: PaperGains | None
    chassis: Chassis
    vehicle: type[VehicleModel] | None
    gyro_noise_radps_rthz: float | None
    accel_noise_mps2_rthz: float | None
    knows_forward: bool = True
    """False while the IMU's yaw on the base has yet to be found."""
    priors: Priors = {}  # noqa: RUF012 (never changed)
    detects_standstill: bool = False
    """Whether to detect a standstill without wheels too."""
    origin: tuple[Vector, float] = (ZERO, 0.0)
    """The base's position and yaw when dead reckoning begins."""

    @property
    def forward_imu(self) -> Vector:
        return rot.rotate(self.chassis.q_imu_base, FORWARD)
