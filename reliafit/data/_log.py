"""A table with a row per event: its columns, and the system, type and time of each row."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from reliafit._arrays import Flags, Floats, Ints
from reliafit.data._columns import claim_key, claim_time, job_type_columns
from reliafit.data._dates import join_clock
from reliafit.data._labels import encode, listing, quote
from reliafit.data._roles import Inherited, candidates
from reliafit.data._table import Table
from reliafit.data._words import FAIL, IGNORE, PM, meanings_of, read_events, telling_column
from reliafit.exceptions import DataError

COLUMNS = ("system", "time", "event", "cause", "kind", "cost", "count")
NAMED_ONLY = ("start", "stop", "restored", "downtime")
STOP_COLUMN, AGE_COLUMN = "failure_stopped", "age_known"
# `to_frame` writes these, under names that an export is unlikely to use for anything else.
RESTORED_COLUMN, PERIOD_COLUMN, RESOLUTION_COLUMN = "restored_age", "period_start", "age_resolution"
OWN_COLUMNS = (STOP_COLUMN, AGE_COLUMN, RESTORED_COLUMN, PERIOD_COLUMN, RESOLUTION_COLUMN)
IGNORED = "ignored by event_map="


@dataclass
class Log:
    """The rows of a log. `asked` holds the name given for each role, and `found` its column."""

    table: Table
    asked: Mapping[str, Any]
    found: dict[str, Any]
    types: Ints = field(init=False)
    has_flags: bool = field(init=False)
    time: Floats = field(init=False)
    looks_inverted: bool = False
    restored: Floats | None = None
    period_start: Floats | None = None

    @property
    def system(self) -> Ints:
        """The system of each row."""
        return self.table.system

    @property
    def jobs(self) -> Flags:
        """Whether each row is a failure or a PM."""
        return (self.types == FAIL) | (self.types == PM)

    def is_guessed(self, role: str) -> bool:
        """Whether a role's column was left to the reader."""
        name = self.asked.get(role, role)
        return isinstance(name, Inherited) or (isinstance(name, str) and name == role)

    def leave_out(self, rows: Flags, reason: str | None) -> None:
        """Remove rows, and count them under a reason."""
        if rows.any():
            self.table.leave_out(rows, reason)
            self.types, self.time = self.types[~rows], self.time[~rows]
            for name in "restored", "period_start":
                if (times := getattr(self, name)) is not None:
                    setattr(self, name, times[~rows])

    @property
    def holds_counts(self) -> bool:
        """Whether the rows are periods, each with its number of failures and no event."""
        found = self.found
        return "start" in found and found["count"] is not None and found["event"] is None

    def read_types(
        self, event_map: Mapping[Any, str] | None, unmatched: str, default: int = FAIL
    ) -> None:
        """Find each row's system and type. An ignored row may lack a system or a time."""
        table, key = self.table, self.found["system"]
        table.identify(key, check=False)
        try:
            self.types, self.has_flags = read_events(table, self.found["event"], event_map, default)
        except DataError:
            self._check_event_column(event_map)
            raise
        self.time = np.empty(len(self.types))
        if (ignored := self.types == IGNORE).any():
            blank = (table.system < 0) | table.frame[self.found["time"]].isna().to_numpy()
            self.leave_out(ignored & blank, IGNORED)
            if not len(self.types):
                table.refuse("Every row is ignored. Check event_map=.")
            table.identify(key, check=False)
        if unmatched == "drop" and (table.system >= 0).any():
            self.leave_out(table.system < 0, "left out as unmatched, naming no system")
        table.check_ids(key)

    def _check_event_column(self, event_map: Mapping[Any, str] | None) -> None:
        """Refuse a job's status as its type, where another column tells failures from the rest."""
        table, column = self.table, self.found["event"]
        if column is None or not self.is_guessed("event"):
            return
        meanings = meanings_of(encode(table.frame[column])[1], column, event_map)
        unsettled = (meanings < 0).any() and not (meanings == FAIL).any()
        if unsettled and (other := telling_column(table, table.unclaimed)) is not None:
            table.refuse(
                f"Column {quote(column)} is named like the events, but none of its words means a "
                f"failure, while {quote(other)} seems to say what kind of job each row is. Choose "
                "with event=.",
                {"event": other},
            )


def has_intervals(table: Table, columns: Mapping[str, Any]) -> bool:
    """Whether a table has start/stop rows, by the options or by its columns' names."""
    if columns.get("start") is not None or columns.get("stop") is not None:
        return True
    timed = columns.get("time", "time") != "time" or table.candidates("time", "time")
    return not timed and all(table.candidates(role, role) for role in ("start", "stop"))


def claim_log(table: Table, columns: Mapping[str, Any], filtered: Sequence[Hashable] = ()) -> Log:
    """Find a log's columns, those that the user named before any is guessed.

    `filtered` names the columns that `where` selects on.
    """
    names = {role: columns.get(role, role) for role in COLUMNS}
    log = Log(table, names, {})
    _claim_downtime(log, columns.get("restored"), columns.get("downtime"))
    if has_intervals(table, columns):
        for role, found in ("start", "start"), ("stop", "time"):
            log.found[found] = table.claim(role, columns.get(role) or role, required=True)
    else:
        join_clock(table, names["time"])
    # The key and the time come last, since they may be guessed from what the others leave.
    for role in sorted(COLUMNS, key=lambda r: (log.is_guessed(r), r == "system", r == "time")):
        if role == "system":
            log.found[role] = claim_key(table, role, names[role])
        elif role == "time":
            log.found[role] = log.found.get(role) or claim_time(table, names[role])
        elif role != "event" or not _only_filters(log, filtered):
            log.found[role] = table.claim(role, names[role])
        else:
            log.found[role] = None
            if telling_column(table, table.unclaimed) is None:
                log.asked = {**log.asked, "event": None}
    for role in STOP_COLUMN, AGE_COLUMN, RESOLUTION_COLUMN:
        log.found[role] = table.claim(role, role)
    counted = log.found["count"] == "count" and "start" not in log.found
    log.found[PERIOD_COLUMN] = table.claim(PERIOD_COLUMN, PERIOD_COLUMN if counted else None)
    if log.holds_counts:
        log.asked = {**log.asked, "event": None}
    return log


def _claim_downtime(log: Log, restored: Hashable, downtime: Hashable) -> None:
    """Claim the column that was named. None is ever guessed, since their meanings vary."""
    if restored is not None and downtime is not None:
        raise ValueError("restored= and downtime= say the same thing. Give one of the two.")
    for role, name in ("restored", restored), ("downtime", downtime):
        log.found[role] = log.table.claim(role, name, required=name is not None)
    if restored is None and downtime is None:
        log.found["restored"] = log.table.claim(RESTORED_COLUMN, RESTORED_COLUMN)


def _only_filters(log: Log, filtered: Sequence[Hashable]) -> bool:
    """Whether the column that looks like the events is only a status that `where` selects on."""
    found = log.table.candidates("event", "event") if log.is_guessed("event") else []
    used = [column for column in found if any(candidates([column], n, "") for n in filtered)]
    unknown = [c for c in used if (meanings_of(encode(log.table.frame[c])[1], c, None) < 0).all()]
    if unknown and len(found) > len(unknown):
        log.table.unclaimed[:] = [c for c in log.table.unclaimed if c not in unknown]
    return bool(unknown) and found == unknown


def check_kinds_have_events(log: Log) -> None:
    """Refuse to take every row for a failure when a column says otherwise."""
    table, kind = log.table, log.found["kind"]
    unsaid = log.found["event"] is None and log.asked["event"] is not None
    if unsaid and kind is not None and table.frame[kind].notna().any():
        table.refuse(
            f"Column {quote(kind)} would name kinds of PM, but no event column says which rows "
            "are PM. Name the event column with event=, or pass kind=None.",
            {"event": kind},
        )


def note_absent_columns(log: Log, varying: Sequence[str]) -> None:
    """Say what the lack of a system or event column means; warn if another column could be it."""
    absent = {"system": "all rows belong to one system", "event": "every row is a failure"}
    for role, meaning in absent.items():
        if log.found[role] is not None or log.asked[role] is None:
            continue
        log.table.notes.append(meaning)
        if varying:
            columns = [c for c in log.table.frame.columns if str(c) in varying]
            likely = job_type_columns(log.table, columns) if role == "event" else []
            log.table.warn(
                f"There is no column {role!r}, so {meaning}. If one of "
                f"{listing(likely or varying)} is that column, name it with {role}=; otherwise "
                f"pass {role}=None."
            )


def header_names(columns: Mapping[str, Any], roles: tuple[str, ...] = COLUMNS) -> dict[str, Any]:
    """Return the name of each role's column, by which a file's header is found."""
    names = {role: columns.get(role, role) for role in roles}
    if isinstance(key := names["system"], str) and "," in key:
        key = [key, *key.split(",")]
    if isinstance(key, list) and key:
        names |= {"system": key[0]} | {f"key {i}": part for i, part in enumerate(key[1:])}
    return names | {role: columns[role] for role in NAMED_ONLY if columns.get(role)}
