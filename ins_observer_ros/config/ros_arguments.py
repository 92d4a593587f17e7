"""Handles two weaknesses of ROS's parameter parser.

It refuses a list that mixes floats and integers, such as ``[1.57, 0, 0]``. It also ignores, with no
warning, a file that has no section for the node.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import yaml

from ..errors import InputError

_INTEGER = re.compile(r"[-+]?\d+")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def with_uniform_lists(arguments: Sequence[str], scratch: Path) -> list[str]:
    """Rewrites the integers in mixed lists as floats. Changed files are copied to ``scratch``."""
    result = list(arguments)
    for index, (flag, value) in enumerate(pairwise(arguments), start=1):
        if flag in ("-p", "--param"):
            name, separator, text = value.partition(":=")
            result[index] = name + separator + _with_float_lists(text)
        elif flag == "--params-file":
            result[index] = str(_file_with_float_lists(Path(value), scratch / str(index)))
    return result


class GivenParameters(NamedTuple):
    names: list[str]
    """The names of the parameters that are set for the node."""
    unused_files: dict[str, list[str]]
    """The files that have no section for the node, each with the sections that it does have."""


def given_to(node: str, arguments: Sequence[str]) -> GivenParameters:
    """Reads the command line for a fully qualified node name. rclpy has no public call for this."""
    names, unused_files = [], {}
    for flag, value in pairwise(arguments):
        if flag in ("-p", "--param"):
            only_for, _, name = value.partition(":=")[0].rpartition(":")
            names += [name] if only_for in ("", node.rpartition("/")[2]) else []
        elif flag == "--params-file":
            with suppress(OSError, yaml.YAMLError):  # ROS has already accepted the file
                sections = list(_sections(yaml.compose(Path(value).read_bytes()), ""))
                ours = [tree for section, tree in sections if _is_for(section, node)]
                names += [name for tree in ours for name in _names(tree, "")]
                if sections and not ours:
                    unused_files[value] = [section for section, _ in sections]
    return GivenParameters(list(dict.fromkeys(names)), unused_files)


def _sections(tree: yaml.Node | None, name: str) -> Iterator[tuple[str, yaml.Node]]:
    for key, value in tree.value if isinstance(tree, yaml.MappingNode) else ():
        if key.value == "ros__parameters":
            yield name, value
        else:
            yield from _sections(value, f"{name.rstrip('/')}/{str(key.value).lstrip('/')}")


def _names(tree: yaml.Node, prefix: str) -> Iterator[str]:
    for key, value in tree.value if isinstance(tree, yaml.MappingNode) else ():
        if isinstance(value, yaml.MappingNode):
            yield from _names(value, f"{prefix}{key.value}.")
        else:
            yield f"{prefix}{key.value}"


def _is_for(section: str, node: str) -> bool:
    wildcards = {"**": r"(/\w+)*", "*": r"/\w+"}
    parts = (wildcards.get(part, f"/{re.escape(part)}") for part in section.split("/")[1:])
    return bool(re.fullmatch("".join(parts), node))


def _file_with_float_lists(path: Path, folder: Path) -> Path:
    try:
        text = path.read_text(encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot read the parameter file {path}: {error.strerror}") from None
    except UnicodeError:
        return path  # ROS reads UTF-16 too
    if (corrected := _with_float_lists(text)) == text:
        return path
    folder.mkdir()
    (folder / path.name).write_text(corrected, encoding="utf-8")
    return folder / path.name


def _with_float_lists(text: str) -> str:
    try:
        ends = sorted(_ends_of_stray_integers(text), reverse=True)
    except yaml.YAMLError:
        return text  # ROS will report the syntax error
    for end in ends:
        text = f"{text[:end]}.0{text[end:]}"
    return text


def _ends_of_stray_integers(text: str) -> Iterator[int]:
    items: list[yaml.Event] = []
    for event in yaml.parse(text):
        if isinstance(event, yaml.SequenceStartEvent):
            items = []
            continue
        if isinstance(event, yaml.SequenceEndEvent) and all(_matches(_NUMBER, i) for i in items):
            integers = [item for item in items if _matches(_INTEGER, item)]
            if len(integers) < len(items):
                yield from (item.end_mark.index for item in integers if item.end_mark)
        items.append(event)


def _matches(pattern: re.Pattern[str], event: yaml.Event) -> bool:
    plain = isinstance(event, yaml.ScalarEvent) and not event.style
    return plain and bool(pattern.fullmatch(getattr(event, "value", "")))
