"""Writes CSV in which no label is a formula, and undoes that guard on reading."""

import os
import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from reliafit._atomic import replacing
from reliafit.data._dates import certain_dates
from reliafit.data._numbers import MISSING, all_numbers

_FORMULA = re.compile(r"'*[-=+@]")


def _guarded(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell.lstrip()) else cell


def unguarded(text: str) -> str:
    """Remove the apostrophe that keeps a spreadsheet from running a label."""
    return text[1:] if text[:1] == "'" and _FORMULA.match(text) else text


def looks_typed(texts: NDArray[np.object_]) -> bool:
    """Tell whether these cells, without any apostrophes in front, are numbers, flags or dates."""
    bare = np.array([text.lstrip("'") for text in texts], dtype=object)
    dates = certain_dates(bare, None)
    if dates is not None and not np.isnat(dates[~np.isin(bare, MISSING)]).any():
        return True
    return all_numbers(bare) or {text.casefold() for text in bare} <= {"true", "false"}


def marked_as_text(cells: pd.Series) -> pd.Series:
    """Put an apostrophe, as spreadsheets do, before text that would be read back as values."""
    distinct = np.asarray(cells.dropna().unique(), dtype=object)
    if len(distinct) and all(isinstance(cell, str) for cell in distinct) and looks_typed(distinct):
        return cells.astype(object).map("'{}".format, na_action="ignore")
    return cells


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table as UTF-8, whole or not at all."""
    safe = frame.apply(lambda cells: cells.map(_guarded) if cells.dtype.kind == "O" else cells)
    with replacing(path) as file:
        safe.rename(columns=_guarded).to_csv(file, index=False, lineterminator="\n")
