"""Failure times within their windows of observation, as the trend tests take them."""

from typing import NamedTuple

import numpy as np

from reliafit._arrays import Flags, Floats, Ints, owners
from reliafit.data import Histories
from reliafit.data._layout import repeats_previous
from reliafit.data._spans import elapsed, locate


class Windows(NamedTuple):
    """Failures in order of system and time, with time counted while each system was at risk."""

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


def own_windows(histories: Histories, rows: Flags, apart: bool = False) -> Windows:
    """Return the flagged failures, system by system; or with each window of observation `apart`."""
    system, entry = owners(histories.events.offsets)[rows], histories.entry
    time, length = histories.events.time[rows], histories.exposure
    from_new, stopped = (entry == 0) & histories.age_known, histories.failure_stopped
    if histories.not_at_risk is None:
        return Windows(system, time - entry[system], length, from_new, stopped)
    at_risk = histories.at_risk
    if not apart:
        length = elapsed(at_risk, np.arange(len(entry)), histories.end)
        return Windows(system, elapsed(at_risk, system, time), length, from_new, stopped)
    windows = histories.windows
    owner, window = windows.system, locate(windows, system, time)
    opens, closes = (elapsed(at_risk, owner, limit) for limit in windows[1:])
    return Windows(
        window,
        elapsed(at_risk, system, time) - opens[window],
        closes - opens,
        from_new[owner] & (windows.start == 0),
        stopped[owner] & (windows.stop == histories.end[owner]),
    )


def pooled_window(histories: Histories, rows: Flags) -> Windows:
    """Superpose the systems on the scale of total time on test, where a constant rate stays so."""
    _, start, stop = histories.at_risk
    knots = np.union1d(start, stop)
    entered = np.sort(start).searchsorted(knots[:-1], "right")
    at_risk = entered - np.sort(stop).searchsorted(knots[:-1], "right")
    on_test = np.concatenate(([0.0], np.cumsum(at_risk * np.diff(knots))))
    time = np.interp(np.sort(histories.events.time[rows]), knots, on_test)
    stopped = histories.failure_stopped[histories.end == knots[-1]].all(keepdims=True)
    from_new = (knots[:1] == 0) & histories.age_known
    return Windows(np.zeros(len(time), np.int64), time, on_test[-1:], from_new, stopped)
