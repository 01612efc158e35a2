"""The steps of the forward pass that only particles take.

The particles live on islands that are resampled apart, so that the spread between islands
measures the Monte Carlo error.
"""

import math

import numpy as np

from reliafit._jit import helper
from reliafit._random import Stream, uniform
from reliafit.models.masked._sockets import Record
from reliafit.models.masked._states import ISLANDS, States


@helper
def resample(states: States, first: int, stream: Stream) -> None:
    """Even out the weights of the island that begins at `first`, if they have grown uneven."""
    spare, total, squares = states.spare, 0.0, 0.0
    n, weight = len(spare), states.weight[first : first + len(spare)]
    for i in range(n):
        total += weight[i]
    for i in range(n):
        squares += (weight[i] / total) ** 2
    if not squares * n > 1.25:
        return
    source, reached, point = 0, weight[0], uniform(stream)
    for i in range(n):
        while reached * n < (i + point) * total and source < n - 1:
            source += 1
            reached += weight[source]
        spare[i, 0] = states.size[first + source]
        for w in range(spare[i, 0]):
            spare[i, 1 + w] = states.members[first + source, w]
    for i in range(n):
        states.size[first + i], weight[i] = spare[i, 0], total / n
        states.hazard[first + i] = math.nan
        for w in range(spare[i, 0]):
            states.members[first + i, w] = spare[i, 1 + w]


@helper
def draw_failed_slots(record: Record, states: States, k: int, stream: Stream) -> None:
    """Let each particle draw the slot of failure k + 1."""
    rates = states.rates[0]
    for i in range(len(states.size) if k else 0):
        size, members = states.size[i], states.members[i]
        original = (record.n_sockets - 1 - size) * rates[0]
        if math.isnan(states.hazard[i]):  # Resampling has moved this particle.
            states.hazard[i] = original + rates[k]
            for w in range(size):
                states.hazard[i] += rates[np.uint32(members[w])]
        left = uniform(stream) * states.hazard[i] - original
        if left < 0.0:
            members[size], states.size[i] = k, size + 1
            continue
        for w in range(size):
            left -= rates[np.uint32(members[w])]
            if left < 0.0:
                members[w] = k
                break


@helper
def drop_unused_slots(states: States, k: int) -> None:
    """Stop evaluating the slots that no particle holds. The increments serve as flags."""
    in_use, alive, kept = states.increments, states.alive, 1
    for i in range(len(states.size)):
        for w in range(states.size[i]):
            in_use[states.members[i, w]] = -1.0
    for i in range(1, alive[0]):
        if in_use[alive[1 + i]] < 0.0 or alive[1 + i] == k:
            alive[1 + kept], kept = alive[1 + i], kept + 1
    alive[0] = kept


@helper
def monte_carlo_error(states: States) -> float:
    """Return the Monte Carlo error of the log-likelihood, from the islands' shares of it."""
    if states.exact:
        return 0.0
    logs, n, mean, variance = states.islands, len(states.spare), 0.0, 0.0
    for i in range(len(states.weight)):
        logs[i // n] += states.weight[i]
    for island in range(ISLANDS):
        logs[island] = math.log(logs[island] + 1e-300)
        mean += logs[island] / ISLANDS
    for island in range(ISLANDS):
        variance += (logs[island] - mean) ** 2 / (ISLANDS - 1)
    # That of a mean of lognormals; but for a wide spread, the bias of the log takes over.
    return min(math.sqrt(math.expm1(variance) / ISLANDS), 0.5 * variance + math.sqrt(variance))
