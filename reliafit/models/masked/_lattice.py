"""Every state of the exact forward pass, numbered so that one table serves all its steps.

After k failures, slot k is in use for certain. The state is the set of the earlier failures
whose components are in use too: at most n_sockets - 1 of them. In the order of their bit
patterns, the subsets of 1..k-1 come first among the subsets of 1..k.
"""

import functools
from math import comb
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Codes, Ints
from reliafit._jit import inline

_MOST_FAILURES = 500  # the pass also keeps a table of failures x slots


class Lattice(NamedTuple):
    """The sets, and the moves between them.

    `n_states[k]` sets are possible after k failures. Adding slot k to set i gives set
    ``n_states[k] + lifted[i]``, and replacing its w-th member by k gives
    ``n_states[k] + swapped[i, w]``.
    """

    n_states: Ints
    size: Codes
    members: Codes
    lifted: Codes
    swapped: Codes


NO_LATTICE = Lattice(
    np.empty(0, np.int64),
    np.empty(0, np.int32),
    np.empty((0, 0), np.int32),
    np.empty(0, np.int32),
    np.empty((0, 0), np.int32),
)


@functools.lru_cache(maxsize=1024)
def most_exact_failures(n_sockets: int, max_states: int) -> int:
    """Return the longest history whose steps have at most `max_states` states in all."""
    total = 0
    for k in range(1, _MOST_FAILURES + 1):
        total += sum(comb(k - 1, size) for size in range(min(n_sockets, k)))
        if total > max_states:
            return k - 1
    return _MOST_FAILURES


@functools.lru_cache(maxsize=8)
def lattice_for(n_sockets: int, n_failures: int) -> Lattice:
    """Return the lattice for histories of up to `n_failures`."""
    width = max(min(n_sockets, n_failures) - 1, 1)
    size = np.zeros(1, np.int32)
    members, without = np.zeros((2, 1, width), np.int32)
    n_states = [1, 1]
    for slot in range(1, n_failures):
        lifted = np.cumsum(size < n_sockets - 1) - 1
        parents = np.flatnonzero(size < n_sockets - 1)
        new_members, new_without = members[parents], len(size) + lifted[without[parents]]
        last = np.arange(len(parents)), size[parents]
        new_members[last], new_without[last] = slot, parents
        members, without = np.vstack([members, new_members]), np.vstack([without, new_without])
        without = np.where(members > 0, without, 0)
        size = np.concatenate([size, size[parents] + 1])
        n_states.append(len(size))
    lifted = (np.cumsum(size < n_sockets - 1) - 1).astype(np.int32)
    return Lattice(np.array(n_states, np.int64), size, members, lifted, lifted[without])


@inline
def move(lattice: Lattice, n_sockets: int, k: int, state: int, branch: int) -> tuple[int, int, int]:
    """Return the slot that fails next, the number of sockets that hold it, and the new state.

    A state after k failures has size + 2 branches: each member, slot k, and slot 0.
    """
    size, with_k = lattice.size[state], lattice.n_states[k] if k else 0
    if branch < size:
        return lattice.members[state, branch], 1, with_k + lattice.swapped[state, branch]
    if branch == size:
        return k, 1, state
    originals = n_sockets - 1 - size
    return 0, originals, with_k + lattice.lifted[state] if originals else state
