"""Reads a failure log, and the tables that go with it, from files."""

import os
from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from reliafit.data._covariates import Fill
from reliafit.data._files import FILE_OPTIONS, open_table
from reliafit.data._frames import aligned, open_systems
from reliafit.data._histories import Histories
from reliafit.data._labels import listing
from reliafit.data._long import COLUMNS, parse_long
from reliafit.data._roles import Inherited


def read_histories(
    path: str | os.PathLike[str],
    *,
    systems: Any = None,
    sensors: Any = None,
    fill: Fill = None,
    system_options: Mapping[str, Any] | None = None,
    sensor_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> Histories:
    """Read a failure log with a row per event from CSV, TSV, Excel, OpenDocument or Parquet.

    The format, the header and the meaning of the columns are found from the content, and
    ``h.reading`` says what was found. What could be read in two ways is an error that names the
    option which settles it. Ids, causes and PM kinds are text, so ``007`` and ``7`` stay distinct.

    Parameters
    ----------
    path : str or path-like
        A local file.
    systems : path or DataFrame, optional
        A row per system. Its columns become `attributes`, and it may hold the in-service dates.
    sensors : path or DataFrame, optional
        Time-dependent covariates, as in `Histories.with_covariates`.
    fill : "first", float or dict, optional
        As in `Histories.with_covariates`.
    system_options, sensor_options : dict, optional
        Options for these two tables, as in `Histories.align` and `Histories.with_covariates`.
    **options
        Those of `Histories.from_frame`, and these for the file:

        - ``encoding``, ``sep``, ``decimal``: such as ``"cp1251"``, ``";"`` and ``","``.
        - ``header_row``: the line that names the columns, counted from 1.
        - ``sheet``: the name of a workbook's sheet.
        - ``max_rows`` (50,000,000), ``max_bytes`` (4 GiB), ``max_unpacked`` (1 GiB): limits on
          the file's rows, its size, and a workbook's unpacked size.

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
    file_options = {name: options.pop(name) for name in FILE_OPTIONS if name in options}
    columns: dict[str, Hashable] = {role: options.get(role, role) for role in COLUMNS}
    table = open_table(os.fspath(path), columns, **file_options)
    units, ids = None, options.get("system")
    ids = Inherited(ids) if isinstance(ids, str) else "system"
    if systems is not None:
        units = open_systems(systems, **{"on": ids, **(system_options or {})})
    histories = Histories(**parse_long(table, systems=units, **options))
    if units is not None:
        own, added = histories.attributes, aligned(units, histories.ids, warn_of_others=True)
        if shared := [column for column in added if column in own]:
            units.refuse(f"The log has the columns {listing(shared)} too. Keep each in one table.")
        histories = histories.replace(
            attributes=pd.concat([own, added], axis=1).reset_index(drop=True),
            reading=(*histories.reading, *units.reading()),
        )
    if sensors is not None:
        settings: Any = {"system": ids, "fill": fill, "dayfirst": options.get("dayfirst")}
        histories = histories.with_covariates(sensors, **settings | dict(sensor_options or {}))
    return histories
