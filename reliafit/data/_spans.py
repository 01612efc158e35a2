"""Stretches of age within records: gaps in observation, downtime, and periods of counting."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from reliafit._arrays import Flags, Floats, Ints, counts_of, keep_rows, owners, take_groups
from reliafit.data._layout import group_offsets, owned, time_order


class Spans(NamedTuple):
    """Stretches (start, stop] of age, in order within each system.

    Attributes
    ----------
    offsets : ndarray of int64, shape (n_systems + 1,)
        System ``i`` owns the rows ``offsets[i]:offsets[i + 1]``.
    start, stop : ndarray of float64
        The ages at which each starts and stops.
    """

    offsets: Ints
    start: Floats
    stop: Floats

    @property
    def system(self) -> Ints:
        """The position of the system of each stretch."""
        return owners(self.offsets)

    def totals(self) -> Floats:
        """Return the total length of each system's stretches."""
        lengths = self.stop - self.start
        return np.bincount(self.system, lengths, len(self.offsets) - 1).astype(float)


def own_spans(spans: Any) -> Spans | None:
    """Return a read-only copy with the standard types; None if there are no stretches."""
    if spans is None or not len(spans[1]):
        return None
    return Spans(owned(spans[0], np.int64), owned(spans[1]), owned(spans[2]))


def spans_of(system: Ints, start: Floats, stop: Floats, n_systems: int) -> Spans:
    """Group stretches that come in any order."""
    order = time_order(system, start, stop)
    return Spans(group_offsets(system, n_systems), start[order], stop[order])


def take_spans(spans: Spans | None, systems: Ints) -> Spans | None:
    """Return the stretches of some systems."""
    if spans is None:
        return None
    offsets, rows = take_groups(spans.offsets, systems)
    return Spans(offsets, spans.start[rows], spans.stop[rows])


def keep_spans(spans: Spans, keep: Flags) -> Spans:
    """Return the flagged stretches."""
    return Spans(keep_rows(spans.offsets, keep), spans.start[keep], spans.stop[keep])


def clip_spans(spans: Spans | None, entry: Floats, end: Floats) -> Spans | None:
    """Return the parts that lie within each record and have a length."""
    if spans is None:
        return None
    low, high = entry[spans.system], end[spans.system]
    start, stop = np.clip(spans.start, low, high), np.clip(spans.stop, low, high)
    return keep_spans(Spans(spans.offsets, start, stop), stop > start)


def running_max(system: Ints, values: Floats) -> Floats:
    """Return the greatest value so far within each system."""
    return np.asarray(pd.Series(values).groupby(system).cummax(), float)


def joined(first: Spans, second: Spans) -> Spans:
    """Return the stretches of both."""
    system = np.append(first.system, second.system)
    start, stop = np.append(first.start, second.start), np.append(first.stop, second.stop)
    return spans_of(system, start, stop, len(first.offsets) - 1)


def union(first: Spans | None, second: Spans | None) -> Spans | None:
    """Return the stretches that lie in either, with those that overlap joined."""
    if first is None or second is None:
        return second if first is None else first
    both = joined(first, second)
    system, reached = both.system, running_max(both.system, both.stop)
    opens = (np.diff(system, prepend=-1) != 0) | (both.start > np.roll(reached, 1))
    return Spans(keep_rows(both.offsets, opens), both.start[opens], reached[np.roll(opens, -1)])


def complement(spans: Spans | None, entry: Floats, end: Floats) -> Spans:
    """Return the rest of each record: one stretch more than it has `spans`, perhaps empty."""
    if spans is None:
        return Spans(np.arange(len(end) + 1), entry, end)
    start = np.insert(spans.stop, spans.offsets[:-1], entry)
    stop = np.insert(spans.start, spans.offsets[1:], end)
    return Spans(spans.offsets + np.arange(len(end) + 1), start, stop)


def search_within(offsets: Ints, values: Floats, system: Ints, time: Floats, side: Any) -> Ints:
    """Do as `numpy.searchsorted` within each system's rows, and return rows of the whole."""
    # Complex numbers are ordered by their real part, then their imaginary part.
    keys, wanted = owners(offsets).astype(complex), system.astype(complex)
    keys.imag, wanted.imag = values, time
    return keys.searchsorted(wanted, side)


def locate(spans: Spans, system: Ints, time: Floats) -> Ints:
    """Return the first stretch of each system that reaches a time, or else its last."""
    row = search_within(spans.offsets, spans.stop, system, time, "left")
    return np.minimum(row, spans.offsets[system + 1] - 1)


def inside(spans: Spans | None, system: Ints, time: Floats) -> Flags:
    """Flag the times that lie strictly within a stretch of their system."""
    if spans is None or not len(spans.start):
        return np.zeros(len(time), bool)
    row = locate(spans, system, time)
    own = counts_of(spans.offsets)[system] > 0
    return own & (spans.start[row] < time) & (time < spans.stop[row])


def sums_before(offsets: Ints, values: Floats) -> Floats:
    """Return, for each row, the sum of the earlier values of its system."""
    previous = np.roll(values, 1)
    previous[offsets[:-1][counts_of(offsets) > 0]] = 0.0
    return np.asarray(pd.Series(previous).groupby(owners(offsets)).cumsum(), float)


def elapsed(spans: Spans, system: Ints, time: Floats) -> Floats:
    """Return how much of its system's stretches lies before each time. Each system has one."""
    row, lengths = locate(spans, system, time), spans.stop - spans.start
    part = np.clip(time - spans.start[row], 0.0, lengths[row])
    return sums_before(spans.offsets, lengths)[row] + part
