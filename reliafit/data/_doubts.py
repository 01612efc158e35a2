"""Checks on the guesses that were made about a log's columns."""

from collections.abc import Collection, Hashable, Mapping

from reliafit._arrays import Flags
from reliafit.data._labels import listing, quote
from reliafit.data._roles import plain_name, roles_of
from reliafit.data._table import Table, warn

_TOTALS = ("total", "totals", "sum", "grandtotal", "average", "mean")


def check_kinds_have_events(table: Table, found: Mapping[str, Hashable]) -> None:
    """Refuse to take every row for a failure when a column says otherwise."""
    kind = found["kind"]
    if found["event"] is None and kind is not None and table.frame[kind].notna().any():
        table.refuse(
            f"Column {quote(kind)} would name kinds of PM, but no event column says which rows "
            "are PM. Name the event column with event=, or pass kind=None."
        )


def check_rivals(table: Table, role: str, chosen: Hashable, varying: Collection[str]) -> None:
    """Doubt a column that won by having the role's own name, over a synonym that could serve."""
    single_rows = role == "time" and chosen != role and len(table.ids) == len(table.frame)
    rivals = [c for c in (table.unclaimed if single_rows else varying) if role in roles_of(c)]
    if rivals and chosen != role:
        table.refuse(
            f"{listing([chosen, *rivals])} could each be the {role} column. Choose with {role}=."
        )
    if rivals:
        warn(
            f"{table.prefix}Column {role!r} was used, and {listing(rivals)} ignored. Confirm or "
            f"change that with {role}=."
        )


def check_systems(table: Table, column: Hashable, guessed: bool, ended: Flags) -> None:
    """Warn of ids that may be row numbers, and of a last row that may be a total."""
    all_differ = len(table.ids) == len(table.frame) > 1
    if guessed and plain_name(column) == "id" and all_differ and not ended.any():
        warn(
            f"{table.prefix}Column {quote(column)} was taken for the system, but differs in every "
            "row. If it only numbers the rows, name the right column with system=, or pass "
            "system=None for one system."
        )
    if plain_name(table.ids[table.system[-1]]) in _TOTALS:
        warn(
            f"{table.place(len(table.frame) - 1)}: this row was read as an event. If it sums up "
            "the others, remove it."
        )
