"""A particle filter over the failures that happened before entry and in gaps.

Each particle is a whole record: simulated where nobody watched, and copied from the log where
somebody did. Its weight is the density of the failures seen, given its own past, with any frailty
integrated out. Particles are resampled between windows once their weights have grown uneven.

Under a frailty, most particles draw it for the past as if they knew the first window's record.
The rest draw it from its prior, so that no importance weight can exceed 4.

A system's random numbers follow from its own record, so its result depends on no other system.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from reliafit._arrays import Floats, Ints, counts_of, frozen, offsets_from_counts, take_groups
from reliafit._hashing import uniforms
from reliafit._jit import lean_kernel
from reliafit.base._process import Intensity
from reliafit.data import Events, Histories
from reliafit.data._fleet import Ages, record_keys
from reliafit.data._spans import search_within
from reliafit.inference.gamma_frailty import log_marginal, posterior_mean
from reliafit.models.virtual_age._complete import CompletedFleet
from reliafit.models.virtual_age._process import VirtualAgeProcess
from reliafit.models.virtual_age._steady_state import burn_in

_FROM_PRIOR = 4  # one particle in so many
_PILOT_PARTICLES = 8
_EVENTS_AT_ONCE = 2**19
_TYPICAL_BURN_IN = 20  # failures
_GOLDEN_RATIO = 0.5 * (math.sqrt(5.0) - 1.0)


class Settings(NamedTuple):
    """The particles for each system, the seed, and the most failures in one unseen stretch."""

    n_particles: int
    seed: int
    max_events: int


class Window(NamedTuple):
    """One window of each system, with a column for each particle.

    `before` has the log weights at its start, and `n_before` and `s_before` the failures and the
    cumulative intensity until then. `failures` are those seen in it. For each of these there is a
    row of `log_intensities`, summed from the window's start, and one of `cumulative`.
    """

    start: Floats
    stop: Floats
    failures: Ages
    before: Floats
    n_before: Ints
    s_before: Floats
    log_intensities: Floats
    cumulative: Floats
    s_after: Floats


def unseen_failures(histories: Histories) -> Floats:
    """Return a rough number of each system's unseen failures, at the rate of those seen."""
    exposure, n = histories.exposure, histories.n_failures
    if not exposure.any():
        return np.zeros(len(n))
    mean_gap = exposure.sum() / max(n.sum(), 1)
    return np.asarray(
        (histories.end - histories.windows.totals()) * (n + 1) / (exposure + mean_gap)
    )


def batches(histories: Histories, systems: Ints, n_particles: int) -> list[Ints]:
    """Split the systems, in their order, so that the particles of each part stay small."""
    sizes = counts_of(histories.events.offsets) + counts_of(histories.paths.offsets)
    sizes = sizes + np.minimum(unseen_failures(histories), 1e3) + _TYPICAL_BURN_IN
    part = (np.cumsum(sizes[systems]) * n_particles // _EVENTS_AT_ONCE).astype(np.int64)
    return np.split(systems, np.flatnonzero(np.diff(part)) + 1) if len(systems) else []


def normalized(log_weights: Floats) -> tuple[Floats, Floats]:
    """Return the rows as weights that sum to 1, and the log of their sums."""
    log_weights = np.where(np.isnan(log_weights), -np.inf, log_weights)
    highest = log_weights.max(axis=1, keepdims=True)
    with np.errstate(invalid="ignore"):
        weights = np.exp(np.where(log_weights == highest, 0.0, log_weights - highest))
    total = weights.sum(axis=1, keepdims=True)
    return weights / total, (highest + np.log(total))[:, 0]


def resampled(weights: Floats, n: int, offset: Floats) -> Ints:
    """Return n particles of each row by systematic resampling, numbered over all the rows."""
    rows, width = np.arange(len(weights))[:, None], weights.shape[1]
    reached = np.minimum(weights.cumsum(axis=1), 1.0) + rows
    found = reached.ravel().searchsorted((np.arange(n) + offset[:, None]) / n + rows)
    return np.clip(found, rows * width, (rows + 1) * width - 1)


@lean_kernel
def _copy_rows(
    source: tuple[Any, ...], first: Ints, last: Ints, to: Ints, out: tuple[Any, ...]
) -> None:
    for group in range(len(first)):
        for row in range(first[group], last[group]):
            at = to[group] + row - first[group]
            out[0][at], out[1][at], out[2][at] = source[0][row], source[1][row], source[2][row]


def _concatenated(*parts: tuple[Events, Ints, Ints]) -> Events:
    """Return groups that are made of the rows ``first:last`` of each part in turn."""
    offsets = offsets_from_counts(sum(last - first for _, first, last in parts))
    out = np.empty(offsets[-1]), np.empty(offsets[-1], np.int32), np.empty(offsets[-1], np.int32)
    to = offsets[:-1]
    for events, first, last in parts:
        source = tuple(frozen(column, column.dtype) for column in events[1:4])
        first, last, to = (frozen(each, np.int64) for each in (first, last, to))
        _copy_rows(source, first, last, to, out)
        to = to + last - first
    for column in out:
        column.setflags(write=False)
    return Events(offsets, *out)


def _whole(events: Events, groups: Any = slice(None)) -> tuple[Events, Ints, Ints]:
    return events, events.offsets[:-1][groups], events.offsets[1:][groups]


class ParticleFilter:
    """The filter for some systems. Its results are complete once `windows` has been run through.

    Attributes
    ----------
    particles : CompletedFleet
        Each system's particles in turn, up to the end of the latest window.
    weights : ndarray of shape (n_systems, n_particles)
        Their weights there.
    log_likelihood, variance : ndarray
        Each system's score so far, and its Monte Carlo variance.
    later, proposal : ndarray
        The count and the cumulative intensity by which frailties were drawn for the past; and the
        weights under which the particles' pasts are a sample given those two alone.
    """

    particles: CompletedFleet

    def __init__(
        self, process: VirtualAgeProcess, fleet: CompletedFleet, settings: Settings
    ) -> None:
        self.process, self.fleet, self.settings = process, fleet, settings
        n, size = len(fleet), settings.n_particles
        self.shape, self.system = (n, size), np.repeat(np.arange(n), size)
        self.keys = record_keys(fleet.histories)
        self.log_likelihood, self.variance, self.later = np.zeros(n), np.zeros(n), np.zeros((n, 2))
        self.weights = self.proposal = np.full(self.shape, 1.0 / size)
        if process.variance and size > _PILOT_PARTICLES:
            pilot = ParticleFilter(process, fleet, settings._replace(n_particles=_PILOT_PARTICLES))
            window = next(pilot.windows())
            seen = np.nan_to_num(window.s_after - window.s_before, posinf=0.0)
            self.later[:, 0] = counts_of(window.failures.offsets)
            self.later[:, 1] = np.sum(pilot.weights * seen, axis=1)

    def run(self) -> "ParticleFilter":
        """Pass through all the windows."""
        for _ in self.windows():
            pass
        return self

    def windows(self) -> Iterator[Window]:
        """Yield each window in turn. A system that has no more gets one of no length."""
        histories, system = self.fleet.histories, self.system
        events, spans, every = histories.events, histories.windows, np.arange(len(histories))
        n_windows, done = counts_of(spans.offsets), self._start()
        for j in range(n_windows.max()):
            row = spans.offsets[:-1] + np.minimum(j, n_windows - 1)
            start, stop = np.where(j < n_windows, spans.start[row], histories.end), spans.stop[row]
            if j:
                self._resample(j, j < n_windows)
            first, last = (
                search_within(events.offsets, events.time, every, time, side)
                for time, side in ((start, "left"), (stop, "right"))
            )
            first = np.maximum(first, done.reshape(self.shape).max(axis=1))
            unseen, lost = self._simulate(j, start, done, first[system])
            past = self.particles.histories
            so_far = _concatenated(
                _whole(past.events), _whole(unseen), (events, first[system], last[system])
            )
            self.particles = replace(
                self.particles, histories=past.replace(so_far, end=stop[system])
            )
            seen = _concatenated((events, first, last))
            failures = Ages(
                offsets_from_counts(Histories(seen, end=stop).n_failures),
                seen.time[seen.is_failure],
            )
            done = last[system]
            yield self._weigh(j, start, stop, failures, lost)

    def _start(self) -> Ints:
        """Make the particles as they stand where simulation starts; return each one's next row."""
        fleet, histories, system = self.fleet, self.fleet.histories, self.system
        process, paths, events = self.process, histories.paths, histories.events
        log_risk = process.log_risk(fleet)
        if paths.names:
            log_risk = (
                log_risk + fleet.path_log_risk(process.params, process.centre)[paths.offsets[:-1]]
            )
        # A system of low frailty is slow to forget, so the burn-in allows for half of the mean.
        count, exposure = self.later.T
        frailty = (
            0.5 * posterior_mean(count, exposure, process.variance) if process.variance else 1.0
        )
        burn = burn_in(
            process.structure, process.params, frailty * np.exp(log_risk), histories.age_known
        )
        used = (
            histories.entry > burn.least_age if histories.age_known else np.isfinite(burn.least_age)
        )
        # Starts that are spread over two gaps put even regular failures out of step.
        k = np.arange(self.shape[1]) + uniforms(self.keys + self.settings.seed)[:, None]
        spread = (k / self.shape[1] + k * _GOLDEN_RATIO % 1.0).ravel()
        opened = (histories.entry - burn.length)[system] - spread * burn.gap[system]
        opened = np.where(used[system], opened, 0.0)
        origin = opened - burn.age[system]
        origin = np.where(used[system] & np.isfinite(origin), origin, fleet.origin[system])
        first = search_within(events.offsets, events.time, system, origin, "left")
        last = search_within(events.offsets, events.time, system, opened, "left")
        none = _concatenated((events, *(events.offsets[:-1],) * 2))
        causes = tuple(dict.fromkeys([*histories.causes, *process.causes]))
        blank = dict.fromkeys(["attributes", "unobserved", "periods"])
        template = histories.replace(none, failure_stopped=False, causes=causes, **blank)[system]
        start = template.replace(_concatenated((events, first, last)), entry=opened, end=opened)
        self.particles = CompletedFleet(start, fleet.X[system], fleet.columns, origin)
        return last

    def _simulate(self, j: int, until: Floats, first: Ints, last: Ints) -> tuple[Events, list[int]]:
        """Return the events of an unseen stretch, given the rows of its PM; and who exploded."""
        (_, size), settings, past = self.shape, self.settings, self.particles
        if j == 0 and self.later.any():
            informed = np.arange(len(past)) % size % _FROM_PRIOR > 0
            past = replace(past, later=self.later[self.system] * informed[:, None])
        spec = self.process.spec(past, [], until[self.system], max_events=settings.max_events)
        pm = _concatenated((self.fleet.histories.events, first, last))
        listed = {"offsets": pm.offsets, "time": frozen(pm.time), "kind": frozen(pm.kind, np.int32)}
        paths = (self.keys[:, None] >> 16 & 2**46 - 1) + np.arange(size)
        spec = replace(spec, exploded=[]).changed(
            schedule=spec.request.schedule._replace(**listed),
            seed=(settings.seed + j * 2**32) % 2**63,
            shared=True,
            first_path=frozen(paths.ravel(), np.int64),
        )
        return self.process.simulate(spec), [number for number, _ in spec.exploded or ()]

    def at(self, ages: Ages, after: bool = False) -> Intensity:
        """Evaluate the particles at a frailty of 1, with a row for each age."""
        offsets, rows = take_groups(ages.offsets, self.system)
        found = self.process.conditional(
            self.particles, Ages(offsets, frozen(ages.time[rows])), after
        )
        system = ages.system
        cells = offsets[:-1].reshape(self.shape)[system]
        cells += (np.arange(len(system)) - ages.offsets[system])[:, None]
        state = {name: values[cells] for name, values in found.state.items()}
        return Intensity(found.compensator[cells], found.log_intensity[cells], state)

    @np.errstate(divide="ignore", invalid="ignore")
    def _weigh(
        self, j: int, start: Floats, stop: Floats, failures: Ages, lost: list[int]
    ) -> Window:
        n, variance, every = (
            counts_of(failures.offsets),
            self.process.variance,
            np.arange(len(start)),
        )
        heads, tails = failures.offsets[:-1] + 2 * every, failures.offsets[1:] + 2 * every + 1
        times = np.insert(failures.followed_by(stop).time, heads - every, start)
        found = self.at(Ages(frozen(np.append(heads, len(times)), np.int64), times))
        inner = np.delete(np.arange(len(times)), np.append(heads, tails))
        s_before, s_after = found.compensator[heads], found.compensator[tails]
        n_before = self.particles.histories.n_failures.reshape(self.shape) - n[:, None]
        before = expected = np.log(self.weights)
        if j == 0 and self.later.any():
            more, longer = self.later[:, :1].astype(np.int64), self.later[:, 1:]
            ratio = log_marginal(n_before + more, s_before + longer, variance)
            ratio -= log_marginal(more, longer, variance) + log_marginal(
                n_before, s_before, variance
            )
            share = math.ceil(self.shape[1] / _FROM_PRIOR) / self.shape[1]
            before = -np.logaddexp(math.log(share), math.log1p(-share) + ratio)
            expected = before + ratio
        base, total = normalized(expected)
        self.proposal = base if j == 0 else self.proposal
        before = before - total[:, None]
        before.ravel()[lost] = -np.inf
        terms = found.log_intensity
        terms[heads] = terms[tails] = 0.0
        seen = np.add.reduceat(terms, heads) + log_marginal(
            n_before + n[:, None], s_after, variance
        )
        self.weights, total = normalized(before + seen - log_marginal(n_before, s_before, variance))
        self.log_likelihood += total
        self.variance += np.sum((self.weights - base) ** 2, axis=1)
        own = terms[inner], found.compensator[inner]
        return Window(start, stop, failures, before, n_before, s_before, *own, s_after)

    def _resample(self, j: int, active: Any) -> None:
        size = self.shape[1]
        uneven = active & (np.sum(self.weights**2, axis=1) > 2.0 / size)
        if not uneven.any():
            return
        chosen = resampled(self.weights, size, uniforms(self.keys + j))
        own = np.arange(len(self.system)).reshape(self.shape)
        self.particles = self.particles[np.where(uneven[:, None], chosen, own).ravel()]
        self.weights = np.where(uneven[:, None], 1.0 / size, self.weights)
