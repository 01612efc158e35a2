"""The cost of periodic PM over a system's life, under every model and draw that fits the log."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from reliafit._arrays import Floats, counts_of, keep_rows
from reliafit._parameter import Params
from reliafit.base._binding import typical_system
from reliafit.base._process import Process
from reliafit.data import Spans
from reliafit.data._fleet import Fleet
from reliafit.exceptions import SimulationError
from reliafit.planning._costs import simulate_within_limit
from reliafit.planning._search import vertex
from reliafit.simulation.practice import lattice, with_pm
from reliafit.simulation.spec import quasi_random_exponentials

Intervals = Mapping[str, float]  # by kind of PM; infinite for none
_N_SCENARIOS, _N_PATHS = 48, 128
_RATIO, _MOST_PM = 1.25, 2000
_EVENTS = 2**17  # about the most that one scenario simulates at once
_RUNAWAY = 20_000.0  # failures in a life


class _Model(NamedTuple):
    process: Process
    system: Fleet
    renews: bool
    draws: list[Params]


@dataclass(frozen=True)
class Scenarios:
    """Equally likely truths, and the two costs. Costs are counted from new until the age `life`."""

    models: list[_Model]
    failure_cost: float
    pm_cost: float
    life: float
    failures_per_life: float

    @classmethod
    def of(
        cls,
        weighted: Sequence[tuple[Any, float]],
        effect: Any,
        rng: np.random.Generator,
        *settings: float,
    ) -> "Scenarios":
        """Draw from fitted models in proportion to their weights, under any stated effect of PM."""
        weights, models = np.array([weight for _, weight in weighted]), []
        counts = np.diff(np.round(np.append(0.0, weights.cumsum() / weights.sum() * _N_SCENARIOS)))
        for (model, _), n in zip(weighted, counts.astype(int).tolist(), strict=True):
            if n:
                process, renews = (
                    (model.process_, False)
                    if effect is None
                    else model.process_.with_pm_effect(effect, None)
                )
                draws = model.result_.draw(n, rng)
                models.append(
                    _Model(process, typical_system(model, None, None), renews, (draws * n)[:n])
                )
        return cls(models, *settings)

    def cost_rates(self, plans: Sequence[Intervals]) -> Floats:
        """Return the cost per unit of time, by scenario and plan."""
        pm = np.array([sum(1.0 / interval for interval in plan.values()) for plan in plans])
        size = len(plans) * self.failures_per_life + self.life * pm.sum()
        n_paths = 2 ** int(np.clip(math.log2(_EVENTS / max(size, 1.0)), 3, math.log2(_N_PATHS)))
        failures = np.vstack([self._failure_rates(model, plans, n_paths) for model in self.models])
        return np.asarray(self.failure_cost * failures + self.pm_cost * pm)

    def _failure_rates(self, model: _Model, plans: Sequence[Intervals], n_paths: int) -> Floats:
        copies, ends = model.system[np.zeros(len(plans), int)], np.full(len(plans), self.life)
        if model.renews:
            ends = np.minimum(ends, [min(plan.values(), default=math.inf) for plan in plans])
            spec = model.process.spec(copies, [], ends)
        else:
            lives, kinds = Spans(np.arange(len(plans) + 1), 0.0 * ends, ends), tuple(plans[0])
            times = {
                kind: lattice(lives, lives.start, np.array([plan[kind] for plan in plans]))
                for kind in kinds
            }
            copies = Fleet(copies.histories.replace(pm_kinds=kinds), copies.X, copies.columns)
            spec = model.process.spec(
                copies, [], ends, like=with_pm(copies.histories, times, kinds)
            )
        rows = []
        for k, params in enumerate(model.draws):
            process = model.process.with_params(params)
            if process.has_exact_mean(spec):
                rows.append(np.nan_to_num(process.expected_failures(spec), nan=_RUNAWAY))
                continue
            table = np.roll(quasi_random_exponentials(n_paths, 0), k, axis=1)
            table.setflags(write=False)
            try:
                events, n = simulate_within_limit(
                    process, spec.changed(seed=k, shared=True, n_paths=n_paths, table=table)
                )
                rows.append(counts_of(keep_rows(events.offsets[::n], events.is_failure)) / n)
            except SimulationError:
                rows.append(
                    _one_by_one(
                        process, spec.changed(seed=k, shared=True, n_paths=4, max_events=2000)
                    )
                )
        return np.asarray(np.minimum(rows, _RUNAWAY) / ends)

    def scan(self, others: Intervals, kind: str) -> tuple[Floats, Floats]:
        """Return intervals of one kind, and the cost rates at each and then without it."""
        most = 24.0
        while True:
            # Whole numbers of intervals fit into the life, so that none gains by a short last one.
            counts = np.unique(np.round(_RATIO ** np.arange(math.log(most, _RATIO) + 1)))
            intervals = np.asarray(self.life / counts[::-1], float)
            rates = self.cost_rates([{**others, kind: each} for each in [*intervals, math.inf]])
            if rates.mean(axis=0).argmin() > 2 or most >= _MOST_PM / _RATIO:
                return intervals, rates
            most = min(5.0 * most, _MOST_PM / _RATIO)


def _one_by_one(process: Process, spec: Any) -> Floats:
    """Return the mean failures where some plans run away, which count as very many."""
    spec = replace(spec, exploded=[])
    try:
        means = process.simulated_mean(spec)
    except SimulationError:
        return np.full(len(spec.past), _RUNAWAY)
    means[[number // spec.request.n_paths for number, _ in spec.exploded]] = _RUNAWAY
    return means


def cheapest(intervals: Floats, rates: Floats) -> float:
    """Return the interval with the least of these rates, whose last is that without PM."""
    i = int(rates.argmin())
    if i == len(intervals):
        return math.inf
    near = slice(max(i - 1, 0), i + 2)
    return (
        vertex(np.log(intervals[near]), rates[near])
        if 0 < i < len(intervals) - 1
        else float(intervals[i])
    )
