"""The estimator for virtual age models."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from reliafit._arrays import Floats
from reliafit._parameter import Params
from reliafit._transform import ParameterTransform
from reliafit.base._baseline import learn_baseline
from reliafit.base._model import RecurrentEventModel
from reliafit.baselines import Baseline, get_baseline
from reliafit.data._fleet import Fleet
from reliafit.inference.objective import Objective
from reliafit.inference.parameters import ParameterSpace
from reliafit.models.virtual_age._effects import Maintenance
from reliafit.models.virtual_age._objective import VirtualAgeObjective, pilot_ages
from reliafit.models.virtual_age._process import VirtualAgeProcess


class VirtualAgeCoxModel(RecurrentEventModel):
    """Imperfect repair and preventive maintenance (PM), with covariates.

    A system fails as a new one of its *virtual age* V would. The intensity is
    ``A h(V) exp(coef'x(t))``, where h is the baseline hazard and V grows at speed A. Each repair
    or PM removes some of the age, changes the speed, or both.

    Parameters
    ----------
    baseline : str or Baseline, default="weibull"
        ``"weibull"``, ``"exponential"``, ``"log_linear"``, ``"weibull3"``, ``"lognormal"``,
        ``"loglogistic"``, ``"gamma"``, ``"bathtub"``, ``"spline"`` or ``"piecewise"``; or an
        instance of `reliafit.baselines.Baseline`, such as ``Spline(knots=8)``.
    repair : str, ARA or QuasiRenewal, default="ara_inf"
        What a repair does: ``"minimal"``, ``"perfect"``, ``"ara1"`` (or ``"kijima1"``),
        ``"ara_inf"`` (or ``"kijima2"``), ``"qr"``, or an object from `reliafit.effects`.
    pm : str, ARA, QuasiRenewal, dict or None, default="ara_inf"
        What PM does: one effect for all kinds, or a dict of effects by kind. None ignores PM.
    time_covariates : sequence of str, optional
        The time-dependent covariates to use. By default, all that the histories carry.
    fixed : dict, optional
        Parameters to fix at known values, such as ``{"shape": 3.0}``.
    horizon : float, optional
        The default horizon of `predict`.
    random_state : int, Generator or RandomState, optional
        The default seed of `sample`. An integer also seeds `predict`.

    Attributes
    ----------
    params_ : Series
        The baseline's parameters; ``repair_rho`` and ``repair_ratio``; ``pm_rho`` and
        ``pm_ratio``, or ``pm_<kind>_rho`` and ``pm_<kind>_ratio``; and ``coef_<column>``, as far
        as the model has them. `reliafit.base.RecurrentEventModel` lists the other attributes.
    baseline_ : Baseline
        The baseline. A count of knots has become ages: quantiles of the virtual ages at failure
        under a Weibull baseline with the same effects.
    penalty_strengths_ : ndarray
        For a baseline with knots, the strength of its penalty, as chosen from the data.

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

    def __init__(
        self,
        baseline: str | Baseline = "weibull",
        repair: Any = "ara_inf",
        pm: Any = "ara_inf",
        time_covariates: Sequence[str] | None = None,
        *,
        fixed: Mapping[str, float] | None = None,
        horizon: float | None = None,
        random_state: Any = None,
    ) -> None:
        self.baseline = baseline
        self.repair = repair
        self.pm = pm
        self.time_covariates = time_covariates
        self.fixed = fixed
        self.horizon = horizon
        self.random_state = random_state

    def _parameter_transforms(
        self, fleet: Fleet | None, known: Collection[str]
    ) -> list[ParameterTransform]:
        self._maintenance = Maintenance.build(self.repair, self.pm, self.pm_kinds_, known)
        if fleet is None:
            self.pm_kinds_ = tuple(self._maintenance.by_kind)
        self.baseline_ = learn_baseline(self, fleet, self._ages_at_failure)
        age = 1.0 if fleet is None else fleet.typical_age()
        return [self.baseline_.transform(age), *self._maintenance.links()]

    def _ages_at_failure(self, fleet: Fleet) -> Floats:
        weibull = VirtualAgeProcess(self, {}, get_baseline("weibull"), self._maintenance)
        return pilot_ages(weibull, fleet, self.fixed or {})

    def _process(self, params: Params) -> VirtualAgeProcess:
        return VirtualAgeProcess(self, params, self.baseline_, self._maintenance)

    def _objective(self, fleet: Fleet, space: ParameterSpace) -> Objective:
        return VirtualAgeObjective(self._process({}), fleet, space)
