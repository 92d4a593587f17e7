"""The navigator, which both the node and the command line use.

Each sample is checked by the intake and placed on the timeline, which runs the estimator. The
output predictor then carries the estimator's state forward to the newest IMU sample.
"""

import math
from collections import deque
from collections.abc import Callable, Mapping

from ..config.values import PARAMETERS, Config
from ..errors import InputError
from ..estimator.cascade import Cascade
from ..estimator.filter import noise
from ..estimator.measurements import Measurement, PoseReset
from ..estimator.observer.gain_laws import UNKNOWN_HEADING_RAD2
from ..estimator.settings import Settings
from ..estimator.states import COMPLETE, FIX_DELAY, TURN_SCALE
from ..geometry import rotation as rot
from ..geometry.earth import Earth
from ..geometry.geodesy import LocalFrame
from ..geometry.rotation import ZERO, Quaternion, Vector
from ..geometry.static_tree import StaticTransform
from ..paper.gains import PaperGains
from ..parameter import AUTO
from ..sensors import Sample
from ..sensors.common.fixes import FixSource
from ..sensors.common.reporter import InputReporter, Notice
from ..sensors.imu import ImuSample, SecondImuSample
from ..sensors.vehicles import VEHICLES
from .calibration import calibration, mounting_correction
from .estimate import Estimate, Status
from .health import FixOutcome, Health
from .input_diagnosis import InputDiagnosis
from .intake.imu_overload import gap_inflation
from .intake.intake import Intake
from .intake.silence import SilenceDetector
from .outcomes import OutcomeRecorder
from .predictor import OutputPredictor
from .sequencer import Sequencer
from .source_health import source_health
from .state_file.store import StateStore
from .timeline import Timeline

MIN_GAP_S = 0.15  # After this long a sample is missing even at 10 Hz, the lowest rate.
# This limits the queue before the first IMU sample to about a second of every sensor.
MAX_EARLY_MEASUREMENTS = 64
GIVEN_DELAY_SD_S = 0.03  # Empirical: this is the error of a delay that `check` has measured.
MAX_POSE_M = 1e6  # This is twice the largest distance of a fix from the datum.
POSE_SD_M = (1e-3, 1e3)  # This is about the range that is accepted for fixes.
POSE_SD_RAD = (1e-3, math.sqrt(UNKNOWN_HEADING_RAD2))


class Navigator:
    """Takes samples in the order of their arrival, and returns an estimate for each IMU sample."""

    def __init__(
        self,
        config: Config | None = None,
        *,
        on_notice: Callable[[Notice], None] | None = None,
        on_fix: Callable[[FixOutcome], None] | None = None,
    ) -> None:
        self._config = Config() if config is None else config
        self._reporter = InputReporter(on_notice)
        datum = self._config["datum"]
        self._earth = Earth(None if datum == AUTO else (*datum, self._config["datum_altitude"]))
        self._outcomes = OutcomeRecorder(self._reporter, self._earth, on_fix)
        self._intake = Intake(
            self._config, self._reporter, self._earth, self._restart, self._discard_queued
        )
        self._diagnosis = InputDiagnosis(
            self._config,
            self._reporter,
            self._outcomes.deferred_warnings,
            self._intake.mounting,
            self._earth,
            self._restart,
        )
        self._early: deque[tuple[int, str, Measurement]] = deque(maxlen=MAX_EARLY_MEASUREMENTS)
        self._early_pose: PoseReset | None = None
        self._timeline: Timeline | None = None
        self._output: OutputPredictor | None = None
        self._last_imu: tuple[int, Vector, Vector] = (0, ZERO, ZERO)
        silence = SilenceDetector(self._config, self._reporter, self._intake.imu.clock)
        self._sequencer = Sequencer(self, self._intake.imu, self._reporter, silence)
        self._reviewed_ns = 0
        self.latest: Estimate | None = None
        """The newest estimate. While the IMU is silent, other sensors advance it."""
        self._resets = self._earlier_restarts = 0
        has_file = bool(self._config["state_file"])
        self._state_store = (
            StateStore(self._config, self._reporter, self._earth) if has_file else None
        )

    def add(self, sample: Sample) -> Estimate | None:
        """Takes any sample. Returns an estimate for each usable IMU sample, and else None."""
        if isinstance(sample, ImuSample):
            imu = self._intake.imu.admit(sample)
            if imu is None:
                return None
            if self._intake.imu.is_altered or self._sequencer.is_needed:
                return self._sequencer.add_imu(imu)
            self.latest = estimate = self._step(imu)
            return estimate
        if isinstance(sample, SecondImuSample):
            self._sequencer.add_other(self._intake.admit_second_imu(sample), sample)
            return None
        if self._state_store:
            self._state_store.restore_datum(sample)
        if isinstance(sample, StaticTransform):
            self._intake.mounting.add(sample)
            return None
        if not isinstance(admitted := self._intake.admit(sample), str):
            self._schedule(*admitted)
            self._recall_pose(admitted[2])
        if self._intake.stand_in_ns is not None:
            self._sequencer.add_other(self._intake.stand_in_ns, sample)
        elif isinstance(admitted, str):
            self._sequencer.add_other(admitted, sample)
        return None

    def _recall_pose(self, measurement: Measurement) -> None:
        store, timeline = self._state_store, self._timeline
        if store and timeline and (pose := store.recall_pose(measurement, timeline.estimator)):
            timeline.settings = self._settings()
            self._schedule(self._last_imu[0], "", pose)

    def _step(self, imu: tuple[int, Vector, Vector]) -> Estimate:
        time_ns, rate, force = imu
        timeline, output = self._timeline, self._output
        if timeline is None or output is None:
            self._last_imu = imu
            return self._start(time_ns, force).advance(time_ns, (), rate, force)
        last_ns, (rx, ry, rz), (fx, fy, fz) = self._last_imu
        self._last_imu = imu
        dt = (time_ns - last_ns) * 1e-9
        step = (
            dt,
            0.5 * (rx + rate[0]), 0.5 * (ry + rate[1]), 0.5 * (rz + rate[2]),
            0.5 * (fx + force[0]), 0.5 * (fy + force[1]), 0.5 * (fz + force[2]),
        )  # fmt: skip
        timeline.times_ns.append(time_ns)
        timeline.steps.append(step)
        if dt > MIN_GAP_S and not self._intake.imu.stand_in.missing.gyro:
            self._schedule(time_ns, "", gap_inflation(dt))
        while inflations := self._intake.imu.inflations:
            self._schedule(time_ns, "", inflations.pop())
        if time_ns < timeline.due_ns:
            return output.advance(time_ns, (step,), rate, force)
        return self._catch_up(timeline).advance(time_ns, (), rate, force)

    def _start(self, time_ns: int, force_mps2: Vector) -> OutputPredictor:
        settings = self._settings()
        self._timeline = Timeline(time_ns, Cascade(force_mps2, settings), settings)
        self._reviewed_ns = time_ns
        if self._early_pose:
            self._schedule(time_ns, "", self._early_pose)
            self._early_pose = None
        while self._early:
            early_ns, source, measurement = self._early.popleft()
            if early_ns < time_ns:
                self._reporter.drop(source, "no_imu")
            else:
                self._schedule(early_ns, source, measurement)
        return self._catch_up(self._timeline)

    def _catch_up(self, timeline: Timeline) -> OutputPredictor:
        now_ns, intake = timeline.times_ns[-1], self._intake
        if timeline.settings.chassis is not intake.mounting.chassis:
            timeline.settings = self._settings()
        timeline.memory_ns = intake.reach_ns + self._sequencer.memory_ns(now_ns)
        imu, diagnosis, plausible = intake.imu, self._diagnosis, self._inputs_make_sense
        diagnosis.add_imu_steps(timeline, tuple(imu.own_steps or ()) if imu.is_altered else None)
        if imu.own_steps:
            imu.own_steps.clear()
        try:
            timeline.catch_up()
            steps = timeline.steps_between(timeline.estimator_time_ns, now_ns)
            output = OutputPredictor(
                timeline.estimator,
                steps,
                self._earth,
                intake.mounting,
                plausible,
                self._output,
                self._config["max_position_sd"],
                mounting_correction(timeline.estimator, diagnosis.tilt),
                diagnosis.distrusts_heading(timeline.estimator) and imu.own_steps is None,
            )
        except (ArithmeticError, ValueError):
            self._reporter.warn(
                "diverged",
                "The estimate diverged, so navigation starts again. An input probably has wrong "
                "values. If this happens again, record the inputs and run ins-observer check on "
                "the recording.",
            )
            self._restart()
            return self._start(now_ns, self._last_imu[2])
        self._output = output
        # This calls the user's code, so it is outside the try block.
        while timeline.outcomes:
            self._outcomes.record(*timeline.outcomes.popleft())
        if self._sequencer.missing == COMPLETE:
            best, filters = timeline.estimator.best, timeline.estimator.filters
            turn_scale = 1.0 + (filters[0].value(TURN_SCALE) if filters else 0.0)
            imu.stand_in.estimated = (best.gyro_bias_radps, best.accel_bias_mps2, turn_scale)
        self._outcomes.update_warnings(timeline.estimator, output.status, plausible)
        elapsed_s, self._reviewed_ns = max(now_ns - self._reviewed_ns, 0) * 1e-9, now_ns
        if imu.run_periodic_checks(timeline.steps, elapsed_s, diagnosis.window_test):
            diagnosis.update(timeline.estimator, imu.force_mps2, intake.delays[FixSource.input])
            if plausible:
                intake.learn_delays(timeline.estimator)
        if self._state_store:
            self._state_store.update(timeline.estimator, output.status, elapsed_s)
        return output

    def _schedule(self, time_ns: int, source: str, measurement: Measurement) -> None:
        self._diagnosis.add_measurement(time_ns, measurement)
        if self._timeline is None:
            if len(self._early) == MAX_EARLY_MEASUREMENTS:
                self._reporter.drop(self._early[0][1], "no_imu")
            self._early.append((time_ns, source, measurement))
        elif reason := self._timeline.insert(time_ns, source, measurement):
            self._reporter.drop(source, reason)

    def _discard_queued(self, source: str) -> None:
        if self._timeline:
            self._reporter.drop(source, "ahead_of_imu", self._timeline.discard_future(source))

    def _settings(self) -> Settings:
        config = self._config
        is_paper = config["estimator"] == "paper"
        gains = PaperGains(config["paper.l_p"], config["paper.l_v"], config["paper.c"])
        gyro_noise, accel_noise = config["imu.gyro_noise"], config["imu.accel_noise"]
        priors = dict(self._state_store.priors) if self._state_store else {}
        if config["gnss.delay"]:
            priors.setdefault(FIX_DELAY.name, ([0.0], [GIVEN_DELAY_SD_S]))
        if not config["estimate_delays"]:
            blocks = [
                b for delay in self._intake.delays.values() for b in delay.sensor.delay_blocks
            ]
            priors |= {block.name: ([0.0], [0.0]) for block in blocks}
        return Settings(
            use_filter=config["estimator"] == "cascade",
            paper_gains=gains if is_paper else None,
            chassis=self._intake.mounting.chassis,
            vehicle=None if is_paper else VEHICLES.get(config["vehicle"]),
            gyro_noise_radps_rthz=None if gyro_noise == AUTO else gyro_noise,
            accel_noise_mps2_rthz=None if accel_noise == AUTO else accel_noise,
            knows_forward=self._intake.mounting.knows_forward,
            priors=priors,
            origin=self._sequencer.origin,
            detects_standstill=config["standstill"] and not is_paper,
        )

    @property
    def _inputs_make_sense(self) -> bool:
        imu = self._intake.imu
        is_excluded = imu.own_steps is not None
        return imu.is_plausible and (self._diagnosis.window_test.fault is None or is_excluded)

    @property
    def _imu_is_used(self) -> bool:
        return not (self._intake.imu.is_excluded or self._diagnosis.window_test.has_imu_fault)

    @property
    def _status(self) -> Status:
        return self._output.status if self._output else Status.WAITING

    @property
    def config(self) -> Config:
        return self._config

    @property
    def map_frame(self) -> LocalFrame | None:
        """The place of ``map`` on the Earth, or None until there is a datum."""
        return self._earth.map_frame

    def reconfigure(self, values: Mapping[str, object]) -> None:
        """Changes live parameters. For any other, it raises InputError and changes nothing."""
        config = self._config.updated(values)
        for name in values:
            if config[name] != self._config[name] and not PARAMETERS[name].live:
                raise InputError(f"{name} cannot change in mid-run: restart with the new value")
        self._config = self._diagnosis.config = config
        self._intake.configure(config)
        if self._timeline:
            self._timeline.settings = self._settings()

    def reset(self) -> None:
        """Discards the estimate and all detected faults. The datum and the transforms stay."""
        self._restart()
        self._intake.imu.clear_faults()
        self._diagnosis.clear_faults()

    def _restart(self, *, is_counted: bool = True) -> None:
        if self._timeline:
            self._resets += is_counted
            self._earlier_restarts += self._timeline.estimator.restarts
        self._timeline = self._output = self._early_pose = None
        self._sequencer.forget()
        self._intake.forget()
        self._diagnosis.forget()

    def save_state(self) -> None:
        """Writes ``state_file``, if there is one, and waits for the disk. Call it at shutdown."""
        if self._state_store:
            self._state_store.save(
                self._timeline.estimator if self._timeline else None, self._status
            )

    def set_pose(
        self,
        position_map_m: Vector,
        q_map_base: Quaternion,
        sd_position_m: float,
        sd_heading_rad: float,
    ) -> None:
        """Restarts from this pose of the base. Fixes that contradict the pose override it."""
        if not (math.hypot(*position_map_m) < MAX_POSE_M and rot.is_rotation(q_map_base)):
            raise InputError("the pose needs a position within 1000 km and a unit quaternion")
        if not (0.0 <= sd_position_m < math.inf and 0.0 <= sd_heading_rad < math.inf):
            raise InputError("the pose's deviations must be finite and not negative")
        mounting = self._intake.mounting
        position_m, q = self._earth.to_world(position_map_m, rot.normalised(q_map_base))
        pose = PoseReset(
            rot.add(position_m, rot.rotate(q, mounting.imu_offset_m)),
            rot.multiply(q, mounting.q_base_imu),
            min(max(sd_position_m, POSE_SD_M[0]), POSE_SD_M[1]) ** 2,
            min(max(sd_heading_rad, POSE_SD_RAD[0]), POSE_SD_RAD[1]) ** 2,
        )
        if self._timeline:
            self._schedule(self._last_imu[0], "", pose)
        else:
            self._early_pose = pose

    def set_datum(self, latitude_deg: float, longitude_deg: float, altitude_m: float) -> None:
        """Moves ``map``. The vehicle stays where it is on the Earth."""
        Config({"datum": (latitude_deg, longitude_deg), "datum_altitude": altitude_m})
        self._earth.set_datum(latitude_deg, longitude_deg, altitude_m)
        if self._timeline:
            self._catch_up(self._timeline)

    def to_map(
        self, latitude_deg: float, longitude_deg: float, altitude_m: float | None = None
    ) -> Vector | None:
        """Converts a place to ``map``, or returns None if there is no datum yet.

        The default altitude is that of the vehicle.
        """
        frame = self._earth.map_frame
        if frame is None:
            return None
        if altitude_m is None:
            altitude_m = (self._earth.place or frame.origin)[2]
        return frame.to_local(latitude_deg, longitude_deg, altitude_m)

    def transform(self, parent: str, child: str) -> tuple[Vector, Quaternion] | None:
        """The pose of one frame in another, from the static transforms added so far."""
        return self._intake.mounting.tree.lookup(parent, child)

    def health(self, now_ns: int | None = None) -> Health:
        """``now_ns`` is on the clock of ``arrival_ns``. Its default is the latest arrival."""
        estimator = self._timeline.estimator if self._timeline else None
        filters = estimator.filters if estimator else ()
        levels = filters[0].noise_levels() if filters else (0.0,) * noise.SOURCES
        learnt = calibration(estimator, self._intake, self._diagnosis.tilt) if estimator else {}
        notices, output = self._reporter.notices, self._output
        unknown_sd_rad = math.sqrt(UNKNOWN_HEADING_RAD2)
        return Health(
            status=self._status,
            sd_heading_rad=output.uncertainty.sd_attitude_rad[2] if output else unknown_sd_rad,
            inputs=self._reporter.inputs(now_ns),
            gyro_bias_radps=estimator.best.gyro_bias_radps if estimator else ZERO,
            accel_bias_mps2=estimator.best.accel_bias_mps2 if estimator else ZERO,
            gyro_noise_radps_rthz=math.sqrt(levels[noise.GYRO]),
            accel_noise_mps2_rthz=math.sqrt(levels[noise.ACCEL]),
            wheel_scale=learnt["wheel_scale"][0][0] if "wheel_scale" in learnt else 1.0,
            standing_still=bool(estimator and estimator.front_end.is_resting),
            filter_restarts=self._earlier_restarts + (estimator.restarts if estimator else 0),
            resets=self._resets,
            notices=tuple(notices.values()),
            active_notices=tuple(n for code, n in notices.items() if code in self._reporter.active),
            calibration=learnt,
            sources=source_health(estimator, self._imu_is_used) if estimator else {},
            cures={code: dict(cure) for code, cure in self._reporter.cures.items()},
        )
