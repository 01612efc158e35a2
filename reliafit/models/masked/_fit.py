"""Maximum likelihood: by Newton's method, noisy where it has to be, and by Monte Carlo EM."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from reliafit._arrays import Floats
from reliafit.baselines.catalog import P
from reliafit.inference.estimate import Estimate
from reliafit.inference.newton import Maximum
from reliafit.inference.noisy import maximize_noisy, newton_step
from reliafit.models.masked._surface import Surface

_EARLY_FAILURES = 8
_WANTED_ERROR = 0.1  # of a standard error


def first_guess(surface: Surface) -> Floats:
    """Return the exact estimate from each record's first failures, unless it runs to a limit."""
    early, space = surface.early(_EARLY_FAILURES), surface.space
    found = early.climb_exact(early.crude_start(), 1e-2)
    wild = space.free[P] and abs(found.x[P]) > 4.0 * space.box.step[P]
    return found.x if found.converged and not wild else surface.crude_start()


@np.errstate(all="ignore")  # trial steps may overflow, and are then shortened
def fit_ml(surface: Surface, n_draws: int) -> Estimate:
    """Maximise the likelihood. Its value is right only if every system is on the lattice."""
    likelihood, space = surface.likelihood, surface.space
    short = likelihood.n_failures.max() <= _EARLY_FAILURES and likelihood.on_lattice.all()
    start = surface.crude_start() if short else first_guess(surface)
    if likelihood.on_lattice.all():
        found = surface.climb_exact(start, 1e-10)
        return space.estimate(found, np.zeros_like(found.hessian), "n_draws")
    # Few draws come near; the full number finishes, and more if the error is still large.
    n_iter = 0
    for effort, tolerance in (max(n_draws // 10, 40), 0.3), (n_draws, 0.05), (4 * n_draws, 0.05):
        found, slope, noise = maximize_noisy(
            partial(surface.slope, n_draws=effort), start, space.free, space.box, tolerance
        )
        start, n_iter = found.x, n_iter + found.n_iter
        if effort >= n_draws and (
            noise < _WANTED_ERROR**2 * space.free.sum() or not found.converged
        ):
            break
    found = found._replace(n_iter=n_iter)
    return space.estimate(found, slope.noise, "n_draws")


@np.errstate(all="ignore")
def fit_em(surface: Surface, n_draws: int, sequential: bool, max_iter: int) -> Estimate:
    """Alternate draws of the slots with the fit of the lives that they imply.

    The same random numbers serve every iteration. It stops when Louis's information says that
    the rest of the way is within the Monte Carlo error; a small step alone would not show that.
    """
    likelihood, space = surface.likelihood, surface.space
    x = surface.crude_start() if likelihood.on_lattice.all() else first_guess(surface)
    everyone, trace = np.ones(len(likelihood), bool), [space.to_params(x)[0]]
    for iteration in range(1, max_iter + 1):
        moments, slope = surface.sampled(x, everyone, n_draws, sequential, lives=True)
        # The paper's sampler has no likelihood to maximize_noisy, so only its steps can be measured.
        _, gain, noise = newton_step(
            x, space.free, space.box, slope._replace(hessian=slope.concave) if sequential else slope
        )
        x = surface.climb_complete(x, moments.as_lives()).x
        trace.append(space.to_params(x)[0])
        found = Maximum(0.0, x, slope.hessian, iteration, gain < max(0.5 * noise, 1e-5))
        if found.converged:
            break
    estimate = space.estimate(found, slope.noise, "n_draws")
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
    doubts = list(estimate.warnings)
    if error > 2.0:
        doubts.append(
            f"The log-likelihood has a Monte Carlo error of {error:.1f}, enough to sway a "
            "comparison of models. The estimates do not depend on it. Raise n_particles."
        )
    attributes = {**estimate.attributes, "n_exact_": exact, "log_likelihood_error_": error}
    return replace(
        estimate, log_likelihood=float(values.sum()), warnings=doubts, attributes=attributes
    )
