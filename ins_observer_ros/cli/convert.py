"""``ins-observer convert``: turns robot_localization's parameter files into one for this node."""

import textwrap
from argparse import Namespace

from ..config.robot_localization import convert
from ..config.yaml_file import to_yaml
from ..offline.results.folder import refuse_to_overwrite, staged_output
from .terminal import print_line


def main(arguments: Namespace) -> None:
    target = arguments.yaml
    if target:
        refuse_to_overwrite(arguments.files, target.parent, [target.name])
    config, to_check, left_out, use_sim_time = convert(arguments.files)
    lines = [*_comments("Check", to_check), *_comments("Not carried over", left_out)]
    text = "\n".join([*lines, to_yaml(config, changed_only=True)])
    text += "    use_sim_time: true\n" * use_sim_time
    if target:
        with staged_output(target.parent) as scratch:
            (scratch / target.name).write_text(text, "utf-8")
    for line in text.splitlines():
        print_line(line)


def _comments(heading: str, items: list[str]) -> list[str]:
    """Replaces control characters, so that a newline in the user's text cannot end a comment."""
    lines = [f"# {heading}:"] if items else []
    for item in items:
        text = "".join(c if c.isprintable() else " " for c in item)
        lines += textwrap.wrap(text, 100, initial_indent="# - ", subsequent_indent="#   ")
    return lines
