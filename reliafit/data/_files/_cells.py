"""A file's table, whose text gets its meaning as the columns are claimed."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from reliafit._arrays import Floats, Ints
from reliafit.data import _numbers
from reliafit.data._files._writing import looks_typed, unguarded
from reliafit.data._labels import as_text, encode, listing, quote
from reliafit.data._table import Origin, Table, warn

_ZERO_PADDED = re.compile(r"0\d")
_MARKS = {".": "points", ",": "commas"}
_SAMPLED = 1000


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
        codes, distinct = _factorize(self.frame[column])
        mark = self._decimal_mark(column, distinct)
        values, bad = _numbers.parse_numbers(distinct, mark)
        self.reject(
            np.append(bad, False)[codes],
            lambda row: (
                f"{quote(distinct[codes[row]])} in column {quote(column)} is not a number with "
                f"decimal {_MARKS[mark]}. Correct it, without a unit, or set decimal=."
            ),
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
        """Return an attribute as numbers if it holds nothing else, and otherwise as text."""
        if self.frame[column].dtype.kind != "O":
            return self.frame[column]
        try:
            codes, distinct = _factorize(self.frame[column])
        except TypeError:  # lists, in Parquet
            return self.frame[column].map(str, na_action="ignore")
        text, complete = as_text(distinct), (codes >= 0).all()
        if complete and {label.casefold() for label in text} <= {"true", "false"}:
            return pd.Series(np.array([label[0] in "Tt" for label in text])[codes])
        # Codes such as 007 are labels, and so is a region that is always NA.
        labelled = any(map(_ZERO_PADDED.match, text)) or set(text) == {"NA"}
        if labelled or not _numbers.all_numbers(distinct):
            text = _all_unguarded(text)
            if all(label[:1] == "'" for label in text) and looks_typed(text):
                text = np.array([label[1:] for label in text], object)
            return pd.Series(
                np.array([*(label or np.nan for label in text), np.nan], object)[codes]
            )
        if complete and all(re.fullmatch(r"-?[0-9]{1,18}", label) for label in text):
            return pd.Series(text.astype(np.int64)[codes])
        return self._numeric_attribute(column, codes, text)

    def _numeric_attribute(self, column: Hashable, codes: Ints, text: NDArray[Any]) -> pd.Series:
        values = self.numbers(column)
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


def _all_unguarded(labels: NDArray[np.object_]) -> NDArray[np.object_]:
    if "'" not in "".join(labels.tolist()):
        return labels
    return np.fromiter(map(unguarded, labels), object, len(labels))


def _factorize(cells: pd.Series) -> tuple[Ints, NDArray[np.object_]]:
    codes, distinct = pd.factorize(cells)
    return codes, np.asarray(distinct, dtype=object)
