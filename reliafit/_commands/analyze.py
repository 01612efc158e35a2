"""``reliafit analyze``."""

import argparse
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from reliafit import datasets
from reliafit._atomic import replacing
from reliafit._commands.compile import ahead_of_need
from reliafit._commands.output import check_output, input_files, say
from reliafit._jit import on_compile
from reliafit._reading_flags import flag, reading_options, with_flags
from reliafit._warnings import collecting
from reliafit.models import VirtualAgeCoxModel
from reliafit.report import Analysis, analyze
from reliafit.report._export import TABLES


def run(options: argparse.Namespace) -> str:
    """Write any files, and return the text to print."""
    with ahead_of_need() as start, on_compile(partial(_announce_compilation, start)):
        analysis = _analyze(options)
        with ExitStack() as stack:  # The page takes its place only if the export succeeds too.
            if options.report is not None:
                stack.enter_context(replacing(options.report)).write(analysis.to_html().encode())
            if options.export is not None:
                analysis.export(options.export)
    for path in filter(None, [options.report, options.export]):
        say(f"wrote {path}")
    return analysis.to_json() if options.json else analysis.to_text(options.details)


def _analyze(options: argparse.Namespace) -> Analysis:
    given = reading_options(options)
    if options.example is not None and given:
        raise ValueError(f"{flag(next(iter(given)))} says how to read a LOG, not an example.")
    inputs = [options.log, options.options, *input_files(given)]
    check_output("--report", options.report, inputs)
    _check_export(options.export, inputs)
    if options.jobs != 1:
        _compile_before_workers_do()
    analysis = analyze(
        options.log if options.example is None else getattr(datasets, f"load_{options.example}")(),
        source=options.log or f"example {options.example}",
        covariates=[n.strip() for names in options.covariates for n in names.split(",") if n],
        sockets=options.sockets,
        horizon=options.horizon,
        failure_cost=options.failure_cost,
        pm_cost=options.pm_cost,
        pm_effect=options.pm_effect,
        replacement_cost=options.replacement_cost,
        models=options.models,
        plan=options.plan,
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


def _check_export(path: Path | None, inputs: list[Any]) -> None:
    if path is None or path.suffix.lower() == ".xlsx":
        check_output("--export", path, inputs)
    elif path.is_dir():
        for name in TABLES:
            check_output("--export", path / f"{name}.csv", inputs)
    elif (
        path.exists() or not path.parent.is_dir() or path.suffix.lower() in (".csv", ".xls", ".ods")
    ):
        raise ValueError(
            f"--export {path}: give a file that ends in .xlsx, or a folder for CSV files."
        )


def _compile_before_workers_do() -> None:
    # Otherwise each worker compiles the same code unannounced, instead of loading it.
    histories = datasets.load_valve_seats()
    with collecting():
        VirtualAgeCoxModel().fit(histories).score(histories)


def _announce_compilation(start_helper: Callable[[], None]) -> None:
    start_helper()
    say("compiling the numerical code; later runs load it from a cache")
