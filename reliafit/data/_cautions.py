"""Signs that a dated log is other than it is taken for, where only its owner can tell."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from reliafit._arrays import owners
from reliafit.data._clock import DAY
from reliafit.data._events import follows_within
from reliafit.data._histories import Histories
from reliafit.data._labels import listing
from reliafit.data._late import sparse_start
from reliafit.data._problems import Options
from reliafit.data._timeline import clock_of, event_times, show_day, times_at

_BURST = 15 * 60e6
_NOTABLE_SHARE = 0.1
_IMPROBABLE = 10.0  # minus the log of a probability


class Assumption(NamedTuple):
    """A sentence for the report, and the reader's options that state the same or act on it.

    `likely` is false where the evidence is too weak to recommend those options.
    """

    text: str
    options: Options | None = None
    likely: bool = True


def cautions(h: Histories, options: Options) -> Iterator[Assumption]:
    """Yield what is taken as it stands, though an option might serve better."""
    if h.calendar is None or not h.n_failures.any():
        return
    if options.get("merge_within") is None:
        yield from _bursts(h)
    yield from _sparse_start(h)
    yield from _silences(h)


def _bursts(h: Histories) -> Iterator[Assumption]:
    clock, n = clock_of(h), int(h.n_failures.sum())
    whole_days = clock.resolution(event_times(h)) == DAY
    span = DAY / 2 if whole_days else _BURST
    n_close = int(follows_within(h.events, span / clock.step).sum())
    # Each system's own rate says how many would be that close by chance.
    rates = h.n_failures / np.maximum(h.exposure * clock.step, span)
    by_chance = np.sum(h.n_failures * -np.expm1(-rates * span))
    if n_close >= max(_NOTABLE_SHARE * n, 1.5 * by_chance, 3):
        when, within = ("on the same day as", "1d") if whole_days else ("within minutes of", "1h")
        yield Assumption(
            f"Every failure row is taken as a failure of its own, though {n_close:,} of the {n:,} "
            f"come {when} the system's previous one. If such a burst is one incident, merge it "
            f"with merge_within='{within}'.",
            {"merge_within": within},
            likely=n_close > n / 3,
        )


def _sparse_start(h: Histories) -> Iterator[Assumption]:
    times = event_times(h)[h.events.is_failure]
    if (start := sparse_start(times, times_at(h, h.entry), times_at(h, h.end))) is not None:
        yield Assumption(
            f"The log is taken as complete throughout, though only {np.sum(times < start):,} of "
            f"its {len(times):,} failures come before {show_day(start)}, when their rate leaps. If "
            f"it is complete only from then, say so with since='{show_day(start)}'.",
            {"since": show_day(start)},
        )


def _silences(h: Histories) -> Iterator[Assumption]:
    """Name the systems whose failures start late, or stop early, beyond all chance."""
    failed = h.events.is_failure
    system, ages = owners(h.events.offsets)[failed], h.events.time[failed]
    first, last = h.end.copy(), h.entry.copy()
    np.minimum.at(first, system, ages)
    np.maximum.at(last, system, ages)
    # Failures on one day are often one incident, so the days with a failure are counted.
    days = ~follows_within(h.events, DAY / clock_of(h).step)[failed]
    n, exposure = np.bincount(system[days], minlength=len(h)), np.maximum(h.exposure, 1e-300)
    for option, silence, what, why in (
        ("since", first - h.entry, "before their first", "the log covers each only from then"),
        ("until", h.end - last, "after their last", "they left service then"),
    ):
        # Under wear, a silence from new is no surprise.
        telling = (option == "until") | (h.entry > 0) | (not h.age_known)
        share = np.minimum(silence / exposure, 1 - 1e-9)
        silent = telling & (share > _NOTABLE_SHARE) & (-n * np.log1p(-share) > _IMPROBABLE)
        if silent.sum() >= _NOTABLE_SHARE * np.count_nonzero(n):
            remedy = f"{option}='system'" + ", or give the dates with retired=" * (
                option == "until"
            )
            yield Assumption(
                f"Systems are taken as observed while they have no rows, though {silent.sum():,} "
                f"are silent far too long {what} failure, such as {listing(h.ids[silent][:5])}. "
                f"If {why}, pass {remedy}.",
                {option: "system"},
                likely=silent.sum() > np.count_nonzero(n) / 2,
            )
