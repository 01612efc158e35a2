"""Prior distributions of named parameters: the defaults, and the checking of a user's."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from scipy import stats

from reliafit._parameter import Parameter
from reliafit.data._labels import listing


def default_prior(parameter: Parameter) -> Any:
    """Return a diffuse prior that does not depend on the units of the data.

    Parameters
    ----------
    parameter : Parameter
        Its `start` and `unit` must scale with the data, since they set the prior's scale.

    Returns
    -------
    frozen scipy.stats distribution
        Gamma(0.01, 0.01) in units of the start for a positive parameter. Any other is uniform
        between two bounds, exponential away from one, or normal with an SD of ten units.
    """
    lower, upper = parameter.lower, parameter.upper
    if parameter.positive:
        return stats.gamma(0.01, scale=100.0 * parameter.start)
    if math.isfinite(lower) and math.isfinite(upper):
        return stats.uniform(lower, upper - lower)
    if math.isfinite(lower):
        return stats.expon(lower, parameter.unit)
    if math.isfinite(upper):
        return stats.weibull_max(1.0, upper, parameter.unit)  # This is a reflected exponential.
    return stats.norm(parameter.start, 10.0 * parameter.unit)


def checked_priors(
    given: Mapping[str, Any] | None, parameters: Sequence[Parameter], fixed: Collection[str] = ()
) -> dict[str, Any]:
    """Return a prior for every parameter that is estimated.

    Parameters
    ----------
    given : dict or None
        The user's ``priors=``: frozen continuous ``scipy.stats`` distributions by name.
    parameters : sequence of Parameter
        The model's parameters. Those without a given prior get their `default_prior`.
    fixed : collection of str
        The parameters that are not estimated.

    Returns
    -------
    dict
        The distributions by name, in the order of `parameters`.

    Raises
    ------
    ValueError
        If a prior is of no estimated parameter, is no such distribution, or has no mass in the
        parameter's range.
    """
    free, given = {p.name: p for p in parameters if p.name not in fixed}, dict(given or {})
    for name, prior in given.items():
        if name not in free or not isinstance(getattr(prior, "dist", None), stats.rv_continuous):
            raise ValueError(
                f"priors has {name!r}: {prior!r}. Give frozen continuous scipy.stats "
                f"distributions for any of {listing(free)}."
            )
        (low, high), parameter = prior.support(), free[name]
        if not (low < parameter.upper and high > parameter.lower):
            raise ValueError(
                f"The prior of {name} has no mass between {parameter.lower:g} and "
                f"{parameter.upper:g}, where the parameter lies. Check its arguments."
            )
    return {name: given[name] if name in given else default_prior(p) for name, p in free.items()}
