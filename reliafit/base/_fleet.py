"""What a model's hooks are given, and what they give back."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from reliafit._arrays import Flags, Floats, Ints, frozen, keep_rows, owners
from reliafit.data import FAILURE, Histories


def coef_names(columns: tuple[str, ...]) -> list[str]:
    """Return the parameter names of the coefficients of these covariates."""
    return [f"coef_{column}" for column in columns]


@dataclass(frozen=True)
class Fleet:
    """Checked data. Covariates are centred where the model can absorb the shift.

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

    def log_risk(self, params: Mapping[str, float]) -> Floats:
        """Return coef'x of each system's static covariates."""
        if not self.columns:
            return frozen(np.zeros(len(self.X)))
        return frozen(self.X @ [params[name] for name in coef_names(self.columns)])

    def path_log_risk(self, params: Mapping[str, float]) -> Floats:
        """Return coef'x(t) on each row of the time-dependent covariates."""
        paths = self.histories.paths
        if not paths.names:
            return frozen(np.zeros(len(paths.time)))
        return frozen(paths.values @ [params[name] for name in coef_names(paths.names)])

    def failures(self) -> "Ages":
        """Return the ages at failure."""
        events = self.histories.events
        failed = events.kind == FAILURE
        return Ages(keep_rows(events.offsets, failed), frozen(events.time[failed]))

    def typical_age(self) -> float:
        """Return the mean end of observation over the mean number of failures, if above 1."""
        histories = self.histories
        return float(histories.end.sum() / max(len(histories), histories.n_failures.sum()))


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
        offsets = self.offsets + np.arange(len(self.offsets))
        time, kept = np.empty(offsets[-1]), np.ones(offsets[-1], bool)
        kept[offsets[1:] - 1] = False
        time[kept], time[offsets[1:] - 1] = self.time, last
        return type(self)(frozen(offsets, np.int64), frozen(time))


class Residuals(NamedTuple):
    """A row for each failure and each censored end. A `tied` failure repeats the one before."""

    system: Ints
    time: Floats
    residual: Floats
    censored: Flags
    tied: Flags


@dataclass
class Trace:
    """A model's view of each system at some `Ages`, given the record up to each.

    Attributes
    ----------
    cumulative : ndarray
        The intensity integrated from the system's entry.
    log_intensity : ndarray
        The log of the intensity.
    state : dict of ndarray
        The model's hidden state, by feature name.
    increments : ndarray, optional
        The rise of `cumulative` since the previous age, if known better than by subtraction.
    """

    cumulative: Floats
    log_intensity: Floats
    state: dict[str, Floats] = field(default_factory=dict)
    increments: Floats | None = None
