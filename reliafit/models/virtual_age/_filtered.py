"""The intensity given only what was seen: a weighted mean over the particles of a filter."""

import numpy as np
import pandas as pd

from reliafit._arrays import Floats, Ints, keep_rows
from reliafit.base._process import Intensity
from reliafit.data._fleet import Ages
from reliafit.data._spans import search_within, sums_before
from reliafit.inference.gamma_frailty import log_marginal, posterior_mean
from reliafit.models.virtual_age._particles import ParticleFilter, Window, normalized


@np.errstate(divide="ignore", invalid="ignore")
def filtered_intensity(particles: ParticleFilter, ages: Ages, after: bool) -> Intensity:
    """Run a filter, and evaluate it at these ages.

    With Z(t) the density of what was seen up to t, the compensator is minus log Z(t), plus the
    jumps of log Z at the failures.
    """
    windows, system = particles.fleet.histories.windows, ages.system
    number = search_within(windows.offsets, windows.start, system, ages.time, "right") - 1
    number = np.maximum(number - windows.offsets[system], 0)
    names = particles.process.state_names
    out, carried = np.empty((2 + len(names), len(system))), np.zeros(len(ages.offsets) - 1)
    for j, window in enumerate(particles.windows()):
        own, every = number == j, np.arange(len(carried))
        sums = _running_sums(window)
        failures, variance = window.failures, particles.process.variance
        rank = np.arange(len(failures.time)) - failures.offsets[failures.system]
        rises = [
            normalized(_log_weights(window, sums, failures.system, n, window.cumulative, variance))[
                1
            ]
            for n in (rank, rank + 1)
        ]
        padded = failures.offsets + np.arange(len(failures.offsets))
        jumps = sums_before(padded, np.insert(rises[1] - rises[0], failures.offsets[1:], 0.0))
        opening = normalized(window.before)[1]

        asked, owner = Ages(keep_rows(ages.offsets, own), ages.time[own]), system[own]
        found = particles.at(asked, after)
        side = "right" if after else "left"
        row = search_within(failures.offsets, failures.time, owner, asked.time, side)
        n = row - failures.offsets[owner]
        cumulative = np.clip(found.compensator, window.s_before[owner], window.s_after[owner])
        weights, density = normalized(_log_weights(window, sums, owner, n, cumulative, variance))
        frailty = posterior_mean(window.n_before[owner] + n[:, None], cumulative, variance)
        out[0, own] = (carried + opening)[owner] + jumps[row + owner] - density
        out[1, own] = normalized(np.log(weights * frailty) + found.log_intensity)[1]
        for k, name in enumerate(names):
            out[2 + k, own] = np.sum(weights * found.state.get(name, frailty), axis=1)
        n = np.diff(failures.offsets)
        closing = normalized(_log_weights(window, sums, every, n, window.s_after, variance))[1]
        carried += opening + jumps[padded[1:] - 1] - closing
    compensator = np.maximum(out[0], 0.0)
    increments = np.diff(compensator, prepend=0.0)
    first = np.diff(system, prepend=-1) != 0
    increments[first] = compensator[first]
    return Intensity(compensator, out[1], dict(zip(names, out[2:], strict=True)), increments)


def _running_sums(window: Window) -> Floats:
    """Return each particle's sum of log intensities after 0, 1, ... of a system's failures."""
    failures = window.failures
    sums = pd.DataFrame(window.log_intensities).groupby(failures.system).cumsum().to_numpy()
    return np.insert(sums, failures.offsets[:-1], 0.0, axis=0)


def _log_weights(
    window: Window, sums: Floats, system: Ints, n: Ints, cumulative: Floats, variance: float
) -> Floats:
    """Return the particles' log weights after n of the window's failures, at these integrals."""
    n_before, s_before = window.n_before[system], window.s_before[system]
    since = log_marginal(n_before + n[:, None], cumulative, variance)
    since -= log_marginal(n_before, s_before, variance)
    return window.before[system] + sums[window.failures.offsets[system] + system + n] + since
