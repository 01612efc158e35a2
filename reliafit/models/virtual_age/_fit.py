"""Maximum likelihood for a virtual age model: from named parameters to coordinates and back."""

from collections.abc import Sequence

import numpy as np

from reliafit._arrays import Floats, counts_of
from reliafit._parameter import Parameter, Params
from reliafit.base._fleet import Fleet
from reliafit.baselines.catalog import Baseline, Chart, Q
from reliafit.inference.coordinates import FIRST_AXIS, Coordinates
from reliafit.inference.estimate import Estimate
from reliafit.models.virtual_age._effects import Maintenance
from reliafit.models.virtual_age._likelihood import Problem, make_problem
from reliafit.models.virtual_age._search import RHO_GRID, find_maximum
from reliafit.models.virtual_age._segments import Segments, cut, records_of


def fit(
    baseline: Baseline,
    maintenance: Maintenance,
    fleet: Fleet,
    parameters: Sequence[Parameter],
    fixed: Params,
    warm: Params | None = None,
) -> Estimate:
    """Return the maximum likelihood estimate with some parameters held.

    `warm` is the estimate from like data whose likelihood had one clear peak. A maximum near it
    is taken without a search for others.
    """
    histories, age = fleet.histories, fleet.typical_age()
    axes = [axis for effect in maintenance.effects for axis in effect.axes()]
    space = Coordinates(Chart(baseline, fixed, age), axes, parameters, fixed)
    free, rhos = space.free, range(FIRST_AXIS, FIRST_AXIS + len(axes), 2)
    ageless = baseline.name == "exponential" or (
        baseline.p in ("shape", "slope")
        and baseline.level is not None
        and fixed.get(baseline.p) == (baseline.p == "shape")
    )
    unknowable = [i for i in rhos if free[i] and ageless]
    free[unknowable] = False

    grids: dict[int, Sequence[float]] = {i: RHO_GRID for i in rhos if free[i]}
    if baseline.q == "offset" and free[Q]:
        grids[Q] = [age * share for share in (0.0, 0.01, 0.1, 0.5, 2.0, 10.0)]
    effects = maintenance.table(int(counts_of(histories.events.offsets).max()))
    actions = maintenance.actions(histories.pm_kinds)
    n_free = int(free[FIRST_AXIS : rhos.stop].sum())

    def problem_for(stride: int) -> Problem:
        part = fleet if stride == 1 else fleet[::stride]
        segments = cut(records_of(part.histories, actions), effects)
        design = _design(part, segments)
        return make_problem(baseline.family, space.chart.unit, effects, segments, design, n_free)

    size = len(fleet), int(histories.n_failures.sum())
    near = None if warm is None else np.where(free, space.locate(warm), space.start)
    found, one_peak = find_maximum(problem_for, size, space, grids, near)
    estimate = space.estimate(found)
    estimate.attributes["_one_peak"] = one_peak
    estimate.undetermined += [str(space.names[i]) for i in unknowable]
    if any(free[i] for i in rhos):
        estimate.doubts += _ageing_doubts(baseline, estimate)
    return estimate


def _design(fleet: Fleet, segments: Segments) -> Floats:
    """Return each covariate's value on each segment."""
    n, static = segments.offsets[-1], fleet.X.shape[1]
    design = np.empty((len(fleet.all_columns), n))
    for k in range(static):
        design[k] = np.repeat(fleet.X[:, k], counts_of(segments.offsets))
    for k, column in enumerate(fleet.histories.paths.values.T):
        design[static + k] = column[segments.row[:n]]
    return design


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
