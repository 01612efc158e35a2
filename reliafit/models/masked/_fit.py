"""Maximum likelihood: by Newton's method, noisy where it has to be, and by Monte Carlo EM."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from reliafit._arrays import Floats
from reliafit.baselines.catalog import P
from reliafit.inference.estimate import Estimate, invert_information
from reliafit.inference.newton import Maximum, ascent
from reliafit.models.masked._surface import Slope, Surface

_EARLY_FAILURES = 8
_TOLERABLE_ERROR = 0.25  # of a standard error
_WANTED_ERROR = 0.1


def first_guess(surface: Surface) -> Floats:
    """Return the exact estimate from each record's first failures, unless it runs to a limit."""
    early, space = surface.early(_EARLY_FAILURES), surface.space
    found = early.climb_exact(early.crude_start(), 1e-2)
    wild = space.free[P] and abs(found.x[P]) > 4.0 * space.box.step[P]
    return found.x if found.converged and not wild else surface.crude_start()


def _step(surface: Surface, x: Floats, slope: Slope) -> tuple[Floats, float, float]:
    """Return Newton's step, twice the gain it promises, and how much of that is noise.

    Where the observed information is not positive, some of the complete one is mixed in.
    """
    space = surface.space
    for share in (0.0, 0.02, 0.1, 0.5, 1.0):
        hessian = slope.hessian + share * (slope.complete - slope.hessian)
        covariance, determined = invert_information(-hessian, space.free)
        if (determined == space.free).all():
            break
    step, gain = ascent(x, space.free, space.box, slope.gradient, hessian)
    return step, gain, float(np.sum(covariance * slope.noise, where=covariance != 0.0))


def _climb_noisily(surface: Surface, x: Floats, n_draws: int) -> tuple[Maximum, Slope]:
    """Take Newton steps on few draws until they are lost in the noise, then on more.

    There are no values to compare, so a step is judged by the mean of the slopes at its ends.
    """
    free, effort = surface.space.free, max(n_draws // 10, 40)
    slope = surface.slope(x, effort)
    for iteration in range(1, 61):
        step, gain, noise = _step(surface, x, slope)
        if not math.isfinite(gain):
            break
        if gain < max(4.0 * noise, 0.3 if effort < n_draws else 0.05 if noise else 1e-10):
            x = x + step
            if effort >= n_draws and (noise < _WANTED_ERROR**2 * free.sum() or effort > n_draws):
                return Maximum(0.0, x, slope.hessian, iteration, True), slope
            effort = n_draws if effort < n_draws else 4 * n_draws
            slope = surface.slope(x, effort)
            continue
        for _ in range(6):
            there = surface.slope(x + step, effort)
            rise = (slope.gradient + there.gradient)[free] @ step[free]
            if rise > -4.0 * noise and np.isfinite(there.hessian[free][:, free]).all():
                x, slope = x + step, there
                break
            step = 0.3 * step
        else:
            break
    return Maximum(0.0, x, slope.hessian, iteration, False), slope


def _with_monte_carlo_error(surface: Surface, found: Maximum, noise: Floats) -> Estimate:
    space = surface.space
    estimate = space.estimate(found)
    spread = space.params(found.x)[1] @ invert_information(-found.hessian, space.free)[0]
    error = np.sqrt(np.abs(np.einsum("ij,jk,ik->i", spread, np.nan_to_num(noise), spread)))
    stderr = np.sqrt(np.abs(estimate.covariance.diagonal()))
    ratio = np.divide(error, stderr, out=np.zeros(len(error)), where=stderr > 0)
    estimate.attributes["monte_carlo_error_"] = pd.Series(ratio, index=list(estimate.params))
    if ratio.max() > _TOLERABLE_ERROR:
        estimate.doubts.append(
            f"The Monte Carlo error of the estimates is up to {ratio.max():.2f} of their standard "
            "errors, which are rough too. Raise n_draws."
        )
    return estimate


@np.errstate(all="ignore")  # trial steps may overflow, and are then shortened
def fit_ml(surface: Surface, n_draws: int) -> Estimate:
    """Maximise the likelihood. Its value is right only if every system is on the lattice."""
    likelihood = surface.likelihood
    short = likelihood.n_failures.max() <= _EARLY_FAILURES and likelihood.on_lattice.all()
    start = surface.crude_start() if short else first_guess(surface)
    if likelihood.on_lattice.all():
        found = surface.climb_exact(start, 1e-10)
        return _with_monte_carlo_error(surface, found, np.zeros_like(found.hessian))
    found, slope = _climb_noisily(surface, start, n_draws)
    return _with_monte_carlo_error(surface, found, slope.noise)


@np.errstate(all="ignore")
def fit_em(surface: Surface, n_draws: int, sequential: bool, max_iter: int) -> Estimate:
    """Alternate draws of the slots with the fit of the lives that they imply.

    The same random numbers serve every iteration. It stops when Louis's information says that
    the rest of the way is within the Monte Carlo error; a small step alone would not show that.
    """
    likelihood, space = surface.likelihood, surface.space
    x = surface.crude_start() if likelihood.on_lattice.all() else first_guess(surface)
    everyone, trace = np.ones(len(likelihood), bool), [space.params(x)[0]]
    for iteration in range(1, max_iter + 1):
        moments, slope = surface.sampled(x, everyone, n_draws, sequential, lives=True)
        # The paper's sampler has no likelihood to climb, so only its steps can be measured.
        _, gain, noise = _step(
            surface, x, slope._replace(hessian=slope.complete) if sequential else slope
        )
        x = surface.climb_complete(x, moments.as_lives()).x
        trace.append(space.params(x)[0])
        found = Maximum(0.0, x, slope.hessian, iteration, gain < max(0.5 * noise, 1e-5))
        if found.converged:
            break
    estimate = _with_monte_carlo_error(surface, found, slope.noise)
    estimate.attributes["trace_"] = pd.DataFrame(trace).rename_axis("iteration")
    return estimate


@np.errstate(all="ignore")
def fall_between(surface: Surface, start: Floats, stop: Floats, n_draws: int) -> float:
    """Integrate the gradient from one point to another: far less noisy than two filters."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    points = start + np.outer(0.5 + 0.5 * nodes, stop - start)
    moving = start != stop
    slopes = [surface.slope(x, n_draws, False).gradient[moving] for x in points]
    fall = -0.5 * float(weights @ slopes @ (stop - start)[moving])
    return fall if math.isfinite(fall) else math.inf


def with_likelihood(estimate: Estimate, values: Floats, errors: Floats, exact: int) -> Estimate:
    """Return the estimate with the log-likelihood from the filter, and the error of that."""
    error = float(np.linalg.norm(errors))
    doubts = list(estimate.doubts)
    if error > 2.0:
        doubts.append(
            f"The log-likelihood has a Monte Carlo error of {error:.1f}, enough to sway a "
            "comparison of models. The estimates do not depend on it. Raise n_particles."
        )
    attributes = {**estimate.attributes, "n_exact_": exact, "log_likelihood_error_": error}
    return replace(
        estimate, log_likelihood=float(values.sum()), doubts=doubts, attributes=attributes
    )
