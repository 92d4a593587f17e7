"""``ins-observer check``: prints a log's contents, its problems and suggested parameters."""

import shutil
import textwrap
from argparse import Namespace

from ..config.saved_columns import columns_yaml
from ..config.values import PARAMETERS
from ..config.yaml_file import as_comment, to_yaml
from ..io.logs import Log
from ..offline.check.check import CheckResult, check_log
from ..offline.check.delay import FittedDelay
from ..offline.check.findings import PROBLEM, Finding, findings
from ..offline.results.folder import refuse_to_overwrite, staged_output
from ..offline.results.summary import FORMAT_VERSION, to_json
from .log_input import input_paths, open_input, samples_with_progress
from .terminal import print_line, print_table


def main(arguments: Namespace) -> None:
    target = arguments.yaml
    if target:
        refuse_to_overwrite(input_paths(arguments), target.parent, [target.name])
    with open_input(arguments) as (log, config):
        result = check_log(lambda: samples_with_progress(log), config, log)
    found = findings(result, log)
    yaml = to_yaml(result.config, changed_only=True)
    yaml += "".join(as_comment(*each) for each in result.suggestions if each.doubt)
    yaml += columns_yaml(log.columns)
    if target:
        with staged_output(target.parent) as scratch:
            (scratch / target.name).write_text(yaml, "utf-8")
    if arguments.json:
        print(to_json(_json_document(log, result, found)), end="")
        return
    _print_streams(log, result)
    _print_findings(found)
    print_line(
        f"The node's parameters, written to {target}:" if target else "The node's parameters:"
    )
    print_line()
    for line in yaml.splitlines():
        print_line(line)


def _print_streams(log: Log, result: CheckResult) -> None:
    print_line(log.shown(f"{log.path}: {log.format}"))
    print_line()
    rows = [("Name", "Type", "Messages", "Used as")]
    rows += [(s.name, s.type, _cell(s.count, ","), s.used_as or "-") for s in log.streams]
    print_table(rows, "<<><")
    print_line()
    timings = [("Input", "Samples", "Rate (Hz)", "Gaps", "Arrival after stamp (s)")]
    for name, meter in result.survey.meters.items():
        t = meter.timing()
        rate, latency = _cell(t.rate_hz, ".1f"), _cell(t.latency_s, ".3f")
        timings.append((name, f"{t.samples:,}", rate, f"{t.gaps:,}", latency))
    print_table(timings, "<>>>>")
    print_line()


def _print_findings(found: list[Finding]) -> None:
    width = max(shutil.get_terminal_size((10_000, 0)).columns - 10, 40)  # no wrapping in a pipe
    for finding in found:
        label = finding.level.upper() if finding.level == PROBLEM else finding.level
        for line in textwrap.wrap(
            finding.message, width, break_long_words=False, break_on_hyphens=False
        ):
            print_line(f"{label:9}{line}")
            label = ""
    print_line()


def _cell(number: float | None, layout: str) -> str:
    return "-" if number is None else format(number, layout)


def _json_document(log: Log, result: CheckResult, found: list[Finding]) -> dict[str, object]:
    def if_precise(delay: FittedDelay | None) -> object:
        return delay._asdict() if delay and delay.is_precise else None

    changed = {k: value for k, value in result.config.items() if value != PARAMETERS[k].default}
    return {
        "format_version": FORMAT_VERSION,
        "input": {"path": log.shown(str(log.path)), "format": log.format},
        "streams": [stream._asdict() for stream in log.streams],
        "timing": {name: meter.timing()._asdict() for name, meter in result.survey.meters.items()},
        "position_delay": if_precise(result.position_delay),
        "velocity_delay": if_precise(result.velocity_delay),
        "clock_offset_s": result.clock_offset and result.clock_offset.delay_s,
        "findings": [finding._asdict() for finding in found],
        "parameters": changed,
        "columns": list(log.columns),
        "suggestions": [each._asdict() for each in result.suggestions if each.doubt],
    }
