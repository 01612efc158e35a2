"""The likelihood of what was seen, integrated over what was not, and its maximum."""

import copy
import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from reliafit._arrays import Floats, Ints
from reliafit.data import Events
from reliafit.data._fleet import Fleet, record_keys
from reliafit.data._layout import group_offsets, time_order
from reliafit.data._spans import complement, joined
from reliafit.exceptions import SimulationError
from reliafit.inference.estimate import Estimate
from reliafit.inference.gamma_frailty import posterior_mean
from reliafit.inference.newton import Maximum
from reliafit.inference.noisy import NoisyDerivatives, maximize_noisy
from reliafit.inference.objective import Derivatives
from reliafit.inference.parameters import ParameterSpace
from reliafit.inference.penalized import penalize, penalty_root, with_penalty
from reliafit.models.virtual_age._causes import CausesLikelihood
from reliafit.models.virtual_age._complete import CompletedFleet
from reliafit.models.virtual_age._objective import VirtualAgeObjective
from reliafit.models.virtual_age._particles import ParticleFilter, Settings, unseen_failures
from reliafit.models.virtual_age._steady_state import has_steady_state
from reliafit.models.virtual_age._unseen_derivatives import Moments, particle_derivatives
from reliafit.models.virtual_age._unseen_process import UnseenPastProcess
from reliafit.simulation.practice import lattice
from reliafit.simulation.spec import merge_events

_PILOT_FAILURES, _MOST_PILOT_FAILURES = 20, 200
_UNSEEN_REPAIR = "unseen repair"
_SAMPLED_SYSTEMS = 1000
_MOST_EVENTS = 2**21  # over all particles, for a second try with more of them
_SMALL_RHO, _NEARLY_NEW = 0.2, 0.95


class _Pass(NamedTuple):
    """One pass of the filters: the totals, and by system the score, gradient and mean frailty."""

    totals: NoisyDerivatives
    values: Floats
    gradients: Floats
    frailty: Floats


def pilot_objective(
    process: UnseenPastProcess, fleet: CompletedFleet, space: ParameterSpace
) -> VirtualAgeObjective:
    """Return the likelihood if the unseen failures had come evenly, at each system's own rate.

    It is quick, smooth and near enough to show where the highest maximum lies. The unseen failures
    are entered as a kind of PM that acts as a repair, so that they count for nothing else.
    """
    histories, structure = fleet.histories, process.structure
    exposure, n = histories.exposure, histories.n_failures
    gap = (exposure + exposure.sum() / n.sum()) / (n + 1)
    origin = np.maximum(histories.entry - _MOST_PILOT_FAILURES * gap, 0.0)
    if not histories.age_known:
        origin = histories.entry - _PILOT_FAILURES * gap * has_steady_state(structure)
    unseen = complement(None, origin, histories.entry)
    unseen = unseen if histories.unobserved is None else joined(unseen, histories.unobserved)
    steps = gap[unseen.system]
    system, time = lattice(unseen, unseen.stop - 0.5 * steps, steps)
    order, code = time_order(system, time), np.full(len(time), len(histories.pm_kinds), np.int32)
    repairs = Events(group_offsets(system, len(fleet)), time[order], code, 0 * code - 1)
    kinds = (*histories.pm_kinds, _UNSEEN_REPAIR)
    histories = histories.replace(merge_events(histories.events, repairs), pm_kinds=kinds)
    by_kind = {**structure.maintenance.by_kind, _UNSEEN_REPAIR: 0}
    process = copy.copy(process)
    process.structure = replace(
        structure, maintenance=replace(structure.maintenance, by_kind=by_kind)
    )
    whole = CompletedFleet(histories, fleet.X, fleet.columns, np.minimum(origin, fleet.origin))
    return VirtualAgeObjective(process, whole, space)


class UnseenPastObjective(VirtualAgeObjective):
    """A likelihood that particle filters estimate anew at each point, on fixed random numbers."""

    process: UnseenPastProcess
    fleet: CompletedFleet

    @cached_property
    def _settings(self) -> Settings:
        # Far more failures than the log's own rate suggests mean that a search has strayed.
        most = 500 + 20 * min(unseen_failures(self.fleet.histories).max(), 5e3)
        return self.process.settings()._replace(max_events=int(most))

    @cached_property
    def _twins(self) -> Ints:
        """How many systems share each one's random numbers, and so add up their errors."""
        keys = record_keys(self.fleet.histories)
        _, which, counts = np.unique(keys, return_inverse=True, return_counts=True)
        return np.asarray(counts[which])

    @cached_property
    def _whole(self) -> tuple[Ints, VirtualAgeObjective]:
        systems, fleet = self.process.whole_records(self.fleet)
        return systems, VirtualAgeObjective(self.process, fleet, self.space)

    def _process_at(self, x: Floats) -> UnseenPastProcess:
        return self.process.with_params(self.space.to_params(x)[0] | self.space.fixed)

    def _moments(self, particles: ParticleFilter, x: Floats) -> Moments:
        def likelihood_of(fleet: Fleet) -> CausesLikelihood:
            # The mean over unseen pasts smooths the corners of a hazard into curvature.
            return self.likelihood_by_cause(fleet).across_corners()

        return particle_derivatives(
            particles.run(), likelihood_of, x, self.space.free, self._variance
        )

    @np.errstate(all="ignore")  # The line search steps back from overflow.
    def _pass(self, x: Floats, n_particles: int) -> _Pass:
        n, process, x = len(self.fleet), self._process_at(x), np.array(x, float)
        values, variances, frailty, gradients = *np.zeros((3, n)), np.zeros((n, len(x)))
        hessian, concave, noise = np.zeros((3, len(x), len(x)))
        systems, whole = self._whole
        if len(systems):
            values[systems], gradients[systems] = whole.by_system(x)
            hessian += whole.expected_hessian(x)
            concave += hessian
            cumulative, counts = whole.system_sums(x)[1], whole.fleet.histories.n_failures
            frailty[systems] = posterior_mean(counts, cumulative, process.variance)
        settings = self._settings._replace(n_particles=n_particles)
        try:
            for systems, particles in process.filters(self.fleet, settings):
                found, twins = self._moments(particles, x), self._twins[systems]
                errors = found.influence * np.sqrt(np.repeat(twins, n_particles))[:, None]
                if particles.fleet.histories.unobserved is not None:
                    # Resampled particles share ancestors, so only a second run shows the error.
                    other = settings._replace(seed=settings.seed + 1)
                    again = self._moments(ParticleFilter(process, particles.fleet, other), x)
                    errors = 0.5 * (found.gradients - again.gradients) * np.sqrt(twins)[:, None]
                    found = Moments._make(0.5 * (a + b) for a, b in zip(found, again, strict=True))
                values[systems], variances[systems] = particles.log_likelihood, particles.variance
                gradients[systems], frailty[systems] = found.gradients, found.frailty
                hessian, concave = hessian + found.hessian, concave + found.complete_hessian
                noise += errors.T @ errors
        except SimulationError:
            values[:] = -math.inf
        slack = 0.01 + 3.0 * math.sqrt(variances @ self._twins)
        gradients[:, ~self.space.free] = 0.0
        totals = NoisyDerivatives(
            gradients.sum(axis=0), hessian, concave, noise, values.sum(), slack
        )
        return _Pass(totals, values, gradients, frailty)

    def derivatives(self, x: Floats) -> Derivatives:
        """Return the fleet's log-likelihood, with its derivatives."""
        totals = self._pass(x, self.process.n_particles).totals
        return Derivatives(totals.value, totals.gradient, totals.hessian)

    def by_system(self, x: Floats) -> tuple[Floats, Floats]:
        """Return each system's log-likelihood, and its gradient as a row."""
        return self._pass(x, self.process.n_particles)[1:3]

    def values(self, x: Floats) -> Floats:
        """Return each system's log-likelihood."""
        try:
            return np.asarray(
                self._process_at(x).score_with_variance(self.fleet, self._settings)[0]
            )
        except SimulationError:
            return np.full(len(self.fleet), -math.inf)

    def total(self, x: Floats) -> float:
        """Return the fleet's log-likelihood."""
        return float(self.values(x).sum())

    def cumulative(self, x: Floats) -> Floats:
        """Return the cumulative intensity that gives each system its posterior mean frailty."""
        variance, n = max(x[self._variance], 1e-9), self.fleet.histories.n_failures
        mean = self._process_at(x).mean_frailty(self.fleet)
        return np.maximum(((1.0 + variance * n) / mean - 1.0) / variance, 0.0)

    def importance_target(self) -> None:
        """Return nothing: the likelihood is too slow and too noisy to reweight draws by."""

    def _climb(
        self, x: Floats, root: Floats, n_particles: int, tolerance: float, max_iter: int
    ) -> tuple[Maximum, NoisyDerivatives]:
        def evaluate(point: Floats) -> NoisyDerivatives:
            found = self._pass(point, n_particles).totals
            penalty = penalize(root, point, found.gradient, found.hessian)
            return found._replace(
                value=found.value - penalty, concave=found.concave - root.T @ root
            )

        return maximize_noisy(evaluate, x, self.space.free, self.space.box, tolerance, max_iter)[:2]

    def _start(self, near: Floats | None) -> tuple[Floats, Floats | None]:
        """Return the pilot's maximum, and the strengths of its penalties."""
        space, pilot = self.space, self.pilot()
        fits = [pilot._maximum(near)]
        rhos = [str(space.names[i]) for i in self._rhos if str(space.names[i]).startswith("repair")]
        if not self.fleet.histories.age_known and any(fits[0].params[n] < _SMALL_RHO for n in rhos):
            # With weak repairs, the pilot's few unseen failures are far from a steady state.
            for rho in (0.3, 1.0):
                held = space.with_fixed(dict.fromkeys(rhos, rho))
                other = VirtualAgeObjective(pilot.process, pilot.fleet, held)
                other.strengths = fits[0].strengths
                fits.append(other._maximum(None))
        starts = np.array(
            [np.where(space.free, space.to_vector(f.params), space.start) for f in fits]
        )
        lowest = np.minimum(space.box.lower[self._rhos], 0.0) + 0.02
        starts[:, self._rhos] = np.clip(starts[:, self._rhos], lowest, 1.0)
        with np.errstate(all="ignore"):
            best = np.nan_to_num(self.totals(starts), nan=-np.inf).argmax() if len(fits) > 1 else 0
        return starts[best], fits[0].strengths

    def _maximum(self, near: Floats | None) -> Estimate:
        estimate, space = self._climb_from(near), self.space
        names = [str(space.names[i]) for i in self._rhos]
        if estimate.converged or not (
            high := [n for n in names if estimate.params[n] > _NEARLY_NEW]
        ):
            return estimate
        # A hazard that is infinite at age 0 gives the likelihood a cusp at rho = 1.
        held = type(self)(self.process, self.fleet, space.with_fixed(dict.fromkeys(high, 1.0)))
        held.strengths = estimate.strengths
        other = held._maximum(None)
        if other.maximum < estimate.maximum - 2.0 * estimate.attributes["log_likelihood_error_"]:
            return estimate
        return replace(
            other, on_bound=other.on_bound + high, undetermined=other.undetermined + high
        )

    def _climb_from(self, near: Floats | None) -> Estimate:
        """Climb from a pilot fit, first on few particles and few systems."""
        space, strengths, size = self.space, self.strengths, self.process.n_particles
        if near is None or (space.penalties() and strengths is None):
            near, strengths = self._start(near)
        root = penalty_root(space, np.empty(0) if strengths is None else strengths)
        stride = max(min(len(self.fleet), self.fleet.total_failures // 4) // _SAMPLED_SYSTEMS, 1)
        sample = self if stride == 1 else type(self)(self.process, self.fleet[::stride], space)
        rough = sample._climb(near, root, max(size // 4, min(size, 16)), 1.0, 20)[0]
        start, n_events = rough.x, 25 * len(self.fleet) + len(self.fleet.histories.events.time)
        while True:
            found, last = self._climb(start, root, size, 0.1, 6)
            # In a small fleet, noise can swamp the curvature along a weakly identified direction.
            size *= 4
            steady = found.converged and not space.estimate(found).undetermined
            steady |= (
                not found.converged and found.n_iter == 1
            )  # Noise does not stop a search dead.
            if steady or size * n_events > _MOST_EVENTS or size > 4 * self.process.n_particles:
                break
            start = start if found.converged else found.x
        scores, variances = self._process_at(found.x).score_with_variance(
            self.fleet, self.process.settings()
        )
        found = found._replace(
            value=float(scores.sum() - 0.5 * np.sum((root @ found.x) ** 2)),
            n_iter=rough.n_iter + found.n_iter,
        )
        estimate = space.estimate(found, last.noise, "n_particles")
        estimate = (
            estimate if strengths is None else with_penalty(estimate, space, found, strengths)
        )
        estimate.unimodal = found.converged
        # The log of a mean is too low by half of its variance.
        error = math.hypot(math.sqrt(variances @ self._twins), 0.5 * variances.sum())
        estimate.attributes["log_likelihood_error_"] = error
        return estimate

    def pilot(self) -> VirtualAgeObjective:
        """Return a quick and smooth stand-in for this likelihood."""
        pilot = pilot_objective(self.process, self.fleet, self.space)
        pilot.strengths = self.strengths
        return pilot

    def _like(self, process: Any, space: ParameterSpace) -> VirtualAgeObjective:
        if process.leaves_no_mark():
            return VirtualAgeObjective(process, replace(self.fleet, lacks_failures=False), space)
        return UnseenPastObjective(process, self.fleet, space)
