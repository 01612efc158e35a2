"""A fleet laid out for the likelihood kernels, with their working memory."""

import math
from typing import Any, NamedTuple

import numpy as np

from reliafit._arrays import Floats, Ints, counts_of, frozen
from reliafit._jit import inline
from reliafit.baselines._callbacks import UNMIXED
from reliafit.baselines.derivatives import BLOCK, empty_columns
from reliafit.baselines.hazard import Hazard
from reliafit.baselines.transform import BaselineTransform
from reliafit.data import Histories
from reliafit.data._fleet import Fleet
from reliafit.data._risk_intervals import Records, RiskIntervals, cut
from reliafit.models.virtual_age._ageing import Ageing, empty_ageing
from reliafit.models.virtual_age._ages import Effects
from reliafit.models.virtual_age._complete import origin_of
from reliafit.models.virtual_age._reductions import Reductions, make_reductions
from reliafit.models.virtual_age._structure import Structure
from reliafit.models.virtual_age._terms import Slots, StepTerms, merged_steps, step_terms

Packed = tuple[tuple[Any, ...], ...]
MOST_KEPT = 20_000  # Up to so many risk intervals take too little memory to matter.


class Problem(NamedTuple):
    """The data of a fit, and its working memory.

    Attributes
    ----------
    hazard : Hazard
        The baseline without its intercept. Each evaluation moves it to new coordinates.
    spans : ndarray
        Those of the `BaselineTransform`, if its mixed derivatives are to be taken from them.
    design : ndarray
        A row for each covariate, of its value on each risk interval.
    slots : ndarray
        A row for each term, of the position of its level on each risk interval.
    variance : int
        The coordinate of the frailty's variance, or -1.
    groups, counts : ndarray
        The intervals ``groups[i]:groups[i + 1]`` share a frailty, and have ``counts[i]`` failures.
        Without a frailty, the whole fleet is one group.
    more_than : ndarray
        With a frailty, the number of systems with more than k failures.
    last_pass : ndarray
        A row for each group, of its S and S's other derivatives; then the point of that pass.
    penalty_root : ndarray
        The matrix R of the penalty, which is half the sum of squares of Rx. It may have no rows.
    aged_at : ndarray
        The values of the effects at which `ageing` was last filled in.
    age_gradient, age_hessian : ndarray
        The derivatives of the starting ages in the free values of the effects, and in pairs.
    columns, terms : ndarray
        For one block: the hazard's derivatives, and each interval's part of the gradient of S.
    sums : ndarray
        The lower triangles of the Hessians of T and S, each with the gradient as a last row.
    reductions : Reductions or None
        Given if repairs reduce the intensity. The kernels are compiled apart for the two cases.
    """

    hazard: Hazard
    effects: Effects
    intervals: RiskIntervals
    ageing: Ageing
    spans: Floats
    n_failures: float
    design: Floats
    slots: Slots
    n_levels: int
    variance: int
    groups: Ints
    counts: Floats
    more_than: Floats
    last_pass: Floats
    penalty_root: Floats
    aged_at: Floats
    age_gradient: Floats
    age_hessian: Floats
    columns: Floats
    terms: Floats
    sums: Floats
    reductions: Reductions | None

    def packed(self) -> Packed:
        """Return it in plain tuples, whose types numba finds several times faster."""
        return tuple(self[0]), tuple(self[1]), tuple(self[2]), tuple(self[3]), self[4:]


@inline
def unpacked(p: Packed) -> Problem:
    """Undo `Problem.packed`, in a kernel."""
    return Problem(Hazard(*p[0]), Effects(*p[1]), RiskIntervals(*p[2]), Ageing(*p[3]), *p[4])


def make_problem(
    baseline: BaselineTransform,
    structure: Structure,
    cause: int,
    fleet: Fleet,
    n_free: int,
    frailty: bool,
) -> Problem:
    """Make room for an unpenalised fit in which `n_free` values of the effects are estimated."""
    hazard, spans = baseline.hazard(baseline.start, with_intercept=False), baseline.spans
    histories, terms = fleet.histories, step_terms(structure.terms, fleet.histories.calendar)
    effects = structure.maintenance.table(histories.events.offsets)
    origin = origin_of(fleet)
    stops = origin is not None or len(histories.events.time) <= MOST_KEPT
    intervals, slots = _intervals(
        structure.records(histories, cause, origin), histories, terms, stops
    )
    n, design, n_levels = len(intervals.length), _design(fleet, intervals), int(terms.first[-1])
    variance = 1 + hazard.n_coordinates + 2 * len(effects.memory) + n_levels
    n_coordinates, n_failures = variance + frailty + len(design), float(intervals.failures.sum())
    more_than = np.bincount(histories.n_failures)[:0:-1].cumsum()[::-1] if frailty else np.empty(0)
    counts = frozen(histories.n_failures if frailty else [n_failures])
    ageing, reductions = empty_ageing(intervals, effects), None
    if structure.maintenance.reduces_intensity:
        reductions, n_free = make_reductions(hazard, intervals, effects, ageing.start), 0
        spans = ()
    if n > MOST_KEPT:  # The kernels read neither stops nor rows, so their memory is given back.
        stop = np.empty(0) if origin is None else intervals.stop
        intervals = intervals._replace(stop=stop, row=np.empty(0, np.int64))
    return Problem(
        hazard=hazard.with_flag(UNMIXED) if spans else hazard,
        spans=np.array(spans, float),
        n_failures=n_failures,
        effects=effects,
        intervals=intervals,
        design=design,
        slots=slots,
        n_levels=n_levels,
        variance=variance if frailty else -1,
        groups=intervals.offsets if frailty else np.array([0, n], np.int64),
        counts=counts,
        more_than=frozen(more_than),
        last_pass=np.empty((len(counts) + 1, n_coordinates)),
        penalty_root=np.empty((0, n_coordinates)),
        ageing=ageing,
        aged_at=np.array([math.nan] * (2 * len(effects.memory))),
        age_gradient=np.empty((n_free, n)),
        age_hessian=np.empty((n_free * (n_free + 1) // 2, n)),
        columns=empty_columns(hazard),
        terms=np.empty((n_coordinates, BLOCK)),
        sums=np.empty((2, n_coordinates + 1, n_coordinates)),
        reductions=reductions,
    )


def _intervals(
    records: Records, histories: Histories, terms: StepTerms, stops: bool
) -> tuple[RiskIntervals, Slots]:
    """Cut the records at the steps of the terms too, and return the slots of each interval."""
    if not len(terms.kind):
        return cut(records, stops), np.empty((0, 0), np.int16)
    steps = merged_steps(histories, terms)
    intervals = cut(records._replace(step_offsets=steps.offsets, step_time=steps.time), stops)
    slots = steps.slots.take(intervals.row, axis=1)
    return intervals._replace(row=steps.row[intervals.row]) if len(steps.row) else intervals, slots


def _design(fleet: Fleet, intervals: RiskIntervals) -> Floats:
    n, static = intervals.offsets[-1], fleet.X.shape[1]
    design = np.empty((len(fleet.all_columns), n))
    for k in range(static):
        design[k] = np.repeat(fleet.X[:, k], counts_of(intervals.offsets))
    for k in range(static, len(design)):
        design[k] = fleet.histories.paths.values[:, k - static][intervals.row]
    return design
