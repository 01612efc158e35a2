"""The estimators for masked superposed renewal processes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from reliafit._arrays import Floats, Ints
from reliafit._parameter import Parameter, Params
from reliafit.base._checks import refuse_failure_when_new, warn_of_unknown_ages
from reliafit.base._design import Design
from reliafit.base._fleet import Ages, Fleet, Trace
from reliafit.base._inputs import generator, one_of, whole_number
from reliafit.base._printing import safe_to_print
from reliafit.baselines.catalog import Chart
from reliafit.baselines.curves import Curve
from reliafit.baselines.life import mean_and_variance
from reliafit.data import Events, Histories
from reliafit.data._labels import listing, quote
from reliafit.exceptions import DataError
from reliafit.inference.coordinates import Coordinates
from reliafit.inference.estimate import Estimate
from reliafit.models.masked._bayes import sample_posterior
from reliafit.models.masked._component import ComponentLife
from reliafit.models.masked._fit import fall_between, fit_em, fit_ml, with_likelihood
from reliafit.models.masked._likelihood import Likelihood
from reliafit.models.masked._priors import default_prior
from reliafit.models.masked._simulate import simulate
from reliafit.models.masked._sockets import sockets_of
from reliafit.models.masked._surface import Surface

_MOST_STATES = 2**23
_MOST_SOCKETS = 10**15


class MaskedSRP(ComponentLife):
    """The life of a component, when the log does not say which of several was replaced.

    A system has `n_sockets` like components in series. One that fails is replaced by a new one,
    so each socket is a renewal process, and the system their superposition. Covariates multiply
    the components' hazard. PM is taken to have no effect.

    Parameters
    ----------
    n_sockets : int or str
        The number of components, or the column of ``histories.attributes`` that holds it.
    baseline : str, default="weibull"
        The law of a life, as in `VirtualAgeCoxModel`.
    method : {"ml", "em", "bayes"}, default="ml"
        Maximum likelihood by Newton's method; the same by Monte Carlo EM; or the posterior.
    max_states : int, default=131,072
        A system is treated exactly if its forward pass has at most this many states: up to 17
        failures with many sockets, and more with few. The limit is 8,388,608.
    n_particles : int, default=1024
        The particles that score, filter and predict the other systems.
    n_draws : int, default=2000
        Draws of each system's sockets for a Monte Carlo gradient or E step; for ``"bayes"``,
        the draws kept from each chain.
    socket_sampler : {"conditional", "sequential"}, default="conditional"
        For ``"em"``. ``"sequential"`` is the paper's sampler, which is biased.
    max_iter : int, default=300
        The most iterations of ``"em"``.
    n_warmup, n_chains : int, default=500 and 4
        The draws discarded from each chain, and the number of chains.
    priors : dict, optional
        Frozen ``scipy.stats`` distributions by parameter name, in the user's units, such as
        ``{"shape": scipy.stats.gamma(9, scale=0.4)}``. The others get vague, unit-free priors.
    fixed : dict, optional
        Parameters to hold at known values.
    horizon : float, optional
        The default horizon of `predict`.
    n_jobs : int, optional
        Chains to run at once.
    random_state : int, Generator or RandomState, optional
        Seeds the chains and `sample`. Likelihoods use an integer given here, or else 0, so that
        fits and scores are repeatable.

    Attributes
    ----------
    params_ : Series
        The baseline's parameters and the coefficients. `reliafit.base.RecurrentEventModel` lists
        the attributes that all models have.
    n_exact_ : int
        The number of training systems whose likelihood is exact.
    log_likelihood_error_ : float
        The Monte Carlo standard error of ``log_likelihood_``, from the others.
    monte_carlo_error_ : Series
        The Monte Carlo error of each estimate, as a share of its statistical error. ``stderr_``
        includes it.
    trace_ : DataFrame
        For ``"em"``, the parameters at each iteration.
    posterior_, diagnostics_ : DataFrame
        For ``"bayes"``, the draws, and ``rhat``, ``ess`` and ``geweke`` by parameter.

    References
    ----------
    Rodrigues, Kerschke, Pereira, Trautmann, Wagner, Hellingrath and Polpo, "Estimation of
    component reliability in repairable series systems with masked cause of failure by means of
    latent variables".

    Examples
    --------
    >>> from reliafit import MaskedSRP
    >>> truth = MaskedSRP.from_params({"scale": 8, "sigma": 0.3}, n_sockets=4, baseline="lognormal")
    >>> round(float(truth.life_quantile(0.5)["estimate"].iloc[0]), 6)
    8.0
    """

    _state_names = ("component_age", "original_components")
    _credible = "hpd"

    def __init__(
        self,
        n_sockets: Any = None,
        baseline: str = "weibull",
        method: str = "ml",
        *,
        max_states: int = 2**17,
        n_particles: int = 1024,
        n_draws: int = 2000,
        socket_sampler: str = "conditional",
        max_iter: int = 300,
        n_warmup: int = 500,
        n_chains: int = 4,
        priors: Mapping[str, Any] | None = None,
        fixed: Mapping[str, float] | None = None,
        horizon: float | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        self.n_sockets = n_sockets
        self.baseline = baseline
        self.method = method
        self.max_states = max_states
        self.n_particles = n_particles
        self.n_draws = n_draws
        self.socket_sampler = socket_sampler
        self.max_iter = max_iter
        self.n_warmup = n_warmup
        self.n_chains = n_chains
        self.priors = priors
        self.fixed = fixed
        self.horizon = horizon
        self.n_jobs = n_jobs
        self.random_state = random_state

    def first_failure_probability(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Return the probability that each failure was the first in its socket.

        Parameters
        ----------
        X, y
            As in `fit`.

        Returns
        -------
        DataFrame
            ``system``, ``time`` and ``probability``, given the system's whole record.
        """
        fleet = self._fleet(*self._observed(X, y))
        failures, law = fleet.failures(), self._law(self._params, fleet)
        chances = self._likelihood(fleet).first_failure_chances(*law, self.n_draws)
        table = pd.DataFrame(
            {"system": fleet.histories.ids[failures.system], "time": failures.time}
        )
        # Tied failures have no order, so they share their chances.
        table["probability"] = (
            pd.Series(chances).groupby([failures.system, failures.time]).transform("mean")
        )
        return safe_to_print(table, "system")

    def _check_settings(self) -> None:
        super()._check_settings()
        named = isinstance(self.n_sockets, str)
        if not named and whole_number(self.n_sockets, "n_sockets") > _MOST_SOCKETS:
            raise ValueError("n_sockets is over 1e15. So many act as a PowerLawProcess: use it.")
        one_of(self.method, "method", ("ml", "em", "bayes"))
        one_of(self.socket_sampler, "socket_sampler", ("conditional", "sequential"))
        if self.socket_sampler == "sequential" and self.method != "em":
            raise ValueError(
                "socket_sampler='sequential' reproduces the paper's EM: set method='em'."
            )
        if self.priors and self.method != "bayes":
            raise ValueError("priors are for method='bayes'. Set that, or leave them out.")
        for name, least in {"n_particles": 32, "n_draws": 10, "max_iter": 1, "n_chains": 1}.items():
            whole_number(getattr(self, name), name, least)
        whole_number(self.n_warmup, "n_warmup", 0)
        if whole_number(self.max_states, "max_states", 0) > _MOST_STATES:
            raise ValueError(f"max_states above {_MOST_STATES:,} would need gigabytes. Lower it.")

    def _replicate_settings(self) -> dict[str, Any]:
        short = {"n_draws": min(self.n_draws, 400), "n_warmup": min(self.n_warmup, 100)}
        return short | {"n_chains": 1, "n_jobs": 1} if self.method == "bayes" else {}

    def _parameters(self, unit: float) -> list[Parameter]:
        return self._baseline.parameters(unit)

    def _level_names(self) -> Sequence[str]:
        # A user's prior is on the scale at covariates of 0, so they must not be centred then.
        return [name for name in self._baseline.level_names if name not in (self.priors or {})]

    def _socket_counts(self, histories: Histories) -> Ints:
        if not isinstance(self.n_sockets, str):
            return np.full(len(histories), self.n_sockets)
        attributes = histories.attributes
        if self.n_sockets not in attributes:
            raise DataError(
                f"n_sockets names the column {self.n_sockets!r}, which the histories' attributes "
                "lack. It must be constant within each system. For new systems, pass records that "
                "carry it, as histories=h.truncate(0)."
            )
        counts = pd.to_numeric(attributes[self.n_sockets], errors="coerce").to_numpy(
            float, na_value=np.nan
        )
        if (
            bad := ~((counts >= 1) & (counts <= _MOST_SOCKETS) & (counts == np.floor(counts)))
        ).any():
            raise DataError(
                f"{self.n_sockets!r} is not a whole number from 1 for system "
                f"{listing(histories.ids[bad])}. Give the number of its components."
            )
        return counts.astype(np.int64)

    def _check_fleet(self, fleet: Fleet) -> None:
        histories, counts = fleet.histories, self._socket_counts(fleet.histories)
        if histories.entry.any():
            raise DataError(
                f"System {listing(histories.ids[histories.entry > 0])} has delayed entry, but the "
                "masked model needs each history from new. Leave it out, or use a Poisson model."
            )
        warn_of_unknown_ages(histories)
        refuse_failure_when_new(histories)
        failures = fleet.failures()
        system, time = failures.system, failures.time
        back = np.arange(len(time)) - counts[system]
        crowded = (back >= failures.offsets[system]) & (time[np.maximum(back, 0)] == time)
        if crowded.any():
            i = crowded.argmax()
            raise DataError(
                f"System {quote(histories.ids[system[i]])} has more tied failures at {time[i]:g} "
                f"than its {counts[system[i]]} sockets. Check n_sockets, and for repeated rows."
            )

    def _likelihood(self, fleet: Fleet) -> Likelihood:
        histories = fleet.histories
        sockets = sockets_of(fleet.failures(), histories.end, self._socket_counts(histories))
        return Likelihood(sockets, int(self.max_states), int(self.n_particles), self._fixed_seed())

    def _law(self, params: Params, fleet: Fleet) -> tuple[Curve, Floats]:
        return self._baseline.curve(params), fleet.log_risk(params)

    def _log_density(self, params: Params, fleet: Fleet) -> Floats:
        return self._likelihood(fleet).filter(*self._law(params, fleet)).log_likelihood

    def _trace(self, params: Params, fleet: Fleet, ages: Ages, after: bool) -> Trace:
        rows = self._likelihood(fleet).filter(*self._law(params, fleet), ages, after).rows.T
        return Trace(rows[0], rows[1], dict(zip(self._state_names, rows[2:], strict=True)))

    def _simulate(self, params: Params, design: Design) -> Events:
        return simulate(self._likelihood(design.past), *self._law(params, design.past), design)

    def _final_intensity(self, params: Params, system: Fleet) -> float | None:
        curve, log_risk = self._law(params, system)
        return float(
            self._socket_counts(system.histories)[0]
            / mean_and_variance(curve, np.exp(log_risk[0]))[0]
        )

    def _surface(self, fleet: Fleet, parameters: Sequence[Parameter], fixed: Params) -> Surface:
        likelihood = self._likelihood(fleet)
        per_socket = (likelihood.n_failures / likelihood.sockets.n_sockets).mean()
        chart = Chart(
            self._baseline, fixed, float(fleet.histories.end.mean() / max(per_socket, 1.0))
        )
        return Surface(likelihood, Coordinates(chart, [], parameters, fixed), fleet.X)

    def _maximize(self, fleet: Fleet, parameters: Sequence[Parameter], fixed: Params) -> Estimate:
        return fit_ml(self._surface(fleet, parameters, fixed), self.n_draws)

    def _fall(self, fleet: Fleet, best: Params, held: Estimate) -> float:
        surface = self._surface(fleet, self._space, {})
        if surface.likelihood.on_lattice.all():
            return super()._fall(fleet, best, held)
        ends = surface.space.locate(best), surface.space.locate(held.params)
        return fall_between(surface, *ends, self.n_draws)

    def _estimate(self, fleet: Fleet, parameters: Sequence[Parameter], fixed: Params) -> Estimate:
        surface = self._surface(fleet, parameters, fixed)
        if self.method == "ml":
            estimate = fit_ml(surface, self.n_draws)
        elif self.method == "em":
            estimate = self._fit_em(surface)
        else:
            estimate = self._fit_bayes(surface, parameters, fixed)
        found = surface.likelihood.filter(*self._law({**estimate.params, **fixed}, fleet))
        exact = int(surface.likelihood.exact.sum())
        return with_likelihood(estimate, found.log_likelihood, found.error, exact)

    def _fit_em(self, surface: Surface) -> Estimate:
        sequential = self.socket_sampler == "sequential"
        estimate = fit_em(surface, self.n_draws, sequential, self.max_iter)
        rows = self._uncentred(dict(estimate.attributes["trace_"].items()))
        estimate.attributes["trace_"] = pd.DataFrame(rows)
        if sequential:
            estimate.doubts.append(
                "The paper's sequential sampler ignores which components survived, so its "
                "estimates and errors are biased once sockets fail more than once. Use it only "
                "to reproduce the paper."
            )
        return estimate

    def _fit_bayes(
        self, surface: Surface, parameters: Sequence[Parameter], fixed: Params
    ) -> Estimate:
        sockets, given = surface.likelihood.sockets, dict(self.priors or {})
        life = float(sockets.end @ sockets.n_sockets / surface.likelihood.n_failures.sum())
        priors = {
            each.name: default_prior(each, life) for each in parameters if each.name not in fixed
        }
        for name, law in given.items():
            if name not in priors or not (hasattr(law, "logpdf") and hasattr(law, "dist")):
                raise ValueError(
                    f"priors has {name!r}: {law!r}. Give frozen continuous scipy.stats "
                    f"distributions for any of {listing(priors)}."
                )
        seeds = generator(self.random_state).integers(2**63, size=self.n_chains).tolist()
        lengths = int(self.n_warmup), int(self.n_draws)
        points = sample_posterior(surface, priors | given, seeds, lengths, self.n_jobs)
        draws = [
            list({**surface.space.params(x)[0], **fixed}.values()) for x in np.concatenate(points)
        ]
        names = [each.name for each in parameters]
        estimate = Estimate.from_draws(names, np.reshape(draws, (*points.shape[:2], -1)))
        return replace(estimate, n_iter=sum(lengths))


class MaskedSRPWeibull(MaskedSRP):
    """`MaskedSRP` with Weibull lives, the model of Rodrigues et al.

    Parameters
    ----------
    n_sockets : int or str
        The number of components, or the column of ``histories.attributes`` that holds it.
    method : {"ml", "em", "bayes"}, default="ml"
        Maximum likelihood by Newton's method; the same by Monte Carlo EM; or the posterior.
    max_states, n_particles, n_draws, socket_sampler, max_iter, n_warmup, n_chains, priors
        As in `MaskedSRP`.
    fixed, horizon, n_jobs, random_state
        As in `MaskedSRP`.

    Attributes
    ----------
    params_ : Series
        ``scale``, ``shape`` and the coefficients. `MaskedSRP` lists the other attributes.

    Examples
    --------
    >>> from reliafit import MaskedSRPWeibull
    >>> from reliafit.datasets import load_valve_seats
    >>> MaskedSRPWeibull(n_sockets=16).fit(load_valve_seats()).n_exact_
    41
    """

    def __init__(
        self,
        n_sockets: Any = None,
        method: str = "ml",
        *,
        max_states: int = 2**17,
        n_particles: int = 1024,
        n_draws: int = 2000,
        socket_sampler: str = "conditional",
        max_iter: int = 300,
        n_warmup: int = 500,
        n_chains: int = 4,
        priors: Mapping[str, Any] | None = None,
        fixed: Mapping[str, float] | None = None,
        horizon: float | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
    ) -> None:
        super().__init__(
            n_sockets,
            "weibull",
            method,
            max_states=max_states,
            n_particles=n_particles,
            n_draws=n_draws,
            socket_sampler=socket_sampler,
            max_iter=max_iter,
            n_warmup=n_warmup,
            n_chains=n_chains,
            priors=priors,
            fixed=fixed,
            horizon=horizon,
            n_jobs=n_jobs,
            random_state=random_state,
        )
