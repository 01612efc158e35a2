"""Tells the columns that describe a system from those that describe its events."""

import difflib
from collections.abc import Collection, Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from reliafit._arrays import Ints
from reliafit.data._labels import label_text, match, quote
from reliafit.data._roles import candidates, plain_name
from reliafit.data._table import Table, warn

_ODD_SHARE = 0.02  # of a column's cells; with more, it really does vary


class Extras(NamedTuple):
    """The columns without a role: those constant per system, the others, and their odd cells."""

    constant: pd.DataFrame
    ids: Any
    varying: tuple[str, ...]
    odd_cells: dict[str, str]


def _codes(cells: pd.Series) -> Ints:
    try:
        return np.asarray(pd.factorize(cells)[0], np.int64)
    except TypeError:
        return np.asarray(pd.factorize(cells.astype(str))[0], np.int64)


def _source_rows(system: Ints, codes: Ints, n_systems: int) -> Ints:
    """Return a row of each system, with a filled cell if it has one."""
    known = np.flatnonzero(codes >= 0)
    source = np.zeros(n_systems, np.int64)
    source[system] = np.arange(len(codes))
    source[system[known]] = known
    return source


def is_constant(system: Ints, codes: Ints, n_systems: int) -> bool:
    """Whether each system has one value. Blanks do not count: people often fill in one row only."""
    return not (
        (codes >= 0) & (codes != codes[_source_rows(system, codes, n_systems)][system])
    ).any()


def constant_within(table: Table, column: Hashable, key: Hashable) -> bool:
    """Whether a column has one value for each value of another."""
    system = _codes(table.frame[key]) + 1
    return is_constant(system, _codes(table.frame[column]), int(system.max()) + 1)


def split_extras(table: Table, filtered: Collection[Hashable] = ()) -> Extras:
    """Sort the unclaimed columns, and warn of one that varies only by a few odd cells."""
    constant, varying, odd_cells = {}, [], {}
    for column in table.unclaimed:
        cells = table.extra(column)
        codes = _codes(cells)
        if is_constant(table.system, codes, len(table.ids)):
            source = _source_rows(table.system, codes, len(table.ids))
            constant[column] = cells.iloc[source].reset_index(drop=True)
            continue
        varying.append(str(column))
        chosen = any(candidates([column], name, "") for name in filtered)
        if not chosen and (message := _odd_cell(table, column, cells, codes)):
            odd_cells[str(column)] = message
            warn(message)
    frame = pd.DataFrame(constant, index=pd.RangeIndex(len(table.ids)))
    return Extras(frame, table.ids, tuple(varying), odd_cells)


def _odd_cell(table: Table, column: Hashable, cells: pd.Series, codes: Ints) -> str | None:
    """Describe the first cell that differs from its system's usual value, if few do."""
    known = np.flatnonzero(codes >= 0)
    most_odd = max(2.0, _ODD_SHARE * len(known))
    if codes.max() >= len(table.ids) + most_odd:
        return None
    system, width = table.system[known], int(codes.max()) + 1
    pairs, first, counts = np.unique(
        system * width + codes[known], return_index=True, return_counts=True
    )
    # Between two values of one system, the usual one is the commoner in the fleet.
    order = np.lexsort((np.bincount(codes[known])[pairs % width], counts))
    usual = np.zeros(len(table.ids), np.int64)
    usual[pairs[order] // width] = known[first[order]]
    odd = known[codes[known] != codes[usual[system]]]
    if len(odd) > most_odd:
        return None
    row = int(odd[0])
    value, others = (label_text(cells.iloc[i]) for i in (row, usual[table.system[row]]))
    n_agreeing = len(known) - len(np.unique(system)) - len(odd)
    n_blank = len(codes) - len(known)
    if not (_is_slip(value, others) or n_agreeing >= 3 * len(odd) + n_blank / 10):
        return None
    return (
        f"Column {quote(column)} is not an attribute, as it changes within a system in "
        f"{len(odd):,} of its {len(known):,} cells. {table.place(row)} has {quote(value)}, and "
        f"elsewhere {quote(others)}. Correct that if the column describes the system."
    )


def _is_slip(value: str, usual: str) -> bool:
    """Whether one text looks like a mistyping of the other, or like a spreadsheet's error."""
    first, second = plain_name(value), plain_name(usual)
    if "#" in (value[:1], usual[:1]) or (first == second and not first.isdecimal()):
        return True
    wordy = first.isalpha() or second.isalpha()
    return wordy and difflib.SequenceMatcher(None, first, second).ratio() >= 0.8


def _rows_for(frame: pd.DataFrame, own_ids: Any, ids: Any) -> pd.DataFrame:
    rows = np.arange(len(ids)) if own_ids is ids else match(ids, own_ids)
    return (frame.reindex(rows) if (rows < 0).any() else frame.iloc[rows]).reset_index(drop=True)


def register_columns(register: Table) -> pd.DataFrame:
    """Return the unclaimed columns of a table with a row per system, in the order of its ids."""
    columns = {c: register.extra(c).reset_index(drop=True) for c in register.unclaimed}
    frame = pd.DataFrame(columns, index=pd.RangeIndex(len(register.frame)))
    return frame.iloc[np.argsort(register.system)].reset_index(drop=True)


def fleet_attributes(extras: Extras, register: Table | None, ids: Any) -> pd.DataFrame:
    """Return the attributes of these systems, from the log and from the register."""
    own = _rows_for(extras.constant, extras.ids, ids) if extras.constant.shape[1] else None
    if register is None:
        return pd.DataFrame(index=pd.RangeIndex(len(ids))) if own is None else own
    added = _rows_for(register_columns(register), register.ids, ids)
    if own is None:
        return added
    for column in [column for column in added if column in own]:
        mine, theirs = (t[column][own[column].notna()].map(label_text) for t in (own, added))
        if mine.equals(theirs):
            own = own.drop(columns=column)
        else:
            own = own.rename(columns={column: f"{column} (log)"})
            register.notes.append(f"the log's other {quote(column)} became '{column} (log)'")
    return pd.concat([own, added], axis=1)
