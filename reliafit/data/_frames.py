"""Tables made from histories, or put in their order."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from reliafit._arrays import owners
from reliafit.data._attributes import register_columns
from reliafit.data._files import open_table
from reliafit.data._files._writing import marked_as_text
from reliafit.data._labels import listing, match
from reliafit.data._layout import stopped_by_failure
from reliafit.data._log import AGE_COLUMN, COLUMNS, STOP_COLUMN, header_names
from reliafit.data._register import claim_register_key, identify_register
from reliafit.data._roles import candidates
from reliafit.data._table import as_pandas, warn
from reliafit.data._words import END, ENTRY, EVENT_NAMES, FAIL, PM, RETIRED

if TYPE_CHECKING:
    from reliafit.data._histories import Histories

INDEX = "(index)"


def id_index(ids: NDArray[Any]) -> pd.Index:
    """Return the index of a per-system table."""
    return pd.Index(ids.copy(), name="system")


def long_frame(h: Histories) -> pd.DataFrame:
    """Return the long format, from which `from_frame` rebuilds the histories."""
    if not pd.Index(h.ids).is_unique:
        warn(
            "Some systems share an id, so the table does not tell them apart. Give them new ids "
            "first, with h.replace(ids=range(len(h)))."
        )
    events = h.events
    entered, ended = np.flatnonzero(h.entry > 0), np.flatnonzero(~h.failure_stopped | h.retired)
    system = np.concatenate([owners(events.offsets), entered, ended])
    time = np.concatenate([events.time, h.entry[entered], h.end[ended]])
    boundaries = np.append(np.full(len(entered), ENTRY), np.where(h.retired[ended], RETIRED, END))
    types = np.concatenate([np.where(events.is_failure, FAIL, PM), boundaries])
    order = np.lexsort((types, time, system))
    system = system[order]

    def labels(codes: NDArray[Any], names: tuple[str, ...]) -> NDArray[np.object_]:
        padded = np.append(codes, np.full(len(boundaries), -1))
        return np.array([*names, None], dtype=object)[padded[order]]

    columns = {"system": h.ids[system], "time": time[order]}
    columns["event"] = np.array(EVENT_NAMES, dtype=object)[types[order]]
    if h.causes:
        columns["cause"] = labels(events.cause, h.causes)
    if h.pm_kinds not in ((), ("pm",)):
        columns["kind"] = labels(events.kind, h.pm_kinds)
    if events.cost is not None:
        columns["cost"] = np.append(events.cost, np.full(len(boundaries), np.nan))[order]
    # After a slice or a cut, the rows alone may no longer show how observation stopped.
    if np.any(stopped_by_failure(events, h.end) & ~h.failure_stopped):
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
    if taken := [column for column in attributes if column in (*COLUMNS, STOP_COLUMN, AGE_COLUMN)]:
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
