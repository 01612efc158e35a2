"""A fit, kept whole: its estimate, its uncertainty, and the problem that it solved."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from reliafit._arguments import one_of
from reliafit._arrays import Floats
from reliafit._parameter import Parameter, Params, Variance
from reliafit._warnings import warn
from reliafit.base._covariates import Covariates
from reliafit.base._draws import normal_draws, posterior_draws, reweighted_draws
from reliafit.base._process import Process
from reliafit.base._reporting import Reported, report
from reliafit.data import Histories
from reliafit.data._fleet import Fleet
from reliafit.data._labels import listing
from reliafit.exceptions import DataError, FitWarning
from reliafit.inference.estimate import Estimate
from reliafit.inference.intervals import normal_quantile, profile_interval, wald_interval
from reliafit.inference.objective import Objective
from reliafit.inference.parameters import ParameterSpace
from reliafit.inference.posterior import credible_intervals
from reliafit.inference.robust import robust_estimate
from reliafit.simulation.downtime import recorded_downtimes


@dataclass(frozen=True, eq=False)
class FitResult:
    """What a fit found.

    Attributes
    ----------
    space : ParameterSpace
        The parameters, with those that were fixed.
    estimate : Estimate
        Their values, and their covariance or posterior draws, for centred covariates.
    covariates : Covariates
        The covariates that the model takes.
    training : Fleet or None
        The data; None for a model that was given its parameters.
    redundant : list of str
        The coefficients that the data could not tell from others, and that were fixed at 0.
    credible : {"equal_tailed", "hpd"}
        The default interval of a posterior.
    """

    space: ParameterSpace
    estimate: Estimate
    covariates: Covariates
    training: Fleet | None
    redundant: list[str]
    credible: str
    _objective: Callable[[Fleet, ParameterSpace], Objective]
    _process: Callable[[Params], Process]

    @property
    def params(self) -> Params:
        """The estimate, as a `Process` takes it."""
        return self.estimate.params

    @property
    def is_bayesian(self) -> bool:
        """Whether there are posterior draws."""
        return self.estimate.draws is not None

    @property
    def converged(self) -> bool:
        """Whether the search ended at a maximum, and not at a bound that the parameter lacks."""
        space, estimate = self.space, self.estimate
        inside = (self.params[n] in (space[n].lower, space[n].upper) for n in estimate.on_bound)
        return bool(estimate.converged) and all(inside)

    @property
    def unidentified(self) -> list[str]:
        """The parameters that have no standard error, though they lie inside their range."""
        return [name for name in self.estimate.undetermined if name not in self.estimate.on_bound]

    def process(self) -> Process:
        """Return the model at its estimate."""
        process = self._process(self.params)
        process.centre, process.downtimes = self.space.centre, self._downtimes
        return process

    @cached_property
    def _downtimes(self) -> Floats:
        return recorded_downtimes(None if self.training is None else self.training.histories)

    def objective(self, space: ParameterSpace | None = None) -> Objective:
        """Return the likelihood of the training data, over the fit's own space or another."""
        if self.training is None:
            raise ValueError("This model was given its parameters, and has no likelihood of data.")
        space = space or self.space
        objective = self._objective(self.training.centred(space.centre), space)
        objective.strengths = self.estimate.strengths  # Profiles keep the fit's own penalty.
        return objective

    def draw(self, n: int, rng: np.random.Generator) -> list[Params]:
        """Return n draws of the parameters, for `Process.with_params`; or the one known set."""
        estimate = self.estimate
        if estimate.draws is not None:
            return posterior_draws(estimate, n, rng)
        if self.unidentified:
            warn(
                f"The data do not identify {listing(self.unidentified)}, and the intervals leave "
                "that uncertainty out, so they may be too narrow.",
                FitWarning,
            )
        if self.training is None or not estimate.covariance.diagonal().any():
            return [self.params]
        if target := self.objective().importance_target():
            return reweighted_draws(self.space, estimate, target, n, rng)
        return normal_draws(self.space, estimate, n, rng, self._late_poisson_records())

    def _late_poisson_records(self) -> Histories | None:
        """Return the training data of a Poisson model that ignores PM, if any entry is delayed."""
        fleet, process = self.training, self.process()
        if fleet is None or process.knows_pm or not fleet.histories.entry.any():
            return None
        poisson = process.has_exact_mean(process.spec(fleet[:1], [], fleet.histories.end[:1]))
        return fleet.histories if poisson else None

    def profile(self, *names: str) -> Callable[..., float]:
        """Return the profile log-likelihood ratio as a function of these parameters' values."""

        def ratio(*values: float) -> float:
            space = self.space.with_fixed(dict(zip(names, values, strict=True)))
            params = self.params if space.centre else self.space.uncentred(self.params)
            objective, best = self.objective(space), replace(self.estimate, params=params)
            try:
                return objective.log_likelihood_ratio(best, objective.maximize())
            except DataError:  # no parameters give the data a positive density
                return math.inf

        return ratio

    @cached_property
    def reported(self) -> Reported:
        """The estimate for the user's own covariates."""
        return report(self.space, self.estimate, self.redundant)

    def interval(self, name: str, z: float, method: str | None) -> tuple[float, float]:
        """Return one parameter's profile or Wald interval, for z standard errors."""
        parameter, i = self.space[name], list(self.params).index(name)
        value, stderr = float(self.reported.values[i]), float(self.reported.stderr[i])
        if name in self.estimate.weakly_identified:
            return parameter.lower, parameter.upper
        if isinstance(parameter, Variance) and method != "profile" and stderr != 0.0:
            # Near 0 the estimate is far from normal on any scale; away from it, its log is normal.
            if value > z * stderr:
                parameter = Parameter(name)
            elif method is None:
                method = "profile"
        if method == "profile" and self.training is not None and name not in self.space.fixed:
            return profile_interval(parameter, value, stderr, z, self.profile(name))
        return wald_interval(parameter, value, stderr, z)

    def robust(self) -> "FitResult":
        """Return the fit with the sandwich covariance, clustered by system, in place of its own."""
        if self.is_bayesian:
            raise ValueError(
                "Robust errors are for maximum likelihood fits, and this is a posterior. Use "
                "method='credible', or fit by maximum likelihood."
            )
        if self.training is None:
            raise ValueError(
                "This model was given its parameters, so it has no robust errors. Fit it to data."
            )
        return replace(self, estimate=robust_estimate(self.objective(), self.estimate))

    def intervals(self, level: float, method: str | None) -> Floats:
        """Return a row of limits for each parameter, by any method that needs no simulation."""
        z, draws = normal_quantile(level), self.reported.draws
        if method == "robust":
            return self.robust().intervals(level, "wald")
        if draws is None:
            one_of(method, "method", (None, "wald", "robust", "profile", "bootstrap"))
        elif method != "wald":
            one_of(method, "method", (None, "credible", "hpd", "equal_tailed", "wald", "bootstrap"))
            kind = self.credible if method in (None, "credible") else str(method)
            table = credible_intervals(draws.reshape(-1, len(self.params)), level, kind)
            for name, marginal in self.estimate.marginals.items() if kind == "equal_tailed" else ():
                table[list(self.params).index(name)] = marginal.interval(level)
            return table
        return np.array([self.interval(name, z, method) for name in self.params])
