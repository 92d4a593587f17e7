"""Opens the log and builds its parameters from INPUT, ``--config``, ``--set`` and ``--column``."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain
from pathlib import Path

from ..config.saved_columns import read_columns
from ..config.values import Config
from ..config.yaml_file import read_values
from ..errors import InputError
from ..io.logs import Log, open_log
from ..sensors import Sample
from .terminal import progress_bar


@contextmanager
def open_input(arguments: Namespace) -> Iterator[tuple[Log, Config]]:
    values = dict(read_values(arguments.config)) if arguments.config else {}
    for setting in chain.from_iterable(arguments.set):
        name, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--set takes NAME=VALUE, such as gnss.delay=0.1, not {setting!r}")
        values[name.strip().removesuffix(":")] = value  # accept ROS's NAME:=VALUE too
    values.pop("state_file", None)  # a replay must not overwrite the vehicle's saved state
    config = Config(values)
    columns = read_columns(arguments.config) if arguments.config else []
    with open_log(arguments.input, config, chain(columns, *arguments.column)) as log:
        # The user's values override the log's suggestions, except for topics and types. There the
        # log reader has resolved the user's value to the full name.
        asked = {name for name in values if not name.endswith((".topic", ".type"))}
        yield log, config.updated({k: v for k, v in log.suggested.items() if k not in asked})


def samples_with_progress(log: Log) -> Iterator[Sample]:
    """Reads the log from the start, and shows a progress bar."""
    with progress_bar(log.samples(), log.progress) as samples:
        yield from samples


def input_paths(arguments: Namespace) -> list[Path]:
    reference = getattr(arguments, "reference", None)
    return [path for path in (arguments.input, arguments.config, reference) if path]
