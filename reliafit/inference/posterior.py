"""Summaries and diagnostics of posterior draws, held as arrays of (chain, draw, parameter)."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from reliafit._arrays import Floats

_WORST_RHAT = 1.05
_LEAST_ESS = 100


def moments(draws: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the covariance, which for a fixed parameter are its value and 0."""
    rows = draws.reshape(-1, draws.shape[2])
    with np.errstate(all="ignore"):  # the estimator reports an overflow
        shifted = rows - rows[0]
        return rows[0] + shifted.mean(axis=0), np.atleast_2d(np.cov(shifted, rowvar=False))


def draws_table(draws: Floats, names: Sequence[str]) -> pd.DataFrame:
    """Return the draws with a row for each (chain, draw)."""
    index = pd.MultiIndex.from_product([range(n) for n in draws.shape[:2]], names=["chain", "draw"])
    return pd.DataFrame(draws.reshape(-1, len(names)), index=index, columns=list(names))


def diagnose(draws: Floats, names: Sequence[str]) -> pd.DataFrame:
    """Return rank-normalised split R-hat, bulk effective sample size and Geweke's z.

    They are NaN for a parameter that is fixed.
    """
    from arviz_stats.base import array_stats  # slow to import, and only chains need it

    table = np.full((len(names), 3), np.nan)
    for k, chains in enumerate(np.moveaxis(draws, 2, 0)):
        if np.ptp(chains) == 0 or not np.isfinite(chains).all():
            continue
        halves = chains if len(chains) > 1 else chains[0, : chains.size // 2 * 2].reshape(2, -1)
        table[k, :2] = array_stats.rhat(halves), array_stats.ess(chains)
        n = chains.shape[1]
        if n >= 50:
            early, late = chains[:, : n // 10], chains[:, n // 2 :]
            error = np.hypot(array_stats.mcse(early), array_stats.mcse(late))
            table[k, 2] = (early.mean() - late.mean()) / error if error > 0 else np.nan
    return pd.DataFrame(table, index=list(names), columns=["rhat", "ess", "geweke"])


def poorly_mixed(diagnostics: pd.DataFrame) -> list[str]:
    """Name the parameters whose chains disagree, or are worth too few independent draws."""
    poor = (diagnostics["rhat"] > _WORST_RHAT) | (diagnostics["ess"] < _LEAST_ESS)
    return list(diagnostics.index[poor])


def credible_intervals(draws: Floats, level: float, method: str) -> Floats:
    """Return a row of (lower, upper) for each column of draws: "hpd" or "equal_tailed"."""
    if method == "hpd":
        from arviz_stats.base import array_stats

        with np.errstate(invalid="ignore"):  # widths between infinite draws
            limits = np.asarray(array_stats.hdi(np.minimum(draws, 1e300), level, axis=0))
        return np.where(limits >= 1e300, np.inf, limits)
    tails = [0.5 - 0.5 * level, 0.5 + 0.5 * level]
    return np.quantile(draws, tails, axis=0, method="inverted_cdf").T
