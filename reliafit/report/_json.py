"""Render an analysis as JSON."""

import json
import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
import pandas as pd

from reliafit.planning import Backtest

# Bulk that the summaries stand for, and the objects behind the numbers.
_LEFT_OUT = frozenset(
    {"histories", "X", "models", "paths", "replicates", "envelope", "forecaster", "_effects"}
)


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        names = [f.name for f in fields(value) if f.name not in _LEFT_OUT]
        names += ["coverage", "deviance_ratio", "interval_score_ratio"] * isinstance(
            value, Backtest
        )
        value = {name: getattr(value, name) for name in names}
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    elif isinstance(value, pd.DataFrame):
        value = value.rename_axis(str(value.index.name or "name")).reset_index().to_dict("records")
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, pd.Timestamp) or value is pd.NaT:
        return value.isoformat() if isinstance(value, pd.Timestamp) else None
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def render_json(analysis: Any) -> str:
    """Return the numbers and sentences. Tables are lists of rows; NaN and infinity are null."""
    return json.dumps(_plain(analysis), indent=2, allow_nan=False) + "\n"
