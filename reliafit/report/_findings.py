"""Say in plain sentences what the chosen model shows, and no more."""

import calendar
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

from reliafit.data import Histories
from reliafit.descriptive import availability
from reliafit.evaluation._candidates import MASKED
from reliafit.report._choice import Choice
from reliafit.report._effects import Effects, Term, first_spell, is_burst
from reliafit.report._fleet import Heterogeneity
from reliafit.report._wear_findings import bounded, wear_findings
from reliafit.report._words import LEVEL, Finding, Words, day, figure, listed, percent, times

_YEAR_DAYS = 365.2425


def findings(
    choice: Choice, effects: Effects, spread: Heterogeneity | None, drifts: bool, words: Words
) -> Iterator[Finding]:
    """Yield the findings. If the forecaster finds that the rate `drifts`, none may deny it."""
    yield from _components(choice, words)
    yield from wear_findings(choice, effects, words)
    yield from _heterogeneity(effects, spread)
    for name, term in effects.terms.items():
        topic, describe = _TERMS[name]
        if term.clear or not (name == "change_point" and (drifts or effects.trend)):
            yield Finding(topic, describe(term, words))
    if drifts:
        yield Finding(
            "Drift",
            "The fleet has busy and quiet spells, more than chance and the findings above explain. "
            "The forecast follows the recent level, and its range allows for more of them.",
        )
    yield from _covariates(choice)


def _ratio(step: pd.Series) -> str:
    return times(step[["factor", "lower", "upper"]].tolist())


def _worst_tenth(variance: float) -> float:
    """Return the mean of the highest tenth of gamma frailties."""
    shape = 1.0 / float(np.clip(variance, 1e-8, 50.0))
    return float(10.0 * stats.gamma.sf(stats.gamma.isf(0.1, shape), shape + 1.0))


def _heterogeneity(effects: Effects, spread: Heterogeneity | None) -> Iterator[Finding]:
    if spread is None:
        return
    worst = [_worst_tenth(each) for each in (spread.variance, spread.lower, spread.upper)]
    if effects.heterogeneous:
        text = (
            "Some systems fail more often than others, beyond what chance and the other findings "
            f"explain. The worst tenth have {times(worst)} the average failure rate."
        )
    elif bounded(1.0, worst[2]):
        text = (
            "The systems are much alike. The log rules out that the worst tenth have more than "
            f"{figure(max(worst[2], 1.05))} times the average failure rate."
        )
    else:
        text = (
            "There is no clear evidence that some systems are worse than others, but the log "
            f"cannot rule out that the worst tenth have {figure(worst[2])} times the average "
            "failure rate."
        )
    yield Finding("Heterogeneity", text)
    if len(table := spread.most_frail):
        systems = [f"{name} ({figure(z)} times)" for name, z in table["frailty"].items()]
        yield Finding(
            "Most frail",
            "Against an average system in the same circumstances, the worst over the whole log "
            f"are {listed(systems)}. Each figure rests on one record, so the order is uncertain.",
        )


def _spell(term: Term, words: Words, event: str) -> tuple[int, str]:
    sign, steps = first_spell(term.factors)
    if not sign:
        return (
            0,
            f"The failure rate varies with the time since {event}, but no one period stands out.",
        )
    extreme, start, stop = (
        steps.iloc[np.argmax(sign * steps["factor"])],
        steps["start"].iloc[0],
        steps["stop"].iloc[-1],
    )
    span = f"From {words.lengths(start, stop)}" if start else f"For {words.length(stop)}"
    size = f"{_ratio(extreme)} what it is long afterwards"
    if len(steps) == 1:
        return sign, f"{span} after {event}, the failure rate is {size}."
    return sign, (
        f"{span} after {event}, the failure rate is {'raised' if sign > 0 else 'lowered'}. At its "
        f"{'highest' if sign > 0 else 'lowest'}, within {words.length(extreme['stop'])}, it is "
        f"{size}."
    )


def _since_failure(term: Term, words: Words) -> str:
    if not term.clear:
        step = term.factors.iloc[0]
        soon = f"in the {words.length(step['stop'])} after a failure"
        if bounded(1.0, step["upper"]):
            return (
                "Failures do not bring on more failures. The log rules out a rate more than "
                f"{percent(max(step['upper'] - 1, 0.01))} above the usual {soon}."
            )
        limit = (
            f"up to {figure(step['upper'])} times the usual"
            if step["upper"] < 100
            else "far above the usual"
        )
        return (
            "There is no clear evidence of repeat failures, but the log cannot rule out a rate "
            f"{limit} {soon}."
        )
    sign, text = _spell(term, words, "a failure")
    if is_burst(term.factors):
        return (
            f"Failures come in bursts. {text} Repairs that miss the fault would do this, and so "
            "would one incident that is logged several times."
        )
    if sign < 0:
        return (
            f"A quiet spell follows a failure. {text} Time out of service would do this, and so "
            "would a log that merges failures that are close together."
        )
    return text


def _since_pm(term: Term, words: Words) -> str:
    sign, text = _spell(term, words, "PM")
    return text + " PM may provoke failures, or find faults that are then logged." * (sign > 0)


def peak_month(term: Term, lowest: bool = False) -> tuple[str, pd.Series]:
    """Return the month in which a season is highest or lowest, and its step."""
    factor = term.factors["factor"]
    step = term.factors.iloc[factor.argmin() if lowest else factor.argmax()]
    return calendar.month_name[1 + int(6 * (step["start"] + step["stop"]) / _YEAR_DAYS)], step


def _season(term: Term, words: Words) -> str:
    if not term.clear:
        upper = term.factors["upper"].max()
        if bounded(1.0, upper):
            return (
                "No season is established. The log rules out that any quarter of the year has "
                f"over {percent(upper - 1)} more failures than the average."
            )
        return (
            "No season is established, but the log cannot rule out a quarter of the year with up "
            f"to {figure(upper)} times the average."
        )
    (high, most), (low, least) = peak_month(term), peak_month(term, lowest=True)
    return (
        "Failures follow the time of year. Against the year as a whole, the rate is highest in "
        f"{high}, at {_ratio(most)}, and lowest in {low}, at {_ratio(least)}."
    )


def _change(term: Term, words: Words) -> str:
    after = term.factors.iloc[-1]
    if not term.clear:
        limits = (
            f"from {figure(after['lower'])} to {figure(after['upper'])} times that of the first"
        )
        if bounded(after["lower"], after["upper"]):
            return (
                "No sudden change of the whole fleet is established. Apart from the other "
                f"findings, the rate in the second half of the log is {limits}."
            )
        return (
            "No sudden change of the whole fleet is established, but the log cannot rule one "
            f"out: the rate in its second half could be anything {limits}."
        )
    return (
        f"Around {day(after['start'])}, the failure rate of the whole fleet "
        f"{'rose' if after['factor'] > 1 else 'fell'}, to {_ratio(after)} what it would have been. "
        "The change may have been gradual. Look for one in design, use, maintenance or record "
        "keeping."
    )


_TERMS = {
    "since_failure": ("After a failure", _since_failure),
    "since_pm": ("After PM", _since_pm),
    "season": ("Season", _season),
    "change_point": ("Change", _change),
}


def _components(choice: Choice, words: Words) -> Iterator[Finding]:
    if MASKED not in choice.models:
        return
    model, X = choice.models[MASKED], choice.sample.X
    typical = None if X is None else X.mean()
    mean, early = (
        list(model.mean_life(typical, level=LEVEL)),
        model.life_quantile(0.1, typical, level=LEVEL).iloc[0].tolist(),
    )
    text = (
        f"A component lasts {words.length(mean[0])} on average (range {words.lengths(*mean[1:])}), "
        f"and one in ten fails within {words.length(early[0])} (range {words.lengths(*early[1:])})."
    )
    yield Finding(
        "Components",
        text
        + " Another model fits clearly better, so treat these figures with caution."
        * (choice.name != MASKED),
    )


def _covariates(choice: Choice) -> Iterator[Finding]:
    model = choice.best
    names = [name for name in model.params_.index if name.startswith("coef_")]
    if not names:
        return
    table, sentences, unclear = (
        model.summary(LEVEL).loc[names, ["estimate", "lower", "upper"]],
        [],
        [],
    )
    for name, row in table.iterrows():
        label, ratio = str(name).removeprefix("coef_"), np.exp(row.clip(-700, 700)).tolist()
        if not (ratio[1] > 1 or ratio[2] < 1):
            unclear.append(label)
            continue
        size = (
            times(ratio)
            if abs(row["estimate"]) > 0.1
            else f"{figure(100 * abs(ratio[0] - 1))}% {'more' if ratio[0] > 1 else 'less'}"
        )
        sentences.append(
            f"{label} goes with a {'higher' if ratio[0] > 1 else 'lower'} failure rate: "
            f"{size}{'' if '(vs ' in label else ' for each unit'}."
        )
    yield Finding(
        "Covariates",
        " ".join(
            sentences + [f"There is no clear link with {listed(unclear, 'or')}."] * bool(unclear)
        ),
    )


def overall_rate(histories: Histories, words: Words) -> Finding:
    """Return the mean time between failures, and any availability."""
    mtbf = histories.exposure.sum() / histories.n_failures.sum()
    text = f"A system runs {words.length(mtbf)} between failures on average (MTBF)."
    if (down := histories.downtime) is None or not np.isfinite(down.stop).any():
        return Finding("MTBF", text)
    table = availability(histories, LEVEL)
    rows = dict(zip(table.index, table.to_numpy().tolist(), strict=True))
    mttr, lost = rows["mttr"], [1.0 - each for each in rows["availability"]]
    ranges = [
        f" (range {words.lengths(*rows[name][1:])})" if np.isfinite(table["upper"][name]) else ""
        for name in ("mtbf", "mttr")
    ]
    digits = int(np.clip(1 - np.floor(np.log10(max(100 * lost[0], 1e-6))), 0, 4))
    up = [f"{100 * (1 - each):.{digits}f}%" for each in lost]
    return Finding(
        "Availability",
        f"A system runs {words.length(mtbf)} between failures on average{ranges[0]}, its MTBF. A "
        "repair takes "
        f"{words.length(mttr[0])}{ranges[1]}, so it is available {up[0]} of the time (range "
        f"{up[1]} to {up[2]}).",
    )


def model_finding(choice: Choice) -> Finding:
    """Say which model the findings rest on."""
    n = int(choice.comparison["error"].isna().sum())
    if n == 1:
        return Finding(
            "Model",
            f'The findings rest on the model "{choice.name}", which had no rival to be compared '
            "with.",
        )
    text = (
        f'The findings rest on one model, "{choice.name}", the simplest of {n} that the evidence '
        "allows."
    )
    table = choice.comparison
    better = table.index[table["cv_diff"] > 3.0 * table["cv_diff_se"] + 1e-3]
    return Finding(
        "Model",
        text + (f' "{better[0]}" predicts unseen failures somewhat better.' if len(better) else ""),
    )
