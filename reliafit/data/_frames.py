"""Tables made from histories, or put in their order."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from reliafit._arrays import Floats, Ints, counts_of, owners
from reliafit.data._attributes import register_columns
from reliafit.data._downtime import restorations
from reliafit.data._files import open_table
from reliafit.data._files._writing import marked_as_text
from reliafit.data._labels import listing, match
from reliafit.data._layout import stopped_by_failure
from reliafit.data._log import (
    AGE_COLUMN,
    COLUMNS,
    OWN_COLUMNS,
    PERIOD_COLUMN,
    RESOLUTION_COLUMN,
    RESTORED_COLUMN,
    STOP_COLUMN,
    header_names,
)
from reliafit.data._register import claim_register_key, identify_register
from reliafit.data._roles import candidates
from reliafit.data._spans import locate
from reliafit.data._table import as_pandas, warn
from reliafit.data._words import END, ENTRY, EVENT_NAMES, FAIL, PM, RETIRED

if TYPE_CHECKING:
    from reliafit.data._histories import Histories

INDEX = "(index)"


def id_index(ids: NDArray[Any]) -> pd.Index:
    """Return the index of a per-system table."""
    return pd.Index(ids.copy(), name="system")


def _limit_rows(h: Histories) -> tuple[Ints, Floats, Ints]:
    """Return the system, time and type of the rows that say when systems were observed."""
    windows = h.windows
    system, last = windows.system, np.isin(np.arange(len(windows.start)), windows.offsets[1:] - 1)
    entered = (windows.start > 0) | (counts_of(windows.offsets) > 1)[system]
    ended = ~last | (~h.failure_stopped | h.retired)[system]
    ends = np.where(last & h.retired[system], RETIRED, END)[ended]
    return (
        np.append(system[entered], system[ended]),
        np.append(windows.start[entered], windows.stop[ended]),
        np.append(np.full(entered.sum(), ENTRY), ends),
    )


def long_frame(h: Histories) -> pd.DataFrame:
    """Return the long format, from which `from_frame` rebuilds the histories."""
    if not pd.Index(h.ids).is_unique:
        warn(
            "Some systems share an id, so the table does not tell them apart. Give them new ids "
            "first, with h.replace(ids=range(len(h)))."
        )
    events, keep = h.events, np.ones(len(h.events.time), bool)
    own: dict[str, NDArray[Any]] = {}
    system, time, types = _limit_rows(h)
    if h.periods is not None:
        keep, failed = events.is_pm, events.is_failure
        period = locate(h.periods, owners(events.offsets)[failed], events.time[failed])
        own = {"count": np.bincount(period, minlength=len(h.periods.start))}
        own[PERIOD_COLUMN] = h.periods.start
        system, time = np.append(h.periods.system, system), np.append(h.periods.stop, time)
        types = np.append(np.full(len(h.periods.start), FAIL), types)
    n_events, n_others = len(events.time[keep]), len(time)
    system = np.append(owners(events.offsets)[keep], system)
    time = np.append(events.time[keep], time)
    types = np.append(np.where(events.is_failure, FAIL, PM)[keep], types)
    order = np.lexsort((types, time, system))
    system = system[order]

    def padded(values: NDArray[Any], blank: Any = np.nan) -> NDArray[Any]:
        return np.append(values[keep], np.full(n_others, blank))[order]

    columns = {"system": h.ids[system], "time": time[order]}
    columns["event"] = np.array(EVENT_NAMES, dtype=object)[types[order]]
    if h.causes:
        columns["cause"] = np.array([*h.causes, None], object)[padded(events.cause, -1)]
    if h.pm_kinds not in ((), ("pm",)):
        columns["kind"] = np.array([*h.pm_kinds, None], object)[padded(events.kind, -1)]
    if events.cost is not None:
        columns["cost"] = padded(events.cost)
    for name, values in own.items():
        widths = n_events, n_others - len(values)
        columns[name] = np.pad(values.astype(float), widths, constant_values=np.nan)[order]
    if h.downtime is not None:
        columns[RESTORED_COLUMN] = padded(restorations(events, h.downtime))
    if h.resolution is not None:
        columns[RESOLUTION_COLUMN] = np.full(len(system), h.resolution)
    # After a slice or a cut, the rows alone may no longer show how observation stopped.
    if h.periods is None and np.any(stopped_by_failure(events, h.end) & ~h.failure_stopped):
        columns[STOP_COLUMN] = h.failure_stopped[system].astype(np.int64)
    if not h.age_known:
        columns[AGE_COLUMN] = np.zeros(len(system), np.int64)
    attributes = h.attributes.iloc[system].reset_index(drop=True)
    return pd.concat([pd.DataFrame(columns), attributes], axis=1)


def paths_frame(h: Histories) -> pd.DataFrame:
    """Return the table of time-dependent covariates."""
    keys = pd.DataFrame({"system": h.ids[owners(h.paths.offsets)], "time": h.paths.time.copy()})
    values = pd.DataFrame(h.paths.values.copy(), columns=list(h.paths.names))
    return pd.concat([keys, values], axis=1)


def with_index_column(data: Any, on: Any) -> tuple[Any, Any]:
    """Return a per-system table and its key, with a frame's index as a column if it is the key."""
    if isinstance(data, str | os.PathLike):
        return data, on
    data = as_pandas(data)
    if on is None or (on == data.index.name and on not in data.columns):
        return data.assign(**{INDEX: data.index}), INDEX
    return data, on


def aligned(data: Any, on: Any, ids: NDArray[Any], **options: Any) -> pd.DataFrame:
    """Return the row of a per-system table, a file or a frame, for each id."""
    data, on = with_index_column(data, on)
    table = open_table(data, header_names({"system": on}, ("system",)), **options)
    identify_register(table, claim_register_key(table, on))
    found = match(ids, table.ids)
    if np.any(found < 0):
        table.refuse(
            f"The table has no row for system {listing(ids[found < 0])}; its ids are "
            f"{listing(table.ids)}. Add the rows, or correct the ids: they are matched by text."
        )
    return register_columns(table).iloc[found].set_axis(id_index(ids))


def csv_frame(h: Histories) -> pd.DataFrame:
    """Return the long format, with an empty column for each role that an attribute could take."""
    attributes = h.attributes
    if taken := [column for column in attributes if column in (*COLUMNS, *OWN_COLUMNS)]:
        raise ValueError(
            f"The attributes {listing(taken)} would be read back as the log's own columns. Rename "
            "them first, with h.replace(attributes=h.attributes.rename(columns=...))."
        )
    frame = long_frame(h)
    for column in attributes:
        frame[column] = marked_as_text(frame[column])
    for role in ("cause", "kind", "cost", "count"):
        if role not in frame and candidates(list(attributes), role, role):
            frame[role] = np.nan
    return frame
