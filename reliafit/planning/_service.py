"""Picks the systems that have a future."""

from typing import Any

import numpy as np

from reliafit._arrays import Flags, Floats
from reliafit.base._binding import horizons
from reliafit.data import Histories
from reliafit.data._labels import by_id
from reliafit.exceptions import DataError
from reliafit.planning._calendar import time_until


def in_service(histories: Histories) -> Flags:
    """Flag the systems that have not retired, and refuse a fleet that has none."""
    if histories.retired.all():
        raise DataError(
            "Every system has retired, so there is nothing to forecast. For new systems, call the "
            "model's predict without histories."
        )
    return ~histories.retired


def own_horizons(horizon: Any, histories: Histories) -> Any:
    """Drop the retired systems' entries from a horizon that is given system by system."""
    kept = ~histories.retired
    horizon = by_id(horizon, histories.ids[kept])
    if kept.all() or np.shape(horizon) != kept.shape:
        return horizon
    return np.asarray(horizon)[kept]


def time_ahead(model: Any, horizon: Any, histories: Histories) -> Floats:
    """Return how far to forecast each system that is in service."""
    horizon = getattr(model, "horizon", None) if horizon is None else horizon
    running = histories[in_service(histories)]
    return horizons(model, time_until(own_horizons(horizon, histories), running), running)
