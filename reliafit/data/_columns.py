"""Finds a column by its words and its content, where no usual name gives it away."""

import re
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from reliafit.data._dates import holds_dates
from reliafit.data._labels import as_text, listing, match
from reliafit.data._problems import OPEN
from reliafit.data._roles import Inherited, roles_of
from reliafit.data._table import Table

_SYSTEMS = (
    "sys|system|unit|asset|machine|equip(ment)?|eq|engine|vehicle|truck|pump|device|serial|turbine"
    "|node|server|host|aircraft|tail|bus|car|locomotive|ship|vessel|pipe|motor|compressor|fan"
    "|generator|transformer|inverter|lift|elevator|crane|robot|tool|tag|floc|equnr|component"
)
_NUMBER = "id|no|nr|num|number|name|tag|code|key"
_NOT_SYSTEMS = (
    "order|wo|work|job|ticket|incident|failure|fault|error|alarm|event|record|object|row|line"
    "|maintenance|repair|tech|user|employee|operator|vendor|part|cause|type|model|class|status"
    "|desc|cost|price|size|age|hours|year|date|time|count|exists|material"
)
_PLACES = "site|plant|location|station|facility|cluster|depot|farm|building|area|line|fleet|system"
_OCCURS = "failure|fail|fault|incident|event|break|occur|malfunction"
_BEGINS = "start|open|begin|report|raise|creat|^on$|from"
_IN_SERVICE = "install|commission|inservice|^cod$|startup|energi[sz]ed"
_ACQUIRED = "bought|purchas|acqui|built|manufactur|deliver|construct|vintage"
_JOB_TYPES = "type|cat|category|class|status|activity|kind"
_MOST_JOB_TYPES = 60
_YEARS = range(1800, 2101)


def words(name: Hashable) -> list[str]:
    """Split a column's name into words, at capitals too."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", str(name))
    return re.findall(r"[^\W_]+", spaced.casefold())


def mentions(name: Hashable, pattern: str) -> bool:
    """Whether a word of a column's name holds the pattern."""
    return any(re.search(pattern, word) for word in words(name))


def n_distinct(table: Table, column: Hashable) -> int:
    """Count a column's different values."""
    cells = table.frame[column]
    try:
        return int(cells.nunique())
    except TypeError:  # lists, in Parquet
        return int(cells.astype(str).nunique())


def date_columns(table: Table) -> list[Hashable]:
    """Return the unclaimed columns that hold dates."""
    return [column for column in table.unclaimed if holds_dates(table.frame[column])]


def holds_years(cells: pd.Series) -> bool:
    """Whether a column holds calendar years and nothing else."""
    if cells.dtype.kind not in "iufO" or not len(given := cells.dropna()):
        return False
    texts = as_text(np.asarray(given.unique(), dtype=object))
    return all(re.fullmatch("[0-9]{4}", text) and int(text) in _YEARS for text in texts)


def id_columns(table: Table, *, generic: bool = True) -> list[Hashable]:
    """Return the columns that look like ids of systems; those that name a machine, if any do."""
    named: list[Hashable] = []
    numbered: list[Hashable] = []
    for column in table.unclaimed:
        name = " ".join(words(column))
        if re.search(rf"\b({_NOT_SYSTEMS})|(incident|object)id", name):
            continue
        with_noun = re.search(rf"\b({_SYSTEMS}) ?({_NUMBER})?$", name)
        is_id = re.search(r"(?<!val)(?<!\bpa)(?<!\bgr)(?<!flu)id$", name)
        if not (with_noun or is_id) or holds_dates(table.frame[column]):
            continue
        n = n_distinct(table, column)
        # A value for each row is a job's number, unless the name says otherwise.
        if n > 1 and (n < table.frame[column].count() or (with_noun and with_noun[3])):
            (named if with_noun else numbered).append(column)
    return named or numbered * generic


def place_columns(columns: Sequence[Hashable]) -> list[Hashable]:
    """Return the columns that are named like a place, which may be part of a system's key."""
    return [c for c in columns if re.fullmatch(rf"({_PLACES})({_NUMBER})?", "".join(words(c)))]


def event_date_columns(table: Table) -> list[Hashable]:
    """Return the columns that could date each row, the likeliest first."""
    dated = [
        column
        for column in date_columns(table)
        if not (mentions(column, f"{_IN_SERVICE}|{_ACQUIRED}") or roles_of(column))
    ]
    dated = [column for column in dated if table.frame[column].notna().all()] or dated
    dated = [column for column in dated if mentions(column, _OCCURS)] or dated
    return sorted(dated, key=lambda column: not mentions(column, _BEGINS))


def service_columns(table: Table, *, sure: bool = True) -> list[Hashable]:
    """Return the columns that date a system's installation, or else its making or purchase."""
    return [
        column
        for column in table.unclaimed
        if mentions(column, _IN_SERVICE if sure else _ACQUIRED)
        and (holds_dates(table.frame[column]) or holds_years(table.frame[column]))
    ]


def job_type_columns(table: Table, columns: Sequence[Hashable]) -> list[Hashable]:
    """Return those of the columns that may say what kind of job each row is."""
    return [
        column
        for column in columns
        if re.search(rf"\b({_JOB_TYPES})$", " ".join(words(column)))
        and 1 < n_distinct(table, column) <= _MOST_JOB_TYPES
    ]


def columns_with_ids(table: Table, ids: Any) -> list[Hashable]:
    """Return the columns that hold most of these ids, each once, the fullest match first."""
    shares = {}
    for column in table.unclaimed:
        if n_distinct(table, column) == len(table.frame):
            labels = pd.unique(as_text(table.frame[column].to_numpy(object)))
            shares[column] = np.mean(match(ids, labels) >= 0)
    return sorted((c for c in shares if shares[c] >= 0.5), key=lambda c: -shares[c])


def claim_fitting(
    table: Table, role: str, name: Hashable, fitting: Callable[[Table], list[Hashable]]
) -> Hashable:
    """Claim the column of this name or a usual one; else the one column that fits, if any does."""
    if not (name == role or isinstance(name, Inherited)):
        return table.claim(role, name)
    found = table.candidates(role, name) or fitting(table)
    if len(found) > 1:
        likeliest = [column for column in fitting(table) if column in found] or found
        both = " Name both if together they are its id." * (role == "system")
        table.refuse(
            f"{listing(found)} could each be the {role} column. Choose with {role}=.{both}",
            {role: likeliest[0]},
        )
    return table.assign(role, found[0]) if found else None


def claim_key(table: Table, role: str, name: Any) -> Any:
    """Claim the column, or the list of columns, that says which system a row is about."""
    if isinstance(name, str) and "," in name and not table.candidates(role, name):
        name = [type(name)(part.strip()) for part in name.split(",")]
    if not isinstance(name, list):
        return claim_fitting(table, role, name, id_columns)
    if len(name) == 1:
        return claim_key(table, role, name[0])
    key = [table.claim(role, str(n) if isinstance(n, str) else n, required=True) for n in name]
    table.unclaimed += key  # a part of the key, such as the site, is an attribute too
    return key


def claim_time(table: Table, name: Hashable) -> Hashable:
    """Claim the column of ages or dates."""
    if (column := claim_fitting(table, "time", name, event_date_columns)) is None:
        table.refuse(
            f"There is no column 'time' to use for time; the columns are "
            f"{listing(table.frame.columns, 30)}. Rename one, or name it with time=.",
            {"time": OPEN},
        )
    return column
