"""The factors by which a model's intensity is put right: the fleet's drift, and each system's."""

from typing import Any, NamedTuple

import numpy as np

from reliafit._arrays import Floats
from reliafit.base._process import Process
from reliafit.data._fleet import Ages, Fleet
from reliafit.exceptions import SimulationError
from reliafit.planning._cutoffs import failures_until, shared_clock
from reliafit.planning._drift import N_PERIODS, Drift, find_drift
from reliafit.planning._system_effects import SystemEffects, find_system_effects


class Adjustment(NamedTuple):
    """The drift, and the effects of some systems."""

    drift: Drift
    effects: SystemEffects

    def of(self, systems: Any) -> "Adjustment":
        """Return the adjustment for some of the systems."""
        return self._replace(effects=SystemEffects._make(each[systems] for each in self.effects))

    def factors(self, fleet_factors: Floats, sizes: Floats, rng: np.random.Generator) -> Floats:
        """Draw a factor for each future and system, given the fleet's in each future.

        The drift holds the uncertainty of the total, so the systems' own factors leave it as it
        is, for systems whose expected failures are in proportion to `sizes`.
        """
        mean, variance = self.effects
        shape = mean**2 / np.maximum(variance, 1e-12 * mean**2)
        own = np.maximum(
            rng.standard_gamma(shape, (len(fleet_factors), len(mean))) * (mean / shape), 1e-12
        )
        sizes = sizes + 1e-300
        return np.asarray(own * (fleet_factors * (mean @ sizes) / (own @ sizes))[:, None])


def tables_by_period(process: Process, fleet: Fleet) -> tuple[Floats, Floats, float]:
    """Return the failures seen and expected by system and period, and the length of a period."""
    h = fleet.histories
    clock = shared_clock(h)
    edges = np.linspace(clock.start, clock.stop, N_PERIODS + 1) - clock.offset[:, None]
    edges = np.clip(edges, h.entry[:, None], h.end[:, None])
    edges[:, -1] = h.end
    cumulative = process.intensity(fleet, Ages.from_matrix(edges)).compensator.reshape(edges.shape)
    if not np.isfinite(cumulative).all():
        raise SimulationError("The model's intensity overflows on this log.")
    seen = np.diff(failures_until(h, edges[:, 1:]), prepend=0).astype(float)
    expected = np.maximum(np.diff(cumulative), 0.0)
    if h.calendar is None:
        # Counted back from its end, a record that stops at a failure always has one.
        seen[:, -1] -= h.failure_stopped & (seen[:, -1] > 0)
        seen[h.retired] = expected[h.retired] = 0.0  # Nothing says when these ran.
    return seen, expected, clock.span / N_PERIODS


def find_adjustment(process: Process, fleet: Fleet, horizon: float) -> Adjustment:
    """Return what a fleet's failures, beside those that the model expected, say of its future."""
    seen, expected, period = tables_by_period(process, fleet)
    effects = find_system_effects(seen, expected, horizon / period)
    return Adjustment(find_drift(seen.sum(axis=0), expected.sum(axis=0), period), effects)
