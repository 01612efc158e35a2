"""Newton's method for a likelihood whose derivatives come from simulation."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Flags, Floats
from reliafit.inference.estimate import invert_information
from reliafit.inference.newton import Box, Maximum, ascent

_TRUSTED_GAIN = 0.25  # that of a step of half a standard error


class NoisyDerivatives(NamedTuple):
    """The derivatives at a point.

    `concave` is a stand-in for the Hessian that is never indefinite, and `noise` the Monte Carlo
    variance of the gradient. A log-likelihood `value`, if any, is good to within `slack`.
    """

    gradient: Floats
    hessian: Floats
    concave: Floats
    noise: Floats
    value: float = 0.0
    slack: float = 0.0


def newton_step(
    x: Floats, free: Flags, box: Box, here: NoisyDerivatives
) -> tuple[Floats, float, float]:
    """Return Newton's step, twice the gain that it promises, and how much of that is noise."""
    for share in (0.0, 0.02, 0.1, 0.5, 1.0):
        hessian = here.hessian + share * (here.concave - here.hessian)
        covariance, determined = invert_information(-hessian, free)
        if (determined == free).all():
            break
    step, gain = ascent(x, free, box, here.gradient, hessian)
    return step, gain, float(np.sum(covariance * here.noise, where=covariance != 0.0))


def maximize_noisy(
    evaluate: Callable[[Floats], NoisyDerivatives],
    x: Floats,
    free: Flags,
    box: Box,
    tolerance: float,
    max_iter: int = 40,
    concave: bool = True,
) -> tuple[Maximum, NoisyDerivatives, float]:
    """Step until the promised gain is below `tolerance` or lost in noise; take that step too.

    A step is judged by the mean of the gradients at its ends, which needs no values. Returns the
    end, the last derivatives, and the noise as in `newton_step`. An indefinite Hessian is put down
    to noise if the objective is `concave`, and is otherwise followed out of the saddle.
    """
    here, noise, iteration, n_cuts = evaluate(x), 0.0, 0, 0
    while iteration < max_iter and n_cuts < 8 + max_iter:
        iteration += 1
        step, gain, noise = newton_step(x, free, box, here)
        if not concave:
            step, gain = ascent(x, free, box, here.gradient, here.hessian)
        if not math.isfinite(gain + here.value):
            break
        # Noise can make the Hessian nearly singular and the step wild, so a long one is checked.
        is_last = gain < 4.0 * noise
        if gain < tolerance or (is_last and gain < _TRUSTED_GAIN):
            return (
                Maximum(here.value + 0.5 * gain, x + step, here.hessian, iteration, True),
                here,
                noise,
            )
        for _ in range(8):
            there = evaluate(x + step)
            rise = (here.gradient + there.gradient)[free] @ step[free]
            sound = np.isfinite(there.hessian[free][:, free]).all()
            if sound and rise > -4.0 * noise and there.value >= here.value - here.slack:
                x, here = x + step, there
                break
            step, n_cuts, is_last = 0.3 * step, n_cuts + 1, False
        else:
            break
        if is_last:
            return Maximum(here.value, x, here.hessian, iteration, True), here, noise
    return Maximum(here.value, x, here.hessian, iteration, False), here, noise
