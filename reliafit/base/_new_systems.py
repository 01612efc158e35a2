"""The systems from which a simulation starts: new ones, or observed ones with a future path."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from reliafit._arguments import whole_number
from reliafit.base._alignment import labels_rows
from reliafit.base._inputs import covariate_matrix, n_rows
from reliafit.data import Events, Histories
from reliafit.data._labels import as_text, encode, listing
from reliafit.data._table import as_pandas
from reliafit.exceptions import DataError


def as_table(covariates: Any, n_systems: int, rng: np.random.Generator) -> pd.DataFrame:
    """Return a table of covariate paths, drawing it if a function was given."""
    table = covariates(n_systems, rng) if callable(covariates) else covariates
    if isinstance(table, Mapping) or hasattr(table, "get_columns"):
        table = as_pandas(table)
    if not isinstance(table, pd.DataFrame) or "time" not in table:
        raise DataError(
            "covariates must be a table with the columns system (unless all share one path), "
            "time and the covariates, or a function of (n_systems, generator) that returns one."
        )
    return table


def new_systems(
    X: Any, n_systems: int | None, covariates: Any, rng: np.random.Generator
) -> Histories:
    """Return empty records that end at age 0, labelled as X or the covariate table labels them."""
    if n_systems is not None:
        n_systems = whole_number(n_systems, "n_systems")
    if X is not None:
        if n_systems not in (None, n_rows(X)):
            raise DataError(f"X has {n_rows(X)} rows but n_systems is {n_systems}. Give only X.")
        n_systems = n_rows(X)
    ids = X.index.to_numpy() if labels_rows(X) and X.index.is_unique else None
    table = None if covariates is None else as_table(covariates, n_systems or 1, rng)
    if ids is None and table is not None and "system" in table:
        ids = encode(table["system"], keep_integers=True)[1]
        if n_systems not in (None, len(ids)):
            raise DataError(
                f"covariates has paths for {len(ids)} systems, but {n_systems} are asked for. "
                "Give a path for each, or one shared path with no system column."
            )
        n_systems = len(ids)
    n = 1 if n_systems is None else n_systems
    none = np.empty(0, np.int32)
    empty = Events(np.zeros(n + 1, np.int64), np.empty(0), none, none)
    histories = Histories(empty, end=0.0, failure_stopped=False, ids=ids)
    return histories if table is None else histories.with_covariates(table)


def with_attributes(histories: Histories, X: Any) -> Histories:
    """Return new systems that carry their static covariates as attributes."""
    if X is None:
        return histories
    values, names = covariate_matrix(X)
    return histories.replace(attributes=pd.DataFrame(values, columns=list(names)))


def with_future_paths(histories: Histories, table: pd.DataFrame) -> Histories:
    """Return the histories with each path following the table from the table's first row on."""
    columns = [name for name in table if name not in ("system", "time")]
    if not any(name in histories.time_covariates for name in columns):
        return histories.with_covariates(table)
    if unknown := [name for name in columns if name not in histories.time_covariates]:
        raise DataError(f"The histories have no past for the covariates {listing(unknown)}.")
    if "system" not in table:
        table = table.merge(pd.DataFrame({"system": histories.ids}), how="cross")
    old = histories.covariates_frame()[["system", "time", *columns]]
    old, table = (t.assign(system=as_text(t["system"].to_numpy())) for t in (old, table))
    replaced = old["time"] >= old["system"].map(table.groupby("system")["time"].min())
    return histories.with_covariates(pd.concat([old[~replaced], table], ignore_index=True))
