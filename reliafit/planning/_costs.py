"""How often one new system fails and is maintained under a plan, and what that costs."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from reliafit._arrays import Floats, owners
from reliafit._parameter import Params
from reliafit.base._process import Process
from reliafit.data import Events
from reliafit.data._fleet import Fleet
from reliafit.exceptions import SimulationError
from reliafit.policies import Periodic, Policy
from reliafit.simulation.spec import SimulationSpec, quasi_random_exponentials

_CYCLES = 16  # of PM or of failures, in the first stretch of a long run
_DOUBLINGS = 4
_MOST_EVENTS = 20_000  # in one life
_EVENTS_PER_PATH = 256  # Lives with more than this are simulated in smaller numbers.
_SETTLED = 0.01
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)
_WITHOUT_END = np.array([math.inf, 0.0])


class Prices(NamedTuple):
    """The cost and the downtime of a failure and of a PM, and the rate of discount."""

    costs: tuple[float, float]
    downtimes: tuple[float, float] = (0.0, 0.0)
    discount: float = 0.0
    by_availability: bool = False

    def availability(self, frequencies: Floats) -> Any:
        """Return the share of time running, given failures and PM per unit of running time."""
        return 1.0 / (1.0 + _total(frequencies, self.downtimes))

    def cost_rate(self, frequencies: Floats) -> Any:
        """Return the cost per unit of time, downtime included."""
        with np.errstate(invalid="ignore"):
            rate = _total(frequencies, self.costs) * self.availability(frequencies)
        return np.nan_to_num(rate, nan=np.inf, posinf=np.inf)

    def loss(self, frequencies: Floats) -> Any:
        """Return what is to be minimised."""
        return (
            _total(frequencies, self.downtimes)
            if self.by_availability
            else self.cost_rate(frequencies)
        )


def _total(frequencies: Floats, each: tuple[float, float]) -> Any:
    return np.where(np.array(each) > 0.0, frequencies, 0.0) @ each


def simulate_within_limit(process: Process, spec: SimulationSpec) -> tuple[Events, int]:
    """Return the events and the number of paths, which falls as the lives get busier."""
    n_paths, most = spec.request.n_paths, _EVENTS_PER_PATH
    while True:
        last = most >= _MOST_EVENTS or n_paths <= 4
        try:
            return process.simulate(
                spec.changed(n_paths=n_paths, max_events=_MOST_EVENTS if last else most)
            ), n_paths
        except SimulationError:
            if last:
                raise
        n_paths, most = max(n_paths // 8, 4), 8 * most


@dataclass(frozen=True)
class Costs:
    """A system, what its events cost, and the plan as a function of its threshold.

    With `renews`, every PM makes the system new. `horizon` is None for the long run, and `life`
    is about the time to the first failure. `other_pm` goes on whatever the threshold. Without a
    `plan`, the threshold is the failure at which the system is replaced.
    """

    process: Process
    system: Fleet
    prices: Prices
    plan: Callable[[float], Policy] | None
    renews: bool
    horizon: float | None
    life: float
    n_paths: int
    seed: int
    other_pm: Sequence[Policy] = ()

    def spec(
        self, policies: list[Policy], end: Any, n_paths: int, n_failures: int = -1
    ) -> SimulationSpec:
        """Describe the system's lives until an age, or those of a copy for each of several."""
        ends = np.atleast_1d(end)
        copies = self.system if len(ends) == 1 else self.system[np.zeros(len(ends), int)]
        spec = self.process.spec(copies, [*policies, *self.other_pm], ends, n_failures)
        table = quasi_random_exponentials(n_paths, self.seed)
        return spec.changed(seed=self.seed, shared=True, n_paths=n_paths, table=table)

    def _worth(self, ages: Any) -> Any:
        return np.exp(-self.prices.discount * ages)

    def _length(self, age: float) -> float:
        """Return the discounted time until an age."""
        rate = self.prices.discount
        return -math.expm1(-rate * age) / rate if rate else age

    def _failures(self, params: Params, end: float, policies: Sequence[Policy] = ()) -> float:
        """Return the expected failures from new, each at its present worth."""
        process, spec = self.process.with_params(params), self.spec([*policies], end, self.n_paths)
        if not process.has_exact_mean(spec):
            events, n_paths = simulate_within_limit(process, spec)
            return float(self._worth(events.time[events.is_failure]).sum() / n_paths)
        total = float(process.expected_failures(spec)[0] * self._worth(end))
        if rate := self.prices.discount:  # This integrates by parts, with nodes dense near 0.
            roots = 0.5 * (_NODES + 1.0)
            ages = min(end, 40.0 / rate) * roots**2
            means = process.expected_failures(self.spec([*policies], ages, 32))
            total += float(rate * (_WEIGHTS * ages / roots) @ (means * self._worth(ages)))
        return total

    def _counts(self, params: Params, policies: list[Policy], ages: Floats, n_paths: int) -> Floats:
        """Return each path's discounted failures and PM between successive ages."""
        spec = self.spec(policies, ages[-1], n_paths)
        events, n_paths = simulate_within_limit(self.process.with_params(params), spec)
        others = [each.kind for each in self.other_pm]
        # The other PM costs the same under every plan, so it is left out.
        counted = np.array([kind not in others for kind in spec.past.histories.pm_kinds] + [True])
        # A PM at the very end of a stretch serves the next one.
        stretch = np.searchsorted(ages * (1.0 - 1e-12), events.time, side="right")
        shape = n_paths, len(ages) + 1, 2
        cells = np.ravel_multi_index((owners(events.offsets), stretch, events.is_pm), shape)
        totals = np.bincount(
            cells, self._worth(events.time) * counted[events.kind], math.prod(shape)
        )
        return totals.astype(float).reshape(shape)[:, 1:-1]

    def _by_renewal(self, params: Params, interval: float) -> Floats:
        if self.horizon is None:
            return np.array(
                [self._failures(params, interval), self._worth(interval)]
            ) / self._length(interval)
        n_pm = math.ceil(self.horizon / interval - 1e-9) - 1
        cycles = self._length(n_pm * interval) / self._length(interval)
        failures = self._worth(n_pm * interval) * self._failures(
            params, self.horizon - n_pm * interval
        )
        failures += cycles * self._failures(params, interval) if n_pm else 0.0
        return np.array([failures, cycles * self._worth(interval)]) / self._length(self.horizon)

    def _at_failure(self, params: Params, n: int) -> Floats:
        """Return the frequencies if the system is replaced at its n-th failure."""
        n_paths = max(self.n_paths >> (n // _EVENTS_PER_PATH).bit_length(), 4)
        events = self.process.with_params(params).simulate(self.spec([], math.inf, n_paths, n))
        times, rate = events.time[events.is_failure].reshape(n_paths, n), self.prices.discount
        length = np.mean(-np.expm1(-rate * times[:, -1]) / rate if rate else times[:, -1])
        worth = self._worth(times).mean(axis=0)
        return np.array([worth.sum(), worth[-1]]) / length

    def _long_run(self, params: Params, policies: list[Policy], cycle: float) -> Floats:
        """Return the frequencies late in a long run; infinite if they keep rising."""
        length, n_paths = _CYCLES * cycle, max(self.n_paths // 16, 32)
        for _ in range(_DOUBLINGS):
            ages = length * np.array([1.0, 2.0, 4.0])
            rates = self._counts(params, policies, ages, n_paths) / np.diff(ages)[:, None]
            loss = _total(
                rates, self.prices.downtimes if self.prices.by_availability else self.prices.costs
            )
            drift = loss[:, 1] - loss[:, 0]
            if abs(drift.mean()) <= _SETTLED * loss.mean() + 3.0 * drift.std() / math.sqrt(
                len(drift)
            ):
                return np.asarray([1 / 3, 2 / 3] @ rates.mean(axis=0))
            length, n_paths = 3.0 * length, max(n_paths // 2, 32)
        return _WITHOUT_END if drift.mean() > 0 else rates[:, 1].mean(axis=0)

    def _discounted_run(self, params: Params, policies: list[Policy], cycle: float) -> Floats:
        """Return the discounted frequencies for ever, with those of late ages taken to last."""
        rate, n_paths = self.prices.discount, max(self.n_paths // 4, 32)
        if not policies and self.process.has_exact_mean(self.spec([], cycle, 32)):
            return np.array([rate * self._failures(params, 40.0 / rate), 0.0])
        end = 2.0 * cycle * min(math.ceil(5.0 / rate / cycle), 8 * _CYCLES)
        early, late = self._counts(params, policies, end * np.array([0.0, 0.5, 1.0]), n_paths).mean(
            axis=0
        )
        return np.asarray(rate * (early + late / (1.0 - self._worth(0.5 * end))))

    def _over_horizon(self, params: Params, policies: list[Policy], horizon: float) -> Floats:
        spec = self.spec(policies, horizon, self.n_paths)
        if not policies:
            return np.array([self._failures(params, horizon), 0.0]) / self._length(horizon)
        if (
            isinstance(plan := policies[0], Periodic)
            and self.process.has_exact_mean(spec)
            and not self.prices.discount
        ):
            n_pm = math.ceil(horizon / plan.interval - 1e-9) - 1
            return np.array([self._failures(params, horizon, policies), n_pm]) / horizon
        counts = self._counts(
            params, policies, np.array([0.0, horizon]), max(self.n_paths // 4, 32)
        )
        return np.asarray(counts.mean(axis=0)[0] / self._length(horizon))

    def frequencies(self, params: Params, threshold: float | None) -> Floats:
        """Return the failures and the PM per unit of running time; with no `threshold`, without PM.

        Under discounting they are the steady frequencies that have the same present worth.
        """
        try:
            if self.plan is None and threshold is not None:
                return self._at_failure(params, round(threshold))
            policies = [] if threshold is None or self.plan is None else [self.plan(threshold)]
            periodic = [policy.interval for policy in policies if isinstance(policy, Periodic)]
            if periodic and self.renews:
                return self._by_renewal(params, periodic[0])
            if self.horizon is not None:
                return self._over_horizon(params, policies, self.horizon)
            cycle = (
                periodic[0] * math.ceil(0.25 * self.life / periodic[0]) if periodic else self.life
            )
            if self.prices.discount:
                return self._discounted_run(params, policies, cycle)
            alone = not (policies or self.other_pm)
            if (
                alone
                and (limit := self.process.with_params(params).long_run_rate(self.system))
                is not None
            ):
                return np.array([limit, 0.0])
            return self._long_run(params, policies, cycle)
        except SimulationError:  # failures, or PMs, without end
            return _WITHOUT_END

    def rate(self, params: Params, threshold: float | None) -> float:
        """Return what is to be minimised, per unit of time."""
        return float(self.prices.loss(self.frequencies(params, threshold)))

    def rougher(self) -> "Costs":
        """Return the same with fewer paths, for the many curves of the uncertainty."""
        return replace(self, n_paths=max(self.n_paths // 8, 32))
