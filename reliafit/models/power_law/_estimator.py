"""The power params process."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from reliafit._arguments import flat_numbers, one_of
from reliafit._arrays import Floats
from reliafit._parameter import Parameter, Params
from reliafit._transform import Link, ParameterTransform
from reliafit._warnings import warn
from reliafit.base._binding import one_system
from reliafit.base._derived import derived
from reliafit.base._printing import safe_to_print
from reliafit.base._process import Process
from reliafit.baselines.weibull import Weibull
from reliafit.data._fleet import Fleet
from reliafit.exceptions import DataError, DataWarning
from reliafit.inference.intervals import normal_quantile
from reliafit.inference.objective import Objective
from reliafit.inference.parameters import ParameterSpace
from reliafit.inference.sampler import Sampling
from reliafit.models.power_law._family import PowerLawFamily
from reliafit.models.power_law._fit import CountsObjective, PowerLawObjective
from reliafit.models.power_law._growth import exposed_from_new, mtbf_factors, unbiased_shapes
from reliafit.models.power_law._process import PowerLaws


class PowerLawProcess(PowerLawFamily):
    """The power params process (Crow-AMSAA model), by cause, with an optional gamma frailty.

    Repairs are minimal, and PM is taken to have no effect. Each cause has the cumulative
    intensity ``z exp(coef'x) (t / scale) ** shape``: a shape above 1 means that it is getting
    worse. The frailty z belongs to the system, and has mean 1.

    Parameters
    ----------
    frailty : {None, "gamma"}, default=None
        The params of z. None makes it 1.
    min_cause_failures : float, default=0
        Causes with fewer failures are pooled as ``other``. ``math.inf`` ignores the causes.
    method : {"ml", "bayes"}, default="ml"
        Maximum likelihood, or the posterior, whose mean becomes ``params_``.
    priors : dict, optional
        Frozen ``scipy.stats`` distributions by parameter name, in the user's units, such as
        ``{"shape": scipy.stats.gamma(9, scale=0.3)}``. The others get weak, unit-free priors.
    n_draws, n_warmup, n_chains : int, default=2000, 500 and 4
        The draws kept from each chain, those that tune the sampler, and the number of chains.
    n_jobs : int, optional
        Chains to run at once. The draws do not depend on it.
    fixed : dict, optional
        Parameters to hold at known values.
    horizon : float, optional
        The default horizon of `predict`.
    random_state : int, Generator or RandomState, optional
        Seeds the chains, and is the default seed of `sample`.

    Attributes
    ----------
    params_ : Series
        ``scale`` and ``shape``, with the suffix ``_<cause>`` if there are causes; any
        ``frailty_variance``; the coefficients. `reliafit.base.RecurrentEventModel` lists the
        attributes that all models have.
    joint_log_likelihood_ : float
        The maximised log-likelihood of times and causes. ``log_likelihood_`` is that of the times
        alone, as for every model.
    posterior_, diagnostics_ : DataFrame
        For ``"bayes"``, the draws, and ``rhat``, ``ess`` and ``geweke`` by parameter.
    cause_groups_ : dict
        The entry of ``causes_`` that each cause of the training data counts toward.

    See Also
    --------
    PLPFrailtyDPM : Leaves the distribution of the frailty free.
    VirtualAgeCoxModel : Lets repairs and PM change the age.

    References
    ----------
    Crow, "Reliability analysis for complex, repairable systems", 1974.

    Examples
    --------
    >>> from reliafit import PowerLawProcess
    >>> from reliafit.datasets import load_valve_seats
    >>> round(float(PowerLawProcess().fit(load_valve_seats()).params_["shape"]), 2)
    1.4
    """

    joint_log_likelihood_: float

    def __init__(
        self,
        frailty: str | None = None,
        *,
        min_cause_failures: float = 0,
        method: str = "ml",
        priors: Mapping[str, Any] | None = None,
        n_draws: int = 2000,
        n_warmup: int = 500,
        n_chains: int = 4,
        n_jobs: int | None = None,
        fixed: Mapping[str, float] | None = None,
        horizon: float | None = None,
        random_state: Any = None,
    ) -> None:
        self.frailty = frailty
        self.min_cause_failures = min_cause_failures
        self.method = method
        self.priors = priors
        self.n_draws = n_draws
        self.n_warmup = n_warmup
        self.n_chains = n_chains
        self.n_jobs = n_jobs
        self.fixed = fixed
        self.horizon = horizon
        self.random_state = random_state

    def unbiased_shape(self, level: float = 0.95) -> pd.DataFrame:
        """Return the bias-corrected shape of each cause, with its exact interval.

        For one system with n failures this is the estimate times (n - 1)/n, or (n - 2)/n if
        observation stopped at a failure. For a fleet it is Crow's conditional estimate, which
        holds whatever the covariates and frailties are. Systems with delayed entry, gaps or
        downtime are left out.

        Parameters
        ----------
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        DataFrame
            ``estimate``, ``lower`` and ``upper`` by parameter name; NaN for a cause with fewer
            than two usable failures.
        """
        check_is_fitted(self)
        normal_quantile(level)
        if self.result_.training is None:
            raise ValueError("This model has known parameters, so there is no bias to correct.")
        histories, names = self.result_.training.histories, self._names("shape")
        if histories.periods is not None:
            raise DataError("The correction needs the times of failures. Use params_ for counts.")
        if not exposed_from_new(histories).all():
            warn(
                "Systems with delayed entry, gaps or downtime are left out of the "
                "bias-corrected shape.",
                DataWarning,
            )
        table = unbiased_shapes(histories, self._cause_codes(histories), len(names), level)
        return safe_to_print(pd.DataFrame(table, names, ["estimate", "lower", "upper"]))

    def current_mtbf(
        self, X: Any = None, *, time: float | None = None, level: float = 0.95
    ) -> pd.Series:
        """Return the mean time between failures if the intensity stayed as it is now.

        Parameters
        ----------
        X : array-like of shape (1, n_covariates), optional
            The covariates of a system, if the model has any. Its frailty is taken as 1.
        time : float, optional
            The age; by default the end of the longest training record.
        level : float, default=0.95
            The confidence level.

        Returns
        -------
        Series
            ``estimate``, ``lower`` and ``upper``. The interval is Crow's exact one for a plain
            power law at the end of one record, or of records that share their end. Otherwise it
            is by the delta method on the log scale. A Bayesian fit gives the posterior's.
        """
        check_is_fitted(self)
        system, training = one_system(self, X), self.result_.training
        if time is None and training is None:
            raise ValueError("This model has seen no data to take an age from. Pass time=.")
        age = (
            training.histories.end.max()
            if training and time is None
            else flat_numbers(time, "time").item()
        )
        if age == 0:
            raise ValueError("time is 0, where the intensity is 0 or infinite. Give a later age.")

        def mtbf(process: Any) -> Floats:
            params = process.for_kernels(system)
            return age / (
                params.shape @ (age / params.scale) ** params.shape * np.exp(params.log_risk)
            )

        result = derived(self.result_, mtbf, level).iloc[0].rename("mtbf")
        plain = len(self.params_) == 2 and not (
            self.result_.space.fixed or self.result_.is_bayesian
        )
        if training is not None and plain:
            h = training.histories
            stopped = bool(h.failure_stopped.any())
            if (
                np.all(h.end == age)
                and exposed_from_new(h).all()
                and not h.periods
                and not (stopped and len(h) > 1)
            ):
                factors = mtbf_factors(int(h.n_failures.sum()), stopped, level)
                result[["lower", "upper"]] = result["estimate"] * factors
        return result

    def _parameter_transforms(
        self, fleet: Fleet | None, known: Collection[str]
    ) -> list[ParameterTransform]:
        Sampling.of(self)
        one_of(self.frailty, "frailty", (None, "gamma"))
        self._learn_causes(fleet, known)
        unit = 1.0 if fleet is None else float(fleet.histories.end.max())
        variance = Parameter("frailty_variance", closed=True) if self.frailty else None
        frailty = Link(variance, "identity", 0.5 if self.frailty else 0.0, 0.0, 1e4, 1.0)
        return [*(Weibull().transform(unit, suffix) for suffix in self._names("")), frailty]

    def _process(self, params: Params) -> Process:
        return PowerLaws(self, params)

    def _objective(self, fleet: Fleet, space: ParameterSpace) -> Objective:
        causes, n_causes = self._cause_codes(fleet.histories), len(self._names("shape"))
        objective = PowerLawObjective(self._process({}), fleet, causes, n_causes, space)
        objective.sampling = Sampling.of(self)
        return objective if fleet.histories.periods is None else CountsObjective(objective)
