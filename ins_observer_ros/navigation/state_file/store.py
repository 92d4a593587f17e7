"""Restores a navigator's state from the state file, and decides when to write the file."""

import math

from ...config.values import Config
from ...estimator.cascade import Cascade
from ...estimator.measurements import Measurement, PoseReset, Position
from ...estimator.observer.attitude import MAX_GYRO_BIAS_RADPS
from ...estimator.states import INERTIAL, VELOCITY, Priors
from ...geometry.earth import Earth
from ...geometry.geodesy import to_ecef
from ...geometry.rotation import ZERO, Vector, add, scaled, subtract
from ...geometry.strapdown import averaged
from ...sensors.common.reporter import InputReporter
from ...sensors.gnss import GnssFix
from ..estimate import Status
from . import calibration, pose
from .contents import LastPose, SavedState
from .disk import StateFile

VEHICLE_PARAMETERS = ("base_frame", "imu.topic", "vehicle")
SAME_SITE_M = 50e3  # At this distance, the plane of the saved map is 200 m above the ground.
# Empirical: a receiver's first fixes are its worst, so later ones may confirm the pose.
FIRST_FIXES_S = 10.0
TURNED_RAD = 0.1  # Empirical: after such a turn, beyond the gyro's bias, the saved pose is invalid.
CHECK_PERIOD_S = 1.0  # This only limits the cost.
# Empirical: with metre-level fixes, the estimate of a parked vehicle stays below these.
PARKED_MPS, PARKED_RADPS = 0.5, 0.03
# The test for motion runs every second for hours, so false alarms must be rare.
MOVING_SIGMAS = 4.0
SETTLING_S = 0.5  # Empirical: this much IMU data gives the tilt and the gyro's mean.
# The periods are long to limit the wear of flash memory. The minimum applies when the vehicle parks
# or starts to move.
DRIVING_WRITE_PERIOD_S = 30.0
PARKED_WRITE_PERIOD_S = 600.0
MIN_WRITE_PERIOD_S = 2.0


class StateStore:
    def __init__(self, config: Config, reporter: InputReporter, earth: Earth) -> None:
        vehicle = {name: config[name] for name in VEHICLE_PARAMETERS}
        self._file = StateFile(config["state_file"], vehicle)
        self._reporter, self._earth = reporter, earth
        given = calibration.given_parameters(config)
        saved = self._file.read() or SavedState(vehicle, given, {}, None, None)
        learnt = saved.calibration if saved.given == given else {}
        self._record = saved._replace(vehicle=vehicle, given=given, calibration=learnt)
        """The state that is in the file, or is being written to it."""
        self.priors: Priors = calibration.as_priors(learnt)
        self._unconfirmed = saved.pose if saved.pose and saved.pose.is_parked else None
        self._turn_rad = self._read_rad = ZERO
        """The turn since the last check, and the integral of the gyro since the start."""
        self._read_radps = ZERO
        self._first_fix_s, self._turned_rad = math.inf, 0.0
        self._clock_s = self._checked_s = self._written_s = 0.0
        self._report()

    def restore_datum(self, sample: object) -> None:
        """Restores the saved datum if this sample is a fix near it. Call it before the intake.

        A datum from another site is not restored, because it would cause all fixes to be dropped.
        """
        datum = self._record.datum
        if datum and self._earth.map_frame is None and isinstance(sample, GnssFix):
            place = sample.latitude_deg, sample.longitude_deg, datum[2]
            if (
                all(map(math.isfinite, place))
                and math.dist(to_ecef(*place), to_ecef(*datum)) < SAME_SITE_M
            ):
                self._earth.set_datum(*datum)

    def recall_pose(self, measurement: Measurement, estimator: Cascade) -> PoseReset | None:
        """Returns the saved pose once, if an early fix shows that the vehicle has not moved."""
        if not (self._unconfirmed and isinstance(measurement, Position)):
            return None
        self._first_fix_s = min(self._first_fix_s, self._clock_s)
        if self._clock_s < SETTLING_S:
            return None
        found = pose.confirmed_start(
            self._unconfirmed, measurement, estimator.best.motion.q, self._earth
        )
        if found:
            self._unconfirmed = None
            self.priors = calibration.checked_at_rest(
                self.priors, scaled(self._read_rad, 1.0 / self._clock_s)
            )
        return found

    def update(self, estimator: Cascade, status: Status, h_s: float) -> None:
        """Writes the file if that is due, without waiting. Call it after each estimator update."""
        self._clock_s += h_s
        steps = estimator.interval.steps if estimator.interval else ()
        if steps:
            self._read_radps = averaged(steps, math.inf)[0][1:4]
        rate_radps = subtract(self._read_radps, estimator.best.gyro_bias_radps)
        self._turn_rad = add(self._turn_rad, rate_radps, h_s)
        self._read_rad = add(self._read_rad, self._read_radps, h_s)
        if self._unconfirmed:
            excess_radps = math.hypot(*rate_radps) - MAX_GYRO_BIAS_RADPS
            self._turned_rad = max(self._turned_rad + excess_radps * h_s, 0.0)
            is_late = self._clock_s > self._first_fix_s + FIRST_FIXES_S
            if is_late or self._turned_rad > TURNED_RAD or status is Status.NAVIGATING:
                self._unconfirmed = None
        if self._clock_s < self._checked_s + CHECK_PERIOD_S:
            return
        self._report()
        old, new = self._record.pose, self._update_pose(estimator, status)
        was_parked, is_parked = bool(old and old.is_parked), bool(new and new.is_parked)
        wait_s = PARKED_WRITE_PERIOD_S if is_parked else DRIVING_WRITE_PERIOD_S
        if (new is not old and (was_parked or is_parked)) or self._datum != self._record.datum:
            wait_s = MIN_WRITE_PERIOD_S
        if status is not Status.WAITING and self._clock_s >= self._written_s + wait_s:
            self._write(estimator, new)

    def save(self, estimator: Cascade | None, status: Status) -> None:
        """Writes the file now, and waits for the disk."""
        self._file.wait()
        if estimator and status is not Status.WAITING:
            self._write(estimator, self._update_pose(estimator, status))
            self._file.wait()
        self._report()

    @property
    def _datum(self) -> Vector | None:
        frame = self._earth.map_frame
        return frame.origin if frame else self._record.datum

    def _update_pose(self, estimator: Cascade, status: Status) -> LastPose | None:
        old, h_s = self._record.pose, self._clock_s - self._checked_s
        is_turning = math.hypot(*self._turn_rad) > PARKED_RADPS * max(h_s, CHECK_PERIOD_S)
        self._checked_s, self._turn_rad = self._clock_s, ZERO
        if self._unconfirmed or status is Status.WAITING:
            return old
        now = pose.from_estimator(estimator, self._earth)
        was_parked = bool(old and old.is_parked)
        sd_mps = math.sqrt(estimator.covariance().diagonal()[INERTIAL.at[VELOCITY]].max())
        limit_mps = PARKED_MPS + was_parked * MOVING_SIGMAS * sd_mps
        is_parked = not is_turning and math.hypot(*estimator.best.motion.velocity_mps) < limit_mps
        if (
            old
            and was_parked
            and is_parked
            and (kept := pose.merged_while_parked(old, now, self._earth))
        ):
            return kept
        is_known = now.sd_heading_rad < pose.MAX_HEADING_SD_RAD
        return now._replace(is_parked=is_parked) if is_known else None

    def _write(self, estimator: Cascade, last: LastPose | None) -> None:
        learnt = self._record.calibration
        if estimator.filters and not estimator.keeps_failing:
            learnt = learnt | calibration.from_filter(estimator.filters[0])
        record = self._record._replace(calibration=learnt, datum=self._datum, pose=last)
        if self._file.write_soon(record):
            self._record, self._written_s = record, self._clock_s

    def _report(self) -> None:
        if problem := self._file.problem:
            self._reporter.warn_until_cleared("state_file", problem)
        else:
            self._reporter.clear("state_file")
