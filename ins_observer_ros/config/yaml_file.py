"""Reads and writes parameter files: ROS's YAML format, or the same names without its headings."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from .text_file import open_text
from .values import PARAMETERS, Config, describe_unknown

_MAX_CHARACTERS = 1 << 20  # only limits the cost
_MAX_ENTRIES = 100_000
"""This only limits the cost: YAML aliases can expand a small file without end."""
_SECTION = "ros__parameters"
ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides.")


class _Entry(NamedTuple):
    node: str
    """The ROS node whose section contains the entry, or "" outside of any section."""
    name: str
    value: Any
    line: int


def read_values(path: str | Path) -> dict[str, object]:
    """The validated parameters that the file sets, by their dotted names."""
    path = Path(path)
    try:
        entries = _observer_entries(_parse(path))
        config = _checked(entries)
    except _LineError as error:
        raise InputError(f"{path}, line {error.args[0]}: {error.args[1]}") from None
    return {name: config[name] for name in entries}


def read_sections(path: Path) -> dict[str, dict[str, Any]]:
    """The parameters of all nodes in the file, by node. Values are booleans, floats or text."""
    try:
        entries = _parse(path)
    except _LineError as error:
        raise InputError(f"{path}, line {error.args[0]}: {error.args[1]}") from None
    sections: dict[str, dict[str, Any]] = {}
    for node, name, tree, _ in entries:
        if name == "use_sim_time" or not name.startswith(ROS_OWN):
            value = list(map(_scalar, tree.value)) if tree.id == "sequence" else _scalar(tree)
            sections.setdefault(node, {})[name] = value
    return sections


def _scalar(tree: Any) -> object:
    text = tree.value if tree.id == "scalar" else ""
    if tree.tag.endswith(":bool"):
        return text.lower() in ("true", "yes", "on")
    with suppress(ValueError):
        return text if tree.id != "scalar" or tree.style else float(text)
    return text


def to_yaml(config: Config, *, changed_only: bool = False) -> str:
    """The text of a parameter file that applies to a node of any name and namespace."""
    lines = [
        f"    {name}: {_to_text(value)}\n"
        for name, value in config.items()
        if not changed_only or value != PARAMETERS[name].default
    ]
    # ROS refuses a section with nothing in it.
    body = "".join(lines) or f"    estimator: {_to_text(config['estimator'])}\n"
    return f"/**:\n  {_SECTION}:\n{body}"


def as_comment(name: str, value: object, remark: str) -> str:
    """A commented-out line for a parameter file. Removing the leading "# " sets the parameter."""
    return f"    # {name}: {_to_text(value)}  # {remark}\n"


def _to_text(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_to_text, value))}]"
    if isinstance(value, float):
        return np.format_float_positional(value, trim="0")  # YAML 1.1 reads 1e-06 as text
    return json.dumps(value, ensure_ascii=False)


class _LineError(Exception):
    """A line number, and what is wrong there."""


def _parse(path: Path) -> list[_Entry]:
    try:
        import yaml
    except ImportError:
        raise InputError(f"reading {path} needs PyYAML: pip install pyyaml") from None
    with open_text(path) as file:
        text = file.read(_MAX_CHARACTERS + 1).replace("\N{NO-BREAK SPACE}", " ")
    if not text.strip():
        raise InputError(f"{path} is empty: add parameters to it, or do not give the file")
    if len(text) > _MAX_CHARACTERS:
        raise InputError(f"{path} is over 1 MB, too large for a parameter file: check the path")
    text = re.sub(r"(?<=\S)[ \t]*\t", " ", text)  # YAML allows these tabs and PyYAML does not
    entries = []
    try:
        # Composing keeps each value as text. Loading would read 010 as 8, 1:30 as 90, and 1e-3 as a
        # string.
        for document in yaml.compose_all(text, yaml.SafeLoader):
            for entry in _flatten(document, "", ""):
                entries.append(entry)
                if len(entries) > _MAX_ENTRIES:
                    raise RecursionError
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        advice = "indent with spaces, not tabs" if "'\\t'" in str(error.problem) else error.problem
        raise _LineError(line, f"this is not valid YAML: {advice}") from None
    except (yaml.YAMLError, RecursionError):
        raise InputError(f"{path} is not a YAML parameter file: check the path") from None
    return entries


def _flatten(tree: Any, node: str, name: str) -> Iterator[_Entry]:
    if tree.id != "mapping" or not tree.value:
        yield _Entry(node, name, tree, tree.start_mark.line + 1)
        return
    prefix = f"{name}." if name else ""
    own = tuple(f"{prefix}{key.value}." for key, _ in tree.value if key.id == "scalar")
    for key, value in tree.value:
        if key.id != "scalar":
            raise _LineError(key.start_mark.line + 1, "expected a parameter's name")
        if key.value == "<<":
            for merged in value.value if value.id == "sequence" else [value]:
                entries = _flatten(merged, node, name)
                yield from (entry for entry in entries if not f"{entry.name}.".startswith(own))
        elif key.value == _SECTION:
            yield from _flatten(value, name or "/**", "")
        else:
            yield from _flatten(value, node, prefix + key.value)


def _observer_entries(entries: list[_Entry]) -> dict[str, _Entry]:
    """The entries that apply to all nodes, overridden by those of the observer's own section."""
    shared: list[_Entry] = []
    sections: dict[str, list[_Entry]] = {}
    for entry in entries:
        if not entry.name.startswith(ROS_OWN) and not _is_empty_group(entry):
            is_shared = entry.node[-1:] in ("", "*")
            (shared if is_shared else sections.setdefault(entry.node, [])).append(entry)
    nodes = [node for node in sections if "observer" in node]
    nodes = nodes or [node for node, own in sections.items() if _is_mostly_known(own)]
    if not nodes and not shared:
        nodes = list(sections)
    if len(nodes) > 1:
        problem = f"there are sections for {nodes[0]!r:.80} and {nodes[1]!r:.80}"
        raise _LineError(sections[nodes[1]][0].line, f"{problem}: keep only the observer's")
    ours: dict[str, _Entry] = {}
    for entry in shared + (sections[nodes[0]] if nodes else []):
        earlier = ours.get(entry.name)
        if earlier and earlier.node == entry.node:
            raise _LineError(
                entry.line,
                f"{entry.name!r:.80} is also set on line {earlier.line}: remove one of the two",
            )
        ours[entry.name] = entry
    return ours


def _is_mostly_known(entries: list[_Entry]) -> bool:
    return 2 * sum(entry.name in PARAMETERS for entry in entries) >= len(entries)


def _is_empty_group(entry: _Entry) -> bool:
    """Whether the entry is a heading, such as ``imu:``, whose lines are all commented out."""
    is_group = not entry.name or any(name.startswith(f"{entry.name}.") for name in PARAMETERS)
    return is_group and not entry.value.value


def _checked(entries: dict[str, _Entry]) -> Config:
    values = {name: _value(entry) for name, entry in entries.items()}
    try:
        return Config(values)
    except InputError as error:
        lines = (entry.line for name, entry in entries.items() if str(error).startswith(f"{name} "))
        raise _LineError(next(lines, 1), str(error)) from None


def _value(entry: _Entry) -> object:
    if not entry.name:
        raise _LineError(entry.line, "expected lines such as 'gnss.delay: 0.1'")
    if "parameters." in entry.name:
        raise _LineError(entry.line, f"the heading above must be {_SECTION}, with two underscores")
    if entry.name not in PARAMETERS:
        raise _LineError(entry.line, describe_unknown(entry.name))
    tree = entry.value
    if tree.id == "sequence":
        return [item.value if item.id == "scalar" else None for item in tree.value]
    if tree.id == "mapping" or tree.tag.endswith(":null"):
        if PARAMETERS[entry.name].default != "":
            raise _LineError(entry.line, f"{entry.name} has no value: give one, or remove the line")
        return ""
    if not tree.value.isascii():
        raise _LineError(
            entry.line,
            f"{entry.name} is {tree.value!r:.80}, which has a special character such as a curly "
            "quote: use plain ASCII",
        )
    return tree.value
