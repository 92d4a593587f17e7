"""``ins-observer run``."""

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
from ..io.logs.csv.source import Clock
from ..io.logs.csv.truth import Truth
from ..navigation.estimate import Estimate
from ..navigation.navigator import Navigator
from ..offline.report.history import History
from ..offline.report.page import write_report
from ..offline.results import folder, summary, verdict
from ..offline.results.comparison import Comparison
from ..offline.results.geojson import geojson_writer
from ..offline.results.tables import Write, csv_writer, tum_writer
from ..offline.rows import advance, in_batches
from ..offline.smoothing import Smoother
from ..sensors import Sample
from .source import input_paths, opened
from .terminal import complain, progress_bar, say


def main(arguments: Namespace) -> None:
    optional = {
        folder.REPORT: not arguments.no_report,
        folder.TUM: arguments.tum,
        folder.GEOJSON: arguments.geojson,
        folder.BAG: arguments.mcap,
    }
    names = [name for name in folder.RUN_FILES if optional.get(name, True)]
    earlier = folder.earlier_outputs(arguments.out)
    folder.refuse_to_touch(input_paths(arguments), arguments.out, {*names, *earlier})
    with opened(arguments) as (log, config), folder.staged(arguments.out, earlier) as scratch:
        result = _navigate(arguments, log, config, scratch, names)

    if verdict.failure(result):
        raise InputError(f"{_explained(arguments.input, result)} (see {arguments.out})")
    for warning in verdict.warnings(result):
        complain("warning", warning)
    next_step = verdict.next_step(result, log, config["vehicle"])
    for line in filter(None, (verdict.headline(result), *verdict.facts(result), next_step)):
        say(line)
    say(f"Wrote {', '.join(names)} in {arguments.out}")


def _navigate(
    arguments: Namespace, log: Log, config: Config, scratch: Path, names: list[str]
) -> summary.Summary:
    history = History() if folder.REPORT in names else None
    kind = partial(Smoother, folder=scratch) if arguments.smooth else Navigator
    navigator = kind(config, on_fix=history.add_fix if history else None)
    tally, truth = summary.Tally(), _truth(arguments.reference, log)
    comparison = truth and Comparison(truth, history.add_errors if history else None)
    lacks_fixes = all(stream.used_as != "fix" for stream in log.streams)
    with _rare_collections(), ExitStack() as stack:
        writers = [stack.enter_context(w) for w in _writers(scratch, names, config, lacks_fixes)]
        writers += [each.add for each in (tally, history, comparison) if each]
        running = _run(navigator, tally.pauses.watch(log.samples()), log)
        estimates: Iterator[Estimate] = filter(None, stack.enter_context(running))
        if history:
            estimates = history.watch(estimates, navigator.health)
        for rows in in_batches(estimates, lacks_fixes):
            for write in writers:
                write(rows)

    if history and tally.rows:
        history.add_onboard(log.reference())
    extras: summary.Summary = {"smoothed": True} if arguments.smooth else {}
    if comparison:
        extras["reference"] = compared = comparison.result()
        compared["path"] = log.shown(compared["path"])
        if not compared["errors"]:
            log.warn(
                f"{compared['path']} is not compared with: it has no pose at a time when the run "
                "has a position, on the IMU's clock and in a frame that the run knows"
            )
    result = summary.summarise(arguments.input, log, config["estimator"], tally, navigator.health())
    result |= extras
    if not tally.rows:
        raise InputError(_explained(arguments.input, result))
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


def _truth(given: Path | None, log: Log) -> Truth | None:
    """One that was not asked for must not stop the run."""
    try:
        path = given or log.truth_path
        return Truth(path, log.warn, Clock() if given else log.clock) if path else None
    except InputError as error:
        if given:
            raise
        log.warn(f"the reference is left out: {error}")
        return None


def _run(
    navigator: Navigator | Smoother, samples: Iterable[Sample], log: Log
) -> AbstractContextManager[Iterable[Estimate | None]]:
    if isinstance(navigator, Navigator):
        return progress_bar(map(partial(advance, navigator), samples), log.progress)
    estimates = navigator.estimates(samples)
    return progress_bar(estimates, lambda: navigator.progress(log.progress()))


def _writers(
    scratch: Path, names: list[str], config: Config, lacks_fixes: bool
) -> list[AbstractContextManager[Write]]:
    plain = {folder.TUM: tum_writer, folder.GEOJSON: geojson_writer}
    writers: list[AbstractContextManager[Write]]
    writers = [csv_writer(scratch / folder.TRAJECTORY, lacks_fixes)]
    writers += [writer(scratch / name) for name, writer in plain.items() if name in names]
    if folder.BAG in names:
        from ..offline.results.bag import bag_writer

        writers.append(bag_writer(scratch / folder.BAG, config["map_frame"], config["base_frame"]))
    return writers


def _explained(path: Path, result: summary.Summary) -> str:
    return "; ".join([f"{path}: {verdict.failure(result)}", *verdict.warnings(result)])


@contextmanager
def _rare_collections() -> Iterator[None]:
    """A batch is many small objects and no cycles, which the collector would search in vain."""
    thresholds = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
