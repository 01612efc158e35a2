"""Draws of which slot each failure ended.

One draw is a row with the slot of each of the r failures, followed by the slots in use at the end
in min(n_sockets, r) sockets. The other sockets keep their first component in every draw.
"""

import math
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Codes, Floats
from reliafit._jit import allocating, check_interrupt, helper, inline, kernel
from reliafit._random import Stream, uniform
from reliafit._vector_math import exp
from reliafit.baselines.hazard import Hazard
from reliafit.models.masked._sockets import (
    Record,
    Sockets,
    life_log_likelihood,
    life_of,
    record_of,
    seed_for,
)

_CACHE_ENTRIES = 2**22
_TRIES = 2


class Scratch(NamedTuple):
    """Working memory of `update_slots`. `cache` has a row for each failure and one for the end."""

    crossing: Codes
    position: Codes
    successor: Codes
    cache: Floats


@allocating
def new_scratch(r: int, n_sockets: int, cached: bool) -> Scratch:
    """Make room for systems of up to r failures. A cache suits one system and one parameter."""
    band = min(r + 1, 8 * n_sockets, _CACHE_ENTRIES // (r + 1)) if cached else 0
    cache = np.empty((r + 1, band))
    for row in range(r + 1):
        for lag in range(band):
            cache[row, lag] = math.nan
    return Scratch(
        np.zeros(r, np.int32), np.zeros(2 * r, np.int32), np.zeros(r + 1, np.int32), cache
    )


@inline
def _log_weight(record: Record, cache: Floats, item: int, slot: int) -> float:
    row = min(item, len(record.start) - 1)
    lag = row + 1 - slot if slot else 0
    if lag < cache.shape[1] and not math.isnan(cache[row, lag]):
        return cache[row, lag]
    life, failed = life_of(record, item, slot)
    value = life_log_likelihood(record, life, failed)
    if lag < cache.shape[1]:
        cache[row, lag] = value
    return value


@helper
def oldest_first(r: int, slots: Codes) -> None:
    """Let the oldest component always fail: the likeliest draw under wear, and always possible."""
    for item in range(len(slots)):
        slots[item] = max(item + 1 - (len(slots) - r), 0)


@helper
def update_slots(record: Record, slots: Codes, scratch: Scratch, stream: Stream) -> None:
    """At each failure, try by Metropolis to swap its slot with that of another life in progress."""
    r, m = len(record.start) - 1, record.n_sockets
    crossing, position, successor, cache = scratch
    listed, firsts, found = len(slots) - r, 0, 0
    for item in range(len(slots)):
        successor[slots[item]] = item
        if slots[item] == 0:
            crossing[found], position[item], found = item, found, found + 1
            firsts += item < r
    for k in range(r):
        for _ in range(_TRIES):
            other = crossing[int(uniform(stream) * listed)]
            mine, theirs = slots[k], slots[other]
            if mine == theirs:
                continue
            log_ratio = _log_weight(record, cache, k, theirs) + _log_weight(
                record, cache, other, mine
            )
            log_ratio -= _log_weight(record, cache, k, mine) + _log_weight(
                record, cache, other, theirs
            )
            # A first failure could be in any of m sockets, not only in the listed ones.
            change = (theirs == 0) - (mine == 0) if other >= r else 0
            fewer = firsts + min(change, 0)
            ways = (m - fewer) / (listed - fewer) if change else 1.0
            if uniform(stream) < exp(log_ratio) * (ways if change >= 0 else 1.0 / ways):
                slots[k], slots[other], firsts = theirs, mine, firsts + change
                successor[theirs], successor[mine] = k, other
        following = successor[k + 1]
        crossing[position[k]], position[following] = following, position[k]


@helper
def _draw_in_sequence(record: Record, slots: Codes, cache: Floats, stream: Stream) -> None:
    """Choose each failure's socket by density alone, as the paper does. This ignores survival."""
    r = len(record.start) - 1
    in_use, size = slots[r:], 0
    for w in range(len(in_use)):
        in_use[w] = 0
    for k in range(r):
        check_interrupt()
        originals = record.n_sockets - size
        highest = _log_weight(record, cache, k, 0) if originals else -math.inf
        for w in range(size):
            highest = max(highest, _log_weight(record, cache, k, in_use[w]))
        total = originals * exp(_log_weight(record, cache, k, 0) - highest) if originals else 0.0
        chosen = size if originals else 0
        for w in range(size):
            density = exp(_log_weight(record, cache, k, in_use[w]) - highest)
            total += density
            chosen = w if uniform(stream) * total < density else chosen
        slots[k], in_use[chosen], size = in_use[chosen], k + 1, max(size, chosen + 1)


@kernel
def sample_system(
    sockets: Sockets,
    system: int,
    hazard: Hazard,
    log_risk: float,
    sequential: bool,
    seed: int,
    draws: Codes,
) -> None:
    """Fill the rows of `draws` from the swap chain, or from the paper's sequential sampler."""
    record, stream = record_of(sockets, system, hazard, log_risk), np.zeros(1, np.uint64)
    r, slots = len(record.start) - 1, np.zeros(draws.shape[1], np.int32)
    scratch = new_scratch(r, record.n_sockets, True)
    seed_for(record, seed, stream)
    oldest_first(r, slots)
    for row in range(0 if sequential else -30 - len(draws) // 20, len(draws)):
        check_interrupt()
        if sequential:
            _draw_in_sequence(record, slots, scratch.cache, stream)
        else:
            update_slots(record, slots, scratch, stream)
        for item in range(len(slots) if row >= 0 else 0):
            draws[row, item] = slots[item]
