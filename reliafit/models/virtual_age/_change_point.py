"""The search for the date of a change, and the test that allows for it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from reliafit._arrays import Floats, owners
from reliafit.data._fleet import Ages, Fleet
from reliafit.exceptions import DataError
from reliafit.inference.estimate import Estimate
from reliafit.terms import ChangePoint

#: A searched date costs about this many degrees of freedom, besides that of the step.
SEARCH_FREEDOM = 2.0
_TRIM, _LEVEL = 0.1, 0.05
_N_CANDIDATES = 48
_CELLS = 2**20
_LEAST_DAYS = 100

Dates = NDArray[np.datetime64]


def _failure_dates(fleet: Fleet) -> Dates:
    failures, calendar = fleet.failures(), fleet.histories.calendar
    assert calendar is not None
    of_failures = calendar._replace(in_service=calendar.in_service[owners(failures.offsets)])
    return np.sort(of_failures.dates(failures.time).astype("M8[s]"))


def _candidates(failed: Dates) -> Dates:
    """Return the days on or just after a failure, or the seconds if the log is short."""
    whole = failed.astype("M8[D]") if np.ptp(failed) >= np.timedelta64(_LEAST_DAYS, "D") else failed
    dates = np.union1d(whole, whole + 1).astype("M8[s]")
    share = failed.searchsorted(dates) / len(failed)
    return dates[(share >= _TRIM) & (share <= 1.0 - _TRIM)]


def _expected_before(model: Any, fleet: Fleet, dates: Dates) -> Floats:
    """Return the failures expected before each date, and in all, had there been no change."""
    process, size = model.process_, max(_CELLS // (len(dates) + 1), 1)
    unchanged, total = process.with_params({"change_point": 0.0}), np.zeros(len(dates) + 1)
    for first in range(0, len(fleet), size):
        part = fleet[first : first + size]
        histories, calendar = part.histories, part.histories.calendar
        assert calendar is not None
        ages = (dates - calendar.in_service[:, None]) / calendar.step
        ages = np.clip(ages, histories.entry[:, None], histories.end[:, None])
        ages = np.column_stack([ages, histories.end])
        cumulative = unchanged.conditional(part, Ages.from_matrix(ages)).compensator
        total += process.mean_frailty(part) @ cumulative.reshape(ages.shape)
    return total


def _best_step(model: Any, fleet: Fleet, failed: Dates, dates: Dates) -> np.datetime64:
    """Return the best date with all else as fitted, from a coarse grid and then finer ones."""
    while True:
        chosen = np.unique(np.linspace(0, len(dates) - 1, _N_CANDIDATES).round().astype(int))
        expected, before = (
            _expected_before(model, fleet, dates[chosen]),
            failed.searchsorted(dates[chosen]),
        )
        sides = np.array([before, len(failed) - before])
        expected = np.maximum([expected[:-1], expected[-1] - expected[:-1]], 1e-300)
        best = int(special.rel_entr(sides, expected).sum(axis=0).argmax())
        if len(chosen) == len(dates):
            return np.datetime64(dates[best])
        dates = dates[chosen[max(best - 2, 0)] : chosen[min(best + 2, len(chosen) - 1)] + 1]


def search_change(fit: Callable[[ChangePoint], Any], fleet: Fleet) -> ChangePoint:
    """Return the change under which ``fit(change)`` has the highest likelihood.

    A trend in the baseline can hide a step. So the search starts from three dates, and from each
    it alternates between the best date and a new fit.
    """
    failed = _failure_dates(fleet)
    dates = _candidates(failed)
    if not len(dates):
        raise DataError(
            "The failures fall on too few dates to search for a change. Give ChangePoint a date, "
            "or leave it out of terms."
        )
    values: dict[np.datetime64, float] = {}
    for date in dates[np.array([1, 3, 5]) * len(dates) // 6]:
        for _ in range(5):
            if date in values:
                break
            model = fit(ChangePoint(str(date)))
            values[date] = model.result_.estimate.maximum
            date = _best_step(model, fleet, failed, dates)
    return ChangePoint(str(max(values, key=values.__getitem__)))


def search_warnings(estimate: Estimate) -> list[str]:
    """Warn if a step looks clear only because its date was searched for."""
    i = list(estimate.params).index("change_point")
    if not (variance := estimate.covariance[i, i]) > 0.0:
        return []
    statistic = estimate.params["change_point"] ** 2 / variance
    if (p_value := searched_p_value(statistic)) <= _LEVEL:
        return []
    return [
        f"A search over the dates finds so large a step by chance with probability {p_value:.2f}, "
        "so there may be no change. Its interval takes the date as known, and can exclude 0 all "
        "the same. Leave out ChangePoint, or give a date that you know from elsewhere."
    ]


def searched_p_value(statistic: float) -> float:
    """Return the p-value of the greatest likelihood ratio statistic over the dates.

    The formula is from Miller and Siegmund, "Maximally selected chi square statistics", 1982.
    """
    z = math.sqrt(statistic)
    if z <= 1.0:
        return 1.0
    span = 2.0 * math.log((1.0 - _TRIM) / _TRIM)
    return min(float(stats.norm.pdf(z)) * ((z - 1.0 / z) * span + 4.0 / z), 1.0)
