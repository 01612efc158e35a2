"""Reads JSON records: an array of objects, an object that wraps one, or JSON Lines."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from reliafit.data._files._guards import Limits
from reliafit.data._files._header import tidy
from reliafit.data._labels import listing, quote
from reliafit.data._table import Origin
from reliafit.exceptions import DataError

_START = re.compile(rb"(?:\xef\xbb\xbf)?(?:\s|//.*\n)*+(?:\[\s*[\[\]{]|\{\s*[\"}])")
_SPACE = re.compile(r"(?:\s|//.*)*+")  # with any comments between top-level values
_SURROGATE = re.compile("[\ud800-\udfff]")
_FORM = 'Write a record per row, as in [{"system": "A", "time": 4.5}].'
# Bytes of memory, once parsed.
_PER_BYTE, _PER_VALUE, _PER_CONTAINER, _PER_CELL = 6, 80, 200, 32


def is_json(data: bytes) -> bool:
    """Whether the text starts as JSON records do, and not as a header such as [Asset] does."""
    return _START.match(data) is not None


def check_json_size(size: int, limits: Limits, overhead: int = 0) -> None:
    """Refuse JSON text of `size` bytes that would be too large once parsed."""
    limits.check_unpacked(size * _PER_BYTE + overhead, "In memory, this JSON would take")


def _values(name: str, text: str) -> Iterator[Any]:
    """Yield each top-level value. Numbers stay as written, since they may be labels."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(record := dict(pairs)) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            raise DataError(f"{name}: A record has the key {quote(key)} twice. Rename one.")
        return record

    decoder = json.JSONDecoder(
        parse_float=str, parse_int=str, parse_constant=str, strict=False, object_pairs_hook=unique
    )
    at = 0
    while (space := _SPACE.match(text, at)) and space.end() < len(text):
        try:
            value, at = decoder.raw_decode(text, space.end())
        except json.JSONDecodeError as error:
            raise DataError(
                f"{name}, line {error.lineno}: this is not valid JSON at column {error.colno} "
                f"({error.msg}). Correct it, or export the file again."
            ) from error
        yield value


def _flattened(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _records(name: str, values: list[Any], sheet: str | None) -> tuple[list[Any], list[str]]:
    """Return the records among the top-level values, and a note on where they were."""
    if all(isinstance(value, list) for value in values):
        return [record for value in values for record in value], []
    if len(values) > 1:
        return values, []
    lists = {key: value for key, value in _flattened(values[0]) if isinstance(value, list)}
    arrays = {key: v for key, v in lists.items() if any(isinstance(item, dict) for item in v)}
    if not arrays:
        if lists:
            raise DataError(f"{name}: There are no records under {listing(lists)}. {_FORM}")
        return values, []
    if sheet not in arrays and (sheet is not None or len(arrays) > 1):
        raise DataError(f"{name}: There are records under {listing(arrays)}. Choose with sheet=.")
    key = next(iter(arrays)) if sheet is None else sheet
    return arrays[key], [f"the records under {quote(key)}"]


def _cell(value: Any) -> str:
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    # An export that cuts a text short may leave half of a surrogate pair.
    return text if text.isascii() else _SURROGATE.sub("\ufffd", text)


def _columns(records: list[Any], limits: Limits) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for row, record in enumerate(records):
        if not isinstance(record, dict):
            raise DataError(f"{limits.name}, record {row + 1}: this is not an object. {_FORM}")
        for key, value in _flattened(record):
            if key not in columns:
                check_json_size(0, limits, (len(columns) + 1) * len(records) * _PER_CELL)
                columns[key] = np.full(len(records), np.nan, object)
            if value is not None and value != "":
                columns[key][row] = _cell(value)
    return columns


def read_json(
    data: bytes, limits: Limits, sheet: str | None
) -> tuple[pd.DataFrame, Origin, list[str]]:
    """Return the records as cells of text, their origin, and notes."""
    name, n_containers = limits.name, data.count(b"{") + data.count(b"[")
    check_json_size(
        len(data), limits, data.count(b",") * _PER_VALUE + n_containers * _PER_CONTAINER
    )
    try:
        records, notes = _records(name, list(_values(name, data.decode())), sheet)
        limits.check_rows(len(records))
        columns = _columns(records, limits)
    except RecursionError:
        raise DataError(f"{name}: The JSON is nested too deeply. {_FORM}") from None
    frame = pd.DataFrame(dict(enumerate(columns.values())), dtype=object)
    frame, kept = tidy(frame, [_cell(key) for key in columns])
    return frame, Origin(name, lambda row: int(kept[row]) + 1, "record"), ["JSON", *notes]
