"""Holds a forecast against the log's recent failure rate, and explains a large difference."""

import math
from typing import Any

import numpy as np

from reliafit._arrays import Floats, owners
from reliafit.data import Histories
from reliafit.report._evidence import count_figure, duration

_LEAST_FAILURES = 10
_LARGE_RATIO = 2.0


def _recent_rate(histories: Histories, window: float) -> tuple[float, float]:
    """Return the rate at the end of the records, and the window, widened to hold some failures."""
    events, longest = histories.events, float(histories.exposure.max())
    before_end = (histories.end[owners(events.offsets)] - events.time)[events.is_failure]
    while 0 < window < longest and np.count_nonzero(before_end <= window) < _LEAST_FAILURES:
        window *= 2
    window = min(window or longest, longest)
    observed = np.minimum(histories.exposure, window).sum()
    return float(np.count_nonzero(before_end <= window) / observed), window


def against_recent_rate(
    expected: float, in_service: Histories, ahead: Floats, model: Any, pm_stops: bool
) -> str:
    """Say what the recent rate would give, and why if the forecast is twice or half of that."""
    if not in_service.exposure.any():
        return ""
    rate, window = _recent_rate(in_service, float(ahead.max()))
    recent = rate * ahead.sum()
    text = f" The rate of the last {duration(window, in_service)} would give {count_figure(recent)}"
    if recent / _LARGE_RATIO <= expected <= recent * _LARGE_RATIO:
        return f"{text}."
    overall = in_service.n_failures.sum() / in_service.exposure.sum() * ahead.sum()
    higher = expected > recent
    if overall == 0:
        reason = "all the failures in the log were of systems that have since retired"
    elif higher and pm_stops:
        reason = "PM stops in it, and the model finds that PM holds failures down"
    elif expected > 0 and abs(math.log(expected / overall)) < abs(math.log(overall / recent)):
        reason = (
            f"that period was {'quieter' if higher else 'busier'} than the rest of the log, to all "
            f"of which the model is fitted (the whole log's rate would give "
            f"{count_figure(overall)}). If the change lasts, the forecast is too "
            f"{'high' if higher else 'low'}"
        )
    elif getattr(model, "terms_", ()):
        reason = "the model carries on the patterns over time that it found in the whole log"
    elif getattr(model, "baseline", None) == "exponential":
        reason = "the model's rate is fitted to the retired systems too, whose rate was different"
    else:
        reason = (
            f"the fitted failure rate {'rises' if higher else 'falls'} over time, and the model "
            "carries that trend on"
        )
    size = "more than twice" if higher else "less than half"
    return f"{text}. The forecast of {count_figure(expected)} is {size} that, because {reason}."
