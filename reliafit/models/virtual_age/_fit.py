"""Maximum likelihood for a virtual age model: from named parameters to coordinates and back."""

from collections.abc import Sequence

import numpy as np

from reliafit._arrays import Floats, counts_of
from reliafit._parameter import Params
from reliafit.baselines.catalog import Baseline, Q
from reliafit.data._fleet import Fleet
from reliafit.inference.estimate import Estimate
from reliafit.inference.objective import Objective
from reliafit.inference.parameters import FIRST_AXIS, ParameterSpace
from reliafit.models.virtual_age._effects import Maintenance
from reliafit.models.virtual_age._likelihood import Problem, make_problem
from reliafit.models.virtual_age._search import RHO_GRID, find_maximum
from reliafit.models.virtual_age._segments import Segments, cut, records_of


class VirtualAgeObjective(Objective):
    """The likelihood of a virtual age model."""

    def maximize(self, original: Estimate | None = None) -> Estimate:
        """Search for the highest maximum, unless one lies near that of a unimodal original."""
        warm = original.params if original is not None and original.unimodal else None
        return _fit(self.process.baseline, self.process.maintenance, self.fleet, self.space, warm)


def _fit(
    baseline: Baseline,
    maintenance: Maintenance,
    fleet: Fleet,
    space: ParameterSpace,
    warm: Params | None,
) -> Estimate:
    histories, age, fixed = fleet.histories, fleet.typical_age(), space.fixed
    free, rhos = space.free, range(FIRST_AXIS, FIRST_AXIS + 2 * len(maintenance.effects), 2)
    ageless = baseline.name == "exponential" or (
        baseline.p in ("shape", "slope")
        and baseline.level is not None
        and fixed.get(baseline.p) == (baseline.p == "shape")
    )
    unknowable = [i for i in rhos if free[i] and ageless]
    if unknowable:
        space = space.with_fixed({str(space.names[i]): space.start[i] for i in unknowable})
        free = space.free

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
        return make_problem(
            baseline.family, space.transforms[0].unit, effects, segments, design, n_free
        )

    size = len(fleet), int(histories.n_failures.sum())
    near = None if warm is None else np.where(free, space.to_vector(warm), space.start)
    found, one_peak = find_maximum(problem_for, size, space, grids, near)
    estimate = space.estimate(found)
    estimate.unimodal = one_peak
    estimate.undetermined += [str(space.names[i]) for i in unknowable]
    if any(free[i] for i in rhos):
        estimate.warnings += _ageing_doubts(baseline, estimate)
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
