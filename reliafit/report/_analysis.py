"""Compute everything that a report shows."""

import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd
from scipy import stats

from reliafit._arguments import real_number, whole_seed
from reliafit._warnings import collecting
from reliafit.base import RecurrentEventModel
from reliafit.baselines import Spline
from reliafit.data import Histories
from reliafit.data._assumptions import read_with_assumptions
from reliafit.evaluation import GoodnessOfFitResult, ModelSelector
from reliafit.evaluation._candidates import default_candidates, has_unseen_past
from reliafit.evaluation._selection import LEFT_OUT, SearchingSelector
from reliafit.exceptions import DataError
from reliafit.inference.intervals import normal_quantile
from reliafit.models import VirtualAgeCoxModel
from reliafit.planning._calendar import time_until
from reliafit.planning._service import own_horizons
from reliafit.report._advice import Advice, advise
from reliafit.report._covariates import covariate_table
from reliafit.report._evidence import LEVEL, Evidence, Finding, flat_values, is_extended
from reliafit.report._findings import findings
from reliafit.report._fit_findings import check_fit, rejects
from reliafit.report._fleet import Heterogeneity, Trend, find_heterogeneity, measure_trends
from reliafit.report._fleet_findings import any_trend, heterogeneity_findings, trend_findings
from reliafit.report._json import render_json
from reliafit.report._outlook import Outlook, look_ahead, outlook_assumptions
from reliafit.report._scope import scope_assumptions
from reliafit.report._summary import DataSummary, summarize
from reliafit.report._term_findings import term_findings
from reliafit.report._text import render_text

# A total held-out log-density within this of the best's is weak evidence, however consistent.
_NEGLIGIBLE_LOG_DENSITY = 2.0


@dataclass(frozen=True, repr=False)
class Analysis:
    """The result of `analyze`. It prints as the command's report.

    Attributes
    ----------
    findings : tuple of (topic, text)
        The conclusions in plain sentences.
    data : DataSummary
        What was read.
    validation : {"systems", "time"}
        What the comparison held out.
    comparison : DataFrame
        ``ModelSelector.results_``, with ``close`` for those not clearly worse than the best.
    best_name : str
        The best candidate.
    parameters : DataFrame
        Its ``estimate``, ``stderr``, ``lower`` and ``upper``, from intervals of `interval_kind`.
    fit : GoodnessOfFitResult or None
        The tests of its fit.
    trends : tuple of Trend
        Tests for all failures, and then for each common cause.
    heterogeneity : Heterogeneity or None
        The variance of a gamma frailty, and the most frail systems.
    outlook : Outlook or None
        The ``forecast``, with its ``model``, ``horizon`` and ``spares``.
    advice : Advice or None
        The PM ``optimum``, if costs were given.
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

    def __repr__(self) -> str:
        return render_text(self)

    def to_json(self) -> str:
        """Return the numbers and sentences as JSON.

        Returns
        -------
        str
            Tables are lists of rows. NaN and infinity are null.
        """
        return render_json(self)

    def to_html(self) -> str:
        """Return the report as one self-contained web page.

        Returns
        -------
        str
            The page, to be written as UTF-8.
        """
        from reliafit.report._html import render_html  # matplotlib is slow to import

        return render_html(self)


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
    n_resamples: int | None = None,
    n_jobs: int | None = None,
    random_state: Any = 0,
    **reader_options: Any,
) -> Analysis:
    """Do all that ``reliafit analyze`` does: compare models, test the best, and look ahead.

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
        With both, the cheapest PM interval is found.
    pm_effect : "perfect" or float, optional
        As in `optimize_pm`.
    n_resamples : int, optional
        Replicates for the test of fit: by default 199, or 99 or 39 where fits are slow. 0 skips it.
    n_jobs : int, optional
        Workers, as in joblib.
    random_state : int, default=0
        The seed of the folds, chains and simulations.
    **reader_options
        For a file, the options of `read_histories`. What they leave open is assumed, and listed in
        ``assumptions``.

    Returns
    -------
    Analysis
        Warnings raised on the way are kept in it, and not issued.
    """
    costs = _checked_costs(failure_cost, pm_cost, pm_effect)
    if isinstance(horizon, numbers.Real) and real_number(horizon, "horizon") == 0:
        raise ValueError("horizon is 0; give the time over which to forecast.")
    if reader_options and isinstance(log, Histories):
        raise ValueError(
            f"analyze got {', '.join(f'{name}=' for name in reader_options)}, but options of the "
            "reader apply only to a file. Pass the path, or give them when you build the histories."
        )
    random_state = whole_seed(random_state)
    options: dict[str, Any] = {"n_jobs": n_jobs, "random_state": random_state}
    with collecting() as caught:
        histories, assumed = read_with_assumptions(log, **reader_options)
        # Refuse a bad date before the work.
        time_until(own_horizons(horizon, histories), histories[~histories.retired])
        X = covariate_table(histories, covariates)
        if isinstance(sockets, str) and sockets not in histories.attributes:
            raise DataError(
                f"The log has no column {sockets!r} that is constant within each system."
            )
        unseen = has_unseen_past(histories)
        candidates = default_candidates(
            histories, 0 if X is None else X.shape[1], sockets, random_state, unseen_past=unseen
        )
        # Sockets state how systems fail, so other mechanisms are not searched for.
        selecting = SearchingSelector if sockets is None else ModelSelector
        selector = selecting(candidates, **options).fit(X, histories)
        for _, message in caught:
            if LEFT_OUT in message:  # The candidates are ours, so the analysis would be partial.
                raise ValueError(message)
        comparison = selector.results_.assign(close=_close_to_best(selector))
        models = selector.estimators_
        trends = measure_trends(histories)
        evidence = Evidence(
            comparison,
            _parameters(selector.best_estimator_),
            models,
            len(histories),
            age_known=histories.age_known,
            poisson_only=unseen,
            trend_found=any_trend(trends),
        )
        spread = find_heterogeneity(evidence, X, histories)
        has_pm = bool(histories.events.is_pm.any())
        fleet = [
            *term_findings(evidence, histories),
            *trend_findings(trends, has_pm, histories.age_known),
            *heterogeneity_findings(spread, evidence),
        ]
        fit, verdict = check_fit(evidence.best, X, histories, n_resamples, **options)
        of_repairs = None if unseen else _among_repair_models(evidence)
        choice, *rest = findings(evidence, of_repairs, X, fleet)
        outlook, ahead = look_ahead(evidence, X, histories, horizon, rejects(fit), **options)
        advice, said = None, [choice, *verdict, *rest, ahead]
        if costs is not None:
            advice, sentence = advise(evidence, histories, costs, pm_effect, **options)
            said.append(sentence)
    return Analysis(
        findings=tuple(said),
        data=summarize(
            histories,
            source or ("" if isinstance(log, Histories) else str(log)),
            covariates,
            sockets,
        ),
        validation=selector.validation_,
        comparison=comparison,
        best_name=selector.best_name_,
        parameters=evidence.parameters,
        interval_kind=_interval_kind(evidence.best),
        fit=fit,
        trends=trends,
        heterogeneity=spread,
        outlook=outlook,
        advice=advice,
        warnings=tuple(dict.fromkeys(message for _, message in caught)),
        histories=histories,
        X=X,
        models=models,
        assumptions=[
            *assumed,
            *scope_assumptions(histories, sockets is not None),
            *outlook_assumptions(outlook, evidence, histories, horizon),
        ],
    )


def _checked_costs(failure_cost: Any, pm_cost: Any, pm_effect: Any) -> tuple[float, float] | None:
    if failure_cost is None and pm_cost is None and pm_effect is None:
        return None
    if failure_cost is None or pm_cost is None:
        raise ValueError("Advice on PM needs both the failure cost and the PM cost. Give the two.")
    if real_number(pm_cost, "pm_cost") == 0:
        raise ValueError("pm_cost is 0, and free PM would be done without end. Give its cost.")
    if pm_effect not in (None, "perfect") and real_number(pm_effect, "pm_effect") > 1:
        raise ValueError(f"pm_effect is {pm_effect!r}; give 'perfect', or a share from 0 to 1.")
    return real_number(failure_cost, "failure_cost"), float(pm_cost)


def _steps_and_pieces(model: Any) -> list[str]:
    """Return the parameters of terms and splines, which are too many to profile."""
    if not is_extended(model):
        return []
    stems = [term.name for term in model.terms_]
    if isinstance(model.baseline_, Spline):
        stems += ["rate", *(flat_values(model) or ())]
    return [name for name in model.params_.index if name.startswith(tuple(stems))]


def _interval_kind(model: RecurrentEventModel) -> str:
    if hasattr(model, "posterior_"):
        return "credible"
    quick = _steps_and_pieces(model)
    if len(quick) == len(model.params_):
        return "Wald"
    return "profile likelihood and Wald" if quick else "profile likelihood"


def _parameters(model: RecurrentEventModel) -> pd.DataFrame:
    if quick := _steps_and_pieces(model):
        table, z = model.summary(LEVEL, "wald"), normal_quantile(LEVEL)
        for name in table.index.difference(quick):
            table.loc[name, ["lower", "upper"]] = model.result_.interval(name, z, "profile")
        return table
    return model.summary(LEVEL, "credible" if hasattr(model, "posterior_") else "profile")


def _among_repair_models(evidence: Evidence) -> Evidence | None:
    """Return the evidence on wear and repairs, which the virtual age candidates alone carry."""
    table, models = evidence.comparison, evidence.models
    table = table[[isinstance(models.get(name), VirtualAgeCoxModel) for name in table.index]]
    if table["error"].notna().all():
        return None
    best = models[table.index[0]]
    parameters = evidence.parameters if best is evidence.best else _parameters(best)
    return replace(evidence, comparison=table, parameters=parameters)


def _close_to_best(selector: ModelSelector) -> pd.Series:
    held_out, results = selector.held_out_scores_, selector.results_
    quantile = stats.t.ppf((1 + LEVEL) / 2, len(held_out) - 1)
    within_error = ~(-results["cv_diff"] > quantile * results["cv_diff_se"])
    totals = held_out.sum().reindex(results.index)
    negligible = totals.max() - totals < _NEGLIGIBLE_LOG_DENSITY
    return results["error"].isna() & (within_error | negligible)
