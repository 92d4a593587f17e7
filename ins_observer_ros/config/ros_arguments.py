"""Lets ``[1.57, 0, 0]`` through ROS's parameter parser, which refuses a list of mixed types."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import yaml

_INTEGER = re.compile(r"[-+]?\d+")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


def with_uniform_lists(arguments: Sequence[str], scratch: Path) -> list[str]:
    """The command line with such lists mended. Mended copies of files go in ``scratch``."""
    result = list(arguments)
    for index, (flag, value) in enumerate(pairwise(arguments), start=1):
        if flag in ("-p", "--param"):
            name, separator, text = value.partition(":=")
            result[index] = name + separator + _mended(text)
        elif flag == "--params-file":
            try:
                text = Path(value).read_text(encoding="utf-8")
            except (OSError, UnicodeError):
                continue  # ROS will say what is wrong with it
            if (mended := _mended(text)) != text:
                copy = scratch / f"{index}-{Path(value).name}"
                copy.write_text(mended, encoding="utf-8")
                result[index] = str(copy)
    return result


def _mended(text: str) -> str:
    try:
        ends = sorted(_ends_of_stray_integers(text), reverse=True)
    except yaml.YAMLError:
        return text
    for end in ends:
        text = f"{text[:end]}.0{text[end:]}"
    return text


def _ends_of_stray_integers(text: str) -> Iterator[int]:
    items: list[yaml.Event] = []
    for event in yaml.parse(text):
        if isinstance(event, yaml.SequenceStartEvent):
            items = []
        elif not isinstance(event, yaml.SequenceEndEvent):
            items.append(event)
        elif all(_matches(_NUMBER, item) for item in items):
            integers = [item for item in items if _matches(_INTEGER, item)]
            if len(integers) < len(items):
                yield from (item.end_mark.index for item in integers if item.end_mark)


def _matches(pattern: re.Pattern[str], event: yaml.Event) -> bool:
    plain = isinstance(event, yaml.ScalarEvent) and not event.style
    return plain and bool(pattern.fullmatch(getattr(event, "value", "")))
