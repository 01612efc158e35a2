"""The intensity given only the record, from the intensity at a frailty of 1."""

import math
from dataclasses import replace

import numpy as np

from reliafit._arrays import Floats
from reliafit._jit import lean_kernel
from reliafit.base._process import Intensity
from reliafit.data._fleet import Ages
from reliafit.inference.gamma_frailty import filtered_increment, posterior_mean


def filtered(
    found: Intensity, ages: Ages, at_failures: Floats, failures: Ages, variance: float, after: bool
) -> Intensity:
    """Integrate the frailty out. `at_failures` is the cumulative intensity at each failure."""
    out = np.empty((3, len(ages.time)))
    _filter(found.compensator, ages, at_failures, failures, variance, after, out)
    return replace(
        found,
        compensator=out[0],
        increments=out[1],
        log_intensity=found.log_intensity + np.log(out[2]),
        state=found.state | {"frailty": out[2]},
    )


@lean_kernel
def _filter(
    at_ages: Floats,
    ages: Ages,
    at_failures: Floats,
    failures: Ages,
    variance: float,
    after: bool,
    out: Floats,
) -> None:
    for system in range(len(ages.offsets) - 1):
        first, last = failures.offsets[system], failures.offsets[system + 1]
        n, cumulative, compensator = 0, 0.0, 0.0
        for query in range(ages.offsets[system], ages.offsets[system + 1]):
            time, since, passed = ages.time[query], 0.0, True
            while passed:
                failure = failures.time[first + n] if first + n < last else math.inf
                passed = failure < time or (after and failure == time)
                reached = max(at_failures[first + n] if passed else at_ages[query], cumulative)
                since += filtered_increment(n, cumulative, reached - cumulative, variance)
                n, cumulative = n + passed, reached
            compensator += since
            out[0, query], out[1, query] = compensator, since
            out[2, query] = posterior_mean(n, cumulative, variance)
