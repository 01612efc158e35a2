"""``reliafit analyze``."""

import argparse
from dataclasses import replace

from reliafit import datasets
from reliafit._atomic import replacing
from reliafit._commands.output import check_output, input_files, say
from reliafit._jit import on_compile
from reliafit._reading_flags import flag, reading_options, with_flags
from reliafit._warnings import collecting
from reliafit.models import VirtualAgeCoxModel
from reliafit.report import Analysis, analyze


def run(options: argparse.Namespace) -> str:
    """Write any files, and return the text to print."""
    with on_compile(_announce_compilation):
        analysis = _analyze(options)
        if options.report is not None:
            with replacing(options.report) as file:
                file.write(analysis.to_html().encode())
            say(f"wrote {options.report}")
    return analysis.to_json() if options.json else repr(analysis)


def _analyze(options: argparse.Namespace) -> Analysis:
    given = reading_options(options)
    if options.example is not None and given:
        raise ValueError(f"{flag(next(iter(given)))} says how to read a LOG, not an example.")
    check_output("--report", options.report, [options.log, options.options, *input_files(given)])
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


def _compile_before_workers_do() -> None:
    # Otherwise each worker compiles the same code unannounced, instead of loading it.
    histories = datasets.load_valve_seats()
    with collecting():
        VirtualAgeCoxModel().fit(histories).score(histories)


def _announce_compilation() -> None:
    say("compiling the numerical code; later runs load it from a cache")
