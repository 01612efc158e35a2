"""Turns lists of failure times, or of gaps, into the long format."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from reliafit._arrays import Floats, Ints, offsets_from_counts, owners
from reliafit.data._long import parse_long
from reliafit.data._table import Table
from reliafit.exceptions import DataError

_SUM_TOLERANCE = 1e-12


def per_system(values: ArrayLike | None, n_systems: int, name: str) -> Floats:
    """Return a scalar, or a value per system, as a value per system; NaN for None."""
    array = np.asarray(values)
    if array.dtype.kind not in "iufO" or array.shape not in ((), (n_systems,)):
        raise DataError(
            f"{name} must be one number, or one for each of the {n_systems} systems; got "
            f"{array.dtype} values of shape {array.shape}."
        )
    return np.broadcast_to(array.astype(float), n_systems)


def _flatten(lists: Any) -> tuple[Ints, Any]:
    """Return the offsets and the values of a list per system, or of one flat list."""
    advice = (
        "Expected a list of numbers per system, or one flat list for one system. Use "
        "Histories.from_frame for a table."
    )
    if isinstance(lists, str | dict) or hasattr(lists, "columns"):
        raise DataError(advice)
    try:
        if len(lists) == 0 or np.ndim(next(iter(lists))) == 0:
            lists = [lists]
        offsets = offsets_from_counts(np.fromiter(map(len, lists), np.int64))
        values = np.concatenate(list(lists))
    except (TypeError, ValueError) as error:
        raise DataError(advice) from error
    if values.ndim != 1:
        raise DataError(advice)
    return offsets, values


def parse_lists(lists: Any, end: ArrayLike | None, *, gaps: bool) -> dict[str, Any]:
    """Return the constructor arguments for failure times or gaps. Rows are list positions."""
    offsets, values = _flatten(lists)
    system, counts = owners(offsets), np.diff(offsets)
    ends = per_system(end, len(counts), "end")
    unobserved = (counts == 0) & np.isnan(ends)
    if unobserved.any():
        raise DataError(
            f"System {unobserved.argmax()} has no failure and no end. Give the age at which its "
            "observation stopped with end=."
        )
    position = np.arange(len(system)) - offsets[system]
    column = "gap" if gaps else "time"
    times: Floats = np.empty(0)
    if len(values):
        table = Table(pd.DataFrame({"system": system, column: values}, index=position))
        table.identify("system")
        times = table.ages(column)
    if gaps:
        sums = np.asarray(pd.Series(times).groupby(system).cumsum())
        # 0.1 + 0.2 must not fall after an end at 0.3.
        at_end = np.isclose(sums, ends[system], rtol=_SUM_TOLERANCE, atol=0)
        times = np.where(at_end, ends[system], sums)

    ended = np.flatnonzero(~np.isnan(ends))
    frame = pd.DataFrame(
        {
            "system": np.concatenate([system, ended]),
            "time": np.concatenate([times, ends[ended]]),
            "event": pd.Categorical.from_codes(
                np.repeat([0, 1], [len(times), len(ended)]), pd.Index(["failure", "end"])
            ),
        },
        index=np.concatenate([position, counts[ended]]),
    )
    return parse_long(Table(frame), since=0.0)
