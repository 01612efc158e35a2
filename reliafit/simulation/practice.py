"""How often a fleet has each kind of PM, and the PM that this implies while nobody watched."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from reliafit._arrays import Flags, Floats, Ints, counts_of, offsets_from_counts, owners
from reliafit._hashing import uniforms
from reliafit.data import Events, Histories, Spans
from reliafit.data._fleet import Ages, record_keys
from reliafit.data._layout import group_offsets, repeats_previous, time_order
from reliafit.data._spans import complement, inside, joined, keep_spans, locate, search_within
from reliafit.simulation.spec import merge_events

_NEAR, _MOST = 0.2, 0.7  # PM is regular if this share of its intervals is so near the median.
_OVERDUE = 1.5  # After so many intervals without one, a system has no regular PM.
_MOST_UNSEEN = 2000


class Practice(NamedTuple):
    """The usual time between PM of one kind, and whether it keeps to a schedule.

    `pattern` has typical intervals of irregular PM, as shares of the mean. `monthly` PM keeps to
    a day of the month. If the systems have their PM on the same dates, `last_date` is the latest.
    """

    interval: float
    regular: bool
    pattern: tuple[float, ...] = (1.0,)
    monthly: bool = False
    last_date: np.datetime64 | None = None


def pm_times(histories: Histories, kind: str) -> Ages:
    """Return the distinct ages at PM of one kind."""
    events = histories.events
    chosen = events.kind == histories.pm_kinds.index(kind) if kind in histories.pm_kinds else None
    rows = np.empty(0, int) if chosen is None else np.flatnonzero(chosen)
    system, time = owners(events.offsets)[rows], events.time[rows]
    distinct = ~repeats_previous(system, time)
    return Ages(group_offsets(system[distinct], len(histories)), time[distinct])


def _intervals(histories: Histories, pm: Ages) -> tuple[Ints, Floats]:
    """Return the system and the length of each interval that was seen whole."""
    system = pm.system
    window = locate(histories.windows, system, pm.time)
    whole = np.flatnonzero(window[1:] == window[:-1])
    return system[whole], np.diff(pm.time)[whole]


def tried_intervals(histories: Histories, kind: str) -> tuple[float, float]:
    """Return the range of the intervals of a kind of PM that a log has real experience of."""
    lengths = _intervals(histories, pm_times(histories, kind))[1]
    lengths = lengths if len(lengths) >= 3 else np.array([fleet_practice(histories)[kind].interval])
    return (1.0 - _NEAR / 2) * float(np.quantile(lengths, 0.05)), (1.0 + _NEAR / 2) * float(
        np.quantile(lengths, 0.95)
    )


def _schedules(group: Ints, lengths: Floats, n_groups: int) -> Floats:
    """Return the interval that most of a group's lengths keep to; NaN if there is none."""
    median = pd.Series(lengths).groupby(group).transform("median").to_numpy()
    near = np.abs(lengths - median) <= _NEAR * median
    n, n_near = np.bincount(group, None, n_groups), np.bincount(group, near, n_groups)
    regular = (n_near >= _MOST * n) & (n_near >= 2)
    return np.where(regular, np.bincount(group, lengths * near, n_groups), np.nan) / np.maximum(
        n_near, 1
    )


def fleet_practice(histories: Histories) -> dict[str, Practice]:
    """Return the practice for each kind of PM that was seen."""
    found, observed = {}, histories.windows.totals().sum()
    for kind in histories.pm_kinds:
        pm = pm_times(histories, kind)
        if not (n_seen := np.count_nonzero(pm.time >= histories.entry[pm.system])) or not observed:
            continue
        system, lengths = _intervals(histories, pm)
        from_new = (counts_of(pm.offsets) > 0) & (histories.entry == 0) & histories.age_known
        firsts = pm.time[pm.offsets[:-1][from_new]]
        # Under a schedule by age, the time to the first PM is an interval too.
        lengths = np.append(lengths, firsts[firsts > 0]) if len(lengths) < 3 else lengths
        interval = _schedules(np.zeros(len(lengths), int), lengths, 1)[0]
        own = _schedules(system, lengths[: len(system)], len(histories))
        if np.isnan(interval) and np.isfinite(own).sum() > 0.5 * np.sum(counts_of(pm.offsets) > 0):
            interval = np.nanmedian(own)
        regular = bool(np.isfinite(interval))
        found[kind] = (
            Practice(float(interval), True, (1.0,), *_by_calendar(histories, pm, interval))
            if regular
            else Practice(float(observed / n_seen), False, _pattern(lengths))
        )
    return found


def _pattern(lengths: Floats) -> tuple[float, ...]:
    """Return the mean interval of each quarter, in an order that keeps near the overall mean."""
    if len(lengths) < 8:
        return (1.0,)
    means = np.array([part.mean() for part in np.array_split(np.sort(lengths), 4)])
    return tuple((means / means.mean())[[2, 0, 3, 1]].tolist())


def _by_calendar(h: Histories, pm: Ages, interval: float) -> tuple[bool, np.datetime64 | None]:
    """Return whether regular PM keeps to a day of the month, and its last date if it is shared."""
    if h.calendar is None or len(pm.time) < 2:
        return False, None
    dates = h.calendar._replace(in_service=h.calendar.in_service[pm.system]).dates(pm.time)
    days, repeated = dates.astype("M8[D]"), np.diff(pm.system) == 0
    same_day = (np.diff(days - days.astype("M8[M]")) == np.timedelta64(0, "D"))[repeated]
    monthly = interval * h.calendar.step > np.timedelta64(27, "D") and same_day.any()
    started = np.unique(h.calendar.in_service[pm.system].astype("M8[D]"))
    shared = len(started) > 1 and 3 * len(np.unique(days)) <= len(days) / max(
        len(h) / len(started), 1.0
    )
    return bool(monthly and same_day.mean() >= _MOST), dates.max() if shared else None


@dataclass(frozen=True)
class LazyPractice:
    """The practice of a fleet, which is worked out only if it is needed."""

    histories: Histories

    @cached_property
    def by_kind(self) -> dict[str, Practice]:
        """The practice for each kind of PM that was seen."""
        return fleet_practice(self.histories)


def system_intervals(histories: Histories, pm: Ages, usual: Practice) -> tuple[Floats, Flags]:
    """Return each system's interval, infinite if it has no such PM; and whether it is regular."""
    own = _schedules(*_intervals(histories, pm), len(histories))
    n, observed = counts_of(pm.offsets), histories.windows.totals()
    if usual.regular:
        other = np.where((n == 0) & (observed > _OVERDUE * usual.interval), np.inf, usual.interval)
    else:
        own[n < 5] = np.nan  # A few random intervals are often alike.
        other = (observed + usual.interval) / (n + 1)
    return np.where(np.isnan(own), other, own), np.isfinite(own) | usual.regular


def lattice(spans: Spans, anchor: Floats, interval: Floats) -> tuple[Ints, Floats]:
    """Return the system and age of each point anchor + k interval inside each stretch."""
    with np.errstate(invalid="ignore"):
        last = np.ceil((spans.stop - anchor) / interval - 1e-9) - 1
        first = np.maximum(
            np.floor((spans.start - anchor) / interval + 1e-9) + 1, last - _MOST_UNSEEN
        )
    count = np.where(np.isfinite(interval), np.maximum(last - first + 1, 0), 0).astype(np.int64)
    offsets = offsets_from_counts(count)
    row = owners(offsets)
    steps = first[row] + np.arange(len(row)) - offsets[row]
    return spans.system[row], anchor[row] + steps * interval[row]


def with_unseen_pm(histories: Histories, practice: Mapping[str, Practice]) -> Histories:
    """Add PM at each system's usual intervals, before its entry and in its gaps.

    A stretch that has PM on record gets none. With unknown ages, the PM goes back far enough for
    a steady state, to times below 0.
    """
    if not practice:
        return histories
    kinds = tuple(dict.fromkeys([*histories.pm_kinds, *practice]))
    earliest = np.zeros(len(histories))
    if not histories.age_known:
        intervals = [each.interval for each in practice.values()]
        earliest -= max(30.0 * min(intervals), 5.0 * max(intervals))
    unseen = complement(None, earliest, histories.entry)
    unseen = unseen if histories.unobserved is None else joined(unseen, histories.unobserved)
    events, owner = histories.events, owners(histories.events.offsets)
    recorded = events.is_pm & (inside(unseen, owner, events.time) | (events.time < earliest[owner]))
    has_none = np.ones(len(unseen.start), bool)
    has_none[locate(unseen, owner[recorded], events.time[recorded])] = False
    unseen = keep_spans(unseen, has_none & (unseen.stop > unseen.start))
    found = {
        kind: _unseen_times(histories, unseen, pm_times(histories, kind), usual)
        for kind, usual in practice.items()
    }
    return with_pm(histories, found, kinds)


def with_pm(
    histories: Histories, by_kind: Mapping[str, tuple[Ints, Floats]], kinds: tuple[str, ...]
) -> Histories:
    """Return the records with more PM, given by its systems and ages, and with these kinds."""
    if not by_kind:
        return histories.replace(pm_kinds=kinds)
    parts = [
        (*found, np.full(len(found[0]), kinds.index(kind), np.int32))
        for kind, found in by_kind.items()
    ]
    system, time, codes = map(np.concatenate, zip(*parts, strict=True))
    order = time_order(system, time, codes)
    offsets, no_cause = group_offsets(system, len(histories)), np.full(len(time), -1, np.int32)
    added = Events(offsets, time[order], codes[order], no_cause)
    return histories.replace(merge_events(histories.events, added), pm_kinds=kinds)


def _unseen_times(h: Histories, unseen: Spans, pm: Ages, usual: Practice) -> tuple[Ints, Floats]:
    """Continue the PM of one kind into the stretches, from the nearest that was recorded."""
    (interval, regular), system = system_intervals(h, pm, usual), unseen.system
    interval, regular, some = interval[system], regular[system], counts_of(pm.offsets)[system] > 0
    row = search_within(pm.offsets, pm.time, system, unseen.start, "right") - 1
    anchor = np.append(pm.time, 0.0)[np.maximum(row, pm.offsets[system])]
    distance = np.maximum(anchor - unseen.stop, unseen.start - anchor)
    interval = np.where(some & regular & (distance > _OVERDUE * interval), np.inf, interval)
    # Without any on record, the last was a random time before entry, and the next after the end.
    room = np.where(np.isfinite(interval), interval - (h.end - h.entry)[system] * regular, 0.0)
    guess = h.entry[system] - uniforms(record_keys(h))[system] * np.maximum(room, 0.0)
    return lattice(unseen, np.where(some, anchor, guess), interval)
