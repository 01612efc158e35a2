"""The derivatives of a likelihood that is integrated over unseen failures, from its particles.

By the identities of Fisher and of Louis, they are weighted moments of the derivatives of the
particles' whole records. The unseen part of a record adds much noise and, unweighted, has mean 0.
So for a record of one window, the same moments of that part alone are subtracted.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Flags, Floats, Ints, counts_of
from reliafit.data import Spans
from reliafit.data._fleet import Fleet
from reliafit.inference.gamma_frailty import gamma_marginal
from reliafit.models.virtual_age._causes import CausesLikelihood
from reliafit.models.virtual_age._likelihood import SystemSums
from reliafit.models.virtual_age._particles import ParticleFilter

_SLIVER = 1e-12  # of a record's length


class Moments(NamedTuple):
    """Each system's gradient; the Hessian; the same without the spread of the particles' gradients.

    `influence` has a row for each particle, of its part in the Monte Carlo error of the gradient.
    """

    gradients: Floats
    hessian: Floats
    complete_hessian: Floats
    influence: Floats
    frailty: Floats


def _moments(sums: SystemSums, n: Ints, weights: Floats, v: int, variance: float) -> Moments:
    """Return the moments, less the second derivatives of the two sums. `frailty` is by particle."""
    w, live = weights.ravel(), weights.ravel() > 0.0
    s, t_gradient, s_gradient = (np.where(live, part.T, 0.0).T for part in sums[1:])
    complete, mean = np.zeros((t_gradient.shape[1],) * 2), np.ones(len(w))
    if v < 0:
        gradients = t_gradient - s_gradient
    else:
        frailty = gamma_marginal(n, s, variance)
        mean, gradients = frailty.mean, t_gradient - frailty.mean[:, None] * s_gradient
        gradients[:, v] = frailty.d_v
        complete += (s_gradient.T * (w * frailty.variance)) @ s_gradient
        complete[v] = complete[:, v] = (w * frailty.d_v_s) @ s_gradient
        complete[v, v] = w @ frailty.d_v_v
    gradients = gradients.reshape(*weights.shape, -1)
    means = np.einsum("ik,ikj->ij", weights, gradients)
    centred = (gradients - means[:, None]).reshape(len(w), -1)
    influence = w[:, None] * centred
    return Moments(means, complete + centred.T @ influence, complete, influence, mean)


def particle_derivatives(
    particles: ParticleFilter,
    likelihood_of: Callable[[Fleet], CausesLikelihood],
    x: Floats,
    free: Flags,
    v: int,
) -> Moments:
    """Return the moments for a filter that has been run, with each system's mean frailty.

    `likelihood_of` gives the likelihood without frailty, whose variance is coordinate `v` or -1.
    """
    fleet, records, variance = particles.particles, particles.fleet.histories, x[v] * (v >= 0)
    histories, weights = fleet.histories, particles.weights
    # The kernels of a reduction of intensity sum only whole records.
    controlled = records.unobserved is None and not particles.process.maintenance.reduces_intensity
    sliver = _SLIVER * (histories.end - histories.entry)
    opens = records.entry[particles.system] - sliver
    if controlled:
        cut = Spans(np.arange(len(fleet) + 1), opens - sliver, opens)
        fleet = replace(fleet, histories=histories.replace(unobserved=cut))
    likelihood = likelihood_of(fleet)
    intervals = likelihood.parts[0].problem.intervals
    sizes, groups = counts_of(intervals.offsets), intervals.offsets
    if controlled:
        unseen = intervals.stop <= np.repeat(opens, sizes)
        middle = groups[:-1] + np.add.reduceat(unseen, groups[:-1], dtype=np.int64)
        groups = np.insert(groups, np.arange(1, len(groups)), middle)
    sums = likelihood.system_sums(x, free, groups)
    whole = SystemSums._make(part[::2] + part[1::2] for part in sums) if controlled else sums
    found = _moments(whole, histories.n_failures, weights, v, variance)
    of_t, of_s = weights.ravel(), weights.ravel() * found.frailty
    found = found._replace(frailty=of_s.reshape(weights.shape).sum(axis=1))
    if controlled:
        n_later, s_later = particles.later[:, 0].astype(np.int64), particles.later[:, 1]
        past = SystemSums._make(part[::2] for part in sums)
        past = past._replace(cumulative_intensity=past[1] + s_later[particles.system])
        n = histories.n_failures + (n_later - records.n_failures)[particles.system]
        control, u = _moments(past, n, particles.proposal, v, variance), particles.proposal.ravel()
        if v >= 0:
            own = gamma_marginal(n_later, s_later, variance)
            control.gradients[:, v] -= own.d_v
            control.hessian[v, v] -= own.d_v_v.sum()
        found = found._replace(
            gradients=found.gradients - control.gradients,
            hessian=found.hessian - control.hessian,
            influence=found.influence - control.influence,
        )
        of_t = np.column_stack([of_t - u, of_t]).ravel()
        of_s = np.column_stack([of_s - u * control.frailty, of_s]).ravel()
    second = likelihood.weighted_hessian(x, free, groups, of_t, of_s)
    return found._replace(
        hessian=found.hessian + second, complete_hessian=found.complete_hessian + second
    )
