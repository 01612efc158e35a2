"""What `analyze` assumes about a log, where the library alone would warn or refuse."""

import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from reliafit._arrays import owners
from reliafit._warnings import collecting, warn
from reliafit.data._cautions import Assumption, cautions
from reliafit.data._clock import DAY, Clock
from reliafit.data._grid import read_resolution
from reliafit.data._histories import Histories
from reliafit.data._intervals import swapped_flags
from reliafit.data._labels import listing, quote
from reliafit.data._long import LogParser
from reliafit.data._problems import Options, ReadingError, counted, with_options
from reliafit.data._rounding import describe_step
from reliafit.data._service import UNKNOWN, NoServiceDates
from reliafit.data._sources import Sources
from reliafit.data._timeline import ages_at, clock_of, event_times, show_day, times_at

_RETIRED_SHARE, _RETIRED_AT_MOST = 0.05, 365 * DAY  # of the log's span
_QUIET_GAPS = 3.0
_NOTABLE_STEP = 0.01  # of the mean time between failures


def read_with_assumptions(
    log: Histories | str | os.PathLike[str], **options: Any
) -> tuple[Histories, list[str]]:
    """Return the histories as a careful analyst would take them, and a sentence per assumption."""
    if isinstance(log, Histories):
        histories, made = _assume_limits(log)
        if log.resolution is None and log.periods is None:
            histories = histories.replace(
                resolution=read_resolution("auto", log.events, log.calendar)
            )
    else:
        histories, made = _read_assuming(Sources(log), {"resolution": "auto"} | options)
    for step in (_note_rounding, _assume_retirements, _move_failures_at_zero):
        histories, more = step(histories)
        made += more
    return histories, [assumption.text for assumption in [*made, *cautions(histories, options)]]


def _read_assuming(sources: Sources, options: Options) -> tuple[Histories, list[Assumption]]:
    """Read a log again and again, each time with one more option that it turned out to need."""
    made: list[Assumption] = []
    while True:
        with collecting() as raised:
            try:
                histories = sources.read(options)
            except ReadingError as error:
                if not isinstance(error.remedy, NoServiceDates):
                    raise
                assumption: Assumption | None = _unknown_ages(error.remedy["in_service"])
            else:
                assert sources.parser is not None
                assumption = next_assumption(sources.parser, histories, options)
        if assumption is None:
            break
        made.append(assumption)
        options = with_options(options, assumption.options or {})
    for category, message in raised:
        warn(message, category)
    assert sources.parser is not None
    return histories, [*made, *opening_assumption(sources.parser, histories, options)]


def next_assumption(parser: LogParser, histories: Histories, options: Options) -> Assumption | None:
    """Return an assumption that the log needs, beyond the options with which it was read."""
    log = parser.log
    if log.looks_inverted and log.is_guessed("event") and not options.get("event_map"):
        return Assumption(
            f"By its name, column {quote(log.found['event'])} would put an end in the rows that "
            "more rows follow, so its 0/1 flags look inverted. They are read as "
            f"event_map={swapped_flags(log)}.",
            {"event_map": swapped_flags(log)},
        )
    if "until" in histories.unstated:
        return _closing(parser.row_times.max())
    return _late(parser.clock, parser.row_times.min()) if "since" in histories.unstated else None


def opening_assumption(
    parser: LogParser, histories: Histories, options: Options
) -> Iterator[Assumption]:
    """Yield when a dated log of unknown ages is taken to open, if nothing says."""
    stated = options.get("since") is not None or parser.has_entries
    if parser.clock.dated and not (histories.age_known or stated):
        yield Assumption(
            f"The log is taken as complete from its first date, {show_day(parser.row_times.min())}"
            ", and every system as in service by then. Change that with since=.",
            {"since": "log"},
        )


def _unknown_ages(likely: Any) -> Assumption:
    example = "" if likely == UNKNOWN else quote(likely)
    return Assumption(
        "The log gives no in-service dates, so the systems' ages are taken as unknown. Give the "
        f"dates with in_service={example}, or in a register with systems=.",
        {"in_service": UNKNOWN},
    )


def _closing(last: float) -> Assumption:
    return Assumption(
        "The log has no end rows, so every system that was not retired is taken as observed until "
        f"the log's last date, {show_day(last)}. Change that with until=.",
        {"until": "log"},
    )


def _late(clock: Clock, first: float) -> Assumption:
    when = f"date, {show_day(first)}" if clock.dated else f"row, at age {first:.6g}"
    return Assumption(
        "The log opens long after the systems entered service. It is taken as complete from its "
        f"first {when}, and what happened before as unknown. Change that with since=.",
        {"since": "log"},
    )


def _assume_limits(h: Histories) -> tuple[Histories, list[Assumption]]:
    """Do to histories that were read already what ``until="log"`` and ``since="log"`` would."""
    made, clock = [], clock_of(h)
    times = event_times(h)
    if "until" in h.unstated and h.calendar is not None:
        rows = np.append(times, times_at(h, h.end)[~h.retired])
        end = np.where(h.retired, h.end, np.maximum(ages_at(h, clock.closing(rows)), h.end))
        h = h.replace(end=end, failure_stopped=h.failure_stopped & h.retired)
        made.append(_closing(rows.max()))
    if "since" in h.unstated and len(times):
        h = h.replace(entry=np.clip(ages_at(h, clock.opening(times.min(), times)), h.entry, h.end))
        made.append(_late(clock, times.min()))
    return h.replace(unstated=()) if made else h, made


def _note_rounding(h: Histories) -> tuple[Histories, list[Assumption]]:
    if h.periods is not None:
        return h.replace(resolution=None), []
    if not h.resolution or h.resolution * h.n_failures.sum() < _NOTABLE_STEP * h.exposure.sum():
        return h, []
    text = (
        f"The times are taken as rounded to {describe_step(h, h.resolution)}, and each failure as "
        "having come at any moment within its step. To take them as exact, give resolution=0."
    )
    return h, [Assumption(text)]


def _assume_retirements(h: Histories) -> tuple[Histories, list[Assumption]]:
    if h.calendar is None or h.retired.all():
        return h, []
    ends, starts = times_at(h, h.end), times_at(h, h.entry)
    last = ends.max()
    tolerance = max(min(_RETIRED_SHARE * (last - starts.min()), _RETIRED_AT_MOST), DAY)
    if np.count_nonzero(ends >= last - DAY) < 2 and h.n_failures.any():
        # With no common end, a record may stop at its last row, and the system run on quietly.
        tolerance = max(tolerance, _QUIET_GAPS * np.sum(ends - starts) / h.n_failures.sum())
    days = np.ceil(tolerance / DAY)
    if not (early := (ends < last - days * DAY) & ~h.retired).any():
        return h, []
    text = (
        f"A record that ends more than {counted(int(days), 'day')} before the log does is taken as "
        f"that of a retired system, which has no forecast: {listing(h.ids[early], 5)} "
        f"({early.sum():,} in all). Say which are retired with retired=, or when the records end "
        "with until=."
    )
    return h.replace(retired=h.retired | early), [Assumption(text)]


def _move_failures_at_zero(h: Histories) -> tuple[Histories, list[Assumption]]:
    events, clock = h.events, clock_of(h)
    if not (at_zero := (events.time == 0) & events.is_failure).any():
        return h, []
    system = owners(events.offsets)
    text = (
        f"Failures at age 0 ({at_zero.sum():,} in all) are taken to have come within the first "
        "step of the log's clock. If the systems ran before that, give their real start with "
        "in_service=."
    )
    if h.resolution and h.end[system[at_zero]].all():  # Models spread these like any other.
        return h, [Assumption(text)]
    rows = np.append(event_times(h), times_at(h, h.end))
    shift = clock.resolution(rows) / 2 / clock.step
    # A PM at age 0 stays after the failure that it follows.
    moved = (events.time == 0) & np.isin(system, system[at_zero])
    end = np.where(np.isin(np.arange(len(h)), system[at_zero]), np.maximum(h.end, shift), h.end)
    events = events._replace(time=np.where(moved, shift, events.time))
    if (down := h.downtime) is not None:
        down = down._replace(
            start=np.where(down.start == 0, shift, down.start), stop=np.maximum(down.stop, shift)
        )
    return h.replace(events, end=end, downtime=down), [Assumption(text)]
