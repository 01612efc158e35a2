"""Intervals for positive functions of a model's parameters."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from reliafit._arrays import Floats
from reliafit._parameter import Params
from reliafit.base._process import Process
from reliafit.base._result import FitResult
from reliafit.inference.intervals import normal_quantile
from reliafit.inference.posterior import credible_intervals

_MOST_DRAWS = 4000


def derived(
    result: FitResult,
    quantity: Callable[[Process], Floats],
    level: float,
    shown: Callable[[Floats], Floats] | None = None,
) -> pd.DataFrame:
    """Return ``estimate``, ``lower`` and ``upper`` of `shown`, a monotone map, of a quantity.

    A posterior gives its mean and credible interval. Otherwise the delta method is applied to
    the log of the quantity, and what depends on a parameter with no error gets (0, inf).
    """
    z, shown, params = normal_quantile(level), shown or np.asarray, result.params
    process = result.process()

    def function(values: Params) -> Floats:
        return quantity(process.with_params(values))

    if result.estimate.draws is not None:
        rows = result.estimate.draws.reshape(-1, len(params))
        rows = rows[:: -(-len(rows) // _MOST_DRAWS)]
        values = shown(
            np.array([function(dict(zip(params, row.tolist(), strict=True))) for row in rows])
        )
        table = np.column_stack(
            [values.mean(axis=0), credible_intervals(values, level, result.credible)]
        )
        return pd.DataFrame(table, columns=["estimate", "lower", "upper"])

    value, errors = function(params), np.sqrt(np.abs(result.estimate.covariance.diagonal()))
    gradients, unknown = np.zeros((len(params), len(value))), np.zeros(len(value), bool)
    with np.errstate(all="ignore"):
        for i, each in enumerate(result.space.parameters):
            unidentified = each.name in result.unidentified
            step = 1e-5 * (params[each.name] if each.positive else errors[i] or each.unit)
            if errors[i] > 0.0 or unidentified:
                low, high = np.clip(
                    params[each.name] + np.array([-step, step]), each.lower, each.upper
                )
                ratio = function({**params, each.name: high}) / function({**params, each.name: low})
                gradients[i] = np.where(value > 0.0, np.log(ratio) / (high - low), 0.0)
                unknown |= unidentified & (gradients[i] != 0.0)
        factor = np.exp(
            z * np.sqrt(np.einsum("ik,ij,jk->k", gradients, result.estimate.covariance, gradients))
        )
        unknown |= np.isnan(factor)
        limits = np.where(unknown, [[0.0], [np.inf]], [value / factor, value * factor])
    lower, upper = np.sort(shown(limits), axis=0)
    return pd.DataFrame({"estimate": shown(value), "lower": lower, "upper": upper})
