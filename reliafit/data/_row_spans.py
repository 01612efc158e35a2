"""Turns the stretches of time that a log's rows give into stretches of age."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from reliafit._arrays import Flags, Floats, counts_of
from reliafit.data._log import Log
from reliafit.data._spans import Spans, spans_of


class RowSpans(NamedTuple):
    """A log, and the function that turns its times into the ages of given systems."""

    log: Log
    ages: Callable[[Floats, Any], Floats]
    n_systems: int

    def in_ages(self, spans: Spans | None) -> Spans | None:
        """Return stretches of the log's clock as stretches of age."""
        if spans is None:
            return None
        return Spans(spans.offsets, *(self.ages(times, spans.system) for times in spans[1:]))

    def _of(self, start: Floats, stop: Floats, rows: Flags) -> Spans | None:
        return self.in_ages(
            spans_of(self.log.system[rows], start[rows], stop[rows], self.n_systems)
        )

    def downtime(self, copies: Any) -> Spans | None:
        """Return the stretch from each failure row to its restoration."""
        if (restored := self.log.restored) is None:
            return None
        return self._of(self.log.time, restored, ~np.isnan(restored) & (copies > 0))

    def periods(self) -> Spans | None:
        """Return the periods in which failures were counted."""
        if (start := self.log.period_start) is None:
            return None
        return self._of(start, self.log.time, ~np.isnan(start))


def whole_periods(periods: Spans, entry: Floats, end: Floats) -> tuple[Floats, Floats]:
    """Return each record's entry and end at the limits of its periods, since none can be split."""
    some, entry, end = counts_of(periods.offsets) > 0, entry.copy(), end.copy()
    entry[some] = np.maximum(periods.start[periods.offsets[:-1][some]], 0.0)
    end[some] = periods.stop[periods.offsets[1:][some] - 1]
    return np.where(some, entry, end), end
