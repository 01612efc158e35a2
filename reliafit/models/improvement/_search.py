"""Maximises the likelihood in stages, from few points and a cheap Hessian to all the points."""

from collections.abc import Callable
from functools import partial

from reliafit._arrays import Floats
from reliafit.inference.newton import Maximum
from reliafit.inference.noisy import NoisyDerivatives, maximize_noisy
from reliafit.inference.parameters import ParameterSpace
from reliafit.models.improvement._likelihood import Likelihood

_FEW_POINTS = 128


def maximize_in_stages(
    evaluate: Callable[..., NoisyDerivatives],
    start: Floats,
    space: ParameterSpace,
    likelihood: Likelihood,
    n_points: int,
) -> tuple[Maximum, NoisyDerivatives]:
    """Return the maximum and the last derivatives. `evaluate` takes x, n_points and hessian."""
    free, box, cycles = space.free, space.box, likelihood.longest_cycles

    def with_outer_products(
        x: Floats, size: int, tolerance: float, max_iter: int = 40
    ) -> tuple[Maximum, NoisyDerivatives]:
        return maximize_noisy(partial(evaluate, n_points=size), x, free, box, tolerance, max_iter)[
            :2
        ]

    def with_differences(x: Floats, size: int) -> tuple[Maximum, NoisyDerivatives]:
        # The true Hessian may be that of a saddle on the way.
        exact = partial(evaluate, n_points=size, hessian="differences")
        return maximize_noisy(exact, x, free, box, 2e-3, concave=False)[:2]

    # Every system has the same integration error, so a larger fleet needs more points.
    few = min(max(2 ** int(cycles.sum() // 8).bit_length(), _FEW_POINTS), n_points)
    # Outer products estimate the information of a whole fleet, not of a part picked by its outcome.
    if cycles[likelihood.resampled].sum() > 0.05 * cycles.sum():
        rough = with_outer_products(start, min(_FEW_POINTS, few), 0.3)[0]
        found, last = with_outer_products(rough.x, n_points, 0.02)
        return found._replace(n_iter=rough.n_iter + found.n_iter), last
    rough = with_outer_products(start, max(few // 4, 32), 0.2, 12)[0]
    if few > _FEW_POINTS:
        # More points move a large fleet's maximum far along the ridge. Outer products estimate its
        # information well, and take one pass a step where differences take one for each parameter.
        nearer = with_outer_products(rough.x, few, 2e-3, 14)[0]
        rough = nearer._replace(n_iter=rough.n_iter + nearer.n_iter)
    close, last = with_differences(rough.x, few)
    if few == n_points:
        return close._replace(n_iter=rough.n_iter + close.n_iter), last
    # Along the curved ridge of age against hazard, the Hessian is informative only at a maximum.
    # So that of the few points is kept, unless all of them put the maximum somewhere else.
    same_hessian = partial(evaluate, n_points=n_points, hessian=close.hessian)
    found, last, noise = maximize_noisy(same_hessian, close.x, free, box, 1e-3, 5)
    moved = (found.x - close.x)[free]
    if not found.converged or -moved @ close.hessian[free][:, free] @ moved > 0.1 + 10.0 * noise:
        found, last = with_differences(found.x, n_points)
    return found._replace(n_iter=rough.n_iter + close.n_iter + found.n_iter), last
