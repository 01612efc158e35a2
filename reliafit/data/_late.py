"""Tells whether a log opens long after its systems entered service."""

import numpy as np

from reliafit._arrays import Floats
from reliafit.data._clock import as_instants, as_times

_SILENT_GAPS = 3.0
_STEEPEST_WEAR, _STEEPEST_SHAPE = 4.0, 50.0
_CLEAR, _DECISIVE = 1.0, 8.0  # differences in log-likelihood
_LEAST_FAILURES = 10
_MISSING_FAILURES = 25.0


def opens_late(failures: Floats, opening: Floats | float, end: Floats, *, dated: bool) -> bool:
    """Whether the silence before a log's first row is too long for a fleet watched from new.

    `failures` are ages; `opening` is each system's age at the first row, and `end` at its end.
    A log of ages is usually a study from new, so it takes decisive evidence to doubt one.
    """
    opening = np.clip(opening, 0.0, end)
    exposure, n = float(np.sum(end - opening)), len(failures)
    if (
        n < (2 if dated else _LEAST_FAILURES)
        or exposure <= 0
        or not (silent := opening[opening > 0]).size
    ):
        return False
    mean_gap = exposure / n
    if silent.mean() > _SILENT_GAPS * mean_gap and failures.min() > 0:
        margin = _CLEAR if dated else _DECISIVE
        constant = -n * np.log(mean_gap) - n
        if constant > _power_law(failures, 0.0 * end, end, _STEEPEST_WEAR) + margin:
            return True
        # A late log may show a trend too, and then no constant rate fits it.
        late, new = (_power_law(failures, e, end, _STEEPEST_SHAPE) for e in (opening, 0.0 * end))
        if late > new + _DECISIVE:
            return True
    # Where failures are rare, no one system's silence is long, but the fleet's can be.
    return silent.max() > failures.min() and _missing(failures, opening, end) > _MISSING_FAILURES


def could_open_late(n_events: int, opening: float, end: Floats) -> bool:
    """Rule out most logs of ages at little cost, given at least their number of failures."""
    return bool(opening * n_events > _SILENT_GAPS * np.sum(np.maximum(end - opening, 0.0)))


def _power_law(failures: Floats, entry: Floats, end: Floats, steepest: float) -> float:
    """Return the greatest log-likelihood of a power law process, up to this shape."""
    n, unit = len(failures), end.max()
    log_ages, entry, end = np.log(failures / unit).sum(), entry / unit, end / unit

    def minus_log_likelihood(shape: float) -> float:
        total = np.sum(end**shape - entry**shape)
        return float(n - n * np.log(n * shape / total / unit) - (shape - 1) * log_ages)

    from scipy.optimize import minimize_scalar  # slow to import, and most logs never need it

    best = minimize_scalar(minus_log_likelihood, bounds=(0.01, steepest), method="bounded")
    return -float(best.fun)


def _missing(failures: Floats, opening: Floats, end: Floats) -> float:
    """Return the failures to expect in the silence, by the Nelson-Aalen estimate from the log."""
    unseen = len(opening) - np.sort(opening).searchsorted(failures)
    at_risk = len(end) - np.sort(end).searchsorted(failures) - unseen
    # An age at which only a few systems were seen says little about the many that were not.
    return float(np.sum(np.minimum(unseen / np.maximum(at_risk, 1), 3.0)[at_risk > 0]))


def sparse_start(failures: Floats, entry: Floats, end: Floats) -> float | None:
    """Return the start of the year or month in which a dated log's rate leaps from next to none.

    A few stray rows often come before the date from which a log is complete.
    """
    first, last = as_instants([failures.min(), failures.max()])
    period = "Y" if last - first > np.timedelta64(4 * 365, "D") else "M"
    edges = as_times(np.arange(first.astype(f"M8[{period}]"), last.astype(f"M8[{period}]") + 2))
    counts = np.histogram(failures, edges)[0]
    exposure = np.diff([np.sum(np.clip(edge, entry, end) - entry) for edge in edges])
    for k in range(1, len(counts) - 2):
        rate = counts[k:].sum() / exposure[k:].sum()
        expected = rate * exposure[:k].sum()
        sudden = (
            counts[k] > 0.5 * rate * exposure[k] and counts[k - 1] < 0.2 * rate * exposure[k - 1]
        )
        if sudden and expected > _MISSING_FAILURES and counts[:k].sum() < 0.1 * expected:
            return float(edges[k])
    return None
