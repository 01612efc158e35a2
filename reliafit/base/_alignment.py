"""Catches rows of X that are in another order than the histories."""

from typing import Any

import numpy as np
import pandas as pd

from reliafit._arrays import Floats
from reliafit._warnings import warn
from reliafit.data import Histories
from reliafit.data._labels import as_text
from reliafit.exceptions import DataError, DataWarning

_LEAST_DISTINCT = 6  # Columns with fewer values can match by chance.


def labels_rows(X: Any) -> bool:
    """Tell whether X has an index that names its rows, other than 0..n-1."""
    if not isinstance(X, pd.DataFrame) or X.index.nlevels > 1:
        return False
    return not (X.index.dtype.kind in "iu" and np.array_equal(X.index, np.arange(len(X))))


def row_labels(X: Any) -> pd.Index | None:
    """Return what may be the system ids of the rows: a column ``system``, or else the index."""
    if not isinstance(X, pd.DataFrame) or X.index.nlevels > 1:
        return None
    if list(X.columns).count("system") == 1:
        return pd.Index(X["system"])
    return X.index if labels_rows(X) or X.index.name == "system" else None


def check_order(X: Any, histories: Histories) -> None:
    """Refuse a table whose rows are labelled with the ids in another order."""
    labels = row_labels(X)
    if labels is None or np.array_equal(labels, histories.ids):
        return
    given, ids = as_text(labels.to_numpy()), as_text(histories.ids)
    if np.array_equal(given, ids):
        return
    # A fold of a misordered table shares only some ids with its histories. So does a fold of
    # row numbers, and unnamed integers therefore count only if they are all of the ids.
    row_numbers = labels.dtype.kind in "iu" and labels.name is None
    if set(given) == set(ids) or not (row_numbers or set(given).isdisjoint(ids)):
        on = "" if labels.name == "system" else ", on=None"
        raise DataError(
            "X holds the system ids in another order than the histories, so covariates would go "
            f"to the wrong systems. Pass histories.align(X{on}). If the index of X does not hold "
            "ids, drop it with X.reset_index(drop=True)."
        )


def warn_if_shuffled(values: Floats, histories: Histories) -> None:
    """Warn of a column that is an attribute of the histories, rescaled and in another order.

    A scaler strips the ids from X, and this is the only trace that they leave.
    """
    if len(values) < _LEAST_DISTINCT:
        return
    attributes = {
        name: _standardized(column.to_numpy(float, na_value=np.nan))
        for name, column in histories.attributes.items()
        if column.dtype.kind in "iuf"
    }
    for column in map(_standardized, values.T if attributes else ()):
        ranked = np.sort(column)
        # Symmetric values, such as ranks or the levels of a design, also match by chance.
        if len(np.unique(ranked)) < _LEAST_DISTINCT or _close(ranked, -ranked[::-1]):
            continue
        alike = [name for name, own in attributes.items() if _close(ranked, np.sort(own))]
        if alike and not any(_close(column, attributes[name]) for name in alike):
            warn(
                f"A column of X holds the values of the histories' attribute {alike[0]!r} in "
                "another order, so covariates seem to go to the wrong systems. Pass "
                "histories.align(table), or take X from histories.attributes.",
                DataWarning,
            )
            return


def _standardized(column: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return (column - column.mean()) / column.std()


def _close(a: Floats, b: Floats) -> bool:
    return bool(np.abs(a - b).max() < 1e-6)
