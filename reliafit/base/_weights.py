"""`sample_weight` in `fit`: a count of like systems."""

from typing import Any

import numpy as np
from scipy import sparse

from reliafit._arguments import per_system
from reliafit._arrays import Floats, Ints
from reliafit.base import split_inputs
from reliafit.data import Histories
from reliafit.data._labels import by_id


def system_weights(sample_weight: Any, histories: Histories) -> Any:
    """Return a weight for each system. A Series indexed by the ids is put in their order."""
    weights = per_system(by_id(sample_weight, histories.ids), len(histories), "sample_weight")
    if not weights.any():
        raise ValueError("sample_weight is zero for every system. Give one a positive weight.")
    return weights


def mean_score(scores: Floats, sample_weight: Any, X: Any, y: Any) -> float:
    """Return the mean of the systems' scores. Those with no weight may be infinite."""
    if sample_weight is None:
        return float(scores.mean())
    weights = system_weights(sample_weight, split_inputs(X, y)[1])
    return float(np.average(scores[weights > 0], weights=weights[weights > 0]))


def repeated_rows(sample_weight: Any, histories: Histories) -> Ints:
    """Return the position of each system, as many times as its weight says."""
    weights = system_weights(sample_weight, histories)
    if np.any(weights % 1):
        raise ValueError(
            f"sample_weight holds the fraction {weights[weights % 1 > 0][0]:g}. In fit it counts "
            "like systems, so give whole numbers: 2 for a record that stands for two systems."
        )
    return np.repeat(np.arange(len(histories)), weights.astype(np.int64))


def take_rows(X: Any, rows: Ints) -> Any:
    """Return rows, by position, of anything that scikit-learn takes for X."""
    if X is None:
        return None
    if hasattr(X, "iloc"):
        return X.iloc[rows]
    if sparse.issparse(X):
        return X.tocsr()[rows]
    return (X if hasattr(X, "shape") else np.asarray(X))[rows]


def repeat_systems(X: Any, histories: Histories, sample_weight: Any) -> tuple[Any, Histories]:
    """Return the data with each system as many times as its weight says."""
    if sample_weight is None:
        return X, histories
    rows = repeated_rows(sample_weight, histories)
    return take_rows(X, rows), histories[rows]
