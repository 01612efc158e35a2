"""The forward pass over which slots are in use: over all states, or over particles.

Both keep weighted states, and alternate two steps. Between failures a state is weighted by the
survival of its components. At a failure it branches, or for a particle draws one branch, in
proportion to their hazards. The particles live on islands that are resampled apart, so that the
spread between islands measures the Monte Carlo error.
"""

import math
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Codes, Floats, Ints
from reliafit._jit import allocating, check_interrupt, helper, kernel
from reliafit._random import Stream, uniform
from reliafit._vector_math import exp
from reliafit.baselines.curves import Curve, increment, log_hazard
from reliafit.data._fleet import Ages
from reliafit.models.masked._lattice import Lattice, move
from reliafit.models.masked._sockets import Record, Sockets, record_of, seed_for

ISLANDS = 8
_HUGE = 1e290  # stands for infinity, so that a count of 0 times it is still 0
_PARTICLE_BUDGET = 2e9  # failures x sockets x particles, for one system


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
    rises: Floats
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


@helper
def _survive(record: Record, states: States, k: int, time: float, failing: bool) -> float:
    """Set each state's hazard at `time`, and its relative survival from failure k until then.

    Returns the log of the factor that was taken out of the survivals.
    """
    rates, rises = states.rates[k if states.exact else 0], states.rises
    for i in range(states.alive[0]):
        slot = states.alive[1 + i]
        age, life = record.start[k] - record.start[slot], time - record.start[slot]
        rise = record.risk * increment(record.curve, age, time - record.start[k])
        rises[slot] = rise if rise < _HUGE else _HUGE
        rate = min(math.exp(record.log_risk + log_hazard(record.curve, life)), _HUGE)
        rates[slot] = 0.0 if failing and life == 0.0 else rate
    (at, n), least = extent(states, k), math.inf
    weight, survival = states.weight[at : at + n], states.survival[at : at + n]
    for i in range(n):
        originals = record.n_sockets - 1 - states.size[i]
        spent, hazard = rises[k] + originals * rises[0], rates[k] + originals * rates[0]
        for w in range(states.size[i]):
            slot = np.uint32(states.members[i, w])
            spent, hazard = spent + rises[slot], hazard + rates[slot]
        survival[i], states.hazard[i] = spent if weight[i] > 0.0 else math.inf, hazard
        least = min(least, survival[i])
    for i in range(n):
        survival[i] = exp(least - survival[i])
    return -least


@helper
def _look(record: Record, states: States, k: int, time: float, out: Floats) -> float:
    """Return the log survival to `time`; write the log intensity, mean age and originals."""
    log_factor = _survive(record, states, k, time, False)
    at, n = extent(states, k)
    total = hazard = renewed = starts = 0.0
    for i in range(n):
        weight = states.weight[at + i] * states.survival[at + i]
        if weight > 0.0:
            total, hazard = total + weight, hazard + weight * states.hazard[i]
            renewed += weight * states.size[i]
            for w in range(states.size[i]):
                starts += weight * record.start[states.members[i, w]]
    out[1] = math.log(hazard / total) if hazard < 1e-30 * _HUGE else math.inf
    out[2] = time - (record.start[k] + starts / total) / record.n_sockets
    out[3] = record.n_sockets - (k > 0) - renewed / total
    return log_factor + math.log(total)


@helper
def _reweigh(states: States, k: int, factors: Floats) -> float:
    """Multiply the weights by factors and normalise them; return the log of their total."""
    at, n = extent(states, k)
    weight, total = states.weight[at : at + n], 0.0
    for i in range(n):
        weight[i] = weight[i] * factors[i] if weight[i] > 0.0 else 0.0
        total += weight[i]
    for i in range(n):
        weight[i] = weight[i] / total if total > 0.0 else 0.0
    return math.log(total)


@helper
def _branch(record: Record, states: States, lattice: Lattice, k: int) -> float:
    """Spread the weights over the states after failure k + 1; return the log intensity."""
    (at, n), rates = extent(states, k), states.rates[k]
    following, total = states.weight[states.first[k + 1] : states.first[k + 2]], 0.0
    for i in range(n):
        total += states.weight[at + i] * states.hazard[i]
    for i in range(n):
        weight = states.weight[at + i] / total
        if weight > 0.0:
            for way in range(states.size[i] + 2):
                slot, count, target = move(lattice, record.n_sockets, k, i, way)
                following[np.uint32(target)] += weight * count * rates[np.uint32(slot)]
    return math.log(total)


@helper
def _resample(states: States, first: int, stream: Stream) -> None:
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
def _choose(record: Record, states: States, k: int, stream: Stream) -> None:
    """Let each particle draw the slot of failure k + 1."""
    rates = states.rates[0]
    for i in range(len(states.size) if k else 0):
        size, members = states.size[i], states.members[i]
        original = (record.n_sockets - 1 - size) * rates[0]
        if math.isnan(states.hazard[i]):  # moved by resampling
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
def _forget_dead_slots(states: States, k: int) -> None:
    held, alive, kept = states.rises, states.alive, 1
    for i in range(len(states.size)):
        for w in range(states.size[i]):
            held[states.members[i, w]] = -1.0
    for i in range(1, alive[0]):
        if held[alive[1 + i]] < 0.0 or alive[1 + i] == k:
            alive[1 + kept], kept = alive[1 + i], kept + 1
    alive[0] = kept


@helper
def _fail(record: Record, states: States, lattice: Lattice, k: int, stream: Stream) -> float:
    """Move on past failure k + 1; return the log of its intensity."""
    if states.exact:
        log_intensity = _branch(record, states, lattice, k)
    else:
        log_intensity = _reweigh(states, k, states.hazard)
        for island in range(ISLANDS):
            _resample(states, island * len(states.spare), stream)
        _choose(record, states, k, stream)
        if k % 8 == 7:
            _forget_dead_slots(states, k)
    states.alive[1 + states.alive[0]] = k + 1
    states.alive[0] += 1
    return log_intensity


@helper
def run_filter(
    record: Record,
    states: States,
    lattice: Lattice,
    stream: Stream,
    times: Floats,
    after: bool,
    out: Floats,
) -> float:
    """Filter to the end of the record, and return its log-likelihood.

    The row of `out` for each of `times` gets the integrated intensity, the log intensity, the
    mean age of the components, and the number of them that are original.
    """
    r, query = len(record.start) - 1, 0
    spent = log_intensities = 0.0
    for k in range(r + 1):
        stop = record.start[k + 1] if k < r else record.end
        while query < len(times):
            if k < r and (times[query] > stop or (after and times[query] == stop)):
                break
            out[query, 0] = spent - _look(record, states, k, times[query], out[query])
            query += 1
        spent -= _survive(record, states, k, stop, k < r)
        spent -= _reweigh(states, k, states.survival[extent(states, k)[0] :])
        if k < r:
            log_intensities += _fail(record, states, lattice, k, stream)
    value = log_intensities - spent
    return value if -_HUGE < value < math.inf else -math.inf


@helper
def _error(states: States) -> float:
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


class Filtered(NamedTuple):
    """By system, the log-likelihood and its error; the rows of `run_filter`; and final states.

    `drawn` has equally weighted states of each system, each as its size and then its members.
    """

    log_likelihood: Floats
    error: Floats
    rows: Floats
    drawn: Codes


@helper
def _draw_states(states: States, k: int, drawn: Codes) -> None:
    at, n = extent(states, k)
    source, reached = 0, states.weight[at]
    for i in range(len(drawn)):
        while reached * len(drawn) < i + 0.5 and source < n - 1:
            source += 1
            reached += states.weight[at + source]
        drawn[i, 0] = states.size[source]
        for w in range(states.size[source]):
            drawn[i, 1 + w] = states.members[source, w]


@kernel
def filter_systems(
    sockets: Sockets,
    systems: Ints,
    lattice: Lattice,
    curve: Curve,
    log_risk: Floats,
    particles: tuple[int, int],
    ages: Ages,
    after: bool,
    out: Filtered,
) -> None:
    """Filter some systems. `particles` holds their number and their seed."""
    stream = np.zeros(1, np.uint64)
    for system in systems:
        check_interrupt()
        record = record_of(sockets, system, curve, log_risk[system])
        states = new_states(record, lattice, particles[0])
        seed_for(record, particles[1], stream)
        first, last = ages.offsets[system], ages.offsets[system + 1]
        times, rows = ages.time[first:last], out.rows[first:last]
        out.log_likelihood[system] = run_filter(record, states, lattice, stream, times, after, rows)
        out.error[system] = _error(states)
        _draw_states(states, len(record.start) - 1, out.drawn[system])
