"""The forecast in an analysis, with its record and its sentences."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from reliafit._arrays import Floats
from reliafit._warnings import collecting, warn
from reliafit.data import Histories
from reliafit.evaluation._candidates import CONSTANT_RATE, forecast_candidates, is_virtual_age
from reliafit.evaluation._folds import Sample
from reliafit.exceptions import DataWarning, SimulationError
from reliafit.planning import Backtest, FleetForecaster, Forecast, forecast
from reliafit.planning._cutoffs import failures_until, observed_until
from reliafit.planning._service import time_ahead
from reliafit.policies import Periodic
from reliafit.report._choice import Choice
from reliafit.report._effects import Effects
from reliafit.report._words import Words, counted, day, figure, percent
from reliafit.simulation.practice import fleet_practice
from reliafit.simulation.schedule import policies_of

SERVICE_LEVEL = 0.95
_LEAST_FAILURES = 10
_LARGE_RATIO = 1.5
_CLEAR_DRIFT = 0.99


@dataclass(frozen=True)
class Outlook:
    """A forecast, the PM that it assumes, and the stock that covers it.

    `model` has the greatest of the `weights`. `record` is the forecaster's back-test, if the log
    is long enough for one. `recent` is what the recent rate would give.
    """

    model: str
    horizon: float
    pm_intervals: dict[str, float]
    forecast: Forecast
    spares: float
    weights: dict[str, float] = field(default_factory=dict)
    record: Backtest | None = None
    recent: float = float("nan")
    forecaster: Any = None


def default_horizon(histories: Histories) -> float:
    """Return a year for a dated log of two or more, or else a quarter of the time observed."""
    if (calendar := histories.calendar) is not None:
        last = pd.Timestamp(calendar.dates(histories.end).max())
        if last - pd.DateOffset(years=2) >= calendar.dates(histories.entry).min():
            return float((last + pd.DateOffset(years=1) - last) / pd.Timedelta(calendar.step))
    observed = histories.exposure
    return float(f"{0.25 * np.median(observed[observed > 0]):.1g}")


def _members(choice: Choice, sample: Sample, given: bool) -> dict[str, Any]:
    if given:
        return {name: clone(model) for name, model in choice.models.items()}
    members, chosen = (
        forecast_candidates(sample.histories, 0 if sample.X is None else sample.X.shape[1]),
        clone(choice.searched),
    )
    if is_virtual_age(chosen):
        chosen.set_params(n_particles=min(chosen.n_particles, 16))
    return members | ({} if choice.name == CONSTANT_RATE else {choice.name: chosen})


def look_ahead(
    choice: Choice, sample: Sample, horizon: Any, plan: Any, given: bool, **options: Any
) -> Outlook | None:
    """Forecast by a mixture that holds the chosen model. There is none if all have retired."""
    histories = sample.histories
    if histories.retired.all():
        return None
    ahead = time_ahead(None, default_horizon(histories) if horizon is None else horizon, histories)
    forecaster = FleetForecaster(
        _members(choice, sample, given), horizon=float(np.median(ahead)), **options
    )
    with collecting() as caught:
        forecaster.fit(*sample.args)
        try:
            result = forecast(forecaster, *sample.args, ahead, plan, **options)
        except SimulationError as error:
            caught.append((DataWarning, str(error)))
            result = None
    for category, message in caught:
        if given or ("has no weight" not in message and "too short to back-test" not in message):
            warn(message, category)
    if result is None:
        return None
    intervals = {kind: each.interval for kind, each in fleet_practice(histories).items()}
    stated = {
        each.kind or next(iter(intervals), "pm"): each.interval
        for each in policies_of(plan)
        if isinstance(each, Periodic)
    }
    continues = plan == "continue" or (isinstance(plan, list) and "continue" in plan)
    return Outlook(
        model=str(forecaster.weights_.idxmax()),
        horizon=float(ahead.max()),
        pm_intervals=(intervals if continues else {}) | stated,
        forecast=result,
        spares=result.spares(SERVICE_LEVEL),
        weights={str(name): weight for name, weight in forecaster.weights_.items()},
        record=forecaster.backtest_,
        recent=_recent(histories[~histories.retired], ahead)[0],
        forecaster=forecaster,
    )


def drifts(outlook: Outlook | None) -> bool:
    """Tell whether the rate clearly drifts away from every model of the forecast."""
    return outlook is not None and bool(outlook.forecaster.drift_.min() > _CLEAR_DRIFT)


def _recent(running: Histories, ahead: Floats) -> tuple[float, float]:
    """Return what the recent rate gives, and its window, which is widened to hold some failures."""
    window, longest = float(ahead.max()), float(np.max(running.end - running.entry))
    while True:
        edges = running.end[:, None] - [min(window, longest), 0.0]
        n, seen = (np.diff(f(running, edges)).sum() for f in (failures_until, observed_until))
        if n >= _LEAST_FAILURES or not 0 < window < longest:
            return float(n / seen * ahead.sum()) if seen else float("nan"), min(window, longest)
        window *= 2.0


def period_text(outlook: Outlook, words: Words) -> str:
    """Say when the forecast is for."""
    dates = outlook.forecast.dates
    if dates is None or np.ptp(dates["end"]) > 0.1 * (dates["end"] - dates["start"]).max():
        return (
            "in all as each system runs for another "
            f"{words.length(outlook.horizon).removeprefix('1 ')}"
        )
    start, end = dates["start"].median(), dates["end"].median()
    return f"from {day(start)} to {day(end - pd.Timedelta(seconds=1))}"


def record_text(outlook: Outlook) -> str:
    """State in one sentence how the same forecasts did on the log's own past."""
    if (record := outlook.record) is None:
        return (
            "The log is too short to test such forecasts on its own past, so the range may be too "
            "narrow."
        )
    table, ratio = record.table, record.deviance_ratio
    beside = (
        "about as close as"
        if 0.95 <= ratio <= 1.05
        else f"{percent(1 - ratio)} closer than"
        if ratio < 1
        else f"{percent(ratio - 1)} further off than"
    )
    return (
        f"Tried on this log's past, the range held {table['held'].sum()} times in {len(table)}, "
        "and "
        f"the forecasts by system were {beside} a plain look at the recent rate."
    )


def _why_it_differs(higher: bool, effects: Effects, plan: Any, retired: bool) -> str:
    verdicts = effects.verdicts
    if plan != "continue":
        return "it assumes another plan for PM, and follows the trend of the log"
    if verdicts["season"]:
        return "it allows for the time of year, and for how ordinary that period was"
    if verdicts["wear"] in (("rising", "bathtub") if higher else ("falling",)):
        return f"the failure rate {'rises' if higher else 'falls'} with age"
    if retired:
        return "it also draws on the systems that have retired, and on the rest of the log"
    return (
        f"that period was {'quieter' if higher else 'busier'} than the log as a whole, or than "
        "its last part"
    )


def forecast_text(
    outlook: Outlook | None, histories: Histories, effects: Effects, plan: Any, words: Words
) -> str:
    """Say how many failures are coming, beside the recent rate, and how far to trust that."""
    if outlook is None:
        return (
            "There is none, because every system has retired."
            if histories.retired.all()
            else "There is none: under every model, failures run away. Try a shorter horizon."
        )
    result, running = outlook.forecast, histories[~histories.retired]
    expected, lower, upper = result.fleet
    among = f" of the {counted(len(running), 'system')} in service" * bool(histories.retired.any())
    text = (
        f"Expect about {figure(expected)} failures{among} {period_text(outlook, words)}, and 9 "
        f"times in 10 between {figure(lower)} and {figure(upper)}."
    )
    if (recent := outlook.recent) > 0:
        window = _recent(running, np.array([outlook.horizon]))[1]
        text += (
            f" The rate of the last {words.length(window).removeprefix('1 ')} would give "
            f"{figure(recent)}"
        )
        if not recent / _LARGE_RATIO <= expected <= recent * _LARGE_RATIO:
            text += f"; the forecast is {'higher' if expected > recent else 'lower'} because "
            text += _why_it_differs(expected > recent, effects, plan, bool(histories.retired.any()))
        text += "."
    if (cost := result.cost) is not None:
        text += (
            f" They will cost about {figure(cost['expected'])} ({figure(cost['lower'])} to "
            f"{figure(cost['upper'])})."
        )
    if (down := result.downtime) is not None:
        text += (
            f" They will take {words.length(down['expected'])} of downtime in all "
            f"({words.lengths(down['lower'], down['upper'])})."
        )
    return f"{text} {record_text(outlook)}"


def outlook_assumptions(
    outlook: Outlook | None, histories: Histories, horizon: Any, plan: Any, words: Words
) -> Iterator[str]:
    """Say what the forecast took for granted."""
    if outlook is None:
        return
    change = " To change that, give horizon=." * (horizon is None)
    yield (
        f"The forecast looks {words.length(outlook.horizon)} ahead, and takes it that no system "
        f"is added or retired.{change}"
    )
    if plan != "continue":
        yield "In the forecast, PM follows the plan that was given."
    elif histories.events.is_pm.any():
        yield (
            "In the forecast, each system's PM goes on as in its record. For another plan, give "
            "--plan (plan= in Python)."
        )
