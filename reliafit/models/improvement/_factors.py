"""The parameters of the two factors' distributions: their links, penalty and likelihood."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from reliafit._arrays import Floats
from reliafit._parameter import Parameter
from reliafit._transform import Link
from reliafit.data._labels import listing
from reliafit.inference.estimate import Estimate
from reliafit.inference.objective import Derivatives

FACTOR_LINKS = (
    Link(Parameter("age_mean", upper=1.0), "logit", 0.0, -7.0, 7.0, 1.5),
    Link(Parameter("age_concentration"), "log", 1.5, -2.0, 9.0, 1.5),
    Link(Parameter("hazard_mean"), "log", 0.0, -9.0, 9.0, 1.0),
    Link(Parameter("hazard_shape"), "log", 1.5, -3.0, 9.0, 1.5),
)
AGE_PARAMETERS = ("age_mean", "age_concentration")
_CENTRES, _PENALTY_SD = np.array([0.0, 1.5, 0.0, 1.5]), 1.5
# A coordinate is weakly identified if the data alone leave it a larger standard error than this.
_LARGEST_ERRORS = (2.0, 1.0, 2.0, 1.0)


def log_penalty(coordinates: ArrayLike, penalty: float) -> Derivatives:
    """Return what the normal penalty on the four coordinates adds to the log-likelihood."""
    precision, offset = penalty / _PENALTY_SD**2, np.subtract(coordinates, _CENTRES)
    value = -0.5 * precision * float(offset @ offset)
    return Derivatives(value, -precision * offset, -precision * np.eye(len(offset)))


def flag_weakly_identified(
    estimate: Estimate, variances: Floats, free: ArrayLike, penalty: float
) -> None:
    """Warn of the factors' parameters whose variances come mostly from the penalty."""
    for link, variance, is_free, limit in zip(
        FACTOR_LINKS, variances, np.asarray(free), _LARGEST_ERRORS, strict=True
    ):
        information = 1.0 / variance - penalty / _PENALTY_SD**2 if variance else 0.0
        if is_free and information < limit**-2:
            estimate.weakly_identified.append(str(link.name))
    if estimate.weakly_identified:
        estimate.warnings.append(
            f"The data cannot determine {listing(estimate.weakly_identified)}. Such an estimate "
            f"and its error {'come mostly from the penalty' if penalty else 'mean little'}, and "
            "its interval is the whole range. More systems would help, or set it with fixed=."
        )


def factor_log_likelihood(x: Floats, factors: Floats) -> tuple[float, Floats]:
    """Return the log-likelihood of rows of logit a and log b, and its gradient."""
    logit_mean, log_total, log_mean, log_shape = x
    mean, total, shape = special.expit(logit_mean), np.exp(log_total), np.exp(log_shape)
    k, u, v = factors.shape[1], mean * total, (1.0 - mean) * total
    log_a, log_rest = special.log_expit(factors[0]).sum(), special.log_expit(-factors[0]).sum()
    by_u = log_a - k * (special.digamma(u) - special.digamma(total))
    by_v = log_rest - k * (special.digamma(v) - special.digamma(total))
    ratio = np.exp(factors[1] - log_mean).sum()
    of_b = factors[1].sum() + k * (log_shape - log_mean) - ratio
    log_normalizer = special.betaln(u, v) + special.gammaln(shape)
    by_shape = shape * (of_b + k * (1.0 - special.digamma(shape)))
    gradient = [
        u * (1.0 - mean) * (by_u - by_v),
        u * by_u + v * by_v,
        shape * (ratio - k),
        by_shape,
    ]
    return u * log_a + v * log_rest - k * log_normalizer + shape * of_b, np.array(gradient)
