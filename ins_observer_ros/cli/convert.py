"""``ins-observer convert``."""

import textwrap
from argparse import Namespace

from ..config.robot_localization import convert
from ..config.yaml_file import to_yaml
from ..offline.results.folder import refuse_to_touch, staged
from .terminal import say


def main(arguments: Namespace) -> None:
    target = arguments.yaml
    if target:
        refuse_to_touch(arguments.files, target.parent, [target.name])
    config, to_check, left_out, use_sim_time = convert(arguments.files)
    lines = [*_comments("Check", to_check), *_comments("Not carried over", left_out)]
    text = "\n".join([*lines, to_yaml(config, changed_only=True)])
    text += "    use_sim_time: true\n" * use_sim_time
    if target:
        with staged(target.parent) as scratch:
            (scratch / target.name).write_text(text, "utf-8")
    for line in text.splitlines():
        say(line)


def _comments(heading: str, items: list[str]) -> list[str]:
    """A name from the user's file stays inside its comment, whatever it holds."""
    lines = [f"# {heading}:"] if items else []
    for item in items:
        text = "".join(c if c.isprintable() else " " for c in item)
        lines += textwrap.wrap(text, 100, initial_indent="# - ", subsequent_indent="#   ")
    return lines
