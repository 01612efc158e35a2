"""Reads a log again and again, noting each problem and stepping over it to find the next."""

import os
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from reliafit._inspection._companions import find_companions, find_log_sheet
from reliafit._inspection._hints import column_choices, table_choices
from reliafit._warnings import collecting
from reliafit.data import Histories
from reliafit.data._assumptions import next_assumption, opening_assumption
from reliafit.data._cautions import Assumption, cautions
from reliafit.data._problems import OPEN, Options, ReadingError, with_options
from reliafit.data._sources import Sources

_MOST_READINGS = 40
_MOST_LINES = 6
_DEFINE_ROWS = ("system", "time", "event", "event_map", "where", "system_options", "pm_options")


@dataclass
class Inspection:
    """What was found. `options` are those given and those suggested.

    A problem is a fault in the files, and a choice is settled by an option. `histories` is None if
    some problem could not be stepped over.
    """

    sources: Sources
    options: dict[str, Any]
    problems: list[str] = field(default_factory=list)
    choices: list[Assumption] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    histories: Histories | None = None
    cautioned: bool = False
    # Stand-ins for the choices that only the user can make, so that the search can go on.
    trial: dict[str, Any] = field(default_factory=dict)

    def choose(self, choice: Assumption) -> bool:
        """Note a choice, and tell whether it changes the options."""
        if choice.text not in [each.text for each in self.choices]:
            self.choices.append(choice)
        before = self.options
        if choice.likely:
            self.options = with_options(before, choice.options or {})
        if any(self.options.get(name) != before.get(name) for name in _DEFINE_ROWS):
            # A row that was faulty under the old reading may be sound under the new.
            self.problems.clear()
            self.sources.skipped.clear()
        return self.options != before


def inspect_log(path: str | os.PathLike[str], given: Options) -> Inspection:
    """Return all that can be said of a log without fitting a model."""
    found, searched = Inspection(Sources(path), dict(given)), False
    for choice in find_log_sheet(found.sources, given):
        found.choose(choice)
    for _ in range(_MOST_READINGS):
        error = _read(found)
        if not searched and (log := getattr(found.sources.parser, "log", None)) is not None:
            searched = True
            before = found.options
            for choice in find_companions(found.sources, log, before):
                found.choose(choice)
            if found.options != before:
                continue
        if not (_improve(found, given) if error is None else _step_over(found, error, given)):
            break
    for choice in table_choices(found.sources, found.options):
        found.choose(choice)
    return found


def _read(found: Inspection) -> ValueError | None:
    options, found.histories = with_options(found.options, found.trial), None
    if OPEN in (words := options.get("event_map") or {}):
        rest = {word: meaning for word, meaning in words.items() if word != OPEN}
        options["event_map"] = rest | {"*": "failure"}
    with collecting() as raised:
        try:
            found.histories = found.sources.read(options)
        except ValueError as error:
            if None not in found.sources.tables and not _trial_for(str(error)):
                raise  # with no table to show, there is nothing to inspect
            return error
        finally:
            found.warnings = list(dict.fromkeys(message for _, message in raised))
    return None


def _trial_for(message: str) -> Options:
    trials: dict[str, Options] = {
        "dayfirst=True": {"dayfirst": True},
        "Name the decimal mark": {"decimal": "."},
    }
    return next((trial for sign, trial in trials.items() if sign in message), {})


def _step_over(found: Inspection, error: ValueError, given: Options) -> bool:
    """Note an error, and tell whether another reading could get past it."""
    message = str(error)
    remedy, rows, scope = (getattr(error, name, None) for name in ("remedy", "rows", "scope"))
    if remedy and found.choose(Assumption(message, remedy)):
        return not any(OPEN in _values(value) for value in remedy.values())
    if (trial := _trial_for(message)) and not trial.keys() <= {*found.trial, *given}:
        found.trial |= trial
        found.choose(Assumption(message, likely=False))
        return True
    found.choices = [choice for choice in found.choices if choice.text != message]
    found.problems.append(message + _other_lines(found.sources, error))
    if rows is None:
        return False
    skipped = found.sources.skipped
    before = skipped.get(scope, rows[:0])
    skipped[scope] = np.union1d(before, rows)
    return len(before) < len(skipped[scope]) < len(found.sources.tables[scope].frame)


def _values(value: Any) -> list[Any]:
    return list(value.values()) if isinstance(value, dict) else [value]


def _other_lines(sources: Sources, error: ValueError) -> str:
    if not isinstance(error, ReadingError) or error.rows is None or len(error.rows) < 2:
        return ""
    if (origin := sources.tables[error.scope].origin) is None:
        return ""
    lines = [str(origin.line_of(int(row))) for row in error.rows[1:_MOST_LINES]]
    return f" See also {origin.noun} {', '.join(lines)}{', ...' * (len(error.rows) > _MOST_LINES)}."


def _improve(found: Inspection, given: Options) -> bool:
    """Make the choices that a reading which worked leaves open. Tell whether there were any."""
    histories, parser = found.histories, found.sources.parser
    assert histories is not None
    assert parser is not None
    if any(map(found.choose, column_choices(parser, found.options))):
        return True
    if (assumed := next_assumption(parser, histories, found.options)) and found.choose(assumed):
        return True
    if any(map(found.choose, opening_assumption(parser, histories, found.options))):
        return True
    if found.cautioned:
        return False
    found.cautioned, before = True, found.options
    for choice in cautions(histories, before):
        stated = set(choice.options or ()) & set(given)
        found.choose(choice._replace(likely=choice.likely and not stated))
    return found.options != before
