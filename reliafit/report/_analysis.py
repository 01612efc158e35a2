"""Compute everything that a report shows."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import stats

from reliafit.base import RecurrentEventModel
from reliafit.data import Histories
from reliafit.evaluation import GoodnessOfFitResult, ModelSelector
from reliafit.evaluation._candidates import GAMMA_FRAILTY, default_candidates
from reliafit.exceptions import DataError
from reliafit.models import VirtualAgeCoxModel
from reliafit.report._covariates import covariate_table
from reliafit.report._evidence import LEVEL, Evidence, Finding
from reliafit.report._findings import findings
from reliafit.report._fit_findings import check_fit
from reliafit.report._fleet import Heterogeneity, Trend, measure_heterogeneity, measure_trends
from reliafit.report._fleet_findings import heterogeneity_findings, trend_findings

# A total held-out log-density within this of the best's is weak evidence, however consistent.
_NEGLIGIBLE_LOG_DENSITY = 2.0


@dataclass(frozen=True)
class DataSummary:
    """What was read."""

    source: str
    n_systems: int
    n_failures: int
    n_without_failure: int
    shortest: float
    longest: float
    causes: tuple[str, ...]
    pm_counts: dict[str, int]
    covariates: tuple[str, ...]
    unused_columns: tuple[str, ...]


@dataclass(frozen=True)
class Analysis:
    """The result of `analyze`, as plain values for any renderer.

    ``comparison`` is ``ModelSelector.results_`` with a column ``close``, true for the candidates
    that held-out scores cannot tell from the best. ``parameters`` has the best model's
    ``estimate``, ``stderr`` and interval, ``lower`` and ``upper``. ``trends`` starts with that of
    all causes together. ``heterogeneity`` is None if the gamma frailty model was not fitted.
    """

    data: DataSummary
    validation: str
    comparison: pd.DataFrame
    best_name: str
    parameters: pd.DataFrame
    interval_kind: str
    fit: GoodnessOfFitResult | None
    trends: tuple[Trend, ...]
    heterogeneity: Heterogeneity | None
    findings: tuple[Finding, ...]
    warnings: tuple[str, ...]


def analyze(
    histories: Histories,
    *,
    source: str = "",
    covariates: Sequence[str] = (),
    sockets: int | str | None = None,
    n_resamples: int | None = None,
    n_jobs: int | None = None,
    random_state: int = 0,
) -> Analysis:
    """Compare the default candidates on a failure log, and interpret the best.

    Parameters
    ----------
    histories : Histories
        The log.
    source : str
        What to call it in the report.
    covariates : sequence of str
        Columns of ``histories.attributes`` to use. Text is one-hot coded.
    sockets : int or str, optional
        The number of like components in a system, or the column that holds it. It adds
        `MaskedSRPWeibull` to the comparison.
    n_resamples : int, optional
        Replicates for the test of fit: by default 199, or 99 where fits are slow. 0 skips it.
    n_jobs, random_state
        As in `ModelSelector`. The seed is also that of the Markov chains.

    Returns
    -------
    Analysis
        Warnings raised on the way are kept in it, and not issued.
    """
    X = covariate_table(histories, covariates)
    if isinstance(sockets, str) and sockets not in histories.attributes:
        raise DataError(f"The log has no column {sockets!r} that is constant within each system.")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        n_covariates = 0 if X is None else X.shape[1]
        candidates = default_candidates(histories, n_covariates, sockets, random_state)
        selector = ModelSelector(candidates, n_jobs=n_jobs, random_state=random_state)
        selector.fit(X, histories)
        comparison, models = (
            selector.results_.assign(close=_close_to_best(selector)),
            selector.estimators_,
        )
        evidence = Evidence(
            comparison, _parameters(selector.best_estimator_), models, len(histories)
        )
        trends, frailty = measure_trends(histories), models.get(GAMMA_FRAILTY)
        spread = None if frailty is None else measure_heterogeneity(frailty, X, histories)
        has_pm = bool((histories.events.kind >= 0).any())
        fleet = [*trend_findings(trends, has_pm), *heterogeneity_findings(spread, evidence)]
        fit, verdict = check_fit(
            evidence.best, X, histories, n_resamples, n_jobs=n_jobs, random_state=random_state
        )
        choice, *rest = findings(evidence, _among_repair_models(evidence), X, fleet)
    return Analysis(
        data=_summarize(histories, source, covariates, sockets),
        validation=selector.validation_,
        comparison=comparison,
        best_name=selector.best_name_,
        parameters=evidence.parameters,
        interval_kind="credible" if hasattr(evidence.best, "posterior_") else "profile likelihood",
        fit=fit,
        trends=trends,
        heterogeneity=spread,
        findings=(choice, *verdict, *rest),
        warnings=tuple(dict.fromkeys(str(warning.message) for warning in caught)),
    )


def _parameters(model: RecurrentEventModel) -> pd.DataFrame:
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


def _summarize(
    histories: Histories, source: str, covariates: Sequence[str], sockets: int | str | None
) -> DataSummary:
    kinds = histories.events.kind
    pm_counts = np.bincount(kinds[kinds >= 0], minlength=len(histories.pm_kinds))
    columns = (*histories.attributes.columns, *histories.ignored_columns)
    return DataSummary(
        source=source,
        n_systems=len(histories),
        n_failures=int(histories.n_failures.sum()),
        n_without_failure=int(np.count_nonzero(histories.n_failures == 0)),
        shortest=float(histories.end.min()),
        longest=float(histories.end.max()),
        causes=tuple(map(str, histories.causes)),
        pm_counts={
            str(kind): int(count)
            for kind, count in zip(histories.pm_kinds, pm_counts, strict=True)
            if count
        },
        covariates=(*dict.fromkeys(covariates), *map(str, histories.time_covariates)),
        unused_columns=tuple(str(name) for name in columns if name not in (*covariates, sockets)),
    )
