"""The cost per unit of time of one new system under a plan, on common random numbers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from reliafit._arrays import Floats, owners
from reliafit._parameter import Params
from reliafit.base._process import Process
from reliafit.data._fleet import Fleet
from reliafit.exceptions import SimulationError
from reliafit.policies import Periodic, Policy
from reliafit.simulation.spec import SimulationSpec, quasi_random_exponentials

_CYCLES = 16  # of PM or of failures, in the first stretch of a long run
_DOUBLINGS = 4
_MOST_EVENTS = 20_000
_SETTLED = 0.01


@dataclass(frozen=True)
class Costs:
    """A system, what its events cost, and the plan as a function of its threshold.

    With `renews`, every PM makes the system new. `horizon` is None for the long run, and `life`
    is about the time to the first failure.
    """

    process: Process
    system: Fleet
    failure_cost: float
    pm_cost: float
    plan: Callable[[float], Policy]
    renews: bool
    horizon: float | None
    life: float
    n_paths: int
    seed: int

    def spec(self, policies: list[Policy], end: float, n_paths: int) -> SimulationSpec:
        """Describe the system's lives until an age."""
        spec = self.process.spec(self.system, policies, [end], max_events=_MOST_EVENTS)
        table = quasi_random_exponentials(n_paths, self.seed)
        return spec.changed(seed=self.seed, shared=True, n_paths=n_paths, table=table)

    def _failures(self, params: Params, end: float) -> float:
        """Return the expected failures from new, without PM."""
        return float(
            self.process.with_params(params).expected_failures(self.spec([], end, self.n_paths))[0]
        )

    def _spending(
        self, params: Params, policies: list[Policy], ages: Floats, n_paths: int
    ) -> Floats:
        """Return each path's cost between successive ages."""
        spec = self.spec(policies, ages[-1], n_paths)
        events = self.process.with_params(params).simulate(spec)
        cost = np.where(events.is_failure, self.failure_cost, self.pm_cost)
        path = owners(events.offsets)
        # A PM at the very end of a stretch serves the next one.
        stretch = np.searchsorted(ages * (1.0 - 1e-12), events.time, side="right")
        shape = n_paths, len(ages) + 1
        totals = np.bincount(path * shape[1] + stretch, cost, shape[0] * shape[1])
        return totals.astype(float).reshape(shape)[:, 1:-1]

    def _by_renewal(self, params: Params, interval: float) -> float:
        if self.horizon is None:
            return (self.pm_cost + self.failure_cost * self._failures(params, interval)) / interval
        n_pm = math.ceil(self.horizon / interval - 1e-9) - 1
        failures = self._failures(params, self.horizon - n_pm * interval)
        failures += n_pm * self._failures(params, interval) if n_pm else 0.0
        return (n_pm * self.pm_cost + self.failure_cost * failures) / self.horizon

    def _long_run(self, params: Params, policies: list[Policy], cycle: float) -> float:
        """Return the rate late in a long run; infinite if it keeps rising, 0 if it dies away."""
        length, n_paths = _CYCLES * cycle, max(self.n_paths // 16, 32)
        for _ in range(_DOUBLINGS):
            ages = length * np.array([1.0, 2.0, 4.0])
            rates = self._spending(params, policies, ages, n_paths) / np.diff(ages)
            drift = rates[:, 1] - rates[:, 0]
            if abs(drift.mean()) <= _SETTLED * rates.mean() + 3.0 * drift.std() / math.sqrt(
                n_paths
            ):
                return float(rates.mean(axis=0) @ [1 / 3, 2 / 3])
            length, n_paths = 3.0 * length, max(n_paths // 2, 32)
        return math.inf if drift.mean() > 0 else float(rates[:, 1].mean())

    def rate(self, params: Params, threshold: float | None) -> float:
        """Return the cost per unit of time; with no `threshold`, that of no PM."""
        policies = [] if threshold is None else [self.plan(threshold)]
        periodic = [policy.interval for policy in policies if isinstance(policy, Periodic)]
        try:
            if periodic and self.renews:
                return self._by_renewal(params, periodic[0])
            if self.horizon is not None and not policies:
                return self.failure_cost * self._failures(params, self.horizon) / self.horizon
            if self.horizon is not None:
                return self._over_horizon(params, policies, self.horizon, bool(periodic))
            if (
                not policies
                and (limit := self.process.with_params(params).long_run_rate(self.system))
                is not None
            ):
                return self.failure_cost * limit if self.failure_cost else 0.0
            cycle = (
                periodic[0] * math.ceil(0.25 * self.life / periodic[0]) if periodic else self.life
            )
            return self._long_run(params, policies, cycle)
        except SimulationError:  # failures, or PMs, without end
            return math.inf

    def _over_horizon(
        self, params: Params, policies: list[Policy], horizon: float, periodic: bool
    ) -> float:
        spec = self.spec(policies, horizon, self.n_paths)
        if periodic and self.process.has_exact_mean(spec):
            n_pm = np.count_nonzero(
                spec.scheduled_pm(spec.request.end).time < horizon * (1 - 1e-12)
            )
            failures = self.process.with_params(params).expected_failures(spec)[0]
            return float(n_pm * self.pm_cost + failures * self.failure_cost) / horizon
        ages = np.array([0.0, horizon])
        return float(
            self._spending(params, policies, ages, max(self.n_paths // 4, 32)).mean() / horizon
        )

    def rougher(self) -> "Costs":
        """Return the same with fewer paths, for the many curves of the uncertainty."""
        return replace(self, n_paths=max(self.n_paths // 8, 32))
