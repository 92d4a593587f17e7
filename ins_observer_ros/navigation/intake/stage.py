"""The input stage as one object: samples in, timed measurements out."""

from collections import deque
from collections.abc import Callable

from ...config import Config
from ...config.parameter import AUTO
from ...core.measurements import Measurement
from ...samples import Aid, GnssFix, GnssVelocity, Heading, MagneticField, PositionFix, WheelSpeed
from ..earth import Earth
from .aids import admit_aid
from .clocks import SECOND_NS, SensorClock
from .fixes import FixIntake
from .imu import ImuIntake
from .ledger import Ledger
from .mounting import Mounting

SOURCES: dict[type, str] = {
    GnssFix: "fix",
    PositionFix: "fix",
    GnssVelocity: "velocity",
    WheelSpeed: "wheel",
    Heading: "heading",
    MagneticField: "mag",
}
AID_PERIOD_NS = 90_000_000  # faster aids repeat their errors, and only cost time
MAX_AHEAD_NS = 30 * SECOND_NS
REMEMBERED_STAMPS = 32


class Intake:
    """``on_break`` starts navigation again; ``on_clock_change`` voids a source's waiting samples."""

    def __init__(
        self,
        config: Config,
        ledger: Ledger,
        earth: Earth,
        on_break: Callable[[], None],
        on_clock_change: Callable[[str], None],
    ) -> None:
        self.mounting = Mounting(config, ledger)
        self.imu = ImuIntake(config, ledger, self.mounting, on_break)
        self._fixes = FixIntake(config, ledger, self.mounting, earth, on_break)
        self._ledger, self._earth = ledger, earth
        self._clocks = {s: SensorClock(s, ledger, on_clock_change) for s in SOURCES.values()}
        self._seen: dict[str, deque[int]] = {
            s: deque(maxlen=REMEMBERED_STAMPS) for s in self._clocks
        }
        self.configure(config)

    def configure(self, config: Config) -> None:
        self._config = self._fixes.config = config
        fix_s, velocity_s = config["gnss.delay"], config["velocity.delay"]
        velocity_s = fix_s if velocity_s == AUTO else velocity_s
        self._delays_ns = {"fix": round(fix_s * 1e9), "velocity": round(velocity_s * 1e9)}
        self._lateness_ns = round(config["max_lateness"] * 1e9)
        self.reach_ns = self._lateness_ns + max(0, *self._delays_ns.values())
        """How far before the newest IMU sample an admitted measurement can lie."""

    def forget(self) -> None:
        """Time starts again, so the same stamps may come again."""
        for stamps in self._seen.values():
            stamps.clear()

    def admit(self, sample: GnssFix | PositionFix | Aid) -> tuple[int, str, Measurement] | None:
        """The time of measurement on the IMU's clock, the source's name and the measurement."""
        source = SOURCES[type(sample)]
        self._ledger.receive(
            source, sample.stamp_ns if sample.arrival_ns is None else sample.arrival_ns
        )
        if isinstance(sample, GnssFix | PositionFix):
            measurement: Measurement | str = self._fixes.admit(sample)
        else:
            measurement = admit_aid(
                sample, self._config, self.mounting, self._earth, self._fixes.lever_m
            )
        if isinstance(measurement, str):
            self._ledger.drop(source, measurement)
            return None
        time_ns = self._time_of(source, sample.stamp_ns, sample.arrival_ns)
        if isinstance(time_ns, str):
            self._ledger.drop(source, time_ns)
            return None
        return time_ns - self._delays_ns.get(source, 0), source, measurement

    def _time_of(self, source: str, stamp_ns: int, arrival_ns: int | None) -> int | str:
        imu_ns, now_ns = self.imu.clock.time_ns, self.imu.clock.now_ns(arrival_ns)
        time_ns = stamp_ns
        if imu_ns is not None and now_ns is not None:
            time_ns = self._clocks[source].time_of(stamp_ns, now_ns, imu_ns, self._lateness_ns)
            if time_ns < imu_ns - self._lateness_ns:
                return "too_late"
            if time_ns > imu_ns + MAX_AHEAD_NS:
                return "ahead_of_imu"
        slot = time_ns if source == "fix" else time_ns // AID_PERIOD_NS
        if slot in self._seen[source]:
            return "repeated" if source == "fix" else "thinned"
        self._seen[source].append(slot)
        return time_ns
