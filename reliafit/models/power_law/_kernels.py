"""A power law process whose intensity is multiplied by a hidden frailty z: filter and simulator.

After n failures and an exposure E (the integrated intensity at z = 1), all that the record says
of z is the factor z^n exp(-z E). Its mean under the frailty law is M(n, E).
"""

import math
from typing import NamedTuple

from reliafit._arrays import Codes, Floats
from reliafit._jit import helper, inline, kernel
from reliafit._random import log_gamma
from reliafit._vector_math import exp
from reliafit.baselines.curves import WEIBULL, Curve, increment, log_hazard, width_to_spend
from reliafit.data._fleet import Ages
from reliafit.simulation.sample_paths import (
    SamplePath,
    draw_exponential,
    draw_uniform,
    later,
    record_failure,
    set_frailty,
    simulation_kernel,
)


class Frailty(NamedTuple):
    """A law of mean 1: on the `atoms` if there are any, else gamma with this `variance`."""

    variance: float
    atoms: Floats
    log_atoms: Floats
    log_weights: Floats


class Law(NamedTuple):
    """The scale and shape of each cause, the frailty, and each system's coef'x."""

    scale: Floats
    shape: Floats
    frailty: Frailty
    log_risk: Floats


@inline
def _curve(law: Law, cause: int) -> Curve:
    return Curve(WEIBULL, law.scale[cause], law.shape[cause], 0.0)


@helper
def _on_atoms(frailty: Frailty, n: int, exposure: float) -> tuple[float, float]:
    """Return log M(n, E) and the posterior mean of z."""
    highest, total, mean = -math.inf, 0.0, 0.0
    z, log_z, log_weight = frailty.atoms, frailty.log_atoms, frailty.log_weights
    for i in range(len(z)):
        highest = max(highest, log_weight[i] + n * log_z[i] - z[i] * exposure)
    for i in range(len(z)):
        weight = exp(log_weight[i] + n * log_z[i] - z[i] * exposure - highest)
        total, mean = total + weight, mean + weight * z[i]
    return highest + math.log(total), mean / total


@helper
def _spend(frailty: Frailty, n: int, exposure: float, more: float) -> tuple[float, float]:
    """Return log M(n, E) - log M(n, E + more), and the posterior mean of z at the latter."""
    if len(frailty.atoms):
        after, mean = _on_atoms(frailty, n, exposure + more)
        return max(_on_atoms(frailty, n, exposure)[0] - after, 0.0) if more else 0.0, mean
    variance = frailty.variance
    if variance == 0.0:
        return more, 1.0
    spent = (1.0 / variance + n) * math.log1p(variance * more / (1.0 + variance * exposure))
    return spent, (1.0 + variance * n) / (1.0 + variance * (exposure + more))


@helper
def _exposure(law: Law, system: int, start: float, stop: float) -> float:
    total = 0.0
    for cause in range(len(law.scale)):
        total += increment(_curve(law, cause), start, stop - start)
    return total * math.exp(law.log_risk[system])


@helper
def _log_rate(law: Law, system: int, time: float) -> float:
    total = log_hazard(_curve(law, 0), time)
    for cause in range(1, len(law.scale)):
        term = log_hazard(_curve(law, cause), time)
        high, low = max(total, term), min(total, term)
        total = high + math.log1p(math.exp(low - high)) if math.isfinite(high) else high
    return total + law.log_risk[system]


@kernel
def trace(law: Law, failures: Ages, entry: Floats, ages: Ages, after: bool, out: Floats) -> None:
    """Fill the rows of `out`: cumulative intensity, log intensity, frailty, and increments."""
    for system in range(len(entry)):
        first, last = failures.offsets[system], failures.offsets[system + 1]
        now, n, exposure, cumulative = entry[system], 0, 0.0, 0.0
        for query in range(ages.offsets[system], ages.offsets[system + 1]):
            time, since = ages.time[query], 0.0
            while True:
                failure = failures.time[first + n] if first + n < last else math.inf
                passed = failure < time or (after and failure == time)
                stop = max(failure if passed else time, now)
                more = _exposure(law, system, now, stop)
                spent, mean = _spend(law.frailty, n, exposure, more)
                now, exposure, since = stop, exposure + more, since + spent
                if not passed:
                    break
                n += 1
            cumulative += since
            out[0, query], out[2, query], out[3, query] = cumulative, mean, since
            out[1, query] = math.log(mean) + _log_rate(law, system, time)


@kernel
def log_density(law: Law, failures: Ages, entry: Floats, end: Floats, out: Floats) -> None:
    """Fill in each system's sum of log intensities at z = 1, plus log M(n, E)."""
    for system in range(len(entry)):
        first = failures.offsets[system]
        exposure = _exposure(law, system, entry[system], end[system])
        n, total = failures.offsets[system + 1] - first, 0.0
        for k in range(n):
            total += _log_rate(law, system, failures.time[first + k])
            total += math.log1p(k * law.frailty.variance)
        if len(law.frailty.atoms):
            out[system] = total + _on_atoms(law.frailty, n, exposure)[0]
        else:
            out[system] = total - _spend(law.frailty, n, 0.0, exposure)[0]


class Future(NamedTuple):
    """What a path needs: each record's n and E, or for atoms its posterior distribution function.

    `codes` labels the causes in the output, and `due` holds the next failure of each.
    """

    law: Law
    n_failures: Floats
    exposure: Floats
    below: Floats
    codes: Codes
    due: Floats


@helper
def _draw_frailty(future: Future, path: SamplePath) -> float:
    frailty, system = future.law.frailty, path.system
    if len(frailty.atoms):
        below, u = future.below[system], draw_uniform(path)
        low, high = 0, len(below) - 1
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if below[middle] < u else (low, middle)
        return frailty.atoms[low]
    if frailty.variance == 0.0:
        return 1.0
    shape = 1.0 / frailty.variance + future.n_failures[system]
    rate = 1.0 / frailty.variance + future.exposure[system]
    return math.exp(log_gamma(path.out.stream, shape)) / rate


@helper
def _play(future: Future, path: SamplePath) -> None:
    law, due, now = future.law, future.due, path.start
    frailty = _draw_frailty(future, path)
    set_frailty(path, frailty)
    risk = math.exp(law.log_risk[path.system]) * frailty
    for cause in range(len(due)):
        due[cause] = now + width_to_spend(_curve(law, cause), now, draw_exponential(path) / risk)
    while True:
        cause = 0
        for other in range(1, len(due)):
            cause = other if due[other] < due[cause] else cause
        now = later(path, now, due[cause] - now)
        if not record_failure(path, now, future.codes[cause]):
            return
        due[cause] = now + width_to_spend(_curve(law, cause), now, draw_exponential(path) / risk)


play_paths = simulation_kernel(_play)
