"""The ``reliafit`` command."""

import argparse
import io
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

from reliafit import __version__, datasets
from reliafit._atomic import replacing
from reliafit._jit import on_compile
from reliafit._reading_flags import add_reading_flags, flag, reading_options, with_flags
from reliafit._warnings import collecting
from reliafit.data import Histories, read_histories
from reliafit.data._labels import printable
from reliafit.models import VirtualAgeCoxModel
from reliafit.report import Analysis, analyze

__all__ = ["main"]

_EXAMPLES = {"valve_seats": datasets.load_valve_seats, "cgd": datasets.load_cgd}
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
        with on_compile(_announce_compilation):
            analysis = _analyze(options)
            if options.report is not None:
                with replacing(options.report) as file:
                    file.write(analysis.to_html().encode())
                _say(f"wrote {options.report}")
    except OSError as error:
        _say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        return _BAD_INPUT
    except ValueError as error:
        _say(f"error: {with_flags(str(error))}")
        return _BAD_INPUT
    except KeyboardInterrupt:
        _say("interrupted")
        return _INTERRUPTED
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # labels may not fit the encoding
    sys.stdout.write(analysis.to_json() if options.json else repr(analysis))
    return 0


def _analyze(options: argparse.Namespace) -> Analysis:
    _check_report_path(options)
    with collecting() as doubts:
        histories = _read(options)
    if options.jobs != 1:
        _compile_before_workers_do()
    analysis = analyze(
        histories,
        source=options.log or f"example {options.example}",
        covariates=[n.strip() for names in options.covariates for n in names.split(",") if n],
        sockets=options.sockets,
        horizon=options.horizon,
        failure_cost=options.failure_cost,
        pm_cost=options.pm_cost,
        pm_effect=options.pm_effect,
        n_resamples=options.resamples,
        n_jobs=options.jobs,
        random_state=options.seed,
    )
    messages = dict.fromkeys([*(with_flags(message) for _, message in doubts), *analysis.warnings])
    return replace(analysis, warnings=tuple(messages))


def _check_report_path(options: argparse.Namespace) -> None:
    """Refuse before the work, and not after it."""
    if (report := options.report) is None:
        return
    if report.is_dir() or not report.parent.is_dir():
        raise ValueError(f"--report {report}: give the name of a file in a folder that exists.")
    inputs = filter(None, (options.log, options.systems, options.sensors))
    if report.exists() and any(map(report.samefile, inputs)):
        raise ValueError(f"--report {report} would overwrite the log. Give another name.")


def _read(options: argparse.Namespace) -> Histories:
    given = reading_options(options)
    if options.example is None:
        return read_histories(options.log, **given)
    if given:
        raise ValueError(f"{flag(next(iter(given)))} says how to read a LOG, not an example.")
    return _EXAMPLES[options.example]()


def _compile_before_workers_do() -> None:
    # Otherwise each worker compiles the same code unannounced, instead of loading it.
    histories = datasets.load_valve_seats()
    with collecting():
        VirtualAgeCoxModel().fit(histories).score(histories)


def _announce_compilation() -> None:
    _say("compiling the numerical code; later runs load it from a cache")


def _say(message: str) -> None:
    print(f"reliafit: {printable(' '.join(message.split()))}", file=sys.stderr, flush=True)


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


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="reliafit", description="Models of repairable systems.")
    parser.add_argument("--version", action="version", version=f"reliafit {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    command = commands.add_parser(
        "analyze",
        help="find the repair model that fits a failure log",
        description="Compare repair models on a failure log, and say what the best one shows.",
        allow_abbrev=False,  # a new option must not break a script that abbreviates an old one
    )
    source = command.add_mutually_exclusive_group(required=True)
    source.add_argument(
        "log", nargs="?", metavar="LOG", help="a CSV, Excel or Parquet file with a row per event"
    )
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
    output = command.add_argument_group("output")
    output.add_argument("--report", type=Path, metavar="FILE.html", help="also write a web page")
    output.add_argument("--json", action="store_true", help="print JSON in place of the text")
    add_reading_flags(command)
    return parser
