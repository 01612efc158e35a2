"""The forward pass over which slots are in use: over all states, or over particles.

Both keep weighted states, and alternate two steps. Between failures a state is weighted by the
survival of its components. At a failure it branches, or for a particle draws one branch, in
proportion to their hazards.
"""

import math
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Codes, Floats, Ints
from reliafit._jit import check_interrupt, helper, kernel
from reliafit._random import Stream
from reliafit._vector_math import exp
from reliafit.baselines.hazard import Hazard, cumulative_hazard, log_hazard
from reliafit.data._fleet import Ages
from reliafit.models.masked._lattice import Lattice, move
from reliafit.models.masked._particles import (
    draw_failed_slots,
    drop_unused_slots,
    monte_carlo_error,
    resample,
)
from reliafit.models.masked._sockets import Record, Sockets, record_of, seed_for
from reliafit.models.masked._states import ISLANDS, States, extent, new_states

_HUGE = 1e290  # It stands for infinity, so that a count of 0 times it is still 0.


@helper
def _survive(record: Record, states: States, k: int, time: float, failing: bool) -> float:
    """Set each state's hazard at `time`, and its relative survival from failure k until then.

    Returns the log of the factor that was taken out of the survivals.
    """
    rates, increments = states.rates[k if states.exact else 0], states.increments
    for i in range(states.alive[0]):
        slot = states.alive[1 + i]
        age, life = record.start[k] - record.start[slot], time - record.start[slot]
        increment = record.risk * cumulative_hazard(record.hazard, age, time - record.start[k])
        increments[slot] = increment if increment < _HUGE else _HUGE
        rate = min(math.exp(record.log_risk + log_hazard(record.hazard, life)), _HUGE)
        rates[slot] = 0.0 if failing and life == 0.0 else rate
    (at, n), least = extent(states, k), math.inf
    weight, survival = states.weight[at : at + n], states.survival[at : at + n]
    for i in range(n):
        originals = record.n_sockets - 1 - states.size[i]
        cumulative, hazard = (
            increments[k] + originals * increments[0],
            rates[k] + originals * rates[0],
        )
        for w in range(states.size[i]):
            slot = np.uint32(states.members[i, w])
            cumulative, hazard = cumulative + increments[slot], hazard + rates[slot]
        survival[i], states.hazard[i] = cumulative if weight[i] > 0.0 else math.inf, hazard
        least = min(least, survival[i])
    for i in range(n):
        survival[i] = exp(least - survival[i])
    return -least


@helper
def _evaluate_at(record: Record, states: States, k: int, time: float, out: Floats) -> float:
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
def _reweight(states: States, k: int, factors: Floats) -> float:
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
            for branch in range(states.size[i] + 2):
                slot, count, target = move(lattice, record.n_sockets, k, i, branch)
                following[np.uint32(target)] += weight * count * rates[np.uint32(slot)]
    return math.log(total)


@helper
def _fail(record: Record, states: States, lattice: Lattice, k: int, stream: Stream) -> float:
    """Move on past failure k + 1; return the log of its intensity."""
    if states.exact:
        log_intensity = _branch(record, states, lattice, k)
    else:
        log_intensity = _reweight(states, k, states.hazard)
        for island in range(ISLANDS):
            resample(states, island * len(states.spare), stream)
        draw_failed_slots(record, states, k, stream)
        if k % 8 == 7:
            drop_unused_slots(states, k)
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

    The row of `out` for each of `times` gets the compensator, the log intensity, the
    mean age of the components, and the number of them that are original.
    """
    r, query = len(record.start) - 1, 0
    cumulative = log_intensities = 0.0
    for k in range(r + 1):
        check_interrupt()
        stop = record.start[k + 1] if k < r else record.end
        while query < len(times):
            if k < r and (times[query] > stop or (after and times[query] == stop)):
                break
            check_interrupt()
            out[query, 0] = cumulative - _evaluate_at(record, states, k, times[query], out[query])
            query += 1
        cumulative -= _survive(record, states, k, stop, k < r)
        cumulative -= _reweight(states, k, states.survival[extent(states, k)[0] :])
        if k < r:
            log_intensities += _fail(record, states, lattice, k, stream)
    value = log_intensities - cumulative
    return value if -_HUGE < value < math.inf else -math.inf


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
    hazard: Hazard,
    log_risk: Floats,
    particles: tuple[int, int],
    ages: Ages,
    after: bool,
    out: Filtered,
) -> None:
    """Filter some systems. `particles` holds their number and their seed."""
    stream = np.zeros(1, np.uint64)
    for system in systems:
        record = record_of(sockets, system, hazard, log_risk[system])
        states = new_states(record, lattice, particles[0])
        seed_for(record, particles[1], stream)
        first, last = ages.offsets[system], ages.offsets[system + 1]
        times, rows = ages.time[first:last], out.rows[first:last]
        out.log_likelihood[system] = run_filter(record, states, lattice, stream, times, after, rows)
        out.error[system] = monte_carlo_error(states)
        _draw_states(states, len(record.start) - 1, out.drawn[system])
