"""Posterior draws for any `Objective`.

The warm-up fits a mixture to the posterior, by adaptive importance sampling from normal
approximations at its modes. The chains then take independent proposals from that mixture, by the
rule of Metropolis and Hastings. That costs one likelihood a draw, in batches, and crosses between
modes. Where the mixture fits badly, as with many parameters, each draw also makes a Hamiltonian
move. Nothing adapts after the warm-up.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from reliafit._arguments import generator, one_of, whole_number
from reliafit._arrays import Floats
from reliafit._interrupts import check_interrupt
from reliafit._parallel import Parallel, delayed
from reliafit.inference.density import Density
from reliafit.inference.estimate import Estimate
from reliafit.inference.mixture import Mixture
from reliafit.inference.objective import Objective
from reliafit.inference.penalized import penalty_root
from reliafit.inference.priors import checked_priors

_MOST_ROUNDS, _LEAST_ROUND = 4, 100
_LEAST_EFFICIENCY = 0.15
_ACCEPTANCE, _TRAJECTORY, _MOST_LEAPS = 0.75, 2.0, 12


@dataclass(frozen=True)
class Sampling:
    """A model's settings for ``method="bayes"``."""

    priors: Mapping[str, Any]
    n_draws: int
    n_warmup: int
    n_chains: int
    n_jobs: int | None
    random_state: Any

    @classmethod
    def of(cls, model: Any) -> Self | None:
        """Check a model's settings, and return them; or None for maximum likelihood."""
        one_of(model.method, "method", ("ml", "bayes"))
        if model.priors is not None and not isinstance(model.priors, Mapping):
            raise ValueError(f"priors is {model.priors!r}; give a dict by parameter name.")
        if model.method == "ml":
            if model.priors:
                raise ValueError("priors are for method='bayes'. Set that, or leave them out.")
            return None
        return cls(
            dict(model.priors or {}),
            whole_number(model.n_draws, "n_draws", 10),
            whole_number(model.n_warmup, "n_warmup", 0),
            whole_number(model.n_chains, "n_chains"),
            model.n_jobs,
            model.random_state,
        )

    def shortened(self) -> Self:
        """Return the one short chain that a bootstrap's replicate can afford."""
        n_draws, n_warmup = min(self.n_draws, 400), min(self.n_warmup, 200)
        return replace(self, n_draws=n_draws, n_warmup=n_warmup, n_chains=1, n_jobs=1)


def sample_posterior(
    objective: Objective, settings: Sampling, original: Estimate | None = None
) -> Estimate:
    """Return the posterior, with the objective's value at its mean as the log-likelihood.

    A penalty is a normal prior, at the strength that ``objective.maximize`` chooses. With an
    `original`, the data are a bootstrap's replicate.
    """
    space, settings = objective.space, settings if original is None else settings.shortened()
    checked_priors(settings.priors, space.parameters, space.fixed)
    best = objective.maximize(original)
    root = penalty_root(space, np.empty(0) if best.strengths is None else best.strengths)
    density = Density(objective, settings.priors, root)
    points = np.empty((settings.n_chains * settings.n_draws, 0))
    if density.n:
        points = _sample(density, _at_modes(density, best), settings)
    vectors, repeats = np.unique(density.scale.to_vectors(points)[0], axis=0, return_inverse=True)
    draws = np.array([list((space.to_params(x)[0] | space.fixed).values()) for x in vectors])
    estimate = Estimate.from_draws(
        [each.name for each in space.parameters],
        draws[repeats.ravel()].reshape(settings.n_chains, settings.n_draws, -1),
    )
    with np.errstate(all="ignore"):
        estimate.log_likelihood = float(objective.totals(space.to_vector(estimate.params)[None])[0])
    estimate.n_iter = settings.n_warmup + settings.n_draws
    if best.strengths is not None and len(best.strengths):
        estimate.strengths, estimate.degrees_of_freedom = best.strengths, best.degrees_of_freedom
        estimate.attributes["penalty_strengths_"] = best.strengths.copy()
    return estimate


@np.errstate(all="ignore")
def _at_modes(density: Density, best: Estimate) -> Mixture:
    """Return a mixture of normal approximations, at the modes that a few starts lead to."""
    typical = {each.name: each.start for each in density.space.parameters} | density.space.fixed
    starts = [density.start(best.params), density.start(typical)]
    for side in (-1.0, 1.0) if len(density.scale.bounded) else ():
        starts.append(starts[0].copy())
        starts[-1][density.scale.bounded] = side
    masses: list[float] = []
    centres: list[Floats] = []
    factors: list[Any] = []
    for start in starts:
        if density.with_gradient(start)[0] == -math.inf:
            continue
        u, value, (precisions, axes) = _climb(density, start)
        if all(((u - other) @ axes) ** 2 @ precisions > 1.0 for other in centres):
            masses.append(value - 0.5 * np.log(precisions).sum())
            centres.append(u)
            factors.append(np.linalg.cholesky((axes / precisions) @ axes.T))
    if not centres:
        raise ValueError(
            "The data are impossible, or overflow, wherever the chains could start. Check that "
            "priors and fixed are in the units of the data."
        )
    shares = special.softmax(masses)
    kept = shares > 1e-4
    shares = np.maximum(shares[kept], 0.1)
    return Mixture(shares / shares.sum(), np.array(centres)[kept], np.array(factors)[kept])


def _climb(density: Density, u: Floats) -> tuple[Floats, float, tuple[Floats, Floats]]:
    """Return a point near a mode by Newton's method, with its value and curvature."""
    value, gradient = density.with_gradient(u)
    for _ in range(50):
        check_interrupt()
        precisions, axes = density.curvature(u)
        step = axes @ (gradient @ axes / precisions)
        if step @ gradient < 1e-2:
            break
        for _ in range(20):
            if (found := density.with_gradient(u + step))[0] > value:
                break
            step /= 2.0
        else:
            break
        u, (value, gradient) = u + step, found
    return u, value, (precisions, axes)


def _efficiency(log_weights: Floats) -> float:
    """Return the effective share of an importance sample."""
    if not np.isfinite(log_weights).any():
        return 0.0
    return float(1.0 / np.sum(special.softmax(log_weights) ** 2) / log_weights.size)


def _sample(density: Density, modes: Mixture, settings: Sampling) -> Floats:
    """Return the draws of u, chain after chain."""
    seeds = generator(settings.random_state).integers(2**63, size=settings.n_chains + 1)
    rng, *streams = map(np.random.default_rng, seeds)
    workers = [(density.for_thread(), stream) for stream in streams]

    def each_chain(function: Callable[..., Any], *args: Any) -> list[Any]:
        parallel = Parallel(n_jobs=settings.n_jobs, prefer="threads")
        return list(parallel(delayed(function)(*worker, *args) for worker in workers))

    def propose(proposal: Mixture, n: int) -> tuple[Floats, Floats]:
        points, values = zip(*each_chain(_propose, proposal, n), strict=True)
        return np.concatenate(points), np.concatenate(values)

    mixture, proposals, batches = modes, [], []
    n_rounds = min(settings.n_warmup * settings.n_chains // _LEAST_ROUND, _MOST_ROUNDS)
    for _ in range(n_rounds):
        proposals.append(mixture.defended())
        batches.append(propose(proposals[-1], -(-settings.n_warmup // n_rounds)))
        points, values = map(np.concatenate, zip(*batches, strict=True))
        pooled = np.logaddexp.reduce([each.log_density(points) for each in proposals], axis=0)
        mixture = mixture.refitted(points, values - pooled, rng)

    proposal, n_burned = mixture.defended(), min(settings.n_warmup, 50)
    points, values = propose(proposal, n_burned + settings.n_draws)
    log_weights = values - proposal.log_density(points)
    chains = log_weights.reshape(settings.n_chains, -1)
    if _efficiency(log_weights) < _LEAST_EFFICIENCY or not np.isfinite(chains).any(axis=1).all():
        start = modes.centres[modes.shares.argmax()]
        return np.concatenate(each_chain(_hamiltonian_chain, mixture, start, settings))
    states = [k * len(row) + _accepted(row, rng)[n_burned:] for k, row in enumerate(chains)]
    return points[np.concatenate(states)]


def _propose(
    density: Density, rng: np.random.Generator, proposal: Mixture, n: int
) -> tuple[Floats, Floats]:
    points = proposal.draw(n, rng)
    return points, density.values(points)


def _accepted(log_weights: Floats, rng: np.random.Generator) -> Any:
    """Return the proposal that an independence chain holds after each of them."""
    weights, allowances = log_weights.tolist(), rng.exponential(size=len(log_weights)).tolist()
    state, states = int(np.isfinite(log_weights).argmax()), []
    for k, weight in enumerate(weights):
        if weight + allowances[k] > weights[state]:
            state = k
        states.append(state)
    return np.array(states)


@np.errstate(all="ignore")
def _hamiltonian_chain(
    density: Density, rng: np.random.Generator, mixture: Mixture, u: Floats, settings: Sampling
) -> Floats:
    """Alternate independent proposals with Hamiltonian moves, which the warm-up tunes."""
    n_warmup, proposal = settings.n_warmup, mixture.defended()
    jumps, jump_values = _propose(density, rng, proposal, n_warmup + settings.n_draws)
    jump_weights = jump_values - proposal.log_density(jumps)
    u = next((jump for jump in jumps[:20] if density.with_gradient(jump)[0] > -math.inf), u)
    covariance, out, size, tuned = mixture.covariance(), np.empty(jumps.shape), 0.4, 0
    factor, (value, gradient) = np.linalg.cholesky(covariance), density.with_gradient(u)
    for k, jump in enumerate(jumps):
        check_interrupt()
        if jump_weights[k] + rng.exponential() > value - proposal.log_density(u[None])[0]:
            u, (value, gradient) = jump, density.with_gradient(jump)
        step, momentum = size * rng.uniform(0.4, 1.4), rng.standard_normal(density.n)
        energy, point, force = 0.5 * momentum @ momentum - value, u, gradient
        for _ in range(min(math.ceil(_TRAJECTORY / size), _MOST_LEAPS)):
            momentum = momentum + 0.5 * step * (force @ factor)
            point = point + step * (factor @ momentum)
            reached, force = density.with_gradient(point)
            momentum += 0.5 * step * (force @ factor)
            if reached == -math.inf:
                break
        gain = float(energy + reached - 0.5 * momentum @ momentum)
        chance = 0.0 if math.isnan(gain) else math.exp(min(gain, 0.0))
        if rng.random() < chance:
            u, value, gradient = point, reached, force
        out[k] = u
        if k < n_warmup:
            tuned += 1
            size = min(max(size * math.exp((chance - _ACCEPTANCE) / tuned**0.6), 1e-3), 1.5)
            if k == 2 * n_warmup // 3 and k > 5 * density.n:
                share = k / (k + 10.0 * density.n)
                seen = np.atleast_2d(np.cov(out[k // 5 : k], rowvar=False))
                factor, tuned = np.linalg.cholesky(share * seen + (1.0 - share) * covariance), 5
    return out[n_warmup:]
