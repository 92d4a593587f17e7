"""A check's results in plain words."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...geometry.rotation import Vector
from ...io.logs import Log, Stream
from ...sensors import AIDS
from ..results.notices import distinct, fitted
from ..results.summary import ESSENTIALS
from ..results.words import duration, faults, reasons
from .check import UPRIGHT_RAD, Check
from .delay import Delay
from .heading import MOTION, WHEELED, Outcome
from .suggestions import STANDS_OUT_SD

OK, NOTE, PROBLEM = "ok", "note", "problem"
_GYRO_SCALE_ERROR, _BIAS_CHANGE_RADPS = (
    0.015,
    0.009,
)  # beyond a data sheet's; half a degree a second
_BIAS_SAMPLES = 8  # a filter has settled after as many
_AID_NAMES = {aid.input: aid.noun for aid in AIDS}
_AID_NAMES[WHEELED] = "vehicle=wheeled (only for a base that does not slip sideways)"
_HEADING_AIDS = [aid for aid in AIDS if aid.gives_heading]
_AID_TYPES = {next(iter(a.messages.values()))[0]: f"{a.name}.topic" for a in _HEADING_AIDS[::-1]}
"""By each aid's usual type of message."""


class Finding(NamedTuple):
    level: str
    subject: str
    message: str


def findings(check: Check, log: Log) -> list[Finding]:
    """The problems first. The navigator's notices keep their codes as subjects."""
    found = [
        *(Finding(PROBLEM, "log", warning) for warning in log.warnings),
        *(Finding(NOTE, "log", note) for note in log.notes),
        *_notices(check, log),
        *_counts(check),
        *((*_imu(check), *_up_axis(check)) if check.survey.whole_imu else ()),
        *_gyro(check),
        *_suggestions(check),
    ]
    if len(check.survey.applied_fixes.rows()):
        found += [*_fixes(check), *_clocks(check), *_delays(check), *_heading(check, log.streams)]
    return sorted(found, key=lambda finding: (PROBLEM, NOTE, OK).index(finding.level))


def _notices(check: Check, log: Log) -> Iterator[Finding]:
    fixes = check.survey.applied_fixes.rows()
    for notice in distinct(check.notices):
        assumed = " That is set below, and the other findings assume it." * (
            notice.code in check.cured
        )
        if notice.code == "no_fix" and "yet" in notice.message and len(fixes):
            waited = f"The receiver's first fix came {duration(fixes[0, 0])} after the start."
            yield Finding(NOTE, notice.code, waited)
        else:
            yield Finding(
                NOTE if notice.code == "imu_mounting_found" else PROBLEM,
                notice.code,
                fitted(notice, log) + assumed,
            )


def _gyro(check: Check) -> Iterator[Finding]:
    scale = check.survey.health.calibration.get("gyro_scale")
    for axis, value, sd in zip("xyz", *scale, strict=True) if scale else ():
        if abs(value - 1.0) > max(STANDS_OUT_SD * sd, _GYRO_SCALE_ERROR):
            size = f"{abs(value - 1.0):.1%} {'high' if value > 1.0 else 'low'}"
            cure = "That is learnt, but the heading suffers in a first long spin. Calibrate it."
            yield Finding(NOTE, "gyro_scale", f"The gyro's {axis} axis reads {size}. {cure}")
    biases = check.survey.gyro_biases_radps.rows()[_BIAS_SAMPLES:, 1:]
    if len(biases) >= 2 * _BIAS_SAMPLES:
        first, last = (
            np.median(part, axis=0) for part in (biases[:_BIAS_SAMPLES], biases[-_BIAS_SAMPLES:])
        )
        if (moved_radps := math.dist(first, last)) > _BIAS_CHANGE_RADPS:
            yield Finding(
                NOTE,
                "gyro_bias",
                f"The gyro's bias moved by {math.degrees(moved_radps):.1f} deg/s. It is followed "
                "with a lag. Let the IMU warm up, and turn its own recalibration off.",
            )


def _suggestions(check: Check) -> Iterator[Finding]:
    for name, value, doubt in check.suggestions:
        if name not in ("vehicle", "gnss.delay", "velocity.delay"):  # they have findings below
            shown = list(value) if isinstance(value, tuple) else value
            where = f"It is {doubt}, so it is a comment below." if doubt else "It is set below."
            yield Finding(NOTE, name, f"The motion puts {name} at {shown}. {where}")


def _counts(check: Check) -> Iterator[Finding]:
    inputs = check.survey.health.inputs
    for name, noun in ESSENTIALS.items():
        if name == "imu" and check.survey.first_ns is not None:
            if not check.survey.whole_imu:
                lack = "only a part of an IMU" if name in inputs else "no IMU"
                yield Finding(NOTE, name, f"The log holds {lack}, so wheels or odometry stand in.")
        elif name not in inputs and check.survey.has_dead_reckoned:
            yield Finding(NOTE, name, f"The log holds no {noun}, so the place on Earth is unknown.")
        elif name not in inputs or not inputs[name].used:
            yield Finding(PROBLEM, name, f"The log holds no usable {noun}.")
    for name, counts in inputs.items():
        if dropped := sum(faults(counts.dropped).values()):
            level = PROBLEM if dropped > 0.2 * counts.received else NOTE
            what = f"{dropped:,} of {counts.received:,} {name} samples were dropped"
            yield Finding(level, name, f"{what} ({reasons(faults(counts.dropped))}).")
    for name, meter in check.survey.meters.items():
        timing = meter.timing()
        if timing.gaps:
            at_s = timing.longest_gap_at_s - 1e-9 * (check.survey.first_ns or 0)
            longest = (
                f"{duration(timing.longest_gap_s)} from {duration(max(at_s, 0.0))} after the start"
            )
            some = "a gap of" if timing.gaps == 1 else f"{timing.gaps:,} gaps, the longest"
            yield Finding(NOTE, "gaps", f"The {name} samples have {some} {longest}.")


def _imu(check: Check) -> Iterator[Finding]:
    survey, used = check.survey, check.survey.whole_imu
    if survey.repeated_imu > 0.05 * used:
        share = f"{survey.repeated_imu / used:.0%} of the IMU samples repeat the one before"
        yield Finding(NOTE, "imu", f"{share}: the driver may publish faster than it measures.")
    if not check.has_notice("accel_unit", "gyro_unit", "gravity_removed"):
        mean = f"The accelerometer reads {survey.force_size_sum_mps2 / used:.2f} m/s^2 on average"
        yield Finding(OK, "units", f"{mean}, and nothing suggests a wrong unit or removed gravity.")


def _up_axis(check: Check) -> Iterator[Finding]:
    survey = check.survey
    steady = math.hypot(*survey.force_sum_imu_mps2) > 0.5 * survey.force_size_sum_mps2
    if not steady or check.has_notice("gravity_removed"):
        yield Finding(NOTE, "up_axis", "Which axis is up: cannot tell, with no steady gravity.")
        return
    up = f"The IMU's {_nearest_axis(survey.force_sum_imu_mps2)} axis is up"
    tilt = f"the base is tilted by {math.degrees(check.tilt_rad):.0f}° on average"
    if check.tilt_rad < UPRIGHT_RAD:
        yield Finding(OK, "up_axis", f"{up}, and {tilt}.")
        return
    x, y, z = survey.force_sum_imu_mps2
    roll, pitch = math.atan2(y, z), math.atan2(-x, math.hypot(y, z))
    yield Finding(
        PROBLEM,
        "up_axis",
        f"{up}, and {tilt}, so the mounting is missing or wrong. Publish it on /tf_static, or set "
        f"imu.rpy to [{roll:.2f}, {pitch:.2f}, YAW], with the yaw that turns x forward.",
    )


def _nearest_axis(vector: Vector) -> str:
    axis = int(np.abs(vector).argmax())
    return f"{'+' if vector[axis] > 0.0 else '-'}{'xyz'[axis]}"


def _fixes(check: Check) -> Iterator[Finding]:
    survey = check.survey
    if count := survey.fixes_without_altitude:
        yield Finding(NOTE, "fix_quality", f"{count:,} fixes have no altitude.")
    reported, innovations = survey.reported_sd_m.rows()[:, 1:], survey.innovations_m.rows()[:, 1:]
    sizes = []
    for verb, rows in (
        ("claim a deviation of", reported),
        ("differ from the prediction by", innovations),
    ):
        if len(rows):
            across_m, up_m = np.median(np.abs(rows[:, :2])), np.median(np.abs(rows[:, 2]))
            sizes.append(f"{verb} {across_m:.2g} m horizontally and {up_m:.2g} m vertically")
    level = PROBLEM if check.has_notice("fix_scatter") and not check.cured else OK
    yield Finding(level, "fix_quality", f"In the median, the fixes {', and '.join(sizes)}.")


def _clocks(check: Check) -> Iterator[Finding]:
    meters = check.survey.meters
    imu_s, fix_s = (meters[n].timing().latency_s if n in meters else None for n in ("imu", "fix"))
    if offset := check.clock_offset:
        yield Finding(
            PROBLEM,
            "clock_offset",
            f"By the motion, the fixes' times are {abs(offset.delay_s):.2f} s "
            f"{'ahead of' if offset.delay_s > 0.0 else 'behind'} the IMU's, delay included. "
            f"Put both on one clock, or add {-offset.delay_s:.2f} s to the fixes' times.",
        )
    elif check.has_notice("fix_clock", "fix_stamps", "imu_stamps") or "imu" not in meters:
        return
    elif imu_s is not None and fix_s is not None:
        apart = f"their stamps are {abs(imu_s - fix_s):.3f} s apart on arrival"
        yield Finding(OK, "clock_offset", f"The IMU and the fixes share a clock: {apart}.")
    elif check.position_delay:
        yield Finding(OK, "clock_offset", "The IMU and the fixes share a clock, by the motion.")
    else:
        why = "the log has no arrival times, and the motion does not show it"
        yield Finding(
            NOTE, "clock_offset", f"A clock offset of the fixes: cannot tell, since {why}."
        )


def _delays(check: Check) -> Iterator[Finding]:
    if (check.clock_offset and not check.position_delay) or not check.survey.whole_imu:
        return
    yield _delay("position", "gnss.delay", check.position_delay)
    if "velocity" in check.survey.meters:
        yield _delay("velocity", "velocity.delay", check.velocity_delay)


def _delay(name: str, parameter: str, delay: Delay | None) -> Finding:
    subject, what = f"{name}_delay", f"The {name} delay"
    if delay and delay.is_sharp:
        size = f"{delay.delay_s:.3f} ± {delay.sd_s:.3f} s"
        return Finding(OK, subject, f"{what} is {size}, and is set below as {parameter}.")
    why = "the motion is too gentle or too short for the noise"
    if delay:
        why = f"the best fit, {delay.delay_s:.2f} ± {delay.sd_s:.2f} s, is too vague"
    cure = "A few minutes of sharp speeding up and braking would show it."
    return Finding(NOTE, subject, f"{what}: cannot tell, since {why}. {cure}")


def _heading(check: Check, streams: Sequence[Stream]) -> Iterator[Finding]:
    if not check.heading:
        yield Finding(NOTE, "heading", "The heading cannot be tried until the problems are mended.")
        return
    motion, span_m = check.heading[MOTION], check.survey.fix_span_m
    moves = motion.moves or span_m > 0.0
    if motion.is_enough:
        yield Finding(OK, "heading", f"The motion is enough to find the heading: {_how(motion)}.")
        return
    helping = [name for name, outcome in check.heading.items() if outcome.is_enough]
    in_use = set(helping) - {WHEELED} or (helping and check.config["vehicle"] == WHEELED)
    source = " from the IMU and fixes" * bool(check.survey.whole_imu)
    lines = [f"The motion is not enough to find the heading{source}: {_how(motion)}."]
    if not motion.moves:
        lines.append(
            f"The fixes span {span_m:,.0f} m, but the speed is too low or too uncertain to show it."
            if moves
            else "The vehicle hardly moves."
        )
    lines += [f"With {_AID_NAMES[name]}, {_how(check.heading[name])}." for name in helping]
    if not helping:
        aids = [aid.noun for aid in _HEADING_AIDS if moves or aid.gives_heading == "at rest"]
        lines.append(f"What would do: {', or '.join(aids + ['vehicle=wheeled'] * moves)}.")
    if not in_use:
        lines += [
            f"The log also has {stream.name}: try --set {parameter}={stream.name}."
            for stream in streams
            if not stream.used_as and (parameter := _AID_TYPES.get(stream.type))
        ][:3]
    yield Finding(NOTE if in_use else PROBLEM, "heading", " ".join(lines))


def _how(outcome: Outcome) -> str:
    if outcome.found_after_s is None:
        return "it stays unknown"
    known = f"known {outcome.known_share:.0%} of the time{' in motion' * outcome.moves}"
    if not outcome.is_enough:
        return f"it is only {known}"
    return f"it is found {duration(outcome.found_after_s)} after the first fix and {known}"
