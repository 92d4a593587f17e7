"""Builds the HTML page. All text that comes from a log must pass through ``escape``."""

import math
import re
from collections.abc import Iterable, Sequence, Sized
from html import escape
from pathlib import Path

from ...io.logs import Stream
from ...navigation.estimate import Status
from ..results import verdict
from ..results.comparison import BOUND_SIGMAS
from ..results.notices import NOTE
from ..results.summary import Summary
from ..results.words import format_code, format_duration
from .history import BAND_SIGMAS, History
from .plots import ReportPlots, Spans

_BAND = ("band", f"±{BAND_SIGMAS:g} σ")
_MAX_STREAMS = 200  # only limits the length of the page
_COMMAND = re.compile(r"`((?:ins-observer |--)[\w =-]+)`")
_UNITS = {"m": ("m", 1.0), "s": ("s", 1.0), "mps": ("m/s", 1.0), "mps2": ("m/s²", 1.0)}
_UNITS |= {
    "radpm": ("°/m", math.degrees(1.0)),
    "rad": ("°", math.degrees(1.0)),
    "radps": ("°/s", math.degrees(1.0)),
}
"""For each unit suffix of a name: the unit that is shown, and the factor that converts to it."""


def write_report(
    path: Path,
    summary: Summary,
    history: History,
    streams: Sequence[Stream],
    parameters: str,
    next_step: str | None = None,
) -> None:
    source = summary["input"]
    name = escape(Path(source["path"]).resolve().name)
    about = f"{source['format']}, {format_duration(summary['duration_s'])}, {summary['estimator']}"
    changed = escape(parameters) or "None."
    page = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{name}: navigation report</title>
<style>{Path(__file__).with_name("style.css").read_text("utf-8")}</style></head><body>
<header><h1>{name}</h1><p>{escape(about)} estimator</p></header>
{_verdict(summary, next_step)}
{_plots(summary, history)}
{_section("Calibration at the end", _calibration(summary))}
{_section("Inputs", _inputs(streams))}
{_section("Parameters that differ from the defaults", f"<pre>{changed}</pre>")}
<footer>Long series are reduced to their minima and maxima, joined by straight lines.<br>
{escape(source["path"])} · ins-observer {summary["ins_observer_version"]}</footer>
</body></html>
"""
    path.write_text(page, "utf-8", "backslashreplace")  # a file name may not be valid Unicode


def _verdict(summary: Summary, next_step: str | None) -> str:
    lines = verdict.facts(summary)
    if summary["final"]["status"] == Status.NAVIGATING:
        sd_deg = math.degrees(summary["final"]["sd_heading_rad"])
        lines.append(f"The heading's standard deviation at the end is {sd_deg:.1f}°.")
    if datum := summary["datum"]:
        place = "{latitude_deg:.7f}°, {longitude_deg:.7f}°, {altitude_m:.2f} m".format(**datum)
        lines.append(f"The datum is at {place}.")
    warnings = verdict.warnings(summary)
    return (
        f'<section class="verdict {verdict.rating(summary)}">'
        f"<h2>{escape(verdict.headline(summary))}</h2>"
        f"{_list([next_step] if next_step else [], 'next')}"
        f"{_list(lines if warnings else [*lines, 'There were no warnings.'], 'facts')}"
        f"{_list(warnings, 'warnings')}</section>"
    )


def _warning_spans(summary: Summary) -> dict[int, Spans]:
    """When each warning was active, by its number in the list of warnings."""
    spans = dict(enumerate(summary["log_warning_spans_s"], 1))
    notices = (n.get("spans_s", []) for n in summary["notices"] if n.get("level") != NOTE)
    spans |= dict(enumerate(notices, 1 + len(summary["log_warnings"])))
    return {k: s for k, s in spans.items() if s}


def _plots(summary: Summary, history: History) -> str:
    warning_spans, is_dead_reckoned = _warning_spans(summary), summary["dead_reckoned"]
    plots = ReportPlots(history, warning_spans, is_dead_reckoned)
    statuses = [(s, format_code(s)) for s, t_s in summary["time_in_status_s"].items() if t_s]
    status = _section("Status", plots.status(), statuses)
    if not len(history.track.rows):
        return status

    def onboard_legend(rows: Sized) -> list[tuple[str, str]]:
        has_pose = len(history.onboard_attitude_deg[0].rows) or len(history.onboard_track.rows)
        label = "the log's own estimate" if has_pose else "reference"
        return [("onboard", label)] if len(rows) else []

    dropped = [("dropped", "dropped fix")] * bool(len(history.dropped_fixes.rows))
    track = [item for item in statuses if item[0] != Status.WAITING]
    track += [
        *onboard_legend(history.onboard_track.rows),
        ("fix", "fix"),
        *dropped,
        ("start", "start"),
    ]
    axes = "North against east of the datum (m)" if summary["datum"] else "y against x of map (m)"
    if is_dead_reckoned:
        track = [("estimate", "dead reckoning"), ("start", "start")]
        axes = "y against x (m), from a start whose position on Earth is unknown"
    warned = [("warned", "a warning was active")] * bool(plots.shaded)
    estimate = [("estimate", "estimate"), _BAND]
    attitude = estimate + onboard_legend(history.onboard_attitude_deg[2].rows) + warned
    velocity = estimate + onboard_legend(history.onboard_velocity_mps[0].rows) + warned
    errors = [("estimate", "error"), ("band", f"estimated ±{BOUND_SIGMAS:g} σ"), *warned]
    innovations = [("innovation", "used fix"), *dropped, _BAND, *warned]
    prediction = "its prediction before smoothing" if summary.get("smoothed") else "its prediction"
    has_deviations = not is_dead_reckoned or summary["final"]["sd_local_position_m"]
    deviations = plots.deviations() if has_deviations else ""
    sections = [
        _section("Track", plots.track(axes), track),
        status,
        _section("Errors: the estimate minus the reference", plots.errors(), errors),
        _section("Attitude", plots.attitude(), attitude),
        _section("Velocity", plots.velocity(), velocity),
        _section("Standard deviations" + " since the start" * is_dead_reckoned, deviations, warned),
        _section("IMU biases", plots.biases(), [*((f"axis_{a}", a) for a in "xyz"), *warned]),
        _section(
            f"Innovations: each fix minus {prediction}",
            "" if is_dead_reckoned else plots.innovations(),
            innovations,
        ),
    ]
    return "\n".join(sections)


def _calibration(summary: Summary) -> str:
    rows = []
    for name, calibration in summary["final"]["calibration"].items():
        stem, _, suffix = name.rpartition("_")
        unit, scale = _UNITS.get(suffix, ("", 1.0))
        pairs = zip(calibration["value"], calibration["sd"], strict=True)
        values = ", ".join(_with_deviation(scale * value, scale * sd) for value, sd in pairs)
        cells = (format_code(stem if unit else name), values, unit)
        rows.append(f"<tr>{''.join(f'<td>{escape(cell)}</td>' for cell in cells)}</tr>")
    head = "<tr><th>Quantity</th><th>Value ± σ</th><th>Unit</th></tr>"
    return f"<table>{head}{''.join(rows)}</table>" if rows else ""


def _with_deviation(value: float, sd: float) -> str:
    """Rounds both numbers so that the standard deviation has two significant digits."""
    places = min(max(1 - math.floor(math.log10(sd)), 0), 6) if 0.0 < sd < math.inf else 3
    return f"{round(value, places) + 0.0:.{places}f} ± {sd:.{places}f}"


def _inputs(streams: Sequence[Stream]) -> str:
    rows = ["<tr><th>Name</th><th>Type</th><th>Messages</th><th>Used as</th></tr>"]
    for stream in sorted(streams, key=lambda stream: stream.used_as is None)[:_MAX_STREAMS]:
        count = "" if stream.count is None else f"{stream.count:,}"
        cells = (stream.name, stream.type, count, stream.used_as or "")
        style = "" if stream.used_as else ' class="unused"'
        rows.append(f"<tr{style}>{''.join(f'<td>{escape(cell)}</td>' for cell in cells)}</tr>")
    return f"<table>{''.join(rows)}</table>"


def _section(title: str, body: str, legend: Iterable[tuple[str, str]] = ()) -> str:
    keys = "".join(f'<span><i class="{style}"></i>{label}</span>' for style, label in legend)
    return body and f'<section><div class="head"><h2>{title}</h2>{keys}</div>{body}</section>'


def _as_code(command: re.Match[str]) -> str:
    return f"<code>{command[1]}</code>"


def _list(lines: Sequence[str], style: str) -> str:
    items = "".join(f"<li>{_COMMAND.sub(_as_code, escape(line))}</li>" for line in lines)
    return items and f'<ul class="{style}">{items}</ul>'
