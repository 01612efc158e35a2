"""What engineers read off a fitted model of a component's life."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from reliafit._arguments import flat_numbers
from reliafit._arrays import Floats
from reliafit._parameter import Params
from reliafit.base._binding import one_system
from reliafit.base._derived import derived
from reliafit.base._model import RecurrentEventModel
from reliafit.baselines import Baseline


def _mean_and_variance(baseline: Baseline, params: Params, risk: float) -> Floats:
    return baseline.mean_and_variance(params, risk)


class ComponentLife(RecurrentEventModel):
    """Quantities of one component's life, each with an interval.

    Likelihood fits give the delta method on the log scale. Bayesian fits give the posterior mean
    and the HPD interval.
    """

    def component_reliability(
        self, times: ArrayLike, X: Any = None, *, level: float = 0.95
    ) -> pd.DataFrame:
        """Return the probability that a new component outlives each of `times`.

        Parameters
        ----------
        times : array-like
            Ages of the component.
        X : array-like of shape (1, n_covariates), optional
            The covariates of its system, if the model has any.
        level : float, default=0.95
            The level of the pointwise intervals.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper`` by time.
        """
        ages = flat_numbers(times, "times")
        table = self._of_life(
            lambda baseline, params, risk: risk * baseline.cumulative_hazard(ages, params),
            X,
            level,
            lambda cumulative: np.exp(-cumulative),
        )
        return table.set_axis(pd.Index(ages, name="time"))

    def mean_life(self, X: Any = None, *, level: float = 0.95) -> pd.Series:
        """Return the mean life of a component.

        Parameters
        ----------
        X, level
            As in `component_reliability`.

        Returns
        -------
        Series
            ``estimate``, ``lower`` and ``upper``.
        """
        return self._of_life(_mean_and_variance, X, level).iloc[0].rename("mean_life")

    def life_quantile(self, p: ArrayLike, X: Any = None, *, level: float = 0.95) -> pd.DataFrame:
        """Return the age by which a share `p` of components has failed: 0.1 for the B10 life.

        Parameters
        ----------
        p : float or array-like
            Shares between 0 and 1.
        X, level
            As in `component_reliability`.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper`` by share.
        """
        shares = flat_numbers(p, "p")
        if not np.all((shares > 0) & (shares < 1)):
            raise ValueError("p must lie between 0 and 1: give 0.1 for the B10 life.")
        cumulative = -np.log1p(-shares)
        table = self._of_life(
            lambda baseline, params, risk: baseline.inverse_cumulative_hazard(
                cumulative / risk, params
            ),
            X,
            level,
        )
        return table.set_axis(pd.Index(shares, name="p"))

    def failure_time_moments(
        self, k: ArrayLike, X: Any = None, *, level: float = 0.95
    ) -> pd.DataFrame:
        """Return the mean and the variance of the time of a socket's k-th failure.

        Parameters
        ----------
        k : int or array-like of int
            Which failures, counted from 1.
        X, level
            As in `component_reliability`.

        Returns
        -------
        DataFrame
            ``mean``, ``mean_lower``, ``mean_upper`` and the same for ``variance``, by k.
        """
        counts = flat_numbers(k, "k")
        if np.any((counts < 1) | (counts % 1 != 0)):
            raise ValueError("k counts a socket's failures: give whole numbers from 1.")
        of_one = self._of_life(_mean_and_variance, X, level).to_numpy().ravel()
        columns = [f"{m}{part}" for m in ("mean", "variance") for part in ("", "_lower", "_upper")]
        index = pd.Index(counts.astype(int), name="k")
        return pd.DataFrame(np.outer(counts, of_one), index=index, columns=columns)

    def _of_life(
        self,
        quantity: Callable[[Baseline, Params, float], Floats],
        X: Any,
        level: float,
        shown: Callable[[Floats], Floats] | None = None,
    ) -> pd.DataFrame:
        check_is_fitted(self)
        system = one_system(self, X)

        def at(process: Any) -> Floats:
            return quantity(process.baseline, process.params, math.exp(process.log_risk(system)[0]))

        return derived(self.result_, at, level, shown)
