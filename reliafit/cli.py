"""The ``reliafit`` command."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from reliafit import __version__
from reliafit._commands.output import say
from reliafit._reading_flags import add_reading_flags, with_flags
from reliafit.policies import Periodic

__all__ = ["main"]

_EXAMPLES = ("valve_seats", "cgd")
_LOG = "a CSV, JSON, Excel or Parquet file with a row per event; it may be compressed"
_BAD_INPUT = 2
_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line.

    Parameters
    ----------
    argv : sequence of str, optional
        The arguments; by default, those of the process.

    Returns
    -------
    int
        The exit status: 0, 2 for bad input, or 130 after an interrupt.
    """
    try:
        options = _parser().parse_args(argv)
        text = import_module(f"reliafit._commands.{options.command}").run(options)
    except OSError as error:
        say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        return _BAD_INPUT
    except ValueError as error:
        say(f"error: {with_flags(str(error))}")
        return _BAD_INPUT
    except KeyboardInterrupt:
        say("interrupted")
        is_compiling = getattr(sys.modules.get("reliafit._jit"), "is_compiling", bool)
        if argv is None and is_compiling():  # An orderly exit would wait for the compiler.
            os._exit(_INTERRUPTED)
        return _INTERRUPTED
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # labels may not fit the encoding
    sys.stdout.write(text)
    return 0


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message}. See '{self.prog} --help'.")


def _jobs(text: str) -> int:
    if not text.removeprefix("-").isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError("give a number of workers, or -1 for one per core")
    return int(text)


def _whole_number(text: str) -> int:
    if not text.isdecimal() or int(text) >= 2**32:
        raise argparse.ArgumentTypeError(f"give a whole number from 0 to {2**32 - 1}")
    return int(text)


def _sockets(text: str) -> int | str:
    try:
        number = float(text)
    except ValueError:
        return text
    if not (number >= 1 and number.is_integer()):
        raise argparse.ArgumentTypeError("give a whole number from 1, or the name of a column")
    return int(number)


def _horizon(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _pm_effect(text: str) -> str | float:
    try:
        return text if text == "perfect" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError("give 'perfect', or a share from 0 to 1") from None


def _plan(text: str) -> Any:
    if text in ("continue", "none"):
        return [] if text == "none" else text
    try:
        pairs = [part.rpartition("=") for part in text.split(",")]
        policies = [Periodic(float(interval), kind.strip() or None) for kind, _, interval in pairs]
    except ValueError:
        raise argparse.ArgumentTypeError(
            "give continue, none, an interval, or KIND=INTERVAL,..."
        ) from None
    return policies + ["continue"] * all(policy.kind for policy in policies)


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="reliafit", description="Models of repairable systems.")
    parser.add_argument("--version", action="version", version=f"reliafit {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    _add_analyze(commands)
    _add_inspect(commands)
    text = "fill the cache of compiled code, so that no later run has to wait"
    command = commands.add_parser("compile", help=text, description=f"{text.capitalize()}.")
    command.add_argument(
        "--jobs", type=_jobs, default=-1, metavar="N", help="processes (default: one per core)"
    )
    return parser


def _add_inspect(commands: Any) -> None:
    command = commands.add_parser(
        "inspect",
        help="show how a log is read, and the options that it needs",
        description="Show each column's role, every problem, and the command that analyses a log.",
        allow_abbrev=False,
    )
    command.add_argument("log", metavar="LOG", help=_LOG)
    command.add_argument(
        "--save-options",
        type=Path,
        metavar="FILE.toml",
        help="keep the options, given and suggested, for --options",
    )
    add_reading_flags(command)


def _add_analyze(commands: Any) -> None:
    command = commands.add_parser(
        "analyze",
        help="say what a failure log shows, what is coming and what to do",
        description="Say what a failure log shows, how many failures are coming, and what to do.",
        allow_abbrev=False,  # a new option must not break a script that abbreviates an old one
    )
    source = command.add_mutually_exclusive_group(required=True)
    source.add_argument("log", nargs="?", metavar="LOG", help=_LOG)
    source.add_argument("--example", choices=_EXAMPLES, help="use a bundled data set instead")
    command.add_argument(
        "--covariates",
        nargs="+",
        action="extend",
        default=[],
        metavar="COLUMN",
        help="columns that are constant within a system, separated by commas or spaces",
    )
    command.add_argument(
        "--sockets",
        type=_sockets,
        metavar="N",
        help="like components in each system, or a column of that number; adds the masked model",
    )
    command.add_argument(
        "--models",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="choose among these only, named as by --details, as in 'ara_inf + frailty'",
    )
    command.add_argument(
        "--resamples",
        type=_whole_number,
        metavar="N",
        help="replicates for the test of fit; 0 skips it",
    )
    command.add_argument(
        "--jobs", type=_jobs, default=1, metavar="N", help="workers; -1 for all cores (default 1)"
    )
    command.add_argument(
        "--seed",
        type=_whole_number,
        default=0,
        metavar="N",
        help="seed of the folds, chains and replicates (default 0)",
    )
    ahead = command.add_argument_group("looking ahead")
    ahead.add_argument(
        "--horizon", type=_horizon, metavar="TIME", help="how far to forecast, or to which date"
    )
    ahead.add_argument(
        "--failure-cost", type=float, metavar="COST", help="of a failure and its repair"
    )
    ahead.add_argument(
        "--pm-cost", type=float, metavar="COST", help="of a preventive maintenance (PM)"
    )
    ahead.add_argument(
        "--pm-effect",
        type=_pm_effect,
        metavar="EFFECT",
        help="if the log has no PM: 'perfect', or the share of age removed",
    )
    ahead.add_argument(
        "--replacement-cost",
        type=float,
        metavar="COST",
        help="of a new system; advises when to replace",
    )
    ahead.add_argument(
        "--plan",
        type=_plan,
        metavar="PLAN",
        help=(
            "PM in the forecast: continue (default), none, an interval, or KIND=INTERVAL,... with "
            "the other kinds continuing"
        ),
    )
    output = command.add_argument_group("output")
    output.add_argument(
        "--details", action="store_true", help="also print the tables of models and tests"
    )
    output.add_argument(
        "--export", type=Path, metavar="FILE.xlsx|FOLDER", help="also write the tables"
    )
    output.add_argument("--report", type=Path, metavar="FILE.html", help="also write a web page")
    output.add_argument("--json", action="store_true", help="print JSON in place of the text")
    add_reading_flags(command)
