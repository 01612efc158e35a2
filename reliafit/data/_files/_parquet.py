"""Reads a Parquet file, through pyarrow."""

import io

import pandas as pd

from reliafit.data._files._guards import Limits, library, readable
from reliafit.data._labels import narrow
from reliafit.data._table import Origin


def is_parquet(data: bytes) -> bool:
    """Whether the bytes are Parquet, and not text that starts with PAR1."""
    return data.startswith(b"PAR1") and (data.endswith(b"\0PAR1") or not data[:100].isascii())


def read_parquet(data: bytes, limits: Limits) -> tuple[pd.DataFrame, Origin, list[str]]:
    """Return a Parquet file's table, its origin, and notes."""
    parquet = library("pyarrow.parquet", "parquet", limits.name)
    with readable(limits.name, "Parquet file"):
        file = parquet.ParquetFile(io.BytesIO(data))
        limits.check_rows(file.metadata.num_rows)
        frame = file.read().to_pandas()
    frame = frame.reset_index(drop=not any(frame.index.names))
    frame = frame.rename(columns=lambda name: narrow(str(name)))
    return frame, Origin(limits.name, lambda row: row + 1, "row"), ["Parquet"]
