"""Newton's method for a likelihood whose derivatives come from simulation."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from reliafit._arrays import Flags, Floats
from reliafit.inference.estimate import invert_information
from reliafit.inference.newton import Box, Maximum, ascent


class Slope(NamedTuple):
    """What is known at a point.

    `concave` is a stand-in for the Hessian that is never indefinite, and `noise` the Monte Carlo
    variance of the gradient. A log-likelihood `value`, if any, is good to within `slack`.
    """

    gradient: Floats
    hessian: Floats
    concave: Floats
    noise: Floats
    value: float = 0.0
    slack: float = 0.0


def newton_step(x: Floats, free: Flags, box: Box, slope: Slope) -> tuple[Floats, float, float]:
    """Return Newton's step, twice the gain that it promises, and how much of that is noise."""
    for share in (0.0, 0.02, 0.1, 0.5, 1.0):
        hessian = slope.hessian + share * (slope.concave - slope.hessian)
        covariance, determined = invert_information(-hessian, free)
        if (determined == free).all():
            break
    step, gain = ascent(x, free, box, slope.gradient, hessian)
    return step, gain, float(np.sum(covariance * slope.noise, where=covariance != 0.0))


def climb(
    evaluate: Callable[[Floats], Slope],
    x: Floats,
    free: Flags,
    box: Box,
    tolerance: float,
    max_iter: int = 40,
    concave: bool = True,
) -> tuple[Maximum, Slope, float]:
    """Step until the promised gain is below `tolerance` or lost in noise; take that step too.

    A step is judged by the mean of the slopes at its ends, which needs no values. Returns the end,
    the last slope, and the noise as in `newton_step`. A Hessian that is indefinite is put down to
    noise if the surface is `concave`, and is otherwise followed out of the saddle.
    """
    slope, noise, iteration = evaluate(x), 0.0, 0
    while iteration < max_iter:
        iteration += 1
        step, gain, noise = newton_step(x, free, box, slope)
        if not concave:
            step, gain = ascent(x, free, box, slope.gradient, slope.hessian)
        if not math.isfinite(gain + slope.value):
            break
        if gain < max(tolerance, 4.0 * noise):
            return (
                Maximum(slope.value + 0.5 * gain, x + step, slope.hessian, iteration, True),
                slope,
                noise,
            )
        for _ in range(8):
            there = evaluate(x + step)
            rise = (slope.gradient + there.gradient)[free] @ step[free]
            sound = np.isfinite(there.hessian[free][:, free]).all()
            if sound and rise > -4.0 * noise and there.value >= slope.value - slope.slack:
                x, slope = x + step, there
                break
            step = 0.3 * step
        else:
            break
    return Maximum(slope.value, x, slope.hessian, iteration, False), slope, noise
