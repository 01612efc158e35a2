"""Futures of a fleet from several models, each with its adjustment."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from reliafit._arrays import Floats
from reliafit._parallel import Parallel, delayed
from reliafit._progress import progress_bar
from reliafit.base._causes import OTHER
from reliafit.data import Histories
from reliafit.data._fleet import Fleet
from reliafit.exceptions import SimulationError
from reliafit.planning._adjustment import Adjustment
from reliafit.planning._cutoffs import failure_times, shared_clock
from reliafit.planning._futures import N_STEPS, PATHS_PER_DRAW, Counts, Futures
from reliafit.planning._outcome import Simulated, bounds
from reliafit.policies import Plan
from reliafit.simulation.spec import MAX_EVENTS

_CAUSE_HALF_LIFE = 0.25  # of the log's span


class Settings(NamedTuple):
    """The arguments of `forecast` that say how to simulate."""

    plan: Plan = "continue"
    covariates: Any = None
    level: float = 0.9
    n_paths: int = 1024
    max_events: int = MAX_EVENTS
    n_jobs: int | None = None
    progress: bool | None = False
    paths_per_draw: int = PATHS_PER_DRAW


class Source(NamedTuple):
    """A fitted model with its share of the futures, and the systems as it takes them."""

    name: str
    model: Any
    weight: float
    past: Fleet
    policies: list[Any]
    adjustment: Adjustment


class Runaway(SimulationError):
    """Failures come ever faster in some future of the source that it names."""


def median(counts: Floats) -> float:
    """Return the median of whole numbers, interpolated so that it is above 0 if any is."""
    values, n = np.unique(counts, return_counts=True)
    return float(np.interp(0.5, (n.cumsum() - 0.5 * n) / len(counts), values))


class _Run:
    """One source's draws of the parameters and of the drift, which all parts of a fleet share."""

    def __init__(
        self, source: Source, ahead: Floats, settings: Settings, most: int, rng: np.random.Generator
    ) -> None:
        self.source, n_draws = (
            source,
            max(round(source.weight * settings.n_paths / settings.paths_per_draw), 1),
        )
        self.draws = source.model.result_.draw(n_draws, rng)
        self.n_each = n_draws * settings.paths_per_draw // len(self.draws)
        horizon = float(ahead @ ahead / max(ahead.sum(), 1e-300))
        self.drift = source.adjustment.drift.factors(
            horizon, n_draws * settings.paths_per_draw, rng
        )
        futures = Futures(
            source.model.process_, source.past, ahead, source.policies, N_STEPS, settings.max_events
        )
        self.parts = futures.parts(settings.n_paths, settings.paths_per_draw, most)

    def part(self, k: int, seed: int) -> tuple[Counts, Floats, Floats]:
        """Return the counts of a part, and each system's mean and chance of a failure."""
        futures, first = self.parts[k], k * len(self.parts[0].past)
        process, spec = futures.process, futures.spec()
        adjustment = self.source.adjustment.of(slice(first, first + len(futures.past)))
        until_first = process.cumulative_intensity(spec, spec.request.end[:, None])[:, 0]
        if not np.isfinite(until_first).all():
            raise Runaway(self.source.name)
        factors = adjustment.factors(self.drift, until_first, np.random.default_rng(seed))
        try:
            counts = futures.count(self.draws, self.n_each, seed, factors=factors, strict=True)
        except SimulationError:
            raise Runaway(self.source.name) from None
        chance = -np.expm1(-factors * until_first).mean(axis=0)
        if process.has_exact_mean(spec) and not len(process.downtimes):
            return counts, process.expected_failures(spec) * adjustment.effects.mean, chance
        # The first failure needs no simulation, which matters where failures are rare.
        return counts, chance + np.maximum(counts.systems - 1.0, 0.0).mean(axis=0), chance


def _recent_causes(log: Histories) -> Floats:
    """Return the failures of each cause, with the old ones discounted."""
    clock, cause = shared_clock(log), log.events.cause[log.events.is_failure]
    weights = 0.5 ** (
        (clock.stop - failure_times(log, clock)) / (_CAUSE_HALF_LIFE * clock.span or 1.0)
    )
    counts = np.bincount(cause[cause >= 0], weights[cause >= 0], len(log.causes))
    return counts.astype(float) + 1.0 / len(log.causes)


def _by_label(
    counts: Floats, own: tuple[str, ...], log: Histories, rng: np.random.Generator
) -> Floats:
    """Share each future's failures of a model's causes, or of all, among the causes of the log."""
    out, recent = np.zeros((len(counts), len(log.causes))), _recent_causes(log)
    groups = np.array([each if each in own else OTHER for each in log.causes])
    for name, n in zip(own or [OTHER], counts.astype(np.int64).T, strict=True):
        labels = np.flatnonzero((groups == name) | (name not in groups))
        out[:, labels] += rng.multinomial(n, rng.dirichlet(recent[labels], len(n)))
    return out


def mixed_futures(
    sources: Sequence[Source],
    log: Histories,
    ahead: Floats,
    settings: Settings,
    rng: np.random.Generator,
) -> Simulated:
    """Simulate each source's share of the futures, and pool them."""
    most = min(source.model.process_.most_at_once(source.past) for source in sources)
    runs = [_Run(source, ahead, settings, most, rng) for source in sources]
    shares = np.array([len(run.drift) for run in runs], float)
    shares /= shares.sum()

    def part(k: int, seeds: list[int]) -> tuple[Any, ...]:
        counts, means, chances = zip(*map(_Run.part, runs, [k] * len(runs), seeds), strict=True)
        limits = bounds(np.concatenate([each.systems for each in counts]), settings.level)
        return (
            [each[1:] for each in counts],
            np.array(means),
            np.column_stack([limits, shares @ chances]),
        )

    seeds, found = rng.integers(2**62, size=(len(runs[0].parts), len(runs))).tolist(), []
    with progress_bar(len(seeds), "Forecast", settings.progress) as bar:
        parallel = Parallel(settings.n_jobs, require="sharedmem", return_as="generator")
        for each in parallel(delayed(part)(*task) for task in enumerate(seeds)):
            found.append(each)
            bar.update()
    means, running, causes = np.hstack([each[1] for each in found]), [], []
    for j, run in enumerate(runs):
        steps, own = (np.sum([each[0][j][k] for each in found], axis=0) for k in (0, 1))
        running.append(steps.cumsum(axis=1))
        means[j] *= max(median(running[-1][:, -1]), 1e-9) / max(means[j].sum(), 1e-300)
        names = run.source.model.causes_
        causes.append(
            _by_label(own if names else running[-1][:, -1:], names, log, rng)
            if log.causes
            else own[:, :0]
        )
    totals, by_cause, mean = np.concatenate(running), np.concatenate(causes), shares @ means
    rows = np.vstack([each[2] for each in found])
    expected = np.maximum.accumulate([median(each) for each in totals.T])
    if not expected[-1]:  # No future had a failure, but the chances are known.
        expected = rows[:, -1].sum() * np.arange(1, N_STEPS + 1) / N_STEPS
    systems = np.column_stack([mean * (expected[-1] / max(mean.sum(), 1e-300)), rows])
    of_causes = by_cause.mean(axis=0) + 1e-9
    return Simulated(
        systems,
        expected,
        of_causes * expected[-1] / (of_causes.sum() or 1.0),
        totals,
        by_cause,
        log.causes,
    )
