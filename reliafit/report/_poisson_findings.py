"""Sentences on a log with an unseen past, to which only Poisson models are fitted."""

from collections.abc import Iterator

from reliafit.report._evidence import AGEING, Evidence, Finding
from reliafit.report._repair_findings import has_pm, power_law_wear, tentative, wear

_VERBS = {1: "has risen", -1: "has fallen", 0: "shows no clear change"}


def poisson_findings(evidence: Evidence) -> Iterator[Finding]:
    """Yield how the failure rate changes, and what such a log cannot show."""
    by_power_law = not hasattr(evidence.best, "repair")
    if evidence.age_known:
        yield Finding("Wear", power_law_wear(evidence) if by_power_law else wear(evidence))
    else:
        yield Finding("Failure rate", _since_opening(evidence, by_power_law))
    yield Finding(
        "Repairs",
        "Repair quality was not estimated: every model compared takes a repair to leave the "
        "failure rate as it was.",
    )
    if not has_pm(evidence):
        return
    if getattr(evidence.best, "pm", None) is not None:
        yield Finding("PM", "In the best model, PM makes the system as good as new.")
    else:
        yield Finding("PM", "The best model ignores PM, which does not show that PM is useless.")


def _since_opening(evidence: Evidence, by_power_law: bool) -> str:
    model = evidence.best
    if evidence.alone:
        return "This log has too few failures to show whether the failure rate changes."
    if not by_power_law and model.baseline == "exponential":
        return (
            "There is no evidence of a change since the log opened: no model with a trend predicts "
            "better than a constant failure rate."
        )
    name, flat = AGEING["weibull" if by_power_law else model.baseline]
    sources = {f"{name}_{cause}": f' from "{cause}"' for cause in model.causes_} or {name: ""}
    changes = any(evidence.side(parameter, flat) for parameter in sources)
    if changes and not evidence.trend_found:
        # A few failures just after the log opens are enough to move a power law's shape.
        return (
            "No change since the log opened is established. The best model has one, but the "
            "Lewis-Robinson test, which does not assume a Poisson process, finds none."
        )
    clauses = "; ".join(
        f"the failure rate{source} {_VERBS[evidence.side(parameter, flat)]} "
        f"({evidence.quote(parameter, name)})"
        for parameter, source in sources.items()
    )
    text = f"Since the log opened, {clauses}."
    if changes:
        text += (
            " The log cannot show why: a change in use or in record keeping would look the same."
        )
        text += tentative(evidence)
    return text
