"""Likelihood ratio tests of the frailty and of each term, and the terms as tables."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from reliafit._arrays import Floats
from reliafit._warnings import collecting
from reliafit.base._result import FitResult
from reliafit.models.virtual_age._change_point import searched_p_value
from reliafit.models.virtual_age._terms import YEAR, Levels, level_names
from reliafit.terms import Season, SinceEvent, Term

_UNPENALIZED = 1e-6


def _statistic(result: FitResult, names: list[str], strengths: Floats | None) -> float:
    """Return twice the gain from letting these parameters leave 0, under given penalties."""
    maxima = []
    for space in (result.space, result.space.with_fixed(dict.fromkeys(names, 0.0))):
        objective = result.objective(space)
        objective.strengths = strengths
        with collecting():  # The fit has raised its warnings already.
            maxima.append(objective.maximize().maximum)
    return max(2.0 * (maxima[0] - maxima[1]), 0.0)


def likelihood_ratio_tests(result: FitResult, searched: bool) -> pd.DataFrame:
    """Test each effect against the model without it. A change's date may have been `searched`."""
    space, rows, n_penalties = result.space, {}, 0
    strengths = result.estimate.strengths
    if "frailty_variance" in result.params and "frailty_variance" not in space.fixed:
        statistic = _statistic(result, ["frailty_variance"], strengths)
        # A variance of 0 is on the boundary, where half of all estimates end up.
        p_value = 0.5 * stats.chi2.sf(statistic, 1) if statistic > 1e-9 else 1.0
        rows["frailty"] = statistic, 1, p_value
    for transform in space.transforms:
        own = slice(n_penalties, n_penalties := n_penalties + len(transform.penalties))
        names = [each.name for each in transform.parameters if each.name not in space.fixed]
        if not isinstance(transform, Levels) or not names:
            continue
        # A penalty that was chosen from the data would leave the null distribution unknown.
        relaxed = None if strengths is None else strengths.copy()
        if relaxed is not None:
            relaxed[own] = _UNPENALIZED
        statistic = _statistic(result, names, relaxed)
        p_value = stats.chi2.sf(statistic, len(names))
        if searched and names == ["change_point"]:
            p_value = searched_p_value(statistic)
        rows[transform.term.name] = statistic, len(names), p_value
    columns = ["statistic", "df", "p_value"]
    return pd.DataFrame(rows.values(), pd.Index(list(rows), name="effect"), columns)


def _edges(term: Term) -> list[Any]:
    if isinstance(term, SinceEvent):
        return [0.0, *np.ravel(term.knots), math.inf]
    if isinstance(term, Season):
        return np.linspace(0.0, YEAR / np.timedelta64(1, "D"), term.n_steps + 1).tolist()
    return [pd.NaT, pd.Timestamp(str(term.date)), pd.NaT]


def term_table(result: FitResult, term: Term, z: float) -> pd.DataFrame:
    """Return the factor of each step with its interval. A season's are centred on the year."""
    names, edges = level_names(term), _edges(term)
    contrasts = np.array([[name == other for other in result.params] for name in names], float)
    if isinstance(term, Season):
        contrasts -= contrasts.mean(axis=0)
    level = contrasts @ list(result.params.values())
    variance = np.einsum("ij,jk,ik->i", contrasts, result.estimate.covariance, contrasts)
    unknown = contrasts[:, [name in result.estimate.undetermined for name in result.params]]
    margin = np.where(unknown.any(axis=1), np.inf, z * np.sqrt(np.abs(variance)))
    bounds = {"lower": np.exp(level - margin), "upper": np.exp(level + margin)}
    return pd.DataFrame({"start": edges[:-1], "stop": edges[1:], "factor": np.exp(level)} | bounds)
