"""Splits written dates into their fields.

A column of dates has few layouts, such as 00/00/0000 00:00. Each layout is matched once, and the
digits of all its cells are then read together.
"""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from reliafit._arrays import Flags, Ints

Instants = NDArray[np.datetime64]

_MONTHS = "january february march april may june july august september october november december"
_MONTH = rf"(?P<name>(?:{'|'.join(month[:3] for month in _MONTHS.split())})[a-z]*)\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? |[a-z]{3,9}, )?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_REST = r"(?:[T ,:]+(?:at )?(?P<clock>\d\d?(?:[:.]\d\d| ?[ap]m).*))?"
_YEAR_FIRST, _YEAR_LAST, _DAY_SPELLED, _MONTH_SPELLED = _FORMS = tuple(
    re.compile(_WEEKDAY + form + _REST, re.I | re.A)
    for form in (
        r"(?P<year>\d{4})[-/.\u5e74](?P<month>\d\d?)[-/.\u6708](?P<day>\d\d?)\u65e5?",
        rf"(?P<month>\d\d?)(?P<sep>[-/.]) ?(?P<day>\d\d?)[-/.] ?{_YEAR}",
        rf"{_DAY}[- /]?{_MONTH},?[- /]?{_YEAR}",
        rf"{_MONTH} +{_DAY},?[- /]{_YEAR}",
    )
)
_COMPACT = re.compile(r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)(?P<clock>)", re.A)
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)(?:[:.](?P<minute>\d\d)"
    r"(?:[:.](?P<second>\d\d)(?:[.,:](?P<fraction>\d{1,6})\d*)?)?)?"
    r" *(?:(?P<half>[ap])\.?m\b\.?|h\b|hrs\b|uhr\b)? *(?P<zone>[a-z][a-z_/]*)? *"
    r"(?:(?P<sign>[-+])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?(?: \(?[a-z ]+\)?)?)?",
    re.I | re.A,
)
# Hours ahead of UTC. Names that several zones share, such as CST, IST, BST and AST, are left out.
_ZONES = {
    name: hours
    for hours, names in {
        -10: "HST",
        -9: "AKST",
        -8: "PST AKDT",
        -7: "MST PDT",
        -6: "MDT",
        -5: "EST",
        -4: "EDT",
        0: "Z UT UTC GMT WET",
        1: "CET MEZ WEST WAT",
        2: "CEST MESZ EET SAST CAT",
        3: "EEST MSK EAT",
        8: "HKT SGT AWST",
        9: "JST KST",
        9.5: "ACST",
        10: "AEST",
        10.5: "ACDT",
        11: "AEDT",
        12: "NZST",
        13: "NZDT",
    }.items()
    for name in names.split()
}
_LAST_SHORT_YEAR = 68  # as in POSIX: 68 is 2068, and 69 is 1969
_ZEROED = str.maketrans("123456789\0", "000000000?")
_LONGEST = 80
_MINUTE = 60_000_000  # microseconds


class DateFields(NamedTuple):
    """The fields of each text. Where day and month may be swapped, `month` is the first."""

    year: Ints
    month: Ints
    day: Ints
    clock: Ints  # microseconds after the date's midnight in UTC
    ahead: Ints  # microseconds by which its zone is ahead of UTC
    valid: Flags
    swappable: Flags
    year_in_doubt: Flags  # as in 24-03-14

    def instants(self, dayfirst: bool) -> Instants:
        """Return the dates in UTC, with NaT for what is not one."""
        swap = self.swappable & bool(dayfirst)
        month, day = np.where(swap, [self.day, self.month], [self.month, self.day])
        months = ((self.year - 1970) * 12 + month - 1).astype("datetime64[M]")
        days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
        real = self.valid & (month >= 1) & (month <= 12) & (days.astype(months.dtype) == months)
        return np.where(
            real, days + self.clock.astype("timedelta64[us]"), np.datetime64("NaT", "us")
        )


def _match(text: str) -> re.Match[str] | None:
    return next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)


def has_date_form(text: str) -> bool:
    """Whether text is laid out as a date, though it may name no real day."""
    return _match(text) is not None


def unknown_zone(text: str) -> str | None:
    """Return a date's time zone, if it has one that does not settle the offset from UTC."""
    date = _match(text)
    clock = date and _CLOCK.fullmatch(date["clock"] or "")
    return clock["zone"] if clock and (clock["zone"] or "Z").upper() not in _ZONES else None


def _layouts(texts: NDArray[np.object_]) -> Iterator[tuple[str, Ints]]:
    """Yield each layout, with the positions of the texts that have it."""
    layouts = np.array([text.translate(_ZEROED) for text in texts.tolist()], dtype=object)
    codes, distinct = pd.factorize(layouts)
    order, stops = np.argsort(codes, kind="stable"), np.bincount(codes).cumsum().tolist()
    for layout, start, stop in zip(distinct, [0, *stops], stops, strict=False):
        yield layout, order[start:stop]


def _numbers(digits: Ints, parts: re.Match[str]) -> Callable[[str], Ints]:
    """Return a reader of the number that a group spans in each row; 0 if it is absent."""

    def number(group: str) -> Ints:
        start, stop = parts.span(group)
        return digits[:, start:stop] @ 10 ** np.arange(stop - start)[::-1]

    return number


def _clock(digits: Ints, date: re.Match[str]) -> tuple[Ints | int, Ints | int, Flags | bool]:
    """Return the microseconds after midnight in UTC, the zones' offsets, and which are real."""
    if not date["clock"]:
        return 0, 0, True
    parts = _CLOCK.fullmatch(date.string, date.start("clock"))
    if not parts or unknown_zone(date.string):
        return 0, 0, False
    number = _numbers(digits, parts)
    hour, minute, second = number("hour"), number("minute"), number("second")
    valid = (minute < 60) & (second < 60) & (hour * 3600 + minute * 60 + second <= 86_400)
    if half := (parts["half"] or "").lower():
        valid &= hour <= (12 if half == "a" else 23)
        hour = hour % 12 + 12 * (half == "p")
    if parts["sign"]:
        ahead = (number("zone_hour") * 60 + number("zone_minute")) * int(parts["sign"] + "1")
        valid &= (abs(ahead) < 24 * 60) & (number("zone_minute") < 60)
    else:
        ahead = np.array(round(60 * _ZONES[(parts["zone"] or "Z").upper()]))
    fraction = number("fraction") * 10 ** (6 - len(parts["fraction"] or ""))
    return (
        (hour * 60 + minute - ahead) * _MINUTE + second * 1_000_000 + fraction,
        ahead * _MINUTE,
        valid,
    )


def _month_number(name: str) -> int:
    return next((k for k, full in enumerate(_MONTHS.split(), 1) if full.startswith(name)), 0)


def split_dates(texts: NDArray[np.object_]) -> DateFields:
    """Return the fields of texts that may be dates."""
    fields = DateFields(*np.zeros((5, len(texts)), np.int64), *np.zeros((3, len(texts)), bool))
    for layout, rows in _layouts(texts):
        date = _match(layout) or _COMPACT.fullmatch(layout)
        if not date or len(layout) > _LONGEST:
            continue
        characters = texts[rows].astype(f"U{len(layout)}").view(np.uint32)
        digits = characters.reshape(len(rows), -1).astype(np.int64) - ord("0")
        number, short = _numbers(digits, date), len(date["year"]) == 2
        year = number("year")
        if short:
            year += np.where(year <= _LAST_SHORT_YEAR, 2000, 1900)
        spelled = date.re in (_DAY_SPELLED, _MONTH_SPELLED)
        fields.year[rows], fields.day[rows] = year, number("day")
        fields.month[rows] = _month_number(date["name"].lower()) if spelled else number("month")
        fields.clock[rows], fields.ahead[rows], fields.valid[rows] = _clock(digits, date)
        fields.valid[rows] &= (year >= 1900) & (year < 2100) if date.re is _COMPACT else year > 0
        if date.re is _YEAR_LAST:
            fields.swappable[rows], fields.year_in_doubt[rows] = True, short and date["sep"] == "-"
    return fields
