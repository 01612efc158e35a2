"""What can be learnt about any baseline by evaluating it."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from reliafit._arrays import Floats

if TYPE_CHECKING:
    from reliafit.baselines.base import Baseline

_SHAPES = {(): "constant", (1,): "rising", (-1,): "falling", (-1, 1): "bathtub", (1, -1): "hump"}


def _range_of_lives(baseline: "Baseline", params: Mapping[str, float]) -> Floats:
    ages = baseline.inverse_cumulative_hazard(np.geomspace(1e-6, 20.0, 30), params)
    return ages[(ages > 0.0) & (ages < math.inf)]


def describe(baseline: "Baseline", params: Mapping[str, float], ages: ArrayLike | None) -> str:
    """Name the shape of the hazard from the signs of its changes."""
    span = _range_of_lives(baseline, params) if ages is None else np.asarray(ages, dtype=float)
    if not (span > 0.0).any():
        return "constant"
    grid = np.geomspace(max(span.min(), 1e-9 * span.max()), span.max(), 1000)
    changes = np.diff(baseline.log_hazard(grid, params))
    signs = np.sign(changes[np.abs(changes) > 1e-11]).astype(int)
    return _SHAPES.get(tuple(signs[np.diff(signs, prepend=0) != 0]), "irregular")


def limit(baseline: "Baseline", params: Mapping[str, float]) -> float:
    """Judge the limit of the hazard from two ages far beyond any life."""
    ages = _range_of_lives(baseline, params).max(initial=1.0) * np.array([1e6, 1e9])
    late, later = baseline.log_hazard(ages, params).tolist()
    if abs(later - late) < 1e-4:
        return math.exp(later)
    return 0.0 if later < late or later == -math.inf else math.inf


def moments(baseline: "Baseline", params: Mapping[str, float], risk: float) -> Floats:
    """Return the mean of a life and of its square, by quadrature."""
    # In the log of the cumulative hazard the trapezoid rule converges geometrically, unless the
    # hazard has corners.
    step = 0.125 if baseline.differentiable else 1.0 / 512.0
    cumulative = np.exp(np.arange(-30.0, 6.5, step))
    ages = baseline.inverse_cumulative_hazard(cumulative / risk, params)
    weights = step * cumulative * np.exp(-cumulative)
    return np.array([ages @ weights, ages**2 @ weights])


def finite_when_new(baseline: "Baseline") -> bool:
    """Tell whether the log hazard at age 0 is finite at the start and on either side of it."""
    start = {each.name: each.start for each in baseline.parameters(1.0)}
    trials = [start]
    for each in baseline.parameters(1.0):
        change = 0.9 * each.start if each.positive else 0.9 * each.unit
        moved = (each.start - change, each.start + change)
        trials += [{**start, each.name: v} for v in moved if each.lower < v < each.upper]
    return all(np.isfinite(baseline.log_hazard(0.0, params)) for params in trials)


def check_formulas(baseline: "Baseline", unit: float) -> None:
    """Raise unless a subclass's formulas and intercepts agree with one another at its start."""
    # With a unit of exactly 1, starts of 1 would hide a missing factor.
    name, unit = type(baseline).__name__, 1.3 * unit
    start = {each.name: each.check(each.start) for each in baseline.parameters(unit)}
    ages = unit * np.array([0.3137, 1.0719])
    log_hazard = baseline.log_hazard(ages, start)
    below, above = baseline.cumulative_hazard(np.outer([1 - 1e-5, 1 + 1e-5], ages), start)
    if not (np.isfinite(log_hazard).all() and np.isfinite(above).all()):
        raise ValueError(
            f"The formulas of {name} are not finite at age {unit:.3g} with the starts {start}. "
            "Let parameters(unit) scale each start with the unit, such as 1 / unit for a rate."
        )
    hazard, derivative = np.exp(log_hazard), (above - below) / (2e-5 * ages)
    if not np.all(np.abs(derivative - hazard) <= 1e-4 * hazard + 1e-9 * above / ages):
        raise ValueError(
            f"The formulas of {name} disagree: at ages {ages} the hazard is {hazard}, but the "
            f"cumulative hazard grows at {derivative}. One must be the integral of the other."
        )
    if baseline.intercepts:
        moved = baseline.log_hazard(ages, {**start, **baseline.multiplied(start, 1.0)})
        if not np.allclose(moved, log_hazard + 1.0, rtol=0.0, atol=1e-8):
            raise ValueError(
                f"Multiplying the intercepts {baseline.intercepts} of {name} by a factor does not "
                "multiply its hazard by that factor. Correct them, or leave them out."
            )
