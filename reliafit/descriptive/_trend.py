"""Tests for a trend in the failures of one system or a fleet."""

from dataclasses import dataclass

from reliafit._arguments import one_of
from reliafit.base import split_inputs
from reliafit.data import Histories
from reliafit.data._labels import quote
from reliafit.descriptive._select import failures_of, with_times
from reliafit.descriptive._trend_statistics import laplace, many_renewals, mil_hdbk, one_renewal
from reliafit.descriptive._windows import own_windows, pooled_window
from reliafit.exceptions import DataError

_NAMES = {
    "laplace": "Laplace",
    "mil_hdbk": "MIL-HDBK-189",
    "lewis_robinson": "Lewis-Robinson",
    "cvm": "Cramér-von Mises",
    "ad": "Anderson-Darling",
}
_POISSON = {"laplace": laplace, "mil_hdbk": mil_hdbk}


@dataclass(frozen=True, repr=False)
class TrendTestResult:
    """The result of `trend_test`.

    Attributes
    ----------
    statistic, pvalue : float
        The statistic, and its p-value against a trend in either direction.
    direction : {"increasing", "decreasing", "none"}
        Which way the frequency of failures leans, however weakly.
    n_failures : int
        The number of failures of the chosen cause.
    method, cause, pooled
        As given to `trend_test`.
    """

    statistic: float
    pvalue: float
    direction: str
    n_failures: int
    method: str
    cause: str | None
    pooled: bool

    def __repr__(self) -> str:
        cause = "" if self.cause is None else f" of cause {quote(self.cause)}"
        null = "a constant failure rate" if self.method in _POISSON else "a renewal process"
        return (
            f"{_NAMES[self.method]} trend test on {self.n_failures:,}"
            f"{' pooled' * self.pooled} failures{cause}, against {null}\n"
            f"statistic {self.statistic:.3f}, p-value {self.pvalue:.3g}; "
            f"lean of the failure rate: {self.direction}"
        )


def trend_test(
    h: Histories,
    method: str = "laplace",
    cause: str | int | None = None,
    pooled: bool = False,
) -> TrendTestResult:
    """Test whether failures become more or less frequent with age.

    Records may be time-stopped or failure-stopped, and have delayed entry. PM is ignored. With
    delayed entry or unknown ages, the tests against a renewal process use only the complete times
    between failures, and compare them within each window of observation. Time counts only while a
    system is at risk. With unknown ages, a trend is one since the records opened. Rounded times
    are spread over their step.

    Parameters
    ----------
    h : Histories
        One system or many.
    method : {"laplace", "mil_hdbk", "lewis_robinson", "cvm", "ad"}, default="laplace"
        The first two take no trend to mean a homogeneous Poisson process. The others take it to
        mean a renewal process, with any distribution of the times between failures; in a fleet,
        they learn only from systems with two or more such times. ``"cvm"`` and ``"ad"`` also detect
        a trend that turns, such as a bathtub.
    cause : str, optional
        Test only the failures of this cause.
    pooled : bool, default=False
        Merge the systems into one process, on the scale of total time on test. That assumes that
        they are alike. Otherwise each system may have a rate of its own.

    Returns
    -------
    TrendTestResult
        With ``statistic``, ``pvalue`` and ``direction``.

    See Also
    --------
    MeanCumulativeFunction : Shows the trend.

    References
    ----------
    Kvaløy and Lindqvist, "A class of tests for trend in time censored recurrent event data", 2020.

    Examples
    --------
    >>> from reliafit import Histories, trend_test
    >>> trend_test(Histories.from_times([50, 70, 85, 92, 97], end=100)).direction
    'increasing'
    """
    one_of(method, "method", tuple(_NAMES))
    histories = with_times(split_inputs(h)[1], "The test")
    rows = failures_of(histories, cause)
    if not rows.any():
        raise DataError("There are no failures to test. Choose other systems, or another cause.")
    apart = method not in _POISSON  # A time between failures that spans a gap is not complete.
    windows = pooled_window(histories, rows) if pooled else own_windows(histories, rows, apart)
    if method in _POISSON:
        outcome = _POISSON[method](windows)
    elif len(windows.length) == 1 and windows.from_new[0]:
        outcome = one_renewal(windows, method)
    else:
        # Complete gaps only: where a window happens to cut regular gaps would pass for a trend.
        outcome = many_renewals(windows, method)
    drift = outcome.drift
    return TrendTestResult(
        statistic=float(outcome.statistic),
        pvalue=float(outcome.pvalue),
        direction="increasing" if drift > 0 else "decreasing" if drift < 0 else "none",
        n_failures=int(rows.sum()),
        method=method,
        cause=None if cause is None else str(cause),
        pooled=bool(pooled),
    )
