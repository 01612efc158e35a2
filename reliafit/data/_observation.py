"""Decides when each system was observed, and which rows and systems fall outside that."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from reliafit._arrays import Flags, Floats
from reliafit.data._clock import DAY, Clock
from reliafit.data._labels import listing
from reliafit.data._limits import LOG, SYSTEM, Limit, Scale, limit_times, row_extremes
from reliafit.data._log import IGNORED, Log
from reliafit.data._matching import Matcher
from reliafit.data._table import Table
from reliafit.data._words import END, ENTRY, FAIL, IGNORE, IN_SERVICE, RETIRED

_INVERTED = (
    " If the 0/1 flags are inverted, swap them with event_map={0: 'failure', 1: 'end'}, or the "
    "reverse."
)


@dataclass
class Observation:
    """For each system, on the log's clock: its time of age 0, and when it was observed.

    `ended` flags the ends that a row or a retirement gave, and `cut` those that `until` set.
    """

    origin: Floats
    entry: Floats
    end: Floats
    ended: Flags
    cut: Flags
    retired: Flags
    kept: Flags


def _boundary(log: Log, kinds: tuple[int, ...], name: str, clock: Clock, hint: str = "") -> Floats:
    """Return the one time at which each system has a row of these kinds; NaN if it has none."""
    rows = np.flatnonzero(np.logical_or.reduce([log.types == kind for kind in kinds]))
    boundary = np.full(len(log.table.ids), np.nan)
    boundary[log.system[rows]] = log.time[rows]
    if (differs := log.time[rows] != boundary[log.system[rows]]).any():
        different = np.zeros(len(log.time), bool)
        different[rows] = differs
        log.table.reject(
            different,
            lambda row: (
                f"there are two different {name}, at {clock.show(log.time[row])} and "
                f"{clock.show(boundary[log.system[row]])}. Keep one per system, or give each "
                f"window of observation an entry and an end.{hint}"
            ),
        )
    return boundary


def _end_rows(log: Log, clock: Clock) -> Floats:
    hint = _INVERTED * log.has_flags
    end = _boundary(log, (END,), "ends", clock, hint)
    if log.has_flags:
        is_end = log.types == END
        several = np.bincount(log.system[is_end], minlength=len(end)) > 1
        log.table.reject(several[log.system] & is_end, f"there are several ends. Keep one.{hint}")
    return end


class Observer:
    """Applies the limits of observation to the logs, whose rows it leaves out as it goes."""

    def __init__(self, scale: Scale, register: Table | None, unmatched: str) -> None:
        self.scale, self.register = scale, register
        self.matcher = Matcher(scale, register, unmatched)
        self.logs, self.clock, self.log = scale.logs, scale.clock, scale.logs[0]
        self.kept = np.ones(len(self.log.table.ids), bool)

    def observe(self, since: Limit, until: Limit, retired: Limit, starts: Any) -> Observation:
        """Return the observation. `starts` holds each system's first start, for start/stop rows."""
        log, clock, origin = self.log, self.clock, self.scale.origin
        entries = (ENTRY,) if origin is not None else (ENTRY, IN_SERVICE)
        entered = _boundary(log, entries, "entries", clock) if starts is None else starts
        end_row, last_row = _end_rows(log, clock), None
        if until.given or np.isnan(end_row).any():
            last_row = row_extremes(self.logs, latest=True)
            if log.restored is not None:  # A system was watched for as long as its repair took.
                done = np.isfinite(log.restored)
                np.fmax.at(last_row, log.system[done], log.restored[done])
        if starts is not None and str(since.value) in (LOG, SYSTEM):
            # The time of such a row is its stop, but it was observed from its start.
            opens = starts if since.value == SYSTEM else np.full(len(starts), np.nanmin(starts))
        else:
            opens = limit_times(since, self.scale)[0]
        if origin is None and clock.dated and np.isnan(np.fmax(opens, entered)).any():
            first = limit_times(Limit("since", LOG), self.scale)[0]
            opens = np.where(np.isnan(np.fmax(opens, entered)), first, opens)
        closes, last = limit_times(until, self.scale)
        leaves = self._retirements(retired)
        if last_row is not None:
            self._keep_unfailed(since, until, np.isnan(last_row))
            if since.given or until.given:
                closes = self._fill_until(until, closes, np.fmin(end_row, leaves), last_row)
        self._leave_out_rows(opens, last)
        listed, undated = self.matcher.match(leaves, self.kept)
        self.kept &= listed
        self._drop_systems(undated, "left out for having no in-service date")

        declared = np.fmin(end_row, leaves)
        end = np.fmin(declared, closes)
        if last_row is not None:
            end = np.where(np.isnan(end), last_row, end)
        entry = np.fmax(np.fmax(opens, entered), 0.0 if not clock.dated else np.nan)
        entry = entry if origin is None else np.fmax(entry, origin)
        self._leave_out_systems(entry, end, opens, closes)
        self._check_rows(entered, end_row)
        cut = (closes <= end) & ~(declared <= end) & (until.value != SYSTEM)
        return Observation(
            entry if origin is None else origin,
            entry,
            end,
            declared <= end,
            cut,
            leaves <= np.fmin(end, last),
            self.kept,
        )

    def _retirements(self, retired: Limit) -> Floats:
        """Return when each system left service. A date is no earlier than its own day's jobs."""
        leaves = limit_times(retired, self.scale)[0]
        if retired.source is not None and self.scale.origin is not None:
            self._check_retirements(retired.source[0], leaves <= self.scale.origin)
        if (self.log.types == RETIRED).any():
            leaves = np.fmin(leaves, _boundary(self.log, (RETIRED,), "retirements", self.clock))
        if self.clock.dated and (whole := leaves % DAY == 0).any():
            day = np.where(whole, leaves, np.nan)
            leaves = leaves.copy()
            for log in self.logs:
                since_midnight = log.time - day[log.system]
                rows = (since_midnight > 0) & (since_midnight < DAY) & log.jobs
                np.maximum.at(leaves, log.system[rows], log.time[rows])
        return leaves

    def _check_retirements(self, table: Table, too_early: Flags) -> None:
        if too_early.any():
            table.warn(
                f"System {listing(self.log.table.ids[too_early])} is retired no later than it "
                "enters service, so it was never at risk. If that value only stands for 'not "
                "retired', leave its cell blank."
            )

    def _drop_systems(self, systems: Flags, reason: str) -> None:
        systems = systems & self.kept
        if systems.any():
            (self.register or self.log.table).count("system", reason, int(systems.sum()))
            self.kept = self.kept & ~systems

    def _keep_unfailed(self, since: Limit, until: Limit, rowless: Flags) -> None:
        """Leave out the register's systems without a row, unless the log's period is known."""
        if self.register is None or not rowless.any():
            return
        if not (since.given or until.given):
            self.register.warn(
                f"System {listing(self.log.table.ids[rowless])} has no row in the log, and was "
                "left out. If it ran without failing, say when the log ends with until=, or give "
                "it an end row: without it the fleet looks worse."
            )
        elif SYSTEM not in (str(since.value), str(until.value)):
            return
        self._drop_systems(rowless, "left out for having no row in the log")

    def _fill_until(
        self, until: Limit, closes: Floats, declared: Floats, last_row: Floats
    ) -> Floats:
        """Close with the log where a column leaves `until` blank, or a system has no row at all."""
        unset = np.isnan(closes) & np.isnan(declared) & self.kept
        if not self.clock.dated:
            if (unset := unset & np.isnan(last_row)).any():
                (self.register or self.log.table).refuse(
                    f"System {listing(self.log.table.ids[unset])} has no row in the log, so its "
                    "last age is not known. Give it with until=, as an age or a column of ages."
                )
            return closes
        unset &= until.given | np.isnan(last_row)
        if not unset.any():
            return closes
        return np.where(unset, limit_times(Limit("until", LOG), self.scale)[0], closes)

    def _leave_out_rows(self, opens: Floats, last: Floats) -> None:
        for log in self.logs:
            log.leave_out(log.types == IGNORE, IGNORED)
            for limit, outside, reason in (
                (opens, np.less, "left out as before the log opens (since=)"),
                (last, np.greater, "left out as after the log closes (until=)"),
            ):
                if not np.isnan(limit).all():
                    log.leave_out(log.jobs & outside(log.time, limit[log.system]), reason)

    def _leave_out_systems(self, entry: Floats, end: Floats, opens: Floats, closes: Floats) -> None:
        busy = np.zeros(len(end), bool)
        empty = ~(end > entry) & self.kept
        for log in self.logs if empty.any() else ():
            busy[log.system[log.jobs]] = True
        empty &= ~busy
        if (closes < opens)[self.kept].all():
            self.log.table.refuse("The log closes before it opens. Check since= and until=.")
        # A new system has a record of no length at age 0, and belongs to the fleet.
        opens_late = self.clock.dated | (opens > 0)
        self._drop_systems(
            empty & opens_late & (end <= opens), "left out as gone before the log opens"
        )
        self._drop_systems(empty & (closes <= entry), "left out as new after the log closes")
        self._drop_systems(np.isnan(end), "left out for having no row that counts")
        if self.scale.origin is not None:
            self._drop_systems(end < self.scale.origin, "left out as never in service")
        for log in self.logs if not self.kept.all() else ():
            log.leave_out(~self.kept[log.system] & ~log.jobs, None)
            log.leave_out(~self.kept[log.system], "left out with their system")
        if not self.kept.any():
            self.log.table.refuse("No system is left. Check since=, until= and where=.")

    def _check_rows(self, entered: Floats, end_row: Floats) -> None:
        show, hint = self.clock.show, _INVERTED * self.log.has_flags
        for log in self.logs[1:]:
            late = log.time > end_row[log.system]
            log.leave_out(late, "left out as after their system's record ends")
        log = self.log
        log.table.reject(
            (log.time > end_row[log.system]) & (log.types != RETIRED),
            lambda row: (
                f"the event at {show(log.time[row])} is after the end of observation at "
                f"{show(end_row[log.system[row]])}. Correct one of the two; times are "
                f"cumulative ages.{hint}"
            ),
        )
        if not np.isnan(entered).all():
            log.table.reject(
                (log.types == FAIL) & (log.time < entered[log.system]),
                lambda row: (
                    f"the failure at {show(log.time[row])} is before the entry at "
                    f"{show(entered[log.system[row]])}. Move the entry earlier, or remove the "
                    "failure."
                ),
            )
