"""Histories with their covariates, as a model takes them, and ages at which to evaluate it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np

from reliafit._arrays import Floats, Ints, frozen, keep_rows, owners
from reliafit._hashing import group_keys, keys_of
from reliafit._jit import lean_kernel
from reliafit.data._histories import Histories

Centre = Mapping[str, float]
_NO_CENTRE: Centre = MappingProxyType({})


def coef_names(columns: tuple[str, ...]) -> list[str]:
    """Return the parameter names of the coefficients of these covariates."""
    return [f"coef_{column}" for column in columns]


def record_keys(histories: Histories) -> Ints:
    """Return a key for each system from its record, whatever its label, position and time unit."""
    events, scale = histories.events, np.where(histories.end > 0, histories.end, 1.0) / 2**24
    failed = events.is_failure
    ticks = events.time[failed] / scale[owners(events.offsets)[failed]]
    # The offset keeps simple fractions away from the points at which rounding errors matter.
    of_failures = group_keys(keep_rows(events.offsets, failed), ticks + 0.37)
    return keys_of(of_failures + (histories.entry / scale + 0.37).astype(np.int64))


def _linear_predictor(
    values: Floats, names: tuple[str, ...], params: Mapping[str, float], centre: Centre
) -> Floats:
    if not names:
        return frozen(np.zeros(len(values)))
    shifted = values - [centre[name] for name in names] if centre else values
    return frozen(shifted @ [params[name] for name in coef_names(names)])


@dataclass(frozen=True)
class Fleet:
    """Histories and static covariates that have been checked against each other.

    Attributes
    ----------
    histories : Histories
        The records, with only the time-dependent covariates that the model uses.
    X : ndarray of shape (n_systems, n_static)
        The static covariates.
    columns : tuple of str
        Their names.
    """

    histories: Histories
    X: Floats
    columns: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.histories)

    def __getitem__(self, systems: Any) -> Self:
        return replace(self, histories=self.histories[systems], X=self.X[systems])

    @property
    def all_columns(self) -> tuple[str, ...]:
        """The names of the static covariates, then of the time-dependent ones."""
        return self.columns + self.histories.time_covariates

    def log_risk(self, params: Mapping[str, float], centre: Centre = _NO_CENTRE) -> Floats:
        """Return coef'(x - centre) of each system's static covariates."""
        return _linear_predictor(self.X, self.columns, params, centre)

    def path_log_risk(self, params: Mapping[str, float], centre: Centre = _NO_CENTRE) -> Floats:
        """Return the same on each row of the time-dependent covariates."""
        paths = self.histories.paths
        return _linear_predictor(paths.values, paths.names, params, centre)

    def centred(self, centre: Centre) -> Self:
        """Return the fleet with the centre subtracted from its covariates."""
        if not centre:
            return self
        histories, paths = self.histories, self.histories.paths
        if paths.names:
            values = paths.values - [centre[name] for name in paths.names]
            histories = histories.replace(paths=paths._replace(values=values))
        X = self.X - [centre[name] for name in self.columns]
        return replace(self, histories=histories, X=X)

    def failures(self) -> "Ages":
        """Return the ages at failure."""
        events = self.histories.events
        failed = events.is_failure
        if np.count_nonzero(failed) == len(failed):
            return Ages(events.offsets, events.time)
        return Ages(keep_rows(events.offsets, failed), frozen(events.time[failed]))

    def failures_and_ends(self) -> "Ages":
        """Return each system's ages at failure, followed by its end."""
        return self.failures().followed_by(self.histories.end)

    @property
    def total_failures(self) -> int:
        """The number of failures of all the systems."""
        return self.histories._total_failures

    def typical_age(self) -> float:
        """Return the mean end of observation over the mean number of failures, if above 1."""
        histories = self.histories
        return histories.end.sum().item() / max(len(histories), self.total_failures)


class Ages(NamedTuple):
    """Ages in ascending order within each system, which owns rows ``offsets[i]:offsets[i + 1]``."""

    offsets: Ints
    time: Floats

    @classmethod
    def from_matrix(cls, time: Floats) -> Self:
        """Build from a row of ages for each system."""
        offsets = np.arange(len(time) + 1) * time.shape[1]
        return cls(frozen(offsets, np.int64), frozen(time.ravel()))

    @property
    def system(self) -> Ints:
        """The position of the system of each age."""
        return owners(self.offsets)

    def followed_by(self, last: Floats) -> Self:
        """Return these ages with one more at the end of each system."""
        offsets, time = np.empty(len(self.offsets), np.int64), np.empty(len(self.time) + len(last))
        _append(frozen(self.offsets, np.int64), frozen(self.time), frozen(last), offsets, time)
        offsets.setflags(write=False)
        time.setflags(write=False)
        return type(self)(offsets, time)


@lean_kernel
def _append(offsets: Ints, time: Floats, last: Floats, new_offsets: Ints, out: Floats) -> None:
    new_offsets[0] = 0
    for system in range(len(last)):
        for k in range(offsets[system], offsets[system + 1]):
            out[k + system] = time[k]
        out[offsets[system + 1] + system] = last[system]
        new_offsets[system + 1] = offsets[system + 1] + system + 1
