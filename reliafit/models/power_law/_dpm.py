"""The power law by cause with a frailty whose law is a Dirichlet process mixture."""

import math
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from sklearn.utils.validation import check_is_fitted

from reliafit._arguments import flat_numbers, whole_number
from reliafit._arrays import Floats
from reliafit._parameter import Parameter, Params
from reliafit._transform import Link, ParameterTransform
from reliafit.base._process import Process
from reliafit.data._fleet import Fleet
from reliafit.inference.objective import Objective
from reliafit.inference.parameters import ParameterSpace
from reliafit.models.power_law._dpm_objective import ExpectedFailures, MixtureObjective
from reliafit.models.power_law._family import PowerLawFamily
from reliafit.models.power_law._process import MixturePowerLaws


class PLPFrailtyDPM(PowerLawFamily):
    """Competing power laws that share a frailty of unknown law, fitted by Bayes' rule.

    Cause q of system j has the cumulative intensity
    ``z_j exp(coef'x) expected_failures_q (t / reference_time_) ** shape_q``. The z have mean 1
    over the fleet, and their logs follow a Dirichlet process mixture of normals. Repairs are
    minimal, and PM is taken to have no effect.

    Parameters
    ----------
    n_draws, n_warmup : int, default=1000 and 200
        The draws that each chain keeps, and discards before them.
    n_chains : int, default=4
        The number of chains.
    zeta : float, default=2
        The prior is proportional to 1 / (expected_failures x shape ** zeta), and flat in the
        coefficients. With 2, the posterior mean of the shape is unbiased.
    thin : int, default=10
        Iterations of the sampler for each draw.
    concentration_prior, precision_prior : (float, float), default=(4, 4) and (1, 1)
        Shape and rate of the gamma priors on the concentration, and on a component's precision.
    mean_prior : (float, float), default=(0, 1)
        A component's mean is normal about the first, with the second times its precision.
    closed_form : bool, default=True
        Use the gamma posteriors of the shapes and expected failures where they hold: for
        records from new to one common end, without covariates.
    min_cause_failures : float, default=0
        Causes with fewer failures are pooled as ``other``. ``math.inf`` ignores the causes.
    fixed : dict, optional
        Shapes, expected failures or coefficients to hold at known values.
    horizon : float, optional
        The default horizon of `predict`.
    n_jobs : int, optional
        Chains to run at once, in threads.
    progress : bool, optional
        Whether to show a progress bar; by default, for long runs on a terminal.
    random_state : int, Generator or RandomState, optional
        Seeds the chains, and `sample`.

    Attributes
    ----------
    params_, stderr_ : Series
        Posterior means and SDs of ``shape`` and ``expected_failures``, with the suffix
        ``_<cause>`` if there are causes; of ``frailty_variance``, the sample variance of z across
        this fleet; and of the coefficients. `reliafit.base.RecurrentEventModel` lists the
        attributes that all models have. ``aic_`` and ``bic_`` are NaN. The variance and the
        expected failures describe this fleet, not a population. Scores and predictions use the
        posterior mean of the expected failures at the mean covariates; ``params_`` has it at 0.
    frailty_ : DataFrame
        ``mean``, ``sd``, and the 95% interval ``lower`` and ``upper`` of z, by training system.
    frailty_law_ : DataFrame
        ``frailty`` and ``probability``: the pooled draws of z, which other systems follow.
    posterior_, diagnostics_ : DataFrame
        The draws, and ``rhat``, ``ess`` and ``geweke`` by parameter.
    mixture_ : DataFrame
        The ``concentration`` and ``n_components`` of each draw.
    n_divergent_ : int
        The number of Hamiltonian trajectories that diverged after the warm-up.
    reference_time_ : float
        The end of the longest training record.
    joint_log_likelihood_ : float
        That of times and causes at the posterior means; ``log_likelihood_`` is of times alone.
    cause_groups_ : dict
        The entry of ``causes_`` that each cause of the training data counts toward.

    See Also
    --------
    PowerLawProcess : A much quicker model, with a gamma frailty or none.

    References
    ----------
    Almeida, Paixão, Ramos, Tomazella, Louzada and Ehlers, "Bayesian non-parametric frailty model
    for dependent competing risks in a repairable systems framework".

    Examples
    --------
    >>> from reliafit import PLPFrailtyDPM
    >>> from reliafit.datasets import load_valve_seats
    >>> PLPFrailtyDPM(random_state=0).fit(load_valve_seats()).frailty_.shape
    (41, 4)
    """

    frailty_law_: pd.DataFrame

    def __init__(
        self,
        n_draws: int = 1000,
        n_warmup: int = 200,
        n_chains: int = 4,
        zeta: float = 2,
        *,
        thin: int = 10,
        concentration_prior: tuple[float, float] = (4.0, 4.0),
        precision_prior: tuple[float, float] = (1.0, 1.0),
        mean_prior: tuple[float, float] = (0.0, 1.0),
        closed_form: bool = True,
        min_cause_failures: float = 0,
        fixed: Mapping[str, float] | None = None,
        horizon: float | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        random_state: Any = None,
    ) -> None:
        self.n_draws = n_draws
        self.n_warmup = n_warmup
        self.n_chains = n_chains
        self.zeta = zeta
        self.thin = thin
        self.concentration_prior = concentration_prior
        self.precision_prior = precision_prior
        self.mean_prior = mean_prior
        self.closed_form = closed_form
        self.min_cause_failures = min_cause_failures
        self.fixed = fixed
        self.horizon = horizon
        self.n_jobs = n_jobs
        self.progress = progress
        self.random_state = random_state

    @classmethod
    def from_params(cls, params: Mapping[str, float], **constructor_args: Any) -> NoReturn:
        """Refuse: no finite set of parameters describes the distribution of the frailty.

        Parameters
        ----------
        params, **constructor_args
            Not used.
        """
        raise ValueError(
            "PLPFrailtyDPM has no finite set of parameters. For a known truth, use "
            "PowerLawProcess.from_params(params, frailty='gamma')."
        )

    def frailty_density(self, z: ArrayLike) -> Floats:
        """Return the density of the frailty of a new system.

        Parameters
        ----------
        z : array-like
            Values of the frailty.

        Returns
        -------
        ndarray
            ``frailty_law_``, smoothed on the log scale by about the width of its bins.
        """
        check_is_fitted(self)
        points = flat_numbers(z, "z")[:, None]
        atoms, weights = self.frailty_law_.to_numpy().T
        widths = np.where(atoms > math.exp(-4.0), 0.05, 0.25)
        return stats.lognorm.pdf(points, widths, scale=atoms * np.exp(-0.5 * widths**2)) @ weights

    def _check_settings(self) -> None:
        for name, least in {"n_draws": 4, "n_warmup": 0, "n_chains": 1, "thin": 1}.items():
            whole_number(getattr(self, name), name, least)
        if not isinstance(self.zeta, Real) or not 0 <= self.zeta < math.inf:
            raise ValueError(f"zeta is {self.zeta!r}; give a number from 0, such as 1 or 2.")
        for name in ("concentration_prior", "precision_prior", "mean_prior"):
            pair = np.asarray(getattr(self, name), dtype=float)
            if (
                pair.shape != (2,)
                or not np.isfinite(pair).all()
                or pair[int(name == "mean_prior") :].min() <= 0
            ):
                raise ValueError(
                    f"{name} is {pair}; give two positive numbers (any centre for the mean)."
                )
        if "frailty_variance" in (self.fixed or {}):
            raise ValueError(
                "frailty_variance sums up the frailties here, and cannot be fixed. "
                "PowerLawProcess(frailty='gamma') can fix it."
            )

    def _parameter_transforms(
        self, fleet: Fleet | None, known: Collection[str]
    ) -> list[ParameterTransform]:
        assert fleet is not None  # `from_params` refuses
        self._check_settings()
        self._learn_causes(fleet, known)
        self.reference_time_ = float(fleet.histories.end.max())
        return [
            *(Link.of(Parameter(name)) for name in self._names("shape")),
            *map(ExpectedFailures, self._names("expected_failures")),
            Link.of(Parameter("frailty_variance", closed=True)),
        ]

    def _process(self, params: Params) -> Process:
        return MixturePowerLaws(self, params)

    def _objective(self, fleet: Fleet, space: ParameterSpace) -> Objective:
        failures = self._failures(fleet.histories)
        return MixtureObjective(self, self._process({}), fleet, failures, space)
