"""The weighted states that the forward pass carries: all of a lattice, or particles."""

from typing import NamedTuple

import numpy as np

from reliafit._arrays import Codes, Floats, Ints
from reliafit._jit import allocating, helper
from reliafit.models.masked._lattice import Lattice
from reliafit.models.masked._sockets import Record

ISLANDS = 8
_PARTICLE_BUDGET = 2e9  # This bounds failures x sockets x particles, for one system.


class States(NamedTuple):
    """Weighted sets of slots, and working memory.

    An exact pass keeps every step: step k owns ``first[k]:first[k + 1]`` of `weight` and
    `survival`, and row k of `rates`. Particles reuse one stretch and one row. `alive` lists the
    slots that some state may hold, after their number.
    """

    exact: bool
    size: Codes
    members: Codes
    first: Ints
    weight: Floats
    survival: Floats
    rates: Floats
    increments: Floats
    hazard: Floats
    alive: Ints
    islands: Floats
    spare: Codes


@allocating
def new_states(record: Record, lattice: Lattice, n_particles: int) -> States:
    """Make the states of a new system: all of the lattice, or particles if it is empty."""
    r, exact = len(record.start) - 1, len(lattice.n_states) > 0
    first = np.zeros(r + 2, np.int64)
    if exact:
        size, members, spare = lattice.size, lattice.members, np.zeros((0, 0), np.int32)
        for k in range(r + 1):
            first[k + 1] = first[k] + lattice.n_states[k]
        n, room = lattice.n_states[r], first[r + 1]
    else:
        width = max(min(record.n_sockets - 1, r), 1)
        each = max(int(min(n_particles, _PARTICLE_BUDGET / (width * (r + 1.0)))) // ISLANDS, 4)
        n = room = ISLANDS * (each if record.n_sockets > 1 else 1)
        size, members = np.zeros(n, np.int32), np.zeros((n, width), np.int32)
        spare = np.zeros((n // ISLANDS, width + 1), np.int32)
    weight = np.zeros(room)
    for i in range(1 if exact else n):
        weight[i] = 1.0 if exact else 1.0 / n
    alive = np.zeros(r + 2, np.int64)
    alive[0] = 1
    rates = np.zeros((r + 1 if exact else 1, r + 1))
    return States(
        exact,
        size,
        members,
        first,
        weight,
        np.zeros(room),
        rates,
        np.zeros(r + 1),
        np.zeros(n),
        alive,
        np.zeros(ISLANDS),
        spare,
    )


@helper
def extent(states: States, k: int) -> tuple[int, int]:
    """Return where the weights after k failures begin, and their number."""
    if states.exact:
        return states.first[k], states.first[k + 1] - states.first[k]
    return 0, len(states.weight)
