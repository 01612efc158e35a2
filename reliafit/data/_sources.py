"""Opens the files of a log, its register, its PM and its sensors, and reads them together."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from reliafit._arrays import Ints
from reliafit._warnings import collecting, warn
from reliafit.data._files import open_table, sheet_names
from reliafit.data._frames import INDEX, with_index_column
from reliafit.data._histories import Histories
from reliafit.data._labels import listing
from reliafit.data._log import header_names
from reliafit.data._long import LogParser
from reliafit.data._options import LogOptions
from reliafit.data._problems import FILE_OPTIONS, TABLE_OPTIONS, Options, reading_error, scoped
from reliafit.data._register import inherited_key
from reliafit.data._table import Table

_TABLES = {"system_options": "systems", "pm_options": "pm_log", "sensor_options": "sensors"}


class Sources:
    """A log's files. With `reuse`, each is opened once, however many options are tried on it.

    `skipped` holds, by table, the positions of rows to pass over. `tables` holds the last
    tables as they were opened, and `parser` the last reading.
    """

    def __init__(self, path: str | os.PathLike[str], *, reuse: bool = True) -> None:
        self.path, self._reuse = os.fspath(path), reuse
        self.skipped: dict[str | None, Ints] = {}
        self.tables: dict[str | None, Table] = {}
        self.parser: LogParser | None = None
        self._opened: dict[str, tuple[Table, Any]] = {}

    def read(self, options: Options) -> Histories:
        """Return the histories for the options of `read_histories`."""
        options = dict(options)
        own = {scope: _checked(scope, options.pop(scope, None)) for scope in _TABLES}
        files = {s: self._locate(options.pop(name, None), s, own[s]) for s, name in _TABLES.items()}
        fill = options.pop("fill", None)
        of_file = {name: options.pop(name) for name in FILE_OPTIONS if name in options}
        on = own["system_options"].get("on", "system")
        if files["system_options"] is not None:
            files["system_options"], on = with_index_column(files["system_options"], on)
            own["system_options"] |= {"on": on} if on != "system" else {}
        settings = LogOptions.of(options | {s: own[s] for s in ("system_options", "pm_options")})
        key = settings.columns.get("system", "system")

        table = self.open(self.path, None, of_file, header_names(settings.columns))
        register = pm = None
        if (source := files["system_options"]) is not None:
            names = header_names({"system": key if on == "system" else on}, ("system",))
            register = self.open(source, "system_options", own["system_options"], names)
        if (source := files["pm_options"]) is not None:
            names = header_names({"system": inherited_key(key)} | own["pm_options"])
            pm = self.open(source, "pm_options", own["pm_options"], names)
        self.parser = LogParser(table, settings, register, pm)
        histories = Histories(**self.parser.parse())
        if (source := files["sensor_options"]) is None:
            return histories
        inherited: Any = {"system": inherited_key(self.parser.log.found["system"]), "fill": fill}
        inherited["dayfirst"] = settings.dayfirst
        return histories.with_covariates(source, **inherited | own["sensor_options"])

    def _locate(self, source: Any, scope: str, options: dict[str, Any]) -> Any:
        """Return a table's file. A sheet that is named alone is one of the log's own workbook."""
        if source is None:
            if options and "sheet" not in options:
                raise ValueError(
                    f"{scope}= says how to read {_TABLES[scope]}=, which is not given."
                )
            return self.path if options else None
        if isinstance(source, str) and not Path(source).exists():
            sheets = sheet_names(self.path)
            if source in sheets:
                options["sheet"] = source
                return self.path
            if sheets:
                raise reading_error(
                    f"{self.path}: {_TABLES[scope]}= is {source!r}, which is neither a file nor "
                    f"one of the sheets {listing(sheets)}.",
                    None,
                )
        return source

    def open(self, source: Any, scope: str | None, options: Options, names: Options) -> Table:
        """Return a table that has not been read yet."""
        of_file = {name: options[name] for name in FILE_OPTIONS if name in options}
        key = repr(
            (source if isinstance(source, str | os.PathLike) else id(source), of_file, names)
        )
        if key not in self._opened:
            with _about(scope, source), collecting() as raised:
                self._opened[key] = open_table(_unindexed(source), names, **of_file), raised
        table, raised = self._opened[key] if self._reuse else self._opened.pop(key)
        for category, message in raised:
            warn(scoped(message, scope), category)
        self.tables[scope] = table
        table = table.copy()
        table.scope = scope
        if scope is not None and table.origin is None:
            table.prefix = f"{_TABLES[scope]}: "
        if scope in self.skipped:
            table.leave_out(np.isin(table.positions, self.skipped[scope]), "with a problem")
        return table


def _unindexed(source: Any) -> Any:
    """Return a frame with the named levels of its index as columns, since they may be its ids."""
    if not isinstance(source, pd.DataFrame):
        return source
    levels = [name for name in source.index.names if name is not None and name not in source]
    return source.reset_index(levels) if levels and INDEX not in source else source


def _checked(scope: str, options: Any) -> dict[str, Any]:
    if options is not None and not isinstance(options, Mapping):
        raise ValueError(f"{scope}= is {options!r}; give a dict of options.")
    if unknown := [name for name in options or () if name not in TABLE_OPTIONS[scope]]:
        raise ValueError(
            f"{scope}= has no option {listing(unknown)}; it takes "
            f"{listing(TABLE_OPTIONS[scope], 30)}. Give an option for the whole log, such as "
            "in_service=, on its own."
        )
    return dict(options or {})


@contextmanager
def _about(scope: str | None, source: Any) -> Iterator[None]:
    """Write the options in an error about another table as `read_histories` takes them."""
    try:
        yield
    except ValueError as error:
        if scope is None:
            raise
        prefix = "" if isinstance(source, str | os.PathLike) else f"{_TABLES[scope]}: "
        raise reading_error(prefix + str(error), scope) from error
