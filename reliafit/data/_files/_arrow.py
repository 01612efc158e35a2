"""A quick way through large, regular delimited text, if pyarrow is installed."""

import numpy as np
import pandas as pd

LEAST_BYTES = 2**20


def parse_regular(
    data: bytes, start: int, width: int, floats: list[int], sep: str, mark: str
) -> pd.DataFrame | None:
    """Return the cells from byte `start`, with text as categories.

    Returns None for anything that needs judgement or an explanation: quotes, rows of another
    width, cells that start with a space, or a cell in a column of floats that is no plain number.
    """
    if len(data) - start < LEAST_BYTES or mark == sep or data.find(b'"', start) >= 0:
        return None
    try:
        import pyarrow as pa
        from pyarrow import compute, csv
    except ImportError:
        return None
    text = pa.dictionary(pa.int32(), pa.string())
    kinds = {str(i): pa.float64() if i in floats else text for i in range(width)}
    try:
        table = csv.read_csv(
            pa.py_buffer(data)[start:],
            csv.ReadOptions(column_names=list(kinds), use_threads=pa.cpu_count() > 1),
            csv.ParseOptions(delimiter=sep, quote_char=False, ignore_empty_lines=False),
            csv.ConvertOptions(
                column_types=kinds,
                null_values=[""],
                strings_can_be_null=True,
                decimal_point=mark,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    columns = {}
    for i, column in enumerate(table.columns):
        if column.type == text:
            cells = column.combine_chunks()
            if compute.any(compute.starts_with(cells.dictionary, " ")).as_py():
                return None
            indices = cells.indices.fill_null(-1) if cells.null_count else cells.indices
            codes = indices.to_numpy()
            labels = pd.Index(cells.dictionary.to_numpy(zero_copy_only=False), dtype=object)
            columns[i] = pd.Categorical.from_codes(codes, labels, validate=False)
        else:
            columns[i] = column.to_numpy()
            if np.count_nonzero(~np.isfinite(columns[i])) != column.null_count:
                return None
    return pd.DataFrame(columns, copy=False)
