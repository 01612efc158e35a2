"""Measure trend, and differences between systems."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from reliafit._arrays import Floats
from reliafit._warnings import collecting
from reliafit.base._printing import safe_to_print
from reliafit.data import Histories
from reliafit.descriptive import trend_test
from reliafit.evaluation._candidates import GAMMA_FRAILTY, RARE_CAUSE
from reliafit.evaluation._folds import Sample
from reliafit.exceptions import DataError
from reliafit.report._effects import Effects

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
    """The variance of a gamma frailty, with its interval.

    ``most_frail`` has ``frailty`` and ``n_failures`` by system in service, highest frailty first.
    It is empty unless the evidence is clear. ``model`` names the model that it was estimated in.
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
    effects: Effects, sample: Sample, name: str
) -> tuple[Heterogeneity | None, Floats | None]:
    """Return how the systems differ and, if they clearly do, each one's frailty."""
    if effects.frailty is None:
        return None, None
    model, histories, frailty = effects.frailty_model, sample.histories, None
    table = pd.DataFrame(
        {"frailty": 0.0, "n_failures": histories.n_failures}, pd.Index(histories.ids, name="system")
    )
    if effects.heterogeneous:
        with collecting():
            table["frailty"] = frailty = model.process_.present_state(model.result_.training).state[
                "frailty"
            ]
    frail = table[~histories.retired & (table["frailty"] > 1)].nlargest(_N_FRAIL, "frailty")
    return Heterogeneity(*effects.frailty, safe_to_print(frail), name), frailty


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
