"""A virtual age model that integrates over what happened while nobody watched."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from reliafit._arrays import (
    Flags,
    Floats,
    Ints,
    counts_of,
    frozen,
    offsets_from_counts,
    take_groups,
)
from reliafit._hashing import uniforms
from reliafit._parameter import Params
from reliafit.base._checks import warn_of_unknown_ages
from reliafit.base._process import Intensity
from reliafit.data import Events, Histories
from reliafit.data._fleet import Ages, Fleet
from reliafit.data._spans import locate
from reliafit.models.virtual_age._ages import ALL, STEADY
from reliafit.models.virtual_age._complete import CompletedFleet, lacks_failures
from reliafit.models.virtual_age._filtered import filtered_intensity
from reliafit.models.virtual_age._particles import ParticleFilter, Settings, batches, resampled
from reliafit.models.virtual_age._process import VirtualAgeProcess
from reliafit.models.virtual_age._steady_state import has_steady_state
from reliafit.models.virtual_age._structure import Structure
from reliafit.simulation.practice import LazyPractice, fleet_practice, with_unseen_pm
from reliafit.simulation.spec import MAX_EVENTS, SimulationSpec
from reliafit.terms import SinceFailure, SincePM

_LEAST_PARTICLES = 32  # A simulation needs few, since each one draws its own.


def has_unseen_time(histories: Histories) -> bool:
    """Tell whether any system ran while nobody watched."""
    late = bool(np.count_nonzero(histories.entry))
    return late or not histories.age_known or histories.unobserved is not None


class UnseenPastProcess(VirtualAgeProcess):
    """Does as `VirtualAgeProcess`, given only the failures that were seen.

    `practice` is that of the training data, if there were any.
    """

    def __init__(
        self, model: Any, params: Params, structure: Structure, practice: LazyPractice | None
    ) -> None:
        super().__init__(model, params, structure)
        self.practice, self.n_particles = practice, int(model.n_particles)

    def settings(self) -> Settings:
        """Return the settings of a filter."""
        return Settings(self.n_particles, self.seed, MAX_EVENTS)

    def _warn_of_the_unseen(self, histories: Histories, pm_acts: bool) -> None:
        if histories.age_known:
            return
        renews = all(e.memory == ALL and e.growth == STEADY for e in self.maintenance.effects)
        settles = has_steady_state(self.structure) or (renews and self.leaves_no_mark())
        if not settles and (pm_acts or not self.leaves_no_mark()):
            warn_of_unknown_ages(histories)

    def with_unseen_pm(self, histories: Histories) -> Histories:
        acts = any(
            effect.rho != 0.0 or effect.growth != STEADY for effect in self.maintenance.effects[1:]
        )
        acts = (acts and not self._constant_hazard) or self._has_term(SincePM)
        effects = self.maintenance.effects
        settles = all(e.memory == ALL and e.growth == STEADY for e in effects[1:])
        settles &= has_steady_state(self.structure) or self._failures_leave_no_mark()
        if not (acts and has_unseen_time(histories) and (histories.age_known or settles)):
            return histories
        practice = fleet_practice(histories) if self.practice is None else self.practice.by_kind
        return with_unseen_pm(histories, practice)

    def leaves_no_mark(self) -> bool:
        """Tell whether failures leave the intensity as it is, at the values that `params` has."""
        effects, flat = self.maintenance.effects, self.baseline.flat
        if self._failures_leave_no_mark():
            return True
        if self._has_term(SinceFailure) or self.maintenance.reduces_intensity or flat is None:
            return False
        steady = all(effect.growth == STEADY for effect in effects)
        return steady and all(flat.items() <= own.items() for own in self._by_cause())

    def completed(self, fleet: Fleet) -> Fleet:
        if isinstance(fleet, CompletedFleet) or not has_unseen_time(fleet.histories):
            return fleet
        histories = self.with_unseen_pm(fleet.histories)
        events, origin, marked = histories.events, np.zeros(len(fleet)), not self.leaves_no_mark()
        some = counts_of(events.offsets) > 0
        origin[some] = np.minimum(events.time[events.offsets[:-1][some]], 0.0)
        if marked and (down := histories.downtime) is not None and histories.unobserved is not None:
            windows = histories.windows  # What happens after a window has closed is not known.
            closes = windows.stop[locate(windows, down.system, down.start)]
            inner = closes < histories.end[down.system]
            stop = np.where(inner, np.minimum(down.stop, closes), down.stop)
            histories = histories.replace(downtime=down._replace(stop=stop))
        lacking = marked and bool(self.lacks_failures(histories).any())
        return CompletedFleet(histories, fleet.X, fleet.columns, origin, lacking)

    def lacks_failures(self, histories: Histories) -> Flags:
        """Flag the systems that have a stretch in which to simulate."""
        before = histories.entry > 0
        before |= not histories.age_known and has_steady_state(self.structure)
        return before | (counts_of(histories.windows.offsets) > 1)

    def filters(
        self, fleet: CompletedFleet, settings: Settings
    ) -> Iterator[tuple[Ints, ParticleFilter]]:
        """Yield filters that have not been run, for the systems that need one."""
        histories = fleet.histories
        group = np.ceil(np.log2(counts_of(histories.windows.offsets)))
        group[~self.lacks_failures(histories)] = np.nan
        for number in np.unique(group[np.isfinite(group)]):
            for systems in batches(
                histories, np.flatnonzero(group == number), settings.n_particles
            ):
                yield systems, ParticleFilter(self, fleet[systems], settings)

    def whole_records(self, fleet: CompletedFleet) -> tuple[Ints, CompletedFleet]:
        """Return the systems that need no filter, and their positions."""
        systems = np.flatnonzero(~self.lacks_failures(fleet.histories))
        return systems, replace(fleet[systems], lacks_failures=False)

    def score_with_variance(self, fleet: CompletedFleet, settings: Settings) -> Floats:
        """Return a row of the systems' scores, and one of their Monte Carlo variances."""
        out, (systems, whole) = np.zeros((2, len(fleet))), self.whole_records(fleet)
        if len(systems):
            out[0, systems] = super().log_likelihood(whole)
        for systems, particles in self.filters(fleet, settings):
            out[:, systems] = particles.run().log_likelihood, particles.variance
        return out

    def log_likelihood(self, fleet: Fleet) -> Floats:
        if lacks_failures(fleet := self.completed(fleet)):
            return np.asarray(self.score_with_variance(fleet, self.settings())[0])
        return super().log_likelihood(fleet)

    def intensity(self, fleet: Fleet, ages: Ages, after: bool = False) -> Intensity:
        if not lacks_failures(fleet := self.completed(fleet)):
            return super().intensity(fleet, ages, after)
        out = np.empty((3 + len(self.state_names), len(ages.time)))

        def own(systems: Ints) -> Ages:
            offsets, rows = take_groups(ages.offsets, systems)
            return Ages(offsets, frozen(ages.time[rows]))

        def put(systems: Ints, found: Intensity) -> None:
            states = (found.state[name] for name in self.state_names)
            rows = take_groups(ages.offsets, systems)[1]
            out[:, rows] = found.compensator, found.log_intensity, found.increments, *states

        systems, whole = self.whole_records(fleet)
        if len(systems):
            put(systems, super().intensity(whole, own(systems), after))
        for systems, particles in self.filters(fleet, self.settings()):
            put(systems, filtered_intensity(particles, own(systems), after))
        return Intensity(out[0], out[1], dict(zip(self.state_names, out[3:], strict=True)), out[2])

    def conditional(self, fleet: Fleet, ages: Ages, after: bool = False) -> Intensity:
        if not lacks_failures(fleet := self.completed(fleet)):
            return super().conditional(fleet, ages, after)
        found = self.with_params({"frailty_variance": 0.0}).intensity(fleet, ages, after)
        found.state.pop("frailty", None)
        return found

    def mean_frailty(self, fleet: Fleet) -> Floats:
        if self.variance and lacks_failures(fleet := self.completed(fleet)):
            return self.present_state(fleet).state["frailty"]
        return super().mean_frailty(fleet)

    def cumulative_intensity(self, spec: SimulationSpec, ages: Floats) -> Floats:
        # The unseen PM follows from the record alone, and not from the PM that is planned.
        return super().cumulative_intensity(self._from_completed(spec), ages)

    def _from_completed(self, spec: SimulationSpec) -> SimulationSpec:
        past = self.completed(spec.past)
        return spec if past is spec.past else replace(spec, past=past)

    def most_at_once(self, past: Fleet) -> int:
        if self.leaves_no_mark() or not has_unseen_time(past.histories):
            return len(past)
        return max(2**15 * len(past) // (32 * len(past) + len(past.histories.events.time)), 1)

    def drawn_pasts(self, past: Fleet, seed: int) -> list[Fleet]:
        if not lacks_failures(past := self.completed(past)):
            return [past]
        size = min(self.n_particles, _LEAST_PARTICLES)
        particles = ParticleFilter(self, past, Settings(size, seed % 2**63, MAX_EVENTS)).run()
        chosen = resampled(particles.weights, size, uniforms(particles.keys + seed % 2**63))
        # Particles are in the order of their starts, which the systems must not have in common.
        return [
            particles.particles[each]
            for each in np.random.default_rng(seed).permuted(chosen, axis=1).T
        ]

    def simulate(self, spec: SimulationSpec) -> Events:
        spec = self._from_completed(spec)
        if not lacks_failures(past := spec.past):
            return super().simulate(spec)
        n_paths, histories = spec.request.n_paths, past.histories
        n_starts = next(
            k for k in range(min(n_paths, self.n_particles), n_paths + 1) if not n_paths % k
        )
        size = min(max(n_starts, _LEAST_PARTICLES), self.n_particles)
        settings = Settings(
            size if histories.exposure.any() else n_starts, spec.request.seed, MAX_EVENTS
        )
        parts, latent = [], []
        for systems in batches(histories, np.arange(len(past)), max(size, n_starts)):
            particles = ParticleFilter(self, past[systems], settings).run()
            chosen = resampled(
                particles.weights, n_starts, uniforms(particles.keys + settings.seed)
            )
            own = spec.of_particles(particles.particles[chosen.ravel()], systems, n_starts)
            parts.append(super().simulate(own))
            latent.append(own.latent or {})
            if spec.exploded is not None:
                spec.exploded.extend(
                    (k + systems[0] * n_paths, age) for k, age in own.exploded or ()
                )
        if spec.latent is not None:
            spec.latent.update({k: np.concatenate([each[k] for each in latent]) for k in latent[0]})
        offsets = offsets_from_counts(np.concatenate([counts_of(part.offsets) for part in parts]))
        return Events(offsets, *(np.concatenate([part[k] for part in parts]) for k in (1, 2, 3)))
