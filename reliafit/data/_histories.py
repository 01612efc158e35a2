"""The event histories of a fleet of repairable systems."""

import datetime as dt
import os
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, Self, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from reliafit._arrays import Flags, Floats, keep_rows, owners
from reliafit.data._clock import DAY, as_instants, option_date
from reliafit.data._covariates import Fill, merge_paths, parse_paths, truncate_paths
from reliafit.data._downtime import failure_rows
from reliafit.data._events import MAX_COUNT
from reliafit.data._files import open_table, write_csv
from reliafit.data._frames import aligned, csv_frame, long_frame, paths_frame
from reliafit.data._labels import by_id
from reliafit.data._layout import select_events
from reliafit.data._lists import parse_lists, per_system
from reliafit.data._log import header_names
from reliafit.data._long import parse_long
from reliafit.data._record import SystemRecord
from reliafit.data._spans import clip_spans, keep_spans
from reliafit.data._store import HistoryStore
from reliafit.data._table import Table
from reliafit.exceptions import DataError


class Histories(HistoryStore):
    """Immutable event histories, in which one sample is one system.

    Build them with `from_frame`, `from_times`, `from_gaps`, `from_intervals`, `from_counts` or
    `read_histories`, which check the data. The constructor is for simulators: it copies its
    arguments and checks nothing. Each of its parameters is also a read-only attribute.

    Parameters
    ----------
    events : Events
        Failures and preventive maintenances (PM).
    end : float or array-like of shape (n_systems,)
        Age at which observation stops. It may equal `entry`.
    entry : float or array-like of shape (n_systems,), default 0
        Age at which observation starts.
    failure_stopped : bool or array-like of shape (n_systems,), optional
        Whether observation stopped because of the last failure. By default, true where a
        record ends on a failure at an age at which no other system ends.
    ids : array-like of shape (n_systems,), default 0..n-1
        Integer or text labels.
    causes, pm_kinds : sequence of str
        The labels that ``events.cause`` and ``events.kind`` index.
    paths : CovariatePaths, optional
        Time-dependent covariates.
    attributes : DataFrame, optional
        One row per system, taken by position.
    ignored_columns : sequence of str
        Columns of the source table that were not kept because they vary within a system.
    calendar : Calendar, optional
        The in-service dates and the unit of the ages, if the log had dates.
    reading : sequence of str
        How each source table was read, with the rows that were left out or merged.
    retired : bool or array-like of shape (n_systems,), default False
        Whether the system left service at `end`. A retired system has no future.
    age_known : bool, default True
        If false, the times count from each system's entry, and not from when it was new.
    unstated : sequence of {"since", "until"}
        The limits of observation that the log seems to need, and that nothing gave. `analyze`
        assumes these.
    dayfirst : bool, optional
        Whether the log wrote the day before the month. Dates of sensors follow it, unless they
        show an order of their own.
    unobserved : Spans, optional
        The gaps between a system's windows of observation.
    downtime : Spans, optional
        The stretch from a failure until its system ran again. It stops at infinity if the system
        was still down when its record ended.
    periods : Spans, optional
        The periods in which failures were only counted. Each failure stands at its period's stop.
    resolution : float, optional
        The step to which the times of failures were rounded.
    is_spread : bool, default False
        Whether such failures have been spread over their steps or periods, as models do.

    Attributes
    ----------
    exposure : ndarray of shape (n_systems,)
        The time for which each system was observed and at risk.
    windows, at_risk : Spans
        The stretches in which each system was observed; and observed and running.
    n_failures : ndarray of shape (n_systems,)
        Number of failures of each system.

    See Also
    --------
    read_histories : Reads them from a file.

    Examples
    --------
    >>> Histories.from_times([[3.0, 7.5], []], end=10)
    Histories(2 systems, 2 failures, ages 0 to 10)
    """

    @classmethod
    def from_frame(
        cls,
        df: Any,
        *,
        system: Hashable | list[Hashable] = "system",
        time: Hashable = "time",
        event: Hashable = "event",
        cause: Hashable = "cause",
        kind: Hashable = "kind",
        cost: Hashable = "cost",
        count: Hashable = "count",
        event_map: Mapping[Any, str] | None = None,
        max_count: int = MAX_COUNT,
        gaps: bool | None = None,
        in_service: Any = "in_service",
        unit: str | None = None,
        dayfirst: bool | None = None,
        since: Any = None,
        until: Any = None,
        retired: Hashable = "retired",
        where: Mapping[Hashable, Any] | None = None,
        merge_within: Any = None,
        unmatched: str = "error",
        restored: Hashable = None,
        downtime: Hashable = None,
        resolution: Any = None,
    ) -> Self:
        """Build histories from a table with a row per event, in any order.

        A column is found by its default name, by a usual synonym, or by its words and content.
        Every column but `time` may be absent, and None leaves it unused.

        Parameters
        ----------
        df : pandas or polars DataFrame
            The log. Extra columns that are constant per system become `attributes`.
        system : str, list of str or None
            Column of system ids, or several that together are the id. Without one, there is one
            system.
        time : str
            Column of cumulative ages, gaps or dates.
        event : str or None
            Column of ``failure``, ``pm``, ``end``, ``entry``, ``retired`` and ``restored``, or of
            1 (failure) and 0 (end), the reverse under a name such as ``censored``. Without one,
            all rows are failures. Several entries and ends give several windows of observation.
        cause, kind, cost, count : str or None
            Columns of failure modes, PM types, costs, and numbers of tied failures.
        event_map : dict, optional
            Meaning of other event words, such as ``{"overhaul": "pm", "*": "ignore"}``. A key may
            hold ``*`` for any text; ``"*"`` alone is every other word, and ``""`` a blank cell.
        max_count : int, default 10,000,000
            Most failures that `count` may add beyond one per row, over the whole table.
        gaps : bool, optional
            Whether `time` holds the times between a system's rows, in their order. By default
            it does if it is named so, as ``TBF`` is.
        in_service : str or date, optional
            For dates: the column with each system's date of age 0, or one date for all. Rows
            with the event ``in service`` serve too. With ``"unknown"``, time counts from each
            system's entry.
        unit : {"seconds", "minutes", "hours", "days", "weeks", "months", "years"}, optional
            The unit of ages made from dates; days by default.
        dayfirst : bool, optional
            Whether 01/02/2024 is in February. It is needed where the dates do not show it.
        since, until : date, float or str, optional
            When the log is complete from, and to: a date, which includes its whole day; an age; a
            column; ``"log"`` for the table's first or last row; or ``"system"`` for each system's
            own. Rows outside are left out.
        retired : str or None
            Column of the dates or ages at which systems left service.
        where : dict, optional
            Keep only the rows with one of these values, as in ``{"Status": ["Done"]}``.
        merge_within : str or float, optional
            A failure less than this after its system's previous failure row joins that incident:
            ``"1h"`` for dates, or a number in the unit of the ages.
        unmatched : {"error", "drop"}, default "error"
            What to do with rows that match no system in service at their time, and with systems
            that have no in-service date.
        restored, downtime : str, optional
            The column that says when a failed system ran again, or for how long it was down: in
            the unit that the column's name gives, or else in that of the ages. A failure that is
            logged while its system is down joins that incident.
        resolution : float, str or "auto", optional
            The step to which times were rounded, such as ``1`` or ``"1d"``. ``"auto"`` takes the
            step of the grid that the failures lie on. By default the times are exact.

        Returns
        -------
        Histories
            The systems, in natural order of their ids.

        Raises
        ------
        DataError
            If a row is invalid. The message names its index label and its system.
        """
        options: dict[str, Any] = {"system": system, "time": time, "event": event, "cause": cause}
        options |= {"kind": kind, "cost": cost, "count": count, "max_count": max_count}
        options |= {"event_map": event_map, "gaps": gaps, "unit": unit, "dayfirst": dayfirst}
        options |= {"in_service": in_service, "since": since, "until": until, "retired": retired}
        options |= {"where": where, "merge_within": merge_within, "unmatched": unmatched}
        options |= {"restored": restored, "downtime": downtime, "resolution": resolution}
        return cls(**parse_long(Table(df), **options))

    @classmethod
    def from_times(cls, times: Any, end: ArrayLike | None = None) -> Self:
        """Build histories from the ages at failure.

        Parameters
        ----------
        times : list of array-like, or array-like
            A list per system, or one flat list for one system.
        end : float or array-like of shape (n_systems,), optional
            Age at which observation stops; where it is None or NaN, at the last failure.

        Returns
        -------
        Histories
            The systems in the order given, with ids 0..n-1.
        """
        return cls(**parse_lists(times, end, gaps=False))

    @classmethod
    def from_gaps(cls, gaps: Any, end: ArrayLike | None = None) -> Self:
        """Build histories from the times between failures.

        Parameters
        ----------
        gaps : list of array-like, or array-like
            A list per system, or one flat list for one system. The first gap starts at age 0.
        end : float or array-like of shape (n_systems,), optional
            As in `from_times`: a cumulative age, not a last gap.

        Returns
        -------
        Histories
            The systems in the order given, with ids 0..n-1.
        """
        return cls(**parse_lists(gaps, end, gaps=True))

    @classmethod
    def from_intervals(
        cls,
        df: Any,
        *,
        system: Hashable = "system",
        start: Hashable = "start",
        stop: Hashable = "stop",
        event: Hashable = "event",
        covariates: Sequence[Hashable] = (),
        cause: Hashable = "cause",
        kind: Hashable = "kind",
        cost: Hashable = "cost",
        event_map: Mapping[Any, str] | None = None,
        resolution: Any = None,
    ) -> Self:
        """Build histories from start/stop rows, as in R's survival package.

        Parameters
        ----------
        df : pandas or polars DataFrame
            A row per interval (start, stop]. A hole between two was not observed.
        system, start, stop : str
            Columns of ids and ages. A system's first start is its entry.
        event : str
            Column that says what happened at the stop: 1 or ``failure``, ``pm``, or 0 for nothing.
        covariates : sequence of str
            Columns that become time-dependent covariates.
        cause, kind, cost, event_map, resolution
            As in `from_frame`.

        Returns
        -------
        Histories
            The systems, in natural order of their ids.
        """
        table = Table(df)
        for role, name in ("system", system), ("event", event):
            if not isinstance(name, list):
                table.copy().claim(role, name, required=name is not None or role == "event")
        options: dict[str, Any] = {"system": system, "start": start, "stop": stop, "event": event}
        options |= {"cause": cause, "kind": kind, "cost": cost, "count": None, "retired": None}
        options |= {"event_map": event_map, "resolution": resolution}
        return cls(**parse_long(table, time_covariates=covariates, **options))

    @classmethod
    def from_counts(
        cls,
        df: Any,
        *,
        system: Hashable = "system",
        start: Hashable = "start",
        stop: Hashable = "stop",
        count: Hashable = "count",
        **options: Any,
    ) -> Self:
        """Build histories from the number of failures in each period.

        Parameters
        ----------
        df : pandas or polars DataFrame
            A row per system and period (start, stop]. A hole between two was not observed.
        system, start, stop, count : str
            Columns of ids, of ages or dates, and of the numbers of failures.
        **options
            As in `from_frame`, such as ``in_service`` and ``unit`` for dates.

        Returns
        -------
        Histories
            The systems, in natural order of their ids.

        Examples
        --------
        >>> table = {"system": ["A", "A"], "start": [0, 30], "stop": [30, 60], "count": [0, 2]}
        >>> Histories.from_counts(table)
        Histories(1 system, 2 failures, 2 periods, ages 0 to 60)
        """
        table = Table(df)
        table.copy().claim("count", count, required=True)
        columns = {"system": system, "start": start, "stop": stop, "count": count, "event": None}
        return cls(**parse_long(table, **{"cause": None, "kind": None} | options | columns))

    def with_covariates(
        self,
        df: Any,
        *,
        system: Hashable = "system",
        time: Hashable = "time",
        columns: Sequence[Hashable] | None = None,
        fill: Fill = None,
        dayfirst: bool | None = None,
        **options: Any,
    ) -> Self:
        """Add stepwise time-dependent covariates, replacing any of the same name.

        Parameters
        ----------
        df : DataFrame or path
            A row per reading. The value recorded at t holds on (t, next record]. Rows after a
            system's end are its future path.
        system : str or None
            Column of ids, matched by their text. Without one, all systems share the path.
        time : str
            Column of ages, or of dates if the log had dates.
        columns : sequence of str, optional
            The covariates; by default, all other columns.
        fill : "first", float or dict, optional
            For a series that starts after its system's entry: extend the first reading back, or
            assume this value (by column, for a dict). By default such a series is an error.
        dayfirst : bool, optional
            As in `from_frame`.
        **options
            For a file, as in `read_histories`: ``encoding``, ``sep``, ``decimal`` and so on.

        Returns
        -------
        Histories
            A copy that carries the covariates.
        """
        names = header_names({"system": system, "time": time}, ("system", "time"))
        table = open_table(df, names, all_numeric=True, **options)
        paths = parse_paths(
            table,
            self.ids,
            self.entry,
            system=system,
            time=time,
            columns=columns,
            fill=fill,
            calendar=self.calendar,
            dayfirst=(dayfirst, self.dayfirst),
        )
        reading = (*self.reading, *table.reading())
        return self.replace(paths=merge_paths(self.paths, paths), reading=reading)

    def align(self, table: Any, on: Hashable = "system", **options: Any) -> pd.DataFrame:
        """Put a per-system table in the order of these histories.

        Parameters
        ----------
        table : DataFrame or path
            One row for each system. It may hold other systems too.
        on : str or None
            Column or index that holds the ids, matched by their text; None for the index.
        **options
            For a file, as in `read_histories`: ``encoding``, ``sep``, ``decimal`` and so on.

        Returns
        -------
        DataFrame
            The other columns, indexed by `ids`.
        """
        return aligned(table, on, self.ids, **options)

    def truncate(self, time: ArrayLike | dt.date) -> Self:
        """Return what was known at an age or on a date, events at that very time included.

        Parameters
        ----------
        time : float, array-like of shape (n_systems,) or date
            The age at which to cut. If the log had dates, it may be a date, which includes its
            whole day, or a date and time.

        Returns
        -------
        Histories
            All the systems. One that is cut is time-stopped, and one that had not yet entered
            has ``entry == end == time``. One that retired later is not yet retired.
        """
        if isinstance(time, str | dt.date | np.datetime64):
            return self._known_on(time)
        limit = per_system(by_id(time, self.ids), len(self), "time")
        if not np.all(limit >= 0):
            raise DataError(
                "Cannot truncate at a negative or missing time. Give ages of 0 or more."
            )
        return self._cut(limit, self.events.time <= limit[owners(self.events.offsets)])

    def _known_on(self, date: Any) -> Self:
        if self.calendar is None:
            raise DataError(
                f"Cannot truncate at {date!r}, since the log had no dates. Give an age."
            )
        time, whole_day = option_date(date, "time")
        limit = self.calendar.ages(as_instants(time + DAY * whole_day))
        # The midnight that closes a day belongs to the next.
        before = np.less if whole_day else np.less_equal
        keep = before(self.events.time, limit[owners(self.events.offsets)])
        cut = self._cut(np.maximum(limit, 0.0), keep)
        known = before(self.end, limit)
        return cut.replace(failure_stopped=cut.failure_stopped & known, retired=cut.retired & known)

    def _cut(self, limit: Floats, keep: Flags) -> Self:
        events, periods, down = self.events, self.periods, self.downtime
        if periods is not None:  # A count is known only once its period is over.
            limit, over = limit.copy(), periods.stop <= limit[periods.system]
            np.minimum.at(limit, periods.system[~over], periods.start[~over])
            periods, keep = keep_spans(periods, over), events.time <= limit[owners(events.offsets)]
        entry, end = np.minimum(self.entry, limit), np.minimum(self.end, limit)
        if down is not None:
            stop = np.where(down.stop > end[down.system], np.inf, down.stop)
            down = keep_spans(down._replace(stop=stop), keep[failure_rows(events, down)])
        return self.replace(
            select_events(events, keep_rows(events.offsets, keep), keep),
            entry=entry,
            end=end,
            unobserved=clip_spans(self.unobserved, entry, end),
            downtime=down,
            periods=periods,
            failure_stopped=self.failure_stopped & (self.end <= limit),
            retired=self.retired & (self.end <= limit),
            paths=truncate_paths(self.paths, limit),
        )

    def to_frame(self) -> pd.DataFrame:
        """Return the long format, with the attributes as extra columns.

        Returns
        -------
        DataFrame
            A row per event. Failure-stopped systems have no ``end`` row, and a column
            ``failure_stopped`` is added when the rows alone would imply another stopping rule.
            Downtime, counts and rounding get the columns ``restored_age``, ``count`` with
            ``period_start``, and ``age_resolution``.
        """
        return long_frame(self)

    def to_csv(
        self, path: str | os.PathLike[str], *, sensors: str | os.PathLike[str] | None = None
    ) -> None:
        """Write the long format, from which `read_histories` gives equal histories.

        A label that a spreadsheet would run as a formula gets an apostrophe, which reading
        removes. Times are written as ages, even if they were read as dates.

        Parameters
        ----------
        path : str or path-like
            The file for the log.
        sensors : str or path-like, optional
            The file for the time-dependent covariates. It is needed if there are any.
        """
        if self.time_covariates and sensors is None:
            raise ValueError(
                "The time-dependent covariates need a file too. Name it with sensors=."
            )
        write_csv(csv_frame(self), path)
        if self.time_covariates and sensors is not None:
            write_csv(paths_frame(self), sensors)

    def covariates_frame(self) -> pd.DataFrame:
        """Return the time-dependent covariates in the form that `with_covariates` takes.

        Returns
        -------
        DataFrame
            Columns ``system``, ``time``, and one per covariate.
        """
        return paths_frame(self)

    @overload
    def __getitem__(self, index: int | np.integer[Any]) -> SystemRecord: ...
    @overload
    def __getitem__(self, index: slice | list[Any] | tuple[Any, ...] | NDArray[Any]) -> Self: ...
    def __getitem__(self, index: Any) -> SystemRecord | Self:
        if isinstance(index, tuple) and len(index) == 2 and index[1] is Ellipsis:
            index = index[0]
        if isinstance(index, int | np.integer) and not isinstance(index, bool):
            if not -len(self) <= index < len(self):
                raise IndexError(f"Position {index} is out of range for {len(self)} systems.")
            return self._record(int(index) % len(self))
        if not isinstance(index, slice):
            array = np.asarray(index)
            is_vector = array.ndim == 1 and not isinstance(index, tuple)
            if not is_vector or (array.size and array.dtype.kind not in "iub"):
                raise IndexError(
                    "Index Histories by position: an integer, a slice, a list of integers or a "
                    "boolean mask. To choose by id, use h[np.isin(h.ids, wanted)]."
                )
            index = array if array.size else array.astype(np.int64)
        return self._take(np.arange(len(self))[index])

    def __iter__(self) -> Iterator[SystemRecord]:
        return map(self._record, range(len(self)))

    def _record(self, i: int) -> SystemRecord:
        return SystemRecord(
            id=self.ids.item(i),
            entry=self.entry.item(i),
            end=self.end.item(i),
            n_failures=self.n_failures.item(i),
            failure_stopped=self.failure_stopped.item(i),
            source=self,
            position=i,
        )
