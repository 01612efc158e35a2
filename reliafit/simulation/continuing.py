"""The plan ``"continue"``: each system's PM goes on as in its record, kind by kind."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from reliafit._arrays import Floats, Ints, counts_of, offsets_from_counts, owners
from reliafit._hashing import uniforms
from reliafit.data import Histories
from reliafit.data._fleet import record_keys
from reliafit.simulation.practice import Practice, pm_times, system_intervals, with_pm

_LAPSED = 3.0  # After so many intervals without one, a system's regular PM has stopped.
_ENDLESS = 20.0  # Without an end, PM is planned for this many times the longest record.
_MOST = 100_000
_MONTH = np.timedelta64(2_629_746, "s")


@dataclass(frozen=True)
class Continue:
    """The plan, with the fleet's usual practice for systems whose own records say too little."""

    practice: Mapping[str, Practice]

    def continued(
        self, h: Histories, end: Floats, kinds: tuple[str, ...], replaced: Collection[str]
    ) -> Histories:
        """Return the records with their PM up to these ages, but for the `replaced` kinds."""
        longest = max([h.end.max(), *(each.interval for each in self.practice.values())])
        end = np.where(np.isfinite(end), end, h.end + _ENDLESS * longest)
        planned = {
            kind: _future_pm(h, end, kind, usual)
            for kind, usual in self.practice.items()
            if kind not in replaced
        }
        return with_pm(h, planned, kinds)


def _future_pm(h: Histories, end: Floats, kind: str, usual: Practice) -> tuple[Ints, Floats]:
    """Return the system and the age of each PM of one kind."""
    pm = pm_times(h, kind)
    (interval, regular), some = system_intervals(h, pm, usual), counts_of(pm.offsets) > 0
    last = np.where(some, np.append(pm.time, 0.0)[pm.offsets[1:] - 1], 0.0)
    interval = np.where(some & regular & (h.end - last > _LAPSED * interval), np.inf, interval)
    active = np.isfinite(interval)
    interval = np.where(active, interval, 1.0)
    if usual.last_date is not None and h.calendar is not None:
        last = np.where(some, last, h.calendar.ages(usual.last_date))
    elif (unknown := ~some & ((h.entry > 0) | (not h.age_known))).any():
        room = np.maximum(interval - (h.end - h.entry), 0.0)
        last = np.where(unknown, h.entry - uniforms(record_keys(h)) * room, last)
    # An irregular PM that is overdue is not known to come soon.
    last = np.where(regular, last, np.maximum(last, h.end - 0.5 * interval * usual.pattern[0]))
    first = np.floor((h.end - last) / interval) - 1
    count = np.where(
        active & ~h.retired, np.minimum(np.ceil((end - h.end) / interval) + 6, _MOST), 0
    )
    offsets = offsets_from_counts(count.astype(np.int64))
    system = owners(offsets)
    steps = first[system] + np.arange(len(system)) - offsets[system]
    cycle = np.append(0.0, np.cumsum(usual.pattern))
    rounds, place = np.divmod(steps.astype(np.int64), len(usual.pattern))
    time = last[system] + interval[system] * np.where(
        regular[system], steps, rounds * cycle[-1] + cycle[place]
    )
    if usual.monthly and h.calendar is not None:
        time = np.where(regular[system], _on_same_day(h, system, last, time), time)
    # A PM that has just been done must not come again through a rounding error.
    kept = (time > h.end[system]) & (time <= end[system]) & (~some[system] | (steps > 0))
    return system[kept], time[kept]


def _on_same_day(h: Histories, system: Ints, last: Floats, time: Floats) -> Floats:
    """Move each time to the day of the month on which its system last had the PM."""
    assert h.calendar is not None
    previous, step = pd.DatetimeIndex(h.calendar.dates(last)).to_numpy()[system], h.calendar.step
    month = previous.astype("M8[M]") + np.round((time - last[system]) * (step / _MONTH)).astype(int)
    within = previous - previous.astype("M8[M]")
    latest = (month + 1).astype("M8[D]") - 1 + (previous - previous.astype("M8[D]"))
    return np.asarray((np.minimum(month + within, latest) - h.calendar.in_service[system]) / step)
