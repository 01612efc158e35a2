"""Whether a yearly cycle that some years show predicts the others.

Held-out systems cannot tell: they share the calendar, and so every event that happened once.
"""

from typing import Any

import numpy as np
from scipy import special

from reliafit._arrays import Floats, owners
from reliafit.data import Histories
from reliafit.data._fleet import Ages
from reliafit.data._period import period

_MONTH = np.timedelta64(2_629_746, "s")  # a twelfth of the mean year
_LEAST_MONTHS = 23.75  # two years, but for the days before the first row and after the last
_CELLS = 2**20
_PRIOR_FAILURES = 2.0  # draws the factor of a month with few failures toward 1


def spans_two_years(histories: Histories) -> bool:
    """Tell whether the log has dates, and sees each time of year twice."""
    if histories.calendar is None:
        return False
    first, last = period(histories)
    return bool((last - first) / _MONTH >= _LEAST_MONTHS)


def _monthly_counts(model: Any) -> tuple[Floats, Floats]:
    """Return the failures seen, and those that the model expects, by year of the log and month."""
    fleet = model.result_.training
    first, last = period(fleet.histories)
    edges = first + _MONTH * np.arange(12 * (int((last - first) / _MONTH) // 12 + 1) + 1)
    seen, expected = np.zeros((2, len(edges) - 1))
    size = max(_CELLS // len(edges), 1)
    for start in range(0, len(fleet), size):
        part = fleet[start : start + size]
        histories, failures = part.histories, part.failures()
        in_service, step = histories.calendar.in_service, histories.calendar.step
        ages = (edges - in_service[:, None]) / step
        ages = np.clip(ages, histories.entry[:, None], histories.end[:, None])
        cumulative = model.process_.intensity(part, Ages.from_matrix(ages), False).compensator
        expected += np.diff(cumulative.reshape(ages.shape)).sum(axis=0)
        since_first = (in_service - first)[owners(failures.offsets)] / step + failures.time
        month = np.clip((since_first * (step / _MONTH)).astype(int), 0, len(seen) - 1)
        seen += np.bincount(month, minlength=len(seen))
    return seen.reshape(-1, 12), np.maximum(expected, 0.0).reshape(-1, 12)


def busiest_quarter(model: Any, level: float) -> float:
    """Return the upper limit of any quarter's failures, over those of a model without a season.

    A quarter is any three months in a row. Its share of all failures is binomial.
    """
    seen, expected = (
        np.convolve(np.tile(each.sum(axis=0), 2), np.ones(3), "valid")[:12]
        for each in _monthly_counts(model)
    )
    total, watched = seen.sum() / 3.0, expected > 0.0
    share = special.betaincinv(seen + 1.0, np.maximum(total - seen, 1e-9), 0.5 + 0.5 * level)
    return float(np.max(share[watched] / expected[watched]) * expected.sum() / 3.0)


def _from_other_years(counts: Floats) -> Floats:
    others = counts.sum(axis=0) - counts
    smoothed = 0.5 * others + 0.25 * (np.roll(others, 1, axis=1) + np.roll(others, -1, axis=1))
    return np.asarray(smoothed + _PRIOR_FAILURES)


def predicts_held_out_years(model: Any) -> bool:
    """Tell whether the monthly residuals of a model without a season repeat from year to year.

    Each year's failures are shared among its months, with and without the factors that the other
    years give. The factors must raise the log-probability in all, and in most of the years.
    """
    seen, expected = _monthly_counts(model)
    usable = (seen.sum(axis=1) > 0) & (np.count_nonzero(expected, axis=1) > 1)
    seen, expected = seen[usable], expected[usable]
    totals = seen.sum(axis=1, keepdims=True)
    expected *= totals / expected.sum(axis=1, keepdims=True)  # A busy year is not a season.
    factors = _from_other_years(seen) / _from_other_years(expected)
    factors /= (factors * expected).sum(axis=1, keepdims=True) / totals
    gains = special.xlogy(seen, factors).sum(axis=1)
    return bool(gains.sum() > 0.0 and 2 * np.count_nonzero(gains > 0.0) > len(gains))
