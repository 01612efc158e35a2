"""Failure times within their windows of observation, as the trend tests take them."""

from typing import NamedTuple

import numpy as np

from reliafit._arrays import Flags, Floats, Ints, owners
from reliafit.data import Histories
from reliafit.data._layout import repeats_previous


class Windows(NamedTuple):
    """Failures in order of system and time, with time counted from each system's entry."""

    system: Ints
    time: Floats
    length: Floats
    from_new: Flags
    failure_stopped: Flags

    def free(self) -> Flags:
        """Flag the failures that could have come at any time: not one that ends its record."""
        last = np.diff(self.system, append=-1) != 0
        at_end = self.time == self.length[self.system]
        return ~(last & at_end & self.failure_stopped[self.system])

    def gaps(self) -> tuple[Ints, Floats]:
        """Return the system and length of each complete time between failures."""
        first = np.diff(self.system, prepend=-1) != 0
        gaps = np.where(first, self.time, np.diff(self.time, prepend=0.0))
        complete = ~first | self.from_new[self.system]
        return self.system[complete], gaps[complete]

    def occasions(self) -> "Windows":
        """Count tied failures as one, and one at the very start as none."""
        keep = ~repeats_previous(self.system, self.time) & (self.time > 0)
        return self._replace(system=self.system[keep], time=self.time[keep])


def own_windows(histories: Histories, rows: Flags) -> Windows:
    """Return the flagged failures, system by system."""
    system, entry = owners(histories.events.offsets)[rows], histories.entry
    time = histories.events.time[rows] - entry[system]
    from_new = (entry == 0) & histories.age_known
    return Windows(system, time, histories.end - entry, from_new, histories.failure_stopped)


def pooled_window(histories: Histories, rows: Flags) -> Windows:
    """Superpose the systems on the scale of total time on test, where a constant rate stays so."""
    knots = np.union1d(histories.entry, histories.end)
    entered = np.sort(histories.entry).searchsorted(knots[:-1], "right")
    at_risk = entered - np.sort(histories.end).searchsorted(knots[:-1], "right")
    on_test = np.concatenate(([0.0], np.cumsum(at_risk * np.diff(knots))))
    time = np.interp(np.sort(histories.events.time[rows]), knots, on_test)
    stopped = histories.failure_stopped[histories.end == knots[-1]].all(keepdims=True)
    from_new = (knots[:1] == 0) & histories.age_known
    return Windows(np.zeros(len(time), np.int64), time, on_test[-1:], from_new, stopped)
