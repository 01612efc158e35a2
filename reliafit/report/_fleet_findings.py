"""Sentences on trend, and on differences between systems."""

import math
from collections.abc import Iterator, Sequence

from reliafit.evaluation._candidates import DPM_FRAILTY, GAMMA_FRAILTY
from reliafit.report._evidence import LEVEL, Evidence, Finding, figure, listed, quote_estimate
from reliafit.report._fleet import Heterogeneity, Trend

_ALPHA = 1 - LEVEL


def trend_findings(
    trends: Sequence[Trend], has_pm: bool, age_known: bool = True
) -> Iterator[Finding]:
    """Yield the overall trend, and that of the causes if any was tested."""
    overall, *causes = trends
    when = "as systems age" if age_known else "as time passes since the log opened"
    text = _trend(overall, when)
    text = f"{text[0].upper()}{text[1:]}.{_unconfirmed([overall])}"
    if has_pm and age_known and not math.isnan(overall.laplace_pvalue):
        text += " This is with PM as it was done, which can hide wear."
    yield Finding("Trend", text)
    if causes:
        alike: dict[str, list[str]] = {}
        for trend in causes:
            alike.setdefault(_trend(trend, when), []).append(f'"{trend.cause}"')
        text = " ".join(f"For {listed(names)}, {verdict}." for verdict, names in alike.items())
        if len(causes) > 1:
            text += f" These p-values allow for testing {len(causes)} causes."
        yield Finding("Trend by cause", text + _unconfirmed(causes))


def any_trend(trends: Sequence[Trend]) -> bool:
    """Tell whether Lewis and Robinson's test finds a trend, overall or for some cause."""
    return any(trend.pvalue < _ALPHA for trend in trends)


def heterogeneity_findings(spread: Heterogeneity | None, evidence: Evidence) -> Iterator[Finding]:
    """Yield whether systems differ by more than chance, and if so which are the most frail."""
    if spread is None:
        return
    quote = quote_estimate("gamma frailty variance", spread.variance, spread.lower, spread.upper)
    explained = any(name.startswith("coef_") for name in evidence.parameters.index)
    beyond = "chance and the covariates explain" if explained else "chance explains"
    if not spread.lower > 0:
        text = f"No clear evidence that systems differ by more than {beyond} ({quote})."
        yield Finding("Heterogeneity", text)
        return
    text = (
        f"Systems appear to differ by more than {beyond} ({quote}): their failure rates have a "
        f"standard deviation of about {math.sqrt(spread.variance):.0%} of the mean."
    )
    good = {evidence.comparison.index[0], *evidence.equally_good}
    if spread.model == GAMMA_FRAILTY:
        text += (
            " This assumes minimal repair; failures that bring on more failures would look much "
            "the same."
        )
        if not {GAMMA_FRAILTY, DPM_FRAILTY} & good:
            text += " A model without frailty does clearly better, so treat this with caution."
    elif spread.model not in good:
        text += " The evidence was too weak for the best model to take a frailty."
    elif evidence.poisson_only:
        text += " Failures that bring on more failures would look much the same."
    else:
        text += " This allows for the best model's other effects."
        text += _under_minimal_repair(evidence, spread)
    yield Finding("Heterogeneity", text)
    if len(table := spread.most_frail):
        systems = ", ".join(
            f"{system} ({figure(frailty)} times; {n} failure{'s' * (n != 1)})"
            for system, frailty, n in table[["frailty", "n_failures"]].itertuples()
        )
        peer = "with the same age and covariates" if explained else "of the same age"
        if not evidence.age_known:
            peer = "with the same covariates" if explained else "of the fleet"
        yield Finding(
            "Most frail",
            f"By estimated failure rate, against an average system {peer}: {systems}. "
            "Each rests on one system's record, so the order is uncertain.",
        )


def _under_minimal_repair(evidence: Evidence, spread: Heterogeneity) -> str:
    """Say so if the variance depends much on what repairs are taken to do."""
    plain = evidence.models.get(GAMMA_FRAILTY)
    variance = spread.variance if plain is None else plain.params_["frailty_variance"]
    if spread.lower <= variance <= spread.upper:
        return ""
    return (
        f" The power law gives frailty variance {figure(variance)}, because it takes repairs as "
        "minimal and has none of those effects."
    )


def _trend(trend: Trend, when: str) -> str:
    robust = f"Lewis-Robinson {p_value(trend.pvalue)}"
    if trend.pvalue < _ALPHA:
        verb = "come" if trend.pvalue < _ALPHA / 5 else "appear to come"
        return f"failures {verb} {_pace(trend.statistic)} {when} ({robust})"
    if _laplace_alone(trend):
        check = "too few repeat failures to check" if math.isnan(trend.pvalue) else robust
        return (
            f"failures may come {_pace(trend.laplace_statistic)} {when} "
            f"(Laplace {p_value(trend.laplace_pvalue)}, but {check})"
        )
    if math.isnan(trend.pvalue):
        return "there are too few repeat failures to judge a trend"
    return f"there is no clear trend in the times between failures ({robust})"


def _laplace_alone(trend: Trend) -> bool:
    return trend.laplace_pvalue < _ALPHA and not trend.pvalue < _ALPHA


def _unconfirmed(trends: Sequence[Trend]) -> str:
    if not any(map(_laplace_alone, trends)):
        return ""
    return " The Laplace test alone can mistake clustered or regular failures for a trend."


def _pace(statistic: float) -> str:
    return "more often" if statistic > 0 else "less often"


def p_value(pvalue: float) -> str:
    """Return a p-value in words."""
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.3f}"
