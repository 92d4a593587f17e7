"""Whether the IMU is silent: other sensors' samples keep coming, and none of its own."""

from ...config.values import Config
from ...sensors import Reading
from ...sensors.common.reporter import InputReporter
from .imu_clock import SAMPLES_TO_CONFIRM, SECOND_NS, ImuClock
from .stand_in import SILENCE_NS

NAMED_AFTER_NS = 2 * SECOND_NS  # an IMU that is only late, or starts late, has spoken by then


class Silence:
    def __init__(self, config: Config, reporter: InputReporter, clock: ImuClock) -> None:
        self._is_expected, self._reporter, self._clock = bool(config["imu.topic"]), reporter, clock
        self._tally, self._used = reporter.tallies["imu"], 0
        self._since_ns: dict[type, int] = {}
        """By kind of sample: the time of its first one since the IMU last spoke."""
        self._off_the_clock = 0

    def has_lasted(self, time_ns: int, sample: Reading) -> bool:
        """Call for each sample that could stand in."""
        if self._used != self._tally.used:
            self._used, self._since_ns = self._tally.used, {}
        silent_ns = time_ns - self._since_ns.setdefault(type(sample), time_ns)
        if silent_ns > NAMED_AFTER_NS and self._is_expected:
            self._reporter.warn_until_cleared(
                "imu_silent",
                "No usable IMU sample is coming, so the other sensors carry the estimate on. "
                "Check the IMU's driver and imu.topic, or set imu.topic to '' if there is no IMU.",
            )
        return silent_ns >= SILENCE_NS

    def has_lost_the_clock(self, time_ns: int | str, sample: Reading) -> bool:
        """Whether the stamps of a sensor that stands in have jumped, as when a bag loops."""
        if self._clock.bridged is None or not isinstance(time_ns, str):
            self._off_the_clock = 0
        elif time_ns in ("too_late", "ahead_of_imu") and type(sample) in self._since_ns:
            self._off_the_clock += 1
        if self._off_the_clock < SAMPLES_TO_CONFIRM:
            return False
        self._off_the_clock, self._since_ns = 0, {}
        self._reporter.warn(
            "time_jump",
            "The stamps jumped while the IMU was silent, as when a bag loops or a clock is set, so "
            "navigation starts again with the same datum. On a vehicle, set the clock before "
            "starting.",
        )
        return True

    def end(self) -> None:
        self._reporter.clear("imu_silent")
