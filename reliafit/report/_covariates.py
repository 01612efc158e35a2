"""Turn named columns of a log into a numeric table."""

from collections.abc import Sequence

import pandas as pd

from reliafit.data import Histories
from reliafit.data._labels import printable
from reliafit.exceptions import DataError


def covariate_table(histories: Histories, names: Sequence[str]) -> pd.DataFrame | None:
    """Return the named attributes: dates in years, text one-hot coded against its commonest."""
    if not names:
        return None
    parts = [_encode(name, _column(histories, name)) for name in dict.fromkeys(names)]
    return pd.concat(parts, axis=1)


def _column(histories: Histories, name: str) -> pd.Series:
    attributes = histories.attributes
    if name in histories.ignored_columns:
        details = [line for line in histories.reading if line.startswith(f"Column {name!r}")]
        raise DataError(
            f"Column {name!r} changes within a system, so it cannot be a static covariate. "
            "Leave it out, or attach it in Python with Histories.with_covariates."
            + "".join(f" {line}" for line in details)
        )
    if name not in attributes.columns:
        available = printable(", ".join(map(str, attributes.columns))) or "none"
        raise DataError(f"The log has no covariate {name!r}. Its covariates are: {available}.")
    column = attributes[name]
    if column.isna().any():
        system = printable(str(column.index[column.isna()][0]))
        raise DataError(
            f"Covariate {name!r} is missing for system {system}. "
            "Fill it in, or leave the covariate out."
        )
    if column.nunique() < 2:
        raise DataError(f"Covariate {name!r} is the same for every system. Leave it out.")
    return column


def _encode(name: str, column: pd.Series) -> pd.DataFrame:
    if pd.api.types.is_numeric_dtype(column):
        return column.astype(float).to_frame(name)
    if pd.api.types.infer_dtype(column) in ("datetime64", "datetime", "date"):
        dates = pd.to_datetime(column)
        years = (dates - dates.min()) / pd.Timedelta(days=365.25)
        return years.to_frame(f"{name} (years after {dates.min():%Y-%m-%d})")
    text = column.astype(str)
    counts = text.value_counts().sort_index()
    if 2 * len(counts) > max(len(text), 4):
        raise DataError(
            f"Covariate {name!r} is text with {len(counts)} different values among {len(text)} "
            "systems, too many to estimate. Group them, or correct any that should be numbers."
        )
    reference = counts.idxmax()
    return pd.DataFrame(
        {
            f"{name}={level} (vs {reference})": (text == level).astype(float)
            for level in counts.index.drop([reference])
        }
    )
