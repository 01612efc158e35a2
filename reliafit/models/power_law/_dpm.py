"""The power law by cause with a frailty whose law is a Dirichlet process mixture."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted

from reliafit._arrays import Floats, frozen
from reliafit._parameter import Parameter, Params
from reliafit._progress import progress_bar
from reliafit.base._fleet import Fleet, coef_names
from reliafit.base._inputs import flat_numbers, generator, whole_number
from reliafit.data import Histories
from reliafit.data._labels import quote
from reliafit.exceptions import DataError
from reliafit.inference.estimate import Estimate
from reliafit.inference.posterior import draws_table
from reliafit.models.power_law._chain import Kept, Lengths, run_chain
from reliafit.models.power_law._family import PowerLawFamily
from reliafit.models.power_law._kernels import Frailty, Law
from reliafit.models.power_law._mixture import MixturePrior
from reliafit.models.power_law._posterior import closed_forms, frailty_table, pooled_law, set_up
from reliafit.models.power_law._regression import LEAST_SHAPE, Regression

_KEPT_FRAILTIES = 2**24  # over all chains, as 4-byte floats
_LEAST_KEPT_DRAWS = 200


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
        Sweeps of the sampler for each draw.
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

    _has_aic = False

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
        """Refuse: no finite set of parameters describes the law of the frailty.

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
        super()._check_settings()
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
                "frailty_variance sums up the frailties here, and cannot be held. "
                "PowerLawProcess(frailty='gamma') can hold it."
            )

    def _replicate_settings(self) -> dict[str, Any]:
        short = {"n_draws": min(self.n_draws, 100), "n_warmup": min(self.n_warmup, 40)}
        return short | {"n_chains": 1, "n_jobs": 1, "progress": False}

    def _learn_structure(self, histories: Histories) -> None:
        super()._learn_structure(histories)
        self.reference_time_ = float(histories.end.max())

    def _parameters(self, unit: float) -> list[Parameter]:
        names = self._names("shape") + self._names("expected_failures")
        return [*map(Parameter, names), Parameter("frailty_variance", closed=True)]

    def _level_names(self) -> Sequence[str]:
        return self._names("expected_failures")

    def _multiplied(self, params: Mapping[str, Any], log_factor: Any) -> dict[str, Any]:
        return {
            **params,
            **{name: params[name] * np.exp(log_factor) for name in self._level_names()},
        }

    def _law(self, params: Params, fleet: Fleet) -> Law:
        shape, alpha = self._values(params, "shape"), self._values(params, "expected_failures")
        atoms, weights = self.frailty_law_.to_numpy().T
        frailty = Frailty(0.0, frozen(atoms), frozen(np.log(atoms)), frozen(np.log(weights)))
        # The total goes into the risk, as a scale could overflow for a small shape.
        scale = self.reference_time_ * (alpha / alpha.max()) ** (-1.0 / shape)
        return Law(
            frozen(scale), shape, frailty, frozen(fleet.log_risk(params) + math.log(alpha.max()))
        )

    def _refuse_improper(self, regression: Regression) -> None:
        if len(regression.risk) < 2:
            raise DataError(
                "One sample is one system, and 1 sample has no frailty. Use PowerLawProcess."
            )
        improper = (regression.number + 1 <= self.zeta) | (regression.log_age > -1e-9)
        for q in np.flatnonzero(improper & regression.free_shape).tolist():
            subject = (
                f"Cause {quote(self.causes_[q])} has" if self.causes_ else "The histories have"
            )
            raise DataError(
                f"{subject} too few failures ({regression.number[q]:.0f}) for a proper posterior: "
                f"it takes more than zeta - 1 = {self.zeta - 1:g}, not all at the longest record's "
                "end. Pool rare causes with min_cause_failures, or hold the shape with fixed=."
            )

    def _run(self, regression: Regression, regress: bool, fleet: Fleet, rng: Any) -> list[Kept]:
        prior = MixturePrior(
            *map(float, (*self.concentration_prior, *self.precision_prior, *self.mean_prior))
        )
        whole = max(_KEPT_FRAILTIES // len(fleet), _LEAST_KEPT_DRAWS) // self.n_chains + 1
        lengths = Lengths(
            *map(int, (self.n_warmup, self.n_draws, self.thin, min(whole, self.n_draws)))
        )
        n_failures, total = fleet.histories.n_failures.astype(float), self.n_warmup + self.n_draws
        with progress_bar(total * self.n_chains, "Sampling", self.progress) as bar:
            return list(
                Parallel(n_jobs=self.n_jobs, require="sharedmem")(
                    delayed(run_chain)(
                        prior, regression, regress, n_failures, lengths, seed, bar.update
                    )
                    for seed in rng.integers(2**63, size=self.n_chains).tolist()
                )
            )

    def _estimate(self, fleet: Fleet, parameters: Sequence[Parameter], fixed: Params) -> Estimate:
        histories, names = fleet.histories, [each.name for each in parameters]
        of_causes = names[: names.index("frailty_variance")]
        held = [fixed.get(name, math.nan) for name in of_causes + coef_names(fleet.columns)]
        setup = set_up(fleet, self._failures(histories), self.zeta, np.array(held))
        self._refuse_improper(setup.regression)
        alike = np.ptp(histories.end) == 0 and not histories.entry.any() and not fleet.columns
        laws = (
            dict(zip(of_causes, closed_forms(setup.regression), strict=True))
            if alike and self.closed_form
            else {}
        )
        rng = generator(self.random_state)
        chains = self._run(setup.regression, not laws, fleet, rng)

        kept, first_coef = np.array([chain.draws for chain in chains]), len(of_causes) + 1
        draws = np.empty((*kept.shape[:2], len(names)))
        draws[..., :first_coef] = kept[..., :first_coef]
        free_coefs = [i for i in range(first_coef, len(names)) if names[i] not in fixed]
        draws[..., free_coefs] = kept[..., first_coef:-2] @ setup.unwhiten.T
        laws = {name: law for name, law in laws.items() if name not in fixed}
        for i, name in enumerate(names):
            if name in fixed or name in laws:
                draws[..., i] = (
                    fixed[name]
                    if name in fixed
                    else laws[name].rvs(kept.shape[:2], random_state=rng)
                )
        estimate = Estimate.from_draws(names, draws, laws)

        self.frailty_law_: pd.DataFrame = pooled_law(chains)
        self.frailty_ = frailty_table(chains, histories.ids)
        self.mixture_ = draws_table(kept[..., -2:], ["concentration", "n_components"])
        self.n_divergent_ = sum(chain.n_divergent for chain in chains)
        score = float(self._log_density(estimate.params, fleet).sum())
        self.joint_log_likelihood_ = self._joint_log_likelihood(estimate.params, fleet, score)
        return replace(
            estimate,
            log_likelihood=score,
            n_iter=(self.n_warmup + self.n_draws) * self.thin,
            doubts=self._sampler_doubts(histories, draws[..., : len(of_causes) // 2]),
        )

    def _sampler_doubts(self, histories: Histories, shapes: Floats) -> list[str]:
        doubts, n_trajectories = [], self.n_chains * self.n_draws * self.thin
        if self.n_divergent_ > 1e-3 * n_trajectories:
            doubts.append(
                f"{self.n_divergent_} of {n_trajectories} Hamiltonian trajectories diverged, so "
                "the largest frailties may be poorly explored. Raise n_warmup, and compare runs."
            )
        if histories.entry.all() and self.zeta >= 1 and shapes.min() < 4 * LEAST_SHAPE:
            doubts.append(
                "Every system has delayed entry, so the prior piles up at a shape of 0, and the "
                f"chain has gone to its floor of {LEAST_SHAPE}. Use zeta=0, or PowerLawProcess."
            )
        return doubts
