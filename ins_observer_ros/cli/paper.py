"""``ins-observer paper``: runs the paper's simulation and writes its table and figures."""

from argparse import Namespace

from ..offline.results.folder import staged_output
from ..paper.figures import write_paper_results
from .terminal import print_line


def main(arguments: Namespace) -> None:
    with staged_output(arguments.out) as scratch:
        write_paper_results(scratch)
        names = sorted(entry.name for entry in scratch.iterdir())
    print_line(f"Wrote {', '.join(names)} in {arguments.out}")
