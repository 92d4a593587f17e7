"""Turns the samples of all sensors into measurements with times on the IMU's clock."""

from collections import deque
from collections.abc import Callable

from ...config.values import Config
from ...estimator.cascade import Cascade
from ...estimator.measurements import AID_PERIOD_S, Measurement
from ...geometry.earth import Earth
from ...geometry.rotation import Vector
from ...sensors import AIDS, SENSORS, Reading
from ...sensors.common.mounting import Mounting
from ...sensors.common.reporter import InputReporter
from ...sensors.common.sensor import Context, Sensor
from ...sensors.imu import Imu, SecondImu, SecondImuSample
from .delay import DelayCorrection
from .imu import ImuIntake
from .second_imu import SecondImuIntake
from .sensor_clock import MAX_AHEAD_NS, SensorClock

AID_PERIOD_NS = round(1e9 * AID_PERIOD_S)
SAME_TIME_NS = 100_000_000  # Two IMUs are compared within this time, the period of the slowest IMU.
REMEMBERED_TIMES = 32  # This only limits the memory. It is about six seconds of an aid.


class Intake:
    """``on_clock_change`` must discard the queued measurements of the source that it is given."""

    def __init__(
        self,
        config: Config,
        reporter: InputReporter,
        earth: Earth,
        restart_navigation: Callable[[], None],
        on_clock_change: Callable[[str], None],
    ) -> None:
        self.mounting = Mounting(config, reporter)
        self.imu = ImuIntake(config, reporter, self.mounting, restart_navigation)
        self._reporter = reporter
        self._second_imu = SecondImuIntake(config, reporter, self.mounting)
        self._context = Context(config, reporter, self.mounting, earth, restart_navigation)
        self._sensors = {kind.sample: kind(self._context) for kind in SENSORS if kind is not Imu}
        sources = [sensor.input for sensor in self._sensors.values()]
        self._clocks = {
            source: SensorClock(source, reporter, on_clock_change) for source in sources
        }
        self._slots = {source: deque[int](maxlen=REMEMBERED_TIMES) for source in sources}
        self.delays = {sensor.input: DelayCorrection(sensor) for sensor in self._sensors.values()}
        self._previous: dict[str, Reading] = {}
        self._restarts = 0
        self.stand_in_ns: int | None = None
        """The time of the last sample, if that sample can replace the IMU."""
        self.configure(config)

    def configure(self, config: Config) -> None:
        self._context.config = config
        for delay in self.delays.values():
            delay.configure()
        self._enabled = {kind for kind, s in self._sensors.items() if config[f"{s.name}.enabled"]}
        self._lateness_ns = round(config["max_lateness"] * 1e9)
        self._update_reach()

    @property
    def antenna_lever_m(self) -> Vector:
        return self._context.antenna_lever_m

    def learn_delays(self, estimator: Cascade) -> None:
        has_restarted, self._restarts = estimator.restarts > self._restarts, estimator.restarts
        is_settled = estimator.is_settled
        for delay in self.delays.values():
            if has_restarted:
                delay.discard_learnt()
            elif is_settled:
                delay.learn(estimator.filters[0])

    def _update_reach(self) -> None:
        self.reach_ns = self._lateness_ns + max(0, *(d.total_ns for d in self.delays.values()))
        """How far before the newest IMU sample an admitted measurement can lie."""

    def forget(self) -> None:
        """Call this when navigation restarts, because the same stamps may then come again."""
        self._previous.clear()
        self.imu.stand_in.forget()
        for source, clock in self._clocks.items():
            clock.forget()
            self.delays[source].discard_learnt()
            self._slots[source].clear()

    def admit_second_imu(self, sample: SecondImuSample) -> int | str:
        """Returns the sample's time on the IMU's clock, or the reason why it was dropped."""
        source, stamp_ns, arrival_ns = SecondImu.input, sample.stamp_ns, sample.arrival_ns
        self._reporter.receive(source, stamp_ns if arrival_ns is None else arrival_ns)
        is_on = self._context.config[f"{source}.enabled"]
        time_ns = self._assign_time(source, stamp_ns, arrival_ns) if is_on else "switched_off"
        second = time_ns if isinstance(time_ns, str) else self._second_imu.admit(sample, time_ns)
        if isinstance(second, str):
            self._reporter.drop(source, second)
            return second
        self._reporter.tallies[source].used += 1
        first = self.imu.reading
        is_recent = first and abs(first.time_ns - second.time_ns) < SAME_TIME_NS
        self.imu.stand_in.add_second_imu(second, first if is_recent else None)
        return second.time_ns

    def admit(self, sample: Reading) -> tuple[int, str, Measurement] | str:
        """Returns the time, the source and the measurement, or the reason for a drop."""
        self._context.has_gyro, self.stand_in_ns = self.imu.has_had_rate, None
        sensor, arrival_ns = self._sensors[type(sample)], sample.arrival_ns
        source = sensor.input
        self._reporter.receive(source, sample.stamp_ns if arrival_ns is None else arrival_ns)
        is_on = type(sample) in self._enabled
        result = (
            (sensor.check_values(sample) or self._to_measurement(sensor, sample))
            if is_on
            else "switched_off"
        )
        if isinstance(result, str):
            self._reporter.drop(source, result)
            return result
        (time_ns, measurement), delay = result, self.delays[source]
        delay.slew(time_ns)
        if delay.is_moving and delay.has_reached_goal:
            delay.is_moving, measurement.restarts_filter = False, True
        if delay.was_reconfigured:
            delay.was_reconfigured, measurement.restarts_filter = False, True
        measurement.delay_s = delay.given_s + delay.shift_s
        if delay.shift_s:
            measurement.shift_s = delay.shift_s
            self._update_reach()
        return time_ns - delay.total_ns, source, measurement

    def _to_measurement(self, sensor: Sensor, sample: Reading) -> tuple[int, Measurement] | str:
        source = sensor.input
        previous, self._previous[source] = self._previous.get(source), sample
        if (
            previous
            and 0 != previous.stamp_ns == sample.stamp_ns
            and previous == sample._replace(arrival_ns=previous.arrival_ns)
        ):
            return "repeated"
        time_ns = self._assign_time(source, sample.stamp_ns, sample.arrival_ns)
        if isinstance(time_ns, str):
            return time_ns
        if sensor.stands_in:
            self.stand_in_ns = time_ns - self.delays[source].total_ns
            self.imu.stand_in.add_body_sample(self.stand_in_ns, sensor, sample)
        is_aid = type(sensor) in AIDS
        slot = time_ns // AID_PERIOD_NS if is_aid else time_ns
        if slot in self._slots[source]:
            sensor.record_skipped(sample, time_ns)
            return "thinned" if is_aid else "repeated"
        measurement = sensor.admit(sample, time_ns)
        if isinstance(measurement, str):
            return measurement
        measurement.source = source
        self._slots[source].append(slot)
        return time_ns, measurement

    def _assign_time(self, source: str, stamp_ns: int, arrival_ns: int | None) -> int | str:
        imu_ns, now_ns = self.imu.clock.newest_ns, self.imu.clock.now_ns(arrival_ns)
        if imu_ns is None or now_ns is None:
            return stamp_ns or arrival_ns or 0
        time_ns = self._clocks[source].assign_time(
            stamp_ns, now_ns, imu_ns, self._lateness_ns, self.delays[source].total_ns
        )
        if time_ns < imu_ns - self._lateness_ns:
            return "too_late"
        return "ahead_of_imu" if time_ns > imu_ns + MAX_AHEAD_NS else time_ns
