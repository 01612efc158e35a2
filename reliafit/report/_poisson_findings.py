"""Sentences on a log with an unseen past, to which only Poisson models are fitted."""

from collections.abc import Iterator

from reliafit.report._evidence import Evidence, Finding, is_extended
from reliafit.report._repair_findings import has_pm, power_law_wear, tentative, wear

_BUT_FOR_CHANGE = ", apart from the change at a date"
_VERBS = {1: "has risen", -1: "has fallen", 0: "shows no clear change"}


def poisson_findings(evidence: Evidence) -> Iterator[Finding]:
    """Yield how the failure rate changes, and what such a log cannot show."""
    by_power_law = not hasattr(evidence.best, "repair")
    if evidence.age_known:
        yield Finding("Wear", power_law_wear(evidence) if by_power_law else wear(evidence))
    else:
        yield Finding("Failure rate", _since_opening(evidence))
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


def _since_opening(evidence: Evidence) -> str:
    model = evidence.best
    if evidence.alone:
        return "This log has too few failures to show whether the failure rate changes."
    dated = any(term.name == "change_point" for term in getattr(model, "terms_", ()))
    if evidence.flat == {} and is_extended(model):
        return f"The best model has no trend since the log opened{_BUT_FOR_CHANGE * dated}."
    if evidence.flat == {}:
        return (
            "There is no evidence of a change since the log opened: no model with a trend predicts "
            "better than a constant failure rate."
        )
    sources = {f' from "{cause}"': own for cause, own in evidence.by_cause.items()}
    sources = sources or {"": evidence}
    changes = any(own.phases for own in sources.values())
    if changes and not evidence.trend_found:
        # A few failures just after the log opens are enough to move a power law's shape.
        return (
            f"No {'steady trend' if is_extended(model) else 'change'} since the log opened is "
            "established. The best model has "
            f"{'a rate that varies' if is_extended(model) else 'one'}, but the Lewis-Robinson "
            "test, which does not assume a Poisson process, finds "
            f"{'no trend' if is_extended(model) else 'none'}."
        )
    clauses = "; ".join(
        f"the failure rate{source} "
        f"{', then '.join(_VERBS[side] for side, _ in own.phases) or _VERBS[0]} "
        f"({own.quote_ageing()})"
        for source, own in sources.items()
    )
    text = f"Since the log opened{_BUT_FOR_CHANGE * dated}, {clauses}."
    if changes:
        text += (
            " The log cannot show why: a change in use or in record keeping would look the same."
        )
        text += tentative(evidence)
    return text
