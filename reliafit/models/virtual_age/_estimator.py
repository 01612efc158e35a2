"""The estimator for virtual age models."""

import copy
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np

from reliafit._arrays import Floats, counts_of
from reliafit._parameter import Parameter, Params
from reliafit._warnings import warn
from reliafit.base._calendar import latest
from reliafit.base._checks import refuse_failure_when_new, warn_of_unknown_ages, warn_of_unseen_past
from reliafit.base._design import Design
from reliafit.base._fleet import Ages, Fleet, Trace
from reliafit.base._with_baseline import WithBaseline
from reliafit.base.paths import PROBABILITY
from reliafit.baselines.life import final_hazard, mean_and_variance
from reliafit.data import Events, Histories
from reliafit.data._labels import label_text, listing
from reliafit.exceptions import DataWarning
from reliafit.inference.estimate import Estimate
from reliafit.models.virtual_age._ages import ALL, STEADY
from reliafit.models.virtual_age._effects import Effect, Maintenance, parse_effect
from reliafit.models.virtual_age._fit import fit
from reliafit.models.virtual_age._process import Process
from reliafit.models.virtual_age._segments import records_of
from reliafit.models.virtual_age._simulate import simulate
from reliafit.models.virtual_age._trace import trace


class VirtualAgeCoxModel(WithBaseline):
    """Imperfect repair and preventive maintenance (PM), with covariates.

    A system fails as a new one of its *virtual age* V would. The intensity is
    ``A h(V) exp(coef'x(t))``, where h is the baseline hazard and V grows at speed A. Each repair
    or PM removes some of the age, changes the speed, or both.

    Parameters
    ----------
    baseline : str, default="weibull"
        ``"weibull"``, ``"exponential"``, ``"log_linear"``, ``"weibull3"``, ``"lognormal"`` or
        ``"loglogistic"``.
    repair : str, ARA or QuasiRenewal, default="ara_inf"
        What a repair does: ``"minimal"``, ``"perfect"``, ``"ara1"`` (or ``"kijima1"``),
        ``"ara_inf"`` (or ``"kijima2"``), ``"qr"``, or an object from `reliafit.effects`.
    pm : str, ARA, QuasiRenewal, dict or None, default="ara_inf"
        What PM does: one effect for all kinds, or a dict of effects by kind. None ignores PM.
    time_covariates : sequence of str, optional
        The time-dependent covariates to use. By default, all that the histories carry.
    fixed : dict, optional
        Parameters to hold at known values, such as ``{"shape": 3.0}``.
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

    _state_names = ("virtual_age",)
    _models_pm = True
    _simulates_conditions = True
    _simulates_on_grid = True

    def __init__(
        self,
        baseline: str = "weibull",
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

    def _learn_structure(self, histories: Histories) -> None:
        super()._learn_structure(histories)
        self._set_effects(self.fixed or ())

    def _assume_structure(self, names: Sequence[str]) -> None:
        super()._assume_structure(names)
        self._set_effects(names)
        self.pm_kinds_ = tuple(self._maintenance.by_kind)

    def _set_effects(self, known: Collection[str]) -> None:
        self._maintenance = Maintenance.build(self.repair, self.pm, self.pm_kinds_, known)

    def _parameters(self, unit: float) -> list[Parameter]:
        of_effects = [each for effect in self._maintenance.effects for each in effect.parameters()]
        return self._baseline.parameters(unit) + of_effects

    def _timed_covariates(self) -> tuple[str, ...] | None:
        names = self.time_covariates
        return None if names is None else (names,) if isinstance(names, str) else tuple(names)

    def _check_fleet(self, fleet: Fleet) -> None:
        histories = fleet.histories
        if not self._baseline.allows_failure_when_new:
            refuse_failure_when_new(histories)
        if not self._failures_leave_no_mark():
            warn_of_unseen_past(histories)
        present = np.unique(histories.events.kind) if histories.pm_kinds else np.empty(0, int)
        kinds = [histories.pm_kinds[code] for code in present[present >= 0]]
        pm_acts = kinds and self._knows_pm() and self._baseline.name != "exponential"
        if pm_acts or not self._failures_leave_no_mark():
            warn_of_unknown_ages(histories)
        if unknown := [kind for kind in kinds if not self._maintenance.knows(kind)]:
            warn(
                f"The model has no parameter for PM of kind {listing(unknown)}, which its training "
                "data lacked, so that PM is taken to have no effect.",
                DataWarning,
            )

    def _check_plan_kind(self, kind: str) -> None:
        seen = [*self.pm_kinds_, *self._maintenance.by_kind]
        if self.pm is None or (
            self._maintenance.knows(kind) and (not seen or kind in [*seen, "pm"])
        ):
            return
        if seen:
            raise ValueError(
                f"The plan's PM kind {kind!r} is not known. Set kind= to one of "
                f"{listing(dict.fromkeys(seen))}."
            )
        raise ValueError(
            "The effect of PM is unknown, because the model has seen none. State it with "
            "pm='perfect', or with fixed={'pm_rho': ...}."
        )

    def _failures_leave_no_mark(self) -> bool:
        effects = self._maintenance.effects
        if self._baseline.name == "exponential" and all(e.growth == STEADY for e in effects):
            return True
        # Even a minimal repair starts a layer, which counts against a limited memory.
        return effects[0].rho == 0.0 and all(effect.memory == ALL for effect in effects)

    def _mean_is_exact(self, design: Design) -> bool:
        rules = design.request.calendar.rule
        minimal = self._maintenance.effects[0].rho == 0.0 and PROBABILITY not in rules
        return self._failures_leave_no_mark() and (minimal or not design.watches_condition)

    def _maximize(self, fleet: Fleet, parameters: Sequence[Parameter], fixed: Params) -> Estimate:
        original = self._original
        reliable = original is not None and getattr(original, "_one_peak", False)
        warm = original._params if reliable else None
        return fit(self._baseline, self._maintenance, fleet, parameters, fixed, warm)

    def _with_pm_effect(self, effect: Any, kind: str | None) -> tuple[Self, bool]:
        if effect is None:
            super()._with_pm_effect(effect, kind)
            return self, self._pm_effect(kind).renews
        renews = isinstance(effect, str) and effect == "perfect"
        if not renews and not (isinstance(effect, Real) and 0.0 <= float(effect) <= 1.0):
            raise ValueError(f"pm_effect is {effect!r}; give 'perfect', or a share from 0 to 1.")
        stated, repair = copy.copy(self), self._maintenance.effects[0]
        pm = Effect("pm", ALL, 1.0 if renews else float(effect), renews=renews)
        stated._maintenance, stated.pm_kinds_ = Maintenance((repair, pm), {}, 1), ()
        return stated, renews

    def _pm_effect(self, kind: str | None) -> Effect:
        default = self.pm_kinds_[0] if len(self.pm_kinds_) == 1 else "pm"
        name = default if kind is None else label_text(kind)
        self._check_plan_kind(name)
        action = self._maintenance.actions([name])[1]
        return parse_effect("minimal", "pm") if action < 0 else self._maintenance.effects[action]

    def _require_long_run(self, kind: str | None) -> None:
        pm = self._pm_effect(kind if self.pm_kinds_ else None)
        curve, effects = self._baseline.curve(self._params), (self._maintenance.effects[0], pm)
        values = [[axis.at(self._params) for axis in effect.axes()] for effect in effects]
        # An effect of limited memory leaves the layers that the other one ended.
        bounded = all(rho == 1.0 for rho, _ in values) or any(
            effect.memory == ALL and rho > 0.0
            for effect, (rho, _) in zip(effects, values, strict=True)
        )
        if any(log_ratio < 0.0 for _, log_ratio in values) or (
            not bounded and final_hazard(curve) == math.inf
        ):
            raise ValueError(
                "There is no long-run cost rate: neither repairs nor PM keep the failure rate from "
                "growing without bound. Give a horizon, such as the service life."
            )

    def _final_intensity(self, params: Params, system: Fleet) -> float | None:
        repair, curve = self._maintenance.effects[0], self._baseline.curve(params)
        rho, log_ratio = (axis.at(params) for axis in repair.axes())
        risk = math.exp(system.log_risk(params)[0] + system.path_log_risk(params)[-1:].sum())
        if log_ratio != 0.0:
            return math.inf if log_ratio < 0.0 else 0.0
        if rho == 1.0:
            return float(1.0 / mean_and_variance(curve, risk)[0])
        return risk * final_hazard(curve) if rho == 0.0 or repair.memory != ALL else None

    def _knows_pm(self) -> bool:
        return len(self._maintenance.effects) > 1

    def _process(self, params: Params, fleet: Fleet, n_new: int = 0) -> Process:
        histories, maintenance = fleet.histories, self._maintenance
        return Process(
            self._baseline.curve(params),
            maintenance.table(int(counts_of(histories.events.offsets).max()) + n_new),
            maintenance.values(params),
            records_of(histories, maintenance.actions(histories.pm_kinds)),
            fleet.log_risk(params),
            fleet.path_log_risk(params),
        )

    def _trace(self, params: Params, fleet: Fleet, ages: Ages, after: bool) -> Trace:
        return trace(self._process(params, fleet), ages, after)

    def _simulate(self, params: Params, design: Design) -> Events:
        request, spent = design.request, np.zeros(len(design.past))
        if PROBABILITY in request.calendar.rule.tolist():
            spent = self._spent_since_maintenance(params, design.past)
        n_new = request.max_events + int(request.n_failures.max()) + len(request.calendar.time) + 2
        return simulate(self._process(params, design.past, n_new), design, spent)

    def _spent_since_maintenance(self, params: Params, fleet: Fleet) -> Floats:
        histories = fleet.histories
        last = latest(histories.events, np.ones(len(histories.events.time), bool), 0.0)
        ages = Ages.from_matrix(np.column_stack([last, histories.end]))
        from_new = replace(fleet, histories=histories.replace(entry=0.0))
        cumulative = self._trace(params, from_new, ages, False).cumulative
        return cumulative[1::2] - cumulative[::2]
