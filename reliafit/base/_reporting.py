"""Turns an estimate into fitted attributes for the user's covariates, and into warnings."""

import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from reliafit._arrays import Floats
from reliafit._parameter import Parameter, Params, Variance
from reliafit.base._printing import safe_to_print
from reliafit.data._fleet import coef_names
from reliafit.data._labels import listing, printable
from reliafit.exceptions import FitWarning
from reliafit.inference.estimate import Estimate
from reliafit.inference.parameters import ParameterSpace
from reliafit.inference.posterior import diagnose, draws_table, moments, poorly_mixed


class Reported(NamedTuple):
    """An estimate for covariates that are not centred."""

    values: Floats
    stderr: Floats
    covariance: Floats
    draws: Floats | None


def report(space: ParameterSpace, estimate: Estimate, redundant: list[str]) -> Reported:
    """Undo the centring of the covariates."""
    (values, covariance), draws = _uncentred_moments(space, estimate), None
    if estimate.draws is not None:
        columns = dict(zip(estimate.params, np.moveaxis(estimate.draws, 2, 0), strict=True))
        draws = np.stack(list(space.uncentred(columns).values()), axis=2)
        if space.centre:
            values, covariance = moments(draws)
    stderr, unknown = np.sqrt(np.abs(covariance.diagonal())), estimate.undetermined + redundant
    if unknown:
        stderr[[name in unknown for name in estimate.params]] = math.nan
    return Reported(values, stderr, covariance, draws)


def _uncentred_moments(space: ParameterSpace, estimate: Estimate) -> tuple[Floats, Floats]:
    values = np.array(list(estimate.params.values()))
    if not space.centre:
        return values, estimate.covariance
    # A complex step gives the Jacobian to full precision.
    steps = 1e-40 * np.where(values == 0.0, 1.0, np.abs(values))
    nudged = dict(zip(estimate.params, values[:, None] + 1j * np.diag(steps), strict=True))
    with np.errstate(all="ignore"):
        jacobian = np.imag(list(space.uncentred(nudged).values())) / steps
        covariance = jacobian @ estimate.covariance @ jacobian.T
    kept = [name not in space.intercepts for name in estimate.params]
    covariance[np.ix_(kept, kept)] = estimate.covariance[np.ix_(kept, kept)]
    return np.array(list(space.uncentred(estimate.params).values())), covariance


def fitted_attributes(result: Any, *, diagnosed: bool) -> dict[str, Any]:
    """Return the attributes that a `FitResult` gives its model at once, but for ``warnings_``."""
    space, estimate, reported = result.space, result.estimate, result.reported
    names = tuple(estimate.params)
    n_params = len(names) - len(space.fixed)
    freedom = n_params if estimate.degrees_of_freedom is None else estimate.degrees_of_freedom
    aic = 2.0 * (freedom - float(estimate.log_likelihood))
    attributes: dict[str, Any] = {
        "coef_": np.array([estimate.params[name] for name in coef_names(result.covariates.names)]),
        "log_likelihood_": float(estimate.log_likelihood),
        "n_params_": n_params if math.isnan(freedom) else freedom,
        "aic_": aic,
        "bic_": math.nan,
        "horizon_": math.nan,
        "n_iter_": int(estimate.n_iter),
        "converged_": result.converged,
    }
    if result.training is not None:
        histories = result.training.histories
        attributes["bic_"] = aic + freedom * (math.log(result.training.total_failures) - 2.0)
        attributes["horizon_"] = _median(histories.end - histories.entry)
    if reported.draws is not None:
        attributes["posterior_"] = safe_to_print(draws_table(reported.draws, list(names)))
        if diagnosed:
            attributes["diagnostics_"] = safe_to_print(diagnose(reported.draws, list(names)))
            attributes["converged_"] &= not poorly_mixed(attributes["diagnostics_"])
    return {**attributes, **estimate.attributes}


def fit_warnings(
    result: Any, attributes: Mapping[str, Any], name: str
) -> Iterator[tuple[str, type[Warning]]]:
    """Yield the warnings about a `FitResult`, given its fitted attributes."""
    if "diagnostics_" in attributes and (unmixed := poorly_mixed(attributes["diagnostics_"])):
        yield (
            f"The chains have not mixed for {listing(unmixed)}: see rhat and ess in diagnostics_. "
            "Raise n_draws and n_warmup.",
            ConvergenceWarning,
        )
    elif not attributes["converged_"]:
        yield (
            f"{name} did not converge, so its estimates may be far off. Use a simpler model, or "
            "fix a parameter with fixed=.",
            ConvergenceWarning,
        )
    if result.estimate.strengths is not None and result.training is not None:
        freedom, n_failures = attributes["n_params_"], result.training.total_failures
        if freedom > n_failures:
            yield (
                f"The fit has {freedom:.1f} effective parameters for {n_failures} failures, so it "
                "follows their noise. Use a baseline without knots, and no terms.",
                FitWarning,
            )
    for message in [*_parameter_warnings(result), *result.estimate.warnings]:
        yield message, FitWarning


def _parameter_warnings(result: Any) -> Iterator[str]:
    space, estimate = result.space, result.estimate
    values = dict(zip(estimate.params, result.reported.values.tolist(), strict=True))
    if result.redundant:
        yield (
            f"The covariates {listing(name[5:] for name in result.redundant)} are constant, or "
            "collinear with earlier ones, so their coefficients are fixed at 0. Leave them out to "
            "silence this."
        )
    bounded = [n for n in estimate.on_bound if values[n] or not isinstance(space[n], Variance)]
    if bounded:
        at = ", ".join(f"{printable(name)} = {values[name]:.4g}" for name in bounded)
        yield (
            f"The estimate lies on a bound ({at}). It has no standard error there, and the others "
            "take it as known; use confidence_interval(method='profile')."
        )
    errors = [math.sqrt(abs(variance)) for variance in estimate.covariance.diagonal().tolist()]
    unidentified = [
        each.name
        for each, error in zip(space.parameters, errors, strict=True)
        if each.name not in estimate.on_bound + estimate.weakly_identified
        and (each.name in estimate.undetermined or _says_little(each, estimate.params, error))
    ]
    if unidentified:
        yield (
            f"{listing(unidentified)}: not identified by these data, so the estimate means little. "
            "Use a simpler model, or fix it with fixed=."
        )
    positive = [name for name in space.intercepts if space[name].positive] if space.centre else []
    if not all(1e-150 < values[name] < 1e150 for name in positive):
        yield (
            f"{listing(space.intercepts)} refers to covariates of 0, so far from the data that it "
            "overflows. Scores and predictions are right; centre the covariates to get a readable "
            "value."
        )


def by_name(values: Floats, params: Params) -> pd.Series:
    """Return a number for each parameter, as users get them."""
    table = pd.Series(values.copy(), index=_index(tuple(params)).view(), copy=False)
    return table if "".join(params).isprintable() else safe_to_print(table)


@functools.lru_cache(maxsize=64)
def _index(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(list(names), dtype=object)


def _median(values: Floats) -> float:
    """Do as numpy.median, whose overhead would be a twentieth of a small fit."""
    ordered = np.sort(values) if len(values) > 200 else sorted(values.tolist())
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2.0


def _says_little(parameter: Parameter, params: Params, stderr: float) -> bool:
    """Tell whether a standard error is so large that the estimate says next to nothing."""
    if parameter.positive:
        return stderr > 5.0 * params[parameter.name]
    large = 20.0 * parameter.unit + (params[parameter.name] if parameter.lower == 0 else 0.0)
    return stderr > min(0.5 * (parameter.upper - parameter.lower), large)
