"""The L step of the spacing-likelihood algorithm, and the iteration of its two steps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from reliafit._arrays import Flags, Floats
from reliafit.baselines.derivatives import LOG_H, VALUE, by_coordinate, by_pair
from reliafit.inference.newton import maximizer
from reliafit.inference.objective import Derivatives, sum_over_systems
from reliafit.inference.parameters import ParameterSpace
from reliafit.models.improvement._factors import factor_log_likelihood
from reliafit.models.improvement._likelihood import ModelValues
from reliafit.models.improvement._particles import N_FACTOR_PARAMETERS
from reliafit.models.improvement._spacing import KnownFactors

_STEP = 1e-6


@dataclass(frozen=True)
class SpacingFit:
    """The records and covariates, with the model and the penalty as functions of the vector."""

    known: KnownFactors
    X: Floats
    space: ParameterSpace
    model_values: Callable[[Floats], ModelValues]
    penalty: Callable[[Floats], Derivatives]

    def derivatives(self, x: Floats, factors: Floats) -> Derivatives:
        """Return the penalised log-likelihood of the records and of these factors."""
        values, pieces = self.model_values(x), self.known.pieces
        columns, log_risk, _, _ = self.known.evaluate(values, factors)
        risk, failures = pieces.counted * np.exp(log_risk), pieces.failures

        def by_system(k: int, of_log_hazard: float | None = None) -> Floats:
            at_failure = columns[LOG_H + k] if of_log_hazard is None else of_log_hazard
            return np.add.reduceat(failures * at_failure - risk * columns[k], pieces.offsets[:-1])

        n_baseline = values.hazard.n_coordinates
        own = slice(1 + n_baseline, size := 1 + n_baseline + N_FACTOR_PARAMETERS)
        gradients, hessians = np.zeros((len(self.X), size)), np.zeros((len(self.X), size, size))
        gradients[:, 0], hessians[:, 0, 0] = by_system(VALUE, 1.0), by_system(VALUE, 0.0)
        for i in range(n_baseline):
            gradients[:, 1 + i] = by_system(by_coordinate(i))
            hessians[:, 1 + i, 0] = hessians[:, 0, 1 + i] = by_system(by_coordinate(i), 0.0)
        for pair, (i, j) in enumerate(1 + values.hazard.pairs):
            hessians[:, i, j] = hessians[:, j, i] = by_system(by_pair(n_baseline, pair))
        value, gradient, hessian = self.penalty(x)
        gradient = gradient + sum_over_systems(gradients, self.X)
        hessian = hessian + sum_over_systems(hessians, self.X)
        of_factors, by_own = factor_log_likelihood(x[own], factors)
        gradient[own] += by_own
        hessian[own, own] += [
            (factor_log_likelihood(x[own] + move, factors)[1] - by_own) / _STEP
            for move in _STEP * np.eye(N_FACTOR_PARAMETERS)
        ]
        value = float(value + of_factors + failures @ log_risk + by_system(VALUE).sum())
        return Derivatives(value, gradient, hessian)

    def iterate(
        self, x: Floats, factors: Floats, tolerances: Floats, max_iter: int
    ) -> tuple[Floats, Floats, pd.DataFrame, bool]:
        """Alternate the two steps until no coordinate moves by more than its tolerance.

        Returns the coordinates, the factors, the trace and whether it stopped for that reason.
        """
        space, converged = self.space, False
        trace = [space.to_params(x)[0]]
        while not converged and len(trace) <= max_iter:
            factors = self.known.s_step(self.model_values(x), factors)
            found = _l_step((self, factors), x, space.free, space.box, 1e-8, 100)
            converged = bool(found.converged and np.all(np.abs(found.x - x) <= tolerances))
            x = found.x
            trace.append(space.to_params(x)[0])
        return x, factors, pd.DataFrame(trace).rename_axis("iteration"), converged


def _fill_derivatives(
    problem: tuple[SpacingFit, Floats], x: Floats, free: Flags, gradient: Floats, hessian: Floats
) -> float:
    value, gradient[:], hessian[:] = problem[0].derivatives(x, problem[1])
    return value


_l_step = maximizer(_fill_derivatives)
