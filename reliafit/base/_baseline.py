"""The baseline of a model that takes ``baseline=``."""

from collections.abc import Callable
from typing import Any

from reliafit._arrays import Floats
from reliafit.baselines import Baseline, get_baseline
from reliafit.data._fleet import Fleet


def learn_baseline(model: Any, fleet: Fleet | None, ages: Callable[[Fleet], Floats]) -> Baseline:
    """Set and return ``model.baseline_``, with a count of knots placed among ``ages(fleet)``.

    A model that is being loaded has its ``baseline_`` already, and keeps those knots.
    """
    baseline, saved = get_baseline(model.baseline), vars(model).get("baseline_")
    if baseline.needs_ages and isinstance(saved, Baseline) and type(saved) is type(baseline):
        baseline = saved
    elif baseline.needs_ages:
        if fleet is None:
            raise ValueError(
                f"Without data, {baseline!r} needs the ages of its knots. Give them, as in "
                f"{type(baseline).__name__}(knots=[100, 400]), or pass a fitted model's baseline_."
            )
        baseline = baseline.resolved(ages(fleet))
    model.baseline_ = baseline
    return baseline
