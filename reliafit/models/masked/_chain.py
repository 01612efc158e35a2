"""Metropolis within Gibbs: updates of the slots alternate with moves of the parameters."""

import math
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Codes, Floats, Ints
from reliafit._jit import allocating, check_interrupt, helper, kernel
from reliafit._random import normal, start_stream, uniform
from reliafit.baselines.hazard import Hazard, cumulative_hazards, log_hazards, set_coordinates
from reliafit.models.masked._prior_table import PriorTable, log_prior
from reliafit.models.masked._samplers import new_scratch, oldest_first, update_slots
from reliafit.models.masked._sockets import Record, Sockets, life_of, record_of

_ACCEPTANCE_RATE = 0.35


class Posterior(NamedTuple):
    """The data and the priors. System i has its slots at ``items[i]:items[i + 1]`` of a draw."""

    sockets: Sockets
    X: Floats
    priors: PriorTable
    items: Ints


class _Lives(NamedTuple):
    """The lives that the current slots imply, failures first, and room to evaluate them."""

    life: Floats
    weight: Floats
    system: Ints
    zeros: Floats
    work: Floats
    values: Floats
    log_risk: Floats
    risk: Floats


@allocating
def _new_lives(n: int, n_systems: int) -> _Lives:
    return _Lives(
        np.zeros(n),
        np.zeros(n),
        np.zeros(n, np.int64),
        np.zeros(n),
        np.zeros(n),
        np.zeros(n),
        np.zeros(n_systems),
        np.zeros(n_systems),
    )


@helper
def _move_to(model: Posterior, hazard: Hazard, x: Floats, lives: _Lives) -> None:
    """Set the hazard and each system's risk to those at `x`."""
    n = 1 + hazard.n_coordinates
    set_coordinates(hazard, 0.0, x[1:n])
    for system in range(len(model.X)):
        log_risk = x[0]
        for k in range(model.X.shape[1]):
            log_risk += model.X[system, k] * x[n + k]
        lives.log_risk[system], lives.risk[system] = log_risk, math.exp(log_risk)


@helper
def _list_lives(
    record: Record, slots: Codes, system: int, first: int, used: int, lives: _Lives
) -> int:
    """Put a system's failures from `first` on, and its censored lives from `used` on.

    Returns the new `used`. The original components that survive share one entry.
    """
    r = len(record.start) - 1
    originals = record.n_sockets - (len(slots) - r)
    for item, slot in enumerate(slots):
        life, failed = life_of(record, item, slot)
        if not failed and slot == 0:
            originals += 1
        elif failed or life > 0.0:
            at, used = (first + item, used) if failed else (used, used + 1)
            lives.life[at], lives.weight[at], lives.system[at] = life, 1.0, system
    if originals == 0:
        return used
    lives.life[used], lives.weight[used], lives.system[used] = record.end, originals, system
    return used + 1


@helper
def _log_posterior(model: Posterior, hazard: Hazard, x: Floats, lives: _Lives, n: int) -> float:
    """Return the log prior plus the complete-data log-likelihood of the first n lives."""
    check_interrupt()
    total, n_failures = log_prior(model.priors, x), len(model.sockets.start) - len(model.X)
    if total == -math.inf:
        return total
    _move_to(model, hazard, x, lives)
    log_hazards(hazard, lives.life[:n_failures], lives.values[:n_failures])
    for i in range(n_failures):
        total += lives.log_risk[lives.system[i]] + lives.values[i]
    cumulative_hazards(hazard, lives.zeros[:n], lives.life[:n], lives.work[:n], lives.values[:n])
    for i in range(n):
        total -= lives.weight[i] * lives.risk[lives.system[i]] * lives.values[i]
    return total if total < math.inf else -math.inf


@kernel
def run_chain(
    model: Posterior,
    hazard: Hazard,
    start: Floats,
    cholesky: Floats,
    n_warmup: int,
    seed: int,
    out: Floats,
) -> None:
    """Fill `out` with draws. The chain changes `hazard`, and so needs one of its own.

    Proposals are `cholesky` times normals, with a scale that is adapted during the warm-up.
    """
    stream, offsets, items = np.zeros(1, np.uint64), model.sockets.offsets, model.items
    start_stream(stream, seed, 0)
    slots, longest, n_systems = np.zeros(items[-1], np.int32), 0, len(model.X)
    for system in range(n_systems):
        r = offsets[system + 1] - offsets[system] - 1
        oldest_first(r, slots[items[system] : items[system + 1]])
        longest = max(longest, r)
    scratch, n_free = new_scratch(longest, 0, False), len(model.priors.coordinate)
    lives = _new_lives(len(slots) + n_systems, n_systems)
    x, trial, log_scale = start.copy(), start.copy(), math.log(2.0 / math.sqrt(max(n_free, 1)))
    for draw in range(-n_warmup, len(out)):
        _move_to(model, hazard, x, lives)
        n_lives = offsets[-1] - n_systems
        for system in range(n_systems):
            record = record_of(model.sockets, system, hazard, lives.log_risk[system])
            own = slots[items[system] : items[system + 1]]
            if len(record.start) > 2:
                check_interrupt()
                update_slots(record, own, scratch, stream)
            n_lives = _list_lives(record, own, system, offsets[system] - system, n_lives, lives)
        value = _log_posterior(model, hazard, x, lives, n_lives)
        for _ in range(2 * n_free):
            for i in range(len(x)):
                trial[i] = x[i]
            for column in range(cholesky.shape[1]):
                z = math.exp(log_scale) * normal(stream)
                for i in range(len(x)):
                    trial[i] += cholesky[i, column] * z
            proposed = _log_posterior(model, hazard, trial, lives, n_lives)
            accepted = math.log(uniform(stream)) < proposed - value
            if accepted:
                x, trial, value = trial, x, proposed
            if draw < 0:
                log_scale += (accepted - _ACCEPTANCE_RATE) / (draw + n_warmup + 2.0) ** 0.6
        for i in range(len(x) if draw >= 0 else 0):
            out[draw, i] = x[i]
