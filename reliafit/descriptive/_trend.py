"""Tests of whether failures come more or less often as systems age."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from reliafit._arrays import Floats, Ints, owners
from reliafit._warnings import warn
from reliafit.base import split_inputs
from reliafit.base._inputs import one_of
from reliafit.data import Histories
from reliafit.descriptive._select import failures_of
from reliafit.exceptions import DataError, DataWarning

_METHODS = ("laplace", "mil_hdbk", "lewis_robinson", "cvm", "ad")
_FEW_GAPS = 10


@dataclass(frozen=True, repr=False)
class TrendTestResult:
    """A test of no trend.

    Attributes
    ----------
    method : str
        Which test.
    statistic, pvalue : float
        Its statistic, and its two-sided p-value.
    direction : {"increasing", "decreasing"}
        Whether failures lie later or earlier than a constant rate would put them.
    n_failures : int
        The failures that the test used.
    """

    method: str
    statistic: float
    pvalue: float
    direction: str
    n_failures: int

    def __repr__(self) -> str:
        return (
            f"Trend test ({self.method}) on {self.n_failures} failures: statistic "
            f"{self.statistic:.4g}, p = {self.pvalue:.3g}; leaning toward {self.direction} rates"
        )


class _Windows(NamedTuple):
    """Failures as times since their system's entry; `free` is false where one ended the window."""

    system: Ints
    time: Floats
    length: Floats
    free: Any


def _separate(histories: Histories, cause: Any) -> _Windows:
    events, chosen = histories.events, failures_of(histories, cause)
    free = np.ones(len(chosen), bool)
    failed = np.flatnonzero(failures_of(histories, None))
    free[failed[np.cumsum(histories.n_failures)[histories.failure_stopped] - 1]] = False
    system = owners(events.offsets)[chosen]
    entry = histories.entry[system]
    return _Windows(
        system, events.time[chosen] - entry, histories.end[system] - entry, free[chosen]
    )


def _pooled(histories: Histories, cause: Any) -> _Windows:
    """Superpose the systems on the scale of total time on test."""
    ages = np.concatenate([histories.entry, histories.end])
    order = np.argsort(ages)
    at_risk = np.cumsum(np.where(order < len(histories), 1, -1))[:-1]
    total = np.append(0.0, np.cumsum(at_risk * np.diff(ages[order])))
    ages_at_failure = histories.events.time[failures_of(histories, cause)]
    time = np.interp(np.sort(ages_at_failure), ages[order], total)
    free = np.ones(len(time), bool)
    free[-1:] = not np.any(~_separate(histories, cause).free & (ages_at_failure == ages.max()))
    return _Windows(np.zeros(len(time), np.int64), time, np.full(len(time), total[-1]), free)


def _squared_variation(windows: _Windows) -> float:
    """Return the squared coefficient of variation of the gaps, within systems."""
    system = windows.system
    gaps = np.where(
        np.diff(system, prepend=-1) != 0, windows.time, np.diff(windows.time, prepend=0)
    )
    n, total = np.bincount(system), np.bincount(system, gaps)
    used = (n > 1) & (total > 0)
    n, scatter = (
        n[used],
        n[used] ** 2 * np.bincount(system, gaps**2)[used] / total[used] ** 2 - n[used],
    )
    if not scatter.sum() > 1e-12 * n.sum():
        raise DataError(
            "This test needs times between failures that vary within a system. Use "
            "method='laplace', or pooled=True."
        )
    if (n - 1).sum() < _FEW_GAPS:
        warn(
            "Few times between failures measure their spread, so the p-value is rough.", DataWarning
        )
    # A short record understates the variation; over many, that bias would add up.
    return float(scatter.sum() / ((n - 1) * (n / (n + 1) if len(n) > 1 else 1.0)).sum())


def _bridge_tail(statistic: float, method: str) -> float:
    """Return the limiting tail probability of the two integral statistics, by Smirnov's formula."""
    k = np.arange(1.0, 121.0)
    roots = (k * math.pi) ** 2 if method == "cvm" else k * (k + 1.0)
    low, high, angle = roots[::2, None], roots[1::2, None], (np.arange(200) + 0.5) * math.pi / 200
    x = low + 0.5 * (high - low) * (1.0 - np.cos(angle))
    if method == "cvm":
        determinant = np.sin(np.sqrt(x)) / np.sqrt(x)
    else:
        determinant = np.cos(0.5 * math.pi * np.sqrt(1.0 + 4.0 * x)) / (math.pi * x)
    terms = np.exp(-0.5 * statistic * x) / x * np.sqrt((x - low) * (high - x) / np.abs(determinant))
    tail = terms.mean(axis=1) @ (-1.0) ** np.arange(len(terms))
    return 1.0 if statistic * roots[-1] < 60.0 else float(np.clip(tail, 0.0, 1.0))


def trend_test(
    h: Histories, method: str = "laplace", cause: Any = None, pooled: bool = False
) -> TrendTestResult:
    """Test whether the rate of failures changes with age.

    Parameters
    ----------
    h : Histories
        One system or many. A failure that stopped the observation only ends its window.
    method : {"laplace", "mil_hdbk", "lewis_robinson", "cvm", "ad"}, default="laplace"
        The first two take a Poisson process as no trend. The others take a renewal process, and so
        are not misled by gaps that are more or less regular than exponential ones. ``"cvm"`` and
        ``"ad"`` also see trends that turn, such as a bathtub.
    cause : str, optional
        Test the failures of this cause only.
    pooled : bool, default=False
        Superpose the systems into one process, which takes them to be alike. Otherwise each
        system may have a rate of its own.

    Returns
    -------
    TrendTestResult
        With ``statistic`` and ``pvalue``. Laplace's and Lewis and Robinson's statistics are
        standard normal, and positive for a rising rate; the MIL-HDBK-189 one is chi-squared.

    Examples
    --------
    >>> from reliafit import Histories, trend_test
    >>> round(trend_test(Histories.from_times([6, 8, 9], end=10)).statistic, 2)
    1.6
    """
    one_of(method, "method", _METHODS)
    histories = split_inputs(h)[1]
    windows = (_pooled if pooled else _separate)(histories, cause)
    used = windows.free & (windows.length > 0)
    time, length, n = windows.time[used], windows.length[used], int(used.sum())
    if n == 0:
        raise DataError(
            "There is no failure, other than one that ends a record, to test a trend by."
        )
    share = np.sort(time / length)
    if (method in ("mil_hdbk", "ad") and share[0] == 0.0) or (method == "ad" and share[-1] == 1.0):
        raise DataError(
            f"A failure at the very start or end of a window makes the {method!r} statistic "
            "infinite. Move it inside by half the resolution of the log, or use 'laplace' or 'cvm'."
        )
    laplace = float((time - 0.5 * length).sum() / np.linalg.norm(length) * math.sqrt(12.0))
    variation = 1.0 if method in _METHODS[:2] else _squared_variation(windows)
    ranks = (np.arange(n) + 0.5) / n
    if method == "mil_hdbk":
        statistic = float(-2.0 * np.log(share).sum())
        pvalue = 2.0 * min(stats.chi2.cdf(statistic, 2 * n), stats.chi2.sf(statistic, 2 * n))
    elif method in ("laplace", "lewis_robinson"):
        statistic = laplace / math.sqrt(variation)
        pvalue = 2.0 * special.ndtr(-abs(statistic))
    else:
        if method == "cvm":
            distance = ((share - ranks) ** 2).sum() + 1.0 / (12 * n)
        else:
            distance = -n - 2.0 * ranks @ (np.log(share) + np.log1p(-share[::-1]))
        statistic = float(distance / variation)
        pvalue = _bridge_tail(statistic, method)
    rising = statistic < 2 * n if method == "mil_hdbk" else laplace > 0
    return TrendTestResult(
        method, statistic, float(pvalue), "increasing" if rising else "decreasing", n
    )
