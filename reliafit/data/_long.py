"""Turns a log, with any register and PM table, into the arguments of `Histories`."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from reliafit._arrays import Floats, Ints, counts_of, offsets_from_counts, take_groups
from reliafit._warnings import collecting
from reliafit.data._attributes import Extras, fleet_attributes, split_extras
from reliafit.data._clock import Clock, as_instants, check_unit
from reliafit.data._columns import holds_years
from reliafit.data._covariates import claim_covariates, paths_by_age
from reliafit.data._dates import holds_dates, shown_day_first
from reliafit.data._doubts import cancelled_jobs, check_ages, check_rivals, check_systems
from reliafit.data._downtime import join_outages, outages, read_restorations
from reliafit.data._events import (
    describe_rows,
    merge_incidents,
    read_counts,
    sorted_events,
    with_pm,
)
from reliafit.data._grid import read_resolution
from reliafit.data._intervals import Intervals, read_intervals, warn_of_inversion
from reliafit.data._labels import as_text, listing, match, quote
from reliafit.data._late import could_open_late, opens_late
from reliafit.data._layout import Calendar, Events, select_paths, stopped_by_failure
from reliafit.data._limits import Limit, Scale, claim_limit, claim_retired, job_times
from reliafit.data._log import (
    AGE_COLUMN,
    PERIOD_COLUMN,
    RESOLUTION_COLUMN,
    STOP_COLUMN,
    Log,
    check_kinds_have_events,
    claim_log,
    note_absent_columns,
)
from reliafit.data._observation import Observation, Observer
from reliafit.data._options import LogOptions
from reliafit.data._pm_log import check_overlap, claim_pm_log, leave_out_repairs, read_pm_types
from reliafit.data._register import claim_register_key, identify_register, inherited_key, joint_ids
from reliafit.data._row_spans import RowSpans, whole_periods
from reliafit.data._service import UNKNOWN, claim_service, service_dates
from reliafit.data._spans import Spans, clip_spans, take_spans
from reliafit.data._table import Table
from reliafit.data._times import (
    complete_dates,
    holds_gaps,
    is_dated,
    read_ages,
    refuse_date_options,
)
from reliafit.data._where import apply_where
from reliafit.data._windows import read_starts_as_entries, read_windows
from reliafit.data._words import END, ENTRY


class LogParser:
    """One reading of a log. What it found stays on it, even after an error, for `inspect`."""

    log: Log
    clock: Clock
    extras: Extras
    has_entries: bool
    has_ends: bool
    row_times: Floats

    def __init__(
        self,
        table: Table,
        options: LogOptions,
        register: Table | None = None,
        pm: Table | None = None,
    ) -> None:
        self.table, self.options, self.register, self.pm_table = table, options, register, pm
        self.logs: list[Log] = []
        self.tables = [table] if register is None else [table, register]
        self.age_known = not (isinstance(options.in_service, str) and options.in_service == UNKNOWN)

    def parse(self) -> dict[str, Any]:
        """Return the constructor's arguments."""
        self._read_rows()
        log, options = self.log, self.options
        covariates = claim_covariates(self.table, options.time_covariates, "time_covariates")
        if covariates and "start" not in log.found:
            self.table.refuse("time_covariates= needs start/stop rows. Use sensors= otherwise.")
        limits, sources = self._claim_limits()
        since, until, retired = limits
        self._read_times([*sources, *(limit.source for limit in limits if limit.source)])
        self.row_times = job_times(log)
        self._check_columns()
        self._share_ids()
        origin = np.zeros(len(self.table.ids)) if self.age_known else None
        if self.clock.dated and self.age_known:
            origin = service_dates(log, self.register, sources, options.in_service, self.clock)
        intervals = read_intervals(log, covariates, self.clock) if "start" in log.found else None
        gaps = intervals.gaps if intervals else read_windows(log, self.clock)
        read_restorations(log, self.clock)
        if (column := log.found[PERIOD_COLUMN]) is not None:
            log.period_start = self.table.numbers(column)
        if log.looks_inverted and not options.event_map:
            warn_of_inversion(log)
        self.has_entries = gaps is not None or bool((log.types == ENTRY).any())
        self.has_ends = intervals is not None or bool((log.types == END).any())

        observer = Observer(Scale(self.logs, self.clock, origin), self.register, options.unmatched)
        seen = observer.observe(since, until, retired, intervals and intervals.entry)
        parts = self._assemble(seen, intervals, gaps)
        unstated = []
        if (
            self.clock.dated
            and options.until is None
            and not self.has_ends
            and not parts["retired"].all()
        ):
            unstated.append("until")
        if unstated and len(self.table.ids) > 1:  # one system's last row is the log's
            self.table.warn(
                "The log has dates but no end rows, so each system's record stops at its own last "
                "row. That drops the quiet time after it, and makes the fleet look worse. Say "
                "when the log ends with until=, as a date or 'log'; or confirm with until='system'."
            )
        if self.age_known and options.since is None and not self.has_entries:
            unstated += self._check_opening(parts, self.row_times.min())
        reading = [line for table in self._all_tables() for line in table.reading()]
        return parts | {
            "unstated": unstated,
            "reading": (*reading, *self.extras.odd_cells.values()),
        }

    def _all_tables(self) -> list[Table]:
        return self.tables if self.pm_table is None else [*self.tables, self.pm_table]

    def _read_rows(self) -> None:
        """Find the columns, apply `where`, and give each row its system and type."""
        options, register = self.options, self.register
        self.log = log = claim_log(self.table, options.columns, list(options.where or ()))
        self.logs = [log]
        check_kinds_have_events(log)
        key = log.found["system"]
        keyed = [(self.table, key)]
        if register is not None:
            if key is None:
                self.table.refuse("The log names no systems to look up. Name them with system=.")
            with collecting():
                ids = self.table.keys(key)[1]
            on = options.system_options.get("on", inherited_key(key))
            keyed.append((register, claim_register_key(register, on, ids)))
        if self.pm_table is not None:
            self.logs.append(claim_pm_log(self.pm_table, log, options.pm_options))
            keyed.append((self.pm_table, self.logs[1].found["system"]))
            apply_where(options.pm_options.get("where"), keyed[-1:])
        if register is not None:
            others = [keyed[1], keyed[0], *keyed[2:]]
            apply_where(options.system_options.get("where"), others, first_only=True)
        apply_where(options.where, keyed)
        log.read_types(options.event_map, options.unmatched)
        if register is not None:
            identify_register(*keyed[1])
        self.logs = [each for each in self.logs if len(each.table.frame)]
        for pm in self.logs[1:]:
            read_pm_types(pm, options.pm_options, options.unmatched)
        if log.found[AGE_COLUMN] is not None:
            self.age_known &= bool(self.table.numbers(log.found[AGE_COLUMN]).all())

    def _claim_limits(self) -> tuple[list[Limit], list[tuple[Table, Hashable]]]:
        options = self.options
        dated = is_dated(self.table, self.log.found["time"])
        self.clock = Clock(check_unit(options.unit or "days") if dated else None)
        sources = claim_service(options.in_service, self.tables) if dated and self.age_known else []
        if not dated and self.age_known and options.in_service not in ("in_service", None):
            refuse_date_options(self.log)
        retired = claim_retired(options.retired, self.tables, self.clock)
        limits = [claim_limit(n, getattr(options, n), self.tables) for n in ("since", "until")]
        return [*limits, retired], sources

    def _read_times(self, sources: list[tuple[Table, Hashable]]) -> None:
        options, clock = self.options, self.clock
        if not clock.dated:
            gaps = options.gaps if "start" not in self.log.found else False
            self.log.time = read_ages(self.log, gaps, options.unit)
        for pm in self.logs[1:]:
            if is_dated(pm.table, pm.found["time"]) != clock.dated:
                kinds = ("ages", "dates") if clock.dated else ("dates", "ages")
                pm.table.refuse(
                    f"Column {quote(pm.found['time'])} holds {kinds[0]}, but the log has "
                    f"{kinds[1]}. Name a column of {kinds[1]} with time=."
                )
        if not clock.dated:
            for pm in self.logs[1:]:
                gaps = options.pm_options.get("gaps") if "start" not in pm.found else False
                pm.time = read_ages(pm, gaps, options.unit)
            return
        if options.gaps:
            self.table.refuse(
                f"Column {quote(self.log.found['time'])} holds dates, which cannot be gaps. Leave "
                "out gaps=."
            )
        timed = [(log.table, log.found["time"]) for log in self.logs]
        timed += [
            (self.table, self.log.found[r]) for r in ("start", "restored") if self.log.found.get(r)
        ]
        self._settle_day_order([*timed, *sources])
        for log in self.logs:
            log.time = complete_dates(log.table, log.found["time"])
        read_starts_as_entries(self.log)

    def _settle_day_order(self, columns: list[tuple[Table, Hashable]]) -> None:
        """Let all the tables show the order of day and month, but for one that states its own."""
        tables = self._all_tables()
        for table in tables:
            table.dayfirst = getattr(self.options, table.scope or "", {}).get("dayfirst")
        shared = [
            (table, column)
            for table, column in columns
            if table.dayfirst is None
            and holds_dates(table.frame[column])
            and not holds_years(table.frame[column][:20])
        ]
        order = shown_day_first(shared, self.options.dayfirst) if shared else self.options.dayfirst
        for table in tables:
            table.dayfirst = order if table.dayfirst is None else table.dayfirst

    def _check_columns(self) -> None:
        log, options = self.log, self.options
        self.extras = split_extras(self.table, list(options.where or ()))
        varying = self.extras.varying
        for role in ("system", "time"):
            if role not in options.columns and "start" not in log.found:
                check_rivals(log, role, varying)
        doubted = check_systems(log, self.extras)
        note_absent_columns(log, varying)
        self.cancelled = cancelled_jobs(log)
        if self.cancelled:
            self.table.warn(self.cancelled[0])
        if not (
            doubted or self.clock.dated or "start" in log.found or holds_gaps(log, options.gaps)
        ):
            check_ages(log, options.gaps)

    def _share_ids(self) -> None:
        """Number the systems alike in the log and in the PM table."""
        tables = [log.table for log in self.logs]
        if self.register is None and len(tables) > 1:
            check_overlap(*tables)
        ids = joint_ids([*tables, *self.tables[1:]])
        for table in tables:
            if table.ids is not ids:
                table.system, table.ids = match(table.ids, ids)[table.system], ids

    def _assemble(
        self, seen: Observation, intervals: Intervals | None, gaps: Spans | None
    ) -> dict[str, Any]:
        log, clock, ids = self.log, self.clock, self.table.ids
        shifted = clock.dated or not self.age_known

        def ages(times: Floats, systems: Any = slice(None)) -> Floats:
            return (times - seen.origin[systems]) / clock.step if shifted else times

        for pm in self.logs[1:]:
            leave_out_repairs(pm, log)
        for each in self.logs if not self.age_known else ():
            each.leave_out(each.time < seen.entry[each.system], "left out as before the entry")
        copies, sizes = read_counts(log, self.options.max_count)
        rows = describe_rows(log, ages(log.time, log.system), copies)
        for pm in self.logs[1:]:
            added = describe_rows(pm, ages(pm.time, pm.system), read_counts(pm, 0)[0])
            rows = with_pm(rows, added)
        events = sorted_events(rows, len(ids))
        entry, end = np.minimum(ages(seen.entry), ages(seen.end)), ages(seen.end)
        spans = RowSpans(log, ages, len(ids))
        events, down = self._incidents(events, spans.downtime(copies), end)
        periods = spans.periods()
        if periods is not None:
            entry, end = whole_periods(periods, entry, end)
        unobserved = clip_spans(spans.in_ages(gaps), entry, end)
        stopped = stopped_by_failure(events, end, seen.ended) & ~seen.cut & (periods is None)
        if (column := log.found[STOP_COLUMN]) is not None:
            stopped[log.system[self.table.numbers(column) == 0]] = False

        index, labels = _final_systems(ids, seen.kept, sizes)
        if len(index) != len(ids):
            events = events._replace(offsets=offsets_from_counts(counts_of(events.offsets)[index]))
        calendar = Calendar(as_instants(seen.origin[index]), clock.unit) if clock.unit else None
        paths = intervals and intervals.paths
        if paths:
            paths = select_paths(paths, *take_groups(paths.offsets, index))
            if (bare := counts_of(paths.offsets) == 0).any():
                self.table.refuse(
                    f"System {listing(labels[bare])} has no start/stop row, and so no value for "
                    "time_covariates=. Give it a row, or leave it out with until='system'."
                )
            paths = paths_by_age(paths, seen.origin[index], clock.step) if shifted else paths
        whole = ids if len(index) == len(ids) else ids[index]
        return {
            "events": events,
            "ids": labels,
            "entry": entry[index],
            "end": end[index],
            "failure_stopped": stopped[index],
            "retired": seen.retired[index],
            "causes": rows.causes,
            "pm_kinds": rows.pm_kinds,
            "paths": paths,
            "attributes": fleet_attributes(self.extras, self.register, whole),
            "ignored_columns": self.extras.varying,
            "calendar": calendar,
            "age_known": self.age_known,
            "dayfirst": self.table.dayfirst,
            "unobserved": take_spans(unobserved, index),
            "downtime": take_spans(down, index),
            "periods": take_spans(periods, index),
            "resolution": None
            if periods
            else read_resolution(self._resolution(), events, calendar),
        }

    def _resolution(self) -> Any:
        if self.options.resolution is None and (column := self.log.found[RESOLUTION_COLUMN]):
            return float(self.table.numbers(column).max())
        return self.options.resolution

    def _incidents(
        self, events: Events, down: Spans | None, end: Floats
    ) -> tuple[Events, Spans | None]:
        """Join the failures that are one incident, and return the incidents' downtime."""
        if (within := self.options.merge_within) is not None:
            events, n_merged = merge_incidents(events, self.clock.span(within, "merge_within"))
            self.table.count("row", "merged into an earlier failure (merge_within=)", n_merged)
        if down is None:
            return events, None
        events, n_joined = join_outages(events, down)
        self.table.count("row", "merged into an earlier failure, as the system was down", n_joined)
        return events, outages(events, down, end)

    def _check_opening(self, parts: dict[str, Any], first_row: float) -> list[str]:
        events, calendar, opening = parts["events"], parts["calendar"], first_row
        if calendar is not None:
            opening = (as_instants(first_row) - calendar.in_service) / calendar.step
        elif not could_open_late(len(events.time), opening, parts["end"]):
            return []
        if not opens_late(
            events.time[events.is_failure], opening, parts["end"], dated=self.clock.dated
        ):
            return []
        self.table.warn(
            f"The log seems to open late: its first row is at {self.clock.show(first_row)}, long "
            "after the systems entered service. It was read as if they never failed before then, "
            "which passes for steep wear. Say when the log is complete from with since=, as a "
            "date, an age or 'log'; or confirm with since=0."
        )
        return ["since"]


def _final_systems(ids: Any, kept: Any, sizes: Ints | None) -> tuple[Ints, Any]:
    """Return the position and the id of each system that is kept. A group becomes its members."""
    if sizes is None:
        return np.flatnonzero(kept), ids if kept.all() else ids[kept]
    index = np.repeat(np.arange(len(ids)), sizes * kept)
    number = pd.Series(index).groupby(index).cumcount().to_numpy() + 1
    labels = as_text(ids)[index]
    return index, np.where(sizes[index] > 1, labels + "#" + as_text(number), labels)


def parse_long(table: Table, **options: Any) -> dict[str, Any]:
    """Return the constructor's arguments for one table."""
    return LogParser(table, LogOptions.of(options)).parse()
