"""Which covariates a model uses, and which the data cannot tell apart."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from reliafit._arrays import Floats, owners
from reliafit.base._inputs import column_names, covariate_matrix
from reliafit.data import Histories
from reliafit.data._fleet import Fleet
from reliafit.data._labels import listing
from reliafit.exceptions import DataError


@dataclass(frozen=True)
class Covariates:
    """The covariates of a fitted model.

    Attributes
    ----------
    names : tuple of str
        All of them, in the order of the coefficients.
    timed : tuple of str or None
        Those that vary in time. None means whichever the histories in hand carry.
    """

    names: tuple[str, ...]
    timed: tuple[str, ...] | None

    def fleet(self, X: Any, histories: Histories) -> Fleet:
        """Match X and the histories' paths to the coefficients."""
        timed = self.timed
        if timed is None:
            timed = tuple(name for name in self.names if name in histories.time_covariates)
        static = tuple(name for name in self.names if name not in timed)
        values = _static_values(X, static, len(histories))
        return Fleet(keep_paths(histories, timed), values, static)


def _static_values(X: Any, wanted: tuple[str, ...], n_systems: int) -> Floats:
    values, names = (np.empty((n_systems, 0)), ()) if X is None else covariate_matrix(X)
    if sorted(names) == sorted(wanted):
        return values.take([names.index(name) for name in wanted], axis=1)
    by_position = column_names(X) is None or wanted == tuple(f"x{i}" for i in range(len(wanted)))
    if len(names) == len(wanted) and by_position:
        return values
    if not wanted:
        raise DataError(
            f"X has the columns {listing(names)}, but the model has no static covariate. "
            "Pass the Histories alone, or None for X."
        )
    given = f"X has {listing(names)}" if names else "no X was given"
    raise DataError(
        f"The model has coefficients for {listing(wanted)}, but {given}. Pass X with these "
        "columns and a row for each system."
    )


def keep_paths(histories: Histories, names: tuple[str, ...]) -> Histories:
    """Return the histories with just these time-dependent covariates."""
    paths = histories.paths
    if names == paths.names:
        return histories
    if missing := [name for name in names if name not in paths.names]:
        raise DataError(
            f"The model needs the time-dependent covariates {listing(missing)}. Add them with "
            "Histories.with_covariates, or pass their paths as covariates= to sample or predict."
        )
    values = paths.values[:, [paths.names.index(name) for name in names]]
    return histories.replace(paths=paths._replace(values=values, names=names) if names else None)


def observed_rows(fleet: Fleet) -> Floats:
    """Return the combinations of covariate values under which systems were observed."""
    histories, paths = fleet.histories, fleet.histories.paths
    exposed = histories.end > histories.entry
    if not paths.names:
        return fleet.X[exposed]
    system = owners(paths.offsets)
    until = np.append(paths.time[1:], np.inf)
    until[paths.offsets[1:] - 1] = np.inf
    seen = exposed[system] & (paths.time < histories.end[system])
    seen &= until > histories.entry[system]
    return np.hstack([fleet.X[system[seen]], paths.values[seen]])


def redundant_columns(rows: Floats, names: tuple[str, ...], skip: Collection[str]) -> list[str]:
    """Return the columns that are constant, or a constant plus a combination of earlier ones."""
    basis: list[Floats] = []
    redundant = []
    for name, column in zip(names, rows.T, strict=True):
        if name in skip:
            continue
        rest = column - column.mean()
        size = np.linalg.norm(rest)
        for earlier in basis:
            rest -= (earlier @ rest) * earlier
        left = np.linalg.norm(rest)
        if left <= max(1e-6 * size, 1e-14 * np.linalg.norm(column)):
            redundant.append(name)
        else:
            basis.append(rest / left)
    return redundant
