"""The part of the contract that gives intervals for the parameters."""

import math
from typing import Any

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from reliafit.base._covariates import (
    centred,
)
from reliafit.base._inputs import one_of
from reliafit.base._predicting import Predicting
from reliafit.base._printing import safe_to_print
from reliafit.base._replicating import Replicator, run_bootstrap
from reliafit.exceptions import DataError
from reliafit.inference.intervals import normal_quantile, profile_interval, wald_interval
from reliafit.inference.posterior import (
    credible_intervals,
)
from reliafit.policies import Plan


class Intervals(Predicting):
    """`confidence_interval` and `summary`."""

    def confidence_interval(
        self,
        level: float = 0.95,
        method: str | None = None,
        *,
        n_resamples: int = 999,
        plan: Plan = None,
        n_jobs: int | None = None,
        random_state: Any = 0,
    ) -> pd.DataFrame:
        """Return an interval for each parameter.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.
        method : {"wald", "profile", "bootstrap", "credible", "hpd", "equal_tailed"}, optional
            Wald intervals, the default of likelihood fits, are taken on the log scale for positive
            parameters. Profile likelihood intervals refit the model, and hold up better in small
            samples and near a bound. Bayesian fits default to ``"credible"``, which is whichever
            of the last two the model's paper uses.
        n_resamples, plan, n_jobs, random_state
            For ``"bootstrap"``, which is the parametric one of `reliafit.bootstrap`.

        Returns
        -------
        DataFrame
            ``lower`` and ``upper`` by parameter, inside its range. One that has no standard
            error gets the whole range as its Wald interval.
        """
        check_is_fitted(self)
        z = normal_quantile(level)
        if method == "bootstrap" and self._training is not None:
            replicator = Replicator.of(self, self._training.fleet, plan)
            found = run_bootstrap(replicator, None, n_resamples, random_state, n_jobs, None)
            return found.confidence_interval(level)
        if self._draws is None:
            one_of(method, "method", (None, "wald", "profile", "bootstrap"))
        elif method != "wald":
            one_of(method, "method", (None, "credible", "hpd", "equal_tailed", "wald", "bootstrap"))
            kind = self._credible if method in (None, "credible") else str(method)
            table = credible_intervals(self.posterior_.to_numpy(), level, kind)
            for name, law in self._marginals.items() if kind == "equal_tailed" else ():
                table[self.params_.index.get_loc(name)] = law.interval(level)
            return self._limits_table(table)
        return self._limits_table([self._limits(each.name, z, method) for each in self._space])

    def _limits(self, name: str, z: float, method: str | None) -> tuple[float, float]:
        """Return one parameter's profile or Wald interval."""
        each = next(each for each in self._space if each.name == name)
        value, stderr = float(self.params_[name]), float(self.stderr_[name])
        if name in self._vague:
            return each.lower, each.upper
        if method == "profile" and self._training and name not in self._training.fixed:
            return profile_interval(each, value, stderr, z, self._profile(name))
        return wald_interval(each, value, stderr, z)

    def _limits_table(self, limits: Any) -> pd.DataFrame:
        return safe_to_print(pd.DataFrame(limits, self.params_.index, ["lower", "upper"]))

    def summary(self, level: float = 0.95, method: str | None = None) -> pd.DataFrame:
        """Return the estimates with their errors and intervals.

        Parameters
        ----------
        level, method
            As in `confidence_interval`.

        Returns
        -------
        DataFrame
            ``estimate``, ``stderr``, ``lower`` and ``upper`` by parameter.
        """
        intervals = self.confidence_interval(level, method)
        table = pd.DataFrame({"estimate": self.params_, "stderr": self.stderr_})
        return safe_to_print(table.join(intervals))

    def _profile(self, *names: str) -> Any:
        """Return the fall of the log-likelihood as a function of the values of held parameters."""
        training = self._training
        assert training is not None
        centre = {} if set(names) & set(self._level_names()) else self._covariates.centre
        fleet = centred(training.fleet, centre)

        best = self._params if centre else self._uncentred(self._params)

        def drop(*values: float) -> float:
            try:
                held = self._maximize(
                    fleet, self._space, training.fixed | dict(zip(names, values, strict=True))
                )
                return self._fall(fleet, best, held)
            except DataError:  # no parameters give the data a positive density
                return math.inf

        return drop
