"""Tests the best model's fit, and says plainly if even that one is rejected."""

from typing import Any

from reliafit.evaluation import GoodnessOfFitResult, goodness_of_fit
from reliafit.exceptions import SimulationError
from reliafit.models import PowerLawProcess, VirtualAgeCoxModel
from reliafit.report._evidence import LEVEL, Finding, as_resolved, is_extended
from reliafit.report._fleet_findings import p_value

_MANY_FAILURES, _MANY_WITH_EFFECTS = 20_000, 5000


def rejects(result: GoodnessOfFitResult | None) -> bool:
    """Tell whether a test was made, and speaks against the model."""
    return result is not None and result.pvalue <= 1.0 - LEVEL


def check_fit(
    model: Any, X: Any, histories: Any, n_resamples: int | None, **options: Any
) -> tuple[GoodnessOfFitResult | None, list[Finding]]:
    """Return the tests, if they can be made, and the finding."""
    if n_resamples == 0:
        return None, []
    quick = isinstance(model, VirtualAgeCoxModel | PowerLawProcess) and not is_extended(model)
    many = _MANY_WITH_EFFECTS if is_extended(model) else _MANY_FAILURES
    small = histories.n_failures.sum() < many
    n = n_resamples or (199 if quick and small else 99 if quick or small else 39)
    if is_extended(model):
        model = as_resolved(model)  # To place knots and a date anew in each replicate is slow.
    try:
        result = goodness_of_fit(model, X, histories, n, **options)
    except SimulationError as error:
        return None, [Finding("Fit", f"The best model's fit could not be tested. {error}")]
    if not rejects(result):
        text = (
            f"The tests of fit find nothing against the best model ({p_value(result.pvalue)}). "
            "That does not prove it right, least of all on a small log."
        )
    else:
        fault = (
            f"how the number of failures grows {'with age' if histories.age_known else 'over time'}"
            if result.pvalues.idxmin() == "martingale"
            else "the spread of the times between failures"
        )
        text = (
            f"Even the best model is rejected ({p_value(result.pvalue)}): it misses {fault}. "
            "Treat its estimates and intervals as rough."
        )
    if result.n_failed > 0.05 * n:
        text += (
            f" {result.n_failed} of the {n} simulated fleets failed, so this test is unreliable."
        )
    return result, [Finding("Fit", text)]
