"""Detects that the IMU is silent: other sensors' samples keep arriving, but the IMU's do not."""

from ...config.values import Config
from ...sensors import Reading
from ...sensors.common.reporter import InputReporter
from .imu_clock import SAMPLES_TO_CONFIRM, SECOND_NS, ImuClock
from .stand_in import SILENCE_NS

WARN_AFTER_NS = 2 * SECOND_NS  # Empirical: an IMU that is only late has sent a sample by then.


class SilenceDetector:
    def __init__(self, config: Config, reporter: InputReporter, clock: ImuClock) -> None:
        self._is_expected, self._reporter, self._clock = bool(config["imu.topic"]), reporter, clock
        self._tally, self._used = reporter.tallies["imu"], 0
        self._since_ns: dict[type, int] = {}
        """For each type of sample, the time of its first one since the last IMU sample."""
        self._mistimed_samples = 0

    def detect_silence(self, time_ns: int, sample: Reading) -> bool:
        """Whether the IMU is silent. Call it for each sample that could replace the IMU."""
        if self._used != self._tally.used:
            self._used, self._since_ns = self._tally.used, {}
        silent_ns = time_ns - self._since_ns.setdefault(type(sample), time_ns)
        if silent_ns > WARN_AFTER_NS and self._is_expected:
            self._reporter.warn_until_cleared(
                "imu_silent",
                "No usable IMU samples are arriving, so only the other sensors update the "
                "estimate. Check the IMU's driver and imu.topic, or set imu.topic to '' if there "
                "is no IMU.",
            )
        return silent_ns >= SILENCE_NS

    def detect_time_jump(self, time_ns: int | str, sample: Reading) -> bool:
        """Whether the stamps of a sensor that replaces the IMU have jumped, as in a looped bag."""
        if self._clock.bridged is None or not isinstance(time_ns, str):
            self._mistimed_samples = 0
        elif time_ns in ("too_late", "ahead_of_imu") and type(sample) in self._since_ns:
            self._mistimed_samples += 1
        if self._mistimed_samples < SAMPLES_TO_CONFIRM:
            return False
        self._mistimed_samples, self._since_ns = 0, {}
        self._reporter.warn(
            "time_jump",
            "The stamps jumped while the IMU was silent, so navigation starts again with the same "
            "datum. This happens when a bag loops or a clock is set. On a vehicle, set the clock "
            "before you start the node.",
        )
        return True

    def clear_warning(self) -> None:
        self._reporter.clear("imu_silent")
