"""A virtual age model with known parameters."""

import copy
import math
from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np

from reliafit._arrays import Floats, counts_of
from reliafit._parameter import Params
from reliafit._warnings import warn
from reliafit.base._checks import refuse_failure_when_new, warn_of_unknown_ages, warn_of_unseen_past
from reliafit.base._process import Intensity, Process
from reliafit.baselines import Baseline
from reliafit.data import Events
from reliafit.data._fleet import Ages, Fleet
from reliafit.data._labels import label_text, listing
from reliafit.data._risk_intervals import records_of
from reliafit.exceptions import DataWarning
from reliafit.models.virtual_age._ages import ALL, STEADY
from reliafit.models.virtual_age._effects import Effect, Maintenance, parse_effect
from reliafit.models.virtual_age._intensity import intensity_at
from reliafit.models.virtual_age._kernel_process import KernelProcess
from reliafit.models.virtual_age._simulate import simulate
from reliafit.simulation.sample_paths import PROBABILITY
from reliafit.simulation.schedule import latest
from reliafit.simulation.spec import SimulationSpec


class VirtualAgeProcess(Process):
    """The intensity A h(V) exp(coef'x(t)), under the effects of repairs and PM."""

    state_names = ("virtual_age",)
    models_pm = follows_condition = simulates_on_grid = True

    def __init__(
        self, model: Any, params: Params, baseline: Baseline, maintenance: Maintenance
    ) -> None:
        super().__init__(model, params)
        self.baseline, self.maintenance = baseline, maintenance
        self._ignores_pm, self._constant_hazard = model.pm is None, baseline.flat == {}

    def check(self, fleet: Fleet) -> None:
        histories = fleet.histories
        if not self.baseline.allows_failure_when_new:
            refuse_failure_when_new(histories)
        if not self._failures_leave_no_mark():
            warn_of_unseen_past(histories)
        present = np.unique(histories.events.kind) if histories.pm_kinds else np.empty(0, int)
        kinds = [histories.pm_kinds[code] for code in present[present >= 0]]
        pm_acts = kinds and self.knows_pm and not self._constant_hazard
        if pm_acts or not self._failures_leave_no_mark():
            warn_of_unknown_ages(histories)
        if unknown := [kind for kind in kinds if not self.maintenance.knows(kind)]:
            warn(
                f"The model has no parameter for PM of kind {listing(unknown)}, which its training "
                "data lacked, so that PM is taken to have no effect.",
                DataWarning,
            )

    def check_plan_kind(self, kind: str) -> None:
        seen = [*self.pm_kinds, *self.maintenance.by_kind]
        if self._ignores_pm or (
            self.maintenance.knows(kind) and (not seen or kind in [*seen, "pm"])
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
        effects = self.maintenance.effects
        if self._constant_hazard and all(e.growth == STEADY for e in effects):
            return True
        # Even a minimal repair starts a layer, which counts against a limited memory.
        return effects[0].rho == 0.0 and all(effect.memory == ALL for effect in effects)

    def has_exact_mean(self, spec: SimulationSpec) -> bool:
        rules = spec.request.schedule.rule
        minimal = self.maintenance.effects[0].rho == 0.0 and PROBABILITY not in rules
        return self._failures_leave_no_mark() and (minimal or not spec.watches_condition)

    def with_pm_effect(self, effect: Any, kind: str | None) -> tuple[Self, bool]:
        if effect is None:
            super().with_pm_effect(effect, kind)
            return self, self._pm_effect(kind).renews
        renews = isinstance(effect, str) and effect == "perfect"
        if not renews and not (isinstance(effect, Real) and 0.0 <= float(effect) <= 1.0):
            raise ValueError(f"pm_effect is {effect!r}; give 'perfect', or a share from 0 to 1.")
        stated, repair = copy.copy(self), self.maintenance.effects[0]
        pm = Effect("pm", ALL, 1.0 if renews else float(effect), renews=renews)
        stated.maintenance, stated.pm_kinds = Maintenance((repair, pm), {}, 1), ()
        return stated, renews

    def _pm_effect(self, kind: str | None) -> Effect:
        default = self.pm_kinds[0] if len(self.pm_kinds) == 1 else "pm"
        name = default if kind is None else label_text(kind)
        self.check_plan_kind(name)
        action = self.maintenance.actions([name])[1]
        return parse_effect("minimal", "pm") if action < 0 else self.maintenance.effects[action]

    def require_long_run(self, kind: str | None) -> None:
        pm = self._pm_effect(kind if self.pm_kinds else None)
        effects = self.maintenance.effects[0], pm
        values = [[link.at(self.params) for link in effect.links()] for effect in effects]
        # An effect of limited memory leaves the layers that the other one ended.
        bounded = all(rho == 1.0 for rho, _ in values) or any(
            effect.memory == ALL and rho > 0.0
            for effect, (rho, _) in zip(effects, values, strict=True)
        )
        if any(log_ratio < 0.0 for _, log_ratio in values) or (
            not bounded and self.baseline.limit(self.params) == math.inf
        ):
            raise ValueError(
                "There is no long-run cost rate: neither repairs nor PM keep the failure rate from "
                "growing without bound. Give a horizon, such as the service life."
            )

    def long_run_rate(self, system: Fleet) -> float | None:
        repair = self.maintenance.effects[0]
        rho, log_ratio = (link.at(self.params) for link in repair.links())
        risk = math.exp(
            self.log_risk(system)[0] + system.path_log_risk(self.params, self.centre)[-1:].sum()
        )
        if log_ratio != 0.0:
            return math.inf if log_ratio < 0.0 else 0.0
        if rho == 1.0:
            return float(1.0 / self.baseline.mean_and_variance(self.params, risk)[0])
        return (
            risk * self.baseline.limit(self.params) if rho == 0.0 or repair.memory != ALL else None
        )

    @property
    def knows_pm(self) -> bool:
        return len(self.maintenance.effects) > 1

    def _for_kernels(self, fleet: Fleet, n_new: int = 0) -> KernelProcess:
        histories, maintenance = fleet.histories, self.maintenance
        return KernelProcess(
            self.baseline.hazard(self.params),
            maintenance.table(int(counts_of(histories.events.offsets).max()) + n_new),
            maintenance.values(self.params),
            records_of(histories, maintenance.actions(histories.pm_kinds)),
            self.log_risk(fleet),
            fleet.path_log_risk(self.params, self.centre),
        )

    def intensity(self, fleet: Fleet, ages: Ages, after: bool = False) -> Intensity:
        return intensity_at(self._for_kernels(fleet), ages, after)

    def simulate(self, spec: SimulationSpec) -> Events:
        request, integrated = spec.request, np.zeros(len(spec.past))
        if PROBABILITY in request.schedule.rule.tolist():
            integrated = self._integrated_since_maintenance(spec.past)
        n_new = request.max_events + int(request.n_failures.max()) + len(request.schedule.time) + 2
        return simulate(self._for_kernels(spec.past, n_new), spec, integrated)

    def _integrated_since_maintenance(self, fleet: Fleet) -> Floats:
        histories = fleet.histories
        last = latest(histories.events, np.ones(len(histories.events.time), bool), 0.0)
        ages = Ages.from_matrix(np.column_stack([last, histories.end]))
        from_new = replace(fleet, histories=histories.replace(entry=0.0))
        cumulative = self.intensity(from_new, ages, False).compensator
        return cumulative[1::2] - cumulative[::2]
