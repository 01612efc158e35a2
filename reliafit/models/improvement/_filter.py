"""Runs the particles through each record: the likelihood, its gradient, and the hidden state."""

import math
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Codes, Floats, Ints
from reliafit._jit import allocating, helper, kernel
from reliafit._random import Stream, log_gamma, start_stream, uniform
from reliafit._vector_math import dot, exp
from reliafit.baselines.blocks import BLOCK, N_COLUMNS
from reliafit.baselines.curves import Curve
from reliafit.data._fleet import Ages
from reliafit.models.improvement._particles import (
    AGE,
    LOG_HAZARD,
    N_OWN,
    N_ROWS,
    OLD_LOG_B,
    SHRINK,
    WEIGHT,
    Exposure,
    Y,
    commit,
    draw_hazard_factor,
    expose,
    maintain,
    mean_scores,
    renew,
    resample,
    reweigh,
    spread_out,
)
from reliafit.models.improvement._pieces import DRAW, RENEW, Pieces
from reliafit.models.improvement._points import ISLANDS, N_SOBOL

# A chain is the maintenances since a renewal. The points integrate this many well; from there on,
# the particles are resampled.
SHORT_CHAIN = 6


class Law(NamedTuple):
    """The parameters as tables. Row `table_of[n]` of `hazard` serves n failures in an interval."""

    curve: Curve
    log_risk: Floats
    shape: float
    log_rate: float
    age: Floats
    hazard: Floats
    table_of: Ints
    ranks: Codes


class Results(NamedTuple):
    """What a pass gives. An empty array asks for that part to be left out.

    By system: `value`; `gradient`; `squares`, the sum of outer products of the gradient's
    increments, which estimates the information; and `islands`, each island's value and gradient.
    `rows` has the cumulative and log intensity, age and hazard factor at each of `ages`. `factors`
    has the posterior means of a and b after each piece, then a posterior draw of both. `drawn` has
    final states (age, y, s).
    """

    value: Floats
    gradient: Floats
    squares: Floats
    islands: Floats
    ages: Ages
    after: bool
    rows: Floats
    factors: Floats
    drawn: Floats


class _Chain(NamedTuple):
    """Working memory; for each maintenance since the renewal, its piece, a and parents.

    Its row of `b` has the factor of the maintenance before, which is drawn only now.
    """

    state: Floats
    columns: Floats
    score: Floats
    stream: Stream
    piece: Ints
    a: Floats
    b: Floats
    parents: Codes


@helper
def _look(law: Law, chain: _Chain, n: int, system: int, piece: Exposure, row: Floats) -> float:
    """Describe the state partway through a piece; return the log survival until there."""
    state, shape = chain.state, piece.shape if piece.shape < math.inf else 1.0
    expose(state, n, law.curve, piece, chain.columns, False)
    log_total, weight = reweigh(state, n), state[WEIGHT][:n]
    intensity = factor = 0.0
    for i in range(n):
        mean = weight[i] * shape * exp(state[Y, i] - state[SHRINK, i])
        intensity, factor = intensity + mean * exp(state[LOG_HAZARD, i]), factor + mean
    age = dot(weight, state[AGE]) + piece.length
    row[1], row[2], row[3] = math.log(intensity), age, factor * math.exp(-law.log_risk[system])
    return log_total


@helper
def _maintain(law: Law, chain: _Chain, draws: int, failures: int, piece: int) -> None:
    state, size = chain.state, chain.state.shape[1] // ISLANDS
    parents = chain.parents[draws if len(chain.a) else 0]
    for i in range(len(parents)):
        parents[i] = i
    for island in range(ISLANDS if draws >= SHORT_CHAIN else 0):
        resample(state, island * size, (island + 1) * size, uniform(chain.stream), parents)
    # Beyond the Sobol' coordinates the pairing is reshuffled, so that errors are not shared.
    shift = int(uniform(chain.stream) * size) if 2 * draws >= N_SOBOL else 0
    row = 2 * draws % len(law.ranks)
    if draws:
        draw_hazard_factor(state, law.hazard[law.table_of[failures]], law.ranks[row - 1], shift)
    else:
        spread_out(state)
    for i in range(state.shape[1] if len(chain.a) else 0):
        chain.b[draws, i] = exp(state[Y, i] - state[OLD_LOG_B, i])
    maintain(state, law.age, law.ranks[row], shift, law.log_rate)
    if len(chain.a):
        chain.piece[draws] = piece
        for i in range(state.shape[1]):
            chain.a[draws, i] = law.age[0, law.ranks[row, i ^ shift]]


@helper
def _smooth(chain: _Chain, draws: int, shape: float, factors: Floats) -> None:
    """Average the factors over the ancestors of the final particles, and follow one of these."""
    state, open_b = chain.state, chain.b[0]
    weight, spare, left, one = state[WEIGHT], state[SHRINK], uniform(chain.stream), 0
    for i in range(len(weight)):
        open_b[i], one = exp(state[Y, i] - state[OLD_LOG_B, i]), i if left > 0.0 else one
        left -= weight[i]
    row = factors[chain.piece[draws - 1]]
    row[1], row[3] = (
        shape * dot(weight, open_b),
        math.exp(log_gamma(chain.stream, shape)) * open_b[one],
    )
    for draw in range(draws - 1, -1, -1):
        row = factors[chain.piece[draw]]
        row[0], row[2] = dot(weight, chain.a[draw]), chain.a[draw, one]
        if draw:
            row = factors[chain.piece[draw - 1]]
            row[1], row[3] = dot(weight, chain.b[draw]), chain.b[draw, one]
        for i in range(len(weight)):
            spare[i], weight[i] = weight[i], 0.0
        for i in range(len(weight)):
            weight[chain.parents[draw, i]] += spare[i]
        one = chain.parents[draw, one]


@helper
def _add_increment(chain: _Chain, n: int, squares: Floats) -> None:
    now, before = chain.score[0], chain.score[1]
    mean_scores(chain.state, 0, n, now)
    for i in range(N_OWN):
        for j in range(N_OWN):
            squares[i, j] += (now[i] - before[i]) * (now[j] - before[j])


@helper
def _close(chain: _Chain, n: int, system: int, out: Results) -> None:
    """Add a finished chain's gradient, and how far each island alone would be from the whole."""
    whole, part, size = chain.score[0], chain.score[1], n // ISLANDS
    mean_scores(chain.state, 0, n, whole)
    for k in range(N_OWN if len(out.gradient) else 0):
        out.gradient[system, k] += whole[k]
    for island in range(ISLANDS if n > 1 else 0):
        first, share = island * size, 1e-300
        for i in range(first, first + size):
            share += chain.state[WEIGHT, i]
        out.islands[system, island, N_OWN] += math.log(ISLANDS * share)
        mean_scores(chain.state, first, first + size, part)
        for k in range(N_OWN):
            out.islands[system, island, k] += ISLANDS * (part[k] - share * whole[k])


@helper
def _draw_states(state: Floats, n: int, shape: float, drawn: Floats) -> None:
    source, reached = 0, state[WEIGHT, 0]
    for i in range(len(drawn)):
        while reached * len(drawn) < i + 0.5 and source < n - 1:
            source += 1
            reached += state[WEIGHT, source]
        drawn[i, 0], drawn[i, 1], drawn[i, 2] = state[AGE, source], state[Y, source], shape


@helper
def _run(pieces: Pieces, law: Law, chain: _Chain, system: int, out: Results) -> None:
    state, last, derivatives = chain.state, pieces.offsets[system + 1] - 1, len(out.gradient) > 0
    query, draws, failures, spent, key = out.ages.offsets[system], 0, 0, 0.0, 0
    renew(state, law.log_risk[system])
    for s in range(pieces.offsets[system], last + 1):
        n, shape = (state.shape[1], law.shape + failures) if draws else (1, math.inf)
        length, stop, counted = pieces.length[s], pieces.stop[s], pieces.counted[s]
        while query < out.ages.offsets[system + 1]:
            time, row = out.ages.time[query], out.rows[query]
            if s < last and (time > stop or (out.after and time == stop)):
                break
            begin = pieces.stop[s - 1] if s > pieces.offsets[system] else 0.0
            elapsed = length if time == stop else max(time - begin, 0.0)
            part = Exposure(elapsed, 0, counted, False, shape)
            row[0], query = spent - _look(law, chain, n, system, part, row), query + 1
        if len(out.rows):  # the compensator leaves out the density of the failures
            expose(
                state,
                n,
                law.curve,
                Exposure(length, 0, counted, False, shape),
                chain.columns,
                False,
            )
            spent -= reweigh(state, n)
        if length > 0.0 or pieces.failures[s]:
            piece = Exposure(length, pieces.failures[s], counted, pieces.from_zero[s], shape)
            if derivatives:
                mean_scores(state, 0, n, chain.score[1])
            expose(state, n, law.curve, piece, chain.columns, derivatives)
            out.value[system] += commit(state, n, piece, law.shape, reweigh(state, n))
            if derivatives:
                _add_increment(chain, n, out.squares[system])
        failures += pieces.failures[s] if draws else 0
        # Streams follow the record so far, but not its label or its unit of time.
        key = (31 * key + int(1e5 * math.pi * length / (stop + 1e-300)) + failures) % 2**40
        start_stream(chain.stream, key, draws)
        if pieces.action[s] == DRAW:
            _maintain(law, chain, draws, failures, s)
            draws, failures = draws + 1, 0
        elif pieces.action[s] == RENEW or s == last:
            _close(chain, n, system, out)
            _draw_states(state, n, law.shape + failures if draws else math.inf, out.drawn[system])
            if draws and len(out.factors):
                _smooth(chain, draws, law.shape + failures, out.factors)
            renew(state, law.log_risk[system])
            draws, failures = 0, 0


@allocating
def _new_chain(n_points: int, n_kept: int) -> _Chain:
    return _Chain(
        np.zeros((N_ROWS, n_points)),
        np.zeros(N_COLUMNS * BLOCK),
        np.zeros((2, N_OWN)),
        np.zeros(1, np.uint64),
        np.zeros(n_kept, np.int64),
        np.zeros((n_kept, n_points)),
        np.zeros((n_kept, n_points)),
        np.zeros((n_kept + 1, n_points), np.int32),
    )


@kernel
def run_filter(pieces: Pieces, law: Law, systems: Ints, n_kept: int, out: Results) -> None:
    """Filter some systems. For `factors`, `n_kept` is the length of the longest chain."""
    chain = _new_chain(law.ranks.shape[1], n_kept)
    for system in systems:
        _run(pieces, law, chain, system, out)
