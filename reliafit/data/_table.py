"""A user's table: finds its columns, converts them, and says where a bad cell is."""

import copy
import re
from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from reliafit import _warnings
from reliafit._arrays import Flags, Floats, Ints
from reliafit.data._labels import encode, listing, lookalikes, quote
from reliafit.data._problems import OPEN, Options, counted, reading_error, scoped
from reliafit.data._roles import Inherited, candidates
from reliafit.exceptions import DataWarning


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
    """The columns of a table, each of which can be claimed for one role.

    `scope` names the option that holds this table's own options, if it is not the log.
    """

    def __init__(self, data: Any, origin: Origin | None = None) -> None:
        self.frame = as_pandas(data)
        self.origin = origin
        self.prefix = f"{origin.name}: " if origin else ""
        self.scope: str | None = None
        self.dayfirst: bool | None = None
        self.unclaimed: list[Hashable] = list(self.frame.columns)
        self.system: Ints = np.zeros(len(self.frame), np.int64)
        self.ids: NDArray[Any] = np.zeros(1, np.int64)
        self.has_ids = False
        self.thinned = False  # whether a filter took some, but not all, of a system's rows
        self.notes: list[str] = []
        self.roles: list[tuple[str, Hashable]] = []
        self.left_out: Counter[tuple[str, str]] = Counter()
        self._positions: Ints | None = None
        if not self.frame.columns.is_unique:
            repeated = self.frame.columns[self.frame.columns.duplicated()]
            self.refuse(f"Several columns are named {listing(repeated)}. Rename or drop them.")
        if not len(self.frame):
            self.refuse("The table has no rows. At least one is needed.")

    def copy(self) -> Self:
        """Return a table that can be read without changing this one."""
        twin = copy.copy(self)
        for name in ("unclaimed", "notes", "roles", "left_out"):
            setattr(twin, name, getattr(self, name).copy())
        return twin

    @property
    def positions(self) -> Ints:
        """The position of each row in the table as it was given."""
        return np.arange(len(self.frame)) if self._positions is None else self._positions

    def leave_out(self, rows: Flags, reason: str | None) -> None:
        """Remove rows, and count them under a reason."""
        if rows.any():
            self.count("row", reason, int(rows.sum()))
            self._positions = self.positions[~rows]
            self.frame, self.system = self.frame[~rows], self.system[~rows]

    def count(self, noun: str, reason: str | None, number: int) -> None:
        """Record that some rows or systems are not in the result, and why."""
        if number and reason:
            self.left_out[noun, reason] += number

    def refuse(self, message: str, remedy: Options | None = None) -> NoReturn:
        """Raise an error about the whole table."""
        raise reading_error(self.prefix + message, self.scope, None, remedy)

    def warn(self, message: str, row: int | None = None) -> None:
        """Warn about the table, or about one of its rows."""
        warn(scoped((self.prefix if row is None else f"{self.place(row)}: ") + message, self.scope))

    def place(self, row: int) -> str:
        """Describe a row by its file and line, or its index label, and by its system."""
        if self.origin:
            line = self.origin.line_of(int(self.positions[row]))
            where = f"{self.origin.name}, {self.origin.noun} {line}"
        else:
            where = f"{self.prefix}Row {quote(self.frame.index[row])}"
        named = self.has_ids and self.system[row] >= 0
        return f"{where}, system {quote(self.ids[self.system[row]])}" if named else where

    def reject(
        self, bad: Flags, problem: str | Callable[[int], str], remedy: Options | None = None
    ) -> None:
        """Raise an error about the first flagged row, if there is one."""
        if bad.any():
            row, count = int(bad.argmax()), int(bad.sum())
            message = problem if isinstance(problem, str) else problem(row)
            others = f" ({count:,} rows are affected.)" if count > 1 else ""
            message = f"{self.place(row)}: {message}{others}"
            raise reading_error(message, self.scope, self.positions[bad], remedy)

    def candidates(self, role: str, name: Hashable) -> list[Hashable]:
        """Return the unclaimed columns that could play a role, by their names."""
        return [] if name is None else candidates(self.unclaimed, name, role)

    def assign(self, role: str, column: Hashable) -> Hashable:
        """Give a column a role."""
        if column in self.unclaimed:
            self.unclaimed.remove(column)
        self.roles.append((role, column))
        return column

    def claim(self, role: str, name: Hashable, *, required: bool = False) -> Hashable:
        """Return the column for a role. Only a role's default name, or None, may be absent."""
        if name is None and not required:
            return None
        guessed = name == role or isinstance(name, Inherited)
        found = self.candidates(role, name)
        if not (found or guessed):  # a named column may have two roles
            found = candidates(list(self.frame.columns), name, role)
        if len(found) > 1:
            self.refuse(
                f"{listing(found)} could each be the {role} column. Choose with {role}=.",
                {role: found[0]},
            )
        if found:
            return self.assign(role, found[0])
        if required or not guessed:
            self.refuse(
                f"There is no column {quote(name)} to use for {role}; the columns are "
                f"{listing(self.frame.columns, 30)}. Rename one, or name it with {role}=.",
                {role: role if not guessed and role != "on" else OPEN},
            )
        return None

    def claim_all(self, names: Mapping[str, Hashable], required: str) -> dict[str, Hashable]:
        """Claim a column for each role, those that the user named before any is guessed."""
        order = sorted(names, key=lambda role: names[role] == role)
        return {role: self.claim(role, names[role], required=role == required) for role in order}

    def reading(self) -> tuple[str, ...]:
        """Say how the table was read, and what was left out of it."""
        source = Path(self.origin.name).name if self.origin else "table"
        columns: dict[str, list[str]] = {}
        for role, column in self.roles:
            columns.setdefault(role, []).append(quote(column))
        roles = ", ".join(f"{role} = {' with '.join(names)}" for role, names in columns.items())
        counts = (f"{counted(n, noun)} {why}" for (noun, why), n in self.left_out.items())
        lines = "; ".join([*self.notes, roles]), "; ".join(counts)
        return tuple(f"{source}: {line}" for line in lines if line)

    def labels(self, cells: pd.Series, *, keep_integers: bool = False) -> tuple[Ints, NDArray[Any]]:
        """Return the codes and the labels for cells that hold ids, causes or kinds."""
        codes, labels = self._encode(cells, keep_integers)
        if alike := lookalikes(labels):
            self.warn(
                f"In column {quote(cells.name)}, {listing(alike)} differ only in "
                "case, spacing or the encoding of a letter, and were kept apart. Make them agree."
            )
        return codes, labels

    def _encode(self, cells: pd.Series, keep_integers: bool) -> tuple[Ints, NDArray[Any]]:
        return encode(cells, keep_integers=keep_integers)

    def extra(self, column: Hashable) -> pd.Series:
        """Return a column that has no role."""
        return self.frame[column]

    def keys(self, key: Any) -> tuple[Ints, NDArray[Any]]:
        """Return each row's system, or -1, and the ids, for one column or a list of them."""
        if not isinstance(key, list):
            column: Hashable = key
            return self.labels(self.frame[column], keep_integers=True)
        columns: list[Hashable] = key
        parts = [self.labels(self.frame[part]) for part in columns]
        codes = np.column_stack([codes for codes, _ in parts])
        complete = (codes >= 0).all(axis=1)
        distinct, rows = np.unique(codes[complete], axis=0, return_inverse=True)
        # The escapes keep "a/b" with "c" apart from "a" with "b/c".
        texts = [
            np.array([re.sub(r"([/\\])", r"\\\1", label) for label in labels], object)[chosen]
            for (_, labels), chosen in zip(parts, distinct.T, strict=True)
        ]
        rank, ids = encode(pd.Series(list(map("/".join, zip(*texts, strict=True))), dtype=object))
        system = np.full(len(codes), -1)
        system[complete] = rank[rows.ravel()]
        return system, ids

    def identify(self, key: Any, *, check: bool = True) -> None:
        """Assign rows to systems. Without a key they all belong to system 0."""
        if key is not None:
            (self.system, self.ids), self.has_ids = self.keys(key), True
        if check:
            self.check_ids(key)

    def check_ids(self, key: Any) -> None:
        """Refuse rows that name no system."""
        columns = listing(key if isinstance(key, list) else [key])
        self.reject(self.system < 0, f"the system id in column {columns} is missing. Fill it in.")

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
