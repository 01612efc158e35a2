"""The forecast in an analysis, with its sentences and assumptions."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from reliafit._warnings import collecting, warn
from reliafit.data import Histories
from reliafit.planning import Forecast, forecast
from reliafit.planning._calendar import forecast_period, time_until
from reliafit.planning._service import own_horizons
from reliafit.report._evidence import Evidence, Finding, count_figure, duration
from reliafit.report._recent import against_recent_rate
from reliafit.simulation.schedule import periodic_plan

SERVICE_LEVEL = 0.95
MOST_TRIED = 6
_TRUSTED = " The interval takes the model as right."
_REJECTED = " Even the best model fails its test of fit, so the real uncertainty is greater."
# The clause in the forecast's sentence, and the assumption.
_FUTURE_PM = {
    "ignored": (
        ", with PM as before",
        "The forecast's model has no effect of PM, so it holds only if PM goes on as in the log.",
    ),
    "periodic": (
        ", with PM on its schedule",
        "In the forecast, PM goes on at the intervals in the log. For another plan, call "
        "reliafit.forecast.",
    ),
    "stops": (
        ", with no further PM",
        "In the forecast there is no further PM, because the log's PM follows no fixed interval. "
        "To give a plan, call reliafit.forecast.",
    ),
}


@dataclass(frozen=True)
class Outlook:
    """A forecast, the candidate and the PM that it rests on, and the stock that covers it."""

    model: str
    horizon: float
    pm_intervals: dict[str, float]
    forecast: Forecast
    spares: float


def _ranked(evidence: Evidence) -> list[str]:
    return list(evidence.comparison.index[evidence.comparison["error"].isna()])


def source_note(name: str, evidence: Evidence, reason: str) -> str:
    """Name the model behind a result, unless it is the best."""
    return "" if name == evidence.comparison.index[0] else f' This is by "{name}", as {reason}.'


def look_ahead(
    evidence: Evidence, X: Any, histories: Histories, horizon: Any, rejected: bool, **options: Any
) -> tuple[Outlook | None, Finding]:
    """Forecast by the best candidate whose futures do not explode."""
    if histories.retired.all():
        return None, Finding("Forecast", "There is none, because every system has retired.")
    if horizon is None:
        horizon = default_horizon(histories)
    schedule: Any = periodic_plan(histories) or []
    for name in _ranked(evidence)[:MOST_TRIED]:
        model = evidence.models[name]
        with collecting() as caught:
            try:
                plan = schedule if model.process_.knows_pm else []
                result = forecast(
                    model, X, histories, horizon, plan, max_events=_cap(histories), **options
                )
            except ValueError:
                continue
        if result.exploded == 0 and math.isfinite(result.fleet["expected"]):
            for category, message in caught:
                warn(message, category)
            intervals = {str(policy.kind): policy.interval for policy in schedule}
            outlook = Outlook(
                name, float(result.curve.index[-1]), intervals, result, result.spares(SERVICE_LEVEL)
            )
            text = _forecast_text(outlook, evidence, histories, horizon)
            return outlook, Finding("Forecast", text + (_REJECTED if rejected else _TRUSTED))
    text = "There is none: under the best models, failures run away. Try a shorter horizon."
    return None, Finding("Forecast", text)


def _cap(histories: Histories) -> int:
    return 5000 + 100 * int(histories.n_failures.max())


def default_horizon(histories: Histories) -> float:
    """Return a year for a dated log of two or more, or else a quarter of the time observed."""
    if (calendar := histories.calendar) is not None:
        last = pd.Timestamp(calendar.dates(histories.end).max())
        if last - pd.DateOffset(years=2) >= calendar.dates(histories.entry).min():
            return float((last + pd.DateOffset(years=1) - last) / pd.Timedelta(calendar.step))
    observed = histories.exposure
    return float(f"{0.25 * np.median(observed[observed > 0]):.1g}")


def _future_pm(outlook: Outlook, model: Any, histories: Histories) -> str | None:
    """Return what the forecast takes PM to do, as a key of `_FUTURE_PM`; None without PM."""
    if not histories.events.is_pm.any():
        return None
    if not model.process_.knows_pm:
        return "ignored"
    return "periodic" if outlook.pm_intervals else "stops"


def outlook_assumptions(
    outlook: Outlook | None, evidence: Evidence, histories: Histories, horizon: Any
) -> Iterator[str]:
    """Say what the forecast took for granted."""
    if outlook is None:
        return
    if horizon is None:
        length = duration(outlook.horizon, histories)
        yield f"The forecast looks {length} ahead. To change that, give horizon=."
    if pm := _future_pm(outlook, evidence.models[outlook.model], histories):
        yield _FUTURE_PM[pm][1]


def _forecast_text(outlook: Outlook, evidence: Evidence, histories: Histories, horizon: Any) -> str:
    result, model = outlook.forecast, evidence.models[outlook.model]
    running = histories[~histories.retired]
    expected, lower, upper = result.fleet
    subject = "the system" if len(running) == 1 else f"each of the {len(running):,} systems"
    subject += " in service" * bool(histories.retired.any())
    span = f"for another {duration(outlook.horizon, histories)}"
    pm = _future_pm(outlook, model, histories)
    text = (
        f"If {subject} runs {span if result.dates is None else forecast_period(result.dates)}"
        f"{_FUTURE_PM[pm][0] if pm else ''}, expect about {count_figure(expected)} failures "
        f"({result.level:.0%} interval {lower:,.0f} to {upper:,.0f}). A stock of "
        f"{outlook.spares:,.0f} spares covers them with {SERVICE_LEVEL:.0%} probability."
    )
    text += source_note(
        outlook.model, evidence, "failures run away under the models that score higher"
    )
    ahead = np.broadcast_to(time_until(own_horizons(horizon, histories), running), len(running))
    return text + against_recent_rate(expected, running, ahead, model, pm == "stops")
