"""Default priors, and the checking of a user's."""

import math

import pytest
from scipy import stats

from reliafit._parameter import Parameter
from reliafit.inference.priors import checked_priors, default_prior


@pytest.mark.parametrize(
    "bounds", [(0, math.inf), (1, 4), (1, math.inf), (-math.inf, 4), (-math.inf, math.inf)]
)
def test_a_default_covers_the_range_and_follows_the_unit(bounds):
    one, other = (
        default_prior(Parameter("a", bounds[0] * unit, bounds[1] * unit, start=2 * unit, unit=unit))
        for unit in (1, 60)
    )
    assert one.support() == bounds
    assert other.ppf(0.9) == pytest.approx(60 * one.ppf(0.9))


def test_given_priors_replace_the_defaults_of_free_parameters():
    given = {"b": stats.expon()}
    priors = checked_priors(given, [Parameter(name) for name in "abc"], fixed=["c"])
    assert list(priors) == ["a", "b"]
    assert priors["b"] is given["b"]


@pytest.mark.parametrize(
    "given", [{"z": stats.norm()}, {"a": stats.poisson(3)}, {"a": 3}, {"a": stats.uniform(-2, 1)}]
)
def test_bad_priors_are_refused(given):
    with pytest.raises(ValueError, match="prior"):
        checked_priors(given, [Parameter("a")])
