"""``ins-observer paper``."""

from argparse import Namespace

from ..offline.results.folder import staged
from ..paper.figures import write_paper_results
from .terminal import say


def main(arguments: Namespace) -> None:
    with staged(arguments.out) as scratch:
        write_paper_results(scratch)
        names = sorted(entry.name for entry in scratch.iterdir())
    say(f"Wrote {', '.join(names)} in {arguments.out}")
