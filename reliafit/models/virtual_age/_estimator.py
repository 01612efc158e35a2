"""The estimator for virtual age models."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, cast

import pandas as pd
from sklearn.base import clone

from reliafit._arguments import one_of, whole_number
from reliafit._arrays import Floats
from reliafit._parameter import Params
from reliafit._transform import ParameterTransform
from reliafit._warnings import collecting
from reliafit.base._baseline import learn_baseline
from reliafit.base._causes import check_min_failures, group_causes
from reliafit.base._fitting import fit_fleet
from reliafit.base._model import RecurrentEventModel
from reliafit.baselines import Baseline, get_baseline
from reliafit.data._fleet import Fleet
from reliafit.data._labels import listing
from reliafit.exceptions import DataError
from reliafit.inference.intervals import normal_quantile
from reliafit.inference.objective import Objective
from reliafit.inference.parameters import ParameterSpace
from reliafit.inference.sampler import Sampling
from reliafit.models.virtual_age._change_point import search_change
from reliafit.models.virtual_age._effects import Maintenance
from reliafit.models.virtual_age._knots import ages_for_knots
from reliafit.models.virtual_age._learning import (
    checked_terms,
    is_resolved,
    require_date_in_log,
    require_dates,
    with_knots,
)
from reliafit.models.virtual_age._objectives import objective_for
from reliafit.models.virtual_age._process import VirtualAgeProcess
from reliafit.models.virtual_age._structure import Structure
from reliafit.models.virtual_age._summaries import likelihood_ratio_tests, term_table
from reliafit.models.virtual_age._unseen_process import UnseenPastProcess
from reliafit.simulation.practice import LazyPractice
from reliafit.terms import ChangePoint, Term


class VirtualAgeCoxModel(RecurrentEventModel):
    """Imperfect repair and preventive maintenance (PM), with covariates.

    A system fails as a new one of its *virtual age* V would. The intensity is
    ``z A h(V) exp(coef'x(t) + terms(t))``, where z is the frailty, h is the baseline hazard and V
    grows at speed A. Each repair or PM removes some of the age, changes the speed, or both.

    Parameters
    ----------
    baseline : str or Baseline, default="weibull"
        ``"weibull"``, ``"exponential"``, ``"log_linear"``, ``"weibull3"``, ``"lognormal"``,
        ``"loglogistic"``, ``"gamma"``, ``"bathtub"``, ``"spline"`` or ``"piecewise"``; or an
        instance of `reliafit.baselines.Baseline`, such as ``Spline(knots=8)``.
    repair : str, ARA, ARI or QuasiRenewal, default="ara_inf"
        What a repair does: ``"minimal"``, ``"perfect"``, ``"ara1"`` (or ``"kijima1"``),
        ``"ara_inf"`` (or ``"kijima2"``), ``"qr"``; the reductions of intensity ``"ari1"`` and
        ``"ari_inf"``; or an object from `reliafit.effects`, such as ``ARA(harmful=True)``.
    pm : str, ARA, QuasiRenewal, dict or None, default="ara_inf"
        What PM does: one effect for all kinds, or a dict of effects by kind. None ignores PM.
    time_covariates : sequence of str, optional
        The time-dependent covariates to use. By default, all that the histories carry.
    frailty : {None, "gamma"}, default=None
        Whether each system has a hidden factor of mean 1 on its intensity.
    terms : list, optional
        Step functions from `reliafit.terms`, such as ``[SinceFailure(), Season()]``.
    by_cause : bool, default=False
        Whether each cause of failure has a baseline and an age of its own. A repair then acts on
        the cause that failed, and PM on all. The frailty, terms and coefficients are shared.
    min_cause_failures : float, default=0
        With `by_cause`, causes with fewer failures are pooled as ``other``.
    unseen : {"integrate", "none"}, default="integrate"
        What happened before a system's entry and in the gaps of its record. ``"integrate"``
        averages over the failures that it may have had, with PM as in the fleet's records.
        ``"none"`` takes it that nothing happened.
    n_particles : int, default=128
        The unseen pasts that are simulated for each system. More lessen the Monte Carlo error.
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
        Parameters to fix at known values, such as ``{"shape": 3.0}``.
    horizon : float, optional
        The default horizon of `predict`.
    random_state : int, Generator or RandomState, optional
        Seeds the chains, and is the default seed of `sample`. An integer also seeds `predict`,
        and the unseen pasts.

    Attributes
    ----------
    params_ : Series
        The baseline's parameters; ``repair_rho`` and ``repair_ratio``; ``pm_rho`` and
        ``pm_ratio``, or ``pm_<kind>_rho`` and ``pm_<kind>_ratio``; the levels of the terms;
        ``frailty_variance``; and ``coef_<column>``, as far as the model has them. With `by_cause`,
        those of the baseline and the effects end in ``_<cause>``.
        `reliafit.base.RecurrentEventModel` lists the other attributes.
    baseline_ : Baseline
        The baseline. A count of knots has become ages: quantiles of the virtual ages at failure
        under a Weibull baseline with the same effects, or else under minimal repair.
    terms_ : tuple
        The terms, with the times of their knots and the date of any change.
    penalty_strengths_ : ndarray
        The strength of each penalty, as chosen from the data: those of baselines with knots, then
        those of terms with more than two steps.
    posterior_, diagnostics_ : DataFrame
        For ``"bayes"``, the draws, and ``rhat``, ``ess`` and ``geweke`` by parameter.
    frailty_ : DataFrame
        With a frailty, each training system's posterior ``mean``, ``sd`` and 95% interval.
    monte_carlo_error_ : Series
        If unseen failures were integrated over, each estimate's Monte Carlo error as a share of
        its statistical error. ``stderr_`` includes both.
    log_likelihood_error_ : float
        In that case, the Monte Carlo error of ``log_likelihood_``.
    joint_log_likelihood_ : float
        With `by_cause`, the log-likelihood of the times and the causes, which the fit maximises.

    See Also
    --------
    ModelSelector : Chooses among its settings.
    forecast, optimize_pm : Turn a fit into decisions.

    References
    ----------
    Brenière, Doyen and Bérenguer, "Virtual age models with time-dependent covariates: A
    framework for simulation, parametric inference and quality of estimation", 2020.

    Examples
    --------
    >>> from reliafit import VirtualAgeCoxModel
    >>> from reliafit.datasets import load_valve_seats
    >>> model = VirtualAgeCoxModel(repair="minimal").fit(load_valve_seats())
    >>> round(float(model.params_["shape"]), 2)
    1.4
    """

    _keeps_space = True

    def __init__(
        self,
        baseline: str | Baseline = "weibull",
        repair: Any = "ara_inf",
        pm: Any = "ara_inf",
        time_covariates: Sequence[str] | None = None,
        *,
        frailty: str | None = None,
        terms: Sequence[Term] | None = None,
        by_cause: bool = False,
        min_cause_failures: float = 0,
        unseen: str = "integrate",
        n_particles: int = 128,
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
        self.baseline = baseline
        self.repair = repair
        self.pm = pm
        self.time_covariates = time_covariates
        self.frailty = frailty
        self.terms = terms
        self.by_cause = by_cause
        self.min_cause_failures = min_cause_failures
        self.unseen = unseen
        self.n_particles = n_particles
        self.method = method
        self.priors = priors
        self.n_draws = n_draws
        self.n_warmup = n_warmup
        self.n_chains = n_chains
        self.n_jobs = n_jobs
        self.fixed = fixed
        self.horizon = horizon
        self.random_state = random_state

    def term_factors(self, term: str, level: float = 0.95) -> pd.DataFrame:
        """Return the factor that each step of a term puts on the intensity.

        Parameters
        ----------
        term : {"since_failure", "since_pm", "season", "change_point"}
            Which of the model's terms.
        level : float, default=0.95
            The confidence level of each step's interval.

        Returns
        -------
        DataFrame
            A row for each step, with ``start``, ``stop``, ``factor``, ``lower`` and ``upper``. A
            season's steps are in days from 1 January, and their geometric mean is 1.
        """
        result, terms = self.result_, {each.name: each for each in self.terms_}
        if term not in terms:
            raise ValueError(f"term is {term!r}; this model has {listing(terms) or 'no terms'}.")
        return term_table(result, terms[term], normal_quantile(level))

    def likelihood_ratio_tests(self) -> pd.DataFrame:
        """Test the frailty, and each term, against the model without it.

        The test of the frailty allows for a variance of 0 being on the boundary, and that of a
        change for any search for its date. A term is tested without its penalty. The tests
        compare maxima of the likelihood, so those of a Bayesian fit make no use of its priors.

        Returns
        -------
        DataFrame
            A row for each effect, with ``statistic``, ``df`` and ``p_value``.
        """
        return likelihood_ratio_tests(self.result_, self._structure.searched)

    def _parameter_transforms(
        self, fleet: Fleet | None, known: Collection[str]
    ) -> list[ParameterTransform]:
        Sampling.of(self)
        one_of(self.frailty, "frailty", (None, "gamma"))
        one_of(self.unseen, "unseen", ("integrate", "none"))
        if whole_number(self.n_particles, "n_particles") < 4:
            raise ValueError(f"n_particles is {self.n_particles}; give at least 4.")
        self._practice = None if fleet is None else LazyPractice(fleet.histories)
        terms, groups = checked_terms(self.terms), self._cause_groups(fleet, known)
        self.causes_ = tuple(dict.fromkeys(groups.values()))
        plain = {name.removesuffix(f"_{c}") for name in known for c in self.causes_} or known
        maintenance = Maintenance.build(self.repair, self.pm, self.pm_kinds_, plain)
        if fleet is None:
            self.pm_kinds_ = tuple(maintenance.by_kind)

        def ages_at_failure(data: Fleet) -> Floats:
            weibull = Structure(
                get_baseline("weibull"), maintenance, (), bool(self.frailty), groups
            )
            trial = self._aic_with_knots if get_baseline(self.baseline).continuous else None
            return ages_for_knots(self._process_of({}, weibull), data, self.fixed or {}, trial)

        self.baseline_ = learn_baseline(self, fleet, ages_at_failure)
        self.terms_ = self._learn_terms(terms, fleet)
        searched = bool(terms) and ChangePoint() in terms
        self._structure = Structure(
            self.baseline_, maintenance, self.terms_, bool(self.frailty), groups, searched
        )
        return self._structure.transforms(1.0 if fleet is None else fleet.typical_age())

    def _trial(self, fleet: Fleet, **changes: Any) -> "VirtualAgeCoxModel":
        """Fit a changed copy by maximum likelihood. The final fit raises the warnings."""
        model = clone(self).set_params(method="ml", priors=None, **changes)
        with collecting():
            fit_fleet(model, fleet)
        return cast(VirtualAgeCoxModel, model)

    def _aic_with_knots(self, fleet: Fleet, ages: Floats, minimal: bool) -> float:
        baseline, terms = get_baseline(self.baseline).resolved(ages), checked_terms(self.terms)
        dated = [term for term in terms if term != ChangePoint()]
        fixed = {
            k: v
            for k, v in dict(self.fixed or {}).items()
            if k != "change_point" or len(dated) == len(terms)
        }
        repair = "minimal" if minimal else self.repair
        return float(
            self._trial(fleet, baseline=baseline, repair=repair, terms=dated, fixed=fixed).aic_
        )

    def _cause_groups(self, fleet: Fleet | None, known: Collection[str]) -> dict[str, str]:
        one_of(self.by_cause, "by_cause", (False, True))
        if not self.by_cause:
            return {}
        check_min_failures(self.min_cause_failures)
        if fleet is None:
            stem = f"{get_baseline(self.baseline).parameters()[0].name}_"
            names = [name.removeprefix(stem) for name in known if name.startswith(stem)]
            if not names:
                raise ValueError(f"With by_cause=True, name each cause, as in '{stem}pump'.")
            return dict(zip(names, names, strict=True))
        if groups := group_causes(fleet.histories, self.min_cause_failures):
            return groups
        raise DataError(
            "by_cause=True needs failures with causes, enough of which have min_cause_failures "
            "failures. Read the log with its cause column, or set by_cause=False."
        )

    def _learn_terms(self, terms: tuple[Term, ...], fleet: Fleet | None) -> tuple[Term, ...]:
        """Return the terms with their knots and dates; a model that is being loaded has them."""
        if not terms:
            return ()
        saved = vars(self).get("terms_", ())
        if [*map(type, saved)] == [*map(type, terms)]:
            terms = tuple(a if is_resolved(a) else b for a, b in zip(terms, saved, strict=True))
        if fleet is None:
            for term in (term for term in terms if not is_resolved(term)):
                raise ValueError(
                    f"Without data, {term!r} needs its date, or the times of its knots. Give them, "
                    "or pass a fitted model's terms_."
                )
            return terms
        require_dates(terms, fleet.histories)
        require_date_in_log(terms, fleet.histories)
        terms = tuple(with_knots(term, fleet.histories) for term in terms)

        def with_change(change: ChangePoint) -> tuple[Term, ...]:
            return tuple(term if is_resolved(term) else change for term in terms)

        def fit(change: ChangePoint) -> "VirtualAgeCoxModel":
            return self._trial(fleet, baseline=self.baseline_, terms=with_change(change))

        return terms if all(map(is_resolved, terms)) else with_change(search_change(fit, fleet))

    def _process(self, params: Params) -> VirtualAgeProcess:
        return self._process_of(params, self._structure)

    def _process_of(self, params: Params, structure: Structure) -> VirtualAgeProcess:
        if self.unseen == "none":
            return VirtualAgeProcess(self, params, structure)
        return UnseenPastProcess(self, params, structure, self._practice)

    def _objective(self, fleet: Fleet, space: ParameterSpace) -> Objective:
        objective = objective_for(self._process({}), fleet, space)
        objective.sampling = Sampling.of(self)
        return objective
