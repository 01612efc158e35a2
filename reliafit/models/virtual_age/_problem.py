"""A fleet laid out for the likelihood kernels, with their working memory."""

from typing import NamedTuple

import numpy as np

from reliafit._arrays import Floats, counts_of
from reliafit.baselines.derivatives import BLOCK, empty_columns
from reliafit.baselines.hazard import Hazard
from reliafit.data._fleet import Fleet
from reliafit.data._risk_intervals import RiskIntervals, cut, records_of
from reliafit.models.virtual_age._ageing import Ageing, empty_ageing
from reliafit.models.virtual_age._ages import Effects
from reliafit.models.virtual_age._effects import Maintenance


class Problem(NamedTuple):
    """The data of a fit, and its working memory.

    Attributes
    ----------
    hazard : Hazard
        The baseline without its intercept. Each evaluation moves it to new coordinates.
    design : ndarray
        A row for each covariate, of its value on each risk interval.
    penalty_root : ndarray
        The matrix R of the penalty, which is half the sum of squares of Rx. It may have no rows.
    age_gradient, age_hessian : ndarray
        The derivatives of the starting ages in the free values of the effects, and in pairs.
    columns, terms : ndarray
        For one block: the hazard's derivatives, and each interval's part of the gradient of S.
    sums : ndarray
        The lower triangles of the Hessians of T and S, each with the gradient as a last row.
    """

    hazard: Hazard
    n_failures: float
    effects: Effects
    intervals: RiskIntervals
    design: Floats
    penalty_root: Floats
    ageing: Ageing
    age_gradient: Floats
    age_hessian: Floats
    columns: Floats
    terms: Floats
    sums: Floats


def make_problem(hazard: Hazard, maintenance: Maintenance, fleet: Fleet, n_free: int) -> Problem:
    """Make room for an unpenalised fit in which `n_free` values of the effects are estimated."""
    histories = fleet.histories
    effects = maintenance.table(int(counts_of(histories.events.offsets).max()))
    intervals = cut(records_of(histories, maintenance.actions(histories.pm_kinds)))
    n, design = intervals.offsets[-1], _design(fleet, intervals)
    n_coordinates = 1 + hazard.n_coordinates + 2 * len(effects.memory) + len(design)
    return Problem(
        hazard=hazard,
        n_failures=float(intervals.failures.sum()),
        effects=effects,
        intervals=intervals,
        design=design,
        penalty_root=np.empty((0, n_coordinates)),
        ageing=empty_ageing(intervals, effects),
        age_gradient=np.empty((n_free, n)),
        age_hessian=np.empty((n_free * (n_free + 1) // 2, n)),
        columns=empty_columns(hazard),
        terms=np.empty((n_coordinates, BLOCK)),
        sums=np.empty((2, n_coordinates + 1, n_coordinates)),
    )


def _design(fleet: Fleet, intervals: RiskIntervals) -> Floats:
    n, static = intervals.offsets[-1], fleet.X.shape[1]
    design = np.empty((len(fleet.all_columns), n))
    for k in range(static):
        design[k] = np.repeat(fleet.X[:, k], counts_of(intervals.offsets))
    for k, column in enumerate(fleet.histories.paths.values.T):
        design[static + k] = column[intervals.row]
    return design
