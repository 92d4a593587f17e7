"""``check``: reads a log a few times, mending its configuration from what each reading shows."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ...config.values import PARAMETERS, Config
from ...geometry.rotation import UP, Array, between, to_rpy
from ...io.logs import Log
from ...sensors import AIDS, Sample
from ...sensors.common.reporter import Notice
from .clock_offset import likely_offsets_s
from .delay import Delay, estimate_delay
from .heading import WHEELED, Outcome, try_heading_sources
from .paths import ImuPath
from .suggestions import Suggestion, from_calibration
from .survey import Survey

UPRIGHT_RAD = 0.5
CURES: dict[str, dict[str, object]] = {
    "accel_unit": {"imu.accel_unit": "g"},
    "gyro_unit": {"imu.gyro_unit": "deg/s"},
    "fix_status": {"gnss.accept_unknown_status": True},
}
"""By the code of the navigator's notice. It gives the others itself."""
_OF_DRIVERS = ("_unit", "_axes")
_VAGUEST_SD_S = 0.2


@dataclass(frozen=True)
class Check:
    config: Config
    """With everything mended that a parameter can mend."""
    survey: Survey
    notices: list[Notice]
    position_delay: Delay | None
    velocity_delay: Delay | None
    clock_offset: Delay | None
    """How far the fixes' stamps are ahead of the IMU's, where that is more than a delay can be."""
    tilt_rad: float
    """Between the base's z axis and the mean specific force."""
    heading: dict[str, Outcome]
    """Empty where faults must be mended before it can be tried."""
    cured: frozenset[str]
    """The codes of the notices whose cure is in ``config``."""
    suggestions: list[Suggestion]

    def has_notice(self, *codes: str) -> bool:
        return any(notice.code in codes for notice in self.notices)


def check(read: Callable[[], Iterable[Sample]], config: Config, log: Log) -> Check:
    """``read`` gives the log's samples from the start."""
    if log.airframe and config["vehicle"] == "any":
        config = config.updated({"vehicle": log.airframe})
    survey, config, notices, cured = _survey_and_cure(read, config, log.has_fixed_units)
    path, fixes = survey.integrator.path(), survey.applied_fixes.rows()
    codes = {notice.code for notice in notices}
    position_delay = _lag(path, fixes)
    clock_offset = velocity_delay = None
    # Where the log has arrival times, the navigator has taken an offset out already.
    if (position_delay and not _can_configure(position_delay)) or "fix_clock" in codes:
        clock_offset = _lag(path, survey.stamped_fixes.rows())
    if position_delay and not _can_configure(position_delay):
        position_delay = None
    elif survey.whole_imu and not codes & {"velocity_clock", "imu_stamps"}:
        near_s = [round(position_delay.delay_s) if position_delay else 0.0]
        velocity_delay = estimate_delay(path, survey.velocities.rows(), near_s, is_velocity=True)

    delays = {"gnss.delay": position_delay, "velocity.delay": velocity_delay}
    config = config.updated(
        {
            name: round(delay.delay_s, 2) + 0.0  # not -0.0
            for name, delay in delays.items()
            if delay and delay.is_sharp and _can_configure(delay)
        }
    )
    suggestions = [
        Suggestion(name, round(delay.delay_s, 2) + 0.0, f"only known to {delay.sd_s:.2f} s")
        for name, delay in delays.items()
        if delay and not delay.is_sharp and _can_configure(delay)
    ]
    rpy_rad, has_antenna = to_rpy(survey.mounting.q_base_imu), survey.mounting.antenna_is_placed
    suggestions += from_calibration(survey.health.calibration, config, rpy_rad, has_antenna)
    config = config.updated({s.parameter: s.value for s in suggestions if not s.doubt})
    tilt_rad = math.hypot(*between(survey.force_sum_base_mps2, UP)) if survey.whole_imu else 0.0
    heading = {}
    if len(fixes) and (position_delay or not clock_offset) and "gravity_removed" not in codes:
        aids = [a.input for a in AIDS if a.input in survey.health.inputs.keys() - {"imu2"}]
        may_roll = tilt_rad < UPRIGHT_RAD and log.airframe in (None, WHEELED)
        heading = try_heading_sources(read(), config, aids, may_roll, survey.whole_imu > 0)
        helping = {name for name, outcome in heading.items() if outcome.is_enough}
        if helping == {WHEELED} and config["vehicle"] == "any":
            suggestions.append(Suggestion("vehicle", WHEELED, "if the base does not slip sideways"))
    delays_found = (position_delay, velocity_delay, clock_offset)
    return Check(config, survey, notices, *delays_found, tilt_rad, heading, cured, suggestions)


def _survey_and_cure(
    read: Callable[[], Iterable[Sample]], config: Config, has_fixed_units: bool
) -> tuple[Survey, Config, list[Notice], frozenset[str]]:
    """A wrong unit hides every other finding, so the log is read again with it put right."""
    cured: dict[str, Notice] = {}
    while True:
        survey = Survey(read(), config)
        cures = {
            code: cure
            for code, cure in (CURES | survey.health.cures).items()
            if cure and code not in cured and not (has_fixed_units and code.endswith(_OF_DRIVERS))
        }
        curable = next((n for n in survey.health.notices if n.code in cures), None)
        if curable is None:
            others = [notice for notice in survey.health.notices if notice.code not in cured]
            return survey, config, [*cured.values(), *others], frozenset(cured)
        cured[curable.code] = curable
        config = config.updated(cures[curable.code])


def _lag(path: ImuPath, fixes: Array) -> Delay | None:
    """How much later the fixes' times are than the IMU's, be it by a delay or by another clock."""
    if not len(path.t_s):
        return None
    lag = estimate_delay(path, fixes, [0.0, *likely_offsets_s(path, fixes)])
    return lag if lag and lag.sd_s < _VAGUEST_SD_S else None


def _can_configure(delay: Delay) -> bool:
    low_s, high_s = PARAMETERS["gnss.delay"].limits or (0.0, 0.0)
    return low_s <= delay.delay_s <= high_s
