"""Renders an inspection for a terminal."""

import textwrap
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from reliafit._inspection._search import Inspection
from reliafit._reading_flags import as_flags, shell_line, with_flags
from reliafit._warnings import collecting
from reliafit.data._clock import as_instants, read_dates
from reliafit.data._columns import job_type_columns
from reliafit.data._dates import holds_dates
from reliafit.data._labels import encode, printable, quote
from reliafit.data._long import LogParser
from reliafit.data._numbers import all_numbers
from reliafit.data._problems import OPEN, counted
from reliafit.data._table import Table
from reliafit.data._timeline import show_day
from reliafit.data._words import EVENT_NAMES, meanings_of, suggested_meaning

_WIDTH = 100
_MOST_JOB_TYPES, _MOST_YEARS, _FEW_VALUES = 60, 60, 4
_TITLES = {None: "Log", "system_options": "Register", "pm_options": "PM table"}


def render(found: Inspection, arguments: list[str]) -> str:
    """Return the report. Its last line is the command, with these arguments after ``analyze``."""
    with collecting():  # the reading has raised its warnings already
        blocks = [
            *(_columns(found, scope) for scope in _TITLES if scope in found.sources.tables),
            _job_types(found),
            _period(found.sources.parser),
            _numbered("Problems", [*found.problems, *found.warnings]),
            _choices(found),
            _result(found),
        ]
        texts = ["\n".join(map(printable, block)) for block in blocks]
    line = shell_line(["reliafit", "analyze", *arguments])
    todo = f", with your own word in place of {OPEN}" * (OPEN in repr(found.options))
    first = "Mend the problems, and then run" if found.problems else "Run"
    return "\n\n".join([*filter(None, texts), f"{first} this{todo}:\n{line}\n"])


def _wrap(text: str, first: str = "  ") -> Iterable[str]:
    return textwrap.wrap(
        printable(with_flags(text)),
        _WIDTH,
        initial_indent=first,
        subsequent_indent=" " * max(len(first), 4),
        break_on_hyphens=False,
        break_long_words=False,
    )


def _aligned(rows: list[list[str]]) -> Iterator[str]:
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [min(max(map(len, column)), 32) for column in zip(*rows, strict=True)]
    for row in rows:
        yield ("  " + "  ".join(map(str.ljust, row, widths))).rstrip()


def _read_table(parser: LogParser | None, scope: str | None) -> Table | None:
    if parser is None:
        return None
    return {None: parser.table, "system_options": parser.register}.get(scope, parser.pm_table)


def _columns(found: Inspection, scope: str | None) -> Iterator[str]:
    table, parser = found.sources.tables[scope].copy(), found.sources.parser
    read = _read_table(parser, scope) or table
    table.dayfirst = read.dayfirst
    sheet = [note for note in table.notes if note.startswith("sheet ")][:1]
    name = ", ".join([table.origin.name if table.origin else "table", *sheet])
    yield f"{_TITLES[scope]}: {name} ({counted(len(table.frame), 'row')})"
    roles: dict[Hashable, str] = dict.fromkeys(table.frame.columns, "not used")
    if scope == "system_options":
        roles = dict.fromkeys(roles, "attribute")
    elif scope is None and (extras := getattr(parser, "extras", None)) is not None:
        roles |= dict.fromkeys(extras.constant.columns, "attribute")
    roles |= {name: "filter" for name in found.options.get("where") or () if name in roles}
    roles |= {column: "system" if role == "on" else role for role, column in read.roles}
    rows = [[str(c), roles[c].replace("_", " "), _values(table, c)] for c in table.frame.columns]
    yield from _aligned([["column", "role", "values"], *rows])


def _values(table: Table, column: Hashable) -> str:
    """Describe a column by its range, or by its commonest values."""
    cells = table.frame[column]
    try:
        counts = cells.value_counts()
    except TypeError:  # lists, in Parquet
        counts = cells.astype(str).value_counts()
    counts = counts[counts > 0]
    blank = f"; {n:,} blank" if (n := int(cells.isna().sum())) else ""
    if not len(counts):
        return "all blank"
    if len(counts) > _FEW_VALUES and (span := _range(table, column, counts.index)):
        return f"{len(counts):,} different, {span}{blank}"
    shown = [
        f"{textwrap.shorten(str(value), 24, placeholder='...') or '...'} ({n:,})"
        for value, n in counts.iloc[: _FEW_VALUES if len(counts) <= _FEW_VALUES else 2].items()
    ]
    start = f"{len(counts):,} different, such as " * (len(counts) > _FEW_VALUES)
    return start + ", ".join(shown) + blank


def _range(table: Table, column: Hashable, distinct: Any) -> str | None:
    try:
        if holds_dates(table.frame[column]):
            times = read_dates(table, column)
            return f"{show_day(np.nanmin(times))} to {show_day(np.nanmax(times))}"
        if all_numbers(np.asarray(distinct, object)):
            numbers = table.numbers(column)
            return f"{np.nanmin(numbers):.10g} to {np.nanmax(numbers):.10g}"
    except ValueError:
        return None  # the faulty cell is among the problems, if the column matters
    return None


def _job_types(found: Inspection) -> Iterator[str]:
    parser, table = found.sources.parser, found.sources.tables.get(None)
    if parser is None or table is None or not hasattr(parser, "log"):
        return
    event = parser.log.found["event"]
    varying = getattr(parser, "extras", None) and parser.extras.varying
    others = job_type_columns(table, [c for c in table.frame if c in (varying or ())])
    for column in [event] if event is not None else others[:2]:
        codes, distinct = encode(table.frame[column])
        labels = [*distinct, ""]
        counts = np.bincount(codes % len(labels), minlength=len(labels))
        words = found.options.get("event_map") or {}
        known = {w: m for w, m in words.items() if OPEN not in words or w not in (OPEN, "*")}
        meanings = meanings_of(labels, column, known)
        rows = []
        for i in np.argsort(-counts, kind="stable")[
            : min(np.count_nonzero(counts), _MOST_JOB_TYPES)
        ]:
            meaning = EVENT_NAMES[meanings[i]] if meanings[i] >= 0 else suggested_meaning(labels[i])
            used = (meaning or "yours to say") if column == event else "failure"
            rows.append([labels[i] or "(blank)", f"{counts[i]:,}", used])
        yield f"Job types in {quote(column)}"
        yield from _aligned([["word", "rows", "read as"], *rows])


def _period(parser: LogParser | None) -> Iterator[str]:
    if parser is None or (times := getattr(parser, "row_times", None)) is None or not len(times):
        return
    show = parser.clock.show
    yield "Period covered"
    if not parser.clock.dated:
        yield f"  Rows at ages from {show(times.min())} to {show(times.max())}."
        return
    yield f"  Rows from {show(times.min())} to {show(times.max())}."
    dates = pd.Series(as_instants(times))
    unit, period = ("year", "Y") if np.ptp(dates.dt.year) > 1 else ("month", "M")
    counts = dates.dt.to_period(period).value_counts().sort_index()
    if 1 < len(counts) <= _MOST_YEARS:
        yield from _wrap(f"By {unit}: " + ", ".join(f"{k}:{n:,}" for k, n in counts.items()) + ".")


def _numbered(title: str, messages: list[str]) -> Iterator[str]:
    if messages:
        yield title
    for number, message in enumerate(messages, 1):
        yield from _wrap(message, f"  {number}. ")


def _choices(found: Inspection) -> Iterator[str]:
    if found.choices:
        yield "Choices left to make. Check each suggestion: the command below includes them."
    for number, choice in enumerate(found.choices, 1):
        yield from _wrap(choice.text, f"  {number}. ")
        if choice.likely and choice.options:
            yield f"     Suggested: {shell_line(as_flags(choice.options))}"


def _result(found: Inspection) -> Iterator[str]:
    if (h := found.histories) is None:
        if found.problems or found.choices:
            yield "The log cannot be read any further until that is settled."
        return
    provisional = found.trial or OPEN in repr(found.options)
    yield "Read so, with a stand-in for each open choice" if provisional else "Read so"
    n_failures = int(h.n_failures.sum())
    parts = [counted(len(h), "system"), counted(n_failures, "failure")]
    others = {"PM": len(h.events.time) - n_failures, "retired": int(h.retired.sum())}
    parts += [f"{n:,} {what}" for what, n in others.items() if n]
    yield f"  {', '.join(parts)}{'' if h.age_known else '; ages unknown'}"
    for line in h.reading:
        if not line.startswith("Column "):  # an odd cell is among the problems
            yield from _wrap(line)
