"""A user's table: finds its columns, converts them, and says where a bad cell is."""

from collections.abc import Callable, Hashable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from reliafit import _warnings
from reliafit._arrays import Flags, Floats, Ints
from reliafit.data._labels import encode, listing, lookalikes, quote
from reliafit.data._roles import Inherited, candidates
from reliafit.exceptions import DataError, DataWarning


class Origin(NamedTuple):
    """The file that a table came from, and the line on which each of its rows starts."""

    name: str
    line_of: Callable[[int], int]
    noun: str = "line"


def warn(message: str) -> None:
    """Issue a DataWarning."""
    _warnings.warn(message, DataWarning)


def as_pandas(data: Any) -> pd.DataFrame:
    """Return a pandas, polars or dict table as a pandas one, without needing pyarrow."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping):
        return pd.DataFrame(dict(data))
    if hasattr(data, "get_columns"):
        return pd.DataFrame({column.name: column.to_numpy() for column in data.get_columns()})
    raise TypeError(
        f"Expected a pandas or polars DataFrame, got {type(data).__name__}. Use read_histories "
        "for a file, Histories.from_times for lists, and collect() on a lazy frame."
    )


def _is_number(cell: Any) -> bool:
    try:
        float(cell)
    except (TypeError, ValueError):
        return False
    return True


class Table:
    """The columns of a table, each of which can be claimed for one role."""

    def __init__(self, data: Any, origin: Origin | None = None) -> None:
        self.frame = as_pandas(data)
        self.origin = origin
        self.prefix = f"{origin.name}: " if origin else ""
        self.unclaimed: list[Hashable] = list(self.frame.columns)
        self.system: Ints = np.zeros(len(self.frame), np.int64)
        self.ids: NDArray[Any] = np.zeros(1, np.int64)
        self.notes: list[str] = []
        self._roles: list[str] = []
        self._has_ids = False
        if not self.frame.columns.is_unique:
            repeated = self.frame.columns[self.frame.columns.duplicated()]
            self.refuse(f"Several columns are named {listing(repeated)}. Rename or drop them.")
        if not len(self.frame):
            self.refuse("The table has no rows. At least one is needed.")

    def refuse(self, message: str) -> NoReturn:
        """Raise an error about the whole table."""
        raise DataError(self.prefix + message)

    def place(self, row: int) -> str:
        """Describe a row by its file and line, or its index label, and by its system."""
        if self.origin:
            where = f"{self.origin.name}, {self.origin.noun} {self.origin.line_of(row)}"
        else:
            where = f"Row {quote(self.frame.index[row])}"
        return f"{where}, system {quote(self.ids[self.system[row]])}" if self._has_ids else where

    def reject(self, bad: Flags, problem: str | Callable[[int], str]) -> None:
        """Raise an error about the first flagged row, if there is one."""
        if bad.any():
            row, count = int(bad.argmax()), int(bad.sum())
            message = problem if isinstance(problem, str) else problem(row)
            others = f" ({count} rows are affected.)" if count > 1 else ""
            raise DataError(f"{self.place(row)}: {message}{others}")

    def candidates(self, role: str, name: Hashable) -> list[Hashable]:
        """Return the unclaimed columns that could play a role."""
        return [] if name is None else candidates(self.unclaimed, name, role)

    def claim(self, role: str, name: Hashable, *, required: bool = False) -> Hashable:
        """Return the column for a role. Only a role's default name, or None, may be absent."""
        if name is None and not required:
            return None
        found = self.candidates(role, name)
        if len(found) > 1:
            self.refuse(f"{listing(found)} could each be the {role} column. Choose with {role}=.")
        if found:
            self.unclaimed.remove(found[0])
            self._roles.append(f"{role} = {quote(found[0])}")
            return found[0]
        if required or not (name == role or isinstance(name, Inherited)):
            self.refuse(
                f"There is no column {quote(name)} to use for {role}; the columns are "
                f"{listing(self.frame.columns, 20)}. Rename one, or name it with {role}=."
            )
        return None

    def claim_all(self, names: Mapping[str, Hashable], required: str) -> dict[str, Hashable]:
        """Claim a column for each role, those that the user named before any is guessed."""
        order = sorted(names, key=lambda role: names[role] == role)
        return {role: self.claim(role, names[role], required=role == required) for role in order}

    def reading(self) -> tuple[str, ...]:
        """Say how the table was read."""
        source = Path(self.origin.name).name if self.origin else "table"
        return (f"{source}: {'; '.join([*self.notes, ', '.join(self._roles)])}",)

    def labels(self, cells: pd.Series, *, keep_integers: bool = False) -> tuple[Ints, NDArray[Any]]:
        """Return the codes and the labels for cells that hold ids, causes or kinds."""
        codes, labels = self._encode(cells, keep_integers)
        if alike := lookalikes(labels):
            warn(
                f"{self.prefix}In column {quote(cells.name)}, {listing(alike)} differ only in "
                "case, spacing or the encoding of a letter, and were kept apart. Make them agree."
            )
        return codes, labels

    def _encode(self, cells: pd.Series, keep_integers: bool) -> tuple[Ints, NDArray[Any]]:
        return encode(cells, keep_integers=keep_integers)

    def extra(self, column: Hashable) -> pd.Series:
        """Return a column that has no role."""
        return self.frame[column]

    def identify(self, column: Hashable) -> None:
        """Assign rows to systems. Without a column they all belong to system 0."""
        if column is None:
            return
        system, ids = self.labels(self.frame[column], keep_integers=True)
        self.reject(system < 0, f"the system id in column {quote(column)} is missing. Fill it in.")
        self.system, self.ids, self._has_ids = system, ids, True

    def numbers(self, column: Hashable) -> Floats:
        """Return a column as floats, with NaN where it is missing."""
        cells = self.frame[column]
        if cells.dtype.kind in "mMc":
            self.refuse(
                f"Column {quote(column)} holds {cells.dtype} values, not plain numbers. Convert "
                "it to numbers, as in (date - in_service) / pd.Timedelta(days=1)."
            )
        if cells.dtype.kind in "biuf":
            return cells.to_numpy(dtype=float, na_value=np.nan) + 0.0
        values = np.where(cells.isna(), np.nan, cells.to_numpy(dtype=object))
        try:
            return values.astype(float) + 0.0
        except (TypeError, ValueError):
            self.reject(
                ~np.fromiter(map(_is_number, values), bool),
                lambda row: (
                    f"{quote(values[row])} in column {quote(column)} is not a number. Write plain "
                    "numbers such as 1234.5: no dates, units, decimal commas or separators."
                ),
            )
            raise

    def finite(self, column: Hashable) -> Floats:
        """Return a column of numbers, none missing or infinite."""
        values, name = self.numbers(column), quote(column)
        self.reject(np.isnan(values), f"{name} is missing. Fill it in or remove the row.")
        self.reject(np.isinf(values), f"{name} is infinite. Correct it or remove the row.")
        return values

    def ages(self, column: Hashable) -> Floats:
        """Return a column of finite times that are not negative."""
        values = self.finite(column)
        self.reject(
            values < 0,
            lambda row: (
                f"{quote(column)} is negative ({values[row]:.15g}). Count time from when the "
                "system was new."
            ),
        )
        return values

    def split_extras(self) -> tuple[pd.DataFrame, tuple[str, ...]]:
        """Return the unclaimed columns that are constant per system, and the others' names."""
        constant, varying = {}, []
        for column in self.unclaimed:
            cells = self.extra(column)
            try:
                codes = pd.factorize(cells)[0]
            except TypeError:
                codes = pd.factorize(cells.astype(str))[0]
            # Blanks do not count: people often write an attribute on one row only.
            known = np.flatnonzero(codes >= 0)
            source = np.empty(len(self.ids), np.int64)
            source[self.system] = np.arange(len(cells))
            source[self.system[known]] = known
            if np.array_equal(codes[known], codes[source][self.system[known]]):
                constant[column] = cells.iloc[source].reset_index(drop=True)
            else:
                varying.append(str(column))
        return pd.DataFrame(constant, index=pd.RangeIndex(len(self.ids))), tuple(varying)
