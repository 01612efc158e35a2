"""The container behind `Histories`: what it holds, and how it is indexed, compared and copied."""

from collections.abc import Sequence
from functools import cached_property, partial
from operator import attrgetter
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from reliafit._arrays import Flags, Floats, Ints, frozen, keep_rows, take_groups
from reliafit.data._frames import id_index
from reliafit.data._labels import as_text, listing
from reliafit.data._layout import (
    Attributes,
    Calendar,
    CovariatePaths,
    Events,
    own_events,
    own_paths,
    owned,
    select_events,
    select_paths,
    stopped_by_failure,
)
from reliafit.data._spans import Spans, clip_spans, complement, own_spans, take_spans, union

_PER_SYSTEM = ("ids", "entry", "end", "failure_stopped", "retired")
_LABELS = ("causes", "pm_kinds")
_OF_THE_LOG = ("ignored_columns", "calendar", "reading", "age_known", "unstated", "dayfirst")
_ROUNDING = ("resolution", "is_spread")
SPANS = ("unobserved", "downtime", "periods")
_KEYWORDS = (*_PER_SYSTEM, *_LABELS, *_OF_THE_LOG, *_ROUNDING, *SPANS, "paths")
_values_of = attrgetter(*_KEYWORDS)


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return np.array_equal(a, b, equal_nan=a.dtype.kind == b.dtype.kind == "f")
    return type(a) is type(b) and a == b


def _comparable(attributes: pd.DataFrame) -> pd.DataFrame:
    dates = attributes.select_dtypes("datetime64").columns
    return attributes.reset_index(drop=True).astype(dict.fromkeys(dates, "datetime64[us]"))


def _each(values: Any, n_systems: int, dtype: type) -> NDArray[Any]:
    """Return a read-only array of its own, with one value for all systems or one for each."""
    array: NDArray[Any] = np.empty(n_systems, dtype)
    array[...] = values
    array.setflags(write=False)
    return array


class HistoryStore:
    """Immutable flat arrays of events, with one entry per system."""

    events: Events
    paths: CovariatePaths
    ids: NDArray[Any]
    entry: Floats
    end: Floats
    n_failures: Ints
    failure_stopped: Flags
    retired: Flags
    age_known: bool
    unstated: tuple[str, ...]
    dayfirst: bool | None
    causes: tuple[str, ...]
    pm_kinds: tuple[str, ...]
    ignored_columns: tuple[str, ...]
    calendar: Calendar | None
    reading: tuple[str, ...]
    unobserved: Spans | None
    downtime: Spans | None
    periods: Spans | None
    resolution: float | None
    is_spread: bool
    _attributes: Attributes | None
    _total_failures: int

    def __init__(
        self,
        events: Events,
        *,
        end: ArrayLike,
        entry: ArrayLike | None = None,
        failure_stopped: ArrayLike | None = None,
        ids: ArrayLike | None = None,
        causes: Sequence[str] = (),
        pm_kinds: Sequence[str] = (),
        paths: CovariatePaths | None = None,
        attributes: pd.DataFrame | Attributes | None = None,
        ignored_columns: Sequence[str] = (),
        calendar: Calendar | None = None,
        reading: Sequence[str] = (),
        retired: ArrayLike = False,
        age_known: bool = True,
        unstated: Sequence[str] = (),
        dayfirst: bool | None = None,
        unobserved: Spans | None = None,
        downtime: Spans | None = None,
        periods: Spans | None = None,
        resolution: float | None = None,
        is_spread: bool = False,
    ) -> None:
        events = own_events(events)
        n = len(events.offsets) - 1
        end = _each(end, n, float)
        if failure_stopped is None:
            failure_stopped = stopped_by_failure(events, end)
        labels = np.arange(n) if ids is None else np.asarray(ids)
        if isinstance(attributes, pd.DataFrame):
            attributes = Attributes(attributes.copy(), np.arange(n))
        failures = keep_rows(events.offsets, events.is_failure)
        self.__dict__.update(
            events=events,
            paths=own_paths(paths, n),
            ids=owned(labels, np.int64 if labels.dtype.kind in "iu" else object),
            entry=_each(0.0 if entry is None else entry, n, float),
            end=end,
            n_failures=frozen(failures[1:] - failures[:-1], np.int64),
            failure_stopped=_each(failure_stopped, n, bool),
            retired=_each(retired, n, bool),
            age_known=bool(age_known),
            unstated=tuple(unstated),
            dayfirst=dayfirst,
            causes=tuple(causes),
            pm_kinds=tuple(pm_kinds),
            ignored_columns=tuple(ignored_columns),
            calendar=calendar,
            reading=tuple(reading),
            unobserved=own_spans(unobserved),
            downtime=own_spans(downtime),
            periods=own_spans(periods),
            resolution=None if resolution is None else float(resolution),
            is_spread=bool(is_spread),
            _attributes=attributes,
            _total_failures=failures.item(-1) - failures.item(0),
        )
        if unobserved is None and downtime is None:
            self.__dict__["not_at_risk"] = None

    @property
    def shape(self) -> tuple[int]:
        """The number of systems, as a tuple."""
        return (len(self),)

    @property
    def exposure(self) -> Floats:
        """The time for which each system was observed and at risk."""
        lost = self.not_at_risk
        return frozen(self.end - self.entry if lost is None else self.at_risk.totals())

    @property
    def windows(self) -> Spans:
        """The stretches in which each system was observed."""
        return complement(self.unobserved, self.entry, self.end)

    @cached_property
    def not_at_risk(self) -> Spans | None:
        """The stretches within each record in which the system was unobserved or down."""
        return own_spans(union(self.unobserved, clip_spans(self.downtime, self.entry, self.end)))

    @property
    def at_risk(self) -> Spans:
        """The stretches in which each system was observed and running."""
        return complement(self.not_at_risk, self.entry, self.end)

    @property
    def time_covariates(self) -> tuple[str, ...]:
        """Names of the time-dependent covariates."""
        return self.paths.names

    @property
    def attributes(self) -> pd.DataFrame:
        """A new table, indexed by system id, of the columns that are constant per system."""
        if self._attributes is None:
            return pd.DataFrame(index=id_index(self.ids))
        table, rows = self._attributes
        return table.take(rows).set_axis(id_index(self.ids)).copy()

    def replace(self, events: Events | None = None, **changes: Any) -> Self:
        """Return a copy with some parts replaced, without validation.

        Parameters
        ----------
        events : Events, optional
            New events.
        **changes
            Any keyword of the constructor. What is not named is kept, `failure_stopped`
            included; pass None to get the constructor's default.

        Returns
        -------
        Histories
            The changed copy.
        """
        return type(self)(self.events if events is None else events, **self._keywords() | changes)

    def _keywords(self) -> dict[str, Any]:
        return dict(zip(_KEYWORDS, _values_of(self), strict=True), attributes=self._attributes)

    def _take(self, systems: Ints) -> Self:
        changes = {name: getattr(self, name)[systems] for name in _PER_SYSTEM}
        changes |= {name: take_spans(getattr(self, name), systems) for name in SPANS}
        changes["paths"] = None
        if self.paths.names:
            changes["paths"] = select_paths(self.paths, *take_groups(self.paths.offsets, systems))
        if self.calendar is not None:
            changes["calendar"] = Calendar(self.calendar.in_service[systems], self.calendar.unit)
        if self._attributes is not None:
            changes["attributes"] = self._attributes._replace(rows=self._attributes.rows[systems])
        events = select_events(self.events, *take_groups(self.events.offsets, systems))
        return self.replace(events, **changes)

    def __len__(self) -> int:
        return len(self.end)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, HistoryStore):
            return NotImplemented
        mine, theirs = (
            [
                as_text(h.ids),
                *h.events,
                *h.paths,
                *(getattr(h, n) for n in (*_PER_SYSTEM[1:], *_LABELS, "age_known", "resolution")),
                *(part for name in SPANS for part in getattr(h, name) or (None,) * 3),
            ]
            for h in (self, other)
        )
        if not all(map(_same, mine, theirs)):
            return False
        left, right = (_comparable(h.attributes) for h in (self, other))
        return (left.empty and right.empty) or left.equals(right)

    def __repr__(self) -> str:
        n_failures = int(self.n_failures.sum())
        counts = {"system": len(self), "failure": n_failures}
        if n_pm := len(self.events.time) - n_failures:
            counts["PM"] = n_pm
        parts = [f"{count:,} {noun}{'s' * (count != 1)}" for noun, count in counts.items()]
        if n_retired := int(self.retired.sum()):
            parts.append(f"{n_retired:,} retired")
        for name, noun in zip(SPANS, ("gap", "outage", "period"), strict=True):
            if (spans := getattr(self, name)) is not None:
                parts.append(f"{len(spans.start):,} {noun}{'s' * (len(spans.start) != 1)}")
        if len(self):
            clock = "ages" if self.age_known else "ages unknown, times"
            parts.append(f"{clock} {self.entry.min():g} to {self.end.max():g}")
        labels = {name: getattr(self, name) for name in (*_LABELS, "time_covariates")}
        labels["attributes"] = () if self._attributes is None else self._attributes.table.columns
        parts += [f"{name}=[{listing(values)}]" for name, values in labels.items() if len(values)]
        return f"{type(self).__name__}({', '.join(parts)})"

    def __reduce__(self) -> tuple[Any, ...]:
        # Going through the constructor makes the arrays read-only again.
        return partial(type(self), **self._keywords()), (self.events,)

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"Histories cannot be changed. Use replace({name}=...) for a copy.")

    def __delattr__(self, name: str) -> NoReturn:
        self.__setattr__(name, None)
