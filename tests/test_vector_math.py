import numpy as np
import pytest
from numba import njit

from reliafit import _vector_math


def applied(function, values):
    @njit
    def loop(x):
        out = np.empty_like(x)
        for i in range(len(x)):
            out[i] = function(x[i])
        return out

    return loop(values)


@pytest.mark.parametrize("name", ["exp", "log"])
def test_matches_numpy_within_two_ulp_and_at_the_edges(name):
    rng = np.random.default_rng(0)
    x = np.concatenate([rng.uniform(-708, 709, 50_000), rng.normal(0, 1e-3, 50_000)])
    x = np.exp(x) if name == "log" else x
    edges = np.array([0.0, 1.0, -1.0, 1e4, -1e4, np.inf, -np.inf, np.nan])
    values = np.concatenate([x, edges])
    ours = applied(getattr(_vector_math, name), values)
    with np.errstate(all="ignore"):
        exact = getattr(np, name)(values)
    finite = np.isfinite(exact)
    np.testing.assert_array_max_ulp(ours[finite], exact[finite], maxulp=2)
    np.testing.assert_array_equal(ours[~finite], exact[~finite])
