"""The chain of the Dirichlet process frailty model, and what is kept of its draws."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reliafit._arrays import Floats
from reliafit._interrupts import check_interrupt
from reliafit._jit import helper, kernel
from reliafit._random import Stream
from reliafit._vector_math import dot
from reliafit.models.power_law._hamiltonian import Frailties, new_frailties, trajectory
from reliafit.models.power_law._mixture import Mixture, MixturePrior, new_mixture, update_mixture
from reliafit.models.power_law._regression import Regression, update

# The pooled distribution is binned on the log scale: finely down to e^-4, coarsely below.
_FINE, _COARSE, _KNEE, _N_COARSE = 0.025, 0.25, -4.0, 64
_DIVERGENT = 1000.0
_LOG_STEP, _N_DIVERGENT = range(2)


class Kept(NamedTuple):
    """What a chain keeps, in memory that does not grow as draws x systems.

    A row of `draws` has the shapes, the alphas, the variance of z, the whitened coefficients, the
    concentration and the number of components. `sums` has each system's sums of z and z^2, `bins`
    the count and the sum of z in each bin, and `thinned` an even selection of whole draws of z.
    """

    draws: Floats
    sums: Floats
    bins: Floats
    thinned: NDArray[np.float32]
    status: Floats

    @property
    def n_divergent(self) -> int:
        """The number of trajectories after the warm-up whose energy blew up."""
        return int(self.status[_N_DIVERGENT])


class _Chain(NamedTuple):
    prior: MixturePrior
    mixture: Mixture
    frailties: Frailties
    regression: Regression
    regress: bool
    stream: Stream
    kept: Kept


@helper
def _keep(chain: _Chain, draw: int, n_components: int) -> None:
    kept, model, w, z = chain.kept, chain.regression, chain.frailties.w, chain.frailties.z
    row, k = kept.draws[draw], len(model.shape)
    for q in range(k):
        row[q], row[k + q] = model.shape[q], model.alpha[q]
    row[2 * k] = (dot(z, z) - len(z)) / (len(z) - 1)
    for i in range(len(model.coef)):
        row[2 * k + 1 + i] = model.coef[i]
    row[-2], row[-1] = chain.mixture.concentration[0], n_components
    thinned = kept.thinned[draw * len(kept.thinned) // len(kept.draws)]
    for j in range(len(z)):
        position = _N_COARSE + (w[j] - _KNEE) / (_FINE if w[j] > _KNEE else _COARSE)
        at = min(int(max(position, 0.0)), kept.bins.shape[1] - 1)
        kept.bins[0, at] += 1.0
        kept.bins[1, at] += z[j]
        kept.sums[0, j] += z[j]
        kept.sums[1, j] += z[j] * z[j]
        thinned[j] = z[j]


@kernel
def _advance(chain: _Chain, first: int, last: int, n_warmup: int, thin: int) -> bool:
    """Make draws first..last, of which the negative ones are warm-up; False if out of room."""
    state, mixture, status = chain.frailties, chain.mixture, chain.kept.status
    for draw in range(first, last):
        n_components = 0
        for inner in range(thin):
            tuning = 1.0 / ((draw + n_warmup) * thin + inner + 5.0) ** 0.6 if draw < 0 else 0.0
            n_components = update_mixture(chain.prior, mixture, state.w, state.new_w, chain.stream)
            if n_components < 0:
                return False
            for j in range(len(state.w)):
                k = np.uint64(mixture.label[j])
                state.mean[j], state.precision[j] = mixture.mean[k], mixture.precision[k]
            if chain.regress:
                update(chain.regression, state, tuning, chain.stream)
            energy_error = trajectory(state, math.exp(status[_LOG_STEP]), chain.stream)
            status[_LOG_STEP] += tuning * (math.exp(-max(energy_error, 0.0)) - 0.8)
            status[_N_DIVERGENT] += draw >= 0 and energy_error > _DIVERGENT
        if draw >= 0:
            _keep(chain, draw, n_components)
    return True


class Lengths(NamedTuple):
    """Draws to discard and to keep, iterations per draw, and whole draws of z to keep."""

    n_warmup: int
    n_draws: int
    thin: int
    n_thinned: int


def run_chain(
    prior: MixturePrior,
    regression: Regression,
    regress: bool,
    n_failures: Floats,
    lengths: Lengths,
    seed: int,
    report: Callable[[int], object],
) -> Kept:
    """Run one chain from a random start, in batches between which it can report and stop."""
    rng, m = np.random.default_rng(seed), len(n_failures)
    own = {name: getattr(regression, name).copy() for name in Regression._fields[8:]}
    regression = regression._replace(**own)
    cumulative = regression.risk * (regression.alpha @ regression.window)
    spread = rng.lognormal()
    w = np.log(rng.gamma(n_failures + 1.0 + spread) / (cumulative + 1.0 + spread))
    mixture = new_mixture(rng.integers(1 + seed % 3, size=m), 1.0)
    kept = Kept(
        draws=np.empty((lengths.n_draws, 2 * len(regression.shape) + len(regression.coef) + 3)),
        sums=np.zeros((2, m)),
        bins=np.zeros((2, _N_COARSE + 2 + int((math.log(m) - _KNEE) / _FINE))),
        thinned=np.empty((lengths.n_thinned, m), np.float32),
        status=np.array([-0.25 * math.log(m), 0.0]),
    )
    stream = rng.integers(2**64, size=1, dtype=np.uint64)
    frailties = new_frailties(w, n_failures)
    # Any constant would do where these are equal; the true one keeps the gradients small.
    frailties.cumulative[:] = cumulative
    chain = _Chain(prior, mixture, frailties, regression, regress, stream, kept)
    batch = max(2_000_000 // (m * lengths.thin), 1)
    for first in range(-lengths.n_warmup, lengths.n_draws, batch):
        check_interrupt()
        last = min(first + batch, lengths.n_draws)
        if not _advance(chain, first, last, lengths.n_warmup, lengths.thin):
            raise ValueError(
                "The mixture needs thousands of components. Lower the mean of concentration_prior."
            )
        report(last - first)
    return kept
