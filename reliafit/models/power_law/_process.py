"""Power laws by cause, under a frailty that they share, with known parameters."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from reliafit._arrays import Floats, frozen
from reliafit._parameter import Params
from reliafit.base._causes import cause_codes
from reliafit.base._checks import refuse_failure_when_new
from reliafit.base._counts import log_likelihood_of_counts
from reliafit.base._process import Intensity, Process
from reliafit.baselines.weibull import limit_for
from reliafit.data import Events
from reliafit.data._fleet import Ages, Fleet
from reliafit.data._risk_intervals import toggles_of
from reliafit.models.power_law._kernels import (
    Frailty,
    Parameters,
    Sampler,
    filter_intensity,
    log_density,
    simulate_paths,
)
from reliafit.simulation.spec import SimulationSpec

_NONE = frozen([])


def gamma_frailty(variance: float) -> Frailty:
    """Return a gamma distribution of mean 1; with variance 0, no frailty."""
    return Frailty(float(variance), _NONE, _NONE, _NONE)


def cumulative_intensities(params: Parameters, start: Floats, stop: Floats) -> Floats:
    """Return the cumulative intensity at a frailty of 1, by system and cause."""
    with np.errstate(divide="ignore", invalid="ignore"):
        share = -np.expm1(params.shape * np.log(start / stop)[:, None])
    cumulative = np.where(
        stop[:, None] > 0, (stop[:, None] / params.scale) ** params.shape * share, 0.0
    )
    return cumulative * np.exp(params.log_risk)[:, None]


def by_cause(stem: str, causes: tuple[str, ...]) -> list[str]:
    """Return the names of a parameter that each cause has."""
    return [f"{stem}_{cause}" for cause in causes] or [stem]


class PowerLaws(Process):
    """Minimal repair, a power law for each cause, and a gamma frailty if it has a variance."""

    state_names = ("frailty",)
    takes_gaps = takes_counts = True

    def __init__(self, model: Any, params: Params) -> None:
        super().__init__(model, params)
        self.cause_groups = model.cause_groups_

    def values(self, stem: str) -> Floats:
        """Return a parameter of each cause."""
        return frozen([self.params[name] for name in by_cause(stem, self.causes)])

    def for_kernels(self, fleet: Fleet) -> Parameters:
        """Return the process as the kernels take it."""
        frailty = gamma_frailty(self.params.get("frailty_variance", 0.0))
        return Parameters(self.values("scale"), self.values("shape"), frailty, self.log_risk(fleet))

    def check(self, fleet: Fleet) -> None:
        refuse_failure_when_new(fleet.histories)

    def log_likelihood(self, fleet: Fleet) -> Floats:
        histories, out = fleet.histories, np.empty(len(fleet))
        if histories.periods is not None:
            return log_likelihood_of_counts(self, fleet)
        observed = histories.entry, histories.end, toggles_of(histories.not_at_risk)
        log_density(self.for_kernels(fleet), fleet.failures(), *observed, out)
        return out

    def intensity(self, fleet: Fleet, ages: Ages, after: bool = False) -> Intensity:
        out = np.empty((4, len(ages.time)))
        observed = fleet.histories.entry, toggles_of(fleet.histories.not_at_risk)
        filter_intensity(self.for_kernels(fleet), fleet.failures(), *observed, ages, after, out)
        return Intensity(out[0], out[1], {"frailty": out[2]}, out[3])

    def has_exact_mean(self, spec: SimulationSpec) -> bool:
        return True

    def expected_until(self, past: Fleet, end: Floats) -> Floats:
        now = past.histories.end
        frailty = self.intensity(past, Ages.from_matrix(now[:, None]), True).state["frailty"]
        return frailty[:, None] * cumulative_intensities(self.for_kernels(past), now, end)

    def expected_failures(self, spec: SimulationSpec) -> Floats:
        return self.expected_until(spec.past, spec.request.end).sum(axis=1)

    def expected_by_cause(self, spec: SimulationSpec) -> Floats:
        return self.expected_until(spec.past, spec.request.end)[:, : len(self.causes)]

    def long_run_rate(self, system: Fleet) -> float | None:
        params = self.for_kernels(system)
        return float(
            sum(map(limit_for, params.shape, 1.0 / params.scale)) * np.exp(params.log_risk[0])
        )

    def simulate(self, spec: SimulationSpec) -> Events:
        params, past = self.for_kernels(spec.past), spec.past.histories
        at_risk, frailty = past.at_risk, params.frailty
        by_stretch = params._replace(log_risk=params.log_risk[at_risk.system])
        parts = cumulative_intensities(by_stretch, at_risk.start, at_risk.stop).sum(axis=1)
        cumulative = np.add.reduceat(parts, at_risk.offsets[:-1])
        cdf = np.empty((len(past), 0))
        if len(frailty.atoms):
            evidence = np.outer(past.n_failures, frailty.log_atoms) - np.outer(
                cumulative, frailty.atoms
            )
            cdf = special.softmax(frailty.log_weights + evidence, axis=1).cumsum(axis=1)
        codes: Sequence[int] = [past.causes.index(cause) for cause in self.causes] or [-1]
        sampler = Sampler(
            params,
            frozen(past.n_failures),
            frozen(cumulative),
            frozen(cdf),
            frozen(codes, np.int32),
            np.empty(len(codes)),
        )
        return spec.run(simulate_paths, sampler)

    def joint_log_likelihood(self, fleet: Fleet, score: float) -> float:
        """Add to the score of the times the log-probability of the causes, given the times."""
        if len(self.causes) < 2:
            return score
        params = self.for_kernels(fleet)
        log_age = np.log(fleet.failures().time[:, None] / params.scale)
        shares = special.log_softmax(np.log(params.shape) + params.shape * log_age, axis=1)
        return score + float(
            shares[
                np.arange(len(shares)), cause_codes(fleet.histories, self.cause_groups, self.causes)
            ].sum()
        )


class MixturePowerLaws(PowerLaws):
    """The same, with a frailty on the atoms of a fitted Dirichlet process mixture."""

    takes_counts = False

    def __init__(self, model: Any, params: Params) -> None:
        super().__init__(model, params)
        self.reference_time = model.reference_time_
        self.distribution: Any = getattr(model, "frailty_law_", None)

    def for_kernels(self, fleet: Fleet) -> Parameters:
        """Return the process as the kernels take it."""
        shape, alpha = self.values("shape"), self.values("expected_failures")
        atoms, weights = self.distribution.to_numpy().T
        frailty = Frailty(0.0, frozen(atoms), frozen(np.log(atoms)), frozen(np.log(weights)))
        # The total goes into the risk, as a scale could overflow for a small shape.
        scale = self.reference_time * (alpha / alpha.max()) ** (-1.0 / shape)
        log_risk = frozen(self.log_risk(fleet) + math.log(alpha.max()))
        return Parameters(frozen(scale), shape, frailty, log_risk)
