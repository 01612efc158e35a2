"""Places the knots of terms among the data, and finds terms that the data cannot support."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from reliafit._arrays import Flags, Floats, owners
from reliafit._quantiles import knots_between
from reliafit.data import Histories
from reliafit.data._period import period, start_together
from reliafit.exceptions import DataError
from reliafit.models.virtual_age._structure import Structure
from reliafit.models.virtual_age._terms import YEAR
from reliafit.terms import ChangePoint, Season, SinceEvent, SinceFailure, Term

# Knots lie between these quantiles, evenly on the logit scale, which resolves both tails. Real
# fleets' intensities keep falling through the longest gaps, so SinceFailure spans them all.
_QUANTILES = {"since_failure": (0.005, 0.999), "since_pm": (0.005, 0.8)}


def checked_terms(terms: Any) -> tuple[Term, ...]:
    """Return the user's setting as a tuple of terms."""
    given = () if terms is None else tuple(terms) if isinstance(terms, list | tuple) else (terms,)
    for term in given:
        if not isinstance(term, Term):
            raise ValueError(
                f"terms holds {term!r}. Give objects from reliafit.terms, as in "
                "terms=[SinceFailure(), Season()]."
            )
        if sum(other.name == term.name for other in given) > 1:
            raise ValueError(f"terms holds {type(term).__name__} twice. Give each term once.")
    return given


def is_resolved(term: Term) -> bool:
    """Tell whether a term needs no data to say where its steps are."""
    if isinstance(term, SinceEvent):
        return isinstance(term.knots, tuple)
    return not isinstance(term, ChangePoint) or term.date is not None


def _times_since(histories: Histories, chosen: Flags) -> Floats:
    """Return the time from the latest earlier chosen event to each failure that has one."""
    events = histories.events
    latest = np.maximum.accumulate(np.where(chosen, np.arange(len(chosen)), -1))
    latest = np.concatenate([[-1], latest[:-1]])
    usable = events.is_failure & (latest >= events.offsets[owners(events.offsets)])
    times = events.time[usable] - events.time[latest[usable]]
    return times[times > 0.0]


def with_knots(term: Term, histories: Histories) -> Term:
    """Return the term with a number of knots replaced by times."""
    if not isinstance(term, SinceEvent) or is_resolved(term):
        return term
    events, count = histories.events, int(np.asarray(term.knots))
    after_failure = isinstance(term, SinceFailure)
    times = _times_since(histories, events.is_failure if after_failure else events.is_pm)
    if not len(times):
        event = "another failure" if after_failure else "a PM"
        raise DataError(
            f"No failure follows {event} of the same system, so {type(term).__name__} cannot be "
            "estimated. Leave it out of terms."
        )
    low, high = special.logit(_QUANTILES[term.name])
    shares = special.expit(np.linspace(low, high, count + 2)[1:-1])
    ranks = (len(times) * shares).astype(int) - 1
    knots = knots_between(times, ranks, lone=1.5)
    if not after_failure and len(knots) > 2:
        # Quantiles would skip the quiet spell that follows what a PM provokes, and miss its start.
        knots = np.geomspace(knots[0], knots[-1], len(knots)).tolist()
    return replace(term, knots=knots)


def require_dates(terms: Sequence[Term], histories: Histories) -> None:
    """Refuse records without dates under a term that follows the calendar."""
    for term in terms if terms and histories.calendar is None and histories.end.any() else ():
        if isinstance(term, Season | ChangePoint):
            raise DataError(
                f"{type(term).__name__} needs dates, and these histories have only ages. Read a "
                "log whose times are dates, or leave it out of terms."
            )


def require_date_in_log(terms: Sequence[Term], histories: Histories) -> None:
    """Refuse a change with no observation on one side of it."""
    for term in terms:
        if isinstance(term, ChangePoint) and term.date and histories.calendar is not None:
            first, last = period(histories)
            if not first < np.datetime64(str(term.date)) < last:
                raise DataError(
                    f"The change at {term.date} lies outside the log, which runs from "
                    f"{first.astype('M8[D]')} to {last.astype('M8[D]')}. Give a date within it."
                )


def term_warnings(structure: Structure, histories: Histories) -> Iterator[str]:
    """Yield a warning for each term that something else in the model can stand in for."""
    effects, calendar = structure.maintenance.effects, histories.calendar
    flexible = len(structure.baseline.parameters()) > 3
    never_reset = all(effect.rho == 0.0 for effect in effects)
    for term in structure.terms:
        if (
            isinstance(term, SinceFailure)
            and flexible
            and effects[0].renews
            and not structure.groups
        ):
            yield (
                "Under perfect repair the age is the time since failure, so SinceFailure and this "
                "flexible baseline describe the same thing. Use one, or baseline='weibull'."
            )
        if calendar is None or isinstance(term, SinceEvent):
            continue
        first, last = period(histories)
        together = start_together(histories)
        if isinstance(term, Season) and last - first < 0.99 * (2 * YEAR):
            yield (
                "The log covers less than two years, so Season cannot tell a yearly cycle from "
                "events that happened once. Use a longer log, or ChangePoint."
            )
        elif isinstance(term, ChangePoint) and flexible and together and never_reset:
            yield (
                "The systems started together and nothing resets their age, so a change at a date "
                "cannot be told from a bend in this flexible baseline. Use baseline='weibull', or "
                "leave out ChangePoint."
            )
