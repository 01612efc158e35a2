"""A virtual age model with known parameters."""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, Self

import numpy as np

from reliafit._arrays import Floats, frozen
from reliafit._parameter import Params
from reliafit._warnings import warn
from reliafit.base._checks import refuse_failure_when_new, warn_of_unknown_ages, warn_of_unseen_past
from reliafit.base._counts import log_likelihood_of_counts
from reliafit.base._process import Intensity, Process, log_likelihood_parts
from reliafit.baselines.transform import without_suffix
from reliafit.data import Events, Histories
from reliafit.data._fleet import Ages, Fleet
from reliafit.data._labels import label_text, listing
from reliafit.data._risk_intervals import RiskIntervals, cut
from reliafit.exceptions import DataError, DataWarning
from reliafit.inference.gamma_frailty import gamma_marginal, posterior_mean
from reliafit.models.virtual_age._ages import ALL, STEADY
from reliafit.models.virtual_age._competing import simulate_causes
from reliafit.models.virtual_age._complete import CompletedFleet, origin_of
from reliafit.models.virtual_age._effects import Effect, Maintenance, parse_effect
from reliafit.models.virtual_age._frailty import filtered
from reliafit.models.virtual_age._intensity import AlongRecords
from reliafit.models.virtual_age._kernel_process import KernelProcess
from reliafit.models.virtual_age._learning import require_dates
from reliafit.models.virtual_age._problem import MOST_KEPT
from reliafit.models.virtual_age._reduced_limits import reduced_limit
from reliafit.models.virtual_age._reduced_simulate import simulate_reduced
from reliafit.models.virtual_age._reduced_state import reduced_intensity_at
from reliafit.models.virtual_age._simulate import simulate
from reliafit.models.virtual_age._structure import Structure
from reliafit.models.virtual_age._terms import StepTerms, levels_of, merged_steps, step_terms
from reliafit.models.virtual_age._wear import NO_FACTORS, Factors
from reliafit.simulation.sample_paths import PROBABILITY
from reliafit.simulation.schedule import latest
from reliafit.simulation.spec import SimulationSpec
from reliafit.terms import SinceEvent, SinceFailure, SincePM

Evaluator = Callable[[Ages, bool], Intensity]

_NO_LONG_RUN = (
    "There is no long-run cost rate: neither repairs nor PM keep the failure rate from growing "
    "without bound. Give a horizon, such as the service life."
)


class VirtualAgeProcess(Process):
    """The intensity z A h(V) exp(coef'x(t) + terms(t)), summed over any causes."""

    models_pm = takes_gaps = takes_counts = True
    _last: tuple[Fleet, int, list[KernelProcess]] | None = None
    _last_evaluators: tuple[Fleet, list[Evaluator]] | None = None

    def __init__(self, model: Any, params: Params, structure: Structure) -> None:
        super().__init__(model, params)
        self.structure, self.baseline = structure, structure.baseline
        self._ignores_pm, self._constant_hazard = model.pm is None, self.baseline.flat == {}
        ages = tuple(f"virtual_age{suffix}" for suffix in structure.suffixes)
        self.state_names = ages + ("frailty",) * structure.frailty
        self.follows_condition = self.simulates_on_grid = not structure.groups

    def __copy__(self) -> Self:
        other = object.__new__(type(self))  # The default takes four times as long.
        vars(other).update(self.__getstate__())
        return other

    def __getstate__(self) -> dict[str, Any]:
        # A copy may get other parameters, and another process has other addresses.
        return vars(self) | {"_last": None, "_last_evaluators": None}

    @property
    def maintenance(self) -> Maintenance:
        """The kinds of effect, which are the same for every cause."""
        return self.structure.maintenance

    @property
    def variance(self) -> float:
        """The variance of the frailty, which is 0 if there is none."""
        return float(self.params.get("frailty_variance", 0.0)) if self.structure.frailty else 0.0

    def _has_term(self, kind: Any) -> bool:
        return any(isinstance(term, kind) for term in self.structure.terms)

    def check(self, fleet: Fleet) -> None:
        histories = fleet.histories
        require_dates(self.structure.terms, histories)
        if self.causes and not histories.causes and histories.n_failures.any():
            raise DataError(
                "The model tells causes apart, and a failure repairs only its own, but these "
                "histories have none. Read them with their cause column."
            )
        if not self.baseline.allows_failure_when_new:
            refuse_failure_when_new(histories)
        if histories.periods is not None and not self.counts_are_exact():
            warn(
                "The failures were counted by period, and this model needs their times, so they "
                "are spread at random over their periods. That hides short gaps, and biases the "
                "shape and the repair effect. With repair='minimal', counts are exact.",
                DataWarning,
            )
        present = np.unique(histories.events.kind).tolist() if histories.pm_kinds else []
        kinds = [histories.pm_kinds[code] for code in present if code >= 0]
        self._warn_of_the_unseen(
            histories, bool(kinds) and self.knows_pm and not self._constant_hazard
        )
        if unknown := [kind for kind in kinds if not self.maintenance.knows(kind)]:
            warn(
                f"The model has no parameter for PM of kind {listing(unknown)}, which its training "
                "data lacked, so that PM is taken to have no effect.",
                DataWarning,
            )

    def _warn_of_the_unseen(self, histories: Histories, pm_acts: bool) -> None:
        if not self._failures_leave_no_mark():
            warn_of_unseen_past(histories)
        if pm_acts or not self._failures_leave_no_mark():
            warn_of_unknown_ages(histories)

    def counts_are_exact(self) -> bool:
        """Tell whether counts by period have a likelihood of their own, as under minimal repair."""
        return self._failures_leave_no_mark() and not self.causes

    def completed(self, fleet: Fleet) -> Fleet:
        """Return the fleet with what the model takes to have happened unseen."""
        return fleet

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
        other = "pm='minimal'" if self.maintenance.reduces_intensity else "fixed={'pm_rho': ...}"
        raise ValueError(
            "The effect of PM is unknown, because the model has seen none. State it with "
            f"pm='perfect', or with {other}."
        )

    def _failures_leave_no_mark(self) -> bool:
        effects = self.maintenance.effects
        if self._has_term(SinceFailure) or self.maintenance.reduces_intensity:
            return False
        if self._constant_hazard and all(e.growth == STEADY for e in effects):
            return True
        # Even a minimal repair starts a layer, which counts against a limited memory.
        return effects[0].rho == 0.0 and all(effect.memory == ALL for effect in effects)

    def has_exact_mean(self, spec: SimulationSpec) -> bool:
        rules = spec.request.schedule.rule
        minimal = self.maintenance.effects[0].rho == 0.0 and PROBABILITY not in rules
        minimal = minimal and not (self.structure.frailty and spec.watches_condition)
        exact = self._failures_leave_no_mark() and (minimal or not spec.watches_condition)
        return exact and not self.causes

    def expected_failures(self, spec: SimulationSpec) -> Floats:
        if not (self.structure.frailty and self.has_exact_mean(spec)):
            return super().expected_failures(spec)
        at_one = self.with_params({"frailty_variance": 0.0})
        expected = at_one.cumulative_intensity(spec, spec.request.end[:, None])[:, 0]
        return np.asarray(self.mean_frailty(spec.past) * expected)

    def with_pm_effect(self, effect: Any, kind: str | None) -> tuple[Self, bool]:
        # A PM that renews the age does not restart the time since an event.
        forgets = not self._has_term(SinceEvent)
        if effect is None:
            super().with_pm_effect(effect, kind)
            return self, self._pm_effect(kind).renews and forgets
        renews = isinstance(effect, str) and effect == "perfect"
        if not renews and not (isinstance(effect, Real) and 0.0 <= float(effect) <= 1.0):
            raise ValueError(f"pm_effect is {effect!r}; give 'perfect', or a share from 0 to 1.")
        stated, repair = copy.copy(self), self.maintenance.effects[0]
        pm = Effect("pm", ALL, 1.0 if renews else float(effect), renews=renews)
        stated.structure = replace(self.structure, maintenance=Maintenance((repair, pm), {}, 1))
        stated.pm_kinds = ()
        return stated, renews and forgets

    def _pm_effect(self, kind: str | None) -> Effect:
        default = self.pm_kinds[0] if len(self.pm_kinds) == 1 else "pm"
        name = default if kind is None else label_text(kind)
        self.check_plan_kind(name)
        action = self.maintenance.actions([name])[1]
        return parse_effect("minimal", "pm") if action < 0 else self.maintenance.effects[action]

    def _by_cause(self) -> list[Mapping[str, float]]:
        """Return each cause's parameters, under the names that they have without causes."""
        return [without_suffix(self.params, suffix) for suffix in self.structure.suffixes]

    def require_long_run(self, kind: str | None) -> None:
        effects = self.maintenance.effects[0], self._pm_effect(kind if self.pm_kinds else None)
        for params in self._by_cause():
            if self.maintenance.reduces_intensity:
                if effects[1].renews or self._long_run_rate(params, 1.0) != math.inf:
                    continue
                raise ValueError(_NO_LONG_RUN)
            values = [[link.at(params) for link in effect.links] for effect in effects]
            # An effect of limited memory leaves the layers that the other one ended.
            bounded = all(rho == 1.0 for rho, _ in values) or any(
                effect.memory == ALL and rho > 0.0
                for effect, (rho, _) in zip(effects, values, strict=True)
            )
            # Harm that compounds can outrun any PM, since failures then feed on one another.
            bounded = bounded and not (effects[0].memory == ALL and values[0][0] < 0.0)
            if any(log_ratio < 0.0 for _, log_ratio in values) or (
                not bounded and self.baseline.limit(params) == math.inf
            ):
                raise ValueError(_NO_LONG_RUN)

    def long_run_rate(self, system: Fleet) -> float | None:
        risk = math.exp(
            self.log_risk(system)[0] + system.path_log_risk(self.params, self.centre)[-1:].sum()
        )
        rates = [self._long_run_rate(params, risk) for params in self._by_cause()]
        if math.inf in rates:
            return math.inf
        known = [rate for rate in rates if rate is not None]
        if len(known) < len(rates) or (self.structure.terms and any(known)):
            return None
        return sum(known)

    def _long_run_rate(self, params: Mapping[str, float], risk: float) -> float | None:
        repair = self.maintenance.effects[0]
        if repair.on_intensity:
            limit = reduced_limit(self.baseline, params, repair.memory)
            return None if limit is None else risk * limit
        rho, log_ratio = (link.at(params) for link in repair.links)
        if log_ratio != 0.0:
            return math.inf if log_ratio < 0.0 else 0.0
        if rho == 1.0:
            mean_life = self.baseline.mean_and_variance(params, risk)[0]
            return None if self.variance else float(1.0 / mean_life)
        return risk * self.baseline.limit(params) if rho <= 0.0 or repair.memory != ALL else None

    @property
    def knows_pm(self) -> bool:
        return len(self.maintenance.effects) > 1 or self._has_term(SincePM)

    def _for_kernels(self, fleet: Fleet, n_new: int = 0) -> list[KernelProcess]:
        """Return the process of each cause, without its terms.

        The last answer is kept, since bootstraps and tests of fit ask the same again and again.
        """
        last = self._last
        if last is None or last[0] is not fleet or last[1] != n_new:
            last = self._last = fleet, n_new, self._bound_to(fleet, n_new)
        return last[2]

    def _bound_to(self, fleet: Fleet, n_new: int) -> list[KernelProcess]:
        histories, maintenance = fleet.histories, self.maintenance
        effects = maintenance.table(histories.events.offsets, n_new)
        risks = self.log_risk(fleet), fleet.path_log_risk(self.params, self.centre)
        return [
            KernelProcess(
                self.baseline.hazard(params),
                effects,
                maintenance.values(params),
                self.structure.records(histories, q, origin_of(fleet)),
                *risks,
            )
            for q, params in enumerate(self._by_cause())
        ]

    def _terms(self, histories: Histories) -> tuple[StepTerms, Floats]:
        terms, calendar = self.structure.terms, histories.calendar
        return step_terms(terms, calendar), levels_of(terms, self.params, calendar is not None)

    def _along_records(self, fleet: Fleet) -> list[KernelProcess]:
        """Return the process of each cause, with the terms as steps of a covariate."""
        processes = self._for_kernels(fleet)
        if not self.structure.terms:
            return processes
        terms, levels = self._terms(fleet.histories)
        steps = merged_steps(fleet.histories, terms)
        log_risk = levels[steps.slots].sum(axis=0)
        if len(steps.row):
            log_risk += processes[0].step_log_risk[steps.row]
        return [
            process._replace(
                records=process.records._replace(step_offsets=steps.offsets, step_time=steps.time),
                step_log_risk=frozen(log_risk),
            )
            for process in processes
        ]

    def _evaluators(self, fleet: Fleet) -> list[Evaluator]:
        """Return each cause's intensity as a function of ages. Those of a small fleet are kept."""
        last = self._last_evaluators
        if last is not None and last[0] is fleet:
            return last[1]
        parts = [(each, cut(each.records)) for each in self._along_records(fleet)]
        if self.maintenance.reduces_intensity:
            return [partial(reduced_intensity_at, *part) for part in parts]
        found: list[Evaluator] = [AlongRecords(*part) for part in parts]
        self._last_evaluators = (fleet, found) if len(parts[0][1].stop) <= MOST_KEPT else None
        return found

    def reuse_intervals(self, fleet: Fleet, intervals: RiskIntervals) -> None:
        """Prepare to evaluate a small fleet that a fit of one cause has just cut into intervals."""
        plain = not (self.structure.terms or self.maintenance.reduces_intensity)
        if plain and len(intervals.length) <= MOST_KEPT:
            self._last_evaluators = fleet, [AlongRecords(self._bound_to(fleet, 0)[0], intervals)]

    def conditional(self, fleet: Fleet, ages: Ages, after: bool = False) -> Intensity:
        """Evaluate the intensity as `intensity` does, but at a frailty of 1."""
        parts = [evaluate(ages, after) for evaluate in self._evaluators(fleet)]
        if not self.causes:
            return parts[0]
        virtual_ages = (part.state["virtual_age"] for part in parts)
        return Intensity(
            np.sum([part.compensator for part in parts], axis=0),
            np.logaddexp.reduce([part.log_intensity for part in parts]),
            dict(zip(self.state_names, virtual_ages, strict=False)),
            np.sum([part.increments for part in parts], axis=0),  # type: ignore[arg-type]
        )

    def cumulative(self, fleet: Fleet) -> Floats:
        """Return each system's cumulative intensity over its record, at a frailty of 1."""
        return self.conditional(fleet, Ages.from_matrix(fleet.histories.end[:, None])).compensator

    def mean_frailty(self, fleet: Fleet) -> Floats:
        """Return each system's posterior mean frailty."""
        if not self.variance:
            return np.ones(len(fleet))
        n_failures = fleet.histories.n_failures
        return np.asarray(posterior_mean(n_failures, self.cumulative(fleet), self.variance))

    def intensity(self, fleet: Fleet, ages: Ages, after: bool = False) -> Intensity:
        found = self.conditional(fleet, ages, after)
        if not self.structure.frailty:
            return found
        failures = fleet.failures()
        at_failures = self.conditional(fleet, failures).compensator
        return filtered(found, ages, at_failures, failures, self.variance, after)

    def log_likelihood(self, fleet: Fleet) -> Floats:
        if fleet.histories.periods is not None and self.counts_are_exact():
            return log_likelihood_of_counts(self, fleet)
        terms, cumulative = log_likelihood_parts(fleet, self.conditional)
        if not self.variance:
            return terms - cumulative
        frailty = gamma_marginal(fleet.histories.n_failures, cumulative, self.variance)
        return np.asarray(terms + frailty.value)

    def simulate(self, spec: SimulationSpec) -> Events:
        request, past, integrated = spec.request, spec.past, np.zeros(len(spec.past))
        if PROBABILITY in request.schedule.rule.tolist():
            integrated = self._integrated_since_maintenance(past)
        n_new = request.max_events + int(request.n_failures.max()) + len(request.schedule.time) + 2
        processes, factors = self._for_kernels(past, n_new), self._factors(past)
        codes = [past.histories.causes.index(cause) for cause in self.causes]
        if self.maintenance.reduces_intensity:
            return simulate_reduced(processes, factors, codes or [-1], spec, integrated)
        if not self.causes:
            return simulate(processes[0], factors, spec, integrated)
        return simulate_causes(processes, factors, codes, spec)

    def _factors(self, past: Fleet) -> Factors:
        histories, events = past.histories, past.histories.events
        if not (self.structure.terms or self.structure.frailty):
            return NO_FACTORS
        columns = [latest(events, kind, -math.inf) for kind in (events.is_failure, events.is_pm)]
        cumulative = self.cumulative(past) if self.variance else np.zeros(len(past))
        rows = np.column_stack([*columns, histories.n_failures, cumulative])
        if isinstance(past, CompletedFleet) and past.later is not None:
            rows[:, 2:] += past.later
        return Factors(*self._terms(histories), self.variance, frozen(rows))

    def _integrated_since_maintenance(self, fleet: Fleet) -> Floats:
        histories = fleet.histories
        last = latest(histories.events, np.ones(len(histories.events.time), bool), 0.0)
        ages = Ages.from_matrix(np.column_stack([last, histories.end]))
        from_new = replace(fleet, histories=histories.replace(entry=0.0))
        cumulative = self.conditional(from_new, ages).compensator
        return cumulative[1::2] - cumulative[::2]
