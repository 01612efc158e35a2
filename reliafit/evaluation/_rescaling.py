"""Carries true parameters through a Pipeline's preprocessing of the covariates."""

from typing import Any

import numpy as np
import pandas as pd

from reliafit._arrays import Floats
from reliafit.base import RecurrentEventModel
from reliafit.base._inputs import column_names, covariate_matrix


def _line(x: Floats, y: Floats) -> tuple[float, float] | None:
    """Return the slope and intercept with which y follows x exactly, if it does."""
    if np.array_equal(x, y):
        return 1.0, 0.0
    if not (x.std() > 0 and y.std() > 0):
        return None
    slope = float((x - x.mean()) @ (y - y.mean()) / (len(x) * x.var()))
    exact = np.abs(y - y.mean() - slope * (x - x.mean())).max() < 1e-8 * y.std()
    return (slope, float(y.mean() - slope * x.mean())) if exact else None


def rescaled_truth(
    true: dict[Any, float], model: RecurrentEventModel, given: Any, seen: Any
) -> tuple[dict[Any, float], list[str]]:
    """Return the true values for covariates `given` that reach the model as `seen`.

    Shifts and rescalings are followed. Also return the names of the parameters that lose their
    meaning under any other change, which get no true value.
    """
    table = pd.DataFrame(given)
    table = table if column_names(given) is not None else table.add_prefix("x")
    table = table.select_dtypes(["number", "bool"])
    values, columns = covariate_matrix(seen)
    result, lost, shift = dict(true), [], 0.0
    for column, cells in zip(columns, values.T, strict=True):
        name = f"coef_{column}"
        lines = {f"coef_{each}": _line(table[each].to_numpy(float), cells) for each in table}
        matches = {source: line for source, line in lines.items() if line is not None}
        if not matches:
            lost.append(name)
        elif (source := name if name in matches else next(iter(matches))) in true:
            slope, intercept = matches[source]
            result[name] = true[source] / slope
            shift -= result[name] * intercept
        else:
            result.pop(name, None)
    intercepts = list(model.result_.space.intercepts)
    known = all(name in true for name in model.result_.params if not name.startswith("coef_"))
    if lost or (shift and not known):
        lost += intercepts
    elif shift and intercepts:
        moved = model.result_.space.multiplied(true, shift)
        result |= {name: float(moved[name]) for name in intercepts}
    return {name: value for name, value in result.items() if name not in lost}, lost
