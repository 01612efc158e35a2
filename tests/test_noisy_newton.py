import numpy as np
import pytest

from reliafit.inference.newton import Box
from reliafit.inference.noisy import NoisyDerivatives, maximize_noisy

FREE, BOX = np.array([True]), Box(*np.array([[-np.inf], [np.inf], [np.inf]]))


def parabola(visited, curvature_at_start=1.0, overflows=False):
    """Return -x^2 / 2 with a gradient as noisy as its size at the start, x = 1."""

    def evaluate(x):
        visited.append(float(x[0]))
        hessian = np.array([[-curvature_at_start if len(visited) == 1 else -1.0]])
        value = -np.inf if overflows and abs(x[0]) > 5 else -0.5 * x[0] ** 2
        return NoisyDerivatives(-x, hessian, -np.eye(1), np.eye(1), value, 0.1)

    return evaluate


@pytest.mark.parametrize("overflows", [False, True])
@pytest.mark.parametrize("curvature", [0.2, 0.01, 0.001])
def test_a_step_that_noise_made_wild_is_not_the_last(curvature, overflows):
    found = maximize_noisy(parabola([], curvature, overflows), np.ones(1), FREE, BOX, 0.1)[0]
    assert found.converged
    assert found.x == pytest.approx([0.0], abs=1e-9)


@pytest.mark.parametrize(("start", "n_passes"), [(0.4, 1), (1.0, 2)])
def test_only_a_long_last_step_costs_another_pass(start, n_passes):
    visited = []
    found = maximize_noisy(parabola(visited), np.array([start]), FREE, BOX, 0.1)[0]
    assert found.x == pytest.approx([0.0], abs=1e-9)
    assert len(visited) == n_passes
