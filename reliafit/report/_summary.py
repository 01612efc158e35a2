"""The facts about a log that head its report."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from reliafit._arrays import owners
from reliafit.data import Calendar, Histories
from reliafit.planning._calendar import end_of_day


@dataclass(frozen=True)
class DataSummary:
    """What was read."""

    source: str
    n_systems: int
    n_failures: int
    n_without_failure: int
    shortest: float
    longest: float
    causes: tuple[str, ...]
    pm_counts: dict[str, int]
    covariates: tuple[str, ...]
    unused_columns: tuple[str, ...]
    reading: tuple[str, ...]
    time_unit: str | None
    n_retired: int = 0
    age_known: bool = True
    period: str | None = None


def summarize(
    histories: Histories, source: str, covariates: Sequence[str], sockets: int | str | None
) -> DataSummary:
    """Count what the histories hold."""
    kinds = histories.events.kind
    pm_counts = np.bincount(kinds[histories.events.is_pm], minlength=len(histories.pm_kinds))
    columns = dict.fromkeys([*histories.attributes.columns, *histories.ignored_columns])
    return DataSummary(
        source=source,
        n_systems=len(histories),
        n_failures=int(histories.n_failures.sum()),
        n_without_failure=int(np.count_nonzero(histories.n_failures == 0)),
        shortest=float(histories.end.min()),
        longest=float(histories.end.max()),
        causes=tuple(map(str, histories.causes)),
        pm_counts={
            str(kind): int(count)
            for kind, count in zip(histories.pm_kinds, pm_counts, strict=True)
            if count
        },
        covariates=(*dict.fromkeys(covariates), *map(str, histories.time_covariates)),
        unused_columns=tuple(str(name) for name in columns if name not in (*covariates, sockets)),
        reading=histories.reading,
        time_unit=histories.calendar and histories.calendar.unit,
        n_retired=int(histories.retired.sum()),
        age_known=histories.age_known,
        period=_period(histories),
    )


def _period(histories: Histories) -> str | None:
    """Return the first and last dates of observation in words."""
    if (calendar := histories.calendar) is None:
        return None
    events, ends = histories.events, calendar.dates(histories.end)
    first, last = pd.Timestamp(calendar.dates(histories.entry).min()), pd.Timestamp(ends.max())
    owner = owners(events.offsets)
    dates = pd.DatetimeIndex(Calendar(calendar.in_service[owner], calendar.unit).dates(events.time))
    if dates.is_normalized:  # a log of whole days opens half a day before its first row
        first = first.ceil("D")
    closes_day = last == last.normalize() and last not in dates
    return f"{first:%Y-%m-%d} to {end_of_day(last) if closes_day else f'{last:%Y-%m-%d}'}"
