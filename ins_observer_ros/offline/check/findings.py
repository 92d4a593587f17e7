"""Turns the results of the checks into messages for the user."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...geometry.rotation import Vector
from ...io.logs import Log, Stream
from ...sensors import AIDS
from ..results.notices import message_for_log, without_redundant
from ..results.summary import ESSENTIAL_INPUTS
from ..results.words import faulty_drops, format_duration, format_reasons
from .check import MAX_UPRIGHT_TILT_RAD, CheckResult
from .delay import FittedDelay
from .heading import MOTION, WHEELED, HeadingTrialResult
from .suggestions import SIGNIFICANT_SIGMAS

OK, NOTE, PROBLEM = "ok", "note", "problem"
_MAX_GYRO_SCALE_ERROR = 0.015  # more than a typical data sheet allows
_MAX_BIAS_CHANGE_RADPS = 0.009  # empirical: half a degree per second
_MAX_DROPPED_FRACTION = 0.2  # empirical: dropping more of an input is reported as a problem
_MAX_REPEATED_FRACTION = 0.05  # empirical: an IMU can give the same reading twice by chance
_BIAS_SAMPLES = 8  # empirical: the filter has settled after this many recorded biases
_AID_NAMES = {aid.input: aid.noun for aid in AIDS}
_AID_NAMES[WHEELED] = "vehicle=wheeled (only for a base that does not slip sideways)"
_HEADING_AIDS = [aid for aid in AIDS if aid.gives_heading]
_TOPIC_PARAMETERS = {
    next(iter(a.messages.values()))[0]: f"{a.name}.topic" for a in _HEADING_AIDS[::-1]
}
"""For the usual message type of each heading aid, the parameter that names its topic."""


class Finding(NamedTuple):
    level: str
    subject: str
    message: str


def findings(check: CheckResult, log: Log) -> list[Finding]:
    """All findings, with the problems first. A navigator's notice has its code as the subject."""
    found = [
        *(Finding(PROBLEM, "log", warning) for warning in log.warnings),
        *(Finding(NOTE, "log", note) for note in log.notes),
        *_notices(check, log),
        *_counts(check),
        *((*_imu(check), *_up_axis(check)) if check.survey.complete_imu_samples else ()),
        *_gyro(check),
        *_suggestions(check),
    ]
    if len(check.survey.applied_fixes.rows()):
        found += [*_fixes(check), *_clocks(check), *_delays(check), *_heading(check, log.streams)]
    return sorted(found, key=lambda finding: (PROBLEM, NOTE, OK).index(finding.level))


def _notices(check: CheckResult, log: Log) -> Iterator[Finding]:
    fixes = check.survey.applied_fixes.rows()
    for notice in without_redundant(check.notices):
        assumed = ""
        if notice.code in check.corrected:
            assumed = " The parameters below correct this, and the other findings use them."
        if notice.code == "no_fix" and "yet" in notice.message and len(fixes):
            waited = (
                f"The receiver's first fix came {format_duration(fixes[0, 0])} after the start."
            )
            yield Finding(NOTE, notice.code, waited)
        else:
            yield Finding(
                NOTE if notice.code == "imu_mounting_found" else PROBLEM,
                notice.code,
                message_for_log(notice, log) + assumed,
            )


def _gyro(check: CheckResult) -> Iterator[Finding]:
    scale = check.survey.health.calibration.get("gyro_scale")
    for axis, value, sd in zip("xyz", *scale, strict=True) if scale else ():
        if abs(value - 1.0) > max(SIGNIFICANT_SIGMAS * sd, _MAX_GYRO_SCALE_ERROR):
            size = f"{abs(value - 1.0):.1%} too {'high' if value > 1.0 else 'low'}"
            advice = (
                "The filter estimates this error, but the heading is less accurate during the "
                "first long turn. Calibrate the gyro."
            )
            yield Finding(NOTE, "gyro_scale", f"The gyro's {axis} axis reads {size}. {advice}")
    biases = check.survey.gyro_biases_radps.rows()[_BIAS_SAMPLES:, 1:]
    if len(biases) >= 2 * _BIAS_SAMPLES:
        first, last = (
            np.median(part, axis=0) for part in (biases[:_BIAS_SAMPLES], biases[-_BIAS_SAMPLES:])
        )
        if (moved_radps := math.dist(first, last)) > _MAX_BIAS_CHANGE_RADPS:
            yield Finding(
                NOTE,
                "gyro_bias",
                f"The gyro's bias changed by {math.degrees(moved_radps):.1f} deg/s during the log, "
                "and the filter follows such a change slowly. Let the IMU warm up before you "
                "start, and turn off its automatic recalibration.",
            )


def _suggestions(check: CheckResult) -> Iterator[Finding]:
    for name, value, doubt in check.suggestions:
        if name not in ("vehicle", "gnss.delay", "velocity.delay"):  # these have their own findings
            shown = list(value) if isinstance(value, tuple) else value
            where = "It is set in the parameters below."
            if doubt:
                where = f"It is {doubt}, so it is only a comment in the parameters below."
            yield Finding(NOTE, name, f"From the motion, {name} is estimated as {shown}. {where}")


def _counts(check: CheckResult) -> Iterator[Finding]:
    inputs = check.survey.health.inputs
    for name, noun in ESSENTIAL_INPUTS.items():
        if name == "imu" and check.survey.first_ns is not None:
            if not check.survey.complete_imu_samples:
                lack = "only a part of an IMU" if name in inputs else "no IMU"
                instead = "wheels or odometry replace the missing readings"
                yield Finding(NOTE, name, f"The log has {lack}, so {instead}.")
        elif name not in inputs and check.survey.has_dead_reckoned:
            yield Finding(
                NOTE, name, f"The log has no {noun}, so the position on Earth is unknown."
            )
        elif name not in inputs or not inputs[name].used:
            yield Finding(PROBLEM, name, f"The log has no usable {noun}.")
    for name, counts in inputs.items():
        if dropped := sum(faulty_drops(counts.dropped).values()):
            level = PROBLEM if dropped > _MAX_DROPPED_FRACTION * counts.received else NOTE
            what = f"{dropped:,} of {counts.received:,} {name} samples were dropped"
            yield Finding(level, name, f"{what} ({format_reasons(faulty_drops(counts.dropped))}).")
    for name, meter in check.survey.meters.items():
        timing = meter.timing()
        if timing.gaps:
            at_s = timing.longest_gap_at_s - 1e-9 * (check.survey.first_ns or 0)
            gaps = "one gap. It" if timing.gaps == 1 else f"{timing.gaps:,} gaps. The longest"
            yield Finding(
                NOTE,
                "gaps",
                f"The {name} samples have {gaps} begins {format_duration(max(at_s, 0.0))} after "
                f"the start and lasts {format_duration(timing.longest_gap_s)}.",
            )


def _imu(check: CheckResult) -> Iterator[Finding]:
    survey, used = check.survey, check.survey.complete_imu_samples
    if survey.repeated_imu_samples > _MAX_REPEATED_FRACTION * used:
        share = (
            f"{survey.repeated_imu_samples / used:.0%} of the IMU samples repeat the previous one"
        )
        cause = "The driver may publish faster than the IMU measures. If so, lower its rate."
        yield Finding(NOTE, "imu", f"{share}. {cause}")
    if not check.has_notice("accel_unit", "gyro_unit", "gravity_removed"):
        mean = f"The accelerometer reads {survey.force_size_sum_mps2 / used:.2f} m/s^2 on average"
        yield Finding(OK, "units", f"{mean}, and nothing suggests a wrong unit or removed gravity.")


def _up_axis(check: CheckResult) -> Iterator[Finding]:
    survey = check.survey
    steady = math.hypot(*survey.force_sum_imu_mps2) > 0.5 * survey.force_size_sum_mps2
    if not steady or check.has_notice("gravity_removed"):
        why = "the accelerometer shows no steady direction of gravity"
        yield Finding(NOTE, "up_axis", f"It is not known which IMU axis is up, because {why}.")
        return
    up = f"The IMU's {_nearest_axis(survey.force_sum_imu_mps2)} axis is up"
    tilt = f"the base is tilted by {math.degrees(check.tilt_rad):.0f}° on average"
    if check.tilt_rad < MAX_UPRIGHT_TILT_RAD:
        yield Finding(OK, "up_axis", f"{up}, and {tilt}.")
        return
    x, y, z = survey.force_sum_imu_mps2
    roll, pitch = math.atan2(y, z), math.atan2(-x, math.hypot(y, z))
    yield Finding(
        PROBLEM,
        "up_axis",
        f"{up}, and {tilt}, so the IMU's mounting is missing or wrong. Publish it on /tf_static, "
        f"or set imu.rpy to [{roll:.2f}, {pitch:.2f}, YAW], where YAW is the IMU's yaw on the "
        "vehicle in radians.",
    )


def _nearest_axis(vector: Vector) -> str:
    axis = int(np.abs(vector).argmax())
    return f"{'+' if vector[axis] > 0.0 else '-'}{'xyz'[axis]}"


def _fixes(check: CheckResult) -> Iterator[Finding]:
    survey = check.survey
    if count := survey.fixes_without_altitude:
        yield Finding(NOTE, "fix_quality", f"{count:,} fixes have no altitude.")
    reported, innovations = survey.reported_sd_m.rows()[:, 1:], survey.innovations_m.rows()[:, 1:]
    sizes = []
    for verb, rows in (
        ("report a standard deviation of", reported),
        ("differ from the prediction by", innovations),
    ):
        if len(rows):
            horizontal_m, vertical_m = np.median(np.abs(rows[:, :2])), np.median(np.abs(rows[:, 2]))
            sizes.append(
                f"{verb} {horizontal_m:.2g} m horizontally and {vertical_m:.2g} m vertically"
            )
    level = PROBLEM if check.has_notice("fix_scatter") else OK
    yield Finding(level, "fix_quality", f"The fixes {', and '.join(sizes)} (median values).")


def _clocks(check: CheckResult) -> Iterator[Finding]:
    meters = check.survey.meters
    imu_s, fix_s = (meters[n].timing().latency_s if n in meters else None for n in ("imu", "fix"))
    if offset := check.clock_offset:
        yield Finding(
            PROBLEM,
            "clock_offset",
            f"The motion shows that the fixes' times are {abs(offset.delay_s):.2f} s "
            f"{'ahead of' if offset.delay_s > 0.0 else 'behind'} the IMU's, including the "
            "receiver's delay. The two probably use different clocks. Stamp both with the same "
            f"clock, or add {-offset.delay_s:.2f} s to the fixes' times.",
        )
    elif check.has_notice("fix_clock", "fix_stamps", "imu_stamps") or "imu" not in meters:
        return
    elif imu_s is not None and fix_s is not None:
        apart = f"their latencies differ by {abs(imu_s - fix_s):.3f} s"
        yield Finding(OK, "clock_offset", f"The IMU and the fixes share a clock: {apart}.")
    elif check.position_delay:
        yield Finding(
            OK, "clock_offset", "The motion shows that the IMU and the fixes share a clock."
        )
    else:
        yield Finding(
            NOTE,
            "clock_offset",
            "It is not known whether the IMU and the fixes share a clock. The log has no arrival "
            "times, and the motion does not show an offset clearly.",
        )


def _delays(check: CheckResult) -> Iterator[Finding]:
    if (check.clock_offset and not check.position_delay) or not check.survey.complete_imu_samples:
        return
    yield _delay("position", "gnss.delay", check.position_delay)
    if "velocity" in check.survey.meters:
        yield _delay("velocity", "velocity.delay", check.velocity_delay)


def _delay(name: str, parameter: str, delay: FittedDelay | None) -> Finding:
    subject, what = f"{name}_delay", f"The {name} delay"
    if delay and delay.is_precise:
        size = f"{delay.delay_s:.3f} ± {delay.sd_s:.3f} s"
        return Finding(OK, subject, f"{what} is {size}, and is set below as {parameter}.")
    why = "the accelerations are too small or the log is too short, given the noise"
    if delay:
        why = f"the best fit, {delay.delay_s:.2f} ± {delay.sd_s:.2f} s, is too uncertain"
    advice = "To measure it, record a few minutes with strong acceleration and braking."
    return Finding(NOTE, subject, f"{what} cannot be measured, because {why}. {advice}")


def _heading(check: CheckResult, streams: Sequence[Stream]) -> Iterator[Finding]:
    if not check.heading:
        yield Finding(
            NOTE, "heading", "The heading was not tested. Correct the problems above first."
        )
        return
    motion, span_m = check.heading[MOTION], check.survey.fix_span_m
    moves = motion.moves or span_m > 0.0
    if motion.is_enough:
        yield Finding(
            OK, "heading", f"The motion is enough to find the heading: {_describe_trial(motion)}."
        )
        return
    sufficient = [name for name, result in check.heading.items() if result.is_enough]
    in_use = set(sufficient) - {WHEELED} or (sufficient and check.config["vehicle"] == WHEELED)
    source = " from the IMU and fixes" * bool(check.survey.complete_imu_samples)
    lines = [f"The motion is not enough to find the heading{source}: {_describe_trial(motion)}."]
    if not motion.moves:
        lines.append(
            f"The fixes span {span_m:,.0f} m, but the speed is too low or too uncertain."
            if moves
            else "The vehicle hardly moves."
        )
    lines += [
        f"With {_AID_NAMES[name]}, {_describe_trial(check.heading[name])}." for name in sufficient
    ]
    if not sufficient:
        aids = [aid.noun for aid in _HEADING_AIDS if moves or aid.gives_heading == "at rest"]
        lines.append(f"To get a heading, use {', or '.join(aids + ['vehicle=wheeled'] * moves)}.")
    if not in_use:
        lines += [
            f"The log also has {stream.name}: try --set {parameter}={stream.name}."
            for stream in streams
            if not stream.used_as and (parameter := _TOPIC_PARAMETERS.get(stream.type))
        ][:3]
    yield Finding(NOTE if in_use else PROBLEM, "heading", " ".join(lines))


def _describe_trial(result: HeadingTrialResult) -> str:
    if result.found_after_s is None:
        return "it stays unknown"
    known = f"known {result.known_share:.0%} of the time{' in motion' * result.moves}"
    if not result.is_enough:
        return f"it is only {known}"
    return f"it is found {format_duration(result.found_after_s)} after the first fix and {known}"
