"""Compute everything that a report shows."""

import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from reliafit._arguments import real_number, whole_seed
from reliafit._progress import Steps
from reliafit._warnings import collecting
from reliafit.data import Histories
from reliafit.data._assumptions import read_with_assumptions
from reliafit.data._dead_time import with_dead_time
from reliafit.evaluation import GoodnessOfFitResult
from reliafit.evaluation._folds import Sample
from reliafit.exceptions import DataError
from reliafit.planning import PMOptimum
from reliafit.planning._calendar import time_until
from reliafit.planning._service import own_horizons
from reliafit.policies import Plan
from reliafit.report._advice import Advice, advise, advise_replacement
from reliafit.report._advice_text import advice_assumption, advice_text, replacement_text
from reliafit.report._choice import choose_model
from reliafit.report._covariates import covariate_table
from reliafit.report._effects import Effects, find_effects
from reliafit.report._export import export_tables
from reliafit.report._findings import findings, model_finding, overall_rate
from reliafit.report._fit import check_fit, parameter_table
from reliafit.report._fleet import Heterogeneity, Trend, measure_heterogeneity, measure_trends
from reliafit.report._headline import headline, system_table
from reliafit.report._html import render_html, render_summary
from reliafit.report._json import render_json
from reliafit.report._outlook import Outlook, drifts, forecast_text, look_ahead, outlook_assumptions
from reliafit.report._summary import DataSummary, summarize
from reliafit.report._text import render_text
from reliafit.report._words import Finding, Words, listed
from reliafit.simulation.schedule import policies_of

_DEAD_TIME = (
    "The log never shows two failures of a system less than {} apart, as when rows are merged or "
    "there is one a day at most. That quiet spell is put down to the log, and not to the systems."
)


@dataclass(frozen=True, repr=False)
class Analysis:
    """The result of `analyze`. It prints as the command's report.

    Attributes
    ----------
    headline : tuple of (topic, text)
        What is happening, what is coming, what to do, and where to look.
    verdicts : dict
        ``wear`` is ``"rising"``, ``"falling"``, ``"bathtub"`` or ``"none"``. ``heterogeneity``,
        ``repeat_failures``, ``season`` and ``calendar_change`` are true where a likelihood ratio
        test within the chosen model finds them at 1%.
    findings : tuple of (topic, text)
        The evidence in plain sentences, with the size of what the log rules out.
    data : DataSummary
        What was read.
    validation : {"systems", "time"}
        What the comparison held out.
    comparison : DataFrame
        The columns of ``ModelSelector.results_``, with the chosen model first, and ``close`` for
        those not clearly worse. On a large log, only the likeliest have held-out scores.
    best_name : str
        The chosen model: the simplest that the evidence allows.
    parameters : DataFrame
        Its ``estimate``, ``stderr``, ``lower`` and ``upper``, from intervals of `interval_kind`.
    fit : GoodnessOfFitResult or None
        The tests of its fit.
    trends : tuple of Trend
        Tests for all failures, and then for each common cause.
    heterogeneity : Heterogeneity or None
        The variance of a gamma frailty, and the most frail systems.
    outlook : Outlook or None
        The ``forecast``, with its ``horizon``, ``spares``, ``weights`` and back-test ``record``.
    advice : Advice or None
        If costs were given, the ``plan`` for PM, the advice on its ``kinds``, and the ``saving``.
    replacement : PMOptimum or None
        If a replacement's cost was given, when to replace, and which systems are ``due``.
    systems : DataFrame
        Each system's record and forecast, with those that will fail most first.
    warnings : tuple of str
        The warnings raised on the way.
    histories, X, models
        The data, and the fitted candidates by name.
    assumptions : list of str
        What was assumed about the log and its future, with the options that change it.
    """

    findings: tuple[Finding, ...]
    data: DataSummary
    validation: str
    comparison: pd.DataFrame
    best_name: str
    parameters: pd.DataFrame
    interval_kind: str
    fit: GoodnessOfFitResult | None
    trends: tuple[Trend, ...]
    heterogeneity: Heterogeneity | None
    outlook: Outlook | None
    advice: Advice | None
    warnings: tuple[str, ...]
    histories: Histories
    X: pd.DataFrame | None
    models: Mapping[str, Any]
    assumptions: list[str] = field(default_factory=list)
    verdicts: dict[str, Any] = field(default_factory=dict)
    headline: tuple[Finding, ...] = ()
    replacement: PMOptimum | None = None
    systems: pd.DataFrame = field(default_factory=pd.DataFrame)
    _effects: Effects = field(default_factory=Effects)

    def __repr__(self) -> str:
        return render_text(self)

    def _repr_html_(self) -> str:
        return render_summary(self)

    def to_text(self, details: bool = False) -> str:
        """Return the report as plain text.

        Parameters
        ----------
        details : bool, default=False
            Whether to add the tables of models, parameters and tests.

        Returns
        -------
        str
            What the command prints.
        """
        return render_text(self, details)

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write the tables, whole or not at all.

        Parameters
        ----------
        path : str or path
            A workbook if it ends in ``.xlsx``, or else a folder for CSV files.
        """
        export_tables(self, path)

    def to_json(self) -> str:
        """Return the numbers and sentences as JSON.

        Returns
        -------
        str
            Tables are lists of rows. NaN and infinity are null.
        """
        return render_json(self)

    def to_html(self) -> str:
        """Return the report as one web page with interactive charts, which works offline.

        Returns
        -------
        str
            The page, to be written as UTF-8.
        """
        return render_html(self, self._effects)


def analyze(
    log: Histories | str | os.PathLike[str],
    *,
    source: str = "",
    covariates: Sequence[str] = (),
    sockets: int | str | None = None,
    horizon: Any = None,
    failure_cost: float | None = None,
    pm_cost: float | None = None,
    pm_effect: str | float | None = None,
    replacement_cost: float | None = None,
    models: Sequence[str] | Mapping[str, Any] | None = None,
    plan: Plan = "continue",
    n_resamples: int | None = None,
    n_jobs: int | None = None,
    random_state: Any = 0,
    progress: bool | None = None,
    **reader_options: Any,
) -> Analysis:
    """Do all that ``reliafit analyze`` does: choose a model, say what it shows, and look ahead.

    Parameters
    ----------
    log : Histories, str or path
        The histories, or a file to read.
    source : str
        What to call the log in the report.
    covariates : sequence of str
        Columns of ``histories.attributes`` to use. Text is one-hot coded, and dates count in years.
    sockets : int or str, optional
        The number of like components in a system, or the column that holds it. It adds
        `MaskedSRPWeibull` to the comparison.
    horizon : float or date, optional
        How far to forecast, as in `forecast`; by default a year for a dated log of two years or
        more, and otherwise about a quarter of the median time observed.
    failure_cost, pm_cost : float, optional
        With both, there is advice on each kind of PM.
    pm_effect : "perfect" or float, optional
        As in `optimize_pm`.
    replacement_cost : float, optional
        With `failure_cost`, there is advice on when to replace a system.
    models : list of str, or dict of str to model, optional
        The models to choose among and to forecast with, in place of the search. Names are as in
        the comparison, such as ``"ara_inf + frailty"``.
    plan : policy, "continue", or a list of them, default="continue"
        The PM that the forecast assumes; ``[]`` for none.
    n_resamples : int, optional
        Replicates for the test of fit: by default 199, and fewer where fits are slow. 0 skips it.
    n_jobs : int, optional
        Workers, as in joblib.
    random_state : int, default=0
        The seed of the folds, chains and simulations.
    progress : bool, optional
        Whether to show the step that it is on; by default, for long runs on a terminal.
    **reader_options
        For a file, the options of `read_histories`. What they leave open is assumed, and listed in
        ``assumptions``.

    Returns
    -------
    Analysis
        Warnings raised on the way are kept in it, and not issued.

    See Also
    --------
    FleetForecaster, optimize_pm, ModelSelector : The tools behind it, with more settings.

    Examples
    --------
    >>> from reliafit import analyze
    >>> from reliafit.datasets import load_valve_seats
    >>> analyze(load_valve_seats(), n_resamples=0).verdicts["heterogeneity"]
    False
    """
    costs = _checked_costs(failure_cost, pm_cost, pm_effect, replacement_cost)
    _check_request(log, horizon, plan, reader_options)
    seed, plan = whole_seed(random_state), "continue" if plan is None else plan
    options: dict[str, Any] = {"n_jobs": n_jobs, "random_state": seed, "progress": False}
    with collecting() as caught, Steps(6, progress) as step:
        step("Reading the log")
        histories, assumed = read_with_assumptions(log, **reader_options)
        # Refuse a bad date before the work.
        time_until(own_horizons(horizon, histories), histories[~histories.retired])
        X, words = covariate_table(histories, covariates), Words.of(histories)
        if isinstance(sockets, str) and sockets not in histories.attributes:
            raise DataError(
                f"The log has no column {sockets!r} that is constant within each system."
            )
        modelled, shortest = (
            with_dead_time(histories) if sockets is None and models is None else (histories, 0.0)
        )
        assumed += [_DEAD_TIME.format(words.length(shortest))] * (shortest > 0)
        step("Choosing a model")
        choice = choose_model(Sample(X, modelled), models, sockets, n_jobs, seed)
        step("Testing its effects")
        effects = find_effects(choice.searched, choice.sample)
        name = choice.name + " + frailty" * (effects.frailty_model is not choice.searched)
        spread, frailty = measure_heterogeneity(effects, choice.sample, name)
        with collecting():  # The fit has raised its warnings already.
            parameters, interval_kind = parameter_table(choice.best)
        step("Testing its fit")
        fit, verdict = check_fit(choice.best, choice.sample, n_resamples, **options)
        step("Forecasting")
        outlook = look_ahead(
            choice, Sample(X, histories), horizon, plan, models is not None, **options
        )
        said = [
            overall_rate(histories, words),
            *findings(choice, effects, spread, drifts(outlook), words),
        ]
        said += [
            model_finding(choice),
            *verdict,
            Finding("Forecast", forecast_text(outlook, histories, effects, plan, words)),
        ]
        assumed += outlook_assumptions(outlook, histories, horizon, plan, words)
        step("Weighing PM")
        advice = replacement = None
        if pm_cost is not None:
            advice = advise(choice, effects, (costs[0], costs[1]), pm_effect, seed)
            said.append(
                Finding(
                    "PM interval", advice if isinstance(advice, str) else advice_text(advice, words)
                )
            )
        if replacement_cost is not None:
            replacement = advise_replacement(choice, effects, (costs[0], costs[2]), seed)
            said.append(
                Finding(
                    "Replacement",
                    replacement
                    if isinstance(replacement, str)
                    else replacement_text(replacement, words),
                )
            )
        trends, systems = measure_trends(histories), system_table(histories, frailty, outlook)
    if isinstance(advice, Advice):
        assumed.append(advice_assumption(advice, pm_effect, words))
    if choice.left_out:
        assumed.append(
            "To keep the analysis quick on this log, it left out the models of "
            f"{listed(choice.left_out)}. To try a model, give --models (models= in Python)."
        )
    return Analysis(
        findings=tuple(said),
        data=summarize(
            histories,
            source or ("" if isinstance(log, Histories) else str(log)),
            covariates,
            sockets,
        ),
        validation=choice.validation,
        comparison=choice.comparison,
        best_name=choice.name,
        parameters=parameters,
        interval_kind=interval_kind,
        fit=fit,
        trends=trends,
        heterogeneity=spread,
        outlook=outlook,
        advice=advice if isinstance(advice, Advice) else None,
        warnings=tuple(dict.fromkeys(message for _, message in caught)),
        histories=histories,
        X=X,
        models=choice.models,
        assumptions=assumed,
        verdicts=effects.verdicts,
        headline=headline(histories, effects, dict(said), outlook, systems, words),
        replacement=replacement if isinstance(replacement, PMOptimum) else None,
        systems=systems,
        _effects=effects,
    )


def _check_request(log: Any, horizon: Any, plan: Plan, reader_options: Mapping[str, Any]) -> None:
    policies_of(plan)
    if isinstance(horizon, numbers.Real) and real_number(horizon, "horizon") == 0:
        raise ValueError("horizon is 0; give the time over which to forecast.")
    if reader_options and isinstance(log, Histories):
        raise ValueError(
            f"analyze got {', '.join(f'{name}=' for name in reader_options)}, but options of the "
            "reader apply only to a file. Pass the path, or give them when you build the histories."
        )


def _checked_costs(failure: Any, pm: Any, pm_effect: Any, replacement: Any) -> list[float]:
    """Return the costs of a failure, a PM and a replacement, with 0 for one that is not given."""
    given = {"failure_cost": failure, "pm_cost": pm, "replacement_cost": replacement}
    costs = [0.0 if value is None else real_number(value, name) for name, value in given.items()]
    if replacement is not None and failure is None:
        raise ValueError("Advice on replacement needs the failure cost too. Give the two.")
    wants_pm = (
        pm is not None or pm_effect is not None or (failure is not None and replacement is None)
    )
    if wants_pm and (failure is None or pm is None):
        raise ValueError("Advice on PM needs both the failure cost and the PM cost. Give the two.")
    for name in (name for name in ("pm_cost", "replacement_cost") if given[name] == 0):
        raise ValueError(f"{name} is 0, and what is free would be done without end. Give its cost.")
    if pm_effect not in (None, "perfect") and real_number(pm_effect, "pm_effect") > 1:
        raise ValueError(f"pm_effect is {pm_effect!r}; give 'perfect', or a share from 0 to 1.")
    return costs
