"""One Gibbs update of a Dirichlet process mixture of normals, by slice sampling.

The state between updates is the partition alone. Given it, the weights of the occupied components
and of the rest are Dirichlet, and only the rest is broken into sticks. So labels have no order,
and Escobar and West's update of the concentration, which has the sticks integrated out, is exact.
"""

import math
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Floats, Ints
from reliafit._jit import helper
from reliafit._random import Stream, log_gamma, normal, uniform
from reliafit._vector_math import exp


class MixturePrior(NamedTuple):
    """c ~ Gamma(shape, rate); tau ~ Gamma(shape, rate); mu | tau ~ N(centre, 1/(weight tau))."""

    concentration_shape: float
    concentration_rate: float
    precision_shape: float
    precision_rate: float
    centre: float
    weight: float


class Mixture(NamedTuple):
    """Each system's component, the concentration, and room for the components' own values."""

    label: Ints
    concentration: Floats
    size: Floats
    total: Floats
    squares: Floats
    weight: Floats
    mean: Floats
    precision: Floats
    log_normaliser: Floats
    order: Ints


def new_mixture(label: Ints, concentration: float) -> Mixture:
    """Make room for as many components as any update is likely to need."""
    room = len(label) + 5000
    size, total, squares, weight, mean, precision, height = np.zeros((7, room))
    state = np.array([concentration])
    return Mixture(
        label,
        state,
        size,
        total,
        squares,
        weight,
        mean,
        precision,
        height,
        np.zeros(room, np.int64),
    )


@helper
def _tally(mixture: Mixture, values: Floats) -> int:
    """Renumber the occupied components from 0, sum their values, and return their number."""
    label, renamed, highest = mixture.label, mixture.order, 0
    for j in range(len(label)):
        highest = max(highest, label[j])
    for k in range(highest + 1):
        renamed[k], mixture.size[k], mixture.total[k], mixture.squares[k] = -1, 0.0, 0.0, 0.0
    occupied = 0
    for j in range(len(label)):
        old = np.uint64(label[j])
        if renamed[old] < 0:
            renamed[old], occupied = occupied, occupied + 1
        label[j], new = renamed[old], np.uint64(renamed[old])
        mixture.size[new] += 1.0
        mixture.total[new] += values[j]
        mixture.squares[new] += values[j] * values[j]
    return occupied


@helper
def _draw_concentration(
    prior: MixturePrior, now: float, occupied: int, m: int, stream: Stream
) -> float:
    log_beta = -math.log1p(math.exp(log_gamma(stream, float(m)) - log_gamma(stream, now + 1.0)))
    shape, rate = prior.concentration_shape + occupied, prior.concentration_rate - log_beta
    if uniform(stream) * (shape - 1.0 + m * rate) > shape - 1.0:
        shape -= 1.0
    return math.exp(log_gamma(stream, shape)) / rate


@helper
def _draw_component(
    prior: MixturePrior, mixture: Mixture, k: int, n: float, stream: Stream
) -> None:
    """Draw a mean and a precision from the normal-gamma posterior of n members."""
    average = mixture.total[k] / n if n else 0.0
    scatter = max(mixture.squares[k] - n * average**2, 0.0) if n else 0.0
    weight = prior.weight + n
    scatter += prior.weight * n / weight * (average - prior.centre) ** 2
    log_precision = log_gamma(stream, prior.precision_shape + 0.5 * n)
    log_precision = max(log_precision - math.log(prior.precision_rate + 0.5 * scatter), -600.0)
    mixture.precision[k], mixture.log_normaliser[k] = math.exp(log_precision), 0.5 * log_precision
    centre = (prior.weight * prior.centre + n * average) / weight
    mixture.mean[k] = centre + normal(stream) / math.sqrt(weight * mixture.precision[k])


@helper
def _draw_labels(mixture: Mixture, n: int, values: Floats, slices: Floats, stream: Stream) -> None:
    """Draw each label among the components heavier than its slice, in order of weight."""
    order, probability = mixture.order, mixture.total
    for k in range(n):
        at = k
        while at > 0 and mixture.weight[order[at - 1]] < mixture.weight[k]:
            order[at], at = order[at - 1], at - 1
        order[at] = k
    for j in range(len(values)):
        open_to = 1
        while open_to < n and mixture.weight[order[open_to]] > slices[j]:
            open_to += 1
        chosen, highest, total = 0, -math.inf, 0.0
        if open_to > 1:
            for i in range(open_to):
                c = np.uint64(order[i])
                distance = values[j] - mixture.mean[c]
                probability[i] = (
                    mixture.log_normaliser[c] - 0.5 * mixture.precision[c] * distance**2
                )
                highest = max(highest, probability[i])
            for i in range(open_to):
                total += 1.0 if probability[i] == highest else exp(probability[i] - highest)
                probability[i] = total
            total *= uniform(stream)
            while chosen < open_to - 1 and probability[chosen] < total:
                chosen += 1
        mixture.label[j] = order[chosen]


@helper
def update_mixture(
    prior: MixturePrior, mixture: Mixture, values: Floats, slices: Floats, stream: Stream
) -> int:
    """Update all but the values. Return the number of occupied components, or -1 if out of room."""
    m, weight = len(values), mixture.weight
    n = occupied = _tally(mixture, values)
    c = _draw_concentration(prior, mixture.concentration[0], occupied, m, stream)
    mixture.concentration[0], rest = c, math.exp(log_gamma(stream, c))
    for k in range(occupied):  # weights matter only in ratio, so they are not normalised
        weight[k] = math.exp(log_gamma(stream, mixture.size[k]))
        _draw_component(prior, mixture, k, mixture.size[k], stream)
    thinnest = math.inf
    for j in range(m):
        slices[j] = uniform(stream) * weight[np.uint64(mixture.label[j])]
        thinnest = min(thinnest, slices[j])
    while rest > thinnest:
        if n == len(weight):
            return -1
        left = rest * uniform(stream) ** (1.0 / c)
        weight[n], rest = rest - left, left
        if weight[n] > thinnest:
            _draw_component(prior, mixture, n, 0.0, stream)
            n += 1
    _draw_labels(mixture, n, values, slices, stream)
    return occupied
