"""The forecast and the advice on PM in an analysis, with their sentences."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from reliafit._warnings import collecting, warn
from reliafit.base._replicating import periodic_plan
from reliafit.data import Histories
from reliafit.evaluation._candidates import CONSTANT_RATE
from reliafit.exceptions import DataWarning
from reliafit.planning import Forecast, PMOptimum, forecast, optimize_pm
from reliafit.report._evidence import Evidence, Finding, figure

SERVICE_LEVEL = 0.95
_MOST_TRIED = 6
_TRUSTED = " The interval takes the model as right."
_REJECTED = " Even the best model fails its test of fit, so the real uncertainty is greater."


@dataclass(frozen=True)
class Outlook:
    """A forecast, the candidate and the PM that it rests on, and the stock that covers it."""

    model: str
    horizon: float
    pm_intervals: dict[str, float]
    forecast: Forecast
    spares: float


@dataclass(frozen=True)
class Advice:
    """The cheapest PM, and the candidate and costs that it rests on."""

    model: str
    failure_cost: float
    pm_cost: float
    optimum: PMOptimum


def _ranked(evidence: Evidence) -> list[str]:
    return list(evidence.comparison.index[evidence.comparison["error"].isna()])


def _source(name: str, evidence: Evidence, reason: str) -> str:
    return "" if name == evidence.comparison.index[0] else f' This is by "{name}", as {reason}.'


def look_ahead(
    evidence: Evidence, X: Any, histories: Histories, horizon: Any, rejected: bool, **options: Any
) -> tuple[Outlook | None, Finding]:
    """Forecast by the best candidate whose futures do not explode."""
    if horizon is None:
        horizon = float(f"{0.25 * np.median(histories.end):.1g}")
    schedule: Any = periodic_plan(histories) or []
    for name in _ranked(evidence)[:_MOST_TRIED]:
        model = evidence.models[name]
        with collecting() as doubts:
            try:
                plan = schedule if model._knows_pm() else []
                result = forecast(
                    model, X, histories, horizon, plan, max_events=_cap(histories), **options
                )
            except ValueError:
                continue
        if result.exploded == 0 and math.isfinite(result.fleet["expected"]):
            for category, message in doubts:
                warn(message, category)
            intervals = {str(policy.kind): policy.interval for policy in schedule}
            outlook = Outlook(
                name, float(result.curve.index[-1]), intervals, result, result.spares(SERVICE_LEVEL)
            )
            text = _forecast_text(outlook, evidence, histories)
            return outlook, Finding("Forecast", text + (_REJECTED if rejected else _TRUSTED))
    text = "There is none: under the best models, failures run away. Try a shorter horizon."
    return None, Finding("Forecast", text)


def _cap(histories: Histories) -> int:
    return 5000 + 100 * int(histories.n_failures.max())


def _span(outlook: Outlook, histories: Histories) -> str:
    dates, calendar = outlook.forecast.dates, histories.calendar
    if dates is None or calendar is None:
        return f"for another {figure(outlook.horizon)} time units"
    first, last = (f"{date:%Y-%m-%d}" for date in (dates["end"].min(), dates["end"].max()))
    if first == last:
        return f"until {last}"
    return f"for another {figure(outlook.horizon)} {calendar.unit} (until {first} to {last})"


def _forecast_text(outlook: Outlook, evidence: Evidence, histories: Histories) -> str:
    result, n = outlook.forecast, len(histories)
    expected, lower, upper = result.fleet
    subject = "the system runs" if n == 1 else f"each of the {n:,} systems runs"
    pm = ""
    if (histories.events.kind >= 0).any():
        pm = ", with PM on its schedule" if outlook.pm_intervals else ", with no further PM"
    text = (
        f"If {subject} {_span(outlook, histories)}{pm}, expect about "
        f"{expected:,.{0 if expected >= 10 else 1}f} failures ({result.level:.0%} interval "
        f"{lower:,.0f} to {upper:,.0f}). A stock of {outlook.spares:,.0f} spares covers them with "
        f"{SERVICE_LEVEL:.0%} probability."
    )
    reason = "failures run away under the models that score higher"
    return text + _source(outlook.model, evidence, reason)


def advise(
    evidence: Evidence,
    histories: Histories,
    costs: tuple[float, float],
    pm_effect: str | float | None,
    **options: Any,
) -> tuple[Advice | None, Finding]:
    """Find the cheapest periodic PM by the best candidate that can weigh it."""
    kinds = histories.events.kind
    if pm_effect is None and not (kinds >= 0).any():
        text = (
            "The log holds no PM, so its effect is unknown. State it with --pm-effect perfect "
            "(pm_effect= in Python) to get an interval."
        )
        return None, Finding("PM interval", text)
    kind = (
        histories.pm_kinds[np.bincount(kinds[kinds >= 0]).argmax()] if pm_effect is None else None
    )
    options |= {"kind": kind, "pm_effect": pm_effect}
    names = [evidence.comparison.index[0], *evidence.contenders]
    oldest = float(histories.end.max())
    with collecting() as doubts:
        advice = _first_advice(names, evidence, costs, oldest, options)
    for category, message in doubts:
        warn(message, category)
    if advice is None:
        text = "None of the plausible models can weigh PM; see the warnings."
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
    for name, horizon in product(names[:_MOST_TRIED], (None, oldest)):
        try:
            with collecting() as doubts:
                best = optimize_pm(evidence.models[name], *costs, horizon=horizon, **options)
        except ValueError as error:
            reason = reason or str(error)
            continue
        if horizon is not None and np.isinf([*best.curve["cost_rate"], best.no_pm_cost_rate]).any():
            reason = reason or "Failures run away within a system's life."
            continue
        for category, message in doubts:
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
                f"best estimates, but does under {best.p_pays:.0%} of the plausible parameters."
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
    if best.plan is not None and CONSTANT_RATE in evidence.contenders:
        text += " Treat it as tentative: a constant failure rate, under which PM cannot pay, "
        text += "predicts about as well."
    reason = "the models that score higher cannot weigh PM, or let failures run away"
    return text + _source(advice.model, evidence, reason)
