"""A model's terms, as parameters and as steps in time for the kernels.

Every term has one step whose level is fixed at 0, so that any moment has a *slot*: the position
of its level among those of all the terms.
"""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from reliafit._arrays import Floats, Ints, frozen
from reliafit._jit import inline, lean_kernel
from reliafit._parameter import Parameter, Params
from reliafit._transform import ParameterTransform
from reliafit.data import FAILURE, Histories
from reliafit.data._layout import Calendar
from reliafit.data._risk_intervals import Records, records_of
from reliafit.terms import ChangePoint, Season, SinceEvent, SinceFailure, Term

YEAR = np.timedelta64(31_556_952, "s")
EPOCH = np.datetime64("1970-01-01", "s")
_SINCE_FAILURE, _SINCE_PM, _SEASON, _CHANGE, _CONSTANT = range(5)
_MOST_LEVEL = 20.0

Slots = NDArray[np.int16]


def level_names(term: Term) -> list[str | None]:
    """Return the parameter of each step of a term, with None for the step that is fixed at 0."""
    if isinstance(term, SinceEvent):
        return [*(f"{term.name}_{k + 1}" for k in range(np.size(term.knots))), None]
    if isinstance(term, Season):
        return [None, *(f"season_{k + 1}" for k in range(1, term.n_steps))]
    return [None, term.name]


class Levels(ParameterTransform):
    """The levels of one term, with a penalty on the differences between neighbours."""

    def __init__(self, term: Term) -> None:
        self.names, self.term = level_names(term), term
        self.parameters = [Parameter(name, -math.inf, start=0.0) for name in self.names if name]
        n = len(self.names)
        self.start, self.step = [0.0] * n, [2.0] * n
        self.lower, self.upper = [-_MOST_LEVEL] * n, [_MOST_LEVEL] * n
        if n > 2:
            steps = np.eye(n)[np.arange(n + isinstance(term, Season)) % n]
            differences = np.diff(steps, axis=0)
            self.penalties = [differences.T @ differences]

    def with_fixed(self, fixed: Mapping[str, float]) -> Self:
        """Return the transform that starts at the fixed levels."""
        other = copy.copy(self)
        other.start = [fixed.get(name or "", 0.0) for name in self.names]
        return other

    def to_vector(self, params: Mapping[str, float]) -> list[float]:
        """Return the level of each step."""
        return [params[name] if name else 0.0 for name in self.names]

    def to_params(self, x: Floats) -> tuple[Params, Floats]:
        """Return the levels by name, and their Jacobian."""
        named = [k for k, name in enumerate(self.names) if name]
        return {str(self.names[k]): float(x[k]) for k in named}, np.eye(len(x))[named]


class StepTerms(NamedTuple):
    """Term t owns the slots ``first[t]:first[t + 1]``. All times are in the unit of the ages.

    `knots` has, by slot, the time since an event at which its step ends; or the length of a
    season's step; or the time of a change. That time and each system's `origin`, which is its
    age 0, count from the start of 1970.
    """

    kind: Ints
    first: Ints
    knots: Floats
    origin: Floats


NO_TERMS = StepTerms(frozen([], np.int64), frozen([0], np.int64), frozen([]), frozen([]))


def _layout(term: Term, calendar: Calendar | None) -> tuple[int, Sequence[float]]:
    n = len(level_names(term))
    if isinstance(term, SinceEvent):
        kind = _SINCE_FAILURE if isinstance(term, SinceFailure) else _SINCE_PM
        return kind, [*np.ravel(term.knots), math.inf]
    if calendar is None:
        return _CONSTANT, [0.0] * n
    if isinstance(term, Season):
        return _SEASON, [YEAR / calendar.step / n] * n
    # A step holds up to its end, so a failure at the very date is moved past it by half a second.
    instant = np.datetime64(str(term.date), "ms") - np.timedelta64(500, "ms")
    return _CHANGE, [(instant - EPOCH) / calendar.step] * n


def step_terms(terms: Sequence[Term], calendar: Calendar | None) -> StepTerms:
    """Return the terms for the kernels."""
    if not terms:
        return NO_TERMS
    kinds, knots = zip(*(_layout(term, calendar) for term in terms), strict=True)
    origin = np.empty(0) if calendar is None else (calendar.in_service - EPOCH) / calendar.step
    first = np.cumsum([0, *map(len, knots)])
    return StepTerms(
        frozen(kinds, np.int64),
        frozen(first, np.int64),
        frozen(np.concatenate(knots)),
        frozen(origin),
    )


def levels_of(terms: Sequence[Term], params: Mapping[str, float], dated: bool) -> Floats:
    """Return the level of each slot.

    A system without dates has the mean factor of the seasons, and lives after any change.
    """
    levels: list[float] = []
    for term in terms:
        own = [params[name] if name else 0.0 for name in level_names(term)]
        if not dated and isinstance(term, Season):
            own[0] = special.logsumexp(own) - math.log(len(own))
        elif not dated and isinstance(term, ChangePoint):
            own[0] = own[1]
        levels += own
    return frozen(levels)


@inline
def term_step(
    terms: StepTerms,
    t: int,
    system: int,
    now: float,
    last_failure: float,
    last_pm: float,
    reached: int = 0,
) -> tuple[int, float]:
    """Return the slot of term t just after `now`, and the age at which it ends if nothing happens.

    The age of an event that has not happened is minus infinity. `reached` may give a slot that the
    term has had since the last event, from which the search is shorter.
    """
    kind, slot, last = terms.kind[t], terms.first[t], terms.first[t + 1] - 1
    if kind == _CONSTANT:
        return slot, math.inf
    if kind == _CHANGE:
        age = terms.knots[slot] - terms.origin[system]
        return (slot, age) if now < age else (last, math.inf)
    if kind == _SEASON:
        length, origin = terms.knots[slot], terms.origin[system]
        k = math.floor((origin + now) / length) - 1
        while (k + 1) * length - origin <= now:
            k += 1
        return slot + k % (last + 1 - slot), (k + 1) * length - origin
    event, slot = last_failure if kind == _SINCE_FAILURE else last_pm, max(slot, reached)
    while slot < last and event + terms.knots[slot] <= now:
        slot += 1
    return slot, event + terms.knots[slot] if slot < last else math.inf


class Steps(NamedTuple):
    """The ages from which the covariates and all terms are constant, by system.

    `row` is the covariate step in force, and `slots` has a row for each term.
    """

    offsets: Ints
    time: Floats
    row: Ints
    slots: Slots


def merged_steps(histories: Histories, terms: StepTerms) -> Steps:
    """Return the steps of the covariates and of the terms along observed records."""
    records, n_terms = records_of(histories, NO_TERMS.kind), len(terms.kind)

    def filled(n: int) -> Steps:
        offsets, rows = np.zeros(len(histories) + 1, np.int64), n * bool(len(records.step_time))
        out = Steps(
            offsets, np.empty(n), np.empty(rows, np.int64), np.empty((n_terms, n), np.int16)
        )
        _fill_steps(records, terms, np.empty(n_terms, np.int64), out)
        return out

    # A gap passes about half of the knots. Room that is not used takes no memory.
    guess = (len(records.time) + len(histories)) * (2 + len(terms.knots) // 2)
    steps = filled(guess + len(records.step_time))
    if (n := steps.offsets[-1]) > len(steps.time):
        steps = filled(n)
    offsets, time = frozen(steps.offsets, np.int64), frozen(steps.time[:n])
    return Steps(offsets, time, steps.row[:n], steps.slots[:, :n])


@lean_kernel
def _fill_steps(records: Records, terms: StepTerms, reached: Ints, out: Steps) -> None:
    """Fill in the steps from each entry on, and only count those for which there is no room."""
    s = 0
    for system in range(len(records.end)):
        event, last_event = records.offsets[system], records.offsets[system + 1]
        row, last_row = records.step_offsets[system], records.step_offsets[system + 1] - 1
        now, last_failure, last_pm = records.entry[system], -math.inf, -math.inf
        anew = True
        while now <= records.end[system]:
            while event < last_event and records.time[event] <= now:
                if records.kind[event] == FAILURE:
                    last_failure = records.time[event]
                else:
                    last_pm = records.time[event]
                event, anew = event + 1, True
            while row < last_row and records.step_time[row + 1] <= now:
                row += 1
            change = records.time[event] if event < last_event else math.inf
            change = min(change, records.step_time[row + 1]) if row < last_row else change
            for t in range(len(terms.kind)):
                slot, until = term_step(
                    terms, t, system, now, last_failure, last_pm, 0 if anew else reached[t]
                )
                change, reached[t] = min(change, until), slot
                if s < len(out.time):
                    out.slots[t, s] = slot
            if s < len(out.time):
                out.time[s] = now
            if s < len(out.row):
                out.row[s] = row
            s, now, anew = s + 1, change, False
        out.offsets[system + 1] = s
