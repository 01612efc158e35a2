"""Turns the arguments X and y into a covariate matrix and histories, or says what is wrong."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import check_array

from reliafit._arrays import Floats
from reliafit.base._alignment import check_order
from reliafit.data import Histories, as_histories, is_histories
from reliafit.data._labels import listing
from reliafit.exceptions import DataError


def split_inputs(X: Any, y: Any = None) -> tuple[Any, Histories]:
    """Sort the two leading arguments of an estimator's method into covariates and histories.

    Parameters
    ----------
    X : array-like of shape (n_systems, n_covariates), Histories or None
        Static covariates, or the histories when there are none.
    y : Histories, optional
        The histories, when `X` does not hold them.

    Returns
    -------
    X : array-like or None
        The covariates as given, checked for length and order.
    histories : Histories
        The histories.
    """
    X, histories = split_optional(X, y)
    if histories is None:
        raise DataError(
            "This method requires y to be passed, but the target y is None. Pass the Histories "
            "as y (as histories= to transform), or alone in place of X if there are no covariates. "
            "In the middle of a Pipeline, call sklearn.set_config(enable_metadata_routing=True), "
            "and pass histories= to the Pipeline's fit and predict."
        )
    return X, histories


def split_optional(X: Any, y: Any) -> tuple[Any, Histories | None]:
    """Do as `split_inputs`, for the methods that also work without histories."""
    if is_histories(X):
        if y is not None and y is not X and is_histories(y) and as_histories(y) != as_histories(X):
            raise DataError("Two different Histories were passed. X is for covariates, or None.")
        X, y = None, X
    if y is None:
        return X, None
    histories = as_histories(y)
    if len(histories) == 0:
        raise DataError("The histories hold no system. Pass at least one.")
    if X is not None:
        _check_alignment(X, histories)
    return X, histories


def n_rows(X: Any) -> int:
    """Return the number of rows of anything that scikit-learn takes for X."""
    shape = X.shape if hasattr(X, "shape") else np.asarray(X).shape
    if not shape:
        raise DataError(f"X is {X!r}. Give a table with a row for each system.")
    return int(shape[0])


def _check_alignment(X: Any, histories: Histories) -> None:
    if n_rows(X) != len(histories):
        raise DataError(
            f"X has {n_rows(X)} rows but the histories have {len(histories)} systems. X needs "
            "one row per system: take it from histories.attributes, or use histories.align(table)."
        )
    check_order(X, histories)


def column_names(X: Any) -> tuple[str, ...] | None:
    """Return the names of a table's columns; None for an array or numbered columns."""
    columns = list(getattr(X, "columns", [0]))
    return tuple(map(str, columns)) if all(isinstance(name, str) for name in columns) else None


def covariate_matrix(X: Any) -> tuple[Floats, tuple[str, ...]]:
    """Return X as finite floats, with the names of its columns."""
    names = column_names(X)
    values = _table_values(X) if hasattr(X, "columns") else _array_values(X)
    if names is None:
        names = tuple(f"x{i}" for i in range(values.shape[1]))
    if len(set(names)) < len(names):
        raise DataError(f"X has columns with the same name: {listing(names)}. Rename them.")
    finite = np.isfinite(values).all(axis=0)
    if not finite.all():
        raise DataError(
            f"X has missing (NaN) or infinite values in {listing(np.array(names)[~finite])}. "
            "Fill them in, for example with SimpleImputer in a Pipeline, or leave the columns out."
        )
    # A matrix product rounds differently by memory layout, which slicing and pickling can change.
    return np.ascontiguousarray(values), names


def _array_values(X: Any) -> Floats:
    if sparse.issparse(X):
        X = X.toarray()
    try:
        return np.asarray(check_array(X, dtype=np.float64, ensure_all_finite=False))
    except ValueError as error:
        raw = np.asarray(X)
        if raw.ndim == 2 and raw.dtype.kind in "OUS":
            return _table_values(pd.DataFrame(raw).add_prefix("x"))
        raise DataError(
            f"{error} X needs a row per system and a column per covariate; without covariates, "
            "pass the Histories in its place."
        ) from None


def _table_values(table: Any) -> Floats:
    is_pandas = isinstance(table, pd.DataFrame)
    if is_pandas and all(isinstance(t, np.dtype) and t.kind in "fiub" for t in table.dtypes):
        return np.asarray(table.to_numpy(dtype=np.float64))
    values, unreadable = np.empty(table.shape), []
    for i, name in enumerate(table.columns):
        column = table.iloc[:, i] if is_pandas else pd.Series(table[name].to_numpy())
        try:
            if column.dtype.kind in "Mmc":
                raise TypeError
            values[:, i] = column.astype(object).where(column.notna(), np.nan).to_numpy(float)
        except (TypeError, ValueError):
            unreadable.append(name)
    if unreadable:
        raise DataError(
            f"X has text or dates in {listing(unreadable)}. Turn them into numbers, for example "
            "with pandas.get_dummies, or OneHotEncoder in a Pipeline."
        )
    return values


def one_row(X: Any) -> Any:
    """Return a dict, a Series or a flat list of one system's covariates as a table."""
    if isinstance(X, Mapping | pd.Series):
        return pd.DataFrame([dict(X)])
    return np.atleast_2d(X) if X is not None and np.ndim(X) == 1 else X
