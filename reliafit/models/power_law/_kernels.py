"""A power law process whose intensity is multiplied by a hidden frailty z: filter and simulator.

After n failures and a cumulative intensity E at z = 1, all that the record says
of z is the factor z^n exp(-z E). Its mean under the frailty distribution is M(n, E).
"""

import math
from typing import NamedTuple

from reliafit._arrays import Codes, Floats
from reliafit._jit import helper, inline, kernel
from reliafit._vector_math import exp
from reliafit.baselines.weibull import (
    WeibullHazard,
    weibull_cumulative_hazard,
    weibull_inverse,
    weibull_log_hazard,
)
from reliafit.data._fleet import Ages
from reliafit.data._risk_intervals import first_toggle, next_toggle
from reliafit.inference.gamma_frailty import (
    count_part,
    draw_frailty,
    filtered_increment,
    posterior_mean,
)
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
    """A distribution of mean 1: on the `atoms` if there are any, else gamma of this `variance`."""

    variance: float
    atoms: Floats
    log_atoms: Floats
    log_weights: Floats


class Parameters(NamedTuple):
    """The scale and shape of each cause, the frailty, and each system's coef'x."""

    scale: Floats
    shape: Floats
    frailty: Frailty
    log_risk: Floats


@inline
def _hazard(params: Parameters, cause: int) -> WeibullHazard:
    return WeibullHazard(params.scale[cause], params.shape[cause], 0.0)


@helper
def _on_atoms(frailty: Frailty, n: int, cumulative: float) -> tuple[float, float]:
    """Return log M(n, E) and the posterior mean of z."""
    highest, total, mean = -math.inf, 0.0, 0.0
    z, log_z, log_weight = frailty.atoms, frailty.log_atoms, frailty.log_weights
    for i in range(len(z)):
        highest = max(highest, log_weight[i] + n * log_z[i] - z[i] * cumulative)
    for i in range(len(z)):
        weight = exp(log_weight[i] + n * log_z[i] - z[i] * cumulative - highest)
        total, mean = total + weight, mean + weight * z[i]
    return highest + math.log(total), mean / total


@helper
def _compensator(frailty: Frailty, n: int, cumulative: float, more: float) -> tuple[float, float]:
    """Return log M(n, E) - log M(n, E + more), and the posterior mean of z at the latter."""
    if len(frailty.atoms):
        after, mean = _on_atoms(frailty, n, cumulative + more)
        return max(_on_atoms(frailty, n, cumulative)[0] - after, 0.0) if more else 0.0, mean
    mean = posterior_mean(n, cumulative + more, frailty.variance)
    return filtered_increment(n, cumulative, more, frailty.variance), mean


@helper
def _cumulative_intensity(
    params: Parameters, toggles: Ages, system: int, k: int, start: float, stop: float
) -> tuple[int, float]:
    """Return the toggle reached from k, and the integral over the time at risk."""
    total = 0.0
    while start < stop:
        k, change = next_toggle(toggles, system, k, start)
        for cause in range(0 if k % 2 else len(params.scale)):
            width = min(stop, change) - start
            total += weibull_cumulative_hazard(_hazard(params, cause), start, width)
        start = change
    return k, total * math.exp(params.log_risk[system])


@helper
def _log_intensity(params: Parameters, system: int, time: float) -> float:
    total = weibull_log_hazard(_hazard(params, 0), time)
    for cause in range(1, len(params.scale)):
        term = weibull_log_hazard(_hazard(params, cause), time)
        high, low = max(total, term), min(total, term)
        total = high + math.log1p(math.exp(low - high)) if math.isfinite(high) else high
    return total + params.log_risk[system]


@kernel
def filter_intensity(
    params: Parameters,
    failures: Ages,
    entry: Floats,
    toggles: Ages,
    ages: Ages,
    after: bool,
    out: Floats,
) -> None:
    """Fill the rows of `out`: compensator, log intensity, frailty, and increments."""
    for system in range(len(entry)):
        first, last = failures.offsets[system], failures.offsets[system + 1]
        now, n, cumulative, compensator = entry[system], 0, 0.0, 0.0
        k = first_toggle(toggles, system)
        for query in range(ages.offsets[system], ages.offsets[system + 1]):
            time, since = ages.time[query], 0.0
            while True:
                failure = failures.time[first + n] if first + n < last else math.inf
                passed = failure < time or (after and failure == time)
                stop = max(failure if passed else time, now)
                k, more = _cumulative_intensity(params, toggles, system, k, now, stop)
                expected, mean = _compensator(params.frailty, n, cumulative, more)
                now, cumulative, since = stop, cumulative + more, since + expected
                if not passed:
                    break
                n += 1
            compensator += since
            out[0, query], out[2, query], out[3, query] = compensator, mean, since
            out[1, query] = math.log(mean) + _log_intensity(params, system, time)


@kernel
def log_density(
    params: Parameters, failures: Ages, entry: Floats, end: Floats, toggles: Ages, out: Floats
) -> None:
    """Fill in each system's sum of log intensities at z = 1, plus log M(n, E)."""
    for system in range(len(entry)):
        first, k = failures.offsets[system], first_toggle(toggles, system)
        cumulative = _cumulative_intensity(params, toggles, system, k, entry[system], end[system])[
            1
        ]
        n, total = failures.offsets[system + 1] - first, 0.0
        for k in range(n):
            total += _log_intensity(params, system, failures.time[first + k])
            total += count_part(k, params.frailty.variance)[0]
        if len(params.frailty.atoms):
            out[system] = total + _on_atoms(params.frailty, n, cumulative)[0]
        else:
            out[system] = total - _compensator(params.frailty, n, 0.0, cumulative)[0]


class Sampler(NamedTuple):
    """What a path needs: each record's n and E, or for atoms its posterior distribution function.

    `codes` labels the causes in the output, and `next_failure` holds the age at which each cause
    will next fail.
    """

    params: Parameters
    n_failures: Floats
    cumulative: Floats
    cdf: Floats
    codes: Codes
    next_failure: Floats


@helper
def _draw_frailty(sampler: Sampler, path: SamplePath) -> float:
    frailty, system = sampler.params.frailty, path.system
    if len(frailty.atoms):
        cdf, u = sampler.cdf[system], draw_uniform(path)
        low, high = 0, len(cdf) - 1
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if cdf[middle] < u else (low, middle)
        return frailty.atoms[low]
    n, cumulative = sampler.n_failures[system], sampler.cumulative[system]
    return draw_frailty(path.out.stream, n, cumulative, frailty.variance)


@helper
def _simulate(sampler: Sampler, path: SamplePath) -> None:
    params, next_failure, now = sampler.params, sampler.next_failure, path.start
    frailty = _draw_frailty(sampler, path)
    set_frailty(path, frailty)
    risk = math.exp(params.log_risk[path.system]) * frailty
    for cause in range(len(next_failure)):
        next_failure[cause] = now + weibull_inverse(
            _hazard(params, cause), now, draw_exponential(path) / risk
        )
    while True:
        cause = 0
        for other in range(1, len(next_failure)):
            cause = other if next_failure[other] < next_failure[cause] else cause
        now = later(path, now, next_failure[cause] - now)
        if not record_failure(path, now, sampler.codes[cause]):
            return
        next_failure[cause] = now + weibull_inverse(
            _hazard(params, cause), now, draw_exponential(path) / risk
        )


simulate_paths = simulation_kernel(_simulate)
