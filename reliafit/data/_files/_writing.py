"""Writes CSV in which no label is a formula, and undoes that guard on reading."""

import os
import re
from typing import Any

import pandas as pd

from reliafit._atomic import replacing

_FORMULA = re.compile(r"'*[-=+@]")


def _guarded(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell.lstrip()) else cell


def unguarded(text: str) -> str:
    """Remove the apostrophe that keeps a spreadsheet from running a label."""
    return text[1:] if text[:1] == "'" and _FORMULA.match(text) else text


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table as UTF-8, whole or not at all."""
    safe = frame.apply(lambda cells: cells.map(_guarded) if cells.dtype.kind == "O" else cells)
    with replacing(path) as file:
        safe.rename(columns=_guarded).to_csv(file, index=False, lineterminator="\n")
