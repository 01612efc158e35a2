"""Writes the tables of an analysis to a workbook or to CSV files."""

import math
import os
import shutil
import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from reliafit._atomic import replacing
from reliafit.data._files import write_csv

TABLES = (
    "summary",
    "systems",
    "forecast",
    "forecast_by_time",
    "forecast_by_cause",
    "backtest",
    "pm_advice",
    "pm_costs",
    "models",
    "parameters",
)
_BOUNDS = ["expected", "lower", "upper"]


def tables(analysis: Any) -> dict[str, pd.DataFrame]:
    """Return every table, even if it is empty, so that no file of an earlier export stays stale."""
    outlook, advice, empty = analysis.outlook, analysis.advice, pd.DataFrame(columns=_BOUNDS)
    result, record = outlook and outlook.forecast, outlook and outlook.record
    totals = {
        name: getattr(result, field)
        for name, field in (("failures", "fleet"), ("cost", "cost"), ("downtime", "downtime"))
        if result and getattr(result, field) is not None
    }
    notes = [
        *(("Assumption", each) for each in analysis.assumptions),
        *(("Warning", each) for each in analysis.warnings),
    ]
    kinds = [asdict(each) for each in advice.kinds] if advice else []
    for row in kinds:
        row["near_best_from"], row["near_best_to"] = row.pop("near_best")
    found = [
        pd.DataFrame([*analysis.headline, *analysis.findings, *notes], columns=["topic", "text"]),
        analysis.systems,
        pd.DataFrame(totals, index=_BOUNDS).T.rename_axis("total"),
        result.curve if result else empty,
        result.causes if result else empty,
        record.table if record else empty,
        pd.DataFrame(kinds, columns=None if kinds else ["kind"]),
        advice.optimum.curve if advice else pd.DataFrame(columns=["cost_rate"]),
        analysis.comparison,
        analysis.parameters.rename_axis("parameter"),
    ]
    return {
        name: pd.DataFrame(table).reset_index(drop=table.index.name is None)
        for name, table in zip(TABLES, found, strict=True)
    }


def _write_cell(sheet: Any, row: int, column: int, value: Any) -> None:
    """Write by type, so that no label becomes a formula, a link or a number."""
    if isinstance(value, str):
        sheet.write_string(row, column, value)
    elif value is None or pd.isna(value):
        return
    elif isinstance(value, pd.Timestamp):
        if value.year < 1900:  # A workbook has no earlier dates.
            sheet.write_string(row, column, value.isoformat())
        else:
            sheet.write_datetime(row, column, value.to_pydatetime(warn=False))
    elif isinstance(value, bool | np.bool_):
        sheet.write_boolean(row, column, bool(value))
    elif math.isinf(value):
        sheet.write_string(row, column, str(value))
    else:
        sheet.write_number(row, column, value)


def _write_workbook(found: dict[str, pd.DataFrame], path: Path) -> None:
    import xlsxwriter  # Only an export needs it.

    options = {"in_memory": True, "default_date_format": "yyyy-mm-dd hh:mm"}
    with replacing(path) as file, xlsxwriter.Workbook(file, options) as book:
        bold, wrapped = book.add_format({"bold": True}), book.add_format({"text_wrap": True})
        for name, table in found.items():
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            for k, (heading, cells) in enumerate(table.items()):
                sheet.write_string(0, k, str(heading), bold)
                sheet.set_column(k, k, *((110, wrapped) if heading == "text" else (18,)))
                for row, value in enumerate(cells.astype(str) if heading == "system" else cells, 1):
                    _write_cell(sheet, row, k, value)


def _write_folder(found: dict[str, pd.DataFrame], folder: Path) -> None:
    """Write all the files beside the folder, and only then move them in."""
    targets = {name: folder / f"{name}.csv" for name in found}
    if (folder.exists() and not folder.is_dir()) or any(each.is_dir() for each in targets.values()):
        raise ValueError(
            f"{folder} cannot hold the CSV files. Give a folder, or a name that ends in .xlsx."
        )
    scratch = Path(
        tempfile.mkdtemp(prefix=".", dir=folder if folder.exists() else folder.resolve().parent)
    )
    try:
        (scratch / "new").mkdir()
        for name, table in found.items():
            write_csv(table, scratch / "new" / targets[name].name)
        if not folder.exists():
            (scratch / "new").rename(folder)
            return
        for target in targets.values():
            (scratch / "new" / target.name).replace(target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def export_tables(analysis: Any, path: str | os.PathLike[str]) -> None:
    """Write a workbook if the path ends in .xlsx, and otherwise a folder of CSV files."""
    path = Path(path)
    (_write_workbook if path.suffix.lower() == ".xlsx" else _write_folder)(tables(analysis), path)
