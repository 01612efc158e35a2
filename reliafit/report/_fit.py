"""The chosen model's parameters, and the test of its fit."""

from typing import Any

import pandas as pd
from sklearn.base import clone

from reliafit._warnings import collecting
from reliafit.baselines import Spline
from reliafit.evaluation import GoodnessOfFitResult, goodness_of_fit
from reliafit.evaluation._candidates import is_special_case, is_virtual_age
from reliafit.evaluation._folds import Sample
from reliafit.exceptions import SimulationError
from reliafit.inference.intervals import normal_quantile
from reliafit.report._effects import is_slow, searches_per_refit
from reliafit.report._words import LEVEL, Finding

# The most work, in events of a plain fit, for each number of replicates.
_REPLICATES = {199: 4000, 99: 20_000, 39: 150_000, 19: 500_000}


def parameter_table(model: Any) -> tuple[pd.DataFrame, str]:
    """Return the estimates with intervals, by profiles where they are quick; and their kind."""
    if hasattr(model, "posterior_"):
        return model.summary(LEVEL, "credible"), "credible"
    stems = [term.name for term in getattr(model, "terms_", ())]
    if isinstance(baseline := getattr(model, "baseline_", None), Spline):
        stems += ["rate", *(baseline.flat or ())]
    table, z = model.summary(LEVEL, "wald"), normal_quantile(LEVEL)
    profiled = (
        []
        if is_slow(model)
        else [name for name in table.index if not name.startswith(tuple(stems))]
    )
    for name in profiled:
        table.loc[name, ["lower", "upper"]] = model.result_.interval(name, z, "profile")
    kind = "profile likelihood" + " and Wald" * (len(profiled) < len(table))
    return table, kind if profiled else "Wald"


def _affordable_replicates(model: Any) -> int:
    h = model.result_.training.histories
    work = (len(h.events.time) + len(h)) * (
        1 + len(getattr(model, "terms_", ())) * 6 + len(model.params_) / 4
    )
    if hasattr(model, "monte_carlo_error_") and is_virtual_age(model):
        work += 30 * len(h) * model.n_particles
    work *= searches_per_refit(model) if is_special_case(model) else 20
    return next((n for n, most in _REPLICATES.items() if work <= most), 0)


def check_fit(
    model: Any, sample: Sample, n_resamples: int | None, **options: Any
) -> tuple[GoodnessOfFitResult | None, list[Finding]]:
    """Return the tests, if they can be made, and the finding."""
    if n_resamples == 0:
        return None, []
    if is_virtual_age(model) and hasattr(model, "monte_carlo_error_") and model.n_particles > 16:
        # The replicates share the extra noise of fewer particles, so the test stays valid.
        with collecting():
            model = (
                clone(model)
                .set_params(baseline=model.baseline_, terms=model.terms_, n_particles=16)
                .fit(*sample.args)
            )
    if not (n := n_resamples or _affordable_replicates(model)):
        return None, [
            Finding(
                "Fit",
                "The model's fit was not tested, as that would take long on this log. Ask for it "
                "with --resamples (n_resamples= in Python).",
            )
        ]
    try:
        with collecting():  # The fit has raised its warnings already.
            result = goodness_of_fit(model, *sample.args, n, **options)
    except SimulationError as error:
        return None, [Finding("Fit", f"The model's fit could not be tested. {error}")]
    if result.pvalue > 1.0 - LEVEL + 1e-12:
        text = (
            "Logs simulated from the model look like this one, so the tests of fit find nothing "
            "against it. That does not prove it right, least of all on a small log."
        )
    else:
        by_age = "with age" if sample.histories.age_known else "over time"
        fault = (
            f"how the number of failures grows {by_age}"
            if result.pvalues.idxmin() == "martingale"
            else "the spread of the times between failures"
        )
        text = (
            "Even the best model is rejected: logs simulated from it differ from this one in "
            f"{fault}. Treat the sizes of the effects as rough. The forecast's own record is the "
            "better guide to it."
        )
    if result.n_failed > 0.05 * n:
        text = (
            f"The model's fit could not be tested well: {result.n_failed} of the {n} logs that "
            "were "
            "simulated from it ran away, or could not be fitted. Treat the sizes of the effects "
            "as rough."
        )
    return result, [Finding("Fit", text)]
