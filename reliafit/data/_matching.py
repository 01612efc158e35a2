"""Refuses, or leaves out, the rows that match no system in service at their time."""

import re
import unicodedata
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reliafit._arrays import Flags, Floats
from reliafit.data._labels import as_text, listing, printable
from reliafit.data._limits import Scale
from reliafit.data._log import Log
from reliafit.data._service import in_register
from reliafit.data._table import Table
from reliafit.data._words import ENTRY

_DROP = " To leave such rows out, and count them, pass unmatched='drop'."


def _loosely(label: str) -> tuple[str, ...]:
    """Return an id without its case, its punctuation and its leading zeros."""
    plain = unicodedata.normalize("NFKC", label).casefold()
    return tuple(part.lstrip("0") for part in re.findall(r"\d+|[^\W\d_]+", plain))


def _near_ids(register: Table | None, unlisted: NDArray[Any]) -> dict[str, str]:
    """Return the register's own spelling of each id that it seems to write otherwise."""
    if register is None or not len(unlisted):
        return {}
    known = {_loosely(label): label for label in as_text(register.ids)}
    return {label: known[key] for label in as_text(unlisted) if (key := _loosely(label)) in known}


def _unlisted(label: str, near: dict[str, str]) -> str:
    hint = ""
    if label in near:
        hint = f" The register has {near[label]!a}, where this row has {label!a}."
    return (
        f"{printable(label)} has no row in the register. Add it, or correct the id: ids are "
        f"matched by text.{hint}"
    )


class Matcher:
    """Applies the option `unmatched` to the logs."""

    def __init__(self, scale: Scale, register: Table | None, unmatched: str) -> None:
        if unmatched not in ("error", "drop"):
            raise ValueError(f"unmatched= is {unmatched!r}; give 'error' or 'drop'.")
        self.scale, self.register, self.drops = scale, register, unmatched == "drop"
        self.logs, self.clock, self.log = scale.logs, scale.clock, scale.logs[0]

    def _unmatched(self, log: Log, rows: Flags, reason: str, problem: Any) -> None:
        if self.drops:
            log.leave_out(rows, f"left out as unmatched, {reason}")
        else:
            log.table.reject(rows, lambda row: problem(row) + _DROP, {"unmatched": "drop"})

    def match(self, leaves: Floats, kept: Flags) -> tuple[Flags, Flags]:
        """Refuse, or leave out, the rows that match no system in service at their time.

        Flag the systems that the register lists, and those of them with no in-service date.
        """
        origin, ids = self.scale.origin, self.log.table.ids
        listed = in_register(self.register, ids)
        undated = np.zeros(len(ids), bool) if origin is None else np.isnan(origin) & listed
        if self.register is not None and not listed[self.log.system].any() and len(self.log.types):
            self.register.refuse(
                f"No system of the log, such as {listing(ids[~listed], 3)}, has a row in the "
                f"register; its ids are {listing(self.register.ids)}. Name the right column with "
                "on=, or correct the ids: they are matched by text."
            )
        if (
            self.register is not None
            and self.drops
            and (near := _near_ids(self.register, ids[~listed]))
        ):
            self.register.warn(
                f"The rows of {listing(near, 5)} were left out as unmatched, though the register "
                f"has {listing(near.values(), 5)}. Ids are matched by text: if these are the same "
                "systems, make the ids agree, or they will seem never to fail."
            )
        for log in self.logs:
            self._match_rows(log, listed, undated, leaves)
        if not self.drops and self.register is not None:
            own = np.isin(self.register.ids, ids[undated & kept].tolist())
            self.register.reject(
                own[self.register.system],
                "the system has no in-service date to count its age from. Fill it in, or pass "
                "unmatched='drop' to leave such systems out.",
                {"unmatched": "drop"},
            )
        return listed, undated

    def _match_rows(self, log: Log, listed: Flags, undated: Flags, leaves: Floats) -> None:
        ids, origin, show = log.table.ids, self.scale.origin, self.clock.show
        if not listed.all():
            self._unmatched(
                log,
                ~listed[log.system],
                "their system not being in the register",
                lambda row: _unlisted(
                    str(ids[log.system[row]]), _near_ids(self.register, ids[~listed])
                ),
            )
        if origin is not None and self.clock.dated:
            self._unmatched(
                log,
                undated[log.system],
                "their system having no in-service date",
                lambda row: (
                    "the system has no in-service date to count its age from. Fill it in, or pass "
                    "in_service='unknown' to count time from when the log opens."
                ),
            )
            self._unmatched(
                log,
                (log.time < origin[log.system]) & (log.types != ENTRY),
                "being before their system's in-service date",
                lambda row: (
                    f"{show(log.time[row])} is before the in-service date, "
                    f"{show(origin[log.system[row]])}. Correct one of the two."
                ),
            )
        if not np.isnan(leaves).all():
            self._unmatched(
                log,
                (log.time > leaves[log.system]) & log.jobs,
                "being after their system's retirement",
                lambda row: (
                    f"{show(log.time[row])} is after the retirement at "
                    f"{show(leaves[log.system[row]])}. Correct one of the two."
                ),
            )
