"""The drift of a fleet's failure rate, as a factor on what a model expects.

The log of the factor is a random walk, and each period has noise of its own. Both have heavy
tails. A filter on a grid follows the walk, under each pair of their standard deviations.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from reliafit._arrays import Floats

# Standard deviations for one period, of which a log has `N_PERIODS`.
N_PERIODS = 40
_WALKS = np.array([0.0, 0.015, 0.03, 0.055, 0.1, 0.18, 0.32])
_NOISES = np.array([0.01, 0.05, 0.1, 0.18, 0.3, 0.5])
_WALK_PRIOR = np.array([1.0, 1.0, 1.0, 1.0, 0.5, 0.1, 0.01])
# The chance in each period of a lasting jump, and of a passing one; and their standard deviation.
_P_JUMP, _P_SPIKE, _LARGE = 0.01, 0.04, 0.7
_KEPT = 0.95  # Old periods say less of how steady the fleet is now.
_N_LEVELS, _FURTHEST = 81, 4.0
_MOST_STEPS = 16


class Drift(NamedTuple):
    """The chance of none, and the joint posterior of the walk, the noise and the level."""

    p_none: float
    levels: Floats
    posterior: Floats
    period: float

    def factors(self, horizon: float, n: int, rng: np.random.Generator) -> Floats:
        """Draw the mean factor over a horizon."""
        reached = self.posterior.cumsum()
        cells = np.minimum(
            reached.searchsorted((np.arange(n) + rng.random()) / n), len(reached) - 1
        )
        walk, noise, level = np.unravel_index(rng.permutation(cells), self.posterior.shape)
        length = max(horizon / self.period, 1e-9)
        n_steps = min(math.ceil(length), _MOST_STEPS)
        each = length / n_steps
        # The level is that of the last period's middle.
        lengths = np.append(0.5 + 0.5 * each, np.full(n_steps - 1, each))
        # A fleet that has never drifted can still jump, since a jump is too rare to have shown.
        drifts = (rng.permutation(n) + rng.random() >= self.p_none * n)[:, None]
        jumps = rng.poisson(_P_JUMP * lengths, (n, n_steps))
        variance = drifts * lengths * _WALKS[walk, None] ** 2 + jumps * _LARGE**2
        steps = rng.standard_normal((n, n_steps)) * np.sqrt(variance)
        spikes = rng.random((n, n_steps)) < _P_SPIKE
        precision = max(each, 1.0) / (_NOISES[noise, None] ** 2 + spikes * _LARGE**2)
        now = self.levels[level] + (rng.random(n) - 0.5) * np.diff(self.levels[:2])
        logs = drifts * now[:, None] + np.clip(steps.cumsum(axis=1), -_FURTHEST, _FURTHEST)
        noises = np.where(drifts, rng.standard_gamma(precision) / precision, 1.0)
        return np.asarray(np.maximum(np.mean(np.exp(logs) * noises, axis=1), 1e-12))


def _levels(seen: Floats, expected: Floats) -> Floats:
    """Return a grid that spans the rates of the log, smoothed over a few periods."""
    counts, means = (np.convolve(each, np.ones(3)) for each in (seen, expected))
    overall = (seen.sum() + 0.5) / expected.sum()
    logs = np.log((counts + 2.0) / (means + 2.0 / overall))
    margin = 0.1 + 3.0 / math.sqrt(counts.mean() + 2.0)
    return np.linspace(logs.min() - margin, logs.max() + margin, _N_LEVELS)


def _transitions(step: float) -> Floats:
    """Return the chances of moving between levels, for each size of the walk."""
    distance = np.abs(np.subtract.outer(*[np.arange(_N_LEVELS)] * 2))
    variance, k = (_WALKS[:, None] / step) ** 2, np.arange(_N_LEVELS)
    # This discrete analogue of the normal has the right variance, however coarse the grid.
    kernel = (1.0 - _P_JUMP) * special.ive(k, variance) + _P_JUMP * special.ive(
        k, variance + (_LARGE / step) ** 2
    )
    return np.asarray(kernel[:, distance] / kernel[:, distance].sum(axis=2, keepdims=True))


def _against_poisson(seen: Floats, means: Floats, sd: Floats) -> Floats:
    """Return the negative binomial log-probability, less the Poisson's at a mean of `seen`."""
    k = sd**-2.0
    own = special.gammaln(seen + k) - special.gammaln(k) - special.xlogy(seen, seen) + seen
    return np.asarray(
        own + k * np.log(k) + special.xlogy(seen, means) - (seen + k) * np.log(k + means)
    )


def find_drift(seen: Floats, expected: Floats, period: float) -> Drift:
    """Return the drift that the fleet's counts in each period show. None has a prior of 1/2."""
    if not expected.sum() > 0.0:
        return Drift(1.0, np.array([0.0, 0.0]), np.ones((1, 1, 1)), period)
    seen = np.where(expected > 0.0, seen, 0.0)
    levels, sd = _levels(seen, expected), _NOISES[:, None]
    counts, means = seen[:, None, None], expected[:, None, None] * np.exp(levels)
    emissions = (1.0 - _P_SPIKE) * np.exp(_against_poisson(counts, means, sd))
    emissions += _P_SPIKE * np.exp(_against_poisson(counts, means, np.hypot(sd, _LARGE))) + 1e-300
    moves = _transitions(levels[1] - levels[0])
    belief = np.full((len(_WALKS), len(_NOISES), _N_LEVELS), 1.0 / _N_LEVELS)
    prior = np.log(_WALK_PRIOR / _WALK_PRIOR.sum() / len(_NOISES))[:, None]
    evidence, lately = np.zeros((2, len(_WALKS), len(_NOISES)))
    for emission in emissions:
        belief = (belief @ moves) * emission
        total = belief.sum(axis=2)
        belief /= total[:, :, None]
        evidence, lately = evidence + np.log(total), _KEPT * lately + np.log(total)
    # Without drift the level is fitted too, so both sides pay for it under the same prior.
    n = max(seen.sum(), 0.5)
    steady = -special.kl_div(seen, expected * n / expected.sum()).sum()
    steady += 0.5 * math.log(2.0 * math.pi / n) - math.log(np.ptp(levels))
    p_none = float(special.expit(steady - special.logsumexp(prior + evidence)))
    return Drift(p_none, levels, special.softmax(prior + lately)[:, :, None] * belief, period)
