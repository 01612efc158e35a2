"""Recovers `Histories` from what scikit-learn's tools make of it."""

from typing import Any

import numpy as np
import pandas as pd

from reliafit._arrays import offsets_from_counts
from reliafit.data._histories import Histories
from reliafit.data._layout import Calendar, CovariatePaths, Events
from reliafit.data._record import SystemRecord
from reliafit.data._spans import Spans
from reliafit.data._store import SPANS
from reliafit.exceptions import DataError


def _sources(obj: object) -> list[Histories]:
    """Return the histories that a sequence of records came from; none for anything else."""
    if isinstance(obj, np.ndarray | pd.Series):
        if obj.ndim != 1 or obj.dtype != object:
            return []
    elif not isinstance(obj, list | tuple):
        return []
    if not all(isinstance(item, SystemRecord) for item in obj):
        return []
    return list({id(record.source): record.source for record in obj}.values())


def _n_layouts(sources: list[Histories]) -> int:
    labels = [(h.causes, h.pm_kinds, h.time_covariates, h.events.cost is None) for h in sources]
    rounding = [(h.resolution, h.periods is None, h.is_spread) for h in sources]
    return len(set(zip(labels, rounding, strict=True)))


def _joined_calendar(parts: list[Histories]) -> Calendar | None:
    calendars = [h.calendar for h in parts if h.calendar is not None]
    if len(calendars) < len(parts) or len({calendar.unit for calendar in calendars}) > 1:
        return None
    return Calendar(np.concatenate([c.in_service for c in calendars]), calendars[0].unit)


def _concatenate(parts: list[Histories]) -> Histories:
    def join(items: list[Any], name: str) -> Any:
        arrays = [getattr(item, name) for item in items]
        if name == "offsets":
            return offsets_from_counts(np.concatenate([np.diff(array) for array in arrays]))
        return None if arrays[0] is None else np.concatenate(arrays)

    def join_spans(name: str) -> Spans:
        empty = [Spans(np.zeros(len(h) + 1, np.int64), h.end[:0], h.end[:0]) for h in parts]
        spans = [getattr(h, name) or none for h, none in zip(parts, empty, strict=True)]
        return Spans._make(join(spans, field) for field in Spans._fields)

    events, paths = [h.events for h in parts], [h.paths for h in parts]
    return parts[0].replace(
        events=Events(*(join(events, name) for name in Events._fields)),
        paths=CovariatePaths(
            join(paths, "offsets"), join(paths, "time"), join(paths, "values"), paths[0].names
        ),
        attributes=pd.concat([h.attributes for h in parts]),
        **{name: join(parts, name) for name in ("ids", "entry", "end", "failure_stopped")},
        **{name: join_spans(name) for name in SPANS},
        retired=join(parts, "retired"),
        age_known=all(h.age_known for h in parts),
        calendar=_joined_calendar(parts),
    )


def is_histories(obj: object) -> bool:
    """Tell whether `as_histories` would accept an object.

    Parameters
    ----------
    obj : object
        Anything.

    Returns
    -------
    bool
        True for `Histories`, and for a list or object array of its records.
    """
    return isinstance(obj, Histories) or _n_layouts(_sources(obj)) == 1


def as_histories(obj: Any) -> Histories:
    """Return `Histories` unchanged, or repack a sequence of its records.

    Parameters
    ----------
    obj : Histories, or list or object array of SystemRecord
        Some scikit-learn tools pass their target on as an object array.

    Returns
    -------
    Histories
        The systems, in the order given.

    Raises
    ------
    DataError
        If `obj` is anything else.
    """
    if isinstance(obj, Histories):
        return obj
    sources = _sources(obj)
    if not sources:
        raise DataError(
            f"Expected Histories, got {type(obj).__name__}. Build them with read_histories(path), "
            "Histories.from_frame(table) or Histories.from_times(lists)."
        )
    if _n_layouts(sources) > 1:
        raise DataError(
            "These records come from Histories that differ in causes, PM kinds, costs, rounding or "
            "time-dependent covariates. Join their tables and use Histories.from_frame."
        )
    starts = offsets_from_counts([len(source) for source in sources])
    start_of = dict(zip(map(id, sources), starts, strict=False))
    pool = sources[0] if len(sources) == 1 else _concatenate(sources)
    return pool[[start_of[id(record.source)] + record.position for record in obj]]
