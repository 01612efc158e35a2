"""Mean time between failures, mean time to repair and availability, with no model."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special, stats

from reliafit._arrays import Floats, Ints
from reliafit.base import split_inputs
from reliafit.data import Histories, Spans
from reliafit.data._spans import elapsed, locate
from reliafit.exceptions import DataError
from reliafit.inference.intervals import normal_quantile

_ENOUGH_SYSTEMS = 10


def availability(h: Histories, level: float = 0.95) -> pd.DataFrame:
    """Return the fleet's mean time between failures, mean time to repair and availability.

    They are averages over the whole log. With ten or more systems the intervals take only the
    systems to be independent; with fewer, each cycle of running, failure and repair.

    Parameters
    ----------
    h : Histories
        Read with ``restored=``, ``downtime=``, or rows with the event ``restored``.
    level : float, default=0.95
        The confidence level.

    Returns
    -------
    DataFrame
        ``estimate``, ``lower`` and ``upper`` of ``mtbf``, the running time per failure; ``mttr``,
        the downtime per completed repair; and ``availability``, the share of time running.

    See Also
    --------
    optimize_pm : Finds the PM interval with the greatest availability.

    Examples
    --------
    >>> from reliafit import Histories, availability
    >>> log = {"time": [10, 30, 50], "down": [1, 2, 3]}
    >>> h = Histories.from_frame(log, downtime="down", event=None, until=60)
    >>> availability(h)["estimate"].tolist()
    [18.0, 2.0, 0.9]
    """
    normal_quantile(level)
    h = split_inputs(h)[1]
    if (down := h.downtime) is None or not np.isfinite(down.stop).any():
        raise DataError(
            "The histories hold no completed repair. Read the log with restored= or downtime=, or "
            "with rows whose event is 'restored'."
        )
    cycles, failed = _cycles(h)
    system, n = cycles.system, len(cycles.start)
    running, observed = (
        elapsed(spans, system, cycles.stop) - elapsed(spans, system, cycles.start)
        for spans in (h.at_risk, h.windows)
    )
    # A cycle starts with a repair, so it holds the whole of that outage.
    cycle = locate(cycles, down.system, np.nextafter(down.start, np.inf))
    repaired = np.bincount(cycle, np.isfinite(down.stop), n)
    repairing = np.bincount(cycle, np.minimum(down.stop, h.end[down.system]) - down.start, n)
    unit = system if np.count_nonzero(h.exposure) >= _ENOUGH_SYSTEMS else np.arange(n)
    with np.errstate(divide="ignore", invalid="ignore"):
        rows = [_ratio(a, b, unit, level) for a, b in ((running, failed), (repairing, repaired))]
        odds = _ratio(running, np.maximum(observed - running, 0.0), unit, level)
        rows.append(special.expit(np.log(odds)))
    rows[2][0] = running.sum() / observed.sum()
    return pd.DataFrame(rows, ["mtbf", "mttr", "availability"], ["estimate", "lower", "upper"])


def _cycles(h: Histories) -> tuple[Spans, Floats]:
    """Cut each record at its failures. Return the pieces, and whether each ends in a failure."""
    time, offsets = h.events.time[h.events.is_failure], np.append(0, np.cumsum(h.n_failures))
    start, stop = np.insert(time, offsets[:-1], h.entry), np.insert(time, offsets[1:], h.end)
    failed = np.insert(np.ones(len(time)), offsets[1:], 0.0)
    return Spans(offsets + np.arange(len(offsets)), start, stop), failed


def _ratio(top: NDArray[Any], bottom: NDArray[Any], unit: Ints, level: float) -> Floats:
    """Return a ratio of totals, with a jackknife interval on the log scale over the units."""
    top, bottom = np.bincount(unit, top), np.bincount(unit, bottom)
    top, bottom = (each[(top > 0) | (bottom > 0)] for each in (top, bottom))
    n, ratio = len(top), top.sum() / bottom.sum()
    without = np.log((top.sum() - top) / (bottom.sum() - bottom))
    if n < 2 or not np.isfinite(without).all():
        return np.array([ratio, 0.0, np.inf])
    reach = stats.t.isf(0.5 - 0.5 * level, n - 1) * np.sqrt((n - 1) * without.var())
    return np.asarray(ratio * np.exp([0.0, -reach, reach]))
