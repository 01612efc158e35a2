"""The summary of a record on which an `IntensityModel` may depend."""

from typing import Any, NamedTuple, Self

import numpy as np

from reliafit._arrays import Floats, Ints, owners
from reliafit.data import Events


class Past(NamedTuple):
    """What has happened to some systems so far. Each field has a value for each.

    Attributes
    ----------
    n_failures, n_pm : ndarray
        The numbers of failures, and of preventive maintenances (PM) of any kind.
    last_failure, last_pm : ndarray
        The age at the latest of each; 0 if there has been none.
    """

    n_failures: Floats
    n_pm: Floats
    last_failure: Floats
    last_pm: Floats

    @property
    def last_event(self) -> Floats:
        """The age at the latest failure or PM."""
        return np.maximum(self.last_failure, self.last_pm)

    def take(self, rows: Any) -> Self:
        """Return the pasts at some positions.

        Parameters
        ----------
        rows : array-like
            A numpy index.

        Returns
        -------
        Past
            The chosen ones.
        """
        return type(self)(*(field[rows] for field in self))


def pasts(events: Events) -> tuple[Ints, Past]:
    """Return each system's past when new and after each of its events, with their offsets."""
    offsets = events.offsets + np.arange(len(events.offsets))
    heads, rows = offsets[:-1], np.arange(offsets[-1])
    time = np.insert(events.time, events.offsets[:-1], 0.0)
    counts, latest = [], []
    for chosen in events.is_failure, events.is_pm:
        marked = np.insert(chosen, events.offsets[:-1], True)
        total = np.cumsum(marked, dtype=float)
        counts.append(total - total[heads][owners(offsets)])
        latest.append(time[np.maximum.accumulate(np.where(marked, rows, 0))])
    return offsets, Past(*counts, *latest)
