"""``ins-observer evaluate``."""

import math
import statistics
from argparse import Namespace
from collections.abc import Iterable
from typing import Any

from ..errors import InputError
from ..offline.evaluate.figures import Figures, evaluate
from ..offline.evaluate.trials import AGREEMENT_RAD, CLIP_S, HOLD_S
from ..offline.results.notices import distinct, fitted
from ..offline.results.summary import FORMAT_VERSION, to_json
from .source import opened, watched_samples
from .terminal import complain, say, say_table


def main(arguments: Namespace) -> None:
    outage_s = arguments.outage
    if not 2.0 <= outage_s <= 60.0:
        raise InputError(f"--outage is {outage_s:g}, but must be from 2 to 60 s")
    with opened(arguments) as (log, config):
        figures, notices = evaluate(lambda: watched_samples(log), log.reference(), config, outage_s)
    for warning in (*log.warnings, *(fitted(notice, log) for notice in distinct(notices))):
        complain("warning", warning)
    results = {name: _condensed(own) for name, own in figures.items()}
    if arguments.json:
        source = {"path": log.shown(str(log.path)), "format": log.format}
        document = {"format_version": FORMAT_VERSION, "input": source, "outage_s": outage_s}
        print(to_json(document | {"estimators": results}), end="")
    else:
        _say_results(results, config["estimator"], outage_s)


def _condensed(figures: Figures) -> dict[str, Any]:
    errors_m, times_s, heading_rad = figures
    return {
        "outages": len(errors_m),
        "outage_error_median_m": _median(errors_m),
        "outage_error_worst_m": max(errors_m, default=math.nan),
        "starts": len(times_s),
        "starts_agreed": sum(map(math.isfinite, times_s)),
        "start_time_median_s": _median(times_s),
        "reference_heading_median_rad": _median(heading_rad.tolist()),
    }


def _median(values: list[float]) -> float:
    return statistics.median(values) if values else math.nan


def _say_results(results: dict[str, dict[str, Any]], yardstick: str, outage_s: float) -> None:
    counts = results[yardstick]
    has_reference = math.isfinite(counts["reference_heading_median_rad"])
    table = [
        ["", "Outage error (m)", "", "Cold starts", "", "Heading (°)"],
        ["Estimator", "median", "worst", "agreed", "median (s)", "median"],
        *([name, *_cells(result)] for name, result in results.items()),
    ]
    say_table([row[: 5 + has_reference] for row in table], "<>>>>>"[: 5 + has_reference])
    say()
    if counts["outages"]:
        say(f"Outage error: horizontal, after {counts['outages']} outages of {outage_s:g} s.")
    else:
        say(f"Outage error: the log is too short for an outage of {outage_s:g} s.")
    if counts["starts"]:
        say(
            f"Cold starts: until the attitude stays within {math.degrees(AGREEMENT_RAD):g}° of the "
            f"full {yardstick} run for {HOLD_S:g} s, in at most {CLIP_S:g} s."
        )
    else:
        say(f"Cold starts: the full {yardstick} run does not know the heading for long enough.")
    if has_reference:
        say("Heading: the full run against the log's own heading, which has errors too.")


def _cells(result: dict[str, Any]) -> Iterable[str]:
    def cell(value: float, places: int) -> str:
        return "-" if math.isnan(value) else "never" if math.isinf(value) else f"{value:.{places}f}"

    return (
        cell(result["outage_error_median_m"], 2),
        cell(result["outage_error_worst_m"], 2),
        f"{result['starts_agreed']}/{result['starts']}" if result["starts"] else "-",
        cell(result["start_time_median_s"], 1),
        cell(math.degrees(result["reference_heading_median_rad"]), 1),
    )
