"""The ``reliafit`` command."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

from reliafit import __version__, datasets
from reliafit._atomic import replacing
from reliafit._inspection import inspect_log, render
from reliafit._jit import is_compiling, on_compile
from reliafit._reading_flags import (
    FILES,
    add_reading_flags,
    as_flags,
    flag,
    reading_options,
    save_options,
    with_flags,
)
from reliafit._warnings import collecting
from reliafit.data._labels import printable
from reliafit.models import VirtualAgeCoxModel
from reliafit.report import Analysis, analyze

__all__ = ["main"]

_EXAMPLES = {"valve_seats": datasets.load_valve_seats, "cgd": datasets.load_cgd}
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
        text = _inspect(options) if options.command == "inspect" else _report(options)
    except OSError as error:
        _say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        return _BAD_INPUT
    except ValueError as error:
        _say(f"error: {with_flags(str(error))}")
        return _BAD_INPUT
    except KeyboardInterrupt:
        _say("interrupted")
        if argv is None and is_compiling():  # An orderly exit would wait for the compiler.
            os._exit(_INTERRUPTED)
        return _INTERRUPTED
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # labels may not fit the encoding
    sys.stdout.write(text)
    return 0


def _inspect(options: argparse.Namespace) -> str:
    given = reading_options(options)
    _check_output("--save-options", options.save_options, [options.log, *_files(given)])
    found = inspect_log(options.log, given)
    log = f"./{options.log}" if options.log.startswith("-") else options.log
    if options.save_options is None:
        return render(found, [log, *as_flags(found.options)])
    save_options(found.options, options.save_options)
    _say(f"wrote {options.save_options}")
    return render(found, [log, "--options", str(options.save_options)])


def _report(options: argparse.Namespace) -> str:
    with on_compile(_announce_compilation):
        analysis = _analyze(options)
        if options.report is not None:
            with replacing(options.report) as file:
                file.write(analysis.to_html().encode())
            _say(f"wrote {options.report}")
    return analysis.to_json() if options.json else repr(analysis)


def _analyze(options: argparse.Namespace) -> Analysis:
    given = reading_options(options)
    if options.example is not None and given:
        raise ValueError(f"{flag(next(iter(given)))} says how to read a LOG, not an example.")
    _check_output("--report", options.report, [options.log, options.options, *_files(given)])
    if options.jobs != 1:
        _compile_before_workers_do()
    analysis = analyze(
        options.log if options.example is None else _EXAMPLES[options.example](),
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
        **given,
    )
    return replace(
        analysis,
        data=replace(analysis.data, reading=tuple(map(with_flags, analysis.data.reading))),
        assumptions=list(map(with_flags, analysis.assumptions)),
        warnings=tuple(map(with_flags, analysis.warnings)),
    )


def _files(given: dict[str, Any]) -> list[str]:
    return [given[name] for name in FILES if name in given]


def _check_output(name: str, path: Path | None, inputs: list[Any]) -> None:
    """Refuse before the work, and not after it."""
    if path is None:
        return
    if path.is_dir() or not path.parent.is_dir():
        raise ValueError(f"{name} {path}: give the name of a file in a folder that exists.")
    if path.exists() and any(Path(i).exists() and path.samefile(i) for i in filter(None, inputs)):
        raise ValueError(f"{name} {path} would overwrite the log. Give another name.")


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
    _add_analyze(commands)
    _add_inspect(commands)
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
        help="find the repair model that fits a failure log",
        description="Compare repair models on a failure log, and say what the best one shows.",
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
