"""Finds a log's register and its table of PM, among a workbook's sheets or the files beside it."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from reliafit._warnings import collecting
from reliafit.data._cautions import Assumption
from reliafit.data._columns import columns_with_ids, mentions, n_distinct
from reliafit.data._files import open_table, sheet_names
from reliafit.data._labels import listing, match, quote
from reliafit.data._log import Log, claim_log
from reliafit.data._problems import Options
from reliafit.data._register import inherited_key
from reliafit.data._sources import Sources
from reliafit.data._table import Table

_OF_FAILURES = "fail|break|fault|incident|repair|order|event|log|ticket|corrective"
_OF_PM = "^pms?$|prevent|maint|servic|inspect|overhaul"
_TABLE_FILES = re.compile(r"\.(csv|tsv|txt|json|xlsx?|ods|parquet)(\.(gz|xz|bz2|zip))?$", re.I)
_MOST_FILES, _MOST_BYTES = 6, 20 * 2**20
_MOST_KINDS = 12


def find_log_sheet(sources: Sources, given: Options) -> Iterator[Assumption]:
    """Yield the likeliest sheet of a workbook in which several hold tables."""
    if "sheet" in given or len(sheets := sheet_names(sources.path)) < 2:
        return
    try:
        with collecting():
            open_table(sources.path, {})
    except ValueError:
        tables = {sheet: t for sheet in sheets if (t := _opened(sources.path, sheet)) is not None}
        if len(tables) > 1:
            best = max(tables, key=lambda s: (mentions(s, _OF_FAILURES), len(tables[s].frame)))
            text = f"The sheets {listing(tables)} hold tables. {quote(best)} looks like the log."
            yield Assumption(text, {"sheet": best})


def _opened(path: Any, sheet: str | None = None) -> Table | None:
    try:
        with collecting():
            return open_table(path, {}, sheet=sheet)
    except ValueError:
        return None


def _nearby(path: Path, own_sheet: str | None) -> Iterator[tuple[str, Table | None]]:
    """Yield the workbook's other sheets, or else the files whose names begin as the log's does."""
    if len(sheets := sheet_names(path)) > 1:
        yield from ((s, _opened(path, s)) for s in sheets if s != own_sheet)
        return
    prefix = re.split(r"[-_ .]", path.name)[0]
    alike = re.compile(re.escape(prefix) + r"[-_ .]")
    try:
        files = [f for f in sorted(path.parent.iterdir()) if alike.match(f.name) and f != path]
        files = [f for f in files if _TABLE_FILES.search(f.name) and f.is_file()]
        files = [f for f in files if f.stat().st_size < _MOST_BYTES]
    except OSError:
        return
    if prefix and len(files) <= _MOST_FILES:
        yield from ((str(file), _opened(file)) for file in files)


def find_companions(sources: Sources, log: Log, options: Options) -> Iterator[Assumption]:
    """Yield the other tables that are about the log's systems, unless the options name them."""
    key = log.found["system"]
    wanted = [
        name
        for name, own in (("systems", "system_options"), ("pm_log", "pm_options"))
        if not (options.get(name) or options.get(own))
    ]
    if key is None or not wanted:
        return
    with collecting():
        ids = log.table.keys(key)[1]
    found: dict[str, dict[str, Table]] = {"systems": {}, "pm_log": {}}
    for name, table in _nearby(Path(sources.path), options.get("sheet")):
        if table is None or name in options.values():
            continue
        if mentions(Path(name).name, _OF_PM) and _logs_work_on(table, key, ids):
            found["pm_log"][name] = table
        elif set(table.frame) != set(log.table.frame) and _lists(table, key, ids):
            found["systems"][name] = table
    nouns = {"systems": "a register of the log's systems", "pm_log": "their preventive maintenance"}
    for option in wanted:
        if len(names := list(found[option])) > 1:
            text = f"{listing(names)} could each be {nouns[option]}. Choose with {option}=."
            yield Assumption(text, likely=False)
        elif names:
            yield Assumption(f"{names[0]!r} looks like {nouns[option]}.", {option: names[0]})
            yield from _kinds(found[option][names[0]], key) if option == "pm_log" else ()


def _lists(table: Table, key: Any, ids: Any) -> bool:
    if not isinstance(key, list):
        return bool(columns_with_ids(table, ids))
    return set(key) <= set(table.frame) and not table.frame.duplicated(key).any()


def _claimed(table: Table, key: Any) -> Log | None:
    try:
        return claim_log(table.copy(), {"system": inherited_key(key)})
    except ValueError:
        return None


def _logs_work_on(table: Table, key: Any, ids: Any) -> bool:
    if (pm := _claimed(table, key)) is None or pm.found["system"] is None:
        return False
    with collecting():
        return bool(np.any(match(pm.table.keys(pm.found["system"])[1], ids) >= 0))


def _kinds(table: Table, key: Any) -> Iterator[Assumption]:
    pm = _claimed(table, key)
    if pm is not None and pm.found["kind"] is None:
        few = [c for c in pm.table.unclaimed if 1 < n_distinct(table, c) <= _MOST_KINDS]
        if few := [c for c in few if n_distinct(table, c) < len(table.frame) / 4]:
            yield Assumption(
                f"All that maintenance is taken as one kind. If {listing(few)} tells the kinds "
                f"apart, pass pm_options={ {'kind': few[0]} }.",
                likely=False,
            )
