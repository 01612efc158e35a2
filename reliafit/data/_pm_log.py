"""A second table, which holds the preventive maintenance (PM)."""

import numpy as np

from reliafit._arrays import Flags
from reliafit.data._labels import encode, listing, match, quote
from reliafit.data._log import Log, claim_log
from reliafit.data._problems import Options, counted
from reliafit.data._register import inherited_key
from reliafit.data._table import Table
from reliafit.data._where import FILTERED
from reliafit.data._words import FAIL, IGNORE, PM, suggested_meaning


def claim_pm_log(table: Table, log: Log, options: Options) -> Log:
    """Find the columns. Every row is a PM, unless the options name events."""
    columns = {"system": inherited_key(log.found["system"]), "cause": None, "count": None}
    columns |= {"time": inherited_key(log.found["time"], "time")}
    columns |= {"event": "event" if options.get("event_map") else None}
    columns |= {r: options[r] for r in ("system", "time", "event", "kind", "cost") if r in options}
    pm = claim_log(table, columns)
    if (pm.found["system"] is None) != (log.found["system"] is None):
        table.refuse(
            "Only one of the log and this table says which system a row is about; the columns "
            f"here are {listing(table.frame.columns, 30)}. Name the column with system=."
        )
    return pm


def read_pm_types(pm: Log, options: Options, unmatched: str) -> None:
    """Find each row's system, and which rows are PM."""
    table = pm.table
    pm.read_types(options.get("event_map"), unmatched, PM)
    table.reject(
        (pm.types != PM) & (pm.types != IGNORE),
        "this row of the PM table is no PM. Move it to the log, or give its word the meaning 'pm' "
        "or 'ignore' with event_map=.",
    )
    for column in table.candidates("event", "event") if "event" not in options else ():
        words = encode(table.frame[column])[1]
        if others := [word for word in words if suggested_meaning(word) in ("failure", "ignore")]:
            table.warn(
                f"Every row was read as a PM, though column {quote(column)} has {listing(others)}. "
                "Keep the right rows with where=, or confirm with event=None."
            )


def leave_out_repairs(pm: Log, log: Log) -> None:
    """Leave out the rows at the instant of a failure of the same system: they are its repair."""
    pm.leave_out(
        _coincide(pm, log, FAIL), "left out as the repair of a failure at the same instant"
    )
    if (twice := _coincide(pm, log, PM)).any():
        log.table.warn(
            f"The PM table repeats {counted(int(twice.sum()), 'PM')} of this log, by system and "
            "time, and each counts twice. If they are the same jobs, give the log's word for PM "
            "the meaning 'ignore' with event_map=."
        )


def _coincide(pm: Log, log: Log, kind: int) -> Flags:
    rows = log.types == kind
    return np.isin(pm.system + 1j * pm.time, log.system[rows] + 1j * log.time[rows])


def check_overlap(log: Table, pm: Table) -> None:
    """Refuse a PM table that shares no system with the log, and count those that it adds."""
    new = match(pm.ids, log.ids) < 0
    if new.all() and not log.left_out["row", FILTERED]:
        pm.refuse(
            f"None of its systems, {listing(pm.ids, 3)}, is in the log, which has "
            f"{listing(log.ids, 3)}. Name the right column with system=, or correct the ids."
        )
    if new.any():
        pm.notes.append(f"{listing(pm.ids[new], 5)} have PM but no row in the log, and were kept")
