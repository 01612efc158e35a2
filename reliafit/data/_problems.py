"""Errors about a table that also say, for programs, which rows are at fault and what may help."""

import re
from collections.abc import Mapping
from typing import Any

from reliafit._arrays import Ints
from reliafit.exceptions import DataError

Options = Mapping[str, Any]

FILE_OPTIONS = (
    *("encoding", "sep", "decimal", "header_row", "sheet"),
    *("max_rows", "max_bytes", "max_unpacked"),
)
_OF_ANY_TABLE = (*FILE_OPTIONS, "where", "dayfirst")
# The options that the register, the PM table and the sensor table take for themselves.
TABLE_OPTIONS = {
    "system_options": (*_OF_ANY_TABLE, "on"),
    "pm_options": (*_OF_ANY_TABLE, "system", "time", "event", "event_map", "kind", "cost", "gaps"),
    "sensor_options": (*FILE_OPTIONS, "dayfirst", "system", "time", "columns", "fill"),
}
OPEN = "CHOOSE"  # in a remedy, a value that only the user can know


class ReadingError(DataError):
    """A problem in one table, which `inspect` can step over to find the next.

    `rows` are positions in the table that `scope` names. `remedy` holds the options of
    `read_histories` that most likely settle the problem.
    """

    scope: str | None = None
    rows: Ints | None = None
    remedy: Options | None = None


def reading_error(
    message: str, scope: str | None, rows: Ints | None = None, remedy: Options | None = None
) -> ReadingError:
    """Return the error, with the table's own options written as `read_histories` takes them."""
    error = ReadingError(scoped(message, scope))
    error.scope, error.rows, error.remedy = scope, rows, remedy
    if scope is not None and remedy and remedy.keys() <= set(TABLE_OPTIONS[scope]):
        error.remedy = {scope: remedy}
    return error


def scoped(message: str, scope: str | None) -> str:
    """Rewrite ``sep=`` as ``system_options={'sep': ...}`` in a message about another table."""
    if scope is None:
        return message
    names = "|".join(TABLE_OPTIONS[scope])
    mention = rf"(?<![\w'])({names})=(True|False|None|'[^']*'|\{{.*?\}}|)"
    return re.sub(mention, lambda m: f"{scope}={{'{m[1]}': {m[2] or '...'}}}", message)


def with_options(options: Options, more: Options) -> dict[str, Any]:
    """Return both sets of options; `more` wins, and options that are tables are joined."""
    joined = dict(options)
    for name, value in more.items():
        both = isinstance(value, Mapping) and isinstance(joined.get(name), Mapping)
        joined[name] = with_options(joined[name], value) if both else value
    return joined


def counted(number: int, noun: str) -> str:
    """Return a number with its noun, as in "1 row" and "1,200 rows"."""
    return f"{number:,} {noun}{'s' * (number != 1)}"
