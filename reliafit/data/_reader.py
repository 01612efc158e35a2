"""Reads a failure log from a file: file to text cells, cells to types, table to `Histories`."""

import os
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from reliafit.data._csv import read_cells
from reliafit.data._histories import Histories
from reliafit.data._labels import as_text
from reliafit.data._long import parse_long
from reliafit.data._table import Table

_MISSING = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null")
_ZERO_PADDED = r"0\d"


def _typed(cells: pd.Series) -> pd.Series:
    """Return an attribute as numbers if it holds nothing else, and as trimmed text otherwise."""
    codes, distinct = pd.factorize(cells)
    text = pd.Series(np.append(as_text(np.asarray(distinct)), np.array([""], object)), dtype=object)
    known = text.mask(text.isin(_MISSING))
    numeric = pd.to_numeric(known, errors="coerce").notna()
    # Codes such as 007 are labels.
    if not numeric.equals(known.notna()) or text.str.match(_ZERO_PADDED).any():
        return pd.Series(text.mask(text == "").to_numpy()[codes])
    try:
        return pd.Series(known.to_numpy()[codes].astype(np.int64))
    except (ValueError, OverflowError):
        return pd.Series(known.to_numpy()[codes].astype(float))


class _TextTable(Table):
    """A table of text, whose extra columns get their types once the roles are known."""

    def split_extras(self) -> tuple[pd.DataFrame, tuple[str, ...]]:
        for column in self.unclaimed:
            self.frame[column] = _typed(self.frame[column])
        return super().split_extras()

    def cells(self, column: Hashable) -> pd.Series:
        cells = self.frame[column]
        try:
            return cells.astype(float)
        except ValueError:
            return cells.mask(cells.isin(_MISSING))


def read_histories(
    path: str | os.PathLike[str], *, encoding: str | None = None, **options: Any
) -> Histories:
    """Read a failure log from a comma-separated file with a row per event.

    Ids, causes and PM kinds are read as text, so ``007`` and ``7`` stay distinct. Attributes
    that hold only numbers are read as numbers.

    Parameters
    ----------
    path : str or path-like
        A local file whose first line names the columns.
    encoding : str, optional
        By default UTF-8, or what a byte-order mark declares.
    **options
        Column names, `event_map` and `max_count`, as in `Histories.from_frame`.

    Returns
    -------
    Histories
        The systems, in natural order of their ids.

    Raises
    ------
    DataError
        If the file cannot be read or a row is invalid. The message names the file, and the
        line and system where they are known.
    """
    return Histories(**parse_long(_TextTable(*read_cells(path, encoding)), **options))
