"""Splits a comma-separated file into text cells, and refuses other formats."""

import codecs
import csv
import io
import os
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

from reliafit.data._labels import as_text, quote
from reliafit.data._table import Origin
from reliafit.exceptions import DataError

_SAVE_AS = "Save it as comma-separated UTF-8, or load it with pandas and use Histories.from_frame."
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SIGNATURES = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"PAR1": "a Parquet file",
    b"\x1f\x8b": "a gzip archive",
}
_LINE = re.compile(r".*\n|.+")
_SEPARATORS = {";": "semicolons", "\t": "tabs", "|": "pipes"}


def _decode(name: str, encoding: str | None) -> str:
    try:
        data = Path(name).read_bytes()
    except OSError as error:
        raise DataError(f"{name}: {error.strerror}. Give the path of a readable file.") from error
    for signature, description in _SIGNATURES.items():
        if data.startswith(signature):
            raise DataError(f"{name}: This is {description}, not a CSV file. {_SAVE_AS}")
    encoding = encoding or next((e for mark, e in _MARKS.items() if data.startswith(mark)), "utf-8")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = len(data[: error.start + 1].splitlines())
        raise DataError(
            f"{name}, line {line}: the text is not valid {encoding}. Save the file as UTF-8, or "
            "name its encoding, as in encoding='cp1252'."
        ) from error
    if "\0" in text:
        raise DataError(
            f"{name}: The file is binary, or UTF-16 without a byte-order mark. Save it as UTF-8, "
            "or name its encoding, as in encoding='utf-16-le'."
        )
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _records(name: str, text: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each record with its first line. This is slow, and serves the header and errors."""
    reader = csv.reader((line[0] for line in _LINE.finditer(text)), skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"{name}, line {line}: {error}. Check for an unclosed quote.") from error


def _header(name: str, text: str) -> tuple[int, list[str]]:
    """Return the line and the cells of the first record that is not blank."""
    for line, cells in _records(name, text):
        names = [cell.strip() for cell in cells]
        if not any(names):
            continue
        first = ",".join(names)
        if first.lower().startswith("sep="):
            raise DataError(f"{name}, line {line}: a 'sep=' line is not supported. Remove it.")
        for separator, plural in _SEPARATORS.items():
            if first.count(separator) >= len(names):
                raise DataError(f"{name}: The columns are separated by {plural}. {_SAVE_AS}")
        return line, names
    raise DataError(f"{name}: The file is empty. It needs a header and a row per event.")


def _malformed(name: str, text: str, header_line: int, header: list[str]) -> DataError:
    """Return the error for a file whose rows do not fit its header."""
    line = header_line
    for line, cells in _records(name, text):
        if line > header_line and len(cells) > len(header):
            return DataError(
                f"{name}, line {line}: there are {len(cells)} cells, but the header on line "
                f"{header_line}, {quote(','.join(header))}, has {len(header)}. Remove any title "
                "above the header, use decimal points, and quote text that holds a comma."
            )
    return DataError(f"{name}, line {line}: a quote is never closed. Close it or remove it.")


def read_cells(path: str | os.PathLike[str], encoding: str | None) -> tuple[pd.DataFrame, Origin]:
    """Return a file's cells as text (NaN where empty), without its blank rows and columns."""
    name = os.fspath(path)
    text = _decode(name, encoding)
    header_line, header = _header(name, text)
    body = text.split("\n", header_line - 1)[-1]
    try:
        # Read as a data row, the header fixes the width, and pandas cannot guess an index.
        frame = pd.read_csv(
            io.BytesIO(body.encode()),
            header=None,
            dtype=object,
            keep_default_na=False,
            na_values=[""],
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
        ).iloc[1:]
    except pd.errors.ParserError as error:
        raise _malformed(name, text, header_line, header) from error

    filled = frame.notna().to_numpy()
    n_filled = filled.sum(axis=1)
    # A line of nothing but tabs or other white space shows up as one cell.
    lone = np.flatnonzero((n_filled == 1) & filled[:, 0])
    n_filled[lone] = as_text(frame.iloc[lone, 0].to_numpy()) != ""
    rows = np.flatnonzero(n_filled)
    columns = [i for i, title in enumerate(header) if title or filled[:, i].any()]
    frame = frame.iloc[rows, columns].reset_index(drop=True)
    frame.columns = pd.Index([header[i] or f"column {i + 1}" for i in columns])

    def line_of(row: int) -> int:
        record = int(rows[row]) + 1
        if '"' not in body:
            return header_line + record
        return header_line - 1 + next(islice(_records(name, body), record, None))[0]

    return frame, Origin(name, line_of)
