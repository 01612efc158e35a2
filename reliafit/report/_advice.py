"""The advice on PM in an analysis, with its sentences."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from reliafit._warnings import collecting, warn
from reliafit.data import Histories
from reliafit.evaluation._candidates import CONSTANT_RATE
from reliafit.exceptions import DataWarning
from reliafit.planning import PMOptimum, optimize_pm
from reliafit.report._evidence import Evidence, Finding, figure
from reliafit.report._outlook import MOST_TRIED, source_note


@dataclass(frozen=True)
class Advice:
    """The cheapest PM, and the candidate and costs that it rests on."""

    model: str
    failure_cost: float
    pm_cost: float
    optimum: PMOptimum


def advise(
    evidence: Evidence,
    histories: Histories,
    costs: tuple[float, float],
    pm_effect: str | float | None,
    **options: Any,
) -> tuple[Advice | None, Finding]:
    """Find the cheapest periodic PM by the best candidate that can weigh it."""
    if not histories.age_known:
        text = (
            "None can be advised, because the systems' ages are unknown. Give their in-service "
            "dates with --in-service (in_service= in Python)."
        )
        return None, Finding("PM interval", text)
    kinds = histories.events.kind
    if pm_effect is None and not histories.events.is_pm.any():
        text = (
            "The log holds no PM, so its effect is unknown. State it with --pm-effect perfect "
            "(pm_effect= in Python) to get an interval."
        )
        return None, Finding("PM interval", text)
    kind = (
        histories.pm_kinds[np.bincount(kinds[histories.events.is_pm]).argmax()]
        if pm_effect is None
        else None
    )
    options |= {"kind": kind, "pm_effect": pm_effect}
    names = [evidence.comparison.index[0], *evidence.equally_good]
    oldest = float(histories.end.max())
    with collecting() as caught:
        advice = _first_advice(names, evidence, costs, oldest, options)
    for category, message in caught:
        warn(message, category)
    if advice is None:
        text = "None of the best-fitting models has an effect of PM; see the warnings."
        return None, Finding("PM interval", text)
    # A model of another family is the likeliest to disagree.
    family = type(evidence.models[advice.model])
    others = names[names.index(advice.model) + 1 :]
    others.sort(key=lambda name: type(evidence.models[name]) is family)
    with collecting():
        second = _first_advice(others, evidence, costs, oldest, options)
    text = _advice_text(advice, evidence, kind, pm_effect, histories)
    return advice, Finding("PM interval", text + _second_opinion(second))


def _first_advice(
    names: list[str],
    evidence: Evidence,
    costs: tuple[float, float],
    oldest: float,
    options: dict[str, Any],
) -> Advice | None:
    """Return the advice of the first model that has any: for the long run, or else for a life."""
    reason = ""
    for name, horizon in product(names[:MOST_TRIED], (None, oldest)):
        try:
            with collecting() as caught:
                best = optimize_pm(evidence.models[name], *costs, horizon=horizon, **options)
        except ValueError as error:
            reason = reason or str(error)
            continue
        if horizon is not None and np.isinf([*best.curve["cost_rate"], best.no_pm_cost_rate]).any():
            reason = reason or "Failures run away within a system's life."
            continue
        for category, message in caught:
            warn(message, category)
        return Advice(name, *costs, best)
    warn(f"No PM interval could be found. {reason}", DataWarning)
    return None


def _second_opinion(advice: Advice | None) -> str:
    if advice is None:
        return ""
    best = advice.optimum
    verdict = "no PM" if best.plan is None else f"PM every {figure(best.interval)}"
    if best.plan is not None and best.saving < 1:
        verdict += f", to save {best.saving:.0%}"
    return f' Another model that fits about as well, "{advice.model}", advises {verdict}.'


def _advice_text(
    advice: Advice, evidence: Evidence, kind: str | None, effect: Any, histories: Histories
) -> str:
    best = advice.optimum
    span = "in the long run" if best.horizon is None else f"over a life of {figure(best.horizon)}"
    prices = f"At {figure(advice.failure_cost)} a failure and {figure(advice.pm_cost)} a PM"
    pm = f'PM of kind "{kind}"' if kind and len(histories.pm_kinds) > 1 else "PM"
    if best.plan is None:
        text = f"{prices}, periodic {pm} does not pay {span}."
        if best.p_pays > 0.1:
            text = (
                f"{prices}, it is open whether periodic {pm} pays {span}: it does not at the "
                f"best estimates, but does under {best.p_pays:.0%} of the parameter draws."
            )
    else:
        upper = figure(best.upper) if math.isfinite(best.upper) else "no PM at all"
        saving = (
            f"It saves about {best.saving:.0%} against no PM."
            if best.saving < 1
            else "Without PM, the cost would keep rising."
        )
        text = (
            f"{prices}, {pm} every {figure(best.interval)} ({best.level:.0%} interval "
            f"{figure(best.lower)} to {upper}) is cheapest {span}. {saving}"
        )
    if effect is not None:
        text += " This takes PM to " + (
            "make the system new." if effect == "perfect" else f"remove {effect:.0%} of its age."
        )
    if best.plan is not None and CONSTANT_RATE in evidence.equally_good:
        text += " Treat it as tentative: a constant failure rate, under which PM cannot pay, "
        text += "predicts about as well."
    reason = "the models that score higher do not model the effect of PM, or let failures run away"
    return text + source_note(advice.model, evidence, reason)
