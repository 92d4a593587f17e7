"""Runs all the checks. The log is read several times, with the parameters corrected in between."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ...config.values import PARAMETERS, Config
from ...geometry.rotation import UP, Array, between, to_rpy
from ...io.logs import Log
from ...sensors import AIDS, Sample
from ...sensors.common.reporter import Notice
from .clock_offset import likely_offsets_s
from .delay import FittedDelay, estimate_delay
from .heading import WHEELED, HeadingTrialResult, try_heading_sources
from .logged_path import LoggedPath
from .suggestions import Suggestion, from_calibration
from .survey import Survey

MAX_UPRIGHT_TILT_RAD = 0.5  # empirical: a larger mean tilt suggests a wrong mounting
_CORRECTIONS: dict[str, dict[str, object]] = {
    "accel_unit": {"imu.accel_unit": "g"},
    "gyro_unit": {"imu.gyro_unit": "deg/s"},
    "fix_status": {"gnss.accept_unknown_status": True},
}
"""The parameters that correct each notice, by its code. ``Health.cures`` supplies the others."""
_DRIVER_FAULT_SUFFIXES = ("_unit", "_axes")  # these cannot happen in a format with fixed units
_MAX_LAG_SD_S = 0.2  # empirical: a less certain fit is ignored


@dataclass(frozen=True)
class CheckResult:
    config: Config
    """The given parameters, with every correction that the checks found."""
    survey: Survey
    notices: list[Notice]
    position_delay: FittedDelay | None
    velocity_delay: FittedDelay | None
    clock_offset: FittedDelay | None
    """How far the fixes' stamps are ahead of the IMU's, if that is too far to be a delay."""
    tilt_rad: float
    """The angle between the base's z axis and the mean specific force."""
    heading: dict[str, HeadingTrialResult]
    """The result for each heading source. It is empty if other faults prevented the trials."""
    corrected: frozenset[str]
    """The codes of the notices that ``config`` corrects."""
    suggestions: list[Suggestion]

    def has_notice(self, *codes: str) -> bool:
        return any(notice.code in codes for notice in self.notices)


def check_log(read: Callable[[], Iterable[Sample]], config: Config, log: Log) -> CheckResult:
    """Each call of ``read`` must give the log's samples from the start."""
    if log.airframe and config["vehicle"] == "any":
        config = config.updated({"vehicle": log.airframe})
    survey, config, notices, corrected = _survey_and_correct(read, config, log.has_fixed_units)
    path, fixes = survey.integrator.path(), survey.applied_fixes.rows()
    codes = {notice.code for notice in notices}
    position_delay = _fix_lag(path, fixes)
    clock_offset = velocity_delay = None
    # If the log has arrival times, the navigator has already removed a clock offset from the
    # applied fixes. So the offset is measured on the original stamps.
    if (position_delay and not _is_in_parameter_range(position_delay)) or "fix_clock" in codes:
        clock_offset = _fix_lag(path, survey.stamped_fixes.rows())
    if position_delay and not _is_in_parameter_range(position_delay):
        position_delay = None
    elif survey.complete_imu_samples and not codes & {"velocity_clock", "imu_stamps"}:
        near_s = [round(position_delay.delay_s) if position_delay else 0.0]
        velocity_delay = estimate_delay(path, survey.velocities.rows(), near_s, is_velocity=True)

    delays = {"gnss.delay": position_delay, "velocity.delay": velocity_delay}
    config = config.updated(
        {
            name: round(delay.delay_s, 2) + 0.0  # adding 0.0 turns -0.0 into 0.0
            for name, delay in delays.items()
            if delay and delay.is_precise and _is_in_parameter_range(delay)
        }
    )
    suggestions = [
        Suggestion(name, round(delay.delay_s, 2) + 0.0, f"uncertain by {delay.sd_s:.2f} s")
        for name, delay in delays.items()
        if delay and not delay.is_precise and _is_in_parameter_range(delay)
    ]
    rpy_rad, has_antenna = to_rpy(survey.mounting.q_base_imu), survey.mounting.antenna_is_placed
    suggestions += from_calibration(survey.health.calibration, config, rpy_rad, has_antenna)
    config = config.updated({s.parameter: s.value for s in suggestions if not s.doubt})
    tilt_rad = (
        math.hypot(*between(survey.force_sum_base_mps2, UP)) if survey.complete_imu_samples else 0.0
    )
    heading = {}
    if len(fixes) and (position_delay or not clock_offset) and "gravity_removed" not in codes:
        aids = [a.input for a in AIDS if a.input in survey.health.inputs.keys() - {"imu2"}]
        may_be_wheeled = tilt_rad < MAX_UPRIGHT_TILT_RAD and log.airframe in (None, WHEELED)
        heading = try_heading_sources(
            read(), config, aids, may_be_wheeled, survey.complete_imu_samples > 0
        )
        sufficient = {name for name, trial in heading.items() if trial.is_enough}
        if sufficient == {WHEELED} and config["vehicle"] == "any":
            suggestions.append(Suggestion("vehicle", WHEELED, "if the base does not slip sideways"))
    delays_found = (position_delay, velocity_delay, clock_offset)
    return CheckResult(
        config, survey, notices, *delays_found, tilt_rad, heading, corrected, suggestions
    )


def _survey_and_correct(
    read: Callable[[], Iterable[Sample]], config: Config, has_fixed_units: bool
) -> tuple[Survey, Config, list[Notice], frozenset[str]]:
    """Surveys the log again after each correction, since a wrong unit hides all other faults."""
    corrected: dict[str, Notice] = {}
    while True:
        survey = Survey(read(), config)
        corrections = {
            code: correction
            for code, correction in (_CORRECTIONS | survey.health.cures).items()
            if correction
            and code not in corrected
            and not (has_fixed_units and code.endswith(_DRIVER_FAULT_SUFFIXES))
        }
        correctable = next((n for n in survey.health.notices if n.code in corrections), None)
        if correctable is None:
            others = [notice for notice in survey.health.notices if notice.code not in corrected]
            return survey, config, [*corrected.values(), *others], frozenset(corrected)
        corrected[correctable.code] = correctable
        config = config.updated(corrections[correctable.code])


def _fix_lag(path: LoggedPath, fixes: Array) -> FittedDelay | None:
    """How much later the fixes' times are than the IMU's, from a delay or a clock offset."""
    if not len(path.t_s):
        return None
    lag = estimate_delay(path, fixes, [0.0, *likely_offsets_s(path, fixes)])
    return lag if lag and lag.sd_s < _MAX_LAG_SD_S else None


def _is_in_parameter_range(delay: FittedDelay) -> bool:
    low_s, high_s = PARAMETERS["gnss.delay"].limits or (0.0, 0.0)
    return low_s <= delay.delay_s <= high_s
