"""Checks on the guesses that were made about a log's columns."""

from collections.abc import Collection, Hashable

import numpy as np

from reliafit._warnings import collecting
from reliafit.data._attributes import Extras
from reliafit.data._clock import read_dates
from reliafit.data._columns import (
    event_date_columns,
    id_columns,
    job_type_columns,
    mentions,
    place_columns,
)
from reliafit.data._labels import encode, listing, quote
from reliafit.data._layout import time_order
from reliafit.data._log import Log
from reliafit.data._problems import Options
from reliafit.data._roles import plain_name, roles_of
from reliafit.data._times import all_yyyymmdd
from reliafit.data._words import CANCELLED, END, FAIL, RETIRED
from reliafit.exceptions import DataError

_OUT_OF_ORDER = 0.2  # the share of steps; fewer may be meter changes or slips


def check_rivals(log: Log, role: str, varying: Collection[str]) -> None:
    """Doubt a column that won by having the role's own name, over a synonym that could serve."""
    table, chosen = log.table, log.found[role]
    if isinstance(chosen, list) or plain_name(chosen) != role:
        return
    single_rows = role == "time" and chosen != role and len(table.ids) == len(table.frame)
    rivals = [c for c in (table.unclaimed if single_rows else varying) if role in roles_of(c)]
    if role == "system" and chosen != role:
        rivals += [c for c in id_columns(table, generic=False) if c in varying and c not in rivals]
    if rivals and chosen != role:
        both = role == "system"
        table.refuse(
            f"{listing([chosen, *rivals])} could each be the {role} column. Choose with {role}=."
            + " Name both if together they are its id." * both,
            {role: [chosen, rivals[0]] if both else rivals[0]},
        )
    if rivals:
        table.warn(
            f"Column {role!r} was used, and {listing(rivals)} ignored. Confirm or change that "
            f"with {role}=."
        )


def fuller_key(log: Log, extras: Extras) -> list[Hashable] | None:
    """Return a key with a place in it, if ids come back at several places."""
    key = log.found["system"]
    varying = set(extras.varying) - set(extras.odd_cells)
    places = place_columns([c for c in log.table.unclaimed if str(c) in varying])
    return [places[0], key] if places and key is not None and not isinstance(key, list) else None


def check_systems(log: Log, extras: Extras) -> bool:
    """Warn of guessed ids that may be row numbers, or only a part of the key; true if the last."""
    table, column = log.table, log.found["system"]
    if column is None or isinstance(column, list) or not log.is_guessed("system"):
        return False
    all_differ = len(table.ids) == len(table.frame) > 1
    if plain_name(column) == "id" and all_differ and not (log.types == END).any():
        table.warn(
            f"Column {quote(column)} was taken for the system, but differs in every row. If it "
            "only numbers the rows, name the right column with system=, or pass system=None for "
            "one system."
        )
    if column != "system" and (key := fuller_key(log, extras)):
        table.warn(
            f"The ids in column {quote(column)} come with more than one {quote(key[0])}. If each "
            f"{quote(key[0])} has ids of its own, pass system={key}; if systems move, confirm "
            f"with system={quote(column)}."
        )
        return True
    return False


def dates_against_ages(log: Log) -> Hashable:
    """Return a column of dates by which the log's ages often fall, if there is one."""
    table = log.table
    for column in event_date_columns(table)[:1] if table.unclaimed else ():
        try:
            with collecting():
                dates = read_dates(table.copy(), column)
        except DataError:
            return None
        order = time_order(log.system, np.nan_to_num(dates), log.time)
        later = (np.diff(log.system[order]) == 0) & (np.diff(dates[order]) > 0)
        if later.any() and np.mean(np.diff(log.time[order])[later] < 0) >= _OUT_OF_ORDER:
            return column
    return None


def check_ages(log: Log, gaps: bool | None) -> None:
    """Warn of numbers that do not behave as ages do."""
    table, name = log.table, quote(log.found["time"])
    if all_yyyymmdd(log.time):
        table.warn(
            f"column {name} looks like dates written as yyyymmdd, but was read as ages. If it "
            "holds dates, name it 'date'.",
            0,
        )
    if gaps is not None:
        return
    if (dates := dates_against_ages(log)) is not None:
        table.warn(
            f"The numbers in column {name} go up and down as the dates in {quote(dates)} go on, so "
            "they are not ages: they may be hours of labour or downtime, or gaps. They were read "
            f"as ages all the same. Pass time={quote(dates)} to use the dates, or gaps=True."
        )
    elif not ((log.types == END) | (log.types == RETIRED)).any():
        _check_order(log)


def _check_order(log: Log) -> None:
    # A log may list a system's failures, and then its PMs.
    key = log.system if (log.types == FAIL).all() else log.system * 8 + log.types
    order = np.argsort(key, kind="stable")
    steps = np.where(np.diff(key[order]) == 0, np.diff(log.time[order]), 0.0)
    if (steps > 0).any() and (steps < 0).any():
        log.table.warn(
            "times go up and down and there are no end rows, so these look like gaps between "
            "failures, and not ages. They were read as cumulative ages. Pass gaps=True if they are "
            "gaps, or gaps=False if they are ages.",
            int(order[1:][steps < 0].min()),
        )


def cancelled_jobs(log: Log) -> tuple[str, Options] | None:
    """Return a doubt, and its remedy, if an unused status says that some failures were not."""
    table = log.table
    for column in job_type_columns(table, table.unclaimed):
        codes, words = encode(table.frame[column])
        void = np.array([*(mentions(word, CANCELLED) for word in words), False])
        if n_void := np.count_nonzero(void[codes] & (log.types == FAIL)):
            where = {column: [*words[~void[:-1]], *[""] * bool((codes < 0).any())]}
            text = (
                f"Column {quote(column)} has {listing(words[void[:-1]])} in {n_void:,} of the rows "
                f"that count as failures. Leave those out with where={where}."
            )
            return text, {"where": where}
    return None
