"""Metropolis within Gibbs: sweeps over the slots alternate with moves of the parameters."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from reliafit._arrays import Codes, Floats, Ints, frozen, offsets_from_counts
from reliafit._jit import allocating, check_interrupt, helper, kernel
from reliafit._parallel import Parallel, delayed
from reliafit._random import normal, start_stream, uniform
from reliafit.baselines.catalog import LEVEL, P, Q
from reliafit.baselines.curves import WEIBULL
from reliafit.baselines.jets import curve_at
from reliafit.inference.estimate import invert_information
from reliafit.inference.parameters import FIRST_AXIS
from reliafit.models.masked._fit import first_guess
from reliafit.models.masked._priors import Priors, start_within, tabulate
from reliafit.models.masked._samplers import life_of, new_scratch, oldest_first, sweep
from reliafit.models.masked._sockets import Record, Sockets, log_weight, record_of
from reliafit.models.masked._surface import Surface


class _Posterior(NamedTuple):
    sockets: Sockets
    X: Floats
    family: int
    unit: float
    priors: Priors
    lower: Floats
    upper: Floats
    items: Ints  # where each system's draw begins


@helper
def _log_prior(model: _Posterior, x: Floats) -> float:
    total = 0.0
    for row, i in enumerate(model.priors.coordinate):
        nodes, table, value = model.priors.nodes[row], model.priors.log_density[row], x[i]
        if i == LEVEL and model.family == WEIBULL:
            value, total = value * math.exp(-x[P]), total - x[P]
        if not (model.lower[i] <= x[i] <= model.upper[i] and nodes[0] < value < nodes[-1]):
            return -math.inf
        low, high = 0, len(nodes) - 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if nodes[middle] <= value else (low, middle)
        share = (value - nodes[low]) / (nodes[high] - nodes[low])
        total += (1.0 - share) * table[low] + share * table[high]
    return total if total > -math.inf else -math.inf


@allocating
def _record(model: _Posterior, x: Floats, system: int) -> Record:
    log_risk = x[LEVEL]
    for k in range(model.X.shape[1]):
        log_risk += model.X[system, k] * x[FIRST_AXIS + k]
    return record_of(
        model.sockets, system, curve_at(model.family, model.unit, x[P], x[Q]), log_risk
    )


@helper
def _complete(record: Record, slots: Codes) -> float:
    r = len(record.start) - 1
    total, originals = 0.0, record.n_sockets - (len(slots) - r)
    for item, slot in enumerate(slots):
        if item >= r and slot == 0:
            originals += 1
        else:
            life, failed = life_of(record, item, slot)
            total += log_weight(record, life, failed)
    return total + originals * log_weight(record, record.end, False) if originals else total


@allocating
def _log_posterior(model: _Posterior, x: Floats, slots: Codes) -> float:
    total = _log_prior(model, x)
    for system in range(len(model.X) if total > -math.inf else 0):
        total += _complete(
            _record(model, x, system), slots[model.items[system] : model.items[system + 1]]
        )
    return total


@kernel
def _run_chain(
    model: _Posterior, start: Floats, root: Floats, n_warmup: int, seed: int, out: Floats
) -> None:
    """Fill `out` with draws. Proposals are `root` times normals, scaled during the warm-up."""
    stream, offsets, items = np.zeros(1, np.uint64), model.sockets.offsets, model.items
    start_stream(stream, seed, 0)
    slots, longest = np.zeros(items[-1], np.int32), 0
    for system in range(len(model.X)):
        r = offsets[system + 1] - offsets[system] - 1
        oldest_first(r, slots[items[system] : items[system + 1]])
        longest = max(longest, r)
    scratch, n_free = new_scratch(longest, 0, False), len(model.priors.coordinate)
    x, trial, log_size = start.copy(), start.copy(), math.log(2.0 / math.sqrt(max(n_free, 1)))
    for draw in range(-n_warmup, len(out)):
        check_interrupt()
        for system in range(len(model.X)):
            if offsets[system + 1] - offsets[system] > 2:
                own = slots[items[system] : items[system + 1]]
                sweep(_record(model, x, system), own, scratch, stream)
        value = _log_posterior(model, x, slots)
        for _ in range(2 * n_free):
            for i in range(len(x)):
                trial[i] = x[i]
            for column in range(root.shape[1]):
                z = math.exp(log_size) * normal(stream)
                for i in range(len(x)):
                    trial[i] += root[i, column] * z
            proposed = _log_posterior(model, trial, slots)
            accepted = math.log(uniform(stream)) < proposed - value
            if accepted:
                x, trial, value = trial, x, proposed
            if draw < 0:
                log_size += (accepted - 0.35) / (draw + n_warmup + 2.0) ** 0.6
        for i in range(len(x) if draw >= 0 else 0):
            out[draw, i] = x[i]


def _chain(
    model: _Posterior, centre: Floats, root: Floats, lengths: tuple[int, int], seed: int
) -> Floats:
    """Run a chain from a start that is scattered widely, so that R-hat can tell."""
    rng, out = np.random.default_rng(seed), np.empty((lengths[1], len(centre)))
    scattered = (
        centre + 3.0 * 0.7**k * root @ rng.standard_normal(root.shape[1]) for k in range(30)
    )
    start = next((x for x in scattered if _log_prior(model, x) > -math.inf), centre)
    _run_chain(model, start, root, lengths[0], seed, out)
    return out


@np.errstate(all="ignore")
def sample_posterior(
    surface: Surface,
    priors: Mapping[str, Any],
    seeds: Sequence[int],
    lengths: tuple[int, int],
    n_jobs: int | None,
) -> Floats:
    """Return coordinates by (chain, draw); `lengths` are those of the warm-up and of the chain."""
    space, likelihood = surface.space, surface.likelihood
    sockets, table = likelihood.sockets, tabulate(space, priors)
    items = likelihood.n_failures + np.minimum(likelihood.n_failures, sockets.n_sockets)
    model = _Posterior(
        sockets,
        frozen(surface.X),
        space.transforms[0].baseline.family,
        float(space.transforms[0].unit),
        table,
        frozen(space.box.lower),
        frozen(space.box.upper),
        offsets_from_counts(items),
    )
    centre, precision = start_within(space, table, first_guess(surface))
    everyone = np.ones(len(likelihood), bool)
    information = precision - surface.sampled(centre, everyone, 40)[1].concave
    covariance, determined = invert_information(information, space.free)
    if (determined != space.free).any():
        covariance = np.diag(np.where(space.free, 1.0 / np.abs(information.diagonal()), 0.0))
    root = np.zeros((len(centre), len(table.coordinate)))
    root[space.free] = np.linalg.cholesky(covariance[space.free][:, space.free])

    chains = (delayed(_chain)(model, centre, frozen(root), lengths, seed) for seed in seeds)
    return np.array(Parallel(n_jobs=n_jobs, prefer="threads")(chains))
