"""Measure trend, and differences between systems."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from reliafit._warnings import collecting
from reliafit.base._printing import safe_to_print
from reliafit.data import Histories
from reliafit.descriptive import trend_test
from reliafit.evaluation._candidates import GAMMA_FRAILTY, LEAST_FOR_GAMMA, RARE_CAUSE
from reliafit.evaluation._stepwise import FRAILTY
from reliafit.exceptions import DataError
from reliafit.inference.intervals import normal_quantile
from reliafit.report._evidence import LEVEL, Evidence, as_resolved, is_extended

_MIN_TREND_FAILURES = 8
_N_FRAIL = 5


@dataclass(frozen=True)
class Trend:
    """Two trend tests on the failures of a cause, or on all of them if ``cause`` is None.

    ``statistic`` and ``pvalue`` are Lewis and Robinson's. A statistic is positive if failures are
    speeding up, and NaN if they are too few. The p-values of causes have Holm's adjustment.
    """

    cause: str | None
    n_failures: int
    statistic: float
    pvalue: float
    laplace_statistic: float
    laplace_pvalue: float


@dataclass(frozen=True)
class Heterogeneity:
    """The variance of a gamma frailty, with its profile interval.

    ``most_frail`` has ``frailty`` and ``n_failures`` by system in service, highest frailty first.
    It is empty unless the interval excludes 0. ``model`` names the model that it was estimated in.
    """

    variance: float
    lower: float
    upper: float
    most_frail: pd.DataFrame
    model: str = GAMMA_FRAILTY


def measure_trends(histories: Histories) -> tuple[Trend, ...]:
    """Return the overall trend, then that of each frequent cause if there are several causes."""
    codes = histories.events.cause
    counts = np.bincount(codes[codes >= 0], minlength=len(histories.causes))
    causes = [
        _trend(histories, cause, int(count))
        for cause, count in zip(histories.causes, counts, strict=True)
        if RARE_CAUSE <= count < counts.sum()
    ]
    adjusted = zip(
        causes,
        _holm([trend.pvalue for trend in causes]),
        _holm([trend.laplace_pvalue for trend in causes]),
        strict=True,
    )
    return (
        _trend(histories, None, int(histories.n_failures.sum())),
        *(replace(trend, pvalue=p, laplace_pvalue=q) for trend, p, q in adjusted),
    )


def measure_heterogeneity(
    model: Any, X: pd.DataFrame | None, histories: Histories, name: str = GAMMA_FRAILTY
) -> Heterogeneity:
    """Return what a fitted gamma frailty model says of the differences between systems."""
    with collecting():  # a variance of 0 is an answer here, not a fault
        lower, upper = model.result_.interval("frailty_variance", normal_quantile(LEVEL), "profile")
    features = pd.DataFrame(
        np.asarray(model.transform(X, histories=histories)),
        index=pd.Index(histories.ids, name="system"),
        columns=model.get_feature_names_out(),
    )
    table = features[["frailty"]].assign(n_failures=histories.n_failures)[~histories.retired]
    frail = table[(table["frailty"] > 1) & (lower > 0)].nlargest(_N_FRAIL, "frailty")
    variance = float(model.params_["frailty_variance"])
    return Heterogeneity(variance, float(lower), float(upper), safe_to_print(frail), name)


def find_heterogeneity(
    evidence: Evidence, X: pd.DataFrame | None, histories: Histories
) -> Heterogeneity | None:
    """Measure it beside the effects of a best model from the search, or else in the power law."""
    name, best = evidence.comparison.index[0], evidence.best
    if is_extended(best) and best.frailty:
        return measure_heterogeneity(best, X, histories, name)
    if is_extended(best) and len(histories) >= LEAST_FOR_GAMMA:
        with collecting(), suppress(DataError):
            model = as_resolved(best).set_params(frailty="gamma").fit(X, histories)
            return measure_heterogeneity(model, X, histories, f"{name} + {FRAILTY}")
    power_law = evidence.models.get(GAMMA_FRAILTY)
    return None if power_law is None else measure_heterogeneity(power_law, X, histories)


def _trend(histories: Histories, cause: str | None, n_failures: int) -> Trend:
    def test(method: str) -> tuple[float, float]:
        if n_failures < _MIN_TREND_FAILURES:
            return math.nan, math.nan
        try:
            result = trend_test(histories, method, cause)
        except DataError:
            return math.nan, math.nan
        return result.statistic, result.pvalue

    return Trend(cause, n_failures, *test("lewis_robinson"), *test("laplace"))


def _holm(pvalues: list[float]) -> list[float]:
    values = np.array(pvalues)
    order = np.argsort(values)[: np.count_nonzero(~np.isnan(values))]
    values[order] = np.maximum.accumulate(values[order] * np.arange(len(order), 0, -1))
    return list(map(float, np.minimum(values, 1.0)))
