"""The register of systems, and the values that a log or a register gives once per system."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from reliafit._arrays import Floats
from reliafit.data._columns import claim_key, columns_with_ids, id_columns
from reliafit.data._labels import as_text, listing, match, natural_order
from reliafit.data._problems import OPEN
from reliafit.data._roles import Inherited
from reliafit.data._table import Table


def inherited_key(name: Any, role: str = "system") -> Any:
    """Return a column of the log as the default for another table, beside the usual names."""
    if isinstance(name, list):
        return name
    return Inherited(name) if isinstance(name, str) else role


def claim_register_key(table: Table, on: Any, ids: NDArray[Any] | None = None) -> Any:
    """Claim the ids of a table with a row per system. The log's `ids` help to find them."""
    if not (isinstance(on, Inherited) or (isinstance(on, str) and on == "system")):
        return claim_key(table, "on", on)
    if "," in on and not table.candidates("on", str(on)):
        return claim_key(table, "on", str(on))
    found = table.candidates("system", on)
    holders = [] if ids is None or len(found) == 1 else columns_with_ids(table, ids)
    found = found or holders or id_columns(table)
    if len(found) > 1:
        table.refuse(
            f"{listing(found)} could each hold the ids. Choose with on=.",
            {"on": (holders or found)[0]},
        )
    if not found:
        table.refuse(
            f"There is no column {str(on)!r} to use for on; the columns are "
            f"{listing(table.frame.columns, 30)}. Name the one with the ids with on=.",
            {"on": OPEN},
        )
    return table.assign("system", found[0])


def identify_register(table: Table, key: Any) -> None:
    """Assign rows to systems, one each."""
    table.identify(key)
    table.reject(
        pd.Index(table.system).duplicated(), "the system already has a row. Keep one per system."
    )


def joint_ids(tables: list[Table]) -> NDArray[Any]:
    """Return the ids of all the tables, in natural order."""
    ids = tables[0].ids
    for table in tables[1:]:
        if len(others := table.ids[match(table.ids, ids) < 0]):
            alike = ids.dtype == others.dtype
            ids = np.concatenate([ids, others] if alike else [as_text(ids), as_text(others)])
            ids = ids[natural_order(ids)]
    return ids


def per_system(
    table: Table, values: Floats, ids: NDArray[Any], what: str, show: Any, hint: str = ""
) -> Floats:
    """Return each system's one value among the rows that have one; NaN if none has."""
    given = ~np.isnan(values)
    found = np.full(len(table.ids), np.nan)
    found[table.system[given]] = values[given]
    table.reject(
        given & (values != found[table.system]),
        lambda row: (
            f"there are two {what}, {show(values[row])} and {show(found[table.system[row]])}. "
            f"Keep one per system.{hint}"
        ),
    )
    return found if table.ids is ids else np.append(found, np.nan)[match(ids, table.ids)]


def holders(tables: list[Table], role: str, name: Hashable) -> list[Table]:
    """Return the tables that have a column for a role."""
    return [table for table in tables if table.candidates(role, name)]
