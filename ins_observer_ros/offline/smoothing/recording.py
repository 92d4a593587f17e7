"""The first pass: runs the live navigator, and records each interval once it is final."""

import math
from array import array
from collections import deque
from pathlib import Path
from typing import NamedTuple

from ...config.values import Config
from ...estimator.cascade import Cascade
from ...estimator.integrity.supervisor import FAR_RAD, FAR_SD
from ...estimator.interval import Interval
from ...estimator.measurements import Position
from ...estimator.settings import Settings
from ...estimator.states import HEADING, Chassis
from ...geometry import rotation as rot
from ...geometry.geodesy import LocalFrame
from ...geometry.rotation import IDENTITY, ZERO, Array, Quaternion, Vector
from ...navigation.estimate import Estimate
from ...navigation.health import FixOutcome, Health
from ...navigation.navigator import Navigator
from ...navigation.predictor import (
    COASTING_AFTER_S,
    FOUND_BELOW_RAD,
    UNKNOWN_COVARIANCE,
    OutputPredictor,
)
from ...navigation.timeline import Timeline
from ...sensors.common.reporter import Notice
from .disk_list import DiskList
from .offline_filter import CoreState, InitialConditions, OfflineFilter

SETTLE_S = 60.0  # After this time, a filter has estimated its biases and its noise levels.
HEALTH_PERIOD_NS = 1_000_000_000  # The navigator reviews its inputs this often.

ImuReading = tuple[int, Vector, Vector]
"""The time, the angular rate and the specific force."""


class LiveRecord(NamedTuple):
    """One interval, and the live estimator's state at its end."""

    time_ns: int
    interval: Interval
    settings: Settings
    state: CoreState
    covariance: Array
    """The covariance of attitude, velocity and position."""
    since_fix_s: float
    """The time since the last fix that was used."""
    has_world_position: bool
    is_dead_reckoned: bool
    run: int
    """The number of the live filter that was running, or 0 if none was."""
    inputs_make_sense: bool
    keeps_failing: bool
    initial: InitialConditions | None
    """Set where an offline filter can start.

    That is within ``SETTLE_S`` of finding the heading or of the first position, and where a filter
    begins dead reckoning.
    """

    @property
    def has_heading(self) -> bool:
        return bool(self.covariance[HEADING, HEADING] < FOUND_BELOW_RAD**2)

    @property
    def fix(self) -> Position | None:
        measurement = self.interval.measurement
        return measurement if isinstance(measurement, Position) else None

    def contradicts(self, q: Quaternion) -> bool:
        """Whether the live attitude is known, and far from this one."""
        angle_rad = math.hypot(*rot.log(rot.multiply(q, rot.inverse(self.state.motion.q))))
        sd_rad = math.sqrt(self.covariance[HEADING, HEADING])
        return self.has_heading and angle_rad > FAR_RAD + FAR_SD * sd_rad


class OutputFrames(NamedTuple):
    """The frames at the end of a leg. A transform that came late applies from its start."""

    map_frame: LocalFrame | None
    map_from_world: tuple[Quaternion, Vector] | None
    chassis: Chassis
    q_base_level: Quaternion
    """The tilt of the mounting, as estimated while driving."""


class Leg:
    """The part of a log between two resets of the navigator, with one clock and no long gap."""

    def __init__(self, folder: Path | None) -> None:
        self.records: DiskList[LiveRecord] = DiskList(folder, 100)
        self.events: DiskList[ImuReading | FixOutcome | Notice | Health] = DiskList(folder, 2000)
        """These are in the order in which the live navigator gave them."""
        self.start_indices = array("q")
        """The indices of the records that have initial conditions."""
        self.frames = OutputFrames(None, None, Chassis(IDENTITY, ZERO), IDENTITY)
        self.gravity_mps2: Vector | None = None
        """The gravity at the first fix."""

    def __len__(self) -> int:
        return len(self.records)

    def __getitem__(self, index: int) -> LiveRecord:
        record = self.records[index]
        if record.has_world_position or not self.gravity_mps2:
            return record
        return record._replace(interval=record.interval._replace(gravity_mps2=self.gravity_mps2))

    def close(self) -> None:
        self.records.close()
        self.events.close()


class Recorder(Navigator):
    """Each reset moves a leg to ``finished``. The caller that removes it has to close it."""

    def __init__(self, config: Config, folder: Path | None) -> None:
        self.finished: deque[Leg] = deque()
        self._folder, self._leg = folder, Leg(folder)
        self._health_due_ns: int | None = None
        self._forget_filter()
        super().__init__(config, on_notice=self._record_notice, on_fix=self._record_fix)

    def _restart(self, *, is_counted: bool = True) -> None:
        if self._timeline:
            self.finish_leg()
        super()._restart(is_counted=is_counted)

    def finish_leg(self) -> None:
        if self._timeline:
            self._timeline.settle()
            self._timeline.on_settled = None
            self.finished.append(self._leg)
            self._leg, self._health_due_ns = Leg(self._folder), None
            self._forget_filter()

    def close(self) -> None:
        for leg in (*self.finished, self._leg):
            leg.close()

    def _forget_filter(self) -> None:
        self._filter: object = None
        self._runs, self._stepped_ns = 0, -math.inf
        self._first_position_ns: int | None = None
        self._first_heading_ns: int | None = None

    def _record_notice(self, notice: Notice) -> None:
        self._leg.events.append(notice)
        self._health_due_ns = None

    def _record_fix(self, fix: FixOutcome) -> None:
        self._leg.events.append(fix)

    def _step(self, imu: ImuReading) -> Estimate:
        estimate = super()._step(imu)
        if self._health_due_ns is None or imu[0] >= self._health_due_ns:
            self._health_due_ns = imu[0] + HEALTH_PERIOD_NS
            self._leg.events.append(self.health())
        if imu[0] > self._stepped_ns:  # A late IMU repeats times that the wheels have covered.
            self._stepped_ns = imu[0]
            self._leg.events.append(imu)
        return estimate

    def _catch_up(self, timeline: Timeline) -> OutputPredictor:
        timeline.on_settled = self._record_snapshot
        earth, chassis, tilt = self._earth, self._intake.mounting.chassis, self._diagnosis.tilt
        # The frames are stored now, because at a reset they may already be those of the next leg.
        self._leg.frames = OutputFrames(
            earth.map_frame, earth.map_from_world, chassis, tilt.q_base_level
        )
        return super()._catch_up(timeline)

    def _record_snapshot(self, time_ns: int, estimator: Cascade) -> None:
        front_end, leg = estimator.front_end, self._leg
        has_world_position = front_end.has_position and not front_end.is_dead_reckoning
        covariance = estimator.covariance() if front_end.has_position else UNKNOWN_COVARIANCE
        running = bool(estimator.filters) and (estimator.restarts, front_end.position_resets)
        is_new = running != self._filter
        if is_new:
            self._filter, self._first_heading_ns, self._runs = running, None, self._runs + 1
        has_heading = bool(running) and covariance[HEADING, HEADING] < FOUND_BELOW_RAD**2
        if has_heading and self._first_heading_ns is None:
            self._first_heading_ns = time_ns
        if has_world_position and self._first_position_ns is None:
            self._first_position_ns, leg.gravity_mps2 = time_ns, front_end.gravity_mps2

        since_ns, initial = self._first_heading_ns if has_heading else self._first_position_ns, None
        is_young = since_ns is not None and time_ns - since_ns <= SETTLE_S * 1e9
        since_fix_s = estimator.best.since_used_fix_s
        has_fixes = since_fix_s < COASTING_AFTER_S
        if (is_young and has_fixes) if has_world_position else (is_new and running):
            initial = OfflineFilter.initial_from_live(estimator, is_heading_unknown=not has_heading)
            leg.start_indices.append(len(leg))
        leg.records.append(
            LiveRecord(
                time_ns,
                estimator.interval or Interval((), 0.0, front_end.gravity_mps2),
                front_end.settings,
                CoreState.of(estimator.best),
                covariance,
                since_fix_s,
                has_world_position,
                front_end.is_dead_reckoning,
                self._runs if running else 0,
                self._inputs_make_sense,
                estimator.keeps_failing,
                initial,
            )
        )
