"""A file's table, whose text gets its meaning as the columns are claimed."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from reliafit._arrays import Flags, Floats, Ints
from reliafit.data import _numbers
from reliafit.data._dates import certain_dates
from reliafit.data._files._writing import looks_typed, unguarded
from reliafit.data._labels import as_text, encode, factorize, listing, quote
from reliafit.data._numbers import MISSING
from reliafit.data._table import Origin, Table, warn

_ZERO_PADDED = re.compile(r"0\d")
_MARKS = {".": "points", ",": "commas"}
_SAMPLED = 1000
_MOST_SLIPS = 2


class FileTable(Table):
    """A table of cells as they were written. `sep` is None if they were not delimited."""

    def __init__(
        self, frame: pd.DataFrame, origin: Origin, sep: str | None, mark: str | None, stated: bool
    ) -> None:
        super().__init__(frame.rename(columns=lambda name: unguarded(str(name))), origin)
        self._sep, self._mark, self._stated = sep, mark, stated

    def _encode(self, cells: pd.Series, keep_integers: bool) -> tuple[Ints, NDArray[Any]]:
        return encode(cells, clean=_all_unguarded)

    def numbers(self, column: Hashable) -> Floats:
        if self.frame[column].dtype.kind != "O":
            return super().numbers(column)
        return self._parsed(column, *factorize(self.frame[column]))

    def _parsed(self, column: Hashable, codes: Ints, distinct: NDArray[Any]) -> Floats:
        mark = self._decimal_mark(column, distinct)
        values, bad = _numbers.parse_numbers(distinct, mark)
        self.reject(
            np.append(bad, False)[codes],
            lambda row: _not_a_number(distinct[codes[row]], column, mark),
        )
        return np.append(values, np.nan)[codes] + 0.0

    def _decimal_mark(self, column: Hashable, cells: NDArray[Any]) -> str:
        mark = self._mark if self._stated else _numbers.evident_mark(cells)
        if mark is None and (doubtful := _numbers.ambiguous(cells)):
            mark = self._settle(column, cells, doubtful[0])
        if mark == "," and "decimal commas" not in self.notes:
            self.notes.append("decimal commas")
        self._mark = self._mark or mark
        return mark or "."

    def _settle(self, column: Hashable, cells: NDArray[Any], example: str) -> str:
        """Return the mark for a column in which every number could be read in two ways."""
        if self._sep == "," and "," not in example:
            return "."
        others = (
            _numbers.evident_mark(self.frame[other][:_SAMPLED].to_numpy(object))
            for other in self.unclaimed
            if _numbers.all_numbers(self.frame[other][:_SAMPLED].to_numpy(object))
        )
        if self._mark:
            return self._mark
        doubt = f"In column {quote(column)}, {quote(example)} may hold decimals or thousands."
        if mark := _numbers.mark_by_padding(cells) or next(filter(None, others), ""):
            value = f"{_numbers.parse_numbers(np.array([example], object), mark)[0][0]:.15g}"
            self.notes.append(f"{quote(example)} is {value}")
            if self._sep == ";" and mark == ".":  # semicolons usually go with decimal commas
                warn(f"{self.prefix}{doubt} It was read as {value}; set decimal= to be sure.")
            return mark
        if self._sep != "," and (self._sep == ";" or "," in example):
            self.refuse(f"{doubt} Name the decimal mark: decimal=',' or decimal='.'.")
        warn(f"{self.prefix}{doubt} It was read with decimal points; set decimal= to be sure.")
        return "."

    def extra(self, column: Hashable) -> pd.Series:
        """Return an attribute as numbers or dates if it holds nothing else, or else as text."""
        if self.frame[column].dtype.kind != "O":
            return self.frame[column]
        try:
            codes, distinct = self._without_errors(column, *factorize(self.frame[column]))
        except TypeError:  # lists, in Parquet
            return self.frame[column].map(str, na_action="ignore")
        text, complete = as_text(distinct), (codes >= 0).all()
        if complete and {label.casefold() for label in text} <= {"true", "false"}:
            return pd.Series(np.array([label[0] in "Tt" for label in text])[codes])
        if (dates := certain_dates(text, getattr(self, "dayfirst", None))) is not None:
            bad = np.isnat(dates) & ~np.isin(text, MISSING)
            if not bad.any():
                return pd.Series(np.append(dates, np.datetime64("NaT", "us"))[codes])
            self._warn_of_slips(column, codes, text, bad, "date")
            return _as_labels(codes, text)
        # Codes such as 007 are labels, and so is a region that is always NA.
        if any(map(_ZERO_PADDED.match, text)) or set(text) == {"NA"}:
            return _as_labels(codes, text)
        if (slips := _numbers.non_numbers(distinct, _MOST_SLIPS)) is None:
            return _as_labels(codes, text)
        if slips.any():
            self._warn_of_slips(column, codes, text, slips, "number")
            return _as_labels(codes, text)
        if complete and all(re.fullmatch(r"-?[0-9]{1,18}", label) for label in text):
            return pd.Series(text.astype(np.int64)[codes])
        return self._numeric_attribute(column, codes, distinct)

    def _without_errors(
        self, column: Hashable, codes: Ints, distinct: NDArray[Any]
    ) -> tuple[Ints, NDArray[Any]]:
        """Take the cells that show a spreadsheet's error for missing, with a warning."""
        faulty = np.fromiter(map(_numbers.is_error, distinct), bool, len(distinct))
        if not faulty.any():
            return codes, distinct
        rows = np.flatnonzero(np.append(faulty, False)[codes])
        warn(
            f"{self.place(int(rows[0]))}: {quote(distinct[codes[rows[0]]])} in column "
            f"{quote(column)} is a spreadsheet error, and was read as missing. Correct the cell."
            + f" ({len(rows)} rows are affected.)"
            * (len(rows) > 1)
        )
        renumbered = np.append(np.where(faulty, -1, np.cumsum(~faulty) - 1), -1)
        return renumbered[codes], distinct[~faulty]

    def _warn_of_slips(
        self, column: Hashable, codes: Ints, text: NDArray[Any], bad: Flags, noun: str
    ) -> None:
        """Name the one or two cells that keep a column from being numbers or dates."""
        counts = np.bincount(codes[codes >= 0], minlength=len(text))
        excess = counts[~bad & ~np.isin(text, MISSING)].sum() - counts[bad].sum()
        mistyped = all(re.search(r"\d", label) for label in text[bad])
        if bad.sum() > _MOST_SLIPS or excess < (0 if mistyped else 1):
            return
        for code in np.flatnonzero(bad):
            warn(
                f"{self.place(int((codes == code).argmax()))}: {quote(text[code])} in column "
                f"{quote(column)} is not a {noun}, so the whole column was read as text. Correct "
                "the cell, or leave it blank."
            )

    def _numeric_attribute(self, column: Hashable, codes: Ints, cells: NDArray[Any]) -> pd.Series:
        values, text = self._parsed(column, codes, cells), as_text(cells)
        by_label = np.full(len(text) + 1, np.nan)
        by_label[codes] = values
        decimals = pd.Series(by_label[:-1], text).dropna().loc[lambda s: s % 1 != 0]
        decimals = decimals[~decimals.index.duplicated()]
        if len(merged := decimals.index[decimals.duplicated(keep=False)]):
            warn(
                f"{self.prefix}In column {quote(column)}, {listing(merged)} were read as the same "
                "number. If they are labels, put an apostrophe before each cell of the column."
            )
        return pd.Series(values)


def _not_a_number(cell: Any, column: Hashable, mark: str) -> str:
    where = f"{quote(cell)} in column {quote(column)}"
    if _numbers.is_error(cell):
        return f"{where} is a spreadsheet error. Correct its formula, and save the file again."
    return (
        f"{where} is not a number with decimal {_MARKS[mark]}. Correct it, without a unit, or "
        "set decimal=."
    )


def _all_unguarded(labels: NDArray[np.object_]) -> NDArray[np.object_]:
    if "'" not in "".join(labels.tolist()):
        return labels
    return np.fromiter(map(unguarded, labels), object, len(labels))


def _as_labels(codes: Ints, text: NDArray[np.object_]) -> pd.Series:
    text = _all_unguarded(text)
    if all(label[:1] == "'" for label in text) and looks_typed(text):
        text = np.array([label[1:] for label in text], object)
    return pd.Series(np.array([*(label or np.nan for label in text), np.nan], object)[codes])
