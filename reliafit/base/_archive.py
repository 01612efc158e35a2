"""A zip file of JSON and raw arrays: values in, the same values out, and never any code.

docs/saving.md describes the format. A value that JSON lacks is an object with a ``type``.
"""

import json
import math
import os
import zipfile
import zlib
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from reliafit._atomic import replacing
from reliafit.base._printing import safe_to_print
from reliafit.baselines import Baseline
from reliafit.baselines.registry import from_data, to_data
from reliafit.data import Calendar, CovariatePaths, Events, Histories
from reliafit.effects import ARA, ARI, QuasiRenewal
from reliafit.exceptions import DataError
from reliafit.terms import ChangePoint, Season, SinceFailure, SincePM

FORMAT, VERSION = "reliafit-model", 3
MAX_BYTES = 2**32
_MANIFEST = "model.json"
_SETTINGS = {
    cls.__name__: cls
    for cls in (ARA, ARI, QuasiRenewal, SinceFailure, SincePM, Season, ChangePoint)
}
_BIT_GENERATORS = ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")
_OF_HISTORIES = (
    "end",
    "entry",
    "failure_stopped",
    "ids",
    "causes",
    "pm_kinds",
    "attributes",
    "ignored_columns",
    "calendar",
    "reading",
    "retired",
    "age_known",
    "unstated",
    "dayfirst",
    "unobserved",
    "downtime",
    "periods",
    "resolution",
    "is_spread",
)


class _Encoder:
    def __init__(self) -> None:
        self.buffers: list[bytes] = []

    def __call__(self, value: Any) -> Any:
        value = value.item() if isinstance(value, np.bool_ | np.number | np.str_) else value
        if value is None or isinstance(value, bool | int | str):
            return value
        if isinstance(value, float) and math.isfinite(value):
            return value
        if isinstance(value, list):
            return [self(item) for item in value]
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufMm":
            self.buffers.append(value.astype(value.dtype.newbyteorder("<")).tobytes())
            layout = {"dtype": value.dtype.newbyteorder("<").str, "shape": list(value.shape)}
            return {"type": "array", "file": f"arrays/{len(self.buffers) - 1}", **layout}
        kind, parts = _pandas_parts(value) or _parts(value)
        return {"type": kind} | {name: self(part) for name, part in parts.items()}


def _column(values: pd.Series | pd.Index) -> dict[str, Any]:
    plain = isinstance(values.dtype, np.dtype) and values.dtype.kind in "biufMm"
    data = (
        values.to_numpy() if plain else [None if v is pd.NA or v is pd.NaT else v for v in values]
    )
    return {"values": data, "dtype": str(values.dtype), "name": values.name}


def _pandas_parts(value: Any) -> tuple[str, dict[str, Any]] | None:
    if isinstance(value, pd.MultiIndex):
        return "multi_index", {"levels": [value.get_level_values(i) for i in range(value.nlevels)]}
    if isinstance(value, pd.Index):
        return "index", _column(value)
    if isinstance(value, pd.Series):
        return "series", _column(value) | {"index": value.index}
    if isinstance(value, pd.DataFrame):
        data = [_column(value.iloc[:, i]) for i in range(value.shape[1])]
        return "frame", {"data": data, "index": value.index, "columns": value.columns}
    if isinstance(value, pd.Timestamp | pd.Timedelta):
        return type(value).__name__.lower(), {"text": str(value)}
    return None


def _parts(value: Any) -> tuple[str, dict[str, Any]]:
    if isinstance(value, float):
        return "float", {"text": repr(value)}
    if isinstance(value, Mapping):
        return "dict", {"keys": list(value), "values": list(value.values())}
    if isinstance(value, Calendar):
        return "calendar", value._asdict()
    if isinstance(value, tuple | np.ndarray):
        return "tuple" if isinstance(value, tuple) else "labels", {"items": list(value)}
    if isinstance(value, Histories):
        parts = {"events": value.events._asdict(), "paths": value.paths._asdict()}
        return "histories", parts | {name: getattr(value, name) for name in _OF_HISTORIES}
    if type(value) in _SETTINGS.values():
        return type(value).__name__, {f.name: getattr(value, f.name) for f in fields(value)}
    if isinstance(value, Baseline):
        return "baseline", to_data(value)
    if isinstance(value, np.random.Generator):
        return "generator", {"state": value.bit_generator.state}
    if isinstance(value, np.random.RandomState):
        return "random_state", {"state": value.get_state(legacy=False)}
    distribution = getattr(value, "dist", None)
    name = getattr(distribution, "name", "")
    if isinstance(distribution, stats.rv_continuous) and type(getattr(stats, name, None)) is type(
        distribution
    ):
        return "distribution", {"name": name, "args": list(value.args), "keywords": value.kwds}
    raise ValueError(
        f"A value of type {type(value).__name__} cannot be saved, since the file holds no code. "
        "Use numbers, text, tables, reliafit's effects, or scipy's own distributions."
    )


def _series(values: Any, dtype: str, name: Any, index: Any = None) -> pd.Series:
    series = pd.Series(
        values, index=index, name=name, dtype=object if isinstance(values, list) else None
    )
    # Text is held as "str" from pandas 3 on, and as "object" before.
    return safe_to_print(
        series.infer_objects()
        if dtype == "str"
        else series.astype(pd.api.types.pandas_dtype(dtype))
    )


def _frame(data: list[Any], index: pd.Index, columns: pd.Index) -> pd.DataFrame:
    table = pd.DataFrame(
        {i: _series(**column) for i, column in enumerate(data)}, index=range(len(index))
    )
    table = table.set_axis(index).set_axis(columns, axis=1)
    return safe_to_print(table, *columns.intersection(["system"]))


def _bits(state: dict[str, Any]) -> Any:
    bits = getattr(np.random, _BIT_GENERATORS[_BIT_GENERATORS.index(state["bit_generator"])])()
    bits.state = state
    return bits


def _random_state(state: dict[str, Any]) -> np.random.RandomState:
    restored = np.random.RandomState(_bits(state))
    restored.set_state(state)
    return restored


def _distribution(name: str, args: list[float], keywords: dict[str, float]) -> Any:
    distribution = getattr(stats, name)
    if not isinstance(distribution, stats.rv_continuous):
        raise TypeError(f"{name} is no distribution")
    return distribution(*args, **keywords)


def _index(values: Any, dtype: str, name: Any) -> pd.Index:
    series = _series(values, dtype, name)
    return pd.Index(series, dtype=series.dtype)


_BUILDERS: dict[str, Callable[..., Any]] = {
    "float": lambda text: float(text),
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "tuple": lambda items: tuple(items),
    "labels": lambda items: np.array(items, dtype=object),
    "index": _index,
    "multi_index": lambda levels: pd.MultiIndex.from_arrays(levels),
    "series": _series,
    "frame": _frame,
    "timestamp": lambda text: pd.Timestamp(text),
    "timedelta": lambda text: pd.Timedelta(text),
    "calendar": Calendar,
    "histories": lambda events, paths, **rest: Histories(
        Events(**events), paths=CovariatePaths(**paths), **rest
    ),
    "generator": lambda state: np.random.Generator(_bits(state)),
    "random_state": _random_state,
    "distribution": _distribution,
    "baseline": lambda **data: from_data(data),
    **_SETTINGS,
}


def _decode(node: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(node, list):
        return [_decode(item, archive) for item in node]
    if not isinstance(node, dict):
        return node
    if node["type"] == "array":
        return (
            np.frombuffer(archive.read(node["file"]), node["dtype"]).reshape(node["shape"]).copy()
        )
    parts = {name: _decode(part, archive) for name, part in node.items() if name != "type"}
    return _BUILDERS[node["type"]](**parts)


def write_archive(path: str | os.PathLike[str], contents: Mapping[str, Any]) -> None:
    """Write a whole new file, and only then put it in the place of any old one."""
    encode = _Encoder()
    manifest = {"format": FORMAT, "version": VERSION} | {k: encode(v) for k, v in contents.items()}
    with (
        replacing(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr(_MANIFEST, json.dumps(manifest, allow_nan=False, indent=1))
        for i, buffer in enumerate(encode.buffers):
            archive.writestr(f"arrays/{i}", buffer)


# All that a damaged or foreign file can raise on the way.
MALFORMED = (
    zipfile.BadZipFile, zlib.error, EOFError, LookupError, TypeError, ValueError, AttributeError,
    RuntimeError, OSError,
)  # fmt: skip


def damaged(path: object, error: Exception) -> DataError:
    """Return the error for a file that is not what `save` wrote."""
    return DataError(
        f"{path} is not a whole reliafit model: it is cut short, damaged or of another kind "
        f"({type(error).__name__}: {error}). Restore it from a copy, or fit and save again."
    )


def read_archive(path: str | os.PathLike[str], max_bytes: int) -> dict[str, Any]:
    """Return the contents that `write_archive` was given."""
    with Path(path).open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                if (size := sum(member.file_size for member in archive.infolist())) > max_bytes:
                    raise DataError(
                        f"{path} unpacks to {size:,} bytes. Raise max_bytes to load it."
                    )
                manifest = json.loads(archive.read(_MANIFEST))
                if manifest.pop("format") != FORMAT:
                    raise ValueError("its format is another")
                if (version := manifest.pop("version")) > VERSION:
                    raise DataError(
                        f"{path} has format version {version}, from a newer reliafit; this one "
                        f"reads up to version {VERSION}. Upgrade reliafit."
                    )
                return {name: _decode(node, archive) for name, node in manifest.items()}
        except DataError:
            raise
        except MALFORMED as error:
            raise damaged(path, error) from None
