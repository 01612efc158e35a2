"""Hamiltonian Monte Carlo for the log frailties w, under the constraint mean(exp(w)) = 1.

Any vector can be shifted to meet the constraint. The Jacobian of that map cancels the 1/z of the
lognormal, which leaves the log target

    sum of n w - E exp(w) - precision (w - mean)^2 / 2.

It does not change along the shift, so trajectories may drift that way and be shifted back.
"""

import math
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Floats
from reliafit._jit import helper, summing
from reliafit._random import Stream, fill_normal, uniform
from reliafit._vector_math import exp

_MOST_STEPS = 50


class Frailties(NamedTuple):
    """Each system's w and z, the terms of its conditional distribution, and working memory."""

    w: Floats
    z: Floats
    n: Floats
    cumulative: Floats
    mean: Floats
    precision: Floats
    new_w: Floats
    new_z: Floats
    gradient: Floats
    momentum: Floats
    inverse_mass: Floats


def new_frailties(w: Floats, n: Floats) -> Frailties:
    """Start from any w."""
    state = Frailties._make(np.zeros((len(Frailties._fields), len(w))))
    state.z[:], state.n[:] = np.exp(w) / np.exp(w).mean(), n
    state.w[:] = np.log(state.z)
    return state


@helper
def _exponentials(w: Floats, z: Floats) -> None:
    for j in range(len(w)):
        z[j] = exp(w[j])


@summing
def _normalise(w: Floats, z: Floats) -> float:
    total = 0.0
    for j in range(len(z)):
        total += z[j]
    factor = len(z) / total
    shift = math.log(factor)
    for j in range(len(z)):
        w[j], z[j] = w[j] + shift, z[j] * factor
    return shift


@helper
def project(w: Floats, z: Floats) -> float:
    """Shift w to meet the constraint, and set z; return the shift."""
    _exponentials(w, z)
    return _normalise(w, z)


@summing
def _log_target(state: Frailties, w: Floats, z: Floats) -> float:
    """Set the gradient of the log target at a feasible point, and return its value."""
    value = total = 0.0
    for j in range(len(w)):
        distance, expected = w[j] - state.mean[j], state.cumulative[j] * z[j]
        value += state.n[j] * w[j] - expected - 0.5 * state.precision[j] * distance * distance
        state.gradient[j] = state.n[j] - expected - state.precision[j] * distance
        total += state.gradient[j]
    total /= len(w)
    for j in range(len(w)):
        state.gradient[j] -= total * z[j]
    return value


@summing
def _momentum_step(state: Frailties, step: float) -> float:
    """Update the momenta, and return the kinetic energy."""
    energy = 0.0
    for j in range(len(state.w)):
        state.momentum[j] += step * state.gradient[j]
        energy += state.inverse_mass[j] * state.momentum[j] * state.momentum[j]
    return 0.5 * energy


@helper
def accept(state: Frailties) -> None:
    """Move to the proposed point."""
    for j in range(len(state.w)):
        state.w[j], state.z[j] = state.new_w[j], state.new_z[j]


@helper
def trajectory(state: Frailties, step: float, stream: Stream) -> float:
    """Make one transition, and return the energy error of its proposal."""
    w, z, momentum, inverse_mass = state.new_w, state.new_z, state.momentum, state.inverse_mass
    fill_normal(stream, momentum)
    for j in range(len(w)):
        # The mass is about the curvature, in which E exp(w) is near n.
        mass = state.precision[j] + state.n[j] + 0.5
        inverse_mass[j], momentum[j], w[j] = 1.0 / mass, momentum[j] * math.sqrt(mass), state.w[j]
    step *= 0.8 + 0.4 * uniform(stream)
    n_steps = min(int(2.0 / step + uniform(stream)) + 1, _MOST_STEPS)
    value = _log_target(state, state.w, state.z)
    before = _momentum_step(state, 0.0) - value
    for k in range(n_steps):
        _momentum_step(state, step if k else 0.5 * step)
        for j in range(len(w)):
            w[j] += step * inverse_mass[j] * momentum[j]
        project(w, z)
        value = _log_target(state, w, z)
    error = _momentum_step(state, 0.5 * step) - value - before
    if math.log(uniform(stream)) < -error:
        accept(state)
    return error if error < math.inf else math.inf
