"""Penalised likelihood, with the strength of each penalty chosen from the data.

The objective is log L - x'Sx/2, where S is the sum of the space's penalty matrices, each times
its strength. The strengths maximise the Laplace approximation to the marginal likelihood, by
the generalised Fellner-Schall update (Wood and Fasiolo, Biometrics, 2017). The covariance is the
Bayesian one, the inverse of the penalised information, which allows for the bias of smoothing.

`maximize_penalized` does all of this for any `Objective`. A family with a search of its own passes
that in, or calls `choose_strengths` and `with_penalty` itself.

A penalty is passed around as its root R, with R'R = S. The sum of squares of Rx stays accurate
under a great strength, where x'Sx would cancel.
"""

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from reliafit._arrays import Flags, Floats
from reliafit.inference.estimate import Estimate, invert_information
from reliafit.inference.newton import Maximum, ascent, maximizer
from reliafit.inference.parameters import ParameterSpace

if TYPE_CHECKING:
    from reliafit.inference.objective import Objective

# search(root, start) maximises log L - |root x|^2 / 2 from a start, or thoroughly from None.
Search = Callable[[Floats, Floats | None], Maximum]

_FIRST_STRENGTH = 10.0
_WEAKEST = 1e-3
_STRONGEST = 1e4  # This many times the information leaves only the penalty's null space.
_MOST_REFITS = 30
_UNMOVED = 1e-4  # This distance is in squared standard errors.


def penalty_root(space: ParameterSpace, strengths: Floats) -> Floats:
    """Return a matrix R such that the penalty at x is the sum of squares of Rx, halved."""
    rows = [np.empty((0, len(space.names)))]
    for strength, penalty in zip(strengths, space.penalties(), strict=True):
        rows.append(math.sqrt(strength) * _root(penalty.tobytes(), len(penalty)))
    return np.concatenate(rows)


@functools.lru_cache(maxsize=32)
def _root(matrix: bytes, n: int) -> Floats:
    penalty = np.frombuffer(matrix).reshape(n, n)
    used = np.flatnonzero(penalty.diagonal())
    values, vectors = np.linalg.eigh(penalty[np.ix_(used, used)])
    kept = values > 1e-10 * values.max(initial=0.0)
    root = np.zeros((kept.sum(), n))
    root[:, used] = (vectors[:, kept] * np.sqrt(values[kept])).T
    return root


def penalize(root: Floats, x: Floats, gradient: Floats, hessian: Floats) -> float:
    """Take the penalty off the derivatives, and return it."""
    roughness = root @ x
    gradient -= roughness @ root
    hessian -= root.T @ root
    return 0.5 * float(roughness @ roughness)


def maximize_penalized(objective: "Objective", search: Search | None = None) -> Estimate:
    """Return the penalised estimate, at ``objective.strengths`` or else at chosen ones.

    By default the search is Newton's method on ``objective.derivatives``.
    """
    space, search = objective.space, search or functools.partial(penalized_newton, objective)
    strengths, found = choose_strengths(space, search, objective.strengths)
    return with_penalty(space.estimate(found), space, found, strengths)


@np.errstate(all="ignore")  # The line search steps back from overflow.
def penalized_newton(objective: "Objective", root: Floats, start: Floats | None) -> Maximum:
    """Return the penalised maximum that Newton's method reaches from a start, or the space's."""
    space = objective.space
    start = space.start if start is None else start
    return _newton((objective, root), start, space.free, space.box, 1e-7, 200)


def first_strengths(space: ParameterSpace) -> Floats:
    """Return the weak strengths from which a search for them starts."""
    return np.full(len(space.penalties()), _FIRST_STRENGTH)


def choose_strengths(
    space: ParameterSpace, search: Search, given: Floats | None = None
) -> tuple[Floats, Maximum]:
    """Return the strengths, unless they are `given`, and the maximum under them."""
    penalties = np.array(space.penalties())
    strengths = first_strengths(space) if given is None else given
    found = search(penalty_root(space, strengths), None)
    if given is not None or not len(penalties):
        return strengths, found
    for _ in range(3):
        strengths, found = _alternate(space, penalties, search, strengths, found)
        # Under the new strengths, another local maximum may have become the highest.
        other = search(penalty_root(space, strengths), None)
        if not other.value > found.value + 0.01:
            break
        found = other
    return strengths, found


@np.errstate(all="ignore")  # It steps back from overflow.
def performance_iteration(
    space: ParameterSpace,
    objective: Callable[[Floats, Flags, Floats, Floats], float],
    start: Floats,
    strengths: Floats,
    choose: bool,
    tolerance: float,
) -> tuple[Floats, Maximum] | None:
    """Do as `choose_strengths` from a good start, in far fewer passes; None if that fails.

    The strengths are chosen anew at each Newton step, from the quadratic that the step rests on.
    This suits large samples, where that quadratic is accurate. `objective(x, free, gradient,
    hessian)` is the log-likelihood without a penalty. The last step is taken on trust, and is
    shorter than `tolerance`, in squared standard errors.
    """
    penalties, root = np.array(space.penalties()), penalty_root(space, strengths)
    x, gradient, hessian = start.copy(), np.empty(len(start)), np.empty((len(start),) * 2)

    def step_under(root: Floats, n_iter: int) -> tuple[float, float, Maximum]:
        first, second = gradient.copy(), hessian.copy()
        here = value - penalize(root, x, first, second)
        step, gain = ascent(x, space.free, space.box, first, second)
        whole = bool(first @ step > 0.999 * gain - 1e-12)
        return here, gain, Maximum(here + 0.5 * gain, x + step, second, n_iter, whole)

    last, lowest = start, -np.inf
    for n_iter in range(1, _MOST_REFITS):
        value = objective(x, space.free, gradient, hessian)
        if not lowest < value - 0.5 * np.sum((root @ x) ** 2) < np.inf:
            if n_iter == 1:
                break
            x = last + 0.3 * (x - last)
            continue
        here, gain, found = step_under(root, n_iter)
        if choose and found.converged:
            strengths = _fellner_schall(penalties, strengths, found, _inside(space, found), 5e-3)
            root = penalty_root(space, strengths)
            here, gain, found = step_under(root, n_iter)
        if gain < tolerance and found.converged:
            return strengths, found
        last, lowest, x = x, here, found.x
    return None


def with_penalty(
    estimate: Estimate, space: ParameterSpace, found: Maximum, strengths: Floats
) -> Estimate:
    """Complete the estimate at a penalised maximum, in place, and return it.

    Its log-likelihood becomes the plain one, and its degrees of freedom the effective number.
    """
    if not len(strengths):
        return estimate
    root, inside = penalty_root(space, strengths), _inside(space, found)
    covariance = invert_information(-found.hessian, inside)[0]
    # The penalty takes away between none and one of each direction that it acts in.
    lost = np.clip(np.linalg.eigvalsh(root @ covariance @ root.T), 0.0, 1.0).sum()
    estimate.objective, estimate.strengths = found.value, strengths
    estimate.log_likelihood = found.value + 0.5 * float(np.sum((root @ found.x) ** 2))
    estimate.degrees_of_freedom = float(space.free.sum() - lost)
    estimate.attributes["penalty_strengths_"] = strengths.copy()
    return estimate


def _inside(space: ParameterSpace, found: Maximum) -> Flags:
    return space.free & (found.x > space.box.lower) & (found.x < space.box.upper)


def _alternate(
    space: ParameterSpace, penalties: Floats, search: Search, strengths: Floats, found: Maximum
) -> tuple[Floats, Maximum]:
    """Update the strengths and the maximum in turn, until neither moves."""
    share, last = np.ones(len(strengths)), np.zeros(len(strengths))
    for _ in range(_MOST_REFITS):
        inside = _inside(space, found)
        if not (np.isfinite(found.value) and np.isfinite(found.hessian[inside][:, inside]).all()):
            break
        step = np.log(_fellner_schall(penalties, strengths, found, inside) / strengths)
        share = np.where(step * last < 0.0, 0.5 * share, share)  # This damps an oscillation.
        if np.abs(share * step).max() < 1e-2:
            break
        strengths, last = strengths * np.exp(share * step), step
        root, before = penalty_root(space, strengths), found
        found = search(root, found.x)
        moved = (found.x - before.x)[inside]
        if -moved @ found.hessian[inside][:, inside] @ moved < _UNMOVED:
            break
    return strengths, found


def _fellner_schall(
    penalties: Floats, strengths: Floats, found: Maximum, inside: Flags, tolerance: float = 1e-4
) -> Floats:
    """Return the best strengths if the log-likelihood were quadratic, which needs no refit."""
    x, own = found.x, penalties[:, inside][:, :, inside]
    acts = own.any(axis=(1, 2))
    if not acts.any():
        return strengths
    information = _nearest_positive(
        -found.hessian[inside][:, inside] - np.tensordot(strengths, own, 1)
    )
    everything, gradients = np.ones(len(information), bool), (penalties @ x)[:, inside]
    scale = (own.diagonal(axis1=1, axis2=2) > 0.0) * information.diagonal()
    strongest = _STRONGEST * np.maximum(scale.max(axis=1), 1.0)
    new, speed, last = strengths, np.ones(len(own)), np.zeros(len(own))
    flat = own.reshape(len(own), -1)
    for _ in range(100):
        total = (new @ flat).reshape(information.shape)
        prior = invert_information(total, everything)[0]
        posterior = invert_information(information + total, everything)[0]
        # The distance from the prior's mode leaves out any roughness that fixed values force.
        distance = posterior @ ((strengths - new) @ gradients) + prior @ (new @ gradients)
        roughness = np.maximum(own @ distance @ distance, 1e-300)
        freedom = np.maximum(flat @ (prior - posterior).ravel(), 1e-300)
        step = np.where(acts, np.log(freedom) - np.log(roughness), 0.0)
        # The plain update crawls where the marginal likelihood is flat, so steps lengthen.
        speed = np.where(step * last > 0.0, 1.5 * speed, np.maximum(0.3 * speed, 1.0))
        moved = np.clip(new * np.exp(np.clip(speed * step, -2.0, 2.0)), _WEAKEST, strongest)
        if np.abs(np.log(moved / new)).max() < tolerance:
            break
        new, last = moved, step
    return np.asarray(new)


def _nearest_positive(information: Floats) -> Floats:
    """Drop the directions of negative curvature, which a penalised maximum can have."""
    size = np.sqrt(np.abs(information.diagonal()))
    size[size == 0.0] = 1.0
    values, vectors = np.linalg.eigh(information / np.outer(size, size))
    vectors *= size[:, None]
    return np.asarray((vectors * np.maximum(values, 0.0)) @ vectors.T)


def _fill_derivatives(
    problem: tuple["Objective", Floats], x: Floats, free: Flags, gradient: Floats, hessian: Floats
) -> float:
    objective, root = problem
    value, gradient[:], hessian[:] = objective.derivatives(x)
    return value - penalize(root, x, gradient, hessian)


_newton = maximizer(_fill_derivatives)
