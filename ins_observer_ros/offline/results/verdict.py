"""Puts the summary of a run into words, for the terminal and the report."""

import math
from collections.abc import Iterator

from ...io.logs import Log
from ...io.logs.csv.search import DEAD_RECKONING_KINDS
from ...navigation.estimate import Status
from .notices import NOTE
from .summary import ESSENTIAL_INPUTS, Summary
from .words import INTENDED_DROP_REASONS, faulty_drops, format_code, format_duration, format_reasons

GOOD, DOUBTFUL, BAD = "good", "doubtful", "bad"
_MAX_LEFT_OVER_FIXES = 15  # empirical: a few fixes after the last IMU sample are normal
_MAX_DROPPED_PER_USED_FIX = 0.05  # empirical: a few outliers are normal
_MAJORITY = 0.5
_CHECK = "`ins-observer check` on the same input"


def warnings(summary: Summary) -> list[str]:
    notices = (notice["message"] for notice in summary["notices"] if notice.get("level") != NOTE)
    return [*summary["log_warnings"], *notices]


def notes(summary: Summary) -> list[str]:
    notices = (notice["message"] for notice in summary["notices"] if notice.get("level") == NOTE)
    return [*notices, *summary["log_notes"]]


def failure(summary: Summary) -> str | None:
    """The reason why the run has no position at all, or None if it has a position."""
    samples = summary["samples"]
    driving = [name for name in DEAD_RECKONING_KINDS if name in samples]
    if driving and not (summary["rows"] or "imu" in samples):
        why = format_reasons(samples[driving[0]]["dropped"]) or "too few"
        return f"the log has no IMU, and its {driving[0]} samples give no estimate ({why})"
    for name, noun in ESSENTIAL_INPUTS.items():
        counts = samples.get(name)
        if summary["dead_reckoned"] or (name == "imu" and summary["rows"]):
            continue
        if counts is None or not counts["received"]:
            also = ", and no wheels or odometry are in use" if name == "fix" else ""
            return f"the log has no {noun}{also}"
        if not counts["used"]:
            why = format_reasons(counts["dropped"]) or "none came while there was an estimate"
            return f"no usable {noun} among {counts['received']:,} ({why})"
    return None


def rating(summary: Summary) -> str:
    """Rates the whole run as ``GOOD``, ``DOUBTFUL`` or ``BAD``."""
    times_s, whole_s = summary["time_in_status_s"], _logged_s(summary)
    if failure(summary) or times_s[Status.LOST] > _MAJORITY * whole_s:
        return BAD
    is_good = times_s[Status.NAVIGATING] > _MAJORITY * whole_s and not times_s[Status.LOST]
    return GOOD if is_good else DOUBTFUL


def headline(summary: Summary) -> str:
    if why := failure(summary):
        return f"There is no position: {why}."
    if summary["dead_reckoned"]:
        why = "the log has no fixes, so the track is dead-reckoned from its start"
        return f"The position on Earth is unknown: {why}."
    found_s, final = summary["heading_found_after_s"], summary["final"]["status"]
    if found_s is None:
        return "The heading is unknown: it was not found in this log."
    first_fix_s = summary["position_found_after_s"]
    found = f"The heading was found after {format_duration(found_s)}"
    if summary.get("smoothed"):
        start = f"{format_duration(found_s)} on" if found_s else "the start"
        found = f"The heading is known from {start}"
    elif first_fix_s > 2.0:
        found += f" ({format_duration(found_s - first_fix_s)} after the first fix)"
    if _lacks_heading(summary):
        share = summary["heading_known_s"] / _logged_s(summary)
        size = f"only {share:.0%}" if share >= 0.005 else "under 1%"
        return f"{found}, but is known for {size} of the run."
    if final == Status.LOST:
        return f"{found}, but the estimate is lost at the end."
    if final in (Status.HEADING_UNKNOWN, Status.WAITING):
        return f"{found}, but is unknown again at the end."
    return f"{found}."


def facts(summary: Summary) -> list[str]:
    smoothed = "The trajectory is smoothed: each estimate also uses later samples."
    lines = [smoothed] * bool(summary.get("smoothed"))
    if (final := summary["final"])["sd_local_position_m"]:
        position_m = math.hypot(*final["sd_local_position_m"][:2])
        lines.append(
            f"Relative to the start, the standard deviation at the end is {position_m:,.2f} m "
            f"horizontally and {math.degrees(final['sd_local_heading_rad']):.1f}° in heading."
        )
    return [
        *lines,
        *_sample_counts(summary),
        _status_times(summary),
        *notes(summary),
        *_reference_errors(summary),
    ]


def next_step(summary: Summary, log: Log, vehicle: str) -> str | None:
    if failure(summary) or summary["dead_reckoned"]:
        return None
    if _lacks_heading(summary):
        return _heading_advice(summary, log, vehicle)
    fixes = summary["samples"]["fix"]
    refused = sum(
        count for reason, count in faulty_drops(fixes["dropped"]).items() if reason != "no_fix"
    )
    return (
        f"Next: run {_CHECK} to find out why fixes were dropped."
        if refused > _MAX_DROPPED_PER_USED_FIX * fixes["used"]
        else None
    )


def _logged_s(summary: Summary) -> float:
    return float(max(summary["duration_s"] - summary["paused_s"], 1e-9))


def _lacks_heading(summary: Summary) -> bool:
    return bool(summary["heading_known_s"] <= _MAJORITY * _logged_s(summary))


def _heading_advice(summary: Summary, log: Log, vehicle: str) -> str:
    step = f"Next: run {_CHECK} to see which sensor or setting would give a heading."
    if vehicle == "any" and log.airframe in (None, "wheeled"):
        step += " If the vehicle rolls on wheels, try `--set vehicle=wheeled`."
    can_smooth = summary["estimator"] == "cascade" and not summary.get("smoothed")
    if summary["heading_found_after_s"] is not None and can_smooth:
        step += " With `--smooth`, the heading is also estimated for the time before it was found."
    return step


def _sample_counts(summary: Summary) -> Iterator[str]:
    """How many samples were used and dropped, for the fixes and for each input with faults."""
    for name, counts in sorted(summary["samples"].items(), key=lambda item: item[0] != "fix"):
        dropped, left_over = faulty_drops(counts["dropped"]), counts["left_over"]
        skipped = {r: n for r, n in counts["dropped"].items() if n and r in INTENDED_DROP_REASONS}
        if (total := sum(dropped.values())) or name == "fix":
            noun = {"fix": "fixes", "imu": "IMU samples"}.get(name, f"{name} samples")
            parts = [
                f"{counts['used']:,} of {counts['received']:,} {noun} were used",
                f"{total:,} dropped" + f" ({format_reasons(dropped)})" * bool(total),
                f"{sum(skipped.values()):,} skipped ({format_reasons(skipped)})" * bool(skipped),
                f"{left_over:,} left over (after the last estimate)" * bool(left_over),
            ]
            yield ", ".join(filter(None, parts)) + "."
        if name == "fix" and left_over > _MAX_LEFT_OVER_FIXES:
            yield (
                f"{left_over:,} fixes come after the last IMU sample. If the fixes and the IMU use "
                "different clocks, this result is wrong. Run `ins-observer check` to find the "
                "offset."
            )


def _status_times(summary: Summary) -> str:
    times = [
        f"{format_code(s)} {format_duration(t)}"
        for s, t in summary["time_in_status_s"].items()
        if t
    ]
    events = [
        f" {noun}: {summary[key]}."
        for key, noun in (("filter_restarts", "Filter restarts"), ("resets", "Resets"))
        if summary[key]
    ]
    return (
        f"Status: {', '.join(times or [format_code(summary['final']['status'])])}.{''.join(events)}"
    )


def _reference_errors(summary: Summary) -> Iterator[str]:
    if not (reference := summary.get("reference")):
        return
    sizes = []
    for part, error in reference["errors"].items():
        name, unit = part.split("_")
        size = f"{error['rms']:.3g} m" if unit == "m" else f"{math.degrees(error['rms']):.3g}°"
        sizes.append(f"{name} {size} ({math.floor(100 * error['in_3_sd'])}%)")
    if sizes:
        yield f"RMS error against the reference (and share within 3 σ): {', '.join(sizes)}."
