"""Keeps the rows, and the systems, that the option `where` asks for."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reliafit._arrays import Flags
from reliafit._warnings import collecting
from reliafit.data._attributes import is_constant
from reliafit.data._labels import as_text, encode, label_text, listing, match, quote
from reliafit.data._roles import candidates, roles_of
from reliafit.data._table import Table

Where = Mapping[Hashable, Any] | None
Keyed = tuple[Table, Any]  # a table, and its key of systems
FILTERED = "left out by where="


def _column(table: Table, name: Hashable) -> Hashable:
    return next(iter(candidates(list(table.frame.columns), name, "")), None)


def _values(wanted: Any) -> list[str]:
    many = isinstance(wanted, Iterable) and not isinstance(wanted, str)
    return [label_text(value) for value in (wanted if many else [wanted])]


def _matches(table: Table, column: Hashable, values: list[str]) -> tuple[Flags, set[str]]:
    """Flag the rows that hold one of the values, in any case, and return the values seen."""
    codes, labels = encode(table.frame[column])
    folded = np.array([*(label.casefold() for label in labels), ""], object)
    chosen = np.isin(folded, [value.casefold() for value in values])
    return chosen[codes], set(folded[np.unique(codes)])


def apply_where(where: Where, tables: list[Keyed], *, first_only: bool = False) -> None:
    """Filter each table that has the column. A system that is filtered out leaves them all.

    A column of the same name with other words, such as a register's own ``STATUS``, is passed over.
    """
    if where is not None and not isinstance(where, Mapping):
        raise ValueError(f"where is {where!r}; give a dict such as {{'STATUS': ['DONE']}}.")
    searched = tables[:1] if first_only else tables
    for name, wanted in (where or {}).items():
        values, removed = _values(wanted), []
        if not values:
            raise ValueError(f"where= gives no value for {quote(name)}. List those to keep.")
        holders = [(t, key, c) for t, key in searched if (c := _column(t, name)) is not None]
        if not holders:
            columns = [column for table, _ in searched for column in table.frame.columns]
            tables[0][0].refuse(
                f"There is no column {quote(name)} for where=; the columns are "
                f"{listing(columns, 30)}."
            )
        found = [_matches(table, column, values) for table, _, column in holders]
        seen = {word for kept, present in found if kept.any() for word in present}
        for (table, key, column), (kept, present) in zip(holders, found, strict=True):
            if kept.any() or (seen and _is_key(column, key)) or (present & seen) - {""}:
                removed.append(_removed_systems(table, key, column, kept))
                table.thinned |= _splits_a_system(table, key, kept)
                table.leave_out(~kept, FILTERED)
        _check_values(holders[0][0], holders[0][2], values, seen)
        if len(ids := np.concatenate(removed)):
            _remove_systems(ids, tables)
            _check_register(name, tables)
    for table, _ in tables:
        if not len(table.frame) and (table.scope != "pm_options" or len(tables) == 1):
            table.refuse("No row is left by where=. Check its values.")


def _is_key(column: Hashable, key: Any) -> bool:
    return column in (key if isinstance(key, list) else [key])


def _check_register(name: Hashable, tables: list[Keyed]) -> None:
    """Warn if a filter on systems cannot judge those that only the register lists."""
    log, log_key = tables[0]
    for register, key in tables[1:]:
        if register.scope != "system_options" or _column(register, name) is not None:
            continue
        ids = _keys(register, key)[1]
        if len(rowless := ids[match(ids, _keys(log, log_key)[1]) < 0]):
            log.warn(
                f"where= chooses systems by {quote(name)}, which the register lacks, so it cannot "
                f"remove those with no row here: {listing(rowless, 5)}. If they do not belong, "
                "select on a column of the register."
            )


def _check_values(table: Table, column: Hashable, values: list[str], seen: set[str]) -> None:
    if absent := [value for value in values if value.casefold() not in seen]:
        message = f"No row has {listing(absent)} in column {quote(column)}, which where= asks for."
        if not seen:
            table.refuse(f"{message} It holds {listing(encode(table.frame[column])[1], 20)}.")
        table.warn(f"{message} Check the spelling.")


def _keys(table: Table, key: Any) -> tuple[Any, NDArray[Any]]:
    if not len(table.frame):
        return np.empty(0, np.int64), np.empty(0, object)
    with collecting():  # warnings about the labels are raised when the systems are identified
        return table.keys(key)


def _splits_a_system(table: Table, key: Any, kept: Flags) -> bool:
    system = table.system if key is None else _keys(table, key)[0]
    return bool(np.isin(system[~kept], system[kept]).any())


def _removed_systems(table: Table, key: Any, column: Hashable, kept: Flags) -> NDArray[Any]:
    """Return the ids that a filter removes, if its column describes systems and not jobs."""
    if key is None:
        return np.empty(0, object)
    system, ids = _keys(table, key)
    named = system >= 0
    n_rows = np.bincount(system[named], minlength=len(ids))
    gone = np.bincount(system[named & kept], minlength=len(ids)) == 0
    if table.scope != "system_options" and not _is_key(column, key):
        codes = encode(table.frame[column])[0]
        of_systems = is_constant(system[named], codes[named], len(ids))
        if "event" in roles_of(column) or not (of_systems and (n_rows[gone] > 1).any()):
            return np.empty(0, object)
    return as_text(ids[gone])


def _remove_systems(ids: NDArray[Any], tables: list[Keyed]) -> None:
    for table, key in tables:
        if key is not None:
            system, own = _keys(table, key)
            gone = np.append(match(own, np.unique(ids)) >= 0, False)
            table.leave_out(gone[system], FILTERED)
