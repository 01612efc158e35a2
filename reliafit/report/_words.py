"""Numbers, lengths of time and lists, as a maintenance manager would write them."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from reliafit.data import Histories
from reliafit.data._labels import printable

LEVEL = 0.95
_UNITS = re.compile(
    r"(?:time = '[^']*?|times in )(?<![a-z])"
    r"(miles|km|kilomet(?:er|re)s|hours|days|weeks|months|years|cycles)(?![a-z])",
    re.I,
)
_DAYS = {"seconds": 1 / 86_400, "minutes": 1 / 1440, "hours": 1 / 24, "days": 1.0, "years": 365.25}


class Finding(NamedTuple):
    """A few sentences on one topic."""

    topic: str
    text: str


def figure(value: float) -> str:
    """Return two significant figures, with no exponent for everyday sizes."""
    if not math.isfinite(value):
        return "unknown" if math.isnan(value) else "unbounded"
    rounded = float(f"{value:.2g}")
    if abs(rounded) >= 1e12 or 0 < abs(rounded) < 1e-5:
        return f"{value:.1e}"
    return f"{rounded:,.0f}" if abs(rounded) >= 10 else f"{rounded:.6f}".rstrip("0").rstrip(".")


def percent(share: float) -> str:
    """Return a share as a percentage with two significant figures, and no decimals."""
    return f"{figure(round(100.0 * share) if math.isfinite(share) else share)}%"


def chance(probability: float) -> str:
    """Return a probability that simulation gave, which is never certain."""
    return (
        "over 95%"
        if probability > 0.95
        else "under 5%"
        if probability < 0.05
        else percent(probability)
    )


def times(ratio: Sequence[float]) -> str:
    """Return a factor with its range."""
    estimate, lower, upper = ratio
    known = lower > 0 and math.isfinite(upper)
    return f"{figure(estimate)} times" + (
        f" (range {figure(lower)} to {figure(upper)})" if known else ""
    )


def counted(n: float, noun: str) -> str:
    """Return a count with its noun."""
    return f"{n:,.0f} {noun}{'' if n == 1 else 's'}"


def listed(items: Sequence[object], word: str = "and") -> str:
    """Join items in words."""
    texts = [printable(str(item)) for item in items]
    return f" {word} ".join(filter(None, [", ".join(texts[:-1]), *texts[-1:]]))


def day(date: pd.Timestamp) -> str:
    """Return a date that reads the same in any country."""
    return f"{date.day} {date:%B %Y}"


@dataclass(frozen=True)
class Words:
    """The unit of a log's times, which is None if nothing names it."""

    unit: str | None

    @classmethod
    def of(cls, histories: Histories) -> "Words":
        """Take the unit from the dates, or else from the name of the column of times."""
        if histories.calendar is not None:
            return cls(histories.calendar.unit)
        named = _UNITS.search(histories.reading[0]) if histories.reading else None
        return cls(named[1].lower() if named else None)

    @property
    def units(self) -> str:
        """The unit in the plural."""
        return self.unit or "time units"

    def scale(self, length: float) -> tuple[float, str]:
        """Return how many of the unit that suits a length make one of the log's, and its name."""
        years = length >= 1000.0 or (length > 360.0 and abs(math.remainder(length, 365.25)) < 1.5)
        if self.unit != "days" or (length >= 2.0 and not years):
            return 1.0, self.units
        unit = (
            "years"
            if years
            else "hours"
            if length >= 1 / 12
            else "minutes"
            if length >= 1 / 720
            else "seconds"
        )
        return 1.0 / _DAYS[unit], unit

    def length(self, length: float) -> str:
        """Return a length of time with its unit."""
        factor, unit = self.scale(length)
        size = figure(length * factor)
        return f"{size} {unit.removesuffix('s') if size == '1' else unit}"

    def lengths(self, shorter: float, longer: float) -> str:
        """Return a range of lengths."""
        if self.scale(shorter) != (scale := self.scale(longer)):
            return f"{self.length(shorter)} to {self.length(longer)}"
        return f"{figure(shorter * scale[0])} to {self.length(longer)}"
