"""``ins-observer run``: estimates a log's trajectory and writes the result files."""

import gc
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from functools import partial
from pathlib import Path

from ..config.saved_columns import columns_yaml
from ..config.values import Config
from ..config.yaml_file import to_yaml
from ..errors import InputError
from ..io.logs import Log
from ..io.logs.csv.source import TableClock
from ..io.logs.csv.truth import ReferenceTrajectory
from ..navigation.estimate import Estimate
from ..navigation.navigator import Navigator
from ..offline.report.history import History
from ..offline.report.page import write_report
from ..offline.results import folder, summary, verdict
from ..offline.results.comparison import TruthComparison
from ..offline.results.geojson import geojson_writer
from ..offline.results.tables import WriteRows, csv_writer, tum_writer
from ..offline.rows import add_sample, in_batches
from ..offline.smoothing import Smoother
from ..sensors import Sample
from .log_input import input_paths, open_input
from .terminal import print_line, print_to_stderr, progress_bar


def main(arguments: Namespace) -> None:
    optional = {
        folder.REPORT: not arguments.no_report,
        folder.TUM: arguments.tum,
        folder.GEOJSON: arguments.geojson,
        folder.BAG: arguments.mcap,
    }
    names = [name for name in folder.RUN_FILES if optional.get(name, True)]
    earlier = folder.earlier_outputs(arguments.out)
    folder.refuse_to_overwrite(input_paths(arguments), arguments.out, {*names, *earlier})
    with (
        open_input(arguments) as (log, config),
        folder.staged_output(arguments.out, earlier) as scratch,
    ):
        result = _run_and_write(arguments, log, config, scratch, names)

    if verdict.failure(result):
        raise InputError(f"{_failure_message(arguments.input, result)} (see {arguments.out})")
    for warning in verdict.warnings(result):
        print_to_stderr("warning", warning)
    next_step = verdict.next_step(result, log, config["vehicle"])
    for line in filter(None, (verdict.headline(result), *verdict.facts(result), next_step)):
        print_line(line)
    print_line(f"Wrote {', '.join(names)} in {arguments.out}")


def _run_and_write(
    arguments: Namespace, log: Log, config: Config, scratch: Path, names: list[str]
) -> summary.Summary:
    history = History() if folder.REPORT in names else None
    navigator_type = partial(Smoother, folder=scratch) if arguments.smooth else Navigator
    navigator = navigator_type(config, on_fix=history.add_fix if history else None)
    totals, truth = summary.RunTotals(), _open_truth(arguments.reference, log)
    comparison = truth and TruthComparison(truth, history.add_errors if history else None)
    lacks_fixes = all(stream.used_as != "fix" for stream in log.streams)
    with _less_garbage_collection(), ExitStack() as stack:
        writers = [stack.enter_context(w) for w in _writers(scratch, names, config, lacks_fixes)]
        writers += [each.add for each in (totals, history, comparison) if each]
        running = _estimates_with_progress(
            navigator, totals.imu_gaps.record_each(log.samples()), log
        )
        estimates: Iterator[Estimate] = filter(None, stack.enter_context(running))
        if history:
            estimates = history.record_each(estimates, navigator.health)
        for rows in in_batches(estimates, lacks_fixes):
            for write in writers:
                write(rows)

    if history and totals.rows:
        history.add_onboard(log.reference())
    extras: summary.Summary = {"smoothed": True} if arguments.smooth else {}
    if comparison:
        extras["reference"] = compared = comparison.result()
        compared["path"] = log.shown(compared["path"])
        if not compared["errors"]:
            log.warn(
                f"the run was not compared with {compared['path']}, because none of its poses "
                "could be matched to an estimate. Check that its times are on the IMU's clock. "
                "If it has latitudes and longitudes, the run needs a datum too"
            )
    result = summary.summarise(
        arguments.input, log, config["estimator"], totals, navigator.health()
    )
    result |= extras
    if not totals.rows:
        raise InputError(_failure_message(arguments.input, result))
    if history:
        is_default = dict(config) == dict(Config()) and not log.columns
        changed = (
            "" if is_default else to_yaml(config, changed_only=True) + columns_yaml(log.columns)
        )
        next_step = verdict.next_step(result, log, config["vehicle"])
        write_report(scratch / folder.REPORT, result, history, log.streams, changed, next_step)
    (scratch / folder.PARAMETERS).write_text(to_yaml(config) + columns_yaml(log.columns), "utf-8")
    (scratch / folder.SUMMARY).write_text(summary.to_json(result | {"files": names}), "utf-8")
    return result


def _open_truth(given: Path | None, log: Log) -> ReferenceTrajectory | None:
    """Opens the true trajectory. An error in it stops the run only if --reference named it."""
    try:
        path = given or log.truth_path
        return (
            ReferenceTrajectory(path, log.warn, TableClock() if given else log.clock)
            if path
            else None
        )
    except InputError as error:
        if given:
            raise
        log.warn(f"the log's reference trajectory is not used: {error}")
        return None


def _estimates_with_progress(
    navigator: Navigator | Smoother, samples: Iterable[Sample], log: Log
) -> AbstractContextManager[Iterable[Estimate | None]]:
    if isinstance(navigator, Navigator):
        return progress_bar(map(partial(add_sample, navigator), samples), log.progress)
    estimates = navigator.estimates(samples)
    return progress_bar(estimates, lambda: navigator.progress(log.progress()))


def _writers(
    scratch: Path, names: list[str], config: Config, lacks_fixes: bool
) -> list[AbstractContextManager[WriteRows]]:
    plain = {folder.TUM: tum_writer, folder.GEOJSON: geojson_writer}
    writers: list[AbstractContextManager[WriteRows]]
    writers = [csv_writer(scratch / folder.TRAJECTORY, lacks_fixes)]
    writers += [writer(scratch / name) for name, writer in plain.items() if name in names]
    if folder.BAG in names:
        from ..offline.results.bag import bag_writer

        writers.append(bag_writer(scratch / folder.BAG, config["map_frame"], config["base_frame"]))
    return writers


def _failure_message(path: Path, result: summary.Summary) -> str:
    return "; ".join([f"{path}: {verdict.failure(result)}", *verdict.warnings(result)])


@contextmanager
def _less_garbage_collection() -> Iterator[None]:
    """Makes garbage collection rare, to save time: a batch has many objects but no cycles."""
    thresholds = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
