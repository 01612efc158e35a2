"""Maximum likelihood for a virtual age model: from named parameters to coordinates and back."""

import math
from collections.abc import Sequence

import numpy as np

from reliafit._arrays import Floats
from reliafit._parameter import Parameter, Params
from reliafit.base._fleet import Fleet
from reliafit.baselines.catalog import Baseline, Chart, Q
from reliafit.exceptions import DataError
from reliafit.inference.estimate import Estimate, estimate_at
from reliafit.inference.newton import Box
from reliafit.models.virtual_age._effects import Maintenance
from reliafit.models.virtual_age._likelihood import FIRST_EFFECT, Problem, make_problem
from reliafit.models.virtual_age._search import RHO_GRID, find_maximum
from reliafit.models.virtual_age._segments import Segments, cut, records_of


def fit(
    baseline: Baseline,
    maintenance: Maintenance,
    fleet: Fleet,
    parameters: Sequence[Parameter],
    fixed: Params,
) -> Estimate:
    """Return the maximum likelihood estimate with some parameters held."""
    histories, age = fleet.histories, fleet.typical_age()
    chart = Chart(baseline, fixed, age)
    coefs = parameters[len(parameters) - len(fleet.all_columns) :]
    effect_names = [name for effect in maintenance.effects for name in effect.names]
    names = [*chart.names, *effect_names, *(each.name for each in coefs)]
    rhos = range(FIRST_EFFECT, FIRST_EFFECT + len(effect_names), 2)
    free = np.array([name is not None and name not in fixed for name in names])
    ageless = baseline.name == "exponential" or (
        baseline.p in ("shape", "slope")
        and baseline.level is not None
        and fixed.get(baseline.p) == (baseline.p == "shape")
    )
    unknowable = [i for i in rhos if free[i] and ageless]
    free[unknowable] = False

    start = [*chart.start, *maintenance.values(fixed), *(fixed.get(c.name, 0.0) for c in coefs)]
    n_effects = len(maintenance.effects)
    box = Box(
        np.array(chart.lower + [0.0, -10.0] * n_effects + [-math.inf] * len(coefs)),
        np.array(chart.upper + [1.0, 10.0] * n_effects + [math.inf] * len(coefs)),
        np.array(chart.step + [0.5, 0.5] * n_effects + [2.0 * each.unit for each in coefs]),
    )
    grids: dict[int, Sequence[float]] = {i: RHO_GRID for i in rhos if free[i]}
    if baseline.q == "offset" and free[Q]:
        grids[Q] = [age * share for share in (0.0, 0.01, 0.1, 0.5, 2.0, 10.0)]
    effects = maintenance.table(int(np.diff(histories.events.offsets).max()))
    actions = maintenance.actions(histories.pm_kinds)
    n_free = int(free[FIRST_EFFECT : rhos.stop].sum())

    def problem_for(stride: int) -> Problem:
        part = fleet if stride == 1 else fleet[::stride]
        segments = cut(records_of(part.histories, actions), effects)
        design = _design(part, segments)
        return make_problem(baseline.family, chart.unit, effects, segments, design, n_free)

    size = len(fleet), int(histories.n_failures.sum())
    found = find_maximum(problem_for, size, np.array(start), free, box, grids)
    if not math.isfinite(found.value):
        raise DataError(
            "The likelihood overflows wherever the search starts. Check the values in fixed=, "
            "and the times and covariates for outliers."
        )
    params, jacobian = _named(chart, names, found.x, len(coefs))
    estimate = estimate_at(found, free, box, names, params, jacobian)
    estimate.undetermined += [str(names[i]) for i in unknowable]
    if any(free[i] for i in rhos):
        estimate.doubts += _ageing_doubts(baseline, estimate)
    return estimate


def _design(fleet: Fleet, segments: Segments) -> Floats:
    """Return each covariate's value on each segment."""
    n, static = segments.offsets[-1], fleet.X.shape[1]
    design = np.empty((len(fleet.all_columns), n))
    for k in range(static):
        design[k] = np.repeat(fleet.X[:, k], np.diff(segments.offsets))
    for k, column in enumerate(fleet.histories.paths.values.T):
        design[static + k] = column[segments.row[:n]]
    return design


def _named(
    chart: Chart, names: Sequence[str | None], x: Floats, n_coefs: int
) -> tuple[Params, Floats]:
    """Return the parameters at `x` and their Jacobian."""
    params, of_baseline = chart.params(x)
    rest = [(i, name) for i, name in enumerate(names) if name and i >= FIRST_EFFECT]
    jacobian = np.zeros((len(params) + len(rest), len(x)))
    jacobian[: len(params), :FIRST_EFFECT] = of_baseline
    for i, name in rest:
        is_ratio = i < len(x) - n_coefs and (i - FIRST_EFFECT) % 2 == 1
        value = math.exp(x[i]) if is_ratio else float(x[i])
        jacobian[len(params), i] = value if is_ratio else 1.0
        params[name] = value
    return params, jacobian


def _ageing_doubts(baseline: Baseline, estimate: Estimate) -> list[str]:
    """Doubt the rhos if the hazard may be constant, for then the age has no effect."""
    if baseline.level is None or baseline.p is None:
        return []
    position = list(estimate.params).index(baseline.p)
    value, flat = estimate.params[baseline.p], float(baseline.p == "shape")
    # Three errors, not two: the search over rho pushes the estimate away from a flat hazard.
    if (value - flat) ** 2 >= 9.0 * estimate.covariance[position, position]:
        return []
    return [
        f"The {baseline.p} ({value:.3g}) is within three standard errors of {flat:g}, where age "
        "has no effect, so the repair and PM effects (rho) are barely identified. Compare with "
        "repair='minimal' and with baseline='exponential'."
    ]
