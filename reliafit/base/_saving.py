"""What a saved model holds, and how a fitted model is rebuilt from that.

The keys are part of the format, which docs/saving.md describes, and may not change.
"""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from reliafit.base._archive import write_archive
from reliafit.base._covariates import Covariates, observed_rows
from reliafit.base._fitting import attach_result, transforms_for
from reliafit.data._fleet import Fleet
from reliafit.inference.estimate import Estimate
from reliafit.inference.parameters import ParameterSpace


def save_model(model: Any, path: str | os.PathLike[str]) -> None:
    """Write a fitted model."""
    write_archive(path, saved_contents(model))


def saved_contents(model: Any) -> dict[str, Any]:
    """Return all that is saved of a fitted model."""
    result = model.result_
    estimate, training = result.estimate, result.training
    contents: dict[str, Any] = {
        "class": type(model).__name__,
        "settings": model.get_params(deep=False),
        "estimate": {
            "params": estimate.params,
            "covariance": estimate.covariance,
            "draws": estimate.draws,
            "marginals": estimate.marginals,
            "objective": estimate.maximum,
            "vague": estimate.weakly_identified,
            "unidentified": result.unidentified,
            "on_bound": estimate.on_bound,
            "strengths": estimate.strengths,
        },
        "covariates": {
            "names": result.covariates.names,
            "timed": result.covariates.timed,
            "centre": result.space.centre,
        },
        "training": training
        and {
            "histories": training.histories,
            "X": training.X,
            "columns": training.columns,
            "fixed": result.space.fixed,
            "redundant": result.redundant,
        },
        "attributes": {"params_": model.params_, "stderr_": model.stderr_}
        | {k: v for k, v in vars(model).items() if k[-1] == "_" and k[0] != "_"},
        "output": getattr(model, "_sklearn_output_config", {}).get("transform"),
    }
    try:
        restore_model(type(model), contents)
    except ValueError as error:
        raise ValueError(f"The settings were changed after the fit ({error}). Fit again.") from None
    return contents


def _estimate(saved: Mapping[str, Any], stderr: pd.Series, redundant: list[str]) -> Estimate:
    undetermined = [n for n in saved["params"] if math.isnan(stderr[n]) and n not in redundant]
    # Version 1 did not list the parameters on a bound. They are the others without an error.
    on_bound = saved.get("on_bound", [n for n in undetermined if n not in saved["unidentified"]])
    return Estimate(
        saved["params"],
        saved["covariance"],
        math.nan,
        on_bound=on_bound,
        undetermined=undetermined,
        weakly_identified=saved["vague"],
        draws=saved["draws"],
        marginals=saved["marginals"],
        objective=saved["objective"],
        strengths=saved.get("strengths"),
    )


def restore_model(cls: Any, contents: Mapping[str, Any]) -> Any:
    """Return the fitted model that `save_model` described."""
    model, saved = cls(**contents["settings"]), contents["training"]
    if "unseen" in vars(model) and "unseen" not in contents["settings"]:
        model.unseen = "none"  # Formats 1 and 2 knew no other way, and must score as they did.
    names, params = contents["covariates"]["names"], contents["estimate"]["params"]
    fleet, rows, redundant = None, np.zeros((1, len(names))), []
    fixed = given = dict(getattr(model, "fixed", None) or {})
    if saved is not None:
        fleet = Fleet(saved["histories"], saved["X"], saved["columns"])
        rows, fixed, redundant = observed_rows(fleet), saved["fixed"], saved["redundant"]
    for name in {"baseline_", "terms_"} & contents["attributes"].keys():
        setattr(model, name, contents["attributes"][name])  # Knots and dates are not found again.
    transforms = transforms_for(model, fleet, params if saved is None else given, names, rows)
    space = ParameterSpace(transforms, fixed, contents["covariates"]["centre"])
    if [each.name for each in space.parameters] != list(params):
        raise ValueError("they imply other parameters")
    attributes = {k: v for k, v in contents["attributes"].items() if k[-1] == "_" and k[0] != "_"}
    estimate = _estimate(contents["estimate"], attributes["stderr_"], redundant)
    covariates = Covariates(names, contents["covariates"]["timed"])
    attach_result(model, space, estimate, covariates, fleet, redundant)
    vars(model).update(attributes)
    if contents["output"] is not None:
        model.set_output(transform=contents["output"])
    return model
