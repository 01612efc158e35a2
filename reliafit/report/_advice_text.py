"""The advice in sentences."""

import math
from typing import Any

from reliafit.planning import PMOptimum
from reliafit.report._advice import Advice, KindAdvice
from reliafit.report._wear_findings import pm_name
from reliafit.report._words import Words, chance, counted, figure, listed, percent

_MOST_NAMED = 5


def _kind(advice: KindAdvice, several: bool, words: Words) -> str:
    name, done = pm_name(advice.kind, several), math.isfinite(advice.present)
    now = f"every {words.length(advice.present)}" if done else ""
    if advice.action == "schedule":
        text = f"Do {name} every {words.length(advice.interval)}" + f", in place of {now}" * done
        text += f"; anything from {words.lengths(*advice.near_best)} costs within 5% of the least."
        untried = " No system has yet been run at that interval, so try it on a few first."
        return text + untried * advice.untried
    if advice.action == "keep":
        start = f"Keep {name} {now} for now" if done else "Do not start scheduled PM yet"
        return (
            f"{start}: the log cannot tell whether it pays (the chance is {chance(advice.p_pays)})."
        )
    if done:
        return (
            f"Drop {name}, now done {now}: at these costs it does not prevent enough failures to "
            "pay, though it may serve some other end."
        )
    return "Scheduled PM does not pay at these costs: repair on failure."


def advice_text(advice: Advice, words: Words) -> str:
    """Say what to do about each kind of PM, and what that saves."""
    text = " ".join(_kind(each, len(advice.kinds) > 1, words) for each in advice.kinds)
    if all(each.interval == each.present for each in advice.kinds):
        return text
    if advice.saving < 0.005:
        return f"{text} That costs about the same as the present practice."
    return (
        f"{text} That saves about {percent(min(advice.saving, 0.99))} of the cost of the present "
        "practice (range "
        f"{percent(advice.saving_lower)} to {percent(min(advice.saving_upper, 0.99))}); the "
        "chance that it saves "
        f"anything is {chance(advice.p_saves)}."
    )


def advice_assumption(advice: Advice, effect: Any, words: Words) -> str:
    """Say what the advice took for granted."""
    text = (
        f"The advice counts {figure(advice.failure_cost)} for a failure and "
        f"{figure(advice.pm_cost)} for "
        f"any PM, over a system's first {words.length(advice.optimum.horizon or math.inf)}, which "
        "is as "
        "far as the log reaches."
    )
    if effect is None:
        return text
    return f"{text} It takes PM to " + (
        "make a system new." if effect == "perfect" else f"undo {percent(effect)} of the age."
    )


def replacement_text(best: PMOptimum, words: Words) -> str:
    """Say when to replace, and which systems are due."""
    if math.isinf(best.interval):
        return (
            "Repair rather than replace: at these costs, no age or number of failures makes a new "
            "system pay."
        )
    low, high = best.near_best
    if best.replace == "age":
        text = (
            f"Replace a system at an age of {words.length(best.interval)}; anything from "
            f"{words.lengths(low, high)}"
        )
    else:
        text = (
            f"Replace a system when it has had {counted(best.interval, 'failure')}; anything from "
            f"{math.ceil(low - 1e-9)} to {math.floor(high + 1e-9)}"
        )
    due = [
        *best.due[:_MOST_NAMED],
        *[f"{len(best.due) - _MOST_NAMED:,} more"] * (len(best.due) > _MOST_NAMED),
    ]
    return f"{text} costs within 5% of the least. " + (
        f"Due now: {listed(due)}." if due else "None is due now."
    )
