"""Finds the threshold of a plan at which a cost curve is lowest."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import optimize

from reliafit._arrays import Floats
from reliafit.base._process import Process
from reliafit.data._fleet import Fleet
from reliafit.planning._costs import Costs
from reliafit.policies import AtFailureProbability, AtIntensity, Periodic

_RATIO = 2.0 ** (1 / 3)  # between neighbouring thresholds
_MOST_STEPS, _MOST_FAILURES = 45, 500
NEAR_BEST = 0.05
_LEAST_SAVING = 0.01  # less than this share is within the error of simulation


def typical_life(process: Process, system: Fleet) -> float:
    """Return about the age at which a new system has had an even chance of failing."""
    ages = 2.0 ** np.arange(-100.0, 100.0, 0.25)[None]
    with np.errstate(all="ignore"):
        cumulative = process.cumulative_intensity(process.spec(system, [], ages[:, -1]), ages)[0]
    reached = cumulative >= min(math.log(2.0), 0.5 * np.nanmax(cumulative))
    return float(ages[0, reached.argmax()])


def _threshold(costs: Costs, plan: type, size: float) -> float:
    """Map a positive size, which is about 1 for PM once in a life, to a plan's threshold."""
    if plan is AtFailureProbability:
        return min(-math.expm1(-size), 1.0 - 1e-12)
    return size / costs.life if plan is AtIntensity else size * costs.life


def scan(costs: Costs, plan: type) -> tuple[Floats, Floats]:
    """Return thresholds and their rates, reaching out until the least lies well inside."""
    if costs.plan is None:
        return _scan_counts(costs)
    if plan is Periodic and costs.horizon is not None:
        # The cost drops whenever one PM fewer fits in, so the least is at an even division.
        counts = np.arange(2, 13)
        while True:
            thresholds = costs.horizon / counts[::-1]
            rates = np.array([costs.rate(costs.process.params, t) for t in thresholds])
            if counts[::-1][rates.argmin()] * 2 <= counts[-1] or counts[-1] > 5000:
                return thresholds, rates
            counts = np.union1d(counts, np.round(counts[-1] * 2.0 ** (np.arange(1, 9) / 4)))

    def at(step: int) -> float:
        return costs.rate(costs.process.params, _threshold(costs, plan, _RATIO**step))

    found = {step: at(step) for step in range(-8, 5)}
    for direction, furthest in (-1, _MOST_STEPS), (1, _MOST_STEPS if costs.renews else 12):
        while abs(edge := (max if direction > 0 else min)(found)) < furthest:
            least = min(found, key=found.__getitem__)
            if abs(edge - least) >= 6 or (direction > 0 and math.isinf(found[edge])):
                break
            found[edge + direction] = at(edge + direction)
    by_threshold = {_threshold(costs, plan, _RATIO**step): found[step] for step in sorted(found)}
    return np.array(list(by_threshold)), np.array(list(by_threshold.values()))


def _scan_counts(costs: Costs) -> tuple[Floats, Floats]:
    """Try numbers of failures until the least lies well inside, and then those next to it."""
    found: dict[int, float] = {}

    def add(counts: Floats) -> int:
        for n in {*map(round, counts)} - found.keys():
            found[n] = costs.rate(costs.process.params, n)
        return min(found, key=found.__getitem__)

    best = add(np.arange(1.0, 9.0))
    while 2 * best > max(found) and max(found) < _MOST_FAILURES:
        best = add(max(found) * 2.0 ** (np.arange(1, 4) / 3))
    add(np.linspace(0.8 * best, 1.25 * best, 12))
    return np.array(sorted(found), float), np.array([found[n] for n in sorted(found)])


def near_best(thresholds: Floats, rates: Floats, best: float, cost: float) -> tuple[float, float]:
    """Return the thresholds on each side of the best at which the cost is 5% higher."""
    if math.isinf(best):
        return best, best
    ends, most = [], (1.0 + NEAR_BEST) * cost
    for side in (np.flatnonzero(thresholds < best)[::-1], np.flatnonzero(thresholds > best)):
        logs, heights = np.log(np.append(best, thresholds[side])), np.append(cost, rates[side])
        # The cost rises about as the square of the distance, so its root is interpolated.
        rises = np.sqrt(np.maximum.accumulate(np.minimum(heights, 1e300)) - cost)
        ends.append(math.exp(np.interp(math.sqrt(most - cost), rises, logs)))
    return ends[0], ends[1]


def least(
    thresholds: Floats,
    rates: Floats,
    without: float,
    refine: tuple[Costs, type] | None,
    smooth: bool = False,
) -> tuple[float, float]:
    """Return the best threshold and its rate; infinity and `without` if PM does not pay."""
    i = int(rates.argmin())
    if not rates[i] < without * (1.0 - _LEAST_SAVING):
        return math.inf, without
    best, cost, near = float(thresholds[i]), float(rates[i]), slice(i - 1, i + 2)
    if not 0 < i < len(rates) - 1 or np.isinf(rates[near]).any():
        return best, cost
    logs = np.log(thresholds[near])
    if refine is not None and refine[0].plan is not None:
        return _refined(*refine, logs, best, cost)
    return (vertex(logs, rates[near]) if smooth else best), cost


def vertex(logs: Floats, rates: Floats) -> float:
    """Return the threshold at which a parabola in its log is lowest."""
    curvature, slope, _ = np.polyfit(logs - logs.mean(), rates, 2)
    lowest = logs.mean() - 0.5 * slope / curvature if curvature > 0 else logs[rates.argmin()]
    return math.exp(np.clip(lowest, logs[0], logs[-1]))


def _refined(
    costs: Costs, plan: type, logs: Floats, best: float, cost: float
) -> tuple[float, float]:
    rate: Callable[[float], float] = partial(costs.rate, costs.process.params)
    if plan is Periodic and costs.horizon is not None:
        most, fewest = np.round(costs.horizon / np.exp(logs[[0, -1]]))
        options = costs.horizon / np.unique(np.linspace(fewest, most, 25).round())
        cost, best = min((rate(option), float(option)) for option in options)
        return best, cost
    exact = (
        plan is Periodic and costs.renews and costs.process.has_exact_mean(costs.spec([], best, 32))
    )
    if exact:
        found = optimize.minimize_scalar(
            lambda s: rate(math.exp(s)), bounds=logs[[0, -1]], options={"xatol": 1e-7}
        )
        return math.exp(found.x), float(found.fun)
    # A parabola through several points smooths what noise the common random numbers leave.
    points = np.linspace(logs[0], logs[-1], 9)
    best = vertex(points, np.array([rate(math.exp(point)) for point in points]))
    return best, rate(best)
