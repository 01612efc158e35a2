"""Picks the systems that have a future."""

from typing import Any

import numpy as np

from reliafit._arrays import Flags
from reliafit.data import Histories
from reliafit.data._labels import by_id
from reliafit.exceptions import DataError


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
