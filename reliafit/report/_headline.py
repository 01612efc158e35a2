"""The first screen: what is happening, what is coming, what to do, and where to look."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from reliafit._arrays import Floats
from reliafit.base._printing import safe_to_print
from reliafit.data import Histories
from reliafit.report._effects import ALPHA, Effects, first_spell
from reliafit.report._findings import peak_month
from reliafit.report._outlook import SERVICE_LEVEL, Outlook
from reliafit.report._wear_findings import bounded
from reliafit.report._words import Finding, Words, day, figure, listed, percent
from reliafit.simulation.schedule import latest

TOPICS = "What is happening", "What is coming", "What to do", "Where to look"
_N_NAMED = 5
_STANDS_OUT = 1.25  # times the failures of the average system
_WEAR = {
    "rising": "The systems wear out: their failure rate rises with age.",
    "falling": "The systems do not wear out: they fail most when new or just repaired.",
    "bathtub": "The systems fail most when new and again when old: early faults, then wear.",
}


def system_table(h: Histories, frailty: Floats | None, outlook: Outlook | None) -> pd.DataFrame:
    """Return a row for each system, with those that will fail most first."""
    n, last = h.n_failures, latest(h.events, h.events.is_failure, np.nan)
    table = pd.DataFrame(
        {
            "retired": h.retired,
            "age": h.end if h.age_known else np.nan,
            "observed": h.exposure,
            "failures": n,
        }
    )
    table["mtbf"] = np.where(n > 0, h.exposure / np.maximum(n, 1), np.nan)
    table["last_failure"] = (
        last
        if h.calendar is None
        else pd.Series(h.calendar.dates(np.nan_to_num(last))).where(n > 0)
    )
    table["frailty"] = np.nan if frailty is None else frailty
    for column in ("expected", "lower", "upper", "p_failure"):
        table[column] = np.nan
        if outlook is not None:
            table.loc[~h.retired, column] = outlook.forecast.systems[column].to_numpy()
    table.index = pd.Index(h.ids, name="system")
    return safe_to_print(
        table.sort_values(["expected", "failures"], ascending=False, kind="stable")
    )


def _happening(h: Histories, effects: Effects, drifts: bool) -> Iterator[str]:
    verdicts, shapes = effects.verdicts, {each.cause: each.verdict for each in effects.wear}
    if len(set(shapes.values())) > 1:
        rising = [f'"{cause}"' for cause, shape in shapes.items() if shape in ("rising", "bathtub")]
        yield (
            f"The causes differ: only {listed(rising)} gets worse with age."
            if rising
            else "The causes differ, but none gets worse with age."
        )
    elif verdicts["wear"] != "none":
        yield _WEAR[verdicts["wear"]]
    elif (
        h.age_known
        and effects.wear
        and all(bounded(1.0, each.phases[0].ratio[2]) for each in effects.wear)
    ):
        yield "Old systems fail no more often than young ones."
    elif h.age_known:
        yield "The log cannot tell whether old systems fail more often than young ones."
    if effects.trend is not None:
        yield (
            f"The failure rate has {'risen' if effects.trend.ratio[0] > 1 else 'fallen'} since "
            "the log opened."
        )
    if effects.has("change_point"):
        after = effects.terms["change_point"].factors.iloc[-1]
        yield (
            f"The whole fleet's rate {'rose' if after['factor'] > 1 else 'fell'} by "
            f"{percent(abs(after['factor'] - 1))} around {day(after['start'])}."
        )
    if verdicts["season"]:
        yield f"Failures follow the season, and peak in {peak_month(effects.terms['season'])[0]}."
    if verdicts["repeat_failures"]:
        yield "One failure often brings on another."
    if verdicts["heterogeneity"]:
        yield (
            "Some systems are much worse than others."
            if effects.frailty and effects.frailty[0] > 0.1
            else "The systems differ somewhat."
        )
    if drifts:
        yield "The fleet has busy and quiet spells that the log does not explain."
    elif not h.age_known and not any(value not in (False, "none") for value in verdicts.values()):
        yield "The failure rate shows no clear trend."


def _actions(
    h: Histories, effects: Effects, advised: list[str], outlook: Outlook | None, words: Words
) -> Iterator[str]:
    verdicts = effects.verdicts
    yield from advised
    if not advised and verdicts["wear"] in ("rising", "bathtub"):
        useless = effects.pm and all(share.p_value >= ALPHA for share in effects.pm.values())
        start = (
            "Review the PM, which shows no clear effect on that wear"
            if useless
            else "PM or replacement that undoes the wear can pay"
        )
        yield (
            f"{start}; give the cost of a failure and of a PM (--failure-cost, --pm-cost) for an "
            "interval."
        )
    elif not advised:
        yield "Nothing in the log supports more PM at fixed intervals" + (
            ", so review the PM that is done." if h.events.is_pm.any() else "."
        )
    if verdicts["repeat_failures"]:
        steps = first_spell(effects.terms["since_failure"].factors)[1]
        strong = steps[steps["factor"] >= math.sqrt(steps["factor"].max())]
        yield (
            "Check repairs for faults that were missed, above all in the first "
            f"{words.length(strong['stop'].iloc[-1])}."
        )
    if effects.falls_after_repair and not verdicts["repeat_failures"]:
        yield "Check repairs for faults that were missed."
    if effects.has("since_pm") and first_spell(effects.terms["since_pm"].factors)[0] > 0:
        yield "Check how PM is done, as failures follow it."
    if effects.has("change_point"):
        yield (
            "Find out what changed around "
            f"{effects.terms['change_point'].factors.iloc[-1]['start']:%B %Y}."
        )
    if verdicts["season"]:
        yield f"Have the most staff and parts ready in {peak_month(effects.terms['season'])[0]}."
    if outlook is not None and math.isfinite(outlook.spares):
        parts = "With PM as forecast, parts" if advised and outlook.pm_intervals else "Parts"
        yield (
            f"{parts} for {figure(_rounded_up(outlook.spares))} failures will last the period "
            f"{round(20 * SERVICE_LEVEL)} times in 20."
        )


def _rounded_up(count: float) -> float:
    step = 10.0 ** max(math.floor(math.log10(max(count, 1.0))) - 1, 0)
    return math.ceil(count / step) * step


def _where(systems: pd.DataFrame, effects: Effects) -> str:
    expected = systems["expected"].dropna()
    if len(expected) < 2:
        return (
            "There is only one system in service." if len(expected) else "No system is in service."
        )
    worst = expected[: min(_N_NAMED, len(expected) // 2)]
    worst = worst[worst > _STANDS_OUT * expected.mean()]
    if not len(worst):
        return "No system stands out: about the same is expected of each."
    sizes = " to ".join(dict.fromkeys(map(figure, (worst.min(), worst.max())))) + " each" * (
        len(worst) > 1
    )
    text = (
        f"The most failures are expected of system{'s' * (len(worst) > 1)} "
        f"{listed(list(worst.index))}: "
        f"{sizes}, against {figure(expected.mean())} for the average system."
    )
    if effects.heterogeneous:
        return f"{text} Inspect {'these' if len(worst) > 1 else 'it'} first."
    return (
        f"{text} That follows from age and recent events; the log does not show that any system "
        "is faulty in itself."
    )


def headline(
    h: Histories,
    effects: Effects,
    said: dict[str, str],
    outlook: Outlook | None,
    systems: pd.DataFrame,
    words: Words,
) -> tuple[Finding, ...]:
    """Return the four answers, from the same evidence as the findings that are `said`."""
    happening = [*_happening(h, effects, "Drift" in said), said.get("MTBF") or said["Availability"]]
    advised = [said[topic] for topic in ("PM interval", "Replacement") if topic in said]
    texts = (
        " ".join(happening),
        said["Forecast"],
        " ".join(_actions(h, effects, advised, outlook, words)),
        _where(systems, effects),
    )
    return tuple(map(Finding, TOPICS, texts))
