"""Runs the particles through each record: the likelihood, its gradient, and the hidden state."""

import math
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Codes, Floats, Ints
from reliafit._jit import check_interrupt, helper, lean_kernel
from reliafit._random import Stream, log_gamma, start_stream, uniform
from reliafit._vector_math import dot, exp
from reliafit.baselines.derivatives import empty_columns
from reliafit.baselines.hazard import Hazard
from reliafit.data._fleet import Ages
from reliafit.models.improvement._particles import (
    AGE,
    LOG_HAZARD,
    PREVIOUS_Y,
    WEIGHT,
    Y_DECREASE,
    Piece,
    Y,
    advance,
    draw_hazard_factor,
    empty_state,
    evaluate_piece,
    maintain,
    mean_scores,
    renew,
    replicate,
    resample,
    reweight,
)
from reliafit.models.improvement._pieces import DRAW, RENEW, Pieces
from reliafit.models.improvement._points import ISLANDS, N_SOBOL

# A cycle runs from one renewal to the next. The points integrate this many maintenances of a cycle
# well; from there on, the particles are resampled.
SHORT_CYCLE = 6


class FilterModel(NamedTuple):
    """The model, with the factors' distributions as tables of quantiles.

    Row `table_of[n]` of `b_quantiles` serves an interval with n failures.
    """

    hazard: Hazard
    log_risk: Floats
    shape: float
    log_rate: float
    a_quantiles: Floats
    b_quantiles: Floats
    table_of: Ints
    ranks: Codes


class Results(NamedTuple):
    """What a pass gives. An empty array asks for that part to be left out.

    By system: `value`; `gradient`; `outer_products`, summed over the gradient's increments, which
    estimates the information; and `islands`, the gradient and then the value from each group of
    particles that is resampled apart from the others. `rows` has the compensator, log intensity,
    age and hazard factor at each of `ages`. `factors` has the posterior means of a and b after
    each piece, then a posterior draw of both. `drawn` has final states (age, y, s).
    """

    value: Floats
    gradient: Floats
    outer_products: Floats
    islands: Floats
    ages: Ages
    after: bool
    rows: Floats
    factors: Floats
    drawn: Floats


class _Workspace(NamedTuple):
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
def _state_within(
    model: FilterModel, work: _Workspace, n: int, system: int, piece: Piece, row: Floats
) -> float:
    """Describe the state partway through a piece; return the log survival until there."""
    state, shape = work.state, piece.shape if piece.shape < math.inf else 1.0
    evaluate_piece(state, n, model.hazard, piece, work.columns, False)
    log_total, weight = reweight(state, n), state[WEIGHT][:n]
    intensity = factor = 0.0
    for i in range(n):
        mean = weight[i] * shape * exp(state[Y, i] - state[Y_DECREASE, i])
        intensity, factor = intensity + mean * exp(state[LOG_HAZARD, i]), factor + mean
    age = dot(weight, state[AGE]) + piece.length
    row[1], row[2], row[3] = math.log(intensity), age, factor * math.exp(-model.log_risk[system])
    return log_total


@helper
def _maintain(model: FilterModel, work: _Workspace, draws: int, failures: int, piece: int) -> None:
    state, size = work.state, work.state.shape[1] // ISLANDS
    parents = work.parents[draws if len(work.a) else 0]
    for i in range(len(parents)):
        parents[i] = i
    for island in range(ISLANDS if draws >= SHORT_CYCLE else 0):
        resample(state, island * size, (island + 1) * size, uniform(work.stream), parents)
    # Beyond the Sobol' coordinates the pairing is reshuffled, so that errors are not shared.
    shift = int(uniform(work.stream) * size) if 2 * draws >= N_SOBOL else 0
    row = 2 * draws % len(model.ranks)
    if draws:
        draw_hazard_factor(
            state, model.b_quantiles[model.table_of[failures]], model.ranks[row - 1], shift
        )
    else:
        replicate(state)
    for i in range(state.shape[1] if len(work.a) else 0):
        work.b[draws, i] = exp(state[Y, i] - state[PREVIOUS_Y, i])
    maintain(state, model.a_quantiles, model.ranks[row], shift, model.log_rate)
    if len(work.a):
        work.piece[draws] = piece
        for i in range(state.shape[1]):
            work.a[draws, i] = model.a_quantiles[0, model.ranks[row, i ^ shift]]


@helper
def _smooth(work: _Workspace, draws: int, shape: float, factors: Floats) -> None:
    """Average the factors over the ancestors of the final particles, and follow one of these."""
    state, open_b = work.state, work.b[0]
    weight, spare, left, one = state[WEIGHT], state[Y_DECREASE], uniform(work.stream), 0
    for i in range(len(weight)):
        open_b[i], one = exp(state[Y, i] - state[PREVIOUS_Y, i]), i if left > 0.0 else one
        left -= weight[i]
    row = factors[work.piece[draws - 1]]
    row[1], row[3] = (
        shape * dot(weight, open_b),
        math.exp(log_gamma(work.stream, shape)) * open_b[one],
    )
    for draw in range(draws - 1, -1, -1):
        row = factors[work.piece[draw]]
        row[0], row[2] = dot(weight, work.a[draw]), work.a[draw, one]
        if draw:
            row = factors[work.piece[draw - 1]]
            row[1], row[3] = dot(weight, work.b[draw]), work.b[draw, one]
        for i in range(len(weight)):
            spare[i], weight[i] = weight[i], 0.0
        for i in range(len(weight)):
            weight[work.parents[draw, i]] += spare[i]
        one = work.parents[draw, one]


@helper
def _add_increment(work: _Workspace, n: int, outer_products: Floats) -> None:
    now, before = work.score[0], work.score[1]
    mean_scores(work.state, 0, n, now)
    for i in range(len(now)):
        for j in range(len(now)):
            outer_products[i, j] += (now[i] - before[i]) * (now[j] - before[j])


@helper
def _end_cycle(work: _Workspace, n: int, system: int, out: Results) -> None:
    """Add a finished cycle's gradient, and how far each island alone would be from the whole."""
    whole, part, size = work.score[0], work.score[1], n // ISLANDS
    mean_scores(work.state, 0, n, whole)
    for k in range(len(whole) if len(out.gradient) else 0):
        out.gradient[system, k] += whole[k]
    for island in range(ISLANDS if n > 1 else 0):
        first, share = island * size, 1e-300
        for i in range(first, first + size):
            share += work.state[WEIGHT, i]
        out.islands[system, island, -1] += math.log(ISLANDS * share)
        mean_scores(work.state, first, first + size, part)
        for k in range(len(whole)):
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
def _filter_system(
    pieces: Pieces, model: FilterModel, work: _Workspace, system: int, out: Results
) -> None:
    state, last, derivatives = work.state, pieces.offsets[system + 1] - 1, len(out.gradient) > 0
    query, draws, failures, compensator, key = out.ages.offsets[system], 0, 0, 0.0, 0
    renew(state, model.log_risk[system])
    for s in range(pieces.offsets[system], last + 1):
        check_interrupt()
        n, shape = (state.shape[1], model.shape + failures) if draws else (1, math.inf)
        length, stop, counted = pieces.length[s], pieces.stop[s], pieces.counted[s]
        while query < out.ages.offsets[system + 1]:
            check_interrupt()
            time, row = out.ages.time[query], out.rows[query]
            if s < last and (time > stop or (out.after and time == stop)):
                break
            begin = pieces.stop[s - 1] if s > pieces.offsets[system] else 0.0
            elapsed = length if time == stop else max(time - begin, 0.0)
            part = Piece(elapsed, 0, counted, False, shape)
            row[0], query = (
                compensator - _state_within(model, work, n, system, part, row),
                query + 1,
            )
        if len(out.rows):  # The compensator leaves out the density of the failures.
            survival = Piece(length, 0, counted, False, shape)
            evaluate_piece(state, n, model.hazard, survival, work.columns, False)
            compensator -= reweight(state, n)
        if length > 0.0 or pieces.failures[s]:
            piece = Piece(length, pieces.failures[s], counted, pieces.from_zero[s], shape)
            if derivatives:
                mean_scores(state, 0, n, work.score[1])
            evaluate_piece(state, n, model.hazard, piece, work.columns, derivatives)
            out.value[system] += advance(state, n, piece, model.shape, reweight(state, n))
            if derivatives:
                _add_increment(work, n, out.outer_products[system])
        failures += pieces.failures[s] if draws else 0
        # Streams follow the record so far, but not its label or its unit of time.
        key = (31 * key + int(1e5 * math.pi * length / (stop + 1e-300)) + failures) % 2**40
        start_stream(work.stream, key, draws)
        if pieces.action[s] == DRAW:
            _maintain(model, work, draws, failures, s)
            draws, failures = draws + 1, 0
        elif pieces.action[s] == RENEW or s == last:
            _end_cycle(work, n, system, out)
            _draw_states(state, n, model.shape + failures if draws else math.inf, out.drawn[system])
            if draws and len(out.factors):
                _smooth(work, draws, model.shape + failures, out.factors)
            renew(state, model.log_risk[system])
            draws, failures = 0, 0


@lean_kernel
def _filter_systems(
    pieces: Pieces, model: FilterModel, work: _Workspace, systems: Ints, out: Results
) -> None:
    for system in systems:
        _filter_system(pieces, model, work, system, out)


def run_filter(
    pieces: Pieces, model: FilterModel, systems: Ints, n_kept: int, out: Results
) -> None:
    """Filter some systems. For `factors`, `n_kept` is the most maintenances in a cycle."""
    n_points, n_coordinates = model.ranks.shape[1], out.gradient.shape[1]
    work = _Workspace(
        empty_state(n_coordinates, n_points),
        empty_columns(model.hazard),
        np.zeros((2, n_coordinates)),
        np.zeros(1, np.uint64),
        np.zeros(n_kept, np.int64),
        np.zeros((n_kept, n_points)),
        np.zeros((n_kept, n_points)),
        np.zeros((n_kept + 1, n_points), np.int32),
    )
    _filter_systems(pieces, model, work, systems, out)
