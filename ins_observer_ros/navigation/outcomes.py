"""Counts which measurements the estimator used, and warns of problems that persist."""

import math
from collections.abc import Callable

from ..estimator.cascade import Cascade
from ..estimator.gate import Innovation, Verdict
from ..estimator.integrity.monitor import IMU, SAME_DISTANCE
from ..estimator.measurements import Outcome, Position
from ..geometry.earth import Earth
from ..sensors import SENSORS
from ..sensors.common.reporter import InputReporter
from ..sensors.vehicles import VEHICLES
from .deferred_warnings import DeferredWarnings
from .estimate import Status
from .health import FixOutcome
from .timeline import Event

MEMORY_SAMPLES = 20.0  # This many samples give the dropped share to about 10%.
SHARE_TO_WARN = 0.4  # Ten drops in a row reach this share, and so does an intermittent fault.

_ADVICE = {sensor.input: sensor.advice for sensor in SENSORS}
_ADVICE |= {name: advice for sensor in SENSORS for name, advice in sensor.other_sources.items()}
_ADVICE |= {name: model.cure for name, model in VEHICLES.items()}
_OFFSETS = {sensor.input: sensor.offset_parameter for sensor in SENSORS if sensor.offset_parameter}
_REASONS = {"outlier": "are far from the estimate"}
_REASONS |= {reason: words for sensor in SENSORS for reason, words in sensor.reasons.items()}


class OutcomeRecorder:
    def __init__(
        self, reporter: InputReporter, earth: Earth, on_fix: Callable[[FixOutcome], None] | None
    ) -> None:
        self._reporter, self._earth, self._on_fix = reporter, earth, on_fix
        self.deferred_warnings = DeferredWarnings(reporter)
        self._dropped_share: dict[str, float] = {}
        self._excluded: frozenset[str] = frozenset()
        self._is_outage = False
        self._imu_is_plausible = True  # An implausible IMU makes the other sensors look faulty.

    def record(self, event: Event, outcome: Outcome) -> None:
        time_ns, source, _, measurement = event
        if not source:
            return
        if isinstance(outcome, Innovation):
            used = outcome.verdict is not Verdict.REJECT
            if self._on_fix and isinstance(measurement, Position):
                east, north, up = map(math.sqrt, outcome.variance_m2)
                at_m = self._earth.to_map(measurement.position_m)
                self._on_fix(FixOutcome(time_ns, at_m, outcome.residual_m, (east, north, up), used))
            outcome = None if used else "outlier"
        share = self._dropped_share.get(source, 0.0)
        share += ((outcome in _REASONS) - share) / MEMORY_SAMPLES
        self._dropped_share[source] = share
        if outcome is None:
            self._reporter.tallies[source].used += 1
            return
        self._reporter.drop(source, outcome)
        if share > SHARE_TO_WARN and outcome in _REASONS and self._imu_is_plausible:
            message = f"Many {source} samples are dropped because they {_REASONS[outcome]}."
            warn = self.deferred_warnings.add if outcome == "outlier" else self._reporter.warn
            warn(f"{source}_{outcome}", f"{message} {_ADVICE[source]}")

    def update_warnings(self, estimator: Cascade, status: Status, imu_is_plausible: bool) -> None:
        self._imu_is_plausible = imu_is_plausible
        excluded = estimator.front_end.monitor.excluded - {IMU}
        if excluded != self._excluded and imu_is_plausible:
            for source in self._excluded - excluded:
                self.deferred_warnings.clear(f"{source}_contradicted")
            for source in (excluded - self._excluded) & _ADVICE.keys():
                what = f"vehicle={source}" if source in VEHICLES else f"The {source} aid"
                by, advice = "", _ADVICE[source]
                if source in _OFFSETS and (
                    error_rad := estimator.front_end.checks.bearing_errors_rad.get(source)
                ):
                    by = f" by {math.degrees(abs(error_rad)):.0f} degrees"
                    advice += (
                        f" If the sensor is mounted at that angle, add {-error_rad:.2f} to "
                        f"{_OFFSETS[source]}."
                    )
                self.deferred_warnings.add(
                    f"{source}_contradicted",
                    f"{what} contradicts the measured motion{by}, so it is not used. {advice}",
                    until_cleared=True,
                )
            self._excluded = excluded
        if estimator.front_end.is_slipping and imu_is_plausible:
            self.deferred_warnings.add(
                "wheel_slip",
                "The base moves sideways, but its wheels report no sideways speed, so the pose "
                "may be wrong. If it has mecanum, omni or swerve wheels, make the driver fill in "
                "linear.y. If it only slips or is being carried, no action is needed.",
            )
        if SAME_DISTANCE in excluded and imu_is_plausible:
            self._reporter.warn(
                "odometry_disagrees",
                "The odometry and the wheels measure different distances, and there are no fixes "
                "to show which is right, so the pose may be wrong. The odometry may see too few "
                "features, as in an empty corridor, or the wheels may slip. If this continues, "
                "check the scale of both.",
            )
        if estimator.keeps_failing and imu_is_plausible:
            self._reporter.warn(
                "imu_disagrees",
                "The IMU and the fixes keep disagreeing about the motion. Check the signs and "
                "units of the IMU's axes, and that the fixes use the same clock as the IMU (see "
                "gnss.delay).",
            )
        is_outage = status in (Status.COASTING, Status.LOST)
        is_outage = is_outage and not estimator.front_end.observers.unaided.may_have_slow_fixes
        if is_outage != self._is_outage:
            self._is_outage = is_outage
            if is_outage and imu_is_plausible:
                self._reporter.warn_until_cleared(
                    "fix_outage",
                    "Usable fixes have stopped, so the position is drifting. Check the receiver "
                    "and the antenna's view of the sky.",
                )
            else:
                self._reporter.clear("fix_outage")
