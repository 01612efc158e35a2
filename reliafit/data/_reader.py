"""Reads a failure log, and the tables that go with it, from files."""

import os
from collections.abc import Mapping
from typing import Any

from reliafit.data._covariates import Fill
from reliafit.data._histories import Histories
from reliafit.data._sources import Sources


def read_histories(
    path: str | os.PathLike[str],
    *,
    systems: Any = None,
    sensors: Any = None,
    fill: Fill = None,
    system_options: Mapping[str, Any] | None = None,
    sensor_options: Mapping[str, Any] | None = None,
    pm_log: Any = None,
    pm_options: Mapping[str, Any] | None = None,
    **options: Any,
) -> Histories:
    """Read a failure log from CSV (also compressed), JSON, Excel, OpenDocument or Parquet.

    The format, the header and the meaning of the columns are found from the content.
    ``h.reading`` says what was found, and counts the rows that were left out or merged. What could
    be read in two ways is an error that names the option which settles it. Ids, causes and PM
    kinds are text, so ``007`` and ``7`` stay distinct.

    Parameters
    ----------
    path : str or path-like
        A local file, with a row per event or with start/stop rows.
    systems : path, sheet name or DataFrame, optional
        The register, with a row per system. Its columns become `attributes`, and it may hold the
        dates of entering and leaving service. With ``since`` or ``until``, its systems that never
        failed are kept too.
    sensors : path, sheet name or DataFrame, optional
        Time-dependent covariates, as in `Histories.with_covariates`.
    fill : "first", float or dict, optional
        As in `Histories.with_covariates`.
    system_options, sensor_options : dict, optional
        Options for these two tables, as in `Histories.align` and `Histories.with_covariates`.
    pm_log : path, sheet name or DataFrame, optional
        A row per preventive maintenance (PM). A row at the instant of one of that system's
        failures is its repair, and is left out.
    pm_options : dict, optional
        Options for that table: those for a file, and ``system``, ``time``, ``kind``, ``cost``,
        ``event``, ``event_map``, ``where``, ``gaps`` and ``dayfirst``.
    **options
        Those of `Histories.from_frame`, and these:

        - ``start``, ``stop``: the columns of start/stop rows, as in `Histories.from_intervals`.
          ``time_covariates`` lists their time-dependent covariates.
        - ``encoding``, ``sep``, ``decimal``: such as ``"cp1251"``, ``";"`` and ``","``.
        - ``header_row``: the line that names the columns, counted from 1.
        - ``sheet``: the name of a workbook's sheet, a zip's member or a JSON object's key.
        - ``max_rows`` (50,000,000), ``max_bytes`` (4 GiB), ``max_unpacked`` (1 GiB): limits on
          the file's rows, its size, and its unpacked size.

    Returns
    -------
    Histories
        The systems, in natural order of their ids.

    Raises
    ------
    DataError
        If the file cannot be read or a row is invalid. The message names the file, and the
        line and system where they are known.

    See Also
    --------
    Histories.from_frame : Reads a table that is already in memory.
    analyze : Reads a file, and assumes what it leaves open.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import pandas as pd
    >>> from reliafit import read_histories
    >>> log = pd.DataFrame({"Unit ID": "A", "Hours": [120, 400], "Status": ["failed", "censored"]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     log.to_csv(path := pathlib.Path(folder, "log.csv"), index=False)
    ...     read_histories(path)
    Histories(1 system, 1 failure, ages 0 to 400)
    """
    tables = {"systems": systems, "sensors": sensors, "pm_log": pm_log, "fill": fill}
    tables |= {"system_options": system_options, "sensor_options": sensor_options}
    return Sources(path, reuse=False).read(options | tables | {"pm_options": pm_options})
