"""The ``ins-observer`` command. Each subcommand's module is imported only when it is run."""

import argparse
import importlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from .. import __version__
from ..errors import InputError
from ..offline.results.folder import on_stop_signals
from .terminal import print_to_stderr

_PIP_NAMES = {"yaml": "PyYAML"}


class _Stopped(BaseException):
    """Unwinds the stack on a signal, so that unfinished files are removed."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        print_to_stderr("error", f"{message} (see {self.prog} --help)")
        raise SystemExit(2)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    try:
        with on_stop_signals(_stop):
            importlib.import_module(f"{__name__}.{arguments.command}").main(arguments)
            sys.stdout.flush()
    except _Stopped as stop:
        print_to_stderr("error", "interrupted")
        return 128 + int(stop.args[0])
    except BrokenPipeError:
        # The reader has gone, as with `| head`. Without this, Python prints an error at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except InputError as error:
        print_to_stderr("error", str(error))
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        print_to_stderr("error", f"{where}{error.strerror or error}")
    except ModuleNotFoundError as error:
        name = (error.name or "").partition(".")[0]
        print_to_stderr(
            "error",
            f"a library is missing: run pip install {_PIP_NAMES.get(name, name)}. Do that in a "
            "virtual environment, so that pip does not replace the NumPy that ROS uses",
        )
    else:
        return 0
    return 1


def _stop(signal_number: int) -> None:
    raise _Stopped(signal_number)


# fmt: off
def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="ins-observer", allow_abbrev=False,
                     description="Inertial navigation on recorded logs. It needs no ROS.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, *, reads_log: bool = True) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=purpose, allow_abbrev=False,
                                  description=f"{purpose[0].upper()}{purpose[1:]}.")
        if reads_log:
            sub.add_argument("input", type=Path, metavar="INPUT", help="a ROS 2 or ROS 1 bag, a "
                             "PX4 or ArduPilot log, a CSV file, a folder of text files, or a .zip")
            sub.add_argument("--config", type=Path, metavar="FILE",
                             help="the node's parameter file (YAML)")
            sub.add_argument("--set", action="append", nargs="+", default=[], metavar="NAME=VALUE",
                             help="a parameter, which overrides --config; may be repeated")
            sub.add_argument("--column", action="append", nargs="+", default=[],
                             metavar="NAME=HEADER[:UNIT]", help="which column of a CSV file holds "
                             "NAME, by its heading or its number from 1, as in gx=p_rate:deg/s or "
                             "gps.txt:t=1:ms; may be repeated")
        return sub

    run = command("run", "estimate a log's trajectory, and write it with a report")
    run.add_argument("--out", type=Path, required=True, metavar="DIR", help="the output folder")
    run.add_argument("--smooth", action="store_true",
                     help="estimate each pose from the whole log, not only from earlier samples")
    run.add_argument("--no-report", action="store_true", help="leave out report.html")
    run.add_argument("--tum", action="store_true", help="also write trajectory.tum, for evo")
    run.add_argument("--geojson", action="store_true", help="also write trajectory.geojson")
    run.add_argument("--mcap", action="store_true",
                     help="also write trajectory_bag, a ROS 2 bag with Odometry and TF")
    run.add_argument("--reference", type=Path, metavar="FILE",
                     help="the true trajectory, as TUM or CSV, to show the errors against")

    check = command("check", "list what a log contains and what is wrong with the set-up")
    check.add_argument("--yaml", type=Path, metavar="FILE", help="write the node's parameters here")
    check.add_argument("--json", action="store_true", help="print JSON instead of text")

    evaluate = command("evaluate", "compare the estimators on a log, without ground truth")
    evaluate.add_argument("--outage", type=float, default=5.0, metavar="SECONDS",
                          help="the length of each simulated GNSS outage (default: 5)")
    evaluate.add_argument("--json", action="store_true", help="print JSON instead of a table")

    convert = command("convert", "turn robot_localization's parameters into the node's",
                      reads_log=False)
    convert.add_argument("files", type=Path, nargs="+", metavar="FILE",
                         help="the YAML of ekf_node or ukf_node, and of navsat_transform_node")
    convert.add_argument("--yaml", type=Path, metavar="FILE", help="also write the result here")

    paper = command("paper", "run the paper's simulation and draw its figures", reads_log=False)
    paper.add_argument("--out", type=Path, required=True, metavar="DIR", help="the output folder")
    return parser
# fmt: on
