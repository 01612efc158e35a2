"""Gives a model its parameters: by a fit, as known values, or from a saved fit.

These are the only functions that call a family's hooks.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from reliafit._arrays import Floats
from reliafit._transform import ParameterTransform
from reliafit._warnings import warn
from reliafit.base._binding import timed_covariates
from reliafit.base._checks import refuse_unsupported, rounding_warnings
from reliafit.base._covariates import Covariates, observed_rows, redundant_columns
from reliafit.base._reporting import fit_warnings, fitted_attributes
from reliafit.base._result import FitResult
from reliafit.data._fleet import Fleet, coef_names
from reliafit.data._labels import listing
from reliafit.exceptions import DataError, DataWarning
from reliafit.inference.estimate import Estimate
from reliafit.inference.parameters import ParameterSpace, checked_values, coefficient_links


def forget(model: Any) -> None:
    """Drop an earlier fit, so that a failed one does not leave half of each."""
    for name in [name for name in vars(model) if name[-1] == "_" and name[0] != "_"]:
        delattr(model, name)


def transforms_for(
    model: Any, fleet: Fleet | None, known: Collection[str], columns: tuple[str, ...], rows: Floats
) -> list[ParameterTransform]:
    """Let a model learn its structure, and return its parameters with these coefficients."""
    model.causes_, model.pm_kinds_ = (), ()
    if fleet is not None:
        kinds, present = fleet.histories.pm_kinds, fleet.histories.events.kind
        model.pm_kinds_ = tuple(kind for code, kind in enumerate(kinds) if code in present)
    return [*model._parameter_transforms(fleet, known), *coefficient_links(columns, rows)]


def attach_result(
    model: Any,
    space: ParameterSpace,
    estimate: Estimate,
    covariates: Covariates,
    training: Fleet | None,
    redundant: list[str],
) -> FitResult:
    """Give a model its `FitResult`."""
    hooks = model._objective, model._process
    result = FitResult(space, estimate, covariates, training, redundant, model._credible, *hooks)
    model._result = result
    return result


def fit_fleet(model: Any, fleet: Fleet, original: Estimate | None = None) -> None:
    """Fit a model. `original` is the estimate that a bootstrap's replicate was drawn from."""
    result = fit_result(model, fleet, original)
    # A replicate's short chains are not worth diagnosing.
    attributes = fitted_attributes(result, diagnosed=original is None)
    found = list(fit_warnings(result, attributes, type(model).__name__))
    if original is None:
        found += [(message, DataWarning) for message in rounding_warnings(fleet.histories)]
    vars(model).update(attributes, warnings_=[message for message, _ in found])
    for message, category in found:
        warn(message, category)


def fit_result(model: Any, fleet: Fleet, original: Estimate | None) -> FitResult:
    """Give a model its result and its process, without the tables and warnings for users."""
    histories, columns = fleet.histories, fleet.all_columns
    n_failures = fleet.total_failures
    if n_failures == 0 or not np.count_nonzero(histories.end > histories.entry):
        raise DataError(
            f"The histories hold no {'failures' if n_failures == 0 else 'operating time'}, so "
            "there is nothing to fit. Check the event and time columns, or observe longer."
        )
    given, rows = getattr(model, "fixed", None) or {}, observed_rows(fleet) if columns else fleet.X
    transforms = transforms_for(model, fleet, given, columns, rows)
    process = model._process({})
    refuse_unsupported(process, histories)
    process.check(fleet)

    fixed = checked_values(given, transforms, "fixed") if given else {}
    redundant: list[str] = []
    centre = {}
    if columns:
        skipped = [column for column in columns if f"coef_{column}" in fixed]
        redundant = coef_names(tuple(redundant_columns(rows, columns, skip=skipped)))
        fixed |= dict.fromkeys(redundant, 0.0)
        intercepts = {name for t in transforms for name in t.intercepts}
        if intercepts and not intercepts & fixed.keys():
            centre = dict(zip(columns, rows.mean(axis=0).tolist(), strict=True))
    space = ParameterSpace(transforms, fixed, centre)
    _check_size(fleet, space)

    estimate = model._objective(fleet.centred(centre), space).estimate(original)
    estimate.params.update(fixed)  # they come back exactly as they were given
    covariates = Covariates(columns, histories.time_covariates)
    vars(model).update(estimate.attributes)
    return attach_result(model, space, estimate, covariates, fleet, redundant)


def refit_in_space(result: FitResult, fleet: Fleet) -> FitResult:
    """Fit a replicate that has the design of the training data, without building a new model."""
    space = result.space
    _check_size(fleet, space)
    estimate = result._objective(fleet.centred(space.centre), space).estimate(result.estimate)
    estimate.params.update(space.fixed)
    return replace(result, estimate=estimate, training=fleet)


def _check_size(fleet: Fleet, space: ParameterSpace) -> None:
    # A penalty ties parameters together, and leaves only its null space to the data.
    tied = sum(np.linalg.matrix_rank(p) for t in space.transforms for p in t.penalties)
    n_failures = fleet.total_failures
    if n_failures < (n_params := len(space.parameters) - len(space.fixed) - tied):
        raise DataError(
            f"Too few failures: {n_failures} cannot determine {n_params} parameters "
            f"(n_samples={len(fleet)}). Use a simpler model or fewer covariates, or fix some "
            "with fixed=."
        )


def assume_params(model: Any, params: Mapping[str, float]) -> None:
    """Make a model fitted, with known parameters."""
    params, fixed = dict(params), dict(getattr(model, "fixed", None) or {})
    if clash := [name for name in fixed if params.get(name, fixed[name]) != fixed[name]]:
        raise ValueError(f"params and fixed disagree on {listing(clash)}. Give each once.")
    params |= fixed
    columns = tuple(name[5:] for name in params if str(name).startswith("coef_"))
    timed = timed_covariates(model)
    wanted = tuple(dict.fromkeys(columns + (timed or ())))
    transforms = transforms_for(model, None, list(params), wanted, np.zeros((1, len(wanted))))
    values = checked_values(params, transforms, "params")
    space = ParameterSpace(transforms, {name: values[name] for name in fixed})
    if missing := [each.name for each in space.parameters if each.name not in values]:
        raise ValueError(f"params lacks {listing(missing)}. Give a value for each.")
    ordered = {each.name: values[each.name] for each in space.parameters}
    estimate = Estimate(ordered, np.zeros((len(values),) * 2), math.nan, n_iter=0)
    result = attach_result(model, space, estimate, Covariates(columns, timed), None, [])
    vars(model).update(fitted_attributes(result, diagnosed=False), warnings_=[])
