"""The time just after a failure in which a log could not have shown another.

Merged rows, or one row a day at most, hide the short gaps. A hazard would rise over that time,
and pass for wear.
"""

import numpy as np

from reliafit._arrays import owners
from reliafit.data._histories import Histories
from reliafit.data._rounding import spread
from reliafit.data._spans import Spans

_NOTABLE, _LEAST_GAPS = 0.01, 10  # The first is a share of the mean gap.


def with_dead_time(h: Histories) -> tuple[Histories, float]:
    """Return the histories with that time as downtime, and the shortest gap; 0 if there is none."""
    failed, step = h.events.is_failure, h.resolution or 0.0
    system, time = owners(h.events.offsets)[failed], h.events.time[failed]
    gaps = np.diff(time)[np.diff(system) == 0]
    if h.downtime is not None or h.periods is not None or len(gaps) < _LEAST_GAPS:
        return h, 0.0
    shortest, merged = gaps.min(), any("(merge_within=)" in line for line in h.reading)
    one_a_step = shortest > 0.5 * step and np.count_nonzero(gaps < 1.5 * step) >= _LEAST_GAPS
    if not (merged or one_a_step) or not _NOTABLE * gaps.mean() < shortest <= np.median(gaps):
        return h, 0.0
    # A rounded failure's dead time lasts until the first step in which the next could be logged.
    exact = spread(h).replace(resolution=None, is_spread=False)
    start = exact.events.time[exact.events.is_failure]
    stop = np.maximum(time + 0.999 * shortest - 0.5 * step * (h.calendar is None), start)
    down = Spans(
        np.append(0, h.n_failures.cumsum()), start, np.where(stop > h.end[system], np.inf, stop)
    )
    return exact.replace(downtime=down), float(shortest)
