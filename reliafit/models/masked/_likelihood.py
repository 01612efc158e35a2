"""The likelihood of a fleet: exact where that is affordable, by Monte Carlo elsewhere."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from reliafit._arrays import (
    Codes,
    Flags,
    Floats,
    Ints,
    frozen,
    keep_rows,
    offsets_from_counts,
    owners,
)
from reliafit.baselines.hazard import Hazard
from reliafit.data._fleet import Ages
from reliafit.models.masked._complete import Lives, n_terms, summarize_draws
from reliafit.models.masked._exact import smooth_systems
from reliafit.models.masked._filter import Filtered, filter_systems
from reliafit.models.masked._lattice import NO_LATTICE, Lattice, lattice_for, most_exact_failures
from reliafit.models.masked._samplers import sample_system
from reliafit.models.masked._sockets import Sockets

_DRAW_BUDGET = 2**23  # This bounds draws x failures, for one system.
_BATCHES = 10
_NO_DRAWS = np.empty((0, 0), np.int32)


@dataclass
class Moments:
    """By system: the mean complete-data terms, and the variances of their gradient and its mean."""

    terms: Floats
    variance: Floats
    noise: Floats
    lives: list[Floats] = field(default_factory=list)

    def as_lives(self) -> Lives:
        """Join the lives of all systems."""
        offsets = offsets_from_counts([len(part) for part in self.lives])
        life, weight, failed = map(frozen, np.concatenate(self.lives).T)
        return Lives(offsets, life, weight, failed)


@dataclass(frozen=True)
class Likelihood:
    """A fleet, and the effort to spend on it."""

    sockets: Sockets
    max_states: int
    n_particles: int
    seed: int

    def __len__(self) -> int:
        return len(self.sockets.end)

    @cached_property
    def n_failures(self) -> Ints:
        """The number of failures of each system."""
        return np.diff(self.sockets.offsets) - 1

    @cached_property
    def on_lattice(self) -> Flags:
        """Which systems the exact pass can afford."""
        counts, source = np.unique(self.sockets.n_sockets, return_inverse=True)
        longest = np.array([most_exact_failures(int(m), self.max_states) for m in counts])
        return self.n_failures <= longest[source]

    @cached_property
    def exact(self) -> Flags:
        """Which systems have no Monte Carlo error: with one socket, nothing is hidden."""
        return self.on_lattice | (self.sockets.n_sockets == 1)

    def _lattices(self) -> Iterator[tuple[Ints, Lattice]]:
        """Yield the systems that share a lattice; sockets beyond the failures change nothing."""
        systems = np.flatnonzero(self.on_lattice)
        widths = np.minimum(
            self.sockets.n_sockets[systems], self.n_failures[systems].max(initial=0) + 1
        )
        for width in np.unique(widths).tolist():
            group = systems[widths == width]
            yield frozen(group, np.int64), lattice_for(width, int(self.n_failures[group].max()))

    @cached_property
    def groups(self) -> list[tuple[Ints, Lattice]]:
        """The systems on each lattice."""
        return list(self._lattices())

    def truncated(self, n_failures: int) -> Self:
        """Return the likelihood of each record's first failures, all on the lattice."""
        sockets = self.sockets
        system = owners(sockets.offsets)
        keep = np.arange(len(system)) - sockets.offsets[system] <= n_failures
        offsets, start = keep_rows(sockets.offsets, keep), frozen(sockets.start[keep])
        end = np.where(self.n_failures > n_failures, start[offsets[1:] - 1], sockets.end)
        cut = Sockets(offsets, start, frozen(end), sockets.n_sockets)
        return replace(self, sockets=cut, max_states=2**n_failures)

    def filter(
        self,
        hazard: Hazard,
        log_risk: Floats,
        ages: Ages | None = None,
        after: bool = False,
        n_drawn: int = 0,
    ) -> Filtered:
        """Run the forward pass on every system."""
        n = len(self)
        ages = Ages.from_matrix(np.empty((n, 0))) if ages is None else ages
        drawn = np.zeros((n, n_drawn, self.width), np.int32)
        out = Filtered(np.empty(n), np.empty(n), np.empty((len(ages.time), 4)), drawn)
        others = frozen(np.flatnonzero(~self.on_lattice), np.int64)
        for systems, lattice in [*self.groups, (others, NO_LATTICE)]:
            particles = self.n_particles, self.seed
            filter_systems(
                self.sockets, systems, lattice, hazard, log_risk, particles, ages, after, out
            )
        return out

    @property
    def width(self) -> int:
        """The most components of one system that can have been replaced."""
        return int(np.minimum(self.sockets.n_sockets, self.n_failures).max(initial=1))

    def smooth(self, hazard: Hazard, log_risk: Floats) -> tuple[Floats, Floats]:
        """Return the terms and probabilities of `smooth_systems`; 0 off the lattice."""
        terms, first = np.zeros((len(self), n_terms(hazard))), np.zeros(len(self.sockets.start))
        for systems, lattice in self.groups:
            smooth_systems(
                self.sockets, systems, lattice, hazard, log_risk, terms, first, 0, _NO_DRAWS
            )
        return terms, first

    def draws(
        self,
        hazard: Hazard,
        log_risk: Floats,
        systems: Flags,
        n_draws: int,
        sequential: bool = False,
    ) -> Iterator[tuple[int, Codes]]:
        """Yield draws of each chosen system's slots: exact ones where possible."""
        lattices = {int(i): lattice for group, lattice in self.groups for i in group}
        unused = np.zeros((len(self), n_terms(hazard))), np.zeros(len(self.sockets.start))
        for i in np.flatnonzero(systems).tolist():
            r, m = int(self.n_failures[i]), int(self.sockets.n_sockets[i])
            n = (
                1
                if r < 2 or m == 1
                else max(min(n_draws, _DRAW_BUDGET // r) // _BATCHES, 4) * _BATCHES
            )
            draws = np.zeros((n, r + min(m, r)), np.int32)
            if i in lattices and not sequential:
                one = frozen([i], np.int64)
                smooth_systems(
                    self.sockets, one, lattices[i], hazard, log_risk, *unused, self.seed, draws
                )
            else:
                sample_system(self.sockets, i, hazard, log_risk[i], sequential, self.seed, draws)
            yield i, draws

    def moments(
        self,
        hazard: Hazard,
        log_risk: Floats,
        draws: Iterator[tuple[int, Codes]],
        keep_lives: bool = False,
    ) -> Moments:
        """Average the complete-data log-likelihood and its derivatives over draws."""
        n = 1 + hazard.n_coordinates
        found = Moments(np.zeros((len(self), n_terms(hazard))), *np.zeros((2, len(self), n, n)))
        for i, slots in draws:
            scores = np.zeros((len(slots), n))
            lives = np.empty((slots.shape[1] * min(len(slots), self.n_failures[i] + 1) + 1, 3))
            n_lives = summarize_draws(
                self.sockets, i, hazard, log_risk[i], slots, found.terms[i], scores, lives
            )
            if keep_lives:
                found.lives.append(lives[:n_lives].copy())
            if len(scores) > 1:
                scores -= scores.mean(axis=0)
                batches = scores.reshape(_BATCHES, -1, n).mean(axis=1)
                found.noise[i] = batches.T @ batches / (_BATCHES * (_BATCHES - 1))
                # A chain's own spread falls short of the variance by that of its mean.
                found.variance[i] = scores.T @ scores / len(scores) + found.noise[i]
        return found

    def first_failure_probabilities(self, hazard: Hazard, log_risk: Floats, n_draws: int) -> Floats:
        """Return the probability that each failure was the first in its socket."""
        first, offsets = self.smooth(hazard, log_risk)[1], self.sockets.offsets
        for i, slots in self.draws(hazard, log_risk, ~self.on_lattice, n_draws):
            first[offsets[i] + 1 : offsets[i + 1]] = (slots[:, : self.n_failures[i]] == 0).mean(
                axis=0
            )
        return np.delete(first, offsets[:-1])
