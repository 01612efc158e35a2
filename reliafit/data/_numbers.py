"""Reads numbers that are written with a local decimal mark and thousands separators."""

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from reliafit._arrays import Floats
from reliafit.data._labels import narrow

MISSING = ("", "NA", "N/A", "n/a", "#N/A", "NaN", "nan", "NULL", "null", "None")
_ERROR = re.compile(
    r"#(N/[AD]|NV|NOT CALCULATED|GETTING_DATA|##+|[\u00a1\u00bf]?[^\W\da-z]{2,}(/0)?[!?])|Err:\d{3}"
)
_OTHER = {".": ",", ",": "."}
_SPACES = " '\u00a0\u202f\u2009\u2019"
_CURRENCY = "$\u20ac\u00a3\u00a5"


def _pattern(mark: str) -> re.Pattern[str]:
    point, group = re.escape(mark), f"[{_OTHER[mark]}{_SPACES}]"
    grouped = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}"
    digits = rf"(?:\d+|{grouped})(?:{point}\d*)?|{point}\d+"
    return re.compile(rf"[-+]?(?:(?:{digits})(?:e[-+]?\d+)?|inf|infinity)", re.I | re.A)


_WRITTEN = {mark: _pattern(mark) for mark in _OTHER}
_PLAIN = {mark: re.compile(rf"(?:-?[0-9]++(?:[{mark}][0-9]++)?\0)*+") for mark in _OTHER}
_MANY = 100  # cells, which are then worth checking all at once
_TO_PLAIN = {
    mark: str.maketrans({mark: "."} | dict.fromkeys(other + _SPACES))
    for mark, other in _OTHER.items()
}


def _bare(cell: str) -> str:
    cell = narrow(cell)
    bare = cell.strip().strip(_CURRENCY).strip().replace("\u2212", "-")
    return "0" if bare == "-" != cell.strip() else bare  # "$ -" is an accountant's zero


def _texts(cells: NDArray[Any]) -> list[str]:
    return [_bare(cell) for cell in cells if isinstance(cell, str)]


def evident_mark(cells: NDArray[Any]) -> str | None:
    """Return the decimal mark that the first telling cell shows, if there is one."""
    for text in _texts(cells):
        fitting = [mark for mark, pattern in _WRITTEN.items() if pattern.fullmatch(text)]
        if len(fitting) == 1:
            return fitting[0]
    return None


def ambiguous(cells: NDArray[Any]) -> list[str]:
    """Return the cells, such as 1,234, whose value depends on the decimal mark."""
    return [
        text
        for text in _texts(cells)
        if ("." in text or "," in text) and all(p.fullmatch(text) for p in _WRITTEN.values())
    ]


def mark_by_padding(cells: NDArray[Any]) -> str | None:
    """Return the mark that 850 beside 1,200 implies: decimals are padded in all cells or none."""
    marked = ambiguous(cells)
    separators = {text[-4] for text in marked}
    whole = [text for text in _texts(cells) if text.isdecimal() and text != "0"]
    padded = any(text.endswith("0") for text in marked)
    if padded and whole and max(map(len, whole)) <= 3 and len(separators) == 1:
        return _OTHER.get(separators.pop())
    return None


def parse_numbers(cells: NDArray[Any], mark: str) -> tuple[Floats, NDArray[np.bool_]]:
    """Return the cells' values, NaN where missing, and which of them are not numbers."""
    values, bad = np.full(len(cells), np.nan), np.zeros(len(cells), bool)
    if len(cells) > _MANY and pd.api.types.infer_dtype(cells, skipna=False) == "string":
        joined = "\0".join(cells.tolist()) + "\0"
        if _PLAIN[mark].fullmatch(joined) and joined.count("\0") == len(cells):
            return np.array(joined.replace(mark, ".").split("\0")[:-1], float), bad
    written, to_plain = _WRITTEN[mark].fullmatch, _TO_PLAIN[mark]
    for i, cell in enumerate(cells):
        if isinstance(cell, str):
            if written(cell) or written(cell := _bare(cell)):
                values[i] = float(cell.translate(to_plain))
            else:
                bad[i] = cell not in MISSING
        elif not pd.isna(cell):
            try:
                values[i] = float(cell)
            except (TypeError, ValueError):
                bad[i] = True
    return values, bad


def non_numbers(cells: NDArray[Any], most: int) -> NDArray[np.bool_] | None:
    """Flag what is neither a number nor missing, by the better decimal mark; None past `most`."""
    best = None
    for mark in _OTHER:
        if parse_numbers(cells[:20], mark)[1].sum() <= most:
            bad = parse_numbers(cells, mark)[1]
            if bad.sum() <= most:
                best, most = bad, int(bad.sum()) - 1
    return best


def all_numbers(cells: NDArray[Any]) -> bool:
    """Whether the cells are numbers or missing, all with one decimal mark."""
    return non_numbers(cells, 0) is not None


def is_error(cell: Any) -> bool:
    """Whether a cell shows a spreadsheet's error, such as #DIV/0!, in any language."""
    return isinstance(cell, str) and _ERROR.fullmatch(cell.strip()) is not None
