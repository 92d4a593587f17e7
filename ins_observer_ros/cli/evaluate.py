"""``ins-observer evaluate``: prints a table that compares the estimators on a log."""

import math
import statistics
from argparse import Namespace
from collections.abc import Iterable
from typing import Any

from ..errors import InputError
from ..offline.evaluate.metrics import EstimatorMetrics, evaluate
from ..offline.evaluate.trials import AGREEMENT_RAD, AGREEMENT_S, START_TIMEOUT_S
from ..offline.results.notices import message_for_log, without_redundant
from ..offline.results.summary import FORMAT_VERSION, to_json
from .log_input import open_input, samples_with_progress
from .terminal import print_line, print_table, print_to_stderr


def main(arguments: Namespace) -> None:
    outage_s = arguments.outage
    if not 2.0 <= outage_s <= 60.0:
        raise InputError(f"--outage is {outage_s:g}, but must be from 2 to 60 s")
    with open_input(arguments) as (log, config):
        metrics, notices = evaluate(
            lambda: samples_with_progress(log), log.reference(), config, outage_s
        )
    for warning in (
        *log.warnings,
        *(message_for_log(notice, log) for notice in without_redundant(notices)),
    ):
        print_to_stderr("warning", warning)
    results = {name: _statistics(each) for name, each in metrics.items()}
    if arguments.json:
        source = {"path": log.shown(str(log.path)), "format": log.format}
        document = {"format_version": FORMAT_VERSION, "input": source, "outage_s": outage_s}
        print(to_json(document | {"estimators": results}), end="")
    else:
        _print_results(results, config["estimator"], outage_s)


def _statistics(metrics: EstimatorMetrics) -> dict[str, Any]:
    errors_m, times_s = metrics.outage_errors_m, metrics.start_times_s
    return {
        "outages": len(errors_m),
        "outage_error_median_m": _median(errors_m),
        "outage_error_worst_m": max(errors_m, default=math.nan),
        "starts": len(times_s),
        "starts_agreed": sum(map(math.isfinite, times_s)),
        "start_time_median_s": _median(times_s),
        "reference_heading_median_rad": _median(metrics.reference_heading_errors_rad.tolist()),
    }


def _median(values: list[float]) -> float:
    return statistics.median(values) if values else math.nan


def _print_results(results: dict[str, dict[str, Any]], baseline: str, outage_s: float) -> None:
    counts = results[baseline]
    has_reference = math.isfinite(counts["reference_heading_median_rad"])
    table = [
        ["", "Outage error (m)", "", "Cold starts", "", "Heading (°)"],
        ["Estimator", "median", "worst", "agreed", "median (s)", "median"],
        *([name, *_cells(result)] for name, result in results.items()),
    ]
    print_table([row[: 5 + has_reference] for row in table], "<>>>>>"[: 5 + has_reference])
    print_line()
    if counts["outages"]:
        print_line(
            f"Outage error: the horizontal error at the end of each of {counts['outages']} "
            f"GNSS outages of {outage_s:g} s."
        )
    else:
        print_line(f"Outage error: the log is too short for an outage of {outage_s:g} s.")
    if counts["starts"]:
        print_line(
            "Cold starts: the time until the attitude stays within "
            f"{math.degrees(AGREEMENT_RAD):g}° of the full {baseline} run for {AGREEMENT_S:g} s. "
            f"A start that takes over {START_TIMEOUT_S:g} s counts as not agreed."
        )
    else:
        print_line(
            f"Cold starts: none were tried, because the full {baseline} run does not know the "
            "heading for long enough."
        )
    if has_reference:
        print_line("Heading: the difference from the log's own heading, which has errors too.")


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
