"""The downtime of simulated failures, drawn from that of real ones.

A failure that would come while its system is down is left out, which is the same as an intensity
of 0. Each outage's length follows from the age at its failure, so it need not be stored.
"""

from typing import Any

import numpy as np

from reliafit._arrays import Floats, frozen, keep_rows
from reliafit._hashing import mix
from reliafit._jit import inline
from reliafit.data import Events, Histories, Spans
from reliafit.data._spans import joined

NO_DOWNTIME = frozen([])


def recorded_downtimes(histories: Histories | None) -> Floats:
    """Return the lengths of the completed outages, in ascending order."""
    if histories is None or (down := histories.downtime) is None:
        return NO_DOWNTIME
    lengths = down.stop - down.start
    return frozen(np.sort(lengths[np.isfinite(lengths)]))


@inline
def drawn_at(values: Floats, age: Any) -> Any:
    """Return one of the values at random, for an age or an array of them."""
    return values[mix(np.float64(age).view(np.uint64)) % np.uint64(len(values))]


def restored_at(histories: Histories, downtimes: Floats) -> Floats:
    """Return the age at which each system can fail again. For one that is down, it is a guess."""
    ready, down = histories.end.copy(), histories.downtime
    if down is not None:
        open_ended = np.isinf(down.stop)
        system, start = down.system[open_ended], down.start[open_ended]
        waited = ready[system] - start
        longer = len(downtimes) - downtimes.searchsorted(waited, "right")
        median = downtimes[np.minimum(len(downtimes) - (longer + 1) // 2, len(downtimes) - 1)]
        ready[system] = start + np.where(longer > 0, median, 2.0 * waited)
    return frozen(ready)


def with_outages(past: Histories, new: Events, end: Floats, downtimes: Floats) -> Spans | None:
    """Return the outages of the past and of the simulated failures that follow it."""
    before = past.downtime
    if not len(downtimes):
        return before
    failed = new.is_failure
    time = new.time[failed]
    spans = Spans(keep_rows(new.offsets, failed), time, time + drawn_at(downtimes, time))
    if before is not None:
        stop = np.minimum(before.stop, restored_at(past, downtimes)[before.system])
        spans = joined(before._replace(stop=stop), spans)
    return spans._replace(stop=np.where(spans.stop > end[spans.system], np.inf, spans.stop))
