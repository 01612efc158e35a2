"""The backward pass over the lattice: exact slot probabilities, gradients and draws."""

import numpy as np

from reliafit._arrays import Codes, Floats, Ints
from reliafit._jit import allocating, check_interrupt, helper, kernel
from reliafit._random import Stream, uniform
from reliafit.baselines.hazard import Hazard
from reliafit.models.masked._complete import add_terms, new_workspace
from reliafit.models.masked._filter import run_filter
from reliafit.models.masked._lattice import Lattice, move
from reliafit.models.masked._sockets import Record, Sockets, record_of, seed_for
from reliafit.models.masked._states import States, extent, new_states


@helper
def _backward(record: Record, states: States, lattice: Lattice, probabilities: Floats) -> None:
    """Fill in the probability that failure k + 1 ends slot j, and in the last row that j is in use.

    `states.survival` becomes, up to a factor for each step, the likelihood of all that follows.
    """
    r = len(record.start) - 1
    at, n = extent(states, r)
    for i in range(n):
        weight = states.weight[at + i]
        probabilities[r, r] += weight
        probabilities[r, 0] += weight * (record.n_sockets - 1 - states.size[i])
        for w in range(states.size[i]):
            probabilities[r, states.members[i, w]] += weight
    for k in range(r - 1, -1, -1):
        check_interrupt()
        (at, n), rates, probability = extent(states, k), states.rates[k], probabilities[k]
        future, total = states.survival[states.first[k + 1] :], 0.0
        for i in range(n):
            weight, onward = states.weight[at + i], 0.0
            for branch in range(states.size[i] + 2 if weight > 0.0 else 0):
                slot, count, target = move(lattice, record.n_sockets, k, i, branch)
                term = count * rates[np.uint32(slot)] * future[np.uint32(target)]
                probability[np.uint32(slot)] += weight * term
                onward += term
            states.survival[at + i] *= onward
            total += weight * onward
        for i in range(n):
            states.survival[at + i] = min(states.survival[at + i] / total, 1e290)
        for slot in range(k + 1):
            probability[slot] /= total


@allocating
def _smooth(record: Record, lattice: Lattice, stream: Stream) -> tuple[float, States, Floats]:
    states, n_slots = new_states(record, lattice, 0), len(record.start)
    probabilities = np.zeros((n_slots, n_slots))
    value = run_filter(record, states, lattice, stream, record.start[:0], False, probabilities)
    _backward(record, states, lattice, probabilities)
    return value, states, probabilities


@helper
def _draw(record: Record, states: States, lattice: Lattice, stream: Stream, slots: Codes) -> None:
    """Draw the slot of each failure, and list those still in use as `sample_system` does."""
    r, state = len(record.start) - 1, 0
    for k in range(r):
        rates, future = states.rates[k], states.survival[states.first[k + 1] :]
        total, chosen = 0.0, state
        for branch in range(states.size[state] + 2):
            slot, count, target = move(lattice, record.n_sockets, k, state, branch)
            term = count * rates[slot] * future[target]
            total += term
            if term > 0.0 and uniform(stream) * total <= term:
                slots[k], chosen = slot, target
        state = chosen
    for w in range(len(slots) - r):
        slots[r + w] = r if w == 0 else states.members[state, w - 1] * (w <= states.size[state])


@kernel
def smooth_systems(
    sockets: Sockets,
    systems: Ints,
    lattice: Lattice,
    hazard: Hazard,
    log_risk: Floats,
    terms: Floats,
    first: Floats,
    seed: int,
    draws: Codes,
) -> None:
    """Fill in each system's row of `terms`, and each failure's probability of being a first.

    The value is the log-likelihood. The derivatives are the expected complete-data ones, so the
    gradient is the likelihood's. Any rows of `draws` get exact draws for the last system.
    """
    stream, workspace = np.zeros(1, np.uint64), new_workspace(hazard)
    for system in systems:
        record, row = record_of(sockets, system, hazard, log_risk[system]), terms[system]
        value, states, probabilities = _smooth(record, lattice, stream)
        r = len(record.start) - 1
        for k in range(r + 1):
            stop = record.start[k + 1] if k < r else record.end
            for slot in range(k + 1):
                life = stop - record.start[slot]
                add_terms(record, workspace, life, k < r, probabilities[k, slot], row)
            if k < r:
                first[sockets.offsets[system] + k + 1] = probabilities[k, 0]
        row[0] = value
        seed_for(record, seed, stream)
        for slots in draws:
            check_interrupt()
            _draw(record, states, lattice, stream, slots)
