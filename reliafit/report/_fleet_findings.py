"""Sentences on trend, on differences between systems, and on a power law that predicts best."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from reliafit.evaluation._candidates import GAMMA_FRAILTY
from reliafit.report._evidence import LEVEL, Evidence, Finding, figure, listed, quote_estimate
from reliafit.report._fleet_facts import ALL


def p_value(p: float) -> str:
    """Return a p-value in words."""
    return "p < 0.001" if p < 0.001 else f"p = {p:.2g}"


def trend_findings(trends: pd.DataFrame) -> Iterator[Finding]:
    """Say whether failures come more or less often with age, overall and by cause."""
    if ALL not in trends.index:
        return
    z, p = trends["statistic"][ALL], trends["pvalue"][ALL]
    if p < 1.0 - LEVEL:
        text = f"Failures come {'more' if z > 0 else 'less'} often as systems age ({p_value(p)})."
    else:
        text = f"No clear trend in how often failures come ({p_value(p)})."
    causes = trends.drop(index=ALL)
    for label, row in causes.iterrows():  # Bonferroni's bound, as there may be many
        clear = row["pvalue"] < (1.0 - LEVEL) / len(causes)
        change = (
            ("more often" if row["statistic"] > 0 else "less often") if clear else "no clear trend"
        )
        text += f" C{str(label)[1:]}: {change} ({p_value(row['pvalue'])})."
    yield Finding("Trend", text)


def heterogeneity_findings(
    evidence: Evidence, variance: Any, frail: pd.DataFrame
) -> Iterator[Finding]:
    """Say whether some systems fail more than chance explains, and which."""
    if variance is None:
        return
    quote = quote_estimate("frailty variance", *variance[["estimate", "lower", "upper"]])
    if frail.empty:
        yield Finding(
            "Heterogeneity", f"No clear sign that some systems are worse than others ({quote})."
        )
        return
    text = f"Systems differ more than chance explains, if repairs are minimal ({quote})."
    if GAMMA_FRAILTY not in [evidence.comparison.index[0], *evidence.rivals] and not hasattr(
        evidence.best, "frailty_"
    ):
        text += (
            " A model without such differences predicts clearly better, so they may not be real."
        )
    worst = [f"{system} ({figure(z)})" for system, z in frail["frailty"].items()]
    yield Finding(
        "Heterogeneity",
        f"{text} The most frail systems, with their failure rate as a multiple of "
        f"the fleet's: {', '.join(worst)}.",
    )


def power_law_findings(evidence: Evidence, of_repairs: Evidence | None) -> Iterator[Finding]:
    """Stand in for the findings on wear and repairs when a power law is best."""
    words = {1: "rises with age", -1: "falls with age", 0: "shows no clear change with age"}
    shapes = [name for name in evidence.parameters.index if name.startswith("shape")]
    sentences = [
        f"The {'failure rate' if name == 'shape' else 'rate of cause ' + name[6:]} "
        f"{words[evidence.side(name, 1.0)]} ({evidence.quote(name, 'shape')})."
        for name in shapes
    ]
    yield Finding("Wear", " ".join(sentences))
    text = "The best model takes a repair to leave the system as it was (as bad as old)."
    others = (
        []
        if of_repairs is None
        else [
            f'"{name}"'
            for name in of_repairs.comparison.index
            if name in evidence.rivals and evidence.models[name].repair != "minimal"
        ]
    )
    if others:
        text += (
            f" Models in which repairs matter, such as {listed(others[:2])}, are not clearly worse."
        )
    yield Finding("Repairs", text)
