"""The backward pass over the lattice: exact slot probabilities, gradients and draws."""

import numpy as np

from reliafit._arrays import Codes, Floats, Ints
from reliafit._jit import allocating, check_interrupt, helper, kernel
from reliafit._random import Stream, uniform
from reliafit.baselines.curves import Curve
from reliafit.models.masked._filter import States, extent, new_states, run_filter
from reliafit.models.masked._lattice import Lattice, move
from reliafit.models.masked._sockets import Record, Sockets, add_terms, record_of, seed_for


@helper
def _backward(record: Record, states: States, lattice: Lattice, chances: Floats) -> None:
    """Fill in the chance that failure k + 1 ends slot j, and in the last row that j is in use.

    `states.survival` becomes, up to a factor for each step, the likelihood of all that follows.
    """
    r = len(record.start) - 1
    at, n = extent(states, r)
    for i in range(n):
        weight = states.weight[at + i]
        chances[r, r] += weight
        chances[r, 0] += weight * (record.n_sockets - 1 - states.size[i])
        for w in range(states.size[i]):
            chances[r, states.members[i, w]] += weight
    for k in range(r - 1, -1, -1):
        (at, n), rates, chance = extent(states, k), states.rates[k], chances[k]
        future, total = states.survival[states.first[k + 1] :], 0.0
        for i in range(n):
            weight, onward = states.weight[at + i], 0.0
            for way in range(states.size[i] + 2 if weight > 0.0 else 0):
                slot, count, target = move(lattice, record.n_sockets, k, i, way)
                flow = count * rates[np.uint32(slot)] * future[np.uint32(target)]
                chance[np.uint32(slot)] += weight * flow
                onward += flow
            states.survival[at + i] *= onward
            total += weight * onward
        for i in range(n):
            states.survival[at + i] = min(states.survival[at + i] / total, 1e290)
        for slot in range(k + 1):
            chance[slot] /= total


@allocating
def _smooth(record: Record, lattice: Lattice, stream: Stream) -> tuple[float, States, Floats]:
    states, n_slots = new_states(record, lattice, 0), len(record.start)
    chances = np.zeros((n_slots, n_slots))
    value = run_filter(record, states, lattice, stream, record.start[:0], False, chances)
    _backward(record, states, lattice, chances)
    return value, states, chances


@helper
def _draw(record: Record, states: States, lattice: Lattice, stream: Stream, slots: Codes) -> None:
    """Draw the slot of each failure, and list those still in use as `sample_swaps` does."""
    r, state = len(record.start) - 1, 0
    for k in range(r):
        rates, future = states.rates[k], states.survival[states.first[k + 1] :]
        total, chosen = 0.0, state
        for way in range(states.size[state] + 2):
            slot, count, target = move(lattice, record.n_sockets, k, state, way)
            flow = count * rates[slot] * future[target]
            total += flow
            if flow > 0.0 and uniform(stream) * total <= flow:
                slots[k], chosen = slot, target
        state = chosen
    for w in range(len(slots) - r):
        slots[r + w] = r if w == 0 else states.members[state, w - 1] * (w <= states.size[state])


@kernel
def smooth_systems(
    sockets: Sockets,
    systems: Ints,
    lattice: Lattice,
    curve: Curve,
    log_risk: Floats,
    terms: Floats,
    first: Floats,
    seed: int,
    draws: Codes,
) -> None:
    """Fill in each system's row of `terms`, and at each failure's slot its chance of being first.

    The value is the log-likelihood. The derivatives are the means of the complete ones, so the
    gradient is the likelihood's. Any rows of `draws` get exact draws for the last system.
    """
    stream = np.zeros(1, np.uint64)
    for system in systems:
        check_interrupt()
        record, row = record_of(sockets, system, curve, log_risk[system]), terms[system]
        value, states, chances = _smooth(record, lattice, stream)
        r = len(record.start) - 1
        for k in range(r + 1):
            stop = record.start[k + 1] if k < r else record.end
            for slot in range(k + 1):
                add_terms(record, stop - record.start[slot], k < r, chances[k, slot], row)
            if k < r:
                first[sockets.offsets[system] + k + 1] = chances[k, 0]
        row[0] = value
        seed_for(record, seed, stream)
        for slots in draws:
            _draw(record, states, lattice, stream, slots)
