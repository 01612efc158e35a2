"""The marginal likelihood of a fleet, for given parameters and a number of points."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Flags, Floats, Ints, frozen
from reliafit.baselines.hazard import Hazard
from reliafit.data._fleet import Ages
from reliafit.models.improvement._filter import SHORT_CYCLE, FilterModel, Results, run_filter
from reliafit.models.improvement._particles import N_FACTOR_PARAMETERS
from reliafit.models.improvement._pieces import DRAW, RENEW, Pieces
from reliafit.models.improvement._points import ISLANDS, age_table, grid_of, hazard_table

_RESAMPLING_MULTIPLE = 4


class ModelValues(NamedTuple):
    """The baseline hazard, each system's log risk, and the coordinates of the factors."""

    hazard: Hazard
    log_risk: Floats
    factor_coordinates: tuple[float, float, float, float]


@dataclass(frozen=True)
class Likelihood:
    """Pieces of records, and the seed of the points."""

    pieces: Pieces
    seed: int

    def _groups(self, ends: Ints) -> Ints:
        """Number the runs of pieces that each end in one of these actions, or with a record."""
        closes = np.isin(self.pieces.action, ends)
        closes[self.pieces.offsets[1:] - 1] = True
        return np.cumsum(closes) - closes

    @cached_property
    def _tables(self) -> tuple[tuple[int, ...], Ints]:
        """The numbers of failures that occur between maintenances, and the place of each."""
        interval = self._groups(np.array([DRAW, RENEW]))
        totals = np.bincount(interval, self.pieces.failures).astype(np.int64)
        counts = np.union1d(totals[interval[self.pieces.action == DRAW]], [0])
        return tuple(counts.tolist()), frozen(
            np.searchsorted(counts, np.arange(counts[-1] + 1)), np.int64
        )

    @cached_property
    def longest_cycles(self) -> Ints:
        """Each system's most maintenances between two renewals."""
        cycle = self._groups(np.array([RENEW]))
        lengths = np.bincount(cycle, self.pieces.action == DRAW).astype(np.int64)
        return np.maximum.reduceat(lengths[cycle], self.pieces.offsets[:-1])

    @cached_property
    def resampled(self) -> Flags:
        """The systems whose particles are resampled, so that their likelihood is not smooth."""
        return self.longest_cycles > SHORT_CYCLE

    def _filter_model(self, values: ModelValues, n_points: int) -> FilterModel:
        (counts, table_of), (age_mean, concentration, hazard_mean, shape) = (
            self._tables,
            values.factor_coordinates,
        )
        return FilterModel(
            values.hazard,
            values.log_risk,
            math.exp(shape),
            shape - hazard_mean,
            age_table(n_points, self.seed, age_mean, concentration),
            hazard_table(n_points, self.seed, shape, counts),
            table_of,
            grid_of(n_points, self.seed).ranks,
        )

    def run(
        self,
        values: ModelValues,
        n_points: int,
        *,
        short_only: bool = False,
        derivatives: bool = False,
        ages: Ages | None = None,
        after: bool = False,
        factors: bool = False,
        n_drawn: int = 0,
    ) -> Results:
        """Filter the records; those with long cycles on four times the points."""
        n = len(values.log_risk)
        ages = Ages.from_matrix(np.empty((n, 0))) if ages is None else ages
        # The particles always carry the intercept and the factors' coordinates.
        size = 1 + derivatives * values.hazard.n_coordinates + N_FACTOR_PARAMETERS
        out = Results(
            value=np.zeros(n),
            gradient=np.zeros((n * derivatives, size)),
            outer_products=np.zeros((n * derivatives, size, size)),
            islands=np.zeros((n, ISLANDS, size + 1)),
            ages=ages,
            after=after,
            rows=np.zeros((len(ages.time), 4)),
            factors=np.zeros((len(self.pieces.stop) * factors, 4)),
            drawn=np.zeros((n, n_drawn, 3)),
        )
        for chosen, n_particles in (
            (~self.resampled, n_points),
            (self.resampled, _RESAMPLING_MULTIPLE * n_points),
        ):
            if chosen.any() and (n_particles == n_points or not short_only):
                n_kept = int(self.longest_cycles[chosen].max()) if factors else 0
                run_filter(
                    self.pieces,
                    self._filter_model(values, n_particles),
                    np.flatnonzero(chosen),
                    n_kept,
                    out,
                )
        out.value[np.isnan(out.value)] = -np.inf
        return out


def integration_error(islands: Floats) -> float:
    """Return the error of the total log-likelihood, from the spread between the islands.

    All systems share the points, so their errors may add up, or may be independent.
    """
    values = islands[:, :, -1]
    return math.sqrt(
        max(values.sum(axis=0).var(ddof=1), values.var(axis=1, ddof=1).sum()) / ISLANDS
    )
