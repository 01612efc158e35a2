"""The estimators for masked superposed renewal processes."""

from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from reliafit._arguments import one_of, whole_number
from reliafit._arrays import Floats
from reliafit._parameter import Params
from reliafit._transform import ParameterTransform
from reliafit.base._baseline import learn_baseline
from reliafit.base._binding import observed_fleet
from reliafit.base._printing import safe_to_print
from reliafit.base._process import Process
from reliafit.baselines import Baseline
from reliafit.data._fleet import Fleet
from reliafit.inference.objective import Objective
from reliafit.inference.parameters import ParameterSpace
from reliafit.models.masked._bayes import BayesObjective
from reliafit.models.masked._component import ComponentLife
from reliafit.models.masked._em import EMObjective
from reliafit.models.masked._objective import MaskedObjective
from reliafit.models.masked._process import MOST_SOCKETS, MaskedProcess, socket_counts
from reliafit.models.masked._sockets import oldest_first_lives, sockets_of

_MOST_STATES = 2**23
_OBJECTIVES = {"ml": MaskedObjective, "em": EMObjective, "bayes": BayesObjective}


class MaskedSRP(ComponentLife):
    """The life of a component, when the log does not say which of several was replaced.

    A system has `n_sockets` like components in series. One that fails is replaced by a new one,
    so each socket is a renewal process, and the system their superposition. Covariates multiply
    the components' hazard. PM is taken to have no effect.

    Parameters
    ----------
    n_sockets : int or str
        The number of components, or the column of ``histories.attributes`` that holds it.
    baseline : str or Baseline, default="weibull"
        The hazard of a component, as in `VirtualAgeCoxModel`. The penalised ones, ``"spline"``
        and ``"piecewise"``, need ``method="ml"``.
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
        ``{"shape": scipy.stats.gamma(9, scale=0.4)}``. The others get diffuse, unit-free priors.
    fixed : dict, optional
        Parameters to fix at known values.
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
    baseline_ : Baseline
        The baseline, with the ages of any knots.
    penalty_strengths_ : ndarray
        For a penalised baseline, the strength that was chosen from the data.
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

    See Also
    --------
    MaskedSRPWeibull : The same model for Weibull lives.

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

    _credible = "hpd"
    baseline_: Baseline

    def __init__(
        self,
        n_sockets: Any = None,
        baseline: str | Baseline = "weibull",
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
        fleet = observed_fleet(self, X, y)
        process: Any = self.process_
        failures, hazard = fleet.failures(), process.hazard(fleet)
        probabilities = process.likelihood(fleet).first_failure_probabilities(*hazard, self.n_draws)
        table = pd.DataFrame(
            {"system": fleet.histories.ids[failures.system], "time": failures.time}
        )
        # Tied failures have no order, so they share their probabilities.
        table["probability"] = (
            pd.Series(probabilities).groupby([failures.system, failures.time]).transform("mean")
        )
        return safe_to_print(table, "system")

    def _parameter_transforms(
        self, fleet: Fleet | None, known: Collection[str]
    ) -> list[ParameterTransform]:
        self._check_settings()
        baseline, life = learn_baseline(self, fleet, self._plausible_lives), 1.0
        if fleet is not None:
            histories = fleet.histories
            per_socket = (histories.n_failures / socket_counts(self.n_sockets, histories)).mean()
            life = float(histories.end.mean() / max(per_socket, 1.0))
        transform = baseline.transform(life)
        if fleet is not None and len(transform.penalties) and self.method != "ml":
            raise ValueError(
                f"method={self.method!r} cannot choose the smoothness of a penalised baseline "
                f"such as {type(baseline).__name__}. Use method='ml', or a baseline without "
                "knots, such as 'weibull', 'gamma' or 'bathtub'."
            )
        # A user's prior is on the scale at covariates of 0, so they must not be centred then.
        if any(name in (self.priors or {}) for name in transform.intercepts):
            transform.intercepts = ()
        return [transform]

    def _plausible_lives(self, fleet: Fleet) -> Floats:
        """Return ages to place knots among, since the true ages at failure are masked."""
        counts = socket_counts(self.n_sockets, fleet.histories)
        return oldest_first_lives(sockets_of(fleet.failures(), fleet.histories.end, counts))

    def _process(self, params: Params) -> Process:
        return MaskedProcess(self, params, self.baseline_)

    def _objective(self, fleet: Fleet, space: ParameterSpace) -> Objective:
        return _OBJECTIVES[self.method](self, self._process({}), fleet, space)

    def _check_settings(self) -> None:
        named = isinstance(self.n_sockets, str)
        if not named and whole_number(self.n_sockets, "n_sockets") > MOST_SOCKETS:
            raise ValueError("n_sockets is over 1e15. So many act as a PowerLawProcess: use it.")
        one_of(self.method, "method", tuple(_OBJECTIVES))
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

    See Also
    --------
    MaskedSRP : The same model for other distributions of life.

    References
    ----------
    Rodrigues, Kerschke, Pereira, Trautmann, Wagner, Hellingrath and Polpo, "Estimation of
    component reliability in repairable series systems with masked cause of failure by means of
    latent variables".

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
