"""The intensity integrated from each failure to the next."""

from typing import NamedTuple

import numpy as np

from reliafit._arrays import Flags, Floats, Ints, frozen
from reliafit._jit import lean_kernel
from reliafit.data._fleet import Ages


class Residuals(NamedTuple):
    """A row for each failure and each censored end. A `tied` failure repeats the one before."""

    system: Ints
    time: Floats
    residual: Floats
    censored: Flags
    tied: Flags


def residual_rows(
    ages: Ages, entry: Floats, compensator: Floats, increments: Floats | None
) -> Residuals:
    """Return the residuals, given the compensator at each system's failures and then its end."""
    if increments is None:
        increments, first = np.diff(compensator, prepend=0.0), ages.offsets[:-1]
        increments[first] = compensator[first]
    n = len(increments)
    system, time, residual = np.empty(n, np.int64), np.empty(n), np.empty(n)
    censored, tied = np.empty(n, bool), np.empty(n, bool)
    n = _fill_rows(*ages, entry, frozen(increments), system, time, residual, censored, tied)
    return Residuals(system[:n], time[:n], residual[:n], censored[:n], tied[:n])


@lean_kernel
def _fill_rows(
    offsets: Ints,
    ages: Floats,
    entry: Floats,
    increments: Floats,
    system: Ints,
    time: Floats,
    residual: Floats,
    censored: Flags,
    tied: Flags,
) -> int:
    row = 0
    for i in range(len(entry)):
        previous = entry[i]
        for k in range(offsets[i], offsets[i + 1]):
            system[row], time[row] = i, ages[k]
            residual[row] = 0.0 if increments[k] < 0.0 else increments[k]
            censored[row], same = k == offsets[i + 1] - 1, ages[k] == previous
            tied[row] = same and k > offsets[i]
            row, previous = row + (not (censored[row] and same)), ages[k]
    return row
